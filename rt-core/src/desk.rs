//! Where writes are checked and handed to the workers, and where their answers come back.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Signal, Write, flexible};
use fieldloop_schedules::change::Change;

use crate::PeerPort;
use crate::controller::Generation;
use crate::diagnosis::write_locked;
use crate::image::{BlockId, Image, Name, PeerState};
use crate::journal::Journal;
use crate::order::{Dispatcher, Failure, MOST_ORDERS, Order, Request};
use crate::segment::console::LinkRequest;
use crate::worker::Staff;

/// How many orders can wait for a hot swap to pass.
const MOST_DEFERRED: usize = 32 * MOST_ORDERS;

/// Identifies one order until it is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket(u64);

type LinkAnswer = Result<Vec<u8>, Problem>;

/// The side of a controller that is not real-time.
pub struct Desk {
    /// What has happened.
    pub journal: Journal,
    pub(crate) generation: Generation,
    pub(crate) staff: Staff,
    /// What each outstanding write was to.
    writes: HashMap<Ticket, Name>,
    answers: VecDeque<(Ticket, Result<(), Problem>)>,
    /// The outstanding writes of programs, and then their outcomes.
    errands: HashMap<Ticket, Option<Result<(), flexible::Failure>>>,
    /// The requests to segments that a hot swap has made, each with its answer once that has come.
    own_requests: HashMap<Ticket, Option<LinkAnswer>>,
    link_answers: VecDeque<(Ticket, LinkAnswer)>,
    /// While a hot swap holds orders back, and until those have all been sent.
    deferred: VecDeque<(Ticket, BlockId, Request)>,
    frozen: bool,
    /// While a hot swap is being made ready: the parameters that have been written since it looked at the blocks.
    written_meanwhile: Option<HashSet<(BlockId, u8)>>,
    issued: u64,
}

impl Desk {
    pub(crate) fn new(generation: Generation, staff: Staff) -> Self {
        Self {
            journal: Journal::default(),
            generation,
            staff,
            writes: HashMap::new(),
            answers: VecDeque::new(),
            own_requests: HashMap::new(),
            link_answers: VecDeque::new(),
            deferred: VecDeque::new(),
            frozen: false,
            written_meanwhile: None,
            errands: HashMap::new(),
            issued: 0,
        }
    }

    /// The controller's image.
    pub fn image(&self) -> &Image {
        &self.generation.image
    }

    /// The ports to the plan's peers.
    pub fn peers(&self) -> &[Arc<PeerPort>] {
        &self.generation.peers
    }

    /// Shows in the image how the peer at this position is doing.
    pub fn post_peer(&mut self, peer: usize, state: &PeerState) {
        self.generation.image.post_peer(peer, state);
    }

    /// Checks an operator's write as far as can be done here, and sends it to the block's worker.
    pub fn set(&mut self, name: &Name, value: &str, status: Option<&str>) -> Result<Ticket, Problem> {
        self.submit(name, name.selector.parse(value, status).map_err(|problem| problem.of(&name.text))?)
    }

