//! What an integrator adds up: its inputs as increments, and sums that lose none of them.

use super::counter::Counter;
use crate::parameter::{Scalar, choice};
use crate::signal::bounded;
use crate::state::inner_state;
use crate::{Cycle, Signal, Type, Value};

choice! {
    /// What a rate is per.
    TimeUnit {
        Seconds = 1 "seconds",
        Minutes = 2 "minutes",
        Hours = 3 "hours",
        Days = 4 "days",
    }
}

impl TimeUnit {
    fn seconds(self) -> f64 {
        [1.0, 60.0, 3600.0, 86_400.0][self as usize - 1]
    }
}

/// A sum that carries its rounding error along, so that small increments count on any total.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sum {
    pub(super) value: f64,
    lost: f64,
}

inner_state!(Sum { lost });

impl Sum {
    pub(super) const fn of(value: f64) -> Self {
        Self { value, lost: 0.0 }
    }

    pub(super) fn add(&mut self, increment: f64) {
        let increment = increment + self.lost;
        let sum = self.value + increment;
        let counted = sum - self.value;
        self.lost = (self.value - (sum - counted)) + (increment - counted);
        self.value = bounded(sum);
    }
}

impl Scalar for Sum {
    const TYPE: Type = Type::Number;

    fn to_value(self) -> Value {
        self.value.to_value()
    }

    fn from_value(value: Value) -> Option<Self> {
        f64::from_value(value).map(Self::of)
    }
}

/// A rate, or a pulse counter.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Flow {
    pub(super) input: Signal,
    pub(super) time_unit: TimeUnit,
    pub(super) pulse_value: f64,
    /// The rate when it was last usable, or the last count that was accepted.
    pub(super) last: Option<f64>,
    pub(super) counter: Counter,
    /// Whether the last execution took the input as a counter.
    pub(super) was_counter: bool,
}

inner_state!(Flow { last });

impl Flow {
    /// The amount since the previous execution. A rate that is not `usable` is taken to have stayed as it was.
    pub(super) fn integrate(&mut self, usable: bool, cycle: &Cycle) -> f64 {
        self.was_counter = false;
        if usable {
            self.last = Some(self.input.value);
        }
        self.last.unwrap_or(0.0) * cycle.elapsed.as_secs_f64() / self.time_unit.seconds()
    }

    /// The amount since the last usable count, so an outage is made up for afterwards.
    pub(super) fn count(&mut self, usable: bool) -> f64 {
        self.was_counter = true;
        let count = self.input.value;
        if !usable {
            return 0.0;
        }
        let last = self.last.get_or_insert(count);
        self.counter.advance(last, count) * self.pulse_value
    }

    /// Makes the next usable value the first.
    pub(super) fn forget(&mut self) {
        self.last = None;
        self.counter.forget();
    }
}
