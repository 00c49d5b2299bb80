//! Walks TOML tables, keeping each key's place and reporting the keys that nobody asked for.

use std::ops::RangeInclusive;
use std::time::Duration;

use fieldloop_blocks::text::{
    Problem, excerpt, has_tight_comma, mixed_commas, parse_duration, parse_number, print_duration, same_name,
};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::Source;
use crate::diagnostic::{At, Report};

/// A key with its value.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    pub(super) key: &'a str,
    pub(super) at: At,
    pub(super) value: &'a DeValue<'a>,
}

impl<'a> Item<'a> {
    fn expected(&self, what: &str) -> Problem {
        let found = self.value.type_str();
        let article = if found.starts_with(['a', 'i']) { "an" } else { "a" };
        Problem::new(format!("`{}` cannot be {article} {found}", excerpt(self.key)), format!("write {what}"))
    }

    pub(super) fn string(&self, example: &str) -> Result<&'a str, Problem> {
        self.value.as_str().map(str::trim).ok_or_else(|| self.expected(&format!("text in quotes, as in \"{example}\"")))
    }

    pub(super) fn flag(&self) -> Result<bool, Problem> {
        self.value.as_bool().ok_or_else(|| self.expected("true or false"))
    }

    /// The value as it would be typed on a command line.
    pub(super) fn text(&self) -> Result<String, Problem> {
        Ok(match self.value {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(integer) => i128::from_str_radix(integer.as_str(), integer.radix())
                .map_or_else(|_| integer.to_string(), |integer| integer.to_string()),
            DeValue::Float(float) => float.as_str().to_owned(),
            DeValue::Boolean(flag) => flag.to_string(),
            DeValue::Array(_) => {
                let quoted = |text: String| if text.contains(',') { format!("\"{text}\"") } else { text };
                format!(
                    "[{}]",
                    self.list().map(|item| item.text().map(quoted)).collect::<Result<Vec<_>, _>>()?.join(", ")
                )
            }
            DeValue::Datetime(_) | DeValue::Table(_) => return Err(self.expected("a number, a text or a list")),
        })
    }

    pub(super) fn number(&self) -> Result<f64, Problem> {
        let number = parse_number(&self.text()?)?;
        if number.abs() <= f32::MAX.into() {
            return Ok(number);
        }
        Err(Problem::new(format!("`{}` is not a finite number", self.key), "write one within ±3.4e38"))
    }

    pub(super) fn integer<T: TryFrom<u64>>(&self, range: RangeInclusive<u64>) -> Result<T, Problem> {
        let text = self.text()?;
        let parsed = match text.trim().to_ascii_lowercase().strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16).ok(),
            None => text.trim().parse().ok(),
        };
        parsed.filter(|integer| range.contains(integer)).and_then(|integer| integer.try_into().ok()).ok_or_else(|| {
            let remedy = format!("write a whole number from {} to {}", range.start(), range.end());
            Problem::new(format!("`{}` cannot be {}", self.key, excerpt(&text)), remedy)
        })
    }

    pub(super) fn duration(&self, range: RangeInclusive<Duration>) -> Result<Duration, Problem> {
        let duration = parse_duration(&self.text()?).map_err(|problem| problem.of(self.key))?;
        if range.contains(&duration) {
            return Ok(duration);
        }
        let remedy = format!("keep it from {} to {}", print_duration(*range.start()), print_duration(*range.end()));
        Err(Problem::new(format!("`{}` cannot be {}", self.key, print_duration(duration)), remedy))
    }

    pub(super) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Problem> {
        let names = || choices.iter().map(|(name, _)| *name);
        let given = self.string(names().next().unwrap_or_default())?;
        let found = choices.iter().find(|(name, _)| same_name(name, given));
        found.map(|(_, choice)| *choice).ok_or_else(|| Problem::unknown(self.key, given, names()))
    }

    /// `[0, 100,5]` is three numbers to TOML, and two to whoever writes a decimal comma.
    fn check_commas(&self, source: &Source) -> Result<(), Problem> {
        let elements = self.value.as_array().map_or(&[][..], |array| array);
        let is_number = |element: &Spanned<DeValue<'_>>| element.get_ref().is_integer() || element.get_ref().is_float();
        let between = |[one, next]: &[Spanned<DeValue<'_>>; 2]| {
            source.text().get(one.span().end - 1..=next.span().start).filter(|_| is_number(one) && is_number(next))
        };
        let mut joints = elements.array_windows().filter_map(between);
        match (elements, joints.clone().any(has_tight_comma) && joints.any(|joint| joint.contains(", "))) {
            ([first, .., last], true) => Err(mixed_commas(&source.text()[first.span().start..last.span().end])),
            _ => Ok(()),
        }
    }

    /// The elements of a list; any other value is a list of one.
    pub(super) fn list(&self) -> impl Iterator<Item = Self> + use<'a> {
        let (own, array) = (*self, self.value.as_array());
        let elements = array.into_iter().flatten();
        let elements =
            elements.map(move |element| Self { at: At(element.span().start), value: element.get_ref(), ..own });
        elements.chain(array.is_none().then_some(own))
    }

    pub(super) fn table(&self, report: &mut Report<'_>) -> Option<Table<'a>> {
        let table = report.check(self.at, self.value.as_table().ok_or_else(|| self.expected("a table")))?;
        Some(Table::new(self.key, self.at, table, report))
    }
}

