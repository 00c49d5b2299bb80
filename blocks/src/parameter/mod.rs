//! The declaration of a parameter, from which everything else about it derives.

mod field;
mod value;

pub(crate) use field::{Field, SIGNAL_STATUS, SIGNAL_VALUE, Scalar, choice, elements, members_of, record};
pub use value::{Member, Named, Text, Type, Value};

use crate::Mode;
use crate::signal::LARGEST;

/// The most members that a parameter has.
pub(crate) const MAX_MEMBERS: usize = 21;

/// A parameter's part in its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Can be linked from another block's output.
    Input,
    /// An input that carries a back-calculation value, against the flow of control.
    BackInput,
    /// Can be linked to other blocks' inputs.
    Output,
    /// Changes as the block runs, and cannot be linked.
    Dynamic,
    /// The record of an alarm or an event. It changes seldom, and a write acknowledges it.
    Alert,
    /// A setting. Each write advances `ST_REV`.
    Static,
}

impl Class {
    /// Whether a link can end here.
    pub const fn is_input(self) -> bool {
        matches!(self, Self::Input | Self::BackInput)
    }
}

/// When a running block takes a write. The target mode decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Never: the block computes it.
    ReadOnly,
    /// Never, but the plant file sets it.
    PlantFile,
    /// In OOS.
    OutOfService,
    /// In Man or OOS.
    Manual,
    /// In any mode but Cas and RCas.
    Local,
    /// In any mode.
    Always,
}

impl Access {
    pub(crate) fn allows(self, target: Mode) -> bool {
        match self {
            Self::ReadOnly | Self::PlantFile => false,
            Self::OutOfService => target == Mode::Oos,
            Self::Manual => matches!(target, Mode::Oos | Mode::Man),
            Self::Local => !matches!(target, Mode::Cas | Mode::RCas),
            Self::Always => true,
        }
    }
}

/// What a parameter's numbers measure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dimension {
    /// Nothing in particular.
    None,
    /// Time.
    Seconds,
    /// Percent of a span.
    Percent,
    /// The unit of the named scale parameter.
    Of(&'static str),
    /// The unit of the named scale parameter, per second.
    RateOf(&'static str),
}

/// Where a parameter's first value comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Initial {
    /// Its field's `Default`.
    Field,
    Number(f64),
    /// The first elements of an array.
    List(&'static [f64]),
    /// The lower end of the scale in its dimension.
    ScaleBottom,
    /// The upper end of the scale in its dimension.
    ScaleTop,
}

/// Another way to give a number, which is inversely proportional to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reciprocal {
    /// The spellings of its unit, without spaces. The first is the usual one.
    pub(crate) units: &'static [&'static str],
    /// The product of the two numbers.
    pub(crate) product: f64,
}

/// One parameter of a block type.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// The standard's name, in upper case, or a program's own.
    pub name: &'static str,
    /// The index relative to the block.
    pub index: u8,
    /// Its elements in bus order. A simple parameter has one, with no name.
    pub members: &'static [Member],
    /// Its part in the block.
    pub class: Class,
    /// When it can be written.
    pub access: Access,
    /// What it measures.
    pub dimension: Dimension,
    /// One line for the manual.
    pub help: &'static str,
    /// Bounds on its numbers. Infinity is accepted only where a bound is infinite.
    pub(crate) range: (f64, f64),
    /// The bits of an option word that this block acts on.
    pub(crate) supported: u16,
    pub(crate) initial: Initial,
    /// Whether a value that is not static survives a power cycle.
    pub(crate) non_volatile: bool,
    /// What stands in the unused elements of an array. Without it, every element must be given.
    pub(crate) filler: Option<f64>,
    pub(crate) reciprocal: Option<&'static Reciprocal>,
    /// Whether it is the same in every block type that has it, as the alarm parameters are.
    pub shared: bool,
    pub(crate) of_program: bool,
    /// Whether it belongs to a feature that most blocks never use. It then costs a block that cruises nothing: the
    /// block has it packed when it changes, and on the bus it is read with the settings.
    pub occasional: bool,
}

impl Parameter {
    const fn new(class: Class, access: Access, help: &'static str) -> Self {
        Self {
            name: "",
            index: 0,
            members: &[],
            class,
            access,
            dimension: Dimension::None,
            help,
            range: (-LARGEST, LARGEST),
            supported: u16::MAX,
            initial: Initial::Field,
            non_volatile: false,
            filler: None,
            reciprocal: None,
            shared: false,
            of_program: false,
            occasional: false,
        }
    }

    pub(crate) const fn input(help: &'static str) -> Self {
        Self::new(Class::Input, Access::Always, help).non_volatile()
    }

    pub(crate) const fn back_input(help: &'static str) -> Self {
        Self { class: Class::BackInput, ..Self::input(help) }
    }

    pub(crate) const fn output(help: &'static str) -> Self {
        Self::new(Class::Output, Access::ReadOnly, help)
    }

    /// The output that the operator sets in Man.
    pub(crate) const fn main_output(help: &'static str) -> Self {
        Self::output(help).writable(Access::Manual).non_volatile()
    }

    pub(crate) const fn dynamic(help: &'static str) -> Self {
        Self::new(Class::Dynamic, Access::ReadOnly, help)
    }

    pub(crate) const fn setting(help: &'static str) -> Self {
        Self::new(Class::Static, Access::Always, help)
    }

