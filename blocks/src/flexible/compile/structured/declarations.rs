//! The `VAR` sections.

use super::types::{TYPES, WHOLE, require};
use super::{KEYWORDS, Parser};
use crate::flexible::code::Op;
use crate::flexible::compile::Parsed;
use crate::flexible::compile::lexer::Lexeme;
use crate::flexible::standard::Standard;
use crate::flexible::symbol::{Element, Kind, Scope, Shape, TEXT_CELLS, Width};
use crate::flexible::{Finding, Place, Role, limits};
use crate::text::Problem;

const SECTIONS: [(&str, Scope); 4] = [
    ("VAR", Scope::Declared(Role::Variable)),
    ("VAR_INPUT", Scope::Declared(Role::Input)),
    ("VAR_OUTPUT", Scope::Declared(Role::Output)),
    ("VAR_TEMP", Scope::Temporary),
];

const MOST_DIMENSIONS: usize = 3;

impl<'t> Parser<'t, '_, '_> {
    pub(super) fn declarations(&mut self) {
        while let Some(mut scope) = self.tokens.take_from(&SECTIONS) {
            // All of a program's memory is retained.
            while let Some(constant) =
                self.tokens.take_from(&[("CONSTANT", true), ("RETAIN", false), ("PERSISTENT", false)])
            {
                scope = if constant && scope == Scope::Declared(Role::Variable) { Scope::Constant } else { scope };
            }
            while !self.tokens.is_at_end() && !self.tokens.is_any(KEYWORDS) && !self.builder.has_given_up() {
                let mut names = Vec::new();
                if let Err(finding) = self.declaration(scope, &mut names) {
                    self.builder.report(finding);
                    self.spoilt.extend(names.iter().map(|(name, _)| name));
                    while !self.tokens.is_at_end() && !self.tokens.is("END_VAR") && !self.tokens.take(";") {
                        self.tokens.skip(1);
                    }
                }
            }
            let ended = self.tokens.expect("END_VAR");
            self.builder.check(ended);
            self.tokens.take(";");
        }
    }

