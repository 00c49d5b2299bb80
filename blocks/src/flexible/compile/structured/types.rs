//! The elementary types, and which of them go together.

use crate::flexible::Finding;
use crate::flexible::code::Binary;
use crate::flexible::compile::Parsed;
use crate::flexible::compile::builder::Operand;
use crate::flexible::symbol::{Kind, Width};

pub(super) const WHOLE: Kind = Kind::Integer(Width::ANY);

pub(super) const TYPES: [(&str, Kind); 14] = [
    ("BOOL", Kind::Bool),
    ("SINT", Kind::Integer(Width::signed(8))),
    ("INT", Kind::Integer(Width::signed(16))),
    ("DINT", Kind::Integer(Width::signed(32))),
    ("USINT", Kind::Integer(Width::unsigned(8))),
    ("UINT", Kind::Integer(Width::unsigned(16))),
    ("UDINT", Kind::Integer(Width::unsigned(32))),
    ("BYTE", Kind::Integer(Width::unsigned(8))),
    ("WORD", Kind::Integer(Width::unsigned(16))),
    ("DWORD", Kind::Integer(Width::unsigned(32))),
    ("REAL", Kind::Real),
    ("LREAL", Kind::Real),
    ("TIME", Kind::Time),
    ("STRING", Kind::Text),
];

pub(super) fn type_name(kind: Kind) -> &'static str {
    let unnamed = if kind == WHOLE { "INT" } else { "REAL" };
    TYPES.iter().find(|(_, known)| *known == kind).map_or(unnamed, |(name, _)| name)
}

pub(super) fn is_number(kind: Kind) -> bool {
    matches!(kind, Kind::Integer(_) | Kind::Real | Kind::Untyped)
}

/// Checks that `value` can stand where a `wanted` is needed. Whole numbers widen to reals by themselves.
pub(super) fn require(value: Operand, wanted: Kind, offset: usize) -> Parsed<Operand> {
    let fits = match (wanted, value.kind) {
        (Kind::Text, given) | (given, Kind::Text) => given == Kind::Text,
        (Kind::Untyped, _) | (_, Kind::Untyped) | (Kind::Integer(_) | Kind::Real, Kind::Integer(_)) => true,
        (Kind::Bool, WHOLE) => matches!(value.constant, Some(0.0 | 1.0)),
        (wanted, given) => wanted == given,
    };
    if fits {
        return Ok(value);
    }
    let (given, needed) = (type_name(value.kind), type_name(wanted));
    let remedy = match (wanted, value.kind) {
        (Kind::Text, _) | (_, Kind::Text) => "texts can only be assigned and compared".to_owned(),
        (Kind::Bool, _) => "compare it with something, as in `x > 0`".to_owned(),
        (Kind::Time, _) => "write a time such as T#5s, or multiply T#1s by the number".to_owned(),
        _ => format!("convert it with {given}_TO_{needed}(…)"),
    };
    Err(Finding::at(offset, format!("this is {given} where {needed} is needed"), remedy))
}

/// The type that two values can both be taken as.
pub(super) fn common(left: Operand, right: Operand) -> Option<Kind> {
    match (left.kind, right.kind) {
        (one, other) if one == other => Some(one),
        (Kind::Text, _) | (_, Kind::Text) => None,
        (Kind::Untyped, Kind::Integer(_)) | (Kind::Integer(_), Kind::Untyped) => Some(Kind::Untyped),
        (Kind::Untyped, other)
        | (other, Kind::Untyped)
        | (WHOLE, other @ Kind::Integer(_))
        | (other @ Kind::Integer(_), WHOLE) => Some(other),
        (Kind::Integer(one), Kind::Integer(other)) => {
            Some(Kind::Integer(if one.bits < other.bits { other } else { one }))
        }
        (Kind::Real, Kind::Integer(_)) | (Kind::Integer(_), Kind::Real) => Some(Kind::Real),
        (Kind::Bool, WHOLE) | (WHOLE, Kind::Bool) => {
            [left, right].iter().all(|it| require(*it, Kind::Bool, 0).is_ok()).then_some(Kind::Bool)
        }
        _ => None,
    }
}

/// The operation that an operator stands for between these two values, and the type of its result.
pub(super) fn operation(function: Binary, left: Operand, right: Operand) -> Option<(Binary, Kind)> {
    use Binary::*;
    let is_bits = [left, right].iter().any(|it| matches!(it.kind, Kind::Integer(_)));
    let kind = match (function, left.kind, right.kind) {
        (Multiply | Divide, Kind::Time, factor) | (Multiply, factor, Kind::Time) if is_number(factor) => Kind::Time,
        (Divide, Kind::Time, Kind::Time) => Kind::Real,
        (Equal | Unequal, ..) => common(left, right).map(|_| Kind::Bool)?,
        (Less | AtMost | Greater | AtLeast, ..) => {
            common(left, right).filter(|&it| it != Kind::Text).map(|_| Kind::Bool)?
        }
        (And | Or | Xor, ..) => match common(left, right)? {
            kind @ (Kind::Integer(_) | Kind::Untyped) if is_bits => {
                let bitwise = if function == And {
                    BitAnd
                } else if function == Or {
                    BitOr
                } else {
                    BitXor
                };
                return Some((bitwise, if kind == Kind::Untyped { WHOLE } else { kind }));
            }
            Kind::Bool | Kind::Untyped => Kind::Bool,
            _ => return None,
        },
        (Add | Subtract, ..) => common(left, right).filter(|&kind| is_number(kind) || kind == Kind::Time)?,
        (Power, ..) => common(left, right).filter(|&kind| is_number(kind)).map(|_| Kind::Real)?,
        _ => common(left, right).filter(|&kind| is_number(kind))?,
    };
    Some((function, kind))
}
