//! A configuration as it is stored: for restarts, for `rollback`, and in recordings.

use std::ffi::OsStr;

use fieldloop_schedules::change::Outline;
use fieldloop_schedules::timetable::Timetable;
use fieldloop_schedules::{Diagnostics, Options, Plan, Source};
use serde::{Deserialize, Serialize};

use super::frame::{self, Format};

pub(super) const FORMAT: Format = Format { magic: b"fieldloop pl", version: 1 };

/// A plant file with the files that it names, and the schedule that it was given.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Configuration {
    pub(crate) source: Source,
    /// In JSON, which a later version can read whatever it has added.
    timetable: String,
}

impl Configuration {
    pub(crate) fn of(outline: &Outline) -> Self {
        Self::with(outline.source.clone(), outline)
    }

    /// Another text of the same plant.
    pub(super) fn with(source: Source, outline: &Outline) -> Self {
        Self { source, timetable: serde_json::to_string(&outline.timetable).unwrap_or_default() }
    }

    pub(super) fn to_file(&self) -> Vec<u8> {
        let mut octets = FORMAT.heading();
        frame::put(self, &mut octets);
        octets
    }

    pub(crate) fn timetable(&self) -> Option<Timetable> {
        serde_json::from_str(&self.timetable).ok()
    }

    /// The plan that it was run as.
    pub(crate) fn compile(&self) -> Result<Plan, Diagnostics> {
        let (mut options, timetable) = (Options::default(), self.timetable());
        options.previous = timetable.as_ref();
        fieldloop_schedules::load_with(&self.source, options).map(|(plan, _)| plan)
    }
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
