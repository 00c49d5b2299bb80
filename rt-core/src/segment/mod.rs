//! The host on an H1 segment: the link scheduler, the interface module, and the manager and client of the devices.

mod client;
pub(crate) mod console;
mod mirror;
mod module;
mod shutdown;
mod stopwatch;
mod succession;

use std::time::Duration;

use client::{Client, Context};
use console::Console;
use fieldloop_h1::fms::Pdu;
use fieldloop_h1::host::{Roster, Target};
use fieldloop_h1::unconfirmed::domain::Backup;
use fieldloop_h1::unconfirmed::{CLIENT, MANAGERS, manager, server, sm};
use fieldloop_h1::{Address, Frame, Link, LinkSettings, Message, Node, Station, Tag};
use fieldloop_schedules::plan::{SegmentPlan, StationPlan, Wake};
use module::Module;
use shutdown::Shutdown;
use stopwatch::Stopwatch;
pub(crate) use succession::Lineage;

use crate::clock::nanos;
use crate::image::{Contact, Gauge, Health, LinkWriter, Meters, OverrunCause, Snapshots};
use crate::lagging::Lagging;
use crate::order::{Failure, Inbox, Request};
use crate::swap::Handover;
use crate::worker::{Connections, Duty, RESERVE};
use crate::{Clock, Executor, Port, Reception};

/// How often the link's counters are published.
const STATE_INTERVAL: Duration = Duration::from_secs(1);

/// How long a device may take to answer: two rounds in which every device is asked and answers, even if each break
/// has room for one exchange only.
fn answer_timeout(plan: &SegmentPlan) -> Duration {
    let (macrocycle, exchange) = (plan.schedule.macrocycle, plan.settings.unscheduled_time());
    let per_break = plan.schedule.longest_break().map_or(u32::MAX, |longest| longest.div_duration_f64(exchange) as u32);
    let exchanges = 4 * (plan.devices.len() as u32 + 2);
    let crowded = if plan.schedule.slots.is_empty() { 0 } else { exchanges.div_ceil(per_break.max(1)) + 1 };
    (macrocycle * crowded).max(exchange * exchanges)
}

fn target(device: &StationPlan) -> Target {
    let settling_time = 2 * device.events.iter().map(|event| event.period).max().unwrap_or_default();
    let tag = Tag::new(&device.tag).unwrap_or(Tag::BLANK);
    Target::new(tag, device.node, device.setup.id, device.setup.download.clone(), settling_time)
}

pub(crate) struct Segment {
    port: Lagging<Box<dyn Port>>,
    settings: LinkSettings,
    link: Link,
    station: Station,
    module: Module,
    roster: Roster,
    client: Client,
    shutdown: Shutdown,
    inbox: Inbox,
    console: Console,
    snapshots: Snapshots,
    writer: LinkWriter,
    meters: Meters,
    stopwatch: Stopwatch,
    /// Whether any block has changed since the last snapshot.
    unpublished: bool,
    /// When the link was last attended to.
    attended: Duration,
    /// When the application clock is next sent, and how many activations and takeovers there had been when it last was.
    clock_due: (Duration, u64),
    /// What the application clock read when the controller started.
    calendar_epoch: Duration,
    health: Health,
    wake: Wake,
    /// The hot swap that it is taking part in.
    handover: Option<Box<Handover>>,
}

impl Segment {
    pub(crate) fn new(
        plan: &SegmentPlan,
        executor: Executor,
        connections: Connections,
        (console, writer): (Console, LinkWriter),
    ) -> Self {
        let Connections { exchange, inbox, snapshots, tape } = connections;
        let (module, timeout) = (&plan.module, answer_timeout(plan));
        // A request in each lane and a confirmation for each planned device, and a request for each other one.
        let mut station = Station::new(module.node, 4 * plan.devices.len() + Roster::most_peers(plan.devices.len()));
        station.configure(
            module.publications.iter().map(|it| &it.container),
            module.subscriptions.iter().map(|it| &it.container),
        );
        station.start_listening(plan.settings.claim_delay(module.node));
        let expected = plan.devices.iter().map(|device| device.node).collect();
        let mut segment = Self {
            port: Lagging { inner: Box::new(succession::Unplugged), lag: Duration::ZERO },
            settings: plan.settings,
            link: Link::primary(Backup { settings: plan.settings, schedule: plan.schedule.clone(), expected }),
            station,
            module: Module::new(plan, executor, exchange, tape),
            roster: Roster::new(plan.devices.iter().map(target).collect(), timeout),
            client: Client::new(plan, timeout),
            shutdown: Shutdown::new(plan, timeout),
            inbox,
            console,
            meters: snapshots.meters(),
            stopwatch: Stopwatch::new(plan, snapshots.meters()),
            snapshots,
            writer,
            unpublished: false,
            attended: Duration::ZERO,
            clock_due: (Duration::ZERO, 0),
            calendar_epoch: Duration::ZERO,
            health: Health::Running,
            wake: plan.threading.wake,
            handover: None,
        };
        segment.manage(Duration::ZERO);
        segment.publish();
        segment.publish();
        segment
    }

