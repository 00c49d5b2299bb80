//! What the controlled variables will do if nothing is moved: the echo of past moves, plus the model's present error.

use std::array;
use std::collections::VecDeque;

use fieldloop_blocks::mpc::{CAUSES, CVS, MVS, Request};
use fieldloop_schedules::mpc::{MOST_SAMPLES, MpcModel};

/// The changes of one cause.
#[derive(Debug)]
struct History {
    /// The change at each sample, the newest first.
    changes: VecDeque<f64>,
    /// The sum of those that are so old that every response to them has settled.
    settled: f64,
    last: Option<f64>,
}

/// All its room is taken at once, so that memory does not creep up for days.
impl Default for History {
    fn default() -> Self {
        Self { changes: VecDeque::with_capacity(MOST_SAMPLES), settled: 0.0, last: None }
    }
}

impl History {
    /// Spreads the change over the samples since the last. One across a gap in the measurement counts as none: by
    /// then its effect has been taken for an error of the model.
    fn record(&mut self, value: Option<f64>, samples: usize) {
        let change = value.zip(self.last).map_or(0.0, |(value, last)| (value - last) / samples as f64);
        self.settled += self.changes.drain(self.changes.len().min(MOST_SAMPLES - samples)..).sum::<f64>();
        (0..samples).for_each(|_| self.changes.push_front(change));
        self.last = value;
    }
}

/// How far the model is off in one controlled variable.
#[derive(Clone, Copy, Debug)]
struct Bias {
    offset: f64,
    measured: f64,
}

#[derive(Debug)]
pub(crate) struct Predictor {
    model: MpcModel,
    /// For each controlled variable and cause, the step response after 0, 1, 2… samples, until it has settled.
    steps: [[Vec<f64>; CAUSES]; CVS],
    histories: [History; CAUSES],
    biases: [Option<Bias>; CVS],
    number: Option<u16>,
}

impl Predictor {
    pub(crate) fn new(model: &MpcModel) -> Self {
        let mut steps: [[Vec<f64>; CAUSES]; CVS] = Default::default();
        for path in &model.paths {
            steps[path.cv][path.cause] = path.response.sampled(model.sample_time);
        }
        Self { model: model.clone(), steps, histories: Default::default(), biases: [None; CVS], number: None }
    }

    pub(crate) fn remodel(&mut self, model: &MpcModel) {
        if *model != self.model {
            let old = std::mem::replace(self, Self::new(model));
            if old.model.sample_time == model.sample_time {
                (self.histories, self.number) = (old.histories, old.number);
            }
        }
    }

    /// The response of a controlled variable this many samples after a unit step of a cause.
    pub(crate) fn step(&self, cv: usize, cause: usize, samples: usize) -> f64 {
        let steps = &self.steps[cv][cause];
        steps.get(samples).or(steps.last()).copied().unwrap_or(0.0)
    }

    pub(crate) fn observe(&mut self, request: &Request) {
        let samples = self.number.replace(request.number).map_or(1, |last| request.number.wrapping_sub(last).into());
        if !(1..=MOST_SAMPLES).contains(&samples) {
            (self.histories, self.biases) = Default::default();
        }
        for (history, value) in self.histories.iter_mut().zip(request.causes) {
            history.record(value, samples.clamp(1, MOST_SAMPLES));
        }
        self.biases = array::from_fn(|cv| {
            let goal = request.goals[cv]?;
            let error = goal.measured - self.echo(cv, 0)[0];
            let offset = match self.biases[cv] {
                Some(bias) if goal.analyser && bias.measured == goal.measured => bias.offset,
                Some(bias) => bias.offset + goal.correction * (error - bias.offset),
                None => error,
            };
            Some(Bias { offset, measured: goal.measured })
        });
    }

    /// What all past changes make of a controlled variable now, and at each sample of the horizon.
    fn echo(&self, cv: usize, horizon: usize) -> Vec<f64> {
        let (mut echo, mut settled) = (vec![0.0; horizon + 1], 0.0);
        for (cause, (history, steps)) in self.histories.iter().zip(&self.steps[cv]).enumerate() {
            let Some(&gain) = steps.last() else { continue };
            settled += gain * (history.settled + history.changes.iter().sum::<f64>());
            // A move that a sample shows was made just after the sample before; a disturbance may be brand new.
            let ages = usize::from(cause < MVS)..steps.len();
            for (age, change) in ages.zip(&history.changes).filter(|(_, change)| **change != 0.0) {
                echo.iter_mut().zip(&steps[age..]).for_each(|(value, step)| *value += (step - gain) * change);
            }
        }
        echo.iter_mut().for_each(|value| *value += settled);
        echo
    }

    /// A controlled variable at each sample of the horizon, if every cause stays as it is.
    pub(crate) fn free_response(&self, cv: usize, horizon: usize) -> Vec<f64> {
        let offset = self.biases[cv].map_or(0.0, |bias| bias.offset);
        self.echo(cv, horizon).into_iter().skip(1).map(|value| value + offset).collect()
    }
}
