//! What the blocks of eight channels share. Channel n of such a block is `CHANNEL + n - 1`.

use super::{Header, OnDelay, input};
use crate::block::Algorithm;
use crate::options::{BlockErr, StatusOpts, option_word};
use crate::signal::Level;
use crate::state::inner_state;
use crate::wiring::MAX_CHANNELS;
use crate::{Access, Channel, Cycle, Drive, Parameter, Signal, Status, takeover};

pub(crate) const CHANNEL: Parameter =
    Parameter::setting("The first of eight consecutive channels.").writable(Access::PlantFile);
pub(crate) const READING: Parameter =
    Parameter::main_output("That channel's reading in Auto; the operator's value in Man.");
pub(crate) const STATUS_OPTS: Parameter = Parameter::options(
    "What status the outputs get.",
    StatusOpts::PROPAGATE_FAULT_FORWARD.union(StatusOpts::UNCERTAIN_IF_MAN).bits(),
);
pub(crate) const IN: Parameter = Parameter::input("What goes to that channel in Auto.");
pub(crate) const MO_OPTS: Parameter =
    Parameter::options("What each output does in its fault state and at a restart.", u16::MAX);
pub(crate) const FSTATE_TIME: Parameter =
    Parameter::time("How long an input is unusable before its output alone faults.");
pub(crate) const FSTATE_VAL: Parameter = Parameter::setting("That output in its fault state, given its option.");
pub(crate) const FSTATE_STATUS: Parameter = Parameter::dynamic("The outputs that are in their fault state.");

option_word! {
    /// `MO_OPTS`.
    MoOpts: u16 {
        0 FAULT_STATE_TO_VALUE_1,
        1 FAULT_STATE_TO_VALUE_2,
        2 FAULT_STATE_TO_VALUE_3,
        3 FAULT_STATE_TO_VALUE_4,
        4 FAULT_STATE_TO_VALUE_5,
        5 FAULT_STATE_TO_VALUE_6,
        6 FAULT_STATE_TO_VALUE_7,
        7 FAULT_STATE_TO_VALUE_8,
        8 USE_FAULT_STATE_VALUE_ON_RESTART_1,
        9 USE_FAULT_STATE_VALUE_ON_RESTART_2,
        10 USE_FAULT_STATE_VALUE_ON_RESTART_3,
        11 USE_FAULT_STATE_VALUE_ON_RESTART_4,
        12 USE_FAULT_STATE_VALUE_ON_RESTART_5,
        13 USE_FAULT_STATE_VALUE_ON_RESTART_6,
        14 USE_FAULT_STATE_VALUE_ON_RESTART_7,
        15 USE_FAULT_STATE_VALUE_ON_RESTART_8,
    }
}

