//! A unit's side of the image.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use arrayvec::ArrayVec;
use fieldloop_blocks::snapshot::Part;
use fieldloop_blocks::{Block, BlockType};

use super::layout::{self, Distribution, UnitLayout, contact};
use super::memory::{Memory, Region};
use super::{Gauge, Health, OverrunCause, scope};
use crate::clock::nanos;

/// A unit's counters and histograms. Clones write different gauges, so each word still has one writer.
#[derive(Clone, Debug)]
pub(crate) struct Meters(pub(super) Region);

impl Meters {
    #[inline]
    pub(crate) fn set(&self, gauge: Gauge, value: u64) {
        if let Some(word) = self.0.get(gauge as usize) {
            word.store(value, Ordering::Relaxed);
        }
    }

    #[inline]
    fn get(&self, gauge: Gauge) -> u64 {
        self.0.get(gauge as usize).map_or(0, |word| word.load(Ordering::Relaxed))
    }

    #[inline]
    pub(crate) fn add(&self, gauge: Gauge, amount: u64) {
        self.set(gauge, self.get(gauge).wrapping_add(amount));
    }

    /// Goes on counting from where the unit's meters in an earlier image stand.
    pub(crate) fn succeed(&self, old: &Self) {
        copy(layout::statistics(&old.0), layout::statistics(&self.0));
    }

    pub(crate) fn set_health(&self, health: Health) {
        self.set(Gauge::Health, health as u64);
    }

    #[inline]
    pub(crate) fn record(&self, latency: Duration, execution: Duration) {
        layout::histogram(&self.0, Distribution::Latency).record(nanos(latency));
        layout::histogram(&self.0, Distribution::Execution).record(nanos(execution));
    }

    /// How long after its planned time a scheduled frame was handed to the port.
    pub(crate) fn record_transmission(&self, lateness: Duration) {
        layout::histogram(&self.0, Distribution::Transmission).record(nanos(lateness));
    }

    /// Counts `missed` starts, which were lost because the work due at `due` ended `excess` too late.
    #[cold]
    pub(crate) fn record_overrun(&self, missed: u64, due: Duration, excess: Duration, cause: OverrunCause) {
        let long = cause == OverrunCause::LongExecution;
        self.add(if long { Gauge::OverrunsByLongExecution } else { Gauge::OverrunsByLateWakeUp }, missed);
        if nanos(excess) >= self.get(Gauge::WorstOverrun) {
            self.set(Gauge::WorstOverrun, nanos(excess));
            self.set(Gauge::WorstOverrunAt, nanos(due));
            self.set(Gauge::WorstOverrunWasLong, long.into());
        }
    }

    /// The mean rises slowly and falls fast, so that one interrupt does not make a block look slow.
    pub(crate) fn record_block(&self, block: usize, time: Duration) {
        if let Some([mean, longest]) = layout::block_times(&self.0, block) {
            let (sample, usual) = (nanos(time).max(1), mean.load(Ordering::Relaxed));
            let next =
                if usual == 0 || sample < usual / 2 { sample } else { (7 * usual + sample.min(4 * usual) + 4) / 8 };
            mean.store(next, Ordering::Relaxed);
            longest.store(longest.load(Ordering::Relaxed).max(sample), Ordering::Relaxed);
        }
    }
}

pub(super) fn copy(from: &[AtomicU64], to: &[AtomicU64]) {
    from.iter().zip(to).for_each(|(from, to)| to.store(from.load(Ordering::Relaxed), Ordering::Relaxed));
}

/// How well the host knows a block in a device.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Contact {
    pub(crate) live: bool,
    /// When its dynamic part was last read.
    pub(crate) read_at: Option<Duration>,
    /// Whether its settings have been read since they last changed.
    pub(crate) settings_read: bool,
}

/// A list of blocks that turns into "all of them" when it is full.
#[derive(Debug, Default)]
struct Changed {
    blocks: ArrayVec<usize, 32>,
    all: bool,
}

/// Publishes a unit's blocks. Settings are packed only when they have changed, once into each buffer.
#[derive(Debug)]
pub(crate) struct Snapshots {
    region: Region,
    layout: UnitLayout,
    /// Since the last snapshot, and between that and the one before.
    changed: [Changed; 2],
}

impl Snapshots {
    pub(super) fn new(region: Region, layout: UnitLayout) -> Self {
        Self { region, layout, changed: [Changed { all: true, ..Changed::default() }, Changed::default()] }
    }

