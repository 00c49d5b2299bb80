//! A step's side of the communication functions.

use super::interpreter::Run;
use super::{Machine, Memory, step, timing};
use crate::Text;
use crate::flexible::code::{Address, Cell, Op, flag, is_true};
use crate::flexible::program::{Notice, Step};
use crate::flexible::symbol::text_to_cells;
use crate::flexible::{Failure, Program, Verb};

/// How many seconds a step waits for any answer at all. The controller gives one much sooner, unless it is gone.
const PATIENCE: f64 = 60.0;
/// A call that takes longer than this many seconds, and this many executions, holds its step up.
const PROMPT: (f64, f64) = (5.0, 4.0);
/// How often a ramp reads its parameter back before it fails.
const READS: f64 = 10.0;

/// How far a ramp of another block's parameter has got.
const STARTING: u8 = 0;
const MOVING: u8 = 1;
const WRITING: u8 = 2;
const CONFIRMING: u8 = 3;
const ARRIVED: u8 = 4;
const READING: u8 = 5;

/// Why a call has no result yet.
enum Delay {
    Unanswered,
    Failed(u16, Failure),
}

impl Run<'_> {
    /// Carries out the operation at `address`, and returns where to go on if that suspends the step.
    #[inline(never)]
    pub(super) fn reach_out(&mut self, step: &Step, op: &Op, address: Address) -> Option<Address> {
        let (outcome, retry) = match *op {
            Op::Call { call, argument, retry } => (self.call(step, call, self.memory.get(argument)).map(drop), retry),
            Op::RampRemote { exponential, to, read, state, retry } => {
                let arrived = self.ramp(step, exponential, read, state);
                if let Err(Delay::Failed(..)) = arrived {
                    // Whoever mends the fault may move the value, and the time that takes is not to be made up for.
                    self.memory.set(state.plus(timing::STAGE), STARTING.into());
                }
                (arrived.map(|arrived| self.memory.set(to, flag(arrived))), retry)
            }
            _ => return None,
        };
        let Delay::Failed(call, failure) = outcome.err()? else { return Some(address) };
        if !is_true(self.memory.field(step, step::FAILURE)) {
            self.memory.raise(Notice::Call);
        }
        self.memory.set_field(step, step::FAILURE, (failure as u8).into());
        self.memory.set_field(step, step::FAILED_CALL, f64::from(call) + 1.0);
        self.memory.set_field(step, step::RESTING, 1.0);
        self.memory.set_field(step, step::WAITED, 0.0);
        Some(retry)
    }

    /// A step that is held up sees and moves nothing. So its waits start again, and its ramps go on from where they are.
    #[inline]
    pub(super) fn forgo_time_held_up(&mut self, step: &Step, seconds: f64) {
        let (program, memory) = (self.program, &mut *self.memory);
        let call = memory.pending_call(program, step);
        let is_idle = is_true(memory.field(step, step::RESTING)) || call.is_some_and(|call| call.verb == Verb::Ask);
        let is_slow = call.is_some() && memory.field(step, step::WAITED) > PROMPT.0.max(PROMPT.1 * seconds);
        if !is_idle && !is_slow {
            return;
        }
        for &timer in step.statements.iter().flatten().flat_map(|statement| &statement.timers) {
            if memory.get(timer.plus(timing::STARTED)) == timing::RUNNING {
                memory.set(timer.plus(timing::STARTED), 0.0);
            }
            // A slow call may be the ramp's own, which must be left to end or fail.
            if is_idle && program.remote_ramps.contains(&timer) {
                memory.restart_ramp(timer);
            }
        }
    }

    /// Makes a call, or looks for its answer.
    fn call(&mut self, step: &Step, number: u16, argument: f64) -> Result<f64, Delay> {
        let (memory, failed) = (&mut *self.memory, |failure| Delay::Failed(number, failure));
        let call = self.program.calls.get(usize::from(number)).ok_or(failed(Failure::Unreachable))?;
        let replied = memory.field(step, step::REPLIED);
        if is_true(replied) {
            memory.set_field(step, step::REPLIED, 0.0);
            Failure::from_cell(replied - 1.0).map(failed).map_or(Ok(()), Err)?;
            if [0.0, f64::from(number) + 1.0].contains(&memory.field(step, step::FAILED_CALL)) {
                memory.set_field(step, step::FAILURE, 0.0);
            }
            return Ok(memory.get(call.result));
        }
        if is_true(memory.field(step, step::CALL)) {
            if call.verb == Verb::Ask || memory.field(step, step::WAITED) < PATIENCE {
                return Err(Delay::Unanswered);
            }
            memory.set_field(step, step::CALL, 0.0);
            return Err(failed(Failure::Unreachable));
        }
        if argument.is_nan() || argument.abs() > crate::signal::LARGEST {
            return Err(failed(Failure::BadArgument));
        }
        memory.set_field(step, step::CALL, f64::from(number) + 1.0);
        memory.set_field(step, step::SERIAL, (memory.field(step, step::SERIAL) as u16).wrapping_add(1).into());
        memory.set_field(step, step::ARGUMENT, argument);
        memory.set_field(step, step::WAITED, 0.0);
        if call.verb == Verb::Ask {
            memory.raise(Notice::Prompt);
        }
        Err(Delay::Unanswered)
    }

    /// One evaluation of `rampvalue` or `exprampvalue`: at most one write, or one read that confirms the last.
    fn ramp(&mut self, step: &Step, exponential: bool, read: u16, state: Cell) -> Result<bool, Delay> {
        let [stage, position, reads, target] =
            [timing::STAGE, timing::POSITION, timing::READS, timing::TARGET].map(|field| state.plus(field));
        let write = read + 1;
        loop {
            let (now, mut value) = (self.memory.get(stage) as u8, self.memory.get(position));
            let at_target = value == self.memory.get(target);
            let next = match now {
                MOVING => {
                    if timing::ramp(self.memory.from(state), exponential, &mut value).is_nan() {
                        return Err(Delay::Failed(write, Failure::BadArgument));
                    }
                    self.memory.set(position, value);
                    WRITING
                }
                WRITING => {
                    self.call(step, write, value)?;
                    self.memory.set(reads, 0.0);
                    self.memory.set(stage, if at_target { CONFIRMING } else { MOVING }.into());
                    return Ok(false);
                }
                CONFIRMING if at_target => {
                    // A device keeps an `f32`.
                    if self.call(step, read, 0.0)? as f32 != value as f32 {
                        self.memory.set(reads, self.memory.get(reads) + 1.0);
                        let patient = self.memory.get(reads) < READS;
                        return if patient { Ok(false) } else { Err(Delay::Failed(write, Failure::NoMatch)) };
                    }
                    ARRIVED
                }
                ARRIVED if at_target => return Ok(true),
                STARTING => {
                    // It may have been stopped in the middle of a write, whose answer must not pass for a reading.
                    [step::CALL, step::REPLIED].into_iter().for_each(|field| self.memory.set_field(step, field, 0.0));
                    READING
                }
                READING => {
                    let found = self.call(step, read, 0.0)?;
                    self.memory.set(position, found);
                    self.memory.set(state.plus(timing::STARTED), 0.0);
                    MOVING
                }
                _ => STARTING,
            };
            self.memory.set(stage, next.into());
        }
    }
}

impl Machine {
    /// Makes every unfinished ramp of another block's parameter go on from what it then finds there.
    pub(crate) fn restart_ramps(&mut self) {
        self.program.remote_ramps.iter().for_each(|&ramp| self.memory.restart_ramp(ramp));
    }
}

impl Memory {
    fn restart_ramp(&mut self, ramp: Cell) {
        if self.get(ramp.plus(timing::STAGE)) != f64::from(ARRIVED) {
            self.set(ramp.plus(timing::STAGE), STARTING.into());
        }
    }

    /// Ends the call that `step` waits on.
    pub(super) fn answer(&mut self, program: &Program, step: &Step, outcome: Result<(f64, Text), Failure>) {
        let Some(call) = self.pending_call(program, step) else { return };
        match outcome {
            Ok((_, text)) if call.verb == Verb::ReadString => self.set_all(call.result, &text_to_cells(text)),
            Ok((value, _)) => self.set(call.result, value),
            Err(_) => {}
        }
        self.set_field(step, step::CALL, 0.0);
        self.set_field(step, step::REPLIED, f64::from(outcome.err().map_or(0, |failure| failure as u8)) + 1.0);
    }
}
