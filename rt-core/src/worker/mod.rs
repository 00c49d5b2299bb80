//! The units that share one thread, and the order in which they get it.

mod staff;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fieldloop_schedules::plan::Wake;
use ringbuf::traits::{Consumer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

pub use self::staff::Posting;
pub(crate) use self::staff::Staff;
use crate::image::{Meters, Snapshots};
use crate::lagging::Lagging;
use crate::order::Inbox;
use crate::tape::Tape;
use crate::{Clock, Exchange};

/// No piece of a [`Duty::prepare`] starts with less than this to go, so that none delays what is due.
pub(crate) const RESERVE: Duration = Duration::from_micros(5);

/// Longer than a segment takes over a deadline.
const STAGGER: Duration = Duration::from_micros(20);
/// The lags repeat after this many, which keeps them well within the millisecond that a block's slot usually has.
const STAGGERED: u32 = 32;

/// A unit's ends of the ways to the rest of the controller.
pub(crate) struct Connections {
    pub(crate) exchange: Exchange,
    pub(crate) inbox: Inbox,
    pub(crate) snapshots: Snapshots,
    pub(crate) tape: Tape,
}

/// A task or a segment, as its worker sees it.
pub(crate) trait Duty: Send {
    /// The next instant that must be met precisely.
    fn deadline(&self) -> Duration;

    /// Gets ready for the deadline, in time that would otherwise be spent polling for it.
    fn prepare(&mut self, _clock: &dyn Clock) {}

    /// Learns that it is being wrapped in a [`Lagging`], so that it can translate the times of its port.
    fn set_lag(&mut self, _lag: Duration) {}

    /// Does the work that was due at the deadline. `now` is what `clock` has just read.
    fn meet(&mut self, now: Duration, clock: &dyn Clock);

    /// The next instant for work that may be late.
    fn chores_due(&self) -> Duration;

    /// Does that work, and takes any orders.
    fn do_chores(&mut self, now: Duration, clock: &dyn Clock);

    /// Takes any orders, and answers those that need no bus. Nothing executes.
    fn serve(&mut self);

    /// Called after a panic in any other method: puts the outputs in their fault state and stops executing blocks.
    fn give_up(&mut self, now: Duration);

    /// Starts to put the outputs in their fault state for good.
    fn stop(&mut self, now: Duration);

    fn has_stopped(&self) -> bool;

    /// Whether a hot swap has done away with it.
    fn is_retired(&self) -> bool;

    fn meters(&self) -> &Meters;

    /// How it wants its worker to wait.
    fn wake(&self) -> Wake;
}

/// By unit: those that no worker has yet.
pub(crate) type Duties = Vec<Option<Box<dyn Duty>>>;

/// The most segments that share a worker.
pub(crate) const MOST_DUTIES: usize = 256;

/// One side of the way by which units join a running worker, and leave it to be freed elsewhere.
pub(crate) struct Door {
    sent: HeapProd<Box<dyn Duty>>,
    received: HeapCons<Box<dyn Duty>>,
}

impl Door {
    /// There is always room.
    pub(crate) fn send(&mut self, duty: Box<dyn Duty>) {
        _ = self.sent.try_push(duty);
    }

    pub(crate) fn receive(&mut self) -> Option<Box<dyn Duty>> {
        self.received.try_pop()
    }
}

/// One task, or any number of segments.
pub struct Worker {
    /// As it was when the worker was made.
    pub(crate) posting: Posting,
    /// It never outgrows its capacity.
    pub(crate) duties: Vec<Box<dyn Duty>>,
    door: Door,
}

/// A unit that keeps its time a little behind that of the one before it on its worker, so that like schedules do not
/// fall due at once. A virtual clock stands still while they work, and does not need it.
pub(crate) fn staggered(mut inner: Box<dyn Duty>, position: usize) -> Box<dyn Duty> {
    let lag = STAGGER * (position as u32 % STAGGERED);
    inner.set_lag(lag);
    if lag.is_zero() { inner } else { Box::new(Lagging { inner, lag }) }
}

/// A panic is a fault of one unit. The others, and the thread, go on.
#[inline]
fn guard(duty: &mut dyn Duty, now: Duration, work: impl FnOnce(&mut dyn Duty)) {
    if catch_unwind(AssertUnwindSafe(|| work(duty))).is_err() {
        _ = catch_unwind(AssertUnwindSafe(|| duty.give_up(now)));
    }
}

impl Worker {
    /// A worker with no units yet, and the other side of its door.
    pub(crate) fn new(posting: Posting) -> (Self, Door) {
        let room = if posting.urgency.is_zero() { 2 * MOST_DUTIES } else { 1 };
        let ((arrive, arrived), (leave, left)) = (HeapRb::new(room).split(), HeapRb::new(room).split());
        let door = Door { sent: leave, received: arrived };
        (Self { posting, duties: Vec::with_capacity(room), door }, Door { sent: arrive, received: left })
    }

    /// When the worker next has anything to do.
    pub fn next_wake(&self) -> Duration {
        self.deadline().min(self.chores_due())
    }

    /// Does all that is due at the time of `clock`, and takes any orders.
    pub fn step(&mut self, clock: &dyn Clock) {
        self.meet_deadlines(clock.now(), clock);
        self.do_chores(clock, true);
    }

    /// Takes the orders that the desk has sent, without executing anything.
    pub fn take_orders(&mut self) {
        self.answer_door();
        self.duties.iter_mut().for_each(|duty| duty.serve());
    }

    /// Starts to put the outputs in their fault state. Keep stepping until [`Worker::has_stopped`].
    pub fn stop(&mut self, now: Duration) {
        self.duties.iter_mut().for_each(|duty| guard(duty.as_mut(), now, |duty| duty.stop(now)));
    }

    /// Whether every output is in its fault state, or cannot be reached.
    pub fn has_stopped(&self) -> bool {
        self.duties.iter().all(|duty| duty.has_stopped())
    }

    /// Whether hot swaps have left it with nothing to do, ever again.
    pub fn is_redundant(&self) -> bool {
        self.duties.is_empty()
    }

    /// Sets its units' times apart, before the first step.
    pub(crate) fn stagger(&mut self) {
        let duties: Vec<_> = self.duties.drain(..).collect();
        self.duties.extend(duties.into_iter().enumerate().map(|(position, duty)| staggered(duty, position)));
    }

    fn answer_door(&mut self) {
        while let Some(duty) = self.door.receive() {
            self.duties.push(duty);
        }
        while let Some(retired) = self.duties.iter().position(|duty| duty.is_retired()) {
            self.door.send(self.duties.remove(retired));
        }
    }

    pub(crate) fn deadline(&self) -> Duration {
        self.duties.iter().map(|duty| duty.deadline()).min().unwrap_or(Duration::MAX)
    }

    pub(crate) fn chores_due(&self) -> Duration {
        self.duties.iter().map(|duty| duty.chores_due()).min().unwrap_or(Duration::MAX)
    }

    pub(crate) fn prepare(&mut self, deadline: Duration, clock: &dyn Clock) {
        for duty in self.duties.iter_mut().filter(|duty| duty.deadline() <= deadline) {
            guard(duty.as_mut(), deadline, |duty| duty.prepare(clock));
        }
    }

    /// `now` is what `clock` has just read.
    #[inline]
    pub(crate) fn meet_deadlines(&mut self, now: Duration, clock: &dyn Clock) {
        let mut fresh = Some(now);
        for duty in self.duties.iter_mut().filter(|duty| duty.deadline() <= now) {
            guard(duty.as_mut(), now, |duty| duty.meet(fresh.take().unwrap_or_else(|| clock.now()), clock));
        }
    }

    /// Does the chores that are due, or with `everyone` looks in on every unit. A deadline cuts that short.
    pub(crate) fn do_chores(&mut self, clock: &dyn Clock, everyone: bool) {
        if everyone {
            self.answer_door();
        }
        let (mut now, deadline) = (clock.now(), self.deadline());
        for duty in &mut self.duties {
            if now < deadline && (everyone || duty.chores_due() <= now) {
                guard(duty.as_mut(), now, |duty| duty.do_chores(now, clock));
                now = clock.now();
            }
        }
    }
}
