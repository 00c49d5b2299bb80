//! What is in an image, by name.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, BlockType, Selector};
use fieldloop_schedules::Plan;
use fieldloop_schedules::io::Served;
use fieldloop_schedules::plan::{BlockId, Program, Supervision, Wake};
use fieldloop_schedules::timetable::Timetable;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::layout::{HEADER_WORDS, UnitLayout};
use super::{LinkEntry, PeerEntry};

/// What keeps a unit's time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum UnitKind {
    /// A host task.
    Task,
    /// A segment: its link scheduler and interface module.
    Segment,
}

/// A task or a segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UnitEntry {
    /// Its name.
    pub name: String,
    /// Which of the two it is.
    pub kind: UnitKind,
    /// Its period or macrocycle.
    pub period: Duration,
    /// How its worker waits.
    pub(crate) wake: Wake,
    /// How overdue it may be before it counts as hung.
    pub(crate) watchdog: Duration,
    /// The blocks that it executes, then the function blocks in its devices, then their other blocks.
    pub(crate) blocks: Vec<BlockEntry>,
    /// For a segment, its link.
    pub link: Option<LinkEntry>,
}

/// A block.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BlockEntry {
    /// Its tag.
    pub tag: String,
    /// Its type.
    #[serde(serialize_with = "type_name", deserialize_with = "type_by_name")]
    pub block_type: &'static BlockType,
    /// For a flexible function block: a new block with its program.
    #[serde(default, skip_serializing_if = "Option::is_none", with = "program")]
    pub blank: Option<Box<Block>>,
    /// The field device that it is in, if it is not on the host.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    /// Its linked inputs, each with the output that it reads: `("IN", "AI1.OUT")`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<(String, String)>,
    /// The names of its channels, such as `mem.1`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<String>,
}

/// A program crosses to other processes as its definition, and is compiled again there.
mod program {
    use fieldloop_blocks::Block;
    use fieldloop_blocks::flexible::Definition;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(super) fn serialize<S: Serializer>(blank: &Option<Box<Block>>, out: S) -> Result<S::Ok, S::Error> {
        blank.as_ref().and_then(|block| Some(block.program()?.definition())).serialize(out)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Box<Block>>, D::Error> {
        let compiled = Block::flexible(&Definition::deserialize(input)?);
        compiled
            .map(|(block, _)| Some(block.into()))
            .map_err(|_| serde::de::Error::custom("a program does not compile"))
    }
}

impl BlockEntry {
    /// A new block of its type, with its program if it has one.
    pub(crate) fn instantiate(&self) -> Block {
        self.blank.as_deref().map_or_else(|| self.block_type.instantiate(), Block::clone)
    }
}

fn type_name<S: Serializer>(block_type: &&'static BlockType, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(block_type.name)
}

fn type_by_name<'de, D: Deserializer<'de>>(input: D) -> Result<&'static BlockType, D::Error> {
    BlockType::with_name(&String::deserialize(input)?).ok_or_else(|| serde::de::Error::custom("unknown block type"))
}

/// A resolved name such as `PID1.OUT.STATUS`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Name {
    /// The block.
    pub block: BlockId,
    /// The parameter or member.
    pub selector: Selector,
    /// The name as the plant file and the standard spell it.
    pub text: String,
}

