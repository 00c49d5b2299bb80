//! A block's words at rest: packed small, and with the names that let another version of the block read them.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Extent, Walker};
use crate::Block;

/// What the words of some kind of block mean.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    block_type: String,
    contents: u64,
    /// Each name, with how many words in a row have it.
    fields: Vec<(String, u32)>,
    /// The words of a new block. A saved one holds only its departures from these.
    blank: Vec<u64>,
}

#[derive(Default)]
struct Namer {
    path: String,
    /// The length of the path before each name that is on it.
    lengths: Vec<usize>,
    fields: Vec<(String, u32)>,
}

impl Walker for Namer {
    fn word(&mut self, _word: &mut u64) {
        match self.fields.last_mut() {
            Some((name, words)) if *name == self.path => *words += 1,
            _ => self.fields.push((self.path.clone(), 1)),
        }
    }

    fn enter(&mut self, name: &str) {
        self.lengths.push(self.path.len());
        self.path += if self.path.is_empty() || name.is_empty() { "" } else { "." };
        self.path += name;
    }

    fn leave(&mut self) {
        self.path.truncate(self.lengths.pop().unwrap_or(0));
    }
}

impl Layout {
    fn of(block: &Block) -> Self {
        let (mut namer, mut blank) = (Namer::default(), Vec::new());
        block.clone().walk(Extent::Whole, &mut namer);
        block.block_type().instantiate().save(Extent::Whole, |word| blank.push(word));
        blank.resize(namer.fields.iter().map(|&(_, words)| words as usize).sum(), 0);
        let block_type = block.block_type().name.to_owned();
        Self { block_type, contents: block.contents(), fields: namer.fields, blank }
    }

    /// The name of the blocks' type.
    pub fn block_type(&self) -> &str {
        &self.block_type
    }

    /// Whether a block of the one can stand in for a block of the other.
    pub fn is_interchangeable_with(&self, other: &Self) -> bool {
        self.is_of_kind(other) && self.blank.len() == other.blank.len()
    }

    /// Whether both are for the same type with the same program or model, in whichever version.
    pub fn is_of_kind(&self, other: &Self) -> bool {
        (&self.block_type, self.contents) == (&other.block_type, other.contents)
    }

    /// Whether such a block has the parameter with this name.
    pub fn has_parameter(&self, name: &str) -> bool {
        self.fields.iter().any(|(field, _)| field.split('.').next() == Some(name))
    }

    /// How many words such a block has.
    pub fn words(&self) -> usize {
        self.blank.len()
    }

    /// The name of each word.
    fn names(&self) -> impl Iterator<Item = &str> {
        let names = self.fields.iter().flat_map(|(name, words)| std::iter::repeat_n(name.as_str(), *words as usize));
        names.take(self.blank.len())
    }
}

