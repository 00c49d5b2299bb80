//! An engineer's requests to a segment: from the desk through a ring, and their answers back through another.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_h1::fms::{self, Pdu, Variable, Verb};
use fieldloop_h1::host::{Channel, Command, Denial, Fault, Lane, Outcome, Roster};
use fieldloop_h1::{Link, Node, Station};
use fieldloop_schedules::plan::SegmentPlan;
use ringbuf::traits::{Consumer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use serde::{Deserialize, Serialize};

use crate::diagnosis::explain;

/// The most requests that a segment has in hand. The desk keeps to it, so neither ring can overflow.
const MOST_REQUESTS: usize = 16;

/// What a tool can ask of a segment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum LinkRequest {
    /// Starts a command. The answer is empty, and the link's state shows how it goes on.
    Command(Command),
    /// An FMS request to the planned device at an address: its verb, its object's index, and its data.
    Ask(Node, Verb, u16, fms::Data),
}

impl LinkRequest {
    /// What it does, for the journal, if it changes anything.
    pub(crate) fn describe(&self) -> Option<String> {
        match *self {
            Self::Command(Command::Commission { address, id, .. }) => Some(format!("commission {id} at {address}")),
            Self::Command(Command::Decommission(node)) => Some(format!("decommission {node}")),
            Self::Command(Command::Recheck(node)) => Some(format!("check {node} again")),
            Self::Command(other) => Some(format!("{other:?}")),
            Self::Ask(node, verb, index, _) => {
                (!verb.only_reads()).then(|| format!("{verb:?} of object {index:#06X} at {node}"))
            }
        }
    }
}

type Answer = (u64, Result<Outcome, Denial>);

/// The desk's end.
pub(crate) struct Requester {
    requests: HeapProd<(u64, LinkRequest)>,
    answers: HeapCons<Answer>,
    pub(crate) outstanding: usize,
}

/// The segment's end. It serves one request at a time.
pub(crate) struct Console {
    requests: HeapCons<(u64, LinkRequest)>,
    answers: HeapProd<Answer>,
    /// One for each planned device.
    channels: Box<[Channel]>,
    /// The ticket and device of the request that is on the bus.
    asking: Option<(u64, usize)>,
    /// Held back until the state that shows its effect is out.
    held: Option<Answer>,
}

pub(crate) fn connect(plan: &SegmentPlan) -> (Requester, Console) {
    let ((requests, requests_in), (answers, answers_in)) =
        (HeapRb::new(MOST_REQUESTS).split(), HeapRb::new(MOST_REQUESTS).split());
    let timeout = super::answer_timeout(plan);
    let channels = plan.devices.iter().map(|device| Channel::new(device.node, Lane::Tool, timeout)).collect();
    (
        Requester { requests, answers: answers_in, outstanding: 0 },
        Console { requests: requests_in, answers, channels, asking: None, held: None },
    )
}

impl Requester {
    pub(crate) fn send(&mut self, ticket: u64, request: LinkRequest) -> Result<(), Problem> {
        if self.outstanding == MOST_REQUESTS || self.requests.try_push((ticket, request)).is_err() {
            return Err(Problem::new("too many requests are waiting", "try again in a moment"));
        }
        self.outstanding += 1;
        Ok(())
    }

    pub(crate) fn take_answer(&mut self) -> Option<(u64, Result<Vec<u8>, Problem>)> {
        let (ticket, answer) = self.answers.try_pop()?;
        self.outstanding -= 1;
        let list = "see `fieldloop h1 list`";
        let (cause, remedy) = match answer {
            Ok(Outcome::Answered(octets)) => return Some((ticket, Ok(octets.to_vec()))),
            Ok(Outcome::Refused(code)) => return Some((ticket, Err(explain(Fault::Refused(code))))),
            Ok(_) => ("the device did not answer".to_owned(), list),
            Err(Denial::NotPlanned) => ("the plant has no device at that address".to_owned(), list),
            Err(Denial::NotOnTheBus) => ("the device is not on the bus".to_owned(), list),
            Err(Denial::InUse(node)) => (format!("that device is commissioned at {node}"), "decommission it first"),
            Err(Denial::Commissioned) => {
                ("another device is commissioned there".to_owned(), "use `fieldloop h1 replace`")
            }
        };
        Some((ticket, Err(Problem::new(cause, remedy))))
    }
}

impl Console {
    pub(super) fn advance(&mut self, now: Duration, roster: &mut Roster, link: &mut Link, station: &mut Station) {
        if let Some((_, device)) = self.asking {
            let channel = &mut self.channels[device];
            // Calling off a timed start cannot wait for a device that may never answer.
            let is_urgent = matches!(self.requests.try_peek(), Some((_, LinkRequest::Command(Command::Recheck(_)))));
            let outcome = if roster.is_connected(device) && !is_urgent {
                channel.poll(now, station)
            } else {
                channel.cancel(station)
            };
            return self.finish(outcome);
        }
        let Some((ticket, request)) = self.held.is_none().then(|| self.requests.try_pop()).flatten() else { return };
        let outcome = match request {
            LinkRequest::Command(command) => roster.command(command, now, link, station),
            LinkRequest::Ask(node, verb, index, data) => match self.channels.iter().position(|it| it.node() == node) {
                Some(device) if roster.is_connected(device) => {
                    self.channels[device].request(verb, Variable { index, subindex: None }, &data, now, station);
                    return self.asking = Some((ticket, device));
                }
                Some(_) => Err(Denial::NotOnTheBus),
                None => Err(Denial::NotPlanned),
            },
        };
        self.held = Some((ticket, outcome.map(|()| Outcome::Answered(fms::Octets::new()))));
    }

    pub(super) fn succeed(&mut self, old: &mut Self, lineage: &super::Lineage) {
        lineage
            .devices
            .iter()
            .for_each(|&(before, position, _)| self.channels[position].succeed(&mut old.channels[before]));
    }

    pub(super) fn hear(&mut self, device: usize, pdu: &Pdu<'_>, station: &mut Station) {
        let outcome = self.channels[device].hear(pdu, station);
        self.finish(outcome);
    }

    fn finish(&mut self, outcome: Option<Outcome>) {
        if let Some(outcome) = outcome {
            self.held = self.asking.take().map(|(ticket, _)| (ticket, Ok(outcome)));
        }
    }

    pub(super) fn holds_answer(&self) -> bool {
        self.held.is_some()
    }

    pub(super) fn release_answer(&mut self) {
        self.answers.push_iter(self.held.take().into_iter());
    }
}
