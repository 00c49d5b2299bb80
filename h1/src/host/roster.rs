//! Who is on the link, who should be, and how to get from the one to the other.
//!
//! A device is taken for a planned one only on evidence: it has the planned tag, or the id that the plan or an
//! engineer has named. The host never guesses, because two transmitters that are swapped both look healthy.

use std::time::Duration;

use arrayvec::ArrayVec;

use super::peer::{Context, Peer, Step};
use super::{Command, Denial, Fault, PeerReport, Target};
use crate::fms::{Pdu, Service, reason};
use crate::unconfirmed::sm;
use crate::{DeviceId, Identity, Link, Node, Nodes, Station, Tag};

/// The most addresses outside the plan that are followed: a full live list, hosts, default and visitor addresses.
const MOST_STRANGERS: usize = Node::MOST_DEVICES + 12;

/// The host's system management. Call [`Roster::advance`] after each poll of the link.
#[derive(Debug)]
pub struct Roster {
    targets: Box<[Target]>,
    /// One for each target, and then those at other addresses. It never outgrows its capacity.
    peers: Vec<Peer>,
    /// The devices that have been decommissioned, and are not to be commissioned again unasked. The oldest go first.
    retired: ArrayVec<DeviceId, { 2 * Node::MOST_DEVICES }>,
    timeout: Duration,
    /// The live list, the rejected nodes and the number of activations, when they were last looked at.
    seen: (Nodes, Nodes, u64),
    changed: bool,
}

impl Roster {
    /// The most addresses that a roster for this many planned devices follows.
    pub const fn most_peers(planned: usize) -> usize {
        planned + MOST_STRANGERS
    }

    /// A roster for these planned devices, which waits `timeout` for each answer.
    pub fn new(targets: Vec<Target>, timeout: Duration) -> Self {
        let mut peers = Vec::with_capacity(Self::most_peers(targets.len()));
        peers.extend(targets.iter().map(|target| Peer::new(target.node, timeout)));
        Self {
            targets: targets.into(),
            peers,
            retired: ArrayVec::new(),
            timeout,
            seen: Default::default(),
            changed: true,
        }
    }

    /// Takes over what the roster for an earlier plan knows. A device whose part has changed is asked what it runs.
    pub fn succeed(&mut self, old: &mut Self, now: Duration, link: &mut Link, station: &mut Station) {
        std::mem::swap(&mut self.retired, &mut old.retired);
        for (before, peer) in old.peers.iter_mut().enumerate() {
            let has_room = self.peers.len() < self.peers.capacity();
            let position = match self.position(peer.node()) {
                Some(position) => position,
                None if has_room && peer.step != Step::Absent => {
                    self.peers.push(Peer::new(peer.node(), self.timeout));
                    self.peers.len() - 1
                }
                None => continue,
            };
            let mut channel = self.peers[position].channel.clone();
            channel.succeed(&mut peer.channel);
            self.peers[position] = Peer { channel, ..peer.clone() };
            let next = match (old.targets.get(before), self.targets.get_mut(position)) {
                _ if peer.step == Step::Absent => None,
                (None, None) => None,
                (Some(was), Some(target)) if was.tag.matches(&target.tag) => {
                    target.id = target.id.or(was.id);
                    let step = if peer.step == Step::Running { Step::ReadStatus } else { Step::Identify };
                    (was.version != target.version).then_some(step)
                }
                _ => Some(Step::Identify),
            };
            next.into_iter().for_each(|step| self.begin(position, step, now, link, station));
        }
    }

    /// Whether the planned device at this position runs the plan's configuration.
    pub fn is_running(&self, device: usize) -> bool {
        self.peers.get(device).is_some_and(|peer| peer.step == Step::Running)
    }

    /// Whether it is on its way there, and will be within a few requests.
    pub fn is_being_checked(&self, device: usize) -> bool {
        let checks = [Step::Identify, Step::Connect, Step::ReadStatus, Step::Release];
        self.peers.get(device).is_some_and(|peer| checks.contains(&peer.step))
    }

    /// Whether it is on the live list, as far as is known.
    pub fn is_present(&self, device: usize) -> bool {
        self.peers.get(device).is_some_and(|peer| !matches!(peer.step, Step::Absent | Step::Idle))
    }

    /// Whether it takes requests, whatever it runs.
    pub fn is_connected(&self, device: usize) -> bool {
        self.peers.get(device).is_some_and(|peer| peer.connected)
    }

    /// How each address stands: the planned ones in their order, then any other that answers.
    pub fn reports<'a>(&'a self, link: &'a Link) -> impl Iterator<Item = PeerReport> + 'a {
        self.peers.iter().enumerate().map(|(position, peer)| peer.report(self.targets.get(position), link))
    }

