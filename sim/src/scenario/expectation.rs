//! What a scenario expects of one value, at an instant or over a span of time.

use std::time::Duration;

use fieldloop_blocks::text::{Problem, StatusPattern, print_duration};
use fieldloop_blocks::{Block, Status, Value};
use fieldloop_rt::image::Name;

use crate::Simulation;

/// Without a tolerance, numbers must agree as well as the bus can carry them.
pub(super) const BUS_PRECISION: f64 = f32::EPSILON as f64;

#[derive(Clone, Debug)]
pub(super) enum Expected {
    Number { value: f64, tolerance: f64 },
    Status(StatusPattern),
    Exactly(Value),
}

impl Expected {
    fn holds(&self, name: &Name, block: &Block) -> bool {
        match (self, name.selector.read(block)) {
            (&Self::Number { value, tolerance }, Some(actual)) => {
                actual.number().is_some_and(|actual| actual == value || (actual - value).abs() <= tolerance)
            }
            (Self::Status(pattern), Some(Value::Code(status))) => pattern.matches(Status(status as u8)),
            (Self::Exactly(value), actual) => actual == Some(*value),
            _ => false,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Expectation {
    pub(super) name: Name,
    pub(super) expected: Expected,
    /// The expected value as the scenario has it.
    pub(super) text: String,
}

impl Expectation {
    /// `time` is for the message.
    pub(super) fn check(&self, plant: &Simulation, time: Duration) -> Result<(), Problem> {
        let Self { name, expected, text } = self;
        let block = plant.observe(name)?;
        if expected.holds(name, &block) {
            return Ok(());
        }
        let cause = format!("at {} {} is {}, not {text}", print_duration(time), name.text, name.selector.print(&block));
        Err(Problem::new(cause, format!("see how it got there with --trace {}", name.text)))
    }
}

/// An expectation whose span has begun, and which has held so far.
pub(super) struct Span {
    pub(super) expectation: Expectation,
    pub(super) line: usize,
    pub(super) end: Duration,
    /// The generation of the plant in which the expectation's name was resolved.
    pub(super) generation: u64,
}

impl Span {
    /// Checks the plant as it is now. A hot swap may have put the block elsewhere, or removed it.
    pub(super) fn check(&mut self, plant: &Simulation) -> Result<(), Problem> {
        if self.generation != plant.image().generation() {
            let name = &self.expectation.name.text;
            self.expectation.name = plant.image().resolve(name).map_err(|_| {
                let cause = format!("at {} the plant no longer has {name}", print_duration(plant.now()));
                Problem::new(cause, "end the span before the change that removes it")
            })?;
            self.generation = plant.image().generation();
        }
        self.expectation.check(plant, plant.now())
    }
}
