//! One value, ready to be shown.

use fieldloop_blocks::{Dimension, Quality, Selector, Status, Type, Value};
use fieldloop_rt::image::Observation;
use serde::Serialize;

/// How much attention a status deserves, from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Grade {
    /// None.
    #[default]
    Good,
    /// The value is Good, and its cascade is not closed.
    Open,
    /// The value is Uncertain.
    Uncertain,
    /// The value orders a fault state, or reports one.
    Fault,
    /// The value is Bad.
    Bad,
}

impl Grade {
    pub(super) fn of(status: Status) -> Self {
        match status.quality() {
            Quality::Bad => Self::Bad,
            Quality::Uncertain => Self::Uncertain,
            _ if status.initiates_fault_state() || status.is(Status::FAULT_STATE_ACTIVE) => Self::Fault,
            _ if opens_cascade(status) => Self::Open,
            _ => Self::Good,
        }
    }
}

/// Whether a slave that sends this keeps its master in IMan.
pub(super) fn opens_cascade(status: Status) -> bool {
    [Status::NOT_INVITED, Status::INITIALIZATION_REQUEST, Status::LOCAL_OVERRIDE, Status::FAULT_STATE_ACTIVE]
        .into_iter()
        .any(|open| status.is(open))
}

/// A parameter, or one member of it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Reading {
    /// Its name within its block, such as `OUT`.
    pub parameter: String,
    /// Its value, if that is a finite number.
    pub value: Option<f64>,
    /// Its value for people. A number that the block computes is rounded; all else is as `set` takes it.
    pub text: String,
    /// Its unit, or nothing.
    pub unit: String,
    /// Its values at 0 % and 100 %, if it has a scale.
    pub range: Option<[f64; 2]>,
    /// Its status, if it has one.
    pub status: Option<String>,
    /// How much attention that deserves.
    pub grade: Grade,
}

impl Reading {
    /// What `selector` picks from this block.
    pub fn of(selector: Selector, seen: &Observation) -> Self {
        let (block, status) = (&seen.block, selector.status(&seen.block));
        let scale = |member: &str| {
            let Dimension::Of(scale) = selector.parameter.dimension else { return None };
            let scale = block.block_type().named(scale)?;
            block.get(scale.index, scale.members.iter().position(|it| it.name == member)?)?.number()
        };
        let value = Self::number(selector, seen);
        let text = match (selector.read(block), value) {
            (Some(Value::Number(_)), Some(number)) if status.is_some() => rounded(number, scale("DECIMAL")),
            _ => selector.print_with(block, |number| seen.origin.as_measured(number)),
        };
        let percent = (selector.parameter.dimension == Dimension::Percent).then_some([0.0, 100.0]);
        Self {
            parameter: selector.to_string(),
            value,
            text,
            unit: selector.unit(block),
            range: scale("EU_0").zip(scale("EU_100")).map(<[f64; 2]>::from).or(percent),
            status: status.map(|status| status.to_string()),
            grade: status.filter(|it| !it.is(Status::NOT_CONNECTED)).map_or(Grade::Good, Grade::of),
        }
    }

    /// Whether `selector` picks a quantity, and not a code or a text.
    pub fn is_numeric(selector: Selector) -> bool {
        matches!(selector.scalar(), Some((Type::Number | Type::Integer { .. }, _)))
    }

    fn number(selector: Selector, seen: &Observation) -> Option<f64> {
        let number = selector.read(&seen.block)?.number().filter(|it| it.is_finite() && Self::is_numeric(selector));
        number.map(|number| seen.origin.as_measured(number))
    }
}

fn rounded(number: f64, decimals: Option<f64>) -> String {
    if number.abs() >= 1e9 {
        return format!("{number:.3e}");
    }
    let text = format!("{number:.*}", decimals.map_or(2, |decimals| decimals.min(9.0) as usize));
    if text.contains(|digit| matches!(digit, '1'..='9')) { text } else { text.replace('-', "") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_has_the_decimals_of_its_scale_and_zero_has_no_sign() {
        let cases =
            [(1.256, Some(1.0), "1.3"), (-0.001, None, "0.00"), (-0.01, None, "-0.01"), (3e38, None, "3.000e38")];
        for (number, decimals, text) in cases {
            assert_eq!(rounded(number, decimals), text);
        }
    }
}
