//! A task's side of a hot swap.
//!
//! It switches in two steps. Straight after its last old cycle, while it has time, it moves its blocks into its
//! successor and becomes that. At the instant itself it takes what other units have sent meanwhile, which is quick.

use std::time::Duration;

use fieldloop_blocks::Block;
use fieldloop_schedules::plan::Rhythm;

use super::{CYCLE, Task};
use crate::Executor;
use crate::clock::nanos;
use crate::image::{Gauge, Health, Snapshots};
use crate::swap::{Call, Counterpart, Handover, Stage};

impl Task {
    /// Makes a task that a hot swap adds wait for the instant.
    pub(crate) fn await_birth(&mut self, mut handover: Box<Handover>) {
        handover.acknowledge(None);
        (self.due, self.handover) = (Duration::MAX, Some(handover));
    }

    /// What the desk fills in before a task starts.
    pub(crate) fn furnishings(&mut self, step: usize) -> (Option<&mut Block>, &Snapshots) {
        (self.executor.block_mut(step), &self.snapshots)
    }

    pub(crate) fn executor_mut(&mut self) -> &mut Executor {
        &mut self.executor
    }

    pub(super) fn accept_offer(&mut self) {
        if self.handover.is_none() {
            self.handover = self.inbox.take_offer();
            if let Some(handover) = &mut self.handover {
                self.executor.note_buffers_copied();
                handover.acknowledge(self.previous);
            }
        }
    }

    /// Sends off the blocks that move, if the task has made its last old cycle. In virtual time the cue comes at the
    /// instant itself, so a task that steps before this one would otherwise start without them.
    pub(super) fn release_moving_blocks(&mut self) {
        if let Some(handover) = &mut self.handover
            && handover.stage == Stage::Old
            && matches!(handover.cue.call(), Call::At(at) if self.due >= at)
        {
            handover.estate.bequeath(&mut self.executor);
        }
    }

    /// Called before a cycle. Tells whether that is still to be made.
    #[cold]
    pub(super) fn may_start(&mut self, start: Duration, now: Duration) -> bool {
        let Some(mut handover) = self.handover.take() else { return true };
        let period = self.period;
        if let Call::At(at) = handover.cue.claim(start)
            && start >= at
        {
            self.hand_over(&mut handover, at);
            self.take_up(&mut handover, at);
        }
        let goes_on = !handover.is_leaving() && self.due <= now && (self.period == period || self.due >= start);
        self.handover = Some(handover);
        goes_on
    }

    /// Called between cycles.
    #[cold]
    pub(super) fn follow_swap(&mut self, now: Duration) {
        self.accept_offer();
        let Some(mut handover) = self.handover.take() else { return };
        handover.looked = now;
        match handover.cue.call() {
            Call::Off if handover.is_unborn() => handover.stage = Stage::Leaving,
            Call::Off => return self.inbox.give_back(handover),
            // It has made its first new cycle.
            Call::At(at) if handover.stage == Stage::Begun && self.previous >= Some(at) => {
                return self.inbox.give_back(handover);
            }
            Call::At(at) if self.due >= at => {
                self.hand_over(&mut handover, at);
                if now >= at && now < self.due && !handover.is_leaving() {
                    self.take_up(&mut handover, at);
                    self.publish_standing();
                    return self.inbox.give_back(handover);
                }
            }
            Call::At(_) | Call::Open => {}
        }
        self.handover = Some(handover);
    }

    fn first_start(&self, at: Duration) -> Duration {
        Rhythm { period: self.period, offset: Duration::ZERO }.next_from(at)
    }

    fn hand_over(&mut self, handover: &mut Handover, at: Duration) {
        if handover.is_unborn() {
            self.due = self.first_start(at);
        }
        if handover.stage != Stage::Old {
            return;
        }
        handover.estate.bequeath(&mut self.executor);
        let Counterpart::Task(other) = &mut handover.counterpart else {
            return (handover.stage, self.health) = (Stage::Leaving, Health::Stopped);
        };
        std::mem::swap(self, other);
        let old = other;
        handover.stage = Stage::New;
        handover.estate.inheritance.pass(&mut old.executor, &mut self.executor);
        self.meters.succeed(&old.meters);
        (self.previous, self.health, self.streak) = (old.previous, old.health, old.streak);
        self.due = if self.period == old.period { old.due } else { self.first_start(at) };
        self.executor.set_fault_state(old.executor.is_in_fault_state());
        self.executor.set_time(old.executor.time());
        match self.previous {
            _ if self.health != Health::Running => self.exchange.abandon(at, self.executor.wires()),
            Some(start) => self.exchange.repeat(CYCLE, self.due.min(start + old.period), self.executor.wires()),
            None => {}
        }
    }

    fn take_up(&mut self, handover: &mut Handover, at: Duration) {
        if handover.stage != Stage::New {
            return;
        }
        handover.stage = Stage::Begun;
        if let Counterpart::Task(old) = &mut handover.counterpart {
            old.exchange.drain(at, old.executor.wires());
            handover.estate.inheritance.pass_copies(&old.executor, &mut self.executor);
        }
        handover.estate.receive(&mut self.executor, &mut self.tape);
        self.exchange.begin_at(at);
        self.meters.set(Gauge::Due, nanos(self.due));
    }
}
