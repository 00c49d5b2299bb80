//! `fieldloop replay` and `fieldloop flight`.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fieldloop_blocks::text::{Problem, print_duration};
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::Name;
use fieldloop_rt::recording::{Replay, Summary};

use crate::output::{counted, ensure_writable, interval, measured, note, say, write_file};
use crate::plant_file;
use crate::plot::Trend;
use crate::trace::Trace;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A file from `run --record`, or from the flight recorder
    recording: PathBuf,
    /// Values to print as CSV, such as PID1.PV,AO1.OUT [default with --plant: the outputs of the blocks that it retunes]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    trace: Vec<String>,
    /// The time between rows of the trace [default: a row for each execution]
    #[arg(long, value_name = "DURATION", value_parser = interval)]
    every: Option<Duration>,
    /// Also draw the trace as a trend plot
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Use the tuning in this plant file, with the measurements as they were
    #[arg(long, value_name = "PLANT")]
    plant: Option<PathBuf>,
}

pub(crate) fn save_flight(home: &Home) -> anyhow::Result<()> {
    Ok(say(Connection::open(home)?.save_flight()?.display())?)
}

fn open(path: &Path) -> Result<Replay, Problem> {
    let file = File::open(path)
        .map_err(|error| Problem::new(format!("cannot read {}: {error}", path.display()), "check the path"))?;
    Replay::open(Box::new(BufReader::new(file)), &path.display().to_string())
}

/// Each name as the first generation that has it resolves it, and the recording's span if that is `wanted`.
fn survey(path: &Path, names: &[String], wanted: bool) -> Result<(Vec<Name>, [Duration; 2]), Problem> {
    let mut replay = open(path)?;
    let (mut found, mut swaps): (Vec<_>, _) = (names.iter().map(|name| replay.resolve(name)).collect(), 0);
    while (wanted || found.iter().any(Result::is_err)) && replay.step(Duration::MAX)?.is_some() {
        if std::mem::replace(&mut swaps, replay.summary().swaps) != swaps {
            for (found, name) in found.iter_mut().zip(names).filter(|(found, _)| found.is_err()) {
                *found = replay.resolve(name);
            }
        }
    }
    Ok((found.into_iter().collect::<Result<_, _>>()?, replay.summary().span.unwrap_or_default()))
}

pub(crate) fn execute(arguments: &Arguments) -> anyhow::Result<()> {
    let mut replay = open(&arguments.recording)?;
    if let Some(path) = &arguments.plant {
        replay.retune(&plant_file::load(path)?)?;
    }
    let names = if arguments.trace.is_empty() { replay.retuned_outputs() } else { arguments.trace.clone() };
    if names.is_empty() && (arguments.svg.is_some() || arguments.every.is_some()) {
        return Err(Problem::new("there is nothing to trace", "name some values with --trace").into());
    }
    if !names.is_empty() {
        arguments.svg.as_deref().map(ensure_writable).transpose()?;
        let (names, [first, last]) = survey(&arguments.recording, &names, arguments.svg.is_some())?;
        let mut trend =
            arguments.svg.as_ref().map(|_| Trend::new(&names, 0.0..last.saturating_sub(first).as_secs_f64()));
        trace(&mut replay, &names, arguments.every, trend.as_mut().map(|trend| (trend, first)))?;
        if let (Some(path), Some(trend)) = (&arguments.svg, trend) {
            write_file(path, &trend.draw()?)?;
        }
    }
    while replay.step(Duration::MAX)?.is_some() {}
    Ok(conclude(replay.summary(), arguments.plant.is_some())?)
}

fn trace(
    replay: &mut Replay,
    names: &[Name],
    every: Option<Duration>,
    mut trend: Option<(&mut Trend, Duration)>,
) -> anyhow::Result<()> {
    let mut out = Trace::begin(names)?;
    let mut next_row: Option<Duration> = None;
    loop {
        let executed = replay.step(next_row.unwrap_or(Duration::MAX))?;
        let names = out.names_in(replay.summary().swaps, |name| replay.resolve(name));
        let time = match (executed, every, next_row) {
            (Some((unit, time)), None, _) if names.iter().flatten().any(|name| name.block.unit == unit) => time,
            (Some((_, time)), Some(every), None) => {
                next_row = Some(Duration::from_nanos_u128(time.as_nanos().next_multiple_of(every.as_nanos())));
                continue;
            }
            (Some(_), ..) => continue,
            (None, Some(every), Some(row))
                if !replay.has_ended() || replay.summary().span.is_some_and(|[_, last]| row <= last) =>
            {
                next_row = row.checked_add(every);
                row
            }
            (None, ..) => return Ok(out.end()?),
        };
        let cells: Vec<_> = names
            .iter()
            .map(|name| name.as_ref().and_then(|it| Some((it.selector, replay.block(it.block)?))))
            .collect();
        if cells.iter().any(Option::is_some) {
            out.row(time, cells.iter().copied())?;
            trend
                .iter_mut()
                .for_each(|(trend, first)| trend.record(time.saturating_sub(*first), cells.iter().copied()));
        }
    }
}

/// The blocks that differed from the recording.
fn tags(summary: &Summary) -> String {
    const NAMED: usize = 40;
    let named: Vec<&str> = summary.differing_blocks.iter().take(NAMED).map(String::as_str).collect();
    match summary.differing_blocks.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

fn conclude(summary: &Summary, is_retuned: bool) -> Result<(), Problem> {
    let remedy = "record for longer, or see whether the plant has any block on the host";
    let [first, last] = summary.span.ok_or_else(|| Problem::new("the recording has no execution in it", remedy))?;
    let counts = [
        (summary.executions, "execution"),
        (summary.writes, "write"),
        (summary.swaps, "swap"),
        (summary.overruns, "overrun"),
    ];
    let counts = counts.map(|(count, thing)| counted(count as usize, thing)).join(", ");
    let calendar =
        summary.started.and_then(|started| started.checked_add(first)).filter(|&time| time.elapsed().is_ok());
    let calendar =
        calendar.map(|time| format!(" from {}", humantime::format_rfc3339_seconds(time))).unwrap_or_default();
    let [latency, execution] = summary.worst.map(|time| measured(time.as_nanos() as u64));
    note(format_args!("replayed {}{calendar}: {counts}", print_duration(last.saturating_sub(first))));
    note(format_args!("in the run, the latest start was {latency} late and the longest execution took {execution}"));
    if summary.gaps > 0 {
        note(format_args!(
            "warning: the recording has {}, after which blocks wait for their next state",
            counted(summary.gaps as usize, "gap")
        ));
    }
    if summary.cut_short {
        note("warning: the file is damaged or cut short there, as it is after a power cut");
    }
    match (&summary.mismatch, summary.compared) {
        _ if is_retuned => {
            note("the measurements are as they were recorded, so this is not how the process would have responded")
        }
        (Some(first), compared) => {
            let cause = format!(
                "{} of {compared} recorded states differ, first {} by {}",
                summary.differing,
                first.name,
                print_duration(first.at)
            );
            if !summary.earlier_algorithms {
                return Err(Problem::new(cause, "replay it with the version that recorded it"));
            }
            note(format_args!("warning: the recording was made with earlier algorithms, and {cause}"));
            note(format_args!("the algorithm has changed in these blocks or in what feeds them: {}", tags(summary)));
            note(
                "a trace shows today's results from each recorded state on; the version that recorded it shows the run's",
            );
        }
        (None, 0) => note("the recording has no later state to compare with"),
        (None, compared) => {
            note(format_args!("it matches {} bit for bit", counted(compared as usize, "recorded state")))
        }
    }
    Ok(())
}
