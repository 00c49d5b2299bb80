//! The expressions of Hybrid Steps. Every operand is evaluated, whatever the others are.

use super::links::LONGEST_NAME;
use crate::Mode;
use crate::flexible::code::{Binary, Cell, Op, Unary};
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::{Builder, Operand};
use crate::flexible::compile::lexer::Lexeme;
use crate::flexible::compile::tokens::Tokens;
use crate::flexible::program::Part;
use crate::flexible::symbol::{Element, Kind, normal_form};
use crate::flexible::{Finding, Place};
use crate::text::{Problem, may_be_metres, spelt};

/// The words that end a name.
pub(super) const WORDS: [&str; 5] = ["AND", "OR", "XOR", "NOT", "MOD"];

const FLAGS: [(&str, f64); 4] = [("ON", 1.0), ("OFF", 0.0), ("TRUE", 1.0), ("FALSE", 0.0)];

/// From the loosest to the tightest. NOT comes just before the comparisons.
const LEVELS: [&[(&str, Binary)]; 6] = [
    &[("OR", Binary::Or), ("|", Binary::Or)],
    &[("XOR", Binary::Xor)],
    &[("AND", Binary::And), ("&", Binary::And)],
    &[
        ("==", Binary::Equal),
        ("=", Binary::Equal),
        ("<>", Binary::Unequal),
        ("<", Binary::Less),
        ("<=", Binary::AtMost),
        (">", Binary::Greater),
        (">=", Binary::AtLeast),
    ],
    &[("+", Binary::Add), ("-", Binary::Subtract)],
    &[("*", Binary::Multiply), ("/", Binary::Divide), ("MOD", Binary::Modulo)],
];
const COMPARISONS: usize = 3;

pub(super) struct Parser<'t, 'b, 'd> {
    pub(super) tokens: Tokens<'t>,
    pub(super) builder: &'b mut Builder<'d>,
    /// The position among the entries of the step that is being compiled.
    pub(super) step: usize,
    pub(super) step_name: &'t str,
    pub(super) part: Part,
    /// The cells of the statement's timers and ramps.
    pub(super) state: Vec<Cell>,
    /// The first cell of each timer.
    pub(super) timers: Vec<Cell>,
    /// Those that take the answers to its calls.
    pub(super) results: Vec<Cell>,
    /// Whether a Bad value reads as unknown.
    pub(super) is_guarded: bool,
    /// Whether this is the right side of an assignment, where a second `=` is a slip.
    pub(super) is_assigning: bool,
    /// Whether this is a place for a time.
    is_timing: bool,
    /// Whether the action has called a function that changes something.
    pub(super) has_effect: bool,
    /// Whether it has called one that takes more than one evaluation.
    pub(super) takes_time: bool,
}

impl<'t, 'b, 'd> Parser<'t, 'b, 'd> {
    pub(super) fn new(
        tokens: Tokens<'t>,
        builder: &'b mut Builder<'d>,
        (step, step_name): (usize, &'t str),
        part: Part,
    ) -> Self {
        let (state, results) = (Vec::new(), Vec::new());
        let [is_guarded, is_assigning, has_effect, takes_time] = [false; 4];
        Self {
            tokens,
            builder,
            step,
            step_name,
            part,
            state,
            timers: Vec::new(),
            results,
            is_guarded,
            is_assigning,
            is_timing: false,
            has_effect,
            takes_time,
        }
    }

    pub(super) fn expression(&mut self) -> Parsed<Operand> {
        self.level(0)
    }

    /// An expression that is not a text.
    pub(super) fn number(&mut self) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        numeric(self.expression()?, offset)
    }

    /// An expression that is a time, in seconds.
    pub(super) fn time(&mut self) -> Parsed<Operand> {
        let (offset, position, first) = (self.tokens.offset(), self.tokens.position, self.tokens.peek());
        let was_timing = std::mem::replace(&mut self.is_timing, true);
        let time = self.number();
        self.is_timing = was_timing;
        if let Lexeme::Whole(number) | Lexeme::Real(number) = first
            && number > 0.0
            && self.tokens.position == position + 1
        {
            return Err(Finding::at(
                offset,
                format!("the time `{number}` has no unit"),
                "add one, as in 30S, 5M or 1H",
            ));
        }
        time
    }

    /// The same as [`Parser::expression`], but quotes that are not around a step's name make a text.
    pub(super) fn expression_or_text(&mut self) -> Parsed<Operand> {
        match self.tokens.peek() {
            Lexeme::Quoted(text) if self.builder.find_step(text).is_none() && self.is_alone() => self.text(text),
            _ => self.expression(),
        }
    }

