//! The values that a block starts from: its defaults, and what it keeps through a power cycle.

use crate::mode::{ModeBlock, Modes};
use crate::options::BlockErr;
use crate::parameter::{Initial, SIGNAL_STATUS, Scalar};
use crate::parts::header::MODE_INDEX;
use crate::{Block, BlockType, Dimension, Limits, Mode, Parameter, Status, Value, Write};

impl BlockType {
    /// A new block with every parameter at its default and no input connected.
    /// A type that was made for a program does not have the program: see [`Block::fresh`].
    pub fn instantiate(&self) -> Block {
        self.initialize((self.blank)())
    }

    pub(crate) fn initialize(&self, mut block: Block) -> Block {
        let header = block.header_mut();
        (header.errors, header.watching) = (BlockErr::POWER_UP, true);
        header.mode.permitted = Modes::targets(self.modes);
        if !self.modes.contains(&Mode::Auto) {
            (header.mode.target, header.mode.normal) = (Mode::Man, Mode::Man);
        }
        for parameter in self.declared().parameters {
            for (position, member) in parameter.members.iter().enumerate() {
                let number = match parameter.initial {
                    Initial::Number(number) if member.primary => Some(number),
                    Initial::List(numbers) => numbers.get(position).copied().or(parameter.filler),
                    _ => None,
                };
                if let Some(number) = number {
                    let value = if member.kind.is_real() { Value::Number(number) } else { Value::Code(number as u32) };
                    block.set(parameter.index, position, value);
                }
            }
            if parameter.class.is_input() {
                block.set(
                    parameter.index,
                    SIGNAL_STATUS,
                    Status::NOT_CONNECTED.with_limits(Limits::Constant).to_value(),
                );
            }
        }
        block.complete(|_| false);
        block
    }
}

impl Block {
    /// Sets the modes that the configuring `writes` left open: the target is Cas if the block is `cascaded`, and the
    /// normal mode is the target.
    pub fn default_modes(&mut self, cascaded: bool, writes: &[Write]) {
        let stated = |member| writes.iter().any(|write| write.index == MODE_INDEX && write.sets(member));
        let block_type = self.block_type();
        let is_master =
            |write: &Write| block_type.parameter(write.index).is_some_and(|it| it.name.starts_with("CAS_IN"));
        let mode = &mut self.header_mut().mode;
        // Stored MPCs do not permit Cas. So only a file with a use for it does, and a change to that file brings it.
        let uses_cas = cascaded || writes.iter().any(is_master) || [mode.target, mode.normal].contains(&Mode::Cas);
        if block_type.name == "MPC" && !uses_cas && !stated(ModeBlock::PERMITTED) {
            mode.permitted = Modes::targets(&[Mode::Oos, Mode::Man, Mode::Auto]);
        }
        if cascaded && !stated(ModeBlock::TARGET) {
            mode.set_target(Mode::Cas);
        }
        if !stated(ModeBlock::NORMAL) {
            mode.normal = mode.target;
        }
    }

    /// Derives the defaults that depend on other settings, such as limits at the ends of a scale. Parameters that are
    /// `given` keep their values.
    pub fn complete(&mut self, given: impl Fn(u8) -> bool) {
        let block_type = self.block_type();
        for parameter in block_type.parameters.iter().filter(|parameter| !given(parameter.index)) {
            let end = match parameter.initial {
                Initial::ScaleBottom => f64::min,
                Initial::ScaleTop => f64::max,
                Initial::Field | Initial::Number(_) | Initial::List(_) => continue,
            };
            if let (Some(scale), Some(member)) = (self.scale_of(parameter), parameter.primary()) {
                self.set(parameter.index, member, Value::Number(end(scale.0, scale.1)));
            }
        }
        self.configured(&given);
    }

    /// The block after a power cycle: settings, modes, setpoint, output, totals, locks, latches and the last states of
    /// contacts are kept, and all else starts afresh.
    #[must_use]
    pub fn power_cycled(&self) -> Self {
        let block_type = self.block_type();
        let mut fresh = self.fresh();
        if let (Some(machine), Some(before)) = (fresh.machine_mut(), self.machine()) {
            machine.clone_from(before);
        }
        for parameter in block_type.parameters.iter().filter(|parameter| parameter.is_kept()) {
            for member in (0..parameter.members.len()).filter(|&member| parameter.can_write(member)) {
                if let Some(value) = self.get(parameter.index, member) {
                    fresh.set(parameter.index, member, value);
                }
            }
        }
        fresh.keep_takeover(self);
        fresh.header_mut().mode = ModeBlock { actual: Mode::Oos, ..self.header().mode };
        fresh.restarted();
        fresh
    }

    /// The block after a long outage: as after a power cycle, but a sequence does not go on where it was.
    #[must_use]
    pub fn cold_started(&self) -> Self {
        let mut fresh = self.power_cycled();
        if let Some(machine) = fresh.machine_mut() {
            machine.abandon_sequence();
        }
        fresh
    }

    /// Readies a block that has been given the parameters of a running one and nothing else, as over the bus.
    pub fn resume_from_parameters(&mut self) {
        if let Some(machine) = self.machine_mut() {
            machine.infer_inner_cells();
        }
        self.rebalance();
    }

    /// The values at 0 % and 100 % of the scale that `parameter` is measured on.
    fn scale_of(&self, parameter: &Parameter) -> Option<(f64, f64)> {
        let Dimension::Of(scale) = parameter.dimension else { return None };
        self.scale_ends(self.block_type().named(scale)?.index)
    }
}
