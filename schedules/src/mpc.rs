//! The model of an MPC block: how each controlled variable responds to a step of each cause.

use std::time::Duration;

/// The most samples that a response may take to settle.
pub const MOST_SAMPLES: usize = 4096;
/// After this many time constants a lag is within 0.005 % of its end.
const SETTLING: u32 = 10;

/// The model of one block.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MpcModel {
    /// The block's `SAMPLE_TIME`.
    pub sample_time: Duration,
    /// The pairs that have a response.
    pub paths: Vec<Path>,
}

/// How one cause acts on one controlled variable.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// The position of the controlled variable.
    pub cv: usize,
    /// The position among the block's [causes](fieldloop_blocks::mpc::CAUSES).
    pub cause: usize,
    /// In the units of those two.
    pub response: Response,
}

/// A step response: a gain, a dead time and a shape.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Response {
    /// What the shape is multiplied by.
    pub(crate) gain: f64,
    /// The time before it begins.
    pub(crate) dead_time: Duration,
    /// Up to two time constants in series; none if it has `steps`.
    pub(crate) lags: Vec<Duration>,
    /// The shape, if it is given point by point.
    pub(crate) steps: Option<Steps>,
}

/// A step response that runs straight from zero through each of its points, and stays at the last.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Steps {
    /// The time to the first point, and between points. It is not zero.
    pub every: Duration,
    /// The points.
    pub values: Vec<f64>,
}

impl Steps {
    fn at(&self, time: Duration) -> f64 {
        let place = time.div_duration_f64(self.every).min(self.values.len() as f64);
        let point = |count: usize| self.values[..count.min(self.values.len())].last().copied().unwrap_or(0.0);
        let (before, after) = (point(place as usize), point(place as usize + 1));
        before + place.fract() * (after - before)
    }
}

/// The step response of two lags in series, of which either may be zero.
fn lagged(time: f64, one: f64, other: f64) -> f64 {
    let (long, short) = (one.max(other), one.min(other));
    let decay = |lag: f64| (-time / lag).exp();
    if short == 0.0 {
        1.0 - decay(long)
    } else if long - short < 1e-6 * long {
        1.0 - (1.0 + time / long) * decay(long)
    } else {
        1.0 - (long * decay(long) - short * decay(short)) / (long - short)
    }
}

impl Response {
    /// Its value this long after a unit step.
    pub fn at(&self, time: Duration) -> f64 {
        let time = time.saturating_sub(self.dead_time);
        let lag = |position: usize| self.lags.get(position).map_or(0.0, Duration::as_secs_f64);
        match &self.steps {
            _ if time.is_zero() => 0.0,
            Some(steps) => self.gain * steps.at(time),
            None => self.gain * lagged(time.as_secs_f64(), lag(0), lag(1)),
        }
    }

    /// All that defines it, as numbers.
    pub(crate) fn numbers(&self) -> impl Iterator<Item = f64> {
        let times = self.lags.iter().chain([&self.dead_time]).chain(self.steps.iter().map(|steps| &steps.every));
        let points = self.steps.iter().flat_map(|steps| &steps.values);
        times.map(Duration::as_secs_f64).chain(points.copied()).chain([self.gain])
    }

    /// How many samples it takes to settle.
    pub(crate) fn samples(&self, sample_time: Duration) -> usize {
        let listed = self.steps.as_ref().map_or(Duration::ZERO, |steps| steps.every * steps.values.len() as u32);
        let settling = self.dead_time + SETTLING * self.lags.iter().sum::<Duration>() + listed;
        settling.div_duration_f64(sample_time) as usize + 1
    }

    /// Its values after 0, 1, 2… samples, until it has settled.
    pub fn sampled(&self, sample_time: Duration) -> Vec<f64> {
        (0..=self.samples(sample_time).min(MOST_SAMPLES) as u32).map(|count| self.at(sample_time * count)).collect()
    }
}
