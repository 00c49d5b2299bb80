//! A master's output that a block computes outright, so that it needs balancing.

use super::balance::Balance;
use super::master::Master;
use super::pause::{Interruption, Pause};
use crate::mode::ModeBlock;
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Cycle, Limits, Mode, Refusal, Status};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outlet {
    pub(crate) master: Master,
    pub(crate) balance: Balance,
    pub(crate) scale: Scale,
    pause: Pause,
}

inner_state!(Outlet { master, balance, pause });

impl Outlet {
    /// Follows the slave while the path is open, the `computed` value in an automatic mode, and else holds.
    /// Returns what keeps the output from moving, here or downstream.
    pub(crate) fn drive(&mut self, mode: &ModeBlock, computed: f64, fault_order: bool, cycle: &Cycle) -> Limits {
        let master = &mut self.master;
        let actual = if master.is_cut_off() { Mode::IMan } else { mode.actual };
        self.balance.enter(actual, mode.target, master.back.status);
        let (value, reached) = match actual {
            Mode::IMan => (master.initial_value(), Limits::Constant),
            Mode::Man => (master.limits.clamp(master.out.value).0, Limits::Constant),
            _ => self.balance.apply_to(master, computed, cycle),
        };
        let limits = master.set_output(value, reached, &self.scale);
        master.announce(actual, limits, fault_order);
        if actual.is_automatic() {
            self.pause.end(master);
        } else {
            self.pause.extend(&ModeBlock { actual, ..*mode }, master, &self.scale, cycle);
        }
        limits.union(master.downstream_limits())
    }

    /// The output that stands for where the slave is. A slave that nobody has moved stands for what it was last sent,
    /// even if a limit kept it from getting there.
    pub(crate) fn standing(&self) -> f64 {
        let position = if self.master.is_cut_off() { self.master.initial_value() } else { self.master.out.value };
        self.pause.output_behind(position, &self.scale).unwrap_or(position)
    }

    /// Whether [`Outlet::standing`] is more than a guess: the slave is heard, or has been left where it was sent.
    pub(crate) fn knows_slave(&self) -> bool {
        self.master.back.status.if_connected().is_good() || self.pause.interruption() != Interruption::Moved
    }

    pub(crate) fn scale_conflict(&self) -> Option<Refusal> {
        self.scale.value_conflict(self.master.out.value)
    }

    pub(crate) fn overrides_output(&self, mode: &ModeBlock) -> Option<Refusal> {
        (mode.target != Mode::Oos && self.master.is_cut_off()).then_some(Refusal::OutputOverridden)
    }

    pub(crate) fn go_out_of_service(&mut self) {
        (self.master.out.status, self.balance.pending) = (Status::OUT_OF_SERVICE, true);
        self.pause.note_move();
    }
}
