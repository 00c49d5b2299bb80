//! What a controller remembers of its plan: enough to compare it with the next, in a fraction of the memory.

use std::time::Duration;

use fieldloop_blocks::state::{Layouts, Saved};
use fieldloop_blocks::{Block, BlockType, Mention, Resource};

use super::meaning::{Key, Meaning, meanings};
use crate::io::{Peer, Served};
use crate::plan::{BlockId, Program, SegmentPlan, Step, Supervision, Threading};
use crate::timetable::Timetable;
use crate::{Plan, Source};

/// A block as the plant file has it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BlockOutline {
    /// Its tag.
    pub tag: String,
    /// Its type.
    pub block_type: &'static BlockType,
    /// The position in its segment of the device that it is in, if it is not on the host.
    pub device: Option<usize>,
    /// Its values before it has run.
    pub(super) filed: Saved,
    /// Each parameter that the file mentions, with the output that it links there, if it does.
    pub(super) mentions: Box<[(u8, Option<Key>)]>,
    pub(super) channels: Key,
}

impl BlockOutline {
    fn new(tag: &str, block: &Block, device: Option<usize>, layouts: &mut Layouts) -> Self {
        let (tag, block_type, filed) = (tag.to_owned(), block.block_type(), layouts.save(block));
        Self { tag, block_type, device, filed, mentions: Box::default(), channels: Key::default() }
    }

    fn of(step: &Step, device: Option<usize>, layouts: &mut Layouts) -> Self {
        let source = |index| {
            let name = step.block.block_type().parameter(index)?.name;
            step.links.iter().find(|(input, _)| input == name).map(|(_, output)| Key::of(&[output]))
        };
        Self {
            mentions: step.given.iter().map(|&index| (index, source(index))).collect(),
            channels: Key::of(&step.channels.iter().map(String::as_str).collect::<Vec<_>>()),
            ..Self::new(&step.tag, &step.block, device, layouts)
        }
    }

    fn find(&self, name: &str) -> Option<Option<Key>> {
        let index = self.block_type.named(name)?.index;
        self.mentions.iter().find(|(mentioned, _)| *mentioned == index).map(|&(_, source)| source)
    }

    /// What the file says of the parameter with this name.
    pub(super) fn mention(&self, name: &str) -> Mention {
        self.find(name).map_or(Mention::Absent, |source| source.map_or(Mention::Given, |_| Mention::Linked))
    }

    pub(super) fn source(&self, input: &str) -> Option<Key> {
        self.find(input).flatten()
    }

    /// A copy of `like`, which is a block of this type, with the values that the file gives.
    pub(super) fn as_filed(&self, like: &Block, layouts: &mut Layouts) -> Block {
        let mut block = like.clone();
        self.filed.load_into(&mut block, layouts);
        block
    }

    /// What its words mean.
    pub fn layout(&self) -> &std::sync::Arc<fieldloop_blocks::state::Layout> {
        &self.filed.layout
    }
}

/// A task or a segment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct UnitOutline {
    /// Its name.
    pub name: String,
    /// Its period or macrocycle.
    pub period: Duration,
    /// What it asks of its thread.
    pub threading: Threading,
    /// The blocks that it executes, then the function blocks in its devices, then their other blocks.
    pub blocks: Vec<BlockOutline>,
    /// How many it executes.
    pub steps: usize,
    /// For a segment, its whole plan.
    pub segment: Option<Box<SegmentPlan>>,
    pub(super) options: (Resource, Option<Supervision>),
    pub(super) wires: Box<[Meaning]>,
}

impl UnitOutline {
    /// How many wires its blocks have between them.
    pub fn wire_count(&self) -> usize {
        self.wires.len()
    }

    /// The name of the task, segment or device that the block at this position runs on.
    pub(super) fn site(&self, position: usize) -> &str {
        let device = self.blocks.get(position).and_then(|block| self.segment.as_ref()?.devices.get(block.device?));
        device.map_or(&self.name, |device| &device.tag)
    }
}

/// A plan without its host blocks' memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outline {
    /// The plant file, with the files that it names.
    pub source: Source,
    /// Its schedules.
    pub timetable: Timetable,
    /// The tasks, then the segments.
    pub units: Vec<UnitOutline>,
    /// The layouts of its blocks.
    pub layouts: Layouts,
    pub(super) process: Box<[Meaning]>,
    pub(super) peers: Vec<Peer>,
    pub(super) served: Served,
}

impl Outline {
    /// That of a plan whose blocks have not run.
    pub fn of(plan: &Plan) -> Self {
        let (mut layouts, mut wires) = (Layouts::default(), meanings(plan));
        let process = wires.pop().unwrap_or_default().into();
        let mut wires = wires.into_iter();
        let mut unit = |name: &String, period, threading, program: &Program, supervision| UnitOutline {
            name: name.clone(),
            period,
            threading,
            blocks: program.steps.iter().map(|step| BlockOutline::of(step, None, &mut layouts)).collect(),
            steps: program.steps.len(),
            segment: None,
            options: (program.resource, supervision),
            wires: wires.next().unwrap_or_default().into(),
        };
        let tasks =
            plan.tasks.iter().map(|it| unit(&it.name, it.period, it.threading, &it.program, Some(it.supervision)));
        let mut units: Vec<_> = tasks.collect();
        units.extend(
            plan.segments
                .iter()
                .map(|it| unit(&it.name, it.schedule.macrocycle, it.threading, &it.module.program, None)),
        );
        for (segment, unit) in plan.segments.iter().zip(&mut units[plan.tasks.len()..]) {
            for (position, device) in segment.devices.iter().enumerate() {
                let steps = device.program.steps.iter();
                unit.blocks.extend(steps.map(|step| BlockOutline::of(step, Some(position), &mut layouts)));
            }
            for (position, device) in segment.devices.iter().enumerate() {
                let own = device.setup.own_blocks.iter();
                unit.blocks.extend(own.map(|(tag, block)| BlockOutline::new(tag, block, Some(position), &mut layouts)));
            }
            unit.segment = Some(Box::new(segment.clone()));
        }
        let (peers, served) = (plan.peers.clone(), plan.served.clone());
        Self { source: plan.source.clone(), timetable: plan.timetable.clone(), units, layouts, process, peers, served }
    }

    /// Every block.
    pub fn blocks(&self) -> impl Iterator<Item = (BlockId, &BlockOutline)> {
        self.units.iter().enumerate().flat_map(|(unit, outline)| {
            outline.blocks.iter().enumerate().map(move |(position, block)| (BlockId { unit, position }, block))
        })
    }

    /// The block at this place.
    pub fn block(&self, block: BlockId) -> Option<&BlockOutline> {
        self.units.get(block.unit)?.blocks.get(block.position)
    }

    /// The name of the task, segment or device that it runs on.
    pub fn site(&self, block: BlockId) -> &str {
        self.units.get(block.unit).map_or("", |unit| unit.site(block.position))
    }
}
