//! A plant in virtual time, driven and read by name.

use std::time::Duration;

use fieldloop_blocks::text::{Problem, parse_duration};
use fieldloop_schedules::{Plan, Source};
use fieldloop_sim::Simulation;
use fieldloop_sim::scenario::Scenario;

pub(crate) fn plan(text: &str) -> Plan {
    fieldloop_schedules::load(&Source::new("plant.toml", text)).unwrap_or_else(|errors| panic!("{errors}")).0
}

pub(crate) struct VirtualPlant(pub(crate) Simulation);

impl VirtualPlant {
    pub(crate) fn new(text: &str) -> Self {
        Self(Simulation::new(&plan(text)).unwrap())
    }

    /// A plant in `examples/`, with the files that it names.
    pub(crate) fn of_example(name: &str) -> Self {
        let source = Source::read(format!("{}/../examples/{name}", env!("CARGO_MANIFEST_DIR")).as_ref()).unwrap();
        Self(Simulation::new(&fieldloop_schedules::load(&source).unwrap().0).unwrap())
    }

    /// Plays a scenario to its end, and fails the test if it fails. Its times count from the plant's start.
    #[track_caller]
    pub(crate) fn play(&mut self, scenario: &str) -> &mut Self {
        let played = Scenario::parse(Source::new("scenario", scenario), &self.0).and_then(|mut scenario| {
            scenario.play_through(&mut self.0, scenario.end());
            scenario.finish(&mut self.0)
        });
        if let Err(failures) = played {
            panic!("{failures}");
        }
        self
    }

    /// Runs on for a duration such as `"2s"`.
    pub(crate) fn run(&mut self, duration: &str) -> &mut Self {
        self.0.run_through(self.0.now() + parse_duration(duration).unwrap());
        self
    }

    /// Writes, and runs until the write is answered.
    pub(crate) fn try_set(&mut self, name: &str, value: &str) -> Result<(), Problem> {
        let name = self.0.image().resolve(name)?;
        self.0.set(&name, value, None)?;
        loop {
            match self.0.take_answer() {
                Some((_, outcome)) => return outcome,
                None => self.0.run_through(self.0.now() + Duration::from_millis(1)),
            }
        }
    }

    /// The value in the block itself, wherever that runs.
    pub(crate) fn text(&self, name: &str) -> String {
        let name = self.0.image().resolve(name).unwrap();
        name.selector.print(&self.0.observe(&name).unwrap())
    }

    pub(crate) fn number(&self, name: &str) -> f64 {
        self.text(name).parse().unwrap()
    }
}
