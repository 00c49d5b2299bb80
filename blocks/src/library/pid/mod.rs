//! PID controller: modes, setpoint and statuses around the control law.

mod law;

use law::{Law, Sample};

use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::options::ControlOpts;
use crate::parts::cascade::{self, Invited, Remote};
use crate::parts::control::{self, ControlStage};
use crate::parts::input::Switch;
use crate::parts::{Filter, Header, header, master, setpoint, tracking};
use crate::scale::Scale;
use crate::signal::{LARGEST, bounded};
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Limits, Mode, Parameter, Refusal, Signal, Status, Write};

#[derive(Clone, Debug, Default)]
pub(crate) struct Pid {
    header: Header,
    input: Signal,
    pv: Signal,
    filter: Filter,
    pv_scale: Scale,
    bypass: Switch,
    was_bypassed: bool,
    /// Whether the law must take over afresh although the mode stays the same.
    rebalancing: bool,
    stage: ControlStage,
    remote_out: Remote<f64>,
    feedforward: Signal,
    feedforward_scale: Scale,
    feedforward_gain: f64,
    law: Law,
    /// Output units per PV unit, with the sign of the output's response to the setpoint.
    scaling: f64,
}

inner_state!(Pid { filter, was_bypassed, rebalancing, stage, remote_out, law });

const CONTROL_OPTIONS: ControlOpts =
    ControlOpts::all().difference(ControlOpts::ACT_ON_IR).difference(ControlOpts::USE_BKCAL_OUT_WITH_IN_1);

declare_block! {
    Pid, "PID", "PID controller with feedforward, tracking and bypass.", [Oos, IMan, Lo, Man, Auto, Cas, RCas, ROut];
    PV = 7, pv: Parameter::dynamic("IN after the filter.").on("PV_SCALE");
    SP = 8, stage.setpoint.signal: setpoint::SP;
    OUT = 9, stage.master.out: master::OUT;
    PV_SCALE = 10, pv_scale: Parameter::scale("The range of PV and SP.");
    OUT_SCALE = 11, stage.out_scale: control::OUT_SCALE;
    GRANT_DENY = 12, header.grant_deny: header::GRANT_DENY;
    CONTROL_OPTS = 13, stage.options: Parameter::options("Control options.", CONTROL_OPTIONS.bits());
    STATUS_OPTS = 14, stage.status_options: control::STATUS_OPTS;
    IN = 15, input: Parameter::input("The measurement.").on("PV_SCALE");
    PV_FTIME = 16, filter.time_constant: Parameter::time("The time constant of the filter on IN.");
    BYPASS = 17, bypass: Parameter::setting("When on, SP in percent goes straight to OUT.").writable(Access::Manual);
    CAS_IN = 18, stage.cascade.input: cascade::CAS_IN;
    SP_RATE_DN = 19, stage.setpoint.rate_down: setpoint::SP_RATE_DN;
    SP_RATE_UP = 20, stage.setpoint.rate_up: setpoint::SP_RATE_UP;
    SP_HI_LIM = 21, stage.setpoint.high_limit: setpoint::SP_HI_LIM;
    SP_LO_LIM = 22, stage.setpoint.low_limit: setpoint::SP_LO_LIM;
    GAIN = 23, law.tuning.gain: Parameter::setting("Percent of OUT per percent of error; direct_acting sets the sign.")
        .within(0.0, LARGEST).initially(1.0);
    RESET = 24, law.tuning.reset: Parameter::time("The integral time, per repeat; inf for no integral action.")
        .within(1e-6, f64::INFINITY).initially(f64::INFINITY);
    BAL_TIME = 25, law.tuning.balance_time: Parameter::time("The time constant at which a limited integral unwinds.");
    RATE = 26, law.tuning.rate: Parameter::time("The derivative time; 0 for no derivative action.");
    BKCAL_IN = 27, stage.master.back: master::BKCAL_IN;
    OUT_HI_LIM = 28, stage.master.limits.high: master::OUT_HI_LIM;
    OUT_LO_LIM = 29, stage.master.limits.low: master::OUT_LO_LIM;
    BKCAL_HYS = 30, stage.master.hysteresis: master::BKCAL_HYS;
    BKCAL_OUT = 31, stage.cascade.reply: cascade::BKCAL_OUT;
    RCAS_IN = 32, stage.cascade.remote.input: cascade::RCAS_IN;
    ROUT_IN = 33, remote_out.input: Parameter::dynamic("The output in ROut, which a host application keeps writing.")
        .writable(Access::Always).on("OUT_SCALE");
    SHED_OPT = 34, stage.cascade.shed: cascade::SHED_OPT;
    RCAS_OUT = 35, stage.cascade.remote.reply: cascade::RCAS_OUT;
    ROUT_OUT = 36, remote_out.reply: Parameter::dynamic("Output, limits and handshake for the writer of ROUT_IN.")
        .on("OUT_SCALE");
    TRK_SCALE = 37, stage.tracking.scale: tracking::TRK_SCALE;
    TRK_IN_D = 38, stage.tracking.switch: tracking::TRK_IN_D;
    TRK_VAL = 39, stage.tracking.input: tracking::TRK_VAL;
    FF_VAL = 40, feedforward: Parameter::input("The feedforward signal. Bad holds its last value.").on("FF_SCALE");
    FF_SCALE = 41, feedforward_scale: Parameter::setting("The range of FF_VAL.").writable(Access::Manual);
    FF_GAIN = 42, feedforward_gain: Parameter::setting("Percent of OUT per percent of FF_VAL; 0 for no feedforward.")
        .writable(Access::Manual);
    @alarms deviation at 43 on "PV_SCALE";
    SP_WRK = 78, stage.setpoint.working: setpoint::SP_WRK;
    ALPHA = 79, law.tuning.alpha: Parameter::setting("The derivative filter's time constant, as a fraction of RATE.")
        .within(0.05, 1.0).initially(0.125);
    FORM = 80, law.tuning.form: Parameter::setting("The equation that GAIN, RESET and RATE are meant for.").writable(Access::Manual);
    STRUCTURE = 81, law.tuning.structure: Parameter::setting("Which terms respond to a change of setpoint.").writable(Access::Manual);
    EXTERNAL_RESET = 82, law.tuning.external_reset:
        Parameter::setting("When on, the integral term is BKCAL_IN after a lag of RESET.").writable(Access::Manual);
}

