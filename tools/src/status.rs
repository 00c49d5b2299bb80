//! `fieldloop status`.

use std::time::Duration;

use fieldloop_blocks::text::print_duration;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::{BlockTiming, Image, OverrunCause, PeerReport, Quantiles, Report, UnitReport};
use fieldloop_rt::{Clock, InterfaceReport};

use crate::output::{measured, say, say_json};
use crate::table::Table;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Show each block's sampled execution time instead, slowest first
    #[arg(long)]
    blocks: bool,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let connection = Connection::open(home)?;
    let (report, image) = (first_report(&connection)?, connection.image());
    match (arguments.blocks, arguments.json) {
        (true, true) => say_json(&block_timings(image)),
        (true, false) => {
            let mut table = Table::headed(&["BLOCK", "MEAN", "MAX"]);
            block_timings(image)
                .into_iter()
                .for_each(|it| table.row([it.tag, measured(it.mean_ns), measured(it.max_ns)]));
            Ok(say(table)?)
        }
        (false, true) => say_json(&report),
        (false, false) => {
            say(describe(home.name(), &report))?;
            Ok(report.notices.iter().try_for_each(|notice| say(format_args!("warning: {notice}")))?)
        }
    }
}

/// No figures exist before the first cycle, which is at most a moment away.
pub(crate) fn first_report(connection: &Connection) -> anyhow::Result<Report> {
    loop {
        let report = connection.image().report(connection.image().clock().now());
        if report.tasks.iter().all(|unit| unit.latency_ns.is_some()) || report.uptime_ns > 1_000_000_000 {
            return Ok(report);
        }
        connection.wait(Duration::from_millis(2))?;
    }
}

fn block_timings(image: &Image) -> Vec<BlockTiming> {
    let mut timings: Vec<_> = (0..image.units().len()).flat_map(|unit| image.block_timings(unit)).collect();
    timings.sort_by_key(|timing| std::cmp::Reverse(timing.mean_ns));
    timings
}

fn spread(quantiles: Option<Quantiles>) -> String {
    quantiles.map_or("no samples".to_owned(), |it| [it.p50, it.p99, it.max].map(measured).join(" / "))
}

fn describe(name: &str, report: &Report) -> String {
    let headings = [
        "NAME",
        "STATE",
        "PERIOD",
        "CPU",
        "POLICY",
        "CYCLES",
        "OVERRUNS",
        "LATENCY p50 / p99 / max",
        "EXECUTION p50 / p99 / max",
    ];
    let mut table = Table::headed(&headings);
    for unit in &report.tasks {
        table.row([
            unit.name.clone(),
            unit.health.name().to_owned(),
            print_duration(Duration::from_nanos(unit.period_ns)),
            unit.cpu.map_or("any".to_owned(), |cpu| cpu.to_string()),
            if unit.priority > 0 { format!("FIFO {}", unit.priority) } else { "ordinary".to_owned() },
            unit.cycles.to_string(),
            unit.overruns.to_string(),
            spread(unit.latency_ns),
            spread(unit.execution_ns),
        ]);
    }
    let heading =
        format!("controller `{name}`, generation {}, up {} s", report.generation, report.uptime_ns / 1_000_000_000);
    let remarks = report
        .tasks
        .iter()
        .flat_map(|unit| remarks(unit).into_iter().map(|remark| format!("\n{}: {remark}", unit.name)));
    format!("{heading}\n{table}{}{}", remarks.collect::<String>(), describe_peers(&report.io))
}

fn describe_peers(peers: &[PeerReport]) -> String {
    let mut table =
        Table::headed(&["IO", "STATE", "DRIVER", "AT", "POINTS", "ROUNDS", "FAILED", "LAST ROUND", "BAD AFTER"]);
    for PeerReport { entry, state, .. } in peers {
        let word = if state.trouble.is_some() {
            "in trouble"
        } else if state.rounds == 0 {
            "connecting"
        } else {
            "running"
        };
        table.row([
            entry.name.clone(),
            word.to_owned(),
            entry.driver.clone(),
            entry.endpoint.clone(),
            entry.points.to_string(),
            state.rounds.to_string(),
            state.failed_rounds.to_string(),
            measured(state.round_ns),
            print_duration(Duration::from_nanos(entry.stale_ns)),
        ]);
    }
    let troubles = peers.iter().filter_map(|it| Some(format!("\n{}: {}", it.entry.name, it.state.trouble.as_ref()?)));
    if peers.is_empty() { String::new() } else { format!("\n\n{table}{}", troubles.collect::<String>()) }
}

fn remarks(unit: &UnitReport) -> Vec<String> {
    let mut remarks = Vec::new();
    if let Some(worst) = unit.worst_overrun {
        let cause = if worst.cause == OverrunCause::LateWakeUp { "a late wake-up" } else { "a long execution" };
        let slowest = unit.slowest_block.as_ref().filter(|_| unit.overruns_by_long_execution > 0);
        remarks.push(format!(
            "{} overruns from late wake-ups and {} from long executions; the worst was {cause} at {:.3} s, by {}{}",
            unit.overruns_by_late_wake_up,
            unit.overruns_by_long_execution,
            worst.at_ns as f64 / 1e9,
            measured(worst.excess_ns),
            slowest
                .map(|block| format!("; the slowest block is {} ({})", block.tag, measured(block.mean_ns)))
                .unwrap_or_default(),
        ));
    }
    if unit.late_inputs > 0 {
        remarks
            .push(format!("{} times a value from elsewhere was late, and the one before was used", unit.late_inputs));
    }
    if let Some(link) = &unit.link {
        remarks.push(format!(
            "{} of {} devices live; {} publications and {} tokens unanswered, {} frames damaged",
            link.live_devices.len(),
            link.live_devices.len() + link.missing_devices.len(),
            link.unanswered_compels,
            link.unanswered_tokens,
            link.damaged_frames
        ));
        remarks.extend(link.interface.iter().map(describe_interface));
        remarks.extend(link.missing_devices.iter().map(|device| format!("{device} is not on the bus")));
    }
    remarks
}

fn describe_interface(interface: &InterfaceReport) -> String {
    let (errors, fault) = (interface.errors, interface.fault.as_deref().unwrap_or_default());
    if !interface.up {
        return format!("the interface is down ({fault}): {}", interface.obstacle.as_deref().unwrap_or("reopening it"));
    }
    let counts = [
        ("losses", interface.losses),
        ("unsent frames", errors.unsent),
        ("underruns", errors.underruns),
        ("overruns", errors.overruns),
        ("coding errors", errors.coding_errors),
        ("watchdog trips", errors.watchdog_trips),
    ];
    let facts = (interface.turnaround_ns.map(|it| format!(", turnaround {}", measured(it))).into_iter())
        .chain(interface.drift_ppb.map(|it| format!(", drift {:+.1} ppm", f64::from(it) / 1e3)))
        .chain(counts.into_iter().filter(|(_, count)| *count > 0).map(|(name, count)| format!(", {name} {count}")));
    format!("the interface is up{}", facts.collect::<String>())
}
