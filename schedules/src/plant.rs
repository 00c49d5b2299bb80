//! The checked model of a plant. Names are resolved to positions in its lists, and every value is valid.

use std::time::Duration;

use fieldloop_blocks::{Block, BlockType, Class, Parameter, Resource};
use fieldloop_h1::{DeviceId, LinkSettings, Node};

use crate::diagnostic::At;
use crate::io::{Peer, PointId, Served};
use crate::mpc::MpcModel;
use crate::process::Model;
use crate::settings::{Interface, Simulated, Supervision, Threading};

#[derive(Debug, Default)]
pub(crate) struct Plant {
    pub(crate) tasks: Vec<Task>,
    pub(crate) segments: Vec<Segment>,
    pub(crate) devices: Vec<Device>,
    /// The names of the memory I/O tables.
    pub(crate) memories: Vec<String>,
    pub(crate) peers: Vec<Peer>,
    pub(crate) served: Served,
    pub(crate) blocks: Vec<PlantBlock>,
    pub(crate) processes: Vec<Process>,
    pub(crate) mpc_models: Vec<(String, MpcModel)>,
}

#[derive(Debug)]
pub(crate) struct Task {
    pub(crate) name: String,
    pub(crate) period: Duration,
    pub(crate) threading: Threading,
    pub(crate) supervision: Supervision,
    pub(crate) resource: Resource,
}

#[derive(Debug)]
pub(crate) struct Segment {
    pub(crate) name: String,
    pub(crate) interface: Interface,
    pub(crate) macrocycle: Duration,
    pub(crate) macrocycle_at: At,
    pub(crate) publication: Duration,
    pub(crate) module_execution: Duration,
    pub(crate) stale_count: u8,
    pub(crate) settings: LinkSettings,
    pub(crate) threading: Threading,
    pub(crate) resource: Resource,
}

#[derive(Debug)]
pub(crate) struct Device {
    pub(crate) tag: String,
    pub(crate) at: At,
    pub(crate) segment: usize,
    pub(crate) node: Node,
    pub(crate) execution: Vec<(&'static BlockType, Duration)>,
    /// Whether it can publish and subscribe to Multi-Variable Containers.
    pub(crate) mvc: bool,
    pub(crate) resource: Resource,
    pub(crate) profile: Profile,
}

/// What the file says about commissioning a device.
#[derive(Debug)]
pub(crate) struct Profile {
    pub(crate) id: Option<DeviceId>,
    pub(crate) class: fieldloop_h1::Class,
    pub(crate) limits: Vec<(Limited, usize, At)>,
    /// The names of the values that it trends.
    pub(crate) trends: Vec<(String, At)>,
    /// Once in how many macrocycles it reports, and the names of the values.
    pub(crate) report: Option<(u32, Vec<(String, At)>)>,
    pub(crate) simulated: Simulated,
}

/// Something that a device has only so much room for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Limited {
    Blocks,
    BlocksOf(&'static BlockType),
    Links,
    Vcrs,
}

impl Limited {
    pub(crate) const GENERAL: [(&'static str, Self); 3] =
        [("blocks", Self::Blocks), ("links", Self::Links), ("vcrs", Self::Vcrs)];
}

impl Device {
    pub(crate) fn execution_time(&self, block_type: &BlockType) -> Option<Duration> {
        self.execution.iter().find(|(known, _)| *known == block_type).map(|(_, time)| *time)
    }
}

/// Where a block executes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Site {
    Task(usize),
    /// A segment's interface module.
    Module(usize),
    Device(usize),
}

/// One channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Point {
    Device(usize, u16),
    Memory(usize, u16),
    Remote(PointId),
}

/// One output of one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Output {
    pub(crate) block: usize,
    pub(crate) index: u8,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub(crate) source: Output,
    pub(crate) input: &'static Parameter,
    pub(crate) at: At,
}

impl Link {
    pub(crate) fn is_back_calculation(&self) -> bool {
        self.input.class == Class::BackInput
    }
}

