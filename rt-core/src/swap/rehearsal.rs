//! Builds the units of a new plan and all that they need to take over, while the old ones run on.

use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::Block;
use fieldloop_blocks::state::{Extent, Layouts, Saved};
use fieldloop_blocks::text::Problem;
use fieldloop_schedules::change::{Fate, Outline, UnitChange};
use fieldloop_schedules::plan::Step;
use ringbuf::HeapRb;
use ringbuf::traits::Split;

use super::cue::Cue;
use super::handover::{Arrival, Bequest, Estate};
use super::staging::Staging;
use super::{
    Candidate, Counterpart, Handover, Inheritance, ReadingOverride, Relay, Stage, Surroundings, heirs, obstacles,
};
use crate::controller::{Built, Cast, Generation};
use crate::image::{BlockId, Image, Observation, Origin};
use crate::segment::Lineage;
use crate::worker::Duties;
use crate::{Executor, PeerPort, Posting};

/// The shared word of a swap. Dropping it calls the swap off, so that nothing can be left waiting for it.
pub(super) struct Baton(pub(super) Arc<Cue>);

impl Drop for Baton {
    fn drop(&mut self) {
        self.0.call_off();
    }
}

/// A swap that is ready to be carried out.
pub(super) struct Rehearsal {
    pub(super) candidate: Candidate,
    pub(super) generation: Generation,
    pub(super) postings: Vec<Posting>,
    pub(super) baton: Baton,
    pub(super) staging: Staging,
    /// What the instant must be a multiple of, if a segment changes.
    pub(super) alignment: Option<Duration>,
    /// By unit of the new plan.
    units: Vec<(Built, Estate)>,
    /// By unit of the old plan.
    bequests: Vec<Vec<Bequest>>,
    /// The blocks that stay in their task as they are, in the old plan and the new.
    untouched: Vec<[BlockId; 2]>,
}

/// A block as it will be once it has taken over, as far as the image tells: without its inner state.
pub(super) fn stand_in(step: &Step, fate: &Fate, image: &Image, layouts: &mut Layouts) -> Option<Block> {
    let (Observation { block: mut running, origin, .. }, mut words) = (image.observe(fate.before?).ok()?, Vec::new());
    running.save(Extent::Parameters, |word| words.push(word));
    let mut block = step.block.clone();
    Saved::new(layouts.of(&running), &words).load_into(&mut block, layouts);
    if origin != Origin::Host {
        block.refine(&step.block);
    }
    fate.revise(&mut block, &step.block);
    block.resume_from_parameters();
    Some(block)
}

fn estate(
    (old, new, unit): (&Outline, &Outline, usize),
    change: &UnitChange,
    executor: &Executor,
    (image, bequests): (&Image, &mut [Vec<Bequest>]),
) -> Estate {
    let (plans, steps) = ((old, new, unit), executor.steps());
    let own = |before| Inheritance::new(plans, executor, heirs(old, before, change, steps), &change.wires);
    let arrivals = change.donors.iter().map(|(donor, wires)| {
        let moving = || heirs(old, *donor, change, steps);
        // The donor shows these for the last moments of its plan.
        let stand_ins = moving().filter_map(|(from, to, _)| {
            image
                .observe(BlockId { unit: *donor, position: from })
                .map(|seen| seen.block)
                .ok()
                .or_else(|| executor.block(to).cloned())
        });
        let parcel = Some(Box::new(Executor::holding(stand_ins, old.units[*donor].wire_count())));
        let (post, collection) = HeapRb::new(1).split();
        bequests[*donor].push(Bequest { steps: moving().map(|(from, ..)| from).collect(), parcel, post });
        let packed = moving().enumerate().map(|(position, (_, to, fate))| (position, to, fate));
        Arrival { inheritance: Inheritance::new(plans, executor, packed, wires), post: collection, parcel: None }
    });
    let is_from_device =
        |&step: &usize| change.fates[step].before.is_some_and(|it| it.position >= old.units[it.unit].steps);
    Estate {
        inheritance: change.before.map(own).unwrap_or_default(),
        bequests: Vec::new(),
        arrivals: arrivals.collect(),
        from_devices: (0..steps).filter(is_from_device).collect(),
    }
}

