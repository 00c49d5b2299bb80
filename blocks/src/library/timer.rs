//! Timer and logic: combines up to four discrete inputs, and times the result.

use std::time::Duration;

use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, StatusOpts, option_word};
use crate::parameter::choice;
use crate::parts::contact::Contact;
use crate::parts::{Header, has_passed, header, input};
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Dimension, Parameter, Signal, Status};

choice! {
    /// `COMB_TYPE`.
    Combination {
        And = 1 "and",
        Or = 2 "or",
        AnyTwo = 3 "any_2",
        AnyThree = 4 "any_3",
        ExactlyOne = 5 "exactly_1",
        ExactlyTwo = 6 "exactly_2",
        ExactlyThree = 7 "exactly_3",
        Even = 8 "even",
        Odd = 9 "odd",
        Nand = 10 "nand",
        Nor = 11 "nor",
    }
}

impl Combination {
    fn holds(self, on: usize, of: usize) -> bool {
        match self {
            Self::And => on == of,
            Self::Or => on >= 1,
            Self::AnyTwo => on >= 2,
            Self::AnyThree => on >= 3,
            Self::ExactlyOne => on == 1,
            Self::ExactlyTwo => on == 2,
            Self::ExactlyThree => on == 3,
            Self::Even => on.is_multiple_of(2),
            Self::Odd => !on.is_multiple_of(2),
            Self::Nand => on < of,
            Self::Nor => on == 0,
        }
    }
}

choice! {
    /// `TIMER_TYPE`.
    Timing {
        Delay = 4 "delay",
        Measure = 1 "measure",
        Accumulate = 2 "accumulate",
        Compare = 3 "compare",
        Extend = 5 "extend",
        Debounce = 6 "debounce",
        Pulse = 7 "pulse",
        RetriggerablePulse = 8 "retriggerable_pulse",
    }
}

