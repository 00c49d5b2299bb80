//! `fieldloop events`.

use std::time::Duration;

use fieldloop_blocks::text::{Problem, parse_duration};
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::{Event, EventKind, store};

use crate::output::{note, say};
use crate::places::state_directories;

/// How often to ask for more.
const GLANCE: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Show only what concerns these blocks, tasks or segments
    #[arg(value_name = "TAG")]
    tags: Vec<String>,
    /// Show only these kinds, such as write,apply
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = kind)]
    kind: Vec<EventKind>,
    /// Show only what has happened in this long, such as 8h
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    since: Option<Duration>,
    /// Show only the last so many
    #[arg(long, short = 'n', value_name = "COUNT")]
    last: Option<usize>,
    /// Go on showing events as they happen
    #[arg(long, short)]
    follow: bool,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

fn kind(name: &str) -> Result<EventKind, Problem> {
    let found = EventKind::NAMES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim()));
    found
        .map(|(_, kind)| kind)
        .ok_or_else(|| Problem::unknown("kind of event", name, EventKind::NAMES.map(|(known, _)| known)))
}

impl Arguments {
    fn selects(&self, event: &Event) -> bool {
        let tag = event.subject.split('.').next().unwrap_or_default();
        (self.tags.is_empty()
            || self.tags.iter().any(|it| it.eq_ignore_ascii_case(tag) || it.eq_ignore_ascii_case(&event.subject)))
            && (self.kind.is_empty() || self.kind.contains(&event.kind))
            && self.since.is_none_or(|since| event.time().elapsed().unwrap_or_default() <= since)
    }

    fn print(&self, event: &Event) -> anyhow::Result<()> {
        let line = || format!("{}  {:10}  {event}", humantime::format_rfc3339_millis(event.time()), event.kind.name());
        Ok(say(if self.json { serde_json::to_string(event)? } else { line() })?)
    }
}

/// All that the controller has in memory after the event with this number.
fn recent(connection: &Connection, after: u64) -> Result<Vec<Event>, Problem> {
    let mut events = Vec::<Event>::new();
    loop {
        match connection.events(Some(events.last().map_or(after, |last| last.number)))? {
            page if page.is_empty() => return Ok(events),
            page => events.extend(page),
        }
    }
}

/// The journal outlives its controller, so the files are read too.
pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let connection = Connection::open(home);
    let directories = match &connection {
        Ok(connection) => vec![connection.state_directory()?],
        Err(_) => state_directories(home.name()),
    };
    let mut stored = directories.iter().map(|directory| store::read_journal(directory));
    let stored = stored.find(|read| !read.as_ref().is_ok_and(Vec::is_empty)).unwrap_or(Ok(Vec::new()));
    let mut events = stored.unwrap_or_else(|error| {
        note(format_args!(
            "warning: the journal's files cannot be read ({error}), so only the latest events are shown"
        ));
        Vec::new()
    });
    match &connection {
        Ok(connection) => events.extend(recent(connection, events.last().map_or(0, |last| last.number))?),
        Err(problem) if events.is_empty() || arguments.follow => return Err(problem.clone().into()),
        Err(_) => {}
    }
    let mut seen = events.last().map_or(0, |last| last.number);
    events.retain(|event| arguments.selects(event));
    let skipped = arguments.last.map_or(0, |last| events.len().saturating_sub(last));
    events.iter().skip(skipped).try_for_each(|event| arguments.print(event))?;
    let (true, Ok(mut connection)) = (arguments.follow, connection) else { return Ok(()) };
    loop {
        connection.follow()?;
        connection.wait(GLANCE)?;
        for event in recent(&connection, seen)? {
            seen = event.number;
            arguments.selects(&event).then(|| arguments.print(&event)).transpose()?;
        }
    }
}