impl Pid {
    #[inline]
    fn is_bypassed(&self) -> bool {
        self.bypass == Switch::On && self.stage.has(ControlOpts::BYPASS_ENABLE)
    }

    /// Entering bypass, the setpoint starts from the output; leaving it, from the PV. The block passes through Man,
    /// so its master initialises to that.
    #[inline]
    fn switch_bypass(&mut self) {
        if self.is_bypassed() != self.was_bypassed {
            self.was_bypassed = self.is_bypassed();
            self.header.mode.actual = Mode::Man;
            let measured = (!self.pv.status.is_bad()).then_some(self.pv.value);
            if let Some(start) = if self.was_bypassed { self.tracked_setpoint(Mode::Man) } else { measured } {
                self.stage.setpoint.jump(start);
            }
        }
    }

    /// What the setpoint follows in a mode in which it does not drive the output, if anything.
    fn tracked_setpoint(&self, actual: Mode) -> Option<f64> {
        if self.is_bypassed() {
            return Some(bounded(self.stage.out_scale.convert(self.stage.master.out.value, &self.pv_scale)));
        }
        self.stage.tracked_setpoint(&self.header.mode, actual, self.pv)
    }

    /// The output in Auto, Cas or RCas. The first execution in a new mode leaves it where it is.
    #[inline(always)]
    fn control(&mut self, mode_changed: bool, cycle: &Cycle) -> (f64, Limits) {
        let feedforward = (self.feedforward_gain != 0.0 && self.stage.status_options.usable(self.feedforward.status))
            .then(|| {
                self.feedforward_gain
                    * self.feedforward_scale.fraction(self.feedforward.value)
                    * self.stage.out_scale.span()
            });
        let sample = Sample {
            scaling: self.scaling,
            setpoint: self.stage.setpoint.working,
            pv: self.pv.value,
            pv_limits: self.pv.status.limits(),
            feedforward,
        };
        if mode_changed {
            let held = self.stage.master.limits.clamp(self.stage.master.out.value);
            self.law.take_over(held.0, &sample);
            return held;
        }
        self.law.control(sample, &self.stage.master, cycle)
    }

    /// What the master is told.
    #[inline(always)]
    fn back_value(&self) -> f64 {
        let use_pv =
            self.stage.has(ControlOpts::USE_PV_FOR_BKCAL_OUT) && self.pv.status.is_good() && !self.is_bypassed();
        if use_pv { self.pv.value } else { self.stage.setpoint.working }
    }

    /// Sets the statuses of the setpoint and the output, and the three back-calculations.
    fn report(&mut self, invited: Invited, setpoint_limits: Limits, own_limits: Limits, initiate_fault_state: bool) {
        let mode = &self.header.mode;
        self.stage.setpoint.signal.status = Status::GOOD.with_limits(setpoint_limits);
        self.stage.master.announce(mode.actual, own_limits, initiate_fault_state);

        let out_limits = own_limits.union(self.stage.master.downstream_limits());
        let seen_from_setpoint = out_limits.through_gain(self.scaling);
        let idle = ControlStage::idle_reply(mode.actual);
        self.stage.cascade.answer(self.back_value(), mode, invited, setpoint_limits.union(seen_from_setpoint), idle);
        self.remote_out.reply =
            Signal::new(self.stage.master.out.value, invited.reply(Mode::ROut, mode, out_limits, idle));
    }
}

impl Algorithm for Pid {
    const CRUISES: bool = true;

