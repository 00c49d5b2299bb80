//! The host's dealings with whichever device is at one address.
//!
//! ```text
//! Absent ─▶ Identify ─┬─ the planned tag ─▶ Connect ─▶ ReadStatus ─┬─ the planned version ──▶ Running
//!                     │                                            ├─ another ─▶ Download ─▶ Start ─▶ ReadStatus
//!                     │                                            └─ retired ─▶ Halt ─▶ Settle ─▶ Erase ─▶ Idle
//!                     └─ any other ─▶ Idle ─▶ what the roster decides: set or clear its tag or its address
//! ```
//!
//! Every step follows from what the device says of itself, so after any interruption the host just starts again.

use std::time::Duration;

use super::channel::{Channel, Lane, Outcome};
use super::download::Transfer;
use super::{Fault, PeerReport, Stage, Target};
use crate::fms::{Verb, reason};
use crate::unconfirmed::{CLIENT, Object, Record, Status, connection, server, sm};
use crate::{Identity, Link, Message, Node, Rejection, Station, Tag, Tally};

/// How long the host leaves a device alone after something has failed.
const HOLD_OFF: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Absent,
    Identify,
    /// It is known, and the host has nothing to do with it at present.
    Idle,
    SetTag(Tag),
    ClearTag,
    /// Asks who has its tag, before it is given this address.
    FindTag(Node),
    /// Waits for others with its tag to answer, until the token has gone round this often.
    AwaitNamesakes(Node, u64),
    SetAddress(Node),
    ClearAddress,
    Connect,
    ReadStatus,
    Download(Transfer),
    Start,
    /// Ends the fault state that a host left behind when it stopped.
    Release,
    Running,
    Halt,
    /// Waits until its outputs have executed in their fault state.
    Settle(Duration),
    Erase,
    HoldOff(Duration),
}

/// What a step works with.
pub(super) struct Context<'a> {
    pub(super) now: Duration,
    pub(super) link: &'a mut Link,
    pub(super) station: &'a mut Station,
    /// The device that the plan has at this address.
    pub(super) target: Option<&'a Target>,
}

#[derive(Clone, Debug)]
pub(super) struct Peer {
    pub(super) channel: Channel,
    pub(super) step: Step,
    /// Who is at the address, or who last was.
    pub(super) identity: Option<Identity>,
    /// It is to be decommissioned.
    pub(super) retired: bool,
    pub(super) connected: bool,
    pub(super) fault: Option<Fault>,
    /// How often the LAS had activated the address when the host last looked.
    pub(super) activations: u64,
    pub(super) status: Option<Status>,
    pub(super) restarts: Tally,
    pub(super) downloads: Tally,
}

impl Peer {
    pub(super) fn new(node: Node, timeout: Duration) -> Self {
        Self {
            channel: Channel::new(node, Lane::Management, timeout),
            step: Step::Absent,
            identity: None,
            retired: false,
            connected: false,
            fault: None,
            activations: 0,
            status: None,
            restarts: Tally::default(),
            downloads: Tally::default(),
        }
    }

    pub(super) fn node(&self) -> Node {
        self.channel.node()
    }

    /// Who is at the address, if that is known for sure.
    pub(super) fn occupant(&self) -> Option<Identity> {
        self.identity.filter(|_| !matches!(self.step, Step::Absent | Step::Identify))
    }

    /// Drops what is in hand, and sends the request of this step if it has one.
    pub(super) fn begin(&mut self, step: Step, context: &mut Context<'_>) {
        let Context { now, target, ref mut station, .. } = *context;
        self.channel.cancel(station);
        self.step = step;
        self.connected &= !matches!(step, Step::Absent | Step::Identify | Step::Idle);
        let mut manage = |service| self.channel.manage(service, now, station);
        let (verb, object, data): (_, _, &[u8]) = match (step, self.identity, target) {
            (Step::Identify, ..) => return manage(sm::Service::Identify),
            (Step::SetTag(tag), Some(it), _) => return manage(sm::Service::SetTag(Identity { tag, ..it })),
            (Step::ClearTag, Some(it), _) => return manage(sm::Service::ClearTag(it)),
            (Step::FindTag(_), Some(it), _) => return manage(sm::Service::FindTag(it.tag)),
            (Step::SetAddress(node), Some(it), _) => return manage(sm::Service::SetAddress(it, node)),
            (Step::ClearAddress, Some(it), _) => return manage(sm::Service::ClearAddress(it)),
            (Step::Connect, ..) => return self.channel.connect(now, station),
            (Step::ReadStatus, ..) => (Verb::Read, Object::Status, &[]),
            (Step::Download(transfer), _, Some(target)) => match transfer.request(&target.download) {
                Some((verb, object, data)) => return self.channel.request(verb, object.into(), &data, now, station),
                None => return self.begin(Step::Start, context),
            },
            (Step::Start, _, Some(target)) => (Verb::Write, Object::Version, &target.version.to_be_bytes()),
            (Step::Release, ..) => (Verb::Write, Object::HostStopped, &[0]),
            (Step::Halt, ..) => (Verb::Write, Object::HostStopped, &[1]),
            (Step::Erase, ..) => (Verb::Write, Object::Version, &[]),
            _ => return,
        };
        self.channel.request(verb, object.into(), &data.iter().copied().collect(), now, station);
    }

    /// Follows the passing of time, and tells whether that changed anything.
    #[inline]
    pub(super) fn advance(&mut self, context: &mut Context<'_>) -> bool {
        let next = match self.step {
            Step::AwaitNamesakes(node, until) if rotations(context.link) >= until => Step::SetAddress(node),
            Step::Settle(until) if context.now >= until => Step::Erase,
            Step::HoldOff(until) if context.now >= until => Step::Identify,
            _ => match self.channel.poll(context.now, context.station) {
                Some(outcome) => self.step_after(outcome, context),
                None => return false,
            },
        };
        self.begin(next, context);
        true
    }

