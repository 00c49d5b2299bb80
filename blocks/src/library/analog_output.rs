//! Analog output.

use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, IoOpts};
use crate::parameter::Initial;
use crate::parts::output::{self, OutputStage};
use crate::parts::setpoint::{self, Setpoint};
use crate::parts::{Header, cascade, header, input};
use crate::scale::Scale;
use crate::signal::bounded;
use crate::state::inner_state;
use crate::{Channel, Cycle, Drive, Limits, Mode, Parameter, Refusal, Status, Write, takeover};

#[derive(Clone, Debug, Default)]
pub(crate) struct AnalogOutput {
    header: Header,
    stage: OutputStage<f64>,
    setpoint: Setpoint,
    pv_scale: Scale,
    transducer_scale: Scale,
    conversion: Conversion,
}

inner_state!(AnalogOutput { stage });

const IO_OPTIONS: IoOpts = output::IO_OPTIONS.union(IoOpts::INCREASE_TO_CLOSE);

declare_block! {
    AnalogOutput, "AO", "Analog output: drives an actuator, and holds its fault state.",
        [Oos, IMan, Lo, Man, Auto, Cas, RCas];
    PV = 7, stage.pv: Parameter::dynamic("READBACK on the scale of the setpoint.").on("PV_SCALE");
    SP = 8, setpoint.signal: setpoint::SP;
    OUT = 9, stage.out: Parameter::main_output("What goes to the channel.").on("XD_SCALE");
    SIMULATE = 10, stage.simulate: input::SIMULATE.on("XD_SCALE");
    PV_SCALE = 11, pv_scale: Parameter::scale("The range of SP and PV.");
    XD_SCALE = 12, transducer_scale: Parameter::scale("The range of OUT and READBACK.");
    GRANT_DENY = 13, header.grant_deny: header::GRANT_DENY;
    IO_OPTS = 14, stage.io_options: Parameter::options("Output options.", IO_OPTIONS.bits());
    STATUS_OPTS = 15, stage.status_options: output::STATUS_OPTS;
    READBACK = 16, stage.readback: Parameter::dynamic("Where the actuator stands.").on("XD_SCALE");
    CAS_IN = 17, stage.cascade.input: cascade::CAS_IN;
    SP_RATE_DN = 18, setpoint.rate_down: setpoint::SP_RATE_DN;
    SP_RATE_UP = 19, setpoint.rate_up: setpoint::SP_RATE_UP;
    SP_HI_LIM = 20, setpoint.high_limit: setpoint::SP_HI_LIM;
    SP_LO_LIM = 21, setpoint.low_limit: setpoint::SP_LO_LIM;
    CHANNEL = 22, stage.channel: input::CHANNEL;
    FSTATE_TIME = 23, stage.fault_time: output::FSTATE_TIME;
    FSTATE_VAL = 24, stage.fault_value: Parameter::setting("The setpoint in fault state, given fault_state_to_value.")
        .on("PV_SCALE").initially_at(Initial::ScaleBottom);
    BKCAL_OUT = 25, stage.cascade.reply: cascade::BKCAL_OUT;
    RCAS_IN = 26, stage.cascade.remote.input: cascade::RCAS_IN;
    SHED_OPT = 27, stage.cascade.shed: cascade::SHED_OPT;
    RCAS_OUT = 28, stage.cascade.remote.reply: cascade::RCAS_OUT;
    @alarms block at 29;
    SP_WRK = 33, setpoint.working: setpoint::SP_WRK;
    FSTATE_MODE = 120, stage.faulted_in: output::FSTATE_MODE;
}

/// Converts between setpoints and outputs. It is worked out from the settings whenever they may have changed.
#[derive(Clone, Copy, Debug, Default)]
struct Conversion {
    /// The setpoint at 0 % and the output that goes with it; `None` if every output equals its setpoint.
    origin: Option<(f64, f64)>,
    /// Output units per setpoint unit.
    slope: f64,
    /// An output never passes `XD_SCALE` by more than 10 %.
    bounds: (f64, f64),
}

impl Conversion {
    fn new(setpoints: &Scale, outputs: &Scale, increase_to_close: bool) -> Self {
        let (start, end) =
            if increase_to_close { (outputs.eu_100, outputs.eu_0) } else { (outputs.eu_0, outputs.eu_100) };
        let identical = (start, end) == (setpoints.eu_0, setpoints.eu_100);
        Self {
            origin: (!identical).then_some((setpoints.eu_0, start)),
            slope: (end - start) / setpoints.span(),
            bounds: outputs.overrange(),
        }
    }