impl Rehearsal {
    pub(super) fn new(
        candidate: Candidate,
        (old, image, peers): (&Outline, &Image, &[Arc<PeerPort>]),
        postings: Vec<Posting>,
        surroundings: &dyn Surroundings,
    ) -> Result<Self, Problem> {
        let Candidate { plan, outline, change, .. } = &candidate;
        let (mut estates, mut bequests) = (Vec::new(), Vec::from_iter(old.units.iter().map(|_| Vec::new())));
        let Cast { generation, mut units, mut process_exchange } =
            Cast::new(plan, Arc::clone(outline), image.generation() + 1, peers, |unit, executor, exchange| {
                exchange.inherit(&change.units[unit].wires);
                estates.push(estate((old, outline, unit), &change.units[unit], executor, (image, &mut bequests)));
            })?;
        generation.image.start(image.clock());
        process_exchange.inherit(&change.process);

        let baton = Baton(Arc::default());
        let (cue, splices, peers) = (Arc::clone(&baton.0), change.process.clone(), generation.peers.clone());
        let relay = Relay { cue, exchange: process_exchange, splices, peers };
        let is_added = |segment: &usize| change.units[plan.tasks.len() + segment].before.is_none();
        let added: Vec<_> = (0..plan.segments.len()).filter(is_added).collect();
        for (segment, port) in added.iter().zip(surroundings.prepare(plan, &added, relay)?) {
            units[plan.tasks.len() + segment].plug(port);
        }
        let (staging, alignment) = (Staging::new(old, &candidate, image), obstacles::alignment(old, &candidate));
        let units = units.into_iter().zip(estates).collect();
        Ok(Self { candidate, generation, postings, baton, staging, alignment, units, bequests, untouched: Vec::new() })
    }

    /// Gives the new units the settings as they are now. The running blocks must take no more orders.
    pub(super) fn furnish(&mut self, image: &Image) -> Result<(), Problem> {
        let Candidate { plan, outline, change, .. } = &self.candidate;
        let mut layouts = outline.layouts.clone();
        for (id, step) in plan.steps() {
            let fate = &change.units[id.unit].fates[id.position];
            let (block, snapshots) = match &mut self.units[id.unit].0 {
                Built::Task(task) => task.furnishings(id.position),
                Built::Segment(segment) => segment.furnishings(id.position),
            };
            let (Some(block), Some(before)) = (block, fate.before) else { continue };
            if fate.is_unrevised() && !fate.moved {
                image.settings(before).into_iter().for_each(|settings| snapshots.preset_packed(id.position, settings));
            } else {
                let unread = || Problem::new(format!("{} could not be read", step.tag), "try again");
                let stand_in = stand_in(step, fate, image, &mut layouts).ok_or_else(unread)?;
                snapshots.preset(id.position, &stand_in);
                if fate.moved {
                    *block = stand_in;
                }
            }
        }
        Ok(())
    }

    /// Makes blocks of the new units read something else than their channels.
    pub(super) fn override_readings(&mut self, overrides: &[ReadingOverride]) {
        for &ReadingOverride { block, lane, reading } in overrides {
            let executor = match self.units.get_mut(block.unit) {
                Some((Built::Task(task), _)) => task.executor_mut(),
                Some((Built::Segment(segment), _)) => segment.executor_mut(),
                None => continue,
            };
            executor.override_reading(block.position, lane, Some(reading));
        }
    }

    /// Returns the handover for each unit of the `old` plan, and by unit of the new plan those that are new.
    #[expect(clippy::vec_box, reason = "each crosses a ring by itself, and a worker must not allocate")]
    pub(super) fn brief(&mut self, old: &Generation) -> (Vec<Box<Handover>>, Duties) {
        let handover = |stage, counterpart, estate| {
            Box::new(Handover { cue: Arc::clone(&self.baton.0), stage, counterpart, estate, looked: Duration::ZERO })
        };
        let mut offers: Vec<_> =
            old.units.iter().map(|_| handover(Stage::Old, Counterpart::None, Estate::default())).collect();
        let mut newcomers = Vec::new();
        for (position, ((mut unit, mut estate), change)) in
            self.units.drain(..).zip(&self.candidate.change.units).enumerate()
        {
            let Some(before) = change.before else {
                match &mut unit {
                    Built::Task(task) => task.await_birth(handover(Stage::New, Counterpart::None, estate)),
                    Built::Segment(segment) => segment.await_birth(handover(Stage::New, Counterpart::None, estate)),
                }
                newcomers.push(Some(unit.into_duty()));
                continue;
            };
            let plans = old.outline.units[before].segment.as_deref().zip(self.candidate.plan.segment_at(position));
            if matches!(unit, Built::Task(_)) {
                self.untouched.extend(estate.inheritance.entrust_snapshots().into_iter().map(|[from, to]| {
                    [BlockId { unit: before, position: from }, BlockId { unit: position, position: to }]
                }));
            }
            offers[before].estate = estate;
            offers[before].counterpart = match (unit, plans) {
                (Built::Segment(segment), Some((old, new))) => {
                    Counterpart::Segment(segment, Lineage::new(old, new, change))
                }
                (Built::Task(task), _) => Counterpart::Task(task),
                (Built::Segment(_), None) => Counterpart::None,
            };
            newcomers.push(None);
        }
        offers.iter_mut().zip(self.bequests.drain(..)).for_each(|(offer, bequests)| offer.estate.bequests = bequests);
        (offers, newcomers)
    }

    /// Copies the snapshots of the untouched blocks, so that the workers need not pack them all anew. Every unit must
    /// have acknowledged its offer: from then on each block notes what it packs, and will pack that again.
    pub(super) fn copy_snapshots(&self, old: &Image) {
        self.untouched.iter().for_each(|&[from, to]| self.generation.image.copy_dynamic(to, (old, from)));
    }
}
