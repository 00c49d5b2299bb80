//! All that a block is at one instant, as a sequence of named words: for restarts, hot swaps and recordings.
//!
//! The words are the parameters that change as the block runs, then its alarm records, then its settings, then its
//! inner state. Walking them never allocates. The names of the fields in `inner_state!` are part of the stored format:
//! a block that is loaded finds its words by name, and starts afresh in a field that it does not find.

mod leaves;
mod saved;

pub(crate) use leaves::{coded_state, walk_code};
pub use saved::{Layout, Layouts, Saved, Translation, Words};

use crate::snapshot::Section;
use crate::{Block, Class, Parameter, Text, Value};

/// Is shown a block's words one by one, and may replace each.
pub(crate) trait Walker {
    fn word(&mut self, word: &mut u64);

    /// The words from here to the matching [`Walker::leave`] belong to the field with this name.
    fn enter(&mut self, _name: &str) {}

    fn leave(&mut self) {}
}

impl<F: FnMut(&mut u64)> Walker for F {
    fn word(&mut self, word: &mut u64) {
        self(word);
    }
}

impl dyn Walker + '_ {
    pub(crate) fn field(&mut self, name: &str, state: &mut (impl State + ?Sized)) {
        self.enter(name);
        state.walk(self);
        self.leave();
    }

    /// A field that indexes something, and so takes no word that is not below `end`.
    pub(crate) fn index<I: State + Copy + PartialOrd>(&mut self, name: &str, index: &mut I, end: I) {
        let before = *index;
        self.field(name, index);
        if *index >= end {
            *index = before;
        }
    }
}

/// What a block, or a part of one, remembers from one execution to the next and no parameter shows.
pub(crate) trait State {
    /// Shows `walker` the same number of words every time. A word that makes no sense leaves its field as it is.
    fn walk(&mut self, walker: &mut dyn Walker);
}

/// Implements [`State`] with these fields. Leave out parameters, and caches that the next execution rebuilds.
macro_rules! inner_state {
    ($part:ident $(<$level:ident>)? { $($field:ident),* $(,)? }) => {
        impl$(<$level: $crate::state::State + Default>)? $crate::state::State for $part$(<$level>)? {
            fn walk(&mut self, _walker: &mut dyn $crate::state::Walker) {
                $(_walker.field(stringify!($field), &mut self.$field);)*
            }
        }
    };
}
pub(crate) use inner_state;

/// How much of a block's words to take. Each extent starts with the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Extent {
    /// Its modes, inputs, outputs and other values that change as it runs.
    Values,
    /// All its parameters.
    Parameters,
    /// Those and its inner state.
    Whole,
}

impl Extent {
    const fn sections(self) -> &'static [Section] {
        match self {
            Self::Values => &[Section::Values],
            Self::Parameters | Self::Whole => &[Section::Values, Section::Alerts, Section::Settings],
        }
    }
}

impl Block {
    /// Hands its words to `out`. The block does not change.
    pub fn save(&mut self, extent: Extent, mut out: impl FnMut(u64)) {
        self.walk(extent, &mut |word: &mut u64| out(*word));
    }

    /// Takes the place of each of its words from `next`, which gives `None` for one that is to stay.
    pub fn load_words(&mut self, mut next: impl FnMut() -> Option<u64>) {
        self.walk(Extent::Whole, &mut |word: &mut u64| *word = next().unwrap_or(*word));
        self.header_mut().note_modes();
        self.refresh();
    }

    /// Rebuilds all that derives from its parameters, after they have changed other than by a write.
    pub(crate) fn refresh(&mut self) {
        self.reloaded();
        self.header_mut().watching = true;
        self.republish();
    }

    fn walk(&mut self, extent: Extent, walker: &mut impl Walker) {
        let parameters = self.block_type().parameters;
        for &section in extent.sections() {
            for parameter in parameters.iter().filter(|parameter| Section::of(parameter) == section) {
                walker.enter(parameter.name);
                (0..parameter.members.len()).for_each(|member| self.walk_member(parameter, member, walker));
                walker.leave();
            }
        }
        if extent == Extent::Whole {
            let walker: &mut dyn Walker = walker;
            walker.field("header", self.header_mut());
            self.walk_inner_state(walker);
        }
    }

    fn walk_member(&mut self, parameter: &Parameter, member: usize, walker: &mut impl Walker) {
        let Some(value) = self.get(parameter.index, member) else { return };
        walker.enter(parameter.members[member].name);
        let replaced = match value {
            Value::Number(number) => replace([number.to_bits()], walker).map(|[it]| Value::Number(f64::from_bits(it))),
            Value::Code(code) => replace([code.into()], walker).and_then(|[it]| it.try_into().ok()).map(Value::Code),
            Value::Text(text) => replace(text.to_words(), walker).and_then(Text::from_words).map(Value::Text),
        };
        walker.leave();
        let is_sound = |&value: &Value| match value {
            _ if parameter.class == Class::Static => parameter.check_value(member, value).is_ok(),
            Value::Number(number) => number.abs() <= crate::signal::LARGEST,
            _ => true,
        };
        if let Some(value) = replaced.filter(is_sound) {
            self.set(parameter.index, member, value);
        }
    }
}

/// What `walker` makes of these words, unless it leaves them as they are.
#[inline]
fn replace<const N: usize>(words: [u64; N], walker: &mut (impl Walker + ?Sized)) -> Option<[u64; N]> {
    let mut walked = words;
    walked.iter_mut().for_each(|word| walker.word(word));
    (walked != words).then_some(walked)
}

impl Text {
    fn to_words(self) -> [u64; Self::OCTETS / 8] {
        std::array::from_fn(|word| u64::from_le_bytes(self.octets().as_chunks().0[word]))
    }

    fn from_words(words: [u64; Self::OCTETS / 8]) -> Option<Self> {
        Self::from_octets(words.map(u64::to_le_bytes).as_flattened())
    }
}
