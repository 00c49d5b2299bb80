//! Parameters as people read and type them. Names match whatever their case, spaces and punctuation.

mod duration;
mod list;
mod selector;
mod spelling;
mod status;
mod value;

pub use duration::{may_be_metres, parse_duration, print_duration};
pub use list::{has_tight_comma, mixed_commas};
pub use selector::Selector;
pub(crate) use spelling::spelt;
pub use status::StatusPattern;
pub use value::{as_on_bus, is_number, parse_number};

/// Something a user got wrong, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[error("{cause}; {remedy}")]
pub struct Problem {
    /// What is wrong.
    pub cause: String,
    /// What would put it right.
    pub remedy: String,
}

impl Problem {
    /// A problem with this cause and remedy.
    pub fn new(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into() }
    }

    /// `given` is not the name of any `thing`. The remedy offers the nearest of the `known` names, or lists them.
    pub fn unknown<'a>(thing: &str, given: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        /// Enough for any list of parameters, and a bound on the work for a huge plant with many mistakes.
        const COMPARED: usize = 2000;
        const LISTED: usize = 50;
        let known: Vec<&str> = known.into_iter().take(COMPARED).collect();
        let given = excerpt(given);
        let remedy = match nearest(&given, &known) {
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None if known.is_empty() => "there are none yet, so define it first".to_owned(),
            None if known.len() <= LISTED => format!("use one of {}", known.join(", ")),
            None => "check the spelling".to_owned(),
        };
        Self::new(format!("unknown {thing} `{given}`"), remedy)
    }

    /// The same problem, said of `subject`.
    #[must_use]
    pub fn of(self, subject: impl std::fmt::Display) -> Self {
        Self { cause: format!("{subject}: {}", self.cause), ..self }
    }
}

/// The start of something a user typed, made safe to print.
pub fn excerpt(text: &str) -> String {
    const LONGEST: usize = 120;
    let printable = |character: char| if character.is_control() && character != '\t' { '\u{FFFD}' } else { character };
    let cut = text.chars().nth(LONGEST).map(|_| '…');
    text.chars().take(LONGEST).map(printable).chain(cut).collect()
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|character| !" _-/\u{A0}–".contains(*character)).flat_map(char::to_lowercase)
}

/// Whether two names are the same but for letter case, spaces and `_`, `-` and `/`.
pub fn same_name(one: &str, other: &str) -> bool {
    letters(one).eq(letters(other))
}

fn nearest<'a>(given: &str, known: &[&'a str]) -> Option<&'a str> {
    let given: String = letters(given).collect();
    let distance = |name: &str| {
        let name: String = letters(name).collect();
        let edits = strsim::osa_distance(&given, &name);
        let abbreviates = given.len().min(name.len()) >= 3 && (name.contains(&given) || given.contains(&name));
        (edits <= given.len().max(name.len()).div_ceil(3) || abbreviates).then_some(edits)
    };
    known.iter().filter_map(|&name| Some((distance(name)?, name))).min_by_key(|&(edits, _)| edits).map(|(_, name)| name)
}
