//! Scenarios: things that happen to a simulated plant at given times, and what is expected of it.

mod expectation;
mod parse;

use std::collections::HashMap;
use std::time::Duration;

use expectation::{Expectation, Span};
use fieldloop_blocks::Signal;
use fieldloop_blocks::text::{Problem, print_duration};
use fieldloop_rt::Ticket;
use fieldloop_rt::image::Name;
use fieldloop_rt::swap::Proposal;
use fieldloop_schedules::{Diagnostic, Diagnostics, Severity, Source};

use crate::{DeviceHandle, Noise, Sensor, Simulation};

#[derive(Clone, Debug)]
enum Action {
    Set { name: Name, value: String, status: Option<String> },
    Sensor(Sensor, Option<Signal>),
    Connect(DeviceHandle, bool),
    ConnectPeer(String, bool),
    Restart(DeviceHandle),
    Babble(DeviceHandle, bool),
    Noise(usize, Noise),
    Host(HostAction),
    Services(bool),
    Apply(Box<Proposal>),
    Expect(Expectation),
}

#[derive(Clone, Copy, Debug)]
enum HostAction {
    Kill,
    Stop,
    /// From the plant file alone.
    Start,
    /// From the state in which the last host ended.
    Resume {
        is_warm: bool,
    },
}

#[derive(Clone, Debug)]
struct Step {
    time: Duration,
    /// The end of an expectation's span, if it has one.
    until: Option<Duration>,
    line: usize,
    /// The verb and its arguments.
    words: Vec<String>,
}

impl Step {
    fn is_expectation(&self) -> bool {
        self.words.first().is_some_and(|verb| verb.eq_ignore_ascii_case("expect"))
    }
}

/// A scenario that has been checked against one plant, and how far it has been played.
pub struct Scenario {
    source: Source,
    /// By time, and at one time in the order of the file.
    steps: Vec<Step>,
    /// The plants that it applies. They never run, and only tell what names there will be.
    applied: Vec<Simulation>,
    played: usize,
    /// The line of each write that has not been answered.
    writes: HashMap<Ticket, usize>,
    /// The line of the `apply` that has not ended.
    applying: Option<usize>,
    spans: Vec<Span>,
    expectations_met: usize,
    failures: Vec<Diagnostic>,
}

impl Scenario {
    /// Reads a scenario for this plant, and reports every line that is wrong.
    pub fn parse(source: Source, plant: &Simulation) -> Result<Self, Diagnostics> {
        let (steps, applied) = parse::steps(&source, plant)?;
        Ok(Self {
            source,
            steps,
            applied,
            played: 0,
            writes: HashMap::new(),
            applying: None,
            spans: Vec::new(),
            expectations_met: 0,
            failures: Vec::new(),
        })
    }

    /// Resolves a name in the plant, or else in the first that the scenario applies and that has it.
    pub fn resolve(&self, plant: &Simulation, name: &str) -> Result<Name, Problem> {
        let later = || self.applied.iter().find_map(|plant| plant.image().resolve(name).ok());
        plant.image().resolve(name).or_else(|problem| later().ok_or(problem))
    }

    /// Whether it has no steps.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// The time of the last step, or the end of the last span if that is later.
    pub fn end(&self) -> Duration {
        self.steps.iter().map(|step| step.until.unwrap_or(step.time)).max().unwrap_or_default()
    }

    /// Runs the plant through `time`, playing the steps that fall due. At any one time, changes come before the blocks
    /// that execute then, and an `expect` after them.
    pub fn play_through(&mut self, plant: &mut Simulation, time: Duration) {
        while let Some(step) = self.steps.get(self.played).filter(|step| step.time <= time).cloned() {
            self.played += 1;
            self.watch_spans(plant, |next| next < step.time);
            plant.run_to(step.time);
            self.collect_answers(plant);
            if step.is_expectation()
                || self
                    .applying
                    .is_some_and(|_| self.steps[..self.played - 1].last().is_some_and(|last| last.time == step.time))
            {
                self.watch_spans(plant, |next| next <= step.time);
                plant.run_through(step.time);
                self.collect_answers(plant);
            }
            let outcome = self.play(plant, &step);
            self.note(step.line, outcome);
            self.collect_answers(plant);
        }
        self.watch_spans(plant, |next| next <= time);
        plant.run_through(time);
        self.collect_answers(plant);
    }

    /// While any span lasts, runs the plant from one event to the next `wanted` one, and checks the spans after each.
    fn watch_spans(&mut self, plant: &mut Simulation, wanted: impl Fn(Duration) -> bool) {
        while !self.spans.is_empty() {
            let next = plant.next_event();
            self.expectations_met += self.spans.extract_if(.., |span| span.end < next && wanted(span.end)).count();
            if !wanted(next) {
                return;
            }
            plant.run_through(next);
            self.check_spans(plant);
        }
    }

