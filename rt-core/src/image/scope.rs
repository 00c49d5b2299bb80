//! A unit's scope: after each cycle the worker copies a few words of its snapshot to a ring, for one tool to collect.
//!
//! ```text
//! setup, written (beside the snapshots' counter) │ the places of the words │ a ring of rows: a time, then the words
//! ```
//!
//! The worker never learns what has been collected, so a slow tool loses rows and delays nothing. While no tool is
//! attached, it costs one load from a cache line that the cycle has just written.

use std::sync::atomic::{AtomicU64, Ordering, fence};
use std::time::Duration;

use crate::clock::nanos;

/// The most words in a row, beside its time.
pub(super) const MOST_WORDS: usize = 64;
/// The ring holds rows of this many words for at least [`HELD`].
const USUAL_ROW: usize = 32;
const HELD: Duration = Duration::from_millis(200);
/// `setup` has the width of a row below this bit and `written` the count of rows. Above it, both have the serial
/// number of the attachment.
const SERIAL_SHIFT: u32 = 48;
const BELOW_SERIAL: u64 = (1 << SERIAL_SHIFT) - 1;

/// The size of the places and the ring, for a unit that publishes this often.
pub(super) fn words(period: Duration) -> usize {
    MOST_WORDS + USUAL_ROW * (HELD.div_duration_f64(period).ceil() as usize).clamp(16, 4096)
}

#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    /// Written by the control socket's thread, like `places`.
    pub(super) setup: &'a AtomicU64,
    /// Written by the worker, like `ring`.
    pub(super) written: &'a AtomicU64,
    pub(super) places: &'a [AtomicU64],
    pub(super) ring: &'a [AtomicU64],
}

#[inline]
pub(super) fn is_attached(setup: u64) -> bool {
    setup & BELOW_SERIAL != 0
}

impl Scope<'_> {
    /// Has these words of the snapshot recorded from the next cycle on, or with none ends that.
    pub(super) fn attach(self, places: &[usize]) {
        self.places.iter().zip(places).for_each(|(word, &place)| word.store(place as u64, Ordering::Relaxed));
        let serial = (self.setup.load(Ordering::Relaxed) | BELOW_SERIAL).wrapping_add(1);
        // Pairs with the acquire in `record`.
        self.setup.store(serial | places.len().min(MOST_WORDS) as u64, Ordering::Release);
    }

    fn rows_written(self, setup: u64) -> u64 {
        let written = self.written.load(Ordering::Relaxed);
        if (written ^ setup) >> SERIAL_SHIFT == 0 { written & BELOW_SERIAL } else { 0 }
    }

    /// The words of a row, and how many rows the ring has.
    fn shape(self, setup: u64) -> (usize, u64) {
        let width = 1 + ((setup & BELOW_SERIAL) as usize).min(MOST_WORDS);
        (width, (self.ring.len() / width).max(1) as u64)
    }

    fn row(&self, setup: u64, number: u64) -> &[AtomicU64] {
        let (width, rows) = self.shape(setup);
        self.ring.get((number % rows) as usize * width..).and_then(|rest| rest.get(..width)).unwrap_or_default()
    }

    /// Adds a row, over the oldest.
    #[cold]
    pub(super) fn record(self, time: Duration, snapshot: &[AtomicU64]) {
        let setup = self.setup.load(Ordering::Acquire);
        let number = self.rows_written(setup);
        let word = |place: &AtomicU64| snapshot.get(place.load(Ordering::Relaxed) as usize);
        let words = self.places.iter().map(|place| word(place).map_or(0, |word| word.load(Ordering::Relaxed)));
        // Pairs with the second fence in `collect`: whoever sees any word of this row also sees the count before it.
        fence(Ordering::Release);
        for (slot, word) in self.row(setup, number).iter().zip([nanos(time)].into_iter().chain(words)) {
            slot.store(word, Ordering::Relaxed);
        }
        // Pairs with the first fence in `collect`.
        self.written.store(setup & !BELOW_SERIAL | (number + 1) & BELOW_SERIAL, Ordering::Release);
    }

    /// The rows from number `next` on that are still there, with the number of the first.
    pub(super) fn collect(self, next: u64) -> (u64, Vec<Vec<u64>>) {
        let setup = self.setup.load(Ordering::Relaxed);
        // The row that the worker may be writing lies over the oldest.
        let oldest_intact = |written: u64| (written + 1).saturating_sub(self.shape(setup).1).max(next);
        let written = self.rows_written(setup);
        fence(Ordering::Acquire);
        let copy = |number| self.row(setup, number).iter().map(|word| word.load(Ordering::Relaxed)).collect();
        let mut rows: Vec<Vec<u64>> = (oldest_intact(written)..written).map(copy).collect();
        fence(Ordering::Acquire);
        let first = oldest_intact(self.rows_written(setup).max(written));
        rows.drain(..rows.len().min((first - oldest_intact(written)) as usize));
        (first, rows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scope(words: &[AtomicU64]) -> Scope<'_> {
        Scope { setup: &words[0], written: &words[1], places: &words[2..4], ring: &words[4..] }
    }

    fn record(scope: Scope<'_>, cycle: u64) {
        scope.record(Duration::from_nanos(cycle), &[0, 2 * cycle, 3 * cycle].map(AtomicU64::new));
    }

    #[test]
    fn a_late_reader_gets_the_newest_rows_and_a_new_one_none_of_the_old() {
        let words = [const { AtomicU64::new(0) }; 4 + 3 * 3];
        let scope = scope(&words);
        scope.attach(&[2, 1]);
        (0..10).for_each(|cycle| record(scope, cycle));
        assert_eq!(scope.collect(0), (8, vec![vec![8, 24, 16], vec![9, 27, 18]]));
        assert_eq!(scope.collect(10), (10, vec![]));
        scope.attach(&[99]);
        assert_eq!(scope.collect(0), (0, vec![]));
        record(scope, 10);
        assert_eq!(scope.collect(0), (0, vec![vec![10, 0]]));
    }

    #[test]
    fn a_reader_that_is_overtaken_never_gets_a_torn_or_misnumbered_row() {
        let words = [const { AtomicU64::new(0) }; 4 + 3 * 8];
        let scope = scope(&words);
        scope.attach(&[1, 2]);
        std::thread::scope(|threads| {
            const CYCLES: u64 = 2_000_000;
            threads.spawn(|| (0..CYCLES).for_each(|cycle| record(scope, cycle)));
            let mut next = 0;
            while next < CYCLES {
                let (first, rows) = scope.collect(next);
                (first..).zip(&rows).for_each(|(cycle, row)| assert_eq!(*row, [cycle, 2 * cycle, 3 * cycle]));
                next = first + rows.len() as u64;
            }
        });
    }
}
