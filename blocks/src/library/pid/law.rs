//! The PID control law, in units of the output: `OUT = P + I + D + feedforward`.
//!
//! `I` is kept as a contribution to the output and not as an integral of the error. So it can absorb whatever would
//! otherwise be a bump: a change of mode, of gain, or a feedforward signal that comes back at another value.

use super::extensions::Extensions;
use super::feedforward::Recovery;
use super::sample::{Sample, Transfer};
use super::windup::{self, AntiWindup, Demand};
use crate::parameter::choice;
use crate::parts::Lag;
use crate::parts::input::Switch;
use crate::parts::master::Master;
use crate::parts::pause::Interruption;
use crate::state::{State, Walker};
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
        IntegralOnly = 4 "i_only",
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

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Law {
    pub(super) tuning: Tuning,
    integral: f64,
    derivative: Lag,
    /// The last usable feedforward term, and whether it was usable at the previous execution.
    feedforward: f64,
    feedforward_live: bool,
    recovery: Recovery,
    /// Gain, error and PV at the previous execution.
    gain: f64,
    error: f64,
    pv: f64,
    /// Whether the form, the structure or the reset is not the usual one, or an extension is in use.
    unusual: bool,
    windup: AntiWindup,
}

impl State for Law {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walker.field("integral", &mut self.integral);
        walker.field("derivative", &mut self.derivative);
        walker.field("feedforward", &mut self.feedforward);
        walker.field("feedforward_live", &mut self.feedforward_live);
        walker.field("recovery", &mut self.recovery);
        walker.field("gain", &mut self.gain);
        walker.field("error", &mut self.error);
        walker.field("pv", &mut self.pv);
        walker.field("unusual", &mut self.unusual);
        // Stored state has these fields beside the others, and not under a name of their own.
        self.windup.walk(walker);
    }
}

impl Law {
    /// Takes the tuning that is in force from now on.
    pub(super) fn tune(&mut self, tuning: Tuning, extensions: &Extensions) {
        let Tuning { form, structure, external_reset, .. } = tuning;
        self.tuning = tuning;
        self.unusual = (form, structure, external_reset) != Default::default() || extensions.is_in_use();
    }

    fn integrates(&self) -> bool {
        self.tuning.reset.is_finite()
    }

    #[inline(always)]
    fn proportional(&self) -> f64 {
        self.gain * self.error + self.derivative.value
    }

    #[inline(always)]
    fn other_terms(&self) -> f64 {
        self.proportional() + self.feedforward
    }

    /// The first execution in an automatic mode, or after a change that would bump. Returns the output, which stays
    /// where it is.
    pub(super) fn take_over(
        &mut self,
        transfer: Transfer,
        sample: &Sample,
        more: &mut Extensions,
        master: &Master,
    ) -> f64 {
        if transfer.keeps_state() {
            return transfer.standing;
        }
        let old_integral = self.integral;
        let old_demand = self.integral + self.other_terms() + more.ramp.offset;
        let was_passed_over = self.integrates() && self.windup.was_passed_over();
        let lost_before_handshake =
            was_passed_over && transfer.interruption == Interruption::Short && !transfer.rebalances;
        let was_content = windup::loses_further(self.proportional(), 0.0, master);
        // The integral of a loser has followed the winner, so it holds nothing to go back to.
        let transfer = transfer.moved_if(was_passed_over);
        self.start_from(sample, transfer, more);
        let other_terms = self.other_terms();
        let mut demand = transfer.demand(old_demand, old_integral + other_terms, master);
        let mut output = transfer.standing;

        let keeps_bias = transfer.interruption != Interruption::Moved && !transfer.rebalances;
        let bias = more.bias().or(keeps_bias.then_some(old_integral)).filter(|_| !self.integrates());
        let unhindered = match bias {
            Some(bias) => bias + other_terms,
            None if self.integrates() => master.back.value + self.proportional(),
            None => demand,
        };
        if windup::loses_further(unhindered, output, master) {
            demand = unhindered;
            output = master.limits.clamp(demand).0;
        } else if lost_before_handshake && master.is_passed_over() {
            // A constraint that is violated around a handshake gets its proportional action at the next execution.
            demand = if was_content { unhindered } else { old_demand };
        }
        self.integral = bias.unwrap_or(demand - other_terms);
        let is_balanced = bias.is_none() || transfer.is_hidden(unhindered, master);
        more.ramp.start(if is_balanced { 0.0 } else { demand - unhindered }, self.tuning.balance_time);
        more.dead_time.fill(output - self.feedforward);
        self.windup.restart(self.feedforward, master);
        self.tune(self.tuning, more);
        output
    }

