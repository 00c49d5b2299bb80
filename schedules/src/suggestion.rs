//! Where blocks are best placed. This is what `fieldloop schedule --suggest --json` prints.

use serde::Serialize;

/// The places for one block, with all other blocks where they are.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Suggestion {
    /// The block's tag.
    pub block: String,
    /// The name of its loop.
    #[serde(rename = "loop")]
    pub in_loop: String,
    /// Best first: by the sum of latencies, then by the number of publications.
    pub choices: Vec<Choice>,
}

/// One place for a block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Choice {
    /// What the block's `on` would be.
    pub on: String,
    /// What that is to the loop.
    pub role: Role,
    /// Whether the block is there now.
    pub present: bool,
    /// `None` if no schedule was found to fit.
    pub outcome: Option<Outcome>,
}

/// What a place is to a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// A device with one of its input blocks.
    Transmitter,
    /// A device with one of its output blocks.
    Valve,
    /// A device with neither.
    Device,
    /// The host, in step with the macrocycle.
    InterfaceModule,
    /// The host, at a period of its own.
    Task,
}

impl Role {
    /// In words.
    pub fn name(self) -> &'static str {
        match self {
            Self::Transmitter => "transmitter",
            Self::Valve => "valve",
            Self::Device => "device",
            Self::InterfaceModule => "interface module",
            Self::Task => "task",
        }
    }
}

/// What the best schedule comes to with a block in one place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The latency of the block's loop.
    pub latency_us: u64,
    /// How many publications that loop needs.
    pub publications: usize,
    /// The weighted sum of the latencies of all loops on its segments.
    pub latency_sum_us: u64,
    /// Whether the schedule is proven best.
    pub proven: bool,
}
