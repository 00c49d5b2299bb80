//! What a doubtful Set or Clear does to a step of an Execution block, and to all that its actions assign.

use super::{Doubt, Role, Tracer};
use crate::flexible::Program;
use crate::flexible::code::{Cell, Op, is_true};
use crate::flexible::machine::{Memory, step};
use crate::flexible::program::{Part, Step};

impl Tracer<'_> {
    pub(in crate::flexible::machine) fn begin_statement(&mut self, step: &Step, part: Part) {
        let is_action = matches!(part, Part::Rise | Part::On | Part::Fall | Part::Off);
        self.context = if is_action { self.inputs_of(step.record) } else { 0 };
        self.returned = 0;
    }

    /// To be called when Set has been evaluated.
    pub(in crate::flexible::machine) fn note_set(&mut self, memory: &mut Memory, step: &Step) {
        self.write(memory, step.record.plus(step::SET_VALUE), Doubt::of(self.returned, false));
    }

    /// To be called when Clear has been evaluated too, and before the step changes its state.
    pub(in crate::flexible::machine) fn decide(&mut self, memory: &mut Memory, step: &Step, clear: bool) {
        let set = self.read(memory, step.record.plus(step::SET_VALUE));
        let (was_on, before, of_clear) = (memory.is_on(step), self.inputs_of(step.record), self.returned);
        let (surely_set, surely_unset) = (set.inputs == 0 && is_true(set.value), set.inputs == 0 && set.value <= 0.0);
        let inputs = match () {
            () if step.follows_set => set.inputs,
            // A trip acts whatever is known of Clear.
            () if surely_set && !clear => 0,
            () if surely_unset && clear && of_clear == 0 => 0,
            // In these cases the step keeps its state, whatever the doubtful one of the two is.
            () if was_on && (surely_set || (!clear && of_clear == 0)) => before,
            () if !was_on && (surely_unset || (clear && of_clear == 0)) => before,
            () => before | set.inputs | of_clear,
        };
        self.write(memory, step.record, Doubt::of(inputs, true));
        let program = self.program;
        if inputs != 0 {
            let parts = [Part::Rise, Part::On, Part::Fall, Part::Off];
            for op in parts.into_iter().flat_map(|part| operations(program, step, part)) {
                if self.confirmed_by(memory, op).is_none() {
                    self.spoil_targets(memory, op, inputs);
                }
            }
        } else if before != 0 {
            // The state has turned out to be right, and so has what the step assigned when it took that state.
            for op in operations(program, step, if was_on { Part::Rise } else { Part::Fall }) {
                if let Some(cell) = self.confirmed_by(memory, op) {
                    self.write(memory, cell, Doubt::of(self.inputs_of(cell) & !before, false));
                }
            }
        }
    }

    /// The variable to which `op` assigns a constant that it has already.
    fn confirmed_by(&self, memory: &Memory, op: &Op) -> Option<Cell> {
        let Op::Copy { to, from } = *op else { return None };
        (self.role(from) == Role::Fixed && self.changes_nothing(memory, to, from)).then_some(to)
    }
}

/// The code of one of a step's actions.
fn operations<'a>(program: &'a Program, step: &Step, part: Part) -> impl Iterator<Item = &'a Op> + use<'a> {
    let code = step.statement(part).and_then(|statement| program.code.get(usize::from(statement.start)..));
    code.unwrap_or_default().iter().take_while(|op| !matches!(op, Op::Return { .. }))
}
