//! `fieldloop watch`: a line of values at a steady interval.

use std::time::Duration;

use fieldloop_blocks::text::parse_duration;
use fieldloop_blocks::{Status, Value};
use fieldloop_rt::Clock;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::Name;

use crate::output::{interval, say};
use crate::readings::{self, Reading};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Values such as PID1.PV or AO1.MODE_BLK.ACTUAL
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    /// The time between lines
    #[arg(long, value_name = "DURATION", default_value = "500ms", value_parser = interval)]
    every: Duration,
    /// Stop after this long
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
    limit: Option<Duration>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let mut connection = Connection::open(home)?;
    let clock = connection.image().clock();
    let (mut names, mut readings) = readings::first(&mut connection, &arguments.names)?;
    let (began, mut widths) = (clock.now(), vec![0; names.len()]);
    loop {
        let now = clock.now();
        let cells = names.iter().zip(&readings).zip(&mut widths).map(|((name, reading), width)| {
            let cell = cell(name, reading);
            // Columns only ever widen, so that they stay put.
            *width = cell.chars().count().max(*width);
            format!("{cell:width$}", width = *width)
        });
        say(format!("{:9.3}  {}", now.as_secs_f64(), cells.collect::<Vec<_>>().join("   ")).trim_end())?;
        let next = began + arguments.every.mul_f64((now - began).div_duration_f64(arguments.every).floor() + 1.0);
        if arguments.limit.is_some_and(|limit| next - began > limit) {
            return Ok(());
        }
        connection.wait(next.saturating_sub(clock.now()))?;
        if connection.follow()? {
            names = readings::resolve(connection.image(), &arguments.names)?;
        }
        readings = readings::read(connection.image(), &names)?;
    }
}

/// The name and value, then only what is worth a look: a status that is not plain Good, and the age of a field value.
fn cell(name: &Name, reading: &Reading) -> String {
    if let Some(doubt) = &reading.doubt {
        return format!("{} ? ({})", name.text, doubt.cause);
    }
    let (selector, block) = (name.selector, &reading.seen.block);
    let value = match selector.read(block) {
        Some(Value::Number(number)) if number == 0.0 || (0.1..1e9).contains(&number.abs()) => {
            format!("{:.3}", number + 0.0)
        }
        Some(Value::Number(number)) => format!("{number:.3e}"),
        _ => reading.value.clone(),
    };
    let status = selector.status(block).filter(|status| ![Status::GOOD, Status::GOOD_CASCADE].contains(status));
    let age = reading.age.map(|age| format!("({:.1} s old)", age.as_secs_f64()));
    let words = [name.text.clone(), value, selector.unit(block)]
        .into_iter()
        .chain(status.map(|status| status.to_string()))
        .chain(age);
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}
