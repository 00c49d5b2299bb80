//! Timer and logic: combines up to four discrete inputs, and times the result.

use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, StatusOpts, option_word};
use crate::parameter::choice;
use crate::parts::contact::{self, Contact};
use crate::parts::retained::{Seconds, retained};
use crate::parts::{Header, InputChange, has_passed, header, input};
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

    /// The result, if it is the same whatever the inputs are whose state is `None`.
    fn decide(self, states: impl Iterator<Item = Option<bool>>) -> Option<bool> {
        let (mut on, mut unknown, mut all) = (0, 0, 0);
        for state in states {
            on += usize::from(state == Some(true));
            unknown += usize::from(state.is_none());
            all += 1;
        }
        let result = self.holds(on, all);
        (on + 1..=on + unknown).all(|on| self.holds(on, all) == result).then_some(result)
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
    elapsed: Seconds,
    /// The timer's output, before inversion and whatever the mode.
    result: bool,
}

inner_state!(Timer { inputs, reset, elapsed, result });

const IN_D: Parameter =
    Parameter::input("Unconnected, it is left out. Bad makes the outputs Bad, unless the other inputs decide.");

declare_block! {
    Timer, "TMR", "Timer and logic: gates, votes, delays and pulses.", [Oos, Man, Auto];
    PV_D = 7, pv: Parameter::dynamic("The inputs, combined.").non_volatile();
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
    N_START = 19, starts: Parameter::dynamic("How often PV_D has come on since the last reset.").non_volatile();
    OUT_EXP = 20, expired: Parameter::output("The time counted.").measured_in(Dimension::Seconds);
    OUT_REM = 21, remaining: Parameter::output("What is left of TIMER_SP while the timer runs.").measured_in(Dimension::Seconds);
    RESET_IN = 22, reset.input: Parameter::input("Clears the timer and N_START as it comes on.");
    @alarms block at 23;
    IN_LAST = 27, inputs: contact::LAST_STATE;
    RESET_LAST = 28, reset: contact::LAST_STATE;
    TIMER_TIME = 29, elapsed: retained("The time that the timer has counted.").measured_in(Dimension::Seconds);
    TIMER_ON = 30, result: retained("The timer's result, before inversion and in every mode.");
}

impl Timer {
    /// `PV_D`, if it follows from the states that `state_of` gives the connected inputs.
    fn decide(&self, state_of: impl Fn(&Contact) -> Option<bool>) -> Option<bool> {
        let inversions = [Inverted::IN_D1, Inverted::IN_D2, Inverted::IN_D3, Inverted::IN_D4];
        let connected = self.inputs.iter().zip(inversions).filter(|(it, _)| it.input.status.is_connected());
        let states =
            connected.map(|(contact, inversion)| Some(state_of(contact)? != self.inverted.contains(inversion)));
        Some(self.combination.decide(states)? != self.inverted.contains(Inverted::PV_D))
    }

    /// The worst status among the connected inputs, if there are any.
    fn worst_input(&self) -> Option<Status> {
        let statuses = self.inputs.iter().map(|it| it.input.status).filter(|status| status.is_connected());
        Some(statuses.reduce(Status::worst)?.worst(Status::GOOD))
    }

    /// The inputs combined, with the status of the best inputs that decide it. If none do, the value holds.
    fn combine(&self) -> Signal<u8> {
        let Some(worst) = self.worst_input() else { return Signal::new(self.pv.value, Status::BAD) };
        let decided_by =
            |counts: fn(Status) -> bool| self.decide(|it| counts(it.input.status).then_some(it.input.value != 0));
        if let Some(on) = decided_by(Status::is_good) {
            return Signal::good(on.into());
        }
        let usable = self.inputs.iter().map(|it| it.input.status).filter(|status| !status.is_bad());
        match decided_by(|status| !status.is_bad()) {
            Some(on) => Signal::new(on.into(), usable.fold(Status::GOOD, Status::worst)),
            None => Signal::new(self.pv.value, worst),
        }
    }

    /// Whether `PV_D` is on only because an input has shown its state for the first time. That starts no pulse.
    fn is_first_seen_on(&self) -> bool {
        let is_new = |it: &Contact| it.last_state().is_none() && !it.input.status.is_bad();
        let earlier = |it: &Contact| if is_new(it) { Some(it.input.value != 0) } else { it.last_state() };
        self.inputs.iter().any(is_new) && self.decide(earlier) == Some(true)
    }

