//! Carries out the communication functions of Hybrid Steps: reads and writes of any block by name.
//!
//! It keeps nothing that matters. A request stands in its step's parameter until it is answered, so after a hot swap
//! or a restart it is simply carried out again, and every one of them can be.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::flexible::{Failure, Request, Verb};
use fieldloop_blocks::{Block, Class, Mode, Quality, Value};
use fieldloop_schedules::Plan;

use crate::image::{BlockId, Image, Name, Observation, Origin};
use crate::journal::{Event, EventKind};
use crate::{Desk, Service, Ticket};

/// The bounds on how often it looks at a program, which is otherwise three times in a period of its block.
const VISITS: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(250));
/// How long a block may take to be heard of or to reach a mode, unless that is under ten of its periods.
const PATIENCE: Duration = Duration::from_secs(10);
const PATIENT_PERIODS: u32 = 10;
/// How long an answer may take to show in the calling block before it is given again.
const REPEAT: Duration = Duration::from_secs(5);

type Outcome = Result<Value, Failure>;

const DONE: Outcome = Ok(Value::Number(1.0));

#[derive(Clone, Copy, Debug)]
enum Stage {
    /// Waiting for a sight of the block that is good enough to read it, or to tell whether it may be written.
    Looking,
    Writing(Ticket),
    AwaitingMode,
    Decided(Outcome),
    Answered(Outcome, Duration),
}

/// One request that has been taken up.
#[derive(Clone, Copy, Debug)]
struct Errand {
    serial: u16,
    began: Duration,
    stage: Stage,
}

/// A block whose program makes calls.
struct Caller {
    block: BlockId,
    interval: Duration,
    due: Duration,
    /// By the position of the step.
    errands: HashMap<usize, Errand>,
}

/// The [`Service`] for the communication functions.
#[derive(Default)]
pub struct Courier {
    /// Found in the image at the first call after a change of plan.
    callers: Option<Vec<Caller>>,
    /// Writes whose steps have stopped waiting, and whose answers are still to be collected.
    orphans: Vec<Ticket>,
}

impl Errand {
    fn ticket(self) -> Option<Ticket> {
        if let Stage::Writing(ticket) = self.stage { Some(ticket) } else { None }
    }
}

fn callers(image: &Image) -> Vec<Caller> {
    let calls = |block: &Block| block.program().is_some_and(|it| it.calls().iter().any(|call| call.verb != Verb::Ask));
    let callers = image.blocks().filter(|(_, entry)| entry.blank.as_deref().is_some_and(calls));
    let caller = |(block, _): (BlockId, _)| {
        let interval = (image.units()[block.unit].period / 3).clamp(VISITS.0, VISITS.1);
        Caller { block, interval, due: Duration::ZERO, errands: HashMap::new() }
    };
    callers.map(caller).collect()
}

impl Service for Courier {
    fn adopt(&mut self, _plan: &Plan) {
        let errands = self.callers.take().into_iter().flatten().flat_map(|caller| caller.errands.into_values());
        self.orphans.extend(errands.filter_map(Errand::ticket));
    }

    fn serve(&mut self, desk: &mut Desk, now: Duration) -> Duration {
        self.orphans.retain(|&ticket| desk.take_outcome(ticket).is_none());
        let callers = self.callers.get_or_insert_with(|| callers(desk.image()));
        for caller in callers.iter_mut().filter(|caller| caller.due <= now) {
            caller.due = now + caller.interval;
            caller.visit(desk, now, &mut self.orphans);
        }
        callers.iter().map(|caller| caller.due).min().unwrap_or(Duration::MAX)
    }
}

impl Caller {
    fn visit(&mut self, desk: &mut Desk, now: Duration, orphans: &mut Vec<Ticket>) {
        let Ok(seen) = desk.image().observe(self.block) else { return };
        // Nothing is written on behalf of a program that has been stopped, or that may no longer want it.
        let is_running = seen.block.actual_mode() >= Mode::Auto && !seen.origin.is_lost();
        let steps = seen.block.program().filter(|_| is_running).into_iter().flat_map(|program| program.steps());
        let mut errands = HashMap::new();
        for (name, request) in steps.filter_map(|step| Some((step.name, step.request?))) {
            let is_known = self.errands.get(&request.step).is_some_and(|errand| errand.serial == request.serial);
            let known = is_known.then(|| self.errands.remove(&request.step)).flatten();
            let mut errand = known.unwrap_or(Errand { serial: request.serial, began: now, stage: Stage::Looking });
            let mut trip = Trip { desk, caller: self.block, step: name, request, began: errand.began, now };
            while let Some(stage) = trip.advance(errand.stage) {
                errand.stage = stage;
            }
            errands.insert(request.step, errand);
        }
        orphans.extend(std::mem::replace(&mut self.errands, errands).into_values().filter_map(Errand::ticket));
    }
}

