//! Decides what a limit that comes back from an output's slave means for the plan.
//!
//! A limit bit says only that the slave is held back at this instant. The plan looks many samples ahead, so it heeds a
//! limit only if that has lasted and the slave has stopped. Otherwise noise or a rate limit would make it hunt.

use std::time::Duration;

use crate::parameter::choice;
use crate::parts::master::Master;
use crate::state::inner_state;
use crate::{Cycle, Limits, Status};

/// A slave that gains less than this share of the span in half a sample has stopped.
const LEAST_PROGRESS: f64 = 1e-3;
/// A slave that is further behind than this share of the span does not follow. It is more than the bus's rounding.
const LEAST_GAP: f64 = 1e-5;

choice! {
    /// `SAMPLED_LIM`: the way in which a slave cannot go. One that is "clipped" stands short of the output.
    SlaveLimit {
        None = 1 "none",
        Low = 2 "low",
        High = 3 "high",
        Constant = 4 "constant",
        ClippedLow = 5 "clipped_low",
        ClippedHigh = 6 "clipped_high",
    }
}

impl SlaveLimit {
    pub(super) fn limits(self) -> Limits {
        match self {
            Self::None => Limits::None,
            Self::Low | Self::ClippedLow => Limits::Low,
            Self::High | Self::ClippedHigh => Limits::High,
            Self::Constant => Limits::Constant,
        }
    }

    pub(super) fn is_clipped(self) -> bool {
        matches!(self, Self::ClippedLow | Self::ClippedHigh)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slave {
    /// The limit that it reports, and for how long it has.
    limits: Limits,
    limited_for: Duration,
    /// The furthest that it has got in the direction of that limit, and how long ago.
    furthest: f64,
    stopped_for: Duration,
    /// Whether the limit has lasted half a sample, and whether it has stood still for as long.
    is_limited: bool,
    has_stopped: bool,
    /// Whether it was in Cas when it was last heard.
    was_closed: bool,
}

inner_state!(Slave { limits, limited_for, furthest, stopped_for, is_limited, has_stopped, was_closed });

impl Slave {
    /// Follows the back-calculation. One that is not Good changes nothing.
    pub(super) fn watch(&mut self, master: &Master, span: f64, sample_time: Duration, cycle: &Cycle) {
        if !master.back.status.is_good() {
            return;
        }
        self.was_closed = !master.is_cut_off();
        let limits = if self.was_closed { master.downstream_limits() } else { Limits::None };
        if limits != self.limits || limits == Limits::None {
            *self = Self { limits, was_closed: self.was_closed, ..Self::default() };
            if limits == Limits::None {
                return;
            }
            self.furthest = master.back.value;
        }
        if self.direction() * (master.back.value - self.furthest) > LEAST_PROGRESS * span {
            self.furthest = master.back.value;
            self.stopped_for = Duration::ZERO;
        }
        self.limited_for = self.limited_for.saturating_add(cycle.elapsed);
        self.stopped_for = self.stopped_for.saturating_add(cycle.elapsed);
        self.is_limited = self.limited_for >= sample_time / 2;
        self.has_stopped = self.stopped_for >= sample_time / 2;
    }

    /// Whether it asks for a new handshake, straight from Cas. Call this before [`Slave::watch`].
    pub(super) fn has_reopened(&self, master: &Master) -> bool {
        self.was_closed && master.back.status.is(Status::INITIALIZATION_REQUEST)
    }

    fn direction(&self) -> f64 {
        match self.limits {
            Limits::High => 1.0,
            Limits::Low => -1.0,
            _ => 0.0,
        }
    }

    /// Whether the process gets the slave's value, and not the output.
    pub(super) fn is_limited(&self) -> bool {
        self.is_limited
    }

    /// The limit that the plan has to heed.
    pub(super) fn limit(&self, master: &Master, span: f64) -> SlaveLimit {
        let is_behind = self.direction() * (master.out.value - master.feedback()) > LEAST_GAP * span;
        match (self.limits, is_behind) {
            _ if !self.is_limited || (is_behind && !self.has_stopped) => SlaveLimit::None,
            (Limits::None, _) => SlaveLimit::None,
            (Limits::Low, false) => SlaveLimit::Low,
            (Limits::Low, true) => SlaveLimit::ClippedLow,
            (Limits::High, false) => SlaveLimit::High,
            (Limits::High, true) => SlaveLimit::ClippedHigh,
            (Limits::Constant, _) => SlaveLimit::Constant,
        }
    }
}
