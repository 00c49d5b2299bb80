//! A configuration as it is stored: for restarts, for `rollback`, and in recordings.

use fieldloop_schedules::change::Outline;
use fieldloop_schedules::timetable::Timetable;
use fieldloop_schedules::{Diagnostics, Options, Plan, Source};
use serde::{Deserialize, Serialize};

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
    pub(crate) fn with(source: Source, outline: &Outline) -> Self {
        Self { source, timetable: serde_json::to_string(&outline.timetable).unwrap_or_default() }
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
