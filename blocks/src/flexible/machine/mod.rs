//! A program with its memory. Nothing here allocates, bar making and cloning a machine.

mod calls;
mod doubts;
mod interpreter;
mod parameters;
mod sequencer;
mod state;
pub(super) mod step;
pub(super) mod timing;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(super) use doubts::Slots;
use doubts::{Doubts, Tracer};
use interpreter::Run;

use super::code::{Cell, flag, is_true, whole_nanoseconds};
use super::program::{Notice, fixed};
use super::symbol::Kind;
use super::{Definition, Fault, Language, Program, Verb};
use crate::signal::LARGEST;
use crate::{BlockType, Signal, Status, Wiring};

/// The cells. The compiler names only cells that exist; one that did not would read as zero.
#[derive(Clone, Debug)]
pub(super) struct Memory(Box<[f64]>);

impl Memory {
    #[inline(always)]
    pub(super) fn get(&self, cell: Cell) -> f64 {
        self.0.get(cell.index()).copied().unwrap_or_default()
    }

    #[inline(always)]
    fn set(&mut self, cell: Cell, value: f64) {
        if let Some(place) = self.0.get_mut(cell.index()) {
            *place = value;
        }
    }

    /// The cells from `first` on.
    #[inline(always)]
    fn from(&mut self, first: Cell) -> &mut [f64] {
        self.0.get_mut(first.index()..).unwrap_or_default()
    }

    fn set_all(&mut self, first: Cell, values: &[f64]) {
        self.from(first).iter_mut().zip(values).for_each(|(cell, value)| *cell = *value);
    }

    #[inline(always)]
    fn status(&self, signal: Cell) -> Status {
        Status(self.get(signal) as u8)
    }

    #[inline(always)]
    fn set_status(&mut self, signal: Cell, status: Status) {
        self.set(signal, status.0.into());
    }

    #[inline(always)]
    fn signal(&self, signal: Cell) -> Signal {
        Signal::new(self.get(signal.plus(1)), self.status(signal))
    }

    fn has_had_no_value(&self, signal: Cell) -> bool {
        let Signal { value, status } = self.signal(signal);
        value == 0.0 && (status == Status::AWAITED || !status.is_connected())
    }

    #[inline(always)]
    fn add_time(&mut self, stopwatch: Cell, seconds: f64) {
        self.set(stopwatch, whole_nanoseconds(self.get(stopwatch) + seconds));
    }

    fn raise(&mut self, notice: Notice) {
        self.set(fixed::RAISED, (self.get(fixed::RAISED) as u8 | 1 << notice as u8).into());
    }
}

/// What the block tells its program at each execution.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Given {
    pub(crate) seconds: f64,
    pub(crate) setpoint: f64,
    pub(crate) algorithm: u32,
    pub(crate) operation_limit: u32,
}

/// How the inputs stand, taken together.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Inputs {
    pub(crate) worst: Status,
    /// Whether one that the program should wait for has yet to get its first value.
    pub(crate) awaited: bool,
    /// One bit for each that is not Good.
    doubtful: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Machine {
    pub(super) program: Arc<Program>,
    pub(super) memory: Memory,
    /// The memory as the execution found it, to go back to after a fault.
    before: Memory,
    doubts: Doubts,
    /// The digest of the program that the memory comes from.
    origin: u64,
}

impl Machine {
    pub(crate) fn new(program: Arc<Program>) -> Self {
        let memory = Memory(program.initial_memory.as_slice().into());
        Self { origin: program.digest, doubts: Doubts::new(&program), program, before: memory.clone(), memory }
    }

    /// The same program, before its first execution.
    pub(crate) fn fresh(&self) -> Self {
        Self::new(Arc::clone(&self.program))
    }

