//! Which inputs that are not Good have a bearing on which values, as the program runs.
//!
//! The compiler tells which inputs *can* bear on a variable. While any input is not Good, the machine also follows each
//! operation to tell which *do*. So a result that the healthy inputs decide stays Good: an OR with a Good true operand,
//! an AND with a Good false one, a selection, or a branch that a Good condition skips. With healthy inputs none of
//! this runs.

mod branches;
mod instances;
mod operations;
mod slots;
mod steps;

use std::ops::Range;

use operations::Doubt;
use slots::Role;
pub(in crate::flexible) use slots::Slots;

use super::{Memory, timing};
use crate::Status;
use crate::flexible::code::{Cell, Op};
use crate::flexible::program::Heir;
use crate::flexible::{Language, Program};
use crate::state::Walker;

/// The doubt of each slot. In every mask, one bit stands for one input.
#[derive(Clone, Debug)]
pub(super) struct Doubts {
    doubts: Box<[Doubt]>,
    /// The masks as the execution found them, to go back to after a fault.
    before: Box<[u32]>,
    /// Whether this execution has given the slot a value that is in no doubt.
    refreshed: Box<[bool]>,
    /// By address, for [`branches`].
    paths: Box<[Option<u64>]>,
    /// Whether any mask may be other than zero.
    is_dirty: bool,
    /// The inputs that have yet to deliver from their present source. Their first value is no edge.
    pub(super) relinked: u32,
}

impl Doubts {
    pub(super) fn new(program: &Program) -> Self {
        let slots = program.slots.all.len();
        let has_branches = program.definition.language == Language::StructuredText;
        let has_no_value =
            |signal: Cell| program.initial_memory.get(signal.index()).is_some_and(|&it| Status(it as u8).is_bad());
        let linked = program.inputs.iter().enumerate().filter(|(_, input)| has_no_value(input.signal));
        Self {
            doubts: vec![Doubt::default(); slots].into(),
            before: vec![0; slots].into(),
            refreshed: vec![false; slots].into(),
            paths: vec![None; if has_branches { program.code.len() + 1 } else { 0 }].into(),
            is_dirty: false,
            relinked: linked.fold(0, |inputs, (position, _)| inputs | 1 << position),
        }
    }

    /// For an execution in which every input is Good.
    #[inline]
    pub(super) fn clear(&mut self) {
        if std::mem::take(&mut self.is_dirty) {
            self.doubts.fill(Doubt::default());
        }
    }

    pub(super) fn undo(&mut self) {
        self.doubts.iter_mut().zip(&self.before).for_each(|(doubt, &inputs)| doubt.inputs = inputs);
    }

    /// The masks come from another program, whose inputs may have been in another order.
    pub(super) fn widen(&mut self) {
        self.doubts.iter_mut().filter(|doubt| doubt.inputs != 0).for_each(|doubt| doubt.inputs = u32::MAX);
    }

    pub(super) fn walk(&mut self, program: &Program, walker: &mut dyn Walker) {
        walker.field("relinked", &mut self.relinked);
        for (name, slots) in &program.slots.lasting {
            for doubt in self.doubts.get_mut(slots.clone()).unwrap_or_default() {
                walker.field(name, &mut doubt.inputs);
                self.is_dirty |= doubt.inputs != 0;
            }
        }
    }
}

/// Follows one execution in which some input is not Good, or has been relinked.
pub(super) struct Tracer<'a> {
    program: &'a Program,
    state: &'a mut Doubts,
    /// The inputs that are not Good, those of them that are Bad, and those that bring the first value of a link.
    doubtful: u32,
    bad: u32,
    relinked: u32,
    /// Whether a call has failed, which makes all that rests on reads Bad.
    is_failing: bool,
    /// The code whose effects have been accounted for already, because a doubtful condition controls it.
    covered: Range<usize>,
    /// Whether it is looking at code that has not run.
    is_looking_ahead: bool,
    /// What bears on whether the present action of a step runs.
    context: u32,
    /// What bears on the value of the last statement.
    returned: u32,
}

impl<'a> Tracer<'a> {
    /// Begins an execution, and gives each output and variable the status that it has from earlier ones.
    pub(super) fn begin(
        program: &'a Program,
        state: &'a mut Doubts,
        memory: &mut Memory,
        doubtful: u32,
        is_failing: bool,
    ) -> Self {
        let is_bad = program.inputs.iter().map(|input| memory.status(input.signal).is_bad());
        let bad = is_bad.enumerate().fold(0, |bad, (position, is_bad)| bad | u32::from(is_bad) << position);
        let relinked = state.relinked & !bad;
        (state.relinked, state.is_dirty) = (state.relinked & bad, true);
        state.refreshed.fill(false);
        let traced = doubtful | relinked;
        for ((slot, doubt), before) in program.slots.all.iter().zip(&mut state.doubts).zip(&mut state.before) {
            let inputs = match slot.role {
                Role::Fixed => 0,
                Role::Input(position) => traced & 1 << position,
                Role::Variable | Role::Array => doubt.inputs & doubtful,
                // A suspended statement may have left anything there.
                Role::Scratch => traced,
            };
            (*doubt, *before) = (Doubt::of(inputs, slot.is_flag), inputs);
        }
        let (covered, is_looking_ahead) = (0..0, false);
        let tracer = Self {
            program,
            state,
            doubtful,
            bad,
            relinked,
            is_failing,
            covered,
            is_looking_ahead,
            context: 0,
            returned: 0,
        };
        program.heirs.iter().for_each(|heir| tracer.show(memory, heir));
        tracer
    }

