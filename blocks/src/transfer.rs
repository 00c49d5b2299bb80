//! Whole blocks on the bus: their configuration as it is downloaded, and their four views.

use std::time::Duration;

use crate::flexible::Definition;
use crate::view::Octets;
use crate::{Block, BlockType, Class, Refusal, Type, Value};

/// `VIEW_1`: what an operator watches. The lists of both operator views follow one maker's PID.
const OPERATION_DYNAMIC: &[&str] = &[
    "ST_REV",
    "MODE_BLK",
    "BLOCK_ERR",
    "PV",
    "PV_D",
    "SP",
    "SP_D",
    "OUT",
    "OUT_D",
    "CAS_IN",
    "CAS_IN_D",
    "TRK_IN_D",
    "TRK_VAL",
    "RS_STATE",
    "FAULT_STATE",
    "PRIMARY_VALUE",
    "ALARM_SUM",
];
/// `VIEW_2`: the settings that a display needs to show those.
const OPERATION_STATIC: &[&str] = &[
    "ST_REV",
    "PV_SCALE",
    "XD_SCALE",
    "OUT_SCALE",
    "GRANT_DENY",
    "BYPASS",
    "SP_HI_LIM",
    "SP_LO_LIM",
    "OUT_HI_LIM",
    "OUT_LO_LIM",
    "SHED_RCAS",
    "SHED_ROUT",
    "WRITE_LOCK",
];

/// A program is downloaded as the first of its block's settings, under this index.
const PROGRAM: u8 = 0;

/// The number on the bus of view 0, which holds all that changes as a block runs. It is `VIEW_3`, and the views of
/// settings are the `VIEW_4`s.
pub const FIRST_FULL_VIEW: u8 = 3;

impl BlockType {
    /// A block with these [settings](Block::settings).
    pub fn with_settings(&self, settings: &[(u8, Vec<u8>)]) -> Result<Block, Refusal> {
        let (mut block, settings) = match settings {
            [(PROGRAM, program), settings @ ..] if self == Self::FFB => {
                let compiled = Definition::decode(program).and_then(|definition| Block::flexible(&definition).ok());
                (compiled.ok_or(Refusal::WrongType)?.0, settings)
            }
            _ => (self.instantiate(), settings),
        };
        let block_type = block.block_type();
        for (index, octets) in settings {
            block_type.parameter(*index).filter(|parameter| parameter.is_configurable()).ok_or(Refusal::ReadOnly)?;
            block.configure(&block_type.decode_write(*index, None, octets)?)?;
        }
        let is_setting = |index| block_type.parameter(index).is_some_and(|it| it.class == Class::Static);
        block.complete(|index| is_setting(index) || settings.iter().any(|(given, _)| *given == index));
        Ok(block)
    }
}

impl Block {
    /// The relative index and encoded value of each parameter that makes this block differ from a new one. Of the
    /// setpoints and outputs it has just those that are `given`, since the others follow from the rest.
    pub fn settings(&self, given: impl Fn(u8) -> bool) -> Vec<(u8, Vec<u8>)> {
        let new = self.fresh();
        let differing = self.block_type().parameters.iter().filter(|it| it.is_configurable()).filter_map(|parameter| {
            let value = self.encode_parameter(parameter.index, None)?;
            let is_sent = if parameter.follows_settings() {
                given(parameter.index)
            } else {
                new.encode_parameter(parameter.index, None)? != value
            };
            is_sent.then(|| (parameter.index, value.to_vec()))
        });
        let program = self.machine().map(|machine| (PROGRAM, machine.definition().encode()));
        program.into_iter().chain(differing).collect()
    }

    /// `VIEW_1` to `VIEW_4` by number. Settings that do not fit one `VIEW_4` go on in further ones.
    pub fn encode_numbered_view(&self, number: u8) -> Option<Octets> {
        let names = match number {
            1 => OPERATION_DYNAMIC,
            2 => OPERATION_STATIC,
            _ => return self.encode_view(number.checked_sub(FIRST_FULL_VIEW)?),
        };
        let mut out = Octets::new();
        for parameter in self.block_type().parameters.iter().filter(|parameter| names.contains(&parameter.name)) {
            out.try_extend_from_slice(&self.encode_parameter(parameter.index, None)?).ok()?;
        }
        Some(out)
    }

    /// Makes the time stamps in the parameters that have just been `loaded` count from `epoch`.
    pub fn rebase_time_stamps(&mut self, loaded: impl Fn(u8) -> bool, epoch: Duration) {
        for record in self.block_type().parameters.iter().filter(|it| it.class == Class::Alert && loaded(it.index)) {
            if let Some(member) = record.members.iter().position(|member| member.kind == Type::Time)
                && let Some(Value::Number(seconds)) = self.get(record.index, member)
            {
                self.set(record.index, member, Value::Number((seconds - epoch.as_secs_f64()).max(0.0)));
            }
        }
    }

    /// Makes this block, a mirror of one in a device, take one parameter off the front of `octets`.
    /// `None`, and no change, if it is not there.
    pub fn load_parameter(&mut self, index: u8, octets: &mut &[u8]) -> Option<()> {
        let parameter = self.block_type().parameter(index)?;
        let own = octets.split_off(..self.encode_parameter(index, None)?.len())?;
        self.load(|| std::iter::once(parameter), own)
    }
}
