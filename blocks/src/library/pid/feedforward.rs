//! The return of a feedforward signal from a failure.

use crate::state::inner_state;

/// After a single Bad sample, a step of up to this share of the output's span is the signal's ordinary movement.
const ORDINARY_STEP: f64 = 0.02;

/// Decides how much of a step in the feedforward term the integral takes back, so that a signal that returns at another
/// value does not move the output, and one Bad sample leaves nothing behind.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Recovery {
    /// For how many executions there has been no term.
    missed: u8,
    /// The step that was taken back at the previous execution.
    taken_back: f64,
}

inner_state!(Recovery { missed, taken_back });

impl Recovery {
    /// For a law that takes over, with a term or without.
    pub(super) fn new(has_term: bool) -> Self {
        Self { missed: if has_term { 0 } else { u8::MAX }, taken_back: 0.0 }
    }

    #[inline(always)]
    pub(super) fn miss(&mut self) {
        self.missed = self.missed.saturating_add(1);
    }

    /// What is to be taken back of a `step` since the last usable term.
    #[inline(always)]
    pub(super) fn take_back(&mut self, step: f64, out_span: f64) -> f64 {
        if self.missed == 0 && self.taken_back == 0.0 {
            return 0.0;
        }
        let Self { missed, taken_back } = std::mem::take(self);
        match missed {
            // A term that goes back to where it was before the failure shows that its first value was a wild one.
            0 if (step + taken_back).abs() < step.abs() => -taken_back,
            0 => 0.0,
            1 if step.abs() <= ORDINARY_STEP * out_span.abs() => 0.0,
            _ => {
                self.taken_back = step;
                step
            }
        }
    }
}
