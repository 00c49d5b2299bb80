//! `fieldloop run` and `fieldloop demo`.

use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use fieldloop_blocks::Mode;
use fieldloop_blocks::text::{Problem, parse_duration};
use fieldloop_drivers::Role;
use fieldloop_drivers::peer::Drivers;
use fieldloop_mpc::Solvers;
use fieldloop_rt::control::{Groups, Home, Server};
use fieldloop_rt::image::Image;
use fieldloop_rt::realtime::{self, Cpus, Ending, Running, Signals, Supervisor, Watchdogs};
use fieldloop_rt::store::{Archive, Retention, Store};
use fieldloop_rt::{Controller, Event, EventKind, Port, Services};
use fieldloop_schedules::plan::Interface;
use fieldloop_schedules::{Plan, Source};
use fieldloop_sim::Field;

use crate::output::{counted, interval, note};
use crate::places::state_directories;
use crate::{plant_file, serve};

const DEMO: &str = include_str!("../../examples/feedforward.toml");
/// How many outputs the closing report lists.
const LISTED_OUTPUTS: usize = 8;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The plant file
    plant: PathBuf,
    /// Start from the configuration that was last applied, if there is one, and not from the plant file
    #[arg(long, conflicts_with = "fresh")]
    resume: bool,
    /// Start from the plant file alone, and forget the retained state and all online changes
    #[arg(long)]
    fresh: bool,
    /// After a longer outage, keep the settings and start cold [default: 2m]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    warm_within: Option<Duration>,
    /// How often to save the blocks' state [default: 1s, and longer for a large plant]
    #[arg(long, value_name = "DURATION", value_parser = interval)]
    save_every: Option<Duration>,
    /// How large the journal may grow, in KiB [default: 65536]
    #[arg(long, value_name = "KIB", value_parser = clap::value_parser!(u32).range(8..))]
    journal_size: Option<u32>,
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
struct Options {
    /// Stop after this long, such as 30s
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
    limit: Option<Duration>,
    /// Feed this watchdog device, such as /dev/watchdog, while every worker advances
    #[arg(long, value_name = "DEVICE")]
    watchdog: Option<PathBuf>,
    /// Record the whole run, for `fieldloop replay`
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// A group whose members may watch the controller
    #[arg(long, value_name = "GROUP")]
    watch_group: Option<String>,
    /// The group whose members may operate it [default: the controller's own]
    #[arg(long, value_name = "GROUP")]
    operate_group: Option<String>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let directories = state_directories(home.name());
    // With nothing stored the file can be judged first, so that a refused plant leaves nothing behind.
    let is_first_start = !directories.iter().any(|directory| directory.exists());
    let plan = is_first_start.then(|| plant_file::load(&arguments.plant)).transpose()?;
    let premises = Premises::claim(&arguments.options, home)?;
    let mut store = Store::open(&directories, arguments.fresh);
    let plan = plan.map_or_else(|| following_plan(arguments, &mut store), Ok)?;
    let mut retention = Retention::default();
    retention.warm_within = arguments.warm_within.unwrap_or(retention.warm_within);
    retention.journal_octets = arguments.journal_size.map_or(retention.journal_octets, |size| u64::from(size) << 10);
    retention.save_every = arguments.save_every;
    control(plan, premises, (store, retention), &arguments.options, None)
}

/// The plan that follows what is stored. It keeps to the last schedule, which the devices still run.
fn following_plan(arguments: &Arguments, store: &mut Store) -> anyhow::Result<Plan> {
    let file = Source::read(&arguments.plant);
    let source = match store.last_applied().filter(|_| arguments.resume).cloned() {
        None => file?,
        Some(applied) => {
            if !file.is_ok_and(|file| file.text() == applied.text()) {
                let file = arguments.plant.display();
                store.warn(format!("{file} is not the configuration that was last applied, and is not used"));
            }
            applied
        }
    };
    let (mut options, timetable) = (plant_file::options(), store.last_timetable());
    options.previous = timetable.as_ref();
    Ok(plant_file::warned(fieldloop_schedules::load_with(&source, options)?))
}

/// What a controller has to have before it touches anything.
struct Premises {
    name: String,
    signals: Signals,
    server: Server,
}