    pub(crate) fn block_type(&self) -> &'static BlockType {
        self.program.block_type
    }

    pub(crate) fn definition(&self) -> &Definition {
        &self.program.definition
    }

    pub(crate) fn revision(&self) -> u32 {
        (self.program.digest >> 32) as u32
    }

    pub(crate) fn digest(&self) -> u64 {
        self.program.digest
    }

    pub(crate) fn has_setpoint(&self) -> bool {
        self.program.has_setpoint
    }

    pub(crate) fn process_value(&self) -> Signal {
        self.memory.signal(fixed::PV)
    }

    /// Takes the linked inputs. A value that its input cannot hold turns the status Bad and leaves the value alone.
    /// A Bad input keeps its last usable value too: a source that has restarted sends a zero, which is no edge.
    #[inline]
    pub(crate) fn receive(&mut self, wiring: &Wiring, wires: &[Signal]) {
        for (input, wire) in self.program.inputs.iter().zip(wiring.inputs()) {
            let Some(&Signal { value, mut status }) = wires.get(wire.index()) else { continue };
            let held = match input.kind {
                Kind::Bool => value.is_finite().then(|| flag(is_true(value))),
                kind @ Kind::Integer(_) => Some(value.round()).filter(|&whole| kind.holds(whole)),
                _ => (value.abs() <= LARGEST).then_some(value),
            };
            if let Some(value) = held.filter(|_| !status.is_bad() || self.memory.has_had_no_value(input.signal)) {
                self.memory.set(input.signal.plus(1), value);
            } else if !status.is_bad() {
                status = Status::BAD;
            }
            self.memory.set_status(input.signal, status);
        }
    }

    #[inline]
    pub(crate) fn send(&self, wiring: &Wiring, wires: &mut [Signal]) {
        for (&output, wire) in self.program.outputs.iter().zip(wires.iter_mut().skip(wiring.outputs.index())) {
            *wire = self.memory.signal(output);
        }
    }

    /// Copies the named cells, which come first, into a snapshot.
    #[inline]
    pub(crate) fn pack(&self, words: &[AtomicU64]) {
        let named = self.memory.0.iter().take(self.block_type().program_words());
        words.iter().zip(named).for_each(|(word, cell)| word.store(cell.to_bits(), Ordering::Relaxed));
    }

    pub(crate) fn unpack(&mut self, words: &[u64]) -> Option<()> {
        let words = words.get(..self.block_type().program_words())?;
        self.memory.0.iter_mut().zip(words).for_each(|(cell, word)| *cell = f64::from_bits(*word));
        Some(())
    }

    #[inline]
    pub(crate) fn inputs(&self) -> Inputs {
        let mut inputs = Inputs { worst: Status::GOOD, awaited: false, doubtful: 0 };
        for (position, input) in self.program.inputs.iter().enumerate() {
            let status = self.memory.status(input.signal);
            if !status.is_good() {
                inputs.worst = inputs.worst.worst(status);
                inputs.awaited |= status == Status::AWAITED && !input.is_feedback;
                inputs.doubtful |= 1 << position;
            }
        }
        inputs
    }

    /// Runs the program once. A fault, which comes with its line, leaves the memory as it was.
    #[inline]
    pub(crate) fn execute(&mut self, inputs: Inputs, given: Given) -> Result<(), (Fault, u16)> {
        let (program, memory) = (&*self.program, &mut self.memory);
        let is_failing = program.steps.iter().any(|step| is_true(memory.field(step, step::FAILURE)));
        let is_traced = inputs.doubtful | self.doubts.relinked != 0;
        let tracer = if is_traced {
            Some(Tracer::begin(program, &mut self.doubts, memory, inputs.doubtful, is_failing))
        } else {
            self.doubts.clear();
            for heir in &program.heirs {
                memory.set_status(heir.signal, if heir.is_read && is_failing { Status::BAD } else { Status::GOOD });
            }
            None
        };
        self.before.0.copy_from_slice(&memory.0);
        memory.set(fixed::CYCLE_SECONDS, given.seconds);
        memory.set(fixed::SP, given.setpoint);
        memory.set(fixed::ALGORITHM_SEL, given.algorithm.into());
        program.stopwatches.iter().for_each(|&stopwatch| memory.add_time(stopwatch, given.seconds));
        let mut run = Run::new(program, memory, tracer, given.operation_limit);
        let outcome = match program.definition.language {
            Language::StructuredText => run.structured_text(),
            Language::Execution => run.every_step(given.seconds),
            Language::Sequential => run.sequence(given.seconds),
        };
        if let Err(fault) = outcome {
            let line = run.line();
            std::mem::swap(&mut self.memory, &mut self.before);
            if is_traced {
                self.doubts.undo();
            }
            return Err((fault, line));
        }
        program.chosen_statuses.iter().for_each(|&(signal, chosen)| memory.set(signal, memory.get(chosen)));
        Ok(())
    }

    /// Notes that the input with this relative index has another source.
    pub(crate) fn relink(&mut self, index: u8) {
        let cell = self.symbol(index).map(|symbol| symbol.cell);
        if let Some(position) = self.program.inputs.iter().position(|input| Some(input.signal) == cell) {
            self.doubts.relinked |= 1 << position;
        }
    }

    /// Gives statuses to the outputs and to all else that the program would compute, while it does not.
    /// Meanwhile others may move what it was ramping.
    pub(crate) fn stand_still(&mut self, outputs: Status, others: Status) {
        self.restart_ramps();
        self.program.heirs.iter().for_each(|heir| self.memory.set_status(heir.signal, others));
        self.program.outputs.iter().for_each(|&output| self.memory.set_status(output, outputs));
    }

    pub(crate) fn show_alarms(&mut self, alarms: Status) {
        for &output in &self.program.outputs {
            self.memory.set_status(output, self.memory.status(output).showing(alarms));
        }
    }

    /// For each of the program's alarms: whether it has a cause, and whether it has got a new one since the last call.
    /// `None` if the program has no such alarms.
    #[inline]
    pub(crate) fn take_notices(&mut self) -> Option<[(bool, bool); 4]> {
        let (program, memory) = (&*self.program, &mut self.memory);
        if program.messages.is_empty() && program.steps.is_empty() {
            return None;
        }
        let raised = memory.get(fixed::RAISED) as u8;
        memory.set(fixed::RAISED, 0.0);
        let any_step = |field| program.steps.iter().any(|step| is_true(memory.get(step.record.plus(field))));
        let mut calls = program.steps.iter().filter_map(|step| memory.pending_call(program, step));
        let standing = [
            program.messages.iter().any(|(_, shown)| is_true(memory.get(*shown))),
            calls.any(|call| call.verb == Verb::Ask),
            any_step(step::OVERDUE),
            any_step(step::FAILURE),
        ];
        Some(std::array::from_fn(|notice| (standing[notice], raised >> notice & 1 == 1)))
    }

    pub(crate) fn worst_output(&self) -> Status {
        self.program.outputs.iter().fold(Status::GOOD, |worst, &output| worst.worst(self.memory.status(output)))
    }
}
