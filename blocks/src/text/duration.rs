//! Durations such as `500ms`, `1.5 s` and `1m30s`.

use std::time::Duration;

use super::{Problem, excerpt};

const UNITS: &[(&str, u64)] = &[
    ("d", 86_400_000_000_000),
    ("h", 3_600_000_000_000),
    ("m", 60_000_000_000),
    ("s", 1_000_000_000),
    ("ms", 1_000_000),
    ("us", 1_000),
    ("ns", 1),
    ("min", 60_000_000_000),
    ("sec", 1_000_000_000),
    ("µs", 1_000),
    ("μs", 1_000),
    ("msec", 1_000_000),
    ("second", 1_000_000_000),
    ("minute", 60_000_000_000),
    ("hr", 3_600_000_000_000),
    ("hour", 3_600_000_000_000),
    ("day", 86_400_000_000_000),
];

/// Ten years. Sums of a few durations then stay far inside 64 bits of nanoseconds.
const LONGEST_NANOS: f64 = 3.156e17;

/// Parses numbers that each have a unit: `ns`, `us`, `ms`, `s`, `m`, `h` or `d`. Zero needs none.
pub fn parse_duration(text: &str) -> Result<Duration, Problem> {
    let problem = |cause: &str, remedy: &str| Problem::new(format!("`{}` {cause}", excerpt(text)), remedy);
    let malformed = || problem("is not a duration", "write a number and a unit, as in 500ms, 1.5s or 2m");
    let mut rest = ["T#", "t#"].iter().find_map(|prefix| text.trim().strip_prefix(prefix)).unwrap_or(text.trim());
    if rest.parse::<f64>().is_ok_and(|number| number > 0.0 && number.is_finite()) {
        return Err(problem("has no unit", "add one of us, ms, s, m and h"));
    }
    if rest.contains(',') {
        return Err(problem("has a comma", "write a decimal point, and no thousands separator"));
    }
    let (mut nanos, mut last_scale) = (0.0, u64::MAX);
    while rest != "0" {
        let (number, tail) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.').ok_or_else(malformed)?);
        let tail = tail.trim_start();
        let (unit, tail) = tail.split_at(tail.find(|c: char| !c.is_alphabetic()).unwrap_or(tail.len()));
        let singular = unit.strip_suffix(['s', 'S']).filter(|word| word.len() > 1).unwrap_or(unit);
        let is_word = |name: &str| !name.ends_with('s') && name.eq_ignore_ascii_case(singular);
        let found = UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit) || is_word(name));
        let (_, scale) = found.ok_or_else(malformed)?;
        if *scale >= std::mem::replace(&mut last_scale, *scale) {
            return Err(problem("has its units out of order", "give each once, the largest first, as in 1h30m"));
        }
        nanos += number.parse::<f64>().map_err(|_| malformed())? * *scale as f64;
        rest = tail.trim_start();
        if rest.is_empty() {
            break;
        }
    }
    if nanos > LONGEST_NANOS {
        return Err(problem("is too long", "keep it under ten years"));
    }
    Ok(Duration::from_nanos(nanos.round() as u64))
}

/// The problem with a duration such as `2 m`, where a length could stand as well.
pub fn may_be_metres(duration: &str) -> Option<Problem> {
    let number = duration.trim().strip_suffix(" m")?.trim();
    let cause = format!("`{number} m` could be metres or minutes");
    number.parse::<f64>().is_ok().then(|| Problem::new(cause, format!("write {number}, or for a time {number} min")))
}

/// A duration in the largest of `s`, `ms`, `us` and `ns` that it reaches, exactly.
pub fn print_duration(duration: Duration) -> String {
    let nanos = duration.as_nanos();
    let (unit, scale) = UNITS[3..7].iter().find(|(_, scale)| nanos >= u128::from(*scale)).unwrap_or(&UNITS[3]);
    format!("{}{unit}", nanos as f64 / *scale as f64)
}
