//! `fieldloop sim`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use fieldloop_blocks::text::{Problem, parse_duration, print_duration};
use fieldloop_h1::host::Stage;
use fieldloop_rt::diagnosis::device_problem;
use fieldloop_rt::image::{Image, Name};
use fieldloop_schedules::{Plan, Source};
use fieldloop_sim::Simulation;
use fieldloop_sim::scenario::Scenario;

use crate::output::{counted, ensure_writable, interval, note, write_file};
use crate::plant_file;
use crate::plot::Trend;
use crate::trace::Trace;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The plant file
    plant: PathBuf,
    /// How much plant time to simulate [default: to the scenario's last step]
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration, required_unless_present = "scenario")]
    length: Option<Duration>,
    /// A file of timed steps and expectations
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// Values to print as CSV, such as PID1.PV,AO1.OUT
    #[arg(long, value_name = "NAMES")]
    trace: Vec<String>,
    /// The time between rows of the trace [default: the plant's shortest period]
    #[arg(long, value_name = "DURATION", value_parser = interval, requires = "trace")]
    every: Option<Duration>,
    /// Also draw the trace as a trend plot
    #[arg(long, value_name = "FILE", requires = "trace")]
    svg: Option<PathBuf>,
}

pub(crate) fn execute(arguments: &Arguments) -> anyhow::Result<()> {
    let plan = plant_file::load(&arguments.plant)?;
    let mut plant = Simulation::new(&plan)?;
    let source = arguments.scenario.as_deref().map_or(Ok(Source::new("", "")), Source::read)?;
    let mut scenario = Scenario::parse(source, &plant)?;
    if let Some(path) = arguments.scenario.as_ref().filter(|_| scenario.is_empty()) {
        let remedy = "write one a line, such as `10s expect PID1.MODE_BLK Auto`";
        return Err(Problem::new(format!("{} has no steps", path.display()), remedy).into());
    }
    let names = arguments.trace.iter().flat_map(|names| names.split(','));
    let names = names.map(|name| scenario.resolve(&plant, name)).collect::<Result<Vec<_>, _>>()?;
    let length = arguments.length.unwrap_or(scenario.end());

    arguments.svg.as_deref().map(ensure_writable).transpose()?;

    let began = Instant::now();
    if !names.is_empty() {
        let every = arguments.every.unwrap_or_else(|| shortest_period(&plan));
        let mut trend = arguments.svg.as_ref().map(|_| Trend::new(&names, 0.0..length.as_secs_f64()));
        trace(&mut plant, &mut scenario, &names, (every, length), trend.as_mut())?;
        if let (Some(path), Some(trend)) = (&arguments.svg, trend) {
            write_file(path, &trend.draw()?)?;
        }
    }
    scenario.play_through(&mut plant, length);
    let (met, warnings) = scenario.finish(&mut plant)?;
    warnings.0.iter().for_each(note);
    warn_of_devices(plant.image());
    let held =
        if arguments.scenario.is_some() { format!("; {} held", counted(met, "expectation")) } else { String::new() };
    note(format_args!("simulated {} in {:.3}s{held}", print_duration(length), began.elapsed().as_secs_f64()));
    Ok(())
}

/// Says what keeps a device from running. One that is just absent has been taken away by the scenario.
fn warn_of_devices(image: &Image) {
    for (unit, link) in image.units().iter().enumerate().filter_map(|(unit, entry)| Some((unit, entry.link.as_ref()?)))
    {
        let peers = image.link_state(unit).into_iter().flat_map(|state| state.nodes).map(|(peer, _)| peer);
        let troubles =
            peers.filter(|peer| peer.stage != Stage::Absent).filter_map(|peer| device_problem(&peer, &link.settings));
        troubles.for_each(|trouble| note(format_args!("warning: {trouble}")));
    }
}

fn shortest_period(plan: &Plan) -> Duration {
    let macrocycles = plan.segments.iter().map(|segment| segment.schedule.macrocycle);
    plan.tasks.iter().map(|task| task.period).chain(macrocycles).min().unwrap_or(Duration::from_secs(1))
}

fn trace(
    plant: &mut Simulation,
    scenario: &mut Scenario,
    names: &[Name],
    (every, length): (Duration, Duration),
    mut trend: Option<&mut Trend>,
) -> anyhow::Result<()> {
    let mut out = Trace::begin(names)?;
    for time in
        std::iter::successors(Some(Duration::ZERO), |time| Some(*time + every)).take_while(|&time| time <= length)
    {
        scenario.play_through(plant, time);
        let names = out.names_in(plant.image().generation(), |name| plant.image().resolve(name));
        let seen = names.iter().map(|name| name.as_ref().map(|it| Ok((it.selector, plant.observe(it)?))).transpose());
        let seen = seen.collect::<Result<Vec<_>, Problem>>()?;
        let cells = seen.iter().map(|cell| cell.as_ref().map(|(selector, block)| (*selector, block)));
        out.row(time, cells.clone())?;
        trend.iter_mut().for_each(|trend| trend.record(time, cells.clone()));
    }
    Ok(out.end()?)
}