    /// Takes the outcome of its request.
    pub(super) fn conclude(&mut self, outcome: Outcome, context: &mut Context<'_>) {
        let next = self.step_after(outcome, context);
        self.begin(next, context);
    }

    pub(super) fn fail(&mut self, fault: Fault, now: Duration) -> Step {
        self.fault = Some(fault);
        Step::HoldOff(now + HOLD_OFF)
    }

    fn step_after(&mut self, outcome: Outcome, context: &mut Context<'_>) -> Step {
        let (now, node) = (context.now, self.node());
        let answer = match (self.step, outcome) {
            (Step::Identify, Outcome::Identified(identity)) => return self.meet(identity, context.target),
            (Step::FindTag(address), Outcome::Identified(_)) => {
                return Step::AwaitNamesakes(address, rotations(context.link) + 2);
            }
            (_, Outcome::Answered(answer)) => answer,
            (_, Outcome::Refused(reason::NOT_CONNECTED)) => return Step::Identify,
            (_, Outcome::Refused(code)) => return self.fail(Fault::Refused(code), now),
            (_, Outcome::Lost { .. }) => {
                self.fault = Some(Fault::Silent);
                return Step::Identify;
            }
            (_, Outcome::Identified(_)) => return self.fail(Fault::NotUnderstood, now),
        };
        match (self.step, context.target) {
            (Step::SetTag(_) | Step::ClearTag, _) => Step::Identify,
            (Step::SetAddress(_) | Step::ClearAddress, _) => {
                context.link.follow(node, if let Step::SetAddress(to) = self.step { Some(to) } else { None });
                Step::Absent
            }
            (Step::Connect, _) => {
                let payload = connection::CONFIRMATION.into_iter().collect();
                _ = context.station.send(Message::data(server(node), CLIENT, payload), false);
                self.connected = true;
                Step::ReadStatus
            }
            (Step::ReadStatus, Some(target)) => match Status::parse(&answer) {
                Some(status) => self.judge(status, target, now),
                None => self.fail(Fault::NotUnderstood, now),
            },
            (Step::Download(transfer), Some(target)) => {
                transfer.after(&answer, &target.download).map_or_else(|fault| self.fail(fault, now), Step::Download)
            }
            (Step::Start, _) => {
                self.downloads.note(now);
                Step::ReadStatus
            }
            (Step::Release, _) => Step::Running,
            (Step::Halt, Some(target)) => Step::Settle(now + target.settling_time),
            (Step::Erase, _) => Step::ClearAddress,
            _ => self.fail(Fault::NotUnderstood, now),
        }
    }

    fn meet(&mut self, identity: Identity, target: Option<&Target>) -> Step {
        if self.identity.replace(identity).is_none_or(|known| known.id != identity.id) {
            (self.status, self.fault) = (None, None);
        }
        self.fault.take_if(|fault| *fault == Fault::Silent);
        if target.is_some_and(|target| target.tag.matches(&identity.tag)) { Step::Connect } else { Step::Idle }
    }

    fn judge(&mut self, status: Status, target: &Target, now: Duration) -> Step {
        if self.status.replace(status).is_some_and(|before| before.starts != status.starts) {
            self.restarts.note(now);
        }
        let right = status.version == Some(target.version);
        if status.locked && (self.retired || !right) {
            let hold_off = self.fail(Fault::Refused(reason::LOCKED), now);
            // A device that cannot be decommissioned goes on working.
            self.retired = false;
            return if right { Step::Running } else { hold_off };
        }
        self.fault.take_if(|_| right);
        match status {
            _ if self.retired => Step::Halt,
            _ if !right => Step::Download(Transfer::START),
            Status { host_stopped: true, .. } => Step::Release,
            _ => Step::Running,
        }
    }

    pub(super) fn stage(&self, target: Option<&Target>, rejection: Option<Rejection>) -> Stage {
        match self.step {
            Step::Absent => rejection.map_or(Stage::Absent, Stage::Rejected),
            Step::Identify => Stage::Identifying,
            Step::Idle if Node::VISITORS.contains(&self.node().0) => Stage::Visitor,
            Step::Idle if target.is_some() => Stage::Conflict,
            Step::Idle => Stage::Unassigned,
            Step::HoldOff(_) => Stage::Failed,
            Step::Running => Stage::Running,
            _ if self.retired => Stage::Decommissioning,
            Step::Connect | Step::ReadStatus | Step::Release => Stage::Checking,
            Step::Download(transfer) => {
                let (done, total) = target.map_or((0, 0), |target| transfer.progress(&target.download));
                Stage::Downloading { done, total }
            }
            Step::Start => Stage::Downloading { done: 1, total: 1 },
            _ => Stage::Assigning,
        }
    }

    pub(super) fn report(&self, target: Option<&Target>, link: &Link) -> PeerReport {
        let counters = link.counters().map(|counters| *counters.node(self.node())).unwrap_or_default();
        PeerReport {
            node: self.node(),
            planned: target.map(|target| target.tag),
            stage: self.stage(target, counters.rejection),
            identity: self.identity,
            class: self.status.map(|status| status.class),
            fault: self.fault,
            counters,
            restarts: self.restarts,
            downloads: self.downloads,
            retries: self.channel.retries(),
        }
    }
}

fn rotations(link: &Link) -> u64 {
    link.counters().map_or(0, |counters| counters.link.rotations)
}
