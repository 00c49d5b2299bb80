//! The alarm list, with its shelves.

use std::time::Duration;

use fieldloop_rt::image::Image;
use fieldloop_rt::{AlarmList, ListedAlarm, Shelved};
use serde::Serialize;

/// From this priority up an alarm is critical, and below it advisory.
const CRITICAL: u8 = 8;

/// Every alarm that is active or unacknowledged.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Alarms {
    /// Unacknowledged before acknowledged, then by falling priority, then the newest first.
    pub alarms: Vec<AlarmRow>,
    /// The alarms that are shelved, whatever their state.
    pub shelves: Vec<Shelf>,
    /// The tasks, segments and devices whose alarms may have changed unseen.
    pub unheard: Vec<String>,
}

/// One alarm.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AlarmRow {
    /// Its name, such as `PID1.HI_HI`.
    pub name: String,
    /// From 2 to 15.
    pub priority: u8,
    /// Whether that makes it critical, and not advisory.
    pub critical: bool,
    /// Whether its condition holds.
    pub active: bool,
    /// Whether an operator has seen it.
    pub acknowledged: bool,
    /// Whether an operator has put it out of sight.
    pub shelved: bool,
    /// Since it became active, or cleared.
    pub age_s: f64,
    /// The value that raised a process alarm.
    pub(crate) value: Option<f32>,
    /// The error that raised a block alarm.
    pub(crate) fault: Option<&'static str>,
    /// Its block's `TAG_DESC`.
    pub description: String,
}

/// An alarm that is out of sight.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Shelf {
    /// Its name.
    pub name: String,
    /// Until it comes back.
    pub remaining_s: f64,
}

impl Alarms {
    /// This image's `list` as it stands at `now`.
    pub fn of(image: &Image, list: AlarmList, shelved: &Shelved, now: Duration) -> Self {
        let row = |ListedAlarm { name, alarm, description, .. }| AlarmRow {
            shelved: shelved.contains_key(&name),
            name,
            priority: alarm.priority,
            critical: alarm.priority >= CRITICAL,
            active: alarm.active,
            acknowledged: alarm.acknowledged,
            age_s: now.saturating_sub(alarm.since).as_secs_f64(),
            value: alarm.value.map(|value| value as f32),
            fault: alarm.fault,
            description,
        };
        let shelf = |(name, until): (&String, &Duration)| Shelf {
            name: name.clone(),
            remaining_s: until.saturating_sub(now).as_secs_f64(),
        };
        let halted = image.units().iter().enumerate().filter(|&(unit, _)| !image.health(unit, now).is_advancing());
        Self {
            alarms: list.alarms.into_iter().map(row).collect(),
            shelves: shelved.iter().map(shelf).collect(),
            unheard: halted.map(|(_, unit)| unit.name.clone()).chain(list.unheard).collect(),
        }
    }

    /// Those that are not shelved.
    pub fn shown(&self) -> impl Iterator<Item = &AlarmRow> {
        self.alarms.iter().filter(|row| !row.shelved)
    }
}

impl AlarmRow {
    /// The tag of its block.
    pub fn tag(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }

    /// Its state in words.
    pub fn state(&self) -> &'static str {
        match (self.active, self.acknowledged) {
            (true, false) => "active, unacknowledged",
            (true, true) => "active",
            (false, _) => "cleared, unacknowledged",
        }
    }

    /// The value or the error that raised it.
    pub fn cause(&self) -> String {
        self.value.map_or(self.fault.unwrap_or_default().to_owned(), |value| value.to_string())
    }

    /// The name and the value of the write that acknowledges the alarm called `name`.
    pub fn acknowledgement(name: &str) -> (String, &'static str) {
        (format!("{name}_ALM.UNACKNOWLEDGED"), "acknowledged")
    }
}
