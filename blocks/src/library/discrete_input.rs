//! Discrete input.

use std::time::Duration;

use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, IoOpts, StatusOpts};
use crate::parts::input::{self, Simulate};
use crate::parts::{Header, OnDelay, has_passed, header};
use crate::state::inner_state;
use crate::{Channel, Cycle, Parameter, Refusal, Signal, Status, Write};

#[derive(Clone, Debug, Default)]
pub(crate) struct DiscreteInput {
    header: Header,
    pv: Signal<u8>,
    out: Signal<u8>,
    field_value: Signal<u8>,
    simulate: Simulate<u8>,
    transducer_states: u16,
    out_states: u16,
    io_options: IoOpts,
    status_options: StatusOpts,
    channel: u16,
    debounce_time: f64,
    debounce: OnDelay,
    /// For how long the reading has been Bad, if there was a usable one before.
    gap: Option<Duration>,
}

inner_state!(DiscreteInput { debounce, gap });

const STATUS_OPTIONS: StatusOpts = StatusOpts::PROPAGATE_FAULT_FORWARD.union(StatusOpts::UNCERTAIN_IF_MAN);

declare_block! {
    DiscreteInput, "DI", "Discrete input: inverts and debounces a contact or a state.", [Oos, Man, Auto];
    PV_D = 7, pv: Parameter::dynamic("The debounced state, in every mode.");
    OUT_D = 8, out: Parameter::main_output("PV_D in Auto; the operator's value in Man.");
    SIMULATE_D = 9, simulate: input::SIMULATE;
    XD_STATE = 10, transducer_states: Parameter::scale("Which texts a display gives the channel's states.");
    OUT_STATE = 11, out_states: Parameter::scale("Which texts a display gives the output's states.");
    GRANT_DENY = 12, header.grant_deny: header::GRANT_DENY;
    IO_OPTS = 13, io_options: Parameter::options("Input options.", IoOpts::INVERT.bits());
    STATUS_OPTS = 14, status_options: Parameter::options("What status OUT_D gets.", STATUS_OPTIONS.bits());
    CHANNEL = 15, channel: input::CHANNEL;
    PV_FTIME = 16, debounce_time: Parameter::time("How long a new state must last before PV_D takes it.");
    FIELD_VAL_D = 17, field_value: Parameter::dynamic("The channel's state, not inverted and not debounced.");
    @alarms discrete at 18;
}

impl Algorithm for DiscreteInput {
    #[inline]
    fn execute(&mut self, cycle: &Cycle, channel: &mut Channel) {
        let reading = self.simulate.read(channel);
        if self.header.goes_out_of_service(self.simulate.is_misconfigured()) {
            for signal in [&mut self.pv, &mut self.out, &mut self.field_value] {
                signal.status = Status::OUT_OF_SERVICE;
            }
            self.gap = None;
            return;
        }
        if reading.status.is_bad() {
            let gap = if self.pv.status.is_bad() { self.gap } else { Some(Duration::ZERO) };
            self.gap = gap.map(|gap| gap.saturating_add(cycle.elapsed));
        } else {
            let state = self.io_options.polarity(reading.value);
            if reading.value != self.field_value.value {
                self.debounce = OnDelay::default();
            }
            // After a gap as long as the debounce the old state is no evidence, so the new one is taken at once.
            let gap = self.gap.take();
            let is_outdated = self.pv.status.is_bad() && gap.is_none_or(|gap| has_passed(gap, self.debounce_time));
            if self.debounce.has_lasted(state != self.pv.value, self.debounce_time, cycle) || is_outdated {
                self.pv.value = state;
                self.debounce = OnDelay::default();
            }
            self.field_value.value = reading.value;
        }
        self.field_value.status = reading.status;
        self.pv.status = input::measured_status(reading.status, self.status_options);

        self.header.mode.actual = self.header.mode.target;
        input::publish(&mut self.out, self.pv, self.header.mode.actual, self.status_options);
        self.header.errors = self.simulate.errors() | input::input_errors(self.pv.status);
    }

    fn watched(&self) -> Watched {
        Watched::discrete(self.out)
    }

    fn handed_on(&self) -> BlockErr {
        input::propagated(self.out.status, self.status_options)
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.simulate.overrides(write).filter(|_| write.index == SIMULATE_D)
    }
}
