//! Retained state that is kept in memory, so that a simulation can restart its host as a real one restarts.

use std::collections::HashMap;

use fieldloop_blocks::state::Saved;
use fieldloop_schedules::Plan;

use super::Resumed;
use super::ledger::Ledger;
use crate::image::BlockId;
use crate::tape::{Entry, entries};
use crate::{Desk, Worker};

/// What the state file of a controller would hold.
#[derive(Clone, Debug)]
pub struct StateInMemory(HashMap<String, Saved>);

impl StateInMemory {
    /// Takes the state of workers that are not being stepped. It empties their tapes, so the controller must have no
    /// [`Archive`](super::Archive). `None` if a unit does not answer, as when a hot swap has replaced only some.
    pub fn take(desk: &mut Desk, workers: &mut [Worker]) -> Option<Self> {
        let generation = &mut desk.generation;
        for tape in &mut generation.tapes {
            tape.take();
            tape.ask_for_round();
        }
        let mut ledger = Ledger::new(&generation.outline);
        let mut open_rounds = generation.tapes.len();
        while open_rounds > 0 {
            workers.iter_mut().for_each(Worker::take_orders);
            let mut is_silent = true;
            for (unit, tape) in generation.tapes.iter_mut().enumerate() {
                for (entry, _) in entries(&tape.take()) {
                    is_silent = false;
                    match entry {
                        Entry::State { step: position, words, .. } => {
                            let id = BlockId { unit, position };
                            ledger.put(id, Saved::new(generation.outline.block(id)?.layout().clone(), words));
                        }
                        Entry::RoundEnds => open_rounds -= 1,
                        _ => {}
                    }
                }
            }
            if is_silent {
                return None;
            }
        }
        ledger.read_devices(&generation.image);
        Some(Self(ledger.into_states(&generation.outline)))
    }

    /// Gives the plan that ran its state back, as at a warm start or else a cold one.
    pub fn resume(&self, plan: &mut Plan, is_warm: bool) -> Resumed {
        let mut start = Resumed::from_file(plan);
        start.restored = true;
        let restored = start.restore_blocks(&self.0, plan, None, is_warm);
        start.account = format!("{} start of {restored} blocks", if is_warm { "warm" } else { "cold" });
        start
    }
}
