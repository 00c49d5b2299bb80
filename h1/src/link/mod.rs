//! A node's data-link entity: it answers the LAS, and if it is a link master it can become the LAS.
//!
//! - A link master claims a link that has been silent for a time that grows with its address.
//! - A LAS that hears another steps down. The primary, which is the host, holds out for a while first.
//! - The primary asks any other LAS for the role, and keeps its own clock as the link time once it has it.

mod counters;
mod dice;
mod las;
mod live_list;
mod responder;

use std::time::Duration;

pub use counters::{Counters, LinkCounters, Needs, NodeCounters, Rejection, SlotCounters, Tally};
use dice::Dice;
use las::Las;
use responder::Responder;

use crate::unconfirmed::LINK_MASTERS;
use crate::unconfirmed::domain::Backup;
use crate::unconfirmed::link::Notice;
use crate::{Address, Frame, LinkSettings, Message, Node, Nodes, OCTET, Packet, Station};

/// How many frames of another scheduler the primary sits out, before it concludes that the other will not yield.
const PRIMARY_PATIENCE: u8 = 8;
/// A rival that has been silent for this long has yielded.
const RIVAL_GONE: Duration = Duration::from_secs(2);

/// How the link time stands to a node's own clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkClock {
    /// One of the two is zero.
    ahead: Duration,
    behind: Duration,
}

impl LinkClock {
    fn reading(link: Duration, local: Duration) -> Self {
        Self { ahead: link.saturating_sub(local), behind: local.saturating_sub(link) }
    }

    /// The link time at an instant of the node's clock.
    pub fn link_time(self, local: Duration) -> Duration {
        local.saturating_add(self.ahead).saturating_sub(self.behind)
    }

    /// The inverse of [`LinkClock::link_time`].
    pub fn local_time(self, link: Duration) -> Duration {
        link.saturating_add(self.behind).saturating_sub(self.ahead)
    }
}

/// What a node does about the schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    /// It answers the LAS, and claims a silent link if it has a schedule.
    Standby,
    /// It is the LAS.
    Active,
    /// It has given the role up for good.
    Resigned,
}

/// One node's link entity. Call [`Link::poll`] at [`Link::poll_at`], and [`Link::hear`] for every frame of others.
/// Times are on the node's own clock.
#[derive(Clone, Debug)]
pub struct Link {
    responder: Responder,
    /// A link master's scheduler, whether or not it is active.
    las: Option<Box<Las>>,
    role: Role,
    primary: bool,
    clock: Option<LinkClock>,
    /// When the last frame on the link ended.
    quiet_since: Duration,
    /// The node that last sent the link time.
    scheduler: Option<Node>,
    /// The frames of a rival that the primary has heard lately, and when it last heard one.
    rivalry: (u8, Duration),
}

impl Link {
    /// A device that has just been powered up, and answers nothing but probes until it is activated. `seed` must
    /// differ from that of any other device.
    pub fn device(settings: LinkSettings, needs: Needs, seed: u64) -> Self {
        Self {
            responder: Responder::new(settings, needs, Dice(seed)),
            las: None,
            role: Role::Standby,
            primary: false,
            clock: None,
            quiet_since: Duration::ZERO,
            scheduler: None,
            rivalry: (0, Duration::ZERO),
        }
    }

    /// The host. It listens first, because a backup may be running the link.
    pub fn primary(schedule: Backup) -> Self {
        let device = Self::device(schedule.settings, Needs::default(), 0);
        let mut link = Self { primary: true, clock: Some(LinkClock::default()), ..device };
        link.load_schedule(Some(schedule));
        link
    }

    /// Makes the node a backup link master for this schedule, or a basic device. This allocates.
    pub fn load_schedule(&mut self, schedule: Option<Backup>) {
        self.responder.settings = schedule.as_ref().map_or(self.responder.settings, |schedule| schedule.settings);
        let dice = Dice(self.responder.dice.roll(u32::MAX).into());
        (self.las, self.role) = (schedule.map(|schedule| Box::new(Las::new(schedule, dice))), Role::Standby);
    }

