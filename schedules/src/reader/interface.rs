//! A segment's `interface`.

use fieldloop_blocks::text::{Problem, excerpt, same_name};

use super::Reader;
use super::table::{Item, Table};
use crate::settings::Interface;

impl<'a> Reader<'a, '_, '_> {
    pub(super) fn interface(&mut self, segment: &mut Table<'a>) -> Option<Interface> {
        let item = segment.require("interface", "\"sim\"", self.report)?;
        if item.value.as_str().is_some_and(|name| same_name(name, "sim")) {
            return Some(Interface::Sim);
        }
        let has = |key| item.value.as_table().is_some_and(|it| it.keys().any(|name| same_name(name.get_ref(), key)));
        if has("modem") == has("pcie") {
            let remedy = "write \"sim\", { modem = \"/dev/ttyUSB0\" } or { pcie = \"0000:03:00.0\" }";
            self.report.error(item.at, Problem::new("unknown interface", remedy));
            return None;
        }
        let mut table = item.table(self.report)?;
        let interface = if has("modem") {
            table.optional("modem", self.report, serial_port).map(Interface::Modem)
        } else {
            let port = table.optional("port", self.report, |item| item.integer(1..=4)).unwrap_or(1);
            table.optional("pcie", self.report, card).map(|card| Interface::Pcie { card, port })
        };
        table.finish(self.report);
        if let Some(other) = self.plant.segments.iter().find(|other| Some(&other.interface) == interface.as_ref()) {
            let remedy = "give each segment its own modem, or its own `port` of a card";
            self.report.error(item.at, Problem::new(format!("{} has this interface too", other.name), remedy));
        }
        interface
    }
}

fn is_path(text: &str) -> bool {
    text.contains('/') && !text.contains(char::is_control)
}

pub(super) fn serial_port(item: Item<'_>) -> Result<String, Problem> {
    let path = item.string("/dev/ttyUSB0")?;
    let wrong = || Problem::new(format!("`{}` is not a path", excerpt(path)), "write one such as \"/dev/ttyUSB0\"");
    is_path(path).then(|| path.to_owned()).ok_or_else(wrong)
}

/// `lspci` leaves out a domain of zero, so the file may too.
fn card(item: Item<'_>) -> Result<String, Problem> {
    let place = item.string("0000:03:00.0")?;
    let shape: String = place.chars().map(|it| if it.is_ascii_hexdigit() { '0' } else { it }).collect();
    match shape.as_str() {
        "00:00.0" => Ok(format!("0000:{}", place.to_ascii_lowercase())),
        "0000:00:00.0" | "00000:00:00.0" => Ok(place.to_ascii_lowercase()),
        _ if is_path(place) => Ok(place.to_owned()),
        _ => Err(Problem::new(
            format!("`{}` is not a PCI address", excerpt(place)),
            "write one such as \"0000:03:00.0\", or the path of an emulator's file",
        )),
    }
}
