//! What the controlled variables will do if nothing is moved: the echo of past moves, plus the model's present error.

mod conversion;

use std::array;
use std::collections::VecDeque;

use fieldloop_blocks::mpc::{CAUSES, CVS, MVS, Request, Values};
use fieldloop_schedules::mpc::{MOST_SAMPLES, MpcModel};

/// The changes of one cause.
#[derive(Debug)]
struct History {
    /// The change at each sample, the newest first.
    changes: VecDeque<f64>,
    /// The sum of those that are so old that every response to them has settled.
    settled: f64,
    last: Option<f64>,
    /// Whether the last sample had no value, so that `last` is from the one before.
    missed: bool,
}

/// All its room is taken at once, so that memory does not creep up for days.
impl Default for History {
    fn default() -> Self {
        Self { changes: VecDeque::with_capacity(MOST_SAMPLES), settled: 0.0, last: None, missed: false }
    }
}

impl History {
    /// Spreads the change over the samples since the last. One across a gap of more than a sample counts as none:
    /// by then its effect has been taken for an error of the model.
    fn record(&mut self, value: Option<f64>, samples: usize) {
        let change = value.zip(self.last).map_or(0.0, |(value, last)| (value - last) / samples as f64);
        self.settled += self.changes.drain(self.changes.len().min(MOST_SAMPLES - samples)..).sum::<f64>();
        (0..samples).for_each(|_| self.changes.push_front(change));
        self.missed = value.is_none() && samples == 1 && !self.missed;
        if !self.missed {
            self.last = value;
        }
    }

    /// Forgets the past, and goes on from this value.
    fn restart(&mut self, last: Option<f64>) {
        self.changes.clear();
        (self.settled, self.last, self.missed) = (0.0, last, false);
    }
}

/// How far the model is off in one controlled variable.
#[derive(Clone, Copy, Debug)]
struct Bias {
    offset: f64,
    measured: f64,
    /// Whether the last sample had no measurement.
    missed: bool,
}

#[derive(Debug)]
pub(crate) struct Predictor {
    model: MpcModel,
    /// For each controlled variable and cause, the step response after 0, 1, 2… samples, until it has settled.
    steps: [[Vec<f64>; CAUSES]; CVS],
    histories: [History; CAUSES],
    biases: [Option<Bias>; CVS],
    /// For each controlled variable, what the causes did before the last change of the plant: its course from now on.
    residuals: [VecDeque<f64>; CVS],
    /// The scale that each was last seen with under this model.
    scales: [Option<(f64, f64)>; CVS],
    number: Option<u16>,
    /// The number of the last change that has been allowed for.
    change: u16,
    next_model: Option<NextModel>,
}

/// A model that waits for the block's first sample with it. One sample from before may still come.
#[derive(Debug)]
struct NextModel {
    model: MpcModel,
    has_waited: bool,
}

fn steps_of(model: &MpcModel) -> [[Vec<f64>; CAUSES]; CVS] {
    let mut steps: [[Vec<f64>; CAUSES]; CVS] = Default::default();
    for path in &model.paths {
        steps[path.cv][path.cause] = path.response.sampled(model.sample_time);
    }
    steps
}

impl Predictor {
    pub(crate) fn new(model: &MpcModel) -> Self {
        Self {
            model: model.clone(),
            steps: steps_of(model),
            histories: Default::default(),
            biases: [None; CVS],
            residuals: Default::default(),
            scales: [None; CVS],
            number: None,
            change: 0,
            next_model: None,
        }
    }

    pub(crate) fn remodel(&mut self, model: &MpcModel) {
        self.next_model = (*model != self.model).then(|| NextModel { model: model.clone(), has_waited: false });
    }

    /// The response of a controlled variable this many samples after a unit step of a cause.
    pub(crate) fn step(&self, cv: usize, cause: usize, samples: usize) -> f64 {
        let steps = &self.steps[cv][cause];
        steps.get(samples).or(steps.last()).copied().unwrap_or(0.0)
    }

    pub(crate) fn observe(&mut self, request: &Request) {
        let samples = self.number.map(|last| usize::from(request.number.wrapping_sub(last)));
        let has_waited = self.next_model.as_ref().is_some_and(|next| next.has_waited);
        let values = request.values();
        match samples.filter(|samples| (1..=MOST_SAMPLES).contains(samples)) {
            Some(samples) if request.change.number != self.change => {
                self.convert(request, samples, &request.change.before, &request.change.after);
            }
            Some(samples) if has_waited && values.causes.iter().any(Option::is_some) => {
                self.convert(request, samples, &values, &values);
            }
            Some(samples) => self.advance(&values, samples),
            None => {
                let model = self.next_model.take().map_or_else(|| self.model.clone(), |next| next.model);
                *self = Self::new(&model);
                self.advance(&values, 1);
            }
        }
        (self.number, self.change) = (Some(request.number), request.change.number);
        match &mut self.next_model {
            Some(next) => next.has_waited = true,
            None => self.scales = array::from_fn(|cv| request.goals[cv].map(|goal| goal.scale).or(self.scales[cv])),
        }
        self.correct(request);
    }

    /// Moves on by so many samples, to one at which the causes have these values.
    fn advance(&mut self, values: &Values, samples: usize) {
        for (history, value) in self.histories.iter_mut().zip(values.causes) {
            history.record(value, samples);
        }
        for residual in &mut self.residuals {
            residual.drain(..samples.min(residual.len().saturating_sub(1)));
        }
    }

    /// Takes the measurements into the biases. A bias outlasts one sample without a measurement.
    fn correct(&mut self, request: &Request) {
        self.biases = array::from_fn(|cv| {
            let Some(goal) = request.goals[cv] else {
                return self.biases[cv].filter(|bias| !bias.missed).map(|bias| Bias { missed: true, ..bias });
            };
            let error = goal.measured - self.echo(cv, 0)[0];
            let offset = match self.biases[cv] {
                Some(bias) if goal.analyser && bias.measured == goal.measured => bias.offset,
                Some(bias) => bias.offset + goal.correction * (error - bias.offset),
                None => error,
            };
            Some(Bias { offset, measured: goal.measured, missed: false })
        });
    }

    /// What all past changes make of a controlled variable now, and at each sample of the horizon.
    fn echo(&self, cv: usize, horizon: usize) -> Vec<f64> {
        let residual = &self.residuals[cv];
        let mut echo: Vec<f64> =
            (0..=horizon).map(|ahead| residual.get(ahead).or(residual.back()).copied().unwrap_or(0.0)).collect();
        let mut settled = 0.0;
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