    pub(crate) fn submit(&mut self, name: &Name, write: Write) -> Result<Ticket, Problem> {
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

    /// Makes a block on the host read `reading` in place of one of its channels; `None` ends that.
    pub fn override_reading(&mut self, block: BlockId, lane: usize, reading: Option<Signal>) -> Result<(), Problem> {
        self.dispatch(block, Request::OverrideReading(lane, reading)).map(drop)
    }

    fn issue(&mut self) -> Ticket {
        self.issued += 1;
        Ticket(self.issued)
    }

    fn dispatch(&mut self, block: BlockId, request: Request) -> Result<Ticket, Problem> {
        self.collect_answers();
        let ticket = self.issue();
        let waits = self.frozen || !self.deferred.is_empty();
        if waits && self.deferred.len() < MOST_DEFERRED {
            self.deferred.push_back((ticket, block, request));
        } else if waits || !self.send(ticket, block, request) {
            return Err(Problem::new("too many writes are waiting, so this one was not made", "try again in a moment"));
        }
        Ok(ticket)
    }

    fn send(&mut self, ticket: Ticket, block: BlockId, request: Request) -> bool {
        let order = Order { ticket: ticket.0, block: block.position, request };
        if let (Some(written), Request::Write(write)) = (&mut self.written_meanwhile, request) {
            written.insert((block, write.index));
        }
        self.generation.units.get_mut(block.unit).is_some_and(|unit| unit.send(order))
    }

    /// Sends an engineer's request to the segment at this position among the units.
    pub fn ask_link(&mut self, unit: usize, request: LinkRequest) -> Result<Ticket, Problem> {
        if self.frozen {
            return Err(Problem::new("the plant is being changed", "try again in a moment"));
        }
        self.send_to_link(unit, request)
    }

    fn send_to_link(&mut self, unit: usize, request: LinkRequest) -> Result<Ticket, Problem> {
        let ticket = self.issue();
        let link = self.generation.links.iter_mut().find(|(position, _)| *position == unit);
        let (_, link) = link.ok_or_else(|| Problem::new("there is no such segment", "see `fieldloop status`"))?;
        link.send(ticket.0, request).map(|()| ticket)
    }

    /// The same for a hot swap, which alone gets the answer.
    pub(crate) fn ask_link_for_swap(&mut self, unit: usize, request: LinkRequest) -> Result<Ticket, Problem> {
        self.send_to_link(unit, request).inspect(|&ticket| _ = self.own_requests.insert(ticket, None))
    }

    pub(crate) fn take_answer_for_swap(&mut self, ticket: Ticket) -> Option<LinkAnswer> {
        self.collect_answers();
        let answer = self.own_requests.get_mut(&ticket)?.take()?;
        self.own_requests.remove(&ticket);
        Some(answer)
    }

    /// The next answer to an engineer's request. By then the link's state shows its effect.
    pub fn take_link_answer(&mut self) -> Option<(Ticket, LinkAnswer)> {
        self.collect_answers();
        self.link_answers.pop_front()
    }

    /// Whether any write or request has yet to be answered.
    pub(crate) fn is_waiting(&self) -> bool {
        let has_requests = self.generation.links.iter().any(|(_, link)| link.outstanding > 0);
        has_requests || !(self.writes.is_empty() && self.answers.is_empty() && self.link_answers.is_empty())
    }

    /// The next answer to a write. By then the image shows its effect.
    pub fn take_answer(&mut self) -> Option<(Ticket, Result<(), Problem>)> {
        self.collect_answers();
        self.answers.pop_front()
    }

    fn collect_answers(&mut self) {
        while let Some(answer) = self.generation.units.iter_mut().find_map(Dispatcher::take_answer) {
            self.conclude(Ticket(answer.ticket), answer.outcome);
        }
        while let Some((ticket, answer)) = self.generation.links.iter_mut().find_map(|(_, link)| link.take_answer()) {
            match self.own_requests.get_mut(&Ticket(ticket)) {
                Some(place) => *place = Some(answer),
                None => self.link_answers.push_back((Ticket(ticket), answer)),
            }
        }
        while let Some(&(ticket, block, request)) = self.deferred.front().filter(|_| !self.frozen)
            && self.send(ticket, block, request)
        {
            self.deferred.pop_front();
        }
    }

    fn conclude(&mut self, ticket: Ticket, outcome: Result<(), Failure>) {
        if let Some(errand) = self.errands.get_mut(&ticket) {
            *errand = Some(outcome.map_err(|failure| match failure {
                Failure::Refused(_) | Failure::Locked => flexible::Failure::Refused,
                _ => flexible::Failure::Unreachable,
            }));
        }
        if let Some(name) = self.writes.remove(&ticket) {
            self.answers.push_back((ticket, outcome.map_err(|failure| self.explain(&name, failure))));
        }
    }

    /// Starts to note which parameters are written, with those whose writes are still under way.
    pub(crate) fn watch_writes(&mut self) {
        self.written_meanwhile = Some(self.writes.values().map(|it| (it.block, it.selector.parameter.index)).collect());
    }

    /// Those that have been since the last call.
    pub(crate) fn take_written(&mut self) -> HashSet<(BlockId, u8)> {
        self.written_meanwhile.as_mut().map(std::mem::take).unwrap_or_default()
    }

    pub(crate) fn unwatch_writes(&mut self) {
        self.written_meanwhile = None;
    }

    /// Holds new orders back, and tells whether all earlier ones have been answered.
    pub(crate) fn freeze(&mut self) -> bool {
        self.frozen = true;
        self.collect_answers();
        self.generation.units.iter().all(Dispatcher::is_idle)
            && self.generation.links.iter().all(|(_, link)| link.outstanding == 0)
    }

    pub(crate) fn thaw(&mut self) {
        self.frozen = false;
        self.collect_answers();
    }

    /// Turns to the units of the next plan, and returns the ways to the last. Orders that wait follow their blocks.
    pub(crate) fn install(&mut self, generation: Generation, change: &Change) -> Generation {
        for (ticket, block, request) in std::mem::take(&mut self.deferred) {
            match change.fates().find(|(_, fate)| fate.before == Some(block) && !fate.rebuilt) {
                Some((block, _)) => {
                    self.writes.entry(ticket).and_modify(|name| name.block = block);
                    self.deferred.push_back((ticket, block, request));
                }
                None => self.conclude(ticket, Err(Failure::Replaced)),
            }
        }
        std::mem::replace(&mut self.generation, generation)
    }

    fn explain(&self, name: &Name, failure: Failure) -> Problem {
        let device = self.image().entry(name.block).and_then(|entry| entry.device.as_deref()).unwrap_or("the device");
        let problem = match failure {
            Failure::Refused(refusal) => match self.image().observe(name.block) {
                Ok(seen) => name.selector.explain(refusal, &seen.block),
                Err(problem) => Problem { cause: refusal.to_string(), ..problem },
            },
            Failure::NotLive => Problem::new(format!("{device} is not on the bus"), "check its power and wiring"),
            Failure::NotCommissioned => {
                Problem::new(format!("{device} is not commissioned yet"), "see `fieldloop h1 list`")
            }
            Failure::Locked => write_locked(device),
            Failure::Unavailable => {
                Problem::new("its task or segment has failed or is stopping", "see `fieldloop status`")
            }
            Failure::Replaced => Problem::new("its block was replaced or removed meanwhile", "see `fieldloop events`"),
            Failure::Unconfirmed => {
                let cause =
                    format!("{device} did not answer the write of {}, which it may or may not have taken", name.text);
                return Problem::new(cause, "read the value once the device is back");
            }
        };
        problem.of(format_args!("{} was not written", name.text))
    }
}
