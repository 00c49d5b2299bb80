//! The Link Active Scheduler: compels data on schedule, and shares out the time between. Times are link times.
//!
//! Unscheduled work goes round: the LAS's own messages, the token to each live node in address order, then probes.
//! An exchange starts only if its worst case ends before the next slot, and nothing that another node sends out of
//! turn holds a slot back.

use std::time::Duration;

use super::counters::{Counters, Needs, Rejection};
use super::dice::Dice;
use super::live_list::LiveList;
use crate::schedule::Cursor;
use crate::unconfirmed::domain::Backup;
use crate::unconfirmed::link::Notice;
use crate::unconfirmed::{LINK_MASTERS, length};
use crate::{
    Activation, Address, Frame, LinkSettings, Node, Nodes, OCTET, Packet, Priority, ProbeResponse, Slot, Station,
};

/// The most probes in one round, while devices are waiting for an address.
const MOST_PROBES: u8 = 4;
/// After this many exchanges in a row with no answer, the LAS may be talking over another one.
const SUSPICIOUS_SILENCES: u8 = 4;
/// The most octet times for which it then listens, on top of the response window.
const LONGEST_PAUSE: u32 = 32;

/// The answer that the LAS is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Awaited {
    /// With the position of its slot.
    Publication(Address, usize),
    Token {
        node: Node,
        used: bool,
        repeated: bool,
    },
    ProbeResponse(Node),
}

/// Whose turn it is in the unscheduled round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Turn {
    /// The LAS's own station, with the link time it has used so far.
    Own(Duration),
    /// A node, with the time it has asked for.
    Node(Node, Duration),
    /// With the number of probes so far.
    Probe(u8),
}

/// What the LAS does ahead of the round.
#[derive(Clone, Copy, Debug)]
enum Errand {
    Activate(Node, Activation),
    DistributeTime,
    DistributeLiveList,
    Transfer(Node),
    UrgentMessage,
}

#[derive(Clone, Debug)]
pub(super) struct Las {
    settings: LinkSettings,
    cursor: Cursor,
    longest_break: Duration,
    pub(super) live: LiveList,
    pub(super) counters: Counters,
    turn: Turn,
    /// With when the exchange is certainly over.
    awaited: Option<(Awaited, Duration)>,
    /// When the last frame on the link ended.
    quiet_since: Duration,
    /// When the next unscheduled exchange may start.
    free_at: Duration,
    /// When the last scheduled exchange is over. It is past the next slot's start only if this node was late.
    slot_ends: Duration,
    /// Nothing fits before the next slot.
    idle: bool,
    round_began: Duration,
    time_due: Duration,
    list_due: bool,
    activation: Option<(Node, Activation)>,
    /// The link master that is to have the role.
    pub(super) successor: Option<Node>,
    /// The role has been handed over.
    pub(super) retired: bool,
    /// No unscheduled exchange may last past this.
    pub(super) fence: Duration,
    silences: u8,
    dice: Dice,
}

impl Las {
    pub(super) fn new(Backup { settings, schedule, expected }: Backup, dice: Dice) -> Self {
        Self {
            settings,
            longest_break: schedule.longest_break().unwrap_or(Duration::MAX),
            counters: Counters::new(schedule.slots.len()),
            cursor: Cursor::new(schedule),
            live: LiveList::new(expected, &settings),
            turn: Turn::Own(Duration::ZERO),
            awaited: None,
            quiet_since: Duration::ZERO,
            free_at: Duration::ZERO,
            slot_ends: Duration::ZERO,
            idle: false,
            round_began: Duration::ZERO,
            time_due: Duration::ZERO,
            list_due: false,
            activation: None,
            successor: None,
            retired: false,
            fence: Duration::MAX,
            silences: 0,
            dice,
        }
    }

    /// Takes the role after a frame that ended at `end`. The link time goes out before any slot.
    pub(super) fn take_over(&mut self, end: Duration, own: Node) {
        (self.quiet_since, self.free_at) = (end, end + self.settings.gap());
        self.cursor.seek(self.free_at + self.cost(length::TIME_DISTRIBUTION));
        (self.slot_ends, self.round_began, self.time_due) = (end, end, end);
        (self.turn, self.awaited, self.activation, self.successor) = (Turn::Own(Duration::ZERO), None, None, None);
        (self.idle, self.retired) = (false, false);
        self.live.set(own, true);
        self.counters.link.takeovers.note(end);
    }

    pub(super) fn reschedule(&mut self, other: &mut Self, time: Duration) {
        self.live.expect_like(&other.live);
        (self.fence, self.idle) = (Duration::MAX, false);
        if self.cursor.schedule() != other.cursor.schedule() {
            std::mem::swap(&mut self.cursor, &mut other.cursor);
            std::mem::swap(&mut self.counters.slots, &mut other.counters.slots);
            self.longest_break = other.longest_break;
            self.cursor.seek(time);
        }
    }