impl Premises {
    fn claim(options: &Options, home: &Home) -> Result<Self, Problem> {
        realtime::become_ordinary();
        let groups = Groups::new(options.watch_group.as_deref(), options.operate_group.as_deref())?;
        Ok(Self { name: home.name().to_owned(), signals: Signals::take_over()?, server: Server::claim(home, groups)? })
    }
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
    let (plan, premises) =
        (plant_file::compile(&Source::new("the demo", DEMO))?, Premises::claim(&arguments.options, home)?);
    // No controller can have this name, so the demo neither uses nor spoils the state of a real plant.
    let store = Store::open(&state_directories(&format!("{}.demo", home.name())), true);
    control(plan, premises, (store, Retention::default()), &arguments.options, Some(&hint))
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

fn control(
    mut plan: Plan,
    Premises { name, signals, server }: Premises,
    (mut store, mut retention): (Store, Retention),
    options: &Options,
    hint: Option<&str>,
) -> anyhow::Result<()> {
    retention.record.clone_from(&options.record);
    let mut resumed = store.resume(&mut plan, &retention);
    let (mut field, ports) = Field::beside(&plan, open_interfaces(&plan)?);
    let pki = store.directory().join("pki");
    let drivers = Drivers::new(move |peer| fieldloop_opcua::connect(peer, &pki));
    let mut archive = Archive::new(store, &mut resumed, &retention)?;
    let mut controller = Controller::resume(&plan, resumed.outline, resumed.generation, ports)?;
    if resumed.restored {
        field.recall(&plan);
    }
    field.connect(&mut controller);
    archive.before_start(&mut controller.desk, &mut controller.workers);
    let greeting = greeting(&plan, &name);
    let account = format!("{}, generation {}: {}", plan.source.name(), resumed.generation, resumed.account);
    let services = Services::new(
        vec![Box::<fieldloop_rt::Courier>::default(), Box::new(Solvers::threaded()), Box::new(drivers)],
        &plan,
    );
    // Or it would be locked into memory with the rest.
    drop(plan);
    let surroundings = Arc::new(field.handle(|segment| fieldloop_drivers::open(segment, Role::Host)));
    let field = field.spawn()?;
    let mut running = Running::start(controller.workers, controller.desk, &Cpus::detect())?;
    field.start(running.clock());
    // Armed last, so that no refusal above can leave it to reset the machine.
    let watchdogs = Watchdogs::arm(options.watchdog.as_deref())?;

    note(greeting);
    resumed.restored.then(|| note(&resumed.account));
    let warnings = resumed.warnings.into_iter().chain(running.shortfall()).map(|line| format!("warning: {line}"));
    for line in [account].into_iter().chain(warnings.inspect(|line| note(line))) {
        running.desk.journal.note(Duration::ZERO, Event::new(EventKind::Controller, "", line));
    }
    hint.into_iter().for_each(note);
    let ending =
        Supervisor { server, signals, watchdogs, services, archive, surroundings, log: &mut |line| note(line) }
            .supervise(&mut running, options.limit);
    report_outputs(running.desk.image())?;
    match ending {
        Ending::Clean => Ok(()),
        _ => Err(Problem::new("a worker failed during the run", "see the messages above").into()),
    }
}

fn greeting(plan: &Plan, name: &str) -> String {
    let simulated = match plan.segments.iter().filter(|segment| segment.interface == Interface::Sim).count() {
        0 if plan.process.is_none() => "",
        count if count == plan.segments.len() => ", with a simulated field",
        0 => ", with a simulated process that reaches only memory channels",
        _ => ", with a field that is simulated in part",
    };
    let ending = if io::stderr().is_terminal() { "; Ctrl-C stops it" } else { "" };
    format!("controller `{name}` is running {}{simulated}{ending}", plant_file::summary(plan))
}

/// Says where the outputs were left, those that are not known to be safe first.
fn report_outputs(image: &Image) -> Result<(), Problem> {
    let outputs: Vec<_> = image.blocks().filter(|(_, entry)| entry.block_type.drives_channel()).collect();
    let observations = image.observe_all(&outputs.iter().map(|(block, _)| *block).collect::<Vec<_>>())?;
    let mut lines = Vec::new();
    for ((block, entry), seen) in outputs.iter().zip(&observations) {
        let reached = seen.origin.is_heard();
        let (mode, tag) = (seen.block.actual_mode(), &entry.tag);
        let backup =
            image.link_state(block.unit).and_then(|link| link.successor).filter(|_| reached && entry.device.is_some());
        if let Some(backup) = backup.filter(|_| mode > Mode::Lo) {
            note(format_args!("{tag} stays in {} under the backup link master at {backup}", mode.name()));
            continue;
        }
        lines.push(match entry.block_type.outputs().next().filter(|_| reached && mode <= Mode::Lo) {
            Some(out) => (true, format!("{tag}.{} is {} ({})", out.name, seen.print(out.into()), mode.name())),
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
