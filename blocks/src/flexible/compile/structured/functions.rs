//! The standard functions of Structured Text.

use super::Parser;
use super::types::{TYPES, WHOLE, common, is_number, require, type_name};
use crate::flexible::code::{Binary, Op, Unary};
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::Operand;
use crate::flexible::compile::mathematics::{MATHEMATICS, Mathematics, look_up, wrong_count};
use crate::flexible::compile::names::STATUS_FUNCTIONS;
use crate::flexible::symbol::{Kind, Width};
use crate::flexible::{Finding, Place};
use crate::text::Problem;

#[derive(Clone, Copy, Debug)]
enum Function {
    Numeric(Mathematics),
    Select,
    Multiplex,
    Shift {
        left: bool,
        rotates: bool,
    },
    /// From any type, unless one is named.
    Convert(Option<Kind>, Kind),
}

const FUNCTIONS: [(&str, Function); 6] = [
    ("SEL", Function::Select),
    ("MUX", Function::Multiplex),
    ("SHL", Function::Shift { left: true, rotates: false }),
    ("SHR", Function::Shift { left: false, rotates: false }),
    ("ROL", Function::Shift { left: true, rotates: true }),
    ("ROR", Function::Shift { left: false, rotates: true }),
];

/// A time converts to and from a number of these.
const MILLISECONDS: f64 = 1000.0;

/// An argument and its offset.
type Argument = (Operand, usize);

fn find(name: &str) -> Option<Function> {
    let kind = |name: &str| look_up(&TYPES, name).filter(|&kind| kind != Kind::Text);
    let conversion = || match name.to_ascii_uppercase().split_once("TO_")? {
        ("", to) => Some(Function::Convert(None, kind(to)?)),
        (from, to) => Some(Function::Convert(Some(kind(from.strip_suffix('_')?)?), kind(to)?)),
    };
    look_up(&FUNCTIONS, name).or_else(|| look_up(&MATHEMATICS, name).map(Function::Numeric)).or_else(conversion)
}

/// The type that all the arguments can be taken as.
fn common_kind(arguments: &[Argument]) -> Parsed<Kind> {
    let mut so_far = None;
    for &(value, offset) in arguments {
        let other = so_far.unwrap_or(value);
        let cause = || format!("{} does not go with the {} before it", type_name(value.kind), type_name(other.kind));
        let kind = common(other, value).ok_or_else(|| Finding::at(offset, cause(), "convert one of them"))?;
        if kind == Kind::Text {
            return require(value, Kind::Real, offset).map(|it| it.kind);
        }
        so_far = Some(Operand::variable(value.cell, kind));
    }
    Ok(so_far.map_or(WHOLE, |it| it.kind))
}

