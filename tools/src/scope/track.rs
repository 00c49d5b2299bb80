//! The cycles of one task or segment, with an account of those that are missing.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use fieldloop_rt::image::Sample;

/// Cycles that are missing, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Losses {
    /// The tool was not there for them.
    pub(super) uncollected: u64,
    /// A task did not execute them.
    pub(super) skipped: u64,
    /// The host did not read a device in them.
    pub(super) unread: u64,
}

impl Losses {
    pub(super) fn total(self) -> u64 {
        self.uncollected + self.skipped + self.unread
    }

    pub(super) fn add(&mut self, other: Self) {
        self.uncollected += other.uncollected;
        self.skipped += other.skipped;
        self.unread += other.unread;
    }
}

/// One cycle, and what is missing since the one before. The last may have no values, and only losses.
#[derive(Debug, PartialEq)]
pub(super) struct Row<'a> {
    pub(super) time: Duration,
    pub(super) values: &'a [Option<f64>],
    pub(super) losses: Losses,
}

pub(super) struct Track {
    /// The positions of its values among all.
    pub(super) columns: Vec<usize>,
    pub(super) period: Duration,
    /// A segment publishes several times in a cycle, and its samples are joined.
    is_segment: bool,
    cycles: VecDeque<Sample>,
    /// A segment's cycle that is not over yet.
    open: Option<Sample>,
    /// Samples that were missed since the last cycle.
    missed: u64,
}

impl Track {
    pub(super) fn new(columns: Vec<usize>, period: Duration, is_segment: bool) -> Self {
        Self { columns, period, is_segment, cycles: VecDeque::new(), open: None, missed: 0 }
    }

    /// Notes that any number of samples may be missed before the next.
    pub(super) fn interrupt(&mut self) {
        self.missed = u64::MAX;
    }

    /// Takes a sample, and returns the cycle that it completes.
    pub(super) fn take(&mut self, mut sample: Sample) -> Option<&Sample> {
        sample.missed = sample.missed.saturating_add(std::mem::take(&mut self.missed));
        if self.is_segment {
            sample.time -= Duration::from_nanos((sample.time.as_nanos() % self.period.as_nanos()) as u64);
            if let Some(open) = self.open.as_mut().filter(|open| open.time == sample.time) {
                open.values.iter_mut().zip(sample.values).for_each(|(old, new)| *old = new.or(*old));
                return None;
            }
            sample = self.open.replace(sample)?;
        }
        self.cycles.push_back(sample);
        self.cycles.back()
    }

    /// When its last complete cycle began.
    pub(super) fn reached(&self) -> Option<Duration> {
        self.cycles.back().map(|cycle| cycle.time)
    }

    /// Forgets what is before `time`, bar the one cycle that shows whether a gap reaches past it.
    pub(super) fn forget(&mut self, time: Duration) {
        self.cycles.drain(..self.cycles.partition_point(|cycle| cycle.time < time).saturating_sub(1));
    }

    /// The cycles that begin in `window`, from the first that it has.
    pub(super) fn rows(&self, window: &Range<Duration>) -> Vec<Row<'_>> {
        let period = self.period.as_nanos();
        let starts_before = |time: Duration| time.clamp(window.start, window.end).as_nanos().div_ceil(period) as u64;
        let losses = |after: Duration, until: Duration, missed: u64| {
            let missing = starts_before(until).saturating_sub(starts_before(after + Duration::from_nanos(1)));
            let rest = missing.saturating_sub(missed);
            let (skipped, unread) = if self.is_segment { (0, rest) } else { (rest, 0) };
            Losses { uncollected: missing - rest, skipped, unread }
        };
        let (mut rows, mut previous) = (Vec::new(), None);
        for cycle in self.cycles.iter().take_while(|cycle| cycle.time < window.end) {
            let mut losses = losses(previous.replace(cycle.time).unwrap_or(cycle.time), cycle.time, cycle.missed);
            losses.unread += u64::from(cycle.values.contains(&None));
            rows.extend((cycle.time >= window.start).then_some(Row {
                time: cycle.time,
                values: &cycle.values,
                losses,
            }));
        }
        let missed =
            self.cycles.iter().find(|cycle| cycle.time >= window.end).map_or(self.missed, |cycle| cycle.missed);
        let losses = losses(previous.unwrap_or(window.start), window.end, missed);
        rows.extend((losses.total() > 0).then_some(Row { time: window.end, values: &[], losses }));
        rows
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// Each row's time, values, and cycles not collected, skipped and not read.
    fn rows(
        is_segment: bool,
        samples: &[(u32, Option<f64>, u64)],
        window: Range<u32>,
    ) -> Vec<(u128, Vec<Option<f64>>, [u64; 3])> {
        let mut track = Track::new(vec![0], 10 * MS, is_segment);
        for &(time, value, missed) in samples {
            track.take(Sample { time: time * MS, values: vec![value], missed });
        }
        track.forget(window.start * MS);
        let plain = |Row { time, values, losses }| {
            (time.as_millis(), Vec::from(values), [losses.uncollected, losses.skipped, losses.unread])
        };
        track.rows(&(window.start * MS..window.end * MS)).into_iter().map(plain).collect()
    }

    #[test]
    fn every_cycle_of_the_window_is_a_row_or_a_loss() {
        let one = Some(1.0);
        let samples = [(0, one, 0), (10, one, 0), (50, one, 3), (60, one, 0), (90, one, 1), (150, one, 5)];
        let expected =
            [(50, vec![one], [2, 0, 0]), (60, vec![one], [0; 3]), (90, vec![one], [1, 1, 0]), (120, vec![], [2, 0, 0])];
        assert_eq!(rows(false, &samples, 30..120), expected);
    }

    #[test]
    fn a_segment_s_samples_are_joined_by_cycle() {
        let samples =
            [(1, Some(1.0), 0), (4, Some(2.0), 0), (9, None, 0), (12, None, 0), (33, Some(3.0), 0), (41, None, 0)];
        let expected = [(0, vec![Some(2.0)], [0; 3]), (10, vec![None], [0, 0, 1]), (30, vec![Some(3.0)], [0, 0, 1])];
        assert_eq!(rows(true, &samples, 0..40), expected);
    }
}
