//! `fieldloop run` and `fieldloop demo`.

use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use fieldloop_blocks::Mode;
use fieldloop_blocks::text::{Problem, parse_duration};
use fieldloop_drivers::Role;
use fieldloop_mpc::Solvers;
use fieldloop_rt::control::{Home, Server};
use fieldloop_rt::image::{Image, Origin};
use fieldloop_rt::realtime::{self, Cpus, Ending, Running, Signals, Supervisor, Watchdogs};
use fieldloop_rt::{Controller, Port, Services};
use fieldloop_schedules::plan::Interface;
use fieldloop_schedules::{Plan, Source};
use fieldloop_sim::Field;

use crate::output::{counted, note};
use crate::{check, get, serve};

const DEMO: &str = include_str!("../../examples/feedforward.toml");
/// How many outputs the closing report lists.
const LISTED_OUTPUTS: usize = 8;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The plant file
    plant: PathBuf,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub(crate) struct Demo {
    /// Where to serve the web page: IP:PORT, or a port on loopback; 0 is any that is free
    #[arg(long, value_name = "ADDR", value_parser = serve::address, default_value = "0")]
    web: SocketAddr,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Stop after this long, such as 30s
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
    limit: Option<Duration>,
    /// Feed this watchdog device, such as /dev/watchdog, while every worker advances
    #[arg(long, value_name = "DEVICE")]
    watchdog: Option<PathBuf>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    control(check::load(&arguments.plant)?, &arguments.options, home, None)
}

pub(crate) fn demo(arguments: &Demo, home: &Home) -> anyhow::Result<()> {
    let (_server, page) = serve::Companion::start(arguments.web, home)?;
    let hint = format!(
        "open {page}
or in another terminal, try:
  fieldloop top
  fieldloop set PID1.SP 52
  fieldloop set FAULT.SP_D 1    # fails the transmitter
  fieldloop why AO1"
    );
    control(check::compile(&Source::new("the demo", DEMO))?, &arguments.options, home, Some(&hint))
}

/// Opens the hardware of all segments at once, since a modem takes a second to measure.
fn open_interfaces(plan: &Plan) -> Result<Vec<Option<Box<dyn Port>>>, Problem> {
    let failed = || Problem::new("cannot open the interfaces on threads of their own", "raise the limit on threads");
    thread::scope(|scope| {
        let opening = plan.segments.iter().map(|segment| {
            let real = segment.interface != Interface::Sim;
            real.then(|| thread::Builder::new().spawn_scoped(scope, || fieldloop_drivers::open(segment, Role::Host)))
        });
        let opened = opening.collect::<Vec<_>>().into_iter().map(|thread| {
            thread.map_or(Ok(None), |thread| thread.ok().and_then(|it| it.join().ok()).ok_or_else(failed)?)
        });
        opened.collect()
    })
}

fn control(plan: Plan, options: &Options, home: &Home, hint: Option<&str>) -> anyhow::Result<()> {
    realtime::become_ordinary();
    let (signals, server) = (Signals::take_over()?, Server::claim(home)?);
    let (mut field, ports) = Field::beside(&plan, open_interfaces(&plan)?);
    let mut controller = Controller::new(&plan, ports)?;
    field.connect(&mut controller);
    let greeting = greeting(&plan, home);
    let services = Services::new(vec![Box::<fieldloop_rt::Courier>::default(), Box::new(Solvers::threaded())], &plan);
    // Or it would be locked into memory with the rest.
    drop(plan);
    let field = field.spawn()?;
    let mut running = Running::start(controller.workers, controller.desk, &Cpus::detect())?;
    field.start(running.clock());
    // Armed last, so that no refusal above can leave it to reset the machine.
    let watchdogs = Watchdogs::arm(options.watchdog.as_deref())?;

    note(greeting);
    running.shortfall().into_iter().for_each(|line| note(format_args!("warning: {line}")));
    hint.into_iter().for_each(note);
    let ending = Supervisor { server, signals, watchdogs, services, log: &mut |line| note(line) }
        .supervise(&mut running, options.limit);
    report_outputs(running.desk.image())?;
    match ending {
        Ending::Clean => Ok(()),
        Ending::Faulted => Err(Problem::new("a worker failed during the run", "see the messages above").into()),
    }
}

fn greeting(plan: &Plan, home: &Home) -> String {
    let simulated = match plan.segments.iter().filter(|segment| segment.interface == Interface::Sim).count() {
        0 if plan.process.is_none() => "",
        count if count == plan.segments.len() => ", with a simulated field",
        0 => ", with a simulated process that reaches only memory channels",
        _ => ", with a field that is simulated in part",
    };
    let ending = if io::stderr().is_terminal() { "; Ctrl-C stops it" } else { "" };
    format!("controller `{}` is running {}{simulated}{ending}", home.name(), check::summary(plan))
}

/// Says where the outputs were left, those that are not known to be safe first.
fn report_outputs(image: &Image) -> Result<(), Problem> {
    let outputs: Vec<_> = image.blocks().filter(|(_, entry)| entry.block_type.drives_channel()).collect();
    let observations = image.observe_all(&outputs.iter().map(|(block, _)| *block).collect::<Vec<_>>())?;
    let mut lines = Vec::new();
    for ((block, entry), seen) in outputs.iter().zip(&observations) {
        let reached = !matches!(seen.origin, Origin::Device { live: false, .. } | Origin::Device { read_at: None, .. });
        let (mode, tag) = (seen.block.actual_mode(), &entry.tag);
        let backup =
            image.link_state(block.unit).and_then(|link| link.successor).filter(|_| reached && entry.device.is_some());
        if let Some(backup) = backup.filter(|_| mode > Mode::Lo) {
            note(format_args!("{tag} stays in {} under the backup link master at {backup}", mode.name()));
            continue;
        }
        lines.push(match entry.block_type.outputs().next().filter(|_| reached && mode <= Mode::Lo) {
            Some(out) => (true, format!("{tag}.{} is {} ({})", out.name, get::print(out.into(), seen), mode.name())),
            None => (false, format!("warning: {tag} has not confirmed its fault state")),
        });
    }
    lines.sort_by_key(|(safe, _)| *safe);
    lines.iter().take(LISTED_OUTPUTS).for_each(|(_, line)| note(line));
    if lines.len() > LISTED_OUTPUTS {
        let safe = lines.iter().filter(|(safe, _)| *safe).count();
        note(format_args!("{safe} of {} are in their fault state", counted(lines.len(), "output")));
    }
    Ok(())
}
