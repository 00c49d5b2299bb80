//! The solver behind MPC blocks: dynamic matrix control, as a quadratic programme that Clarabel solves.
//!
//! ```text
//! MPC block ──request, in the image──▶ Solvers ──▶ Solver: predictor ──▶ optimiser
//!     ▲                                   │
//!     └───────answer, as an order─────────┘
//! ```
//!
//! A [`Solver`] does no I/O and reads no clock. [`Solvers`] is the service that gives each MPC block one.

#![forbid(unsafe_code)]

mod optimiser;
mod predictor;
mod programme;
mod service;

use fieldloop_blocks::mpc::{Request, Solution};
use fieldloop_schedules::mpc::MpcModel;
use predictor::Predictor;
pub use service::Solvers;

/// Follows the samples of one MPC block, and finds its moves.
#[derive(Debug)]
pub struct Solver(Predictor);

impl Solver {
    /// One that takes the process to have been at rest until its first sample.
    pub fn new(model: &MpcModel) -> Self {
        Self(Predictor::new(model))
    }

    /// Goes on with another model, from the first sample that the block takes with it.
    pub(crate) fn remodel(&mut self, model: &MpcModel) {
        self.0.remodel(model);
    }

    /// Takes note of a sample.
    pub fn observe(&mut self, request: &Request) {
        self.0.observe(request);
    }

    /// The best plan from the sample that was last observed; `None` if the numbers defeat it.
    pub fn solve(&self, request: &Request) -> Option<Solution> {
        optimiser::optimise(&self.0, request)
    }
}
