//! A histogram of nanoseconds with one writer, in a fixed number of atomic words.
//!
//! Each power of two is split into 32 buckets, so a quantile is at most 3.2 % high and never low. The maximum is exact.

use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};

const SUB_BITS: u32 = 5;
/// The last bucket takes everything from 18 minutes up.
const BUCKETS: usize = (41 - SUB_BITS as usize) << SUB_BITS;

/// The points of a distribution that reports show, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Quantiles {
    /// The median.
    pub p50: u64,
    /// The 99th percentile.
    pub p99: u64,
    /// The 99.9th percentile.
    pub p999: u64,
    /// The maximum.
    pub max: u64,
}

/// A view of words: the maximum, then the buckets.
#[derive(Clone, Copy, Debug)]
pub struct Histogram<'a>(pub(crate) &'a [AtomicU64]);

impl Histogram<'_> {
    /// Its size.
    pub(crate) const WORDS: usize = 1 + BUCKETS;

    /// Adds a sample. Only one thread may do this.
    #[inline]
    pub(crate) fn record(self, nanos: u64) {
        let shift = (nanos | 1 << SUB_BITS).ilog2() - SUB_BITS;
        let bucket = (((shift as usize) << SUB_BITS) + (nanos >> shift) as usize).min(BUCKETS - 1);
        if let (Some(max), Some(count)) = (self.0.first(), self.0.get(1 + bucket)) {
            max.store(max.load(Ordering::Relaxed).max(nanos), Ordering::Relaxed);
            count.store(count.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
        }
    }

    /// Adds all the samples of another. Only one thread may do this.
    pub(super) fn absorb(self, other: Histogram<'_>) {
        for (position, (own, theirs)) in self.0.iter().zip(other.0).enumerate() {
            let (own_value, theirs) = (own.load(Ordering::Relaxed), theirs.load(Ordering::Relaxed));
            own.store(
                if position == 0 { own_value.max(theirs) } else { own_value.saturating_add(theirs) },
                Ordering::Relaxed,
            );
        }
    }

    /// Each bucket's highest value and count, from the lowest up.
    pub fn buckets(self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().skip(1).take(BUCKETS).enumerate().map(|(bucket, count)| {
            let shift = (bucket >> SUB_BITS).saturating_sub(1);
            ((((bucket - (shift << SUB_BITS)) as u64 + 1) << shift) - 1, count.load(Ordering::Relaxed))
        })
    }

    #[cfg(test)]
    fn samples(self) -> u64 {
        self.buckets().fold(0, |samples, (_, count)| samples.saturating_add(count))
    }

    /// The quantiles; `None` if there are no samples, since zeros would read as a perfect result.
    pub(crate) fn quantiles(self) -> Option<Quantiles> {
        let buckets: Vec<_> = self.buckets().collect();
        let samples: u128 = buckets.iter().map(|&(_, count)| u128::from(count)).sum();
        let max = self.0.first()?.load(Ordering::Relaxed);
        let quantile = |per_mille: u128| {
            let mut seen = 0;
            let reached = buckets.iter().position(|&(_, count)| {
                seen += u128::from(count);
                seen * 1000 >= samples * per_mille
            });
            reached.filter(|&bucket| bucket < BUCKETS - 1).map_or(max, |bucket| buckets[bucket].0.min(max))
        };
        (samples > 0).then(|| Quantiles { p50: quantile(500), p99: quantile(990), p999: quantile(999), max })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words() -> Vec<AtomicU64> {
        (0..Histogram::WORDS).map(|_| AtomicU64::new(0)).collect()
    }

    #[test]
    fn quantiles_are_never_low_and_at_most_one_bucket_high() {
        let words = words();
        (1..=100_000).for_each(|sample| Histogram(&words).record(sample));
        let quantiles = Histogram(&words).quantiles().unwrap();
        for (found, exact) in [(quantiles.p50, 50_000), (quantiles.p99, 99_000), (quantiles.p999, 99_900)] {
            assert!((exact..=exact + exact / 32).contains(&found), "{found} for {exact}");
        }
        assert_eq!((quantiles.max, Histogram(&words).samples()), (100_000, 100_000));
    }

    #[test]
    fn absorbing_another_is_like_recording_its_samples() {
        let (one, other, both) = (words(), words(), words());
        for sample in 1..=1000 {
            Histogram(if sample % 10 == 0 { &other } else { &one }).record(sample);
            Histogram(&both).record(sample);
        }
        Histogram(&one).absorb(Histogram(&other));
        assert_eq!((Histogram(&one).quantiles(), Histogram(&one).samples()), (Histogram(&both).quantiles(), 1000));
    }

    #[test]
    fn extremes_are_kept_and_no_samples_is_not_zero_latency() {
        for sample in [0, 1, 63, 64, u64::MAX] {
            let words = words();
            assert_eq!(Histogram(&words).quantiles(), None);
            Histogram(&words).record(sample);
            assert_eq!(
                Histogram(&words).quantiles(),
                Some(Quantiles { p50: sample, p99: sample, p999: sample, max: sample })
            );
        }
    }
}
