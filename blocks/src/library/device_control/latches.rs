//! What a device control block remembers of a stop.

use super::codes::{Failures, State};
use crate::Member;
use crate::parameter::{Scalar, record};
use crate::state::{self, Walker};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Latches {
    pub(super) locked: bool,
    /// After a forced stop, the demand must be passive once before an active one counts again.
    pub(super) stood_down: bool,
    /// The shutdown or interlock that has stopped the device. It shows until somebody responds.
    pub(super) forced_by: Failures,
    /// The same for a failure of the device, with the state that it shows as.
    has_failure: bool,
    failure_state: State,
    failure: Failures,
    /// Whether the block has executed since it was made or downloaded.
    pub(super) has_run: bool,
    /// Whether a new block has yet to see its first demand. It cannot know whether the block before it was locked.
    pub(super) awaits_demand: bool,
}

record!(Latches {
    locked: Member::new("LOCKED", bool::TYPE),
    stood_down: Member::new("STOOD_DOWN", bool::TYPE),
    forced_by: Member::new("FORCED_BY", Failures::TYPE),
    has_failure: Member::new("HAS_FAILURE", bool::TYPE),
    failure_state: Member::new("FAILURE_STATE", State::TYPE),
    failure: Member::new("FAILURE", Failures::TYPE),
    has_run: Member::new("HAS_RUN", bool::TYPE),
    awaits_demand: Member::new("AWAITS_DEMAND", bool::TYPE),
});

impl state::State for Latches {
    fn walk(&mut self, walker: &mut dyn Walker) {
        let mut stopped_for = self.stopped_for();
        walker.field("stopped_for", &mut stopped_for);
        self.set_stopped_for(stopped_for);
        walker.field("locked", &mut self.locked);
        walker.field("stood_down", &mut self.stood_down);
    }
}

impl Latches {
    /// The failure for which the block has stopped the device.
    pub(super) fn stopped_for(&self) -> Option<(State, Failures)> {
        self.has_failure.then_some((self.failure_state, self.failure))
    }

    pub(super) fn set_stopped_for(&mut self, stop: Option<(State, Failures)>) {
        self.has_failure = stop.is_some();
        (self.failure_state, self.failure) = stop.unwrap_or_default();
    }

    /// Forgets why the device was stopped, unless it is still locked.
    pub(super) fn clear_causes(&mut self) {
        if !self.locked {
            self.forced_by = Failures::empty();
            self.set_stopped_for(None);
        }
    }
}
