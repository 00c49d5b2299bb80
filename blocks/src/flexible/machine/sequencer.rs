//! The evaluation rules of Hybrid Steps: which statement of which step runs when.

use super::interpreter::{Flow, Run};
use super::step::{self, Phase};
use super::{Machine, Memory};
use crate::flexible::code::is_true;
use crate::flexible::program::{Notice, Part, Step, fixed};
use crate::flexible::{Fault, Language, Program};

/// How long a step rests after a call has failed, in seconds.
const RETRY: f64 = 5.0;

/// Why a step goes no further in this execution.
enum Stop {
    Suspended,
    Fault(Fault),
}

/// A suspended step leaves the others to run, and a fault does not.
fn contain(outcome: Result<(), Stop>) -> Result<(), Fault> {
    if let Err(Stop::Fault(fault)) = outcome { Err(fault) } else { Ok(()) }
}

impl Run<'_> {
    /// One execution of an Execution block.
    pub(super) fn every_step(&mut self, seconds: f64) -> Result<(), Fault> {
        self.attend_to_steps(seconds)?;
        self.program.steps.iter().try_for_each(|step| contain(self.evaluate(step)))?;
        self.memory.summarize_steps(self.program);
        Ok(())
    }

    /// One execution of a Sequential block. A step that it turns on begins in the next, so the order of the steps in
    /// the text does not decide how many run.
    pub(super) fn sequence(&mut self, seconds: f64) -> Result<(), Fault> {
        let steps = &self.program.steps;
        self.memory.keep_a_step_on(self.program);
        self.attend_to_steps(seconds)?;
        // What an operator has turned off falls before anything rises.
        for on in [false, true] {
            for step in steps {
                if self.memory.is_on(step) == on && (on || self.memory.phase(step) == Phase::Fall) {
                    contain(self.advance(step))?;
                }
            }
        }
        steps.iter().filter(|step| !step.previous.is_empty()).try_for_each(|step| contain(self.join(step)))?;
        for step in steps {
            if is_true(self.memory.field(step, step::ENTERING)) && !self.memory.is_on(step) {
                self.memory.turn(step, true, Phase::Rise);
            }
            self.memory.set_field(step, step::ENTERING, 0.0);
        }
        self.memory.summarize_steps(self.program);
        Ok(())
    }

    /// Takes up an operator's changes, and keeps the time. That goes on in a step that is suspended.
    fn attend_to_steps(&mut self, seconds: f64) -> Result<(), Fault> {
        for step in &self.program.steps {
            if let Some(on) = self.memory.forced(step) {
                self.memory.turn(step, on, if on { Phase::Rise } else { Phase::Fall });
                continue;
            }
            self.memory.add_time(step.record.plus(step::WAITED), seconds);
            self.forgo_time_held_up(step, seconds);
            if self.memory.is_on(step) {
                self.memory.add_time(step.record.plus(step::TIME), seconds);
                self.watch(step)?;
            }
        }
        Ok(())
    }

    fn watch(&mut self, step: &Step) -> Result<(), Fault> {
        if let Some(watchdog) = step.statement(Part::Watchdog)
            && self.memory.phase(step) != Phase::Done
            && !is_true(self.memory.field(step, step::OVERDUE))
            && let Flow::Done(limit) = self.interpret(watchdog.start, None)?
            && self.memory.field(step, step::TIME) >= limit
        {
            self.memory.set_field(step, step::OVERDUE, 1.0);
            self.memory.raise(Notice::Watchdog);
        }
        Ok(())
    }

    /// Runs a statement from where it stands. One that the step does not have is false.
    fn statement(&mut self, step: &Step, part: Part) -> Result<f64, Stop> {
        if is_true(self.memory.field(step, step::RESTING)) && self.memory.field(step, step::WAITED) < RETRY {
            return Err(Stop::Suspended);
        }
        self.memory.set_field(step, step::RESTING, 0.0);
        if let Some(tracer) = &mut self.tracer {
            tracer.begin_statement(step, part);
        }
        let Some(statement) = step.statement(part) else { return Ok(0.0) };
        let start = statement.start.saturating_add(self.memory.get(statement.progress) as u16);
        match self.interpret(start, Some(step)).map_err(Stop::Fault)? {
            Flow::Suspended(resume) => {
                self.memory.set(statement.progress, resume.saturating_sub(statement.start).into());
                Err(Stop::Suspended)
            }
            Flow::Done(value) => {
                self.memory.set(statement.progress, 0.0);
                self.memory.set_field(step, step::FAILURE, 0.0);
                Ok(value)
            }
        }
    }

    /// Runs an action, and then moves on to `phase`.
    fn act(&mut self, step: &Step, part: Part, phase: Phase) -> Result<(), Stop> {
        self.statement(step, part)?;
        self.memory.set_phase(step, phase);
        Ok(())
    }

    /// One pass through a step of an Execution block, or the rest of one.
    fn evaluate(&mut self, step: &Step) -> Result<(), Stop> {
        loop {
            match self.memory.phase(step) {
                Phase::Clear => self.decide(step)?,
                Phase::Rise => self.act(step, Part::Rise, Phase::On)?,
                Phase::Fall => self.act(step, Part::Fall, Phase::Off)?,
                Phase::On => return self.act(step, Part::On, Phase::Idle),
                Phase::Off => return self.act(step, Part::Off, Phase::Idle),
                _ => {
                    let set = self.statement(step, Part::Set)?;
                    self.memory.set_field(step, step::SET_VALUE, set);
                    if let Some(tracer) = &mut self.tracer {
                        tracer.note_set(self.memory, step);
                    }
                    self.memory.set_phase(step, Phase::Clear);
                }
            }
        }
    }

    /// A step changes state only if one of Set and Clear is true and the other is not. An unknown Set may be true, so
    /// it keeps a trip from being reset. An unknown Clear does not keep one from tripping.
    fn decide(&mut self, step: &Step) -> Result<(), Stop> {
        let (set, was_on) = (self.memory.field(step, step::SET_VALUE), self.memory.is_on(step));
        let clear = if step.follows_set { set <= 0.0 } else { is_true(self.statement(step, Part::Clear)?) };
        if let Some(tracer) = &mut self.tracer {
            tracer.decide(self.memory, step, clear);
        }
        match (was_on, if set.is_nan() || is_true(set) == clear { was_on } else { is_true(set) }) {
            (false, true) => self.memory.turn(step, true, Phase::Rise),
            (true, false) => self.memory.turn(step, false, Phase::Fall),
            (true, true) => self.memory.set_phase(step, Phase::On),
            (false, false) => self.memory.set_phase(step, Phase::Off),
        }
        Ok(())
    }

    /// Takes a step of a sequence as far as it can go.
    fn advance(&mut self, step: &Step) -> Result<(), Stop> {
        loop {
            match self.memory.phase(step) {
                Phase::Fall if !self.memory.is_on(step) => {
                    self.statement(step, Part::Fall)?;
                    self.memory.turn(step, false, Phase::Idle);
                }
                _ if !self.memory.is_on(step) => return Ok(()),
                Phase::Rise => self.act(step, Part::Rise, Phase::On)?,
                Phase::Clear => {
                    let value = self.statement(step, if step.follows_set { Part::Set } else { Part::Clear })?;
                    let ends = if step.follows_set { value <= 0.0 } else { is_true(value) };
                    self.memory.set_phase(step, if ends { Phase::Fall } else { Phase::On });
                    if !ends {
                        return Ok(());
                    }
                }
                Phase::Fall => self.act(step, Part::Fall, Phase::Next)?,
                Phase::Done if step.is_joined => return Ok(()),
                // A hot swap can take away the join that a step waits for.
                Phase::Next | Phase::Done => return self.hand_over(step),
                _ => self.act(step, Part::On, Phase::Clear)?,
            }
        }
    }

    /// Next is true if it has named the steps that follow, and false if this one is to wait for a join.
    fn hand_over(&mut self, step: &Step) -> Result<(), Stop> {
        let left = self.statement(step, Part::Next)?;
        if is_true(left) {
            self.memory.turn(step, false, Phase::Idle);
        } else if !left.is_nan() {
            self.memory.set_phase(step, Phase::Done);
        }
        Ok(())
    }

    /// Ends the parallel branches above `step` once they are ready, and turns it on.
    fn join(&mut self, step: &Step) -> Result<(), Stop> {
        let steps = &self.program.steps;
        let previous = || step.previous.iter().filter_map(|&position| steps.get(position));
        let all_are = |memory: &Memory, phases: &[Phase]| {
            previous().all(|step| memory.is_on(step) && phases.contains(&memory.phase(step)))
        };
        if self.memory.is_on(step) || self.memory.phase(step) == Phase::Fall {
            return Ok(());
        }
        if step.statement(Part::Set).is_some() {
            let joining = self.memory.phase(step) == Phase::Joining;
            if !(joining && previous().all(|step| self.memory.is_on(step))) {
                self.memory.set_phase(step, Phase::Idle);
                if !all_are(self.memory, &[Phase::On, Phase::Clear, Phase::Done]) {
                    self.memory.interrupt(step);
                    self.memory.reset(step, Part::Set);
                    return Ok(());
                }
                if !is_true(self.statement(step, Part::Set)?) {
                    return Ok(());
                }
                self.memory.set_phase(step, Phase::Joining);
                for branch in previous() {
                    self.memory.interrupt(branch);
                    self.memory.set_phase(branch, Phase::Fall);
                    contain(self.advance(branch)).map_err(Stop::Fault)?;
                }
            }
        }
        if all_are(self.memory, &[Phase::Done]) {
            previous().for_each(|branch| self.memory.turn(branch, false, Phase::Idle));
            self.memory.set_field(step, step::ENTERING, 1.0);
        }
        Ok(())
    }
}

