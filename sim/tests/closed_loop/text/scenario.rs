//! The scenario of a case, and the plant files that it applies.

use std::time::Duration;

use super::plant_file::{PlantFile, channel, channel_name, switch_channels};
use super::{control_loop, motor};
use crate::case::{Case, Event, FIRST_REQUEST, Kind, Operated};
use crate::design::{Design, Group, Site, Strategy};
use crate::units::Quantity;

/// A new host's clock starts with the next step of the process, so one that is started this early keeps the cycles.
const PROCESS_STEP: Duration = Duration::from_millis(10);

pub(crate) struct Files {
    pub(crate) plant: String,
    pub(crate) scenario: String,
    /// The plants that the scenario applies, each after its file's name.
    pub(crate) applied: Vec<(String, String)>,
}

/// When a cycle starts.
pub(crate) fn time_of(design: &Design, cycle: u32) -> Duration {
    design.cycle() * cycle
}

/// The names of the applied files start with `name`.
pub(crate) fn files(case: &Case, name: &str) -> Files {
    let mut script = Script { design: case.design.clone(), name, steps: Vec::new(), applied: Vec::new() };
    script.set_up();
    // A step can depend on what earlier ones have made of the design, so they are written in the order of time.
    let mut moments: Vec<_> = case.events.iter().flat_map(|it| [(it.start, false, it), (it.end(), true, it)]).collect();
    moments.sort_by_key(|&(cycle, ..)| cycle);
    for (_, is_end, event) in moments {
        if is_end { script.end(event) } else { script.begin(event) }
    }
    if case.design.strategy == Strategy::Motor && !case.events.is_empty() {
        script.restart_motor(case.quiet_from());
    }
    script.steps.sort_by_key(|(time, _)| *time);
    let lines = script.steps.iter().map(|(time, step)| format!("{}ms {step}\n", time.as_millis()));
    Files { plant: plant(&case.design), scenario: lines.collect(), applied: script.applied }
}

fn plant(design: &Design) -> String {
    let mut file = PlantFile::new(design);
    if design.strategy == Strategy::Motor {
        motor::write(&mut file)
    } else {
        control_loop::write(&mut file)
    }
    file.text
}

struct Script<'a> {
    /// As the steps so far have left it.
    design: Design,
    name: &'a str,
    steps: Vec<(Duration, String)>,
    applied: Vec<(String, String)>,
}

