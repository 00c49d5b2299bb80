//! What a block is given each time it executes.

use std::time::Duration;

use crate::Signal;

/// Settings that hold for every block in one device or task, as a resource block's do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resource {
    /// How long `RCAS_IN` stays usable after a write.
    pub shed_rcas: Duration,
    /// How long `ROUT_IN` stays usable after a write.
    pub shed_rout: Duration,
    /// Forces every output block into its fault state.
    pub fault_state: bool,
    /// Whether alerts stay [pending](crate::Block::pending_alert) until they are confirmed, as in a field device.
    pub reports_alerts: bool,
}

impl Default for Resource {
    fn default() -> Self {
        Self {
            shed_rcas: Duration::from_secs(20),
            shed_rout: Duration::from_secs(20),
            fault_state: false,
            reports_alerts: false,
        }
    }
}

/// The circumstances of one execution.
#[derive(Clone, Copy, Debug)]
pub struct Cycle {
    pub(crate) elapsed: Duration,
    /// `elapsed` again, and never zero.
    pub(crate) seconds: f64,
    /// Its inverse: a block multiplies several times faster than it divides.
    pub(crate) per_second: f64,
    pub(crate) resource: Resource,
    /// For time stamps only.
    pub(crate) now: Duration,
}

impl Cycle {
    /// An execution `elapsed` after the previous one.
    pub fn new(elapsed: Duration) -> Self {
        let seconds = elapsed.as_secs_f64().max(1e-9);
        Self { elapsed, seconds, per_second: seconds.recip(), resource: Resource::default(), now: Duration::ZERO }
    }

    /// The same execution at this time, which alarms take as their time stamp.
    #[must_use]
    pub fn at(self, now: Duration) -> Self {
        Self { now, ..self }
    }

    /// The same execution in the given resource.
    #[must_use]
    pub fn in_resource(self, resource: Resource) -> Self {
        Self { resource, ..self }
    }
}

/// An input or output block's connection to the process.
#[derive(Clone, Copy, Debug)]
pub struct Channel {
    /// What the sensor measures, or where the actuator stands.
    pub(crate) reading: Signal,
    /// Set by an output block that is in service.
    pub drive: Option<Drive>,
}

impl Channel {
    /// A channel that reads `reading` and is not yet driven.
    pub const fn reading(reading: Signal) -> Self {
        Self { reading, drive: None }
    }
}

/// What an output block asks of its actuator.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Drive {
    /// Where to go now.
    pub value: f64,
    /// Where to go if the block is not heard from again.
    pub fault_value: f64,
}
