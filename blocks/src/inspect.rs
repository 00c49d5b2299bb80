//! Reading a block's modes, signals and other common parameters as typed values.

use crate::parameter::{SIGNAL_STATUS, SIGNAL_VALUE, Scalar};
use crate::scale::Scale;
use crate::{Block, Mode, Signal, Status};

impl Block {
    /// The target and the actual mode that it had before, if it has changed either since this was last asked. Taking
    /// its first mode is no change, and nor is a target that was written.
    pub fn take_mode_change(&mut self) -> Option<[Mode; 2]> {
        let header = self.header_mut();
        header.has_mode_change().then(|| header.note_modes()).flatten()
    }

    /// The mode that the block is in.
    pub fn actual_mode(&self) -> Mode {
        self.header().mode.actual
    }

    /// The mode that the block is trying to reach.
    pub fn target_mode(&self) -> Mode {
        self.header().mode.target
    }

    /// The mode that it is meant to be in.
    pub fn normal_mode(&self) -> Mode {
        self.header().mode.normal
    }

    /// The targets that it would take.
    pub fn permitted_modes(&self) -> impl Iterator<Item = Mode> {
        let modes = self.block_type().modes.iter().copied();
        modes.filter(|&mode| mode.can_be_target() && self.header().mode.permits(mode))
    }

    /// Whether it has yet to execute, so that its actual mode and its values mean nothing.
    pub fn is_powering_up(&self) -> bool {
        self.header().is_powering_up() && !self.block_type().is_part_of_device()
    }

    /// Whether `GRANT_DENY` denies programs their writes.
    pub fn denies_programs(&self) -> bool {
        self.header().grant_deny.denies_programs()
    }

    /// `TAG_DESC`.
    pub fn description(&self) -> &str {
        self.header().description.as_str()
    }

    /// `ST_REV`: it changes whenever a setting does.
    pub fn static_revision(&self) -> u16 {
        self.header().static_revision
    }

    /// The parameter with this relative index, if it is a value with a status.
    pub fn signal(&self, index: u8) -> Option<Signal> {
        self.block_type().parameter(index).filter(|parameter| parameter.is_signal())?;
        let status = Status::from_value(self.get(index, SIGNAL_STATUS)?)?;
        Some(Signal::new(self.get(index, SIGNAL_VALUE)?.number()?, status))
    }

    /// The values at 0 % and 100 % of the scale with this relative index.
    pub(crate) fn scale_ends(&self, index: u8) -> Option<(f64, f64)> {
        Some((self.get(index, Scale::EU_0)?.number()?, self.get(index, Scale::EU_100)?.number()?))
    }
}
