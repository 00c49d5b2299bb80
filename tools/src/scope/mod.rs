//! `fieldloop scope`: chosen values at every cycle.

mod capture;
mod output;
mod track;
mod trigger;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use capture::Capture;
use fieldloop_blocks::text::{Problem, parse_duration, print_duration};
use fieldloop_rt::Clock;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::realtime::Signals;
use output::Recording;
use trigger::Trigger;

use crate::output::{ensure_writable, interval, note, write_file};
use crate::readings;

/// A small part of the time for which a ring holds its rows.
const GLANCE: Duration = Duration::from_millis(10);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Values such as PID1.PV, PID1.OUT.STATUS or PID1.MODE_BLK
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    /// How long to record, from the trigger if there is one
    #[arg(long = "for", value_name = "DURATION", default_value = "10s", value_parser = interval)]
    length: Duration,
    /// Wait until this becomes true, as in 'PID1.PV > 52' or 'AI1.OUT.STATUS == bad', or until a bare NAME changes
    #[arg(long, value_name = "CONDITION")]
    trigger: Option<String>,
    /// How much to keep from before the trigger [default: a quarter of --for]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, requires = "trigger")]
    before: Option<Duration>,
    /// Give up if the trigger has not come in this time
    #[arg(long, value_name = "DURATION", value_parser = interval, requires = "trigger")]
    timeout: Option<Duration>,
    /// Also draw it in this file; on a terminal the CSV is then left out
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let mut connection = Connection::open(home)?;
    let (mut names, readings) = readings::first(&mut connection, &arguments.names)?;
    let trigger = arguments.trigger.as_ref().map(|text| Trigger::parse(text, connection.image())).transpose()?;
    let shown = names.len();
    let trigger = trigger.map(|(name, trigger)| {
        let known = names.iter().position(|known| *known == name);
        (known.unwrap_or_else(|| (names.len(), names.push(name)).0), trigger)
    });
    arguments.svg.iter().try_for_each(|path| ensure_writable(path))?;
    let before = if trigger.is_some() { arguments.before.unwrap_or(arguments.length / 4) } else { Duration::ZERO };
    let (signals, mut capture) =
        (Signals::take_over()?, Capture::new(&connection, &names, trigger, before, arguments.length)?);
    arguments.trigger.iter().for_each(|trigger| note(format_args!("waiting for {}", trigger.trim())));

    let ending = record(&mut connection, &mut capture, &signals, arguments.timeout);
    drop(connection);
    let Some((zero, window)) = capture.window() else {
        return Err(ending.err().unwrap_or(Problem::new("nothing was recorded", "let it run for longer")).into());
    };
    let recording = Recording::new(&names[..shown], &readings, capture.tracks(), zero, window);
    if let Some(path) = &arguments.svg {
        write_file(path, &recording.draw()?)?;
    }
    note(recording.summary());
    if arguments.svg.is_none() || !io::stdout().is_terminal() {
        recording.print()?;
    }
    Ok(ending?)
}

fn record(
    connection: &mut Connection,
    capture: &mut Capture,
    signals: &Signals,
    timeout: Option<Duration>,
) -> Result<(), Problem> {
    let began = connection.image().clock().now();
    loop {
        let alive = connection.wait(GLANCE);
        let (now, swapped) = (connection.image().clock().now(), connection.image().superseded_at().is_some());
        if capture.collect(connection.image(), now) {
            return Ok(());
        }
        alive?;
        if swapped {
            connection.follow()?;
            capture.reattach(connection)?;
        }
        let interrupted = signals.take().is_some();
        match timeout.filter(|&timeout| now - began > timeout) {
            _ if capture.has_started() && interrupted => return Ok(()),
            _ if capture.has_started() => {}
            Some(timeout) => {
                let cause = format!("the trigger did not come in {}", print_duration(timeout));
                return Err(Problem::new(cause, "it waits for its condition to turn from false to true"));
            }
            None if interrupted => {
                return Err(Problem::new("it was stopped before the trigger came", "nothing is kept"));
            }
            None => {}
        }
    }
}
