//! `fieldloop get`, and the reading of named values that `watch` shares.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use fieldloop_blocks::text::Problem;
use fieldloop_gateway::view;
use fieldloop_rt::Clock;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::{Image, Name, Observation, Origin};

use crate::output::say;
use crate::table::Table;

/// How long to wait for a value that the controller has not yet computed, or read from its device.
const FIRST_VALUE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Values such as PID1.OUT, PID1.OUT.STATUS or PID1.MODE_BLK.ACTUAL
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let (names, readings) = first_readings(&mut Connection::open(home)?, &arguments.names)?;
    // A script would take a frozen value for a live one.
    if let Some((name, problem)) =
        names.iter().zip(&readings).find_map(|(name, reading)| Some((name, reading.doubt.clone()?)))
    {
        return Err(problem.of(&name.text).into());
    }
    if !io::stdout().is_terminal() {
        return Ok(readings.iter().try_for_each(|reading| say(&reading.value))?);
    }
    let mut table = Table::default();
    for (name, reading) in names.iter().zip(readings) {
        let age = reading.age.map(|age| format!("read {:.1} s ago", age.as_secs_f64()));
        let value = format!("{} {}", reading.value, name.selector.unit(&reading.seen.block));
        let status = name.selector.status(&reading.seen.block).map(|status| status.to_string());
        table.row([name.text.clone(), value, status.unwrap_or_default(), age.unwrap_or_default()]);
    }
    Ok(say(table)?)
}

pub(crate) struct Reading {
    pub(crate) seen: Observation,
    pub(crate) value: String,
    /// For a block in a device: how long ago the host read it.
    pub(crate) age: Option<Duration>,
    /// Why the value is not the present one.
    pub(crate) doubt: Option<Problem>,
    /// Whether the doubt will pass by itself.
    awaited: bool,
}

pub(crate) fn resolve(image: &Image, names: &[String]) -> Result<Vec<Name>, Problem> {
    names.iter().flat_map(|names| names.split(',')).map(|name| image.resolve(name)).collect()
}

pub(crate) fn first_readings(
    connection: &mut Connection,
    names: &[String],
) -> Result<(Vec<Name>, Vec<Reading>), Problem> {
    let began = Instant::now();
    loop {
        connection.follow()?;
        let names = resolve(connection.image(), names)?;
        let readings = read(connection.image(), &names)?;
        if !readings.iter().any(|reading| reading.awaited) || began.elapsed() > FIRST_VALUE {
            return Ok((names, readings));
        }
        connection.wait(Duration::from_millis(5))?;
    }
}

pub(crate) fn read(image: &Image, names: &[Name]) -> Result<Vec<Reading>, Problem> {
    let observations = image.observe_all(&names.iter().map(|name| name.block).collect::<Vec<_>>())?;
    let now = image.clock().now();
    let reading = |(name, seen): (&Name, Observation)| {
        let doubt = view::doubt_of(image, name, seen.origin, now);
        let reachable = image.health(name.block.unit, now).is_advancing()
            && matches!(seen.origin, Origin::Device { live: true, .. });
        let awaited = reachable && doubt.is_some();
        let age = if let Origin::Device { read_at: Some(read_at), .. } = seen.origin {
            Some(now.saturating_sub(read_at))
        } else {
            None
        };
        Reading { value: seen.print(name.selector), seen, age, doubt, awaited }
    };
    Ok(names.iter().zip(observations).map(reading).collect())
}
