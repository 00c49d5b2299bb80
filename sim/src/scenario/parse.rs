//! Reads a scenario file: one step a line, `TIME VERB ARGUMENTS`.

use std::path::Path;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, parse_duration, parse_number, print_duration};
use fieldloop_blocks::{Signal, Status, Type, Value};
use fieldloop_rt::image::Name;
use fieldloop_rt::swap::Proposal;
use fieldloop_schedules::{Diagnostic, Diagnostics, Severity, Source};

use super::expectation::{BUS_PRECISION, Expectation, Expected};
use super::{Action, HostAction, Step};
use crate::{Noise, Simulation};

/// Each verb with its arguments.
const VERBS: [(&str, &str); 11] = [
    ("set", "NAME VALUE [STATUS]"),
    ("sensor", "DEVICE.CHANNEL VALUE [STATUS], or DEVICE.CHANNEL release"),
    ("disconnect", "DEVICE or IO_NAME"),
    ("connect", "DEVICE or IO_NAME"),
    ("restart", "DEVICE"),
    ("babble", "DEVICE, or DEVICE stop"),
    ("noise", "SEGMENT LOST DAMAGED LATE, each from 0 to 1"),
    ("host", "kill, stop or start, or start warm, or start cold"),
    ("services", "stop or start"),
    ("apply", "PLANT, or PLANT force"),
    ("expect", "NAME VALUE [~ TOLERANCE]"),
];

const MOST_ERRORS: usize = 200;
const MOST_STEPS: usize = 1_000_000;
/// Each is built in advance, to check the steps that follow it.
const MOST_APPLIED: usize = 200;

/// The steps by time, and at one time in the order of the file. Each is checked against the plant that runs by then,
/// and the plants that it applies are returned too.
pub(super) fn steps(source: &Source, plant: &Simulation) -> Result<(Vec<Step>, Vec<Simulation>), Diagnostics> {
    let (mut steps, mut errors) = (Vec::new(), Vec::new());
    let error = |line, problem| Diagnostic::new(Severity::Error, source, line, problem);
    let too_many =
        |line, what| Diagnostics(vec![error(line, Problem::new(format!("it has more than {what}"), "split it up"))]);
    for (line, text) in (1..).zip(source.text().lines()) {
        match words(text).and_then(|words| (!words.is_empty()).then(|| step(&words, line)).transpose()) {
            Ok(Some(_)) if steps.len() == MOST_STEPS => return Err(too_many(line, format!("{MOST_STEPS} steps"))),
            Ok(step) => steps.extend(step),
            Err(problem) if errors.len() < MOST_ERRORS => errors.push(error(line, problem)),
            Err(_) => break,
        }
    }
    steps.sort_by_key(|step| step.time);
    let mut applied = Vec::new();
    for step in &steps {
        match action(step, source, applied.last().unwrap_or(plant)) {
            Ok(Action::Apply(_)) if applied.len() == MOST_APPLIED => {
                return Err(too_many(step.line, format!("{MOST_APPLIED} changes of plant")));
            }
            Ok(Action::Apply(proposal)) => match fieldloop_schedules::load(&proposal.source) {
                Ok((plan, _)) => applied.extend(Simulation::new(&plan)),
                Err(findings) => errors.extend(findings.0),
            },
            Ok(_) => {}
            Err(problem) if errors.len() < MOST_ERRORS => errors.push(error(step.line, problem)),
            Err(_) => break,
        }
    }
    errors.sort_by_key(|error| error.line);
    if errors.is_empty() { Ok((steps, applied)) } else { Err(Diagnostics(errors)) }
}

/// Splits at white space, up to a `#`. A quoted text, a list in brackets and a `~` are each one word.
fn words(line: &str) -> Result<Vec<&str>, Problem> {
    let (mut words, mut rest) = (Vec::new(), line.trim_start());
    while let Some(first) = rest.chars().next().filter(|&first| first != '#') {
        let unclosed = || Problem::new(format!("`{first}` is not closed"), "close it on the same line");
        let (word, tail) = match first {
            '"' | '“' | '„' => rest[first.len_utf8()..].split_once(['"', '”', '“']).ok_or_else(unclosed)?,
            '\'' | '‘' => rest[first.len_utf8()..].split_once(['\'', '’']).ok_or_else(unclosed)?,
            '[' => rest.split_at(rest.find(']').ok_or_else(unclosed)? + 1),
            '~' => rest.split_at(1),
            _ => {
                // `Pump#2` and `T#5s` are words.
                let is_comment = |at: usize| !rest[at + 1..].starts_with(|next: char| next.is_ascii_digit());
                let ends = |&(at, next): &(usize, char)| {
                    next.is_whitespace() || next == '~' || (next == '#' && is_comment(at))
                };
                rest.split_at(rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at))
            }
        };
        words.push(word);
        rest = tail.trim_start();
    }
    Ok(words)
}

