//! Bias/gain: `OUT = (IN_1 + SP) × GAIN`.

use crate::block::{Algorithm, declare_block};
use crate::parts::algebraic::{self, Algebraic};
use crate::parts::line::Line;
use crate::parts::{Header, InputChange, balance, cascade, control, header, master, setpoint, tracking};
use crate::state::inner_state;
use crate::{Channel, Cycle, Dimension, Parameter, Refusal, Signal, Status, Write};

#[derive(Clone, Debug, Default)]
pub(crate) struct BiasGain {
    header: Header,
    core: Algebraic,
}

inner_state!(BiasGain { core });

const RATE: Dimension = Dimension::RateOf("OUT_SCALE");

declare_block! {
    BiasGain, "BG", "Bias/gain: shares a master's demand, with a bias as its setpoint.",
        [Oos, IMan, Lo, Man, Auto, Cas, RCas];
    SP = 7, core.stage.setpoint.signal: setpoint::SP.on("OUT_SCALE").initially(0.0);
    OUT = 8, core.stage.master.out: master::OUT;
    OUT_SCALE = 9, core.stage.out_scale: control::OUT_SCALE;
    GRANT_DENY = 10, header.grant_deny: header::GRANT_DENY;
    CONTROL_OPTS = 11, core.stage.options: Parameter::options("Control options.", algebraic::CONTROL_OPTIONS.bits());
    STATUS_OPTS = 12, core.stage.status_options: control::STATUS_OPTS;
    IN_1 = 13, core.input: Parameter::input("The signal to bias. OUT is (IN_1 + SP) × GAIN.");
    CAS_IN = 14, core.stage.cascade.input: cascade::CAS_IN.on("OUT_SCALE");
    SP_RATE_DN = 15, core.stage.setpoint.rate_down: setpoint::SP_RATE_DN.measured_in(RATE);
    SP_RATE_UP = 16, core.stage.setpoint.rate_up: setpoint::SP_RATE_UP.measured_in(RATE);
    SP_HI_LIM = 17, core.stage.setpoint.high_limit: Parameter::limit("The highest bias.", f64::INFINITY).on("OUT_SCALE");
    SP_LO_LIM = 18, core.stage.setpoint.low_limit: Parameter::limit("The lowest bias.", f64::NEG_INFINITY).on("OUT_SCALE");
    GAIN = 19, core.gain: Parameter::setting("The factor on the sum.").initially(1.0);
    BAL_TIME = 20, core.balance.time: balance::CONTROL_BAL_TIME;
    BKCAL_IN = 21, core.stage.master.back: master::BKCAL_IN;
    OUT_HI_LIM = 22, core.stage.master.limits.high: master::OUT_HI_LIM;
    OUT_LO_LIM = 23, core.stage.master.limits.low: master::OUT_LO_LIM;
    BKCAL_OUT = 24, core.reply: algebraic::BKCAL_OUT;
    RCAS_IN = 25, core.stage.cascade.remote.input: cascade::RCAS_IN.on("OUT_SCALE");
    SHED_OPT = 26, core.stage.cascade.shed: cascade::SHED_OPT;
    RCAS_OUT = 27, core.stage.cascade.remote.reply: cascade::RCAS_OUT.on("OUT_SCALE");
    TRK_SCALE = 28, core.stage.tracking.scale: tracking::TRK_SCALE;
    TRK_IN_D = 29, core.stage.tracking.switch: tracking::TRK_IN_D;
    TRK_VAL = 30, core.stage.tracking.input: tracking::TRK_VAL;
    @alarms block at 31;
    TRK_LAST = 120, core.stage.tracking.on: tracking::TRK_LAST;
}

fn formula(other: f64, gain: f64) -> Line {
    Line { slope: gain, origin: (-other, 0.0) }
}

impl Algorithm for BiasGain {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if self.core.begin(&mut self.header, cycle) {
            let input = self.core.input;
            self.core.execute(&mut self.header.mode, formula, input.value, Signal::default(), cycle);
            self.header.errors = self.core.stage.errors(&self.header.mode, [input.status, Status::GOOD]);
        }
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        self.core.stage.configured(given(SP), given(OUT));
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        self.core.stage.conflict(index, &control::indexes!())
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.core.overrides(write.index, &control::indexes!(), &self.header.mode, Signal::default())
    }

    fn written(&mut self, index: u8) {
        match index {
            OUT => self.core.output_written(),
            OUT_SCALE => {
                self.core.scale_written();
                self.core.reinitialize();
            }
            GAIN => self.core.balance.pending = true,
            RCAS_IN => self.core.stage.cascade.remote.written(),
            _ => {}
        }
    }

    fn rebalance(&mut self) {
        self.core.balance.pending = true;
    }

    fn compares_samples(&self, index: u8) -> bool {
        index == IN_1
    }

    fn input_changed(&mut self, index: u8, change: InputChange) {
        match index {
            IN_1 => self.core.input_changed(change, &mut self.header.mode),
            BKCAL_IN => self.core.reinitialize(),
            _ => self.rebalance(),
        }
    }
}