option_word! {
    /// `INVERT_OPTS`.
    Inverted: u16 {
        0 IN_D1,
        1 IN_D2,
        2 IN_D3,
        3 IN_D4,
        4 PV_D,
        5 OUT_D,
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Timer {
    header: Header,
    inputs: [Contact; 4],
    inverted: Inverted,
    combination: Combination,
    pv: Signal<u8>,
    timing: Timing,
    setpoint: f64,
    reset: Contact,
    status_options: StatusOpts,
    out: Signal<u8>,
    expired: Signal,
    remaining: Signal,
    starts: u16,
    elapsed: Duration,
    /// The timer's output, before inversion and whatever the mode.
    result: bool,
}

inner_state!(Timer { inputs, reset, elapsed, result });

const IN_D: Parameter =
    Parameter::input("Unconnected, it is left out. Bad keeps the last state, and makes the outputs Bad.");

declare_block! {
    Timer, "TMR", "Timer and logic: gates, votes, delays and pulses.", [Oos, Man, Auto];
    PV_D = 7, pv: Parameter::dynamic("The inputs, combined.");
    OUT_D = 8, out: Parameter::main_output("PV_D after the timer.");
    TIMER_SP = 9, setpoint: Parameter::time("The length of the delay, extension, pulse or comparison.");
    GRANT_DENY = 10, header.grant_deny: header::GRANT_DENY;
    INVERT_OPTS = 11, inverted: Parameter::options("The signals to invert.", u16::MAX);
    STATUS_OPTS = 12, status_options: Parameter::options("What status OUT_D gets.", StatusOpts::UNCERTAIN_IF_MAN.bits());
    IN_D1 = 13, inputs[0].input: IN_D;
    IN_D2 = 14, inputs[1].input: IN_D;
    IN_D3 = 15, inputs[2].input: IN_D;
    IN_D4 = 16, inputs[3].input: IN_D;
    COMB_TYPE = 17, combination: Parameter::setting("How the inputs are combined.").writable(Access::Manual);
    TIMER_TYPE = 18, timing: Parameter::setting("What the timer does.").writable(Access::Manual);
    N_START = 19, starts: Parameter::dynamic("How often PV_D has come on since the last reset.");
    OUT_EXP = 20, expired: Parameter::output("The time counted.").measured_in(Dimension::Seconds);
    OUT_REM = 21, remaining: Parameter::output("What is left of TIMER_SP while the timer runs.").measured_in(Dimension::Seconds);
    RESET_IN = 22, reset.input: Parameter::input("Clears the timer and N_START as it comes on.");
    @alarms block at 23;
}

impl Timer {
    fn combine(&mut self) -> Signal<u8> {
        let (mut on, mut connected, mut status) = (0, 0, Status::GOOD);
        let inversions = [Inverted::IN_D1, Inverted::IN_D2, Inverted::IN_D3, Inverted::IN_D4];
        for (contact, inversion) in
            self.inputs.iter_mut().zip(inversions).filter(|(it, _)| it.input.status.is_connected())
        {
            on += usize::from(contact.is_on() != self.inverted.contains(inversion));
            (connected, status) = (connected + 1, status.worst(contact.input.status));
        }
        if connected == 0 || status == Status::AWAITED {
            return Signal::new(self.pv.value, if connected == 0 { Status::BAD } else { status });
        }
        Signal::new((self.combination.holds(on, connected) != self.inverted.contains(Inverted::PV_D)).into(), status)
    }

    fn is_running(&self, on: bool) -> bool {
        match self.timing {
            Timing::Measure | Timing::Accumulate | Timing::Compare => on,
            Timing::Delay | Timing::Extend | Timing::Debounce => on != self.result,
            Timing::Pulse | Timing::RetriggerablePulse => self.result,
        }
    }

    fn time(&mut self, was_on: bool, on: bool, cycle: &Cycle) {
        let (rose, fell, result) = (on && !was_on, was_on && !on, self.result);
        if self.is_running(was_on) {
            self.elapsed = self.elapsed.saturating_add(cycle.elapsed);
        }
        let restarts = match self.timing {
            Timing::Accumulate => false,
            Timing::Extend => fell,
            Timing::Debounce => rose || fell,
            Timing::Pulse => rose && (!result || has_passed(self.elapsed, self.setpoint)),
            Timing::Measure | Timing::Compare | Timing::Delay | Timing::RetriggerablePulse => rose,
        };
        if restarts {
            self.elapsed = Duration::ZERO;
        }
        let expired = has_passed(self.elapsed, self.setpoint);
        self.starts = self.starts.wrapping_add(rose.into());
        self.result = match self.timing {
            Timing::Measure | Timing::Accumulate => fell || (result && !on),
            Timing::Compare => (expired && (on || fell)) || (result && !rose),
            Timing::Delay => on && (expired || result),
            Timing::Extend => on || (result && !expired),
            Timing::Debounce if expired => on,
            Timing::Debounce => result,
            Timing::Pulse | Timing::RetriggerablePulse => restarts || (result && !expired),
        };
    }
}

impl Algorithm for Timer {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.header.takes_target_mode(false) {
            return [self.pv.status, self.out.status, self.expired.status, self.remaining.status] =
                [Status::OUT_OF_SERVICE; 4];
        }
        let was_on = self.pv.value != 0;
        self.pv = self.combine();
        let (on, status) = (self.pv.value != 0, self.pv.status);
        self.time(was_on, on, cycle);
        if self.reset.has_risen() {
            (self.elapsed, self.result, self.starts) = (Duration::ZERO, on && self.timing == Timing::Extend, 0);
        }
        let seconds = self.elapsed.as_secs_f64();
        self.expired = Signal::new(seconds, status);
        self.remaining =
            Signal::new(if self.is_running(on) { (self.setpoint - seconds).max(0.0) } else { 0.0 }, status);
        let result = Signal::new((self.result != self.inverted.contains(Inverted::OUT_D)).into(), status);
        input::publish(&mut self.out, result, self.header.mode.actual, self.status_options);
        self.header.errors = input::input_errors(status);
    }

    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.out.status)
    }

    fn written(&mut self, index: u8) {
        if index == RESET_IN {
            self.reset.press();
        }
    }
}
