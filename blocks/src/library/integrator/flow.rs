//! What an integrator adds up: its inputs as increments, and sums that lose none of them.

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
    pub(super) rollover: f64,
    /// The input when it was last usable.
    pub(super) last: Option<f64>,
}

inner_state!(Flow { last });

impl Flow {
    /// The amount since the previous execution. A rate that is not `usable` is taken to have stayed as it was.
    pub(super) fn integrate(&mut self, usable: bool, cycle: &Cycle) -> f64 {
        if usable {
            self.last = Some(self.input.value);
        }
        self.last.unwrap_or(0.0) * cycle.elapsed.as_secs_f64() / self.time_unit.seconds()
    }

    /// The amount since the last usable count, so an outage is made up for afterwards.
    pub(super) fn count(&mut self, usable: bool) -> f64 {
        let Some(last) = usable.then(|| self.last.replace(self.input.value)).flatten() else { return 0.0 };
        let mut pulses = self.input.value - last;
        if pulses < 0.0 {
            // A count that falls has wrapped if that makes a short step forward. If not it was reset, by who knows
            // how much, and counting starts again from there.
            pulses =
                Some(pulses + self.rollover).filter(|step| (0.0..self.rollover / 2.0).contains(step)).unwrap_or(0.0);
        }
        pulses * self.pulse_value
    }
}
