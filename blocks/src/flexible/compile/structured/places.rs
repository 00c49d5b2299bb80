//! Variables, elements of arrays and pins of function blocks, as things to read and to assign.

use super::types::{WHOLE, require};
use super::{KEYWORDS, Parser};
use crate::flexible::code::{Binary, Cell, Op};
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::Operand;
use crate::flexible::compile::lexer::Lexeme;
use crate::flexible::standard::{Pin, Standard};
use crate::flexible::symbol::{Element, Kind, Scope, Symbol, extent};
use crate::flexible::{Finding, Place};
use crate::text::Problem;

/// Something in memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Location {
    pub(super) entry: usize,
    pub(super) element: Element,
    pub(super) base: Cell,
    /// Holds how many cells past `base` it lies, if that is not known until the program runs.
    pub(super) displacement: Option<Cell>,
    /// Whether it is an output of a function block.
    pub(super) is_computed: bool,
    /// Where it is named.
    pub(super) offset: usize,
}

impl Location {
    pub(super) fn pin(self, position: usize, pin: Pin) -> Self {
        Self { element: Element::Value(pin.kind), base: self.base.plus(position), is_computed: !pin.is_input, ..self }
    }

    pub(super) fn kind(self) -> Parsed<Kind> {
        match self.element {
            Element::Value(kind) => Ok(kind),
            _ => Err(Finding::at(
                self.offset,
                "a function block is not a value",
                "name one of its outputs, as in `Delay.Q`",
            )),
        }
    }
}

impl Parser<'_, '_, '_> {
    pub(super) fn name(&mut self) -> Parsed<usize> {
        let Lexeme::Word(name) = self.tokens.peek() else { return Err(self.tokens.unexpected("a name")) };
        let Some(entry) = self.builder.find(name) else {
            if self.spoilt.iter().any(|spoilt| spoilt.eq_ignore_ascii_case(name))
                && let Some(first) = self.builder.findings.first()
            {
                // An error that is already in the list is not added again.
                return Err(first.clone());
            }
            let mut finding = self.builder.unknown_name(name, self.tokens.offset(), KEYWORDS);
            if !finding.problem.remedy.ends_with('?') {
                finding.problem.remedy += ", or in a VAR section";
            }
            return Err(finding);
        };
        self.tokens.skip(1);
        Ok(entry)
    }

    /// `name`, `name[i, j]`, and either with `.PIN`.
    pub(super) fn location(&mut self) -> Parsed<Location> {
        let (offset, entry) = (self.tokens.offset(), self.name()?);
        let symbol = self.builder.symbol(entry).clone();
        let mut location = Location {
            entry,
            element: symbol.shape.element,
            base: symbol.value(),
            displacement: None,
            is_computed: false,
            offset,
        };
        if !symbol.shape.bounds.is_empty() {
            let displacement = self.indexes(&symbol)?;
            match displacement.constant {
                Some(cells) => location.base = location.base.plus(cells as usize),
                None => location.displacement = Some(displacement.cell),
            }
        }
        if let Element::Instance(standard) = location.element
            && self.tokens.take(".")
        {
            let (position, pin) = self.pin(standard, None)?;
            location = location.pin(position, pin);
        }
        Ok(location)
    }

    /// How many cells into the array the element lies.
    fn indexes(&mut self, array: &Symbol) -> Parsed<Operand> {
        if !self.tokens.take("[") {
            let name = &array.shape.name;
            return Err(Finding::at(
                self.tokens.offset(),
                format!("`{name}` is an array"),
                format!("name an element, as in {name}[i]"),
            ));
        }
        let mut position = self.builder.constant(0.0, WHOLE);
        for (dimension, &(first, last)) in array.shape.bounds.iter().enumerate() {
            if dimension > 0 {
                self.tokens.expect(",")?;
            }
            let (offset, extent) = (self.tokens.offset(), extent((first, last)));
            let index = require(self.expression()?, WHOLE, offset)?;
            if index.constant.is_some_and(|index| index < first.into() || index > last.into() || index.fract() != 0.0) {
                return Err(Finding::at(
                    offset,
                    "the index is outside the array",
                    format!("keep it from {first} to {last}"),
                ));
            }
            self.builder.offset = offset;
            let index = self.builder.with_constant(Binary::Subtract, index, first.into(), WHOLE);
            if index.constant.is_none() {
                self.builder.emit(Op::Bound { offset: index.cell, extent: extent as u16 });
            }
            let passed = self.builder.with_constant(Binary::Multiply, position, extent as f64, WHOLE);
            position = if dimension == 0 { index } else { self.builder.binary(Binary::Add, passed, index, WHOLE) };
        }
        self.tokens.expect("]")?;
        Ok(match array.shape.element.cells() {
            1 => position,
            size => self.builder.with_constant(Binary::Multiply, position, size as f64, WHOLE),
        })
    }

    /// A pin of a function block, which must be an input or must not, if `is_input` says so.
    pub(super) fn pin(&mut self, standard: Standard, is_input: Option<bool>) -> Parsed<(usize, Pin)> {
        let pins = || {
            standard.pins().iter().copied().enumerate().filter(|(_, pin)| is_input.is_none_or(|it| it == pin.is_input))
        };
        let Some(found) = pins().find(|(_, pin)| self.tokens.is(pin.name) || self.tokens.is(pin.alias)) else {
            let what = is_input.map_or("input or output", |is_input| if is_input { "input" } else { "output" });
            let thing = format!("{what} of {}", standard.name());
            let problem = Problem::unknown(&thing, self.tokens.spelling(1), pins().map(|(_, pin)| pin.name));
            return Err(Finding::error(Place::Source(self.tokens.offset()), problem));
        };
        self.tokens.skip(1);
        Ok(found)
    }

    pub(super) fn load(&mut self, location: Location) -> Parsed<Operand> {
        let (kind, base) = (location.kind()?, location.base);
        self.builder.note_read(location.entry);
        let is_constant = self.builder.symbol(location.entry).shape.scope == Scope::Constant && kind != Kind::Text;
        Ok(match location.displacement {
            Some(offset) => self.builder.compute(kind, |to| Op::Load { to, base, offset }),
            None => {
                let constant = self.builder.memory.get(base.index()).copied().filter(|_| is_constant);
                Operand { cell: base, kind, constant }
            }
        })
    }

    /// Assigns `value`, which starts at `offset`.
    pub(super) fn assign(&mut self, location: Location, value: Operand, offset: usize) -> Parsed<()> {
        if location.is_computed {
            return Err(Finding::at(
                location.offset,
                "a function block sets its own outputs",
                "assign one of its inputs",
            ));
        }
        if self.loops.iter().any(|enclosing| enclosing.counter == Some(location.entry)) {
            return Err(Finding::at(
                location.offset,
                "a FOR loop's variable cannot be assigned inside it",
                "use EXIT, or WHILE",
            ));
        }
        let kind = location.kind()?;
        self.note_write(location.entry, location.offset)?;
        let value = require(value, kind, offset)?;
        self.builder.offset = offset;
        match location.displacement {
            Some(offset) => {
                let from = self.builder.fitted(value, kind).cell;
                self.builder.emit(Op::Put { base: location.base, offset, from });
            }
            None => self.builder.store(location.base, value, kind),
        }
        Ok(())
    }

    pub(super) fn note_write(&mut self, entry: usize, offset: usize) -> Parsed<()> {
        self.returned.into_iter().for_each(|returned| self.builder.influence.read(returned));
        self.builder.note_write(entry, offset)
    }
}
