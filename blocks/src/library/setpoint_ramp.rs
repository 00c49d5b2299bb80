//! Setpoint ramp generator: a profile of up to ten straight segments in time.

use crate::block::{Algorithm, declare_block};
use crate::parameter::{Initial, choice};
use crate::parts::contact::{self, Contact};
use crate::parts::input::Switch;
use crate::parts::line::Line;
use crate::parts::outlet::Outlet;
use crate::parts::{Header, InputChange, balance, control, header, master};
use crate::signal::{LARGEST, bounded};
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Dimension, Mode, Parameter, Refusal, Signal, Status, Write};

const SEGMENTS: usize = 10;

choice! {
    /// `SPG_STATE`.
    Progress {
        Ready = 1 "ready",
        Active = 2 "active",
        Paused = 3 "paused",
        AtEnd = 4 "at_end",
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SetpointRamp {
    header: Header,
    outlet: Outlet,
    values: [f64; SEGMENTS + 1],
    durations: [f64; SEGMENTS],
    start: Contact,
    pause: Contact,
    reset: Contact,
    repeat: Switch,
    deviation_limit: f64,
    progress: Progress,
    finished: Signal<u8>,
    planned: f64,
    segment: u8,
    time_in_segment: f64,
    time: f64,
}

inner_state!(SetpointRamp { outlet, start, pause, reset });

const fn position(help: &'static str) -> Parameter {
    Parameter::dynamic(help).measured_in(Dimension::Seconds)
}

declare_block! {
    SetpointRamp, "SPG", "Setpoint ramp generator: ramps and soaks in up to ten segments.", [Oos, IMan, Man, Auto];
    OUT = 7, outlet.master.out: master::OUT;
    OUT_SCALE = 8, outlet.scale: control::OUT_SCALE;
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    START_VAL = 10, values: Parameter::points("The value at the start of each segment, and one more for the end.")
        .on("OUT_SCALE").initially_at(Initial::List(&[0.0]));
    DURATION = 11, durations: Parameter::time("The length of each segment, one fewer than START_VAL has; 0 makes a step.")
        .writable(Access::OutOfService).filled_with(0.0);
    BKCAL_IN = 12, outlet.master.back: master::BKCAL_IN;
    START = 13, start.input: Parameter::input("Starts the profile as it comes on, if that is ready or at its end.");
    PAUSE = 14, pause.input: Parameter::input("Non-zero stops the clock.");
    RESET_IN = 15, reset.input: Parameter::input("Goes back to ready, and to the first value, as it comes on.");
    AUTO_CYCLE = 16, repeat: Parameter::setting("When on, the profile repeats.");
    DV_LIM = 17, deviation_limit: Parameter::setting("The clock stops while BKCAL_IN is further than this from OUT.")
        .on("OUT_SCALE").within(0.0, f64::INFINITY).initially(f64::INFINITY);
    BAL_TIME = 18, outlet.balance.time: balance::CONTROL_BAL_TIME;
    SPG_STATE = 19, progress: Parameter::dynamic("Where the profile stands.").non_volatile();
    OUT_D = 20, finished: Parameter::output("1 at the end of the profile.");
    PRE_OUT = 21, planned: Parameter::dynamic("The profile's value, in every mode.").on("OUT_SCALE");
    STEP_POSN = 22, segment: Parameter::dynamic("The present segment, from 1; 0 when ready.");
    TIME_POSN = 23, time_in_segment: position("The time into that segment.");
    TIME_POSN_T = 24, time: position("The time into the profile. Write it to skip forward or back.")
        .within(0.0, LARGEST).writable(Access::Manual).non_volatile();
    @alarms block at 25;
    START_LAST = 29, start: contact::LAST_STATE;
    PAUSE_LAST = 30, pause: contact::LAST_STATE;
    RESET_LAST = 31, reset: contact::LAST_STATE;
}

impl SetpointRamp {
    /// How many segments there are, if the two lists agree on that.
    fn segments(&self) -> Option<usize> {
        let segments = self.durations.iter().rposition(|&duration| duration > 0.0).map_or(0, |last| last + 1);
        (Parameter::used_points(&self.values)?.len() == segments + 1).then_some(segments)
    }

    /// The clock runs only while the profile is really being followed.
    fn keep_time(&mut self, cycle: &Cycle) {
        let (master, length) = (&self.outlet.master, self.durations.iter().sum::<f64>());
        let lagging = (master.feedback() - master.out.value).abs() > self.deviation_limit;
        let held = self.pause.is_on() || lagging || self.header.mode.actual != Mode::Auto;
        let (start, reset) = (self.start.has_risen(), self.reset.has_risen());
        let running = if held { Progress::Paused } else { Progress::Active };
        match self.progress {
            _ if reset => self.restart(Progress::Ready),
            Progress::Ready | Progress::AtEnd if start => self.restart(running),
            Progress::Ready => {}
            Progress::AtEnd => self.time = bounded(length),
            Progress::Active if !held => self.time = bounded(self.time + cycle.seconds),
            Progress::Active | Progress::Paused => self.progress = running,
        }
        if self.progress == Progress::Active && self.time as f32 >= length as f32 {
            if self.repeat == Switch::On && length > 0.0 {
                self.time = (self.time - length).max(0.0) % length;
            } else {
                (self.progress, self.time) = (Progress::AtEnd, bounded(length));
            }
        }
    }

    fn restart(&mut self, progress: Progress) {
        self.outlet.balance.pending |= self.time > 0.0;
        (self.progress, self.time) = (progress, 0.0);
    }

    /// Keeps the profile in its segment, and as far into that as before, when the durations have changed.
    fn keep_position(&mut self) {
        let Some(segment) = usize::from(self.segment).checked_sub(1).filter(|&it| it < SEGMENTS) else { return };
        let passed: f64 = self.durations[..segment].iter().sum();
        self.time = bounded(passed + self.time_in_segment.min(self.durations[segment]));
    }

    fn locate(&mut self, segments: usize) {
        let (mut segment, mut time) = (0, self.time);
        while segment + 1 < segments && time >= self.durations[segment] {
            (segment, time) = (segment + 1, time - self.durations[segment]);
        }
        let (duration, ready) = (self.durations[segment], self.progress == Progress::Ready);
        self.planned = match () {
            () if ready => self.values[0],
            () if time >= duration => self.values[segments],
            () => bounded(Line::through((0.0, self.values[segment]), (duration, self.values[segment + 1])).at(time)),
        };
        (self.segment, self.time_in_segment) = if ready { (0, 0.0) } else { (segment as u8 + 1, time) };
    }
}

impl Algorithm for SetpointRamp {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        let segments = self.segments();
        if !self.header.takes_target_mode(segments.is_none()) {
            self.finished.status = Status::OUT_OF_SERVICE;
            self.start.forget();
            self.reset.forget();
            return self.outlet.go_out_of_service();
        }
        if self.outlet.master.is_cut_off() {
            self.header.mode.actual = Mode::IMan;
        }
        self.keep_time(cycle);
        self.locate(segments.unwrap_or(0));
        self.outlet.drive(&self.header.mode, self.planned, false, cycle);
        self.finished = Signal::good((self.progress == Progress::AtEnd).into());
        self.header.errors = self.outlet.master.errors();
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            OUT => self.outlet.scale_conflict(),
            START_VAL | DURATION => self.segments().is_none().then_some(Refusal::InvalidCurve),
            _ => None,
        }
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.outlet.overrides_output(&self.header.mode).filter(|_| write.index == OUT)
    }

    fn written(&mut self, index: u8) {
        self.outlet.balance.pending |= matches!(index, OUT | START_VAL | DURATION | TIME_POSN_T);
        match index {
            START => self.start.press(),
            RESET_IN => self.reset.press(),
            DURATION => self.keep_position(),
            TIME_POSN_T => (self.progress, self.segment) = (Progress::Paused, 0),
            _ => {}
        }
    }

    fn configured(&mut self, _given: &dyn Fn(u8) -> bool) {
        self.start.accept_constant();
    }

    fn input_changed(&mut self, index: u8, _change: InputChange) {
        match index {
            START => self.start.forget(),
            RESET_IN => self.reset.forget(),
            _ => {}
        }
    }

    fn compares_samples(&self, index: u8) -> bool {
        matches!(index, START | RESET_IN)
    }

    /// A block that has not left the start of its profile has no output of its own to keep.
    fn restarted(&mut self) {
        self.outlet.balance.pending |= self.progress != Progress::Ready;
    }

    fn rebalance(&mut self) {
        self.outlet.balance.pending |= !self.header.is_powering_up();
    }
}