impl Script<'_> {
    fn at(&mut self, cycle: u32, step: String) {
        self.steps.push((time_of(&self.design, cycle), step));
    }

    fn sensor(&mut self, cycle: u32, number: u8, reading: &str) {
        self.at(cycle, format!("sensor {} {reading}", channel_name(&self.design, number)));
    }

    fn contact(&mut self, cycle: u32, number: u8, is_active: bool) {
        self.sensor(cycle, number, if is_active == self.design.units.inverts_contacts { "0" } else { "1" });
    }

    fn switches(&self) -> std::ops::Range<u8> {
        self.design.vote.map_or(0..0, switch_channels)
    }

    fn set_up(&mut self) {
        self.switches().for_each(|number| self.contact(0, number, false));
        if self.design.strategy == Strategy::Motor {
            self.request(0, false);
            self.request(FIRST_REQUEST, true);
        }
    }

    fn request(&mut self, cycle: u32, is_on: bool) {
        self.contact(cycle, channel::REQUEST, is_on);
        if is_on && !self.design.is_requested_by_contact {
            self.at(cycle, "set C.SP_D 1".to_owned());
        }
    }

    /// What an operator does to get a motor going, whatever has stopped it.
    fn restart_motor(&mut self, cycle: u32) {
        self.request(cycle, false);
        self.at(cycle + 12, "set C.RESET_D 1".to_owned());
        self.request(cycle + 30, true);
    }

    fn set_setpoint(&mut self, cycle: u32, change: f64) {
        self.design.setpoint = self.design.resting_measurement + change;
        let name = if self.design.strategy == Strategy::Predictive { "C.SP_1" } else { "C.SP" };
        self.at(
            cycle,
            format!("set {name} {}", self.design.units.of(Quantity::Measurement).value(self.design.setpoint)),
        );
    }

    /// The block's tag, and the mode that it is usually in.
    fn operated(&self, block: Operated) -> (String, &'static str) {
        match (block, self.design.strategy) {
            (Operated::Controller, _) => ("C".to_owned(), "Auto"),
            (Operated::Helper, Strategy::Cascade) => ("S".to_owned(), "Cas"),
            (Operated::Helper, Strategy::Override) => ("R".to_owned(), "Auto"),
            (Operated::Helper, _) => ("R".to_owned(), "Cas"),
            (Operated::Valve, _) => (self.design.output_tag(), "Cas"),
        }
    }

    fn set_bypass(&mut self, cycle: u32, position: &str) {
        self.at(cycle, "set S.MODE_BLK Man".to_owned());
        self.at(cycle + 2, format!("set S.BYPASS {position}"));
        self.at(cycle + 4, "set S.MODE_BLK Cas".to_owned());
    }

    /// The channel that the loop uses for a quantity, and what that reads at rest.
    fn measuring(&self, quantity: Quantity) -> (u8, f64) {
        let design = &self.design;
        match quantity {
            Quantity::Secondary => (channel::SECONDARY, 50.0),
            Quantity::Load => (channel::LOAD + u8::from(design.uses_spare_load), 50.0),
            _ => (channel::MEASUREMENT + u8::from(design.uses_spare), design.resting_measurement),
        }
    }

    /// The channel that [`Kind::FailedSensor`] fails.
    fn failing_channel(&self) -> u8 {
        if self.design.strategy == Strategy::Motor { channel::VALVE } else { channel::MEASUREMENT }
    }

    fn bad_sample(&mut self, cycle: u32, quantity: Quantity, spike: Option<f64>) {
        let (number, resting) = self.measuring(quantity);
        let period = if self.design.site(Group::Inputs) == Site::SlowTask { 2 } else { 1 };
        self.sensor(cycle, number, "0 bad:sensor_failure");
        if let Some(spike) = spike {
            self.sensor(cycle + period, number, &(resting + spike).to_string());
        }
        self.sensor(cycle + period * (1 + u32::from(spike.is_some())), number, "release");
    }

    fn retune(&mut self, cycle: u32) {
        let file = PlantFile::new(&self.design);
        let settings = match self.design.strategy {
            Strategy::Motor => vec![("C.CFM_ACT1_TIME", file.seconds(motor::confirm_cycles(&self.design)))],
            _ => control_loop::tunable(&file),
        };
        for (name, value) in settings {
            self.at(cycle, format!("set {name} {value}"));
        }
    }

    fn begin(&mut self, &Event { kind, start, .. }: &Event) {
        kind.revise(&mut self.design);
        match kind {
            Kind::Manual { block, output } => {
                let (tag, _) = self.operated(block);
                self.at(start, format!("set {tag}.MODE_BLK Man"));
                if let Some(output) = output {
                    let is_valve = block == Operated::Valve;
                    let value = if is_valve { output } else { self.design.units.of(Quantity::Valve).value(output) };
                    let name = if self.design.strategy == Strategy::Predictive && !is_valve { "OUT_1" } else { "OUT" };
                    self.at(start + 4, format!("set {tag}.{name} {value}"));
                }
            }
            Kind::Load(load) => self.at(start, format!("set LOAD.SP {}", 50.0 + load)),
            Kind::Setpoint(change) => self.set_setpoint(start, change),
            Kind::BadSample { of, spike } => self.bad_sample(start, of, spike),
            Kind::FailedSensor => self.sensor(start, self.failing_channel(), "0 bad:sensor_failure"),
            Kind::FailedSwitch => self.sensor(start, self.switches().end - 1, "0 bad:sensor_failure"),
            Kind::Trip => self.switches().rev().skip(1).for_each(|number| self.contact(start, number, true)),
            Kind::Request => self.request(start, false),
            Kind::Bypass { .. } => self.set_bypass(start, "on"),
            Kind::Retune { by_apply: false, .. } => self.retune(start),
            Kind::Retune { .. } | Kind::Rerange { .. } | Kind::Relink { .. } | Kind::Move(..) | Kind::Rename => {
                let name = format!("{}.{}.toml", self.name, self.applied.len() + 1);
                self.at(start, format!("apply {name} force"));
                self.applied.push((name, plant(&self.design)));
            }
            Kind::Outage(device) => self.at(start, format!("disconnect {}", device.name())),
            Kind::PowerCycle(device) => self.at(start, format!("restart {}", device.name())),
            Kind::Restart { is_orderly, .. } => {
                self.at(start, format!("host {}", if is_orderly { "stop" } else { "kill" }))
            }
        }
    }

    fn end(&mut self, event: &Event) {
        let end = event.end();
        match event.kind {
            Kind::Manual { block, .. } => {
                let (tag, mode) = self.operated(block);
                self.at(end, format!("set {tag}.MODE_BLK {mode}"));
            }
            Kind::Load(_) => self.at(end, "set LOAD.SP 50".to_owned()),
            Kind::Setpoint(_) => self.set_setpoint(end, 0.0),
            Kind::FailedSensor => self.sensor(end, self.failing_channel(), "release"),
            Kind::FailedSwitch => self.contact(end, self.switches().end - 1, false),
            Kind::Trip => self.switches().rev().skip(1).for_each(|number| self.contact(end, number, false)),
            Kind::Request => self.request(end, true),
            Kind::Bypass { is_for_good: false } => self.set_bypass(end, "off"),
            Kind::Outage(device) => self.at(end, format!("connect {}", device.name())),
            Kind::Restart { is_warm, .. } => {
                let step = format!("host start {}", if is_warm { "warm" } else { "cold" });
                self.steps.push((time_of(&self.design, end) - PROCESS_STEP, step));
            }
            _ => {}
        }
    }
}
