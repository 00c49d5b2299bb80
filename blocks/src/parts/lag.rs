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

/// The `PV_FTIME` filter. After a gap in its input it starts again from the first new value.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Filter {
    pub(crate) time_constant: f64,
    lag: Lag,
    running: bool,
}

inner_state!(Filter { lag, running });

impl Filter {
    #[inline]
    pub(crate) fn follow(&mut self, input: f64, cycle: &Cycle) -> f64 {
        let time_constant = if self.running { self.time_constant } else { 0.0 };
        self.running = true;
        self.lag.follow(input, time_constant, cycle)
    }

    /// The filtered `input`, with its status. While that is Bad the value holds.
    #[inline]
    pub(crate) fn pass(&mut self, input: Signal, cycle: &Cycle) -> Signal {
        if input.status.is_bad() {
            self.interrupt();
        } else {
            self.follow(input.value, cycle);
        }
        Signal::new(self.lag.value, input.status.passed_on())
    }

    pub(crate) fn interrupt(&mut self) {
        self.running = false;
    }
}