    fn with_peer<T>(
        &mut self,
        position: usize,
        (now, link, station): (Duration, &mut Link, &mut Station),
        act: impl FnOnce(&mut Peer, &mut Context<'_>) -> T,
    ) -> T {
        act(&mut self.peers[position], &mut Context { now, link, station, target: self.targets.get(position) })
    }

    fn begin(&mut self, position: usize, step: Step, now: Duration, link: &mut Link, station: &mut Station) {
        self.with_peer(position, (now, link, station), |peer, context| peer.begin(step, context));
        self.changed = true;
    }

    /// Follows the live list and the time, and tells whether any report has changed since the last call.
    pub fn advance(&mut self, now: Duration, link: &mut Link, station: &mut Station) -> bool {
        self.follow_live_list(now, link, station);
        for position in 0..self.peers.len() {
            if !matches!(self.peers[position].step, Step::Running | Step::Absent | Step::Idle) {
                self.changed |= self.with_peer(position, (now, link, station), Peer::advance);
            }
        }
        // Addresses are given out by the LAS alone, because only it can follow a device that moves.
        if !self.changed || !link.is_las() {
            return std::mem::take(&mut self.changed);
        }
        for position in 0..self.peers.len() {
            if let Some(step) = self.decide(position) {
                self.begin(position, step, now, link, station);
            }
        }
        std::mem::take(&mut self.changed)
    }

    fn follow_live_list(&mut self, now: Duration, link: &mut Link, station: &mut Station) {
        let Some(counters) = link.counters() else { return };
        let seen = (link.live_nodes(), counters.rejected, counters.link.activations + counters.link.takeovers.count);
        if std::mem::replace(&mut self.seen, seen) == seen {
            return;
        }
        self.changed = true;
        let (live, rejected, _) = seen;
        for position in 0..self.peers.len() {
            let peer = &mut self.peers[position];
            let activations = link.counters().map_or(0, |counters| counters.node(peer.node()).activations.count);
            let returned = std::mem::replace(&mut peer.activations, activations) != activations;
            match (live.contains(peer.node()), peer.step == Step::Absent) {
                (false, false) => self.begin(position, Step::Absent, now, link, station),
                (true, absent) if absent || returned => self.begin(position, Step::Identify, now, link, station),
                _ => {}
            }
        }
        let mut positions = 0..;
        self.peers.retain(|peer| {
            positions.next() < Some(self.targets.len()) || peer.step != Step::Absent || rejected.contains(peer.node())
        });
        for node in live.iter().chain(rejected.iter()).filter(|&node| node.0 > Node::HOST.0) {
            if self.position(node).is_none() && self.peers.len() < self.peers.capacity() {
                let activations = link.counters().map_or(0, |counters| counters.node(node).activations.count);
                self.peers.push(Peer::new(node, self.timeout));
                self.peers.last_mut().into_iter().for_each(|peer| peer.activations = activations);
                if live.contains(node) {
                    self.begin(self.peers.len() - 1, Step::Identify, now, link, station);
                }
            }
        }
    }

    fn position(&self, node: Node) -> Option<usize> {
        self.peers.iter().position(|peer| peer.node() == node)
    }

    /// The planned device that this one is, if that has not been found already.
    fn target_of(&self, identity: Identity) -> Option<usize> {
        let by_id = self.targets.iter().position(|target| target.id == Some(identity.id));
        let target = by_id.or_else(|| self.targets.iter().position(|target| target.tag.matches(&identity.tag)))?;
        let found = self.peers[target].occupant().is_some_and(|it| it.tag.matches(&self.targets[target].tag));
        (!found && !self.retired.contains(&identity.id)).then_some(target)
    }

    /// What to do with a device that is idle.
    fn decide(&self, position: usize) -> Option<Step> {
        let (peer, node) = (&self.peers[position], self.peers[position].node());
        let identity = peer.identity.filter(|_| peer.step == Step::Idle)?;
        if node.is_permanent() {
            let waiting = |other: &Peer| other.occupant().and_then(|it| self.target_of(it)) == Some(position);
            let misplaced = peer.retired || self.target_of(identity).is_some() || self.peers.iter().any(waiting);
            return misplaced.then_some(Step::ClearAddress);
        }
        if peer.retired || !node.is_default() {
            return (node.is_default() && identity.tag != Tag::BLANK).then_some(Step::ClearTag);
        }
        let target = self.target_of(identity)?;
        let Target { tag, node: address, .. } = self.targets[target];
        let promised = |other: &Peer| matches!(other.step, Step::FindTag(to) | Step::AwaitNamesakes(to, _) | Step::SetAddress(to) if to == address);
        match identity.tag {
            Tag::BLANK => Some(Step::SetTag(tag)),
            other if !other.matches(&tag) => Some(Step::ClearTag),
            _ if self.peers[target].step != Step::Absent || self.peers.iter().any(promised) => None,
            _ => Some(Step::FindTag(address)),
        }
    }

    /// Takes a PDU from a node's system management.
    pub fn hear_manager(&mut self, node: Node, pdu: &sm::Pdu, now: Duration, link: &mut Link, station: &mut Station) {
        if let sm::Service::Identity(other) = pdu.service
            && !self.retired.contains(&other.id)
        {
            for position in 0..self.peers.len() {
                let peer = &mut self.peers[position];
                if matches!(peer.step, Step::FindTag(_) | Step::AwaitNamesakes(..))
                    && peer.identity.is_some_and(|own| own.tag.matches(&other.tag) && own.id != other.id)
                {
                    let step = peer.fail(Fault::DuplicateTag(node), now);
                    self.begin(position, step, now, link, station);
                }
            }
        }
        let Some(position) = self.position(node) else { return };
        let Some(outcome) = self.peers[position].channel.hear_manager(pdu, station) else { return };
        if let sm::Service::Identity(identity) = pdu.service {
            self.peers[position].retired = self.retired.contains(&identity.id);
        }
        self.with_peer(position, (now, link, station), |peer, context| peer.conclude(outcome, context));
        self.changed = true;
    }

    /// Takes a PDU from a node's server, whichever lane it is in.
    pub fn hear_server(&mut self, node: Node, pdu: &Pdu<'_>, now: Duration, link: &mut Link, station: &mut Station) {
        let Some(position) = self.position(node) else { return };
        let peer = &mut self.peers[position];
        if let Some(outcome) = peer.channel.hear(pdu, station) {
            self.with_peer(position, (now, link, station), |peer, context| peer.conclude(outcome, context));
            let peer = &self.peers[position];
            self.retired.retain(|id| peer.retired || peer.identity.is_none_or(|identity| identity.id != *id));
            self.changed = true;
        } else if peer.step == Step::Running && pdu.service == Service::Refused(reason::NOT_CONNECTED) {
            self.begin(position, Step::Identify, now, link, station);
        }
    }

    /// Starts on an engineer's command. Its progress shows in the reports.
    pub fn command(
        &mut self,
        command: Command,
        now: Duration,
        link: &mut Link,
        station: &mut Station,
    ) -> Result<(), Denial> {
        match command {
            Command::Recheck(node) => {
                let position = self.position(node).filter(|&position| self.peers[position].step != Step::Absent);
                self.begin(position.ok_or(Denial::NotOnTheBus)?, Step::Identify, now, link, station);
            }
            Command::Decommission(node) => {
                let occupant = self.position(node).and_then(|position| self.peers[position].occupant());
                let occupant = occupant.filter(|_| node.is_permanent() || node.is_default());
                self.set_retired(occupant.ok_or(Denial::NotOnTheBus)?.id, true, now, link, station);
            }
            Command::Commission { address, id, replace } => {
                let target = self.position(address).filter(|&it| it < self.targets.len()).ok_or(Denial::NotPlanned)?;
                let holder = self.peers.iter().position(|peer| peer.occupant().is_some_and(|it| it.id == id));
                let holder = holder.ok_or(Denial::NotOnTheBus)?;
                if holder != target && self.peers[holder].connected {
                    return Err(Denial::InUse(self.peers[holder].node()));
                }
                let (tag, present) = (self.targets[target].tag, self.peers[target].occupant().is_some());
                let old = self.peers[target].identity.filter(|old| old.id != id && old.tag.matches(&tag));
                if old.is_some() && present && !replace {
                    return Err(Denial::Commissioned);
                }
                // One that is gone is retired too, so that it cannot come back and take its place again.
                old.into_iter().for_each(|old| self.set_retired(old.id, true, now, link, station));
                self.targets.iter_mut().for_each(|other| _ = other.id.take_if(|other| *other == id));
                self.targets[target].id = Some(id);
                self.set_retired(id, false, now, link, station);
            }
        }
        Ok(())
    }

    fn set_retired(&mut self, id: DeviceId, retired: bool, now: Duration, link: &mut Link, station: &mut Station) {
        self.retired.retain(|other| *other != id);
        if retired {
            if self.retired.is_full() {
                self.retired.remove(0);
            }
            self.retired.push(id);
        }
        if let Some(position) = self.peers.iter().position(|peer| peer.occupant().is_some_and(|it| it.id == id)) {
            self.peers[position].fault = None;
            self.begin(position, Step::Identify, now, link, station);
        }
    }
}
