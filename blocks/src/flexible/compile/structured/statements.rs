//! The statements of Structured Text.

use super::places::Location;
use super::types::{WHOLE, require};
use super::{Loop, Parser};
use crate::flexible::Finding;
use crate::flexible::code::{Address, Binary, Op};
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::Operand;
use crate::flexible::compile::lexer::Lexeme;
use crate::flexible::program::fixed;
use crate::flexible::standard::Standard;
use crate::flexible::symbol::{Element, Kind};

/// The words that end a list of statements.
const CLOSERS: &[&str] = &[
    "ELSIF",
    "ELSE",
    "END_IF",
    "END_CASE",
    "END_FOR",
    "END_WHILE",
    "UNTIL",
    "END_REPEAT",
    "END_PROGRAM",
    "END_FUNCTION_BLOCK",
];
const OPENERS: &[&str] = &["IF", "CASE", "FOR", "WHILE", "REPEAT"];

impl Parser<'_, '_, '_> {
    /// Compiles statements up to a closing word, or up to the next label if it is `in_case`.
    pub(super) fn statements(&mut self, in_case: bool) {
        while !(self.tokens.is_at_end()
            || self.tokens.is_any(CLOSERS)
            || self.builder.has_given_up()
            || (in_case && self.is_at_label()))
        {
            let (start, context) = (self.tokens.position, self.builder.influence.context);
            self.builder.release_temporaries();
            self.builder.influence.forget_reads();
            self.builder.offset = self.tokens.offset();
            let parsed = self.tokens.enter().and_then(|()| {
                let parsed = self.statement();
                self.tokens.leave(parsed)
            });
            self.builder.influence.context = context;
            if self.builder.check(parsed).is_none() {
                self.recover(start);
            }
        }
    }

    /// Passes the rest of a statement that is wrong.
    fn recover(&mut self, start: usize) {
        self.tokens.position = self.tokens.position.max(start + 1);
        while !(self.tokens.is_at_end()
            || self.tokens.is_any(CLOSERS)
            || self.tokens.is_any(OPENERS)
            || self.tokens.take(";"))
        {
            self.tokens.skip(1);
        }
    }

    fn statement(&mut self) -> Parsed<()> {
        type Rule<'t, 'b, 'd> = fn(&mut Parser<'t, 'b, 'd>) -> Parsed<()>;
        let compound: [(&str, (Rule<'_, '_, '_>, &str)); 5] = [
            ("IF", (Self::choice, "END_IF")),
            ("CASE", (Self::cases, "END_CASE")),
            ("FOR", (Self::counted_loop, "END_FOR")),
            ("WHILE", (Self::while_loop, "END_WHILE")),
            ("REPEAT", (Self::repeat_loop, "END_REPEAT")),
        ];
        let (offset, word) = (self.tokens.offset(), self.tokens.spelling(1));
        if let Some((rule, closer)) = self.tokens.take_from(&compound) {
            rule(self)?;
            let unclosed = || {
                Finding::at(offset, format!("this {word} has no {closer}"), "add it, and check that ELSIF is one word")
            };
            return self.tokens.take(closer).then_some(()).ok_or_else(unclosed);
        }
        if self.tokens.is_any(&["VAR", "VAR_INPUT", "VAR_OUTPUT", "VAR_TEMP"]) {
            return Err(Finding::at(offset, "a declaration cannot come after a statement", "move it to the top"));
        }
        if let Some(leaves) = self.tokens.take_from(&[("EXIT", true), ("CONTINUE", false)]) {
            let (jump, outside) =
                (self.builder.jump(), || Finding::at(offset, format!("{word} is in no loop"), "use RETURN"));
            let enclosing = self.loops.last_mut().ok_or_else(outside)?;
            if leaves { &mut enclosing.exits } else { &mut enclosing.continues }.push(jump);
            self.builder.influence.absorb(enclosing.node);
        } else if self.tokens.take("RETURN") {
            self.builder.emit(Op::Return { value: fixed::ZERO });
            self.loops.first().into_iter().for_each(|outermost| self.builder.influence.absorb(outermost.node));
            self.returned.into_iter().for_each(|earlier| self.builder.influence.read(earlier));
            self.returned = Some(self.builder.influence.branch());
        } else if !self.tokens.is(";") {
            self.simple_statement()?;
        }
        self.tokens.expect(";")
    }

    fn simple_statement(&mut self) -> Parsed<()> {
        let Lexeme::Word(name) = self.tokens.peek() else { return Err(self.tokens.unexpected("a statement")) };
        let offset = self.tokens.offset();
        if self.builder.find(name).is_none() && self.tokens.is_ahead(1, "(") && !self.spoilt.contains(&name) {
            if !name.eq_ignore_ascii_case("SETSTATUS") {
                let is_instance = self.tokens.is_ahead(3, ":=");
                if is_instance {
                    return self.name().map(drop);
                }
                self.expression()?;
                return Err(Finding::at(offset, "the result is not used", "assign it to a variable"));
            }
            self.tokens.skip(2);
            let (offset, entry) = (self.tokens.offset(), self.name()?);
            self.tokens.expect(",")?;
            let quality = require(self.expression()?, WHOLE, offset)?;
            self.tokens.expect(")")?;
            return self.builder.set_status(entry, quality, offset);
        }
        let location = self.location()?;
        if let Element::Instance(standard) = location.element {
            return self.invoke(location, standard);
        }
        self.tokens.expect(":=")?;
        let (offset, value) = (self.tokens.offset(), self.expression()?);
        self.assign(location, value, offset)
    }

    /// `Delay(IN := x, PT := T#5s, Q => y)`.
    fn invoke(&mut self, instance: Location, standard: Standard) -> Parsed<()> {
        let (mut outputs, mut inputs) = (Vec::new(), 0);
        self.tokens.expect("(")?;
        while !self.tokens.is(")") && (inputs + outputs.len() == 0 || self.tokens.take(",")) {
            if self.tokens.is_ahead(1, "=>") {
                let (position, pin) = self.pin(standard, Some(false))?;
                self.tokens.skip(1);
                outputs.push((instance.pin(position, pin), self.location()?));
                continue;
            }
            let (position, pin) = self.pin(standard, Some(true))?;
            self.tokens.expect(":=")?;
            let (offset, value) = (self.tokens.offset(), self.expression()?);
            self.assign(instance.pin(position, pin), value, offset)?;
            inputs += 1;
        }
        self.tokens.expect(")")?;
        self.note_write(instance.entry, instance.offset)?;
        self.builder.emit(Op::Invoke {
            standard,
            base: instance.base,
            offset: instance.displacement.unwrap_or(fixed::ZERO),
        });
        outputs.into_iter().try_for_each(|(pin, target)| {
            let value = self.load(pin)?;
            self.assign(target, value, target.offset)
        })
    }

    /// The head of a compound statement, up to and including `closer`. After an error the body is still compiled.
    fn head<T>(&mut self, closer: &str, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Option<T> {
        let parsed = parse(self).and_then(|value| self.tokens.expect(closer).map(|()| value));
        let value = self.builder.check(parsed);
        while value.is_none()
            && !(self.tokens.is_at_end()
                || self.tokens.is_any(CLOSERS)
                || self.tokens.is(";")
                || self.tokens.take(closer))
        {
            self.tokens.skip(1);
        }
        value
    }

    fn choice(&mut self) -> Parsed<()> {
        let mut ends = Vec::new();
        loop {
            let otherwise = self.head("THEN", Self::condition).map(|condition| self.builder.jump_unless(condition));
            self.builder.influence.branch();
            self.statements(false);
            if self.tokens.is_any(&["ELSIF", "ELSE"]) {
                ends.push(self.builder.jump());
            }
            otherwise.into_iter().for_each(|jump| self.builder.land(jump));
            if !self.tokens.take("ELSIF") {
                self.otherwise(ends);
                return Ok(());
            }
        }
    }

    fn otherwise(&mut self, ends: Vec<usize>) {
        if self.tokens.take("ELSE") {
            self.statements(false);
        }
        ends.into_iter().for_each(|jump| self.builder.land(jump));
    }

    /// A value in a cell of its own, which the statements that follow cannot disturb.
    fn kept(&mut self, kind: Kind) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        let value = require(self.expression()?, kind, offset)?;
        if value.constant.is_some() {
            return Ok(value);
        }
        let to = self.builder.cells(1);
        self.builder.emit(Op::Copy { to, from: value.cell });
        Ok(Operand::variable(to, value.kind))
    }

    fn is_at_label(&self) -> bool {
        match self.tokens.peek() {
            Lexeme::Whole(_) | Lexeme::Sign("-") => true,
            Lexeme::Word(_) => [":", ",", "..", "#"].iter().any(|sign| self.tokens.is_ahead(1, sign)),
            _ => false,
        }
    }

    fn cases(&mut self) -> Parsed<()> {
        let zero = self.builder.constant(0.0, WHOLE);
        let selector = self.head("OF", |parser| parser.kept(WHOLE)).unwrap_or(zero);
        self.builder.influence.branch();
        let (mut ends, mut taken) = (Vec::new(), Vec::new());
        while self.is_at_label() && !self.builder.has_given_up() {
            let start = self.tokens.position;
            let matches = self.head(":", |parser| parser.labels(selector, &mut taken));
            self.tokens.position = self.tokens.position.max(start + 1);
            let otherwise = self.builder.jump_unless(matches.unwrap_or(zero));
            self.statements(true);
            ends.push(self.builder.jump());
            self.builder.land(otherwise);
        }
        if !self.tokens.is_any(CLOSERS) && !self.tokens.is_at_end() {
            return Err(self.tokens.unexpected("a label such as `1:`"));
        }
        self.otherwise(ends);
        Ok(())
    }

    /// Whether `selector` is among `1, 3..5`, none of which may be `taken` already.
    fn labels(&mut self, selector: Operand, taken: &mut Vec<(f64, f64)>) -> Parsed<Operand> {
        let mut matches = None;
        loop {
            let (offset, first) = (self.tokens.offset(), self.constant(WHOLE)?);
            let last = if self.tokens.take("..") { self.constant(WHOLE)? } else { first };
            if first > last || taken.iter().any(|&(low, high)| first <= high && low <= last) {
                return Err(Finding::at(
                    offset,
                    "this label is empty, or overlaps an earlier one",
                    "give each value one case",
                ));
            }
            taken.push((first, last));
            let this = if first == last {
                self.builder.with_constant(Binary::Equal, selector, first, Kind::Bool)
            } else {
                let above = self.builder.with_constant(Binary::AtLeast, selector, first, Kind::Bool);
                let below = self.builder.with_constant(Binary::AtMost, selector, last, Kind::Bool);
                self.builder.binary(Binary::And, above, below, Kind::Bool)
            };
            let any = matches.map_or(this, |earlier| self.builder.binary(Binary::Or, earlier, this, Kind::Bool));
            if !self.tokens.take(",") {
                return Ok(any);
            }
            matches = Some(any);
        }
    }

    /// Compiles a loop's statements, and lands its CONTINUEs after them.
    fn body(&mut self, counter: Option<usize>) -> Loop {
        let (node, offset) = (self.builder.influence.branch(), self.builder.offset);
        self.loops.push(Loop { exits: Vec::new(), continues: Vec::new(), node, counter });
        self.statements(false);
        self.builder.offset = offset;
        let compiled = self.loops.pop().unwrap_or(Loop { exits: Vec::new(), continues: Vec::new(), node, counter });
        compiled.continues.iter().for_each(|&jump| self.builder.land(jump));
        compiled
    }

    fn go_round(&mut self, top: Address, exits: impl IntoIterator<Item = usize>) {
        self.builder.emit(Op::Jump { to: top });
        exits.into_iter().for_each(|jump| self.builder.land(jump));
    }

    fn while_loop(&mut self) -> Parsed<()> {
        let top = self.builder.here();
        let done = self.head("DO", Self::condition).map(|condition| self.builder.jump_unless(condition));
        let exits = self.body(None).exits;
        self.go_round(top, exits.into_iter().chain(done));
        Ok(())
    }

    fn repeat_loop(&mut self) -> Parsed<()> {
        let top = self.builder.here();
        let Loop { exits, node, .. } = self.body(None);
        self.tokens.expect("UNTIL")?;
        let condition = self.condition()?;
        self.tokens.take(";");
        self.builder.influence.absorb(node);
        let done = self.builder.jump_if(condition);
        self.go_round(top, exits.into_iter().chain([done]));
        Ok(())
    }

    /// `i := first TO last BY stride`. Returns the variable, the count that it is copied from, and the last two.
    fn range(&mut self) -> Parsed<(Location, [Operand; 3])> {
        let variable = self.location()?;
        require(Operand::variable(variable.base, variable.kind()?), WHOLE, variable.offset)?;
        if !self.builder.symbol(variable.entry).shape.bounds.is_empty() {
            return Err(Finding::at(variable.offset, "a FOR loop cannot count in an array", "use a plain variable"));
        }
        self.tokens.expect(":=")?;
        let (first, count) = (self.kept(WHOLE)?, Operand::variable(self.builder.cells(1), WHOLE));
        self.builder.emit(Op::Copy { to: count.cell, from: first.cell });
        self.tokens.expect("TO")?;
        let last = self.kept(WHOLE)?;
        let stride = if self.tokens.take("BY") { self.kept(WHOLE)? } else { self.builder.constant(1.0, WHOLE) };
        if stride.constant == Some(0.0) {
            return Err(Finding::at(variable.offset, "a loop BY 0 never ends", "give it another stride"));
        }
        Ok((variable, [count, last, stride]))
    }

    /// The count is kept apart from the variable, so that a loop can end at the highest value of its type.
    fn counted_loop(&mut self) -> Parsed<()> {
        let Some((variable, [count, last, stride])) = self.head("DO", Self::range) else {
            self.body(None);
            return Ok(());
        };
        self.builder.influence.branch();
        let top = self.builder.here();
        let past = match stride.constant {
            Some(stride) => {
                self.builder.binary(if stride > 0.0 { Binary::Greater } else { Binary::Less }, count, last, Kind::Bool)
            }
            None => {
                let excess = self.builder.binary(Binary::Subtract, count, last, WHOLE);
                self.builder.binary(Binary::Multiply, excess, stride, Kind::Bool)
            }
        };
        let done = self.builder.jump_if(past);
        let assigned = self.assign(variable, count, variable.offset);
        self.builder.check(assigned);
        let Loop { exits, node, .. } = self.body(Some(variable.entry));
        // An EXIT decides where the variable ends.
        self.builder.influence.read(node);
        self.builder.influence.absorb(self.builder.entries[variable.entry].node);
        self.builder.emit(Op::Binary { function: Binary::Add, to: count.cell, left: count.cell, right: stride.cell });
        self.go_round(top, [done]);
        // A loop that has run out leaves its variable one stride past the end, if that fits.
        let (lowest, highest) = variable.kind()?.range();
        let raised = self.builder.with_constant(Binary::Max, count, lowest, WHOLE);
        let from = self.builder.with_constant(Binary::Min, raised, highest, WHOLE).cell;
        self.builder.emit(Op::Copy { to: variable.base, from });
        exits.into_iter().for_each(|jump| self.builder.land(jump));
        Ok(())
    }
}
