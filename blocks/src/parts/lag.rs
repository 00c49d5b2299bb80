//! First-order lags whose time constants hold at any period.

use crate::state::inner_state;
use crate::{Cycle, Signal};

/// The part of the way to its input that a lag goes in one step: `1 - exp(-step / time constant)`.
/// The exponential is evaluated only when the step or the time constant changes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Decay {
    seconds: f64,
    time_constant: f64,
    fraction: f64,
}

impl Decay {
    #[inline]
    pub(crate) fn fraction(&mut self, time_constant: f64, cycle: &Cycle) -> f64 {
        if self.seconds != cycle.seconds || self.time_constant != time_constant {
            let fraction = -(-cycle.seconds / time_constant).exp_m1();
            *self = Self { seconds: cycle.seconds, time_constant, fraction };
        }
        self.fraction
    }
}

/// A first-order lag, exact for an input that was constant since the previous execution.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Lag {
    pub(crate) value: f64,
    decay: Decay,
}

inner_state!(Lag { value });

impl Lag {
    /// Below this a decaying value becomes zero. Subnormal numbers would slow the cycle many times over.
    const NEGLIGIBLE: f64 = 1e-200;

    #[inline]
    pub(crate) fn follow(&mut self, input: f64, time_constant: f64, cycle: &Cycle) -> f64 {
        if time_constant > 0.0 {
            let next = self.value + self.decay.fraction(time_constant, cycle) * (input - self.value);
            self.value = if next.abs() < Self::NEGLIGIBLE { 0.0 } else { next };
        } else {
            self.value = input;
        }
        self.value
    }
}

/// The `PV_FTIME` filter. It holds through a gap in its input, and then makes up for the time. After a gap as long as
/// its time constant it starts again from the first new value.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Filter {
    pub(crate) time_constant: f64,
    lag: Lag,
    running: bool,
    /// For how many seconds it has held its value. Zero while it is running, and while it has no value.
    gap: f64,
}

inner_state!(Filter { lag, running, gap });

impl Filter {
    #[inline]
    pub(crate) fn follow(&mut self, input: f64, cycle: &Cycle) -> f64 {
        self.follow_with(self.time_constant, input, cycle)
    }

    #[inline]
    fn follow_with(&mut self, time_constant: f64, input: f64, cycle: &Cycle) -> f64 {
        if self.running {
            self.lag.follow(input, time_constant, cycle)
        } else {
            self.resume(time_constant, input, cycle)
        }
    }

    #[cold]
    fn resume(&mut self, time_constant: f64, input: f64, cycle: &Cycle) -> f64 {
        let gap = std::mem::take(&mut self.gap);
        self.running = true;
        if gap > 0.0 && gap < time_constant {
            self.lag.value += -(-(gap + cycle.seconds) / time_constant).exp_m1() * (input - self.lag.value);
        } else {
            self.lag.value = input;
        }
        self.lag.value
    }

    /// The filtered `input`, with its status. While that is Bad the value holds.
    #[inline]
    pub(crate) fn pass(&mut self, input: Signal, cycle: &Cycle) -> Signal {
        self.pass_with(self.time_constant, input, cycle)
    }

    /// [`Filter::pass`] with another time constant than its own.
    #[inline]
    pub(crate) fn pass_with(&mut self, time_constant: f64, input: Signal, cycle: &Cycle) -> Signal {
        if input.status.is_bad() {
            self.hold(cycle);
        } else {
            self.follow_with(time_constant, input.value, cycle);
        }
        Signal::new(self.lag.value, input.status.passed_on())
    }

    /// An execution without an input.
    pub(crate) fn hold(&mut self, cycle: &Cycle) {
        if self.value().is_some() {
            self.gap += cycle.seconds;
        }
        self.running = false;
    }

    /// Its output, unless it is to start again.
    pub(crate) fn value(&self) -> Option<f64> {
        (self.running || self.gap > 0.0).then_some(self.lag.value)
    }

    /// Makes it go on from `value`, which is its output in another unit.
    pub(crate) fn restart_at(&mut self, value: f64) {
        self.lag.value = value;
        self.running = self.gap == 0.0;
    }

    /// Makes it start again from its next input.
    pub(crate) fn interrupt(&mut self) {
        self.running = false;
        self.gap = 0.0;
    }
}