    /// A setting in seconds.
    pub(crate) const fn time(help: &'static str) -> Self {
        Self::setting(help).measured_in(Dimension::Seconds).within(0.0, LARGEST)
    }

    /// An option word, of which the block acts on the bits in `supported`.
    pub(crate) const fn options(help: &'static str, supported: u16) -> Self {
        Self { supported, ..Self::setting(help).writable(Access::OutOfService) }
    }

    /// A limit that can be infinite.
    pub(crate) const fn limit(help: &'static str, initially: f64) -> Self {
        Self::setting(help).within(f64::NEG_INFINITY, f64::INFINITY).initially(initially)
    }

    /// One coordinate of a curve's points. Infinity stands in the elements that are not used.
    pub(crate) const fn points(help: &'static str) -> Self {
        Self::scale(help).within(-LARGEST, f64::INFINITY).filled_with(f64::INFINITY)
    }

    /// The used elements of such an array, unless it has a gap.
    pub(crate) fn used_points(array: &[f64]) -> Option<&[f64]> {
        let (used, rest) = array.split_at(array.iter().take_while(|point| point.is_finite()).count());
        rest.iter().all(|point| point.is_infinite()).then_some(used)
    }

    /// A scale, or another setting that can be written only in OOS.
    pub(crate) const fn scale(help: &'static str) -> Self {
        Self::setting(help).writable(Access::OutOfService)
    }

    pub(crate) const fn writable(self, access: Access) -> Self {
        Self { access, ..self }
    }

    pub(crate) const fn measured_in(self, dimension: Dimension) -> Self {
        Self { dimension, ..self }
    }

    pub(crate) const fn on(self, scale: &'static str) -> Self {
        self.measured_in(Dimension::Of(scale))
    }

    /// The discrete twin of an analog parameter.
    pub(crate) const fn discrete(self) -> Self {
        self.measured_in(Dimension::None)
    }

    pub(crate) const fn within(self, lowest: f64, highest: f64) -> Self {
        Self { range: (lowest, highest), ..self }
    }

    pub(crate) const fn initially(self, number: f64) -> Self {
        self.initially_at(Initial::Number(number))
    }

    pub(crate) const fn initially_at(self, initial: Initial) -> Self {
        Self { initial, ..self }
    }

    pub(crate) const fn non_volatile(self) -> Self {
        Self { non_volatile: true, ..self }
    }

    pub(crate) const fn filled_with(self, filler: f64) -> Self {
        Self { filler: Some(filler), ..self }
    }

    pub(crate) const fn or_as(self, reciprocal: &'static Reciprocal) -> Self {
        Self { reciprocal: Some(reciprocal), ..self }
    }

    pub(crate) const fn shared(self) -> Self {
        Self { shared: true, ..self }
    }

    pub(crate) const fn occasional(self) -> Self {
        Self { occasional: true, ..self }
    }

    pub(crate) const fn placed(self, name: &'static str, index: u8, members: &'static [Member]) -> Self {
        Self { name, index, members, ..self }
    }

    /// The position of the member that stands for the whole: a signal's value, the target of `MODE_BLK`.
    pub fn primary(&self) -> Option<usize> {
        self.members.iter().position(|member| member.primary)
    }

    /// The unit in which its reciprocal can be given, as a gain's can in `%PB`.
    pub fn reciprocal_unit(&self) -> Option<&'static str> {
        self.reciprocal?.units.first().copied()
    }

    /// Whether it is a value with a status.
    pub fn is_signal(&self) -> bool {
        matches!(self.members, [Member { kind: Type::Status, .. }, _])
    }

    /// Whether it is a signal that holds a state and not a number.
    pub fn is_discrete(&self) -> bool {
        self.is_signal() && self.members[SIGNAL_VALUE].kind != Type::Number
    }

    /// Whether a block has it from its program.
    pub const fn is_of_program(&self) -> bool {
        self.of_program
    }

    /// Whether it is an engineering range.
    pub fn is_scale(&self) -> bool {
        self.members == <crate::scale::Scale as Field>::MEMBERS
    }

    /// Whether it is a list of numbers.
    pub fn is_array(&self) -> bool {
        self.members
            .first()
            .is_some_and(|member| member.name.starts_with(|first: char| first == '-' || first.is_ascii_digit()))
    }

    /// Whether a plant file can give it a value.
    pub fn is_configurable(&self) -> bool {
        self.access != Access::ReadOnly && self.class != Class::Alert
    }

    /// Whether it is a value such as a setpoint or an output, which follows from the settings unless it is given.
    pub(crate) fn follows_settings(&self) -> bool {
        matches!(self.class, Class::Dynamic | Class::Output) && !self.shared
    }

    /// Whether its value outlasts a power cycle.
    pub fn is_kept(&self) -> bool {
        self.class == Class::Static || self.non_volatile
    }

    /// Whether a write can carry a status: the block receives this signal and does not compute it.
    pub fn takes_status(&self) -> bool {
        self.is_signal() && self.access == Access::Always && self.members[SIGNAL_STATUS].writable
    }

    /// Whether a write can set the member at this position.
    pub fn can_write(&self, member: usize) -> bool {
        let computed_status = self.is_signal() && member == SIGNAL_STATUS && !self.takes_status();
        self.members.get(member).is_some_and(|member| member.writable) && !computed_status
    }
}
