//! Multiple analog output.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parts::Header;
use crate::parts::multiple::{self, Bank};
use crate::state::inner_state;
use crate::wiring::MAX_CHANNELS;
use crate::{Channel, Cycle, Drive, Mode, Parameter, Signal, Status};

#[derive(Clone, Debug, Default)]
pub(crate) struct MultipleAnalogOutput {
    header: Header,
    channel: u16,
    fault_time: f64,
    bank: Bank<f64>,
}

inner_state!(MultipleAnalogOutput { bank });

const OUT: Parameter = Parameter::output("What goes to that channel.").non_volatile();

declare_block! {
    MultipleAnalogOutput, "MAO", "Multiple analog output: eight channels, each with its own fault state.", [Oos, Lo, Auto];
    CHANNEL = 7, channel: multiple::CHANNEL;
    IN_1 = 8, bank.lanes[0].input: multiple::IN;
    IN_2 = 9, bank.lanes[1].input: multiple::IN;
    IN_3 = 10, bank.lanes[2].input: multiple::IN;
    IN_4 = 11, bank.lanes[3].input: multiple::IN;
    IN_5 = 12, bank.lanes[4].input: multiple::IN;
    IN_6 = 13, bank.lanes[5].input: multiple::IN;
    IN_7 = 14, bank.lanes[6].input: multiple::IN;
    IN_8 = 15, bank.lanes[7].input: multiple::IN;
    MO_OPTS = 16, bank.options: multiple::MO_OPTS;
    FSTATE_TIME = 17, fault_time: multiple::FSTATE_TIME;
    FSTATE_VAL1 = 18, bank.lanes[0].fault_value: multiple::FSTATE_VAL;
    FSTATE_VAL2 = 19, bank.lanes[1].fault_value: multiple::FSTATE_VAL;
    FSTATE_VAL3 = 20, bank.lanes[2].fault_value: multiple::FSTATE_VAL;
    FSTATE_VAL4 = 21, bank.lanes[3].fault_value: multiple::FSTATE_VAL;
    FSTATE_VAL5 = 22, bank.lanes[4].fault_value: multiple::FSTATE_VAL;
    FSTATE_VAL6 = 23, bank.lanes[5].fault_value: multiple::FSTATE_VAL;
    FSTATE_VAL7 = 24, bank.lanes[6].fault_value: multiple::FSTATE_VAL;
    FSTATE_VAL8 = 25, bank.lanes[7].fault_value: multiple::FSTATE_VAL;
    FSTATE_STATUS = 26, bank.faulted: multiple::FSTATE_STATUS;
    @alarms block at 27;
    OUT_1 = 31, bank.lanes[0].out: OUT;
    OUT_2 = 32, bank.lanes[1].out: OUT;
    OUT_3 = 33, bank.lanes[2].out: OUT;
    OUT_4 = 34, bank.lanes[3].out: OUT;
    OUT_5 = 35, bank.lanes[4].out: OUT;
    OUT_6 = 36, bank.lanes[5].out: OUT;
    OUT_7 = 37, bank.lanes[6].out: OUT;
    OUT_8 = 38, bank.lanes[7].out: OUT;
}

impl Algorithm for MultipleAnalogOutput {
    const CHANNELS: usize = MAX_CHANNELS;

    fn sense(&mut self, lane: usize, reading: Signal) {
        self.bank.lanes[lane].reading.admit(reading);
    }

    fn execute(&mut self, cycle: &Cycle, channel: &mut Channel) {
        self.bank.hold(&self.header);
        if !self.header.takes_target_mode(channel.reading.status.is(Status::CONFIGURATION_ERROR)) {
            return self.bank.go_out_of_service();
        }
        self.bank.begin(self.header.is_powering_up(), cycle.resource.fault_state);
        if cycle.resource.fault_state {
            self.header.mode.actual = Mode::Lo;
            self.header.errors = BlockErr::LOCAL_OVERRIDE | BlockErr::DEVICE_FAULT_STATE;
        } else {
            self.header.errors = self.bank.follow_inputs(self.fault_time, cycle);
        }
    }

    fn driven(&self, lane: usize) -> Option<Drive> {
        self.bank.driven(lane)
    }

    fn configured(&mut self, _given: &dyn Fn(u8) -> bool) {
        self.bank.configured(|_| false);
    }
}
