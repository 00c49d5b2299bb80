//! PID and FLC: modes, setpoint and statuses around a control law.

mod adaptive;
mod extensions;
mod feedforward;
mod fuzzy;
mod law;
mod relay;
mod rerange;
mod sample;
mod table;
mod tuner;
mod windup;

pub(crate) use adaptive::Pid;
use adaptive::{
    BKCAL_IN, BYPASS, CONTROL_OPTS, EXTERNAL_RESET, FF_GAIN, FF_SCALE, FF_VAL, FORM, GAP, GAP_GAIN, IN, OUT,
    OUT_HI_LIM, OUT_LO_LIM, OUT_SCALE, PV_FTIME, PV_SCALE, RCAS_IN, ROUT_IN, SHED_OPT, SP, SP_HI_LIM, SP_LO_LIM,
    STRUCTURE,
};
pub(crate) use fuzzy::Fuzzy;
use rerange::FormerRange;
use sample::{Sample, Transfer};
use tuner::Surroundings;

use crate::alarm::Watched;
use crate::block::Algorithm;
use crate::options::{BlockErr, ControlOpts};
use crate::parts::cascade::{Invited, Remote};
use crate::parts::control::{self, ControlStage};
use crate::parts::input::Switch;
use crate::parts::master::Master;
use crate::parts::pause::{Interruption, Pause};
use crate::parts::{Filter, Header, InputChange};
use crate::scale::Scale;
use crate::signal::bounded;
use crate::state::{State, inner_state};
use crate::{Channel, Cycle, Limits, Mode, Refusal, Signal, Status, Write};

#[derive(Clone, Debug, Default)]
pub(crate) struct Controller<L> {
    header: Header,
    input: Signal,
    pv: Signal,
    filter: Filter,
    pv_scale: Scale,
    bypass: Switch,
    was_bypassed: bool,
    was_engaged: bool,
    /// Whether the law must take over afresh although the mode stays the same.
    rebalancing: bool,
    pause: Pause,
    /// Whether it has shed from Cas for a Bad sample or two. Its master is not told, so that it has nothing to undo.
    cascade_held: bool,
    /// From a change of the plant file until the measurement is sure to be in its new range.
    former_range: Option<FormerRange>,
    stage: ControlStage,
    remote_out: Remote<f64>,
    feedforward: Signal,
    feedforward_scale: Scale,
    feedforward_gain: f64,
    law: L,
    /// Output units per PV unit, with the sign of the output's response to the setpoint.
    scaling: f64,
}

inner_state!(Controller<L> { filter, was_bypassed, rebalancing, pause, cascade_held, former_range, stage, remote_out, law });

/// How a controller computes its output. The methods with defaults are for what only the PID has.
pub(crate) trait ControlLaw: State + Default {
    /// The first execution in an automatic mode, or after a change that would bump. Returns the output, which moves
    /// only where a selector keeps that from the valve.
    fn take_over(&mut self, transfer: Transfer, sample: &Sample, master: &Master) -> f64;

    /// The next output, and the limit of its own that holds it back.
    fn control(&mut self, sample: Sample, master: &Master, cycle: &Cycle) -> (f64, Limits);

    /// Begins each full execution in service: takes the tuning, and returns what stands in for `PV_FTIME`.
    fn prepare(&mut self) -> Option<f64> {
        None
    }

    /// Whether the next execution can do without [`ControlLaw::prepare`].
    fn is_settled(&self) -> bool {
        true
    }

    /// Whether it has tuning inputs or a test to attend to. Then the block does not cruise, and calls the next three.
    fn is_engaged(&self) -> bool {
        false
    }

    /// Returns the output if a test has that.
    fn intervene(&mut self, _header: &mut Header, _around: &Surroundings<'_>, _cycle: &Cycle) -> Option<f64> {
        None
    }

    /// The gain of the feedforward, given `FF_GAIN`; `None` while there is to be none.
    fn feedforward_gain(&self, setting: Option<f64>) -> Option<f64> {
        setting
    }

    fn has_failed_input(&self) -> bool {
        false
    }

    /// Whether a test would overwrite the output.
    fn holds_output(&self) -> bool {
        false
    }

    fn conflict(&self, _index: u8, _around: &Surroundings<'_>) -> Option<Refusal> {
        None
    }

    fn written(&mut self, _index: u8, _header: &mut Header) {}

    /// Ends a test.
    fn interrupt(&mut self) {}
}

impl<L: ControlLaw> Controller<L> {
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

    /// Converts between setpoint and output in bypass. The output answers the setpoint with the same sign as under
    /// control, or the master's loop would run away.
    fn bypass_convert(&self, value: f64, from: &Scale, to: &Scale) -> f64 {
        if self.stage.has(ControlOpts::DIRECT_ACTING) {
            to.at(1.0 - from.fraction(value))
        } else {
            from.convert(value, to)
        }
    }

    /// What the setpoint follows in a mode in which it does not drive the output, if anything.
    fn tracked_setpoint(&self, actual: Mode) -> Option<f64> {
        if self.is_bypassed() {
            return Some(bounded(self.bypass_convert(
                self.stage.master.out.value,
                &self.stage.out_scale,
                &self.pv_scale,
            )));
        }
        self.stage.tracked_setpoint(&self.header.mode, actual, self.pv)
    }

