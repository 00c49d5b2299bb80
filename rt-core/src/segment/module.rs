//! A segment's interface module: the host's blocks that run in step with the schedule, and its ends of the links.

use std::time::Duration;

use fieldloop_h1::{Rota, Station};
use fieldloop_schedules::plan::{Action, Endpoint, Event, Rhythm, SegmentPlan};

use super::stopwatch::Stopwatch;
use crate::image::{Gauge, Meters};
use crate::publication::{reading_to_signal, signal_to_sample};
use crate::tape::Tape;
use crate::{Clock, Exchange, Executor};

pub(super) struct Module {
    pub(super) executor: Executor,
    pub(super) exchange: Exchange,
    pub(super) tape: Tape,
    events: Box<[Event]>,
    rota: Rota,
    /// The event of each item of the rota. Publications come first, so that they win a tie. One past the last event
    /// stands for the end of a macrocycle.
    items: Box<[usize]>,
    /// By event: the planned start of its latest occurrence.
    latest: Box<[Option<Duration>]>,
    publications: Box<[Endpoint]>,
    /// Each with the event at which it is on the bus.
    subscriptions: Box<[(Endpoint, usize)]>,
    stale_count: u8,
    /// With its blocks halted the module publishes nothing new, and its subscribers go stale.
    halted: bool,
    /// Whether a block has executed since this was last cleared.
    pub(super) executed: bool,
}

fn is_publication(event: Option<&Event>) -> bool {
    event.is_some_and(|event| matches!(event.action, Action::Publish(_)))
}

impl Module {
    pub(super) fn new(plan: &SegmentPlan, executor: Executor, exchange: Exchange, tape: Tape) -> Self {
        let (module, macrocycle) = (&plan.module, plan.schedule.macrocycle);
        let event_of = |position| module.events.iter().position(|event| event.action == Action::Receive(position));
        let subscriptions = module.subscriptions.iter().cloned().zip((0..).map(|it| event_of(it).unwrap_or_default()));
        let mut items: Vec<_> = (0..=module.events.len()).collect();
        items.sort_by_key(|&position| !is_publication(module.events.get(position)));
        let rhythm = |&position: &usize| {
            module.events.get(position).map_or((macrocycle, macrocycle), |event| (event.start, event.period))
        };
        Self {
            executor,
            exchange,
            tape,
            events: module.events.as_slice().into(),
            rota: Rota::new(items.iter().map(rhythm)),
            items: items.into(),
            latest: vec![None; module.events.len()].into(),
            publications: module.publications.as_slice().into(),
            subscriptions: subscriptions.collect(),
            stale_count: plan.stale_count,
            halted: false,
            executed: false,
        }
    }

    pub(super) fn due(&self) -> Duration {
        self.rota.peek().map_or(Duration::MAX, |(start, _)| start)
    }

    /// Passes a subscription on as it will stand at the end of its slot. This is done as the slot starts, for the case
    /// that nothing comes, and again if something does; so the outcome is always there before anyone may look.
    pub(super) fn deliver(&mut self, subscription: usize, station: &Station) {
        let (ref endpoint, position) = self.subscriptions[subscription];
        let (event, Some(start)) = (self.events[position], self.latest[position]) else { return };
        let end = start + (event.end - event.start);
        for (member, tap) in endpoint.taps.iter().enumerate() {
            self.executor
                .set_wire(tap.wire, reading_to_signal(station.reading(subscription, member, end, self.stale_count)));
        }
        if !self.halted {
            self.exchange.send(position, end, self.executor.wires());
        }
    }

    /// Does the events that are due, and returns how many executions were skipped because their whole period had
    /// passed. With `ahead_of`, it does only those that the slot planned for that time depends on.
    pub(super) fn advance(
        &mut self,
        (now, ahead_of): (Duration, Option<Duration>),
        clock: &dyn Clock,
        station: &mut Station,
        (meters, stopwatch): (&Meters, &mut Stopwatch),
    ) -> u64 {
        let mut missed = 0;
        while let Some((start, item)) = self.rota.peek().filter(|&(start, _)| start <= now) {
            let position = self.items[item];
            let event = self.events.get(position).copied();
            if ahead_of.is_some_and(|slot| start >= slot) && !is_publication(event.as_ref()) {
                break;
            }
            let skipped = self.rota.skip_overdue(now);
            if skipped > 0 {
                missed += skipped * u64::from(event.is_some_and(|event| matches!(event.action, Action::Execute(_))));
                continue;
            }
            self.rota.advance();
            let Some(event) = event else {
                meters.add(Gauge::Cycles, 1);
                continue;
            };
            let previous = self.latest[position].replace(start);
            meters.add(Gauge::LateInputs, self.exchange.receive(position, start, self.executor.wires()));
            match event.action {
                Action::Receive(subscription) => self.deliver(subscription, station),
                _ if self.halted => {}
                Action::Execute(step) => {
                    let began = clock.now();
                    self.executor.set_time(start);
                    let elapsed = previous.map_or(event.period, |previous| start - previous);
                    self.executor.execute(step, elapsed);
                    let ended = clock.now();
                    stopwatch.executed(step, start, [began, ended]);
                    let times = [began.saturating_sub(start), ended - began];
                    self.tape.note_execution(&self.executor, Some(step), elapsed, times);
                    self.exchange.send(position, start + (event.end - event.start), self.executor.wires());
                    self.executed = true;
                }
                Action::Publish(publication) => {
                    let Endpoint { container, taps, .. } = &self.publications[publication];
                    for (position, (tap, member)) in taps.iter().zip(&container.members).enumerate() {
                        station.publish(
                            publication,
                            position,
                            signal_to_sample(self.executor.wire(tap.wire), member.discrete),
                        );
                    }
                }
            }
        }
        missed
    }

    /// Whether any block will execute again before `time`.
    pub(super) fn executes_before(&self, time: Duration) -> bool {
        let mut executions =
            self.events.iter().zip(&self.latest).filter(|(it, _)| matches!(it.action, Action::Execute(_)));
        executions.any(|(event, latest)| latest.map_or(event.start, |latest| latest + event.period) < time)
    }

    /// Joins its schedule at `time`.
    pub(super) fn begin_at(&mut self, time: Duration) {
        self.rota.seek(time);
        self.exchange.begin_at(time);
    }

    /// Takes over, at `time`, when each of these events of an earlier module last occurred, and what it sent then.
    pub(super) fn succeed(&mut self, old: &Self, events: &[(usize, usize)], time: Duration) {
        for &(before, position) in events {
            let (event, Some(start)) = (self.events[position], old.latest[before]) else { continue };
            self.latest[position] = Some(start);
            let next = Rhythm { period: event.period, offset: event.start }.next_from(time);
            self.exchange.repeat(position, next.min(start + (event.end - event.start)), self.executor.wires());
        }
    }

    /// Puts the module's outputs in their fault state, and stops its blocks for good.
    pub(super) fn halt(&mut self, now: Duration) {
        self.halted = true;
        self.exchange.abandon(now, self.executor.wires());
        self.executor.set_fault_state(true);
        self.tape.note_fault_state(&self.executor, now);
        self.executor.run_outputs();
    }
}
