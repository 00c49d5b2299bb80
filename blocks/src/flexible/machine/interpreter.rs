//! Carries out the operations of the code.

use super::{Memory, Tracer, timing};
use crate::flexible::code::{Address, Cell, Op, UNKNOWN, is_true};
use crate::flexible::program::{Notice, Step, fixed};
use crate::flexible::{Fault, Program};

/// How a stretch of code has ended.
#[derive(Clone, Copy, Debug)]
pub(super) enum Flow {
    Done(f64),
    /// It is to go on at this address, in a later execution.
    Suspended(Address),
}

/// One execution of a program.
pub(super) struct Run<'a> {
    pub(super) program: &'a Program,
    pub(super) memory: &'a mut Memory,
    /// It has one while some input is not Good.
    pub(super) tracer: Option<Tracer<'a>>,
    /// How many more operations its loops may take.
    budget: u32,
    /// Where the last fault was.
    faulted: usize,
}

impl<'a> Run<'a> {
    #[inline]
    pub(super) fn new(program: &'a Program, memory: &'a mut Memory, tracer: Option<Tracer<'a>>, budget: u32) -> Self {
        Self { program, memory, tracer, budget, faulted: 0 }
    }

    /// The line of the last fault.
    pub(super) fn line(&self) -> u16 {
        self.program.lines.get(self.faulted).copied().unwrap_or_default()
    }

    #[inline]
    pub(super) fn structured_text(&mut self) -> Result<(), Fault> {
        self.interpret(0, None).map(drop)
    }

    /// Runs from `start` until the code returns or is suspended. Only a `step` can be.
    pub(super) fn interpret(&mut self, start: Address, step: Option<&Step>) -> Result<Flow, Fault> {
        if self.tracer.is_some() { self.run_from::<true>(start, step) } else { self.run_from::<false>(start, step) }
    }

    fn run_from<const TRACED: bool>(&mut self, start: Address, step: Option<&Step>) -> Result<Flow, Fault> {
        let (code, mut next) = (self.program.code.as_slice(), usize::from(start));
        while let Some(op) = code.get(next) {
            if TRACED && let Some(tracer) = &mut self.tracer {
                tracer.follow(self.memory, next, op);
            }
            next += 1;
            match self.operate(op, &mut next, step) {
                Ok(None) => {}
                Ok(Some(flow)) => return Ok(flow),
                Err(fault) => {
                    self.faulted = next - 1;
                    return Err(fault);
                }
            }
        }
        Ok(Flow::Done(0.0))
    }

    #[inline(always)]
    fn operate(&mut self, op: &Op, next: &mut usize, step: Option<&Step>) -> Result<Option<Flow>, Fault> {
        let memory = &mut *self.memory;
        let element = |memory: &Memory, base: Cell, offset: Cell| base.plus(memory.get(offset) as u16 as usize);
        match *op {
            Op::Copy { to, from } => memory.set(to, memory.get(from)),
            Op::Unary { function, to, of } => memory.set(to, function.apply(memory.get(of))?),
            Op::Binary { function, to, left, right } => {
                memory.set(to, function.apply(memory.get(left), memory.get(right))?);
            }
            Op::Check { value, kind } if !kind.holds(memory.get(value)) => return Err(Fault::Overflow),
            Op::Usable { to, signal } => {
                memory.set(to, if memory.status(signal).is_bad() { UNKNOWN } else { memory.get(signal.plus(1)) });
            }
            Op::Bound { offset, extent } => {
                let offset = memory.get(offset);
                if offset as u16 >= extent || f64::from(offset as u16) != offset {
                    return Err(Fault::IndexOutOfBounds);
                }
            }
            Op::Load { to, base, offset } => memory.set(to, memory.get(element(memory, base, offset))),
            Op::Put { base, offset, from } => memory.set(element(memory, base, offset), memory.get(from)),
            Op::Invoke { standard, base, offset } => {
                let instance = element(memory, base, offset);
                if standard.invoke(memory.from(instance)) {
                    memory.raise(Notice::Message);
                }
            }
            Op::Jump { to } => {
                let round = next.saturating_sub(to.into()) as u32;
                self.budget = self.budget.checked_sub(round).ok_or(Fault::OperationLimit)?;
                *next = to.into();
            }
            Op::JumpIf { condition, to } if is_true(memory.get(condition)) => *next = to.into(),
            Op::JumpUnless { condition, to } if !is_true(memory.get(condition)) => *next = to.into(),
            Op::Return { value } => return Ok(Some(Flow::Done(memory.get(value)))),
            Op::Doubt { condition } if memory.get(condition).is_nan() => return Ok(Some(Flow::Done(UNKNOWN))),
            Op::Pause { resume } => return Ok(Some(Flow::Suspended(resume))),
            Op::Show { shown } if !is_true(memory.get(shown)) => {
                memory.set(shown, 1.0);
                memory.raise(Notice::Message);
            }
            Op::WaitFor { to, time, condition, state } => {
                let (time, condition) = (memory.get(time), memory.get(condition));
                let seconds = memory.get(fixed::CYCLE_SECONDS);
                let lasted = timing::wait_for(memory.from(state), time, condition, seconds);
                memory.set(to, lasted);
            }
            Op::Ramp { exponential, to, variable, state } => {
                let mut value = memory.get(variable);
                let arrived = timing::ramp(memory.from(state), exponential, &mut value);
                memory.set(variable, value);
                memory.set(to, arrived);
            }
            Op::Call { .. } | Op::RampRemote { .. } => {
                return Ok(step.and_then(|step| self.reach_out(step, op, (*next - 1) as Address)).map(Flow::Suspended));
            }
            Op::Check { .. } | Op::JumpIf { .. } | Op::JumpUnless { .. } | Op::Doubt { .. } | Op::Show { .. } => {}
        }
        Ok(None)
    }
}