    /// Takes a node off the live list that is known to have moved.
    pub(super) fn forget(&mut self, node: Node) {
        self.live.set(node, false);
        self.list_due = true;
    }

    /// When the next slot is planned to start.
    pub(super) fn planned_slot(&self) -> Option<Duration> {
        self.cursor.next().map(|(slot, _)| slot.start)
    }

    /// When the next slot can start: later than planned only if the one before it was late.
    pub(super) fn next_slot(&self) -> Option<Duration> {
        self.planned_slot().map(|start| start.max(self.slot_ends))
    }

    /// When to poll next. While an answer is awaited, that is when one could next have arrived.
    pub(super) fn poll_at(&self, now: Duration) -> Duration {
        let slot = self.next_slot();
        let unscheduled = match self.awaited {
            Some(_) => {
                let shortest = self.settings.frame_time(length::RETURN_TOKEN);
                (self.quiet_since + self.settings.gap() + shortest).max(now + shortest)
            }
            None if self.idle && slot.is_some() => Duration::MAX,
            None if self.idle => now + self.settings.response_window().max(OCTET),
            None => self.free_at,
        };
        slot.map_or(unscheduled, |slot| slot.min(unscheduled))
    }

    /// Takes note of another node's frame, or of a damaged one (`None`), that was on the wire from `start` to `end`.
    pub(super) fn hear(&mut self, frame: Option<&Frame<'_>>, start: Duration, end: Duration) {
        if let Some(&Frame::Data { destination: Address::LAS, source: Some(source), payload, .. }) = frame
            && Notice::parse(payload) == Some(Notice::RequestRole)
        {
            self.successor = Some(source.node);
        }
        // A frame that predates our last one is not the answer to that.
        let timely = start >= self.quiet_since;
        self.quiet_since = self.quiet_since.max(end);
        if let Some((awaited, _)) = self.awaited.filter(|_| timely)
            && self.hear_answer(awaited, frame, end)
        {
            (self.awaited, self.free_at, self.silences) = (None, end, 0);
            self.slot_ends = self.slot_ends.min(end + self.settings.gap());
        }
        self.free_at = self.free_at.max(end + self.settings.gap());
    }

    /// Tells whether the frame ends the exchange.
    fn hear_answer(&mut self, awaited: Awaited, frame: Option<&Frame<'_>>, end: Duration) -> bool {
        match (awaited, frame) {
            (Awaited::Publication(wanted, _), Some(&Frame::Publication { source, .. })) => source == wanted,
            (Awaited::Token { node, repeated, .. }, Some(frame)) => self.hear_token_holder(node, repeated, frame),
            (Awaited::ProbeResponse(node), Some(Frame::ProbeResponse(response))) => {
                self.admit(node, response);
                true
            }
            (Awaited::ProbeResponse(node), None) if node.is_default() => {
                self.live.note_answer(node, true);
                self.live.rush_defaults();
                false
            }
            (
                Awaited::Publication(Address { node, .. }, _)
                | Awaited::Token { node, .. }
                | Awaited::ProbeResponse(node),
                None,
            ) => {
                self.counters.node_mut(node).damaged_answers.note(end);
                false
            }
            _ => false,
        }
    }

    fn hear_token_holder(&mut self, node: Node, repeated: bool, frame: &Frame<'_>) -> bool {
        let finished = match *frame {
            Frame::ReturnToken => true,
            Frame::Data { last, source, .. } if source.is_none_or(|source| source.node == node) => last,
            Frame::EstablishConnection { last, .. } => last,
            // A node gets one second chance in a round, and no more time than the longest message takes.
            Frame::RequestInterval { .. } if repeated => true,
            Frame::RequestInterval { octets } => {
                self.turn = Turn::Node(node, (OCTET * octets.max(1).into()).min(self.cost(length::MESSAGE)));
                true
            }
            _ => return false,
        };
        self.live.note_answer(node, true);
        self.awaited = self.awaited.map(|(_, over)| (Awaited::Token { node, used: true, repeated }, over));
        finished
    }

    fn admit(&mut self, node: Node, response: &ProbeResponse) {
        let needs = Needs::of(response);
        let too_slow = (!needs.are_met_by(&self.settings)).then_some(Rejection::TooSlow(needs));
        let rejection = too_slow.or((!self.live.has_room_for(node)).then_some(Rejection::NoRoom));
        self.counters.reject(node, rejection);
        self.live.note_answer(node, true);
        let activation =
            Activation { physical_overhead: self.settings.physical_overhead, random_id: response.random_id };
        self.activation = rejection.is_none().then_some((node, activation));
    }