/// A table whose keys are taken one by one, in any letter case.
pub(super) struct Table<'a> {
    pub(super) name: &'a str,
    pub(super) at: At,
    /// Those not yet taken, in the order of the file.
    items: Vec<Item<'a>>,
    asked: Vec<&'static str>,
}

impl<'a> Table<'a> {
    pub(super) fn new(name: &'a str, at: At, table: &'a DeTable<'a>, report: &mut Report<'_>) -> Self {
        let item = |(key, value): (&'a Spanned<_>, &'a Spanned<_>)| {
            let key_text: &'a std::borrow::Cow<'a, str> = key.get_ref();
            Item { key: key_text, at: At(key.span().start), value: value.get_ref() }
        };
        let mut items: Vec<_> = table.iter().map(item).collect();
        let folded = |item: &Item<'a>| item.key.bytes().map(|octet| octet.to_ascii_uppercase());
        items.sort_unstable_by(|one, other| folded(one).cmp(folded(other)).then(one.at.cmp(&other.at)));
        items.dedup_by(|item, first| {
            let is_repeated = item.key.eq_ignore_ascii_case(first.key);
            if is_repeated {
                let cause = format!("`{}` is already on line {}", excerpt(item.key), report.line(first.at));
                report.error(item.at, Problem::new(cause, "letter case makes no difference, so rename or remove one"));
            }
            is_repeated
        });
        items.sort_by_key(|item| item.at);
        items.retain(|item| report.check(item.at, item.check_commas(report.source())).is_some());
        Self { name, at, items, asked: Vec::with_capacity(8) }
    }

    pub(super) fn take(&mut self, key: &'static str) -> Option<Item<'a>> {
        self.asked.push(key);
        let position = self.items.iter().position(|item| item.key.eq_ignore_ascii_case(key))?;
        Some(self.items.remove(position))
    }

    /// The value of an optional key; `None` too if it is wrong, which is reported.
    pub(super) fn optional<T>(
        &mut self,
        key: &'static str,
        report: &mut Report<'_>,
        parse: impl FnOnce(Item<'a>) -> Result<T, Problem>,
    ) -> Option<T> {
        self.take(key).and_then(|item| report.check(item.at, parse(item)))
    }

    /// A key that must be there. `example` is a value for the message if it is not.
    pub(super) fn require(&mut self, key: &'static str, example: &str, report: &mut Report<'_>) -> Option<Item<'a>> {
        let (name, at) = (self.name, self.at);
        let missing =
            || Problem::new(format!("{} has no `{key}`", excerpt(name)), format!("add a line like {key} = {example}"));
        report.check(at, self.take(key).ok_or_else(missing))
    }

    /// The value of a key that must be there, and its place.
    pub(super) fn required<T>(
        &mut self,
        key: &'static str,
        example: &str,
        report: &mut Report<'_>,
        parse: impl FnOnce(Item<'a>) -> Result<T, Problem>,
    ) -> Option<(T, At)> {
        let item = self.require(key, example, report)?;
        Some((report.check(item.at, parse(item))?, item.at))
    }

    /// Takes and reports the keys that are one slip away from one that was asked for, unless they mean something else.
    pub(super) fn refuse_near_misses(&mut self, report: &mut Report<'_>, is_known: impl Fn(&str) -> bool) {
        let is_near = |key: &str| self.asked.iter().any(|asked| strsim::osa_distance(asked, key) == 1);
        let is_slip =
            |item: &mut Item<'a>| item.key.starts_with(char::is_lowercase) && is_near(item.key) && !is_known(item.key);
        for item in self.items.extract_if(.., is_slip) {
            report.error(item.at, Problem::unknown("key", item.key, self.asked.iter().copied()));
        }
    }

    /// The keys that have not been taken.
    pub(super) fn rest(self) -> Vec<Item<'a>> {
        self.items
    }

    /// Reports the keys that have not been taken.
    pub(super) fn finish(self, report: &mut Report<'_>) {
        for item in self.items {
            report.error(item.at, Problem::unknown("key", item.key, self.asked.iter().copied()));
        }
    }
}
