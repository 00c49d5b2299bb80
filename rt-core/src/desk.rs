//! Where writes are checked and handed to the workers, and where their answers come back.

use std::collections::{HashMap, VecDeque};

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Signal, Write, flexible};

use crate::image::{BlockId, Image, Name};
use crate::order::{Dispatcher, Failure, Order, Request};
use crate::segment::console::{LinkRequest, Requester};

/// Identifies one order until it is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket(u64);

/// The side of a controller that is not real-time.
pub struct Desk {
    image: Image,
    units: Vec<Dispatcher>,
    /// Each with the position of its segment among the units.
    links: Vec<(usize, Requester)>,
    /// What each outstanding write was to.
    writes: HashMap<Ticket, Name>,
    answers: VecDeque<(Ticket, Result<(), Problem>)>,
    /// The outstanding writes of programs, and then their outcomes.
    errands: HashMap<Ticket, Option<Result<(), flexible::Failure>>>,
    issued: u64,
}

impl Desk {
    pub(crate) fn new(image: Image, units: Vec<Dispatcher>, links: Vec<(usize, Requester)>) -> Self {
        Self {
            image,
            units,
            links,
            writes: HashMap::new(),
            answers: VecDeque::new(),
            errands: HashMap::new(),
            issued: 0,
        }
    }

    /// The controller's image.
    pub fn image(&self) -> &Image {
        &self.image
    }

    /// Checks an operator's write as far as can be done here, and sends it to the block's worker.
    pub fn set(&mut self, name: &Name, value: &str, status: Option<&str>) -> Result<Ticket, Problem> {
        let write = name.selector.parse(value, status).map_err(|problem| problem.of(&name.text))?;
        // The bus would turn a number that is too large into an infinity, which some settings take.
        if let Err(refusal) = name.selector.parameter.check(&write) {
            return Err(self.explain(name, Failure::Refused(refusal)));
        }
        let ticket = self.dispatch(name.block, Request::Write(write))?;
        self.writes.insert(ticket, name.clone());
        Ok(ticket)
    }

    /// Sends a [service](crate::Service)'s answer to a block. The image shows what has come of it.
    pub fn answer(&mut self, block: BlockId, write: Write) -> Result<(), Problem> {
        self.dispatch(block, Request::Write(write)).map(drop)
    }

    /// Sends a write that a program has asked for. `None` if it has to wait its turn.
    pub(crate) fn set_for_program(&mut self, name: &Name, value: &str) -> Result<Option<Ticket>, flexible::Failure> {
        let write = name.selector.parse(value, None).ok().filter(|write| name.selector.parameter.check(write).is_ok());
        let ticket = self.dispatch(name.block, Request::Write(write.ok_or(flexible::Failure::Refused)?)).ok();
        self.errands.extend(ticket.map(|ticket| (ticket, None)));
        Ok(ticket)
    }

    /// What has come of such a write, once that is known.
    pub(crate) fn take_outcome(&mut self, ticket: Ticket) -> Option<Result<(), flexible::Failure>> {
        self.collect_answers();
        let outcome = self.errands.get(&ticket).copied().unwrap_or(Some(Err(flexible::Failure::Unreachable)))?;
        self.errands.remove(&ticket);
        Some(outcome)
    }

    pub(crate) fn log_step(&mut self, _block: BlockId, _step: &str, _now: std::time::Duration) {}

    /// Makes a block on the host read `reading` in place of one of its channels; `None` ends that.
    pub fn override_reading(&mut self, block: BlockId, lane: usize, reading: Option<Signal>) -> Result<(), Problem> {
        self.dispatch(block, Request::OverrideReading(lane, reading)).map(drop)
    }

    fn dispatch(&mut self, block: BlockId, request: Request) -> Result<Ticket, Problem> {
        self.collect_answers();
        self.issued += 1;
        let order = Order { ticket: self.issued, block: block.position, request };
        if self.units.get_mut(block.unit).is_some_and(|unit| unit.send(order)) {
            return Ok(Ticket(self.issued));
        }
        Err(Problem::new("too many writes are waiting, so this one was not made", "try again in a moment"))
    }

    /// Sends an engineer's request to the segment at this position among the units.
    pub fn ask_link(&mut self, unit: usize, request: LinkRequest) -> Result<Ticket, Problem> {
        let link = self.links.iter_mut().find(|(position, _)| *position == unit);
        let (_, link) = link.ok_or_else(|| Problem::new("there is no such segment", "see `fieldloop status`"))?;
        self.issued += 1;
        link.send(self.issued, request).map(|()| Ticket(self.issued))
    }

    /// The next answer to such a request. By then the link's state shows its effect.
    pub fn take_link_answer(&mut self) -> Option<(Ticket, Result<Vec<u8>, Problem>)> {
        self.links.iter_mut().find_map(|(_, link)| link.take_answer()).map(|(ticket, answer)| (Ticket(ticket), answer))
    }

    /// Whether any write or request has yet to be answered.
    pub fn is_waiting(&self) -> bool {
        !(self.writes.is_empty() && self.answers.is_empty()) || self.links.iter().any(|(_, link)| link.outstanding > 0)
    }

    /// The next answer to a write. By then the image shows its effect.
    pub fn take_answer(&mut self) -> Option<(Ticket, Result<(), Problem>)> {
        self.collect_answers();
        self.answers.pop_front()
    }

    fn collect_answers(&mut self) {
        while let Some(answer) = self.units.iter_mut().find_map(Dispatcher::take_answer) {
            let ticket = Ticket(answer.ticket);
            if let Some(outcome) = self.errands.get_mut(&ticket) {
                *outcome = Some(answer.outcome.map_err(|failure| match failure {
                    Failure::Refused(_) | Failure::Locked => flexible::Failure::Refused,
                    _ => flexible::Failure::Unreachable,
                }));
            }
            if let Some(name) = self.writes.remove(&ticket) {
                self.answers.push_back((ticket, answer.outcome.map_err(|failure| self.explain(&name, failure))));
            }
        }
    }

    fn explain(&self, name: &Name, failure: Failure) -> Problem {
        let device = self.image.entry(name.block).and_then(|entry| entry.device.as_deref()).unwrap_or("the device");
        let problem = match failure {
            Failure::Refused(refusal) => match self.image.observe(name.block) {
                Ok(seen) => name.selector.explain(refusal, &seen.block),
                Err(problem) => Problem { cause: refusal.to_string(), ..problem },
            },
            Failure::NotLive => Problem::new(format!("{device} is not on the bus"), "check its power and wiring"),
            Failure::NotCommissioned => {
                Problem::new(format!("{device} is not commissioned yet"), "see `fieldloop h1 list`")
            }
            Failure::Locked => crate::write_locked(device),
            Failure::Unavailable => {
                Problem::new("its task or segment has failed or is stopping", "see `fieldloop status`")
            }
            Failure::Unconfirmed => {
                let cause =
                    format!("{device} did not answer the write of {}, which it may or may not have taken", name.text);
                return Problem::new(cause, "read the value once the device is back");
            }
        };
        problem.of(format_args!("{} was not written", name.text))
    }
}
