//! The relay experiment: switches an output whenever the measurement crosses its starting point, and finds the
//! ultimate gain and period from the oscillation that follows.
//!
//! The usual 4d / πa takes the oscillation for a sine at a phase of -180°, which hysteresis, an uneven load and a
//! triangular wave all make false. So gain and phase are measured at the fundamental, and carried on from there. That
//! is a guess at the process's shape, and good for a short way only. So once the period is roughly known the hysteresis
//! is narrowed, and a filter and a dwell keep noise from switching the relay.

mod noise;

use std::f64::consts::{FRAC_PI_2, TAU};

use noise::{Noise, Smoother};

use crate::Cycle;
use crate::state::inner_state;

/// How many cycles must agree, at least.
const STEADY_CYCLES: u8 = 4;
/// More than this without agreement is noise or a disturbance, and wears the valve for nothing.
const MOST_CYCLES: u8 = 30;
/// By how much a period may differ from the expected one.
const PERIOD_TOLERANCE: f64 = 0.3;
const FEWEST_SAMPLES: u32 = 8;
/// The least share of the measurement's variance, white noise aside, that is in the fundamental. A square wave has 0.81.
const LEAST_COHERENCE: f64 = 0.6;
/// The greatest standard error of one cycle's amplitude, as a share of it, for the cycle to count as the process's.
const FAINTEST: f64 = 0.25;
/// How far from -180° the phase may be, in radians: in one cycle, and in the result.
const CYCLE_MARGIN: f64 = 0.5;
const RESULT_MARGIN: f64 = 0.1;
/// Where dead time dominates, a relay runs up to this far past -180° by itself. That is allowed for in a cycle whose
/// amplitude has less than the standard error `CERTAIN`, because noise has not made that one switch early.
const LEAST_MARGIN: f64 = -0.3;
const CERTAIN: f64 = 0.01;
/// Cycles do not agree by chance so many times more closely than their noise allows.
const BEYOND_CHANCE: f64 = 10.0;
/// A cycle further off than this is still on its way from the wide hysteresis, and the filter is not to blame.
const LARGEST_CORRECTION: f64 = 0.3;
/// The period that is expected next is at least this share of the last.
const SHORTEST_NEXT: f64 = 0.6;
/// The greatest standard error of the result's gain, as a share of it.
const STANDARD_ERROR: f64 = 0.03;
/// The hysteresis, once narrowed, as a share of the swing.
const NARROW: f64 = 0.01;
/// The hysteresis is at least so many standard deviations of the filtered noise: before it is narrowed, and after.
const WIDE_CLEARANCE: f64 = 4.0;
const NARROW_CLEARANCE: f64 = 0.75;
/// The filter is as strong as it must be to bring the noise down to this share of the swing.
const QUIET: f64 = 0.01;
/// The filter's longest time constant, as a share of the period.
const LONGEST_LAG: f64 = 0.08;
/// A narrowed hysteresis no longer stops chatter. So the relay then stays put for this share of a period.
const DWELL: f64 = 0.3;

/// The gain at which proportional control oscillates, and the period of that.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ultimate {
    pub(super) gain: f64,
    pub(super) period: f64,
}

inner_state!(Ultimate { gain, period });

pub(super) enum Progress {
    /// The output is to be above its starting value, or below.
    Running {
        high: bool,
    },
    Found(Ultimate),
    Unclear,
}

/// Integrals of one signal over a cycle: alone, squared, and times the cosine and the sine.
#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    sum: f64,
    square: f64,
    cosine: f64,
    sine: f64,
}

inner_state!(Moments { sum, square, cosine, sine });

impl Moments {
    fn add(&mut self, value: f64, (sine, cosine): (f64, f64), seconds: f64) {
        self.sum += value * seconds;
        self.square += value * value * seconds;
        self.cosine += value * cosine * seconds;
        self.sine += value * sine * seconds;
    }

    /// The fundamental's complex amplitude, without what the mean leaks into it. `one` holds the moments of 1.
    fn fundamental(&self, one: &Self) -> (f64, f64) {
        let mean = self.sum / one.sum;
        (2.0 * (self.cosine - mean * one.cosine) / one.sum, -2.0 * (self.sine - mean * one.sine) / one.sum)
    }

