//! The elements that parameters are made of.

use serde::{Deserialize, Serialize};

/// A code and its name: one value of an enumeration, or one bit of an option word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Named {
    /// The value or mask.
    pub code: u16,
    /// Its name in plant files and tools.
    pub name: &'static str,
}

/// The type of one member of a parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Type {
    /// A real number.
    Number,
    /// A time stamp, in seconds since the controller started.
    Time,
    /// An unsigned integer.
    Integer {
        /// Its size on the bus.
        octets: usize,
    },
    /// A [`Status`](crate::Status).
    Status,
    /// Any [`Mode`](crate::Mode).
    Mode,
    /// A mode that can be a target.
    TargetMode,
    /// One of several named codes.
    Choice(&'static [Named]),
    /// Any of several named bits.
    Options {
        /// The bits.
        names: &'static [Named],
        /// Its size on the bus.
        octets: usize,
    },
    /// An engineering unit.
    Unit,
    /// A short text.
    Text,
}

impl Type {
    /// Whether its values are real numbers.
    pub(crate) const fn is_real(self) -> bool {
        matches!(self, Self::Number | Self::Time)
    }

    /// Whether a member of this type can hold `code`, which fits its octets.
    pub(crate) fn has_code(self, code: u32) -> bool {
        let is_in = |names: &[Named]| names.iter().any(|named| u32::from(named.code) == code);
        match self {
            Self::Mode | Self::TargetMode => is_in(&crate::Mode::NAMES),
            Self::Choice(names) => is_in(names),
            _ => true,
        }
    }

    /// How many octets hold a code of this type, or `None` if its values are not codes.
    pub(crate) const fn code_octets(self) -> Option<usize> {
        match self {
            Self::Number | Self::Time | Self::Unit | Self::Text => None,
            Self::Status | Self::Mode | Self::TargetMode | Self::Choice(_) => Some(1),
            Self::Integer { octets } | Self::Options { octets, .. } => Some(octets),
        }
    }
}

/// One element of a parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// Its name, in upper case; empty for the only member of a simple parameter.
    pub name: &'static str,
    /// Its type.
    pub kind: Type,
    pub(crate) writable: bool,
    pub(crate) primary: bool,
}

impl Member {
    pub(crate) const fn new(name: &'static str, kind: Type) -> Self {
        Self { name, kind, writable: true, primary: false }
    }

    pub(crate) const fn primary(self) -> Self {
        Self { primary: true, ..self }
    }

    pub(crate) const fn read_only(self) -> Self {
        Self { writable: false, ..self }
    }
}

/// The value of one member. Its [`Type`] says what a code means.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    /// A real number.
    Number(f64),
    /// An integer, status, mode, choice or option word.
    Code(u32),
    /// A text or a unit.
    Text(Text),
}

impl Value {
    /// The value as a number, unless it is a text.
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Code(code) => Some(code.into()),
            Self::Text(_) => None,
        }
    }
}

/// Up to 32 octets of UTF-8 without control characters, held inline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Text([u8; Self::OCTETS]);

impl Text {
    /// The size of a text, padded with spaces as on the bus.
    pub(crate) const OCTETS: usize = 32;

    /// `None` if the text is too long or has a control character.
    pub fn new(text: &str) -> Option<Self> {
        let mut padded = Self::default();
        padded.0.get_mut(..text.len())?.copy_from_slice(text.as_bytes());
        (!text.contains(char::is_control)).then_some(padded)
    }

    pub(crate) fn from_octets(octets: &[u8]) -> Option<Self> {
        Self::new(str::from_utf8(octets).ok()?)
    }

    pub(crate) fn octets(&self) -> &[u8; Self::OCTETS] {
        &self.0
    }

    /// The text without its padding.
    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches(' ')
    }
}

impl Default for Text {
    fn default() -> Self {
        Self([b' '; Self::OCTETS])
    }
}
