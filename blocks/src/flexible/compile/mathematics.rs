//! The numeric functions that both languages have.

use super::Parsed;
use super::builder::{Builder, Operand};
use crate::flexible::Finding;
use crate::flexible::code::{Binary, Unary};
use crate::flexible::symbol::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mathematics {
    Of(Unary),
    OfTwo(Binary),
    /// Of two or more.
    Extreme(Binary),
    /// `LIMIT(lowest, value, highest)`.
    Limit,
}

pub(super) const MATHEMATICS: [(&str, Mathematics); 20] = {
    use Mathematics::*;
    [
        ("ABS", Of(Unary::Abs)),
        ("SQRT", Of(Unary::Sqrt)),
        ("LN", Of(Unary::Ln)),
        ("LOG", Of(Unary::Log)),
        ("EXP", Of(Unary::Exp)),
        ("SIN", Of(Unary::Sin)),
        ("COS", Of(Unary::Cos)),
        ("TAN", Of(Unary::Tan)),
        ("ASIN", Of(Unary::Asin)),
        ("ACOS", Of(Unary::Acos)),
        ("ATAN", Of(Unary::Atan)),
        ("TRUNC", Of(Unary::Trunc)),
        ("ROUND", Of(Unary::Round)),
        ("FLOOR", Of(Unary::Floor)),
        ("CEIL", Of(Unary::Ceil)),
        ("EXPT", OfTwo(Binary::Power)),
        ("ATAN2", OfTwo(Binary::Atan2)),
        ("MIN", Extreme(Binary::Min)),
        ("MAX", Extreme(Binary::Max)),
        ("LIMIT", Limit),
    ]
};

/// The entry of a table of functions that has this name, in any letter case.
pub(super) fn look_up<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, function)| *function)
}

pub(super) fn wrong_count(name: &str, offset: usize, wanted: &str) -> Finding {
    Finding::at(offset, format!("`{name}` has the wrong number of arguments"), format!("give it {wanted}"))
}

impl Mathematics {
    /// Emits a call that was made under this `name`, at `offset`, and has a result of this `kind`.
    pub(super) fn emit(
        self,
        to: &mut Builder<'_>,
        arguments: &[Operand],
        kind: Kind,
        (name, offset): (&str, usize),
    ) -> Parsed<Operand> {
        to.offset = offset;
        match (self, arguments) {
            (Self::Of(function), &[value]) => Ok(to.unary(function, value, kind)),
            (Self::OfTwo(function), &[left, right]) => Ok(to.binary(function, left, right, kind)),
            (Self::Extreme(function), &[first, _, ..]) => {
                Ok(arguments[1..].iter().fold(first, |so_far, &next| to.binary(function, so_far, next, kind)))
            }
            (Self::Limit, &[lowest, value, highest]) => {
                let raised = to.binary(Binary::Max, value, lowest, kind);
                Ok(to.binary(Binary::Min, raised, highest, kind))
            }
            (Self::Of(_), _) => Err(wrong_count(name, offset, "one")),
            (Self::OfTwo(_), _) => Err(wrong_count(name, offset, "two")),
            (Self::Extreme(_), _) => Err(wrong_count(name, offset, "two or more")),
            (Self::Limit, _) => Err(wrong_count(name, offset, "the lowest value, the value and the highest")),
        }
    }
}
