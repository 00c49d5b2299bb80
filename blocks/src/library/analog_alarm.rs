//! Analog alarm: alarm limits that move with a setpoint, and a discrete output for logic to act on.

use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::options::{AlarmSet, BlockErr, StatusOpts};
use crate::parameter::{Initial, Scalar, record};
use crate::parts::input::{self, Switch};
use crate::parts::pause::GLITCH_SECONDS;
use crate::parts::retained::retained;
use crate::parts::{Filter, Header, Lag, header};
use crate::scale::Scale;
use crate::signal::{LARGEST, bounded};
use crate::state::inner_state;
use crate::{Channel, Cycle, Limits, Member, Parameter, Signal, Status, Type};

/// The setpoint as the limits on one side follow it: outwards at once, and inwards with a lag.
#[derive(Clone, Copy, Debug, Default)]
struct Expansion {
    time_constant: f64,
    lag: Lag,
    running: bool,
}

inner_state!(Expansion { lag, running });
record!(Expansion { running: Member::new("PRESENT", bool::TYPE), lag.value: Member::new("VALUE", Type::Number) });

impl Expansion {
    /// `outer` picks the one of two values that is further out.
    fn follow(&mut self, setpoint: f64, outer: fn(f64, f64) -> f64, cycle: &Cycle) -> f64 {
        let time_constant = if self.running { self.time_constant } else { 0.0 };
        self.running = true;
        self.lag.value = outer(self.lag.follow(setpoint, time_constant, cycle), setpoint);
        self.lag.value
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct AnalogAlarm {
    header: Header,
    input: Signal,
    filter: Filter,
    pv: Signal,
    out: Signal,
    out_scale: Scale,
    status_options: StatusOpts,
    setpoint: Signal,
    high_gain: f64,
    low_gain: f64,
    /// In the order of the alarms' bits: HI_HI, HI, LO_LO, LO.
    biases: [f64; 4],
    limits: [f64; 4],
    /// The setpoint as the high limits follow it down, and as the low limits follow it up.
    falling: Expansion,
    rising: Expansion,
    ignore_time: f64,
    chosen: AlarmSet,
    invert: Switch,
    alarmed: Signal<u8>,
    /// The level alarms that the last execution left active.
    active: AlarmSet,
    /// For how many executions in a row `PSP` has been unusable.
    misses: u8,
    /// Whether that has been so briefly that it is one Bad sample, of this block or of a slower one.
    is_glitch: bool,
}

inner_state!(AnalogAlarm { filter, falling, rising, misses });

const STATUS_OPTIONS: StatusOpts = StatusOpts::USE_UNCERTAIN_AS_GOOD.union(StatusOpts::UNCERTAIN_IF_MAN);
const LEVELS: u16 = AlarmSet::HI_HI.union(AlarmSet::HI).union(AlarmSet::LO_LO).union(AlarmSet::LO).bits();
const LIMX: Parameter = Parameter::dynamic("The limit that is in force.").on("OUT_RANGE");

const fn gain(help: &'static str) -> Parameter {
    Parameter::setting(help).within(0.0, LARGEST).initially(1.0)
}

const fn bias(help: &'static str) -> Parameter {
    Parameter::limit(help, f64::INFINITY).within(-LARGEST, f64::INFINITY).on("OUT_RANGE")
}

declare_block! {
    AnalogAlarm, "AALM", "Analog alarm: limits that follow a setpoint, with a discrete output.", [Oos, Man, Auto];
    PV = 7, pv: Parameter::dynamic("IN after the filter.").on("OUT_RANGE");
    OUT = 8, out: Parameter::main_output("PV in Auto; the operator's value in Man. The alarms act on it.")
        .on("OUT_RANGE").initially_at(Initial::ScaleBottom);
    OUT_RANGE = 9, out_scale: Parameter::scale("The range of PV and OUT.");
    GRANT_DENY = 10, header.grant_deny: header::GRANT_DENY;
    STATUS_OPTS = 11, status_options: Parameter::options("How statuses are treated.", STATUS_OPTIONS.bits());
    PV_FTIME = 12, filter.time_constant: Parameter::time("The time constant of the filter on IN.");
    IN = 13, input: Parameter::input("The measurement.").on("OUT_RANGE");
    PSP = 14, setpoint: Parameter::input("The setpoint. While it is unusable the fixed limits hold.").on("OUT_RANGE");
    HI_GAIN = 15, high_gain: gain("The factor on PSP in the high limits.");
    LO_GAIN = 16, low_gain: gain("The factor on PSP in the low limits.");
    HI_HI_BIAS = 17, biases[0]: bias("HI_HI_LIMX is PSP × HI_GAIN plus this; inf for the fixed HI_HI_LIM.");
    HI_BIAS = 18, biases[1]: bias("HI_LIMX is PSP × HI_GAIN plus this; inf for the fixed HI_LIM.");
    LO_BIAS = 19, biases[3]: bias("LO_LIMX is PSP × LO_GAIN less this; inf for the fixed LO_LIM.");
    LO_LO_BIAS = 20, biases[2]: bias("LO_LO_LIMX is PSP × LO_GAIN less this; inf for the fixed LO_LO_LIM.");
    HI_HI_LIMX = 21, limits[0]: LIMX;
    HI_LIMX = 22, limits[1]: LIMX;
    LO_LIMX = 23, limits[3]: LIMX;
    LO_LO_LIMX = 24, limits[2]: LIMX;
    EXPAND_UP = 25, rising.time_constant: Parameter::time("The lag with which the low limits follow PSP up.");
    EXPAND_DN = 26, falling.time_constant: Parameter::time("The lag with which the high limits follow PSP down.");
    IGNORE_TIME = 27, ignore_time: Parameter::time("The shortest on-delay of all four alarms.");
    OUT_ALM = 28, alarmed: Parameter::output("1 while an alarm in OUT_ALM_SUM is active. It needs a priority.").non_volatile();
    OUT_ALM_SUM = 29, chosen: Parameter::options("The alarms that set OUT_ALM.", LEVELS).initially(LEVELS as f64);
    INVERT_OUT_ALM = 30, invert: Parameter::scale("When on, OUT_ALM is 0 in alarm and 1 otherwise.");
    @alarms analog at 31 on "OUT_RANGE";
    ALARMS_LAST = 56, active: retained("The level alarms that were active at the last execution.");
    PSP_HI = 57, falling: retained("PSP as the high limits follow it.");
    PSP_LO = 58, rising: retained("PSP as the low limits follow it.");
}

impl AnalogAlarm {
    fn move_limits(&mut self, cycle: &Cycle) {
        let usable = self.status_options.usable(self.setpoint.status);
        self.misses = if usable { 0 } else { self.misses.saturating_add(1) };
        self.is_glitch = self.misses == 1
            || (!usable && self.misses < u8::MAX && f64::from(self.misses - 1) * cycle.seconds < GLITCH_SECONDS);
        let (mut high, mut low) = (0.0, 0.0);
        if usable {
            high = self.high_gain * self.falling.follow(self.setpoint.value, f64::max, cycle);
            low = self.low_gain * self.rising.follow(self.setpoint.value, f64::min, cycle);
        }
        let [hi_hi, hi, lo_lo, lo] = self.biases;
        let (moving, fixed) = ([high + hi_hi, high + hi, low - lo_lo, low - lo], self.header.alarms.fixed_limits());
        self.limits =
            std::array::from_fn(|it| bounded(if usable && moving[it].is_finite() { moving[it] } else { fixed[it] }));
    }
}

impl Algorithm for AnalogAlarm {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.header.takes_target_mode(false) {
            self.filter.interrupt();
            (self.falling.running, self.rising.running, self.active) = (false, false, AlarmSet::empty());
            return [self.pv.status, self.out.status, self.alarmed.status] = [Status::OUT_OF_SERVICE; 3];
        }
        self.pv = self.filter.pass(self.input, cycle);
        input::publish(&mut self.out, self.pv, self.header.mode.actual, self.status_options);
        self.move_limits(cycle);
        self.header.alarms.resume(self.active & AlarmSet::from_bits_retain(LEVELS), self.out.value, cycle);
        self.header.errors = input::input_errors(self.input.status.worst(self.setpoint.status.if_connected()));
        self.header.watching = true;
    }

    fn watched(&self) -> Watched {
        // One Bad sample of PSP, or a first value that is yet to come, is no reason to judge by the fixed limits.
        let is_undecided = self.setpoint.status == Status::AWAITED || (self.is_glitch && self.falling.running);
        let signal = if is_undecided { Signal::new(self.out.value, Status::BAD) } else { self.out };
        Watched { limits: Some(self.limits), ignore_time: self.ignore_time, ..Watched::analog(signal, &self.out_scale) }
    }

    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.out.status)
    }

    fn alarms_evaluated(&mut self) {
        self.active = self.header.alarms.summary.current & AlarmSet::from_bits_retain(LEVELS);
        let (active, status) = (self.header.alarms.summary.current.intersects(self.chosen), self.out.status);
        let status = if status.is_bad() { status } else { status.with_limits(Limits::None) };
        self.alarmed.update(Signal::new((active != (self.invert == Switch::On)).into(), status));
    }
}
