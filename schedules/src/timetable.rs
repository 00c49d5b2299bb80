//! The schedules by name, with what follows from them. This is what `fieldloop schedule --json` prints.

use serde::{Deserialize, Serialize};

/// The schedules of a whole plant.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timetable {
    /// One for each segment, in the order of the plant file.
    pub segments: Vec<SegmentTimetable>,
    /// The host tasks, in the same order.
    pub tasks: Vec<TaskTime>,
    /// The loops that have a block on a segment.
    pub loops: Vec<LoopTime>,
    /// The forward links that read last cycle's value.
    pub late_links: Vec<LateLink>,
}

/// One segment's macrocycle.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SegmentTimetable {
    /// The segment's name.
    pub name: String,
    /// The length of the macrocycle.
    pub macrocycle_us: u64,
    /// The CPU that the plant file asks for.
    pub cpu: Option<usize>,
    /// The blocks in its devices and interface module, by start time.
    pub blocks: Vec<BlockTime>,
    /// Its publications, by start time.
    pub publications: Vec<PublicationTime>,
    /// The same as the link scheduler has them.
    pub las: Vec<LasEntry>,
    /// The devices' blocks as system management has them, device by device.
    pub fb_start: Vec<FbStart>,
    /// The share of the bus's time that publications take, from 0 to 1.
    pub bus_load: f64,
    /// The stretches that are free for unscheduled traffic in every macrocycle, longest first.
    pub gaps: Vec<Gap>,
    /// How good the schedule is known to be.
    pub optimality: Optimality,
}

/// When a block executes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BlockTime {
    /// The block's tag.
    pub tag: String,
    /// Its device, or the segment for the interface module.
    pub on: String,
    /// Its start in its period.
    pub start_us: u64,
    /// Its end.
    pub end_us: u64,
    /// Its own period, or else the macrocycle.
    pub period_us: u64,
}

/// When outputs are on the bus.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PublicationTime {
    /// The output, such as `AI1.OUT`; of a Multi-Variable Container, the first.
    pub source: String,
    /// All its outputs.
    pub sources: Vec<String>,
    /// Its start in its period.
    pub start_us: u64,
    /// Its end.
    pub end_us: u64,
    /// How often it repeats.
    pub period_us: u64,
}

/// One entry of the link scheduler's table. Times are in 32nds of a millisecond.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LasEntry {
    /// When the data is compelled.
    pub start: u64,
    /// The period of its sub-schedule.
    pub(crate) period: u64,
    /// The address that is compelled: the node, then the selector.
    pub publisher: u16,
    /// The outputs that answer.
    pub(crate) sources: Vec<String>,
}

/// One FB_START entry of a device. Times are in 32nds of a millisecond.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FbStart {
    /// The device's tag.
    pub device: String,
    /// The block's tag.
    pub block: String,
    /// When the block starts.
    pub start_time_offset: u32,
    /// How often.
    pub(crate) period: u32,
    /// Where it is in the device's object dictionary.
    pub fb_object_index: u16,
    /// The virtual field device that it is in.
    pub vfd_ref: u32,
}

/// A stretch without publications. It can run on into the next macrocycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gap {
    /// Its start in the macrocycle.
    pub start_us: u64,
    /// Its length.
    pub length_us: u64,
}

/// What the optimiser has shown, given the offsets that are fixed or kept and the containers that are used.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Optimality {
    /// The sum of the loops' latencies, each times its priority.
    pub latency_sum_us: u64,
    /// No schedule has less.
    pub bound_us: u64,
    /// Whether the two are equal.
    pub proven: bool,
    /// Whether no schedule with this sum has a longer gap.
    pub longest_gap_proven: bool,
    /// The other segments that these figures cover, because loops run through them.
    pub together_with: Vec<String>,
}

/// A host task.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TaskTime {
    /// Its name.
    pub name: String,
    /// Its period.
    pub period_us: u64,
    /// The CPU that the plant file asks for.
    pub cpu: Option<usize>,
    /// How many blocks it executes.
    pub blocks: usize,
}

/// A connected group of blocks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LoopTime {
    /// The tag of its last controller, or else of its first block.
    pub name: String,
    /// Its blocks, in order of execution.
    pub blocks: Vec<String>,
    /// The segments that they are on.
    pub segments: Vec<String>,
    /// How much its latency weighs.
    pub priority: u16,
    /// From its first block's start to its last one's end. Across rates, segments or tasks, the longest time from a
    /// sample to the first result that it affects.
    pub latency_us: u64,
    /// The way of the data that takes longest.
    pub critical_path: Vec<Stage>,
    /// Whether it was held to the offsets of a previous schedule.
    pub kept: bool,
}

/// A block or a publication on a critical path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stage {
    /// The block's tag, or the output that is published.
    pub name: String,
    /// The device, task or segment.
    pub(crate) on: String,
    /// How long the data lies idle before it.
    pub wait_us: u64,
    /// How long it takes.
    pub length_us: u64,
}

/// A forward link that reads last cycle's value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LateLink {
    /// The input, such as `PID1.IN`.
    pub input: String,
    /// The output that it reads.
    pub source: String,
    /// Why.
    pub cause: Lateness,
}

/// Why a forward link reads last cycle's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Lateness {
    /// It closes a circle of forward links.
    Circle,
    /// It comes from another task, whose results appear at the end of its period.
    Tasks,
    /// Its loop crosses rates, segments or a task, and does not get through in one cycle.
    Schedule,
}

impl Lateness {
    /// In words.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Circle => "it closes a circle of forward links",
            Self::Tasks => "another task's results appear at the end of its period",
            Self::Schedule => "its loop does not get through its rates, segments and tasks in one cycle",
        }
    }
}
