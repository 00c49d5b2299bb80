//! Values that cross from one unit to another, with logical execution time.
//!
//! A sender stamps its values with the instant at which the plan makes them visible, and a receiver takes the newest
//! whose stamp is not after its own planned instant. So what is read does not depend on which core ran first. Only
//! values that the receiver will look at are sent, which keeps the ring short at any ratio of periods.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::{Signal, Status, Wire};
use fieldloop_schedules::Plan;
use fieldloop_schedules::change::Splice;
use fieldloop_schedules::plan::{Fallback, Lane, Rhythm, Route, Unit};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use crate::clock::floor;
use crate::peer::{Leads, PeerPort};

/// How many deliveries a receiver may fall behind before the newest are dropped.
const BACKLOG: usize = 16;

/// Heads each delivery. It is pushed after the delivery's signals, so they are there when it is.
#[derive(Clone, Copy, Debug)]
struct Stamp {
    visible_at: Duration,
    kind: Delivery,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Delivery {
    Fresh,
    /// What was last sent before a hot swap. A lane that had no value then is awaited, and is left as it is.
    Repeat,
    /// The sender has failed or stopped, and these are its last values.
    Lost,
}

struct Sender {
    event: usize,
    period: Duration,
    receiver: Rhythm,
    wires: Box<[Wire]>,
    /// By lane: whether its wire has a value from before a hot swap.
    inherited: Box<[bool]>,
    stamps: HeapProd<Stamp>,
    signals: HeapProd<Signal>,
}

struct Receiver {
    event: usize,
    sender: Rhythm,
    /// The first delivery that has to come.
    first: Duration,
    timeout: Duration,
    lanes: Box<[Lane]>,
    stamps: HeapCons<Stamp>,
    signals: HeapCons<Signal>,
    /// The newest delivery that has been taken.
    newest: Option<Stamp>,
    /// The first delivery that has not come, while nothing newer has.
    late_since: Option<Duration>,
}

/// One unit's ends of all its routes, and of its leads to peers.
#[derive(Default)]
pub struct Exchange {
    senders: Vec<Sender>,
    receivers: Vec<Receiver>,
    leads: Leads,
    /// Whether it has stopped sending, for a unit that a hot swap has removed.
    pub(crate) silenced: bool,
}

impl Exchange {
    /// Builds the routes, and returns the ends by unit.
    pub(crate) fn connect(plan: &Plan, peers: &[Arc<PeerPort>]) -> HashMap<Unit, Self> {
        let mut exchanges = HashMap::<Unit, Self>::new();
        plan.leads.iter().for_each(|lead| exchanges.entry(lead.terminal.unit).or_default().leads.add(lead, peers));
        for Route { from, to, timeout, lanes, .. } in &plan.routes {
            let (stamps, stamps_in) = HeapRb::new(BACKLOG).split();
            let (signals, signals_in) = HeapRb::new(BACKLOG * lanes.len().max(1)).split();
            exchanges.entry(from.unit).or_default().senders.push(Sender {
                event: from.event,
                period: from.rhythm.period,
                receiver: to.rhythm,
                wires: lanes.iter().map(|lane| lane.from).collect(),
                inherited: vec![false; lanes.len()].into(),
                stamps,
                signals,
            });
            exchanges.entry(to.unit).or_default().receivers.push(Receiver {
                event: to.event,
                sender: from.rhythm,
                first: from.rhythm.offset,
                timeout: *timeout,
                lanes: lanes.as_slice().into(),
                stamps: stamps_in,
                signals: signals_in,
                newest: None,
                late_since: None,
            });
        }
        exchanges
    }

    /// Takes what is visible at `planned` to this event. Returns how many senders were late: for those the wires keep
    /// their last values, until the route's timeout makes them fall back.
    #[inline]
    pub fn receive(&mut self, event: usize, planned: Duration, wires: &mut [Signal]) -> u64 {
        self.leads.receive(event, planned, wires);
        let receivers = self.receivers.iter_mut().filter(|receiver| receiver.event == event);
        receivers.map(|receiver| u64::from(receiver.receive(planned, wires))).sum()
    }

    /// Sends what this event has made, to be seen from `visible_at`. Sending again for the same instant replaces it.
    #[inline]
    pub fn send(&mut self, event: usize, visible_at: Duration, wires: &[Signal]) {
        self.leads.send(event, visible_at, wires);
        for sender in self.senders.iter_mut().filter(|sender| sender.event == event) {
            if sender.receiver.next_from(visible_at) < visible_at + sender.period {
                sender.push(Stamp { visible_at, kind: Delivery::Fresh }, wires);
            }
        }
    }