    /// Snapshots of blocks of these types that go to memory of their own, which nobody reads.
    pub(crate) fn unread<'a>(types: impl Iterator<Item = &'a BlockType>) -> io::Result<Self> {
        let layout = UnitLayout::new(0, &types.map(|block_type| (block_type, false)).collect::<Vec<_>>(), 0);
        let region = Region { memory: Arc::new(Memory::create(layout.range.end)?), range: layout.range.clone() };
        Ok(Self::new(region, layout))
    }

    pub(crate) fn meters(&self) -> Meters {
        Meters(self.region.clone())
    }

    /// Where the next snapshot will go.
    pub(crate) fn next_buffer(&self) -> &[AtomicU64] {
        self.layout.seqlock(&self.region).map_or(&[], |seqlock| seqlock.next_buffer())
    }

    pub(crate) fn settings_changed(&mut self, block: usize) {
        self.changed[0].all |= self.changed[0].blocks.try_push(block).is_err();
    }

    pub(crate) fn all_settings_changed(&mut self) {
        self.changed[0].all = true;
    }

    /// The place for a block's settings in each buffer. Until the image has readers they can be filled at will.
    fn settings(&self, block: usize) -> impl Iterator<Item = &[AtomicU64]> {
        let buffers = self.layout.seqlock(&self.region).into_iter().flat_map(|seqlock| seqlock.buffers);
        buffers.filter_map(move |buffer| buffer.get(self.layout.places.get(block)?.fixed.clone()))
    }

    /// Fills in a block's settings ahead of a hot swap, so that the worker need not.
    pub(crate) fn preset(&self, position: usize, block: &Block) {
        self.settings(position).for_each(|words| block.pack(Part::Static, words));
    }

    /// The same from words that are packed already.
    pub(crate) fn preset_packed(&self, position: usize, settings: &[AtomicU64]) {
        self.settings(position).for_each(|words| copy(settings, words));
    }

    /// Publishes `subject`. `fill` packs every dynamic part, and `block` finds the blocks whose settings changed.
    #[inline]
    pub(crate) fn publish<S>(
        &mut self,
        subject: &mut S,
        fill: impl FnOnce(&mut S, &[AtomicU64]),
        block: impl Fn(&S, usize) -> Option<&Block>,
    ) {
        let Some(seqlock) = self.layout.seqlock(&self.region) else { return };
        let quiet = self.changed.iter().all(|changed| changed.blocks.is_empty() && !changed.all);
        seqlock.write(|buffer| {
            fill(subject, buffer);
            if !quiet {
                self.pack_settings(buffer, |position| block(subject, position));
            }
        });
        if !quiet {
            self.changed[1] = std::mem::take(&mut self.changed[0]);
        }
    }

    /// Publishes blocks as they stand, none having executed in the meantime.
    pub(crate) fn publish_standing<'a>(&mut self, block: impl Fn(usize) -> Option<(&'a Block, Contact)>) {
        let Some(seqlock) = self.layout.seqlock(&self.region) else { return };
        seqlock.write(|buffer| {
            for (position, place) in self.layout.places.iter().enumerate() {
                let Some((block, known)) = block(position) else { continue };
                block.pack(Part::Dynamic, buffer.get(place.dynamic.clone()).unwrap_or_default());
                if let Some([read_at, flags, ..]) = place.contact.and_then(|start| buffer.get(start..)) {
                    let flag = |bit: u64, set: bool| if set { bit } else { 0 };
                    let read = flag(contact::VALUES_READ, known.read_at.is_some())
                        | flag(contact::SETTINGS_READ, known.settings_read);
                    read_at.store(nanos(known.read_at.unwrap_or_default()), Ordering::Relaxed);
                    flags.store(read | flag(contact::LIVE, known.live), Ordering::Relaxed);
                }
            }
            self.pack_settings(buffer, |position| block(position).map(|(block, _)| block));
        });
        self.changed[1] = std::mem::take(&mut self.changed[0]);
    }

    /// Gives the scope, if one is attached, its words of the latest snapshot.
    #[inline]
    pub(crate) fn feed_scope(&self, time: Duration) {
        if self.layout.scope_setup(&self.region).is_some_and(|setup| scope::is_attached(setup.load(Ordering::Relaxed)))
            && let Some((scope, seqlock)) = self.layout.scope(&self.region).zip(self.layout.seqlock(&self.region))
        {
            scope.record(time, seqlock.latest_buffer());
        }
    }

    #[cold]
    fn pack_settings<'a>(&self, buffer: &[AtomicU64], block: impl Fn(usize) -> Option<&'a Block>) {
        let all = if self.changed.iter().any(|changed| changed.all) { self.layout.places.len() } else { 0 };
        for position in (0..all).chain(self.changed.iter().flat_map(|changed| changed.blocks.iter().copied())) {
            if let (Some(block), Some(place)) = (block(position), self.layout.places.get(position)) {
                block.pack(Part::Static, buffer.get(place.fixed.clone()).unwrap_or_default());
            }
        }
    }
}
