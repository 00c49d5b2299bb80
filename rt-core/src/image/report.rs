//! How a controller's units are doing. This is what `fieldloop status --json` prints.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fieldloop_h1::host::Stage;
use fieldloop_schedules::plan::Wake;
use serde::Serialize;

use super::layout::{self, Distribution};
use super::{Gauge, Histogram, Image, PeerReport, Quantiles, UnitKind};
use crate::InterfaceReport;
use crate::clock::nanos;

/// Whether a unit is doing its work. In every state but the first its outputs are in their fault state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Health {
    /// It is.
    Running,
    /// It has overrun too often in a row, or was stalled. It recovers once it has kept time for as many cycles.
    Tripped,
    /// Its code panicked. It stays so until the controller is restarted.
    Panicked,
    /// The controller is shutting down.
    Stopped,
    /// Its worker is overdue by more than its watchdog time.
    Hung,
}

impl Health {
    /// One word for tables.
    pub fn name(self) -> &'static str {
        ["running", "tripped", "panicked", "stopped", "hung"][self as usize]
    }

    /// Whether the unit's values in the image are still being computed.
    pub fn is_advancing(self) -> bool {
        matches!(self, Self::Running | Self::Tripped)
    }
}

/// Why a cycle ended too late.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OverrunCause {
    /// More of the time went before its work began.
    LateWakeUp,
    /// More of the time went into its work.
    LongExecution,
}

/// One overrun.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Overrun {
    /// How long after the end of its period the cycle ended.
    pub excess_ns: u64,
    /// When the cycle was due, counted from the controller's start.
    pub at_ns: u64,
    /// Why.
    pub cause: OverrunCause,
}

/// How long a block takes, from sampled executions. The times include one reading of the clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BlockTiming {
    /// The block's tag.
    pub tag: String,
    /// Its usual time.
    pub mean_ns: u64,
    /// Its longest.
    pub max_ns: u64,
}

/// The state of a segment's link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LinkReport {
    /// Planned devices that are on the live list.
    pub live_devices: Vec<String>,
    /// Those that are not.
    pub missing_devices: Vec<String>,
    /// How long after their planned times scheduled frames were handed to the interface.
    pub(crate) transmission_lateness_ns: Option<Quantiles>,
    /// Compel-data frames that got no publication.
    pub unanswered_compels: u64,
    /// Tokens that were not used or returned.
    pub unanswered_tokens: u64,
    /// Frames with a wrong FCS.
    pub damaged_frames: u64,
    /// Its hardware, unless it is simulated.
    pub interface: Option<InterfaceReport>,
}

/// One task or segment.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct UnitReport {
    /// Its name.
    pub name: String,
    /// Which of the two it is.
    pub(crate) kind: UnitKind,
    /// Whether it is doing its work.
    pub health: Health,
    /// Its period or macrocycle.
    pub period_ns: u64,
    /// The CPU that its worker is pinned to.
    pub cpu: Option<u64>,
    /// `SCHED_FIFO` or `SCHED_OTHER`, as the kernel reported it.
    pub(crate) policy: &'static str,
    /// The real-time priority; 0 without one.
    pub priority: u64,
    /// How its worker waits.
    pub(crate) wake: Wake,
    /// How long before a deadline its worker stops sleeping.
    pub(crate) margin_ns: u64,
    /// All the time that its worker has spent polling the clock.
    pub(crate) polled_ns: u64,
    /// The cycles executed.
    pub cycles: u64,
    /// The cycles skipped; for a segment, the entries of its schedule.
    pub overruns: u64,
    /// Those of them that a late wake-up caused.
    pub overruns_by_late_wake_up: u64,
    /// Those that a long execution caused.
    pub overruns_by_long_execution: u64,
    /// The worst of them.
    pub worst_overrun: Option<Overrun>,
    /// How often another unit's value was not there in time, so that the one before was used.
    pub late_inputs: u64,
    /// From a cycle's ideal start until its work began. `None` before the first cycle.
    pub latency_ns: Option<Quantiles>,
    /// From there until its snapshot was published.
    pub execution_ns: Option<Quantiles>,
    /// The block that usually takes longest.
    pub slowest_block: Option<BlockTiming>,
    /// For a segment, its link.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<LinkReport>,
}

/// A whole controller.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Counts the configurations that the controller has run.
    pub generation: u64,
    /// How long it has run.
    pub uptime_ns: u64,
    /// The tasks, then the segments.
    pub tasks: Vec<UnitReport>,
    /// How late the scheduled frames of all segments together were. `None` if there have been none.
    pub(crate) transmission_lateness_ns: Option<Quantiles>,
    /// The other systems that it reads and writes.
    pub io: Vec<PeerReport>,
    /// What is amiss with the controller as a whole.
    pub notices: Vec<String>,
}

impl Image {
    fn gauge(&self, unit: usize, gauge: Gauge) -> u64 {
        self.unit_words(unit).get(gauge as usize).map_or(0, |word| word.load(Ordering::Relaxed))
    }

    /// How the unit at this position is doing at `now`.
    pub fn health(&self, unit: usize, now: Duration) -> Health {
        let overdue = now.saturating_sub(Duration::from_nanos(self.gauge(unit, Gauge::Due)));
        let stated = [Health::Running, Health::Tripped, Health::Panicked, Health::Stopped];
        match stated.get(self.gauge(unit, Gauge::Health) as usize) {
            Some(&health)
                if !health.is_advancing() || self.units().get(unit).is_some_and(|unit| overdue <= unit.watchdog) =>
            {
                health
            }
            _ => Health::Hung,
        }
    }

