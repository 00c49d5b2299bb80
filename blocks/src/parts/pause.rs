//! What has become of a master's output since the block last computed it.
//!
//! An output that stands at a limit says little about the state behind it. So a block starts again from its output
//! only if somebody has moved that, and otherwise keeps its state.

use super::master::Master;
use crate::mode::ModeBlock;
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Cycle, Limits, Mode};

/// A Bad input is a glitch if it lasts no more than this many executions, or this many seconds.
const GLITCH_EXECUTIONS: u8 = 2;
pub(crate) const GLITCH_SECONDS: f64 = 0.5;
/// A handshake over slow links takes up to this many executions.
const HANDSHAKE_EXECUTIONS: u8 = 8;
/// The share of its span by which a slave that is not limited can trail an output.
const TRAILING: f64 = 0.02;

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
    /// Whether the slave was limited then.
    limited: bool,
    /// For how many executions the block has been in control since its output was last moved.
    in_control: u8,
    unmoved: bool,
    /// Whether the block has been in IMan or LO.
    overridden: bool,
    executions: u8,
    seconds: f64,
}

inner_state!(Pause { output, feedback, limited, in_control, unmoved, overridden, executions, seconds });

impl Pause {
    /// Notes an output that the block has computed, where the execution before did so too and no status has changed.
    #[inline(always)]
    pub(crate) fn note_output(&mut self, master: &Master) {
        self.output = master.out.value;
        self.feedback = master.feedback();
        self.in_control = self.in_control.saturating_add(1);
    }

    /// Notes an output that the block has computed.
    pub(crate) fn end(&mut self, master: &Master) {
        let in_control = if self.unmoved { self.in_control } else { 0 };
        let limited = master.downstream_limits() != Limits::None;
        *self = Self { unmoved: true, limited, in_control, ..Self::default() };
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
        let margin = scale.rounding();
        let low = self.output.min(self.feedback) - margin;
        let high = self.output.max(self.feedback) + margin;
        let is_explained = self.was_slave_limited() || (position - self.output).abs() <= TRAILING * scale.span().abs();
        (self.unmoved && is_explained && (low..=high).contains(&position)).then_some(self.output)
    }

    /// Whether the slave was limited at the last output. Right after a move, what comes back may be older than that.
    pub(crate) fn was_slave_limited(&self) -> bool {
        self.limited && self.in_control > HANDSHAKE_EXECUTIONS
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
