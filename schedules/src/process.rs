//! The model of a simulated process variable. Its inputs are causes in a plant, and wires in a plan.

use std::time::Duration;

use crate::mpc::Steps;

/// One process variable: `offset` plus the sum of its terms.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Model<Input> {
    /// Its value when every term is zero.
    pub offset: f64,
    /// What it responds to.
    pub terms: Vec<Term<Input>>,
    /// The bounds of the true value, as a tank has.
    pub limits: (f64, f64),
    /// The bounds of what the sensor can measure.
    pub sensor_limits: (f64, f64),
    /// While this is not zero, the sensor has failed.
    pub sensor_fails_on: Option<Input>,
    /// The standard deviation of the measurement noise.
    pub noise: f64,
    /// The seed of that noise.
    pub seed: u64,
}

/// `gain × (input - around)`, delayed, lagged and perhaps integrated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Term<Input> {
    /// What it responds to.
    pub input: Input,
    /// The input at which the term is zero.
    pub around: f64,
    /// The steady-state gain; for an integrator, the rate per second.
    pub gain: f64,
    /// The delay.
    pub dead_time: Duration,
    /// The time constants of lags in series.
    pub lags: Vec<Duration>,
    /// A step response that it passes through as well.
    pub steps: Option<Steps>,
    /// What it is divided by, before all that.
    pub divisor: Option<Input>,
    /// Whether the result is integrated.
    pub integrator: bool,
}
