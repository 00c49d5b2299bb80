//! Taking over a channel. An output that nobody has given a value is *unknown*: it drives nothing until its channel
//! has been read, or until an operator, an input or a fault state gives it one.
//!
//! The output's status is the only record of that. So the record goes wherever the parameters go, over the bus too,
//! and a state that was stored without such a status counts as known.

use crate::parameter::{SIGNAL_STATUS, Scalar};
use crate::parts::Header;
use crate::{Block, Limits, Parameter, Selector, Status};

/// The status of an unknown output while its block is not in service. In service it is [`Status::AWAITED`].
pub(crate) const UNKNOWN: Status = Status::OUT_OF_SERVICE.with_limits(Limits::Constant);

/// Whether an output with this status is unknown. Before its block's first execution a known one is awaited too.
#[inline]
pub(crate) fn is_unknown(out: Status, header: &Header) -> bool {
    out == UNKNOWN || (out == Status::AWAITED && !header.is_powering_up())
}

/// The status of an output whose block has just been configured.
pub(crate) fn first_status(is_given: bool) -> Status {
    if is_given { Status::AWAITED } else { UNKNOWN }
}

impl Block {
    /// The output that drives each of its channels in turn.
    fn channel_outputs(&self) -> impl Iterator<Item = &'static Parameter> + use<> {
        let block_type = self.block_type();
        block_type.outputs().take(if block_type.drives_channel() { block_type.channels() } else { 0 })
    }

    fn has_unknown(&self, output: &Parameter) -> bool {
        self.signal(output.index).is_some_and(|out| is_unknown(out.status, self.header()))
    }

    fn set_status(&mut self, output: &Parameter, status: Status) {
        self.set(output.index, SIGNAL_STATUS, status.to_value());
        self.header_mut().stir();
    }

    /// Whether it is an output block that has no value yet for the channel at this position among its own, and will
    /// start from what that channel holds.
    pub fn awaits_channel(&self, lane: usize) -> bool {
        self.channel_outputs().nth(lane).is_some_and(|output| self.has_unknown(output))
    }

    /// Makes a block that has not run yet start that channel from its output as configured, because the channel cannot
    /// be read.
    pub fn start_from_own_output(&mut self, lane: usize) {
        if let Some(output) = self.channel_outputs().nth(lane) {
            self.set_status(output, first_status(true));
        }
    }

    /// Brings a running output block into line with `file`, which a new plant file has configured. An unknown output
    /// takes the value that the file now has for it. If the block is `rewired` to other channels, each output for which
    /// the file has no value becomes unknown. This does not allocate.
    pub fn revise_takeover(&mut self, file: &Self, rewired: bool) {
        for output in self.channel_outputs() {
            if file.has_unknown(output) {
                if rewired {
                    self.set_status(output, UNKNOWN);
                }
            } else if self.has_unknown(output) {
                self.copy_parameter(file, Selector::from(output));
                self.written(output.index);
                self.set_status(output, Status::HELD);
                if let Some(setpoint) = ["SP", "SP_D"].into_iter().find_map(|name| self.block_type().named(name)) {
                    self.copy_parameter(file, setpoint.into());
                }
            }
        }
    }

    /// For a new block that has been given the values of `before`: the outputs that were known stay known.
    pub(crate) fn keep_takeover(&mut self, before: &Self) {
        for output in self.channel_outputs() {
            self.set_status(output, first_status(!before.has_unknown(output)));
        }
    }
}
