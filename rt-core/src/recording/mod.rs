//! Recordings: all that went into the host's blocks, so that they can be executed again.
//!
//! A recording is a plant, and then stretches of each unit's tape. A later plant is a hot swap.

mod recorder;
mod replay;
mod retuning;
mod wires;

use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::state::{Layout, Words};
use fieldloop_schedules::change::Outline;
pub(crate) use recorder::Recorder;
pub use replay::{Mismatch, Replay, Summary};
use serde::{Deserialize, Deserializer, Serialize};

use crate::configuration::Configuration;
use crate::disk::frame::Format;

const FORMAT: Format = Format { magic: b"fieldloop re", version: 1 };

/// The revision of the blocks' algorithms. Raise it in each release in which a block computes anything differently.
const ALGORITHMS: u32 = 2;

/// The first revision did not write its number, so its record ends where the number would be.
fn revision_or_first<'de, D: Deserializer<'de>>(input: D) -> Result<u32, D::Error> {
    u32::deserialize(input).or(Ok(1))
}

/// What the positions and words on one unit's tape refer to.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Shape {
    /// The tags of the blocks that it executes, in order.
    tags: Vec<String>,
    wires: usize,
}

impl Shape {
    fn all(outline: &Outline) -> Vec<Self> {
        let shapes = outline.units.iter().map(|unit| Self {
            tags: unit.blocks[..unit.steps].iter().map(|block| block.tag.clone()).collect(),
            wires: unit.wire_count(),
        });
        shapes.collect()
    }
}

#[derive(Serialize, Deserialize)]
struct Plant {
    generation: u64,
    /// The instant from which it runs.
    at: Duration,
    configuration: Configuration,
    shapes: Vec<Shape>,
    /// The layouts of its blocks.
    layouts: Vec<Arc<Layout>>,
    /// The revision of the algorithms that ran it. This field must stay the last.
    #[serde(deserialize_with = "revision_or_first")]
    algorithms: u32,
}

#[derive(Serialize, Deserialize)]
enum Record {
    Plant(Box<Plant>),
    /// The calendar time, counted from 1970, at which the controller's clock read zero.
    Epoch(Duration),
    /// Entries of the unit at this position, and when they were read.
    Tape {
        unit: usize,
        read_at: Duration,
        words: Words,
    },
}
