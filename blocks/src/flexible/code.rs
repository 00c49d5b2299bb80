//! The compiled form: operations on one array of numbers, the cells.
//!
//! NaN stands for *unknown*, the value of a Bad input in a step's condition. It passes through arithmetic and
//! comparisons, and through logic unless the other operand decides. It is never stored in a variable.

use super::standard::Standard;
use super::symbol::Kind;
use crate::Status;
use crate::parameter::choice;

/// A place in a program's memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Cell(pub(super) u16);

impl Cell {
    #[inline(always)]
    pub(super) const fn index(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub(super) const fn plus(self, count: usize) -> Self {
        Self(self.0.wrapping_add(count as u16))
    }
}

/// A position in the code.
pub(super) type Address = u16;

pub(super) const UNKNOWN: f64 = f64::NAN;

choice! {
    /// Why a program does not run.
    Fault {
        None = 0 "none",
        DivisionByZero = 1 "division_by_zero",
        Overflow = 2 "overflow",
        InvalidArgument = 3 "invalid_argument",
        IndexOutOfBounds = 4 "index_out_of_bounds",
        OperationLimit = 5 "operation_limit",
        ActiveStepRemoved = 6 "active_step_removed",
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Op {
    Copy {
        to: Cell,
        from: Cell,
    },
    Unary {
        function: Unary,
        to: Cell,
        of: Cell,
    },
    Binary {
        function: Binary,
        to: Cell,
        left: Cell,
        right: Cell,
    },
    /// Faults unless a variable of this kind can hold the value.
    Check {
        value: Cell,
        kind: Kind,
    },
    /// The value of the signal whose status is at `signal`, or unknown if that is Bad.
    Usable {
        to: Cell,
        signal: Cell,
    },
    /// Faults unless `offset` is a whole number from 0 to below `extent`.
    Bound {
        offset: Cell,
        extent: u16,
    },
    Load {
        to: Cell,
        base: Cell,
        offset: Cell,
    },
    Put {
        base: Cell,
        offset: Cell,
        from: Cell,
    },
    Invoke {
        standard: Standard,
        base: Cell,
        offset: Cell,
    },
    /// The only operation that can go backwards, and so the one that counts against the limit.
    Jump {
        to: Address,
    },
    JumpIf {
        condition: Cell,
        to: Address,
    },
    JumpUnless {
        condition: Cell,
        to: Address,
    },
    /// Ends the program, or a step's statement with this value.
    Return {
        value: Cell,
    },
    /// Ends a statement as unknown if `condition` is.
    Doubt {
        condition: Cell,
    },
    /// Suspends a statement until the next execution, which goes on at `resume`.
    Pause {
        resume: Address,
    },
    /// Raises the message whose flag is at `shown`.
    Show {
        shown: Cell,
    },
    WaitFor {
        to: Cell,
        time: Cell,
        condition: Cell,
        state: Cell,
    },
    Ramp {
        exponential: bool,
        to: Cell,
        variable: Cell,
        state: Cell,
    },
    /// Suspends a statement until the call is answered. After a failure it goes on at `retry`.
    Call {
        call: u16,
        argument: Cell,
        retry: Address,
    },
    /// `read` is the call that reads the parameter, and the next one writes it.
    RampRemote {
        exponential: bool,
        to: Cell,
        read: u16,
        state: Cell,
        retry: Address,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unary {
    Negate,
    Not,
    /// 1 above zero, else 0.
    Truth,
    /// The same, with unknown as 0.
    Certain,
    Abs,
    Sqrt,
    Ln,
    Log,
    Exp,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Trunc,
    Round,
    Floor,
    Ceil,
    /// To whole nanoseconds, so that sums of times compare as their decimal forms do.
    Time,
    /// Of a status, counted from 1.
    Quality,
    Substatus,
    Limits,
    /// The plain status of a quality that is counted from 1.
    StatusOf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Power,
    Min,
    Max,
    Atan2,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    And,
    Or,
    Xor,
    BitAnd,
    BitOr,
    BitXor,
    /// Within 32 bits.
    ShiftLeft,
    ShiftRight,
}

#[inline(always)]
pub(super) fn is_true(value: f64) -> bool {
    value > 0.0
}

#[inline(always)]
pub(super) fn flag(state: bool) -> f64 {
    f64::from(u8::from(state))
}

#[inline(always)]
pub(super) fn whole_nanoseconds(seconds: f64) -> f64 {
    /// Past this an `f64` no longer tells nanoseconds apart.
    const EXACT: f64 = 4e6;
    if seconds.abs() < EXACT { (seconds * 1e9 + 0.5f64.copysign(seconds)) as i64 as f64 / 1e9 } else { seconds }
}

#[inline(always)]
fn checked(result: f64) -> Result<f64, Fault> {
    match result {
        _ if result.is_finite() => Ok(result),
        _ if result.is_nan() => Err(Fault::InvalidArgument),
        _ => Err(Fault::Overflow),
    }
}

impl Unary {
    #[inline(always)]
    pub(super) fn apply(self, value: f64) -> Result<f64, Fault> {
        if value.is_nan() {
            return Ok(if self == Self::Certain { 0.0 } else { UNKNOWN });
        }
        checked(match self {
            Self::Negate => -value,
            Self::Not => flag(!is_true(value)),
            Self::Truth | Self::Certain => flag(is_true(value)),
            Self::Abs => value.abs(),
            Self::Sqrt => value.sqrt(),
            Self::Ln | Self::Log if value <= 0.0 => return Err(Fault::InvalidArgument),
            Self::Ln => value.ln(),
            Self::Log => value.log10(),
            Self::Exp => value.exp(),
            Self::Sin => value.sin(),
            Self::Cos => value.cos(),
            Self::Tan => value.tan(),
            Self::Asin => value.asin(),
            Self::Acos => value.acos(),
            Self::Atan => value.atan(),
            Self::Trunc => value.trunc(),
            Self::Round => value.round_ties_even(),
            Self::Floor => value.floor(),
            Self::Ceil => value.ceil(),
            Self::Time => whole_nanoseconds(value),
            Self::Quality => (Status(value as u8).quality() as u8 + 1).into(),
            Self::Substatus => (Status(value as u8).substatus() + 1).into(),
            Self::Limits => (Status(value as u8).limits() as u8 + 1).into(),
            Self::StatusOf if [1.0, 2.0, 3.0].contains(&value) => ((value as u8 - 1) << 6).into(),
            Self::StatusOf => return Err(Fault::InvalidArgument),
        })
    }
}

impl Binary {
    #[inline(always)]
    pub(super) fn apply(self, left: f64, right: f64) -> Result<f64, Fault> {
        if left.is_nan() || right.is_nan() {
            std::hint::cold_path();
            return Ok(match self {
                Self::And if left <= 0.0 || right <= 0.0 => 0.0,
                Self::Or if is_true(left) || is_true(right) => 1.0,
                _ => UNKNOWN,
            });
        }
        checked(match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide | Self::Modulo if right == 0.0 => return Err(Fault::DivisionByZero),
            Self::Divide => left / right,
            Self::Modulo => left % right,
            Self::Power => left.powf(right),
            Self::Min => left.min(right),
            Self::Max => left.max(right),
            Self::Atan2 => left.atan2(right),
            Self::Equal => flag(left == right),
            Self::Unequal => flag(left != right),
            Self::Less => flag(left < right),
            Self::AtMost => flag(left <= right),
            Self::Greater => flag(left > right),
            Self::AtLeast => flag(left >= right),
            Self::And => flag(is_true(left) & is_true(right)),
            Self::Or => flag(is_true(left) | is_true(right)),
            Self::Xor => flag(is_true(left) ^ is_true(right)),
            Self::BitAnd => (left as i64 & right as i64) as f64,
            Self::BitOr => (left as i64 | right as i64) as f64,
            Self::BitXor => (left as i64 ^ right as i64) as f64,
            Self::ShiftLeft | Self::ShiftRight if right < 0.0 => return Err(Fault::InvalidArgument),
            Self::ShiftLeft => (left as i64 as u32).unbounded_shl(right as u32).into(),
            Self::ShiftRight => (left as i64 as u32).unbounded_shr(right as u32).into(),
        })
    }
}
