//! Watches the units in the image, and journals what has gone wrong or right again.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::text::print_duration;

use super::news::LinkNews;
use crate::image::{Health, Image, OverrunCause};
use crate::{Event, EventKind};

/// The least time between two events about one unit's overruns.
const OVERRUN_NOTICE: Duration = Duration::from_secs(60);

/// What has been said about one unit.
#[derive(Default)]
struct Told {
    /// `None` for running.
    health: Option<Health>,
    overruns: u64,
    next_overrun_notice: Duration,
    link: LinkNews,
}

/// By name, so that it holds through a hot swap.
#[derive(Default)]
pub(super) struct Inspector(HashMap<String, Told>);

/// What has changed since the last look.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) events: Vec<Event>,
    /// What has put outputs in their fault state, if anything has.
    pub(super) fault: Option<String>,
    /// Whether a worker is hung or has panicked.
    pub(super) stuck: bool,
}

fn overruns(image: &Image, unit: usize, now: Duration) -> Option<(u64, String)> {
    let report = image.unit_report(unit, now)?;
    let worst = report.worst_overrun?;
    let cause = match (worst.cause, report.slowest_block) {
        (OverrunCause::LateWakeUp, _) => "a late wake-up (see `fieldloop doctor`)".to_owned(),
        (OverrunCause::LongExecution, None) => "a long execution".to_owned(),
        (OverrunCause::LongExecution, Some(block)) => format!("a long execution (the slowest block is {})", block.tag),
    };
    let excess = print_duration(Duration::from_nanos(worst.excess_ns));
    Some((report.overruns, format!("overruns so far: {}; the worst, by {excess}, came from {cause}", report.overruns)))
}

impl Inspector {
    /// With `is_last` nothing is held back for later.
    pub(super) fn inspect(&mut self, image: &Image, now: Duration, is_last: bool) -> Findings {
        let mut findings = Findings::default();
        self.0.retain(|name, _| image.units().iter().any(|unit| unit.name == *name));
        for (unit, entry) in image.units().iter().enumerate() {
            let (told, health) = (self.0.entry(entry.name.clone()).or_default(), image.health(unit, now));
            let mut say = |kind, text: &str| findings.events.push(Event::new(kind, &entry.name, text));
            if health != told.health.replace(health).unwrap_or(Health::Running) {
                match health {
                    Health::Running => say(EventKind::Timing, "keeps time again, and its outputs are released"),
                    Health::Tripped => {
                        say(EventKind::Timing, "cannot keep time, so its outputs are in their fault state")
                    }
                    Health::Panicked => {
                        say(EventKind::Timing, "has panicked, so its outputs are in their fault state until a restart")
                    }
                    Health::Hung => say(EventKind::Timing, "is hung, so what depends on it goes to its fault state"),
                    Health::Stopped => {}
                }
                if !matches!(health, Health::Running | Health::Stopped) {
                    findings.fault = Some(format!("{} is {}", entry.name, health.name()));
                }
            }
            if image.cycles(unit).1 != told.overruns
                && (now >= told.next_overrun_notice || is_last)
                && let Some((count, text)) = overruns(image, unit, now)
            {
                say(EventKind::Timing, &text);
                (told.overruns, told.next_overrun_notice) = (count, now + OVERRUN_NOTICE);
            }
            if let (Some(link), Some(state)) = (&entry.link, image.link_state(unit)) {
                told.link.since_last(&state, &link.settings).iter().for_each(|line| say(EventKind::Device, line));
            }
            findings.stuck |= matches!(health, Health::Hung | Health::Panicked);
        }
        findings
    }
}