    /// Starts no exchange that could last past `time`, at which the schedule will change.
    pub fn keep_clear_from(&mut self, time: Duration) {
        if let (Some(las), Some(clock)) = (&mut self.las, self.clock) {
            las.fence = clock.link_time(time);
        }
    }

    /// Takes the expected nodes of `other`, a link that has not run, and from `time` on its schedule.
    pub fn reschedule(&mut self, other: &mut Self, time: Duration) {
        if let (Some(las), Some(other), Some(clock)) = (&mut self.las, &mut other.las, self.clock) {
            las.reschedule(other, clock.link_time(time));
        }
    }

    /// Puts the node on line, as if some LAS had activated it before.
    pub fn assume_online(&mut self) {
        self.responder.online = true;
    }

    /// Moves the node to this address, or to a default one, where it waits to be probed.
    pub fn move_to(&mut self, node: Option<Node>, station: &mut Station) {
        self.responder.move_to(node, station);
        self.role = Role::Standby;
    }

    /// Whether the node takes part in the link.
    pub fn is_online(&self) -> bool {
        self.responder.online
    }

    /// Whether the node is the LAS.
    pub fn is_las(&self) -> bool {
        self.role == Role::Active
    }

    /// The node that was last known to be the LAS.
    pub fn scheduler(&self) -> Option<Node> {
        self.scheduler
    }

    /// The link time, once it has been distributed.
    pub fn clock(&self) -> Option<LinkClock> {
        self.clock
    }

    /// The live list: the LAS's own, or the one that it last distributed. A basic device has none.
    pub fn live_nodes(&self) -> Nodes {
        self.las.as_ref().map(|las| las.live.nodes()).unwrap_or_default()
    }

    /// What a link master has counted while it was the LAS.
    pub fn counters(&self) -> Option<&Counters> {
        self.las.as_ref().map(|las| &las.counters)
    }

    /// Tells the scheduler that a node has left its address for this one, or for a default one.
    pub(crate) fn follow(&mut self, from: Node, to: Option<Node>) {
        if let Some(las) = &mut self.las {
            las.forget(from);
            las.live.rush_defaults();
            to.into_iter().for_each(|node| las.live.seek(node));
        }
    }

    /// Hands the role to this link master at the next break, and does not ask for it again.
    pub fn resign_to(&mut self, successor: Node) {
        self.primary = false;
        match &mut self.las {
            Some(las) if self.role == Role::Active => las.successor = Some(successor),
            _ => self.role = Role::Resigned,
        }
    }

    /// Makes a host that has been cut off listen before it sends, as it does when it starts.
    pub fn listen_again(&mut self, now: Duration) {
        if self.is_las() {
            self.step_down(Node::HOST);
        }
        self.quiet_since = now;
    }

    fn active(&self) -> Option<(&Las, LinkClock)> {
        self.las.as_deref().filter(|_| self.role == Role::Active).zip(self.clock)
    }

    /// As the LAS: when the next slot is planned to start.
    pub fn planned_slot(&self) -> Option<Duration> {
        self.active().and_then(|(las, clock)| Some(clock.local_time(las.planned_slot()?)))
    }

    /// As the LAS: when the next slot can start. That is later than planned only if the one before it was late.
    pub fn next_slot(&self) -> Option<Duration> {
        self.active().and_then(|(las, clock)| Some(clock.local_time(las.next_slot()?)))
    }

    /// When the node will claim the link if it stays silent.
    fn claim_at(&self, own: Node) -> Option<Duration> {
        let able = self.las.is_some() && self.role == Role::Standby && own.0 <= *Node::DEVICES.end();
        able.then(|| self.quiet_since + self.responder.settings.claim_delay(own))
    }

    /// When to poll next, given that the last poll was at `polled`.
    pub fn poll_at(&self, polled: Duration, station: &Station) -> Duration {
        if let Some((las, clock)) = self.active() {
            return clock.local_time(las.poll_at(clock.link_time(polled)));
        }
        // A claim that was due has been held back by a frame that is still on the wire.
        let claim = self.claim_at(station.node()).map(|at| if at > polled { at } else { polled + 4 * OCTET });
        self.responder.poll_at().or(claim).unwrap_or(Duration::MAX)
    }

