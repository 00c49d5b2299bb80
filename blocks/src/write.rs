//! Changing a block from outside: the plant file's settings and an operator's writes, taken whole or refused.

use serde::{Deserialize, Serialize};

use crate::mode::{ModeBlock, Modes};
use crate::parameter::MAX_MEMBERS;
use crate::parts::header::MODE_INDEX;
use crate::signal::LARGEST;
use crate::{Access, Block, Class, Mode, Parameter, Text, Type, Value};

/// The least magnitude, zero aside, of a number that is written. With [`LARGEST`] it keeps every
/// product and quotient of settings inside an `f64`.
const SMALLEST: f64 = f32::MIN_POSITIVE as f64;

/// New values for some members of one parameter. A block takes all of them or none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Write {
    /// The parameter's relative index.
    pub index: u8,
    held: [Held; MAX_MEMBERS],
    /// The numbers, and the codes too: an `f64` holds any of them exactly.
    numbers: [f64; MAX_MEMBERS],
    /// No parameter has more than one text.
    text: Option<Text>,
}

/// What a write has for one member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Held {
    Nothing,
    Number,
    Code,
    Text,
}

impl Write {
    /// A write to the parameter with this relative index, with no values yet.
    pub const fn to(index: u8) -> Self {
        Self { index, held: [Held::Nothing; MAX_MEMBERS], numbers: [0.0; MAX_MEMBERS], text: None }
    }

    /// The same write with a value for the member at this position, if there can be one.
    #[must_use]
    pub fn with(mut self, member: usize, value: Value) -> Self {
        if member < MAX_MEMBERS {
            (self.held[member], self.numbers[member]) = match value {
                Value::Number(number) => (Held::Number, number),
                Value::Code(code) => (Held::Code, code.into()),
                Value::Text(text) => {
                    self.text = Some(text);
                    (Held::Text, 0.0)
                }
            };
        }
        self
    }

    /// The members that it sets, by position.
    pub fn members(&self) -> impl Iterator<Item = (usize, Value)> {
        (0..MAX_MEMBERS).filter_map(|member| Some((member, self.value(member)?)))
    }

    pub(crate) fn value(&self, member: usize) -> Option<Value> {
        match self.held.get(member)? {
            Held::Nothing => None,
            Held::Number => Some(Value::Number(self.numbers[member])),
            Held::Code => Some(Value::Code(self.numbers[member] as u32)),
            Held::Text => self.text.map(Value::Text),
        }
    }

    pub(crate) fn sets(&self, member: usize) -> bool {
        self.value(member).is_some()
    }
}

