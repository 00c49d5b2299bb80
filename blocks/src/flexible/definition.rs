//! A program as its author gives it, and what the compiler has to say about it.

use serde::{Deserialize, Serialize};

use crate::text::Problem;

/// The language of a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Language {
    /// Hybrid Steps, all of which are evaluated at every execution.
    Execution,
    /// Hybrid Steps that hand control to one another.
    Sequential,
    /// IEC 61131-3 Structured Text.
    StructuredText,
}

impl Language {
    /// Each with its name in plant files.
    pub const NAMED: [(&'static str, Self); 3] =
        [("st", Self::StructuredText), ("sequential", Self::Sequential), ("execution", Self::Execution)];
}

/// What a declared name is to its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Role {
    /// A link can end here.
    Input,
    /// An input that closes a circle of links, and so has the value of the cycle before.
    Feedback,
    /// A link can start here.
    Output,
    /// The program and the operator can write it.
    Variable,
}

/// The first value of a declared name, which also gives its type.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Literal {
    /// None: a link supplies the value.
    Linked,
    /// On or off.
    Flag(bool),
    /// A number.
    Number(f64),
    /// A time, in seconds.
    Time(f64),
    /// A text.
    Text(String),
    /// An array that counts from 1.
    List(Vec<f64>),
}

/// One entry of the tables `inputs`, `outputs` and `variables`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Declaration {
    /// The name.
    pub(super) name: String,
    /// The table.
    pub(super) role: Role,
    /// The first value.
    pub initial: Literal,
}

impl Declaration {
    /// An entry with this name, in the table for `role`.
    pub fn new(name: &str, role: Role, initial: Literal) -> Self {
        Self { name: name.to_owned(), role, initial }
    }
}

/// All that it takes to compile a program.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Definition {
    /// Its language.
    pub language: Language,
    /// Its text, with `\n` for every line end.
    pub source: String,
    /// The names that the plant file declares for it.
    pub(super) declarations: Vec<Declaration>,
}

impl Definition {
    /// A program of this text.
    pub fn new(language: Language, source: &str, declarations: Vec<Declaration>) -> Self {
        Self { language, source: source.to_owned(), declarations }
    }

    /// As it is downloaded to a device.
    pub(crate) fn encode(&self) -> Vec<u8> {
        postcard::to_allocvec(self).unwrap_or_default()
    }

    pub(crate) fn decode(octets: &[u8]) -> Option<Self> {
        postcard::from_bytes(octets).ok()
    }
}

/// Where in a [`Definition`] something is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// The declaration at this position.
    Declaration(usize),
    /// This byte offset of the source.
    Source(usize),
}

/// An error or a warning about a program.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// Where it is.
    pub place: Place,
    /// Cause and remedy.
    pub problem: Problem,
    /// Whether the program can run all the same.
    pub is_warning: bool,
}

impl Finding {
    pub(super) fn error(place: Place, problem: Problem) -> Self {
        Self { place, problem, is_warning: false }
    }

    /// An error at this byte offset of the source.
    pub(super) fn at(offset: usize, cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::error(Place::Source(offset), Problem::new(cause, remedy))
    }
}
