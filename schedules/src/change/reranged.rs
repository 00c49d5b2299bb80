//! The inputs whose values come in another range after a change: those that are fed by an input block with other scales
//! or another channel, directly or through blocks that only calculate.

use std::time::Duration;

use fieldloop_blocks::Parameter;
use foldhash::{HashMap, HashMapExt};

use super::meaning::Key;
use super::{Change, Outline};
use crate::Plan;
use crate::plan::{BlockId, Step};

/// The types whose outputs are in the range of their inputs, or follow from that. All others balance themselves.
const CALCULATING: [&str; 8] = ["LL", "DT", "AR", "IS", "SC", "AALM", "NN", "FFB"];

/// An input whose source has another range.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Reranged {
    /// The input.
    pub input: &'static Parameter,
    /// For how long after the switch it can still get values in the old range.
    pub delay: Duration,
}

/// The longest that a value can take over a link, from the switch to the end of the execution that sees it.
fn link_delay(outline: &Outline, source: BlockId, reader: BlockId) -> Duration {
    let [from, to] = [source, reader].map(|id| &outline.units[id.unit]);
    if source.unit != reader.unit {
        2 * (from.period + to.period)
    } else if from.segment.is_none() && source.position < reader.position {
        Duration::ZERO
    } else {
        2 * to.period
    }
}

/// The linked inputs of a block, each with the key of the block that feeds it.
fn sources(step: &Step) -> impl Iterator<Item = (&'static Parameter, Key)> {
    step.links.iter().filter_map(|(input, output)| {
        let input = step.block.block_type().named(input)?;
        Some((input, Key::of(&[output.split('.').next()?])))
    })
}

impl Change {
    /// Fills in the re-ranged inputs of every block. `new` is the outline of `plan`.
    pub(super) fn trace_reranges(&mut self, new: &Outline, plan: &Plan) {
        let type_of = |id| new.block(id).map_or("", |block| block.block_type.name);
        let origins = self.fates().filter(|(_, fate)| fate.reranges_output);
        let mut pending: Vec<_> = origins.map(|(id, _)| (id, Duration::ZERO)).collect();
        if pending.is_empty() {
            return;
        }
        let mut readers = HashMap::<Key, Vec<(BlockId, &'static Parameter)>>::new();
        // A selector compares its inputs, so its own range changes only if that of all of them does.
        let mut unchanged_inputs = HashMap::<BlockId, usize>::new();
        for (id, step) in plan.steps() {
            if type_of(id) == "IS" {
                unchanged_inputs.insert(id, sources(step).filter(|(input, _)| !input.is_discrete()).count());
            }
            for (input, source) in sources(step) {
                readers.entry(source).or_default().push((id, input));
            }
        }
        while let Some((source, delay)) = pending.pop() {
            let Some(key) = new.block(source).map(|block| Key::of(&[&block.tag])) else { continue };
            // Each link is followed once, so a circle of links ends.
            for (reader, input) in readers.remove(&key).unwrap_or_default() {
                // A state has no range. It only steps without a cause if it comes from another contact.
                if input.is_discrete() && !matches!(type_of(source), "DI" | "MDI") {
                    continue;
                }
                let delay = delay + link_delay(new, source, reader);
                self.units[reader.unit].fates[reader.position].reranged.push(Reranged { input, delay });
                if input.is_discrete() || !CALCULATING.contains(&type_of(reader)) {
                    continue;
                }
                let unchanged = unchanged_inputs.entry(reader).or_insert(0);
                *unchanged = unchanged.saturating_sub(1);
                if *unchanged == 0 {
                    pending.push((reader, delay));
                }
            }
        }
    }
}
