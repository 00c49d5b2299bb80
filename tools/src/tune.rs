//! `fieldloop tune`: runs a PID's relay test, and shows, accepts or drops its proposal.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_rt::control::{Connection, Home};

use crate::output::{note, say};
use crate::readings;
use crate::table::Table;

const LOOK: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Action {
    /// Start a relay test, wait for its end, and show the proposal
    Start,
    /// End the test, or drop the proposal
    Abort,
    /// Put the proposal in force
    Accept,
}

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The tag of a PID block
    tag: String,
    /// Without one, show how the last test stands
    #[arg(ignore_case = true)]
    action: Option<Action>,
    /// How far the output goes up and down, in percent (TUNE_STEP)
    #[arg(long, value_name = "PERCENT")]
    step: Option<String>,
    /// How far the measurement must cross in the first cycles (TUNE_HYS)
    #[arg(long, value_name = "PERCENT")]
    hysteresis: Option<String>,
    /// How far the measurement may stray (TUNE_PV_LIM)
    #[arg(long, value_name = "PERCENT")]
    limit: Option<String>,
    /// How long the test may take (TUNE_TIME)
    #[arg(long, value_name = "DURATION")]
    time: Option<String>,
    /// tyreus_luyben_pi, tyreus_luyben_pid, ziegler_nichols_pi or ziegler_nichols_pid (TUNE_RULE)
    #[arg(long)]
    rule: Option<String>,
}

/// Each state in which a test has failed, with its cause and remedy.
const FAILURES: [(&str, &str, &str); 7] = [
    ("aborted", "it was aborted", "start it again"),
    ("interrupted", "the block's mode or configuration changed", "leave the loop alone during a test"),
    ("bad_measurement", "the measurement failed or reached its limit", "check the transmitter"),
    ("pv_limit", "the measurement strayed too far", "lower --step, or check the direction of action"),
    ("output_limited", "the output or the block downstream reached a limit", "lower --step"),
    ("timed_out", "it took too long", "raise --step or --time, and start from a steady loop"),
    ("unclear", "the oscillation was not steady, or too small for the noise", "raise --step"),
];

struct Loop<'a> {
    connection: Connection,
    tag: &'a str,
}

impl Loop<'_> {
    fn set(&self, parameter: &str, value: &str) -> Result<(), Problem> {
        let taken = self.connection.set(&format!("{}.{parameter}", self.tag), value, None)?;
        taken.not_stored.into_iter().for_each(|problem| note(format_args!("warning: {problem}")));
        Ok(())
    }

    /// From a device, a change of the tuner's state comes with the settings, so this waits for those.
    fn get<const N: usize>(&mut self, parameters: [&str; N]) -> Result<[String; N], Problem> {
        let names: Vec<_> = ["GAIN"].iter().chain(&parameters).map(|name| format!("{}.{name}", self.tag)).collect();
        let (_, readings) = readings::first(&mut self.connection, &names)?;
        match readings.iter().find_map(|reading| reading.doubt.clone()) {
            Some(doubt) => Err(doubt.of(self.tag)),
            None => Ok(std::array::from_fn(|position| readings[position + 1].value.clone())),
        }
    }

    fn await_end(&mut self) -> Result<(), Problem> {
        note(format_args!("testing {0}; `fieldloop tune {0} abort` ends that, and Ctrl-C does not", self.tag));
        while self.get(["TUNE_STATE"])? == ["testing"] {
            self.connection.wait(LOOK)?;
        }
        Ok(())
    }

    fn show_proposal(&mut self, state: &str) -> anyhow::Result<()> {
        let [gain, period, rule] = self.get(["ULTIMATE_GAIN", "ULTIMATE_PERIOD", "TUNE_RULE"])?;
        say(format_args!("{state}: ultimate gain {}, ultimate period {} s\n", rounded(&gain), rounded(&period)))?;
        let mut table = Table::headed(&["", "in force", &rule]);
        for name in ["GAIN", "RESET", "RATE"] {
            let [old, new] = self.get([name, &format!("NEW_{name}")])?;
            table.row([name.to_owned(), rounded(&old), rounded(&new)]);
        }
        say(table)?;
        if state == "proposed" {
            note(format_args!("`fieldloop tune {} accept` puts it in force", self.tag));
        }
        Ok(())
    }
}

/// To three significant digits, which is more than a test can tell.
fn rounded(number: &str) -> String {
    let rounded = number.parse().and_then(|number: f64| format!("{number:.2e}").parse::<f64>());
    rounded.map_or_else(|_| number.to_owned(), |rounded| rounded.to_string())
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let Arguments { tag, action, step, hysteresis, limit, time, rule } = arguments;
    let mut pid = Loop { connection: Connection::open(home)?, tag };
    let image = pid.connection.image();
    if image.entry(image.resolve(&format!("{tag}.MODE_BLK"))?.block).is_none_or(|it| it.block_type.name != "PID") {
        return Err(Problem::new(format!("{tag} is not a PID"), "only those have an autotuner").into());
    }
    let settings = [
        ("TUNE_STEP", step),
        ("TUNE_HYS", hysteresis),
        ("TUNE_PV_LIM", limit),
        ("TUNE_TIME", time),
        ("TUNE_RULE", rule),
    ];
    for (parameter, value) in settings {
        value.iter().try_for_each(|value| pid.set(parameter, value))?;
    }
    match action {
        Some(Action::Start) => pid.set("TUNE", "start").and_then(|()| pid.await_end())?,
        Some(Action::Abort) => pid.set("TUNE", "abort")?,
        Some(Action::Accept) => pid.set("TUNE", "accept")?,
        None => {}
    }
    let [state] = pid.get(["TUNE_STATE"])?;
    let failure = FAILURES.iter().find(|(name, ..)| *name == state);
    match failure.map(|(_, cause, remedy)| Problem::new(*cause, *remedy)) {
        Some(problem) if *action == Some(Action::Start) => {
            Err(problem.of(format_args!("the test of {tag} failed")).into())
        }
        Some(problem) if state != "aborted" => Ok(say(format_args!("{state}: {problem}"))?),
        None if state == "proposed" || state == "accepted" => pid.show_proposal(&state),
        _ => Ok(say(state)?),
    }
}
