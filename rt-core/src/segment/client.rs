//! The host's client of the field devices: keeps a mirror of each of their blocks, and carries writes to them.
//!
//! Each device has two lanes. On one the operator's writes go out ahead of everything else. On the other the blocks are
//! polled, with their settings whenever `ST_REV` has moved. A write is followed at once by the poll that reads it back,
//! so the device answers both with one token. Other polls hold back meanwhile, so that this token comes sooner.

use std::collections::VecDeque;
use std::time::Duration;

use fieldloop_blocks::{Block, Refusal, Wire, Write};
use fieldloop_h1::fms::{Data, Pdu, Service, Variable, Verb, reason};
use fieldloop_h1::host::{Channel, Lane, Outcome, Roster};
use fieldloop_h1::unconfirmed::domain::ReportList;
use fieldloop_h1::unconfirmed::report::Alert;
use fieldloop_h1::unconfirmed::{CLIENT, Object, REPORTS, server};
use fieldloop_h1::{Address, Message, Node, Station};
use fieldloop_schedules::plan::{SegmentPlan, StationPlan};

use super::Lineage;
use super::mirror::{Mirror, VALUES};
use crate::image::{Contact, DeviceTraffic};
use crate::order::{Failure, Inbox, MOST_ORDERS};

/// How many times more seldom resource and transducer blocks are read, and any block while a write is in hand.
const SLOWDOWN: u32 = 4;
/// How many time-outs a write waits for its turn, or for its device to be checked.
const PATIENCE: u32 = 8;

#[derive(Clone, Copy)]
struct QueuedWrite {
    ticket: u64,
    mirror: usize,
    write: Write,
    expires: Duration,
}

/// What the operator's lane is doing.
#[derive(Clone, Copy)]
enum Errand {
    /// With how many retries the lane had made before it.
    Write {
        ticket: u64,
        mirror: usize,
        view: u8,
        retries: u64,
    },
    /// The write was taken, and the operator is answered when the poll that is in hand ends.
    ReadBack(u64),
    ForceFaultState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FaultState {
    NotWanted,
    Wanted,
    ForcedAt(Duration),
}

/// How much of a device can be read and written.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    Absent,
    /// It is on the link, and not yet or not at all connected.
    Nothing {
        checking: bool,
    },
    /// It does not run the plan, so only its resource block is where the host expects it.
    Resource,
    Everything,
}

struct Peer {
    reach: Reach,
    /// Its function blocks, its resource block and its transducer blocks.
    mirrors: Box<[usize]>,
    operator: Channel,
    errand: Option<Errand>,
    background: Channel,
    /// The mirror and view that are being polled.
    polled: Option<(usize, u8)>,
    /// Before this there is nothing to poll.
    resting_until: Duration,
    /// The revision and list of its scheduled report.
    report: Option<([u8; 2], ReportList)>,
    /// Whether it has outputs, and whether one of them takes a value straight from the host.
    drives: (bool, bool),
    fault_state: FaultState,
    traffic: DeviceTraffic,
}

/// What the client works with.
pub(super) struct Context<'a> {
    pub(super) now: Duration,
    /// What the application clock read when the controller started.
    pub(super) epoch: Duration,
    pub(super) station: &'a mut Station,
    pub(super) inbox: &'a mut Inbox,
    /// Is told of each mirror whose settings or alarm records have changed.
    pub(super) changed: &'a mut dyn FnMut(usize),
}

pub(super) struct Client {
    /// All function blocks by device, then all resource and transducer blocks, as the image has them.
    mirrors: Box<[Mirror]>,
    peers: Box<[Peer]>,
    writes: VecDeque<QueuedWrite>,
    timeout: Duration,
}

fn drives(device: &StationPlan) -> (bool, bool) {
    let from_host = device.subscriptions.iter().filter(|it| it.container.address.node == Node::HOST);
    let wires: Vec<Wire> =
        from_host.flat_map(|it| &it.taps).map(|tap| tap.wire).filter(|&it| it != Wire::NONE).collect();
    let mut outputs = device.program.steps.iter().filter(|step| step.block.block_type().drives_channel());
    (outputs.clone().next().is_some(), outputs.any(|step| step.wiring.sources().any(|wire| wires.contains(&wire))))
}

