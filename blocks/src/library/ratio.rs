//! Ratio: `OUT = SP × IN_1 × GAIN`, and `PV = IN / (IN_1 × GAIN)`, the ratio that is achieved.

use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::options::ControlOpts;
use crate::parts::algebraic::{self, Algebraic};
use crate::parts::line::Line;
use crate::parts::{Filter, Header, InputChange, balance, cascade, control, header, master, setpoint, tracking};
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Channel, Cycle, Parameter, Refusal, Signal, Status, Write};

#[derive(Clone, Debug, Default)]
pub(crate) struct Ratio {
    header: Header,
    core: Algebraic,
    controlled: Signal,
    controlled_filter: Filter,
    wild_filter: Filter,
    pv: Signal,
    pv_scale: Scale,
}

inner_state!(Ratio { core, controlled_filter, wild_filter });

const CONTROL_OPTIONS: ControlOpts = algebraic::CONTROL_OPTIONS
    .union(ControlOpts::SP_PV_TRACK_IN_MAN)
    .union(ControlOpts::SP_PV_TRACK_IN_LO_OR_IMAN)
    .union(ControlOpts::USE_PV_FOR_BKCAL_OUT);

declare_block! {
    Ratio, "RA", "Ratio: the setpoint of a flow that is to follow another.", [Oos, IMan, Lo, Man, Auto, Cas, RCas];
    PV = 7, pv: Parameter::dynamic("The ratio achieved: IN / (IN_1 × GAIN), within PV_SCALE.").on("PV_SCALE");
    SP = 8, core.stage.setpoint.signal: setpoint::SP;
    OUT = 9, core.stage.master.out: master::OUT;
    PV_SCALE = 10, pv_scale: Parameter::scale("The range of the ratio.");
    OUT_SCALE = 11, core.stage.out_scale: control::OUT_SCALE;
    GRANT_DENY = 12, header.grant_deny: header::GRANT_DENY;
    CONTROL_OPTS = 13, core.stage.options: Parameter::options("Control options.", CONTROL_OPTIONS.bits());
    STATUS_OPTS = 14, core.stage.status_options: control::STATUS_OPTS;
    IN = 15, controlled: Parameter::input("The controlled flow. It serves PV only, and can be left out.");
    PV_FTIME = 16, controlled_filter.time_constant: Parameter::time("The time constant of the filter on IN.");
    IN_1 = 17, core.input: Parameter::input("The wild flow. OUT is SP × IN_1 × GAIN.");
    RA_FTIME = 18, wild_filter.time_constant: Parameter::time("The time constant of the filter on IN_1.");
    CAS_IN = 19, core.stage.cascade.input: cascade::CAS_IN;
    SP_RATE_DN = 20, core.stage.setpoint.rate_down: setpoint::SP_RATE_DN;
    SP_RATE_UP = 21, core.stage.setpoint.rate_up: setpoint::SP_RATE_UP;
    SP_HI_LIM = 22, core.stage.setpoint.high_limit: setpoint::SP_HI_LIM;
    SP_LO_LIM = 23, core.stage.setpoint.low_limit: setpoint::SP_LO_LIM;
    GAIN = 24, core.gain: Parameter::setting("A further factor, such as one between units.").initially(1.0);
    BKCAL_IN = 25, core.stage.master.back: master::BKCAL_IN;
    OUT_HI_LIM = 26, core.stage.master.limits.high: master::OUT_HI_LIM;
    OUT_LO_LIM = 27, core.stage.master.limits.low: master::OUT_LO_LIM;
    BKCAL_OUT = 28, core.reply: algebraic::BKCAL_OUT;
    BAL_TIME = 29, core.balance.time: balance::CONTROL_BAL_TIME;
    RCAS_IN = 30, core.stage.cascade.remote.input: cascade::RCAS_IN;
    SHED_OPT = 31, core.stage.cascade.shed: cascade::SHED_OPT;
    RCAS_OUT = 32, core.stage.cascade.remote.reply: cascade::RCAS_OUT;
    TRK_SCALE = 33, core.stage.tracking.scale: tracking::TRK_SCALE;
    TRK_IN_D = 34, core.stage.tracking.switch: tracking::TRK_IN_D;
    TRK_VAL = 35, core.stage.tracking.input: tracking::TRK_VAL;
    @alarms deviation at 36 on "PV_SCALE";
    TRK_LAST = 120, core.stage.tracking.on: tracking::TRK_LAST;
}

fn formula(other: f64, gain: f64) -> Line {
    Line { slope: other * gain, origin: (0.0, 0.0) }
}

impl Ratio {
    /// With no wild flow there is no ratio: PV holds, and is Uncertain.
    fn measure(&mut self, controlled: Signal, wild: Signal) {
        self.pv.status = controlled.status.worst(wild.status);
        if self.pv.status.is_bad() {
            return;
        }
        let Some(ratio) = formula(wild.value, self.core.gain).solve(controlled.value) else {
            return self.pv.status = Status::LAST_USABLE_VALUE;
        };
        let (value, limits) = self.pv_scale.clamp(ratio);
        self.pv = Signal::new(value, self.pv.status.with_limits(limits));
    }
}

impl Algorithm for Ratio {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.core.begin(&mut self.header, cycle) {
            self.pv.status = Status::OUT_OF_SERVICE;
            self.wild_filter.interrupt();
            return self.controlled_filter.interrupt();
        }
        let (controlled, wild) =
            (self.controlled_filter.pass(self.controlled, cycle), self.wild_filter.pass(self.core.input, cycle));
        self.measure(controlled, wild);
        self.core.execute(&mut self.header.mode, formula, wild.value, self.pv, cycle);
        self.header.errors =
            self.core.stage.errors(&self.header.mode, [wild.status, self.controlled.status.if_connected()]);
    }

    fn watched(&self) -> Watched {
        Watched { setpoint: self.core.stage.setpoint.working, ..Watched::analog(self.pv, &self.pv_scale) }
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        self.core.stage.configured(given(SP), given(OUT));
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        self.core.stage.conflict(index, &control::indexes!())
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.core.overrides(write.index, &control::indexes!(), &self.header.mode, self.pv)
    }

    fn written(&mut self, index: u8) {
        match index {
            OUT => self.core.output_written(),
            PV_SCALE => self.core.scale_written(),
            OUT_SCALE => self.core.reinitialize(),
            GAIN | RA_FTIME => self.core.balance.pending = true,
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
            IN => self.controlled_filter.interrupt(),
            IN_1 => {
                self.wild_filter.interrupt();
                self.core.input_changed(change, &mut self.header.mode);
            }
            BKCAL_IN => self.core.reinitialize(),
            _ => self.rebalance(),
        }
    }
}
