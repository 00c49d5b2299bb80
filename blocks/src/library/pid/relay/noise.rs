//! Keeps noise from switching the relay of a test: measures the noise, and filters the measurement against it.

use crate::state::inner_state;

/// The weight of each new sample in the estimate of the noise, once there are enough.
const LEAST_WEIGHT: f64 = 1.0 / 200.0;
/// A second difference counts for at most this many variances, because a larger one is the process's own step.
const OUTLIER: f64 = 6.0;
/// With fewer samples than this the noise is not known.
const FEWEST_SAMPLES: u32 = 8;
/// The share of white noise's variance that a smoother passes, over its weight. This is near enough for small weights.
const NOISE_GAIN: f64 = 1.25;
/// The smoother makes up for about half of a cycle's lag at once, and looks ahead by so many time constants at most.
const LEAD_PER_RADIAN: f64 = 2.0;
const MOST_LEAD: f64 = 3.0;

/// Estimates white noise from second differences, which a ramp does not have.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Noise {
    previous: [f64; 2],
    samples: u32,
    variance: f64,
}

inner_state!(Noise { previous, samples, variance });

impl Noise {
    pub(super) fn add(&mut self, value: f64) {
        let [last, before] = self.previous;
        self.previous = [value, last];
        self.samples = self.samples.saturating_add(1);
        if self.samples > 2 {
            // The second difference of white noise has six times its variance.
            let square = (value - 2.0 * last + before).powi(2) / 6.0;
            let square = if self.is_known() { square.min(OUTLIER * self.variance) } else { square };
            self.variance += (square - self.variance) * LEAST_WEIGHT.max(1.0 / f64::from(self.samples - 2));
        }
    }

    pub(super) fn is_known(&self) -> bool {
        self.samples >= FEWEST_SAMPLES
    }

    pub(super) fn variance(&self) -> f64 {
        self.variance
    }

    /// The standard deviation behind a [`Smoother`] with this weight.
    pub(super) fn smoothed(&self, weight: f64) -> f64 {
        (self.variance * (NOISE_GAIN * weight).min(1.0)).sqrt()
    }

    /// The weight with which a [`Smoother`] brings the standard deviation down to `wanted`.
    pub(super) fn weight_for(&self, wanted: f64) -> f64 {
        if self.variance > wanted * wanted { wanted * wanted / (NOISE_GAIN * self.variance) } else { 1.0 }
    }
}

/// Double exponential smoothing. It follows a ramp without lag, and can look ahead, so it does not delay the switching.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Smoother {
    once: f64,
    twice: f64,
    /// By how many of its time constants it looks ahead.
    lead: f64,
}

inner_state!(Smoother { once, twice, lead });

impl Smoother {
    /// `weight` is that of the new value, from 0 to 1. At 1 the value passes as it is.
    pub(super) fn smooth(&mut self, value: f64, weight: f64) -> f64 {
        self.once += weight * (value - self.once);
        self.twice += weight * (self.once - self.twice);
        self.once + (1.0 + self.lead) * (self.once - self.twice)
    }

    /// Looks further ahead after a cycle that was late by this phase, in radians.
    pub(super) fn make_up_for(&mut self, lag: f64) {
        self.lead = (self.lead + LEAD_PER_RADIAN * lag).clamp(-1.0, MOST_LEAD);
    }
}
