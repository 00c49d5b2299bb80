//! The last known state of every block, from which the state file is written.

use std::collections::HashMap;
use std::sync::Arc;

use fieldloop_blocks::state::{Extent, Layout, Layouts, Saved};
use fieldloop_blocks::{Block, Parameter};
use fieldloop_schedules::change::Outline;

use super::state::{self, Head, Record};
use crate::disk::frame;
use crate::image::{BlockId, Image};
use crate::swap::Switched;

pub(super) struct Ledger {
    /// By unit and position. `None` for a block that is still as its file has it.
    blocks: Vec<Vec<Option<Saved>>>,
    /// Each layout in the plan, once.
    kinds: Vec<Arc<Layout>>,
    layouts: Layouts,
}

impl Ledger {
    pub(super) fn new(outline: &Outline) -> Self {
        let mut kinds: Vec<_> = outline.blocks().map(|(_, block)| block.layout()).collect();
        kinds.sort_unstable_by_key(|layout| Arc::as_ptr(layout));
        kinds.dedup_by_key(|layout| Arc::as_ptr(layout));
        let blocks = outline.units.iter().map(|unit| vec![None; unit.blocks.len()]).collect();
        Self { blocks, kinds: kinds.into_iter().cloned().collect(), layouts: outline.layouts.clone() }
    }

    fn place(&mut self, block: BlockId) -> Option<&mut Option<Saved>> {
        self.blocks.get_mut(block.unit)?.get_mut(block.position)
    }

    pub(super) fn put(&mut self, block: BlockId, saved: Saved) {
        self.place(block).into_iter().zip([saved]).for_each(|(place, saved)| *place = Some(saved));
    }

    fn put_parameters(&mut self, id: BlockId, mut block: Block) {
        let mut words = Vec::new();
        block.save(Extent::Parameters, |word| words.push(word));
        let saved = Saved::new(self.layouts.of(&block), &words);
        self.put(id, saved);
    }

    /// Takes the blocks in devices from the image, as far as they have been read.
    pub(super) fn read_devices(&mut self, image: &Image) {
        for (id, _) in image.blocks().filter(|(_, it)| it.device.is_some() && !it.block_type.is_part_of_device()) {
            if let Some(seen) = image.observe(id).ok().filter(|seen| seen.origin.is_read() && !seen.origin.is_lost()) {
                self.put_parameters(id, seen.block);
            }
        }
    }

    /// Takes one parameter from the image, for a write that no tape has told of.
    pub(super) fn read_parameter(&mut self, id: BlockId, parameter: &'static Parameter, image: &Image) {
        let Ok(seen) = image.observe(id) else { return };
        let mut block = seen.block.clone();
        if let Some(saved) = self.place(id).and_then(|place| place.clone()) {
            saved.load_into(&mut block, &mut self.layouts);
            block.copy_parameter(&seen.block, parameter.into());
        }
        self.put_parameters(id, block);
    }

    /// The ledger for the next plan, in which the blocks have done what the workers' blocks have.
    pub(super) fn succeed(&mut self, outline: &Outline, switched: &Switched) -> Self {
        let mut next = Self::new(outline);
        for (id, step) in switched.plan.steps() {
            let fate = &switched.change.units[id.unit].fates[id.position];
            let Some(saved) = fate.before.and_then(|before| self.place(before)?.take()) else { continue };
            let saved = if fate.is_unrevised() {
                Saved { layout: next.layouts.of(&step.block), ..saved }
            } else {
                let mut block = step.block.clone();
                saved.load_into(&mut block, &mut next.layouts);
                fate.revise(&mut block, &step.block);
                next.layouts.save(&block)
            };
            next.put(id, saved);
        }
        next
    }

    /// The states by tag in upper case, as they would be read from a state file.
    pub(super) fn into_states(mut self, outline: &Outline) -> HashMap<String, Saved> {
        outline.blocks().filter_map(|(id, it)| Some((it.tag.to_ascii_uppercase(), self.place(id)?.take()?))).collect()
    }

    /// Appends a block's record, if it has one.
    pub(super) fn write_block(&self, id: BlockId, outline: &Outline, out: &mut Vec<u8>) {
        let saved = self.blocks.get(id.unit).and_then(|unit| unit.get(id.position)?.as_ref());
        let (Some(saved), Some(block)) = (saved, outline.block(id)) else { return };
        let layout = self.kinds.partition_point(|kind| Arc::as_ptr(kind) < Arc::as_ptr(block.layout())) as u32;
        frame::put(&Record::Block { tag: block.tag.clone(), layout, departures: saved.departures.clone() }, out);
    }

    /// A whole state file.
    pub(super) fn write(&self, head: &Head, outline: &Outline) -> Vec<u8> {
        let mut out = state::FORMAT.heading();
        frame::put(&Record::Head(head.clone()), &mut out);
        self.kinds.iter().for_each(|layout| frame::put(&Record::Layout(Arc::clone(layout)), &mut out));
        outline.blocks().for_each(|(id, _)| self.write_block(id, outline, &mut out));
        frame::put(&Record::Complete, &mut out);
        out
    }
}
