//! Where things lie in the image. Writers and readers both derive it from the directory.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use fieldloop_blocks::BlockType;
use fieldloop_blocks::snapshot::Part;

use super::Histogram;
use super::scope::{self, Scope};
use super::seqlock::Seqlock;

/// "FLDLOOP" and the version of this layout.
pub(super) const MAGIC: u64 = u64::from_le_bytes(*b"FLDLOOP\x01");

/// Words per 128 octets: a cache line and the one that is fetched with it.
const LINE: usize = 16;

/// The words that head the image.
#[derive(Clone, Copy)]
pub(super) enum Header {
    Magic,
    BlockLayout,
    DirectoryStart,
    DirectoryOctets,
    /// The monotonic time at which the controller's own time is zero.
    Epoch,
    /// Zero, or one more than the time at which a hot swap left this image behind.
    Superseded,
    /// The number of the error for which nothing can be stored, or zero; and since when.
    StorageError,
    StorageErrorSince,
    /// Zero, or how the start has [departed](super::Departure) from what ran last.
    Departure,
}

pub(super) const HEADER_WORDS: usize = LINE;

/// The words that head a unit. Each has one writer, and is read by itself.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Gauge {
    Cycles,
    /// When the unit next has to act. A worker that is hung leaves this in the past.
    Due,
    /// A [`super::Health`].
    Health,
    LateInputs,
    OverrunsByLateWakeUp,
    OverrunsByLongExecution,
    WorstOverrun,
    WorstOverrunAt,
    WorstOverrunWasLong,
    /// The wake-up margin, and all the time spent polling.
    Margin,
    Polled,
    /// One more than the CPU's number; 0 if the worker is not pinned.
    Cpu,
    /// The SCHED_FIFO priority; 0 under the ordinary policy.
    Priority,
    UnansweredCompels,
    UnansweredTokens,
    DamagedFrames,
}

/// A unit's histograms.
#[derive(Clone, Copy, Debug)]
pub(super) enum Distribution {
    Latency,
    Execution,
    Transmission,
}

const GAUGE_WORDS: usize = 2 * LINE;
const BLOCK_TIMES: usize = GAUGE_WORDS + 3 * Histogram::WORDS;

pub(super) fn histogram(unit: &[AtomicU64], distribution: Distribution) -> Histogram<'_> {
    let start = GAUGE_WORDS + distribution as usize * Histogram::WORDS;
    Histogram(unit.get(start..start + Histogram::WORDS).unwrap_or_default())
}

/// A unit's gauges and histograms, which outlive a hot swap.
pub(super) fn statistics(unit: &[AtomicU64]) -> &[AtomicU64] {
    unit.get(..BLOCK_TIMES).unwrap_or_default()
}

/// A block's mean and longest sampled execution time.
pub(super) fn block_times(unit: &[AtomicU64], block: usize) -> Option<&[AtomicU64; 2]> {
    unit.get(BLOCK_TIMES + 2 * block..)?.first_chunk()
}

/// Where the start and the end of an entry of a segment's schedule are timed. They follow the times of its blocks and
/// have the same form: first the publications, then the blocks of the interface module.
pub(crate) fn entry_timers(blocks: usize, entry: usize) -> [usize; 2] {
    [blocks + 2 * entry, blocks + 2 * entry + 1]
}

/// Where one block lies in a snapshot buffer.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub(super) dynamic: Range<usize>,
    pub(super) fixed: Range<usize>,
    /// For a block in a device: two words, when it was last read and the flags of the contact.
    pub(super) contact: Option<usize>,
}

/// The flags in a [`Place::contact`].
pub(super) mod contact {
    pub(in crate::image) const LIVE: u64 = 1;
    pub(in crate::image) const VALUES_READ: u64 = 2;
    pub(in crate::image) const SETTINGS_READ: u64 = 4;
}

/// One unit's part of the image. A buffer has the blocks' dynamic parts in order, then everything else.
#[derive(Clone, Debug)]
pub(super) struct UnitLayout {
    /// In the image.
    pub(super) range: Range<usize>,
    /// From here on, in the unit.
    scope: Range<usize>,
    counter: usize,
    buffer_words: usize,
    pub(super) places: Vec<Place>,
}

impl UnitLayout {
    /// `blocks` gives each block's type, and whether it is in a device. `entries` counts those of its schedule.
    pub(super) fn new(start: usize, blocks: &[(&BlockType, bool)], entries: usize) -> Self {
        let sizes: Vec<_> = BlockType::ALL
            .iter()
            .chain(&[BlockType::RESOURCE, BlockType::TRANSDUCER])
            .map(|&it| (it, Part::Dynamic.words(it), Part::Static.words(it)))
            .collect();
        let size = |block_type: &BlockType| {
            sizes.iter().find(|size| size.0 == block_type).map_or_else(
                || (Part::Dynamic.words(block_type), Part::Static.words(block_type)),
                |size| (size.1, size.2),
            )
        };
        let (mut hot, mut cold) = (0, blocks.iter().map(|(block_type, _)| size(block_type).0).sum());
        let take = |next: &mut usize, words: usize| std::mem::replace(next, *next + words)..*next;
        let places = blocks.iter().map(|&(block_type, remote)| Place {
            dynamic: take(&mut hot, size(block_type).0),
            fixed: take(&mut cold, size(block_type).1),
            contact: remote.then(|| take(&mut cold, 2).start),
        });
        let places = places.collect();
        let (counter, buffer_words) = (
            (BLOCK_TIMES + 2 * entry_timers(blocks.len(), entries)[0]).next_multiple_of(LINE),
            cold.next_multiple_of(LINE),
        );
        Self { range: start..start + counter + LINE + 2 * buffer_words, scope: 0..0, counter, buffer_words, places }
    }

    /// The same with room for a scope, for a unit that publishes this often.
    pub(super) fn with_scope(self, period: Duration) -> Self {
        let scope = self.counter..self.counter + scope::words(period).next_multiple_of(LINE);
        Self { range: self.range.start..self.range.end + scope.len(), counter: scope.end, scope, ..self }
    }

    /// The word that says whether a scope is attached. It shares the counter's cache line.
    #[inline]
    pub(super) fn scope_setup<'a>(&self, unit: &'a [AtomicU64]) -> Option<&'a AtomicU64> {
        unit.get(self.counter + 1)
    }

    pub(super) fn scope<'a>(&self, unit: &'a [AtomicU64]) -> Option<Scope<'a>> {
        let (places, ring) = unit.get(self.scope.clone())?.split_at_checked(scope::MOST_WORDS)?;
        Some(Scope { setup: self.scope_setup(unit)?, written: unit.get(self.counter + 2)?, places, ring })
    }

    #[inline]
    pub(super) fn seqlock<'a>(&self, unit: &'a [AtomicU64]) -> Option<Seqlock<'a, AtomicU64>> {
        let (first, second) = unit.get(self.counter + LINE..)?.split_at_checked(self.buffer_words)?;
        Some(Seqlock { counter: unit.get(self.counter)?, buffers: [first, second] })
    }
}
