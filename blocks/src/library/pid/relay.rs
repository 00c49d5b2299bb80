//! The relay experiment: switches an output whenever the measurement crosses its starting point, and finds the
//! ultimate gain and period from the oscillation that follows.
//!
//! The usual 4d / πa takes the oscillation for a sine at a phase of -180°, which hysteresis, an uneven load and a
//! triangular wave all make false. So gain and phase are measured at the fundamental, and carried on from there. Where
//! hysteresis makes that a long way and the signal is clean, the hysteresis is narrowed first.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::ops::RangeInclusive;

use crate::Cycle;
use crate::state::inner_state;

/// How many cycles in a row must agree.
const STEADY_CYCLES: u8 = 4;
/// More than this without agreement is noise or a disturbance, and wears the valve for nothing.
const MOST_CYCLES: u8 = 20;
/// By how much a period may differ from the one before.
const PERIOD_TOLERANCE: f64 = 0.2;
const FEWEST_SAMPLES: u32 = 8;
/// The least share of the measurement's variance that is in the fundamental. A square wave has 0.81.
const LEAST_COHERENCE: f64 = 0.7;
/// How far short of -180° the phase may be, in radians.
const PHASE_MARGINS: RangeInclusive<f64> = -0.6..=1.0;
/// The hysteresis is halved, so many times at most, while it is more than this share of the swing, and the swing is
/// coherent enough to stay clear of the noise at half its size.
const MOST_NARROWINGS: u8 = 4;
const WIDE: f64 = 0.08;
const PURE: f64 = 0.95;
/// A narrowed hysteresis no longer stops chatter. So the relay then stays put for this share of a period.
const DWELL: f64 = 0.125;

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

/// One cycle, from one upward switch to the next, analysed at the period of the cycle before.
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
struct Analysis {
    ultimate: Ultimate,
    amplitude: f64,
    coherence: f64,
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

    /// What it shows, if it is a clean repeat of the cycle before.
    fn analyse(&self) -> Option<Analysis> {
        let period = self.one.sum;
        let (input, response) = (self.output.fundamental(&self.one), self.measurement.fundamental(&self.one));
        let (drive, amplitude) = (input.0.hypot(input.1), response.0.hypot(response.1));
        // The argument of -response / input.
        let margin = (response.0 * input.1 - response.1 * input.0).atan2(-response.0 * input.0 - response.1 * input.1);
        // Near crossover most processes act like an integrator with a dead time: the gain falls in proportion to the
        // frequency, and the phase lag past 90° grows in proportion to it.
        let shortening = 1.0 - margin / FRAC_PI_2;
        let gain = drive / amplitude / shortening;
        let coherence = amplitude * amplitude / 2.0 / self.measurement.variance(&self.one);
        let clean = self.samples >= FEWEST_SAMPLES
            && (period - self.expected_period).abs() <= PERIOD_TOLERANCE * period
            && coherence >= LEAST_COHERENCE
            && PHASE_MARGINS.contains(&margin)
            && gain.is_finite();
        clean.then_some(Analysis { ultimate: Ultimate { gain, period: period * shortening }, amplitude, coherence })
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Relay {
    low: bool,
    swing: Swing,
    cycles: u8,
    /// How many clean cycles there have been in a row, and the mean of what they show.
    clean: u8,
    mean: Ultimate,
    narrowings: u8,
    /// For how many seconds more it must not switch.
    dwell: f64,
}

inner_state!(Relay { low, swing, cycles, clean, mean, narrowings, dwell });

impl Relay {
    /// `deviation` is that of the measurement, in the sense in which the output moves it, and in the same unit as
    /// `step` and `hysteresis`.
    pub(super) fn advance(&mut self, deviation: f64, step: f64, hysteresis: f64, cycle: &Cycle) -> Progress {
        let hysteresis = hysteresis * 0.5_f64.powi(self.narrowings.into());
        self.dwell = (self.dwell - cycle.seconds).max(0.0);
        if self.dwell == 0.0 && if self.low { deviation < -hysteresis } else { deviation > hysteresis } {
            self.low = !self.low;
            if !self.low {
                self.close_cycle(hysteresis);
            }
            self.dwell = if self.narrowings > 0 { DWELL * self.swing.expected_period } else { 0.0 };
        }
        self.swing.add(if self.low { -step } else { step }, deviation, cycle.seconds);
        match self.clean {
            STEADY_CYCLES.. => Progress::Found(self.mean),
            _ if self.cycles >= MOST_CYCLES => Progress::Unclear,
            _ => Progress::Running { high: !self.low },
        }
    }

    fn close_cycle(&mut self, hysteresis: f64) {
        let mut found = self.swing.analyse();
        let may_narrow = self.narrowings < MOST_NARROWINGS;
        if found.take_if(|it| may_narrow && it.coherence >= PURE && hysteresis > WIDE * it.amplitude).is_some() {
            self.narrowings += 1;
        }
        let found = found.map(|analysis| analysis.ultimate);
        self.cycles = self.cycles.saturating_add(1);
        self.clean = found.map_or(0, |_| self.clean.saturating_add(1));
        if let Some(Ultimate { gain, period }) = found {
            let blend = |mean: f64, new: f64| mean + (new - mean) / f64::from(self.clean);
            self.mean = Ultimate { gain: blend(self.mean.gain, gain), period: blend(self.mean.period, period) };
        }
        self.swing = Swing { expected_period: self.swing.one.sum, ..Swing::default() };
    }
}