impl Client {
    pub(super) fn new(plan: &SegmentPlan, timeout: Duration) -> Self {
        let (devices, interval) =
            (plan.devices.iter().enumerate(), plan.schedule.macrocycle.min(Duration::from_secs(1)));
        let functions = devices.clone().flat_map(|(position, device)| {
            device
                .program
                .steps
                .iter()
                .zip(0..)
                .map(move |(step, number)| Mirror::new(&step.block, position, number, interval))
        });
        let own = devices.clone().flat_map(|(position, device)| {
            let blocks = device.setup.own_blocks.iter().zip(Object::RESOURCE..=u8::MAX);
            blocks.map(move |((_, block), number)| Mirror::new(block, position, number, SLOWDOWN * interval))
        });
        let mirrors: Box<[Mirror]> = functions.chain(own).collect();
        let peers = devices.map(|(position, device)| Peer {
            reach: Reach::Nothing { checking: true },
            mirrors: (0..mirrors.len()).filter(|&mirror| mirrors[mirror].device == position).collect(),
            operator: Channel::new(device.node, Lane::Operator, timeout),
            errand: None,
            background: Channel::new(device.node, Lane::Background, timeout),
            polled: None,
            resting_until: Duration::ZERO,
            report: device.setup.report.clone().map(|list| (list.revision(), list)),
            drives: drives(device),
            fault_state: FaultState::NotWanted,
            traffic: DeviceTraffic::default(),
        });
        Self { peers: peers.collect(), mirrors, writes: VecDeque::with_capacity(MOST_ORDERS), timeout }
    }

    pub(super) fn mirror(&self, position: usize) -> Option<(&Block, Contact)> {
        let mirror = self.mirrors.get(position)?;
        let live = self.peers[mirror.device].reach != Reach::Absent;
        Some((
            &mirror.block,
            Contact { live, read_at: mirror.read_at, settings_read: mirror.outdated & !mirror.circulating == 0 },
        ))
    }

    /// The mirrors that show what has been read from their devices.
    pub(super) fn read_mirrors(&mut self) -> impl Iterator<Item = (usize, &mut Block)> {
        let mirrors = self.mirrors.iter_mut().enumerate();
        mirrors.filter(|(_, mirror)| mirror.read_at.is_some()).map(|(position, mirror)| (position, &mut mirror.block))
    }

    /// Takes over what the client for an earlier plan knows and has asked. It has no write in hand.
    pub(super) fn succeed(&mut self, old: &mut Self, lineage: &Lineage, station: &mut Station) {
        for &(before, position) in &lineage.mirrors {
            self.mirrors[position].succeed(&mut old.mirrors[before]);
        }
        for &(before, position, unchanged) in &lineage.devices {
            let (peer, old) = (&mut self.peers[position], &mut old.peers[before]);
            peer.operator.succeed(&mut old.operator);
            peer.background.succeed(&mut old.background);
            (peer.reach, peer.resting_until, peer.traffic) = (old.reach, old.resting_until, old.traffic);
            peer.polled = old.polled.filter(|_| unchanged).and_then(|(mirror, view)| {
                Some((lineage.mirrors.iter().find(|&&(before, _)| before == mirror)?.1, view))
            });
            if peer.polled.is_none() {
                peer.background.cancel(station);
            }
        }
    }

    /// The position in the plan of the device at this address.
    pub(super) fn device(&self, node: Node) -> Option<usize> {
        self.peers.iter().position(|peer| peer.operator.node() == node)
    }

    pub(super) fn traffic(&self, device: usize) -> DeviceTraffic {
        let with_retries =
            |it: &Peer| DeviceTraffic { retries: it.operator.retries() + it.background.retries(), ..it.traffic };
        self.peers.get(device).map(with_retries).unwrap_or_default()
    }

    /// The desk never has more orders out than there is room for here.
    pub(super) fn queue_write(&mut self, ticket: u64, mirror: usize, write: Write, now: Duration) {
        self.writes.push_back(QueuedWrite { ticket, mirror, write, expires: now + PATIENCE * self.timeout });
    }

    /// Answers every write that is in hand, because the link will not be attended to again.
    pub(super) fn drop_writes(&mut self, context: &mut Context<'_>) {
        self.writes.drain(..).for_each(|write| context.inbox.answer(write.ticket, Err(Failure::Unavailable)));
        (0..self.peers.len()).for_each(|device| self.cancel(device, context));
    }

