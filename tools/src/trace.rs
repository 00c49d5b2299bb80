//! Values over time, as CSV on standard output.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, Selector};
use fieldloop_rt::image::Name;

use crate::output::csv_cell;

pub(crate) struct Trace<'a> {
    out: BufWriter<StdoutLock<'static>>,
    names: &'a [Name],
    /// The plan that `resolved` is for.
    generation: Option<u64>,
    resolved: Vec<Option<Name>>,
}

/// If the reader goes away the run goes on, because its verdict and its plot are still wanted.
fn unless_unread(error: io::Error) -> io::Result<()> {
    if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) }
}

impl<'a> Trace<'a> {
    pub(crate) fn begin(names: &'a [Name]) -> io::Result<Self> {
        let mut trace =
            Self { out: BufWriter::new(io::stdout().lock()), names, generation: None, resolved: Vec::new() };
        trace.line("time".to_owned(), names.iter().map(|name| name.text.clone())).map(|()| trace)
    }

    /// What each name stands for in the plan with this number, if anything. A hot swap moves and removes blocks.
    pub(crate) fn names_in(
        &mut self,
        generation: u64,
        resolve: impl Fn(&str) -> Result<Name, Problem>,
    ) -> &[Option<Name>] {
        if self.generation.replace(generation) != Some(generation) {
            self.resolved = self.names.iter().map(|name| resolve(&name.text).ok()).collect();
        }
        &self.resolved
    }

    fn line(&mut self, first: String, cells: impl Iterator<Item = String>) -> io::Result<()> {
        writeln!(self.out, "{}", cells.fold(first, |line, cell| line + "," + &csv_cell(cell))).or_else(unless_unread)
    }

    /// `values` has, for each name in order, what it selects in which block, if it has a value.
    pub(crate) fn row<'b>(
        &mut self,
        time: Duration,
        values: impl Iterator<Item = Option<(Selector, &'b Block)>>,
    ) -> io::Result<()> {
        let cells = values.map(|value| value.map(|(selector, block)| selector.print(block)).unwrap_or_default());
        self.line((time.as_nanos() as f64 / 1e9).to_string(), cells)
    }

    pub(crate) fn end(mut self) -> io::Result<()> {
        self.out.flush().or_else(unless_unread)
    }
}
