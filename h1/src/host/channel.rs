//! One confirmed request at a time to one device, with its time-out and retries.

use std::time::Duration;

use crate::fms::{self, Pdu, Service, Variable, Verb};
use crate::unconfirmed::connection::{self, Connect};
use crate::unconfirmed::{CLIENT, MANAGERS, manager, server, sm};
use crate::{Identity, Message, Node, Station};

/// How often a request is sent before it is given up.
const ATTEMPTS: u8 = 3;

/// Whose requests they are. Each lane has invoke ids of its own, so a device can have one request of each in hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Commissioning.
    Management,
    /// Background polling.
    Background,
    /// An operator's writes. They go ahead of everything else.
    Operator,
    /// An engineer's tool.
    Tool,
}

impl Lane {
    /// How many there are.
    pub const COUNT: usize = 4;

    /// The lane that an invoke id belongs to.
    pub fn of(invoke_id: u8) -> Self {
        [Self::Management, Self::Background, Self::Operator, Self::Tool][usize::from(invoke_id) % Self::COUNT]
    }
}

/// How a request ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It was carried out, with this result.
    Answered(fms::Octets),
    /// The device said who it is.
    Identified(Identity),
    /// It was refused, for the [`reason`](fms::reason) with this code.
    Refused(u8),
    /// No answer came. If it was `sent`, it may or may not have been carried out.
    #[expect(missing_docs, reason = "the name says all")]
    Lost { sent: bool },
}

#[derive(Clone, Debug)]
struct Pending {
    message: Message,
    invoke_id: u8,
    deadline: Duration,
    attempts: u8,
    /// Whether an earlier attempt got on the wire.
    sent: bool,
}

/// The client's end of one lane to one node. A retry has the same invoke id, so the server can tell that it is one.
#[derive(Clone, Debug)]
pub struct Channel {
    node: Node,
    lane: Lane,
    timeout: Duration,
    requests: u8,
    pending: Option<Pending>,
    retries: u64,
}

impl Channel {
    /// A channel that waits `timeout` for each attempt's answer.
    pub fn new(node: Node, lane: Lane, timeout: Duration) -> Self {
        Self { node, lane, timeout, requests: 0, pending: None, retries: 0 }
    }

    /// Takes over the request in hand, and the count of requests, from a channel to the same node.
    pub fn succeed(&mut self, old: &mut Self) {
        std::mem::swap(self, old);
        self.timeout = old.timeout;
    }

    /// The node at the other end.
    pub fn node(&self) -> Node {
        self.node
    }

    /// How many requests have had to be sent again.
    pub fn retries(&self) -> u64 {
        self.retries
    }

    /// It is never that of a connection request.
    fn next_invoke_id(&mut self) -> u8 {
        self.requests = self.requests % 63 + 1;
        self.requests * Lane::COUNT as u8 + self.lane as u8
    }

    /// Sends an FMS request in place of any in hand.
    pub fn request(&mut self, verb: Verb, variable: Variable, data: &fms::Data, now: Duration, station: &mut Station) {
        let invoke_id = self.next_invoke_id();
        let payload = Pdu { invoke_id, service: Service::Request(verb, variable, data) }.emit();
        self.begin(Message::data(server(self.node), CLIENT, payload.unwrap_or_default()), invoke_id, now, station);
    }

    /// Sends a system-management request.
    pub(super) fn manage(&mut self, service: sm::Service, now: Duration, station: &mut Station) {
        let invoke_id = self.next_invoke_id();
        let destination = if let sm::Service::FindTag(_) = service { MANAGERS } else { manager(self.node) };
        let message = Message::data(destination, manager(CLIENT.node), sm::Pdu { invoke_id, service }.emit());
        self.begin(message, invoke_id, now, station);
    }

    pub(super) fn connect(&mut self, now: Duration, station: &mut Station) {
        let message = Message::connect(Connect { called: server(self.node), calling: CLIENT });
        self.begin(message, connection::INVOKE_ID, now, station);
    }

    fn begin(&mut self, message: Message, invoke_id: u8, now: Duration, station: &mut Station) {
        self.cancel(station);
        // With the queue full the attempt times out like any that is lost.
        _ = station.send(message.clone(), self.lane == Lane::Operator);
        self.pending = Some(Pending { message, invoke_id, deadline: now + self.timeout, attempts: 1, sent: false });
    }

    /// Lets the request in hand go ahead of all but the urgent ones that are queued already.
    pub fn hurry(&self, station: &mut Station) {
        if let Some(pending) = self.pending.as_ref().filter(|pending| station.withdraw(&pending.message)) {
            _ = station.send(pending.message.clone(), true);
        }
    }

    /// Gives up the request in hand, if there is one.
    pub fn cancel(&mut self, station: &mut Station) -> Option<Outcome> {
        let pending = self.pending.take()?;
        Some(Outcome::Lost { sent: !station.withdraw(&pending.message) || pending.sent })
    }

    /// Sends an overdue request again, or gives it up.
    #[inline]
    pub fn poll(&mut self, now: Duration, station: &mut Station) -> Option<Outcome> {
        let pending = self.pending.as_mut().filter(|pending| now >= pending.deadline)?;
        if pending.attempts == ATTEMPTS {
            return self.cancel(station);
        }
        (pending.attempts, pending.deadline) = (pending.attempts + 1, now + self.timeout);
        if !station.holds(&pending.message) {
            (pending.sent, self.retries) = (true, self.retries + 1);
            _ = station.send(pending.message.clone(), self.lane == Lane::Operator);
        }
        None
    }

    /// Takes a PDU from the node's server. Returns the outcome if it answers the request in hand.
    pub fn hear(&mut self, pdu: &Pdu<'_>, station: &mut Station) -> Option<Outcome> {
        let outcome = match pdu.service {
            Service::Answer(data) => Outcome::Answered(data.try_into().ok()?),
            Service::Refused(reason) => Outcome::Refused(reason),
            _ => return None,
        };
        self.finish(pdu.invoke_id, outcome, station)
    }

    /// The same for a PDU from its system management.
    pub(super) fn hear_manager(&mut self, pdu: &sm::Pdu, station: &mut Station) -> Option<Outcome> {
        let outcome = match pdu.service {
            sm::Service::Identity(identity) => Outcome::Identified(identity),
            sm::Service::Done => Outcome::Answered(fms::Octets::new()),
            sm::Service::Refused(reason) => Outcome::Refused(reason),
            _ => return None,
        };
        self.finish(pdu.invoke_id, outcome, station)
    }

    /// What comes before the request has gone out answers something else, such as another channel's broadcast.
    fn finish(&mut self, invoke_id: u8, outcome: Outcome, station: &mut Station) -> Option<Outcome> {
        let pending =
            self.pending.take_if(|it| it.invoke_id == invoke_id && (it.sent || !station.holds(&it.message)))?;
        station.withdraw(&pending.message);
        Some(outcome)
    }
}
