//! The statements of a step that have code: conditions, actions, Next and Watchdog.

use super::expression::Parser;
use super::links::Links;
use super::outline::Keyword;
use crate::flexible::code::{Binary, Op, Unary};
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::{Builder, Operand};
use crate::flexible::compile::tokens::Tokens;
use crate::flexible::machine::step;
use crate::flexible::program::{Part, Statement, fingerprint};
use crate::flexible::symbol::{Kind, normal_form};
use crate::flexible::{Finding, Language};

/// Compiles one part of the step that has this position among the steps and this one among the entries.
pub(super) fn compile(
    text: &str,
    links: &Links<'_>,
    (position, entry): (usize, usize),
    part: Part,
    builder: &mut Builder<'_>,
) -> Option<Statement> {
    let outline = &links.outlines[position];
    let (first, progress, node) = (builder.code.len(), builder.cells(1), builder.entries[entry].node);
    let is_execution = builder.definition.language == Language::Execution;
    builder.influence.context = is_execution.then_some(node);
    let mut parser = Parser::new(Tokens::new(text, 0..0), builder, (entry, &outline.name), part);
    let (mut spelling, mut is_decided) = (String::new(), false);
    for line in outline.all(Keyword::Code(part)) {
        if parser.builder.has_given_up() {
            return None;
        }
        spelling.extend(text[line.body.clone()].split_whitespace());
        (parser.tokens, parser.builder.offset) = (Tokens::new(text, line.body.clone()), line.offset);
        let parsed = match part {
            Part::Set | Part::Clear | Part::Watchdog => parser.condition(),
            Part::Next if is_execution => Ok(()),
            Part::Next => parser.transitions(links, position, &mut is_decided),
            Part::Rise | Part::On | Part::Fall | Part::Off => parser.actions(),
        };
        // A Next that is wrong might have been the last word.
        is_decided |= parser.builder.check(parsed).is_none();
    }
    if is_execution && matches!(part, Part::Set | Part::Clear) {
        parser.builder.influence.absorb(node);
    }
    parser.builder.influence.forget_reads();
    let mut following = Vec::new();
    if part == Part::Next && !is_decided {
        let successor = links.successor(position, parser.builder.initial_step);
        following.extend(parser.builder.check(successor).flatten());
    }
    parser.hand_over(links, position, &following);

    // A statement goes on from where it was after a hot swap only if it reads the same, and compiles the same.
    let (state, timers, results) = (parser.state, parser.timers, parser.results);
    let operations: String = builder.code[first..].iter().map(Op::letter).collect();
    let reading = fingerprint(format!("{} {operations}", spelling.to_lowercase()).as_bytes());
    let cells = [progress].into_iter().chain(state.iter().copied()).chain(results).chain(builder.retire_temporaries());
    builder
        .lasting
        .push((format!("statement {} {} {reading:x}", normal_form(&outline.name), part as u8), cells.collect()));
    Some(Statement { start: first as u16, progress, state, timers })
}

impl Op {
    /// Stands for its kind in a statement's fingerprint.
    fn letter(&self) -> char {
        match self {
            Self::Copy { .. } => '=',
            Self::Unary { .. } | Self::Binary { .. } => 'f',
            Self::Usable { .. } => 'u',
            Self::WaitFor { .. } | Self::Ramp { .. } => 't',
            Self::Call { .. } | Self::RampRemote { .. } => 'c',
            _ => '.',
        }
    }
}

