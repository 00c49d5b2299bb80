//! A unit's part in a hot swap. The desk makes it and frees it; the unit only moves things in and out of it.

use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::Signal;
use fieldloop_schedules::change::Splice;
use ringbuf::traits::{Consumer, Producer};
use ringbuf::{HeapCons, HeapProd};

use super::cue::{Call, Cue};
use super::inheritance::Inheritance;
use crate::segment::{Lineage, Segment};
use crate::tape::{Purpose, Tape};
use crate::task::Task;
use crate::{Exchange, Executor, PeerPort};

/// How often a unit looks for the call.
const LOOK: Duration = Duration::from_millis(1);
/// How long before the instant a segment may let go of blocks that move.
pub(crate) const EARLIEST_PARTING: Duration = Duration::from_millis(5);

/// The unit that a handover holds: the new one until the switch, and then the old one.
pub(crate) enum Counterpart {
    /// The unit is new, or has no successor.
    None,
    Task(Box<Task>),
    Segment(Box<Segment>, Lineage),
}

/// How far a unit has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// It runs the old plan.
    Old,
    /// It is a segment that has let go of the blocks that move, and runs the old plan.
    Parted,
    /// It has the new plan, and waits for the instant.
    New,
    /// It runs the new plan, and has yet to publish a snapshot.
    Begun,
    /// It is no part of the plan that stays.
    Leaving,
}

/// Blocks that go to one other unit.
pub(super) struct Bequest {
    pub(super) steps: Box<[usize]>,
    /// Until it is filled it has stand-ins for them.
    pub(super) parcel: Option<Box<Executor>>,
    pub(super) post: HeapProd<Box<Executor>>,
}

/// Blocks that come from one other unit.
pub(super) struct Arrival {
    pub(super) inheritance: Inheritance,
    pub(super) post: HeapCons<Box<Executor>>,
    pub(super) parcel: Option<Box<Executor>>,
}

/// What a unit passes on and takes over.
#[derive(Default)]
pub(crate) struct Estate {
    /// From its own predecessor.
    pub(crate) inheritance: Inheritance,
    pub(super) bequests: Vec<Bequest>,
    pub(super) arrivals: Vec<Arrival>,
    /// Its blocks that come from devices, and so have only their parameters.
    pub(super) from_devices: Vec<usize>,
}

impl Estate {
    /// Sends off the blocks that move, after their last execution here.
    pub(crate) fn bequeath(&mut self, executor: &mut Executor) {
        for Bequest { steps, parcel, post } in &mut self.bequests {
            let Some(mut parcel) = parcel.take() else { continue };
            for (position, &step) in steps.iter().enumerate() {
                if let (Some(block), Some(stand_in)) = (executor.block_mut(step), parcel.block_mut(position)) {
                    std::mem::swap(block, stand_in);
                }
            }
            parcel.wires().iter_mut().zip(executor.wires()).for_each(|(copy, wire)| *copy = *wire);
            // The ring has room for just this one.
            _ = post.try_push(parcel);
        }
    }

    /// Takes in the blocks that move here. If their unit is late, their stand-ins go on in their place.
    pub(crate) fn receive(&mut self, executor: &mut Executor, tape: &mut Tape) {
        for Arrival { inheritance, post, parcel } in &mut self.arrivals {
            *parcel = post.try_pop();
            match parcel {
                Some(parcel) => inheritance.pass(parcel, executor),
                None => inheritance.positions().for_each(|step| _ = tape.note_state(executor, step, Purpose::Arrival)),
            }
        }
        self.from_devices.iter().for_each(|&step| _ = tape.note_state(executor, step, Purpose::Arrival));
    }
}

pub(crate) struct Handover {
    pub(crate) cue: Arc<Cue>,
    pub(crate) stage: Stage,
    pub(crate) counterpart: Counterpart,
    pub(crate) estate: Estate,
    /// When the unit last looked for the call.
    pub(crate) looked: Duration,
}

impl Handover {
    /// Tells the desk that the unit has it, and has made no start after `latest`.
    pub(crate) fn acknowledge(&mut self, latest: Option<Duration>) {
        latest.into_iter().for_each(|start| _ = self.cue.claim(start));
        self.looked = latest.unwrap_or_default();
        self.cue.say_ready();
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.stage == Stage::Leaving
    }

    /// Whether the unit is new, and has not begun.
    pub(crate) fn is_unborn(&self) -> bool {
        let has_ended_early = self.stage == Stage::Leaving && self.cue.call() == Call::Off;
        has_ended_early || (self.stage == Stage::New && matches!(self.counterpart, Counterpart::None))
    }

    /// The instant, while that is set and the unit has not passed it.
    pub(crate) fn deadline(&self) -> Duration {
        match (self.cue.call(), self.stage) {
            (Call::At(at), Stage::Old | Stage::Parted | Stage::New) => at,
            _ => Duration::MAX,
        }
    }

    /// When a unit whose next start is `due` has to look at it next.
    pub(crate) fn look_due(&self, due: Duration) -> Duration {
        match (self.cue.call(), self.stage) {
            (_, Stage::Leaving | Stage::Begun) => Duration::MAX,
            (Call::Off, _) => Duration::ZERO,
            (Call::At(at), Stage::Old) if due >= at => Duration::ZERO,
            (Call::At(at), Stage::New | Stage::Parted) => at,
            (Call::Open | Call::At(_), _) => self.looked + LOOK,
        }
    }
}

/// The simulated process's part in a hot swap.
pub struct Relay {
    pub(super) cue: Arc<Cue>,
    pub(super) exchange: Exchange,
    pub(super) splices: Vec<Splice>,
    pub(super) peers: Vec<Arc<PeerPort>>,
}

impl Relay {
    /// What has been decided.
    pub fn call(&self) -> Call {
        self.cue.call()
    }

    /// The ports to the new plan's peers.
    pub fn peers(&self) -> &[Arc<PeerPort>] {
        &self.peers
    }

    /// Copies the wires that go on from the old plan's to the new one's.
    pub fn splice(&self, old: &[Signal], new: &mut [Signal]) {
        for splice in &self.splices {
            if let (Some(from), Some(to)) = (old.get(splice.from.index()), new.get_mut(splice.to.index())) {
                *to = *from;
            }
        }
    }

    /// Takes what the old routes have for the process at the instant `at`.
    pub fn drain(&self, old: &mut Exchange, at: Duration, wires: &mut [Signal]) {
        old.drain(at, wires);
    }

    /// The new routes, on which what the process has made visible from `visible_at` has been sent again.
    pub fn into_exchange(mut self, at: Duration, visible_at: Duration, wires: &[Signal]) -> Exchange {
        self.exchange.begin_at(at);
        self.exchange.repeat(0, visible_at, wires);
        self.exchange
    }
}
