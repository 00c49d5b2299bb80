//! Executes the blocks of one task or interface module.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use fieldloop_blocks::snapshot::Part;
use fieldloop_blocks::{Block, Cycle, Refusal, Resource, Signal, Wire, Wiring, Write};
use fieldloop_schedules::plan::{Program, Step};

use crate::prefetch::prefetch;

/// How many words at the head of a block's snapshot are fetched. A settled block writes only its numbers, which lie there.
const NUMBER_WORDS: usize = 24;

/// In this order, all that a block with few inputs needs is in the first cache line.
#[derive(Clone, Debug)]
#[repr(C, align(64))]
struct Slot {
    block: Block,
    /// Where the block's dynamic part lies in a snapshot.
    snapshot_offset: u32,
    wiring: Wiring,
}

/// Blocks in execution order, and the wires between them.
#[derive(Clone, Debug)]
pub(crate) struct Executor {
    slots: Box<[Slot]>,
    /// The program's wires, then one for each channel that can stand in for it.
    wires: Box<[Signal]>,
    /// Each channel's block and own reading wire, for when a stand-in is released.
    readings: Box<[(usize, Wire)]>,
    resource: Resource,
    /// What alarms take as their time stamp.
    now: Duration,
    /// No block before this one has a mode change to take.
    pub(crate) first_mode_change: usize,
}

impl Executor {
    /// An executor that has not run yet.
    pub(crate) fn new(program: &Program) -> Self {
        Self::of_steps(program, &program.steps)
    }

    /// One that has only these steps of the program.
    pub(crate) fn of_steps(program: &Program, steps: &[Step]) -> Self {
        let mut words = 0;
        let slots = steps.iter().map(|step| {
            let snapshot_offset = words;
            words += Part::Dynamic.words(step.block.block_type()) as u32;
            Slot { block: step.block.clone(), snapshot_offset, wiring: step.wiring }
        });
        let readings = steps.iter().enumerate().flat_map(|(position, step)| {
            (0..step.channels.len()).map(move |lane| (position, step.wiring.reading_of(lane)))
        });
        let readings: Box<[_]> = readings.collect();
        Self {
            slots: slots.collect(),
            wires: program.wires.iter().copied().chain(readings.iter().map(|_| Signal::default())).collect(),
            readings,
            resource: program.resource,
            now: Duration::ZERO,
            first_mode_change: usize::MAX,
        }
    }

    /// One that only holds these blocks and as many wires, on their way to another unit.
    pub(crate) fn holding(blocks: impl Iterator<Item = Block>, wires: usize) -> Self {
        let slot = |block| Slot { block, snapshot_offset: 0, wiring: Wiring::default() };
        Self {
            slots: blocks.map(slot).collect(),
            wires: vec![Signal::default(); wires].into(),
            ..Self::new(&Program::default())
        }
    }

    pub(crate) fn block_mut(&mut self, step: usize) -> Option<&mut Block> {
        self.slots.get_mut(step).map(|slot| &mut slot.block)
    }

