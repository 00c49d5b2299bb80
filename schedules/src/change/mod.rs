//! The difference between two plans: what becomes of each block and each wire.
//!
//! Tasks, segments and blocks are matched by name. A [`Change`] depends on the two files alone, so a replay can work it
//! out again. A [`Preview`] adds what it would do to the plant as that is running.

mod export;
mod meaning;
mod online;
mod outline;
mod preview;
mod reranged;
mod review;

pub use export::{export, overridden};
use fieldloop_blocks::state::Layouts;
use fieldloop_blocks::{Block, Parameter, Selector, Wire};
use foldhash::{HashMap, HashMapExt};
use meaning::{Key, Meaning};
pub use outline::{BlockOutline, Outline, UnitOutline};
pub use preview::{Item, Preview, Verb};
pub use reranged::Reranged;

use crate::Plan;
use crate::plan::BlockId;

/// What a block of the new plan inherits.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fate {
    /// Where it is in the old plan. `None` if it is new, or starts afresh as another type.
    pub before: Option<BlockId>,
    /// Whether it runs on another task, segment or device now.
    pub moved: bool,
    /// Whether it has another program or model, so that its state is carried over by name.
    pub rebuilt: bool,
    /// What it takes from the new file.
    pub revisions: Vec<Selector>,
    /// Its inputs that are linked to another output now.
    pub relinked: Vec<&'static Parameter>,
    /// Its inputs whose values come in another range now.
    pub reranged: Vec<Reranged>,
    /// Whether it has other channels now.
    rewired: bool,
    /// Whether its output takes a step that is none in the process: it has another range, or another sensor.
    reranges_output: bool,
    /// Whether the new file gives an output a value to start from, which the old one left to its channel.
    start_given: bool,
}

impl Fate {
    /// Whether it goes on with the same settings and the same sources.
    pub fn is_unrevised(&self) -> bool {
        !(self.rebuilt || self.rewired || self.start_given)
            && self.revisions.is_empty()
            && self.relinked.is_empty()
            && self.reranged.is_empty()
    }

    /// Makes a block that has its predecessor's state take what has changed from `file`. This does not allocate.
    /// Returns `false` if it had to give up online changes that contradict the file.
    pub fn revise(&self, block: &mut Block, file: &Block) -> bool {
        let agrees = block.retune(file, &self.revisions);
        block.revise_takeover(file, self.rewired);
        self.relinked.iter().for_each(|input| block.relink(input));
        for reranged in &self.reranged {
            block.rerange(reranged.input, reranged.delay);
        }
        if self.rewired {
            block.rewire();
        }
        agrees
    }

    fn of(old: &BlockOutline, new: &BlockOutline, file: &Block, layouts: &mut Layouts) -> Self {
        let rebuilt = !old.filed.layout.is_interchangeable_with(&new.filed.layout);
        let mut fate = Self { rebuilt, rewired: old.channels != new.channels, ..Self::default() };
        if rebuilt || old.filed.departures != new.filed.departures || old.mentions != new.mentions {
            let mentions = |index| {
                let name = new.block_type.parameter(index).map_or("", |parameter| parameter.name);
                [old.mention(name), new.mention(name)]
            };
            let filed = old.as_filed(file, layouts);
            fate.revisions = file.revisions(&filed, mentions);
            fate.reranges_output = file.reranges(&filed);
            fate.start_given =
                (0..new.block_type.channels()).any(|lane| filed.awaits_channel(lane) && !file.awaits_channel(lane));
            let is_relinked =
                |it: &&Parameter| new.source(it.name).is_some_and(|source| old.source(it.name) != Some(source));
            fate.relinked = new.block_type.inputs().filter(is_relinked).collect();
        }
        fate.reranges_output |= fate.rewired && !new.block_type.drives_channel();
        fate
    }
}

/// What a task or a segment of the new plan inherits.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct UnitChange {
    /// Its position in the old plan, unless it is new.
    pub before: Option<usize>,
    /// By block.
    pub fates: Vec<Fate>,
    /// Its own wires that go on.
    pub wires: Vec<Splice>,
    /// For each old unit that gives it blocks: that unit's position, and the wires that come along.
    pub donors: Vec<(usize, Vec<Splice>)>,
}

