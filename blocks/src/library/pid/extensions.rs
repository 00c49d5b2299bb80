//! The parts of a PID that most loops do without: a fixed bias, a gap, a scheduled gain, dead-time compensation and
//! impulse feedforward.

use super::sample::Sample;
use crate::parts::Lag;
use crate::parts::balance::CONTROL_BALANCE_SECONDS;
use crate::state::inner_state;
use crate::{Cycle, Limits};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Extensions {
    /// `BIAS`, which is infinite if there is none.
    pub(super) bias: f64,
    pub(super) ramp: Ramp,
    pub(super) gap: Gap,
    /// Whether the gain comes from an input.
    pub(super) scheduled: bool,
    steady: SteadyError,
    pub(super) dead_time: DeadTime,
    pub(super) impulse: Impulse,
}

inner_state!(Extensions { ramp, gap, steady, dead_time, impulse });

impl Extensions {
    pub(super) fn is_in_use(&self) -> bool {
        self.bias().is_some()
            || self.scheduled
            || self.impulse.active
            || self.impulse.standing != 0.0
            || [
                self.ramp.offset,
                self.gap.width,
                self.dead_time.seconds,
                self.impulse.time_constant,
                self.impulse.base.value,
            ] != [0.0; 5]
    }

    pub(super) fn bias(&self) -> Option<f64> {
        self.bias.is_finite().then_some(self.bias)
    }

    /// The error of a law that takes over.
    pub(super) fn restart_error(&mut self, sample: &Sample) -> f64 {
        let error = self.gap.take(sample);
        self.steady.restart(error);
        error
    }

    /// The error at which a change of gain is to be bumpless.
    pub(super) fn steady_error(&mut self, error: f64, sample: &Sample) -> f64 {
        if self.scheduled { self.steady.follow(error, sample.pv_span.abs()) } else { error }
    }
}

/// An offset on the output of a proportional controller, which ramps to zero.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ramp {
    pub(super) offset: f64,
    /// Per second.
    rate: f64,
}

inner_state!(Ramp { offset, rate });

impl Ramp {
    /// A `BAL_TIME` of zero is the PID's default, so it must not mean a step.
    pub(super) fn start(&mut self, offset: f64, balance_time: f64) {
        let seconds = if balance_time > 0.0 { balance_time } else { CONTROL_BALANCE_SECONDS };
        *self = Self { offset, rate: offset.abs() / seconds };
    }

    pub(super) fn advance(&mut self, cycle: &Cycle) {
        self.offset = (self.offset.abs() - self.rate * cycle.seconds).max(0.0).copysign(self.offset);
    }
}

/// A band around the setpoint in which the error counts for less. The error that counts is continuous at its edges, so
/// the output does not depend on how often noise has crossed them.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Gap {
    /// To either side, in percent of the PV's span.
    pub(super) width: f64,
    pub(super) gain: f64,
    /// What the gap has taken off the last error.
    pub(super) removed: f64,
}

inner_state!(Gap { removed });

impl Gap {
    fn edge(&self, sample: &Sample) -> f64 {
        0.01 * (self.width * sample.pv_span).abs()
    }

    /// What counts of `error`.
    pub(super) fn shape(&self, error: f64, sample: &Sample) -> f64 {
        let edge = self.edge(sample);
        error - (1.0 - self.gain) * error.clamp(-edge, edge)
    }

    /// What counts of the error in `sample`, which becomes the last one.
    pub(super) fn take(&mut self, sample: &Sample) -> f64 {
        let error = sample.setpoint - sample.pv;
        let shaped = self.shape(error, sample);
        self.removed = error - shaped;
        shaped
    }

    /// What counts of a small change of that error.
    pub(super) fn slope(&self, sample: &Sample) -> f64 {
        if (sample.setpoint - sample.pv).abs() < self.edge(sample) { self.gain } else { 1.0 }
    }
}

/// The error without its noise. A gain that is scheduled on the PV changes with the noise, and a controller that
/// balanced each such change on the noisy error would drift. Without noise this is the error itself.
#[derive(Clone, Copy, Debug, Default)]
struct SteadyError {
    value: f64,
    previous: f64,
    /// The error's last change that was not zero.
    change: f64,
    /// The mean of what the error takes back of its previous change, and over how many changes.
    jitter: f64,
    changes: u8,
}

