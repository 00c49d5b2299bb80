//! The ordinary thread beside the workers: serves the control socket, watches the workers, and ends the run.

use std::os::fd::AsFd;
use std::time::Duration;

use fieldloop_blocks::text::print_duration;

use super::{Running, Signals, Watchdogs};
use crate::control::Server;
use crate::image::{Health, Image, OverrunCause};
use crate::segment::LinkNews;
use crate::{Clock, Services};

const INSPECTION: Duration = Duration::from_millis(100);
/// How often to look for a worker's answer while one is awaited.
const EAGER: Duration = Duration::from_millis(1);
/// The least time between two messages about one unit's overruns.
const OVERRUN_NOTICE: Duration = Duration::from_secs(60);
/// Longer than any segment waits for its devices.
const LONGEST_STOP: Duration = Duration::from_secs(12);

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Every worker stopped in order.
    Clean,
    /// A worker had panicked, or did not stop.
    Faulted,
}

/// What has been said about one unit.
struct Told {
    health: Health,
    overruns: u64,
    next_overrun_notice: Duration,
    link: LinkNews,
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
    /// Takes a line for the operator whenever something has gone wrong or right again.
    pub log: &'a mut dyn FnMut(&str),
}

impl Supervisor<'_> {
    /// Serves until a signal comes or the time is `limit`, and then until the workers have stopped.
    pub fn supervise(mut self, running: &mut Running, limit: Option<Duration>) -> Ending {
        let clock = running.clock();
        let units = 0..running.desk.image().units().len();
        let untold = |_| Told {
            health: Health::Running,
            overruns: 0,
            next_overrun_notice: Duration::ZERO,
            link: LinkNews::default(),
        };
        let mut told: Vec<Told> = units.map(untold).collect();
        let (mut inspection, mut patience, mut reachable) = (Duration::ZERO, None, true);
        self.watchdogs.announce_ready();
        loop {
            let now = clock.now();
            let reason =
                self.signals.take().or(limit.filter(|&limit| now >= limit && patience.is_none()).map(|_| "time is up"));
            match (reason, patience) {
                (Some(reason), None) => {
                    (self.log)(&format!("{reason}: putting the outputs in their fault state"));
                    self.watchdogs.announce_stopping();
                    running.request_stop();
                    patience = Some(now + LONGEST_STOP);
                }
                (_, Some(_)) if running.has_stopped() => break,
                (_, Some(until)) if now >= until => {
                    (self.log)("a worker did not stop, so its outputs may not be in their fault state");
                    return Ending::Faulted;
                }
                _ => {}
            }
            if now >= inspection {
                inspection = now + INSPECTION;
                running.contain_hung_workers(now);
                self.keep_socket(&mut reachable);
                if self.inspect(running.desk.image(), &mut told, now) {
                    self.watchdogs.feed();
                }
            }
            self.services.serve(&mut running.desk, now);
            let wake = if running.desk.is_waiting() || patience.is_some() {
                now + EAGER
            } else {
                inspection.min(limit.unwrap_or(inspection)).min(self.services.due())
            };
            self.server.serve(&mut running.desk, self.signals.as_fd(), wake.saturating_sub(now));
        }
        self.server.serve(&mut running.desk, self.signals.as_fd(), Duration::ZERO);
        self.watchdogs.disarm();
        let panicked = (0..told.len()).any(|unit| running.desk.image().health(unit, clock.now()) == Health::Panicked);
        if panicked { Ending::Faulted } else { Ending::Clean }
    }

    fn keep_socket(&mut self, reachable: &mut bool) {
        let outcome = self.server.restore();
        match &outcome {
            Ok(true) => (self.log)("the control socket was deleted, and has been made again"),
            Err(problem) if *reachable => (self.log)(&format!("the control socket is lost: {problem}")),
            _ => {}
        }
        *reachable = outcome.is_ok();
    }

    /// Logs what has changed, and tells whether every worker is advancing.
    fn inspect(&mut self, image: &Image, told: &mut [Told], now: Duration) -> bool {
        for ((unit, entry), told) in image.units().iter().enumerate().zip(told.iter_mut()) {
            let mut say = |text: &str| (self.log)(&format!("{}: {text}", entry.name));
            let health = image.health(unit, now);
            if health != std::mem::replace(&mut told.health, health) {
                match health {
                    Health::Running => say("keeps time again, and its outputs are released"),
                    Health::Tripped => say("cannot keep time, so its outputs are in their fault state"),
                    Health::Panicked => say("has panicked, so its outputs are in their fault state until a restart"),
                    Health::Hung => say("is hung, so what depends on it goes to its fault state"),
                    Health::Stopped => {}
                }
            }
            if image.cycles(unit).1 != told.overruns
                && now >= told.next_overrun_notice
                && let Some(report) = image.unit_report(unit, now)
                && let Some(worst) = report.worst_overrun
            {
                let cause = match (worst.cause, report.slowest_block) {
                    (OverrunCause::LateWakeUp, _) => "a late wake-up (see `fieldloop doctor`)".to_owned(),
                    (OverrunCause::LongExecution, None) => "a long execution".to_owned(),
                    (OverrunCause::LongExecution, Some(block)) => {
                        format!("a long execution (the slowest block is {})", block.tag)
                    }
                };
                let excess = print_duration(Duration::from_nanos(worst.excess_ns));
                say(&format!("overruns so far: {}; the worst, by {excess}, came from {cause}", report.overruns));
                (told.overruns, told.next_overrun_notice) = (report.overruns, now + OVERRUN_NOTICE);
            }
            if let (Some(link), Some(state)) = (&entry.link, image.link_state(unit)) {
                told.link.since_last(&state, &link.settings).iter().for_each(|line| say(line));
            }
        }
        told.iter().all(|told| !matches!(told.health, Health::Hung | Health::Panicked))
    }
}
