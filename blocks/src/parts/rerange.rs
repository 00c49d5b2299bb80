//! Inputs whose source has been given another range, while values in the old range may still be on their way.

use crate::Cycle;
use crate::state::inner_state;

/// Why the next value of an input does not follow from its last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum InputChange {
    /// The input is linked to another output.
    Relinked,
    /// The same output gives its values in another range.
    Reranged,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reranging {
    /// One bit for each such input, by its position among the block's inputs.
    inputs: u32,
    /// For how many seconds more old values can arrive.
    seconds: f64,
}

inner_state!(Reranging { inputs, seconds });

impl Reranging {
    pub(crate) fn begin(&mut self, position: usize, seconds: f64) {
        self.inputs |= 1u32.checked_shl(position as u32).unwrap_or(0);
        self.seconds = self.seconds.max(seconds);
    }

    #[inline]
    pub(crate) fn is_active(&self) -> bool {
        self.inputs != 0
    }

    /// Begins an execution, and tells of each position whether that input is concerned. The last execution in which
    /// any is concerned is the first that is sure to see new values.
    pub(crate) fn advance(&mut self, cycle: &Cycle) -> impl Fn(usize) -> bool + use<> {
        let inputs = self.inputs;
        self.seconds -= cycle.seconds;
        if self.seconds <= 0.0 {
            *self = Self::default();
        }
        move |position| inputs.checked_shr(position as u32).is_some_and(|bits| bits & 1 == 1)
    }
}