    /// Hears the link and sends the next frame if there is one. Whatever else is due, and the accounts, come after it.
    fn attend(&mut self, now: Duration, clock: &dyn Clock) {
        if self.handover.is_some() {
            self.follow_swap(now, clock);
            if self.is_dormant() {
                return;
            }
        }
        let (due, planned_slot, skipped) = (self.deadline(), self.link.planned_slot(), self.skipped_slots());
        self.port.service(clock);
        // Read first: a frame that arrives after this is then past the horizon, and not taken for silence.
        let heard_until = self.port.heard_until(now);
        while let Some(reception) = self.port.receive(now) {
            self.hear(&reception);
        }
        let mut missed = self.advance_module(now, planned_slot, clock);
        let mut slot = None;
        if let Some(packet) = self.link.poll(now, heard_until, &mut self.station) {
            if let Some(planned) = planned_slot.filter(|&it| it <= now && self.link.planned_slot() != planned_slot) {
                self.port.transmit_planned(planned, now, &packet);
                slot = Some((planned, clock.now()));
            } else {
                self.port.transmit(now, &packet);
            }
            self.writer.record(true, now, now + self.settings.frame_time(packet.len()), &packet);
        }
        missed += self.skipped_slots() - skipped;

        missed += self.advance_module(now, None, clock);
        if let Some((planned, sent)) = slot {
            self.meters.record_transmission(sent.saturating_sub(planned));
            self.stopwatch.slot_started(planned, sent);
        }
        self.unpublished |= std::mem::take(&mut self.module.executed);
        self.attended = now;
        if due <= now {
            if missed > 0 {
                self.meters.record_overrun(missed, due, now - due, OverrunCause::LateWakeUp);
            }
            self.meters.record(now - due, clock.now().saturating_sub(now));
        }
        self.meters.set(Gauge::Due, nanos(self.deadline()));
    }

    fn advance_module(&mut self, now: Duration, ahead_of: Option<Duration>, clock: &dyn Clock) -> u64 {
        self.module.advance((now, ahead_of), clock, &mut self.station, (&self.meters, &mut self.stopwatch))
    }

    fn skipped_slots(&self) -> u64 {
        self.link.counters().map_or(0, |counters| counters.link.skipped_slots)
    }

    fn hear(&mut self, &Reception { start, end, ref packet }: &Reception) {
        let frame = Frame::parse(packet).ok();
        self.writer.record(false, start, end, packet);
        self.link.hear(frame.as_ref(), start, end, &mut self.station);
        match frame {
            Some(Frame::Publication { source, payload, .. }) => {
                self.stopwatch.heard(source, end);
                if let Some(subscription) = self.station.hear_publication(source, payload, end) {
                    self.module.deliver(subscription, &self.station);
                }
            }
            Some(Frame::Data { destination, source: Some(source), payload, .. }) => {
                self.hear_message(source, destination, payload, end);
            }
            Some(Frame::Other { .. }) => self.writer.state.frames.unknown.note(end),
            Some(_) => {}
            None => self.writer.state.frames.damaged.note(end),
        }
    }

    fn hear_message(&mut self, source: Address, destination: Address, payload: &[u8], now: Duration) -> Option<()> {
        let node = source.node;
        if destination == manager(Node::HOST) {
            self.roster.hear_manager(node, &sm::Pdu::parse(payload)?, now, &mut self.link, &mut self.station);
        } else if source == server(node) {
            let (pdu, device) = (Pdu::parse(payload)?, self.client.device(node)?);
            if destination == CLIENT {
                self.roster.hear_server(node, &pdu, now, &mut self.link, &mut self.station);
                self.console.hear(device, &pdu, &mut self.station);
            }
            self.with_client(now, |client, _, context| client.hear(device, destination, &pdu, context));
            self.unpublished = true;
        }
        Some(())
    }

