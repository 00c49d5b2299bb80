//! How the hardware behind a [`Port`](crate::Port) stands. A worker fills it in, and other threads put it into words.

use std::fmt;
use std::time::Duration;

use arrayvec::ArrayString;
use serde::{Deserialize, Serialize};

use crate::clock::nanos;

/// Why an interface was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum InterfaceFault {
    /// The serial port has hung up.
    Unplugged,
    /// A read or write failed with this error number.
    Io(i32),
    /// The card reads as one does that is not on the bus.
    AllOnes,
    /// The card has forgotten its session.
    Reset,
    /// The card's clock has stopped or run backwards.
    Clock,
    /// The register at this offset held a value that the specification rules out.
    Nonsense {
        /// Where.
        offset: u32,
        /// What.
        value: u32,
    },
}

impl fmt::Display for InterfaceFault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Unplugged => out.write_str("it was unplugged"),
            Self::Io(number) => std::io::Error::from_raw_os_error(number).fmt(out),
            Self::AllOnes => out.write_str("the card reads all ones"),
            Self::Reset => out.write_str("the card was reset"),
            Self::Clock => out.write_str("the card's clock stopped or ran backwards"),
            Self::Nonsense { offset, value } => {
                write!(out, "the card wrote {value:#X} at {offset:#X}, which cannot be")
            }
        }
    }
}

/// What has gone wrong with single frames since an interface was last opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InterfaceErrors {
    /// Frames that could not be sent in time.
    pub unsent: u64,
    /// Frames that a modem cut short, because the worker was late with the rest.
    pub underruns: u64,
    /// Frames that a card had no room for.
    pub overruns: u64,
    /// Frames in which a card saw a broken bit or delimiter.
    pub coding_errors: u64,
    /// How often a card fell silent because the worker did.
    pub watchdog_trips: u64,
}

/// How an interface stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct InterfaceState {
    /// Whether it is out of use.
    pub down: bool,
    /// How often it has been lost.
    pub losses: u64,
    /// Why it last was.
    pub fault: Option<InterfaceFault>,
    /// While it is down: what the last attempt to open it ran into.
    pub obstacle: ArrayString<320>,
    /// A modem's turnaround, if it could be measured.
    pub turnaround: Option<Duration>,
    /// By how much a card's clock is faster than the host's, in parts per billion.
    pub drift_ppb: Option<i32>,
    /// Its counters.
    pub errors: InterfaceErrors,
}

impl InterfaceState {
    /// Takes it out of use.
    pub fn fail(&mut self, fault: InterfaceFault) {
        if !self.down {
            (self.down, self.fault, self.losses) = (true, Some(fault), self.losses + 1);
        }
    }
}

/// The same, for people and scripts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct InterfaceReport {
    /// Whether it is in use.
    pub up: bool,
    /// How often it has been lost.
    pub losses: u64,
    /// Why it last was.
    pub fault: Option<String>,
    /// While it is down: what the last attempt to open it ran into.
    pub obstacle: Option<String>,
    /// A modem's turnaround, if it could be measured.
    pub turnaround_ns: Option<u64>,
    /// By how much a card's clock is faster than the host's, in parts per billion.
    pub drift_ppb: Option<i32>,
    /// Its counters.
    #[serde(flatten)]
    pub errors: InterfaceErrors,
}

impl From<InterfaceState> for InterfaceReport {
    fn from(InterfaceState { down, losses, fault, obstacle, turnaround, drift_ppb, errors }: InterfaceState) -> Self {
        let (fault, obstacle) = (fault.map(|it| it.to_string()), (!obstacle.is_empty()).then(|| obstacle.to_string()));
        Self { up: !down, losses, fault, obstacle, turnaround_ns: turnaround.map(nanos), drift_ppb, errors }
    }
}
