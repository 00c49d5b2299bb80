//! The output of a calculation block: its limits, Man and OOS, and the way back from them.

use super::balance::Balance;
use super::master::OutputLimits;
use super::{Header, InputChange};
use crate::signal::{LARGEST, bounded};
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
    /// Whether an input of this execution may be in its old range. The output holds meanwhile.
    awaits_new_range: bool,
}

inner_state!(Computed { balance, reached });

impl Computed {
    /// Decides the actual mode, and tells whether the block is in service.
    #[inline]
    pub(crate) fn begin(&mut self, header: &mut Header) -> bool {
        let in_service = header.takes_target_mode(false);
        self.awaits_new_range = header.reranging.is_active();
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
            if self.awaits_new_range {
                return self.pass_status(result.status, self.reached);
            }
            let reached = self.follow(result.value, cycle);
            return self.pass_status(result.status, reached);
        }
        self.out.value = bounded(self.limits.clamp(self.out.value).0);
        self.out.status = if actual == Mode::Auto { result.status.passed_on() } else { Status::HELD };
    }

    /// Moves the output's value, and returns the limit that it has reached.
    #[inline(always)]
    pub(crate) fn follow(&mut self, result: f64, cycle: &Cycle) -> Limits {
        let (value, reached) = self.balance.apply(result, self.out.value, &self.limits, cycle);
        let (value, overflow) = Limits::clamp(value, -LARGEST, LARGEST);
        self.out.value = value;
        reached.union(overflow)
    }

    /// Notes a change of an input. An output that follows an input into another range is not balanced: the blocks
    /// downstream expect the step.
    pub(crate) fn input_changed(&mut self, change: InputChange) {
        if change == InputChange::Reranged {
            self.balance.cancel();
        }
    }

    pub(crate) fn pass_status(&mut self, status: Status, reached: Limits) {
        let status = status.passed_on();
        self.out.status = if reached == Limits::None { status } else { status.with_limits(reached) };
        self.reached = reached;
    }

    pub(crate) fn output_conflict(&self) -> Option<Refusal> {
        self.limits.value_conflict(self.out.value)
    }
}
