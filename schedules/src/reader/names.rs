//! The names that a plant file defines and refers to.

use arrayvec::ArrayVec;
use fieldloop_blocks::text::{Problem, excerpt};
use foldhash::{HashMap, HashMapExt};

use crate::diagnostic::{At, Report};

/// The longest name, which is also the bus's.
const LONGEST: usize = 32;

/// A name in upper case. One that is too long, and so is an error in any case, is cut after one octet too many.
type Folded = ArrayVec<u8, { LONGEST + 1 }>;

fn fold(name: &str) -> Folded {
    name.bytes().take(LONGEST + 1).map(|octet| octet.to_ascii_uppercase()).collect()
}

/// Names in any letter case. A name whose definition was wrong stays known, so that it is reported only once.
pub(super) struct Names<'a, T> {
    thing: &'static str,
    in_order: Vec<&'a str>,
    known: HashMap<Folded, (At, Option<T>)>,
}

impl<'a, T: Copy> Names<'a, T> {
    pub(super) fn new(thing: &'static str) -> Self {
        Self { thing, in_order: Vec::new(), known: HashMap::new() }
    }

    pub(super) fn define(&mut self, name: &'a str, at: At, meaning: Option<T>, report: &mut Report<'_>) {
        self.in_order.push(name);
        if let Some((other, _)) = self.known.insert(fold(name), (at, meaning)) {
            let cause = format!("`{}` also names a {} on line {}", excerpt(name), self.thing, report.line(other));
            report.error(at, Problem::new(cause, "rename one of them"));
        }
    }

    pub(super) fn find(&self, name: &str, at: At, report: &mut Report<'_>) -> Option<T> {
        if report.is_full() {
            return self.known.get(&fold(name.trim()))?.1;
        }
        report.check(at, self.look_up(name)).flatten()
    }

    /// `None` for a name whose definition was wrong.
    pub(super) fn look_up(&self, name: &str) -> Result<Option<T>, Problem> {
        let found = self.known.get(&fold(name.trim()));
        found
            .map(|(_, meaning)| *meaning)
            .ok_or_else(|| Problem::unknown(self.thing, name, self.in_order.iter().copied()))
    }
}

/// A name must fit the bus, and must not get in the way of the dots, commas and spaces that tools put around it.
pub(super) fn check(name: &str) -> Result<(), Problem> {
    let allowed = |character: char| character.is_ascii_alphanumeric() || "_-".contains(character);
    if (1..=LONGEST).contains(&name.len()) && name.chars().all(allowed) && !name.starts_with('-') {
        return Ok(());
    }
    Err(Problem::new(format!("`{}` cannot be a name", excerpt(name)), "use up to 32 letters, digits, `_` and `-`"))
}
