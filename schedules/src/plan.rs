//! A compiled plant: all that the executors need, with nothing left to look up.

use std::time::Duration;

use fieldloop_blocks::{Block, BlockType, Resource, Signal, Wire, Wiring};
use fieldloop_h1::unconfirmed::domain::{Download, ReportList};
use fieldloop_h1::{Class, Container, DeviceId, LinkSchedule, LinkSettings, Node};

use crate::Source;
use crate::io::{Peer, PointId, Served};
use crate::mpc::MpcModel;
pub use crate::process::{Model, Term};
pub use crate::settings::{Interface, Simulated, Supervision, Threading, Wake};
use crate::timetable::Timetable;

/// A compiled plant.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The host tasks.
    pub tasks: Vec<TaskPlan>,
    /// The H1 segments, with their devices.
    pub segments: Vec<SegmentPlan>,
    /// The simulated process, if there is one.
    pub process: Option<ProcessPlan>,
    /// The values that cross from one of the above to another.
    pub routes: Vec<Route>,
    /// The other systems that it reads and writes.
    pub peers: Vec<Peer>,
    /// The ways between their points and the blocks.
    pub leads: Vec<Lead>,
    /// What it serves.
    pub served: Served,
    /// The tag and the model of each MPC block.
    pub mpc_models: Vec<(String, MpcModel)>,
    /// The segments' schedules by name, for people.
    pub timetable: Timetable,
    /// The plant file, with the files that it names.
    pub source: Source,
}

/// A block's place in a plan and in its image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BlockId {
    /// The position of its unit: tasks first, then segments.
    pub unit: usize,
    /// Its position in the unit: the blocks that the host executes, then the function blocks in devices, then the
    /// devices' other blocks.
    pub position: usize,
}

/// Blocks in execution order, and the wires between them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Program {
    /// The blocks.
    pub steps: Vec<Step>,
    /// The wires, as they are before the first cycle.
    pub wires: Vec<Signal>,
    /// The settings that all the blocks share.
    pub resource: Resource,
}

/// One block of a program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// Its tag.
    pub tag: String,
    /// The block, configured.
    pub block: Block,
    /// Its wires.
    pub wiring: Wiring,
    /// The names of its channels, such as `mem.1`.
    pub channels: Vec<String>,
    /// Its linked inputs, each with the output that it reads: `("IN", "AI1.OUT")`.
    pub links: Vec<(String, String)>,
    /// The relative indexes of the parameters that the file sets or links.
    pub(crate) given: Vec<u8>,
}

/// A host task.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TaskPlan {
    /// Its name.
    pub name: String,
    /// Cycles start at multiples of this.
    pub period: Duration,
    /// Its thread.
    pub threading: Threading,
    /// When it counts as failed.
    pub supervision: Supervision,
    /// What it executes in each cycle.
    pub program: Program,
}

/// An H1 segment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SegmentPlan {
    /// Its name.
    pub name: String,
    /// How the host reaches it.
    pub interface: Interface,
    /// Its worker.
    pub threading: Threading,
    /// Its link settings.
    pub settings: LinkSettings,
    /// What the LAS compels.
    pub schedule: LinkSchedule,
    /// How many publications in a row may fail to bring a new value; the last of them makes the link stale.
    pub stale_count: u8,
    /// The host's part: the interface module.
    pub module: StationPlan,
    /// The field devices.
    pub devices: Vec<StationPlan>,
}

/// What one node of a segment does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StationPlan {
    /// The device's tag, or the segment's name for the interface module.
    pub tag: String,
    /// Its address.
    pub node: Node,
    /// Its blocks.
    pub program: Program,
    /// Its part in the schedule, by first start.
    pub events: Vec<Event>,
    /// What it publishes.
    pub publications: Vec<Endpoint>,
    /// What it subscribes to.
    pub subscriptions: Vec<Endpoint>,
    /// For a simulated device: its channels that measure a wire of the process.
    pub sensors: Vec<(u16, Wire)>,
    /// For a simulated device: its channels that drive a wire of the process.
    pub actuators: Vec<(u16, Wire)>,
    /// For a device: how it is commissioned.
    pub setup: DeviceSetup,
}

