//! What a scope waits for.

use fieldloop_blocks::text::{Problem, StatusPattern, excerpt};
use fieldloop_blocks::{Status, Type};
use fieldloop_gateway::view::Reading;
use fieldloop_rt::image::{Image, Name};

type Comparison = fn(&f64, &f64) -> bool;

/// The longer signs come first, so that `>=` is not taken for `>`.
const COMPARISONS: [(&str, Comparison); 7] = [
    (">=", f64::ge),
    ("<=", f64::le),
    ("==", f64::eq),
    ("!=", f64::ne),
    (">", f64::gt),
    ("<", f64::lt),
    ("=", f64::eq),
];

enum Condition {
    Change,
    Level(Comparison, f64),
    /// Whether the status is to match.
    Status(StatusPattern, bool),
}

pub(super) struct Trigger {
    condition: Condition,
    previous: Option<f64>,
}

impl Trigger {
    /// Reads `NAME` or `NAME OP VALUE`.
    pub(super) fn parse(text: &str, image: &Image) -> Result<(Name, Self), Problem> {
        let (name, rest) = text.split_at(text.find(['<', '>', '=', '!']).unwrap_or(text.len()));
        let name = image.resolve(name)?;
        let found = COMPARISONS.iter().find_map(|&(sign, compare)| Some((sign, compare, rest.strip_prefix(sign)?)));
        let wrong = |remedy: &str| Problem::new(format!("`{}` is not a trigger", excerpt(text)), remedy);
        let condition = match found {
            None if rest.is_empty() => Condition::Change,
            None => return Err(wrong("write NAME, or NAME OP VALUE with one of > >= < <= == !=")),
            Some((sign, ..)) if sign.contains(['<', '>']) && !Reading::is_numeric(name.selector) => {
                return Err(wrong("compare a mode, a status or a choice with == or !="));
            }
            Some((sign, _, value)) if matches!(name.selector.scalar(), Some((Type::Status, _))) => {
                Condition::Status(value.parse()?, sign != "!=")
            }
            Some((_, compare, value)) => {
                let level = name.selector.parse_scalar(value)?.number().filter(|level| !level.is_nan());
                Condition::Level(compare, level.ok_or_else(|| wrong("compare with a number"))?)
            }
        };
        Ok((name, Self { condition, previous: None }))
    }

    /// Takes the next sample, and tells whether the condition has become true with it.
    pub(super) fn fires(&mut self, value: f64) -> bool {
        let Some(previous) = self.previous.replace(value) else { return false };
        let holds = |value: f64| match self.condition {
            Condition::Change => value != previous,
            Condition::Level(compare, level) => compare(&value, &level),
            Condition::Status(pattern, wanted) => pattern.matches(Status(value as u8)) == wanted,
        };
        holds(value) && !holds(previous)
    }
}
