//! `fieldloop sim`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use fieldloop_blocks::text::{Problem, parse_duration, print_duration};
use fieldloop_h1::host::Stage;
use fieldloop_rt::image::{Image, Name};
use fieldloop_rt::trouble;
use fieldloop_schedules::{Plan, Source};
use fieldloop_sim::Simulation;
use fieldloop_sim::scenario::Scenario;

use crate::output::{counted, csv_cell, interval, note, write_file};
use crate::plot::Trend;
use crate::{check, get};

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
    #[arg(long, visible_alias = "plot", value_name = "FILE", requires = "trace")]
    svg: Option<PathBuf>,
}

pub(crate) fn execute(arguments: &Arguments) -> anyhow::Result<()> {
    let plan = check::load(&arguments.plant)?;
    let mut plant = Simulation::new(&plan)?;
    let source = arguments.scenario.as_deref().map_or(Ok(Source::new("", "")), Source::read)?;
    let mut scenario = Scenario::parse(source, &plant)?;
    if let Some(path) = arguments.scenario.as_ref().filter(|_| scenario.is_empty()) {
        let remedy = "write one a line, such as `10s expect PID1.MODE_BLK Auto`";
        return Err(Problem::new(format!("{} has no steps", path.display()), remedy).into());
    }
    let names = get::resolve(plant.image(), &arguments.trace)?;
    let length = arguments.length.unwrap_or(scenario.end());

    let began = Instant::now();
    if !names.is_empty() {
        let every = arguments.every.unwrap_or_else(|| shortest_period(&plan));
        let mut trend = arguments.svg.as_ref().map(|_| Trend::new(&names, length));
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
            peers.filter(|peer| peer.stage != Stage::Absent).filter_map(|peer| trouble(&peer, &link.settings));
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
    let mut out = BufWriter::new(io::stdout().lock());
    let mut print = |line: String| writeln!(out, "{line}").or_else(unless_unread);
    print(names.iter().fold("time".to_owned(), |line, name| line + "," + &name.text))?;
    for time in
        std::iter::successors(Some(Duration::ZERO), |time| Some(*time + every)).take_while(|&time| time <= length)
    {
        scenario.play_through(plant, time);
        let blocks = names.iter().map(|name| plant.observe(name)).collect::<Result<Vec<_>, Problem>>()?;
        let cells = names.iter().zip(&blocks).map(|(name, block)| csv_cell(name.selector.print(block)));
        print(cells.fold((time.as_nanos() as f64 / 1e9).to_string(), |line, cell| line + "," + &cell))?;
        trend.iter_mut().for_each(|trend| trend.record(time, &blocks));
    }
    Ok(out.flush().or_else(unless_unread)?)
}

/// If the reader goes away the run goes on, because its verdict and its plot are still wanted.
fn unless_unread(error: io::Error) -> io::Result<()> {
    if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) }
}
