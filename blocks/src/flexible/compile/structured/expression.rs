//! The expressions of Structured Text. Every operand is evaluated, whatever the others are.

use super::types::{TYPES, WHOLE, is_number, operation, require, type_name};
use super::{KEYWORDS, Parser};
use crate::flexible::Finding;
use crate::flexible::code::{Binary, Unary};
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::Operand;
use crate::flexible::compile::lexer::Lexeme;
use crate::flexible::symbol::{Kind, Width};

/// From the loosest to the tightest.
const LEVELS: [&[(&str, Binary)]; 7] = [
    &[("OR", Binary::Or)],
    &[("XOR", Binary::Xor)],
    &[("AND", Binary::And), ("&", Binary::And)],
    &[("=", Binary::Equal), ("<>", Binary::Unequal)],
    &[("<", Binary::Less), ("<=", Binary::AtMost), (">", Binary::Greater), (">=", Binary::AtLeast)],
    &[("+", Binary::Add), ("-", Binary::Subtract)],
    &[("*", Binary::Multiply), ("/", Binary::Divide), ("MOD", Binary::Modulo)],
];

impl Parser<'_, '_, '_> {
    pub(super) fn expression(&mut self) -> Parsed<Operand> {
        let value = self.level(0)?;
        match self.tokens.take_from(&[("==", "="), ("|", "OR"), ("^", "**")]) {
            Some(proper) => {
                self.tokens.position -= 1;
                Err(self.tokens.unexpected(&format!("`{proper}`")))
            }
            None => Ok(value),
        }
    }

    pub(super) fn condition(&mut self) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        require(self.expression()?, Kind::Bool, offset)
    }

    fn level(&mut self, level: usize) -> Parsed<Operand> {
        let Some(operators) = LEVELS.get(level) else { return self.signed() };
        let mut left = self.level(level + 1)?;
        loop {
            let operator = (self.tokens.spelling(1), self.tokens.offset());
            let Some(function) = self.tokens.take_from(operators) else { return Ok(left) };
            let right = self.level(level + 1)?;
            left = self.operate(function, left, right, operator)?;
        }
    }

    fn operate(
        &mut self,
        function: Binary,
        left: Operand,
        right: Operand,
        (sign, offset): (&str, usize),
    ) -> Parsed<Operand> {
        let (function, kind) = operation(function, left, right).ok_or_else(|| {
            let (left, right) = (type_name(left.kind), type_name(right.kind));
            Finding::at(
                offset,
                format!("`{sign}` cannot take {left} and {right}"),
                "convert one of them, or check the brackets",
            )
        })?;
        self.builder.offset = offset;
        if left.kind == Kind::Text {
            return Ok(self.builder.compare_texts(function, left, right));
        }
        let has_flag = left.kind == Kind::Bool || right.kind == Kind::Bool;
        let [left, right] = [left, right].map(|it| {
            if has_flag && matches!(function, Binary::Equal | Binary::Unequal) { self.builder.truth(it) } else { it }
        });
        let result = self.builder.binary(function, left, right, kind);
        Ok(match kind {
            Kind::Integer(_) if function == Binary::Divide => self.builder.unary(Unary::Trunc, result, kind),
            Kind::Time => self.builder.unary(Unary::Time, result, kind),
            _ => result,
        })
    }

    fn signed(&mut self) -> Parsed<Operand> {
        self.tokens.enter()?;
        let value = self.unary();
        self.tokens.leave(value)
    }

    fn unary(&mut self) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        let Some(sign) = self.tokens.take_from(&[("-", "-"), ("+", "+"), ("NOT", "NOT")]) else { return self.power() };
        let value = self.signed()?;
        match (sign, value.kind) {
            ("NOT", Kind::Bool | Kind::Untyped) => Ok(self.builder.unary(Unary::Not, value, Kind::Bool)),
            ("NOT", kind @ Kind::Integer(Width { signed, .. })) => {
                Ok(self.builder.with_constant(Binary::BitXor, value, if signed { -1.0 } else { kind.range().1 }, kind))
            }
            ("-", kind) if is_number(kind) || kind == Kind::Time => Ok(self.builder.unary(Unary::Negate, value, kind)),
            ("+", kind) if is_number(kind) || kind == Kind::Time => Ok(value),
            (_, kind) => {
                Err(Finding::at(offset, format!("`{sign}` cannot take {}", type_name(kind)), "check the brackets"))
            }
        }
    }

    fn power(&mut self) -> Parsed<Operand> {
        let mut base = self.operand()?;
        loop {
            let offset = self.tokens.offset();
            if !self.tokens.take("**") {
                return Ok(base);
            }
            let exponent = if self.tokens.is("-") { self.signed()? } else { self.operand()? };
            base = self.operate(Binary::Power, base, exponent, ("**", offset))?;
        }
    }

    fn operand(&mut self) -> Parsed<Operand> {
        let offset = self.tokens.offset();
        let literal = match self.tokens.peek() {
            Lexeme::Whole(number) => self.builder.constant(number, WHOLE),
            Lexeme::Real(number) => self.builder.constant(number, Kind::Real),
            Lexeme::Time(seconds) => self.builder.constant(seconds, Kind::Time),
            Lexeme::Quoted(text) => self.builder.text(text, offset)?,
            Lexeme::Word(_) if self.tokens.is_any(&["TRUE", "FALSE"]) => {
                self.builder.constant(u8::from(self.tokens.is("TRUE")).into(), Kind::Bool)
            }
            Lexeme::Sign("(") => {
                self.tokens.skip(1);
                let value = self.expression()?;
                return self.tokens.expect(")").map(|()| value);
            }
            Lexeme::Word(name) if !self.tokens.is_any(KEYWORDS) => return self.named(name, offset),
            _ => return Err(self.tokens.unexpected("a value")),
        };
        self.tokens.skip(1);
        Ok(literal)
    }

    fn named(&mut self, name: &str, offset: usize) -> Parsed<Operand> {
        // `INT#5`.
        if self.tokens.is_ahead(1, "#")
            && let Some(kind) = self.tokens.take_from(&TYPES)
        {
            self.tokens.skip(1);
            let value = require(self.signed()?, kind, offset)?;
            self.builder.offset = offset;
            return Ok(self.builder.fitted(value, kind));
        }
        if self.tokens.is_ahead(1, "(") {
            self.tokens.skip(2);
            return self.function(name, offset);
        }
        if self.builder.find(name).is_none()
            && let Some(constant) = self.builder.status_constant(name)
        {
            self.tokens.skip(1);
            return Ok(constant);
        }
        let location = self.location()?;
        let value = self.load(location)?;
        match (value.kind, self.tokens.ahead(1).lexeme) {
            (Kind::Integer(Width { bits, .. }), Lexeme::Whole(bit)) if self.tokens.is(".") && bit < bits.into() => {
                self.tokens.skip(2);
                let masked = self.builder.with_constant(Binary::BitAnd, value, bit.exp2(), WHOLE);
                Ok(self.builder.truth(masked))
            }
            _ => Ok(value),
        }
    }
}
