//! What a doubtful condition in Structured Text does to the variables in its branches, be they taken or not.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::{Doubt, Role, Tracer};
use crate::flexible::code::{Cell, Op, is_true};
use crate::flexible::machine::Memory;

/// A variable that the branches assign.
struct Assigned {
    cell: Cell,
    /// Whether this execution has given it a Good value before them. One from an earlier execution decides nothing.
    is_refreshed: bool,
    /// The one value that all its assignments give it, if no doubtful input bears on any.
    value: Option<f64>,
}

/// Each has a bit in a path. Any further ones just count as doubtful.
type Assignments = ArrayVec<Assigned, { u64::BITS as usize }>;

/// The code that the jump at `address` controls, and whether there is a loop in it.
fn controlled_by(code: &[Op], address: usize) -> (Range<usize>, bool) {
    let (mut region, mut seen, mut has_loop) = (address..address + 1, address..address, false);
    while seen != region {
        let position = if seen.end < region.end { seen.end } else { seen.start - 1 };
        seen = seen.start.min(position)..seen.end.max(position + 1);
        let target = match code.get(position) {
            Some(Op::Jump { to } | Op::JumpIf { to, .. } | Op::JumpUnless { to, .. }) => usize::from(*to),
            Some(Op::Return { .. }) => code.len(),
            _ => continue,
        };
        has_loop |= target <= position;
        region = region.start.min(target)..region.end.max(target);
    }
    (region, has_loop)
}

impl Tracer<'_> {
    /// Accounts for all the code that the doubtful jump at `address` controls.
    pub(super) fn cover_branches(&mut self, memory: &mut Memory, address: usize) {
        let code = &self.program.code;
        let (region, has_loop) = controlled_by(code, address);
        if has_loop {
            let inputs = self.doubtful | self.relinked;
            code[region.clone()].iter().for_each(|op| self.spoil_targets(memory, op, inputs));
        } else {
            self.is_looking_ahead = true;
            self.follow_all_paths(memory, region.clone());
            self.is_looking_ahead = false;
        }
        self.covered = region;
    }

    /// Goes through each operation that could run. A path holds, for an address that can be reached, the variables
    /// that are assigned on every way to it.
    fn follow_all_paths(&mut self, memory: &mut Memory, region: Range<usize>) {
        let (mut assignments, mut conditions) = (Assignments::new(), 0);
        self.state.paths[region.start..=region.end].fill(None);
        self.state.paths[region.start] = Some(0);
        for address in region.clone() {
            let Some(mut assigned) = self.state.paths[address] else { continue };
            let op = &self.program.code[address];
            let (mut next, mut target) = (Some(address + 1), None);
            match *op {
                Op::Jump { to } => next = Some(to.into()),
                Op::Return { .. } => next = Some(region.end),
                Op::JumpIf { condition, to } | Op::JumpUnless { condition, to } => {
                    let condition = self.read(memory, condition);
                    conditions |= condition.inputs;
                    if condition.inputs != 0 {
                        target = Some(to.into());
                    } else if is_true(condition.value) == matches!(op, Op::JumpIf { .. }) {
                        next = Some(to.into());
                    }
                }
                Op::Invoke { standard, base, .. } => {
                    self.spoil_targets(memory, op, conditions | self.inputs_of_pins(standard, base));
                }
                _ => assigned |= self.assign_maybe(memory, op, conditions, &mut assignments),
            }
            for reached in next.into_iter().chain(target) {
                let path = &mut self.state.paths[reached];
                *path = Some(path.map_or(assigned, |other| other & assigned));
            }
        }
        let always = self.state.paths[region.end].unwrap_or_default();
        for (position, Assigned { cell, is_refreshed, value }) in assignments.into_iter().enumerate() {
            let Some(value) = value else { continue };
            if always >> position & 1 == 1 || (is_refreshed && memory.get(cell) == value) {
                self.write(memory, cell, Doubt::none(value));
            }
        }
    }

    /// Follows an operation that runs only on `conditions`, and returns the bit of the variable that it assigns.
    fn assign_maybe(&mut self, memory: &mut Memory, op: &Op, conditions: u32, assignments: &mut Assignments) -> u64 {
        let Some((cell, doubt)) = self.result(memory, op) else { return 0 };
        if self.role(cell) == Role::Scratch {
            self.write(memory, cell, doubt);
            return 0;
        }
        let is_refreshed = self.state.refreshed[self.program.slots.of(cell)];
        let value = Some(doubt.value).filter(|_| doubt.inputs == 0);
        self.spoil(memory, cell, conditions | doubt.inputs);
        if let Some(position) = assignments.iter().position(|it| it.cell == cell) {
            assignments[position].value = value.filter(|_| value == assignments[position].value);
            return 1 << position;
        }
        let is_added =
            self.role(cell) == Role::Variable && assignments.try_push(Assigned { cell, is_refreshed, value }).is_ok();
        if is_added { 1 << (assignments.len() - 1) } else { 0 }
    }
}
