//! The named things of a program, their types, and where they lie in its memory.

use super::code::Cell;
use super::standard::Standard;
use super::{Place, Role};
use crate::Text;
use crate::signal::LARGEST;

/// The whole-number types.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Width {
    pub(super) bits: u8,
    pub(super) signed: bool,
}

impl Width {
    /// That of a literal, which goes with any other.
    pub(super) const ANY: Self = Self::signed(53);

    pub(super) const fn signed(bits: u8) -> Self {
        Self { bits, signed: true }
    }

    pub(super) const fn unsigned(bits: u8) -> Self {
        Self { bits, signed: false }
    }
}

/// The type of a single value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Bool,
    Integer(Width),
    Real,
    /// A number from the plant file's tables, which serves as whatever the program takes it for.
    Untyped,
    /// In seconds.
    Time,
    Text,
}

impl Kind {
    /// The lowest and the highest value.
    pub(super) fn range(self) -> (f64, f64) {
        match self {
            Self::Bool => (0.0, 1.0),
            Self::Integer(Width { bits, signed }) => {
                let values = (1u64 << (bits - u8::from(signed))) as f64;
                (if signed { -values } else { 0.0 }, values - 1.0)
            }
            Self::Real | Self::Untyped | Self::Time | Self::Text => (-LARGEST, LARGEST),
        }
    }

    pub(super) fn is_whole(self) -> bool {
        matches!(self, Self::Bool | Self::Integer(_))
    }

    /// Whether a variable of this type can have `value`.
    #[inline]
    pub(super) fn holds(self, value: f64) -> bool {
        let (lowest, highest) = self.range();
        (lowest..=highest).contains(&value) && (!self.is_whole() || (value as i64) as f64 == value)
    }
}

/// A text lies in cells as whole numbers of six octets, so the operations on numbers copy and compare it.
pub(super) const TEXT_CELLS: usize = Text::OCTETS.div_ceil(OCTETS_IN_CELL);
const OCTETS_IN_CELL: usize = 6;

pub(super) fn text_to_cells(text: Text) -> [f64; TEXT_CELLS] {
    let mut chunks = text.as_str().as_bytes().chunks(OCTETS_IN_CELL);
    let number = |chunk: &[u8]| chunk.iter().rev().fold(0, |number, &octet| number << 8 | u64::from(octet));
    std::array::from_fn(|_| chunks.next().map_or(0, number) as f64)
}

pub(super) fn text_from_cells(cells: &[f64]) -> Text {
    let mut octets = [0; TEXT_CELLS * OCTETS_IN_CELL];
    for (chunk, &cell) in octets.chunks_mut(OCTETS_IN_CELL).zip(cells) {
        chunk.copy_from_slice(&(cell as u64).to_le_bytes()[..OCTETS_IN_CELL]);
    }
    octets.split(|&octet| octet == 0).next().and_then(Text::from_octets).unwrap_or_default()
}

/// What a symbol is, or is an array of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Element {
    Value(Kind),
    Instance(Standard),
    Step,
    /// The parameter through which a step's request is answered.
    Reply,
}

impl Element {
    pub(super) fn cells(self) -> usize {
        match self {
            Self::Value(Kind::Text) => TEXT_CELLS,
            Self::Value(_) => 1,
            Self::Instance(standard) => standard.cells(),
            Self::Step => super::machine::step::CELLS,
            Self::Reply => super::call::reply::TEXT + TEXT_CELLS,
        }
    }
}

/// Who can see and change a symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Scope {
    Declared(Role),
    /// The program reads it, and nothing changes it.
    Constant,
    /// It starts afresh at every execution, and only the program sees it.
    Temporary,
    /// The block gives it to the program to read.
    Given,
    /// `PV`, which the program gives to the block.
    ProcessValue,
    /// A parameter that the block keeps for the tools: `ACTIVE_STEP`, `OP_ANSWER` and `CALL_REPLY`.
    Kept,
}

/// All of a symbol that its parameter depends on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    /// As its author spells it.
    pub(super) name: String,
    pub(super) scope: Scope,
    pub(super) element: Element,
    /// The first and last index in each dimension of an array.
    pub(super) bounds: Vec<(i32, i32)>,
}

impl Shape {
    pub(super) fn single(name: &str, scope: Scope, element: Element) -> Self {
        Self { name: name.to_owned(), scope, element, bounds: Vec::new() }
    }

    pub(super) fn elements(&self) -> usize {
        self.bounds.iter().fold(1, |count, &bounds| count.saturating_mul(extent(bounds)))
    }

    /// The indexes of the element at this position, as in `3` or `2x5`.
    pub(super) fn element_name(&self, mut position: usize) -> String {
        let mut indexes = Vec::new();
        for &bounds in self.bounds.iter().rev() {
            indexes.insert(0, (i64::from(bounds.0) + (position % extent(bounds)) as i64).to_string());
            position /= extent(bounds);
        }
        indexes.join("x")
    }

    /// Whether a cell with a status comes before its value.
    pub(super) fn has_status(&self) -> bool {
        let is_number = matches!(self.element, Element::Value(kind) if kind != Kind::Text) && self.bounds.is_empty();
        is_number && matches!(self.scope, Scope::Declared(_) | Scope::ProcessValue)
    }

    pub(super) fn is_input(&self) -> bool {
        matches!(self.scope, Scope::Declared(Role::Input | Role::Feedback))
    }

    /// Whether it is a parameter of the block.
    pub(super) fn is_listed(&self) -> bool {
        matches!(self.scope, Scope::Declared(_) | Scope::Kept)
            && (self.bounds.is_empty() || matches!(self.element, Element::Value(_)))
    }
}

/// How many indexes lie between these bounds.
pub(super) fn extent((first, last): (i32, i32)) -> usize {
    last.abs_diff(first) as usize + 1
}

#[derive(Clone, Debug)]
pub(super) struct Symbol {
    pub(super) shape: Shape,
    /// The first of its cells.
    pub(super) cell: Cell,
    pub(super) place: Place,
}

impl Symbol {
    /// The first cell of its value.
    pub(super) fn value(&self) -> Cell {
        self.cell.plus(self.shape.has_status().into())
    }
}

/// What two spellings of one name have in common.
pub(super) fn normal_form(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
