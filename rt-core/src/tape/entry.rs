//! The entries on a tape. Recordings hold them as they are, so this is a stored format.
//!
//! An entry's first word has its kind in the low 8 bits, the number of words that follow in the next 24, and its subject
//! in the high 32.

use std::time::Duration;

use fieldloop_blocks::{Mode, Signal, Status, Wire};

use crate::order::Request;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Lost = 1,
    Inputs = 2,
    Execution = 3,
    FaultState = 4,
    Order = 5,
    Modes = 6,
    RoundBegins = 7,
    Results = 8,
    State = 9,
    RoundEnds = 10,
}

impl Kind {
    const ALL: [Self; 10] = {
        use Kind::*;
        [Lost, Inputs, Execution, FaultState, Order, Modes, RoundBegins, Results, State, RoundEnds]
    };

    #[inline]
    pub(super) fn head(self, words: usize, subject: usize) -> u64 {
        self as u64 | (words as u64) << 8 | (subject as u64) << 32
    }
}

/// Why a block's state is on the tape.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Its turn has come in a round.
    Round = 0,
    /// It has just taken an order.
    Written = 1,
    /// A hot swap has brought it here, and no tape has its past.
    Arrival = 2,
}

#[inline]
pub(super) fn wire_words(wire: Wire, signal: Signal) -> [u64; 2] {
    [u64::from(wire.0) << 8 | u64::from(signal.status.0), signal.value.to_bits()]
}

/// Wires with their signals.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Wires<'a>(&'a [[u64; 2]]);

impl Wires<'_> {
    pub(crate) fn iter(self) -> impl Iterator<Item = (Wire, Signal)> {
        self.0
            .iter()
            .map(|&[head, bits]| (Wire((head >> 8) as u32), Signal::new(f64::from_bits(bits), Status(head as u8))))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Entry<'a> {
    /// Entries before this one have been lost.
    Lost,
    /// Wires that have changed, and not by a block's doing.
    Inputs(Wires<'a>),
    /// One block, or else all, executed.
    Execution {
        step: Option<usize>,
        at: Duration,
        elapsed: Duration,
        latency: Duration,
        took: Duration,
    },
    FaultState {
        at: Duration,
        forced: bool,
    },
    Order {
        step: usize,
        at: Duration,
        request: Request,
    },
    /// A block has left this target and actual mode, and has these values.
    Modes {
        position: usize,
        at: Duration,
        before: [Mode; 2],
        values: &'a [u64],
    },
    RoundBegins {
        at: Duration,
        fault_state: bool,
    },
    /// In a round: wires that blocks have written.
    Results(Wires<'a>),
    State {
        step: usize,
        purpose: Purpose,
        words: &'a [u64],
    },
    RoundEnds,
}

impl Entry<'_> {
    /// When it happened, if it says.
    pub(crate) fn time(&self) -> Option<Duration> {
        match *self {
            Self::Execution { at, .. } | Self::FaultState { at, .. } | Self::Order { at, .. } => Some(at),
            _ => None,
        }
    }

    /// Whether it is there only for a round's sake.
    pub(crate) fn is_of_round(&self) -> bool {
        matches!(
            self,
            Self::RoundBegins { .. } | Self::Results(_) | Self::State { purpose: Purpose::Round, .. } | Self::RoundEnds
        )
    }
}

/// The entries in these words, each with its own words. One that makes no sense counts as a loss.
pub(crate) fn entries(mut words: &[u64]) -> impl Iterator<Item = (Entry<'_>, &[u64])> {
    std::iter::from_fn(move || {
        let head = *words.first()?;
        let own = words.split_off(..words.len().min(1 + (head >> 8 & 0xFF_FFFF) as usize))?;
        Some((parse(head, &own[1..]).unwrap_or(Entry::Lost), own))
    })
}

fn parse(head: u64, body: &[u64]) -> Option<Entry<'_>> {
    let (subject, time) = ((head >> 32) as usize, Duration::from_nanos);
    let mode = |code: u64| Mode::ALL.into_iter().find(|&mode| mode as u64 == code);
    Some(match (Kind::ALL.into_iter().find(|&kind| kind as u8 == head as u8)?, body) {
        (Kind::Inputs, _) => Entry::Inputs(Wires(body.as_chunks().0)),
        (Kind::Results, _) => Entry::Results(Wires(body.as_chunks().0)),
        (Kind::Execution, &[at, elapsed, times]) => Entry::Execution {
            step: subject.checked_sub(1),
            at: time(at),
            elapsed: time(elapsed),
            latency: time(times >> 32),
            took: time(times & u64::from(u32::MAX)),
        },
        (Kind::FaultState, &[at]) => Entry::FaultState { at: time(at), forced: subject != 0 },
        (Kind::Order, &[at, ref request @ ..]) => {
            let octets: Vec<u8> = request.iter().flat_map(|word| word.to_le_bytes()).collect();
            Entry::Order { step: subject, at: time(at), request: postcard::from_bytes(&octets).ok()? }
        }
        (Kind::Modes, &[at, before, ref values @ ..]) => {
            Entry::Modes { position: subject, at: time(at), before: [mode(before >> 8)?, mode(before & 0xFF)?], values }
        }
        (Kind::RoundBegins, &[at]) => Entry::RoundBegins { at: time(at), fault_state: subject != 0 },
        (Kind::State, &[purpose, ref words @ ..]) => {
            let purpose = *[Purpose::Round, Purpose::Written, Purpose::Arrival].get(usize::try_from(purpose).ok()?)?;
            Entry::State { step: subject, purpose, words }
        }
        (Kind::RoundEnds, []) => Entry::RoundEnds,
        _ => return None,
    })
}
