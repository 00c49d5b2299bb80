//! Moving blocks and wire values from one executor into another, without allocating.

use fieldloop_blocks::Block;
use fieldloop_blocks::state::{Extent, Translation};
use fieldloop_schedules::change::{Fate, Outline, Splice, UnitChange};

use crate::Executor;

/// What it takes to bring a block into line with the new file.
struct Revision {
    fate: Fate,
    file: Block,
    /// For a block that has another program or model: where its words are in the old one's, and room for those.
    translation: Option<(Translation, Vec<u64>)>,
}

struct Heir {
    from: usize,
    to: usize,
    revision: Option<Box<Revision>>,
}

/// All that one executor gets from another.
#[derive(Default)]
pub(crate) struct Inheritance {
    heirs: Box<[Heir]>,
    wires: Box<[Splice]>,
    /// Whether the snapshots of the unrevised blocks are copied for them, so that they can go on as they were.
    snapshots_copied: bool,
}

/// The blocks of a unit that come from the host unit at position `from` of the old plan: each one's old position, its new
/// one, and its fate.
pub(crate) fn heirs<'a>(
    old: &'a Outline,
    from: usize,
    change: &'a UnitChange,
    steps: usize,
) -> impl Iterator<Item = (usize, usize, &'a Fate)> {
    change.fates[..steps].iter().enumerate().filter_map(move |(to, fate)| {
        let before = fate.before.filter(|it| it.unit == from && it.position < old.units[from].steps)?;
        Some((before.position, to, fate))
    })
}

impl Inheritance {
    /// `heirs` gives each block's position in the other executor, its position in `executor`, which is that of the
    /// unit at position `unit` of the `new` plan, and its fate.
    pub(crate) fn new<'a>(
        (old, new, unit): (&Outline, &Outline, usize),
        executor: &Executor,
        heirs: impl Iterator<Item = (usize, usize, &'a Fate)>,
        wires: &[Splice],
    ) -> Self {
        let revision = |to: usize, fate: &Fate| {
            let (before, after) = (old.block(fate.before?)?.layout(), new.units[unit].blocks[to].layout());
            let translation = fate.rebuilt.then(|| (Translation::between(before, after), vec![1; before.words()]));
            Some(Box::new(Revision { fate: fate.clone(), file: executor.block(to)?.clone(), translation }))
        };
        let heir = |(from, to, fate): (usize, usize, &Fate)| Heir {
            from,
            to,
            revision: (!fate.is_unrevised()).then(|| revision(to, fate)).flatten(),
        };
        Self { heirs: heirs.map(heir).collect(), wires: wires.into(), snapshots_copied: false }
    }

    /// Returns the old and the new position of each block whose snapshot the caller must then copy.
    pub(super) fn entrust_snapshots(&mut self) -> Vec<[usize; 2]> {
        self.snapshots_copied = true;
        self.heirs.iter().filter(|heir| heir.revision.is_none()).map(|heir| [heir.from, heir.to]).collect()
    }

    /// `old` is left with blocks that are of no further use.
    pub(crate) fn pass(&mut self, old: &mut Executor, new: &mut Executor) {
        let goes_on = self.snapshots_copied && new.has_resource_of(old);
        for Heir { from, to, revision } in &mut self.heirs {
            let (Some(predecessor), Some(block)) = (old.block_mut(*from), new.block_mut(*to)) else { continue };
            match revision.as_deref_mut().and_then(|revision| revision.translation.as_mut()) {
                None => std::mem::swap(predecessor, block),
                Some((translation, words)) => {
                    words.clear();
                    predecessor.save(Extent::Whole, |word| words.push(word));
                    translation.load(words, block);
                }
            }
            if let Some(revision) = revision {
                revision.fate.revise(block, &revision.file);
            }
            if goes_on && revision.is_none() { block.turn_to_copied_buffers() } else { block.republish() }
        }
        new.first_mode_change = if old.first_mode_change == usize::MAX { new.first_mode_change } else { 0 };
        self.wires.iter().for_each(|splice| new.set_wire(splice.to, old.wire(splice.from)));
    }

    /// Passes on again the values that `old` has from other units.
    pub(crate) fn pass_copies(&self, old: &Executor, new: &mut Executor) {
        self.wires.iter().filter(|it| it.was_copy).for_each(|splice| new.set_wire(splice.to, old.wire(splice.from)));
    }

    /// The positions of the blocks that it fills.
    pub(crate) fn positions(&self) -> impl Iterator<Item = usize> {
        self.heirs.iter().map(|heir| heir.to)
    }
}
