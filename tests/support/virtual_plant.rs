//! A plant in virtual time, driven and read by name.

use std::time::Duration;

use fieldloop_blocks::text::{Problem, parse_duration};
use fieldloop_h1::Frame;
use fieldloop_h1::fms::{Pdu, Service, Verb};
use fieldloop_h1::unconfirmed::Object;
use fieldloop_h1::unconfirmed::domain::Domain;
use fieldloop_rt::image::Image;
use fieldloop_schedules::{Plan, Source};
use fieldloop_sim::scenario::Scenario;
use fieldloop_sim::{Simulation, Transmission};

pub(crate) fn plan(text: &str) -> Plan {
    fieldloop_schedules::load(&Source::new("plant.toml", text)).unwrap_or_else(|errors| panic!("{errors}")).0
}

/// A plant's errors, or else its warnings.
pub(crate) fn findings(text: &str) -> String {
    let loaded = fieldloop_schedules::load(&Source::new("plant.toml", text));
    loaded.map_or_else(|errors| errors, |(_, warnings)| warnings).to_string()
}

pub(crate) fn shown(image: &Image, name: &str) -> String {
    let name = image.resolve(name).unwrap();
    name.selector.print(&image.observe(name.block).unwrap().block)
}

/// The address and the domain of each download that begins in these frames.
pub(crate) fn downloads(frames: &[Transmission]) -> Vec<(u8, Domain)> {
    let begun = |frame: &Transmission| {
        let Frame::Data { destination, payload, .. } = Frame::parse(&frame.packet).ok()? else { return None };
        let Service::Request(Verb::InitiateDownload, variable, _) = Pdu::parse(payload)?.service else { return None };
        if let Object::Domain(domain) = Object::at(variable.index)? { Some((destination.node.0, domain)) } else { None }
    };
    frames.iter().filter_map(begun).collect()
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

    /// The value in the image, which is what the host's tools would show.
    pub(crate) fn shown(&self, name: &str) -> String {
        shown(self.0.image(), name)
    }

    pub(crate) fn number(&self, name: &str) -> f64 {
        self.text(name).parse().unwrap()
    }
}