    fn with_client(&mut self, now: Duration, work: impl FnOnce(&mut Client, &Roster, &mut Context<'_>)) {
        let steps = self.module.executor.steps();
        let changed = &mut |mirror| self.snapshots.settings_changed(steps + mirror);
        work(
            &mut self.client,
            &self.roster,
            &mut Context {
                now,
                epoch: self.calendar_epoch,
                station: &mut self.station,
                inbox: &mut self.inbox,
                changed,
            },
        );
    }

    /// Everything above the link that time and the live list drive.
    fn manage(&mut self, now: Duration) {
        self.console.advance(now, &mut self.roster, &mut self.link, &mut self.station);
        let changed = self.roster.advance(now, &mut self.link, &mut self.station);
        self.with_client(now, |client, roster, context| {
            if changed {
                client.follow(roster, context);
            }
            client.advance(context);
        });
        self.unpublished |= changed;
        self.shutdown.advance(now, &self.roster, &mut self.client, &mut self.link);
        let interface_changed = self.follow_interface(now);
        let state = &self.writer.state;
        let roles_changed = (state.scheduler, state.successor) != (self.link.scheduler(), self.shutdown.successor);
        if changed
            || roles_changed
            || interface_changed
            || self.console.holds_answer()
            || now >= state.at + STATE_INTERVAL
        {
            self.publish_link(now);
        }
    }

    /// Tells whether the interface has been lost or has come back.
    fn follow_interface(&mut self, now: Duration) -> bool {
        let before = std::mem::replace(&mut self.writer.state.interface, self.port.state());
        let (before, present) = (before.map(|it| it.down), self.writer.state.interface.map(|it| it.down));
        if (before, present) == (Some(true), Some(false)) {
            // A backup may have taken the link over.
            self.link.listen_again(now);
        }
        before != present
    }

    /// A device that has just been activated has no application clock yet.
    fn synchronize_clocks(&mut self, now: Duration, clock: &dyn Clock) {
        let activations = self.link.counters().map_or(0, |it| it.link.activations + it.link.takeovers.count);
        if self.link.is_online() && (now >= self.clock_due.0 || activations != self.clock_due.1) {
            self.clock_due = (now + self.settings.time_distribution, activations);
            self.calendar_epoch = clock.calendar_epoch();
            let pdu = sm::Pdu {
                invoke_id: 0,
                service: sm::Service::Clock { application: self.calendar_epoch + now, link: now },
            };
            // Under another LAS the link time is not the host's. One that is not sent is soon followed by another.
            _ = self.link.is_las() && self.station.send(Message::data(MANAGERS, manager(Node::HOST), pdu.emit()), true);
        }
    }

    fn take_orders(&mut self) {
        while let Some(order) = self.inbox.take() {
            match (order.block.checked_sub(self.module.executor.steps()), order.request) {
                _ if self.health != Health::Running => self.inbox.answer(order.ticket, Err(Failure::Unavailable)),
                (Some(mirror), Request::Write(write)) => {
                    self.client.queue_write(order.ticket, mirror, write, self.attended)
                }
                (Some(_), Request::OverrideReading(..)) => self.inbox.answer(order.ticket, Err(Failure::Unavailable)),
                (None, _) => {
                    self.inbox
                        .answer(order.ticket, self.module.tape.apply(&order, self.attended, &mut self.module.executor));
                    self.snapshots.settings_changed(order.block);
                }
            }
        }
    }

    fn keep_tape(&mut self) {
        let (steps, tape) = (self.module.executor.steps(), &mut self.module.tape);
        tape.attend(&mut self.module.executor);
        if self.unpublished {
            self.client
                .read_mirrors()
                .for_each(|(mirror, block)| _ = tape.note_modes(steps + mirror, block, self.attended));
        }
    }

    fn publish(&mut self) {
        let executor = &self.module.executor;
        self.snapshots.publish_standing(|position| match position.checked_sub(executor.steps()) {
            None => Some((executor.block(position)?, Contact::default())),
            Some(mirror) => self.client.mirror(mirror),
        });
        self.snapshots.feed_scope(self.attended);
        self.inbox.release_answers();
        self.unpublished = false;
    }

    fn publish_link(&mut self, now: Duration) {
        let (state, Some(counters)) = (&mut self.writer.state, self.link.counters()) else { return };
        (state.at, state.counters) = (now, counters.link);
        (state.scheduler, state.successor) = (self.link.scheduler(), self.shutdown.successor);
        state.slots.clear();
        state.slots.extend_from_slice(&counters.slots);
        state.nodes.clear();
        state.nodes.extend(self.roster.reports(&self.link).zip((0..).map(|device| self.client.traffic(device))));
        self.meters.set(Gauge::UnansweredCompels, counters.link.unanswered_compels);
        self.meters.set(Gauge::UnansweredTokens, counters.link.unanswered_tokens);
        self.meters.set(Gauge::DamagedFrames, state.frames.damaged.count);
        self.writer.publish();
        self.console.release_answer();
    }

    fn halt_blocks(&mut self, health: Health, now: Duration) {
        self.health = health;
        self.meters.set_health(health);
        self.module.halt(now);
        self.publish();
    }
}

impl Duty for Segment {
    fn deadline(&self) -> Duration {
        let swap = self.handover.as_ref().map_or(Duration::MAX, |handover| handover.deadline());
        match self.health {
            Health::Panicked => Duration::MAX,
            _ if self.is_dormant() => swap,
            _ => self.link.next_slot().map_or(self.module.due(), |slot| slot.min(self.module.due())).min(swap),
        }
    }

