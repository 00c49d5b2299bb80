//! Carries a prediction over a change of a range, a link, the model or the sample time.
//!
//! Past moves are in units that may be gone. So their remaining effect is worked out once, with the old model, and kept
//! as a curve for each controlled variable. The new model answers for the moves from then on.

use std::array;
use std::collections::VecDeque;

use fieldloop_blocks::mpc::{CVS, Request, Values};
use fieldloop_schedules::mpc::{MOST_SAMPLES, MpcModel};

use super::{Bias, Predictor, steps_of};

/// The value of a curve between its points. It stays at the last.
fn interpolate(curve: &[f64], position: f64) -> f64 {
    let point = |index: usize| curve.get(index).or(curve.last()).copied().unwrap_or(0.0);
    let index = position as usize;
    point(index) + position.fract() * (point(index.saturating_add(1)) - point(index))
}

/// The new units of a controlled variable for each old one. A scale that has only been widened leaves the number as it
/// is, and one in other units leaves the percentage; `jump`, the measurement before and after, tells which this is.
fn unit_factor(old: (f64, f64), new: (f64, f64), jump: Option<(f64, f64)>) -> f64 {
    let ratio = (new.1 - new.0) / (old.1 - old.0);
    let keeps_number = |(before, after): (f64, f64)| {
        let same_percentage = new.0 + (before - old.0) * ratio;
        (after - before).abs() < (after - same_percentage).abs()
    };
    if jump.is_some_and(keeps_number) { 1.0 } else { ratio }
}

fn has_same_responses(one: &MpcModel, other: &MpcModel, cv: usize) -> bool {
    one.paths.iter().filter(|path| path.cv == cv).eq(other.paths.iter().filter(|path| path.cv == cv))
}

impl Predictor {
    /// Moves on to the sample of this request. Since the last, the values have jumped from `before` to `after`.
    pub(super) fn convert(&mut self, request: &Request, samples: usize, before: &Values, after: &Values) {
        let curves = self.curves(before, samples);
        let model = self.next_model.take().map_or_else(|| self.model.clone(), |next| next.model);
        let start = request.interval.div_duration_f64(self.model.sample_time);
        let stride = model.sample_time.div_duration_f64(self.model.sample_time);
        for (cv, curve) in curves.iter().enumerate() {
            let jump = before.controlled[cv].zip(after.controlled[cv]);
            let factor = match self.scales[cv].zip(request.goals[cv]) {
                Some((old, goal)) if !has_same_responses(&self.model, &model, cv) => unit_factor(old, goal.scale, jump),
                _ => 1.0,
            };
            let now = interpolate(curve, start);
            let length = ((curve.len() as f64 / stride) as usize).min(MOST_SAMPLES);
            let course = (0..=length).map(|ahead| factor * (interpolate(curve, start + ahead as f64 * stride) - now));
            self.residuals[cv] = course.collect::<VecDeque<f64>>();
            self.biases[cv] = self.biases[cv].zip(jump).map(|(bias, (before, after))| Bias {
                offset: after + factor * (now + bias.offset - before),
                measured: after + factor * (bias.measured - before),
                ..bias
            });
        }
        for ((history, after), value) in self.histories.iter_mut().zip(after.causes).zip(request.causes) {
            history.restart(after);
            history.record(value, 1);
        }
        self.steps = steps_of(&model);
        self.model = model;
    }

    /// What the causes up to the change make of each controlled variable: at the sample before this one, and at each
    /// of the old model's samples from then until it has settled.
    fn curves(&mut self, before: &Values, samples: usize) -> [Vec<f64>; CVS] {
        let previous: [f64; CVS] = array::from_fn(|cv| self.echo(cv, samples - 1)[samples - 1]);
        self.advance(before, samples);
        array::from_fn(|cv| {
            let settling = self.steps[cv].iter().map(Vec::len).fold(self.residuals[cv].len(), usize::max);
            [previous[cv]].into_iter().chain(self.echo(cv, settling)).collect()
        })
    }
}
