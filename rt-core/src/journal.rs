//! What has happened to a controller, for people: who wrote what, which modes changed and why, and what went wrong.

use std::collections::VecDeque;
use std::fmt;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

/// How many of the latest events are kept in memory.
const KEPT: usize = 10_000;

/// What sort of thing an event is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// The controller has started or stopped.
    Controller,
    /// Somebody has written a value, or tried to.
    Write,
    /// Somebody has changed the plant, or tried to.
    Apply,
    /// A block has changed its mode.
    Mode,
    /// A task or a segment has not kept time, or does so again.
    Timing,
    /// Something has happened on a segment, or to a peer.
    Device,
    /// Somebody has shelved an alarm, or brought it back.
    Alarm,
    /// Something is wrong with what is stored, or right again; or a recording has been saved.
    Storage,
    /// A flexible block's program has something to say.
    Program,
    /// A kind that a later version has added.
    #[serde(other)]
    Other,
}

impl EventKind {
    /// Every kind that this version makes, with its name.
    pub const NAMES: [(&'static str, Self); 9] = [
        ("controller", Self::Controller),
        ("write", Self::Write),
        ("apply", Self::Apply),
        ("mode", Self::Mode),
        ("timing", Self::Timing),
        ("device", Self::Device),
        ("alarm", Self::Alarm),
        ("storage", Self::Storage),
        ("program", Self::Program),
    ];

    /// Its name.
    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, kind)| *kind == self).map_or("other", |(name, _)| name)
    }
}

/// One line of the journal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// Counts the events, through restarts too.
    pub number: u64,
    /// When it happened, in nanoseconds since 1970.
    pub time_ns: u64,
    /// What sort of thing it is.
    pub kind: EventKind,
    /// What it happened to: a value, a block, a task, a segment or a file. It can be empty.
    pub subject: String,
    /// Who did it, if anybody did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// The value or mode before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub old: Option<String>,
    /// The one after.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub new: Option<String>,
    /// The rest, such as a cause.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub text: String,
}

impl Event {
    /// An event that has yet to be [noted](Journal::note).
    pub fn new(kind: EventKind, subject: impl Into<String>, text: impl Into<String>) -> Self {
        Self {
            number: 0,
            time_ns: 0,
            kind,
            subject: subject.into(),
            user: None,
            old: None,
            new: None,
            text: text.into(),
        }
    }

    /// The same event, as somebody's doing.
    #[must_use]
    pub fn by(self, user: &str) -> Self {
        Self { user: Some(user.to_owned()), ..self }
    }

    /// The same event, as a change from one value to another.
    #[must_use]
    pub fn changing(self, old: Option<String>, new: impl Into<String>) -> Self {
        Self { old, new: Some(new.into()), ..self }
    }

    /// When it happened.
    pub fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_nanos(self.time_ns)
    }
}

/// All but its time and kind, on one line.
impl fmt::Display for Event {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let change = self.new.as_ref().map(|new| format!("{} → {new}", self.old.as_deref().unwrap_or("?")));
        let head = [Some(self.subject.clone()), change, self.user.as_ref().map(|user| format!("by {user}"))];
        let head = head.into_iter().flatten().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ");
        let line =
            [head.as_str(), &self.text].into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(": ");
        out.write_str(&line.replace(char::is_control, " "))
    }
}

/// The latest events. Under `run` all are also written to disk.
#[derive(Debug, Default)]
pub struct Journal {
    events: VecDeque<Event>,
    /// The number of the last event.
    pub(crate) count: u64,
    /// The calendar time at which the controller's clock read zero.
    pub(crate) epoch: Duration,
}

impl Journal {
    /// Adds an event that happened at this time of the controller's clock.
    pub fn note(&mut self, at: Duration, event: Event) {
        self.count += 1;
        if self.events.len() == KEPT {
            self.events.pop_front();
        }
        self.events.push_back(Event { number: self.count, time_ns: crate::clock::nanos(self.epoch + at), ..event });
    }

    /// Those that are kept and come after the one with this number.
    pub fn after(&self, number: u64) -> impl Iterator<Item = &Event> {
        self.events.range(self.events.partition_point(|event| event.number <= number)..)
    }
}