    fn is_alone(&self) -> bool {
        self.tokens.ahead(1).lexeme == Lexeme::End || self.tokens.is_ahead(1, ";") || self.tokens.starts_line(1)
    }

    fn text(&mut self, text: &str) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        self.tokens.skip(1);
        self.builder.text(text, offset)
    }

    fn level(&mut self, level: usize) -> Parsed<Operand> {
        let Some(operators) = LEVELS.get(level) else { return self.signed() };
        if level == COMPARISONS && (self.tokens.take("NOT") || self.tokens.take("!")) {
            self.tokens.enter()?;
            let (offset, value) = (self.tokens.offset(), self.level(level));
            let value = numeric(self.tokens.leave(value)?, offset)?;
            return Ok(self.builder.unary(Unary::Not, value, Kind::Bool));
        }
        let (mut left, mut is_first) = (self.level(level + 1)?, true);
        loop {
            let offset = self.tokens.offset();
            if level == COMPARISONS && self.is_assigning && self.tokens.is("=") {
                return Err(Finding::at(
                    offset,
                    "this is a second `=` in one action",
                    "put `;` between actions, or compare with `==`",
                ));
            }
            let Some(function) = self.tokens.take_from(operators) else { return Ok(left) };
            if level == COMPARISONS && !std::mem::take(&mut is_first) {
                return Err(Finding::at(offset, "comparisons cannot be chained", "write `a < b AND b < c`"));
            }
            let right = match self.tokens.peek() {
                Lexeme::Quoted(text) if left.kind == Kind::Text => self.text(text)?,
                _ => self.level(level + 1)?,
            };
            self.builder.offset = offset;
            left = if [left.kind, right.kind] == [Kind::Text; 2] && matches!(function, Binary::Equal | Binary::Unequal)
            {
                self.builder.compare_texts(function, left, right)
            } else {
                let kind = if level <= COMPARISONS { Kind::Bool } else { Kind::Real };
                self.builder.binary(function, numeric(left, offset)?, numeric(right, offset)?, kind)
            };
        }
    }

    fn signed(&mut self) -> Parsed<Operand> {
        self.tokens.enter()?;
        let value = self.power();
        self.tokens.leave(value)
    }

    fn power(&mut self) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        if let Some(negates) = self.tokens.take_from(&[("-", true), ("+", false)]) {
            let value = numeric(self.signed()?, offset)?;
            return Ok(if negates { self.builder.unary(Unary::Negate, value, Kind::Real) } else { value });
        }
        let base = self.operand()?;
        if !(self.tokens.take("**") || self.tokens.take("^")) {
            return Ok(base);
        }
        let exponent = numeric(self.signed()?, offset)?;
        Ok(self.builder.binary(Binary::Power, numeric(base, offset)?, exponent, Kind::Real))
    }

    fn operand(&mut self) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        match self.tokens.peek() {
            Lexeme::Time(_)
                if !self.is_timing
                    && let Some(problem) = may_be_metres(self.tokens.spelling(1)) =>
            {
                Err(Finding::error(Place::Source(offset), problem))
            }
            Lexeme::Whole(number) | Lexeme::Real(number) | Lexeme::Time(number) => {
                self.tokens.skip(1);
                Ok(self.builder.constant(number, Kind::Real))
            }
            Lexeme::Quoted(name) => {
                let entry = self.builder.find_step(name).ok_or_else(|| self.unknown_step(name))?;
                self.tokens.skip(1);
                self.read(entry, offset)
            }
            Lexeme::Sign("(") => {
                self.tokens.skip(1);
                let value = self.expression()?;
                self.tokens.expect(")").map(|()| value)
            }
            Lexeme::Word(_) if self.name_length() > 0 => self.named(),
            _ => Err(self.tokens.unexpected("a value")),
        }
    }

    fn named(&mut self) -> Parsed<Operand> {
        let (offset, length) = (self.tokens.offset(), self.name_length());
        let is_call =
            self.tokens.is_ahead(length, "(") && (!self.tokens.starts_line(length) || self.declared_name().is_none());
        let name = self.tokens.spelling(length);
        if is_call || (self.declared_name().is_none() && super::functions::is_function(name)) {
            self.tokens.skip(length);
            return self.function(name, offset);
        }
        if self.declared_name().is_none() {
            let length = if self.tokens.spelling(3).eq_ignore_ascii_case("O/S") { 3 } else { length };
            if let Some(constant) = self.constant(self.tokens.spelling(length)) {
                self.tokens.skip(length);
                return Ok(constant);
            }
        }
        let entry = self.name()?;
        self.read(entry, offset)
    }

    fn constant(&mut self, name: &str) -> Option<Operand> {
        let is_named = |known: &str| normal_form(known) == normal_form(name);
        if let Some((_, value)) = FLAGS.into_iter().find(|(known, _)| is_named(known)) {
            return Some(self.builder.constant(value, Kind::Bool));
        }
        match spelt(name, Mode::ALL.map(Mode::name)) {
            Some(mode) => Some(self.builder.constant((Mode::ALL[mode] as u8).into(), Kind::Real)),
            None => self.builder.status_constant(name),
        }
    }

    fn unknown_step(&self, name: &str) -> Finding {
        let steps =
            self.builder.entries.iter().map(|entry| &entry.symbol.shape).filter(|it| it.element == Element::Step);
        Finding::error(
            Place::Source(self.tokens.offset()),
            Problem::unknown("step", name, steps.map(|it| it.name.as_str())),
        )
    }

    /// How many of the next tokens are words and numbers on one line, and so could make a name.
    fn words(&self) -> impl Iterator<Item = usize> {
        let is_word = |&count: &usize| match self.tokens.ahead(count).lexeme {
            Lexeme::Word(_) => count == 0 || !self.tokens.starts_line(count),
            Lexeme::Whole(_) | Lexeme::Time(_) => count > 0 && !self.tokens.starts_line(count),
            _ => false,
        };
        (0..LONGEST_NAME).take_while(is_word)
    }

    /// The length of the longest declared name that starts here, and its entry. It must not stop short of a word.
    pub(super) fn declared_name(&self) -> Option<(usize, usize)> {
        let words = self.words().count();
        let ends = |&length: &usize| length == words || WORDS.iter().any(|word| self.tokens.is_ahead(length, word));
        (1..=words)
            .rev()
            .filter(ends)
            .find_map(|length| Some((length, self.builder.find(self.tokens.spelling(length))?)))
    }

    /// How many tokens the name that starts here has, declared or not.
    pub(super) fn name_length(&self) -> usize {
        let plain =
            || self.words().take_while(|&count| !WORDS.iter().any(|word| self.tokens.is_ahead(count, word))).count();
        self.declared_name().map_or_else(plain, |(length, _)| length)
    }

    pub(super) fn name(&mut self) -> Parsed<usize> {
        let (offset, length) = (self.tokens.offset(), self.name_length());
        if self.tokens.is_ahead(length, ".") && self.declared_name().is_none() {
            let cause = format!("`{}` is not a variable of this block", self.tokens.spelling(length + 2));
            return Err(Finding::at(offset, cause, "link it to an input, or use readvalue(…) and setvalue(…)"));
        }
        let Some((_, entry)) = self.declared_name() else {
            if length == 0 {
                return Err(self.tokens.unexpected("a name"));
            }
            let others: Vec<_> = FLAGS
                .iter()
                .map(|it| it.0)
                .chain(Mode::ALL.map(Mode::name))
                .chain(["showstep", "logstep", "ontime"])
                .collect();
            return Err(self.builder.unknown_name(self.tokens.spelling(length), offset, &others));
        };
        self.tokens.skip(length);
        Ok(entry)
    }

    pub(super) fn kind_of(&self, entry: usize, offset: usize) -> Parsed<Kind> {
        let shape = &self.builder.symbol(entry).shape;
        match shape.element {
            Element::Value(kind) if shape.bounds.is_empty() => Ok(kind),
            Element::Step => Ok(Kind::Bool),
            _ => Err(Finding::at(offset, format!("`{}` is an array", shape.name), "only Structured Text has those")),
        }
    }

    fn read(&mut self, entry: usize, offset: usize) -> Parsed<Operand> {
        let (kind, symbol) = (self.kind_of(entry, offset)?, self.builder.symbol(entry).clone());
        self.builder.note_read(entry);
        if self.is_guarded && symbol.shape.has_status() {
            return Ok(self.builder.compute(kind, |to| Op::Usable { to, signal: symbol.cell }));
        }
        Ok(Operand::variable(symbol.value(), kind))
    }
}

fn numeric(value: Operand, offset: usize) -> Parsed<Operand> {
    if value.kind == Kind::Text {
        return Err(Finding::at(offset, "a text is not a number", "compare it with another, as in `Grade == \"A\"`"));
    }
    Ok(value)
}