macro_rules! refusals {
    ($($code:literal $refusal:ident $text:literal,)*) => {
        /// Why a block did not take a write. The block is then as it was.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
        #[non_exhaustive]
        pub enum Refusal {
            $(#[doc = $text] #[error($text)] $refusal = $code,)*
        }

        impl Refusal {
            /// The refusal whose discriminant is `code`, which is how one crosses the bus.
            pub fn from_code(code: u8) -> Option<Self> {
                match code {
                    $($code => Some(Self::$refusal),)*
                    _ => None,
                }
            }
        }
    };
}

refusals! {
    1 NoSuchParameter "the block has no such parameter",
    2 ReadOnly "it is read-only",
    3 WrongMode "the block's target mode does not allow it",
    4 Linked "the input is linked",
    5 WrongType "the value is of the wrong type",
    6 NotFinite "the value is not a finite number",
    7 OutOfRange "the value is out of range",
    8 UnsupportedOption "this type of block does not have one of the options",
    9 UnsupportedMode "this type of block cannot have that mode as its target",
    10 ModeNotPermitted "the target mode would not be a permitted one",
    11 ZeroSpan "the scale has zero span",
    12 CrossedLimits "the low limit would be above the high limit",
    13 OutsideSetpointLimits "the value is outside the setpoint limits",
    14 OutsideOutputLimits "the value is outside the output limits",
    15 OutsideScale "the value is more than 10 % outside its scale",
    16 Uninitialized "an uninitialized choice is a configuration error",
    17 BypassNotEnabled "bypass needs the option bypass_enable",
    18 SetpointTracking "the setpoint is tracking, and would be overwritten",
    19 OutputOverridden "the block is in IMan or LO, and would overwrite the output",
    20 SimulationOff "simulation is off, so the value would be overwritten",
    21 NotAnAcknowledgement "an alarm can only be acknowledged",
    22 InvalidCurve "the points do not make a curve",
    23 OutsideInArray "the value is outside IN_ARRAY",
    24 OutsideDelayLimits "the delay is outside its limits",
    25 NoSuchState "the block has no such state or input",
    26 Interlocked "the device is shut down, interlocked or locked",
    27 CannotTest "the loop is not ready for a relay test, or one is under way",
    28 NoRoomToTest "the output has no room to step both ways",
    29 NoProposal "there is no proposal",
    30 TuningLinked "the tuning comes from inputs, so the proposal would have no effect",
    31 InvalidWeight "a weight, move limit or correction is out of range",
    32 MvInAuto "the controller would overwrite the output",
    33 OutsideMvLimits "the value is outside that output's limits or its scale",
    40 NotWhole "the value is not one of the variable's type",
    41 ProgramRunning "the program is running",
    42 NoQuestion "there is not just one question that this could answer",
}

impl Block {
    /// Takes a setting before the block runs. Modes do not matter yet, and settings may come in any order, so
    /// finish with [`Block::complete`] and [`Block::audit`].
    pub fn configure(&mut self, write: &Write) -> Result<(), Refusal> {
        let parameter = self.block_type().parameter(write.index).ok_or(Refusal::NoSuchParameter)?;
        self.store(parameter, write)?;
        self.retain_target();
        Ok(())
    }

    /// Checks the parameter with this relative index against the block's other parameters.
    pub fn audit(&self, index: u8) -> Result<(), Refusal> {
        if index == MODE_INDEX {
            let (mode, supported) = (self.header().mode, Modes::targets(self.block_type().modes));
            if !(supported.contains(mode.target)
                && supported.contains(mode.normal)
                && mode.permitted.is_within(supported))
            {
                return Err(Refusal::UnsupportedMode);
            }
            if !mode.permits(mode.target) {
                return Err(Refusal::ModeNotPermitted);
            }
        }
        self.conflict(index).map_or(Ok(()), Err)
    }

    /// Takes a write while the block runs. Whether an input is linked is for the caller to check.
    pub fn write(&mut self, write: &Write) -> Result<(), Refusal> {
        let parameter = self.block_type().parameter(write.index).ok_or(Refusal::NoSuchParameter)?;
        let target = self.header().mode.target;
        if matches!(parameter.access, Access::ReadOnly | Access::PlantFile) {
            return Err(Refusal::ReadOnly);
        }
        if !parameter.access.allows(target) {
            return Err(Refusal::WrongMode);
        }
        if let Some(refusal) = self.overrides(write) {
            return Err(refusal);
        }
        let undo = self.store(parameter, write)?;
        match self.audit(write.index) {
            // Out of service a choice may be cleared, and a curve changed one array at a time. The block stays there
            // with a configuration error until it is put right.
            Err(Refusal::Uninitialized | Refusal::InvalidCurve) if target == Mode::Oos => {}
            Err(refusal) => {
                self.restore(&undo);
                return Err(refusal);
            }
            Ok(()) => {}
        }
        if let Some(machine) = self.machine_mut() {
            machine.written(write, target);
        }
        let static_mode =
            write.index == MODE_INDEX && (write.sets(ModeBlock::PERMITTED) || write.sets(ModeBlock::NORMAL));
        self.note_write(write.index, parameter.class == Class::Static || static_mode);
        Ok(())
    }

    /// Does all that follows from a new value in the parameter with this relative index.
    pub(crate) fn note_write(&mut self, index: u8, is_setting: bool) {
        let header = self.header_mut();
        if is_setting {
            header.static_revision = header.static_revision.wrapping_add(1);
            header.alarms.setting_written(index, header.static_revision);
        }
        header.alarms.summarize();
        header.watching = true;
        header.noted_modes = header.noted_modes.map(|[_, actual]| [header.mode.target, actual]);
        self.retain_target();
        self.written(index);
        self.header_mut().stir();
    }

    /// Stores the values if each is valid in itself, and returns the write that undoes this.
    fn store(&mut self, parameter: &Parameter, write: &Write) -> Result<Write, Refusal> {
        parameter.check(write)?;
        let mut undo = Write::to(write.index);
        for (member, _) in write.members() {
            undo = undo.with(member, self.get(write.index, member).ok_or(Refusal::NoSuchParameter)?);
        }
        let stored = write.members().all(|(member, value)| self.set(write.index, member, flush_tiny(value)).is_some());
        // Ends that the bus cannot tell apart would be a zero span to any device that is sent them.
        let flat =
            parameter.is_scale() && self.scale_ends(write.index).is_none_or(|(start, end)| start as f32 == end as f32);
        if stored && !flat {
            return Ok(undo);
        }
        self.restore(&undo);
        Err(if stored { Refusal::ZeroSpan } else { Refusal::WrongType })
    }

    fn restore(&mut self, undo: &Write) {
        for (member, value) in undo.members() {
            self.set(undo.index, member, value);
        }
    }

    fn retain_target(&mut self) {
        let mode = &mut self.header_mut().mode;
        mode.set_target(mode.target);
    }
}

fn flush_tiny(value: Value) -> Value {
    match value {
        Value::Number(number) if number.abs() < SMALLEST => Value::Number(0.0),
        other => other,
    }
}

impl Parameter {
    /// Checks what can be checked of a write without the block: that each member can be written, and is in range.
    pub fn check(&self, write: &Write) -> Result<(), Refusal> {
        write.members().try_for_each(|(member, value)| match self.members.get(member) {
            None => Err(Refusal::NoSuchParameter),
            Some(_) if self.access == Access::ReadOnly || !self.can_write(member) => Err(Refusal::ReadOnly),
            Some(_) => self.check_value(member, value),
        })?;
        self.check_acknowledgement(write)
    }

    pub(crate) fn check_value(&self, member: usize, value: Value) -> Result<(), Refusal> {
        match (self.members.get(member).map(|member| member.kind), value) {
            (_, Value::Number(number)) if number.is_finite() && number.abs() > LARGEST => Err(Refusal::OutOfRange),
            // Compared as the bus carries them, so that a bound such as 0.05 can itself be written to a device.
            (_, Value::Number(number)) if (self.range.0 as f32..=self.range.1 as f32).contains(&(number as f32)) => {
                Ok(())
            }
            (_, Value::Number(number)) if number.is_finite() => Err(Refusal::OutOfRange),
            (_, Value::Number(_)) => Err(Refusal::NotFinite),
            (Some(Type::Integer { .. }), Value::Code(code))
                if !(self.range.0..=self.range.1).contains(&code.into()) =>
            {
                Err(Refusal::OutOfRange)
            }
            (Some(Type::Options { names, .. }), Value::Code(bits)) => {
                let known = names.iter().fold(0, |known, named| known | named.code) & self.supported;
                if bits & !u32::from(known) == 0 { Ok(()) } else { Err(Refusal::UnsupportedOption) }
            }
            _ => Ok(()),
        }
    }
}