    /// Several writes can land between two executions. The law must take over afresh after one that needs Man or
    /// OOS, even if no execution has seen that mode.
    fn pass_through_man(&mut self) {
        self.rebalancing = true;
        if self.header.mode.actual.is_automatic() {
            self.header.mode.actual = Mode::Man;
        }
    }

    fn surroundings(&self) -> Surroundings<'_> {
        let (mode, bypassed) = (self.header.mode, self.is_bypassed());
        Surroundings { mode, stage: &self.stage, pv: self.pv, scaling: self.scaling, bypassed }
    }

    /// `FF_GAIN`, unless that turns feedforward off.
    #[inline(always)]
    fn feedforward_setting(&self) -> Option<f64> {
        (self.feedforward_gain != 0.0).then_some(self.feedforward_gain)
    }

    #[inline(always)]
    fn sample(&self, feedforward_gain: Option<f64>) -> Sample {
        let feedforward = feedforward_gain
            .filter(|_| self.stage.status_options.usable(self.feedforward.status))
            .map(|gain| gain * self.feedforward_scale.fraction(self.feedforward.value) * self.stage.out_scale.span());
        Sample {
            scaling: self.scaling,
            pv_span: self.pv_scale.span(),
            out_span: self.stage.out_scale.span(),
            setpoint: self.stage.setpoint.working,
            pv: self.pv.value,
            pv_limits: self.pv.status.limits(),
            feedforward,
        }
    }

    /// The output in Auto, Cas or RCas. The first execution in a new mode leaves it where it is.
    fn control(&mut self, mode_changed: bool, feedforward_gain: Option<f64>, cycle: &Cycle) -> (f64, Limits) {
        let sample = self.sample(feedforward_gain);
        let rebalances = std::mem::take(&mut self.rebalancing);
        let master = &self.stage.master;
        if !(mode_changed || rebalances) {
            return self.law.control(sample, master, cycle);
        }
        let (standing, reached) = master.limits.clamp(master.out.value);
        let transfer = Transfer {
            standing,
            last_output: self.pause.last_output(),
            rounding: self.stage.out_scale.rounding(),
            interruption: self.pause.interruption(),
            mode_changed,
            slave_was_limited: self.pause.was_slave_limited(),
            rebalances,
        };
        (self.law.take_over(transfer, &sample, master), reached)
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

impl<L: ControlLaw> Algorithm for Controller<L> {
    const CRUISES: bool = true;

    #[inline]
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        // While it is engaged, and once more, its occasional parameters may have changed.
        let engaged = self.law.is_engaged();
        if engaged | std::mem::replace(&mut self.was_engaged, engaged) {
            self.header.alarms.fresh_buffers = 0;
        }
        self.remote_out.expire(cycle.resource.shed_rout, cycle);
        if !self.stage.begin(&mut self.header, cycle) {
            (self.pv.status, self.remote_out.reply.status) = (Status::OUT_OF_SERVICE, Status::OUT_OF_SERVICE);
            self.pause.note_move();
            self.former_range = None;
            return self.filter.interrupt();
        }
        self.finish_rerange();
        let filter_time = self.law.prepare().unwrap_or(self.filter.time_constant);
        self.pv = self.filter.pass_with(filter_time, self.input, cycle);
        self.switch_bypass();
        let sign = if self.stage.has(ControlOpts::DIRECT_ACTING) { -1.0 } else { 1.0 };
        self.scaling = sign * self.stage.out_scale.span() / self.pv_scale.span();
        let previous = self.header.mode.actual;
        let measurement = if self.is_bypassed() { Status::GOOD } else { self.input.status };
        let initiate_fault_state = self.stage.react_to_failures(&mut self.header.mode, measurement);
        let remote_output = self.remote_out.offer(previous == Mode::ROut, self.stage.status_options);
        let was_in_cascade = previous == Mode::Cas || (self.cascade_held && previous == Mode::Man && !self.rebalancing);
        if was_in_cascade {
            self.header.mode.actual = Mode::Cas;
        }
        let can_control = self.stage.status_options.usable(measurement) && !self.awaits_setpoint();
        let mut invited = self.stage.select_mode(&mut self.header.mode, can_control, remote_output);
        let (mut feedforward_gain, mut tested) = (self.feedforward_setting(), None);
        if engaged {
            let (mode, bypassed) = (self.header.mode, self.is_bypassed());
            let around = Surroundings { mode, stage: &self.stage, pv: self.pv, scaling: self.scaling, bypassed };
            tested = self.law.intervene(&mut self.header, &around, cycle);
            feedforward_gain = self.law.feedforward_gain(feedforward_gain);
        }
        if tested.is_some() {
            (self.header.mode.actual, invited) = (Mode::Lo, Invited::default());
        }
        let actual = self.header.mode.actual;

        let mut setpoint_limits = Limits::None;
        if actual.is_automatic() {
            setpoint_limits = self.stage.follow_setpoint(actual, self.stage.wanted_setpoint(actual), cycle);
        } else if tested.is_none() {
            self.stage.hold_setpoint(&self.header.mode, self.tracked_setpoint(actual));
        }
        let (output, reached) = match (actual.is_automatic(), self.is_bypassed()) {
            _ if let Some(output) = tested => (self.stage.master.limits.clamp(output).0, Limits::Constant),
            (true, false) => self.control(actual != previous, feedforward_gain, cycle),
            (true, true) => {
                let output = self.bypass_convert(self.stage.setpoint.working, &self.pv_scale, &self.stage.out_scale);
                self.stage.master.limits.clamp(output)
            }
            (false, _) if actual == Mode::ROut => self.stage.master.limits.clamp(self.remote_out.input.value),
            (false, _) => self.stage.imposed_output(actual),
        };
        let limits = self.stage.master.set_output(output, reached, &self.stage.out_scale);
        if self.is_bypassed() {
            self.pause.note_move();
            if !actual.is_automatic() {
                // The setpoint stands for the output of this execution, which the next may start from.
                self.stage.hold_setpoint(&self.header.mode, self.tracked_setpoint(actual));
            }
        } else if actual.is_automatic() {
            self.pause.end(&self.stage.master);
        } else {
            self.pause.extend(&self.header.mode, &self.stage.master, &self.stage.out_scale, cycle);
        }
        self.report(invited, setpoint_limits, limits, initiate_fault_state);
        let is_glitch = actual == Mode::Man && self.pause.interruption() == Interruption::Glitch;
        self.cascade_held = was_in_cascade && is_glitch && self.header.mode.target == Mode::Cas && !self.rebalancing;
        if self.cascade_held {
            self.stage.cascade.reply.status = Status::GOOD_CASCADE.with_limits(Limits::Constant);
        }
        let feedforward = feedforward_gain.map_or(Status::GOOD, |_| self.feedforward.status);
        self.header.errors = self.stage.errors(&self.header.mode, [self.input.status, feedforward])
            | BlockErr::INPUT_FAILURE.when(engaged && self.law.has_failed_input());
        self.header.cruising = self.stage.cascade.is_settled(&self.header.mode)
            && self.remote_out.input.status.is_bad()
            && self.law.is_settled()
            && !(engaged || initiate_fault_state || self.is_bypassed());
    }

    #[inline(always)]
    fn cruise(&mut self, cycle: &Cycle, _channel: &mut Channel) -> bool {
        self.pv.value = self.filter.follow(self.input.value, cycle);
        self.stage.tracking.sample(self.header.mode.target, self.stage.options, self.stage.status_options);
        let source =
            if self.header.mode.actual == Mode::Cas { self.stage.cascade.input } else { self.stage.setpoint.signal };
        let setpoint_limits = self.stage.follow_setpoint(self.header.mode.actual, source.value, cycle);
        let (output, reached) = self.law.control(self.sample(self.feedforward_setting()), &self.stage.master, cycle);
        let limits = self.stage.master.set_output(output, reached, &self.stage.out_scale);
        self.pause.note_output(&self.stage.master);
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
            _ => self.stage.conflict(index, &control::indexes!()).or(self.law.conflict(index, &self.surroundings())),
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        match write.index {
            SP => self.stage.overrides_setpoint(&self.header.mode, |actual| self.tracked_setpoint(actual)),
            OUT if self.law.holds_output() => Some(Refusal::OutputOverridden),
            OUT => self.stage.overrides_output(&self.header.mode),
            _ => None,
        }
    }

    fn written(&mut self, index: u8) {
        self.law.written(index, &mut self.header);
        match index {
            OUT | OUT_SCALE | CONTROL_OPTS | FORM | STRUCTURE | EXTERNAL_RESET => {
                self.pause.note_move();
                self.pass_through_man();
                if index == OUT_SCALE {
                    self.stage.master.reinitialize();
                }
            }
            PV_SCALE => {
                self.filter.interrupt();
                self.pass_through_man();
            }
            FF_SCALE | FF_GAIN => self.pass_through_man(),
            PV_FTIME | GAP | GAP_GAIN => self.rebalancing = true,
            RCAS_IN => self.stage.cascade.remote.written(),
            ROUT_IN => self.remote_out.written(),
            _ => {}
        }
    }

    fn rebalance(&mut self) {
        self.rebalancing = true;
        // In bypass the setpoint starts from the output again.
        self.was_bypassed &= !self.is_bypassed();
        self.law.interrupt();
    }

    fn compares_samples(&self, index: u8) -> bool {
        matches!(index, IN | FF_VAL)
    }

    fn input_changed(&mut self, index: u8, change: InputChange) {
        self.rebalancing = true;
        self.law.interrupt();
        if index == BKCAL_IN {
            self.pause.note_move();
            self.stage.master.reinitialize();
        }
        if index == IN {
            self.filter.interrupt();
            if let Some(former) = &mut self.former_range {
                former.source_reranged |= change == InputChange::Reranged;
            }
        }
    }

    fn prepare_to_rerange(&mut self) {
        self.remember_range();
    }
}