    /// Takes note of another node's frame, or of a damaged one (`None`), that was on the wire from `start` to `end`.
    pub fn hear(&mut self, frame: Option<&Frame<'_>>, start: Duration, end: Duration, station: &mut Station) {
        self.quiet_since = self.quiet_since.max(end);
        if self.role == Role::Active && frame.is_some_and(Frame::is_from_scheduler) {
            self.meet_rival(end, station.node());
        }
        if let (Role::Active, Some(las), Some(clock)) = (self.role, &mut self.las, self.clock) {
            las.hear(frame, clock.link_time(start), clock.link_time(end));
            return las.successor = las.successor.filter(|_| !self.primary);
        }
        self.responder.hear(frame, end, station);
        match frame {
            Some(&Frame::TimeDistribution { source, time }) => {
                self.scheduler = Some(source);
                if self.responder.online && station.node() != Node::HOST {
                    self.clock = Some(LinkClock::reading(time, start));
                }
            }
            Some(&Frame::Data { destination: LINK_MASTERS, payload, .. }) => {
                if let Some(las) = &mut self.las
                    && let Some(Notice::LiveList(nodes)) = Notice::parse(payload)
                {
                    las.live.replace(nodes);
                }
            }
            Some(&Frame::TransferLas { node }) if self.claim_at(node).is_some() && node == station.node() => {
                self.take_over(end, station);
            }
            Some(&Frame::PassToken { node, .. }) if self.primary && node == station.node() => {
                station.withdraw(&role_request(node));
                _ = station.send(role_request(node), true);
            }
            _ => {}
        }
    }

    fn meet_rival(&mut self, end: Duration, own: Node) {
        let (heard, last) = self.rivalry;
        self.rivalry = (if end < last + RIVAL_GONE { heard.saturating_add(1) } else { 1 }, end);
        if let Some(las) = &mut self.las {
            las.counters.link.rival_frames.note(end);
        }
        if !self.primary || self.rivalry.0 > PRIMARY_PATIENCE {
            self.step_down(own);
        }
    }

    /// Only a host that has resigned is at its address without being the primary.
    fn step_down(&mut self, own: Node) {
        self.role = if own == Node::HOST && !self.primary { Role::Resigned } else { Role::Standby };
        (self.scheduler, self.rivalry.0) = (None, 0);
    }

    /// A backup that never had the link time makes its own clock the link's.
    fn take_over(&mut self, end: Duration, station: &mut Station) {
        let (own, clock) = (station.node(), *self.clock.get_or_insert_default());
        if let Some(las) = &mut self.las {
            las.take_over(clock.link_time(end), own);
            station.withdraw(&role_request(own));
            self.responder.hear(None, end, station);
            (self.role, self.scheduler, self.responder.online) = (Role::Active, Some(own), true);
        }
    }

    /// The frame to send at `now`, if any. Every frame that started before `heard_until` must have been heard: only
    /// then does silence mean anything.
    pub fn poll(&mut self, now: Duration, heard_until: Duration, station: &mut Station) -> Option<Packet> {
        let own = station.node();
        let packet = if let (Role::Active, Some(las), Some(clock)) = (self.role, &mut self.las, self.clock) {
            let packet = las.poll(clock.link_time(now), clock.link_time(heard_until), station);
            if las.retired {
                self.step_down(own);
            }
            packet?
        } else if self.claim_at(own).is_some_and(|at| at <= heard_until) {
            let packet = Frame::ClaimLas { source: own }.emit().ok()?;
            self.take_over(now + self.responder.settings.frame_time(packet.len()), station);
            packet
        } else {
            self.responder.poll(now, station)?
        };
        self.quiet_since = now + self.responder.settings.frame_time(packet.len());
        Some(packet)
    }
}

fn role_request(own: Node) -> Message {
    Message::data(Address::LAS, own.link_entity(), Notice::RequestRole.emit())
}
