//! The names that a plant file defines and refers to.

use std::collections::HashMap;

use fieldloop_blocks::text::{Problem, excerpt};

use crate::diagnostic::{At, Report};

/// Names in any letter case. A name whose definition was wrong stays known, so that it is reported only once.
pub(super) struct Names<'a, T> {
    thing: &'static str,
    in_order: Vec<&'a str>,
    known: HashMap<String, (At, Option<T>)>,
}

impl<'a, T: Copy> Names<'a, T> {
    pub(super) fn new(thing: &'static str) -> Self {
        Self { thing, in_order: Vec::new(), known: HashMap::new() }
    }

    pub(super) fn define(&mut self, name: &'a str, at: At, meaning: Option<T>, report: &mut Report<'_>) {
        self.in_order.push(name);
        if let Some((other, _)) = self.known.insert(name.to_ascii_uppercase(), (at, meaning)) {
            let cause = format!("`{}` also names a {} on line {}", excerpt(name), self.thing, report.line(other));
            report.error(at, Problem::new(cause, "rename one of them"));
        }
    }

    pub(super) fn find(&self, name: &str, at: At, report: &mut Report<'_>) -> Option<T> {
        if report.is_full() {
            return self.known.get(&name.trim().to_ascii_uppercase())?.1;
        }
        report.check(at, self.look_up(name)).flatten()
    }

    /// `None` for a name whose definition was wrong.
    pub(super) fn look_up(&self, name: &str) -> Result<Option<T>, Problem> {
        let found = self.known.get(&name.trim().to_ascii_uppercase());
        found
            .map(|(_, meaning)| *meaning)
            .ok_or_else(|| Problem::unknown(self.thing, name, self.in_order.iter().copied()))
    }
}

/// A name must fit the bus, and must not get in the way of the dots, commas and spaces that tools put around it.
pub(super) fn check(name: &str) -> Result<(), Problem> {
    let allowed = |character: char| character.is_ascii_alphanumeric() || "_-".contains(character);
    if (1..=32).contains(&name.len()) && name.chars().all(allowed) && !name.starts_with('-') {
        return Ok(());
    }
    Err(Problem::new(format!("`{}` cannot be a name", excerpt(name)), "use up to 32 letters, digits, `_` and `-`"))
}