    #[inline]
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        self.remote_out.expire(cycle.resource.shed_rout, cycle);
        if !self.stage.begin(&mut self.header, cycle) {
            (self.pv.status, self.remote_out.reply.status) = (Status::OUT_OF_SERVICE, Status::OUT_OF_SERVICE);
            return self.filter.interrupt();
        }
        self.pv = self.filter.pass(self.input, cycle);
        self.switch_bypass();
        let sign = if self.stage.has(ControlOpts::DIRECT_ACTING) && !self.is_bypassed() { -1.0 } else { 1.0 };
        self.scaling = sign * self.stage.out_scale.span() / self.pv_scale.span();
        let previous = self.header.mode.actual;
        let measurement = if self.is_bypassed() { Status::GOOD } else { self.input.status };
        let initiate_fault_state = self.stage.react_to_failures(&mut self.header.mode, measurement);
        let remote_output = self.remote_out.offer(previous == Mode::ROut, self.stage.status_options);
        let invited =
            self.stage.select_mode(&mut self.header.mode, self.stage.status_options.usable(measurement), remote_output);
        let actual = self.header.mode.actual;

        let mut setpoint_limits = Limits::None;
        if actual.is_automatic() {
            setpoint_limits = self.stage.follow_setpoint(actual, self.stage.wanted_setpoint(actual), cycle);
        } else {
            self.stage.setpoint.jump(self.tracked_setpoint(actual).unwrap_or(self.stage.setpoint.signal.value));
        }
        self.law.note_selection(&self.stage.master);
        let takes_over = std::mem::take(&mut self.rebalancing) || actual != previous;
        let (output, reached) = match (actual.is_automatic(), self.is_bypassed()) {
            (true, false) => self.control(takes_over, cycle),
            (true, true) => self
                .stage
                .master
                .limits
                .clamp(self.pv_scale.convert(self.stage.setpoint.working, &self.stage.out_scale)),
            (false, _) if actual == Mode::ROut => self.stage.master.limits.clamp(self.remote_out.input.value),
            (false, _) => self.stage.imposed_output(actual),
        };
        let limits = self.stage.master.set_output(output, reached, &self.stage.out_scale);
        self.report(invited, setpoint_limits, limits, initiate_fault_state);
        let feedforward = if self.feedforward_gain == 0.0 { Status::GOOD } else { self.feedforward.status };
        self.header.errors = self.stage.errors(&self.header.mode, [self.input.status, feedforward]);
        self.header.cruising = self.stage.cascade.is_settled(&self.header.mode)
            && self.remote_out.input.status.is_bad()
            && !(initiate_fault_state || self.is_bypassed());
    }

    #[inline(always)]
    fn cruise(&mut self, cycle: &Cycle, _channel: &mut Channel) -> bool {
        self.pv.value = self.filter.follow(self.input.value, cycle);
        self.stage.tracking.sample(self.header.mode.target, self.stage.options, self.stage.status_options);
        let source =
            if self.header.mode.actual == Mode::Cas { self.stage.cascade.input } else { self.stage.setpoint.signal };
        let setpoint_limits = self.stage.follow_setpoint(self.header.mode.actual, source.value, cycle);
        let (output, reached) = self.control(false, cycle);
        let limits = self.stage.master.set_output(output, reached, &self.stage.out_scale);
        if limits == self.stage.master.out.status.limits()
            && setpoint_limits == self.stage.setpoint.signal.status.limits()
        {
            self.stage.cascade.answer_value(self.back_value());
            self.remote_out.reply.value = output;
        } else {
            self.report(Invited::default(), setpoint_limits, limits, false);
            self.header.stir();
        }
        true
    }

    #[inline(always)]
    fn watched(&self) -> Watched {
        Watched { setpoint: self.stage.setpoint.working, ..Watched::analog(self.pv, &self.pv_scale) }
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        self.was_bypassed = self.is_bypassed();
        self.stage.configured(given(SP), given(OUT));
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            BYPASS => (self.bypass == Switch::On && !self.is_bypassed()).then_some(Refusal::BypassNotEnabled),
            _ => self.stage.conflict(index, &control::indexes!()),
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        match write.index {
            SP => self.stage.overrides_setpoint(&self.header.mode, |actual| self.tracked_setpoint(actual)),
            OUT => self.stage.overrides_output(&self.header.mode),
            _ => None,
        }
    }

    fn written(&mut self, index: u8) {
        match index {
            // Several writes can land between two executions. The law must take over afresh after these, even if
            // no execution saw the Man or OOS in which they were made.
            OUT | PV_SCALE | OUT_SCALE | CONTROL_OPTS | FF_SCALE | FF_GAIN | FORM | STRUCTURE | EXTERNAL_RESET
                if self.header.mode.actual.is_automatic() =>
            {
                self.header.mode.actual = Mode::Man;
            }
            RCAS_IN => self.stage.cascade.remote.written(),
            ROUT_IN => self.remote_out.written(),
            _ => {}
        }
    }

    fn rebalance(&mut self) {
        self.rebalancing = true;
    }
}
