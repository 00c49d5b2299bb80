//! What passes between an MPC block and its solver: a request, read from the image, and an answer, sent as a write.

use std::array;
use std::time::Duration;

pub use super::variables::Freedom;
use super::variables::{CvMode, MvMode, MvState};
use super::{ANSWER, Predictive};
use crate::library::Instance;
use crate::parts::input::Switch;
use crate::signal::bounded;
use crate::state::inner_state;
use crate::{Block, Mode, Value, Write};

/// The most manipulated variables.
pub const MVS: usize = 4;
/// The most controlled variables.
pub const CVS: usize = 8;
/// The most measured disturbances.
pub const DVS: usize = 4;
/// What a model responds to: the manipulated variables, then the disturbances.
pub const CAUSES: usize = MVS + DVS;

/// A manipulated variable that the solver may move. Weights apply to squares, in percent of span.
#[derive(Clone, Copy, Debug)]
pub struct Handle {
    /// Where it may go.
    pub freedom: Freedom,
    /// The span of its scale.
    pub span: f64,
    /// The cost of a move.
    pub move_weight: f64,
    /// Where it is cheapest to have it.
    pub target: f64,
    /// The cost of being elsewhere.
    pub target_weight: f64,
}

/// A controlled variable that is measured. Weights apply to squares, in percent of span.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Goal {
    /// Its value at the sample.
    pub measured: f64,
    /// The span of its scale.
    pub span: f64,
    /// The values at 0 % and 100 % of that scale.
    pub scale: (f64, f64),
    /// Where it should be.
    pub setpoint: f64,
    /// The cost of being elsewhere; 0 if only its limits count.
    pub weight: f64,
    /// Its low and high limits, which may be infinite.
    pub limits: (f64, f64),
    /// The cost of being outside them.
    pub limit_weight: f64,
    /// The share of the model's error that each measurement removes.
    pub correction: f64,
    /// Whether its instrument holds one result until the next, so that only a change is a measurement.
    pub analyser: bool,
}

/// One sample, and the settings that go with it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request {
    /// Counts the samples, and wraps.
    pub number: u16,
    /// How many samples ahead to look.
    pub horizon: usize,
    /// How many moves to plan for each handle.
    pub moves: usize,
    /// The values that the process gets, where they are known.
    pub causes: [Option<f64>; CAUSES],
    /// What may be moved.
    pub handles: [Option<Handle>; MVS],
    /// What is to be controlled.
    pub goals: [Option<Goal>; CVS],
    /// The time since the sample before.
    pub interval: Duration,
    /// The last change of the plant before this sample.
    pub change: Change,
}

/// A change of a range, a link or the model. What the values did at that moment was not the process's doing.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Change {
    /// Counts the changes, and wraps.
    pub number: u16,
    /// The values just before it.
    pub before: Values,
    /// The values just after it.
    pub after: Values,
}

/// The variables at one instant, where they are known.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Values {
    /// The controlled variables.
    pub controlled: [Option<f64>; CVS],
    /// What the process gets.
    pub causes: [Option<f64>; CAUSES],
}

impl Request {
    /// The values of this sample.
    pub fn values(&self) -> Values {
        Values { controlled: self.goals.map(|goal| Some(goal?.measured)), causes: self.causes }
    }
}

/// The best plan for one request.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Solution {
    /// Where each manipulated variable goes now.
    pub next: [f64; MVS],
    /// Where it is at the end of the horizon.
    pub planned: [f64; MVS],
    /// Where each controlled variable is then.
    pub predicted: [f64; CVS],
}

/// `ANSWER`: the number of the request, 1 if it was solved, and the solution.
pub(super) type Answer = [f64; 2 + 2 * MVS + CVS];

impl Request {
    /// The write that answers this request; `None` says that it could not be solved.
    pub fn answer(&self, solution: Option<&Solution>) -> Write {
        let Solution { next, planned, predicted } = solution.copied().unwrap_or_default();
        let head = [self.number.into(), solution.is_some().into()];
        let numbers = head.into_iter().chain(next).chain(planned).chain(predicted).enumerate();
        numbers.fold(Write::to(ANSWER), |write, (member, number)| write.with(member, Value::Number(bounded(number))))
    }
}

