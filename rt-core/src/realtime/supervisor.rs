//! The ordinary thread beside the workers: serves the control socket, watches the workers, and ends the run.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use super::inspector::Inspector;
use super::office::Office;
use super::{Running, Signals, Watchdogs};
use crate::control::Server;
use crate::image::Health;
use crate::store::Archive;
use crate::swap::Surroundings;
use crate::{Clock, Event, EventKind, Services};

const INSPECTION: Duration = Duration::from_millis(100);
/// How often the units' tapes are read.
const READING: Duration = Duration::from_millis(25);
/// How often to look for an answer while one is awaited.
const EAGER: Duration = Duration::from_millis(1);
/// Longer than any segment waits for its devices.
const LONGEST_STOP: Duration = Duration::from_secs(12);
/// How long the end waits for the disk.
const LONGEST_FLUSH: Duration = Duration::from_secs(10);

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// Every worker stopped in order.
    Clean,
    /// A worker had panicked, or did not stop.
    Faulted,
}

/// All that a running controller needs beside its workers.
pub struct Supervisor<'a> {
    /// The control socket.
    pub server: Server,
    /// The signals that end the run.
    pub signals: Signals,
    /// What is fed while every worker advances.
    pub watchdogs: Watchdogs,
    /// What blocks have done for them off the workers.
    pub services: Services,
    /// What is stored.
    pub archive: Archive,
    /// What a hot swap needs from outside.
    pub surroundings: Arc<dyn Surroundings>,
    /// Takes a line for the operator whenever something has gone wrong or right again.
    pub log: &'a mut dyn FnMut(&str),
}

/// A supervisor at work.
struct Shift<'a> {
    office: Office,
    signals: Signals,
    watchdogs: Watchdogs,
    inspector: Inspector,
    log: &'a mut dyn FnMut(&str),
    /// The number of the last event that the log has had its chance at.
    logged: u64,
    inspection: Duration,
    reachable: bool,
}

impl Supervisor<'_> {
    /// Serves until a signal comes or the time is `limit`, and then until the workers have stopped.
    pub fn supervise(self, running: &mut Running, limit: Option<Duration>) -> Ending {
        let Self { server, signals, watchdogs, services, mut archive, surroundings, log } = self;
        archive.after_start(&mut running.desk);
        let (office, logged) = (Office::new(server, archive, services, surroundings), running.desk.journal.count);
        let inspector = Inspector::default();
        let mut shift =
            Shift { office, signals, watchdogs, inspector, log, logged, inspection: Duration::ZERO, reachable: true };
        shift.watchdogs.announce_ready();
        let clock = running.clock();
        let reason = loop {
            match shift.signals.take().or(limit.filter(|&limit| clock.now() >= limit).map(|_| "time is up")) {
                Some(reason) => break reason,
                None => shift.turn(running, limit.unwrap_or(Duration::MAX)),
            }
        };
        shift.stop(running, reason)
    }
}

impl Shift<'_> {
    /// Does all that is due, and then waits for a client, but not past `until`.
    fn turn(&mut self, running: &mut Running, until: Duration) {
        let (clock, now) = (running.clock(), running.clock().now());
        self.office.services.serve(&mut running.desk, now);
        self.office.archive.attend(&mut running.desk, now);
        self.office.attend(running, now);
        // After the office, which may turn to a new image: in the old one, workers that have switched look hung.
        if now >= self.inspection {
            self.inspection = now + INSPECTION;
            running.contain_hung_workers(now);
            self.keep_socket(running, now);
            self.inspect(running, now, false);
        }
        self.write_log(running);
        let pause = if self.office.is_busy() || running.desk.is_waiting() { EAGER } else { READING };
        let wake = (now + pause).min(until).min(self.office.services.due());
        for call in self.office.server.listen(self.signals.as_fd(), wake.saturating_sub(clock.now())) {
            self.office.take(call, running, clock.now());
        }
    }

    fn stop(mut self, running: &mut Running, reason: &str) -> Ending {
        let clock = running.clock();
        let note = |running: &mut Running, text: &str| {
            running.desk.journal.note(clock.now(), Event::new(EventKind::Controller, "", text))
        };
        note(running, &format!("{reason}: putting the outputs in their fault state"));
        self.watchdogs.announce_stopping();
        while !self.office.close() {
            self.turn_briefly(running);
        }
        self.office.archive.recorder.expect_fault_states();
        running.request_stop();
        let patience = clock.now() + LONGEST_STOP;
        while !running.has_stopped() && clock.now() < patience {
            self.turn_briefly(running);
        }
        let has_stopped = running.has_stopped();
        if !has_stopped {
            note(running, "a worker did not stop, so its outputs may not be in their fault state");
        }
        while !self.office.services.finish(&mut running.desk, clock.now()) {
            self.turn_briefly(running);
        }
        self.office.attend(running, clock.now());
        self.inspect(running, clock.now(), true);
        let mut workers = running.take_ended_workers();
        self.office.archive.finish(&mut running.desk, &mut workers, clock.now());
        self.flush(running);
        if !has_stopped {
            return Ending::Faulted;
        }
        self.watchdogs.disarm();
        let image = running.desk.image();
        let panicked = (0..image.units().len()).any(|unit| image.health(unit, clock.now()) == Health::Panicked);
        if panicked { Ending::Faulted } else { Ending::Clean }
    }

    fn turn_briefly(&mut self, running: &mut Running) {
        // A further signal changes nothing, and would keep the wait from waiting.
        self.signals.take();
        self.turn(running, running.clock().now() + EAGER);
    }

    fn flush(&mut self, running: &mut Running) {
        let (clock, until) = (running.clock(), running.clock().now() + LONGEST_FLUSH);
        loop {
            self.office.archive.wind_down(&mut running.desk, clock.now());
            self.office.attend(running, clock.now());
            self.write_log(running);
            if self.office.archive.is_idle() || clock.now() > until {
                return;
            }
            clock.sleep_until(clock.now() + EAGER);
        }
    }

    fn inspect(&mut self, running: &mut Running, now: Duration, is_last: bool) {
        let findings = self.inspector.inspect(running.desk.image(), now, is_last);
        findings.events.into_iter().for_each(|event| running.desk.journal.note(now, event));
        findings.fault.into_iter().for_each(|reason| self.office.archive.recorder.note_fault(reason, now));
        if !findings.stuck {
            self.watchdogs.feed();
        }
        running.free_redundant_workers();
    }

    /// Writes and mode changes are too many for the log, and are no news to it.
    fn write_log(&mut self, running: &Running) {
        let events = running.desk.journal.after(std::mem::replace(&mut self.logged, running.desk.journal.count));
        let is_news = |event: &&Event| !matches!(event.kind, EventKind::Write | EventKind::Mode | EventKind::Alarm);
        events.filter(is_news).for_each(|event| (self.log)(&event.to_string()));
    }

    fn keep_socket(&mut self, running: &mut Running, now: Duration) {
        let outcome = self.office.server.restore();
        let text = match &outcome {
            Ok(true) => Some("the control socket was deleted, and has been made again".to_owned()),
            Err(problem) if self.reachable => Some(format!("the control socket is lost: {problem}")),
            _ => None,
        };
        text.into_iter().for_each(|text| running.desk.journal.note(now, Event::new(EventKind::Controller, "", text)));
        self.reachable = outcome.is_ok();
    }
}