    /// Takes every term but the integral from `sample`, with no kick.
    fn start_from(&mut self, sample: &Sample, transfer: Transfer, more: &mut Extensions) {
        self.gain = self.tuning.gain * sample.scaling;
        self.error = more.restart_error(sample);
        self.pv = sample.pv;
        let feedforward = more.impulse.restart(sample.feedforward);
        self.feedforward = feedforward.unwrap_or(if transfer.rebalances { 0.0 } else { self.feedforward });
        self.feedforward_live = feedforward.is_some();
        self.recovery = Recovery::new(self.feedforward_live);
        if transfer.mode_changed && matches!(transfer.interruption, Interruption::Long | Interruption::Moved) {
            self.derivative.value = 0.0;
        }
    }

    /// The next output, and the limit of its own that holds it back.
    #[inline(always)]
    pub(super) fn control(
        &mut self,
        sample: Sample,
        more: &mut Extensions,
        master: &Master,
        cycle: &Cycle,
    ) -> (f64, Limits) {
        if self.unusual {
            std::hint::cold_path();
            return self.control_unusually(sample, more, master, cycle);
        }
        let previous_drive = self.gain * self.error;
        self.change_gain(&sample, self.error);
        self.differentiate(self.gain * (self.pv - sample.pv), cycle);
        self.feed_forward(sample.feedforward, sample.out_span);
        self.error = sample.setpoint - sample.pv;
        self.pv = sample.pv;
        if !self.integrates() {
            return master.limits.clamp(self.integral + self.other_terms());
        }
        self.integrate(self.gain * self.error, previous_drive, &sample, master, cycle)
    }

    #[inline(never)]
    fn control_unusually(
        &mut self,
        sample: Sample,
        more: &mut Extensions,
        master: &Master,
        cycle: &Cycle,
    ) -> (f64, Limits) {
        let Tuning { form, external_reset, reset, .. } = self.tuning;
        // The standard form does not integrate its derivative term, and the series form does.
        let integrated = |derivative: f64| if form == Form::Series { derivative } else { 0.0 };
        let unintegrated = self.feedforward + self.derivative.value - integrated(self.derivative.value);
        let fed_back = master.limits.clamp(master.feedback()).0 - unintegrated - self.integral;
        let fed_back = fed_back + self.clipped_feedforward(master);
        let in_transit = more.dead_time.in_transit(master.out.value - self.feedforward, cycle);
        let previous_drive = self.gain * self.error;

        self.advance_unusually(&sample, more, cycle);
        if !self.integrates() {
            return self.control_proportionally(more, master, cycle);
        }
        self.integral += std::mem::take(&mut more.ramp).offset;
        if external_reset == Switch::Off {
            let drive = self.gain * self.error + integrated(self.derivative.value) - in_transit;
            return self.integrate(drive, previous_drive, &sample, master, cycle);
        }
        if !sample.pv_limits.oppose(self.error) {
            self.integral += (fed_back - in_transit) * (cycle.seconds / reset).min(1.0);
        }
        master.limits.clamp(self.integral + self.other_terms())
    }

    /// With external reset: the feedforward that a limit has kept from the slave, and that the integral must not
    /// make up for.
    fn clipped_feedforward(&mut self, master: &Master) -> f64 {
        if self.tuning.external_reset == Switch::Off {
            return 0.0;
        }
        self.windup.clipped_feedforward(self.integral + self.other_terms(), self.feedforward, master)
    }