/// The layouts that have been met, so that blocks of a kind share one.
#[derive(Clone, Debug, Default)]
pub struct Layouts(HashMap<(&'static str, u64), Arc<Layout>>);

impl Layouts {
    /// The layout of this block.
    pub fn of(&mut self, block: &Block) -> Arc<Layout> {
        let kind = (block.block_type().name, block.contents());
        Arc::clone(self.0.entry(kind).or_insert_with(|| Arc::new(Layout::of(block))))
    }

    /// Each of them.
    pub fn all(&self) -> impl Iterator<Item = Arc<Layout>> {
        self.0.values().cloned()
    }

    /// The whole of a block as it stands.
    pub fn save(&mut self, block: &Block) -> Saved {
        let layout = self.of(block);
        let mut words = Vec::with_capacity(layout.words());
        block.clone().save(Extent::Whole, |word| words.push(word));
        Saved::new(layout, &words)
    }
}

/// For each word of one layout, where the word of the same name is in another.
#[derive(Clone, Debug)]
pub struct Translation(Box<[Option<u32>]>);

impl Translation {
    /// Words that share a name, as the elements of an array do, are paired in order.
    pub fn between(from: &Layout, to: &Layout) -> Self {
        let mut positions = HashMap::<&str, Vec<u32>>::new();
        from.names().zip(0..).for_each(|(name, position)| positions.entry(name).or_default().push(position));
        positions.values_mut().for_each(|positions| positions.reverse());
        Self(to.names().map(|name| positions.get_mut(name)?.pop()).collect())
    }

    /// Loads `block` from the words of the other layout. This does not allocate.
    pub fn load(&self, words: &[u64], block: &mut Block) {
        let mut sources = self.0.iter();
        block.load_words(|| words.get((*sources.next()?)? as usize).copied());
    }
}

/// Words, packed. A zero takes next to no room, and nor do the zero octets at either end of a word.
///
/// An octet below 128 stands for one more than that many zeros. Any other is `0b1_0LLL_NNN`: a word with `LLL` zero
/// octets at its low end, and then `NNN + 1` octets, which follow.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Words(Box<[u8]>);

impl Words {
    const LONGEST_RUN: u8 = 0x7F;

    /// Packs words.
    pub fn pack(words: impl IntoIterator<Item = u64>) -> Self {
        let (mut octets, mut after_zero) = (Vec::with_capacity(256), false);
        for word in words {
            match octets.last_mut() {
                Some(run) if word == 0 && after_zero && *run < Self::LONGEST_RUN => *run += 1,
                _ if word == 0 => octets.push(0),
                _ => {
                    let (low, high) = (word.trailing_zeros() as usize / 8, 8 - word.leading_zeros() as usize / 8);
                    octets.push(0x80 | (low << 3 | (high - low - 1)) as u8);
                    octets.extend(&word.to_le_bytes()[low..high]);
                }
            }
            after_zero = word == 0;
        }
        Self(octets.as_slice().into())
    }

    /// The words. They end early where the octets make no sense.
    pub fn unpack(&self) -> impl Iterator<Item = u64> {
        let mut rest = &*self.0;
        let runs = std::iter::from_fn(move || {
            let head = usize::from(*rest.split_off_first()?);
            if head <= Self::LONGEST_RUN.into() {
                return Some(std::iter::repeat_n(0, head + 1));
            }
            let (low, length, mut word) = (head >> 3 & 7, (head & 7) + 1, [0; 8]);
            word.get_mut(low..low + length)?.copy_from_slice(rest.split_off(..length)?);
            Some(std::iter::repeat_n(u64::from_le_bytes(word), 1))
        });
        runs.flatten()
    }

    /// The room that they take.
    pub fn octets(&self) -> usize {
        self.0.len()
    }
}

/// A block as it was at one instant, or the first part of its words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Saved {
    /// What its words mean.
    pub layout: Arc<Layout>,
    /// Where they differ from a new block's.
    pub departures: Words,
}

impl Saved {
    /// The words that [`Block::save`] gave for a block of this layout.
    pub fn new(layout: Arc<Layout>, words: &[u64]) -> Self {
        Self { departures: Words::pack(words.iter().zip(&layout.blank).map(|(word, blank)| word ^ blank)), layout }
    }

    /// The words again.
    pub(crate) fn words(&self) -> impl Iterator<Item = u64> {
        self.departures.unpack().zip(&self.layout.blank).map(|(departure, blank)| departure ^ blank)
    }

    /// The name of the first word that both have, and in which they differ.
    pub fn first_difference<'a>(&self, other: &'a Self) -> Option<&'a str> {
        let (own, theirs) = (self.words().collect::<Vec<_>>(), other.words().zip(other.layout.names()));
        if self.layout.fields == other.layout.fields {
            return theirs.zip(own).find_map(|((word, name), own)| (word != own).then_some(name));
        }
        let mut pairs = theirs.zip(Translation::between(&self.layout, &other.layout).0);
        pairs.find_map(|((word, name), source)| (*own.get(source? as usize)? != word).then_some(name))
    }

    /// Gives `block` every word that it has by the same name.
    pub fn load_into(&self, block: &mut Block, layouts: &mut Layouts) {
        let layout = layouts.of(block);
        if Arc::ptr_eq(&layout, &self.layout) || layout.fields == self.layout.fields {
            let mut words = self.words();
            block.load_words(|| words.next());
        } else {
            Translation::between(&self.layout, &layout).load(&self.words().collect::<Vec<_>>(), block);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_pack_as_the_format_says_and_come_back() {
        let words = [0, 0, 0, 5, 100f64.to_bits(), 0, u64::MAX];
        let packed = Words::pack(words);
        assert_eq!(*packed.0, [[2, 0x80, 5, 0xB1, 0x59, 0x40, 0, 0x87].as_slice(), &[0xFF; 8]].concat());
        assert!(packed.unpack().eq(words));
        assert_eq!(*Words::pack([0; 130]).0, [127, 1]);
        assert_eq!(Words([0x80, 7, 0xBF, 1].into()).unpack().collect::<Vec<_>>(), [7]);
    }

    #[test]
    fn a_later_layout_finds_its_words_by_name() {
        let layout = |fields: &[(&str, u32)]| Layout {
            block_type: String::new(),
            contents: 0,
            fields: fields.iter().map(|&(name, words)| (name.to_owned(), words)).collect(),
            blank: vec![0; fields.iter().map(|field| field.1 as usize).sum()],
        };
        let (old, new) = (layout(&[("a", 1), ("gone", 1), ("b", 2)]), layout(&[("b", 3), ("new", 1), ("a", 1)]));
        assert_eq!(*Translation::between(&old, &new).0, [Some(2), Some(3), None, None, Some(0)]);
    }
}