    #[inline(always)]
    fn to_output(self, setpoint: f64) -> f64 {
        self.bound(self.origin.map_or(setpoint, |(zero, start)| start + (setpoint - zero) * self.slope))
    }

    #[inline(always)]
    fn bound(self, output: f64) -> f64 {
        Limits::clamp(output, self.bounds.0, self.bounds.1).0
    }

    #[inline(always)]
    fn to_setpoint(self, output: f64) -> f64 {
        self.origin.map_or(output, |(zero, start)| bounded(zero + (output - start) / self.slope))
    }

    /// The status of a value on the one scale, with its limits as they are on the other.
    #[inline]
    fn convert_limits(self, status: Status) -> Status {
        if status.is_bad() { status } else { status.with_limits(status.limits().through_gain(self.slope)) }
    }
}

impl AnalogOutput {
    fn update_conversion(&mut self) {
        let increase_to_close = self.stage.io_options.contains(IoOpts::INCREASE_TO_CLOSE);
        self.conversion = Conversion::new(&self.pv_scale, &self.transducer_scale, increase_to_close);
    }

    /// Auto, Cas and RCas: moves the output towards the `wanted` setpoint.
    #[inline(always)]
    fn follow_setpoint(&mut self, wanted: f64, cycle: &Cycle) -> Limits {
        let limits = self.setpoint.limit(wanted);
        let ramping = self.setpoint.ramp(cycle);
        self.stage.out.value = self.conversion.to_output(self.setpoint.working);
        if ramping == Limits::None { limits } else { ramping }
    }

    fn report(&mut self, limits: Limits, cycle: &Cycle) {
        self.setpoint.signal.status = Status::GOOD.with_limits(limits);
        self.stage.finish(&mut self.header, cycle, self.setpoint.working, limits);
        self.stage.out.status = self.conversion.convert_limits(self.stage.out.status);
    }

    fn update_pv(&mut self) {
        self.stage.pv.status = self.conversion.convert_limits(self.stage.readback.status.passed_on());
        if !self.stage.pv.status.is_bad() {
            self.stage.pv.value = self.conversion.to_setpoint(self.stage.readback.value);
        }
    }

    /// Starts from the `position` that the channel holds.
    fn take_over(&mut self, position: f64) {
        let entered = self.setpoint.signal.value;
        self.stage.set_output(self.conversion.bound(position));
        self.back_calculate();
        if self.stage.is_setpoint_entered() {
            self.setpoint.signal.value = entered;
        }
    }

    /// Sends the output to `setpoint` at once, past limits and rates.
    fn jump_to(&mut self, setpoint: f64) {
        self.stage.set_output(self.conversion.to_output(setpoint));
        self.setpoint.jump(setpoint);
    }

    /// A ramp that went on while its channel is silent would reach the actuator as one step.
    fn must_wait(&self) -> bool {
        let is_limit = |rate: f64| rate > 0.0 && rate.is_finite();
        self.stage.is_silent(&self.header) && (is_limit(self.setpoint.rate_up) || is_limit(self.setpoint.rate_down))
    }

    /// Follows a change of scale or of direction. The output stays, and a ramp goes on to the same position.
    fn rescale(&mut self) {
        // Before the first execution there is no working setpoint, and so no ramp.
        let is_ramping = !self.header.is_powering_up() && self.setpoint.signal.value != self.setpoint.working;
        let destination = self.conversion.to_output(self.setpoint.signal.value);
        self.update_conversion();
        self.stage.out.value = self.conversion.bound(self.stage.out.value);
        self.back_calculate();
        if is_ramping {
            self.setpoint.signal.value = self.conversion.to_setpoint(self.conversion.bound(destination));
        }
    }

    #[inline(always)]
    fn drive(&self, channel: &mut Channel) {
        let value = self.stage.out.value;
        let fault_value = self.stage.fault_setpoint().map_or(value, |setpoint| self.conversion.to_output(setpoint));
        channel.drive = Some(Drive { value, fault_value });
    }

    /// Makes the setpoint stand for the output as it is.
    fn back_calculate(&mut self) {
        self.setpoint.jump(self.conversion.to_setpoint(self.stage.out.value));
    }
}

/// The working setpoint always stands for the output, so no change of mode moves the actuator by itself.
impl Algorithm for AnalogOutput {
    const CRUISES: bool = true;

