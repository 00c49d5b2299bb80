//! Anti-windup and override tracking: what becomes of a controller's integral while its output is held back.
//!
//! The *demand* is the output before any limit. A limit never changes the proportional or the feedforward part of it,
//! so both come back whole when the limit has passed. The integral stops at a limit. It is unwound only as far as that
//! leaves the output where it is, and only for a limit that stands still.

use crate::parts::Decay;
use crate::parts::master::{Master, OutputLimits};
use crate::state::inner_state;
use crate::{Cycle, Limits};

/// Unwinding is this many times as fast as integration, as in DeltaV's anti-reset windup.
const UNWINDING_SPEED: f64 = 16.0;
/// The error, as a share of the PV's span, from which on unwinding has its full speed. Below it the speed falls with
/// the square of the error, so that noise unwinds next to nothing.
const CLEAR_ERROR: f64 = 0.02;
/// A limited slave that has come no closer for this many seconds is not just slow.
const STANDSTILL: f64 = 2.0;
/// Each change of the limit downstream adds this to a score that falls by one at each execution.
const FLICKER_PER_CHANGE: u8 = 50;
/// Above this score the limit flickers: it has changed at least three times in close succession.
const FLICKERING: u8 = 2 * FLICKER_PER_CHANGE;
/// The share of the way to the winner's output that a loser goes at each execution. Two noisy controllers that took
/// each other's every sample would push each other along.
const RIVAL_SMOOTHING: f64 = 0.25;

/// One execution of a control law before its integral has moved, in units of the output.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub(super) value: f64,
    /// What the integral would add if nothing held the output back.
    pub(super) step: f64,
    /// The part of `value` that comes from the error and goes with it.
    pub(super) proportional: f64,
    pub(super) feedforward: f64,
    /// The error times the gain at the previous execution.
    pub(super) previous_drive: f64,
    /// The error and the PV's span, in units of the PV.
    pub(super) error: f64,
    pub(super) pv_span: f64,
    /// `RESET` and `BAL_TIME`.
    pub(super) reset: f64,
    pub(super) balance_time: f64,
}

/// The outcome of an execution.
pub(super) struct Limited {
    /// What the integral gains.
    pub(super) change: f64,
    pub(super) output: f64,
    /// The block's own limit that holds the output back.
    pub(super) reached: Limits,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct AntiWindup {
    /// The feedforward term when the output was last free to move.
    feedforward_when_free: f64,
    /// While a selector prefers another controller: where that one stands, smoothed.
    rival: Option<f64>,
    /// The score of changes of the limit downstream. It is zero only while the rest of this state is at rest too.
    flicker: u8,
    downstream: Limits,
    /// The closest that a limited slave has come, and how many seconds ago.
    closest: f64,
    standstill: f64,
    /// How far new limits of the block's own have cut the output back, until the integral follows.
    cut: f64,
    balance: Decay,
}

inner_state!(AntiWindup { feedforward_when_free, rival, flicker, downstream, closest, standstill, cut });

/// The one of two numbers that is nearer to zero, or zero if their signs differ.
fn lesser(one: f64, other: f64) -> f64 {
    one.clamp(other.min(0.0), other.max(0.0))
}

/// For the loser of an override: 1 if a higher output takes it further from winning, and -1 if a lower one does.
fn losing_side(master: &Master) -> Option<f64> {
    match master.downstream_limits() {
        Limits::High if master.is_passed_over() => Some(1.0),
        Limits::Low if master.is_passed_over() => Some(-1.0),
        _ => None,
    }
}

/// Whether a move from `standing` to `demand` takes the loser of an override further from winning, and so cannot
/// reach the valve.
pub(super) fn loses_further(demand: f64, standing: f64, master: &Master) -> bool {
    losing_side(master).is_some_and(|side| side * (demand - standing) > 0.0)
}

impl AntiWindup {
    /// Whether a selector preferred another controller at the last execution in an automatic mode.
    pub(super) fn was_passed_over(&self) -> bool {
        self.rival.is_some()
    }

    /// Starts afresh, for a controller that takes over.
    pub(super) fn restart(&mut self, feedforward: f64, master: &Master) {
        let rival = master.is_passed_over().then_some(master.back.value);
        *self = Self { feedforward_when_free: feedforward, rival, flicker: 1, ..Self::default() };
    }

    /// Notes a step of the feedforward term that the integral has taken up.
    pub(super) fn shift_feedforward(&mut self, step: f64) {
        self.feedforward_when_free += step;
    }

    /// Whether the output can go to `wanted`, and nothing has held it back lately. If not, the execution is for
    /// [`AntiWindup::limit`].
    #[inline(always)]
    pub(super) fn lets_pass(&mut self, wanted: f64, feedforward: f64, master: &Master) -> bool {
        let is_free = master.limits.clamp(wanted).1 == Limits::None && master.downstream_limits() == Limits::None;
        let passes = is_free && self.flicker == 0;
        if passes {
            self.feedforward_when_free = feedforward;
        }
        passes
    }