    fn variance(&self, one: &Self) -> f64 {
        self.square / one.sum - (self.sum / one.sum).powi(2)
    }
}

/// One cycle, from one upward switch to the next, analysed at the period that was expected.
#[derive(Clone, Copy, Debug, Default)]
struct Swing {
    expected_period: f64,
    samples: u32,
    one: Moments,
    output: Moments,
    measurement: Moments,
}

inner_state!(Swing { expected_period, samples, one, output, measurement });

/// What a clean cycle shows.
#[derive(Clone, Copy)]
struct Analysis {
    ultimate: Ultimate,
    /// How far the phase is short of -180°, in radians.
    margin: f64,
    amplitude: f64,
    /// The variance that white noise causes in the amplitude, over the amplitude's square.
    uncertainty: f64,
}

impl Swing {
    fn add(&mut self, output: f64, measurement: f64, seconds: f64) {
        let turns = if self.expected_period > 0.0 { self.one.sum / self.expected_period } else { 0.0 };
        let phasor = (TAU * turns.fract()).sin_cos();
        self.samples = self.samples.saturating_add(1);
        self.one.add(1.0, phasor, seconds);
        self.output.add(output, phasor, seconds);
        self.measurement.add(measurement, phasor, seconds);
    }

    /// What it shows, if it has about the expected period and stands out from noise of this variance.
    fn analyse(&self, noise: f64) -> Option<Analysis> {
        let period = self.one.sum;
        let (input, response) = (self.output.fundamental(&self.one), self.measurement.fundamental(&self.one));
        let (drive, amplitude) = (input.0.hypot(input.1), response.0.hypot(response.1));
        // The argument of -response / input.
        let margin = (response.0 * input.1 - response.1 * input.0).atan2(-response.0 * input.0 - response.1 * input.1);
        let gain = drive / amplitude / shortening(margin);
        let uncertainty = 2.0 * noise / f64::from(self.samples) / (amplitude * amplitude);
        let clean = self.samples >= FEWEST_SAMPLES
            && (period - self.expected_period).abs() <= PERIOD_TOLERANCE * period
            && amplitude * amplitude / 2.0 >= LEAST_COHERENCE * (self.measurement.variance(&self.one) - noise)
            && uncertainty <= FAINTEST * FAINTEST
            && gain.is_finite();
        let ultimate = Ultimate { gain, period: period * shortening(margin) };
        clean.then_some(Analysis { ultimate, margin, amplitude, uncertainty })
    }
}

/// The ultimate period, as a share of the period of a cycle with this margin. Near crossover most processes act like an
/// integrator with a dead time: the gain falls in proportion to the frequency, and the phase lag past 90° grows so.
fn shortening(margin: f64) -> f64 {
    1.0 - margin / FRAC_PI_2
}