    /// How many cycles the unit at this position has executed, and how many it has skipped.
    pub fn cycles(&self, unit: usize) -> (u64, u64) {
        let skipped = self
            .gauge(unit, Gauge::OverrunsByLateWakeUp)
            .wrapping_add(self.gauge(unit, Gauge::OverrunsByLongExecution));
        (self.gauge(unit, Gauge::Cycles), skipped)
    }

    /// The latencies and the execution times of the unit at this position.
    pub fn histograms(&self, unit: usize) -> [Histogram<'_>; 2] {
        [Distribution::Latency, Distribution::Execution].map(|it| layout::histogram(self.unit_words(unit), it))
    }

    /// The sampled times of the blocks that the unit at this position executes.
    pub fn block_timings(&self, unit: usize) -> impl Iterator<Item = BlockTiming> {
        let blocks = self.units().get(unit).into_iter().flat_map(|unit| &unit.blocks);
        blocks.enumerate().filter_map(move |(position, block)| {
            let [mean_ns, max_ns] = layout::block_times(self.unit_words(unit), position)?
                .each_ref()
                .map(|word| word.load(Ordering::Relaxed));
            (mean_ns > 0).then(|| BlockTiming { tag: block.tag.clone(), mean_ns, max_ns })
        })
    }

    /// The planned devices of the unit at this position, each with whether it is on the live list.
    pub(crate) fn devices(&self, unit: usize) -> Vec<(&str, bool)> {
        let planned =
            self.units().get(unit).and_then(|unit| unit.link.as_ref()).into_iter().flat_map(|link| &link.devices);
        let peers = self.link_state(unit).into_iter().flat_map(|state| state.nodes);
        let is_live = |stage| !matches!(stage, Stage::Absent | Stage::Rejected(_) | Stage::Conflict);
        planned.zip(peers).map(|((tag, _), (peer, _))| (tag.as_str(), is_live(peer.stage))).collect()
    }

    /// How the whole controller is doing at `now`.
    pub fn report(&self, now: Duration) -> Report {
        let tasks = (0..self.units().len()).filter_map(|unit| self.unit_report(unit, now)).collect();
        let lateness: Vec<_> = (0..Histogram::WORDS).map(|_| AtomicU64::new(0)).collect();
        for unit in 0..self.units().len() {
            Histogram(&lateness).absorb(layout::histogram(self.unit_words(unit), Distribution::Transmission));
        }
        let transmission_lateness_ns = Histogram(&lateness).quantiles();
        Report {
            generation: self.directory.generation,
            uptime_ns: nanos(now),
            tasks,
            transmission_lateness_ns,
            io: self.peers(),
            notices: self.notices(),
        }
    }

    /// How the unit at this position is doing at `now`.
    pub fn unit_report(&self, unit: usize, now: Duration) -> Option<UnitReport> {
        let (entry, (cycles, overruns)) = (self.units().get(unit)?, self.cycles(unit));
        let gauge = |gauge| self.gauge(unit, gauge);
        let quantiles = |distribution| layout::histogram(self.unit_words(unit), distribution).quantiles();
        let devices = |live: bool| {
            self.devices(unit).iter().filter(|device| device.1 == live).map(|device| device.0.to_owned()).collect()
        };
        Some(UnitReport {
            name: entry.name.clone(),
            kind: entry.kind,
            health: self.health(unit, now),
            period_ns: nanos(entry.period),
            cpu: gauge(Gauge::Cpu).checked_sub(1),
            policy: crate::realtime::policy_name(gauge(Gauge::Priority) > 0),
            priority: gauge(Gauge::Priority),
            wake: entry.wake,
            margin_ns: gauge(Gauge::Margin),
            polled_ns: gauge(Gauge::Polled),
            cycles,
            overruns,
            overruns_by_late_wake_up: gauge(Gauge::OverrunsByLateWakeUp),
            overruns_by_long_execution: gauge(Gauge::OverrunsByLongExecution),
            worst_overrun: (overruns > 0).then(|| Overrun {
                excess_ns: gauge(Gauge::WorstOverrun),
                at_ns: gauge(Gauge::WorstOverrunAt),
                cause: if gauge(Gauge::WorstOverrunWasLong) == 0 {
                    OverrunCause::LateWakeUp
                } else {
                    OverrunCause::LongExecution
                },
            }),
            late_inputs: gauge(Gauge::LateInputs),
            latency_ns: quantiles(Distribution::Latency),
            execution_ns: quantiles(Distribution::Execution),
            slowest_block: self.block_timings(unit).max_by_key(|timing| timing.mean_ns),
            link: (entry.kind == UnitKind::Segment).then(|| LinkReport {
                live_devices: devices(true),
                missing_devices: devices(false),
                transmission_lateness_ns: quantiles(Distribution::Transmission),
                unanswered_compels: gauge(Gauge::UnansweredCompels),
                unanswered_tokens: gauge(Gauge::UnansweredTokens),
                damaged_frames: gauge(Gauge::DamagedFrames),
                interface: self.link_state(unit).and_then(|link| link.interface).map(InterfaceReport::from),
            }),
        })
    }
}
