//! How the steps of a sequence follow one another, and which statements go with which kind of block.

use std::cell::RefCell;

use super::outline::{Keyword, Line, Outline};
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::Builder;
use crate::flexible::compile::lexer::Lexeme;
use crate::flexible::compile::tokens::Tokens;
use crate::flexible::program::Part;
use crate::flexible::symbol::normal_form;
use crate::flexible::{Finding, Place};
use crate::text::Problem;

/// The most tokens in one name: it has 32 octets.
pub(super) const LONGEST_NAME: usize = 32;

pub(super) struct Links<'a> {
    pub(super) outlines: &'a [Outline],
    /// For each step, those that it joins.
    pub(super) previous: Vec<Vec<usize>>,
    /// Each step with one that can follow it, as far as the Next statements have been compiled.
    pub(super) transitions: RefCell<Vec<(usize, usize)>>,
}

fn misplaced(line: &Line, cause: &str, remedy: &str) -> Finding {
    Finding::at(line.offset, cause, remedy)
}

impl<'a> Links<'a> {
    fn new(outlines: &'a [Outline]) -> Self {
        Self { outlines, previous: vec![Vec::new(); outlines.len()], transitions: RefCell::default() }
    }

    pub(super) fn of_execution(outlines: &'a [Outline], builder: &mut Builder<'_>) -> Self {
        for outline in outlines {
            for line in outline.all(Keyword::Previous).chain(outline.all(Keyword::Code(Part::Next))) {
                let remedy = "put a step's name in quotes in Set, or make the language \"sequential\"";
                builder.report(misplaced(line, "the steps of an Execution block do not follow one another", remedy));
            }
            if outline.first(Part::Set).is_none() {
                let cause = format!("`{}` has no Set, so only an operator can turn it on", outline.name);
                builder.warn(Place::Source(outline.offset), cause, "write `Set = TRUE` for a step that is always on");
            }
        }
        Self::new(outlines)
    }

    pub(super) fn of_sequence(text: &str, outlines: &'a [Outline], builder: &mut Builder<'_>) -> Self {
        let mut links = Self::new(outlines);
        let mut initial = (0..outlines.len()).filter(|&position| outlines[position].is_initial);
        builder.initial_step = initial.next().unwrap_or_default();
        for second in initial {
            builder.report(Finding::at(outlines[second].offset, "there is already an initial step", "keep one"));
        }
        for (position, outline) in outlines.iter().enumerate() {
            let Some(line) = outline.all(Keyword::Previous).next() else { continue };
            let mut tokens = Tokens::new(text, line.body.clone());
            let previous = links.step_list(&mut tokens).and_then(|previous| {
                tokens.take(";");
                if previous.contains(&position) {
                    return Err(misplaced(
                        line,
                        "a step cannot come before itself",
                        "name the last step of each branch",
                    ));
                }
                if tokens.is_at_end() { Ok(previous) } else { Err(tokens.unexpected("AND and another step")) }
            });
            links.previous[position] = builder.check(previous).unwrap_or_default();
        }
        (0..outlines.len()).filter_map(|position| links.check(position).err()).for_each(|it| builder.report(it));
        links
    }

    fn joins(&self, step: usize) -> impl Iterator<Item = usize> {
        (0..self.outlines.len()).filter(move |&join| self.previous[join].contains(&step))
    }

    pub(super) fn is_joined(&self, step: usize) -> bool {
        self.joins(step).next().is_some()
    }

    fn has(&self, step: usize, part: Part) -> bool {
        self.outlines[step].first(part).is_some()
    }

    /// The step that ends this one with its Set.
    fn ended_by(&self, step: usize) -> Option<&Outline> {
        self.joins(step).find(|&join| self.has(join, Part::Set)).map(|join| &self.outlines[join])
    }

    pub(super) fn follows_set(&self, step: usize) -> bool {
        self.has(step, Part::Set) && !self.has(step, Part::Clear) && self.ended_by(step).is_none()
    }

    fn can_end(&self, step: usize) -> bool {
        self.has(step, Part::Clear) || self.has(step, Part::Set) || self.ended_by(step).is_some()
    }

