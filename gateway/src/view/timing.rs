//! How a task or a segment keeps time.

use std::time::Duration;

use fieldloop_rt::image::{Histogram, Image, UnitReport};
use serde::Serialize;

/// The least time over which a load is measured.
const WINDOW: Duration = Duration::from_secs(2);

/// One bar of a histogram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Bin {
    /// It has the samples up to this that are not in the bar before; `None` in the last, which has the rest.
    pub up_to_ns: Option<u64>,
    /// How many there are.
    pub count: u64,
}

/// One task or segment.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Timing {
    /// What `fieldloop status` has.
    #[serde(flatten)]
    pub report: UnitReport,
    /// The share of the time, of late, that it has spent executing.
    pub load: f64,
    /// All the time that it has spent so.
    pub(crate) busy_ns: u64,
    /// The sum of its latencies.
    pub(crate) late_ns: u64,
    /// Its latencies since the start, in steps of 1, 2 and 5 from 100 ns to 1 s.
    pub latency_histogram: Vec<Bin>,
    /// Its execution times, likewise.
    pub execution_histogram: Vec<Bin>,
    /// The times and values of `busy_ns` between which the load is measured, the older first.
    #[serde(skip)]
    marks: [(Duration, u64); 2],
}

impl Timing {
    /// The unit at this position. Its load is taken since some time before the `earlier` look, or else the start.
    pub(super) fn of(image: &Image, unit: usize, now: Duration, earlier: &[Self]) -> Option<Self> {
        let (report, [latency, execution]) = (image.unit_report(unit, now)?, image.histograms(unit));
        let busy_ns = sum(execution);
        let earlier = earlier.iter().find(|it| it.report.name == report.name && it.busy_ns <= busy_ns);
        let mut marks = earlier.map_or([(Duration::ZERO, 0); 2], |earlier| earlier.marks);
        // Several periods, or a slow task would seem to be idle and overloaded by turns.
        if now.saturating_sub(marks[1].0) > Duration::from_nanos(report.period_ns.saturating_mul(4)).max(WINDOW) {
            marks = [marks[1], (now, busy_ns)];
        }
        Some(Self {
            load: (busy_ns - marks[0].1) as f64 / now.saturating_sub(marks[0].0).as_nanos().max(1) as f64,
            busy_ns,
            late_ns: sum(latency),
            latency_histogram: bins(latency.buckets()),
            execution_histogram: bins(execution.buckets()),
            marks,
            report,
        })
    }
}

/// Like the quantiles, it is at most 3.2 % high.
fn sum(histogram: Histogram<'_>) -> u64 {
    histogram.buckets().fold(0, |sum, (top, count)| sum.saturating_add(top.saturating_mul(count)))
}

fn bins(buckets: impl Iterator<Item = (u64, u64)>) -> Vec<Bin> {
    let bounds = (2..9).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power))).chain([1_000_000_000]);
    let mut buckets = buckets.peekable();
    let bin = |up_to_ns: Option<u64>| {
        let within = std::iter::from_fn(|| buckets.next_if(|&(top, _)| up_to_ns.is_none_or(|bound| top <= bound)));
        Bin { up_to_ns, count: within.map(|(_, count)| count).sum() }
    };
    bounds.map(Some).chain([None]).map(bin).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_sample_is_in_one_bin_and_never_in_too_low_a_one() {
        let buckets = [0, 100, 101, 4_000, 4_500, u64::MAX].into_iter().map(|top| (top, 1));
        let filled = bins(buckets).into_iter().filter(|bin| bin.count > 0).map(|it| (it.up_to_ns, it.count));
        assert_eq!(filled.collect::<Vec<_>>(), [(Some(100), 2), (Some(200), 1), (Some(5_000), 2), (None, 1)]);
    }
}
