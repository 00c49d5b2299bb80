//! Multiple discrete output. In Auto each output follows its own input; in Cas and RCas one number holds all eight,
//! with the first output in its lowest bit.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parts::multiple::{self, Bank};
use crate::parts::output::OutputStage;
use crate::parts::{Header, cascade};
use crate::state::inner_state;
use crate::wiring::MAX_CHANNELS;
use crate::{Channel, Cycle, Drive, Limits, Mode, Parameter, Refusal, Signal, Status, Write, takeover};

#[derive(Clone, Debug, Default)]
pub(crate) struct MultipleDiscreteOutput {
    header: Header,
    stage: OutputStage<u8>,
    bank: Bank<u8>,
    /// By channel: whether its actuator reports a failure.
    failed: [bool; MAX_CHANNELS],
}

inner_state!(MultipleDiscreteOutput { stage, bank, failed });

const OUT: Parameter = Parameter::main_output("What goes to that channel: 0 or 1.").within(0.0, 1.0);

declare_block! {
    MultipleDiscreteOutput, "MDO", "Multiple discrete output: eight on-off channels, each with its own fault state.",
        [Oos, IMan, Lo, Man, Auto, Cas, RCas];
    CHANNEL = 7, stage.channel: multiple::CHANNEL;
    IN_D1 = 8, bank.lanes[0].input: multiple::IN;
    IN_D2 = 9, bank.lanes[1].input: multiple::IN;
    IN_D3 = 10, bank.lanes[2].input: multiple::IN;
    IN_D4 = 11, bank.lanes[3].input: multiple::IN;
    IN_D5 = 12, bank.lanes[4].input: multiple::IN;
    IN_D6 = 13, bank.lanes[5].input: multiple::IN;
    IN_D7 = 14, bank.lanes[6].input: multiple::IN;
    IN_D8 = 15, bank.lanes[7].input: multiple::IN;
    MO_OPTS = 16, bank.options: multiple::MO_OPTS;
    FSTATE_TIME = 17, stage.fault_time: multiple::FSTATE_TIME;
    FSTATE_VAL_D1 = 18, bank.lanes[0].fault_value: multiple::FSTATE_VAL.within(0.0, 1.0);
    FSTATE_VAL_D2 = 19, bank.lanes[1].fault_value: multiple::FSTATE_VAL.within(0.0, 1.0);
    FSTATE_VAL_D3 = 20, bank.lanes[2].fault_value: multiple::FSTATE_VAL.within(0.0, 1.0);
    FSTATE_VAL_D4 = 21, bank.lanes[3].fault_value: multiple::FSTATE_VAL.within(0.0, 1.0);
    FSTATE_VAL_D5 = 22, bank.lanes[4].fault_value: multiple::FSTATE_VAL.within(0.0, 1.0);
    FSTATE_VAL_D6 = 23, bank.lanes[5].fault_value: multiple::FSTATE_VAL.within(0.0, 1.0);
    FSTATE_VAL_D7 = 24, bank.lanes[6].fault_value: multiple::FSTATE_VAL.within(0.0, 1.0);
    FSTATE_VAL_D8 = 25, bank.lanes[7].fault_value: multiple::FSTATE_VAL.within(0.0, 1.0);
    FSTATE_STATUS = 26, bank.faulted: multiple::FSTATE_STATUS;
    @alarms block at 27;
    OUT_D1 = 31, bank.lanes[0].out: OUT;
    OUT_D2 = 32, bank.lanes[1].out: OUT;
    OUT_D3 = 33, bank.lanes[2].out: OUT;
    OUT_D4 = 34, bank.lanes[3].out: OUT;
    OUT_D5 = 35, bank.lanes[4].out: OUT;
    OUT_D6 = 36, bank.lanes[5].out: OUT;
    OUT_D7 = 37, bank.lanes[6].out: OUT;
    OUT_D8 = 38, bank.lanes[7].out: OUT;
    CAS_IN_D = 39, stage.cascade.input: Parameter::input("All eight outputs in Cas, with the first in the lowest bit.");
    BKCAL_OUT_D = 40, stage.cascade.reply: cascade::BKCAL_OUT.discrete();
    RCAS_IN_D = 41, stage.cascade.remote.input: cascade::RCAS_IN.discrete();
    SHED_OPT = 42, stage.cascade.shed: cascade::SHED_OPT;
    RCAS_OUT_D = 43, stage.cascade.remote.reply: cascade::RCAS_OUT.discrete();
    FSTATE_MODE = 120, stage.faulted_in: crate::parts::output::FSTATE_MODE;
}

impl MultipleDiscreteOutput {
    /// A master needs all eight outputs to start from. In the other modes each output waits by itself.
    fn update_stage_status(&mut self) {
        let waits = !self.bank.is_known() && matches!(self.header.mode.target, Mode::Cas | Mode::RCas);
        self.stage.out.status = if waits { takeover::UNKNOWN } else { Status::HELD };
    }
}

impl Algorithm for MultipleDiscreteOutput {
    const CHANNELS: usize = MAX_CHANNELS;

    fn sense(&mut self, lane: usize, reading: Signal) {
        self.failed[lane] = reading.status.has_failed();
        self.bank.lanes[lane].reading.admit(reading);
    }

    fn execute(&mut self, cycle: &Cycle, channel: &mut Channel) {
        // One failed actuator must not stop the other seven.
        let shared_fate = self.bank.lanes.iter().all(|lane| lane.reading.status.is_bad())
            || channel.reading.status.is(Status::CONFIGURATION_ERROR);
        let readback = Channel::reading(if shared_fate { channel.reading } else { Signal::good(0.0) });
        self.bank.hold(&self.header);
        self.update_stage_status();
        let acting = self.stage.begin(&mut self.header, cycle, &readback);
        if acting == Mode::Oos {
            return self.bank.go_out_of_service();
        }
        self.bank.begin(self.header.is_powering_up(), self.stage.is_faulted());
        let mut errors = BlockErr::OUTPUT_FAILURE.when(self.failed.contains(&true));
        if acting == Mode::Auto && self.header.mode.target == Mode::Auto {
            errors |= self.bank.follow_inputs(self.stage.fault_time, cycle);
        }
        let (demand, mut pattern) = (self.stage.cascade.demand(acting, self.stage.status_options), 0);
        for (bit, lane) in self.bank.lanes.iter_mut().enumerate() {
            lane.out =
                demand.map_or(Signal::new(lane.out.value.min(1), lane.out.status), |all| Signal::good(all >> bit & 1));
            pattern |= lane.out.value << bit;
        }
        self.update_stage_status();
        self.stage.finish(&mut self.header, cycle, pattern, Limits::None);
        self.header.errors |= errors;
    }

    fn driven(&self, lane: usize) -> Option<Drive> {
        self.bank.driven(lane)
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        self.bank.configured(|lane| given(OUT_D1 + lane));
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        self.stage.cascade.conflict().filter(|_| index == SHED_OPT)
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        let forced = self.header.errors.contains(BlockErr::DEVICE_FAULT_STATE);
        (forced && (OUT_D1..=OUT_D8).contains(&write.index)).then_some(Refusal::OutputOverridden)
    }

    fn written(&mut self, index: u8) {
        match index {
            OUT_D1..=OUT_D8 => {
                let out = &mut self.bank.lanes[usize::from(index - OUT_D1)].out;
                if takeover::is_unknown(out.status, &self.header) {
                    out.status = Status::HELD;
                }
            }
            RCAS_IN_D => self.stage.cascade.remote.written(),
            _ => {}
        }
    }
}