option_word! {
    /// Some of the eight outputs.
    Outputs: u8 {
        0 OUT_1,
        1 OUT_2,
        2 OUT_3,
        3 OUT_4,
        4 OUT_5,
        5 OUT_6,
        6 OUT_7,
        7 OUT_8,
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct MultipleInput<T> {
    pub(crate) header: Header,
    pub(crate) channel: u16,
    pub(crate) status_options: StatusOpts,
    pub(crate) outputs: [Signal<T>; MAX_CHANNELS],
    readings: [Signal<T>; MAX_CHANNELS],
}

inner_state!(MultipleInput<T> { readings });

impl<T: Level> Algorithm for MultipleInput<T> {
    const CHANNELS: usize = MAX_CHANNELS;

    fn sense(&mut self, lane: usize, reading: Signal) {
        self.readings[lane].admit(reading);
    }

    fn execute(&mut self, _cycle: &Cycle, _channel: &mut Channel) {
        if !self.header.takes_target_mode(self.readings[0].status.is(Status::CONFIGURATION_ERROR)) {
            return self.outputs.iter_mut().for_each(|out| out.status = Status::OUT_OF_SERVICE);
        }
        for (out, reading) in self.outputs.iter_mut().zip(self.readings) {
            let mut pv = *out;
            pv.update(Signal::new(reading.value, input::measured_status(reading.status, self.status_options)));
            input::publish(out, pv, self.header.mode.actual, self.status_options);
        }
        self.header.errors = self.readings.iter().map(|reading| input::input_errors(reading.status)).collect();
    }

    fn handed_on(&self) -> BlockErr {
        self.outputs.iter().map(|out| input::propagated(out.status, self.status_options)).collect()
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Lane<T> {
    pub(crate) input: Signal<T>,
    pub(crate) out: Signal<T>,
    pub(crate) fault_value: T,
    /// What the channel holds. It is set before each execution.
    pub(crate) reading: Signal<T>,
    fault_delay: OnDelay,
}

inner_state!(Lane<T> { fault_delay });

/// Eight outputs, each with a fault state of its own.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bank<T> {
    pub(crate) lanes: [Lane<T>; MAX_CHANNELS],
    pub(crate) options: MoOpts,
    pub(crate) faulted: Outputs,
}

inner_state!(Bank<T> { lanes });

impl<T: Level> Bank<T> {
    /// The fault value of a lane that has the option of which `first` is the first lane's.
    fn fault_value(&self, lane: usize, first: MoOpts) -> Option<T> {
        (self.options.bits() & first.bits() >> lane != 0).then_some(self.lanes[lane].fault_value)
    }

    fn impose(&mut self, lane: usize, option: MoOpts) {
        if let Some(value) = self.fault_value(lane, option) {
            self.lanes[lane].out = Signal::new(value, Status::HELD);
        }
    }

    fn fault(&mut self, lane: usize) {
        self.faulted |= Outputs::from_bits_retain(Outputs::OUT_1.bits() >> lane);
        self.impose(lane, MoOpts::FAULT_STATE_TO_VALUE_1);
    }

    /// Call it once the block is configured. `is_given` tells whether a lane's output has been given a value.
    pub(crate) fn configured(&mut self, is_given: impl Fn(u8) -> bool) {
        for (lane, position) in self.lanes.iter_mut().zip(0..) {
            lane.out.status = takeover::first_status(is_given(position));
        }
    }

    /// Starts every execution, before the header changes. Each output is then held, or awaited if it is unknown.
    pub(crate) fn hold(&mut self, header: &Header) {
        for Lane { out, .. } in &mut self.lanes {
            out.status = if takeover::is_unknown(out.status, header) { Status::AWAITED } else { Status::HELD };
        }
    }

    /// Whether every output has a value. Call it after [`hold`](Self::hold).
    pub(crate) fn is_known(&self) -> bool {
        self.lanes.iter().all(|lane| lane.out.status.is_good())
    }

    /// Goes on with an execution in service: takes over the channels that can be read, and imposes the fault state.
    pub(crate) fn begin(&mut self, powering_up: bool, all_faulted: bool) {
        self.faulted = Outputs::empty();
        for lane in 0..MAX_CHANNELS {
            let Lane { out, reading, .. } = &mut self.lanes[lane];
            if !out.status.is_good() && reading.status.is_good() {
                *out = Signal::new(reading.value, Status::HELD);
            }
            if powering_up {
                self.impose(lane, MoOpts::USE_FAULT_STATE_VALUE_ON_RESTART_1);
            }
            if all_faulted {
                self.fault(lane);
            }
        }
    }

    /// Auto. An output holds while its input is unusable or orders a fault state, and faults once that has lasted.
    pub(crate) fn follow_inputs(&mut self, fault_time: f64, cycle: &Cycle) -> BlockErr {
        let mut errors = BlockErr::empty();
        for position in 0..MAX_CHANNELS {
            let lane = &mut self.lanes[position];
            let status = lane.input.status;
            let (failed, ordered) = (StatusOpts::empty().failed(status.if_connected()), status.initiates_fault_state());
            if status.is_good() && !ordered {
                lane.out = Signal::good(lane.input.value);
            }
            if lane.fault_delay.has_lasted(failed || ordered, fault_time, cycle) {
                self.fault(position);
            }
            errors |= BlockErr::INPUT_FAILURE.when(failed);
        }
        errors
    }

    pub(crate) fn go_out_of_service(&mut self) {
        self.faulted = Outputs::empty();
        for lane in &mut self.lanes {
            lane.out.status = if lane.out.status.is_good() { Status::OUT_OF_SERVICE } else { takeover::UNKNOWN };
            lane.fault_delay = OnDelay::default();
        }
    }

    pub(crate) fn driven(&self, lane: usize) -> Option<Drive> {
        let out = self.lanes[lane].out;
        let fault_value = self.fault_value(lane, MoOpts::FAULT_STATE_TO_VALUE_1).unwrap_or(out.value);
        out.status.is_good().then_some(Drive { value: out.value.into(), fault_value: fault_value.into() })
    }
}
