//! `fieldloop alarms`: list, acknowledge and shelve.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_gateway::view::{AlarmRow, Alarms};
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::{Clock, ListedAlarm};

use crate::output::{clock_time, counted, interval, note, say, say_json};
use crate::table::Table;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// List the shelved alarms instead
    #[arg(long)]
    shelved: bool,
    /// Print the alarms and the shelves as JSON
    #[arg(long, conflicts_with = "shelved")]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Acknowledge alarms
    #[command(visible_alias = "acknowledge")]
    Ack {
        /// Alarms such as PID1.HI_HI, or a tag for all of a block's
        #[arg(value_name = "ALARM", required_unless_present = "all")]
        alarms: Vec<String>,
        /// Every alarm that is listed
        #[arg(long, conflicts_with = "alarms")]
        all: bool,
    },
    /// Keep alarms off the list for a set time
    Shelve {
        /// Alarms such as PID1.HI_HI, or a tag for all of a block's
        #[arg(value_name = "ALARM", required = true)]
        alarms: Vec<String>,
        /// For how long, up to 24h
        #[arg(long = "for", value_name = "DURATION", value_parser = interval)]
        duration: Duration,
    },
    /// Bring shelved alarms back at once
    Unshelve {
        /// Alarms such as PID1.HI_HI, or a tag for all of a block's
        #[arg(value_name = "ALARM", required = true)]
        alarms: Vec<String>,
    },
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let is_mixed = arguments.action.is_some() && (arguments.json || arguments.shelved);
    anyhow::ensure!(!is_mixed, Problem::new("--json and --shelved are for the list alone", "leave them out"));
    let connection = Connection::open(home)?;
    match &arguments.action {
        None => list(arguments, &connection),
        Some(Action::Ack { alarms, all }) => acknowledge(&connection, &find(&connection, alarms)?, *all),
        Some(Action::Shelve { alarms, duration }) => shelve(&connection, alarms, *duration),
        Some(Action::Unshelve { alarms }) => shelve(&connection, alarms, Duration::ZERO),
    }
}

/// All names are resolved before any is acted on, so that a typing mistake changes nothing.
fn find(connection: &Connection, names: &[String]) -> Result<Vec<String>, Problem> {
    let found: Result<Vec<_>, _> = names.iter().map(|name| connection.image().find_alarms(name)).collect();
    Ok(found?.concat())
}

fn shelve(connection: &Connection, names: &[String], duration: Duration) -> anyhow::Result<()> {
    Ok(find(connection, names)?.iter().try_for_each(|alarm| connection.shelve(alarm, duration))?)
}

/// A device that is off the bus does not keep the other alarms from being acknowledged.
fn acknowledge(connection: &Connection, named: &[String], all: bool) -> anyhow::Result<()> {
    let shelved = connection.shelved()?;
    let (mut taken, mut refused) = (0, 0);
    for ListedAlarm { name, alarm, .. } in connection.image().alarms()?.alarms {
        if alarm.acknowledged || !(named.contains(&name) || (all && !shelved.contains_key(&name))) {
            continue;
        }
        let (record, value) = AlarmRow::acknowledgement(&name);
        match connection.set(&record, value, None) {
            Ok(_) => taken += 1,
            Err(problem) => {
                refused += 1;
                note(problem);
            }
        }
    }
    note(format_args!("{} acknowledged", counted(taken, "alarm")));
    anyhow::ensure!(refused == 0, "{} could not be acknowledged", counted(refused, "alarm"));
    Ok(())
}

fn list(arguments: &Arguments, connection: &Connection) -> anyhow::Result<()> {
    let image = connection.image();
    let listing = Alarms::of(image, image.alarms()?, &connection.shelved()?, image.clock().now());
    if arguments.json {
        return say_json(&listing);
    }
    if arguments.shelved {
        print_shelves(&listing)?;
    } else {
        print_alarms(&listing)?;
    }
    for source in &listing.unheard {
        note(format_args!("warning: nothing is heard from {source}, so its alarms may have changed"));
    }
    Ok(())
}

fn print_alarms(listing: &Alarms) -> std::io::Result<()> {
    let mut table = Table::headed(&["Alarm", "Priority", "State", "For", "Cause", "Description"]);
    for row in listing.shown() {
        let (priority, age) = (row.priority.to_string(), clock_time(row.age_s));
        table.row([&row.name, &priority, row.state(), &age, &row.cause(), &row.description].map(str::to_owned));
    }
    if listing.shown().next().is_none() {
        note("no alarms");
    } else {
        say(table)?;
    }
    if !listing.shelves.is_empty() {
        note(format_args!("{} shelved; --shelved lists them", counted(listing.shelves.len(), "alarm")));
    }
    Ok(())
}

fn print_shelves(listing: &Alarms) -> std::io::Result<()> {
    let mut table = Table::headed(&["Alarm", "State", "Back in"]);
    for shelf in &listing.shelves {
        let state = listing.alarms.iter().find(|row| row.name == shelf.name).map_or("normal", AlarmRow::state);
        table.row([shelf.name.clone(), state.to_owned(), clock_time(shelf.remaining_s)]);
    }
    if listing.shelves.is_empty() {
        note("no alarms are shelved");
        return Ok(());
    }
    say(table)
}
