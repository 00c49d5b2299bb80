//! A finished capture as CSV, as a picture, and in a line.

use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::time::Duration;

use fieldloop_blocks::{Type, Value};
use fieldloop_gateway::view;
use fieldloop_rt::image::Name;

use super::track::{Losses, Row, Track};
use crate::output::{counted, csv_cell};
use crate::plot::Trend;
use crate::readings::Reading;

pub(super) struct Recording<'a> {
    /// The values to show. A trigger's may follow them in the tracks.
    names: &'a [Name],
    /// One for each name, from before the capture.
    readings: &'a [Reading],
    /// By time.
    rows: Vec<(&'a Track, Row<'a>)>,
    zero: Duration,
    window: Range<Duration>,
}

impl<'a> Recording<'a> {
    pub(super) fn new(
        names: &'a [Name],
        readings: &'a [Reading],
        tracks: impl Iterator<Item = &'a Track>,
        zero: Duration,
        window: Range<Duration>,
    ) -> Self {
        let shown = tracks.filter(|track| track.columns.iter().any(|&column| column < names.len()));
        let mut rows: Vec<_> =
            shown.flat_map(|track| track.rows(&window).into_iter().map(move |row| (track, row))).collect();
        rows.sort_by_key(|(_, row)| row.time);
        Self { names, readings, rows, zero, window }
    }

    fn seconds(&self, time: Duration) -> f64 {
        (time.as_nanos() as i128 - self.zero.as_nanos() as i128) as f64 / 1e9
    }

    /// The values that a row has and that are shown, each with its position among the names.
    fn values(&self, track: &Track, row: &Row<'_>) -> impl Iterator<Item = (usize, f64)> {
        let values = track.columns.iter().zip(row.values).filter(|(column, _)| **column < self.names.len());
        values.filter_map(|(&column, value)| Some((column, self.readings[column].seen.origin.as_measured((*value)?))))
    }

    fn text(&self, column: usize, value: f64) -> String {
        match self.names[column].selector.scalar() {
            Some((Type::Number | Type::Time, _)) | None => Type::Number.print(Value::Number(value)),
            Some((kind, _)) => kind.print(Value::Code(value as u32)),
        }
    }

    pub(super) fn print(&self) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        let headings: Vec<_> = self.names.iter().map(|name| csv_cell(name.text.clone())).collect();
        writeln!(out, "time,{},lost", headings.join(","))?;
        for together in self.rows.chunk_by(|(_, one), (_, other)| one.time == other.time) {
            let mut cells = vec![String::new(); self.names.len()];
            for (column, value) in together.iter().flat_map(|(track, row)| self.values(track, row)) {
                cells[column] = csv_cell(self.text(column, value));
            }
            let lost: u64 = together.iter().map(|(_, row)| row.losses.total()).sum();
            writeln!(out, "{},{},{lost}", self.seconds(together[0].1.time), cells.join(","))?;
        }
        out.flush()
    }

    pub(super) fn draw(&self) -> anyhow::Result<String> {
        let mut trend = Trend::new(self.names, self.seconds(self.window.start)..self.seconds(self.window.end));
        for (column, (name, reading)) in self.names.iter().zip(self.readings).enumerate() {
            trend.set_unit(column, name.selector.unit(&reading.seen.block));
        }
        for (track, row) in &self.rows {
            let time = self.seconds(row.time);
            for (column, value) in self.values(track, row) {
                let number = Some(value).filter(|_| view::Reading::is_numeric(self.names[column].selector));
                trend.add(column, time, number.ok_or_else(|| self.text(column, value)));
            }
            let (period, incomplete) = (track.period.as_secs_f64(), row.values.contains(&None));
            if row.losses.total() > 0 {
                let end = if incomplete { time + period } else { time };
                trend.mark_loss(&track.columns, end - period * row.losses.total() as f64..end);
            }
        }
        trend.draw()
    }

    pub(super) fn summary(&self) -> String {
        let mut losses = Losses::default();
        self.rows.iter().for_each(|(_, row)| losses.add(row.losses));
        let whole = self.rows.iter().filter(|(_, row)| !row.values.is_empty() && !row.values.contains(&None)).count();
        let recorded = format!(
            "{} recorded, with time 0 at {:.6} s of the controller's clock",
            counted(whole, "cycle"),
            self.zero.as_secs_f64()
        );
        let causes = [
            (losses.uncollected, "not collected in time"),
            (losses.skipped, "skipped by their task"),
            (losses.unread, "not read from their device"),
        ];
        let causes: Vec<_> =
            causes.iter().filter(|(count, _)| *count > 0).map(|(count, cause)| format!("{count} {cause}")).collect();
        if causes.is_empty() {
            format!("{recorded}; none lost")
        } else {
            format!("warning: {recorded}; {} lost: {}", losses.total(), causes.join(", "))
        }
    }
}
