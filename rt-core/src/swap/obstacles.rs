//! Reasons for which a plan that is sound in itself cannot follow the running one.

use std::collections::HashSet;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_h1::Node;
use fieldloop_h1::host::Stage;
use fieldloop_schedules::change::{BlockOutline, Fate, Outline, Preview, Verb};
use fieldloop_schedules::plan::{SegmentPlan, StationPlan};

use super::Candidate;
use crate::Desk;
use crate::diagnosis::device_problem;
use crate::image::{BlockId, Image};

/// The longest wait for a macrocycle boundary that all changed segments have in common.
const LONGEST_ALIGNMENT: Duration = Duration::from_secs(60);

/// A segment that both plans have.
pub(super) struct Kept<'a> {
    /// Its position among the units of the old plan, and of the new.
    pub(super) units: [usize; 2],
    pub(super) old: &'a SegmentPlan,
    pub(super) new: &'a SegmentPlan,
    /// The new plan's blocks, and what becomes of each.
    blocks: &'a [BlockOutline],
    fates: &'a [Fate],
}

impl<'a> Kept<'a> {
    pub(super) fn all(old: &'a Outline, candidate: &'a Candidate) -> impl Iterator<Item = Self> {
        candidate.change.units.iter().enumerate().filter_map(|(unit, change)| {
            let before = change.before?;
            Some(Self {
                units: [before, unit],
                old: old.units[before].segment.as_ref()?,
                new: candidate.plan.segment_at(unit)?,
                blocks: &candidate.outline.units[unit].blocks,
                fates: &change.fates,
            })
        })
    }

