//! What a tool can see of the program in a block, be that the block itself or an observed copy.

use super::code::is_true;
use super::machine::step::{self, Phase};
use super::program::Step;
use super::symbol::{Element, Scope};
use super::{Call, Definition, Failure, Fault, Machine, Request, Role, Verb};
use crate::parameter::Scalar;
use crate::{AlarmKind, Block, Selector};

/// The program of a flexible function block, as it stands.
#[derive(Clone, Copy, Debug)]
pub struct ProgramView<'a> {
    machine: &'a Machine,
    fault: (Fault, u16),
}

/// One Hybrid Step, as it stands.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct StepView<'a> {
    /// Its name, as the program spells it.
    pub name: &'a str,
    /// Its parameter. In Man or OOS, writing 1 or 0 turns it on or off.
    pub selector: Selector,
    /// Whether it is on.
    pub active: bool,
    /// For how many seconds it has been on, or was on the last time.
    pub seconds: f64,
    /// Whether it is done, and waits for the other branches.
    pub waiting: bool,
    /// Whether its watchdog has run out.
    pub overdue: bool,
    /// Why one of its communication functions is failing.
    pub failure: Option<Failure>,
    /// The call that it is waiting on, or else the one that is failing.
    pub call: Option<&'a Call>,
    /// What it is asking the operator.
    pub question: Option<&'a str>,
    /// What it is waiting for the controller to do.
    pub request: Option<Request<'a>>,
}

impl StepView<'_> {
    /// The member that takes the answer to its question.
    pub fn answer(&self) -> Selector {
        Selector { member: Some(step::ANSWER), ..self.selector }
    }
}

impl Block {
    /// Its program, if it is a flexible function block.
    pub fn program(&self) -> Option<ProgramView<'_>> {
        Some(ProgramView { machine: self.machine()?, fault: self.program_fault()? })
    }
}

impl<'a> ProgramView<'a> {
    /// Its language, text and declarations.
    pub fn definition(self) -> &'a Definition {
        &self.machine.program.definition
    }

    /// Every place where it reaches outside its block.
    pub fn calls(self) -> &'a [Call] {
        &self.machine.program.calls
    }

    /// Its inputs, outputs and variables, in the order of their declarations.
    pub fn values(self) -> impl Iterator<Item = (Role, Selector)> {
        self.parameters().filter_map(|(scope, element, selector)| match scope {
            Scope::Declared(role) if element != Element::Step => Some((role, selector)),
            _ => None,
        })
    }

    /// Its steps, on or not, in the order of the text. Structured Text has none.
    pub fn steps(self) -> impl Iterator<Item = StepView<'a>> {
        let selectors = self.parameters().filter(|(_, element, _)| *element == Element::Step);
        let steps = self.machine.program.steps.iter().enumerate().zip(selectors);
        steps.map(move |((position, step), (.., selector))| self.step(position, step, selector))
    }

    /// The run-time fault that makes its outputs Bad, as in `division_by_zero on line 12`.
    pub fn fault(self) -> Option<String> {
        let name = Fault::TYPE.print(self.fault.0.to_value());
        match self.fault {
            (Fault::None, _) => None,
            (_, 0) => Some(name),
            (_, line) => Some(format!("{name} on line {line}")),
        }
    }

    /// What the block's alarm of this kind is about at present: a line for each step, message or fault.
    pub fn causes(self, kind: AlarmKind) -> Vec<String> {
        let about = |step: StepView<'_>| match kind {
            AlarmKind::Prompt => step.question.map(|question| format!("{}: {question}", step.name)),
            AlarmKind::Watchdog => step.overdue.then(|| format!("{}: it takes too long", step.name)),
            AlarmKind::Call => step.failure.map(|failure| match step.call.filter(|call| !call.tag.is_empty()) {
                Some(call) => format!("{}: {}.{}: {failure}", step.name, call.tag, call.path),
                None => format!("{}: {failure}", step.name),
            }),
            _ => None,
        };
        let shown = self.machine.program.messages.iter().filter(|(_, shown)| is_true(self.machine.memory.get(*shown)));
        match kind {
            AlarmKind::Block => self.fault().into_iter().collect(),
            AlarmKind::Message => shown.map(|(text, _)| text.clone()).collect(),
            _ => self.steps().filter_map(about).collect(),
        }
    }

    fn parameters(self) -> impl Iterator<Item = (Scope, Element, Selector)> {
        let program = &self.machine.program;
        let own = program.block_type.parameters.iter().filter(|parameter| parameter.is_of_program());
        program.listed.iter().zip(own).map(|(it, parameter)| (it.shape.scope, it.shape.element, parameter.into()))
    }

    fn step(self, position: usize, step: &'a Step, selector: Selector) -> StepView<'a> {
        let Machine { program, memory, .. } = self.machine;
        let cell = |field| memory.get(step.record.plus(field));
        let call = memory.pending_call(program, step);
        let failure = Failure::from_cell(cell(step::FAILURE));
        let request = call.filter(|call| call.verb != Verb::Ask).map(|call| Request {
            step: position,
            serial: cell(step::SERIAL) as u16,
            call,
            argument: cell(step::ARGUMENT),
            // `CALL_REPLY` is the last parameter.
            reply_index: program.block_type.parameters.last().map_or(0, |reply| reply.index),
        });
        StepView {
            name: &step.name,
            selector,
            active: is_true(cell(step::ACTIVE)),
            seconds: cell(step::TIME),
            waiting: memory.phase(step) == Phase::Done,
            overdue: is_true(cell(step::OVERDUE)),
            failure,
            call: call.or(failure.and(program.calls.get((cell(step::FAILED_CALL) as usize).wrapping_sub(1)))),
            question: call.filter(|call| call.verb == Verb::Ask).and_then(|call| call.text.as_deref()),
            request,
        }
    }
}