impl Parser<'_, '_, '_> {
    /// Passes the `;` after an item, and tells whether another item follows.
    fn separator(&mut self, line_will_do: bool) -> Parsed<bool> {
        let mut separated = line_will_do && self.tokens.starts_line(0);
        while self.tokens.take(";") {
            separated = true;
        }
        match (self.tokens.is_at_end(), separated) {
            (true, _) => Ok(false),
            (false, true) => Ok(true),
            (false, false) if self.tokens.starts_line(0) => Err(Finding::at(
                self.tokens.offset(),
                "this line is not a statement",
                "join it to the last with AND or OR, or start a comment with //",
            )),
            (false, false) => Err(self.tokens.unexpected("an operator, or `;`")),
        }
    }

    fn actions(&mut self) -> Parsed<()> {
        while self.tokens.take(";") {}
        let mut more = !self.tokens.is_at_end();
        while more {
            self.action()?;
            more = self.separator(true)?;
        }
        Ok(())
    }

    /// Whether the item that starts here is the last of its statement.
    fn is_at_last_item(&mut self) -> bool {
        let start = self.tokens.position;
        while !self.tokens.is_at_end() && !self.tokens.is(";") {
            self.tokens.skip(1);
        }
        while self.tokens.take(";") {}
        let is_last = self.tokens.is_at_end();
        self.tokens.position = start;
        is_last
    }

    /// Any actions, and then the expression that gives the statement its value.
    fn condition(&mut self) -> Parsed<()> {
        while !self.is_at_last_item() {
            self.action()?;
            self.separator(false)?;
        }
        self.is_guarded = true;
        let value = if self.part == Part::Watchdog { self.time() } else { self.number() }?.cell;
        self.builder.emit(Op::Return { value });
        self.separator(false).map(drop)
    }

    fn action(&mut self) -> Parsed<()> {
        let (offset, start) = (self.tokens.offset(), self.builder.here());
        (self.builder.offset, self.has_effect, self.takes_time) = (offset, false, false);
        self.builder.release_temporaries();
        self.builder.influence.forget_reads();
        if self.tokens.is("set") && self.declared_name().is_none() && !self.tokens.is_ahead(1, "(") {
            self.tokens.skip(1);
        }
        let length = self.name_length();
        if length > 0 && (self.tokens.is_ahead(length, "=") || self.tokens.is_ahead(length, ":=")) {
            let entry = self.name()?;
            self.tokens.skip(1);
            self.is_assigning = true;
            let value = self.expression_or_text();
            self.is_assigning = false;
            return self.assign(entry, value?, offset);
        }
        let value = self.expression()?;
        if self.takes_time && !matches!(self.part, Part::On | Part::Off | Part::Set | Part::Clear) {
            // Rise and Fall are evaluated once, so they are not complete until a ramp or a wait in them is.
            let done = self.builder.jump_if(value);
            self.builder.emit(Op::Pause { resume: start });
            self.builder.land(done);
        } else if !self.has_effect {
            let cause = format!("`{}` does nothing", crate::text::excerpt(self.tokens.since(offset)));
            return Err(Finding::at(offset, cause, "assign with one `=`, as in `Pump = ON`"));
        }
        Ok(())
    }

    pub(super) fn assign(&mut self, entry: usize, value: Operand, offset: usize) -> Parsed<()> {
        self.builder.note_write(entry, offset)?;
        let (kind, cell) = (self.kind_of(entry, offset)?, self.builder.symbol(entry).value());
        if (kind == Kind::Text) != (value.kind == Kind::Text) {
            return Err(Finding::at(
                offset,
                "a text and a number do not go together",
                "declare a text as `Name = \"\"`",
            ));
        }
        self.builder.store(cell, value, kind);
        Ok(())
    }

    /// `A AND B IF condition`, any number of times. The first that applies `is_decided`.
    fn transitions(&mut self, links: &Links<'_>, from: usize, is_decided: &mut bool) -> Parsed<()> {
        loop {
            if *is_decided {
                let cause = "this is never reached, since the Next before it has no IF";
                return Err(Finding::at(self.tokens.offset(), cause, "to start both, write `Next = One AND Other`"));
            }
            let steps = links.step_list(&mut self.tokens)?;
            if self.tokens.take("IF") {
                self.is_guarded = true;
                let condition = self.number()?;
                self.builder.emit(Op::Doubt { condition: condition.cell });
                let otherwise = self.builder.jump_unless(condition);
                self.hand_over(links, from, &steps);
                self.builder.land(otherwise);
            } else {
                self.hand_over(links, from, &steps);
                *is_decided = true;
            }
            if !self.separator(false)? {
                return Ok(());
            }
        }
    }

    /// Ends the statement: as true, with `steps` marked to be turned on, or as false if there is a join to wait for.
    fn hand_over(&mut self, links: &Links<'_>, from: usize, steps: &[usize]) {
        let on = self.builder.constant(1.0, Kind::Bool).cell;
        let (joins, others): (Vec<usize>, Vec<usize>) =
            steps.iter().partition(|&&to| links.previous[to].contains(&from));
        for &to in &others {
            if let Some(entry) = self.builder.find_step(&links.outlines[to].name) {
                let record = self.builder.symbol(entry).cell;
                self.builder.emit(Op::Copy { to: record.plus(step::ENTERING), from: on });
            }
            links.transitions.borrow_mut().push((from, to));
        }
        let has_left = joins.is_empty() && !others.is_empty();
        let value = self.builder.constant(f64::from(u8::from(has_left)), Kind::Bool).cell;
        self.builder.emit(Op::Return { value });
    }

    /// Whether `value` is within `tolerance` of `target`.
    pub(super) fn within(&mut self, [value, target, tolerance]: [Operand; 3]) -> Operand {
        let difference = self.builder.binary(Binary::Subtract, value, target, Kind::Real);
        let distance = self.builder.unary(Unary::Abs, difference, Kind::Real);
        self.builder.binary(Binary::AtMost, distance, tolerance, Kind::Bool)
    }
}
