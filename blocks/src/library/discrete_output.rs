//! Discrete output.

use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, IoOpts};
use crate::parts::output::{self, OutputStage};
use crate::parts::{Header, cascade, header, input, setpoint};
use crate::state::inner_state;
use crate::{Channel, Cycle, Drive, Limits, Mode, Parameter, Refusal, Signal, Status, Write, takeover};

#[derive(Clone, Debug, Default)]
pub(crate) struct DiscreteOutput {
    header: Header,
    stage: OutputStage<u8>,
    setpoint: Signal<u8>,
    pv_states: u16,
    transducer_states: u16,
}

inner_state!(DiscreteOutput { stage });

const IO_OPTIONS: IoOpts = output::IO_OPTIONS.union(IoOpts::INVERT);

declare_block! {
    DiscreteOutput, "DO", "Discrete output: drives a relay or a solenoid, and holds its fault state.",
        [Oos, IMan, Lo, Man, Auto, Cas, RCas];
    PV_D = 7, stage.pv: Parameter::dynamic("READBACK_D after the invert option.");
    SP_D = 8, setpoint: setpoint::SP.discrete();
    OUT_D = 9, stage.out: Parameter::main_output("What goes to the channel.");
    SIMULATE_D = 10, stage.simulate: input::SIMULATE;
    PV_STATE = 11, pv_states: Parameter::scale("Which texts a display gives the setpoint's states.");
    XD_STATE = 12, transducer_states: Parameter::scale("Which texts a display gives the channel's states.");
    GRANT_DENY = 13, header.grant_deny: header::GRANT_DENY;
    IO_OPTS = 14, stage.io_options: Parameter::options("Output options.", IO_OPTIONS.bits());
    STATUS_OPTS = 15, stage.status_options: output::STATUS_OPTS;
    READBACK_D = 16, stage.readback: Parameter::dynamic("The state of the actuator.");
    CAS_IN_D = 17, stage.cascade.input: cascade::CAS_IN.discrete();
    CHANNEL = 18, stage.channel: input::CHANNEL;
    FSTATE_TIME = 19, stage.fault_time: output::FSTATE_TIME;
    FSTATE_VAL_D = 20, stage.fault_value: Parameter::setting("The setpoint in fault state, given fault_state_to_value.");
    BKCAL_OUT_D = 21, stage.cascade.reply: cascade::BKCAL_OUT.discrete();
    RCAS_IN_D = 22, stage.cascade.remote.input: cascade::RCAS_IN.discrete();
    SHED_OPT = 23, stage.cascade.shed: cascade::SHED_OPT;
    RCAS_OUT_D = 24, stage.cascade.remote.reply: cascade::RCAS_OUT.discrete();
    @alarms block at 25;
    FSTATE_MODE = 120, stage.faulted_in: output::FSTATE_MODE;
}

impl DiscreteOutput {
    fn drive(&mut self, setpoint: u8) {
        self.setpoint.value = setpoint;
        self.stage.set_output(self.stage.io_options.polarity(setpoint));
    }

    /// The setpoint that stands for the output as it is.
    fn position(&self) -> u8 {
        self.stage.io_options.polarity(self.stage.out.value)
    }
}

impl Algorithm for DiscreteOutput {
    #[inline]
    fn execute(&mut self, cycle: &Cycle, channel: &mut Channel) {
        let acting = self.stage.begin(&mut self.header, cycle, channel);
        if acting == Mode::Oos {
            self.setpoint.status = Status::OUT_OF_SERVICE;
            return;
        }
        let options = self.stage.io_options;
        self.stage.pv =
            Signal::new(options.polarity(self.stage.readback.value), self.stage.readback.status.passed_on());
        if let Some(state) = self.stage.position_to_take_over(channel) {
            self.stage.set_output(state);
            if !self.stage.is_setpoint_entered() {
                self.setpoint.value = self.position();
            }
        }
        if let Some(imposed) = self.stage.imposed_setpoint(&self.header) {
            self.drive(imposed);
        }
        let actual = self.header.mode.actual;
        if let Some(wanted) = self.stage.wanted_setpoint(&self.header, acting, self.setpoint.value) {
            self.drive(wanted);
        } else if !self.stage.is_known() {
            self.setpoint.status = Status::AWAITED;
            return self.stage.finish(&mut self.header, cycle, self.setpoint.value, Limits::None);
        } else if actual.is_automatic() {
            self.setpoint.value = self.position();
        } else if let Some(tracked) = self.stage.tracked_setpoint(&self.header, actual) {
            self.setpoint.value = tracked;
        }
        self.setpoint.status = Status::GOOD;
        let position = self.position();
        self.stage.finish(&mut self.header, cycle, position, Limits::None);

        let value = self.stage.out.value;
        let fault_value = self.stage.fault_setpoint().map_or(value, |setpoint| options.polarity(setpoint));
        channel.drive = Some(Drive { value: value.into(), fault_value: fault_value.into() });
    }

    fn handed_on(&self) -> BlockErr {
        self.stage.propagated()
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        if !given(OUT_D) {
            self.drive(self.setpoint.value);
        } else if !given(SP_D) {
            self.setpoint.value = self.position();
        }
        self.stage.out.status = takeover::first_status(given(OUT_D) || given(SP_D));
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        self.stage.cascade.conflict().filter(|_| index == SHED_OPT)
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        match write.index {
            SP_D => self.stage.overrides_setpoint(&self.header),
            OUT_D => self.stage.overrides_output(&self.header),
            SIMULATE_D => self.stage.simulate.overrides(write),
            _ => None,
        }
    }

    fn written(&mut self, index: u8) {
        match index {
            IO_OPTS => self.setpoint.value = self.position(),
            SP_D => self.stage.setpoint_written(&self.header),
            OUT_D => {
                self.stage.output_written(&self.header);
                self.setpoint.value = self.position();
            }
            RCAS_IN_D => self.stage.cascade.remote.written(),
            _ => {}
        }
    }
}