/// What the host needs to commission a device.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DeviceSetup {
    /// Picks the device out from others that have no tag yet.
    pub id: Option<DeviceId>,
    /// Whether it is a backup link master.
    pub class: Class,
    /// Its part of the plan, as it crosses the bus.
    pub download: Download,
    /// Its resource block and then its transducer blocks, each with its name.
    pub own_blocks: Vec<(String, Block)>,
    /// Its scheduled report.
    pub report: Option<ReportList>,
    /// The block types that it has, and how long each takes.
    pub execution: Vec<(&'static BlockType, Duration)>,
    /// How its simulation differs from the plan.
    pub simulated: Simulated,
}

/// A station's end of a publication.
#[derive(Clone, Debug)]
pub struct Endpoint {
    /// What is on the bus.
    pub container: Container,
    /// One for each of its members.
    pub taps: Vec<Tap>,
    /// The names of its outputs.
    pub names: Vec<String>,
}

/// Where one value of a publication meets a station's wires.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Tap {
    /// The wire that is published, or that takes what is; [`Wire::NONE`] for a value that a subscriber ignores.
    pub wire: Wire,
}

/// One entry of a station's schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// When it first starts.
    pub start: Duration,
    /// When its result may be used.
    pub end: Duration,
    /// How often it repeats; not zero. It divides the macrocycle or is a multiple of it.
    pub period: Duration,
    /// What happens.
    pub action: Action,
}

/// What a station does at an event. A device only executes; the LAS tells it when to publish.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// The step at this position executes.
    Execute(usize),
    /// The publication at this position is on the bus.
    Publish(usize),
    /// The subscription at this position is on the bus.
    Receive(usize),
}

/// A part of the plant that keeps its own time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Unit {
    /// The task at this position.
    Task(usize),
    /// The interface module of the segment at this position.
    Segment(usize),
    /// The simulated process.
    Process,
}

/// Instants that repeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rhythm {
    /// The time between them; not zero.
    pub period: Duration,
    /// The first one.
    pub offset: Duration,
}

impl Rhythm {
    /// The first instant that is not before `time`.
    pub fn next_from(self, time: Duration) -> Duration {
        let (period, past) = (self.period.as_nanos() as u64, time.saturating_sub(self.offset).as_nanos() as u64);
        self.offset + Duration::from_nanos(past.next_multiple_of(period))
    }
}

/// One end of a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terminal {
    /// Who sends or receives.
    pub unit: Unit,
    /// At which of its events; 0 for a unit that has just its cycle.
    pub event: usize,
    /// When what is sent becomes visible, or when the receiver looks.
    pub rhythm: Rhythm,
}

/// Wires that are copied from one unit to another, at instants that the plan fixes and the machine does not.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Route {
    /// The sender.
    pub from: Terminal,
    /// The receiver.
    pub to: Terminal,
    /// How overdue the sender may be before it counts as lost.
    pub timeout: Duration,
    /// What is copied.
    pub lanes: Vec<Lane>,
}

/// One wire of a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lane {
    /// The sender's wire.
    pub from: Wire,
    /// The receiver's wire.
    pub to: Wire,
    /// What the receiver's wire holds once the sender is lost.
    pub when_lost: Fallback,
}

/// What a wire holds once its sender is lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fallback {
    /// Its last value, with a Bad status.
    Bad,
    /// Its last value and status.
    Keep,
    /// What this wire of the receiver holds: a channel goes to its output block's fault value.
    Copy(Wire),
}

/// Joins a peer's point to a wire of a host unit. A driver keeps its own time, so the unit takes the newest that it has.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Lead {
    /// The point.
    pub point: PointId,
    /// The block's end.
    pub terminal: Terminal,
    /// The wire that takes the point's reading, or else the first of the two that have its drive.
    pub wire: Wire,
    /// For a drive: how long after it is sent it gives way to the fault value, unless it is sent again.
    pub drives_for: Option<Duration>,
}

/// The simulated process.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProcessPlan {
    /// How far it advances at a time.
    pub step: Duration,
    /// Its wires at the start. Model `n` puts its true value on wire `2n` and what a sensor sees on wire `2n + 1`.
    pub wires: Vec<Signal>,
    /// Its variables, in the order of the plant file.
    pub models: Vec<Model<Wire>>,
    /// Their names.
    pub names: Vec<String>,
    /// The points that measure one of its wires, where their peers are simulated.
    pub sensors: Vec<(PointId, Wire)>,
    /// Those that drive one.
    pub actuators: Vec<(PointId, Wire)>,
}
