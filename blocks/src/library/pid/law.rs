//! The PID control law, in units of the output: `OUT = P + I + D + feedforward`.
//!
//! `I` is kept as a contribution to the output and not as an integral of the error. So it can absorb whatever would
//! otherwise be a bump: a change of mode, of gain, or a feedforward signal that comes back at another value.

use crate::parameter::choice;
use crate::parts::input::Switch;
use crate::parts::master::{Master, OutputLimits};
use crate::parts::{Decay, Lag};
use crate::state::inner_state;
use crate::{Cycle, Limits};

choice! {
    /// `FORM`. In series, the PI part acts on a signal that has been through the lead of the derivative part.
    Form {
        Standard = 1 "standard",
        Series = 2 "series",
    }
}

choice! {
    /// `STRUCTURE`.
    Structure {
        DerivativeOnPv = 2 "pi_on_error_d_on_pv",
        AllOnError = 1 "pid_on_error",
        OnlyIntegralOnError = 3 "i_on_error_pd_on_pv",
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tuning {
    pub(super) gain: f64,
    pub(super) reset: f64,
    pub(super) rate: f64,
    pub(super) alpha: f64,
    pub(super) balance_time: f64,
    pub(super) form: Form,
    pub(super) structure: Structure,
    pub(super) external_reset: Switch,
}

/// One execution's view of the loop.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    /// Output units per PV unit at a gain of 1; negative if the action is direct.
    pub(super) scaling: f64,
    pub(super) out_span: f64,
    pub(super) setpoint: f64,
    pub(super) pv: f64,
    /// The directions in which the measurement cannot move.
    pub(super) pv_limits: Limits,
    /// In output units; `None` while it is unusable.
    pub(super) feedforward: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Law {
    pub(super) tuning: Tuning,
    integral: f64,
    derivative: Lag,
    /// The last usable feedforward term, and whether it was usable at the previous execution.
    feedforward: f64,
    feedforward_live: bool,
    /// The feedforward term when the output was last free to move.
    feedforward_when_free: f64,
    /// Gain, error and PV at the previous execution.
    gain: f64,
    error: f64,
    pv: f64,
    balance: Decay,
    /// Whether the form, the structure or the reset is not the usual one.
    unusual: bool,
    /// While a selector prefers another controller: where that one stood at the previous execution.
    rival: Option<f64>,
}

inner_state!(Law {
    integral,
    derivative,
    feedforward,
    feedforward_live,
    feedforward_when_free,
    gain,
    error,
    pv,
    unusual,
    rival
});

impl Law {
    /// Takes over from an output that something else has set, leaving it where it is.
    pub(super) fn take_over(&mut self, output: f64, sample: &Sample) {
        (self.gain, self.error, self.pv) = (self.tuning.gain * sample.scaling, sample.setpoint - sample.pv, sample.pv);
        self.feedforward = sample.feedforward.unwrap_or(0.0);
        self.feedforward_live = sample.feedforward.is_some();
        self.feedforward_when_free = self.feedforward;
        self.derivative.value = 0.0;
        self.integral = output - self.gain * self.error - self.feedforward;
        let Tuning { form, structure, external_reset, .. } = self.tuning;
        self.unusual = (form, structure, external_reset) != Default::default();
        self.rival = None;
    }

    /// To be called whenever the status that comes back may have changed.
    pub(super) fn note_selection(&mut self, master: &Master) {
        self.rival = self.rival.filter(|_| master.is_passed_over());
    }

    /// The next output, and the limit of its own that holds it back.
    #[inline(always)]
    pub(super) fn control(&mut self, sample: Sample, master: &Master, cycle: &Cycle) -> (f64, Limits) {
        if self.unusual {
            std::hint::cold_path();
            return self.control_unusually(sample, master, cycle);
        }
        self.advance(&sample, self.pv - sample.pv, cycle);
        self.integrate(self.gain * self.error, sample.pv_limits, master, cycle)
    }

    #[inline(never)]
    fn control_unusually(&mut self, sample: Sample, master: &Master, cycle: &Cycle) -> (f64, Limits) {
        let Tuning { form, structure, external_reset, alpha, reset, .. } = self.tuning;
        // The standard form does not integrate its derivative term, and the series form does.
        let integrated = |derivative: f64| if form == Form::Series { derivative } else { 0.0 };
        let unintegrated = self.feedforward + self.derivative.value - integrated(self.derivative.value);
        let fed_back = master.limits.clamp(master.feedback()).0 - unintegrated - self.integral;

        let setpoint_step = sample.setpoint - (self.error + self.pv);
        let change = self.pv - sample.pv + if structure == Structure::AllOnError { setpoint_step } else { 0.0 };
        // (RATE s + 1) / (ALPHA RATE s + 1) is 1 and (1 - ALPHA) times the filtered derivative.
        self.advance(&sample, if form == Form::Series { (1.0 - alpha) * change } else { change }, cycle);
        if structure == Structure::OnlyIntegralOnError {
            self.integral -= self.gain * setpoint_step;
        }
        if external_reset == Switch::Off {
            let driving = self.gain * self.error + integrated(self.derivative.value);
            return self.integrate(driving, sample.pv_limits, master, cycle);
        }
        if !sample.pv_limits.oppose(self.error) {
            self.integral += fed_back * (cycle.seconds / reset).min(1.0);
        }
        master.limits.clamp(self.integral + self.other_terms())
    }

    /// Moves every term but the integral on. The derivative acts on `change`, in units of the PV.
    #[inline(always)]
    fn advance(&mut self, sample: &Sample, change: f64, cycle: &Cycle) {
        let gain = self.tuning.gain * sample.scaling;
        if gain != self.gain {
            self.integral += (self.gain - gain) * self.error;
        }
        self.differentiate(gain * change, cycle);
        self.feed_forward(sample.feedforward);
        (self.gain, self.error, self.pv) = (gain, sample.setpoint - sample.pv, sample.pv);
    }

    #[inline(always)]
    fn other_terms(&self) -> f64 {
        self.gain * self.error + self.derivative.value + self.feedforward
    }

    /// Adds to the integral at the rate of `driving` per `RESET`, as far as the limits allow.
    #[inline(always)]
    fn integrate(&mut self, driving: f64, pv_limits: Limits, master: &Master, cycle: &Cycle) -> (f64, Limits) {
        let (others, downstream) = (self.other_terms(), master.downstream_limits());
        // Without integral action the term is a bias that the operator chose, and limits must not eat it.
        if self.tuning.reset.is_infinite() {
            return master.limits.clamp(self.integral + others);
        }
        let step = driving * (cycle.seconds / self.tuning.reset);
        let blocked = downstream.oppose(step) || pv_limits.oppose(self.error);
        let before = self.integral + others;
        let (output, limits) = master.limits.clamp(if blocked { before } else { before + step });
        if limits == Limits::None && downstream == Limits::None {
            self.integral += if blocked { 0.0 } else { step };
            self.feedforward_when_free = self.feedforward;
            return (output, limits);
        }
        if !blocked {
            // Integrate as far as the limit and no further.
            let room = output - before;
            self.integral += if limits.oppose(step) { room.clamp(step.min(0.0), step.max(0.0)) } else { step };
        }
        if master.is_passed_over() {
            self.keep_up(step, master);
        }
        self.unwind(master, cycle);
        let (output, still) = master.limits.clamp(self.integral + others);
        (output, if still == Limits::None && limits.oppose(step) { limits } else { still })
    }

    /// The loser of an override keeps its integral level with the winner, so that it stands off by its proportional
    /// term and takes over as its error crosses zero. It gets there by integrating and not by a jump, which could
    /// reach the valve if the news that it has lost is old.
    fn keep_up(&mut self, step: f64, master: &Master) {
        let rival = master.back.value;
        let moved = rival - self.rival.replace(rival).unwrap_or(rival);
        let gap = rival - (self.integral + self.feedforward);
        if master.downstream_limits().oppose(step) && gap * step > 0.0 {
            self.integral += (step + moved).clamp(gap.min(0.0), gap.max(0.0));
        }
    }

    /// `kick` is the part of the proportional term's change that has a derivative.
    #[inline]
    fn differentiate(&mut self, kick: f64, cycle: &Cycle) {
        let Tuning { rate, alpha, .. } = self.tuning;
        if rate > 0.0 {
            self.derivative.follow(rate * kick * cycle.per_second, alpha * rate, cycle);
        } else {
            self.integral += std::mem::take(&mut self.derivative.value);
        }
    }

    /// Holds the last usable value through a failure, and takes the step out of the integral on recovery.
    #[inline]
    fn feed_forward(&mut self, term: Option<f64>) {
        if let Some(term) = term {
            if !self.feedforward_live {
                self.integral -= term - self.feedforward;
                self.feedforward_when_free += term - self.feedforward;
            }
            self.feedforward = term;
        }
        self.feedforward_live = term.is_some();
    }

    /// Removes the part of the integral that would by itself hold the output past a limit, so that the output leaves
    /// the limit when the error changes sign at the latest. A feedforward kick that drove it there does not count.
    fn unwind(&mut self, master: &Master, cycle: &Cycle) {
        let OutputLimits { mut low, mut high } = master.limits;
        match master.downstream_limits() {
            Limits::High => high = master.initial_value(),
            Limits::Low => low = master.initial_value(),
            Limits::None | Limits::Constant => {}
        }
        let excess = |feedforward: f64| {
            let resting = self.integral + feedforward;
            resting - Limits::clamp(resting, low, high).0
        };
        let (now, when_free) = (excess(self.feedforward), excess(self.feedforward_when_free));
        let wound_up = when_free.clamp(now.min(0.0), now.max(0.0));
        self.integral -= wound_up * self.balance.fraction(self.tuning.balance_time, cycle);
    }
}