impl Name {
    /// `path` is what follows the tag of the block at this place.
    pub(crate) fn new(block: BlockId, tag: &str, block_type: &BlockType, path: &str) -> Result<Self, Problem> {
        if path.is_empty() {
            let example = block_type.outputs().next().map_or("MODE_BLK", |output| output.name);
            let remedy = format!("name one of its parameters, as in {tag}.{example}");
            return Err(Problem::new(format!("`{tag}` is a whole block"), remedy));
        }
        let selector = Selector::find(block_type, path)?;
        Ok(Self { block, selector, text: format!("{tag}.{selector}") })
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Directory {
    pub(super) generation: u64,
    pub(super) units: Vec<UnitEntry>,
    pub(super) timetable: Timetable,
    pub(super) peers: Vec<PeerEntry>,
    pub(super) served: Served,
}

impl Directory {
    pub(super) fn of(plan: &Plan, generation: u64) -> Self {
        let entries = |program: &Program, device: Option<&String>| -> Vec<_> {
            let steps = program.steps.iter();
            steps
                .map(|step| BlockEntry {
                    tag: step.tag.clone(),
                    block_type: step.block.block_type(),
                    blank: step.block.program().map(|_| step.block.fresh().into()),
                    device: device.cloned(),
                    links: step.links.clone(),
                    channels: step.channels.clone(),
                })
                .collect()
        };
        let tasks = plan.tasks.iter().map(|task| UnitEntry {
            name: task.name.clone(),
            kind: UnitKind::Task,
            period: task.period,
            wake: task.threading.wake,
            watchdog: task.supervision.watchdog,
            blocks: entries(&task.program, None),
            link: None,
        });
        let segments = plan.segments.iter().map(|segment| {
            let remote = segment.devices.iter().flat_map(|device| entries(&device.program, Some(&device.tag)));
            let own = segment.devices.iter().flat_map(|device| {
                let entry = |(tag, block): &(String, Block)| BlockEntry {
                    tag: tag.clone(),
                    block_type: block.block_type(),
                    blank: None,
                    device: Some(device.tag.clone()),
                    links: Vec::new(),
                    channels: Vec::new(),
                };
                device.setup.own_blocks.iter().map(entry)
            });
            UnitEntry {
                name: segment.name.clone(),
                kind: UnitKind::Segment,
                period: segment.schedule.macrocycle,
                wake: segment.threading.wake,
                watchdog: Supervision::for_period(segment.schedule.macrocycle).watchdog,
                blocks: entries(&segment.module.program, None).into_iter().chain(remote).chain(own).collect(),
                link: Some(LinkEntry::of(segment)),
            }
        });
        Self {
            generation,
            units: tasks.chain(segments).collect(),
            timetable: plan.timetable.clone(),
            peers: plan.peers.iter().map(PeerEntry::of).collect(),
            served: plan.served.clone(),
        }
    }

    /// One that another process has written.
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let mut directory: Self = serde_json::from_slice(text).ok()?;
        for entry in directory.units.iter_mut().flat_map(|unit| &mut unit.blocks) {
            entry.block_type = entry.blank.as_deref().map_or(entry.block_type, Block::block_type);
        }
        Some(directory)
    }

    pub(super) fn layouts(&self) -> Vec<UnitLayout> {
        let mut start = HEADER_WORDS;
        let layouts = self.units.iter().enumerate().map(|(position, unit)| {
            let blocks: Vec<_> = unit.blocks.iter().map(|block| (block.block_type, block.device.is_some())).collect();
            let segment =
                position.checked_sub(self.timetable.tasks.len()).and_then(|at| self.timetable.segments.get(at));
            let layout =
                UnitLayout::new(start, &blocks, segment.map_or(0, |it| it.publications.len() + it.blocks.len()));
            // A segment publishes whenever a frame has brought something new.
            let layout = layout.with_scope(segment.map_or(unit.period, |_| Duration::from_millis(1)));
            start = layout.range.end;
            layout
        });
        layouts.collect()
    }

    /// By unit: where its link lies, after the units' own parts. A task's takes no room.
    pub(super) fn link_ranges(&self, layouts: &[UnitLayout]) -> Vec<Range<usize>> {
        let mut next = layouts.last().map_or(HEADER_WORDS, |last| last.range.end);
        let words = self.units.iter().map(|unit| unit.link.as_ref().map_or(0, LinkEntry::words));
        words
            .map(|words| {
                next += words;
                next - words..next
            })
            .collect()
    }

    pub(super) fn blocks(&self) -> impl Iterator<Item = (BlockId, &BlockEntry)> {
        self.units.iter().enumerate().flat_map(|(unit, entry)| {
            entry.blocks.iter().enumerate().map(move |(position, block)| (BlockId { unit, position }, block))
        })
    }

    pub(super) fn tags(&self) -> HashMap<String, BlockId> {
        self.blocks().map(|(id, block)| (block.tag.to_ascii_uppercase(), id)).collect()
    }

    pub(super) fn find(&self, tags: &HashMap<String, BlockId>, tag: &str) -> Result<BlockId, Problem> {
        let unknown = || Problem::unknown("block", tag, self.blocks().map(|(_, block)| block.tag.as_str()));
        tags.get(&tag.to_ascii_uppercase()).copied().ok_or_else(unknown)
    }

    pub(super) fn resolve(&self, tags: &HashMap<String, BlockId>, name: &str) -> Result<Name, Problem> {
        let (tag, path) = name.trim().split_once('.').unwrap_or((name.trim(), ""));
        let block = self.find(tags, tag)?;
        let entry = &self.units[block.unit].blocks[block.position];
        Name::new(block, &entry.tag, entry.block_type, path)
    }
}
