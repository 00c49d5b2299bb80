//! The parameters that every block has.

use super::rerange::Reranging;
use crate::alarm::Alarms;
use crate::mode::ModeBlock;
use crate::options::{BlockErr, GrantDeny};
use crate::snapshot::Repacked;
use crate::state::inner_state;
use crate::{Access, Mode, Parameter, Text};

pub(crate) const MODE_INDEX: u8 = 5;

pub(crate) const ST_REV: Parameter = Parameter::dynamic("Counts the writes to settings.").non_volatile();
pub(crate) const TAG_DESC: Parameter = Parameter::setting("What the block is for, in up to 32 characters.");
pub(crate) const STRATEGY: Parameter = Parameter::setting("A number for grouping blocks; the block does not use it.");
pub(crate) const ALERT_KEY: Parameter = Parameter::setting("The number of the plant unit; the block does not use it.");
pub(crate) const MODE_BLK: Parameter =
    Parameter::dynamic("The target, actual, permitted and normal modes.").writable(Access::Always).non_volatile();
pub(crate) const BLOCK_ERR: Parameter = Parameter::dynamic("What is wrong with the block.");
pub(crate) const GRANT_DENY: Parameter =
    Parameter::setting("What the operator has handed to programs and local panels.");

#[derive(Clone, Debug, Default)]
pub(crate) struct Header {
    pub(crate) static_revision: u16,
    pub(crate) description: Text,
    pub(crate) strategy: u16,
    pub(crate) alert_key: u8,
    pub(crate) mode: ModeBlock,
    pub(crate) errors: BlockErr,
    pub(crate) grant_deny: GrantDeny,
    /// Whether the next execution may be a [`cruise`](crate::block::Algorithm::cruise).
    pub(crate) cruising: bool,
    pub(crate) alarms: Alarms,
    /// Whether the alarms need looking at even if `errors` stays the same.
    pub(crate) watching: bool,
    /// How many of the two snapshot buffers have yet to get the present modes and statuses.
    pub(crate) stale_buffers: u8,
    /// What has been packed, beside numbers, since the buffers [were copied](crate::Block::note_buffers_copied).
    pub(crate) repacked: Repacked,
    /// The target and the actual mode that were last told of.
    pub(crate) noted_modes: Option<[Mode; 2]>,
    /// While it is active during an execution, an input may still have a value in its old range.
    pub(crate) reranging: Reranging,
}

inner_state!(Header { mode, alarms, reranging });

impl Header {
    /// Notes that a mode, a status or another code may have changed, so the next execution is a full one.
    #[inline]
    pub(crate) fn stir(&mut self) {
        (self.cruising, self.stale_buffers) = (false, 2);
    }

    #[inline]
    pub(crate) fn has_mode_change(&self) -> bool {
        self.noted_modes != Some([self.mode.target, self.mode.actual])
    }

    /// Returns those that were noted before.
    pub(crate) fn note_modes(&mut self) -> Option<[Mode; 2]> {
        self.noted_modes.replace([self.mode.target, self.mode.actual])
    }

    /// Whether the block has yet to execute.
    #[inline]
    pub(crate) fn is_powering_up(&self) -> bool {
        self.errors.contains(BlockErr::POWER_UP)
    }

    /// For a block that nothing can shed: takes the target mode, and tells whether that leaves it in service.
    #[inline]
    pub(crate) fn takes_target_mode(&mut self, misconfigured: bool) -> bool {
        self.mode.actual = self.mode.target;
        !self.goes_out_of_service(misconfigured)
    }

    /// Puts the block out of service if its target or a configuration error says so, and tells whether it did.
    #[inline]
    pub(crate) fn goes_out_of_service(&mut self, misconfigured: bool) -> bool {
        let out = misconfigured || self.mode.target == Mode::Oos;
        if out {
            self.mode.actual = Mode::Oos;
            self.errors = BlockErr::OUT_OF_SERVICE | BlockErr::BLOCK_CONFIGURATION.when(misconfigured);
        }
        out
    }
}
