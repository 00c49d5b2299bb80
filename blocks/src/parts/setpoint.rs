//! An analog setpoint with its limits and rates.

use super::master::OutputLimits;
use crate::parameter::Initial;
use crate::state::inner_state;
use crate::{Access, Cycle, Dimension, Limits, Parameter, Refusal, Signal};

/// A ramp has arrived when less than this share of its last step is left.
const ARRIVAL: f64 = 1e-4;

pub(crate) const SP: Parameter = Parameter::dynamic("The setpoint.")
    .writable(Access::Local)
    .on("PV_SCALE")
    .initially_at(Initial::ScaleBottom)
    .non_volatile();
pub(crate) const SP_WRK: Parameter =
    Parameter::dynamic("The working setpoint: SP after the rate limits.").on("PV_SCALE");
pub(crate) const SP_HI_LIM: Parameter =
    Parameter::setting("The highest setpoint.").on("PV_SCALE").initially_at(Initial::ScaleTop);
pub(crate) const SP_LO_LIM: Parameter =
    Parameter::setting("The lowest setpoint.").on("PV_SCALE").initially_at(Initial::ScaleBottom);
pub(crate) const SP_RATE_UP: Parameter = rate("How fast the working setpoint may rise; 0 or inf for no limit.");
pub(crate) const SP_RATE_DN: Parameter = rate("How fast the working setpoint may fall; 0 or inf for no limit.");

const fn rate(help: &'static str) -> Parameter {
    Parameter::setting(help)
        .measured_in(Dimension::RateOf("PV_SCALE"))
        .within(0.0, f64::INFINITY)
        .initially(f64::INFINITY)
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Setpoint {
    pub(crate) signal: Signal,
    pub(crate) working: f64,
    pub(crate) high_limit: f64,
    pub(crate) low_limit: f64,
    pub(crate) rate_up: f64,
    pub(crate) rate_down: f64,
}

inner_state!(Setpoint { working });

impl Setpoint {
    /// Sets the setpoint to `wanted`, or as near as its limits allow.
    #[inline]
    pub(crate) fn limit(&mut self, wanted: f64) -> Limits {
        let (value, limits) = Limits::clamp(wanted, self.low_limit, self.high_limit);
        self.signal.value = value;
        limits
    }

    /// Moves the working setpoint towards the setpoint, as far as the rates allow.
    #[inline]
    pub(crate) fn ramp(&mut self, cycle: &Cycle) -> Limits {
        if self.rate_up == f64::INFINITY && self.rate_down == f64::INFINITY {
            self.working = self.signal.value;
            return Limits::None;
        }
        let reach = |rate: f64| if rate > 0.0 { rate * cycle.seconds } else { f64::INFINITY };
        let (lowest, highest) = (self.working - reach(self.rate_down), self.working + reach(self.rate_up));
        let (working, limits) = Limits::clamp(self.signal.value, lowest, highest);
        // Rounding must not decide whether a ramp that ends on its setpoint reports a limit once more.
        let has_arrived = (self.signal.value - working).abs() < ARRIVAL * (working - self.working).abs();
        self.working = working;
        if has_arrived { Limits::None } else { limits }
    }

    /// Sets the setpoint and the working setpoint at once, past limits and rates.
    #[inline]
    pub(crate) fn jump(&mut self, value: f64) {
        self.signal.value = value;
        self.working = value;
    }

    pub(crate) fn value_conflict(&self) -> Option<Refusal> {
        (!(self.low_limit..=self.high_limit).contains(&self.signal.value)).then_some(Refusal::OutsideSetpointLimits)
    }

    pub(crate) fn limits_conflict(&self) -> Option<Refusal> {
        OutputLimits { high: self.high_limit, low: self.low_limit }.conflict()
    }
}
