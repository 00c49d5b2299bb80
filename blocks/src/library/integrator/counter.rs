//! Turns the readings of a pulse counter into pulses, through wraps, resets and glitches.

use crate::state::inner_state;

/// A step of up to this many pulses is believed at once, and so is one of up to `SURGE` times the step before.
const SHORT_STEP: f64 = 1000.0;
const SURGE: f64 = 100.0;
/// The same two for a wrap to exactly zero, which is what a failing meter reads too.
const SHORT_STEP_TO_ZERO: f64 = 16.0;
const SURGE_TO_ZERO: f64 = 2.0;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counter {
    pub(super) rollover: f64,
    /// A reading that has jumped away from the last accepted one. Later readings show which of the two is right.
    jumped_to: Option<f64>,
    /// The last step that was not zero.
    step: f64,
    /// Whether the counter may have lost its power with the block. A fall is then a reset, and never a wrap.
    pub(super) may_be_reset: bool,
}

inner_state!(Counter { jumped_to, step, may_be_reset });

impl Counter {
    pub(super) fn forget(&mut self) {
        *self = Self { rollover: self.rollover, ..Self::default() };
    }

    /// The pulses from one reading to another. A count that falls has wrapped if that makes a short step forward.
    /// `None` if it was reset, by an unknown amount.
    fn pulses(&self, from: f64, to: f64) -> Option<f64> {
        let wrapped = to - from + self.rollover;
        let has_wrapped = !self.may_be_reset && (0.0..self.rollover / 2.0).contains(&wrapped);
        if to >= from { Some(to - from) } else { has_wrapped.then_some(wrapped) }
    }

    /// The pulses that `reading` adds to the `last` accepted one, which it replaces if it is accepted.
    pub(super) fn advance(&mut self, last: &mut f64, reading: f64) -> f64 {
        let pulses = match self.jumped_to.take() {
            Some(jumped_to) => self.after_jump(*last, jumped_to, reading),
            None => self.believable(*last, reading),
        };
        let Some(pulses) = pulses else {
            self.jumped_to = Some(reading);
            return 0.0;
        };
        (*last, self.may_be_reset) = (reading, false);
        if pulses > 0.0 {
            self.step = pulses;
        }
        pulses
    }

    fn believable(&self, last: f64, reading: f64) -> Option<f64> {
        let (short, surge) = if reading == 0.0 { (SHORT_STEP_TO_ZERO, SURGE_TO_ZERO) } else { (SHORT_STEP, SURGE) };
        self.pulses(last, reading).filter(|&pulses| pulses <= short.max(surge * self.step))
    }

    /// The counter goes on from whichever of `last` and `jumped_to` is fewer pulses away. `None` leaves that open.
    fn after_jump(&self, last: f64, jumped_to: f64, reading: f64) -> Option<f64> {
        let (jump, onward) = (self.pulses(last, jumped_to), self.pulses(jumped_to, reading));
        if let Some(direct) = self.pulses(last, reading)
            && onward.is_none_or(|onward| direct < onward)
        {
            return self.believable(last, reading);
        }
        // A counter that stands at zero, or below where it was, may yet come back.
        let may_return = reading == jumped_to && (jump.is_none() || (reading == 0.0 && last > 0.0));
        Some(jump.unwrap_or(0.0) + onward?).filter(|_| !may_return)
    }
}