    /// Forces the fault state in each device with outputs. If the link `goes_on` under a backup, that is done only
    /// where an output loses its input with the host.
    pub(super) fn force_fault_state(&mut self, goes_on: bool) {
        for peer in &mut self.peers {
            if peer.fault_state == FaultState::NotWanted && if goes_on { peer.drives.1 } else { peer.drives.0 } {
                peer.fault_state = FaultState::Wanted;
            }
        }
    }

    /// Whether every device that can be reached has shown its outputs in the fault state that was forced.
    pub(super) fn outputs_are_safe(&self) -> bool {
        self.peers.iter().all(|peer| match (peer.fault_state, peer.reach) {
            (FaultState::NotWanted, _) | (_, Reach::Absent | Reach::Nothing { checking: false }) => true,
            (FaultState::ForcedAt(_), Reach::Resource) => true,
            (FaultState::ForcedAt(time), Reach::Everything) => {
                peer.mirrors.iter().all(|&mirror| self.mirrors[mirror].is_safe_since(time))
            }
            _ => false,
        })
    }

    /// Call it when the roster has changed.
    pub(super) fn follow(&mut self, roster: &Roster, context: &mut Context<'_>) {
        for device in 0..self.peers.len() {
            let reach = match (roster.is_running(device), roster.is_being_checked(device)) {
                (true, _) => Reach::Everything,
                (_, false) if roster.is_connected(device) => Reach::Resource,
                (_, checking) if roster.is_present(device) => Reach::Nothing { checking },
                _ => Reach::Absent,
            };
            if reach != std::mem::replace(&mut self.peers[device].reach, reach) {
                self.cancel(device, context);
                let peer = &mut self.peers[device];
                peer.mirrors
                    .iter()
                    .filter(|_| reach != Reach::Absent)
                    .for_each(|&mirror| self.mirrors[mirror].forget());
                peer.resting_until = Duration::ZERO;
                if peer.fault_state != FaultState::NotWanted {
                    peer.fault_state = FaultState::Wanted;
                }
            }
        }
    }

    fn cancel(&mut self, device: usize, context: &mut Context<'_>) {
        if let Some(outcome) = self.peers[device].background.cancel(context.station) {
            self.conclude_poll(device, &outcome, context);
        }
        if let Some(outcome) = self.peers[device].operator.cancel(context.station) {
            self.conclude_errand(device, outcome, context);
        }
    }

    /// Gives up on overdue requests and makes new ones.
    pub(super) fn advance(&mut self, context: &mut Context<'_>) {
        let now = context.now;
        self.start_writes(context);
        let writing = self.peers.iter().any(|peer| peer.errand.is_some());
        for device in 0..self.peers.len() {
            if let Some(outcome) = self.peers[device].operator.poll(now, context.station) {
                self.conclude_errand(device, outcome, context);
            }
            if let Some(outcome) = self.peers[device].background.poll(now, context.station) {
                self.conclude_poll(device, &outcome, context);
            }
            let peer = &mut self.peers[device];
            if !matches!(peer.reach, Reach::Resource | Reach::Everything) {
                continue;
            }
            if peer.fault_state == FaultState::Wanted && peer.errand.is_none() {
                peer.errand = Some(Errand::ForceFaultState);
                peer.operator.request(
                    Verb::Write,
                    Object::HostStopped.into(),
                    &Data::from_iter([1]),
                    now,
                    context.station,
                );
            }
            if peer.polled.is_none() && now >= peer.resting_until {
                self.poll(device, writing, context);
            }
        }
    }

    fn can_reach(&self, mirror: usize) -> bool {
        let Mirror { device, number, .. } = self.mirrors[mirror];
        self.peers[device].reach == Reach::Everything
            || (self.peers[device].reach == Reach::Resource && number == Object::RESOURCE)
    }

