//! The parameters that PID and FLC share.

use crate::options::ControlOpts;

pub(super) const CONTROL_OPTIONS: ControlOpts =
    ControlOpts::all().difference(ControlOpts::ACT_ON_IR).difference(ControlOpts::USE_BKCAL_OUT_WITH_IN_1);

/// Declares a [`Controller`](super::Controller), given the rows of its law: those from index 23 to 26, and from 79 on.
macro_rules! controller_block {
    ($block:ident, $name:literal, $help:literal; [$($tuning:tt)*] [$($more:tt)*]) => {
        use $crate::parts::{cascade, control, header, master, setpoint, tracking};
        $crate::block::declare_block! {
            $block, $name, $help, [Oos, IMan, Lo, Man, Auto, Cas, RCas, ROut];
            PV = 7, pv: Parameter::dynamic("IN after the filter.").on("PV_SCALE");
            SP = 8, stage.setpoint.signal: setpoint::SP;
            OUT = 9, stage.master.out: master::OUT;
            PV_SCALE = 10, pv_scale: Parameter::scale("The range of PV and SP.");
            OUT_SCALE = 11, stage.out_scale: control::OUT_SCALE;
            GRANT_DENY = 12, header.grant_deny: header::GRANT_DENY;
            CONTROL_OPTS = 13, stage.options: Parameter::options("Control options.", $crate::library::pid::table::CONTROL_OPTIONS.bits());
            STATUS_OPTS = 14, stage.status_options: control::STATUS_OPTS;
            IN = 15, input: Parameter::input("The measurement.").on("PV_SCALE");
            PV_FTIME = 16, filter.time_constant: Parameter::time("The time constant of the filter on IN.");
            BYPASS = 17, bypass: Parameter::setting("When on, SP in percent goes straight to OUT; with direct_acting, 100 less that.").writable(Access::Manual);
            CAS_IN = 18, stage.cascade.input: cascade::CAS_IN;
            SP_RATE_DN = 19, stage.setpoint.rate_down: setpoint::SP_RATE_DN;
            SP_RATE_UP = 20, stage.setpoint.rate_up: setpoint::SP_RATE_UP;
            SP_HI_LIM = 21, stage.setpoint.high_limit: setpoint::SP_HI_LIM;
            SP_LO_LIM = 22, stage.setpoint.low_limit: setpoint::SP_LO_LIM;
            $($tuning)*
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
            $($more)*
            TRK_LAST = 120, stage.tracking.on: tracking::TRK_LAST;
        }
    };
}
pub(super) use controller_block;
