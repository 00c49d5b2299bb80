//! How a block is connected. Links are indexes into one array of signals, the wires, that its executor owns.

use std::sync::atomic::AtomicU64;

use crate::block::{Algorithm, Declared};
use crate::parts::InputChange;
use crate::{BlockType, Channel, Cycle, Drive, Signal, Status, snapshot};

/// The most inputs that a block type with channels has.
const MAX_INPUTS: usize = 17;
/// The most channels.
pub(crate) const MAX_CHANNELS: usize = 8;
/// A program has no channels, so its inputs can have their room too.
pub(crate) const MAX_SOURCES: usize = MAX_INPUTS + MAX_CHANNELS - 1;

/// An index into the wires.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Wire(pub u32);

impl Wire {
    /// No wire. It is past the end of any array, so one bounds check also tells whether an input is linked.
    pub const NONE: Self = Self(u32::MAX);

    /// The index.
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The wire `count` places further on.
    #[must_use]
    pub const fn plus(self, count: u32) -> Self {
        Self(self.0.saturating_add(count))
    }
}

/// The wires of one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)] // What every block needs comes first.
pub struct Wiring {
    /// The first of consecutive wires that take the block's outputs, in order.
    pub outputs: Wire,
    /// Where its first channel's reading comes from. A block without channels can have one more input here.
    pub reading: Wire,
    /// The first of consecutive wires that take its channels' drives: for each the value, then the fault value.
    pub drive: Wire,
    /// Those of its inputs, and from `MAX_INPUTS` on the readings of its further channels.
    sources: [Wire; MAX_SOURCES],
}

impl Default for Wiring {
    fn default() -> Self {
        Self { outputs: Wire::NONE, reading: Wire::NONE, drive: Wire::NONE, sources: [Wire::NONE; MAX_SOURCES] }
    }
}

impl Wiring {
    /// Where the reading of one channel comes from. A lane is a channel's position among the block's own.
    pub fn reading_of(&self, lane: usize) -> Wire {
        lane.checked_sub(1)
            .map_or(self.reading, |further| *self.sources.get(MAX_INPUTS + further).unwrap_or(&Wire::NONE))
    }

    /// Makes that channel read `source`.
    pub fn set_reading(&mut self, lane: usize, source: Wire) {
        if let Some(wire) = [&mut self.reading].into_iter().chain(&mut self.sources[MAX_INPUTS..]).nth(lane) {
            *wire = source;
        }
    }

    /// The first of the two wires that take that channel's drive.
    pub fn drive_of(&self, lane: usize) -> Wire {
        self.drive.plus(2 * lane as u32)
    }

    /// Links the input with this relative index to `source`. Any other parameter is left alone.
    pub fn link(&mut self, block_type: &BlockType, index: u8, source: Wire) {
        let sources = self.sources.iter_mut().chain([&mut self.reading]);
        if let Some((_, wire)) = block_type.inputs().zip(sources).find(|(input, _)| input.index == index) {
            *wire = source;
        }
    }

    /// The source of each input in turn, linked or not.
    pub(crate) fn inputs(&self) -> &[Wire] {
        &self.sources
    }

    /// The wires that the block reads.
    pub fn sources(&self) -> impl Iterator<Item = Wire> {
        self.sources.into_iter().chain([self.reading]).filter(|&wire| wire != Wire::NONE)
    }

    /// Whether the parameter with this relative index is a linked input.
    pub fn is_linked(&self, block_type: &BlockType, index: u8) -> bool {
        let sources = self.sources.into_iter().chain([self.reading]);
        block_type.inputs().zip(sources).any(|(input, wire)| input.index == index && wire != Wire::NONE)
    }
}

const fn input_count(block_type: &BlockType) -> usize {
    let (mut position, mut count) = (0, 0);
    while position < block_type.parameters.len() {
        count += block_type.parameters[position].class.is_input() as usize;
        position += 1;
    }
    count
}

const fn has_channel(block_type: &BlockType) -> bool {
    let mut parameters = block_type.parameters;
    while let [first, rest @ ..] = parameters {
        if matches!(first.name.as_bytes(), b"CHANNEL") {
            return true;
        }
        parameters = rest;
    }
    block_type.lanes > 1
}

/// Out of line, so that the code of a plant that cruises stays small.
#[inline(never)]
pub(crate) fn execute<B: Declared + Algorithm>(block: &mut B, cycle: &Cycle, reading: Signal) -> Option<Drive> {
    let mut channel = Channel::reading(reading);
    block.header_mut().stir();
    if block.header().reranging.is_active() {
        announce_reranged_inputs(block, cycle);
    }
    block.execute(cycle, &mut channel);
    if block.header().reranging.is_active() {
        block.header_mut().stir();
    }
    let header = block.header();
    if header.watching || !header.alarms.knows_of(header.errors.difference(block.handed_on())) {
        evaluate_alarms(block, cycle);
    }
    channel.drive
}

