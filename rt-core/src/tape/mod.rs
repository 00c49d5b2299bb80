//! What a unit tells the rest of the controller beside its snapshots: all that went into its blocks, their modes as
//! they change, and on request their whole state. Restarts, the journal and recordings are all made from this.
//!
//! A task's state is taken in a *round*, a few blocks after each cycle, so that no cycle pays for all of it. The blocks
//! are taken in execution order, and the wires that lead back from those not yet taken are noted meanwhile. So a replay
//! can start each block as soon as it has its state.

mod entry;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use entry::Kind;
pub(crate) use entry::{Entry, Purpose, entries};
use fieldloop_blocks::state::Extent;
use fieldloop_blocks::{Block, Signal, Wire};
use fieldloop_schedules::change::UnitOutline;
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use crate::Executor;
use crate::clock::nanos;
use crate::order::{Failure, Order};

/// How long the reader may stay away before entries are lost.
const SLACK: Duration = Duration::from_millis(500);
/// Bounds on the room for that.
const RING_WORDS: (usize, usize) = (8 << 10, 1 << 20);
/// The room for each block, which lets a round end within a few dozen visits of the reader.
const WORDS_PER_BLOCK: usize = 12;
/// A task takes one word of state for each such part of its period. A word costs about a sixteenth of that.
const PERIOD_PER_WORD: Duration = Duration::from_nanos(128);
/// More than the words of an order, or than those that go with a block's.
const SMALL_ENTRY: usize = 96;

/// A wire that a block reads before the block that writes it has executed.
#[derive(Clone, Copy)]
struct BackLink {
    reader: u32,
    writer: u32,
    wire: Wire,
}

/// A unit's end.
pub(crate) struct Tape {
    ring: HeapProd<u64>,
    /// The entry that is being made. It never outgrows its capacity.
    entry: Vec<u64>,
    /// The wires that no block writes, each with its value as last noted.
    inputs: Box<[(Wire, Option<Signal>)]>,
    back_links: Box<[BackLink]>,
    round_wanted: Arc<AtomicBool>,
    /// In a round, the next block to take.
    next: Option<usize>,
    /// How many words it takes at a time, and how much room it needs for that.
    pace: (usize, usize),
    lost: bool,
}

/// The other end.
pub(crate) struct TapeReader {
    ring: HeapCons<u64>,
    round_wanted: Arc<AtomicBool>,
}

impl TapeReader {
    /// The entries that have come since the last call.
    pub(crate) fn take(&mut self) -> Vec<u64> {
        let mut words = vec![0; self.ring.occupied_len()];
        self.ring.pop_slice(&mut words);
        words
    }

    pub(crate) fn ask_for_round(&self) {
        // Relaxed: the flag guards no data.
        self.round_wanted.store(true, Ordering::Relaxed);
    }
}

impl Tape {
    pub(crate) fn new(executor: &Executor, unit: &UnitOutline) -> (Self, TapeReader) {
        let mut writers = vec![None; unit.wire_count()];
        for step in 0..executor.steps() {
            executor.results(step).for_each(|wire| writers[wire.index()] = Some(step as u32));
        }
        let (mut inputs, mut back_links) = (Vec::new(), Vec::new());
        for (reader, wire) in
            (0..executor.steps()).flat_map(|step| executor.sources(step).map(move |it| (step as u32, it)))
        {
            match writers.get(wire.index()).copied().flatten() {
                None => inputs.push((wire, None)),
                Some(writer) if writer > reader => back_links.push(BackLink { reader, writer, wire }),
                Some(_) => {}
            }
        }
        let sizes = || unit.blocks.iter().map(|block| block.layout().words() + SMALL_ENTRY);
        let largest =
            sizes().chain([inputs.len(), back_links.len()].map(|wires| 2 * wires + SMALL_ENTRY)).max().unwrap_or(0);
        // An interface module's blocks have no one order, so they are all taken at once.
        let pace = match unit.segment {
            Some(_) => (usize::MAX, sizes().take(unit.steps).sum::<usize>() + 2 * largest),
            None => (unit.period.div_duration_f64(PERIOD_PER_WORD) as usize, 2 * largest),
        };
        let traffic = (8 + 2 * inputs.len()) * (SLACK.div_duration_f64(unit.period) as usize + 1);
        let room = traffic.clamp(RING_WORDS.0, RING_WORDS.1) + WORDS_PER_BLOCK * unit.blocks.len() + 2 * pace.1;
        let ((ring, reader), round_wanted) = (HeapRb::from(vec![0; room]).split(), Arc::new(AtomicBool::new(false)));
        let mut reader = TapeReader { ring: reader, round_wanted: Arc::clone(&round_wanted) };
        // It was made full, so that its pages are there before a worker needs them.
        reader.ring.clear();
        let mut entry = vec![1; largest];
        entry.clear();
        let (inputs, back_links) = (inputs.into(), back_links.into());
        (Self { ring, entry, inputs, back_links, round_wanted, next: None, pace, lost: false }, reader)
    }

