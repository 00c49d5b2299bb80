//! Integrator: totals one or two flows, and trips at a batch's end.

mod counter;
mod flow;

use std::time::Duration;

use flow::{Flow, Sum};

use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, StatusOpts, option_word};
use crate::parameter::choice;
use crate::parts::contact::{self, Contact};
use crate::parts::retained::{Seconds, retained};
use crate::parts::{Header, InputChange, has_passed, header, input};
use crate::scale::Scale;
use crate::signal::{LARGEST, bounded};
use crate::state::{State, Walker};
use crate::{Access, Channel, Cycle, Dimension, Mode, Parameter, Signal, Status};

choice! {
    /// `INTEG_TYPE`.
    Counting {
        Demand = 6 "demand",
        UpAuto = 1 "up_auto",
        UpDemand = 2 "up_demand",
        DownAuto = 3 "down_auto",
        DownDemand = 4 "down_demand",
        Periodic = 5 "periodic",
        PeriodicAndDemand = 7 "periodic_and_demand",
    }
}

choice! {
    /// `OP_CMD_INT`.
    Command {
        Off = 0 "off",
        Reset = 1 "reset",
    }
}

option_word! {
    /// `INTEG_OPTS`.
    IntegOpts: u16 {
        0 INPUT_1_ACCUMULATE,
        1 INPUT_2_ACCUMULATE,
        2 FLOW_FORWARD,
        3 FLOW_REVERSE,
        4 USE_UNCERTAIN,
        5 USE_BAD,
        6 CARRY,
    }
}

/// The least time for which a trip shows, so that slower blocks see it.
const TRIP_HOLD: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default)]
pub(crate) struct Integrator {
    header: Header,
    out: Signal,
    out_scale: Scale,
    status_options: StatusOpts,
    flows: [Flow; 2],
    reversed: [Contact; 2],
    unit_conversion: f64,
    counting: Counting,
    options: IntegOpts,
    setpoint: f64,
    pre_trip: f64,
    tripped: Signal<u8>,
    pre_tripped: Signal<u8>,
    net: Sum,
    absolute: Sum,
    rejected: Sum,
    included: f64,
    good_limit: f64,
    uncertain_limit: f64,
    reset: Contact,
    command: Command,
    period: f64,
    resets: u16,
    /// `OUT`, `RTOTAL` and `TOTAL_SP` just before the last reset.
    before_reset: [f64; 3],
    since_reset: Seconds,
    trip_hold: Seconds,
    /// The highest net total since the last reset. The trips go by it, so that a backflow does not undo them.
    peak: f64,
}

impl State for Integrator {
    fn walk(&mut self, walker: &mut dyn Walker) {
        walker.field("flows", &mut self.flows);
        walker.field("reversed", &mut self.reversed);
        walker.field("net", &mut self.net);
        walker.field("absolute", &mut self.absolute);
        walker.field("rejected", &mut self.rejected);
        walker.field("reset", &mut self.reset);
        walker.field("since_reset", &mut self.since_reset);
        walker.field("trip_hold", &mut self.trip_hold);
        // These are kept apart from `flows`, whose words are one run in stored state.
        for flow in &mut self.flows {
            walker.field("counter", &mut flow.counter);
            walker.field("was_counter", &mut flow.was_counter);
        }
    }
}

const TIME_UNIT: Parameter = Parameter::setting("What that input's rate is per.");
const PULSE_VAL: Parameter = Parameter::setting("The amount per count, if that input accumulates.").initially(1.0);
const REV_FLOW: Parameter = Parameter::input("Non-zero makes that input count as negative.");
const IN_LAST: Parameter = retained("That input's last usable rate, or its last accepted count.");
const ACCUMULATES: [IntegOpts; 2] = [IntegOpts::INPUT_1_ACCUMULATE, IntegOpts::INPUT_2_ACCUMULATE];
const ROLLOVER: Parameter = Parameter::setting("The count at which that input's counter wraps to 0.")
    .within(1.0, LARGEST)
    .initially(4_294_967_296.0);

