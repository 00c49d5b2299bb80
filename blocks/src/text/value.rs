//! One member of a parameter as text.

use super::list::list_items;
use super::{Problem, excerpt, parse_duration, same_name, spelt};
use crate::parameter::Reciprocal;
use crate::{Mode, Named, Status, Text, Type, Value, unit};

fn number(text: &str) -> Option<f64> {
    let text = text.trim();
    if text.contains('−') { text.replace('−', "-").parse().ok() } else { text.parse().ok() }
}

/// Whether [`parse_number`] would take it. This words no message if not.
pub fn is_number(text: &str) -> bool {
    number(text).is_some()
}

/// Parses a real number. `inf` and `nan` are numbers here; what may take them decides.
pub fn parse_number(text: &str) -> Result<f64, Problem> {
    number(text).ok_or_else(|| {
        let remedy = if text.replace([',', ' '], "").parse::<f64>().is_ok() {
            "write a decimal point, and no thousands separator"
        } else {
            "write one such as 52.5, with no unit"
        };
        Problem::new(format!("`{}` is not a number", excerpt(text)), remedy)
    })
}

fn parse_integer(text: &str, octets: usize) -> Result<u32, Problem> {
    let highest = u32::MAX >> (32 - 8 * octets);
    let parsed = match text.to_ascii_lowercase().as_str() {
        "true" | "on" => Some(1),
        "false" | "off" => Some(0),
        digits => match digits.strip_prefix("0x") {
            Some(hexadecimal) => u32::from_str_radix(hexadecimal, 16).ok(),
            None => digits.strip_suffix(".0").unwrap_or(digits).parse().ok(),
        },
    };
    parsed.filter(|&integer| integer <= highest).ok_or_else(|| {
        Problem::new(
            format!("`{}` is not a whole number in range", excerpt(text)),
            format!("write one from 0 to {highest}"),
        )
    })
}

fn parse_name(thing: &str, text: &str, names: &[Named]) -> Result<u32, Problem> {
    let known = || names.iter().map(|named| named.name);
    let position = match text.parse::<u16>() {
        Ok(code) => names.iter().position(|named| named.code == code),
        Err(_) => known().position(|name| same_name(name, text)).or_else(|| spelt(text, known())),
    };
    position.map(|position| names[position].code.into()).ok_or_else(|| Problem::unknown(thing, text, known()))
}

fn parse_unit(text: &str) -> Result<Value, Problem> {
    if text.parse::<f64>().is_ok_and(|_| text != "1") {
        let cause = format!("`{}` is not a unit", excerpt(text));
        return Err(Problem::new(cause, "write a decimal point, and no thousands separator"));
    }
    parse_text(&unit::usual_spelling(text))
}

fn parse_text(text: &str) -> Result<Value, Problem> {
    Text::new(text).map(Value::Text).ok_or_else(|| {
        Problem::new(format!("`{}` does not fit", excerpt(text)), "use at most 32 octets and no control characters")
    })
}

impl Reciprocal {
    /// The number whose reciprocal `text` gives, if that ends in the reciprocal's unit.
    pub(super) fn parse(&self, text: &str) -> Option<Result<f64, Problem>> {
        let (number, unit) = text.split_at(text.find(['%', '/', 'P', 'p', 'R', 'r'])?);
        let unit = unit.split_whitespace().collect::<String>();
        self.units
            .iter()
            .any(|known| known.eq_ignore_ascii_case(&unit))
            .then(|| Ok(self.product / parse_number(number)?))
    }
}

impl Type {
    /// `timed` says that a number is in seconds, and so may be written as a duration.
    pub(super) fn parse(self, text: &str, timed: bool) -> Result<Value, Problem> {
        let text = text.trim();
        Ok(match self {
            Self::Number if timed && !is_number(text) => Value::Number(parse_duration(text)?.as_secs_f64()),
            Self::Number | Self::Time => Value::Number(parse_number(text)?),
            Self::Integer { octets } => Value::Code(parse_integer(text, octets)?),
            Self::Status => Value::Code(text.parse::<Status>()?.0.into()),
            Self::Mode | Self::TargetMode => Value::Code(parse_name("mode", text, &Mode::NAMES)?),
            Self::Choice(names) => Value::Code(parse_name("choice", text, names)?),
            Self::Options { octets, .. } if text.starts_with(|first: char| first.is_ascii_digit()) => {
                Value::Code(parse_integer(text, octets)?)
            }
            Self::Options { names, .. } => {
                let mut options = list_items(text)?.into_iter().filter(|item| !same_name(item, "none"));
                Value::Code(options.try_fold(0, |bits, item| Ok(bits | parse_name("option", item, names)?))?)
            }
            Self::Unit => parse_unit(text)?,
            Self::Text => parse_text(text)?,
        })
    }

    /// A value of this type, in a form that parses back to it.
    pub fn print(self, value: Value) -> String {
        let name_in = |names: &[Named], code: u32| {
            names
                .iter()
                .find(|named| u32::from(named.code) == code)
                .map_or(code.to_string(), |named| named.name.to_owned())
        };
        match (self, value) {
            // Adding zero turns -0 into 0.
            (_, Value::Number(number)) if number == 0.0 || (1e-5..1e16).contains(&number.abs()) => {
                (number + 0.0).to_string()
            }
            (_, Value::Number(number)) => format!("{number:e}"),
            (_, Value::Text(text)) => text.as_str().to_owned(),
            (Self::Status, Value::Code(code)) => Status(code as u8).to_string(),
            (Self::Mode | Self::TargetMode, Value::Code(code)) => name_in(&Mode::NAMES, code),
            (Self::Choice(names), Value::Code(code)) => name_in(names, code),
            (Self::Options { names, .. }, Value::Code(bits)) => {
                let set: Vec<_> =
                    names.iter().filter(|named| bits & u32::from(named.code) != 0).map(|named| named.name).collect();
                format!("[{}]", set.join(", "))
            }
            (_, Value::Code(code)) => code.to_string(),
        }
    }
}

/// The shortest decimal that the bus would carry as it does `number`.
pub fn as_on_bus(number: f64) -> f64 {
    (number as f32).to_string().parse().unwrap_or(number)
}
