//! A value with its status.

use serde::{Deserialize, Serialize};

use crate::Status;
use crate::state::State;

/// The largest magnitude that a value may have: what the bus can carry.
pub(crate) const LARGEST: f64 = f32::MAX as f64;

/// The nearest value that the bus can carry.
#[inline]
pub(crate) fn bounded(value: f64) -> f64 {
    value.clamp(-LARGEST, LARGEST)
}

/// A value and its status. Analog signals hold an `f64`, discrete ones a `u8`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signal<T = f64> {
    /// The value. Under a Bad status it is the last one that could be used.
    pub value: T,
    /// What the value is good for.
    pub status: Status,
}

impl<T> Signal<T> {
    /// A value with the given status.
    pub const fn new(value: T, status: Status) -> Self {
        Self { value, status }
    }

    /// A value with Good status.
    pub const fn good(value: T) -> Self {
        Self::new(value, Status::GOOD)
    }
}

impl<T: Default> Default for Signal<T> {
    fn default() -> Self {
        Self::new(T::default(), Status::AWAITED)
    }
}

impl<T> Signal<T> {
    /// Takes a result. Under a Bad status the value stays the last one that could be used.
    pub(crate) fn update(&mut self, result: Self) {
        if result.status.is_bad() {
            self.status = result.status;
        } else {
            *self = result;
        }
    }

    /// Takes a signal from outside the block. A NaN or an infinity turns the status Bad and leaves the value alone.
    #[inline]
    pub(crate) fn admit(&mut self, outside: Signal)
    where
        T: Level,
    {
        if outside.value.abs() <= LARGEST {
            *self = Self::new(T::from_analog(outside.value), outside.status);
        } else if outside.status.is_bad() {
            self.status = outside.status;
        } else {
            self.status = Status::BAD;
        }
    }

    /// Takes a signal that differs in nothing but a finite number, and tells whether `outside` was one.
    #[inline(always)]
    pub(crate) fn glide(&mut self, outside: Signal) -> bool
    where
        T: Level,
    {
        let calm = outside.status == self.status && self.value.glides_to(outside.value);
        if calm {
            self.value = T::from_analog(outside.value);
        }
        calm
    }

    /// The same signal as it travels on a wire or a channel.
    #[inline]
    pub(crate) fn to_analog(self) -> Signal
    where
        T: Level,
    {
        Signal::new(self.value.into(), self.status)
    }
}

/// What a signal's value can be.
pub(crate) trait Level: Copy + Default + Into<f64> + State {
    fn from_analog(value: f64) -> Self;

    /// Whether a move to `value` needs no decision: to any finite number, or to the same state.
    fn glides_to(self, value: f64) -> bool;
}

impl Level for f64 {
    #[inline]
    fn from_analog(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn glides_to(self, value: f64) -> bool {
        value.abs() <= LARGEST
    }
}

impl Level for u8 {
    /// The nearest state; the cast saturates.
    #[inline]
    fn from_analog(value: f64) -> Self {
        (value + 0.5) as Self
    }

    #[inline(always)]
    fn glides_to(self, value: f64) -> bool {
        f64::from(self) == value
    }
}