#[derive(Debug)]
pub(crate) struct PlantBlock {
    pub(crate) tag: String,
    pub(crate) at: At,
    pub(crate) site: Site,
    pub(crate) block: Block,
    pub(crate) links: Vec<Link>,
    /// Its inputs that are linked to a block in another controller.
    pub(crate) imports: Vec<(&'static Parameter, PointId)>,
    pub(crate) channel: Option<Point>,
    /// The parameters that the file sets, by relative index.
    pub(crate) given: Vec<(u8, At)>,
    pub(crate) timing: Timing,
}

/// What the file asks of a block's place in the schedule.
#[derive(Debug)]
pub(crate) struct Timing {
    pub(crate) period: Option<Duration>,
    pub(crate) offset: Option<(Duration, At)>,
    /// The offsets of its outputs' publications, by relative index.
    pub(crate) publications: Vec<(u8, Duration, At)>,
    /// How much the latency of its loop weighs.
    pub(crate) priority: Option<u16>,
}

impl Timing {
    pub(crate) fn publication(&self, output: u8) -> Option<(Duration, At)> {
        self.publications.iter().find(|(index, ..)| *index == output).map(|&(_, offset, at)| (offset, at))
    }
}

pub(crate) const LONGEST_MACROCYCLE: Duration = Duration::from_hours(24);
/// How many times longer or shorter than the macrocycle a period may be.
pub(crate) const MOST_RATE_RATIO: u32 = 64;

/// Whether one of the two is a whole multiple of the other, and not too large a one.
pub(crate) fn rates_agree(one: Duration, other: Duration) -> bool {
    let (short, long) = (one.min(other), one.max(other));
    long.as_nanos().is_multiple_of(short.as_nanos()) && long <= short * MOST_RATE_RATIO
}

impl PlantBlock {
    /// Its channels, in order.
    pub(crate) fn channels(&self) -> impl Iterator<Item = Point> + use<> {
        let lanes = self.channel.map_or(0, |_| self.block.block_type().channels() as u16);
        self.channel.into_iter().flat_map(move |first| {
            (0..lanes).map(move |lane| match first {
                Point::Device(device, number) => Point::Device(device, number.saturating_add(lane)),
                Point::Memory(memory, number) => Point::Memory(memory, number.saturating_add(lane)),
                Point::Remote(first) => Point::Remote(PointId { point: first.point + usize::from(lane), ..first }),
            })
        })
    }

    /// The lanes and channels that it drives, cannot read back, and has no value in the file for.
    pub(crate) fn blind_starts(&self, peers: &[Peer]) -> Vec<(usize, Point)> {
        let block_type = self.block.block_type();
        let is_stated = |output: &Parameter| {
            // Where an AO has its SP, a block of eight channels has an input for each.
            let source = output.name.replace("OUT", if block_type.channels() == 1 { "SP" } else { "IN" });
            self.given(output.name).or(self.given(&source)).is_some()
        };
        let is_unreadable = |point| match point {
            Point::Remote(id) => peers[id.peer].points.get(id.point).is_some_and(|it| !it.can_be_read_back()),
            Point::Device(..) | Point::Memory(..) => false,
        };
        let lanes = self.channels().enumerate().zip(block_type.outputs());
        let blind = lanes.filter(|&((_, point), output)| is_unreadable(point) && !is_stated(output));
        blind.map(|(lane, _)| lane).filter(|_| block_type.drives_channel()).collect()
    }

    /// Where the file sets or links the parameter with this name.
    pub(crate) fn given(&self, name: &str) -> Option<At> {
        let index = self.block.block_type().named(name)?.index;
        self.given.iter().find(|(given, _)| *given == index).map(|(_, at)| *at)
    }

    /// Its inputs that are linked, in this controller or to another.
    pub(crate) fn linked_inputs(&self) -> impl Iterator<Item = &'static Parameter> {
        self.links.iter().map(|link| link.input).chain(self.imports.iter().map(|&(input, _)| input))
    }

    pub(crate) fn is_linked(&self, name: &str) -> bool {
        self.linked_inputs().any(|input| input.name == name)
    }

    pub(crate) fn link(&self, name: &str) -> Option<&Link> {
        self.links.iter().find(|link| link.input.name == name)
    }
}

/// What a term of a process model responds to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cause {
    /// A channel of this output block, by its position among the block's.
    Block(usize, usize),
    Process(usize),
}

#[derive(Debug)]
pub(crate) struct Process {
    pub(crate) name: String,
    pub(crate) at: At,
    pub(crate) measured_by: Vec<Point>,
    pub(crate) model: Model<Cause>,
}

impl Plant {
    /// The segment whose schedule a site follows.
    pub(crate) fn segment_of(&self, site: Site) -> Option<usize> {
        match site {
            Site::Task(_) => None,
            Site::Module(segment) => Some(segment),
            Site::Device(device) => Some(self.devices[device].segment),
        }
    }

    /// The time between a block's executions.
    pub(crate) fn period_of(&self, block: &PlantBlock) -> Duration {
        match block.site {
            Site::Task(task) => self.tasks[task].period,
            site => block.timing.period.unwrap_or(self.segments[self.segment_of(site).unwrap_or_default()].macrocycle),
        }
    }

    pub(crate) fn site_name(&self, site: Site) -> &str {
        match site {
            Site::Task(task) => &self.tasks[task].name,
            Site::Module(segment) => &self.segments[segment].name,
            Site::Device(device) => &self.devices[device].tag,
        }
    }

    pub(crate) fn point_name(&self, point: Point) -> String {
        match point {
            Point::Device(device, number) => format!("{}.{number}", self.devices[device].tag),
            Point::Memory(memory, number) => format!("{}.{number}", self.memories[memory]),
            Point::Remote(PointId { peer, point }) => self.peers[peer].name_of(point),
        }
    }

    pub(crate) fn parameter(&self, output: Output) -> Option<&'static Parameter> {
        self.blocks[output.block].block.block_type().parameter(output.index)
    }

    pub(crate) fn output_name(&self, output: Output) -> String {
        [self.blocks[output.block].tag.as_str(), self.parameter(output).map_or("", |parameter| parameter.name)]
            .join(".")
    }
}