    /// A span ends at its first failure.
    fn check_spans(&mut self, plant: &Simulation) {
        for mut span in std::mem::take(&mut self.spans) {
            match span.check(plant) {
                Ok(()) => self.spans.push(span),
                failure => self.note(span.line, failure),
            }
        }
    }

    fn play(&mut self, plant: &mut Simulation, step: &Step) -> Result<(), Problem> {
        let awaited = |problem: Problem| match self.applying {
            Some(line) => Problem {
                remedy: format!("wait for the change on line {line}, which is still being applied"),
                ..problem
            },
            None => problem,
        };
        match &parse::action(step, &self.source, plant).map_err(awaited)? {
            Action::Apply(proposal) => {
                plant.apply(Proposal::clone(proposal))?;
                self.applying = Some(step.line);
            }
            Action::Set { name, value, status } => {
                _ = self.writes.insert(plant.set(name, value, status.as_deref())?, step.line)
            }
            Action::Sensor(sensor, reading) => plant.override_sensor(sensor, *reading)?,
            Action::Connect(device, connected) => plant.set_connected(*device, *connected),
            Action::ConnectPeer(name, connected) => plant.set_peer_connected(name, *connected),
            Action::Restart(device) => plant.restart(*device),
            Action::Babble(device, babbling) => plant.set_babbling(*device, *babbling),
            Action::Noise(segment, noise) => plant.set_noise(*segment, *noise, step.line as u64),
            Action::Services(running) => plant.set_services_running(*running)?,
            Action::Host(action) => self.change_host(plant, *action)?,
            Action::Expect(expectation) => {
                expectation.check(plant, step.time)?;
                match step.until {
                    Some(end) => {
                        let generation = plant.image().generation();
                        self.spans.push(Span { expectation: expectation.clone(), line: step.line, end, generation });
                    }
                    None => self.expectations_met += 1,
                }
            }
        }
        Ok(())
    }

    fn change_host(&mut self, plant: &mut Simulation, action: HostAction) -> Result<(), Problem> {
        match action {
            HostAction::Stop => {
                plant.stop_host();
                // The outputs have gone to their fault state meanwhile, and no later event need show that.
                self.check_spans(plant);
            }
            HostAction::Kill | HostAction::Start | HostAction::Resume { .. } => plant.kill_host(),
        }
        self.collect_answers(plant);
        for line in std::mem::take(&mut self.writes).into_values() {
            self.note(line, Err(Problem::new("the host ended before this write was answered", "write earlier")));
        }
        self.applying = None;
        match action {
            HostAction::Start => plant.restart_host().map(drop),
            HostAction::Resume { is_warm } => plant.resume_host(is_warm).map(drop),
            HostAction::Kill | HostAction::Stop => Ok(()),
        }
    }

    fn collect_answers(&mut self, plant: &mut Simulation) {
        if let Some((verdict, line)) = self.applying.and_then(|line| Some((plant.take_verdict()?, line))) {
            self.applying = None;
            self.note(line, verdict.refusal.or(verdict.warnings.into_iter().next()).map_or(Ok(()), Err));
        }
        while let Some((ticket, outcome)) = plant.take_answer() {
            if let Some(line) = self.writes.remove(&ticket) {
                self.note(line, outcome);
            }
        }
    }

    fn note(&mut self, line: usize, outcome: Result<(), Problem>) {
        self.failures
            .extend(outcome.err().map(|problem| Diagnostic::new(Severity::Error, &self.source, line, problem)));
    }

    /// Waits for the writes that are still on the bus, and returns how many expectations were met, with any warning.
    /// An expectation that the run did not reach is a failure.
    pub fn finish(mut self, plant: &mut Simulation) -> Result<(usize, Diagnostics), Diagnostics> {
        let (ended, unplayed) = (print_duration(plant.now()), &self.steps[self.played..]);
        let unchecked = unplayed.iter().find(|step| step.is_expectation());
        if let Some(step) = unchecked.or(unplayed.first()) {
            let cause = format!("the run ended at {ended}, before this step and {} more", unplayed.len() - 1);
            let problem = Problem::new(cause, format!("run for {}, or leave --for out", print_duration(self.end())));
            let severity = if unchecked.is_some() { Severity::Error } else { Severity::Warning };
            self.failures.push(Diagnostic::new(severity, &self.source, step.line, problem));
        }
        for span in std::mem::take(&mut self.spans) {
            let cause = format!("the run ended at {ended}, before the end of this span");
            let remedy = format!("run for {}, or leave --for out", print_duration(self.end()));
            self.note(span.line, Err(Problem::new(cause, remedy)));
        }
        // The host gives up on every write and every change in the end.
        while !self.writes.is_empty() || self.applying.is_some() {
            plant.run_through(plant.now() + Duration::from_millis(100));
            self.collect_answers(plant);
        }
        self.failures.sort_by_key(|failure| failure.line);
        let findings = Diagnostics(self.failures);
        if findings.count(Severity::Error) == 0 { Ok((self.expectations_met, findings)) } else { Err(findings) }
    }
}