    /// See [`Block::note_buffers_copied`].
    pub(crate) fn note_buffers_copied(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.block.note_buffers_copied());
    }

    pub(crate) fn has_resource_of(&self, other: &Self) -> bool {
        self.resource == other.resource
    }

    /// The wires that the block at this position writes.
    pub(crate) fn results(&self, step: usize) -> impl Iterator<Item = Wire> + use<> {
        let spans = self.slots.get(step).map(|Slot { wiring, block, .. }| {
            let drives = if wiring.drive == Wire::NONE { 0 } else { 2 * block.block_type().channels() };
            [(wiring.outputs, block.block_type().outputs().count()), (wiring.drive, drives)]
        });
        spans.into_iter().flatten().flat_map(|(first, count)| (0..count as u32).map(move |offset| first.plus(offset)))
    }

    /// Those that it reads.
    pub(crate) fn sources(&self, step: usize) -> impl Iterator<Item = Wire> {
        self.slots.get(step).into_iter().flat_map(|slot| slot.wiring.sources())
    }

    pub(crate) fn is_in_fault_state(&self) -> bool {
        self.resource.fault_state
    }

    pub(crate) fn time(&self) -> Duration {
        self.now
    }

    /// How many blocks there are.
    pub(crate) fn steps(&self) -> usize {
        self.slots.len()
    }

    /// The block at this position.
    pub(crate) fn block(&self, step: usize) -> Option<&Block> {
        self.slots.get(step).map(|slot| &slot.block)
    }

    /// The signal on a wire.
    pub(crate) fn wire(&self, wire: Wire) -> Signal {
        self.wires.get(wire.index()).copied().unwrap_or_default()
    }

    /// Puts a signal on a wire.
    pub(crate) fn set_wire(&mut self, wire: Wire, signal: Signal) {
        if let Some(slot) = self.wires.get_mut(wire.index()) {
            *slot = signal;
        }
    }

    pub(crate) fn wires(&mut self) -> &mut [Signal] {
        &mut self.wires
    }

    /// Executes the block at this position, `elapsed` after its last execution.
    pub(crate) fn execute(&mut self, step: usize, elapsed: Duration) {
        self.run(step..step + 1, &self.cycle(elapsed), &[]);
    }

    pub(crate) fn cycle(&self, elapsed: Duration) -> Cycle {
        Cycle::new(elapsed).in_resource(self.resource).at(self.now)
    }

    /// Sets the time that alarms are stamped with.
    pub(crate) fn set_time(&mut self, now: Duration) {
        self.now = now;
    }

    /// Executes these blocks in order, and packs each into `snapshot` while it is still in the cache.
    #[inline(never)]
    pub(crate) fn run(&mut self, steps: Range<usize>, cycle: &Cycle, snapshot: &[AtomicU64]) {
        let first = steps.start;
        for slot in self.slots.get_mut(steps).unwrap_or_default() {
            let words = snapshot.get(slot.snapshot_offset as usize..).unwrap_or_else(|| {
                std::hint::cold_path();
                &[]
            });
            if slot.block.step(cycle, &slot.wiring, &mut self.wires, words) {
                std::hint::cold_path();
                self.first_mode_change = self.first_mode_change.min(first);
            }
        }
    }

    /// Asks the CPU for these blocks, for the wires that they write, and for their part of `snapshot`.
    pub(crate) fn prefetch(&self, steps: Range<usize>, snapshot: &[AtomicU64]) {
        for slot in self.slots.iter().take(steps.end).skip(steps.start) {
            prefetch(std::slice::from_ref(slot));
            prefetch(slot.block.footprint());
            let words = snapshot.get(slot.snapshot_offset as usize..).unwrap_or_default();
            prefetch(words.get(..NUMBER_WORDS).unwrap_or(words));
            for wire in [slot.wiring.outputs, slot.wiring.reading, slot.wiring.drive] {
                prefetch(self.wires.get(wire.index()..=wire.index()).unwrap_or_default());
            }
        }
    }

    /// Gives its blocks the inputs that they have in `other`, an executor of the same program.
    pub(crate) fn copy_inputs(&mut self, other: &Self) {
        for source in self.slots.iter().flat_map(|slot| slot.wiring.sources()) {
            if let Some(wire) = self.wires.get_mut(source.index()) {
                *wire = other.wire(source);
            }
        }
    }

    /// Executes the output blocks alone, which is how a fault state takes effect at once.
    pub(crate) fn run_outputs(&mut self) {
        for step in 0..self.slots.len() {
            if self.slots[step].wiring.drive != Wire::NONE {
                self.execute(step, Duration::ZERO);
            }
        }
    }

    /// Forces every output block into its fault state from its next execution on, or lets them go.
    pub(crate) fn set_fault_state(&mut self, forced: bool) {
        self.resource.fault_state = forced;
    }

    /// Applies an operator's write to the block at this position.
    pub(crate) fn write(&mut self, step: usize, write: &Write) -> Result<(), Refusal> {
        let slot = self.slots.get_mut(step).ok_or(Refusal::NoSuchParameter)?;
        if slot.wiring.is_linked(slot.block.block_type(), write.index) {
            return Err(Refusal::Linked);
        }
        slot.block.write(write)
    }

    /// Makes the block at this position read `reading` in place of one of its channels; `None` ends that.
    pub(crate) fn override_reading(&mut self, step: usize, lane: usize, reading: Option<Signal>) {
        let channel = self.readings.partition_point(|&(block, _)| block < step) + lane;
        let stand_in = Wire((self.wires.len() - self.readings.len() + channel) as u32);
        let own = self.readings.get(channel).filter(|&&(block, _)| block == step);
        if let (Some(slot), Some(&(_, own))) = (self.slots.get_mut(step), own) {
            slot.wiring.set_reading(lane, reading.map_or(own, |_| stand_in));
            self.set_wire(stand_in, reading.unwrap_or_default());
        }
    }
}