/// The solution in an answer, if it has one.
pub(super) fn solution_in(answer: &Answer) -> Option<Solution> {
    (answer[1] != 0.0).then(|| Solution {
        next: array::from_fn(|mv| answer[2 + mv]),
        planned: array::from_fn(|mv| answer[2 + MVS + mv]),
        predicted: array::from_fn(|cv| answer[2 + 2 * MVS + cv]),
    })
}

/// The values at the last sample: the controlled variables, then the causes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sampled {
    pub(super) values: [f64; CVS + CAUSES],
    /// One bit for each value that is known, from the lowest up.
    pub(super) known: u16,
}

inner_state!(Sampled { values, known });

impl Sampled {
    fn to_values(self) -> Values {
        Values { controlled: array::from_fn(|cv| self.get(cv)), causes: array::from_fn(|cause| self.get(CVS + cause)) }
    }

    pub(super) fn put(&mut self, position: usize, value: Option<f64>) {
        self.values[position] = value.unwrap_or(0.0);
        self.known |= u16::from(value.is_some()) << position;
    }

    pub(super) fn get(&self, position: usize) -> Option<f64> {
        (self.known >> position & 1 == 1).then_some(self.values[position])
    }
}

impl Predictive {
    fn handle(&self, position: usize) -> Option<Handle> {
        let (mv, state) = (&self.inner.mvs[position], self.inner.mv_states[position]);
        // Advice is for every variable that the operator could hand over.
        let advised = !self.header.mode.actual.is_automatic() && mv.tuning.mode == MvMode::Auto;
        (advised || state == MvState::Controlled).then_some(Handle {
            freedom: mv.freedom(self.inner.sampled.get(CVS + position)?, self.inner.sampled_limits[position]),
            span: mv.span(),
            move_weight: mv.tuning.move_weight,
            target: mv.tuning.target,
            target_weight: mv.tuning.target_weight,
        })
    }

    fn goal(&self, position: usize) -> Option<Goal> {
        let cv = &self.inner.cvs[position];
        Some(Goal {
            measured: self.inner.sampled.get(position)?,
            span: cv.scale.span().abs(),
            scale: (cv.scale.eu_0, cv.scale.eu_100),
            setpoint: cv.setpoint,
            weight: if cv.tuning.mode == CvMode::Setpoint { cv.tuning.weight } else { 0.0 },
            limits: (cv.tuning.limits.low, cv.tuning.limits.high),
            limit_weight: cv.tuning.limit_weight,
            correction: cv.tuning.correction,
            analyser: cv.tuning.sampled == Switch::On,
        })
    }
}

impl Block {
    /// The latest sample of an MPC that is in service.
    pub fn mpc_request(&self) -> Option<Request> {
        let Instance::Predictive(mpc) = &self.0 else { return None };
        (mpc.header.mode.actual != Mode::Oos).then(|| Request {
            number: mpc.samples,
            horizon: mpc.horizon.into(),
            moves: mpc.moves.into(),
            causes: mpc.inner.sampled.to_values().causes,
            handles: array::from_fn(|mv| mpc.handle(mv)),
            goals: array::from_fn(|cv| mpc.goal(cv)),
            interval: Duration::try_from_secs_f64(mpc.inner.interval).unwrap_or(mpc.sample_time()),
            change: Change {
                number: mpc.inner.jump.number,
                before: mpc.inner.jump.before.to_values(),
                after: mpc.inner.jump.after.to_values(),
            },
        })
    }

    /// The time between an MPC's samples, and how long it waits for an answer.
    pub fn mpc_times(&self) -> Option<(Duration, Duration)> {
        let Instance::Predictive(mpc) = &self.0 else { return None };
        Some((mpc.sample_time(), Duration::try_from_secs_f64(mpc.timeout.min(mpc.sample_time)).ok()?))
    }
}
