//! The cells of a Hybrid Step. Those up to `ANSWER` are the members of its parameter.

use super::Memory;
use crate::Value;
use crate::flexible::code::{flag, is_true};
use crate::flexible::program::{Part, Step};
use crate::flexible::{Call, Program};
use crate::parameter::{Scalar, choice};

pub(in crate::flexible) const ACTIVE: usize = 0;
pub(in crate::flexible) const TIME: usize = 1;
const PHASE: usize = 2;
pub(in crate::flexible) const SHOWN: usize = 3;
pub(in crate::flexible) const OVERDUE: usize = 4;
pub(in crate::flexible) const FAILURE: usize = 5;
/// The number, from 1, of the call that it waits on.
pub(super) const CALL: usize = 6;
pub(in crate::flexible) const SERIAL: usize = 7;
pub(in crate::flexible) const ARGUMENT: usize = 8;
pub(in crate::flexible) const ANSWER: usize = 9;
/// The state that its actions have been evaluated for. It differs from `ACTIVE` once an operator has written that.
const EVALUATED: usize = 10;
/// Set by the Next statement that names it.
pub(in crate::flexible) const ENTERING: usize = 11;
/// One more than the code of the failure, once a call has been answered.
pub(super) const REPLIED: usize = 12;
/// The time since the call was made, or failed.
pub(super) const WAITED: usize = 13;
/// The number of the call that has failed.
pub(in crate::flexible) const FAILED_CALL: usize = 14;
/// Whether it waits to try that call again.
pub(super) const RESTING: usize = 15;
/// The value of Set, while Clear is evaluated.
pub(super) const SET_VALUE: usize = 16;
pub(in crate::flexible) const CELLS: usize = 17;

/// The cells that mean something only to the very same program. Under another, the call is made again.
pub(super) const OF_ONE_PROGRAM: [usize; 3] = [CALL, REPLIED, FAILED_CALL];

choice! {
    /// What a step does next.
    Phase {
        Idle = 0 "idle",
        Clear = 1 "clear",
        Rise = 2 "rise",
        On = 3 "on",
        Fall = 4 "fall",
        Off = 5 "off",
        Next = 6 "next",
        Done = 7 "done",
        Joining = 8 "joining",
    }
}

impl Memory {
    pub(super) fn field(&self, step: &Step, field: usize) -> f64 {
        self.get(step.record.plus(field))
    }

    pub(super) fn set_field(&mut self, step: &Step, field: usize, value: f64) {
        self.set(step.record.plus(field), value);
    }

    pub(super) fn is_on(&self, step: &Step) -> bool {
        is_true(self.field(step, ACTIVE))
    }

    pub(in crate::flexible) fn phase(&self, step: &Step) -> Phase {
        Phase::from_value(Value::Code(self.field(step, PHASE) as u32)).unwrap_or_default()
    }

    pub(super) fn set_phase(&mut self, step: &Step, phase: Phase) {
        self.set_field(step, PHASE, (phase as u8).into());
    }

    pub(in crate::flexible) fn pending_call<'a>(&self, program: &'a Program, step: &Step) -> Option<&'a Call> {
        program.calls.get((self.field(step, CALL) as usize).checked_sub(1)?)
    }

    /// Gives up whatever the step was in the middle of.
    pub(super) fn interrupt(&mut self, step: &Step) {
        [CALL, REPLIED, FAILURE, FAILED_CALL, RESTING].into_iter().for_each(|field| self.set_field(step, field, 0.0));
        step.statements.iter().flatten().for_each(|statement| self.set(statement.progress, 0.0));
    }

    /// Starts the timers and ramps of one statement afresh.
    pub(super) fn reset(&mut self, step: &Step, part: Part) {
        step.statement(part).iter().flat_map(|statement| &statement.state).for_each(|&cell| self.set(cell, 0.0));
    }

    /// Turns a step on or off, to go on with `phase`.
    pub(super) fn turn(&mut self, step: &Step, on: bool, phase: Phase) {
        self.interrupt(step);
        // Not Set, or an on-delay there would turn its own step off again.
        for part in [Part::Clear, Part::Next, Part::Rise, Part::On, Part::Fall, Part::Off] {
            self.reset(step, part);
        }
        for (field, value) in [(ACTIVE, on), (EVALUATED, on), (SHOWN, false), (OVERDUE, false)] {
            self.set_field(step, field, flag(value));
        }
        if on {
            self.set_field(step, TIME, 0.0);
        }
        self.set_phase(step, phase);
    }

    /// Takes the step's state as one that its actions have been evaluated for.
    pub(super) fn accept_state(&mut self, step: &Step) {
        self.set_field(step, EVALUATED, self.field(step, ACTIVE));
    }

    /// The state that an operator has put the step in, if its actions have yet to be evaluated for that.
    pub(super) fn forced(&self, step: &Step) -> Option<bool> {
        (self.field(step, ACTIVE) != self.field(step, EVALUATED)).then(|| self.is_on(step))
    }
}