    /// The devices that need a download, each with its position in the old plan and in the new. A device whose own
    /// configuration stays needs one too, if it must be told that an input comes in another range.
    pub(super) fn changed_devices(&self) -> impl Iterator<Item = ([usize; 2], &'a StationPlan)> + use<'a> {
        let Self { old, blocks, fates, .. } = *self;
        self.new.devices.iter().enumerate().filter_map(move |(position, device)| {
            let before = old.namesake(device)?;
            let is_reranged = blocks
                .iter()
                .zip(fates)
                .any(|(block, fate)| block.device == Some(position) && !fate.reranged.is_empty());
            (old.devices[before].setup.download != device.setup.download || is_reranged)
                .then_some(([before, position], device))
        })
    }

    fn needs_boundary(&self) -> bool {
        let is_same = self.old.schedule == self.new.schedule && self.old.module.events == self.new.module.events;
        !is_same || self.changed_devices().next().is_some()
    }
}

fn common_multiple(one: Duration, other: Duration) -> Duration {
    let (mut divisor, mut rest) = (one.as_nanos(), other.as_nanos());
    while rest != 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    Duration::from_nanos((one.as_nanos() / divisor * other.as_nanos()).min(u64::MAX.into()) as u64)
}

/// What the instant must be a multiple of, if any segment changes: of its old macrocycle, and if that does not take too
/// long, of its new one.
pub(super) fn alignment(old: &Outline, candidate: &Candidate) -> Option<Duration> {
    let changed: Vec<_> = Kept::all(old, candidate).filter(Kept::needs_boundary).collect();
    let of_old = changed.iter().map(|it| it.old.schedule.macrocycle).reduce(common_multiple)?;
    let of_both = changed.iter().map(|it| it.new.schedule.macrocycle).fold(of_old, common_multiple);
    Some(if of_both <= LONGEST_ALIGNMENT / 4 { of_both } else { of_old })
}

/// What no waiting or flag would cure.
pub(super) fn impossible(old: &Outline, candidate: &Candidate) -> Option<Problem> {
    if let Some(it) = Kept::all(old, candidate)
        .find(|it| (&it.old.interface, it.old.settings) != (&it.new.interface, it.new.settings))
    {
        let cause = format!("{} cannot change its interface or link settings while it runs", it.new.name);
        return Some(Problem::new(cause, "restart the controller, or remove the segment and then add it again"));
    }
    let longest = old.units.iter().map(|unit| unit.period).fold(LONGEST_ALIGNMENT, Duration::max);
    if alignment(old, candidate).is_some_and(|alignment| alignment > longest) {
        let cause = "the segments that change seldom start a macrocycle together";
        return Some(Problem::new(cause, "change them one at a time"));
    }
    let outline = &candidate.outline;
    candidate.change.fates().filter(|(_, fate)| fate.before.is_some()).find_map(|(id, _)| {
        let (block, segment) = (outline.block(id)?, candidate.plan.segment_at(id.unit)?);
        let device = &segment.devices[block.device.filter(|_| !block.block_type.is_part_of_device())?];
        let before = candidate.change.units[id.unit].before.and_then(|before| old.units[before].segment.as_ref());
        before.and_then(|before| before.namesake(device)).is_none().then(|| {
            let cause =
                format!("{} would stop until {} has been commissioned at {}", block.tag, device.tag, device.node);
            Problem::new(cause, "add the device first, and move running blocks to it in a second step")
        })
    })
}

/// What is wrong with a device of this segment, unless it runs its plan and has been read.
pub(super) fn unread(image: &Image, unit: usize, device: usize) -> Option<Problem> {
    let (link, state) = (image.units().get(unit)?.link.as_ref()?, image.link_state(unit)?);
    let ((tag, _), (peer, _)) = (link.devices.get(device)?, state.nodes.get(device)?);
    if peer.stage != Stage::Running {
        let busy = || Problem::new(format!("{tag} is not commissioned yet"), "see `fieldloop h1 list`");
        return Some(device_problem(peer, &link.settings).unwrap_or_else(busy));
    }
    let blocks = image.units()[unit].blocks.iter().enumerate();
    let functions = blocks.filter(|(_, it)| it.device.as_ref() == Some(tag) && !it.block_type.is_part_of_device());
    let blocks: Vec<_> = functions.map(|(position, _)| BlockId { unit, position }).collect();
    let all_read = image.observe_all(&blocks).is_ok_and(|seen| seen.iter().all(|seen| seen.origin.is_read()));
    (!all_read).then(|| Problem::new(format!("{tag} has not been read yet"), "try again in a moment"))
}

/// What may pass by itself.
pub(super) fn unready(candidate: &Candidate, desk: &Desk, now: Duration) -> Option<Problem> {
    let image = desk.image();
    if let Some((unit, entry)) =
        image.units().iter().enumerate().find(|&(unit, _)| !image.health(unit, now).is_advancing())
    {
        return Some(Problem::new(
            format!("{} is {}", entry.name, image.health(unit, now).name()),
            "restart the controller",
        ));
    }
    Kept::all(&desk.generation.outline, candidate).filter(Kept::needs_boundary).find_map(|segment| {
        let [unit, _] = segment.units;
        if image.link_state(unit)?.scheduler != Some(Node::HOST) {
            return Some(Problem::new(
                format!("the host is not the LAS of {}", segment.new.name),
                "see `fieldloop h1 list`",
            ));
        }
        segment.changed_devices().find_map(|([device, _], _)| unread(image, unit, device))
    })
}

/// Only parameters cross the bus. Other blocks balance themselves on those, but a program would do things twice.
pub(super) fn program_over_bus(old: &Outline, candidate: &Candidate) -> Option<Problem> {
    let mut programs = candidate.plan.steps().filter(|(_, step)| step.block.program().is_some());
    let (_, step) = programs.find(|&(id, _)| crosses_bus(old, candidate, id))?;
    let cause = format!(
        "{} would cross the bus, and so lose its waits and ramps, and a sequence would start its active steps again",
        step.tag
    );
    Some(Problem::new(cause, "give --force at a moment when that does no harm"))
}

/// A file that was cut short can still be a valid plant, with less in it. One that was cut between two tables looks
/// just like an edit, and gets through.
pub(super) fn cut_short(old: &Outline, new: &Outline, preview: &Preview) -> Option<Problem> {
    let (before, text) = (old.source.text(), new.source.text());
    let (rest, removes) = (before.strip_prefix(text).unwrap_or_default(), preview.of(Verb::Removed).next().is_some());
    let is_in_line = !text.ends_with('\n')
        && (rest.starts_with(|it| it != '\n') || (rest.is_empty() && removes && before.ends_with('\n')));
    let next_line = rest.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'));
    let header = text.lines().map(str::trim).rfind(|line| line.starts_with('['));
    let is_in_table = removes && header.is_some() && next_line.is_some_and(|line| !line.starts_with('['));
    let cause = format!("{} looks cut short: it ends in the middle of a line or a table", new.source.name());
    (is_in_line || is_in_table).then(|| Problem::new(cause, "save it again, or give --force if it is whole"))
}

/// A write since the review must not be undone: by the file's value, or by the copy of a block that is on its way over
/// the bus. The operator's word counts for more than the change.
pub(super) fn undone_write(old: &Outline, candidate: &Candidate, written: &HashSet<(BlockId, u8)>) -> Option<Problem> {
    if written.is_empty() {
        return None;
    }
    candidate.change.fates().filter(|(_, fate)| fate.moved || !fate.revisions.is_empty()).find_map(|(id, fate)| {
        let (before, block) = (fate.before?, old.block(fate.before?)?);
        let is_revised = |name| fate.revisions.iter().any(|it| it.parameter.name == name);
        let mut parameters = block.block_type.parameters.iter().filter(|it| written.contains(&(before, it.index)));
        let parameter = parameters.find(|it| crosses_bus(old, candidate, id) || is_revised(it.name))?;
        Some(Problem::new(format!("{}.{} was written meanwhile", block.tag, parameter.name), "apply it again"))
    })
}

/// Whether this block of the new plan moves into or out of a device.
fn crosses_bus(old: &Outline, candidate: &Candidate, id: BlockId) -> bool {
    let is_in_device = |outline: &Outline, id| outline.block(id).is_some_and(|block| block.device.is_some());
    let fate = &candidate.change.units[id.unit].fates[id.position];
    fate.moved && fate.before.is_some_and(|before| is_in_device(old, before) || is_in_device(&candidate.outline, id))
}