    fn start_writes(&mut self, context: &mut Context<'_>) {
        for _ in 0..self.writes.len() {
            let Some(queued @ QueuedWrite { ticket, mirror, write, expires }) = self.writes.pop_front() else { return };
            let (reachable, Mirror { block, device, number, .. }) = (self.can_reach(mirror), &self.mirrors[mirror]);
            let peer = &mut self.peers[*device];
            let failure = match block.encode_write(&write) {
                Some((member, octets)) if reachable && peer.errand.is_none() => {
                    let index = Object::Parameter { block: *number, index: write.index }.index();
                    let variable = Variable { index, subindex: member.map(|member| member as u8 + 1) };
                    peer.operator.request(Verb::Write, variable, &octets, context.now, context.station);
                    let view = block.block_type().view_of(write.index).unwrap_or(VALUES);
                    peer.errand = Some(Errand::Write { ticket, mirror, view, retries: peer.operator.retries() });
                    self.read_back(mirror, view, context);
                    continue;
                }
                Some(_) if reachable || (peer.reach == Reach::Nothing { checking: true } && context.now < expires) => {
                    self.writes.push_back(queued);
                    continue;
                }
                Some(_) if peer.reach == Reach::Absent => Failure::NotLive,
                Some(_) => Failure::NotCommissioned,
                None => Failure::Refused(Refusal::WrongType),
            };
            context.inbox.answer(ticket, Err(failure));
        }
    }

    fn conclude_errand(&mut self, device: usize, outcome: Outcome, context: &mut Context<'_>) {
        let peer = &mut self.peers[device];
        let (ticket, failure) = match (peer.errand.take(), outcome) {
            (Some(Errand::Write { ticket, mirror, view, retries }), Outcome::Answered(_)) => {
                peer.errand = Some(Errand::ReadBack(ticket));
                // A poll may have overtaken a write that was sent again.
                if peer.polled != Some((mirror, view)) || peer.operator.retries() != retries {
                    self.read_back(mirror, view, context);
                }
                return;
            }
            (Some(Errand::Write { ticket, .. }), outcome) => (ticket, failure(&outcome)),
            (Some(Errand::ForceFaultState), Outcome::Answered(_)) => {
                return (peer.fault_state, peer.resting_until) = (FaultState::ForcedAt(context.now), Duration::ZERO);
            }
            _ => return,
        };
        context.inbox.answer(ticket, Err(failure));
    }

    fn read(&mut self, mirror: usize, view: u8, context: &mut Context<'_>) {
        let (variable, peer) = (self.mirrors[mirror].view(view).into(), &mut self.peers[self.mirrors[mirror].device]);
        peer.background.request(Verb::Read, variable, &Data::new(), context.now, context.station);
        peer.polled = Some((mirror, view));
    }

    fn read_back(&mut self, mirror: usize, view: u8, context: &mut Context<'_>) {
        self.read(mirror, view, context);
        self.peers[self.mirrors[mirror].device].background.hurry(context.station);
    }

    /// A write was taken whether or not it can be read back.
    fn conclude_poll(&mut self, device: usize, outcome: &Outcome, context: &mut Context<'_>) {
        let peer = &mut self.peers[device];
        if let Some(Errand::ReadBack(ticket)) = peer.errand.take_if(|errand| matches!(errand, Errand::ReadBack(_))) {
            context.inbox.answer(ticket, Ok(()));
        }
        if let Some((mirror, view)) = peer.polled.take() {
            self.load(mirror, view, outcome, context);
        }
    }

    fn load(&mut self, position: usize, view: u8, outcome: &Outcome, context: &mut Context<'_>) {
        let mirror = &mut self.mirrors[position];
        let loaded = matches!(outcome, Outcome::Answered(octets) if mirror.load(view, octets, context.now).is_some());
        // A device that will not be read is not asked again at once.
        self.peers[mirror.device].resting_until = if loaded { Duration::ZERO } else { context.now + mirror.interval };
        if loaded && view != VALUES {
            let block_type = mirror.block.block_type();
            mirror.block.rebase_time_stamps(|index| block_type.view_of(index) == Some(view), context.epoch);
            (context.changed)(position);
        }
    }