    /// The part of the `feedforward` term in `demand` that a limit holds back.
    pub(super) fn clipped_feedforward(&mut self, demand: f64, feedforward: f64, master: &Master) -> f64 {
        self.rival = master.is_passed_over().then_some(master.back.value);
        if master.limits.clamp(demand).1 == Limits::None && master.downstream_limits() == Limits::None {
            self.feedforward_when_free = feedforward;
        }
        let clipped = lesser(demand - master.initial_value(), feedforward - self.feedforward_when_free);
        if master.is_passed_over() { 0.0 } else { clipped }
    }

    /// Integrates as far as the limits allow.
    #[inline(never)]
    pub(super) fn limit(&mut self, demand: &Demand, master: &Master, cycle: &Cycle) -> Limited {
        let downstream = self.watch_downstream(master, cycle);
        // Noise that makes a limit flicker must not also pick the samples that are integrated, or it would leave an
        // offset. The previous error shows the direction just as well, and is independent of this sample's noise.
        let direction = if self.flicker > FLICKERING { demand.previous_drive } else { demand.step };
        let step = if downstream.oppose(direction) { 0.0 } else { demand.step };
        let (output, reached) = master.limits.clamp(demand.value + step);
        let mut change = if reached.oppose(step) { lesser(output - demand.value, step) } else { step };

        if reached == Limits::None && downstream == Limits::None {
            self.feedforward_when_free = demand.feedforward;
            self.cut = 0.0;
        } else {
            self.cut += master.out.value - master.limits.clamp(master.out.value).0;
            self.flicker = self.flicker.max(1);
        }
        let integrated = Demand { value: demand.value + change, ..*demand };
        change += match losing_side(master) {
            Some(side) => self.follow_rival(&integrated, side, master, cycle),
            None => {
                self.rival = None;
                self.unwind(&integrated, master, cycle)
            }
        };
        let (output, still) = master.limits.clamp(demand.value + change);
        Limited { change, output, reached: if still == Limits::None && reached.oppose(step) { reached } else { still } }
    }

    fn watch_downstream(&mut self, master: &Master, cycle: &Cycle) -> Limits {
        let downstream = master.downstream_limits();
        let position = master.back.value;
        self.flicker = self.flicker.saturating_sub(1);
        let changed = std::mem::replace(&mut self.downstream, downstream) != downstream;
        if changed {
            self.flicker = self.flicker.saturating_add(FLICKER_PER_CHANGE);
        }
        if changed || (position != self.closest && downstream.oppose(position - self.closest)) {
            self.closest = position;
            self.standstill = 0.0;
        } else {
            self.standstill += cycle.seconds;
        }
        downstream
    }

    /// The share of what is wound up that this execution removes.
    fn unwinding_share(&mut self, demand: &Demand, cycle: &Cycle) -> f64 {
        if demand.balance_time > 0.0 {
            return self.balance.fraction(demand.balance_time, cycle);
        }
        // With no error the output is right wherever the integral stands, and the limit may yet pass.
        let urgency = (demand.error / (CLEAR_ERROR * demand.pv_span)).powi(2).min(1.0);
        urgency * (UNWINDING_SPEED * cycle.seconds / demand.reset).min(1.0)
    }

    /// Returns the change of an integral that would by itself hold the output past a limit. A feedforward kick that
    /// has driven the output there does not count.
    fn unwind(&mut self, demand: &Demand, master: &Master, cycle: &Cycle) -> f64 {
        let OutputLimits { mut low, mut high } = master.limits;
        match self.downstream {
            Limits::High if self.standstill >= STANDSTILL => high = master.initial_value(),
            Limits::Low if self.standstill >= STANDSTILL => low = master.initial_value(),
            _ => {}
        }
        let excess = |value: f64| value - Limits::clamp(value, low, high).0;
        let resting = demand.value - demand.proportional;
        let resting_when_free = resting - demand.feedforward + self.feedforward_when_free;
        let wound_up = lesser(excess(resting), excess(resting_when_free));
        if self.cut != 0.0 && demand.balance_time == 0.0 && demand.error != 0.0 {
            // The engineer has moved a limit over the integral, which then acts from that limit.
            return -lesser(wound_up, std::mem::take(&mut self.cut));
        }
        -lesser(wound_up, excess(demand.value)) * self.unwinding_share(demand, cycle)
    }

    /// Returns the change of the integral of an override's loser. The integral keeps level with the winner, so that
    /// the loser stands off by its proportional term and takes over as its error crosses zero.
    fn follow_rival(&mut self, demand: &Demand, side: f64, master: &Master, cycle: &Cycle) -> f64 {
        let resting = demand.value - demand.proportional;
        let before = self.rival.unwrap_or(resting);
        let rival = before + RIVAL_SMOOTHING * (master.limits.clamp(master.back.value).0 - before);
        self.rival = Some(rival);
        let gap = rival - resting;
        let was_content = side * demand.previous_drive >= 0.0;
        let is_far_off = side * (demand.value - rival) > demand.proportional.abs();
        match (side * demand.proportional, side * gap > 0.0) {
            // A loser that is content makes way for the winner at once, and is slow to follow it back.
            (push, true) if push > 0.0 => gap,
            (push, false) if push >= 0.0 => gap * self.unwinding_share(demand, cycle),
            // A loser that wants the valve takes it from where it is. One that has wanted it ever since it initialised
            // to the winner has its proportional term in its output already.
            (_, false) if was_content || is_far_off => gap,
            (_, false) => lesser(gap, rival - demand.value),
            (_, true) => 0.0,
        }
    }
}
