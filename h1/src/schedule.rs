//! The table of scheduled publications, and a place in its endless repetition.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Address, Rota};

/// One scheduled publication. Slots with the same period make up a sub-schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slot {
    /// When it first starts, in link time.
    pub start: Duration,
    /// When the link must be free again.
    pub end: Duration,
    /// How often it repeats; not zero.
    pub period: Duration,
    /// Who publishes.
    pub publisher: Address,
}

/// What the LAS compels. Macrocycles start at multiples of their length in link time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkSchedule {
    /// The length of a macrocycle; not zero. A slot's period divides it or is a multiple of it.
    pub macrocycle: Duration,
    /// The slots, in any order. No repetition of one overlaps a repetition of another.
    pub slots: Vec<Slot>,
}

impl LinkSchedule {
    /// How many repetitions of slots are looked at for a break.
    const SEARCHED: usize = 1 << 16;

    /// The longest stretch without a slot. `None` if there are no slots.
    pub fn longest_break(&self) -> Option<Duration> {
        let slowest = self.slots.iter().map(|slot| slot.period).fold(self.macrocycle, Duration::max);
        let mut cursor = Cursor::new(self.clone());
        let (until, mut longest) = (cursor.next()?.0.start + slowest, Duration::ZERO);
        for _ in 0..Self::SEARCHED {
            let Some((slot, _)) = cursor.next().filter(|(slot, _)| slot.start < until) else { break };
            cursor.advance();
            longest = longest.max(cursor.next()?.0.start.saturating_sub(slot.end));
        }
        Some(longest)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Cursor {
    schedule: LinkSchedule,
    rota: Rota,
}

impl Cursor {
    pub(crate) fn new(schedule: LinkSchedule) -> Self {
        Self { rota: Rota::new(schedule.slots.iter().map(|slot| (slot.start, slot.period))), schedule }
    }

    pub(crate) fn schedule(&self) -> &LinkSchedule {
        &self.schedule
    }

    /// The next repetition of a slot, and its position in the schedule.
    pub(crate) fn next(&self) -> Option<(Slot, usize)> {
        let (start, position) = self.rota.peek()?;
        let slot = self.schedule.slots.get(position)?;
        Some((Slot { start, end: start + slot.end.saturating_sub(slot.start), ..*slot }, position))
    }

    pub(crate) fn advance(&mut self) {
        self.rota.advance();
    }

    pub(crate) fn seek(&mut self, time: Duration) {
        self.rota.seek(time);
    }

    /// Passes every slot that has ended by `now`, and returns how many those were.
    pub(crate) fn catch_up(&mut self, now: Duration) -> u64 {
        let mut passed = 0;
        while self.next().is_some_and(|(next, _)| next.end <= now) {
            passed += match self.rota.skip_overdue(now) {
                0 => {
                    self.advance();
                    1
                }
                skipped => skipped,
            };
        }
        passed
    }
}