    #[inline]
    fn execute(&mut self, cycle: &Cycle, channel: &mut Channel) {
        if self.header.is_powering_up() {
            self.update_conversion();
            self.setpoint.working = self.conversion.to_setpoint(self.stage.out.value);
        }
        let acting = self.stage.begin(&mut self.header, cycle, channel);
        if acting == Mode::Oos {
            self.setpoint.signal.status = Status::OUT_OF_SERVICE;
            return;
        }
        self.update_pv();
        if let Some(position) = self.stage.position_to_take_over(channel) {
            self.take_over(position);
        }
        if let Some(imposed) = self.stage.imposed_setpoint(&self.header) {
            self.jump_to(imposed);
        }
        let actual = self.header.mode.actual;
        let wanted = self.stage.wanted_setpoint(&self.header, acting, self.setpoint.signal.value);
        let mut limits = Limits::None;
        if let Some(wanted) = wanted.filter(|_| !self.must_wait()) {
            if !self.stage.is_known() {
                // There is no position to ramp from.
                self.setpoint.limit(wanted);
                self.jump_to(self.setpoint.signal.value);
            }
            limits = self.follow_setpoint(wanted, cycle);
        } else if !self.stage.is_known() {
            self.setpoint.signal.status = Status::AWAITED;
            return self.stage.finish(&mut self.header, cycle, self.setpoint.working, limits);
        } else if actual.is_automatic() {
            self.setpoint.jump(self.setpoint.working);
        } else if let Some(tracked) = self.stage.tracked_setpoint(&self.header, actual) {
            self.setpoint.signal.value = tracked;
        }
        self.report(limits, cycle);
        self.drive(channel);
        self.header.cruising = self.stage.cascade.is_settled(&self.header.mode) && !self.stage.pv.status.is_bad();
    }

    #[inline(always)]
    fn cruise(&mut self, cycle: &Cycle, channel: &mut Channel) -> bool {
        let Some(readback) = self.stage.simulate.glide(channel) else { return false };
        (self.stage.readback.value, self.stage.pv.value) = (readback, self.conversion.to_setpoint(readback));
        let source = if self.header.mode.actual == Mode::Cas { self.stage.cascade.input } else { self.setpoint.signal };
        let limits = self.follow_setpoint(source.value, cycle);
        if limits == self.setpoint.signal.status.limits() {
            self.stage.cascade.answer_value(self.stage.back_value(self.setpoint.working));
        } else {
            self.report(limits, cycle);
            self.header.stir();
        }
        self.drive(channel);
        true
    }

    fn handed_on(&self) -> BlockErr {
        self.stage.propagated()
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        self.update_conversion();
        if given(OUT) && !given(SP) {
            self.back_calculate();
        } else if !given(SP) {
            self.setpoint.limit(self.setpoint.signal.value);
        }
        if !given(OUT) {
            self.stage.out.value = self.conversion.to_output(self.setpoint.signal.value);
        }
        self.stage.out.status = takeover::first_status(given(OUT) || given(SP));
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            SP => self.setpoint.value_conflict(),
            OUT => self.transducer_scale.value_conflict(self.stage.out.value),
            SP_HI_LIM => self.setpoint.limits_conflict().or(self.pv_scale.value_conflict(self.setpoint.high_limit)),
            SP_LO_LIM => self.setpoint.limits_conflict().or(self.pv_scale.value_conflict(self.setpoint.low_limit)),
            FSTATE_VAL => self.pv_scale.value_conflict(self.stage.fault_value),
            SHED_OPT => self.stage.cascade.conflict(),
            _ => None,
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        match write.index {
            SP => self.stage.overrides_setpoint(&self.header),
            OUT => self.stage.overrides_output(&self.header),
            SIMULATE => self.stage.simulate.overrides(write),
            _ => None,
        }
    }

    fn written(&mut self, index: u8) {
        match index {
            IO_OPTS | PV_SCALE | XD_SCALE => self.rescale(),
            SP => self.stage.setpoint_written(&self.header),
            OUT => {
                self.stage.output_written(&self.header);
                self.update_conversion();
                self.stage.out.value = self.conversion.bound(self.stage.out.value);
                self.back_calculate();
            }
            RCAS_IN => self.stage.cascade.remote.written(),
            _ => {}
        }
    }

    fn reloaded(&mut self) {
        self.update_conversion();
    }
}
