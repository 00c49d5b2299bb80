//! A host task: all its blocks, once in every period.

mod succession;
mod warm_up;

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use fieldloop_blocks::Cycle;
use fieldloop_schedules::plan::{Supervision, TaskPlan, Wake};

use self::warm_up::WarmUp;
use crate::clock::{floor, nanos};
use crate::image::{Contact, Gauge, Health, Meters, OverrunCause, Snapshots};
use crate::order::{Failure, Inbox};
use crate::swap::Handover;
use crate::tape::Tape;
use crate::worker::{Connections, Duty};
use crate::{Clock, Exchange, Executor};

/// A task has one event: its cycle.
const CYCLE: usize = 0;

/// Times a few blocks in every eighth cycle, in turn, so that the other cycles read the clock for none.
#[derive(Default)]
struct Sampler {
    countdown: u8,
    next: usize,
}

impl Sampler {
    const INTERVAL: u8 = 8;
    /// In how many sampled cycles a large task is gone through.
    const ROUND: usize = 128;

    #[inline]
    fn run(
        &mut self,
        executor: &mut Executor,
        cycle: &Cycle,
        snapshot: &[AtomicU64],
        meters: &Meters,
        clock: &dyn Clock,
    ) {
        let steps = executor.steps();
        self.countdown = (self.countdown + 1) % Self::INTERVAL;
        if self.countdown != 0 {
            return executor.run(0..steps, cycle, snapshot);
        }
        let sampled = self.next..(self.next + steps.div_ceil(Self::ROUND)).min(steps);
        self.next = if sampled.end == steps { 0 } else { sampled.end };
        executor.run(0..sampled.start, cycle, snapshot);
        let mut before = clock.now();
        for step in sampled.clone() {
            executor.run(step..step + 1, cycle, snapshot);
            let after = clock.now();
            meters.record_block(step, after.saturating_sub(before));
            before = after;
        }
        executor.run(sampled.end..steps, cycle, snapshot);
    }
}

pub(crate) struct Task {
    period: Duration,
    supervision: Supervision,
    executor: Executor,
    exchange: Exchange,
    inbox: Inbox,
    snapshots: Snapshots,
    meters: Meters,
    sampler: Sampler,
    warm_up: Option<Box<WarmUp>>,
    /// The ideal start of the next cycle, and of the last one.
    due: Duration,
    previous: Option<Duration>,
    health: Health,
    /// While running, the overruns in a row; while tripped, the cycles on time in a row.
    streak: u32,
    tape: Tape,
    wake: Wake,
    /// The hot swap that it is taking part in.
    handover: Option<Box<Handover>>,
}

impl Task {
    pub(crate) fn new(plan: &TaskPlan, executor: Executor, connections: Connections) -> Self {
        Self { warm_up: WarmUp::new(plan).map(Box::new), ..Self::assemble(plan, executor, connections) }
    }

    fn assemble(plan: &TaskPlan, executor: Executor, connections: Connections) -> Self {
        let Connections { exchange, inbox, snapshots, tape } = connections;
        let mut task = Self {
            period: plan.period,
            supervision: plan.supervision,
            executor,
            exchange,
            inbox,
            meters: snapshots.meters(),
            snapshots,
            sampler: Sampler::default(),
            warm_up: None,
            due: Duration::ZERO,
            previous: None,
            health: Health::Running,
            streak: 0,
            tape,
            wake: plan.threading.wake,
            handover: None,
        };
        // Both buffers get the settings now, so that no cycle has to pack them all.
        task.publish_standing();
        task.publish_standing();
        task
    }

    fn publish_standing(&mut self) {
        self.snapshots.publish_standing(|step| Some((self.executor.block(step)?, Contact::default())));
        self.inbox.release_answers();
    }

    fn take_orders(&mut self, now: Duration) {
        while let Some(order) = self.inbox.take() {
            let outcome = if self.health.is_advancing() {
                self.tape.apply(&order, now, &mut self.executor)
            } else {
                Err(Failure::Unavailable)
            };
            self.snapshots.settings_changed(order.block);
            self.inbox.answer(order.ticket, outcome);
        }
    }

    fn serve_at(&mut self, now: Duration) {
        if self.inbox.has_orders() {
            self.take_orders(now);
            self.publish_standing();
        }
        self.tape.attend(&mut self.executor);
    }

