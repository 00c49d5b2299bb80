//! Where one member lies in a block's [snapshot](crate::snapshot), so that it can be read without the rest.

use std::ops::Range;

use crate::snapshot::{Part, Section, packed_octets};
use crate::{Block, Type};

/// The place of a number or a code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Slot {
    /// The part that it is in.
    pub part: Part,
    /// Its first octet in that part.
    start: usize,
    /// How many octets a code has; `None` for a word that is an `f64`.
    octets: Option<usize>,
}

impl Slot {
    /// The one or two words of its part that it is in.
    pub fn words(self) -> Range<usize> {
        self.start / 8..(self.start + self.octets.unwrap_or(8)).div_ceil(8)
    }

    /// Its number or code, from words that start with [those](Slot::words).
    pub fn read(self, words: &[u64]) -> Option<f64> {
        let words = words.get(..self.words().len())?;
        let Some(count) = self.octets else { return words.first().copied().map(f64::from_bits) };
        let octets = words.iter().flat_map(|word| word.to_le_bytes()).skip(self.start % 8).take(count);
        Some(octets.zip(0..).map(|(octet, place)| u32::from(octet) << (8 * place)).sum::<u32>().into())
    }
}

impl Block {
    /// The place of a member of the parameter with this relative index, unless it is a text.
    pub fn locate(&self, index: u8, member: usize) -> Option<Slot> {
        let (declared, parameter) = (self.block_type().declared(), self.block_type().parameter(index)?);
        let kind =
            parameter.members.get(member).map(|it| it.kind).filter(|it| !matches!(it, Type::Text | Type::Unit))?;
        if parameter.is_of_program() {
            let word = Part::Dynamic.words(declared) + self.machine()?.cell_of(index, member)?;
            return Some(Slot { part: Part::Dynamic, start: 8 * word, octets: None });
        }
        let section = Section::of(parameter);
        let siblings = declared.parameters.iter().filter(|it| Section::of(it) == section);
        let members =
            siblings.flat_map(|it| it.members.iter().enumerate().map(|(at, member)| ((it.index, at), member.kind)));
        let earlier = members.take_while(|(place, _)| *place != (index, member)).map(|(_, kind)| kind);
        let within = if kind.is_real() {
            8 * earlier.filter(|kind| kind.is_real()).count()
        } else {
            8 * section.size(declared).0 + earlier.map(packed_octets).sum::<usize>()
        };
        let (part, first_word) = match section {
            Section::Values => (Part::Dynamic, 0),
            Section::Alerts => (Part::Dynamic, Section::Values.words(declared)),
            Section::Settings => (Part::Static, 0),
        };
        Some(Slot { part, start: 8 * first_word + within, octets: kind.code_octets() })
    }
}