const fn total(help: &'static str) -> Parameter {
    Parameter::dynamic(help).on("OUT_RANGE").non_volatile()
}

const fn share(help: &'static str, initially: f64) -> Parameter {
    Parameter::setting(help).measured_in(Dimension::Percent).within(0.0, 100.0).initially(initially)
}

declare_block! {
    Integrator, "INT", "Integrator: totals rates or pulse counts, with a trip for batches.", [Oos, Man, Auto];
    TOTAL_SP = 7, setpoint: Parameter::setting("The total at which to trip; 0 for none.").on("OUT_RANGE").within(0.0, LARGEST);
    OUT = 8, out: Parameter::main_output("The total; counting down, TOTAL_SP less the total.").on("OUT_RANGE");
    OUT_RANGE = 9, out_scale: Parameter::scale("The range and unit of OUT, for display only.");
    GRANT_DENY = 10, header.grant_deny: header::GRANT_DENY;
    STATUS_OPTS = 11, status_options: Parameter::options("What status OUT gets.", StatusOpts::UNCERTAIN_IF_MAN.bits());
    IN_1 = 12, flows[0].input: Parameter::input("A rate, or with input_1_accumulate a pulse counter.");
    IN_2 = 13, flows[1].input: Parameter::input("A second one to add. It can be left out.");
    OUT_TRIP = 14, tripped: Parameter::output("1 from TOTAL_SP until the reset, and for at least 5 s.").non_volatile();
    OUT_PTRIP = 15, pre_tripped: Parameter::output("1 from PRE_TRIP short of TOTAL_SP until the reset.");
    TIME_UNIT1 = 16, flows[0].time_unit: TIME_UNIT;
    TIME_UNIT2 = 17, flows[1].time_unit: TIME_UNIT;
    UNIT_CONV = 18, unit_conversion: Parameter::setting("The factor from IN_2's unit to IN_1's.").initially(1.0);
    PULSE_VAL1 = 19, flows[0].pulse_value: PULSE_VAL;
    PULSE_VAL2 = 20, flows[1].pulse_value: PULSE_VAL;
    REV_FLOW1 = 21, reversed[0].input: REV_FLOW;
    REV_FLOW2 = 22, reversed[1].input: REV_FLOW;
    RESET_IN = 23, reset.input: Parameter::input("Resets the totals as it comes on, unless the type is periodic.");
    STOTAL = 24, before_reset[0]: total("OUT before the last reset.");
    RTOTAL = 25, rejected: total("The part of ATOTAL that was counted while an input was unusable.");
    SRTOTAL = 26, before_reset[1]: total("RTOTAL before the last reset.");
    SSP = 27, before_reset[2]: total("TOTAL_SP at the last reset.");
    INTEG_TYPE = 28, counting: Parameter::setting("Which way OUT counts, and what resets it.").writable(Access::Manual);
    INTEG_OPTS = 29, options: Parameter::options("With neither flow option, both directions count.", u16::MAX);
    CLOCK_PER = 30, period: Parameter::time("The time between periodic resets; 0 for none.");
    PRE_TRIP = 31, pre_trip: Parameter::setting("How far short of TOTAL_SP to pre-trip.").on("OUT_RANGE").within(0.0, LARGEST);
    N_RESET = 32, resets: Parameter::dynamic("Counts the resets.").non_volatile();
    PCT_INCL = 33, included: Parameter::dynamic("The share of ATOTAL that is not in RTOTAL.").measured_in(Dimension::Percent);
    GOOD_LIM = 34, good_limit: share("The least PCT_INCL for a Good OUT.", 99.0);
    UNCERT_LIM = 35, uncertain_limit: share("The least PCT_INCL for an Uncertain OUT.", 90.0);
    OP_CMD_INT = 36, command: Parameter::dynamic("Write reset to reset the totals.").writable(Access::Always);
    @alarms block at 37;
    TOTAL = 41, net: total("The net total, whichever way OUT counts.");
    ATOTAL = 42, absolute: total("The total without regard to direction.");
    ROLLOVER1 = 43, flows[0].counter.rollover: ROLLOVER;
    ROLLOVER2 = 44, flows[1].counter.rollover: ROLLOVER;
    IN_1_LAST = 45, flows[0].last: IN_LAST;
    IN_2_LAST = 46, flows[1].last: IN_LAST;
    REV_FLOW_LAST = 47, reversed: contact::LAST_STATE;
    RESET_LAST = 48, reset: contact::LAST_STATE;
    PEAK_TOTAL = 49, peak: total("The highest TOTAL since the last reset, which the trips go by.");
    CLOCK_TIME = 50, since_reset: retained("The time since the last periodic reset.").measured_in(Dimension::Seconds);
    TRIP_HOLD_REM = 51, trip_hold: retained("For how much longer OUT_TRIP stays 1 at least.").measured_in(Dimension::Seconds);
}

