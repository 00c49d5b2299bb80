//! A plant file that is being written, with the tables that every strategy has.

use std::fmt::{Debug, Write};

use crate::design::{Design, Group, Placement, Site, Vote};

/// The numbers of the channels. A measurement's spare transmitter has the next one.
pub(super) mod channel {
    pub(in crate::text) const MEASUREMENT: u8 = 1;
    pub(in crate::text) const SECONDARY: u8 = 3;
    pub(in crate::text) const LOAD: u8 = 4;
    pub(in crate::text) const FIRST_SWITCH: u8 = 6;
    pub(in crate::text) const REQUEST: u8 = 9;
    pub(in crate::text) const VALVE: u8 = 11;
    pub(in crate::text) const SHUT_VALVE: u8 = 12;
}

/// A channel as processes and scenarios name it.
pub(super) fn channel_name(design: &Design, number: u8) -> String {
    let site = design.site(if number < channel::VALVE { Group::Inputs } else { Group::Outputs });
    format!("{}.{number}", if site.is_device() { site.name() } else { "mem" })
}

/// The last of these is the spare, which a trip does not need.
pub(super) fn switch_channels(vote: Vote) -> std::ops::Range<u8> {
    channel::FIRST_SWITCH..channel::FIRST_SWITCH + if vote == Vote::OneOfTwo { 2 } else { 3 }
}

pub(super) struct PlantFile<'a> {
    pub(super) design: &'a Design,
    pub(super) text: String,
}

impl<'a> PlantFile<'a> {
    /// A file with the tasks, the segment and the devices of the design's placement.
    pub(super) fn new(design: &'a Design) -> Self {
        let mut file = Self { design, text: "format = 1\n".to_owned() };
        let cycle = file.duration(1.0);
        file.table("task.fast").set("period", &cycle);
        if design.placement == Placement::TwoTasks {
            let period = file.duration(2.0);
            file.table("task.slow").set("period", period);
        }
        file.table("io.mem").set("driver", "memory");
        if matches!(design.placement, Placement::Module | Placement::Field) {
            file.table("segment.H1").set("interface", "sim").set("macrocycle", &cycle);
        }
        if design.placement == Placement::Field {
            let types = ["AI", "AO", "DI", "DO", "PID", "FLC", "RA", "BG", "CS", "OS", "LL", "DC", "TMR", "INT"];
            let execution = types.map(|name| format!("{name} = \"5ms\"")).join(", ");
            for (site, address) in [(Site::Transmitter, 20), (Site::Positioner, 21)] {
                file.table(&format!("device.{}", site.name())).set("segment", "H1").set("address", address);
                file.set_raw("execution", &format!("{{ {execution} }}"));
            }
        }
        file
    }

    pub(super) fn seconds(&self, cycles: f64) -> f64 {
        cycles * self.design.cycle().as_millis() as f64 / 1000.0
    }

    pub(super) fn duration(&self, cycles: f64) -> String {
        format!("{}ms", (1000.0 * self.seconds(cycles)).round())
    }

    pub(super) fn table(&mut self, name: &str) -> &mut Self {
        write!(self.text, "\n[{name}]\n").unwrap();
        self
    }

    /// Rust's debug format of numbers, texts and lists of them is also TOML.
    pub(super) fn set(&mut self, key: &str, value: impl Debug) -> &mut Self {
        self.set_raw(key, &format!("{value:?}"))
    }

    pub(super) fn set_raw(&mut self, key: &str, toml: &str) -> &mut Self {
        writeln!(self.text, "{key} = {toml}").unwrap();
        self
    }

    pub(super) fn set_time(&mut self, key: &str, cycles: f64) -> &mut Self {
        self.set(key, self.seconds(cycles))
    }

    /// Sets an option word to those of the options that are on.
    pub(super) fn set_options(&mut self, key: &str, options: &[(&str, bool)]) -> &mut Self {
        let names: Vec<_> = options.iter().filter(|(_, is_on)| *is_on).map(|(name, _)| name).collect();
        if names.is_empty() { self } else { self.set(key, names) }
    }

    pub(super) fn block(&mut self, tag: &str, block_type: &str, group: Group) -> &mut Self {
        let site = self.design.site(group);
        self.table(&format!("block.{tag}")).set("type", block_type).set("on", site.name())
    }

    pub(super) fn channel_block(&mut self, tag: &str, block_type: &str, number: u8) -> &mut Self {
        let group = if number < channel::VALVE { Group::Inputs } else { Group::Outputs };
        self.block(tag, block_type, group);
        if self.design.site(group).is_device() {
            self.set("CHANNEL", number)
        } else {
            self.set("CHANNEL", channel_name(self.design, number))
        }
    }

    /// A block that stands in for a test rig, on a channel of the host.
    pub(super) fn rig_block(&mut self, tag: &str, block_type: &str) -> &mut Self {
        self.table(&format!("block.{tag}")).set("type", block_type).set("on", "fast").set("CHANNEL", "mem.20")
    }

    pub(super) fn contact(&mut self, tag: &str, number: u8) {
        let is_inverted = self.design.units.inverts_contacts;
        self.channel_block(tag, "DI", number).set_options("IO_OPTS", &[("invert", is_inverted)]);
    }

    /// Adds the trip switches and their vote, and returns the link that is on while they demand a trip.
    pub(super) fn trip_switches(&mut self, vote: Vote) -> &'static str {
        let mut links = Vec::new();
        for (tag, number) in ["SA", "SB", "SC"].into_iter().zip(switch_channels(vote)) {
            self.contact(tag, number);
            links.push(format!("{tag}.OUT_D"));
        }
        if !self.design.votes_in_program {
            self.block("VOTE", "TMR", Group::Helpers)
                .set("COMB_TYPE", if vote == Vote::OneOfTwo { "or" } else { "any_2" });
            for (number, link) in (1..).zip(links) {
                self.set(&format!("IN_D{number}"), link);
            }
            return "VOTE.OUT_D";
        }
        let formula = if vote == Vote::OneOfTwo { "a OR b" } else { "(a AND b) OR (a AND c) OR (b AND c)" };
        self.block("VOTE", "FFB", Group::Helpers).set("language", "st").set("outputs.demand", false);
        for (name, link) in ["a", "b", "c"].into_iter().zip(links) {
            self.set(&format!("inputs.{name}"), link);
        }
        self.set("source", format!("demand := {formula};"));
        "VOTE.demand"
    }
}