    /// Tells every receiver that this unit's values are not to be trusted from `now` until it sends again.
    pub(crate) fn abandon(&mut self, now: Duration, wires: &[Signal]) {
        if self.silenced {
            return;
        }
        self.leads.abandon(wires);
        for sender in &mut self.senders {
            sender.push(Stamp { visible_at: now, kind: Delivery::Lost }, wires);
        }
    }

    /// Notes which of the unit's own wires a hot swap carries over.
    pub(crate) fn inherit(&mut self, splices: &[Splice]) {
        let kept: HashSet<Wire> = splices.iter().filter(|splice| !splice.was_copy).map(|splice| splice.to).collect();
        for sender in &mut self.senders {
            sender.inherited = sender.wires.iter().map(|wire| kept.contains(wire)).collect();
        }
    }

    /// Sends again, on these new routes, what this event last sent on the old ones. With [`Exchange::drain`] that
    /// leaves each receiver with just what it would have had without the swap.
    pub(crate) fn repeat(&mut self, event: usize, visible_at: Duration, wires: &[Signal]) {
        for sender in self.senders.iter_mut().filter(|sender| sender.event == event) {
            sender.push(Stamp { visible_at, kind: Delivery::Repeat }, wires);
        }
    }

    /// Takes all that is visible on these old routes at the time of a hot swap.
    pub(crate) fn drain(&mut self, at: Duration, wires: &mut [Signal]) {
        self.receivers.iter_mut().for_each(|receiver| _ = receiver.receive(at, wires));
    }

    /// Expects nothing of senders that start at this time until they have had a whole period.
    pub(crate) fn begin_at(&mut self, at: Duration) {
        self.leads.begin_at(at);
        self.receivers.iter_mut().for_each(|it| it.first = it.sender.next_from(at + it.sender.period));
    }
}

impl Sender {
    fn push(&mut self, stamp: Stamp, wires: &[Signal]) {
        if !self.stamps.is_full() && self.signals.vacant_len() >= self.wires.len() {
            self.signals.push_iter(self.wires.iter().zip(&self.inherited).map(|(wire, &inherited)| {
                wires
                    .get(wire.index())
                    .copied()
                    .filter(|_| inherited || stamp.kind != Delivery::Repeat)
                    .unwrap_or_default()
            }));
            _ = self.stamps.try_push(stamp);
        }
    }
}

impl Receiver {
    fn receive(&mut self, planned: Duration, wires: &mut [Signal]) -> bool {
        while let Some(&stamp) = self.stamps.try_peek().filter(|stamp| stamp.visible_at <= planned) {
            for (lane, signal) in self.lanes.iter().zip(self.signals.pop_iter()) {
                let has_value = stamp.kind != Delivery::Repeat || signal.status != Status::AWAITED;
                if let Some(wire) = wires.get_mut(lane.to.index()).filter(|_| has_value) {
                    *wire = signal;
                }
            }
            self.stamps.skip(1);
            (self.newest, self.late_since) = (Some(stamp), None);
        }
        let Some(since_first) = planned.checked_sub(self.sender.offset) else { return false };
        let expected = self.sender.offset + floor(since_first, self.sender.period);
        // Deliveries that this receiver would not have looked at were never sent, so being late is counted from the
        // first one that it missed and not from the last one that it got.
        let late = expected >= self.first && self.newest.is_none_or(|newest| newest.visible_at < expected);
        self.late_since = late.then(|| self.late_since.unwrap_or(expected));
        let overdue = self.late_since.is_some_and(|since| planned - since >= self.timeout);
        if overdue || self.newest.is_some_and(|newest| newest.kind == Delivery::Lost) {
            self.fall_back(wires);
        }
        late
    }

    #[cold]
    fn fall_back(&self, wires: &mut [Signal]) {
        let status = if self.newest.is_some() { Status::NO_COMM_LAST_VALUE } else { Status::NO_COMM_NO_VALUE };
        for lane in &self.lanes {
            let held = |wire: Wire| wires.get(wire.index()).copied().unwrap_or_default();
            let fallback = match lane.when_lost {
                Fallback::Bad => Signal::new(held(lane.to).value, status),
                Fallback::Keep => held(lane.to),
                Fallback::Copy(other) => held(other),
            };
            if let Some(wire) = wires.get_mut(lane.to.index()) {
                *wire = fallback;
            }
        }
    }
}