    /// Moves every term but the integral on, in any form and structure.
    fn advance_unusually(&mut self, sample: &Sample, more: &mut Extensions, cycle: &Cycle) {
        let Tuning { form, structure, alpha, .. } = self.tuning;
        let previous_setpoint = self.error + more.gap.removed + self.pv;
        let setpoint_step = sample.setpoint - previous_setpoint;
        self.change_gain(sample, more.steady_error(self.error, sample));

        let change = match structure {
            Structure::AllOnError => self.pv - sample.pv + setpoint_step,
            Structure::DerivativeOnPv | Structure::OnlyIntegralOnError => self.pv - sample.pv,
            Structure::IntegralOnly => 0.0,
        };
        // (RATE s + 1) / (ALPHA RATE s + 1) is 1 and (1 - ALPHA) times the filtered derivative.
        let share = if form == Form::Series { 1.0 - alpha } else { 1.0 };
        self.differentiate(self.gain * (share * change) * more.gap.slope(sample), cycle);
        self.feed_forward(more.impulse.follow(sample.feedforward, cycle), sample.out_span);

        let error = more.gap.take(sample);
        // The integral takes back the part of the proportional term's change that the structure leaves out.
        let left_out = match structure {
            Structure::OnlyIntegralOnError => error - more.gap.shape(previous_setpoint - sample.pv, sample),
            Structure::IntegralOnly => error - self.error,
            Structure::AllOnError | Structure::DerivativeOnPv => 0.0,
        };
        self.integral -= self.gain * left_out;
        self.error = error;
        self.pv = sample.pv;
    }

    /// Without integral action the integral term is a bias, which no limit changes. What it has absorbed beyond
    /// `BIAS` ramps away.
    fn control_proportionally(&mut self, more: &mut Extensions, master: &Master, cycle: &Cycle) -> (f64, Limits) {
        more.ramp.advance(cycle);
        if let Some(bias) = more.bias().filter(|&bias| bias != self.integral) {
            more.ramp.start(more.ramp.offset + (self.integral - bias), self.tuning.balance_time);
            self.integral = bias;
        }
        master.limits.clamp(self.integral + self.other_terms() + more.ramp.offset)
    }

    /// Takes the gain that is in force. The integral absorbs the step that this would cause at `error`.
    #[inline(always)]
    fn change_gain(&mut self, sample: &Sample, error: f64) {
        let gain = self.tuning.gain * sample.scaling;
        if gain != self.gain {
            self.integral += (self.gain - gain) * error;
            self.gain = gain;
        }
    }

    /// Adds to the integral at the rate of `drive` per `RESET`, as far as the limits allow.
    #[inline(always)]
    fn integrate(
        &mut self,
        drive: f64,
        previous_drive: f64,
        sample: &Sample,
        master: &Master,
        cycle: &Cycle,
    ) -> (f64, Limits) {
        let step = if sample.pv_limits.oppose(self.error) { 0.0 } else { drive * (cycle.seconds / self.tuning.reset) };
        let value = self.integral + self.other_terms();
        if self.windup.lets_pass(value + step, self.feedforward, master) {
            self.integral += step;
            return (value + step, Limits::None);
        }
        let demand = Demand {
            value,
            step,
            proportional: self.proportional(),
            feedforward: self.feedforward,
            previous_drive,
            error: self.error,
            pv_span: sample.pv_span,
            reset: self.tuning.reset,
            balance_time: self.tuning.balance_time,
        };
        let limited = self.windup.limit(&demand, master, cycle);
        self.integral += limited.change;
        (limited.output, limited.reached)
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
    #[inline(always)]
    fn feed_forward(&mut self, term: Option<f64>, out_span: f64) {
        self.feedforward_live = term.is_some();
        let Some(term) = term else { return self.recovery.miss() };
        let taken_back = self.recovery.take_back(term - self.feedforward, out_span);
        if taken_back != 0.0 {
            self.integral -= taken_back;
            self.windup.shift_feedforward(taken_back);
        }
        self.feedforward = term;
    }
}