    /// The frame to send at `now`, if any. Every frame that started before `heard_until` must have been heard:
    /// only then does silence mean that a node has not answered.
    pub(super) fn poll(&mut self, now: Duration, heard_until: Duration, station: &mut Station) -> Option<Packet> {
        if let Some((awaited, over)) = self.awaited
            && (heard_until > self.quiet_since + self.settings.response_window() || heard_until >= over)
        {
            self.give_up(awaited, now);
        }
        let skipped = self.cursor.catch_up(now);
        self.counters.link.skipped_slots += skipped;
        self.idle &= skipped == 0;
        let room = match self.cursor.next() {
            Some((slot, position)) if slot.start <= now && self.slot_ends <= now => {
                return self.compel(slot, position, now, station);
            }
            Some((slot, _)) => slot.start.saturating_sub(now),
            None => Duration::MAX,
        };
        if now < self.free_at || self.awaited.is_some() {
            return None;
        }
        let packet = self.use_break(now, room.min(self.fence.saturating_sub(now)), station);
        self.idle = packet.is_none();
        packet
    }

    fn give_up(&mut self, awaited: Awaited, now: Duration) {
        match awaited {
            Awaited::Publication(_, position) => {
                self.counters.link.unanswered_compels += 1;
                self.counters.slots.get_mut(position).into_iter().for_each(|slot| slot.unanswered.note(now));
            }
            Awaited::Token { node, used: false, .. } => {
                self.counters.link.unanswered_tokens += 1;
                self.counters.node_mut(node).unanswered_tokens.note(now);
                if self.live.note_answer(node, false) {
                    self.counters.node_mut(node).departures.note(now);
                    self.list_due = true;
                }
            }
            Awaited::Token { .. } => {}
            Awaited::ProbeResponse(node) if self.live.note_answer(node, false) => self.counters.reject(node, None),
            Awaited::ProbeResponse(_) => {}
        }
        // Two schedulers in step never hear each other. A random pause puts them out of step.
        self.silences = self.silences.saturating_add(1);
        let pause = if self.silences >= SUSPICIOUS_SILENCES { self.dice.roll(LONGEST_PAUSE) } else { 0 };
        self.awaited = None;
        self.free_at = self.quiet_since + self.settings.response_window().max(self.settings.gap()) + OCTET * pause;
    }

    fn compel(&mut self, slot: Slot, position: usize, now: Duration, station: &mut Station) -> Option<Packet> {
        self.cursor.advance();
        self.counters.slots[position].compels += 1;
        (self.awaited, self.idle) = (None, false);
        let packet = if slot.publisher.node == station.node() {
            self.send(station.publication(slot.publisher)?, now)
        } else {
            let (priority, destination) = (Priority::Urgent, slot.publisher);
            let frame = Frame::CompelData { priority, last: false, destination, source: None };
            self.ask(frame, Awaited::Publication(destination, position), slot.end - slot.start, now)
        };
        self.slot_ends = self.free_at;
        packet
    }

    /// The next unscheduled frame, if one fits in `room`. What no break is long enough for is passed over.
    fn use_break(&mut self, now: Duration, room: Duration, station: &mut Station) -> Option<Packet> {
        if let Some((errand, need)) = self.errand(now, station).filter(|&(_, need)| need <= self.longest_break) {
            return if need <= room { self.run_errand(errand, now, station) } else { None };
        }
        // Each pass moves the turn on, so this ends within one round.
        for _ in 0..=u8::MAX {
            match self.need(station) {
                Some(need) if need <= room => {
                    if let Some(packet) = self.take_turn(now, room, station) {
                        return Some(packet);
                    }
                }
                Some(need) if need <= self.longest_break => return None,
                _ => self.pass_turn(now, station.node()),
            }
        }
        None
    }

    /// What goes ahead of the round, with the link time that it needs.
    fn errand(&self, now: Duration, station: &Station) -> Option<(Errand, Duration)> {
        Some(if now >= self.time_due {
            (Errand::DistributeTime, self.cost(length::TIME_DISTRIBUTION))
        } else if let Some((node, activation)) = self.activation {
            (Errand::Activate(node, activation), self.cost(length::MESSAGE_HEADER + activation.emit().len()))
        } else if self.list_due {
            (Errand::DistributeLiveList, self.cost(length::MESSAGE_HEADER + Notice::LIVE_LIST_OCTETS))
        } else if let Some(node) = self.successor {
            // The successor needs time to send the link time before the next slot.
            (Errand::Transfer(node), 2 * self.cost(length::TIME_DISTRIBUTION))
        } else {
            (Errand::UrgentMessage, self.cost(station.urgent_length()?))
        })
    }

