//! One writer publishes snapshots to any number of readers that cannot write, and so cannot delay it.
//!
//! There are two buffers and a counter. The counter is `2n` once snapshot `n` is complete, in buffer `n % 2`, and
//! `2n + 1` while snapshot `n + 1` is being written to the other. A reader of snapshot `n` is safe until the writer
//! starts `n + 2`: it has a whole period, however much of the period the writer spends writing.

use std::sync::atomic::{self, AtomicU64, Ordering};

/// The atomic operations of the protocol, so that a model checker can stand in for the hardware.
pub(crate) trait Word {
    fn load(&self, order: Ordering) -> u64;

    fn store(&self, value: u64, order: Ordering);

    fn fence(order: Ordering);
}

macro_rules! word {
    ($atomic:ty, $fence:path) => {
        impl Word for $atomic {
            #[inline]
            fn load(&self, order: Ordering) -> u64 {
                <$atomic>::load(self, order)
            }

            #[inline]
            fn store(&self, value: u64, order: Ordering) {
                <$atomic>::store(self, value, order);
            }

            #[inline]
            fn fence(order: Ordering) {
                $fence(order);
            }
        }
    };
}

word!(AtomicU64, atomic::fence);

pub(crate) struct Seqlock<'a, W> {
    pub(crate) counter: &'a W,
    pub(crate) buffers: [&'a [W]; 2],
}

impl<'a, W: Word> Seqlock<'a, W> {
    /// Publishes the snapshot that `fill` writes, with relaxed stores, over the one before last.
    /// If `fill` unwinds, readers keep the last complete snapshot and the next call writes the same buffer again.
    #[inline]
    pub(crate) fn write(&self, fill: impl FnOnce(&[W])) {
        let complete = self.counter.load(Ordering::Relaxed) / 2;
        // Release: a reader that starts from this odd count reads snapshot `complete`. Pairs with its first fence.
        self.counter.store(2 * complete + 1, Ordering::Release);
        // Pairs with the reader's second fence: a reader that sees any store of `fill` also sees the odd count.
        W::fence(Ordering::Release);
        fill(self.buffers[(complete as usize + 1) % 2]);
        // Pairs with the reader's first fence.
        self.counter.store(2 * complete + 2, Ordering::Release);
    }

    /// The buffer that the next snapshot goes into.
    pub(super) fn next_buffer(&self) -> &'a [W] {
        self.buffers[(self.counter.load(Ordering::Relaxed) as usize / 2 + 1) % 2]
    }

    /// The buffer of the latest snapshot.
    pub(super) fn latest_buffer(&self) -> &'a [W] {
        let complete = self.counter.load(Ordering::Acquire) / 2;
        self.buffers[complete as usize % 2]
    }

    /// What `copy` takes, with relaxed loads, from the latest snapshot; `None` if the writer overtook it.
    /// The counter is loaded relaxed and then fenced, because only relaxed loads are allowed on read-only memory.
    pub(crate) fn try_read<T>(&self, copy: impl FnOnce(&[W]) -> T) -> Option<T> {
        let complete = self.counter.load(Ordering::Relaxed) / 2;
        W::fence(Ordering::Acquire);
        let copied = copy(self.buffers[complete as usize % 2]);
        W::fence(Ordering::Acquire);
        (self.counter.load(Ordering::Relaxed) <= 2 * complete + 2).then_some(copied)
    }
}

#[cfg(test)]
mod tests {
    use loom::sync::Arc;
    use loom::sync::atomic::AtomicU64;

    use super::*;

    word!(AtomicU64, loom::sync::atomic::fence);

    fn lock(words: &[AtomicU64; 5]) -> Seqlock<'_, AtomicU64> {
        Seqlock { counter: &words[0], buffers: [&words[1..3], &words[3..5]] }
    }

    #[test]
    fn no_interleaving_or_reordering_shows_a_torn_snapshot() {
        use std::sync::atomic::AtomicU8;
        static OUTCOMES: AtomicU8 = AtomicU8::new(0);
        loom::model(|| {
            let words = Arc::new(std::array::from_fn(|_| AtomicU64::new(0)));
            let shared = Arc::clone(&words);
            let reader = loom::thread::spawn(move || {
                lock(&shared).try_read(|buffer| [buffer[0].load(Ordering::Relaxed), buffer[1].load(Ordering::Relaxed)])
            });
            // Three snapshots reuse both buffers.
            for snapshot in 1..=3 {
                lock(&words).write(|buffer| buffer.iter().for_each(|word| word.store(snapshot, Ordering::Relaxed)));
            }
            let outcome = match reader.join().unwrap() {
                Some([first, second]) => {
                    assert_eq!(first, second);
                    first
                }
                None => 4,
            };
            OUTCOMES.fetch_or(1 << outcome, Ordering::Relaxed);
        });
        assert_eq!(OUTCOMES.load(Ordering::Relaxed), 0b11111, "the model must reach each snapshot, and a retry");
    }
}
