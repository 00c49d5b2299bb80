//! Manual loader: an output that the operator sets, with a measurement to set it by.

use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::options::StatusOpts;
use crate::parts::cascade::Offer;
use crate::parts::control::{self, ControlStage};
use crate::parts::{Filter, Header, InputChange, header, master, tracking};
use crate::scale::Scale;
use crate::state::inner_state;
use crate::{Channel, Cycle, Parameter, Refusal, Signal, Status, Write};

#[derive(Clone, Debug, Default)]
pub(crate) struct ManualLoader {
    header: Header,
    stage: ControlStage,
    input: Signal,
    filter: Filter,
    pv: Signal,
    pv_scale: Scale,
}

inner_state!(ManualLoader { stage, filter });

const STATUS_OPTIONS: StatusOpts =
    StatusOpts::IFS_IF_BAD_IN.union(StatusOpts::USE_UNCERTAIN_AS_GOOD).union(StatusOpts::IFS_IF_BAD_TRK_IN_D);

declare_block! {
    ManualLoader, "ML", "Manual loader: an output that the operator sets, with tracking.", [Oos, IMan, Lo, Man];
    PV = 7, pv: Parameter::dynamic("IN after the filter.").on("PV_SCALE");
    OUT = 8, stage.master.out: master::OUT;
    PV_SCALE = 9, pv_scale: Parameter::scale("The range of PV.");
    OUT_SCALE = 10, stage.out_scale: control::OUT_SCALE;
    GRANT_DENY = 11, header.grant_deny: header::GRANT_DENY;
    CONTROL_OPTS = 12, stage.options: Parameter::options("Control options.", control::OUTPUT_OPTIONS.bits());
    STATUS_OPTS = 13, stage.status_options: Parameter::options("What Bad inputs trigger.", STATUS_OPTIONS.bits());
    IN = 14, input: Parameter::input("A measurement to show and alarm. It can be left out.").on("PV_SCALE");
    PV_FTIME = 15, filter.time_constant: Parameter::time("The time constant of the filter on IN.");
    BKCAL_IN = 16, stage.master.back: master::BKCAL_IN;
    OUT_HI_LIM = 17, stage.master.limits.high: master::OUT_HI_LIM;
    OUT_LO_LIM = 18, stage.master.limits.low: master::OUT_LO_LIM;
    TRK_SCALE = 19, stage.tracking.scale: tracking::TRK_SCALE;
    TRK_IN_D = 20, stage.tracking.switch: tracking::TRK_IN_D;
    TRK_VAL = 21, stage.tracking.input: tracking::TRK_VAL;
    @alarms analog at 22 on "PV_SCALE";
    TRK_LAST = 120, stage.tracking.on: tracking::TRK_LAST;
}

impl Algorithm for ManualLoader {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.stage.begin(&mut self.header, cycle) {
            self.pv.status = Status::OUT_OF_SERVICE;
            return self.filter.interrupt();
        }
        self.pv = self.filter.pass(self.input, cycle);
        let (stage, mode, input) = (&mut self.stage, &mut self.header.mode, self.input.status.if_connected());
        let fault_order = stage.react_to_failures(mode, input);
        stage.select_mode(mode, false, Offer::Unusable);
        let (output, limits) = stage.imposed_output(mode.actual);
        stage.master.out.value = output;
        stage.master.announce(mode.actual, limits, fault_order);
        self.header.errors = stage.errors(mode, [input, Status::GOOD]);
    }

    fn watched(&self) -> Watched {
        Watched::analog(self.pv, &self.pv_scale)
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        self.stage.configured(true, given(OUT));
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            OUT => self.stage.output_conflict(),
            OUT_HI_LIM | OUT_LO_LIM => self.stage.master.limits.conflict(),
            _ => None,
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.stage.overrides_output(&self.header.mode).filter(|_| write.index == OUT)
    }

    fn input_changed(&mut self, index: u8, _change: InputChange) {
        if index == IN {
            self.filter.interrupt();
        }
    }
}