    /// A tape that nobody reads.
    pub(crate) fn unread() -> Self {
        Self {
            ring: HeapRb::new(1).split().0,
            entry: Vec::with_capacity(SMALL_ENTRY),
            inputs: Box::default(),
            back_links: Box::default(),
            round_wanted: Arc::default(),
            next: None,
            pace: (0, usize::MAX / 2),
            lost: false,
        }
    }

    #[inline]
    fn begin(&mut self) {
        self.entry.clear();
        self.entry.push(0);
    }

    #[inline]
    fn end(&mut self, kind: Kind, subject: usize) {
        self.entry[0] = kind.head(self.entry.len() - 1, subject);
        if self.ring.vacant_len() <= self.entry.len() {
            (self.lost, self.next) = (true, None);
            return;
        }
        if std::mem::take(&mut self.lost) {
            _ = self.ring.try_push(Kind::Lost.head(0, 0));
        }
        self.ring.push_slice(&self.entry);
    }

    #[inline]
    fn note<const N: usize>(&mut self, kind: Kind, subject: usize, words: [u64; N]) {
        self.begin();
        self.entry.extend(words);
        self.end(kind, subject);
    }

    #[inline]
    fn note_inputs(&mut self, executor: &Executor) {
        self.begin();
        for (wire, noted) in &mut self.inputs {
            let words = entry::wire_words(*wire, executor.wire(*wire));
            if noted.replace(executor.wire(*wire)).map(|noted| entry::wire_words(*wire, noted)) != Some(words) {
                self.entry.extend(words);
            }
        }
        if self.entry.len() > 1 {
            self.end(Kind::Inputs, 0);
        }
    }

    /// Notes that one block, or else all, have just executed. `times` are the latency and the execution time.
    #[inline]
    pub(crate) fn note_execution(
        &mut self,
        executor: &Executor,
        step: Option<usize>,
        elapsed: Duration,
        times: [Duration; 2],
    ) {
        self.note_inputs(executor);
        let [latency, execution] = times.map(|time| nanos(time).min(u32::MAX.into()));
        let words = [nanos(executor.time()), nanos(elapsed), latency << 32 | execution];
        self.note(Kind::Execution, step.map_or(0, |step| step + 1), words);
    }

    /// Notes that the fault state has just been set or cleared. If it is set, the output blocks execute next.
    pub(crate) fn note_fault_state(&mut self, executor: &Executor, now: Duration) {
        self.note_inputs(executor);
        self.note(Kind::FaultState, executor.is_in_fault_state().into(), [nanos(now)]);
    }

