//! The state file: every block as it last was, and then each block that has been written to since.
//!
//! There are two, `state` and `state.previous`, and each write is added to both before it is acknowledged. So either
//! alone has every acknowledged write, whatever happens to the other.

use std::collections::HashMap;
use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::state::{Layout, Saved, Words};
use serde::{Deserialize, Serialize};

use crate::disk::frame::{self, Flaw, Format};

pub(super) const FORMAT: Format = Format { magic: b"fieldloop st", version: 1 };
pub(super) const NAMES: [&str; 2] = ["state", "state.previous"];

/// What a controller keeps beside its blocks. Times count from 1970.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Head {
    /// Counts everything that has been stored, which tells the newer of two files.
    pub(super) serial: u64,
    /// When the oldest of the blocks' states was taken.
    pub(super) taken_at: Duration,
    pub(super) generation: u64,
    /// The checksum of the plant that the states belong to.
    pub(super) plant: u32,
    /// The generations that `rollback` goes back to, the last first.
    pub(super) history: Vec<u64>,
    /// The alarms that are shelved, each with when it comes back.
    pub(super) shelves: Vec<(String, Duration)>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Record {
    /// The first record, and again after each later one.
    Head(Head),
    Layout(Arc<Layout>),
    /// With the position of its layout among those in the file.
    Block {
        tag: String,
        layout: u32,
        departures: Words,
    },
    /// Every block is in. What follows has been added since.
    Complete,
}

/// What a state file holds.
#[derive(Debug, Default)]
pub(super) struct Retained {
    pub(super) head: Head,
    /// By tag, in upper case.
    pub(super) blocks: HashMap<String, Saved>,
}

/// Reads as much as is sound. A file that ends before it is complete has nothing that can be used.
pub(super) fn read(mut input: impl Read) -> (Option<Retained>, Option<Flaw>) {
    let (mut retained, mut layouts, mut complete) = (Retained::default(), Vec::new(), false);
    let mut read_all = || {
        FORMAT.read_heading(&mut input)?;
        while let Some(record) = frame::take(&mut input)? {
            match record {
                Record::Head(head) => retained.head = head,
                Record::Layout(layout) => layouts.push(layout),
                Record::Block { tag, layout, departures } => {
                    let layout = Arc::clone(layouts.get(layout as usize).ok_or(Flaw::Damaged)?);
                    retained.blocks.insert(tag.to_ascii_uppercase(), Saved { layout, departures });
                }
                Record::Complete => complete = true,
            }
        }
        if complete { Ok(()) } else { Err(Flaw::Damaged) }
    };
    let flaw = read_all().err();
    (complete.then_some(retained), flaw)
}