    fn set_health(&mut self, health: Health, now: Duration) {
        (self.health, self.streak) = (health, 0);
        self.meters.set_health(health);
        self.executor.set_fault_state(health != Health::Running);
        self.tape.note_fault_state(&self.executor, now);
        if health != Health::Running {
            self.exchange.abandon(now, self.executor.wires());
            self.executor.run_outputs();
            self.publish_standing();
        }
    }

    /// Plans the next cycle, skipping the starts that have passed, and trips or recovers.
    #[inline]
    fn keep_time(&mut self, began: Duration, ended: Duration) {
        let (due, period) = (self.due, self.period);
        let overran = ended > due + period;
        self.due = if overran { floor(ended, period) + period } else { due + period };
        if overran {
            let cause =
                if began - due > ended - began { OverrunCause::LateWakeUp } else { OverrunCause::LongExecution };
            self.meters.record_overrun(nanos(self.due - due) / nanos(period) - 1, due, ended - due - period, cause);
        }
        let tripped = self.health == Health::Tripped;
        self.streak = if overran != tripped { self.streak + 1 } else { 0 };
        let stalled = overran && !tripped && ended - due > self.supervision.watchdog;
        if stalled || self.streak >= self.supervision.overrun_limit {
            self.set_health(if tripped { Health::Running } else { Health::Tripped }, ended);
        }
        self.meters.set(Gauge::Due, nanos(self.due));
    }
}

impl Duty for Task {
    fn deadline(&self) -> Duration {
        if self.health.is_advancing() { self.due } else { Duration::MAX }
    }

    fn prepare(&mut self, clock: &dyn Clock) {
        if let Some(mut warm_up) = self.warm_up.take() {
            warm_up.run(self, clock);
            self.warm_up = Some(warm_up);
        }
    }

    /// Never inlined, so that a rehearsal runs the very same code.
    #[inline(never)]
    fn meet(&mut self, began: Duration, clock: &dyn Clock) {
        // After a wake-up that is periods late, this is the cycle that should be running now.
        let start = if began < self.due + self.period { self.due } else { floor(began, self.period) };
        if self.handover.is_some() && !self.may_start(start, began) {
            return;
        }
        let start = start.max(self.due);
        let elapsed = self.previous.replace(start).map_or(self.period, |previous| start - previous);
        if self.inbox.has_orders() {
            self.take_orders(start);
        }
        let late_inputs = self.exchange.receive(CYCLE, start, self.executor.wires());
        self.executor.set_time(start);
        let cycle = self.executor.cycle(elapsed);
        let fill = |executor: &mut Executor, snapshot: &[AtomicU64]| {
            self.sampler.run(executor, &cycle, snapshot, &self.meters, clock)
        };
        self.snapshots.publish(&mut self.executor, fill, Executor::block);
        let ended = clock.now();

        // A cycle that trips the task sends nothing, and nor does the one that releases it: it ran in fault state.
        let trusted = self.health == Health::Running;
        let latency = began - self.due;
        self.tape.note_execution(&self.executor, None, elapsed, [latency, ended - began]);
        self.keep_time(began, ended);
        if trusted && self.health == Health::Running {
            self.exchange.send(CYCLE, start + self.period, self.executor.wires());
        }
        self.snapshots.feed_scope(start);
        self.inbox.release_answers();
        self.meters.record(latency, ended - began);
        self.meters.add(Gauge::Cycles, 1);
        self.meters.add(Gauge::LateInputs, late_inputs);
        self.tape.attend(&mut self.executor);
        if self.handover.is_some() || self.inbox.has_offer() {
            self.follow_swap(ended);
        }
    }

    fn chores_due(&self) -> Duration {
        self.handover.as_ref().map_or(Duration::MAX, |handover| handover.look_due(self.due))
    }

    /// A slow task answers between its cycles, so that nobody waits a period for a write.
    fn do_chores(&mut self, now: Duration, _clock: &dyn Clock) {
        self.serve_at(now);
        self.follow_swap(now);
    }

    fn serve(&mut self) {
        self.serve_at(self.executor.time());
        self.accept_offer();
        self.release_moving_blocks();
    }

    fn give_up(&mut self, now: Duration) {
        self.set_health(Health::Panicked, now);
    }

    fn stop(&mut self, now: Duration) {
        if self.health.is_advancing() {
            self.set_health(Health::Stopped, now);
        }
    }

    fn has_stopped(&self) -> bool {
        !self.health.is_advancing()
    }

    fn is_retired(&self) -> bool {
        self.handover.as_ref().is_some_and(|handover| handover.is_leaving())
    }

    fn meters(&self) -> &Meters {
        &self.meters
    }

    fn wake(&self) -> Wake {
        self.wake
    }
}