#[cold]
fn announce_reranged_inputs<B: Declared + Algorithm>(block: &mut B, cycle: &Cycle) {
    let is_reranged = block.header_mut().reranging.advance(cycle);
    for (_, input) in B::TYPE.inputs().enumerate().filter(|&(position, _)| is_reranged(position)) {
        block.input_changed(input.index, InputChange::Reranged);
    }
}

#[inline(never)]
fn evaluate_alarms<B: Declared + Algorithm>(block: &mut B, cycle: &Cycle) {
    let (mut watched, handed_on) = (block.watched(), block.handed_on());
    let header = block.header_mut();
    if header.reranging.is_active() {
        // A value in the old range must not be compared with limits in the new one.
        watched.signal.status = Status::AWAITED;
    }
    header.watching = header.alarms.evaluate(&watched, header.errors.difference(handed_on), cycle);
    if header.alarms.fresh_buffers == 0 {
        header.stale_buffers = 2;
    }
    let status = header.alarms.status();
    block.alarms_evaluated();
    block.show_alarms(status);
}

pub(crate) fn execute_alone<B: Declared + Algorithm>(block: &mut B, cycle: &Cycle, reading: Signal) -> Option<Drive> {
    (0..B::CHANNELS).for_each(|lane| block.sense(lane, reading));
    execute(block, cycle, reading).or_else(|| block.driven(0))
}

/// Executes a block and packs its dynamic part if its type `CRUISES` as stated, and then tells whether its modes
/// have changed.
#[inline(always)]
pub(crate) fn step<B: Declared + Algorithm, const CRUISES: bool>(
    block: &mut B,
    cycle: &Cycle,
    wiring: &Wiring,
    wires: &mut [Signal],
    snapshot: &[AtomicU64],
) -> Option<bool> {
    if const { B::CRUISES == CRUISES } {
        exchange(block, cycle, wiring, wires);
        // Only a full execution changes a mode, and it leaves the buffers stale.
        let mode_changed = block.header().stale_buffers != 0 && block.header().has_mode_change();
        snapshot::refresh(block, snapshot);
        return Some(mode_changed);
    }
    None
}

#[inline(always)]
fn read(wires: &[Signal], wire: Wire) -> Signal {
    wires.get(wire.index()).copied().unwrap_or(Signal::new(0.0, Status::CONFIGURATION_ERROR))
}

#[inline(always)]
fn put(drive: Option<Drive>, wires: &mut [Signal], first: Wire) {
    if let (Some(drive), Some([value, fault_value])) =
        (drive, wires.get_mut(first.index()..first.index().wrapping_add(2)))
    {
        *value = Signal::good(drive.value);
        *fault_value = Signal::good(drive.fault_value);
    }
}

/// Somebody may be working on an actuator that is out of service, so not even a fault may move it.
fn hold_in_fault(wires: &mut [Signal], first: Wire) {
    if let Some([value, fault_value]) = wires.get_mut(first.index()..first.index().wrapping_add(2)) {
        *fault_value = *value;
    }
}

#[inline(always)]
fn exchange<B: Declared + Algorithm>(block: &mut B, cycle: &Cycle, wiring: &Wiring, wires: &mut [Signal]) {
    const { assert!(input_count(B::TYPE) <= if has_channel(B::TYPE) { MAX_INPUTS } else { MAX_SOURCES + 1 }) };

    let mut sources = wiring.sources.iter();
    let stirred = block.receive(|| wires.get(sources.next().unwrap_or(&wiring.reading).index()).copied());
    if let Some(machine) = block.machine_mut() {
        machine.receive(wiring, wires);
    }

    if const { B::CHANNELS > 1 } {
        (0..B::CHANNELS).for_each(|lane| block.sense(lane, read(wires, wiring.reading_of(lane))));
    }
    let mut channel = Channel::reading(read(wires, wiring.reading));
    if stirred || !block.header().cruising || cycle.resource.fault_state || !block.cruise(cycle, &mut channel) {
        channel.drive = execute(block, cycle, channel.reading);
        if const { B::TYPE.drives_channel() } && block.header().mode.actual == crate::Mode::Oos {
            (0..B::CHANNELS).for_each(|lane| hold_in_fault(wires, wiring.drive_of(lane)));
        }
    } else if block.header().watching && !(block.header().cruising && block.header().alarms.is_calm(&block.watched())) {
        std::hint::cold_path();
        evaluate_alarms(block, cycle);
    }

    put(channel.drive, wires, wiring.drive);
    if const { B::CHANNELS > 1 } {
        (0..B::CHANNELS).for_each(|lane| put(block.driven(lane), wires, wiring.drive_of(lane)));
    }
    if let Some(machine) = block.machine() {
        machine.send(wiring, wires);
    }
    let mut target = wiring.outputs.index();
    block.send(|output| {
        if let Some(wire) = wires.get_mut(target) {
            *wire = output;
        }
        target = target.wrapping_add(1);
    });
}
