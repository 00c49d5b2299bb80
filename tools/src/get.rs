//! `fieldloop get`.

use std::io::{self, IsTerminal};

use fieldloop_rt::control::{Connection, Home};

use crate::output::say;
use crate::readings;
use crate::table::Table;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Values such as PID1.OUT, PID1.OUT.STATUS or PID1.MODE_BLK.ACTUAL
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let (names, readings) = readings::first(&mut Connection::open(home)?, &arguments.names)?;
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