    fn run_errand(&mut self, errand: Errand, now: Duration, station: &mut Station) -> Option<Packet> {
        let notify = |destination, payload: &[u8]| {
            let (priority, source) = (Priority::TimeAvailable, Some(Address::LAS));
            Frame::Data { priority, last: false, destination, source, payload }.emit().ok()
        };
        let packet = match errand {
            Errand::DistributeTime => {
                (self.time_due, self.list_due) = (now + self.settings.time_distribution, true);
                Frame::TimeDistribution { source: station.node(), time: now }.emit().ok()
            }
            Errand::Activate(node, activation) => {
                self.live.set(node, true);
                self.counters.link.activations += 1;
                self.counters.node_mut(node).activations.note(now);
                if node.is_default() {
                    self.live.rush_defaults();
                }
                // The node cannot execute its blocks until it has the time.
                (self.activation, self.time_due) = (None, now);
                notify(node.link_entity(), &activation.emit())
            }
            Errand::DistributeLiveList => {
                self.list_due = false;
                notify(LINK_MASTERS, &Notice::LiveList(self.live.nodes()).emit())
            }
            Errand::Transfer(node) => {
                (self.successor, self.retired) = (None, true);
                Frame::TransferLas { node }.emit().ok()
            }
            Errand::UrgentMessage => station.next_message(false),
        };
        self.send(packet?, now)
    }

    /// The link time that the present turn needs, if there is anything to do in it.
    fn need(&self, station: &Station) -> Option<Duration> {
        match self.turn {
            Turn::Own(used) if used >= OCTET * self.settings.token_hold.into() => None,
            Turn::Own(_) => station.queued_length(0).map(|octets| self.cost(octets)),
            Turn::Node(node, _) if !self.live.nodes().contains(node) => None,
            Turn::Node(_, wanted) => Some(self.cost(length::PASS_TOKEN) + wanted.max(self.settings.least_delegation())),
            Turn::Probe(_) => Some(self.settings.exchange_time(length::PROBE_NODE, length::PROBE_RESPONSE)),
        }
    }

    fn pass_turn(&mut self, now: Duration, own: Node) {
        let token_after = |node| {
            let next = self.live.nodes().without(Nodes::from_iter([own])).after(node);
            next.map_or(Turn::Probe(0), |next| Turn::Node(next, Duration::ZERO))
        };
        self.turn = match self.turn {
            Turn::Own(_) => token_after(Node(0)),
            Turn::Node(node, _) => token_after(node),
            Turn::Probe(sent) if sent + 1 < MOST_PROBES && self.live.is_rushing() => Turn::Probe(sent + 1),
            Turn::Probe(_) => {
                self.counters.link.rotations += 1;
                self.counters.link.rotation_time = now.saturating_sub(std::mem::replace(&mut self.round_began, now));
                Turn::Own(Duration::ZERO)
            }
        };
    }

    fn take_turn(&mut self, now: Duration, room: Duration, station: &mut Station) -> Option<Packet> {
        let turn = self.turn;
        self.pass_turn(now, station.node());
        match turn {
            Turn::Own(used) => {
                let packet = station.next_message(false)?;
                self.turn = Turn::Own(used + self.cost(packet.len()));
                self.send(packet, now)
            }
            Turn::Node(node, wanted) => {
                let hold = (OCTET * self.settings.token_hold.into()).max(wanted).max(self.settings.least_delegation());
                let overhead = self.cost(length::PASS_TOKEN);
                let octets =
                    u16::try_from(hold.min(room - overhead).as_micros() / OCTET.as_micros()).unwrap_or(u16::MAX);
                self.counters.node_mut(node).tokens += 1;
                let frame = Frame::PassToken { priority: Priority::TimeAvailable, last: false, node, octets };
                let awaited = Awaited::Token { node, used: false, repeated: !wanted.is_zero() };
                self.ask(frame, awaited, overhead + OCTET * octets.into(), now)
            }
            Turn::Probe(sent) => {
                let node = self.live.next_probe(sent == 0)?;
                let longest = self.settings.exchange_time(length::PROBE_NODE, length::PROBE_RESPONSE);
                self.ask(
                    Frame::ProbeNode { node, probe: self.settings.probe() },
                    Awaited::ProbeResponse(node),
                    longest,
                    now,
                )
            }
        }
    }

    /// The link time that a frame of this length takes, with the silence after it.
    fn cost(&self, octets: usize) -> Duration {
        self.settings.frame_time(octets) + self.settings.gap()
    }

    fn send(&mut self, packet: Packet, now: Duration) -> Option<Packet> {
        self.quiet_since = now + self.settings.frame_time(packet.len());
        self.free_at = self.quiet_since + self.settings.gap();
        Some(packet)
    }

    fn ask(&mut self, frame: Frame<'_>, awaited: Awaited, longest: Duration, now: Duration) -> Option<Packet> {
        let packet = self.send(frame.emit().ok()?, now);
        (self.awaited, self.free_at) = (Some((awaited, now + longest)), now + longest);
        packet
    }
}
