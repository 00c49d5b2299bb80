//! The part of the function-block diagram around one block, with the values on its links.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use fieldloop_blocks::Class;
use fieldloop_blocks::text::Problem;
use fieldloop_rt::image::{BlockId, Image};
use serde::Serialize;

use super::block::entry;
use super::{Reading, Summary, Survey};

/// The most blocks in one diagram.
const MOST_BLOCKS: usize = 40;
/// A plant with no more blocks than this is drawn whole.
const SMALL_PLANT: usize = 8;

/// Which blocks of an image are linked to which, in either direction.
#[derive(Debug)]
pub struct Neighbours(HashMap<BlockId, Vec<BlockId>>);

impl Neighbours {
    /// Those of this image.
    pub fn of(image: &Image) -> Self {
        let mut neighbours: HashMap<BlockId, Vec<BlockId>> = HashMap::new();
        for (block, entry) in image.blocks() {
            for source in entry.links.iter().filter_map(|(_, source)| image.resolve(source).ok()) {
                neighbours.entry(block).or_default().push(source.block);
                neighbours.entry(source.block).or_default().push(block);
            }
        }
        Self(neighbours)
    }

    /// The blocks that links lead to from `start`, the nearest first, and one more than fit if there are so many.
    fn around(&self, start: BlockId) -> Vec<BlockId> {
        let (mut found, mut known, mut next) = (vec![start], HashSet::from([start]), 0);
        while let Some(block) = found.get(next).filter(|_| found.len() <= MOST_BLOCKS) {
            let fresh = self.0.get(block).into_iter().flatten().filter(|&&it| known.insert(it));
            found.extend(fresh.take(MOST_BLOCKS + 1 - found.len()));
            next += 1;
        }
        found
    }
}

/// One link.
#[derive(Clone, Debug, Serialize)]
struct Link {
    /// The output, such as `AI1.OUT`.
    from: String,
    /// The input, such as `PID1.IN`.
    to: String,
    /// Whether it carries a back-calculation, against the flow of control.
    back: bool,
    /// What the input has received, which is what its block acts on.
    reading: Reading,
}

/// Some blocks and the links that end at them.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Diagram {
    /// The blocks, in the order of the image.
    blocks: Vec<Summary>,
    /// The links. In a partial diagram some start at blocks that are left out.
    links: Vec<Link>,
    /// Whether more blocks are linked to these than it has room for.
    partial: bool,
}

impl Diagram {
    /// The blocks that are connected to `block`, or all of a small plant.
    pub(crate) fn around(
        image: &Image,
        neighbours: &Neighbours,
        block: BlockId,
        survey: &Survey,
        now: Duration,
    ) -> Result<Self, Problem> {
        let function_blocks =
            image.blocks().filter(|(id, entry)| *id == block || !entry.block_type.is_part_of_device());
        let mut chosen: Vec<_> = function_blocks.map(|(id, _)| id).take(SMALL_PLANT + 1).collect();
        if chosen.len() > SMALL_PLANT {
            chosen = neighbours.around(block);
        }
        let mut diagram = Self { blocks: Vec::new(), links: Vec::new(), partial: chosen.len() > MOST_BLOCKS };
        chosen.truncate(MOST_BLOCKS);
        chosen.sort_by_key(|block| (block.unit, block.position));
        for (&block, seen) in chosen.iter().zip(image.observe_all(&chosen)?) {
            let entry = entry(image, block)?;
            let links = seen.block.block_type().inputs().filter_map(|input| {
                let (_, source) = entry.links.iter().find(|(name, _)| name == input.name)?;
                Some(Link {
                    from: source.clone(),
                    to: format!("{}.{}", entry.tag, input.name),
                    back: input.class == Class::BackInput,
                    reading: Reading::of(input.into(), &seen),
                })
            });
            diagram.links.extend(links);
            diagram.blocks.push(Summary::of(image, block, entry, &seen, now).with_alarm(&survey.alarms));
        }
        Ok(diagram)
    }
}