impl Memory {
    fn steps_on(&self, program: &Program) -> usize {
        program.steps.iter().filter(|step| self.is_on(step)).count()
    }

    fn keep_a_step_on(&mut self, program: &Program) {
        if let Some(initial) = program.steps.get(program.initial_step).filter(|_| self.steps_on(program) == 0) {
            self.set_field(initial, step::ACTIVE, 1.0);
            self.set_field(initial, step::TIME, 0.0);
        }
    }

    pub(super) fn summarize_steps(&mut self, program: &Program) {
        if !program.steps.is_empty() {
            let first = program.steps.iter().find(|step| self.is_on(step));
            self.set_all(program.step_text, &first.map(|step| step.name_cells).unwrap_or_default());
            let is_sequence = program.definition.language == Language::Sequential;
            self.set(fixed::STEPS_ON, if is_sequence { self.steps_on(program) as f64 } else { 0.0 });
        }
    }
}

impl Machine {
    /// What happens to the steps in Man.
    pub(crate) fn hold(&mut self) {
        if self.program.definition.language == Language::Sequential {
            self.memory.keep_a_step_on(&self.program);
        }
        self.memory.summarize_steps(&self.program);
    }

    /// What happens to them in OOS: an operator's changes stand, and neither rise nor fall.
    pub(crate) fn settle(&mut self) {
        let is_sequence = self.program.definition.language == Language::Sequential;
        for step in &self.program.steps {
            if let Some(on) = self.memory.forced(step) {
                self.memory.turn(step, on, if on && is_sequence { Phase::On } else { Phase::Idle });
            }
        }
        self.memory.summarize_steps(&self.program);
    }

    /// Takes a sequence back to before its initial step, with its outputs as they first were. Its variables stay.
    pub(crate) fn abandon_sequence(&mut self) {
        let (program, memory) = (&*self.program, &mut self.memory);
        if program.definition.language == Language::Sequential {
            program.steps.iter().for_each(|step| memory.turn(step, false, Phase::Idle));
            for value in program.outputs.iter().map(|output| output.plus(1)) {
                memory.set(value, program.initial_memory.get(value.index()).copied().unwrap_or_default());
            }
            memory.summarize_steps(program);
        }
    }

    /// Whether a sequence has taken over from one that was in a step which this one does not have.
    #[inline]
    pub(crate) fn has_lost_a_step(&self) -> bool {
        self.program.definition.language == Language::Sequential
            && (self.memory.steps_on(&self.program) as f64) < self.memory.get(fixed::STEPS_ON)
    }
}
