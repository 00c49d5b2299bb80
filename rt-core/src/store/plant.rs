//! The file that holds the configuration of one generation.

use std::ffi::OsStr;

use fieldloop_schedules::Source;

use crate::configuration::Configuration;
use crate::disk::frame::{self, Format};

pub(super) const FORMAT: Format = Format { magic: b"fieldloop pl", version: 1 };

pub(super) fn to_file(configuration: &Configuration) -> Vec<u8> {
    let mut octets = FORMAT.heading();
    frame::put(configuration, &mut octets);
    octets
}

/// Stands for all that a source says, whatever its file is called.
pub(super) fn checksum(source: &Source) -> u32 {
    frame::checksum(&postcard::to_allocvec(&(source.text(), source.included())).unwrap_or_default())
}

pub(super) fn file_name(generation: u64) -> String {
    format!("plant.{generation}")
}

pub(super) fn generation_of(file_name: &OsStr) -> Option<u64> {
    file_name.to_str()?.strip_prefix("plant.")?.parse().ok()
}