    fn is_running(&self, on: bool) -> bool {
        match self.timing {
            Timing::Measure | Timing::Accumulate | Timing::Compare => on,
            Timing::Delay | Timing::Extend | Timing::Debounce => on != self.result,
            Timing::Pulse | Timing::RetriggerablePulse => self.result,
        }
    }

    /// While the inputs decide nothing the clock goes on, and the result holds. Tells whether the result is certain all
    /// the same: a pulse needs no input to run out, and an extension is on until its time is up.
    fn time_undecided(&mut self, on: bool, cycle: &Cycle) -> bool {
        if !self.is_running(on) {
            return false;
        }
        self.elapsed.add(cycle.elapsed);
        let expired = has_passed(self.elapsed.0, self.setpoint);
        match self.timing {
            Timing::Pulse | Timing::RetriggerablePulse => {
                self.result = !expired;
                true
            }
            Timing::Extend => !expired,
            _ => false,
        }
    }

    fn time(&mut self, before: Signal<u8>, on: bool, cycle: &Cycle) {
        let was_on = before.value != 0;
        let (rose, fell, result) = (on && !was_on, was_on && !on, self.result);
        if self.is_running(was_on) {
            self.elapsed.add(cycle.elapsed);
        }
        let restarts = match self.timing {
            Timing::Accumulate => false,
            Timing::Extend => fell,
            Timing::Debounce => rose || fell,
            Timing::Pulse | Timing::RetriggerablePulse if rose && self.is_first_seen_on() => false,
            Timing::Pulse => rose && (!result || has_passed(self.elapsed.0, self.setpoint)),
            Timing::Measure | Timing::Compare | Timing::Delay | Timing::RetriggerablePulse => rose,
        };
        if restarts {
            self.elapsed = Seconds::ZERO;
        }
        let expired = has_passed(self.elapsed.0, self.setpoint);
        self.starts = self.starts.wrapping_add(rose.into());
        self.result = match self.timing {
            Timing::Measure | Timing::Accumulate => fell || (result && !on),
            Timing::Compare => (expired && (on || (fell && !before.status.is_bad()))) || (result && !rose),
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
            self.inputs.iter_mut().chain([&mut self.reset]).for_each(Contact::forget);
            return [self.pv.status, self.out.status, self.expired.status, self.remaining.status] =
                [Status::OUT_OF_SERVICE; 4];
        }
        let before = self.pv;
        self.pv = self.combine();
        let (on, status) = (self.pv.value != 0, self.pv.status);
        let mut is_known = !status.is_bad();
        if is_known {
            self.time(before, on, cycle);
        } else {
            is_known = self.time_undecided(on, cycle);
        }
        self.inputs.iter_mut().for_each(|contact| _ = contact.is_on());
        if self.reset.has_risen() {
            (self.elapsed, self.result, self.starts) = (Seconds::ZERO, on && self.timing == Timing::Extend, 0);
        }
        let seconds = self.elapsed.0.as_secs_f64();
        self.expired = Signal::new(seconds, status);
        self.remaining =
            Signal::new(if self.is_running(on) { (self.setpoint - seconds).max(0.0) } else { 0.0 }, status);
        // The end of a pulse is Good too, or the block downstream would keep the pulse as its last state.
        let quality = if is_known && status.is_bad() { Status::GOOD } else { status };
        let result = Signal::new((self.result != self.inverted.contains(Inverted::OUT_D)).into(), quality);
        input::publish(&mut self.out, result, self.header.mode.actual, self.status_options);
        self.header.errors = input::input_errors(self.worst_input().unwrap_or(Status::BAD));
    }

    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.out.status)
    }

    fn written(&mut self, index: u8) {
        match index {
            IN_D1..=IN_D4 => self.inputs[usize::from(index - IN_D1)].accept_constant(),
            RESET_IN => self.reset.press(),
            _ => {}
        }
    }

    fn configured(&mut self, _given: &dyn Fn(u8) -> bool) {
        self.inputs.iter_mut().for_each(Contact::accept_constant);
    }

    fn compares_samples(&self, index: u8) -> bool {
        index == RESET_IN || matches!(self.timing, Timing::Pulse | Timing::RetriggerablePulse)
    }

    fn input_changed(&mut self, index: u8, _change: InputChange) {
        match index {
            IN_D1..=IN_D4 => self.inputs[usize::from(index - IN_D1)].forget(),
            RESET_IN => self.reset.forget(),
            _ => {}
        }
    }
}