/// One attempt to get further with an errand.
struct Trip<'a> {
    desk: &'a mut Desk,
    caller: BlockId,
    step: &'a str,
    request: Request<'a>,
    began: Duration,
    now: Duration,
}

impl Trip<'_> {
    /// The next stage, if the errand can go on to one now.
    fn advance(&mut self, stage: Stage) -> Option<Stage> {
        match stage {
            Stage::Looking if self.request.call.verb == Verb::Log => {
                let tag = self.desk.image().entry(self.caller).map_or("", |entry| &entry.tag);
                let event = Event::new(EventKind::Program, tag, format!("step {}", self.step));
                self.desk.journal.note(self.now, event);
                Some(Stage::Decided(DONE))
            }
            Stage::Looking => self.begin().unwrap_or_else(|failure| Some(Stage::Decided(Err(failure)))),
            Stage::Writing(ticket) => Some(match self.desk.take_outcome(ticket)? {
                Ok(()) if self.request.call.verb == Verb::SetMode => Stage::AwaitingMode,
                Ok(()) => Stage::Decided(DONE),
                Err(failure) => Stage::Decided(Err(failure)),
            }),
            Stage::AwaitingMode => self.await_mode().transpose().map(Stage::Decided),
            Stage::Answered(_, at) if self.now < at + REPEAT => None,
            Stage::Decided(outcome) | Stage::Answered(outcome, _) => {
                self.desk.answer(self.caller, self.request.reply(outcome)).ok()?;
                Some(Stage::Answered(outcome, self.now))
            }
        }
    }

    /// What the call concerns, and its block as last seen.
    fn look(&self) -> Result<(Name, Observation), Failure> {
        let (image, call) = (self.desk.image(), self.request.call);
        let name = image.resolve(&format!("{}.{}", call.tag, call.path)).map_err(|_| Failure::Unreachable)?;
        let seen = image.observe(name.block).map_err(|_| Failure::Unreachable)?;
        if seen.origin.is_lost() || !image.health(name.block.unit, self.now).is_advancing() {
            return Err(Failure::Unreachable);
        }
        Ok((name, seen))
    }

    /// Nothing while there is still time, and then the failure.
    fn wait<T>(&self, block: BlockId, failure: Failure) -> Result<Option<T>, Failure> {
        let patience = PATIENCE.max(self.desk.image().units()[block.unit].period * PATIENT_PERIODS);
        if self.now < self.began + patience { Ok(None) } else { Err(failure) }
    }

    fn begin(&mut self) -> Result<Option<Stage>, Failure> {
        let (name, seen) = self.look()?;
        let writes = matches!(self.request.call.verb, Verb::SetValue | Verb::SetMode);
        // A read gives what the device has said since it was asked for. A write needs GRANT_DENY, which is a setting.
        let is_fresh = match seen.origin {
            Origin::Host => true,
            Origin::Device { .. } if writes => seen.origin.is_read(),
            Origin::Device { read_at, settings_read, .. } => {
                let is_in_values =
                    name.selector.parameter.class != Class::Static && !name.selector.parameter.is_of_program();
                read_at >= Some(self.began) && (settings_read || is_in_values)
            }
        };
        if !is_fresh || seen.block.is_powering_up() {
            return self.wait(name.block, Failure::Unreachable);
        }
        if !writes {
            return Ok(Some(Stage::Decided(read(self.request.call.verb, &name, &seen.block))));
        }
        if seen.block.denies_programs() {
            return Err(Failure::Denied);
        }
        match self.desk.set_for_program(&name, &self.request.value(name.selector))? {
            Some(ticket) => Ok(Some(Stage::Writing(ticket))),
            None => self.wait(name.block, Failure::Unreachable),
        }
    }

    fn await_mode(&self) -> Result<Option<Value>, Failure> {
        let (name, seen) = self.look()?;
        let wanted = name.selector.parse_scalar(&self.request.value(name.selector)).map_err(|_| Failure::Refused)?;
        if Value::Code(seen.block.actual_mode() as u32) == wanted {
            return DONE.map(Some);
        }
        self.wait(name.block, Failure::ModeNotReached)
    }
}

fn read(verb: Verb, name: &Name, block: &Block) -> Outcome {
    let parameter = name.selector.parameter;
    let status = block.signal(parameter.index).map(|signal| signal.status);
    let is_linkable = parameter.class.is_input() || parameter.class == Class::Output;
    match (verb, status) {
        (Verb::ReadStatus, Some(status)) => return Ok(Value::Code(status.0.into())),
        (Verb::ReadMode, _) => {}
        _ if !is_linkable && block.actual_mode() == Mode::Oos => return Err(Failure::OutOfService),
        _ if name.selector.status(block).is_some_and(|it| it.quality() == Quality::Bad) => {
            return Err(Failure::BadStatus);
        }
        _ => {}
    }
    if name.selector.is_switch() {
        return Ok(Value::Code((name.selector.print(block) == "on").into()));
    }
    name.selector.read(block).ok_or(Failure::Unreachable)
}