/// The time that `words` start with, and the words after it. It may have spaces in it: `1 h 30 m`.
fn time<'a>(words: &'a [&'a str]) -> Result<(Duration, &'a [&'a str]), Problem> {
    let is_time = |&length: &usize| parse_duration(&words[..length].join(" ")).is_ok();
    let (time, rest) = words.split_at((2..words.len().min(9)).rfind(is_time).unwrap_or(1));
    Ok((parse_duration(&time.join(" "))?, rest))
}

fn step(words: &[&str], line: usize) -> Result<Step, Problem> {
    const SPAN_USAGE: &str = "write TIME to TIME expect NAME VALUE [~ TOLERANCE]";
    let (start, rest) = time(words)?;
    let (until, rest) = match rest {
        [word] if word.eq_ignore_ascii_case("to") => return Err(Problem::new("the span has no end", SPAN_USAGE)),
        [word, rest @ ..] if word.eq_ignore_ascii_case("to") => time(rest).map(|(end, rest)| (Some(end), rest))?,
        _ => (None, rest),
    };
    let step = Step { time: start, until, line, words: rest.iter().map(|&word| word.to_owned()).collect() };
    match until {
        Some(_) if !step.is_expectation() => Err(Problem::new("only `expect` takes a span of time", SPAN_USAGE)),
        Some(end) if end < start => {
            let cause = format!("the span ends at {}, before it begins", print_duration(end));
            Err(Problem::new(cause, "write the time at which it ends, and not its length"))
        }
        _ => Ok(step),
    }
}

/// What a step of `source` means in this plant as it is now.
pub(super) fn action(step: &Step, source: &Source, plant: &Simulation) -> Result<Action, Problem> {
    let words: Vec<&str> = step.words.iter().map(String::as_str).collect();
    let (verb, arguments) =
        words.split_first().ok_or_else(|| Problem::new("the step has no verb", "write TIME VERB ARGUMENTS"))?;
    let known = VERBS.iter().find(|(known, _)| known.eq_ignore_ascii_case(verb));
    let (verb, usage) = *known.ok_or_else(|| Problem::unknown("verb", verb, VERBS.map(|(known, _)| known)))?;
    Ok(match (verb, arguments) {
        ("set", &[name, first, ref rest @ ..]) => {
            let (name, whole) = (plant.image().resolve(name)?, arguments[1..].join(" "));
            let has_status = name.selector.parameter.takes_status() && name.selector.parse(&whole, None).is_err();
            let (value, status) =
                if has_status && !rest.is_empty() { (first.to_owned(), Some(rest.join(" "))) } else { (whole, None) };
            name.selector.parse(&value, status.as_deref())?;
            name.selector.doubt(&value).map_or(Ok(()), Err)?;
            Action::Set { name, value, status }
        }
        ("sensor", &[channel, word]) if word.eq_ignore_ascii_case("release") => {
            Action::Sensor(plant.find_sensor(channel)?, None)
        }
        ("sensor", &[channel, value, ref status @ ..]) => {
            let status = if status.is_empty() { Status::GOOD } else { status.join(" ").parse()? };
            Action::Sensor(plant.find_sensor(channel)?, Some(Signal::new(parse_number(value)?, status)))
        }
        ("disconnect" | "connect", &[name])
            if plant.plan().peers.iter().any(|it| it.name.eq_ignore_ascii_case(name)) =>
        {
            Action::ConnectPeer(name.to_owned(), verb == "connect")
        }
        ("disconnect" | "connect", &[device]) => Action::Connect(plant.find_device(device)?, verb == "connect"),
        ("restart", &[device]) => Action::Restart(plant.find_device(device)?),
        ("babble", &[device]) => Action::Babble(plant.find_device(device)?, true),
        ("babble", &[device, word]) if word.eq_ignore_ascii_case("stop") => {
            Action::Babble(plant.find_device(device)?, false)
        }
        ("noise", &[segment, loss, corruption, lateness]) => {
            let noise = Noise { loss: share(loss)?, corruption: share(corruption)?, lateness: share(lateness)? };
            Action::Noise(plant.find_segment(segment)?, noise)
        }
        ("services", &[word]) if word.eq_ignore_ascii_case("stop") => Action::Services(false),
        ("services", &[word]) if word.eq_ignore_ascii_case("start") => Action::Services(true),
        ("host", &[word]) if word.eq_ignore_ascii_case("kill") => Action::Host(HostAction::Kill),
        ("host", &[word]) if word.eq_ignore_ascii_case("stop") => Action::Host(HostAction::Stop),
        ("host", &[word]) if word.eq_ignore_ascii_case("start") => Action::Host(HostAction::Start),
        ("host", &[word, how]) if word.eq_ignore_ascii_case("start") => {
            let kinds = ["warm", "cold"];
            let kind = kinds.into_iter().find(|kind| kind.eq_ignore_ascii_case(how));
            let kind = kind.ok_or_else(|| Problem::unknown("kind of start", how, kinds))?;
            Action::Host(HostAction::Resume { is_warm: kind == "warm" })
        }
        ("apply", &[path] | &[path, _]) if arguments.get(1).is_none_or(|word| word.eq_ignore_ascii_case("force")) => {
            // Beside the scenario, or else where the command was given.
            let beside = Path::new(source.name()).with_file_name("").join(path);
            let mut proposal = Proposal::new(Source::read(if beside.exists() { &beside } else { Path::new(path) })?);
            proposal.force = arguments.len() == 2;
            Action::Apply(Box::new(proposal))
        }
        ("expect", &[name, ref rest @ ..]) if rest.first().is_some_and(|word| *word != "~") => {
            let (name, mut parts) =
                (plant.image().resolve(name)?, rest.splitn(2, |word| *word == "~").map(|it| it.join(" ")));
            let expected = expected(&name, &parts.next().unwrap_or_default(), parts.next().as_deref())?;
            Action::Expect(Expectation { name, expected, text: arguments[1..].join(" ") })
        }
        _ => {
            return Err(Problem::new(
                format!("`{verb}` has the wrong arguments"),
                format!("write TIME {verb} {usage}"),
            ));
        }
    })
}

fn share(text: &str) -> Result<f64, Problem> {
    let outside = || Problem::new(format!("{text} is not a share of the frames"), "write a number from 0 to 1");
    Some(parse_number(text)?).filter(|share| (0.0..=1.0).contains(share)).ok_or_else(outside)
}

fn expected(name: &Name, text: &str, tolerance: Option<&str>) -> Result<Expected, Problem> {
    if text.starts_with(['<', '>']) {
        return Err(Problem::new("`expect` has no inequalities", "give a range as its middle and a tolerance: 45 ~ 5"));
    }
    let (value, kind) = (name.selector.parse_scalar(text)?, name.selector.scalar().map(|(kind, _)| kind));
    name.selector.doubt(text).map_or(Ok(()), Err)?;
    // That of a time may have a unit.
    let distance =
        |text| parse_number(text).or_else(|problem| name.selector.parse_scalar(text)?.number().ok_or(problem));
    match (kind, value.number(), tolerance.map(distance).transpose()?) {
        (Some(Type::Number | Type::Integer { .. }), Some(value), Some(tolerance)) => {
            let sound = tolerance.is_finite() && tolerance >= 0.0;
            sound
                .then_some(Expected::Number { value, tolerance })
                .ok_or_else(|| Problem::new("the tolerance is not a distance", "write a finite number from 0 up"))
        }
        (_, _, Some(_)) => Err(Problem::new(format!("{} is not a number", name.text), "leave the tolerance out")),
        (Some(Type::Status), _, None) => Ok(Expected::Status(text.parse()?)),
        (_, _, None) => Ok(match value {
            Value::Number(value) if value.is_finite() => {
                Expected::Number { value, tolerance: BUS_PRECISION * value.abs().max(1.0) }
            }
            other => Expected::Exactly(other),
        }),
    }
}