    /// `a, b : TYPE := value;`
    fn declaration(&mut self, scope: Scope, names: &mut Vec<(&'t str, usize)>) -> Parsed<()> {
        while names.is_empty() || self.tokens.take(",") {
            match self.tokens.peek() {
                Lexeme::Word(name) if !self.tokens.is_any(KEYWORDS) => names.push((name, self.tokens.offset())),
                _ => return Err(self.tokens.unexpected("a name")),
            }
            self.tokens.skip(1);
        }
        self.tokens.expect(":")?;
        let (offset, bounds) =
            (self.tokens.offset(), if self.tokens.take("ARRAY") { self.bounds()? } else { Vec::new() });
        let shape = Shape { name: String::new(), scope, element: self.element()?, bounds };
        if matches!(shape.element, Element::Instance(_)) && scope != Scope::Declared(Role::Variable) {
            return Err(Finding::at(offset, "a function block cannot be in this section", "declare it in VAR"));
        }
        let values = if self.tokens.take(":=") { Some(self.initial_values(&shape)?) } else { None };
        for &(name, offset) in names.iter() {
            let entry =
                self.builder.declare(Shape { name: name.to_owned(), ..shape.clone() }, Place::Source(offset))?;
            values.iter().for_each(|values| self.builder.initialize(entry, values));
            if shape.element == Element::Instance(Standard::Alarm) && !self.builder.is_short_of_cells {
                let (cell, size) = (self.builder.symbol(entry).cell, Standard::Alarm.cells());
                self.builder.messages.extend((0..shape.elements()).map(|element| {
                    let text = format!("{} {}", name.replace('_', " "), shape.element_name(element));
                    (text.trim().to_owned(), cell.plus(element * size + Standard::Alarm.main_output()))
                }));
            }
        }
        self.tokens.expect(";")
    }

    /// A value that the compiler can work out.
    pub(super) fn constant(&mut self, kind: Kind) -> Parsed<f64> {
        let offset = self.tokens.offset();
        let value = require(self.expression()?, kind, offset)?;
        self.builder.offset = offset;
        let varies = || Finding::at(offset, "this is not a constant", "use numbers, and names from VAR CONSTANT");
        value.constant.and_then(|_| self.builder.fitted(value, kind).constant).ok_or_else(varies)
    }

    fn bounds(&mut self) -> Parsed<Vec<(i32, i32)>> {
        let (mut bounds, index) = (Vec::new(), Kind::Integer(Width::signed(32)));
        self.tokens.expect("[")?;
        while bounds.is_empty() || self.tokens.take(",") {
            let (offset, first) = (self.tokens.offset(), self.constant(index)? as i32);
            self.tokens.expect("..")?;
            bounds.push((first, self.constant(index)? as i32));
            if bounds.len() > MOST_DIMENSIONS || bounds.iter().any(|(first, last)| first > last) {
                return Err(Finding::at(
                    offset,
                    "these are not the bounds of an array",
                    "write up to three such as 1..8",
                ));
            }
        }
        self.tokens.expect("]")?;
        self.tokens.expect("OF").map(|()| bounds)
    }

    fn element(&mut self) -> Parsed<Element> {
        if let Some(standard) = self.tokens.take_from(&Standard::NAMED) {
            return Ok(Element::Instance(standard));
        }
        let Some(kind) = self.tokens.take_from(&TYPES) else {
            let Lexeme::Word(name) = self.tokens.peek() else { return Err(self.tokens.unexpected("a type")) };
            let known = TYPES.iter().map(|it| it.0).chain(Standard::NAMED.map(|it| it.0));
            return Err(Finding::error(Place::Source(self.tokens.offset()), Problem::unknown("type", name, known)));
        };
        // Every text has room for 32 octets, whatever length it is given.
        if kind == Kind::Text
            && let Some(closer) = self.tokens.take_from(&[("(", ")"), ("[", "]")])
        {
            self.constant(WHOLE)?;
            self.tokens.expect(closer)?;
        }
        Ok(Element::Value(kind))
    }

    /// The first cells of a variable.
    fn initial_values(&mut self, shape: &Shape) -> Parsed<Vec<f64>> {
        let offset = self.tokens.offset();
        match shape.element {
            Element::Value(Kind::Text) if shape.bounds.is_empty() => {
                let text = require(self.expression()?, Kind::Text, offset)?;
                Ok(self.builder.memory.iter().skip(text.cell.index()).take(TEXT_CELLS).copied().collect())
            }
            Element::Value(kind) if shape.bounds.is_empty() => Ok(vec![self.constant(kind)?]),
            Element::Value(kind) => self.list(kind, shape.elements().min(limits::ELEMENTS)),
            Element::Instance(standard) if shape.bounds.is_empty() => {
                let mut values = vec![0.0; standard.pins().len()];
                self.tokens.expect("(")?;
                while !self.tokens.take(")") {
                    let (position, pin) = self.pin(standard, Some(true))?;
                    self.tokens.expect(":=")?;
                    values[position] = self.constant(pin.kind)?;
                    self.tokens.take(",");
                }
                Ok(values)
            }
            _ => {
                Err(Finding::at(offset, "an array of function blocks takes no first values", "give them in the calls"))
            }
        }
    }

    /// `[1, 2, 3(0)]`.
    fn list(&mut self, kind: Kind, most: usize) -> Parsed<Vec<f64>> {
        let mut values = Vec::new();
        self.tokens.expect("[")?;
        loop {
            let (offset, mut count) = (self.tokens.offset(), 1);
            if let (Lexeme::Whole(times), true) = (self.tokens.peek(), self.tokens.is_ahead(1, "(")) {
                count = times as usize;
                self.tokens.skip(1);
            }
            let value = self.constant(kind)?;
            if count > most - values.len() {
                return Err(Finding::at(offset, "there are more values than elements", format!("give at most {most}")));
            }
            values.resize(values.len() + count, value);
            if !self.tokens.take(",") {
                return self.tokens.expect("]").map(|()| values);
            }
        }
    }

    /// Emits the code that gives each `VAR_TEMP` its first value again.
    pub(super) fn clear_temporaries(&mut self) {
        let temporaries =
            self.builder.entries.iter().map(|entry| &entry.symbol).filter(|it| it.shape.scope == Scope::Temporary);
        let cells = temporaries
            .flat_map(|it| (0..it.shape.elements() * it.shape.element.cells()).map(|cell| it.cell.plus(cell)));
        for to in cells.take(limits::CELLS).collect::<Vec<_>>() {
            let first = self.builder.memory.get(to.index()).copied().unwrap_or_default();
            let from = self.builder.constant(first, Kind::Real).cell;
            self.builder.emit(Op::Copy { to, from });
        }
    }
}