inner_state!(SteadyError { value, previous, change, jitter, changes });

impl SteadyError {
    /// Over how many samples the error and its jitter are averaged.
    const MEMORY: u8 = 64;
    /// White noise has a jitter of a little over half its standard deviation, so this covers four of those.
    const BAND_PER_JITTER: f64 = 8.0;
    /// More than this share of the span is not taken for noise.
    const WIDEST_BAND: f64 = 0.05;

    fn restart(&mut self, error: f64) {
        self.value = error;
        self.previous = error;
    }

    fn follow(&mut self, error: f64, span: f64) -> f64 {
        let change = error - std::mem::replace(&mut self.previous, error);
        if change != 0.0 {
            let taken_back = if change * self.change < 0.0 { change.abs().min(self.change.abs()) } else { 0.0 };
            self.changes = self.changes.saturating_add(1).min(Self::MEMORY);
            self.jitter += (taken_back - self.jitter) / f64::from(self.changes);
            self.change = change;
        }
        let band = (Self::BAND_PER_JITTER * self.jitter.abs()).min(Self::WIDEST_BAND * span);
        let smoothed = self.value + (error - self.value) / f64::from(Self::MEMORY);
        self.value = Limits::clamp(smoothed, error - band, error + band).0;
        self.value
    }
}

/// Dead-time compensation, as in the predictive PI controller: the integral does not act again on an error that the
/// moves of the last dead time will remove.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct DeadTime {
    pub(super) seconds: f64,
    /// The output without feedforward, at even steps over one dead time, newest first.
    past: [f64; Self::POINTS],
    /// The age of the newest, in those steps.
    phase: f64,
}

inner_state!(DeadTime { past, phase });

impl DeadTime {
    const POINTS: usize = 16;

    pub(super) fn fill(&mut self, output: f64) {
        self.past = [output; Self::POINTS];
        self.phase = 0.0;
    }

    /// Takes the `output` that has held since the previous execution, and returns how far the output has moved within
    /// the dead time.
    pub(super) fn in_transit(&mut self, output: f64, cycle: &Cycle) -> f64 {
        if self.seconds <= 0.0 {
            self.fill(output);
            return 0.0;
        }
        let steps = self.phase.max(0.0) + cycle.seconds * (Self::POINTS - 1) as f64 / self.seconds;
        let steps = steps.min(Self::POINTS as f64);
        let whole = steps as usize;
        self.past.rotate_right(whole);
        self.past[..whole].fill(output);
        self.phase = steps.fract();
        let [.., later, earlier] = self.past;
        output - (earlier + self.phase * (later - earlier))
    }
}

/// Impulse feedforward: only the changes of the feedforward term act, and they die away.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Impulse {
    pub(super) time_constant: f64,
    /// The part of the term that has died away.
    base: Lag,
    /// The last usable term, and whether the previous execution was without one.
    term: f64,
    interrupted: bool,
    /// Whether the term was dying away at the previous execution, and what stood of it when that began, which stays.
    active: bool,
    standing: f64,
}

inner_state!(Impulse { base, term, interrupted, active, standing });

impl Impulse {
    /// What acts of the feedforward `term` of a law that takes over.
    pub(super) fn restart(&mut self, term: Option<f64>) -> Option<f64> {
        self.term = term.unwrap_or(0.0);
        self.base.value = if self.time_constant > 0.0 { self.term } else { 0.0 };
        self.interrupted = term.is_none();
        self.active = self.time_constant > 0.0;
        self.standing = 0.0;
        term.map(|term| term - self.base.value)
    }

    /// What acts of the feedforward `term`.
    pub(super) fn follow(&mut self, term: Option<f64>, cycle: &Cycle) -> Option<f64> {
        let was_interrupted = std::mem::replace(&mut self.interrupted, term.is_none());
        let term = term?;
        let step = term - std::mem::replace(&mut self.term, term);
        let was_active = std::mem::replace(&mut self.active, self.time_constant > 0.0);
        if self.active && !was_active {
            self.standing += term - std::mem::replace(&mut self.base.value, term);
        } else if self.active {
            self.base.value += if was_interrupted { step } else { 0.0 };
            self.base.follow(term, self.time_constant, cycle);
        }
        Some(term - self.base.value + self.standing)
    }
}
