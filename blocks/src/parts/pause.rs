//! What has become of a master's output since the block last computed it.
//!
//! An output that stands at a limit says little about the state behind it. So a block starts again from its output
//! only if somebody has moved that, and otherwise keeps its state.

use super::master::Master;
use crate::mode::ModeBlock;
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Cycle, Mode};

/// A Bad input is a glitch if it lasts no more than this many executions, or this many seconds.
const GLITCH_EXECUTIONS: u8 = 2;
const GLITCH_SECONDS: f64 = 0.5;
/// A handshake over slow links takes up to this many executions.
const HANDSHAKE_EXECUTIONS: u8 = 8;
/// The share of its span by which the bus can round an output.
const ROUNDING: f64 = 1e-5;

/// How a block has been kept from computing its output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interruption {
    /// The block has shed for a sample or two.
    Glitch,
    /// The block has gone from one automatic mode to another, or through a handshake.
    Short,
    /// The block has been out of control for longer, and its output is where it was left.
    Long,
    /// An operator has had the output, or something has moved it. A new block starts like this too.
    Moved,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pause {
    /// The last output that the block computed, and what had become of the one before.
    output: f64,
    feedback: f64,
    unmoved: bool,
    /// Whether the block has been in IMan or LO.
    overridden: bool,
    executions: u8,
    seconds: f64,
}

inner_state!(Pause { output, feedback, unmoved, overridden, executions, seconds });

impl Pause {
    /// Notes an output that the block has computed, where the execution before did so too.
    #[inline(always)]
    pub(crate) fn note_output(&mut self, master: &Master) {
        self.output = master.out.value;
        self.feedback = master.feedback();
    }

    /// Notes an output that the block has computed.
    pub(crate) fn end(&mut self, master: &Master) {
        *self = Self { unmoved: true, ..Self::default() };
        self.note_output(master);
    }

    /// Notes an execution in which the block has not computed its output.
    pub(crate) fn extend(&mut self, mode: &ModeBlock, master: &Master, scale: &Scale, cycle: &Cycle) {
        self.unmoved = mode.target.is_automatic() && self.output_behind(master.out.value, scale).is_some();
        self.overridden |= mode.actual != Mode::Man;
        self.executions = self.executions.saturating_add(1);
        self.seconds += cycle.seconds;
    }

    /// Makes the block start again from its output.
    pub(crate) fn note_move(&mut self) {
        self.unmoved = false;
    }

    /// The last computed output, if the slave can stand at `position` without anybody having moved it. A slave that
    /// was limited stands short of the output.
    pub(crate) fn output_behind(&self, position: f64, scale: &Scale) -> Option<f64> {
        let margin = ROUNDING * scale.span().abs();
        let low = self.output.min(self.feedback) - margin;
        let high = self.output.max(self.feedback) + margin;
        (self.unmoved && (low..=high).contains(&position)).then_some(self.output)
    }

    /// The last output that the block computed.
    pub(crate) fn last_output(&self) -> f64 {
        self.output
    }

    /// Whether the block has been in IMan or LO, and not just shed.
    pub(crate) fn was_overridden(&self) -> bool {
        self.overridden
    }

    pub(crate) fn interruption(&self) -> Interruption {
        let is_glitch = self.executions <= GLITCH_EXECUTIONS || self.seconds <= GLITCH_SECONDS;
        match (self.executions, self.overridden) {
            _ if !self.unmoved => Interruption::Moved,
            (0, _) | (..=HANDSHAKE_EXECUTIONS, true) => Interruption::Short,
            (_, false) if is_glitch => Interruption::Glitch,
            _ => Interruption::Long,
        }
    }
}
