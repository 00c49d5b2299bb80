//! Decides when one process alarm changes: its limit, hysteresis and delays.

use crate::Cycle;
use crate::parts::OnDelay;
use crate::state::inner_state;

/// An open interval.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Band {
    low: f64,
    high: f64,
}

impl Band {
    pub(super) const EVERYTHING: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    pub(super) const NOTHING: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    /// Whether `value` is in alarm, and how far it can move without that changing. The `limit` is a `high` one or a
    /// low one, and has given way by `slack`.
    pub(super) fn around(value: f64, limit: f64, slack: f64, high: bool) -> (bool, Self) {
        let threshold = if high { limit - slack } else { limit + slack };
        let in_alarm = if high { value >= threshold } else { value <= threshold };
        let above = in_alarm == high;
        (
            in_alarm,
            if above {
                Self { low: threshold, ..Self::EVERYTHING }
            } else {
                Self { high: threshold, ..Self::EVERYTHING }
            },
        )
    }

    #[inline(always)]
    pub(super) fn holds(self, value: f64) -> bool {
        self.low < value && value < self.high
    }

    pub(super) fn narrow(&mut self, other: Self) {
        *self = Self { low: self.low.max(other.low), high: self.high.min(other.high) };
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Detector {
    pub(crate) priority: u8,
    pub(crate) limit: f64,
    pub(crate) delay_on: f64,
    pub(crate) delay_off: f64,
    disagreement: OnDelay,
}

inner_state!(Detector { disagreement });

impl Detector {
    /// Whether the condition has differed from the alarm's state for long enough to change it.
    pub(super) fn confirms(&mut self, in_alarm: bool, active: bool, least_delay_on: f64, cycle: &Cycle) -> bool {
        let delay = if active { self.delay_off } else { self.delay_on.max(least_delay_on) };
        let confirmed = self.disagreement.has_lasted(in_alarm != active, delay, cycle);
        if confirmed {
            self.interrupt();
        }
        confirmed
    }

    pub(super) fn interrupt(&mut self) {
        self.disagreement = OnDelay::default();
    }
}
