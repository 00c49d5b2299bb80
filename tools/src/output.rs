//! Printing that does not panic when a stream is closed, and the forms that several commands share.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, parse_duration};
use serde::Serialize;

/// Prints a line of results.
pub(crate) fn say(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{line}")
}

/// Prints a line that is not a result. A controller must outlive its terminal, so failure is ignored.
pub(crate) fn note(line: impl Display) {
    _ = writeln!(io::stderr(), "{line}");
}

pub(crate) fn say_json(value: &impl Serialize) -> anyhow::Result<()> {
    Ok(say(serde_json::to_string_pretty(value)?)?)
}

pub(crate) fn write_file(path: &Path, contents: &str) -> Result<(), Problem> {
    std::fs::write(path, contents).map_err(|error| unwritable(path, &error))
}

/// Checks that a file can be written later, and leaves it as it is.
pub(crate) fn ensure_writable(path: &Path) -> Result<(), Problem> {
    let existed = path.symlink_metadata().is_ok();
    File::options().append(true).create(true).open(path).map_err(|error| unwritable(path, &error))?;
    if existed { Ok(()) } else { std::fs::remove_file(path).map_err(|error| unwritable(path, &error)) }
}

fn unwritable(path: &Path, error: &io::Error) -> Problem {
    Problem::new(format!("cannot write {}: {error}", path.display()), "choose a place that you can write to")
}

/// A measured time, to three significant digits.
pub(crate) fn measured(nanos: u64) -> String {
    let (unit, scale) = [("s", 1e9), ("ms", 1e6), ("us", 1e3)]
        .into_iter()
        .find(|(_, scale)| nanos as f64 >= *scale)
        .unwrap_or(("ns", 1.0));
    let value = nanos as f64 / scale;
    let decimals = if scale == 1.0 || value >= 100.0 { 0 } else { 1 + usize::from(value < 10.0) };
    format!("{value:.decimals$}{unit}")
}

/// One cell of CSV. A text that a spreadsheet would take for a formula gets an apostrophe in front.
pub(crate) fn csv_cell(text: String) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
    let text = if is_formula { format!("'{text}") } else { text };
    if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

/// A duration as `1:05:09`.
pub(crate) fn clock_time(seconds: f64) -> String {
    let seconds = seconds.round() as u64;
    format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// `1 block`, `2 blocks`.
pub(crate) fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// Parses an argument that is a duration above zero.
pub(crate) fn interval(text: &str) -> Result<Duration, Problem> {
    Some(parse_duration(text)?)
        .filter(|interval| !interval.is_zero())
        .ok_or_else(|| Problem::new("it is zero", "write one such as 500ms"))
}
