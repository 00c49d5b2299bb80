//! The output of a calculation block: its limits, Man and OOS, and the way back from them.

use super::Header;
use super::balance::Balance;
use super::master::OutputLimits;
use crate::signal::LARGEST;
use crate::state::inner_state;
use crate::{Cycle, Limits, Mode, Parameter, Refusal, Signal, Status};

pub(crate) const OUT_HI_LIM: Parameter = Parameter::limit("The highest output.", f64::INFINITY);
pub(crate) const OUT_LO_LIM: Parameter = Parameter::limit("The lowest output.", f64::NEG_INFINITY);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Computed {
    pub(crate) out: Signal,
    pub(crate) limits: OutputLimits,
    pub(crate) balance: Balance,
    /// The limit of its own that holds the output back.
    pub(crate) reached: Limits,
}

inner_state!(Computed { balance, reached });

impl Computed {
    /// Decides the actual mode, and tells whether the block is in service.
    #[inline]
    pub(crate) fn begin(&mut self, header: &mut Header) -> bool {
        let in_service = header.takes_target_mode(false);
        self.balance.pending |= header.mode.actual != Mode::Auto;
        if !in_service {
            self.out.status = Status::OUT_OF_SERVICE;
        }
        in_service
    }

    /// Sets the output to `result` in Auto, unless that is Bad, and holds it otherwise.
    #[inline]
    pub(crate) fn publish(&mut self, actual: Mode, result: Signal, cycle: &Cycle) {
        if actual == Mode::Auto && !result.status.is_bad() {
            let reached = self.follow(result.value, cycle);
            return self.pass_status(result.status, reached);
        }
        self.set_output(self.out.value);
        self.out.status = if actual == Mode::Auto { result.status.passed_on() } else { Status::HELD };
    }

    /// Moves the output's value, and returns the limit that it has reached.
    #[inline(always)]
    pub(crate) fn follow(&mut self, result: f64, cycle: &Cycle) -> Limits {
        let wanted = self.balance.apply(result, self.out.value, cycle);
        self.set_output(wanted)
    }

    pub(crate) fn pass_status(&mut self, status: Status, reached: Limits) {
        let status = status.passed_on();
        self.out.status = if reached == Limits::None { status } else { status.with_limits(reached) };
        self.reached = reached;
    }

    #[inline(always)]
    fn set_output(&mut self, wanted: f64) -> Limits {
        let (value, limits) = self.limits.clamp(wanted);
        let (value, overflow) = Limits::clamp(value, -LARGEST, LARGEST);
        self.out.value = value;
        limits.union(overflow)
    }

    pub(crate) fn output_conflict(&self) -> Option<Refusal> {
        self.limits.value_conflict(self.out.value)
    }
}
