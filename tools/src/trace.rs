//! Values over time, as CSV on standard output.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::time::Duration;

use fieldloop_rt::image::Name;

use crate::output::csv_cell;

pub(crate) struct Trace(BufWriter<StdoutLock<'static>>);

/// If the reader goes away the run goes on, because its verdict and its plot are still wanted.
fn unless_unread(error: io::Error) -> io::Result<()> {
    if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) }
}

impl Trace {
    pub(crate) fn begin(names: &[Name]) -> io::Result<Self> {
        let mut trace = Self(BufWriter::new(io::stdout().lock()));
        trace.line("time".to_owned(), names.iter().map(|name| name.text.clone())).map(|()| trace)
    }

    fn line(&mut self, first: String, cells: impl Iterator<Item = String>) -> io::Result<()> {
        writeln!(self.0, "{}", cells.fold(first, |line, cell| line + "," + &csv_cell(cell))).or_else(unless_unread)
    }

    pub(crate) fn row(&mut self, time: Duration, cells: impl Iterator<Item = String>) -> io::Result<()> {
        self.line((time.as_nanos() as f64 / 1e9).to_string(), cells)
    }

    pub(crate) fn end(mut self) -> io::Result<()> {
        self.0.flush().or_else(unless_unread)
    }
}