    fn show(&self, memory: &mut Memory, heir: &Heir) {
        let mut status = if heir.is_read && self.is_failing { Status::BAD } else { Status::GOOD };
        let mut inputs = self.inputs_of(heir.signal.plus(1)) & heir.inputs & self.doubtful;
        while let Some(input) = self.program.inputs.get(inputs.trailing_zeros() as usize) {
            status = status.worst(memory.status(input.signal));
            inputs &= inputs - 1;
        }
        memory.set_status(heir.signal, status);
    }

    fn role(&self, cell: Cell) -> Role {
        self.program.slots.all[self.program.slots.of(cell)].role
    }

    fn inputs_of(&self, cell: Cell) -> u32 {
        self.state.doubts[self.program.slots.of(cell)].inputs
    }

    fn read(&self, memory: &Memory, cell: Cell) -> Doubt {
        let doubt = self.state.doubts[self.program.slots.of(cell)];
        let value =
            if self.is_looking_ahead && self.role(cell) == Role::Scratch { doubt.value } else { memory.get(cell) };
        if doubt.inputs == 0 { Doubt::none(value) } else { doubt.with_value(value) }
    }

    /// Notes a write to `cell`. One to an array adds to the doubt of all its elements.
    fn write(&mut self, memory: &mut Memory, cell: Cell, doubt: Doubt) {
        let position = self.program.slots.of(cell);
        let slot = &self.program.slots.all[position];
        self.state.refreshed[position] = doubt.inputs == 0;
        let known = &mut self.state.doubts[position];
        match slot.role {
            Role::Fixed | Role::Input(_) => {}
            Role::Array => *known = Doubt::of(known.inputs | doubt.inputs, slot.is_flag),
            Role::Variable if slot.is_flag => *known = Doubt::of(doubt.inputs, true),
            Role::Variable | Role::Scratch => *known = doubt,
        }
        if let Some(heir) = &slot.heir {
            self.show(memory, heir);
        }
    }

    /// Notes that `inputs` may change `cell`, or keep it from being changed.
    fn spoil(&mut self, memory: &mut Memory, cell: Cell, inputs: u32) {
        self.write(memory, cell, Doubt::of(self.inputs_of(cell) | inputs, false));
    }

    /// The same for all that `op` writes.
    fn spoil_targets(&mut self, memory: &mut Memory, op: &Op, inputs: u32) {
        op.targets().for_each(|cell| self.spoil(memory, cell, inputs));
    }

    /// Whether a copy is sure to leave the value of `to` as it is.
    fn changes_nothing(&self, memory: &Memory, to: Cell, from: Cell) -> bool {
        self.inputs_of(from) == 0 && self.read(memory, from).value == memory.get(to)
    }

    /// To be called before the operation at `address` is carried out.
    pub(super) fn follow(&mut self, memory: &mut Memory, address: usize, op: &Op) {
        if let Op::Invoke { standard, base, offset } = *op {
            self.hide_relinked_edges(memory, standard, base.plus(memory.get(offset) as usize));
        }
        if self.covered.contains(&address) {
            return;
        }
        self.covered = 0..0;
        match *op {
            // In Hybrid Steps an unknown condition waits, so only Structured Text can take a doubtful branch.
            Op::JumpIf { condition, .. } | Op::JumpUnless { condition, .. } => {
                if self.inputs_of(condition) != 0 && self.program.definition.language == Language::StructuredText {
                    self.cover_branches(memory, address);
                }
            }
            Op::Return { value } => self.returned = self.inputs_of(value),
            Op::Invoke { standard, base, .. } => self.invoke(memory, standard, base),
            Op::Ramp { to, variable, state, .. } => {
                let arguments = self.inputs_of(state.plus(timing::TARGET)) | self.inputs_of(state.plus(timing::RATE));
                self.spoil(memory, variable, arguments | self.context);
                self.write(memory, to, Doubt::of(self.inputs_of(variable), true));
            }
            Op::Copy { to, from } if self.context != 0 && self.role(to) != Role::Scratch => {
                if self.inputs_of(to) != 0 || !self.changes_nothing(memory, to, from) {
                    self.write(memory, to, Doubt::of(self.inputs_of(from) | self.context, false));
                }
            }
            _ => {
                if let Some((cell, doubt)) = self.result(memory, op) {
                    self.write(memory, cell, doubt);
                }
            }
        }
    }

    /// The cell that `op` computes, with its doubt.
    fn result(&self, memory: &Memory, op: &Op) -> Option<(Cell, Doubt)> {
        let read = |cell| self.read(memory, cell);
        Some(match *op {
            Op::Copy { to, from } => (to, read(from)),
            Op::Usable { to, signal } => (to, read(signal.plus(1))),
            Op::Unary { function, to, of } => (to, read(of).unary(function)),
            Op::Binary { function, to, left, right } => (to, read(left).binary(function, read(right), self.bad)),
            Op::Load { to, base, offset } => {
                let (offset, element) = (read(offset), read(base.plus(read(offset).value as u16 as usize)));
                let inputs = offset.inputs | element.inputs;
                (to, if offset.inputs == 0 { element } else { Doubt::of(inputs, false) })
            }
            Op::Put { base, offset, from } => (base, Doubt::of(self.inputs_of(offset) | self.inputs_of(from), false)),
            Op::WaitFor { to, time, condition, .. } => {
                (to, Doubt::of(self.inputs_of(time) | self.inputs_of(condition), true))
            }
            Op::RampRemote { to, state, .. } => (to, Doubt::of(self.inputs_of(state.plus(timing::TARGET)), true)),
            _ => return None,
        })
    }
}
