//! Tells the solver how far each value has jumped when the plant was changed, so that it takes no such jump for a move.

use super::exchange::Sampled;
use crate::Cycle;
use crate::state::inner_state;

/// A block that executes after this one shows its new values at the second execution.
const SETTLING_EXECUTIONS: u8 = 2;

/// The values just before a change of a range, a link or the model, and just after.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Jump {
    /// Counts the changes, and wraps. All that fall between two samples count as one.
    pub(super) number: u16,
    pub(super) before: Sampled,
    pub(super) after: Sampled,
}

inner_state!(Jump { number, before, after });

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Changes {
    /// The values at the last execution at which they could be trusted.
    latest: Sampled,
    jump: Jump,
    /// Whether `jump` has yet to go out with a sample.
    is_pending: bool,
    /// How many more executions may see values from before the change.
    settling: u8,
    /// For how many seconds more a slave on another task or in a device may still answer in its old range.
    slave_wait: f64,
}

inner_state!(Changes { latest, jump, is_pending, settling, slave_wait });

impl Changes {
    pub(super) fn begin(&mut self) {
        if !self.is_pending {
            self.is_pending = true;
            self.jump.number = self.jump.number.wrapping_add(1);
            self.jump.before = self.latest;
        }
        self.settling = SETTLING_EXECUTIONS;
    }

    /// Lets the change settle for this long; 0 once the slave has been heard.
    pub(super) fn wait_for_slave(&mut self, seconds: f64) {
        self.slave_wait = seconds;
    }

    /// Takes the values of one execution.
    pub(super) fn follow(&mut self, values: Sampled, cycle: &Cycle) {
        if self.is_settling() {
            self.settling = self.settling.saturating_sub(1);
            self.slave_wait = (self.slave_wait - cycle.seconds).max(0.0);
            self.jump.after = values;
        }
        self.latest = values;
    }

    pub(super) fn is_settling(&self) -> bool {
        self.settling > 0 || self.slave_wait > 0.0
    }

    /// The last jump, for a sample.
    pub(super) fn report(&mut self) -> Jump {
        self.is_pending = false;
        self.jump
    }
}
