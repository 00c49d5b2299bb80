//! A block's parameters packed into 64-bit words, for other threads and processes to read.
//!
//! A part is one or two sections. A section is its numbers, one word each in declaration order, then all its other
//! members as consecutive little-endian octets. The named cells of a program follow the dynamic part as they are.
//! Words are stored relaxed: whoever owns them orders the accesses.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::block::{Algorithm, Declared};
use crate::{Block, BlockType, Class, Digest, Parameter, Text, Type, Value};

/// One of the two halves of a block's parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// What can change at every execution.
    Dynamic,
    /// What only a write changes.
    Static,
}

impl Part {
    const fn sections(self) -> &'static [Section] {
        match self {
            Self::Dynamic => &[Section::Values, Section::Alerts],
            Self::Static => &[Section::Settings],
        }
    }

    /// How many words this part takes in a block of the given type.
    pub const fn words(self, block_type: &BlockType) -> usize {
        match self {
            Self::Dynamic => {
                Section::Values.words(block_type) + Section::Alerts.words(block_type) + block_type.program_words()
            }
            Self::Static => Section::Settings.words(block_type),
        }
    }
}

/// Parameters that are packed together, because they change together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Section {
    Values,
    /// With them, the [occasional](Parameter::occasional) parameters.
    Alerts,
    Settings,
}

impl Section {
    pub(crate) const fn of(parameter: &Parameter) -> Self {
        match parameter.class {
            Class::Static => Self::Settings,
            _ if parameter.occasional => Self::Alerts,
            Class::Alert => Self::Alerts,
            Class::Input | Class::BackInput | Class::Output | Class::Dynamic => Self::Values,
        }
    }

    pub(crate) const fn words(self, block_type: &BlockType) -> usize {
        let (numbers, octets) = self.size(block_type);
        numbers + octets.div_ceil(8)
    }

    pub(crate) const fn size(self, block_type: &BlockType) -> (usize, usize) {
        let (mut numbers, mut octets) = (0, 0);
        let mut parameters = block_type.declared().parameters;
        while let [parameter, later @ ..] = parameters {
            let mut members = if Self::of(parameter) as u8 == self as u8 { parameter.members } else { &[] };
            while let [member, later @ ..] = members {
                numbers += member.kind.is_real() as usize;
                octets += packed_octets(member.kind);
                members = later;
            }
            parameters = later;
        }
        (numbers, octets)
    }
}

pub(crate) const fn packed_octets(kind: Type) -> usize {
    match (kind, kind.code_octets()) {
        (_, Some(octets)) => octets,
        (Type::Number | Type::Time, None) => 0,
        (_, None) => Text::OCTETS,
    }
}

/// Is shown the members of a block one by one.
pub(crate) trait Visitor {
    fn member(&mut self, kind: Type, value: Value);
}

/// Its counters are constants at every step once a block's `visit` is inlined, which leaves only loads and stores.
struct Packer<'a> {
    words: &'a [AtomicU64],
    next_number: usize,
    next_octet: usize,
    pending: u64,
}

impl Packer<'_> {
    #[inline(always)]
    fn store(&self, position: usize, word: u64) {
        if let Some(slot) = self.words.get(position) {
            slot.store(word, Ordering::Relaxed);
        }
    }

    #[inline(always)]
    fn octet(&mut self, octet: u8) {
        self.pending |= u64::from(octet) << (8 * (self.next_octet % 8));
        self.next_octet += 1;
        if self.next_octet.is_multiple_of(8) {
            self.store(self.next_octet / 8 - 1, self.pending);
            self.pending = 0;
        }
    }
}

impl Visitor for Packer<'_> {
    #[inline(always)]
    fn member(&mut self, kind: Type, value: Value) {
        match value {
            Value::Number(number) => {
                self.store(self.next_number, number.to_bits());
                self.next_number += 1;
            }
            Value::Code(code) => {
                for position in 0..packed_octets(kind) {
                    self.octet((code >> (8 * position)) as u8);
                }
            }
            Value::Text(text) => text.octets().iter().for_each(|&octet| self.octet(octet)),
        }
    }
}

/// Packs the numbers and nothing else.
struct NumberPacker<'a>(std::slice::Iter<'a, AtomicU64>);

impl Visitor for NumberPacker<'_> {
    #[inline(always)]
    fn member(&mut self, _kind: Type, value: Value) {
        if let Value::Number(number) = value
            && let Some(word) = self.0.next()
        {
            word.store(number.to_bits(), Ordering::Relaxed);
        }
    }
}

/// How much of a dynamic part a step has packed, beside its numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Repacked {
    Nothing,
    Values,
    #[default]
    All,
}

/// Brings the dynamic part in one of two alternating buffers up to date.
#[inline(always)]
pub(crate) fn refresh<B: Declared + Algorithm>(block: &mut B, words: &[AtomicU64]) {
    pack_program(block, words);
    let Some(words) = words.get(..const { Part::Dynamic.words(B::TYPE) }) else { return };
    if block.header().stale_buffers == 0 {
        block.visit(Section::Values, &mut NumberPacker(words.iter()));
    } else {
        refresh_codes(block, words);
    }
}