impl Parser<'_, '_, '_> {
    /// A call whose `name`, at `offset`, and opening bracket have been passed.
    pub(super) fn function(&mut self, name: &str, offset: usize) -> Parsed<Operand> {
        if let Some(part) = look_up(&STATUS_FUNCTIONS, name) {
            let (offset, entry) = (self.tokens.offset(), self.name()?);
            self.tokens.expect(")")?;
            return self.builder.status_of(part, entry, offset);
        }
        let function = find(name).ok_or_else(|| unknown_function(name, offset))?;
        let mut arguments = Vec::new();
        while !self.tokens.is(")") && (arguments.is_empty() || self.tokens.take(",")) {
            let offset = self.tokens.offset();
            arguments.push((self.expression()?, offset));
        }
        self.tokens.expect(")")?;
        self.builder.offset = offset;
        match (function, arguments.as_slice()) {
            (Function::Numeric(function), _) => self.numeric(function, &arguments, (name, offset)),
            (Function::Select, &[(switch, at), _, _]) => {
                let switch = self.builder.truth(require(switch, Kind::Bool, at)?);
                self.choose(switch, &arguments[1..])
            }
            (Function::Multiplex, &[(index, at), _, _, ..]) => self.choose(require(index, WHOLE, at)?, &arguments[1..]),
            (Function::Shift { left, rotates }, &[value, (count, at)]) => {
                self.shift(value, require(count, WHOLE, at)?, left, rotates)
            }
            (Function::Convert(from, to), &[(value, at)]) => {
                let value = require(value, from.unwrap_or(Kind::Untyped), at)?;
                Ok(self.convert(value, from.unwrap_or(value.kind), to))
            }
            (Function::Select, _) => {
                Err(wrong_count(name, offset, "a BOOL, the value for FALSE and the value for TRUE"))
            }
            (Function::Multiplex, _) => Err(wrong_count(name, offset, "a number from 0, and two values or more")),
            (Function::Shift { .. }, _) => Err(wrong_count(name, offset, "the bits and a count")),
            (Function::Convert(..), _) => Err(wrong_count(name, offset, "one")),
        }
    }

    fn numeric(&mut self, function: Mathematics, arguments: &[Argument], call: (&str, usize)) -> Parsed<Operand> {
        let given = common_kind(arguments)?;
        let keeps_kind = matches!(function, Mathematics::Of(Unary::Abs) | Mathematics::Extreme(_) | Mathematics::Limit);
        if !(is_number(given) || (keeps_kind && given == Kind::Time)) {
            return Err(Finding::at(
                call.1,
                format!("`{}` cannot take {}", call.0, type_name(given)),
                "convert it to a number",
            ));
        }
        let kind = match function {
            _ if keeps_kind => given,
            Mathematics::Of(Unary::Trunc | Unary::Round | Unary::Floor | Unary::Ceil) => WHOLE,
            _ => Kind::Real,
        };
        function.emit(self.builder, &arguments.iter().map(|(value, _)| *value).collect::<Vec<_>>(), kind, call)
    }

    /// The choice at `index`, counted from 0.
    fn choose(&mut self, index: Operand, choices: &[Argument]) -> Parsed<Operand> {
        let (kind, base) = (common_kind(choices)?, self.builder.cells(choices.len()));
        for (position, &(choice, _)) in choices.iter().enumerate() {
            let from = if kind == Kind::Bool { self.builder.truth(choice) } else { choice }.cell;
            self.builder.emit(Op::Copy { to: base.plus(position), from });
        }
        self.builder.emit(Op::Bound { offset: index.cell, extent: choices.len() as u16 });
        Ok(self.builder.compute(kind, |to| Op::Load { to, base, offset: index.cell }))
    }

    fn shift(&mut self, (value, offset): Argument, count: Operand, left: bool, rotates: bool) -> Parsed<Operand> {
        let width = match value.kind {
            Kind::Integer(width @ Width { signed: false, .. }) => width,
            WHOLE if !rotates => Width::unsigned(32),
            _ => {
                return Err(Finding::at(
                    offset,
                    "only BYTE, WORD and DWORD can be shifted",
                    "convert it, as with TO_WORD(…)",
                ));
            }
        };
        let (kind, bits) = (Kind::Integer(width), f64::from(width.bits));
        let (forth, back) =
            if left { (Binary::ShiftLeft, Binary::ShiftRight) } else { (Binary::ShiftRight, Binary::ShiftLeft) };
        let count = if rotates { self.builder.with_constant(Binary::Modulo, count, bits, WHOLE) } else { count };
        let mut shifted = self.builder.binary(forth, value, count, kind);
        if rotates {
            let all = self.builder.constant(bits, WHOLE);
            let rest = self.builder.binary(Binary::Subtract, all, count, WHOLE);
            let wrapped = self.builder.binary(back, value, rest, kind);
            shifted = self.builder.binary(Binary::BitOr, shifted, wrapped, kind);
        }
        Ok(self.builder.with_constant(Binary::BitAnd, shifted, kind.range().1, kind))
    }

    fn convert(&mut self, mut value: Operand, from: Kind, to: Kind) -> Operand {
        if from == Kind::Bool {
            value = self.builder.truth(value);
        }
        if from == Kind::Time && to != Kind::Time {
            value = self.builder.with_constant(Binary::Multiply, value, MILLISECONDS, Kind::Real);
        }
        value = match to {
            Kind::Bool => self.builder.with_constant(Binary::Unequal, value, 0.0, Kind::Bool),
            Kind::Integer(_) => self.builder.unary(Unary::Round, value, to),
            Kind::Time if from != Kind::Time => self.builder.with_constant(Binary::Divide, value, MILLISECONDS, to),
            _ => value,
        };
        self.builder.fitted(value, to)
    }
}

fn unknown_function(name: &str, offset: usize) -> Finding {
    let names =
        MATHEMATICS.iter().map(|it| it.0).chain(FUNCTIONS.map(|it| it.0)).chain(["STATUS", "SUBSTATUS", "LIMITSTATUS"]);
    let mut problem = Problem::unknown("function", name, names.chain(["TO_INT", "TO_REAL", "TO_BOOL", "TO_TIME"]));
    if crate::flexible::compile::hybrid::is_function(name) {
        "only Hybrid Steps have it".clone_into(&mut problem.remedy);
    }
    Finding::error(Place::Source(offset), problem)
}