/// A wire of the new plan that starts with the value of one of the old.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Splice {
    /// The old wire.
    pub from: Wire,
    /// The new wire.
    pub to: Wire,
    /// Whether the old one held a copy of another unit's value, and not the value itself.
    pub was_copy: bool,
}

/// How one plan follows from another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Change {
    /// By unit of the new plan.
    pub units: Vec<UnitChange>,
    /// The simulated process's wires that go on.
    pub process: Vec<Splice>,
}

impl Change {
    /// `new` is the outline of `plan`.
    pub fn between(old: &Outline, new: &Outline, plan: &Plan) -> Self {
        let places: HashMap<Key, BlockId> = old.blocks().map(|(id, block)| (Key::of(&[&block.tag]), id)).collect();
        let mut layouts = new.layouts.clone();
        let units = new.units.iter().enumerate().map(|(position, unit)| {
            let is_same = |it: &UnitOutline| {
                it.name.eq_ignore_ascii_case(&unit.name) && it.segment.is_some() == unit.segment.is_some()
            };
            let before = old.units.iter().position(is_same);
            let fates = unit.blocks.iter().zip(plan.blocks_of(position)).enumerate().map(|(at, (block, file))| {
                let id = places.get(&Key::of(&[&block.tag])).copied();
                let known = id.zip(id.and_then(|id| old.block(id)));
                let Some((id, known)) = known.filter(|(_, it)| it.block_type.name == block.block_type.name) else {
                    return Fate::default();
                };
                let moved = Some(id.unit) != before
                    || known.device.is_some() != block.device.is_some()
                    || !old.site(id).eq_ignore_ascii_case(unit.site(at));
                Fate { before: Some(id), moved, ..Fate::of(known, block, file, &mut layouts) }
            });
            UnitChange::new(old, unit, before, fates.collect())
        });
        let mut change = Self { units: units.collect(), process: splice(&old.process, &new.process) };
        change.trace_reranges(new, plan);
        change
    }

    /// Every block of the new plan.
    pub fn fates(&self) -> impl Iterator<Item = (BlockId, &Fate)> {
        self.units.iter().enumerate().flat_map(|(unit, change)| {
            change.fates.iter().enumerate().map(move |(position, fate)| (BlockId { unit, position }, fate))
        })
    }

    /// The position in the new plan of the unit at this position in the old.
    fn successor(&self, unit: usize) -> Option<usize> {
        self.units.iter().position(|change| change.before == Some(unit))
    }
}

impl UnitChange {
    fn new(old: &Outline, unit: &UnitOutline, before: Option<usize>, fates: Vec<Fate>) -> Self {
        let wires = before.map(|before| splice(&old.units[before].wires, &unit.wires)).unwrap_or_default();
        let mut is_spliced = vec![false; unit.wires.len()];
        wires.iter().for_each(|splice| is_spliced[splice.to.index()] = true);
        let arrivals = fates[..unit.steps].iter().filter(|fate| fate.moved).filter_map(|fate| fate.before);
        let mut donors: Vec<_> =
            arrivals.filter(|id| id.position < old.units[id.unit].steps).map(|id| id.unit).collect();
        donors.sort_unstable();
        donors.dedup();
        let donors = donors.into_iter().map(|donor| {
            let mut wires = splice(&old.units[donor].wires, &unit.wires);
            // A block's own outputs are newer than any copy of them.
            wires.retain(|it| {
                !is_spliced[it.to.index()] || (unit.wires[it.to.index()].reader.is_none() && !it.was_copy)
            });
            (donor, wires)
        });
        Self { before, donors: donors.collect(), fates, wires }
    }
}

fn splice(old: &[Meaning], new: &[Meaning]) -> Vec<Splice> {
    let mut known = HashMap::with_capacity(old.len());
    for (&meaning, wire) in old.iter().zip(0..) {
        known.insert(meaning, wire);
        known.entry(Meaning { reader: None, ..meaning }).or_insert(wire);
    }
    let splices = new.iter().zip(0..).filter_map(|(&meaning, to)| {
        let from = *known.get(&meaning).or_else(|| known.get(&Meaning { reader: None, ..meaning }))?;
        Some(Splice { from: Wire(from), to: Wire(to), was_copy: old[from as usize].reader.is_some() })
    });
    splices.collect()
}
