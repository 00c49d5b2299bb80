//! The control socket: how another process gets a controller's image and asks it to do something.
//!
//! Each request and each reply is one line of JSON. The reply to `attach` carries the image's descriptor, and the
//! request `apply` is followed by the plant's source. A client keeps the connection open, and learns from the kernel
//! closing it that the controller has ended.

mod claim;
mod client;
mod home;
mod line;
mod rights;
mod server;

use std::path::PathBuf;
use std::time::Duration;

pub use client::{Acknowledgement, Connection};
use fieldloop_blocks::text::Problem;
use fieldloop_schedules::Source;
pub use home::Home;
pub use line::Line;
pub use rights::Groups;
use serde::{Deserialize, Serialize};
pub use server::Server;
pub(crate) use server::{Call, Caller};

use crate::swap::Verdict;
use crate::{Event, LinkRequest, Shelved};

/// The version of this protocol.
const VERSION: u32 = 1;
/// The longest request.
const LONGEST_LINE: usize = 16 << 10;
/// The most that may follow one: a plant file with the files that it names.
const LARGEST_SOURCE: usize = 256 << 20;

#[derive(Debug, Serialize, Deserialize)]
struct Envelope {
    version: u32,
    /// Whom a gateway acts for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    on_behalf_of: Option<String>,
    #[serde(flatten)]
    request: Request,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
pub(crate) enum Request {
    Attach,
    Set {
        name: String,
        value: String,
        status: Option<String>,
    },
    /// The same with the value as it crosses the bus.
    Put {
        name: String,
        octets: Vec<u8>,
    },
    /// A duration of zero unshelves.
    Shelve {
        alarm: String,
        duration: Duration,
    },
    Shelves {
        after: String,
    },
    /// To the segment at this position among the units of this generation.
    Link {
        generation: u64,
        unit: usize,
        ask: LinkRequest,
    },
    /// Has the unit at this position record these words of its snapshot, for as long as the client stays.
    Scope {
        generation: u64,
        unit: usize,
        places: Vec<usize>,
    },
    /// This many octets follow the line.
    Apply {
        octets: usize,
        dry_run: bool,
        force: bool,
    },
    Rollback {
        dry_run: bool,
        force: bool,
    },
    Plant,
    /// The oldest of those after this number, or else the latest.
    Events {
        after: Option<u64>,
    },
    SaveFlight,
    StateDirectory,
}

impl Request {
    /// Whether it changes anything, or makes the controller work.
    fn operates(&self) -> bool {
        match self {
            Self::Attach | Self::Shelves { .. } | Self::Plant | Self::StateDirectory | Self::Events { .. } => false,
            Self::Link { ask: LinkRequest::Ask(_, verb, ..), .. } => !verb.only_reads(),
            _ => true,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "reply", rename_all = "snake_case")]
pub(crate) enum Reply {
    Done,
    /// It is done, and will not outlast a restart.
    NotStored {
        cause: String,
        remedy: String,
    },
    Shelves {
        until: Shelved,
    },
    Answer {
        octets: Vec<u8>,
    },
    Verdict {
        verdict: Box<Verdict>,
    },
    Plant {
        generation: u64,
        source: Source,
    },
    Events {
        events: Vec<Event>,
    },
    Path {
        path: PathBuf,
    },
    Refused {
        cause: String,
        remedy: String,
    },
}

impl From<Problem> for Reply {
    fn from(Problem { cause, remedy }: Problem) -> Self {
        Self::Refused { cause, remedy }
    }
}

fn line(message: &impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(message).unwrap_or_default();
    line.push(b'\n');
    line
}