    fn check(&self, step: usize) -> Parsed<()> {
        let outline = &self.outlines[step];
        if let Some(line) = outline.first(Part::Off) {
            return Err(misplaced(line, "a step of a sequence is not evaluated while it is off", "use Fall"));
        }
        if let Some(line) = outline.first(Part::Set).filter(|_| outline.all(Keyword::Previous).next().is_none()) {
            return Err(misplaced(
                line,
                "in a sequence only a step with Previous can have Set",
                "use Clear in the step before",
            ));
        }
        if let Some(join) = self.ended_by(step)
            && let Some(line) = outline.first(Part::Clear)
        {
            let cause = format!("the Set of `{}` ends this step, so it cannot have Clear", join.name);
            return Err(misplaced(line, &cause, "remove one of the two"));
        }
        if !self.can_end(step) && (self.has(step, Part::Next) || self.is_joined(step)) {
            let cause = format!("`{}` has no Clear, so nothing can follow it", outline.name);
            return Err(Finding::at(
                outline.offset,
                cause,
                "write `Clear = TRUE` to go on as soon as its actions are done",
            ));
        }
        Ok(())
    }

    /// The step that follows when no Next says otherwise, unless this one then waits for a join.
    pub(super) fn successor(&self, step: usize, initial: usize) -> Parsed<Option<usize>> {
        let following = step + 1;
        match self.outlines.get(following) {
            _ if self.is_joined(step) || !self.can_end(step) => Ok(None),
            Some(join) if !self.previous[following].is_empty() => {
                let cause = format!(
                    "`{}` runs into `{}`, which does not have it in Previous",
                    self.outlines[step].name, join.name
                );
                Err(Finding::at(self.outlines[step].offset, cause, "add it there, or give this step a Next without IF"))
            }
            Some(_) => Ok(Some(following)),
            None => Ok(Some(initial)),
        }
    }

    /// Names with AND between them. A name may itself have an "and" in it, so the longest that exists is taken.
    pub(super) fn step_list(&self, tokens: &mut Tokens<'_>) -> Parsed<Vec<usize>> {
        let names: Vec<_> = self.outlines.iter().map(|outline| normal_form(&outline.name)).collect();
        let mut steps = Vec::new();
        loop {
            let ends_name = |count: usize| {
                tokens.ahead(count).lexeme == Lexeme::End
                    || ["AND", "IF", ",", ";", "&"].iter().any(|it| tokens.is_ahead(count, it))
            };
            if ends_name(0) {
                return Err(tokens.unexpected("the name of a step"));
            }
            let is_in_name =
                |&count: &usize| count == 0 || !(tokens.is_ahead(count - 1, ",") || tokens.is_ahead(count - 1, ";"));
            let lengths: Vec<_> = (1..=LONGEST_NAME).take_while(is_in_name).filter(|&count| ends_name(count)).collect();
            let named = |&count: &usize| {
                let name = normal_form(tokens.spelling(count));
                Some((count, names.iter().position(|known| *known == name)?))
            };
            let Some((count, step)) = lengths.iter().rev().find_map(named) else {
                let given = tokens.spelling(lengths.first().copied().unwrap_or(1));
                let problem =
                    Problem::unknown("step", given, self.outlines.iter().map(|outline| outline.name.as_str()));
                return Err(Finding::error(Place::Source(tokens.offset()), problem));
            };
            tokens.skip(count);
            steps.push(step);
            if !(tokens.take("AND") || tokens.take(",") || tokens.take("&")) {
                return Ok(steps);
            }
        }
    }

    /// Warns of steps that the sequence cannot reach or leave.
    pub(super) fn advise(&self, builder: &mut Builder<'_>) {
        let mut reached: Vec<bool> = (0..self.outlines.len()).map(|step| step == builder.initial_step).collect();
        for _ in 0..reached.len() {
            self.transitions.borrow().iter().for_each(|&(from, to)| reached[to] |= reached[from]);
            for (join, previous) in self.previous.iter().enumerate().filter(|(_, previous)| !previous.is_empty()) {
                reached[join] |= previous.iter().all(|&step| reached[step]);
            }
        }
        for (step, Outline { name, offset, .. }) in self.outlines.iter().enumerate() {
            if !reached[step] {
                builder.warn(
                    Place::Source(*offset),
                    format!("nothing leads to `{name}`"),
                    "name it in a Next, or remove it",
                );
            } else if !self.can_end(step) {
                let cause = format!("`{name}` has no Clear, so the sequence stays there");
                builder.warn(Place::Source(*offset), cause, "write `Clear = FALSE` if that is meant");
            }
        }
    }
}