    /// Reads the block that is most overdue. Settings take turns with values, and go first on a tie.
    fn poll(&mut self, device: usize, writing: bool, context: &mut Context<'_>) {
        let (peer, now) = (&self.peers[device], context.now);
        let mirrors = || peer.mirrors.iter().copied().filter(|&mirror| self.can_reach(mirror));
        let next = if let FaultState::ForcedAt(time) = peer.fault_state {
            mirrors().find(|&mirror| !self.mirrors[mirror].is_safe_since(time)).map(|it| (Duration::ZERO, it, VALUES))
        } else {
            let values = mirrors().map(|it| (self.mirrors[it].due(if writing { SLOWDOWN } else { 1 }), it, VALUES));
            let settings = mirrors().filter(|_| !writing).filter_map(|position| {
                let Mirror { read_at, outdated, .. } = self.mirrors[position];
                (outdated != 0).then_some((read_at?, position, outdated.trailing_zeros() as u8))
            });
            settings.chain(values).min_by_key(|&(due, ..)| due)
        };
        match next {
            Some((due, mirror, view)) if due <= now => self.read(mirror, view, context),
            Some((due, ..)) if !writing => self.peers[device].resting_until = due,
            _ => {}
        }
    }

    /// Takes a PDU from a device's server.
    pub(super) fn hear(&mut self, device: usize, destination: Address, pdu: &Pdu<'_>, context: &mut Context<'_>) {
        let peer = &mut self.peers[device];
        match (destination, pdu.service) {
            (CLIENT, _) => {
                if let Some(outcome) = peer.operator.hear(pdu, context.station) {
                    self.conclude_errand(device, outcome, context);
                } else if let Some(outcome) = peer.background.hear(pdu, context.station) {
                    self.conclude_poll(device, &outcome, context);
                }
            }
            // Its indexes mean nothing until it is known to run the plan.
            _ if peer.reach != Reach::Everything => {}
            (Address::ALERTS, Service::Event(index, body)) => {
                peer.traffic.alerts.note(context.now);
                self.take_alert(device, index, body, context);
                if let Some(payload) = (Pdu { service: Service::EventConfirmed(index), ..*pdu }).emit() {
                    // If it is not sent, the device repeats the alert.
                    _ = context
                        .station
                        .send(Message::data(server(self.peers[device].operator.node()), CLIENT, payload), false);
                }
            }
            (Address::TRENDS, Service::Report(..)) => peer.traffic.trends.note(context.now),
            (REPORTS, Service::Report(_, body)) => _ = self.take_report(device, body, context),
            _ => {}
        }
    }

    /// The mirror and relative index of the parameter with this index in a device.
    fn locate(&self, device: usize, index: u16) -> Option<(usize, u8)> {
        let Object::Parameter { block, index } = Object::at(index)? else { return None };
        Some((*self.peers[device].mirrors.iter().find(|&&mirror| self.mirrors[mirror].number == block)?, index))
    }

    fn take_alert(&mut self, device: usize, index: u16, body: &[u8], context: &mut Context<'_>) -> Option<()> {
        let (position, index) = self.locate(device, index)?;
        let Alert { priority, record } = Alert::parse(body)?;
        self.mirrors[position].block.load_alert(index, record)?;
        self.mirrors[position].block.confirm_alert(&fieldloop_blocks::Alert {
            index,
            priority,
            octets: record.try_into().ok()?,
        });
        self.mirrors[position].block.rebase_time_stamps(|loaded| loaded == index, context.epoch);
        (self.mirrors[position].urgent, self.peers[device].resting_until) = (true, Duration::ZERO);
        (context.changed)(position);
        Some(())
    }

    fn take_report(&mut self, device: usize, body: &[u8], context: &mut Context<'_>) -> Option<()> {
        let (revision, list) = self.peers[device].report.as_ref()?;
        let mut values = body.strip_prefix(revision)?;
        for &variable in &list.variables {
            let (position, index) = self.locate(device, variable)?;
            let revision = self.mirrors[position].block.static_revision();
            self.mirrors[position].block.load_parameter(index, &mut values)?;
            self.mirrors[position].block.rebase_time_stamps(|loaded| loaded == index, context.epoch);
            self.mirrors[position].notice_revision(revision);
            (context.changed)(position);
        }
        self.peers[device].traffic.reports.note(context.now);
        Some(())
    }
}

/// What to tell the operator of a write that was not taken.
fn failure(outcome: &Outcome) -> Failure {
    match *outcome {
        Outcome::Refused(reason::LOCKED) => Failure::Locked,
        Outcome::Refused(code) => Refusal::from_code(code).map_or(Failure::NotCommissioned, Failure::Refused),
        Outcome::Lost { sent: false } => Failure::NotLive,
        _ => Failure::Unconfirmed,
    }
}
