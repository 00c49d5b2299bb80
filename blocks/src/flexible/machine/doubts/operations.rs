//! The doubt of a computed value, given those of its operands.

use crate::flexible::code::{Binary, UNKNOWN, Unary, is_true};

/// How far a value can be trusted.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Doubt {
    /// One bit for each input that bears on the value and is not Good.
    pub(super) inputs: u32,
    pub(super) value: f64,
    /// What the value would lie between, whatever those inputs were. It lets a sum of flags decide a vote.
    low: f64,
    high: f64,
}

impl Doubt {
    pub(super) fn none(value: f64) -> Self {
        Self { inputs: 0, value, low: value, high: value }
    }

    /// A flag or a number of which only the inputs are known.
    pub(super) fn of(inputs: u32, is_flag: bool) -> Self {
        let (low, high) = if is_flag { (0.0, 1.0) } else { (f64::NEG_INFINITY, f64::INFINITY) };
        Self { inputs, value: UNKNOWN, low, high }
    }

    pub(super) fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    pub(super) fn unary(self, function: Unary) -> Self {
        let value = function.apply(self.value).unwrap_or(UNKNOWN);
        let doubt = match function {
            Unary::Not | Unary::Truth | Unary::Certain => Self::of(self.inputs, true),
            Unary::Round => Self { low: self.low.floor(), high: self.high.ceil(), ..self },
            _ => Self::of(self.inputs, false),
        };
        Self { value, ..doubt }
    }

    /// `bad` has the inputs that are Bad, and not just Uncertain.
    pub(super) fn binary(self, function: Binary, other: Self, bad: u32) -> Self {
        let value = function.apply(self.value, other.value).unwrap_or(UNKNOWN);
        let inputs = self.inputs | other.inputs;
        let doubt = match function {
            Binary::And | Binary::Or => {
                let decides = |it: &Self| if function == Binary::Or { is_true(it.value) } else { it.value <= 0.0 };
                let deciding = [self, other].into_iter().filter(decides).map(|it| it.inputs);
                Self::of(deciding.min_by_key(|&inputs| (inputs & bad != 0, inputs != 0)).unwrap_or(inputs), true)
            }
            Binary::Less | Binary::AtMost | Binary::Greater | Binary::AtLeast => {
                let is_decided = function.apply(self.low, other.high) == function.apply(self.high, other.low);
                Self::of(if is_decided { 0 } else { inputs }, true)
            }
            Binary::Equal | Binary::Unequal => {
                let are_apart = self.high < other.low || other.high < self.low;
                Self::of(if are_apart { 0 } else { inputs }, true)
            }
            Binary::Xor => Self::of(inputs, true),
            Binary::Add => Self { inputs, value, low: self.low + other.low, high: self.high + other.high },
            _ => Self::of(inputs, false),
        };
        // In a step's condition an unknown operand leaves the result unknown, whatever the ranges say.
        if value.is_nan() { Self::of(inputs, false) } else { Self { value, ..doubt } }
    }
}
