//! Orders from the desk to a unit, and their answers, each through a single-producer ring.

use arrayvec::ArrayVec;
use fieldloop_blocks::{Refusal, Signal, Write};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use serde::{Deserialize, Serialize};

use crate::Executor;
use crate::swap::Handover;

/// The most orders that a unit has in hand. The desk keeps to it, so neither ring can overflow.
pub(crate) const MOST_ORDERS: usize = 32;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Order {
    pub(crate) ticket: u64,
    /// The block's position in its unit.
    pub(crate) block: usize,
    pub(crate) request: Request,
}

impl Order {
    /// Carries the order out on a block of the host.
    pub(crate) fn apply(&self, executor: &mut Executor) -> Result<(), Failure> {
        match self.request {
            Request::Write(write) => executor.write(self.block, &write).map_err(Failure::Refused)?,
            Request::OverrideReading(lane, reading) => executor.override_reading(self.block, lane, reading),
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Write(Write),
    /// Stand in for one of the block's channels, or stop doing so.
    OverrideReading(usize, Option<Signal>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Refused(Refusal),
    /// The device is not on the live list, and nothing was sent.
    NotLive,
    /// The device is on the bus, and does not run the plan yet.
    NotCommissioned,
    /// The device is write-locked.
    Locked,
    /// The write was sent and no answer came, so it may or may not have been taken.
    Unconfirmed,
    /// The unit has failed or is stopping.
    Unavailable,
    /// A hot swap has done away with the block while the order waited.
    Replaced,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Answer {
    pub(crate) ticket: u64,
    pub(crate) outcome: Result<(), Failure>,
}

/// The desk's end.
pub(crate) struct Dispatcher {
    orders: HeapProd<Order>,
    answers: HeapCons<Answer>,
    outstanding: usize,
    offers: HeapProd<Box<Handover>>,
    returns: HeapCons<Box<Handover>>,
}

/// The unit's end.
pub(crate) struct Inbox {
    orders: HeapCons<Order>,
    answers: HeapProd<Answer>,
    /// Held back until the snapshot that shows their effect is out.
    held: ArrayVec<Answer, MOST_ORDERS>,
    offers: HeapCons<Box<Handover>>,
    returns: HeapProd<Box<Handover>>,
}

pub(crate) fn channel() -> (Dispatcher, Inbox) {
    let (orders, orders_in) = HeapRb::new(MOST_ORDERS).split();
    let (answers, answers_in) = HeapRb::new(MOST_ORDERS).split();
    let ((offers, offers_in), (returns, returns_in)) = (HeapRb::new(1).split(), HeapRb::new(2).split());
    (
        Dispatcher { orders, answers: answers_in, outstanding: 0, offers, returns: returns_in },
        Inbox { orders: orders_in, answers, held: ArrayVec::new(), offers: offers_in, returns },
    )
}

impl Dispatcher {
    /// `false` if the unit has too many orders in hand.
    pub(crate) fn send(&mut self, order: Order) -> bool {
        let sent = self.outstanding < MOST_ORDERS && self.orders.try_push(order).is_ok();
        self.outstanding += usize::from(sent);
        sent
    }

    pub(crate) fn take_answer(&mut self) -> Option<Answer> {
        self.answers.try_pop().inspect(|_| self.outstanding -= 1)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.outstanding == 0
    }

    /// A unit that has yet to take an earlier offer does not get this one, and so never says that it is ready.
    pub(crate) fn offer(&mut self, handover: Box<Handover>) {
        _ = self.offers.try_push(handover);
    }

    /// A handover that the unit is done with.
    pub(crate) fn take_back(&mut self) -> Option<Box<Handover>> {
        self.returns.try_pop()
    }
}

impl Inbox {
    #[inline]
    pub(crate) fn has_orders(&self) -> bool {
        !self.orders.is_empty()
    }

    pub(crate) fn take(&mut self) -> Option<Order> {
        self.orders.try_pop()
    }

    pub(crate) fn answer(&mut self, ticket: u64, outcome: Result<(), Failure>) {
        _ = self.held.try_push(Answer { ticket, outcome });
    }

    #[inline]
    pub(crate) fn has_offer(&self) -> bool {
        !self.offers.is_empty()
    }

    pub(crate) fn take_offer(&mut self) -> Option<Box<Handover>> {
        self.offers.try_pop()
    }

    /// The desk frees it. There is room for the one in hand and the one on offer.
    pub(crate) fn give_back(&mut self, handover: Box<Handover>) {
        _ = self.returns.try_push(handover);
    }

    pub(crate) fn holds_answers(&self) -> bool {
        !self.held.is_empty()
    }

    #[inline]
    pub(crate) fn release_answers(&mut self) {
        if self.holds_answers() {
            self.answers.push_slice(&self.held);
            self.held.clear();
        }
    }
}