    /// Carries an order out, and notes it with the state that it has left the block in.
    pub(crate) fn apply(&mut self, order: &Order, now: Duration, executor: &mut Executor) -> Result<(), Failure> {
        order.apply(executor)?;
        let mut octets = [0; 8 * (SMALL_ENTRY - 2)];
        let length = postcard::to_slice(&order.request, &mut octets).map_or(0, |used| used.len());
        self.begin();
        self.entry.push(nanos(now));
        self.entry.extend(octets.as_chunks().0[..length.div_ceil(8)].iter().copied().map(u64::from_le_bytes));
        self.end(Kind::Order, order.block);
        self.note_state(executor, order.block, Purpose::Written);
        Ok(())
    }

    /// Notes a block's whole state, and returns how many words that took.
    pub(crate) fn note_state(&mut self, executor: &mut Executor, step: usize, purpose: Purpose) -> usize {
        if purpose != Purpose::Written {
            self.begin();
            self.entry.extend(executor.results(step).flat_map(|wire| entry::wire_words(wire, executor.wire(wire))));
            self.end(if purpose == Purpose::Round { Kind::Results } else { Kind::Inputs }, 0);
        }
        self.begin();
        self.entry.push(purpose as u64);
        executor.block_mut(step).into_iter().for_each(|block| block.save(Extent::Whole, |word| self.entry.push(word)));
        self.end(Kind::State, step);
        self.entry.len()
    }

    /// Whether there is room for what can wait. Half the ring is kept for what cannot.
    fn has_room(&self) -> bool {
        self.ring.vacant_len() >= self.ring.capacity().get() / 2 + self.pace.1
    }

    /// Notes a block's mode change, if it has one and there is room, and returns how many words that took.
    pub(crate) fn note_modes(&mut self, position: usize, block: &mut Block, now: Duration) -> usize {
        let Some([target, actual]) = self.has_room().then(|| block.take_mode_change()).flatten() else { return 0 };
        self.begin();
        self.entry.extend([nanos(now), (target as u64) << 8 | actual as u64]);
        block.save(Extent::Values, |word| self.entry.push(word));
        self.end(Kind::Modes, position);
        self.entry.len()
    }

    /// Does some of what can wait. Call it after every cycle.
    #[inline]
    pub(crate) fn attend(&mut self, executor: &mut Executor) {
        if executor.first_mode_change != usize::MAX {
            self.note_mode_changes(executor);
        }
        if self.next.is_some() || self.round_wanted.load(Ordering::Relaxed) {
            self.advance_round(executor);
        }
    }

    #[cold]
    fn note_mode_changes(&mut self, executor: &mut Executor) {
        let (mut step, mut words, now) = (executor.first_mode_change, 0, executor.time());
        while words < self.pace.0 && self.has_room() {
            let Some(block) = executor.block_mut(step) else { return executor.first_mode_change = usize::MAX };
            words += self.note_modes(step, block, now);
            step += 1;
        }
        executor.first_mode_change = step;
    }

    #[cold]
    fn advance_round(&mut self, executor: &mut Executor) {
        if self.next.is_none() && self.has_room() {
            self.round_wanted.store(false, Ordering::Relaxed);
            self.next = Some(0);
            self.note(Kind::RoundBegins, executor.is_in_fault_state().into(), [nanos(executor.time())]);
            self.inputs.iter_mut().for_each(|(_, noted)| *noted = None);
            self.note_inputs(executor);
        }
        let (Some(first), mut words) = (self.next, 0) else { return };
        while let Some(step) = self.next.filter(|&step| step < executor.steps() && words < self.pace.0)
            && (self.pace.0 == usize::MAX || self.has_room())
        {
            self.next = Some(step + 1);
            words += self.note_state(executor, step, Purpose::Round);
        }
        match self.next {
            Some(next) if next == executor.steps() => {
                self.note(Kind::RoundEnds, 0, []);
                self.next = None;
            }
            Some(next) => {
                self.begin();
                let crossing =
                    self.back_links.iter().filter(|it| (it.reader as usize) < next && it.writer as usize >= first);
                self.entry.extend(crossing.flat_map(|it| entry::wire_words(it.wire, executor.wire(it.wire))));
                self.end(Kind::Results, 0);
            }
            None => {}
        }
    }
}
