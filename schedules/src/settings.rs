//! The settings of tasks, segments and devices that go from the plant file into the plan as they are.

use std::time::Duration;

use fieldloop_h1::{Class, DeviceId, Needs};
use serde::{Deserialize, Serialize};

/// How a worker waits for its next deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Wake {
    /// Sleep until just before it, then poll the clock.
    #[default]
    Hybrid,
    /// Sleep until it.
    Sleep,
    /// Never sleep.
    Poll,
}

impl Wake {
    /// Every way, with its name.
    pub const NAMES: [(&'static str, Self); 3] =
        [("hybrid", Self::Hybrid), ("sleep", Self::Sleep), ("poll", Self::Poll)];

    /// Its name in plant files.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// What the plant file asks of a worker thread. What it leaves open is decided on the machine that runs it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Threading {
    /// The kernel's number for the CPU.
    pub cpu: Option<usize>,
    /// The SCHED_FIFO priority.
    pub priority: Option<u8>,
    /// How it waits.
    pub wake: Wake,
}

/// When a task counts as failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Supervision {
    /// This many overruns in a row put its outputs in their fault state.
    pub overrun_limit: u32,
    /// So does being this long overdue with a cycle.
    pub watchdog: Duration,
}

impl Supervision {
    /// The defaults for a period: neither trips on a stall of less than 100 ms.
    pub fn for_period(period: Duration) -> Self {
        let periods = Duration::from_millis(100).as_nanos() / period.as_nanos().max(1);
        Self { overrun_limit: (periods as u32).max(10), watchdog: (3 * period).max(Duration::from_secs(1)) }
    }
}

/// How the host reaches a segment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Interface {
    /// A simulated wire with simulated devices.
    Sim,
    /// An H1 modem on this serial port.
    Modem(String),
    /// A port of a card.
    Pcie {
        /// The card's PCI address, in full and in lower case, or the path of an emulator's file.
        card: String,
        /// The port, from 1.
        port: u8,
    },
}

/// How a simulated device differs from one that is commissioned and as planned.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Simulated {
    /// It starts at a default address, with no tag and no configuration.
    pub factory_new: bool,
    /// Its id.
    pub id: Option<DeviceId>,
    /// Its class.
    pub class: Option<Class>,
    /// The timing that it asks for.
    pub needs: Needs,
    /// The id of a factory-new device that is mounted beside it.
    pub spare: Option<DeviceId>,
}
