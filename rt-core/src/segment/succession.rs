//! A segment's side of a hot swap. Its successor takes over the port, the link and all that is known of the devices.

use std::time::Duration;

use fieldloop_blocks::Block;
use fieldloop_h1::Packet;
use fieldloop_schedules::change::UnitChange;
use fieldloop_schedules::plan::{SegmentPlan, StationPlan};

use super::Segment;
use crate::image::Snapshots;
use crate::swap::{Call, Counterpart, EARLIEST_PARTING, Handover, Stage};
use crate::worker::Duty;
use crate::{Clock, Executor, Port, Reception};

/// What of a segment goes on, as pairs of the old position and the new.
pub(crate) struct Lineage {
    events: Vec<(usize, usize)>,
    pub(super) mirrors: Vec<(usize, usize)>,
    /// Each also with whether its configuration stays.
    pub(super) devices: Vec<(usize, usize, bool)>,
    rescheduled: bool,
}

impl Lineage {
    pub(crate) fn new(old: &SegmentPlan, new: &SegmentPlan, change: &UnitChange) -> Self {
        let describe = |station: &StationPlan, event: usize| {
            (std::mem::discriminant(&station.events[event].action), station.name_of_event(event).to_ascii_uppercase())
        };
        let events = (0..new.module.events.len()).filter_map(|event| {
            let wanted = describe(&new.module, event);
            Some(((0..old.module.events.len()).find(|&before| describe(&old.module, before) == wanted)?, event))
        });
        let mirrored = change.fates.iter().skip(new.module.program.steps.len()).enumerate();
        let mirrors = mirrored.filter(|(_, fate)| !fate.moved && !fate.rebuilt).filter_map(|(mirror, fate)| {
            Some((fate.before?.position.checked_sub(old.module.program.steps.len())?, mirror))
        });
        let devices = new.devices.iter().enumerate().filter_map(|(position, device)| {
            let before = old.namesake(device)?;
            Some((before, position, old.devices[before].setup.download == device.setup.download))
        });
        Self {
            events: events.collect(),
            mirrors: mirrors.collect(),
            devices: devices.collect(),
            rescheduled: old.schedule != new.schedule,
        }
    }
}

/// The port of a segment that has yet to be given one, or to take over another's.
pub(super) struct Unplugged;

impl Port for Unplugged {
    fn transmit(&mut self, _now: Duration, _packet: &Packet) {}

    fn receive(&mut self, _now: Duration) -> Option<Reception> {
        None
    }

    fn heard_until(&self, now: Duration) -> Duration {
        now
    }

    fn arriving(&self) -> Option<Duration> {
        None
    }
}

impl Segment {
    pub(crate) fn plug(&mut self, port: Box<dyn Port>) {
        self.port.inner = port;
    }

    /// Makes a segment that a hot swap adds keep off its link until the instant.
    pub(crate) fn await_birth(&mut self, mut handover: Box<Handover>) {
        handover.acknowledge(None);
        self.handover = Some(handover);
    }

    /// What the desk fills in before a segment starts.
    pub(crate) fn furnishings(&mut self, step: usize) -> (Option<&mut Block>, &Snapshots) {
        (self.module.executor.block_mut(step), &self.snapshots)
    }

    pub(crate) fn executor_mut(&mut self) -> &mut Executor {
        &mut self.module.executor
    }

    pub(super) fn is_dormant(&self) -> bool {
        self.handover.as_ref().is_some_and(|handover| handover.is_unborn())
    }

    pub(super) fn accept_offer(&mut self) {
        if self.handover.is_none() {
            self.handover = self.inbox.take_offer();
            self.handover.iter_mut().for_each(|handover| handover.acknowledge(Some(self.attended)));
        }
    }

    /// Called before anything is done at `now`.
    #[cold]
    pub(super) fn follow_swap(&mut self, now: Duration, clock: &dyn Clock) {
        let Some(mut handover) = self.handover.take() else { return };
        handover.looked = now;
        match handover.cue.claim(now) {
            _ if handover.is_leaving() => {}
            Call::Off if handover.is_unborn() => handover.stage = Stage::Leaving,
            Call::Off => return self.inbox.give_back(handover),
            Call::Open => {}
            Call::At(at) if now < at => self.approach(&mut handover, at, now),
            Call::At(at) => {
                self.switch(&mut handover, at, clock);
                if !handover.is_leaving() {
                    return self.inbox.give_back(handover);
                }
            }
        }
        self.handover = Some(handover);
    }

    fn approach(&mut self, handover: &mut Handover, at: Duration, now: Duration) {
        if matches!(&handover.counterpart, Counterpart::Segment(_, lineage) if lineage.rescheduled) {
            self.link.keep_clear_from(at);
        }
        if handover.stage == Stage::Old && now + EARLIEST_PARTING >= at && !self.module.executes_before(at) {
            handover.estate.bequeath(&mut self.module.executor);
            handover.stage = Stage::Parted;
        }
    }

    fn switch(&mut self, handover: &mut Handover, at: Duration, clock: &dyn Clock) {
        if handover.is_unborn() {
            self.port.service(clock);
            while self.port.receive(at).is_some() {}
            self.link.listen_again(at);
            self.station.start_listening(at + self.settings.claim_delay(self.station.node()));
        } else {
            self.advance_module(at.saturating_sub(Duration::from_nanos(1)), None, clock);
            handover.estate.bequeath(&mut self.module.executor);
            let Counterpart::Segment(other, lineage) = &mut handover.counterpart else {
                // Its last values stand until their receivers have switched too.
                self.module.exchange.silenced = true;
                handover.stage = Stage::Leaving;
                return self.stop(at);
            };
            std::mem::swap(self, other);
            let old = other;
            old.module.exchange.drain(at, old.module.executor.wires());
            handover.estate.inheritance.pass(&mut old.module.executor, &mut self.module.executor);
            self.succeed(old, lineage, at);
        }
        handover.estate.receive(&mut self.module.executor, &mut self.module.tape);
        self.module.begin_at(at);
        self.attended = at;
        self.snapshots.all_settings_changed();
        self.manage(at);
        self.publish_link(at);
        self.publish();
        self.meters.set(crate::image::Gauge::Due, crate::clock::nanos(at));
    }

    fn succeed(&mut self, old: &mut Self, lineage: &Lineage, at: Duration) {
        std::mem::swap(&mut self.port, &mut old.port);
        std::mem::swap(&mut self.link, &mut old.link);
        self.link.reschedule(&mut old.link, at);
        self.station.drop_messages();
        self.station.succeed(&mut old.station);
        self.station.start_listening(at);
        self.module.succeed(&old.module, &lineage.events, at);
        self.roster.succeed(&mut old.roster, at, &mut self.link, &mut self.station);
        self.client.succeed(&mut old.client, lineage, &mut self.station);
        self.console.succeed(&mut old.console, lineage);
        self.meters.succeed(&old.meters);
        (self.writer.state.frames, self.writer.state.interface) = (old.writer.state.frames, old.writer.state.interface);
        (self.clock_due, self.calendar_epoch) = (old.clock_due, old.calendar_epoch);
    }
}