fn is_near_crossover(margin: f64, uncertainty: f64) -> bool {
    let least = if uncertainty < CERTAIN * CERTAIN { LEAST_MARGIN } else { -RESULT_MARGIN };
    (least..=RESULT_MARGIN).contains(&margin)
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Relay {
    low: bool,
    swing: Swing,
    cycles: u8,
    /// How many clean cycles count towards the result, and the means of what they show.
    clean: u8,
    mean: Ultimate,
    margin: f64,
    uncertainty: f64,
    /// The sum of the squares of their gains' deviations from the mean.
    scatter: f64,
    /// How many clean cycles have set the hysteresis, and the amplitude of the last.
    narrowings: u8,
    amplitude: f64,
    /// For how many seconds more it must not switch.
    dwell: f64,
    noise: Noise,
    smoother: Smoother,
}

inner_state!(Relay {
    low,
    swing,
    cycles,
    clean,
    mean,
    margin,
    uncertainty,
    scatter,
    narrowings,
    amplitude,
    dwell,
    noise,
    smoother
});

impl Relay {
    /// `deviation` is that of the measurement, in the sense in which the output moves it, and in the same unit as
    /// `step` and `hysteresis`.
    pub(super) fn advance(&mut self, deviation: f64, step: f64, hysteresis: f64, cycle: &Cycle) -> Progress {
        self.noise.add(deviation);
        self.dwell = (self.dwell - cycle.seconds).max(0.0);
        if self.has_crossed(deviation, hysteresis, cycle) && self.dwell == 0.0 && self.noise.is_known() {
            self.low = !self.low;
            if !self.low {
                self.close_cycle();
            }
            self.dwell = if self.is_narrowed() { DWELL * self.swing.expected_period } else { 0.0 };
        }
        self.swing.add(if self.low { -step } else { step }, deviation, cycle.seconds);
        if self.is_conclusive() {
            Progress::Found(self.mean)
        } else if self.cycles >= MOST_CYCLES {
            Progress::Unclear
        } else {
            Progress::Running { high: !self.low }
        }
    }

    /// Whether the noise is larger than this hysteresis, and no cycle has stood out from it.
    pub(super) fn is_lost_in_noise(&self, hysteresis: f64) -> bool {
        !self.is_narrowed() && self.noise.variance() > hysteresis * hysteresis
    }

    fn is_narrowed(&self) -> bool {
        self.narrowings > 0
    }

    /// Filters the deviation, and tells whether it has passed the hysteresis that applies now.
    fn has_crossed(&mut self, deviation: f64, hysteresis: f64, cycle: &Cycle) -> bool {
        let (hysteresis, clearance, quiet) = if self.is_narrowed() {
            (hysteresis.min(NARROW * self.amplitude), NARROW_CLEARANCE, QUIET * self.amplitude)
        } else {
            (hysteresis, WIDE_CLEARANCE, hysteresis / WIDE_CLEARANCE)
        };
        let longest_lag = LONGEST_LAG * self.swing.expected_period.max(self.swing.one.sum);
        let weight = self.noise.weight_for(quiet).max(cycle.seconds / (longest_lag + cycle.seconds));
        let level = self.smoother.smooth(deviation, weight);
        let hysteresis = hysteresis.max(clearance * self.noise.smoothed(weight));
        if self.low { level < -hysteresis } else { level > hysteresis }
    }

    fn is_conclusive(&self) -> bool {
        if self.clean < STEADY_CYCLES || !is_near_crossover(self.margin, self.uncertainty) {
            return false;
        }
        let count = f64::from(self.clean);
        let observed = self.scatter / (count - 1.0) / self.mean.gain.powi(2);
        // A few cycles can agree by chance, so the error that the noise must cause counts too.
        // The corners of a cycle of few samples pass for noise, but such cycles repeat exactly.
        let expected = self.uncertainty.min(BEYOND_CHANCE.powi(2) * observed);
        observed.max(expected) / count <= STANDARD_ERROR.powi(2)
    }

    fn close_cycle(&mut self) {
        let mut expected_period = self.swing.one.sum;
        self.cycles = self.cycles.saturating_add(1);
        if let Some(analysis) = self.swing.analyse(self.noise.variance()) {
            if self.is_narrowed() {
                self.smoother.make_up_for(analysis.margin.clamp(-LARGEST_CORRECTION, LARGEST_CORRECTION));
            }
            let counts = match self.clean {
                0 => self.is_narrowed() && is_near_crossover(analysis.margin, analysis.uncertainty),
                _ => analysis.margin.abs() <= CYCLE_MARGIN,
            };
            if counts {
                self.count(&analysis);
            } else if self.clean == 0 {
                expected_period *= shortening(analysis.margin).clamp(SHORTEST_NEXT, 1.0);
            }
            self.narrowings = self.narrowings.saturating_add(1);
            self.amplitude = analysis.amplitude;
        }
        if self.clean > 0 {
            expected_period = expected_period.midpoint(self.swing.expected_period);
        }
        self.swing = Swing { expected_period, ..Swing::default() };
    }

    /// Takes a cycle into the result.
    fn count(&mut self, analysis: &Analysis) {
        let Ultimate { gain, period } = analysis.ultimate;
        self.clean = self.clean.saturating_add(1);
        let count = f64::from(self.clean);
        let blend = |mean: f64, new: f64| mean + (new - mean) / count;
        let mean = Ultimate { gain: blend(self.mean.gain, gain), period: blend(self.mean.period, period) };
        self.scatter += (gain - self.mean.gain) * (gain - mean.gain);
        self.mean = mean;
        self.margin = blend(self.margin, analysis.margin);
        self.uncertainty = blend(self.uncertainty, analysis.uncertainty);
    }
}
