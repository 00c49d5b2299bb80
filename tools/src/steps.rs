//! `fieldloop steps` and `fieldloop answer`: the programs of the running controller.

use fieldloop_blocks::flexible::{ProgramView, Role, StepView};
use fieldloop_blocks::text::{Problem, same_name};
use fieldloop_blocks::{Selector, Value};
use fieldloop_gateway::view::Step;
use fieldloop_rt::control::{Connection, Home};
use serde::Serialize;

use crate::output::{note, say, say_json};
use crate::readings::{self, Reading};
use crate::table::Table;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A flexible function block, to show all its steps and values [default: the steps that are on, in all]
    #[arg(value_name = "TAG")]
    tag: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(crate) struct Answer {
    /// The flexible function block that asks
    #[arg(value_name = "TAG")]
    tag: String,
    /// A number, yes or no
    #[arg(default_value = "yes", allow_hyphen_values = true)]
    value: String,
    /// The step that asks, if several do
    #[arg(long)]
    step: Option<String>,
}

#[derive(Serialize)]
struct Listing<'a> {
    programs: Vec<Listed<'a>>,
}

#[derive(Serialize)]
struct Listed<'a> {
    tag: &'a str,
    mode: &'static str,
    fault: Option<String>,
    steps: Vec<Step>,
    values: Vec<ListedValue>,
}

#[derive(Serialize)]
struct ListedValue {
    name: String,
    role: &'static str,
    value: Option<f64>,
    text: String,
    status: Option<String>,
}

impl<'a> Listed<'a> {
    fn new(tag: &'a str, reading: &'a Reading) -> Option<Self> {
        let (block, program) = (&reading.seen.block, reading.seen.block.program()?);
        let value = |(role, selector): (Role, Selector)| ListedValue {
            name: selector.to_string(),
            role: match role {
                Role::Output => "output",
                Role::Variable => "variable",
                _ => "input",
            },
            value: selector.read(block).and_then(Value::number).map(|it| reading.seen.origin.as_measured(it)),
            text: reading.seen.print(selector),
            status: selector.status(block).map(|status| status.to_string()),
        };
        let (steps, values) =
            (program.steps().map(|step| Step::of(tag, step)).collect(), program.values().map(value).collect());
        Some(Self { tag, mode: block.actual_mode().name(), fault: program.fault(), steps, values })
    }
}

/// The tags of the flexible function blocks, or of the one that is wanted, each with a reading of its program.
fn read(connection: &mut Connection, wanted: Option<&str>) -> Result<Vec<(String, Reading)>, Problem> {
    let image = connection.image();
    let wanted = wanted.map(|tag| image.find(tag)).transpose()?;
    let (mut tags, mut names) = (Vec::new(), Vec::new());
    for (_, entry) in image.blocks().filter(|(id, _)| wanted.is_none_or(|wanted| wanted == *id)) {
        match entry.block_type.parameters.last().filter(|_| entry.blank.is_some()) {
            // A device's program has been read once its last parameter has.
            Some(last) => {
                names.push(format!("{}.{}", entry.tag, last.name));
                tags.push(entry.tag.clone());
            }
            None if wanted.is_some() => {
                return Err(Problem::new(format!("{} has no program", entry.tag), "name a block of type FFB"));
            }
            None => {}
        }
    }
    let readings = tags.into_iter().zip(readings::first(connection, &names)?.1);
    let (doubtful, sound): (Vec<_>, Vec<_>) = readings.partition(|(_, reading)| reading.doubt.is_some());
    for problem in doubtful.into_iter().filter_map(|(tag, reading)| Some(reading.doubt?.of(tag))) {
        if wanted.is_some() {
            return Err(problem);
        }
        note(format_args!("warning: {problem}"));
    }
    Ok(sound)
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let readings = read(&mut Connection::open(home)?, arguments.tag.as_deref())?;
    let programs: Vec<_> = readings.iter().filter_map(|(tag, reading)| Listed::new(tag, reading)).collect();
    if arguments.json {
        return say_json(&Listing { programs });
    }
    let mut table = Table::headed(&["Block", "Mode", "Step", "State", "Time", "Remarks"]);
    for Listed { tag, mode, fault, steps, .. } in &programs {
        let shown: Vec<_> =
            steps.iter().filter(|it| it.active || arguments.tag.is_some() || !it.remarks().is_empty()).collect();
        if shown.is_empty() || fault.is_some() {
            table.row([tag, mode, "", "", "", fault.as_deref().unwrap_or_default()].map(str::to_owned));
        }
        for step in shown {
            let (state, time) =
                if step.active { ("on", format!("{:.1}s", step.seconds)) } else { ("off", String::new()) };
            table.row([tag, mode, step.name.as_str(), state, &time, &step.remarks()].map(str::to_owned));
        }
    }
    say(table)?;
    for program in programs.into_iter().filter(|_| arguments.tag.is_some()) {
        let mut table = Table::headed(&["Name", "Role", "Value", "Status"]);
        for ListedValue { name, role, text, status, .. } in program.values {
            table.row([name, role.to_owned(), text, status.unwrap_or_default()]);
        }
        say(format_args!("\n{table}"))?;
    }
    Ok(())
}

/// The one step that is to be answered.
fn asking<'a>(program: ProgramView<'a>, Answer { tag, step, .. }: &Answer) -> Result<StepView<'a>, Problem> {
    let asking: Vec<_> = program.steps().filter(|step| step.question.is_some()).collect();
    let names = || asking.iter().map(|step| step.name);
    match (asking.as_slice(), step) {
        ([], _) => Err(Problem::new(format!("{tag} asks nothing"), "see `fieldloop steps`")),
        (_, Some(wanted)) => {
            let found = asking.iter().find(|step| same_name(step.name, wanted));
            found.copied().ok_or_else(|| Problem::unknown("step with a question", wanted, names()))
        }
        ([only], None) => Ok(*only),
        (_, None) => {
            let remedy = format!("add --step with one of {}", names().collect::<Vec<_>>().join(", "));
            Err(Problem::new(format!("{tag} asks {} questions", asking.len()), remedy))
        }
    }
}

pub(crate) fn answer(arguments: &Answer, home: &Home) -> anyhow::Result<()> {
    let mut connection = Connection::open(home)?;
    let value = match arguments.value.to_ascii_lowercase().as_str() {
        "yes" | "y" | "true" | "on" => "1",
        "no" | "n" | "false" | "off" => "0",
        _ => &arguments.value,
    };
    for (tag, reading) in read(&mut connection, Some(&arguments.tag))? {
        let Some(program) = reading.seen.block.program() else { continue };
        let step = asking(program, arguments)?;
        connection.set(&format!("{tag}.{}", step.answer()), value, None)?;
        note(format_args!("{}: {}: {}", step.name, step.question.unwrap_or_default(), arguments.value));
    }
    Ok(())
}