    /// Listening now leaves less for the deadline, and brings the segment into the cache.
    fn prepare(&mut self, clock: &dyn Clock) {
        let now = clock.now();
        if now + RESERVE < self.deadline() {
            self.attend(now, clock);
        }
    }

    fn set_lag(&mut self, lag: Duration) {
        self.port.lag = lag;
    }

    fn meet(&mut self, now: Duration, clock: &dyn Clock) {
        self.attend(now, clock);
    }

    fn chores_due(&self) -> Duration {
        let polled = || self.link.poll_at(self.attended, &self.station);
        let swap = self.handover.as_ref().map_or(Duration::MAX, |it| it.look_due(Duration::ZERO));
        let link_due = match (self.health, self.port.arriving()) {
            (Health::Panicked, _) => return Duration::MAX,
            _ if self.is_dormant() => return swap,
            _ if self.unpublished => self.attended,
            (_, Some(end)) => end,
            (_, None) if self.link.is_las() => polled(),
            // Any frame may be one that the host has to answer.
            (_, None) => polled().min(self.attended + self.settings.response_window() / 4),
        };
        link_due.min(self.port.service_due()).min(swap)
    }

    fn do_chores(&mut self, now: Duration, clock: &dyn Clock) {
        self.take_orders();
        self.accept_offer();
        if self.health != Health::Panicked {
            self.attend(now, clock);
            if self.is_dormant() {
                return;
            }
            self.manage(now);
            self.synchronize_clocks(now, clock);
        }
        self.keep_tape();
        if self.unpublished || self.inbox.holds_answers() {
            self.publish();
        }
    }

    fn serve(&mut self) {
        self.take_orders();
        self.accept_offer();
        self.keep_tape();
        if self.inbox.holds_answers() {
            self.publish();
        }
    }

    /// The link falls silent, so a backup claims it, or every subscriber in the field goes stale.
    fn give_up(&mut self, now: Duration) {
        self.with_client(now, |client, _, context| client.drop_writes(context));
        self.halt_blocks(Health::Panicked, now);
    }

    fn stop(&mut self, now: Duration) {
        if self.health == Health::Running {
            self.shutdown.begin(now);
            self.halt_blocks(Health::Stopped, now);
        }
    }

    fn has_stopped(&self) -> bool {
        self.health == Health::Panicked || self.is_dormant() || (self.shutdown.is_done() && !self.unpublished)
    }

    fn is_retired(&self) -> bool {
        self.handover.as_ref().is_some_and(|handover| handover.is_leaving()) && self.has_stopped()
    }

    fn meters(&self) -> &Meters {
        &self.meters
    }

    fn wake(&self) -> Wake {
        self.wake
    }
}
