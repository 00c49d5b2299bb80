//! The timing of a device's moves: when a command may go out, and whether the device has followed it.

use crate::parameter::{Scalar, record};
use crate::parts::retained::Seconds;
use crate::parts::{OnDelay, has_passed};
use crate::state::{State, Walker};
use crate::{Cycle, Member, Type};

pub(super) const PASSIVE: u8 = 0;

/// How the device stands to the state that is commanded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Progress {
    Confirmed,
    Going,
    /// It has not left its old state within the crack time.
    Stuck,
    /// It has not arrived within the confirm time.
    TimedOut,
    /// It arrived, and has been gone for the trip time.
    Lost,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Travel {
    /// By state.
    pub(super) confirm_times: [f64; 3],
    pub(super) crack_time: f64,
    pub(super) trip_time: f64,
    pub(super) delay_time: f64,
    pub(super) restart_time: f64,
    pub(super) commanded: u8,
    /// The command before that, and how long ago it ended.
    former: u8,
    since: Seconds,
    pub(super) arrived: bool,
    /// Whether the operator vouches for the commanded state.
    pub(super) accepted: bool,
    requested: u8,
    request: OnDelay,
    loss: OnDelay,
}

record!(Travel {
    commanded: Member::new("COMMANDED", u8::TYPE),
    former: Member::new("FORMER", u8::TYPE),
    since: Member::new("SINCE", Type::Number),
    arrived: Member::new("ARRIVED", bool::TYPE),
    accepted: Member::new("ACCEPTED", bool::TYPE),
});

impl State for Travel {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walker.index("commanded", &mut self.commanded, self.confirm_times.len() as u8);
        walker.field("former", &mut self.former);
        walker.field("since", &mut self.since);
        walker.field("arrived", &mut self.arrived);
        walker.field("accepted", &mut self.accepted);
        walker.field("requested", &mut self.requested);
        walker.field("request", &mut self.request);
        walker.field("loss", &mut self.loss);
    }
}

impl Travel {
    pub(super) fn advance(&mut self, cycle: &Cycle) {
        self.since.add(cycle.elapsed);
        // A command that has come over the bus can be any number.
        if usize::from(self.commanded) >= self.confirm_times.len() {
            self.command(PASSIVE);
        }
    }

    pub(super) fn command(&mut self, state: u8) {
        if state != self.commanded {
            (self.former, self.commanded, self.since) = (self.commanded, state, Seconds::ZERO);
            (self.arrived, self.accepted) = (false, false);
        }
    }

    /// Commands `wanted` as soon as the delay and restart times allow, and tells whether they hold it back.
    pub(super) fn request(&mut self, wanted: u8, cycle: &Cycle) -> bool {
        if std::mem::replace(&mut self.requested, wanted) != wanted {
            self.request = OnDelay::default();
        }
        let starts = wanted != PASSIVE && wanted != self.commanded;
        let delayed = !self.request.has_lasted(starts, self.delay_time, cycle);
        if wanted == PASSIVE || (starts && self.restart_time > 0.0) {
            self.command(PASSIVE);
        }
        let resting =
            self.commanded == PASSIVE && self.former != PASSIVE && !has_passed(self.since.0, self.restart_time);
        if starts && !delayed && !resting {
            self.command(wanted);
        }
        wanted != self.commanded
    }

    /// `seen` is the state that the device is known to be in.
    pub(super) fn judge(&mut self, seen: Option<u8>, cycle: &Cycle) -> Progress {
        let there = self.accepted || seen == Some(self.commanded);
        self.arrived |= there;
        if self.loss.has_lasted(self.arrived && !there, self.trip_time, cycle) {
            Progress::Lost
        } else if self.arrived {
            Progress::Confirmed
        } else if seen == Some(self.former) && self.crack_time > 0.0 && has_passed(self.since.0, self.crack_time) {
            Progress::Stuck
        } else if has_passed(self.since.0, self.confirm_times[usize::from(self.commanded)]) {
            Progress::TimedOut
        } else {
            Progress::Going
        }
    }
}
