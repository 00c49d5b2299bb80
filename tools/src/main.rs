//! The `fieldloop` command: arguments in, text out.
//!
//! Results go to standard output and all else to standard error. The exit status is 0 when done, 1 when refused or
//! when an expectation failed, and 2 for wrong usage.

#![forbid(unsafe_code)]

mod alarms;
mod apply;
mod blocks;
mod check;
mod doctor;
mod events;
mod export;
mod get;
mod h1;
mod latency;
mod manual;
mod new;
mod output;
mod places;
mod plant_file;
mod plot;
mod readings;
mod replay;
mod run;
mod schedule;
mod schema;
mod scope;
mod serve;
mod set;
mod sim;
mod status;
mod steps;
mod table;
mod top;
mod trace;
mod tune;
mod watch;
mod why;

use std::io;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use fieldloop_schedules::Diagnostics;

use crate::output::note;

const START: &str = "Start with `fieldloop demo`, and in a second terminal `fieldloop top`.";
const CONVENTIONS: &str =
    "The exit status is 0 when done, 1 when refused or when an expectation failed, and 2 for wrong usage.

FIELDLOOP_RUNTIME_DIR says where the controllers' sockets are, and FIELDLOOP_STATE_DIR where their state is.";

/// A real-time soft controller for FOUNDATION Fieldbus function blocks.
#[derive(Parser)]
#[command(version, after_help = START, after_long_help = format!("{START}\n\n{CONVENTIONS}"))]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Which of several controllers
    #[arg(long, global = true, default_value = "default")]
    name: String,
}

#[derive(Subcommand)]
enum Command {
    /// Run the built-in feedforward plant, with its web page
    Demo(run::Demo),
    /// Write a starter plant and a scenario for it
    New(new::Arguments),
    /// Report every error and warning in a plant file
    Check(check::Arguments),
    /// Run a plant in real time until it is stopped
    Run(run::Arguments),
    /// Run a plant in virtual time
    Sim(sim::Arguments),
    /// Show a plant file's schedule, or the running one
    Schedule(schedule::Arguments),
    /// Show how the running controller keeps time
    Status(status::Arguments),
    /// Print values of the running controller
    Get(get::Arguments),
    /// Write a value in the running controller
    Set(set::Arguments),
    /// Keep printing values of the running controller
    Watch(watch::Arguments),
    /// Watch and operate the running controller in the terminal
    Top(top::Arguments),
    /// Record values at every cycle, around a trigger
    Scope(scope::Arguments),
    /// Say why a block is not in its normal mode, and what would clear it
    Why(why::Arguments),
    /// Serve the plant: the web page with its API and metrics, OPC UA, Modbus TCP and HSE
    Serve(serve::Arguments),
    /// Tune a PID by a relay test
    Tune(tune::Arguments),
    /// Change the running plant to a plant file, without stopping it
    Apply(apply::Arguments),
    /// Go back to the plant that ran before the last change
    Rollback(apply::Options),
    /// Write the running plant, with its online changes, as a plant file
    Export(export::Arguments),
    /// Show the journal: writes, changes, modes, overruns and devices
    Events(events::Arguments),
    /// Save the flight recorder's last minutes as a recording
    Flight,
    /// Execute a recording again, as it was or with other tuning
    Replay(replay::Arguments),
    /// List, commission and monitor the devices on the H1 segments
    H1(h1::Arguments),
    /// Audit this machine for whatever can delay a worker
    Doctor(doctor::Arguments),
    /// Measure how late this machine wakes a worker, with the flags of cyclictest
    Latency(latency::Arguments),
    /// List, acknowledge and shelve the alarms of the running controller
    Alarms(alarms::Arguments),
    /// Show the steps, questions and values of the running programs
    Steps(steps::Arguments),
    /// Answer the question that a step asks
    Answer(steps::Answer),
    /// List the block types, or the parameters of one
    Blocks(blocks::Arguments),
    /// Print a JSON Schema of plant files, for editors
    Schema,
    /// Print a shell's script for completing these commands
    Completions(manual::Completions),
    /// Write a manual page for each command
    Man(manual::Pages),
}

fn execute(Arguments { command, name }: Arguments) -> anyhow::Result<()> {
    let home = places::home(&name)?;
    match command {
        Command::Demo(arguments) => run::demo(&arguments, &home),
        Command::New(arguments) => new::execute(&arguments),
        Command::Check(arguments) => check::execute(&arguments),
        Command::Run(arguments) => run::execute(&arguments, &home),
        Command::Sim(arguments) => sim::execute(&arguments),
        Command::Schedule(arguments) => schedule::execute(&arguments, &home),
        Command::Status(arguments) => status::execute(&arguments, &home),
        Command::Get(arguments) => get::execute(&arguments, &home),
        Command::Set(arguments) => set::execute(&arguments, &home),
        Command::Watch(arguments) => watch::execute(&arguments, &home),
        Command::Top(arguments) => top::execute(&arguments, &home),
        Command::Scope(arguments) => scope::execute(&arguments, &home),
        Command::Why(arguments) => why::execute(&arguments, &home),
        Command::Serve(arguments) => serve::execute(arguments, &home),
        Command::Tune(arguments) => tune::execute(&arguments, &home),
        Command::Apply(arguments) => apply::execute(&arguments, &home),
        Command::Rollback(options) => apply::rollback(&options, &home),
        Command::Export(arguments) => export::execute(&arguments, &home),
        Command::Events(arguments) => events::execute(&arguments, &home),
        Command::Flight => replay::save_flight(&home),
        Command::Replay(arguments) => replay::execute(&arguments),
        Command::H1(arguments) => h1::execute(&arguments, &home),
        Command::Doctor(arguments) => doctor::execute(arguments),
        Command::Latency(arguments) => latency::execute(&arguments),
        Command::Alarms(arguments) => alarms::execute(&arguments, &home),
        Command::Steps(arguments) => steps::execute(&arguments, &home),
        Command::Answer(arguments) => steps::answer(&arguments, &home),
        Command::Blocks(arguments) => blocks::execute(&arguments),
        Command::Schema => schema::execute(),
        Command::Completions(arguments) => manual::completions(&arguments, Arguments::command()),
        Command::Man(arguments) => manual::pages(&arguments, Arguments::command()),
    }
}

fn main() -> ExitCode {
    let Err(error) = execute(Arguments::parse()) else { return ExitCode::SUCCESS };
    // Whoever was reading has seen enough, as `head` does.
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    match error.downcast_ref::<Diagnostics>() {
        Some(findings) => note(findings),
        None => note(format_args!("error: {error:#}")),
    }
    ExitCode::FAILURE
}
