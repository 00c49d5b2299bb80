//! Dead time: `OUT` is what `IN` was, value and status, `DEAD_TIME` ago.
//!
//! The history has a fixed size. A dead time of up to a thousand periods keeps every sample; a longer one keeps a
//! thousand evenly spread. Either way the output is interpolated, so the delay holds at any period.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parts::computed::Computed;
use crate::parts::contact::Contact;
use crate::parts::{Header, balance, header, input};
use crate::scale::Scale;
use crate::state::{State, Walker, inner_state};
use crate::{Channel, Cycle, Dimension, Parameter, Signal, Status};

/// The longest dead time, in seconds: a week.
const LONGEST: f64 = 604_800.0;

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
struct History {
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
    const SIZE: usize = 1024;
    /// Into how many intervals a dead time is divided at most.
    const INTERVALS: u64 = 1000;

    /// The sample that has this many newer ones, with its age.
    fn aged(&self, newer: usize) -> (u64, Signal) {
        let sample = self.samples[(self.next + Self::SIZE - 1 - newer) % Self::SIZE];
        (self.now.wrapping_sub(sample.time), sample.signal)
    }

    fn record(&mut self, input: Signal, delay: u64, cycle: &Cycle) {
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
    fn recall(&self, delay: u64, present: Signal) -> Signal {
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

#[derive(Clone, Debug, Default)]
pub(crate) struct DeadTime {
    header: Header,
    input: Signal,
    follow: Contact,
    dead_time: Signal,
    output: Computed,
    out_scale: Scale,
    /// The last dead time that was not Bad, in nanoseconds.
    delay: u64,
    history: History,
}

inner_state!(DeadTime { follow, output, delay, history });

declare_block! {
    DeadTime, "DT", "Dead time: delays a value and its status.", [Oos, Man, Auto];
    OUT = 7, output.out: Parameter::main_output("IN as it was DEAD_TIME ago.").on("OUT_SCALE");
    OUT_SCALE = 8, out_scale: Parameter::scale("The range and unit of OUT, for display only.");
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    IN = 10, input: Parameter::input("The signal to delay.").on("OUT_SCALE");
    FOLLOW = 11, follow.input: Parameter::input("Non-zero turns the delay off, and fills the history with IN.");
    DEAD_TIME = 12, dead_time: Parameter::input("The delay, up to a week. Bad keeps the last value.")
        .measured_in(Dimension::Seconds).within(0.0, LONGEST);
    BAL_TIME = 13, output.balance.time: balance::BAL_TIME;
    @alarms block at 14;
}

impl Algorithm for DeadTime {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.output.begin(&mut self.header) {
            return self.history.filled = 0;
        }
        if !self.dead_time.status.is_bad() {
            self.delay = (self.dead_time.value.clamp(0.0, LONGEST) * 1e9).round() as u64;
        }
        // Before its first value the input is taken to have stood still, so that a start is not delayed.
        if self.follow.is_on() || (self.history.filled > 0 && self.history.aged(0).1.status == Status::AWAITED) {
            (self.history.filled, self.history.worst) = (0, Status::GOOD);
        }
        self.history.record(self.input, self.delay, cycle);
        self.output.publish(self.header.mode.actual, self.history.recall(self.delay, self.input), cycle);
        self.header.errors = input::input_errors(self.input.status.worst(self.dead_time.status.if_connected()));
    }

    /// A failure of `IN` is on its way to the output.
    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.input.status)
    }

    fn written(&mut self, index: u8) {
        self.output.balance.pending |= matches!(index, OUT | DEAD_TIME);
    }
}