impl Integrator {
    fn counts_down(&self) -> bool {
        matches!(self.counting, Counting::DownAuto | Counting::DownDemand)
    }

    /// Turns a total into an output, and an output into a total.
    fn oriented(&self, amount: f64) -> f64 {
        if self.counts_down() { bounded(self.setpoint - amount) } else { amount }
    }

    fn is_usable(&self, status: Status) -> bool {
        let option = if status.is_bad() { IntegOpts::USE_BAD } else { IntegOpts::USE_UNCERTAIN };
        status.is_good() || (self.options.contains(option) && status.is_connected() && status != Status::AWAITED)
    }

    /// The net amount since the previous execution, and whether that is a guess.
    fn increment(&mut self, cycle: &Cycle) -> (f64, bool) {
        let (mut net, mut guessed) = (0.0, false);
        for (position, (accumulates, factor)) in ACCUMULATES.into_iter().zip([1.0, self.unit_conversion]).enumerate() {
            let (usable, counts) =
                (self.is_usable(self.flows[position].input.status), self.options.contains(accumulates));
            let flow = &mut self.flows[position];
            let amount = factor * if counts { flow.count(usable) } else { flow.integrate(usable, cycle) };
            net += if self.reversed[position].is_on() { -amount.abs() } else { amount };
            guessed |= !usable && amount != 0.0;
        }
        let direction = if net < 0.0 { IntegOpts::FLOW_REVERSE } else { IntegOpts::FLOW_FORWARD };
        let one_way = self.options.intersects(IntegOpts::FLOW_FORWARD | IntegOpts::FLOW_REVERSE);
        (if one_way && !self.options.contains(direction) { 0.0 } else { net }, guessed)
    }

    fn reset_to(&mut self, carried: f64) {
        self.before_reset = [self.oriented(self.net.value), self.rejected.value, self.setpoint];
        (self.net, self.absolute, self.rejected) = (Sum::of(carried), Sum::of(carried), Sum::default());
        self.peak = self.net.value;
        self.resets = self.resets.wrapping_add(1);
    }

    /// Whether the total has come within `margin` of a setpoint that this type of counting trips at.
    fn is_within(&self, margin: f64) -> bool {
        let trips = !matches!(self.counting, Counting::Demand | Counting::Periodic | Counting::PeriodicAndDemand);
        trips && self.setpoint > 0.0 && self.peak.max(self.net.value) >= self.setpoint - margin
    }

    fn trip_and_reset(&mut self, cycle: &Cycle) {
        self.peak = self.peak.max(self.net.value);
        self.trip_hold.0 = self.trip_hold.0.saturating_sub(cycle.elapsed);
        if self.is_within(0.0) && matches!(self.counting, Counting::UpAuto | Counting::DownAuto) {
            self.trip_hold.0 = TRIP_HOLD;
            let overshoot = (self.net.value - self.setpoint).max(0.0);
            self.reset_to(if self.options.contains(IntegOpts::CARRY) { overshoot } else { 0.0 });
        } else if self.is_within(0.0) && self.tripped.value == 0 {
            self.trip_hold.0 = TRIP_HOLD;
        }
        self.since_reset.add(cycle.elapsed);
        let periodic = matches!(self.counting, Counting::Periodic | Counting::PeriodicAndDemand) && self.period > 0.0;
        if !periodic {
            self.since_reset = Seconds::ZERO;
        } else if has_passed(self.since_reset.0, self.period) {
            // What is left over counts towards the next period, so that the resets do not drift.
            let period = Duration::try_from_secs_f64(self.period).unwrap_or(Duration::MAX);
            self.since_reset.0 = self.since_reset.0.saturating_sub(period).min(cycle.elapsed);
            self.reset_to(0.0);
        }
    }

