//! Errors and warnings about a file, each with its line and remedy.

use std::collections::HashSet;
use std::fmt;

use fieldloop_blocks::text::{Problem, excerpt};

use crate::Source;

/// Whether a finding stops the file from being used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// It does.
    Error,
    /// It does not.
    Warning,
}

/// One finding.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the file from being used.
    pub severity: Severity,
    /// The file's name.
    pub file: String,
    /// The line, counted from 1.
    pub line: usize,
    /// The column, counted from 1 in characters, for a finding in a program.
    pub column: Option<usize>,
    /// Cause and remedy.
    pub problem: Problem,
    quote: String,
    /// What goes under the quote to point at the column.
    pointer: String,
}

impl Diagnostic {
    /// A finding on this line of `source`.
    pub fn new(severity: Severity, source: &Source, line: usize, problem: Problem) -> Self {
        let (file, quote) = (source.name().to_owned(), excerpt(source.line(line).trim()));
        Self { severity, file, line, column: None, problem, quote, pointer: String::new() }
    }

    /// A finding at this byte offset of `source`.
    fn pointing(severity: Severity, source: &Source, offset: usize, problem: Problem) -> Self {
        /// How much of a long line is quoted before the column.
        const LEAD: usize = 80;
        let line = source.line_of(offset);
        let before = source.text().get(..offset).and_then(|text| text.rsplit('\n').next()).unwrap_or_default();
        let column = before.chars().count() + 1;
        let shown = before.trim_start().chars().count().min(LEAD);
        let quote: String = source.line(line).chars().skip(column - 1 - shown).collect();
        let (quote, pointer) = (excerpt(quote.replace('\t', " ").trim_end()), " ".repeat(shown) + "^");
        Self { column: Some(column), quote, pointer, ..Self::new(severity, source, line, problem) }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.severity == Severity::Error { "error" } else { "warning" };
        let column = self.column.map(|column| format!(":{column}")).unwrap_or_default();
        writeln!(out, "{}:{}{column}: {severity}: {}", self.file, self.line, self.problem.cause)?;
        if !self.quote.is_empty() {
            writeln!(out, "{:>6} | {}", self.line, self.quote)?;
            if !self.pointer.is_empty() {
                writeln!(out, "{:>6} | {}", "", self.pointer)?;
            }
        }
        write!(out, "remedy | {}", self.problem.remedy)
    }
}

/// Findings in the order of their lines.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diagnostics(pub Vec<Diagnostic>);

impl Diagnostics {
    /// How many findings have this severity.
    pub fn count(&self, severity: Severity) -> usize {
        self.0.iter().filter(|finding| finding.severity == severity).count()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .enumerate()
            .try_for_each(|(number, finding)| write!(out, "{}{finding}", if number == 0 { "" } else { "\n\n" }))
    }
}

impl std::error::Error for Diagnostics {}

/// A place in the plant file, as a byte offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct At(pub(crate) usize);

/// Collects the findings about one file.
pub(crate) struct Report<'a> {
    source: &'a Source,
    findings: Vec<Diagnostic>,
    errors: usize,
    /// The file, offset and cause of each finding in a program, since several blocks may have the same one.
    pointed_at: HashSet<(String, usize, String)>,
}

impl<'a> Report<'a> {
    /// Past this many errors the rest would only be more of the same, and suggestions take time.
    const MOST_ERRORS: usize = 200;

    pub(crate) fn new(source: &'a Source) -> Self {
        Self { source, findings: Vec::new(), errors: 0, pointed_at: HashSet::new() }
    }

    pub(crate) fn error(&mut self, at: At, problem: Problem) {
        self.errors += 1;
        if self.errors < Self::MOST_ERRORS {
            self.add(Severity::Error, at, problem);
        } else if self.errors == Self::MOST_ERRORS {
            self.add(Severity::Error, at, Problem::new("too many errors to list", "mend these and check again"));
        }
    }

    pub(crate) fn warn(&mut self, at: At, problem: Problem) {
        self.add(Severity::Warning, at, problem);
    }

    /// The file that the plant file names at this place, or `None` once the problem is reported.
    pub(crate) fn include(&mut self, at: At, path: &str) -> Option<Source> {
        self.check(at, self.source.include(path))
    }

    /// A finding at this byte offset of another `file`, or else of the plant file.
    pub(crate) fn point_at(&mut self, file: Option<&Source>, offset: usize, severity: Severity, problem: Problem) {
        let file = file.unwrap_or(self.source);
        if !self.is_full() && self.pointed_at.insert((file.name().to_owned(), offset, problem.cause.clone())) {
            self.errors += usize::from(severity == Severity::Error);
            self.findings.push(Diagnostic::pointing(severity, file, offset, problem));
        }
    }

    pub(crate) fn source(&self) -> &'a Source {
        self.source
    }

    fn add(&mut self, severity: Severity, at: At, problem: Problem) {
        self.findings.push(Diagnostic::new(severity, self.source, self.line(at), problem));
    }

    /// The value, or `None` once the problem is reported.
    pub(crate) fn check<T>(&mut self, at: At, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.error(at, problem)).ok()
    }

    pub(crate) fn line(&self, at: At) -> usize {
        self.source.line_of(at.0)
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.errors > 0
    }

    pub(crate) fn is_full(&self) -> bool {
        self.errors >= Self::MOST_ERRORS
    }

    pub(crate) fn finish(mut self) -> Diagnostics {
        self.findings.sort_by_key(|it| ((it.file != self.source.name()).then(|| it.file.clone()), it.line, it.column));
        Diagnostics(self.findings)
    }
}