#[inline(always)]
fn pack_program<B: Declared + Algorithm>(block: &B, words: &[AtomicU64]) {
    if let Some(machine) = block.machine() {
        machine.pack(words.get(const { Part::Dynamic.words(B::TYPE) }..).unwrap_or_default());
    }
}

#[inline(never)]
fn refresh_codes<B: Declared + Algorithm>(block: &mut B, words: &[AtomicU64]) {
    let header = block.header_mut();
    header.stale_buffers -= 1;
    if header.alarms.fresh_buffers < 2 {
        (header.alarms.fresh_buffers, header.repacked) = (header.alarms.fresh_buffers + 1, Repacked::All);
        pack(block, Part::Dynamic, words);
    } else {
        header.repacked = header.repacked.max(Repacked::Values);
        pack_section(block, Section::Values, const { Section::Values.size(B::TYPE) }, words);
    }
}

#[inline(never)]
pub(crate) fn pack<B: Declared + Algorithm>(block: &B, part: Part, words: &[AtomicU64]) {
    if part == Part::Static {
        pack_section(block, Section::Settings, const { Section::Settings.size(B::TYPE) }, words);
    } else if let Some(declared) = words.get(..const { Part::Dynamic.words(B::TYPE) }) {
        pack_program(block, words);
        let (values, alerts) = declared.split_at(const { Section::Values.words(B::TYPE) });
        pack_section(block, Section::Values, const { Section::Values.size(B::TYPE) }, values);
        pack_section(block, Section::Alerts, const { Section::Alerts.size(B::TYPE) }, alerts);
    }
}

#[inline(always)]
fn pack_section<B: Declared>(block: &B, section: Section, (numbers, octets): (usize, usize), words: &[AtomicU64]) {
    let Some(words) = words.get(..numbers + octets.div_ceil(8)) else { return };
    let mut packer = Packer { words, next_number: 0, next_octet: 8 * numbers, pending: 0 };
    block.visit(section, &mut packer);
    packer.store(packer.next_octet / 8, packer.pending);
}

impl Block {
    /// Makes its next execution a full one, and its next two steps pack all of its dynamic part, for snapshot buffers
    /// that are new to it.
    pub fn republish(&mut self) {
        let header = self.header_mut();
        header.stir();
        header.alarms.fresh_buffers = 0;
    }

    /// Notes that another thread is about to copy its dynamic part into new buffers, while it goes on stepping.
    pub fn note_buffers_copied(&mut self) {
        self.header_mut().repacked = Repacked::Nothing;
    }

    /// Makes its next two steps pack whatever those copies may lack, which for a settled block is only its numbers.
    pub fn turn_to_copied_buffers(&mut self) {
        let header = self.header_mut();
        if header.repacked == Repacked::All || header.alarms.fresh_buffers < 2 {
            (header.stale_buffers, header.alarms.fresh_buffers) = (2, 0);
        } else if header.repacked == Repacked::Values || header.stale_buffers != 0 {
            header.stale_buffers = 2;
        }
    }

    /// Loads one part from words that [`Block::pack`] filled. `None` if they are not such words.
    pub fn unpack(&mut self, part: Part, mut words: &[u64]) -> Option<()> {
        for &section in part.sections() {
            self.unpack_section(section, words.split_off(..section.words(self.block_type()))?)?;
        }
        self.machine_mut().filter(|_| part == Part::Dynamic).map_or(Some(()), |machine| machine.unpack(words))
    }

    fn unpack_section(&mut self, section: Section, words: &[u64]) -> Option<()> {
        let block_type = self.block_type().declared();
        let (numbers, rest) = words.split_at_checked(section.size(block_type).0)?;
        let mut numbers = numbers.iter().copied().map(f64::from_bits);
        let mut octets = rest.iter().flat_map(|word| word.to_le_bytes());
        for parameter in block_type.parameters.iter().filter(|parameter| Section::of(parameter) == section) {
            for (position, member) in parameter.members.iter().enumerate() {
                let mut packed = [0; Text::OCTETS];
                for octet in &mut packed[..packed_octets(member.kind)] {
                    *octet = octets.next()?;
                }
                let value = match member.kind {
                    Type::Number | Type::Time => Value::Number(numbers.next()?),
                    Type::Unit | Type::Text => Value::Text(Text::from_octets(&packed)?),
                    _ => Value::Code(u32::from_le_bytes(*packed.first_chunk()?)),
                };
                self.set(parameter.index, position, value)?;
            }
        }
        Some(())
    }
}

/// A hash of everything that the packing depends on. Two programs with the same hash can share snapshots.
pub fn layout_hash() -> u64 {
    let mut digest = Digest::default();
    for block_type in BlockType::every() {
        digest.mix(block_type.name.as_bytes());
        for parameter in block_type.parameters {
            digest.mix(parameter.name.as_bytes());
            for member in parameter.members {
                digest.mix(&[Section::of(parameter) as u8, packed_octets(member.kind) as u8]);
            }
        }
    }
    digest.0
}
