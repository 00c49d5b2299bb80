//! What a control law is given: the loop at one execution, and the circumstances in which it takes over.

use crate::Limits;
use crate::parts::master::Master;
use crate::parts::pause::Interruption;

/// One execution's view of the loop.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    /// Output units per PV unit at a gain of 1; negative if the action is direct.
    pub(super) scaling: f64,
    /// The spans, which are negative for a scale that falls.
    pub(super) pv_span: f64,
    pub(super) out_span: f64,
    pub(super) setpoint: f64,
    pub(super) pv: f64,
    /// The directions in which the measurement cannot move.
    pub(super) pv_limits: Limits,
    /// In output units; `None` while it is unusable.
    pub(super) feedforward: Option<f64>,
}

/// How a law comes to take over. A law's *demand* is its output before any limit.
#[derive(Clone, Copy)]
pub(crate) struct Transfer {
    /// The output as it stands, and as the law last computed it.
    pub(super) standing: f64,
    pub(super) last_output: f64,
    /// By how much two outputs can differ and be the same.
    pub(super) rounding: f64,
    pub(super) interruption: Interruption,
    pub(super) slave_was_limited: bool,
    pub(super) mode_changed: bool,
    /// Whether an input or a setting has changed, so that the old terms say nothing about the new ones.
    pub(super) rebalances: bool,
}

impl Transfer {
    /// Whether the law is to go on as if it had never stopped.
    pub(super) fn keeps_state(self) -> bool {
        self.interruption == Interruption::Glitch && !self.rebalances
    }

    pub(super) fn moved_if(self, moved: bool) -> Self {
        if moved { Self { interruption: Interruption::Moved, ..self } } else { self }
    }

    /// Whether `demand` lies past the limit at which the output stands.
    pub(super) fn is_hidden(self, demand: f64, master: &Master) -> bool {
        let (output, reached) = master.limits.clamp(demand);
        reached != Limits::None && (output - self.standing).abs() <= self.rounding
    }

    /// The demand to go on from, given the `old` one and the one that the old integral would give `now`. Whatever a
    /// limit hides of it is kept, unless the output has been moved.
    pub(super) fn demand(self, old: f64, now: f64, master: &Master) -> f64 {
        let kept = if self.rebalances { old } else { now };
        match self.interruption {
            Interruption::Glitch | Interruption::Short if self.slave_was_limited || self.is_hidden(old, master) => old,
            Interruption::Long if self.is_hidden(kept, master) => kept,
            _ => self.standing,
        }
    }
}
