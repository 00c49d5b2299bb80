//! The past of a signal, in a fixed room.
//!
//! A span of up to a thousand periods keeps every sample; a longer one keeps a thousand evenly spread. Either way what
//! is recalled is interpolated, so a delay holds at any period.

use crate::signal::bounded;
use crate::state::{State, Walker};
use crate::{Cycle, Signal, Status};

#[derive(Clone, Copy, Debug, Default)]
struct Sample {
    /// In nanoseconds, on a clock that wraps.
    time: u64,
    signal: Signal,
}

/// Without names, which a thousand samples would repeat.
impl State for Sample {
    fn walk(&mut self, walker: &mut dyn Walker) {
        self.time.walk(walker);
        self.signal.value.walk(walker);
        self.signal.status.walk(walker);
    }
}

#[derive(Clone, Debug)]
pub(crate) struct History {
    /// A ring. Those that are filled end just before `next`.
    samples: Box<[Sample]>,
    next: usize,
    filled: usize,
    now: u64,
    /// The worst status since the newest sample, so that no failure falls between two.
    worst: Status,
}

impl State for History {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walker.field("samples", &mut self.samples);
        walker.index("next", &mut self.next, Self::SIZE);
        walker.index("filled", &mut self.filled, Self::SIZE + 1);
        walker.field("now", &mut self.now);
        walker.field("worst", &mut self.worst);
    }
}

impl Default for History {
    fn default() -> Self {
        Self { samples: vec![Sample::default(); Self::SIZE].into(), next: 0, filled: 0, now: 0, worst: Status::GOOD }
    }
}

impl History {
    /// The furthest that it reaches back, in seconds: a week.
    pub(crate) const LONGEST: f64 = 604_800.0;
    const SIZE: usize = 1024;
    /// Into how many intervals a delay is divided at most.
    const INTERVALS: u64 = 1000;

    /// A delay as it counts them.
    pub(crate) fn nanos(seconds: f64) -> u64 {
        (seconds.clamp(0.0, Self::LONGEST) * 1e9).round() as u64
    }

    pub(crate) fn clear(&mut self) {
        (self.filled, self.worst) = (0, Status::GOOD);
    }

    /// Adds the same amount to every value, so that the newest is that of `input`, unless either is Bad.
    pub(crate) fn shift_to(&mut self, input: Signal) {
        if self.filled == 0 || input.status.is_bad() || self.aged(0).1.status.is_bad() {
            return;
        }
        let step = input.value - self.aged(0).1.value;
        for sample in &mut self.samples {
            sample.signal.value = bounded(sample.signal.value + step);
        }
    }

    /// Whether the newest sample is from before the input had a value.
    pub(crate) fn is_awaiting(&self) -> bool {
        self.filled > 0 && self.aged(0).1.status == Status::AWAITED
    }

    /// Whether it knows the input of `delay` ago.
    pub(crate) fn reaches(&self, delay: u64) -> bool {
        self.filled > 0 && self.aged(self.filled - 1).0 >= delay
    }

    /// The sample that has this many newer ones, with its age.
    fn aged(&self, newer: usize) -> (u64, Signal) {
        let sample = self.samples[(self.next + Self::SIZE - 1 - newer) % Self::SIZE];
        (self.now.wrapping_sub(sample.time), sample.signal)
    }

    /// Takes the present `input`, at a pace that lets it reach back by `delay`.
    pub(crate) fn record(&mut self, input: Signal, delay: u64, cycle: &Cycle) {
        // The bound keeps a whole ring of steps within one turn of the clock.
        self.now = self.now.wrapping_add(cycle.elapsed.as_nanos().min(1 << 50) as u64);
        let status = if self.worst.is_good() { input.status } else { self.worst.worst(input.status) };
        self.worst = status;
        if self.filled == 0 || self.aged(0).0 >= delay / Self::INTERVALS {
            self.samples[self.next] = Sample { time: self.now, signal: Signal::new(input.value, status) };
            (self.next, self.filled, self.worst) =
                ((self.next + 1) % Self::SIZE, Self::SIZE.min(self.filled + 1), Status::GOOD);
        }
    }

    /// The input `delay` ago, or the oldest that is known. There is a sample by now.
    pub(crate) fn recall(&self, delay: u64, present: Signal) -> Signal {
        // A time that has crossed the bus as an f32 may be a little long; that must not cost a whole period.
        let least_age = delay - (delay >> 23);
        let (mut younger, mut older) = (0, self.filled - 1);
        while younger < older {
            let middle = younger.midpoint(older);
            (younger, older) = if self.aged(middle).0 < least_age { (middle + 1, older) } else { (younger, middle) };
        }
        let (age, before) = self.aged(older);
        let (next_age, after) = older.checked_sub(1).map_or((0, present), |newer| self.aged(newer));
        if age <= delay || before.status.is_bad() || after.status.is_bad() {
            return before;
        }
        let share = (age - delay) as f64 / (age - next_age) as f64;
        Signal::new(before.value + share * (after.value - before.value), before.status)
    }
}