    fn status(&self) -> Status {
        match self.included {
            share if share >= self.good_limit => Status::GOOD,
            share if share >= self.uncertain_limit => Status::UNCERTAIN,
            _ => Status::BAD,
        }
    }
}

impl Algorithm for Integrator {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.header.takes_target_mode(false) {
            self.flows.iter_mut().for_each(Flow::forget);
            self.reset.forget();
            return [self.out.status, self.tripped.status, self.pre_tripped.status] = [Status::OUT_OF_SERVICE; 3];
        }
        let (actual, (increment, guessed)) = (self.header.mode.actual, self.increment(cycle));
        if actual == Mode::Auto {
            self.net.add(increment);
            self.absolute.add(increment.abs());
            self.rejected.add(if guessed { increment.abs() } else { 0.0 });
            self.trip_and_reset(cycle);
        }
        let demanded = self.reset.has_risen() && self.counting != Counting::Periodic && actual == Mode::Auto;
        if std::mem::take(&mut self.command) == Command::Reset || demanded {
            self.reset_to(0.0);
            self.out.value = self.oriented(0.0);
        }
        let rejected = if self.rejected.value > 0.0 { self.rejected.value / self.absolute.value } else { 0.0 };
        self.included = 100.0 * (1.0 - rejected.min(1.0));
        let total = Signal::new(self.oriented(self.net.value), self.status());
        input::publish(&mut self.out, total, actual, self.status_options);
        // A doubtful total must still close the valve, so the trips are Good whatever its status.
        self.tripped = Signal::good((self.is_within(0.0) || !self.trip_hold.0.is_zero()).into());
        self.pre_tripped = Signal::good(self.is_within(self.pre_trip).into());

        let inputs = [self.flows[0].input.status, self.flows[1].input.status.if_connected()];
        let failed = inputs.into_iter().any(|status| !self.is_usable(status) && status != Status::AWAITED);
        self.header.errors = BlockErr::INPUT_FAILURE.when(failed);
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        if given(OUT) {
            self.written(OUT);
        }
        self.out.value = self.oriented(self.net.value);
    }

    fn written(&mut self, index: u8) {
        match index {
            OUT => {
                self.net = Sum::of(self.oriented(self.out.value));
                self.peak = self.net.value;
            }
            INTEG_TYPE | TOTAL_SP => self.out.value = self.oriented(self.net.value),
            INTEG_OPTS => {
                for (flow, accumulates) in self.flows.iter_mut().zip(ACCUMULATES) {
                    if !(flow.was_counter && self.options.contains(accumulates)) {
                        flow.forget();
                    }
                }
            }
            RESET_IN => self.reset.press(),
            _ => {}
        }
    }

    fn input_changed(&mut self, index: u8, _change: InputChange) {
        match index {
            IN_1 => self.flows[0].forget(),
            IN_2 => self.flows[1].forget(),
            RESET_IN => self.reset.forget(),
            _ => {}
        }
    }

    fn compares_samples(&self, index: u8) -> bool {
        matches!(index, IN_1 | IN_2 | RESET_IN)
    }

    fn trips(&self) -> u32 {
        u32::from(self.tripped.value != 0) | u32::from(self.pre_tripped.value != 0) << 1
    }

    /// A counter makes up for the outage, but a rate from before it says nothing of the present.
    fn restarted(&mut self) {
        for (flow, accumulates) in self.flows.iter_mut().zip(ACCUMULATES) {
            flow.counter.may_be_reset = true;
            if !self.options.contains(accumulates) {
                flow.forget();
            }
        }
    }
}
