//! The PID block: its law, with tuning that can come from other blocks or from a relay test.

use super::extensions::Extensions;
use super::law::{Law, Tuning};
use super::sample::{Sample, Transfer};
use super::table::controller_block;
use super::tuner::{Command, Phase, Surroundings, Tuner};
use super::{ControlLaw, Controller};
use crate::parameter::Reciprocal;
use crate::parts::Header;
use crate::parts::master::Master;
use crate::signal::{LARGEST, bounded};
use crate::state::inner_state;
use crate::{Access, Cycle, Dimension, Limits, Parameter, Refusal, Signal, Status};

pub(crate) type Pid = Controller<Adaptive>;

const SHORTEST_RESET: f64 = 1e-6;

const PROPORTIONAL_BAND: Reciprocal = Reciprocal { units: &["%PB", "%band", "PB"], product: 100.0 };
const REPEATS_A_MINUTE: Reciprocal =
    Reciprocal { units: &["repeats/min", "repeat/min", "reps/min", "rep/min", "/min"], product: 60.0 };

/// What a block that cruises never looks at.
#[derive(Clone, Debug, Default)]
struct Extras {
    settings: Tuning,
    gain: Signal,
    reset: Signal,
    rate: Signal,
    relative_gain: Signal,
    feedforward_gain: Signal,
    dead_time: HeldInput,
    filter_time: HeldInput,
    impulse_time: HeldInput,
    extensions: Extensions,
    tuner: Tuner,
}

inner_state!(Extras { tuner, dead_time, filter_time, impulse_time, extensions });

/// An input for a time. It keeps its last value through a failure, since a filter that fell back on no time for one
/// sample would lose its state.
#[derive(Clone, Copy, Debug, Default)]
struct HeldInput {
    input: Signal,
    last: Option<f64>,
}

inner_state!(HeldInput { last });

impl HeldInput {
    fn sample(&mut self) -> Option<f64> {
        self.last = offered(self.input, 0.0).or(self.last).filter(|_| self.input.status.is_connected());
        self.last
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Adaptive {
    /// Its tuning is the one in force, which each full execution derives afresh.
    terms: Law,
    extras: Box<Extras>,
}

inner_state!(Adaptive { terms, extras });

const fn linkable(help: &'static str) -> Parameter {
    Parameter::input(help).occasional()
}

const fn linkable_time(help: &'static str) -> Parameter {
    linkable(help).measured_in(Dimension::Seconds).within(0.0, LARGEST)
}

const fn result(help: &'static str) -> Parameter {
    Parameter::dynamic(help).occasional()
}

const fn percent(help: &'static str, lowest: f64, initially: f64) -> Parameter {
    Parameter::setting(help).measured_in(Dimension::Percent).within(lowest, 100.0).initially(initially)
}

controller_block! {
    Pid, "PID", "PID controller with feedforward, tracking, bypass and an autotuner.";
    [
        GAIN = 23, law.extras.settings.gain: Parameter::setting("Percent of OUT per percent of error; direct_acting sets the sign. Also as a band: 200 %PB.")
            .or_as(&PROPORTIONAL_BAND).within(0.0, LARGEST).initially(1.0);
        RESET = 24, law.extras.settings.reset: Parameter::time("The integral time, per repeat; inf for no integral action. Also as 0.5 repeats/min.")
            .or_as(&REPEATS_A_MINUTE).within(SHORTEST_RESET, f64::INFINITY).initially(f64::INFINITY);
        BAL_TIME = 25, law.extras.settings.balance_time: Parameter::time(
            "The time constant at which a limited integral unwinds, and the time of a ramp to BIAS; 0 for the usual ones.");
        RATE = 26, law.extras.settings.rate: Parameter::time("The derivative time; 0 for no derivative action.");
    ]
    [
        ALPHA = 79, law.extras.settings.alpha: Parameter::setting("The derivative filter's time constant, as a fraction of RATE.")
            .within(0.05, 1.0).initially(0.125);
        FORM = 80, law.extras.settings.form: Parameter::setting("The equation that GAIN, RESET and RATE are meant for.").writable(Access::Manual);
        STRUCTURE = 81, law.extras.settings.structure: Parameter::setting("Which terms there are, and which respond to a change of setpoint.").writable(Access::Manual);
        EXTERNAL_RESET = 82, law.extras.settings.external_reset:
            Parameter::setting("When on, the integral term is BKCAL_IN after a lag of RESET.").writable(Access::Manual);
        GAIN_IN = 83, law.extras.gain: linkable("Stands in for GAIN while it is Good.").within(0.0, LARGEST);
        RESET_IN = 84, law.extras.reset: linkable("Stands in for RESET while it is Good.")
            .measured_in(Dimension::Seconds).within(SHORTEST_RESET, LARGEST);
        RATE_IN = 85, law.extras.rate: linkable("Stands in for RATE while it is Good.")
            .measured_in(Dimension::Seconds).within(0.0, LARGEST);
        REL_GAIN_IN = 86, law.extras.relative_gain: linkable("Multiplies the gain while it is Good.").within(0.0, LARGEST);
        FF_GAIN_IN = 87, law.extras.feedforward_gain: linkable("Stands in for FF_GAIN. Bad holds the feedforward term.");
        TUNE = 88, law.extras.tuner.command: result("A command to the autotuner.").writable(Access::Always);
        TUNE_STATE = 89, law.extras.tuner.phase: result("How the relay test stands, or how it ended.");
        TUNE_STEP = 90, law.extras.tuner.step: percent("How far the test moves OUT, up and down.", 0.01, 5.0);
        TUNE_HYS = 91, law.extras.tuner.hysteresis: percent("How far PV must cross its starting value in the first cycles.", 0.0, 0.1);
        TUNE_PV_LIM = 92, law.extras.tuner.pv_limit: percent("How far PV may stray from its starting value.", 0.01, 10.0);
        TUNE_TIME = 93, law.extras.tuner.time_limit: Parameter::time("How long the test may take.").initially(3600.0);
        TUNE_RULE = 94, law.extras.tuner.rule: Parameter::setting("How the proposal follows from the test.");
        ULTIMATE_GAIN = 95, law.extras.tuner.ultimate.gain: result("The gain at which the loop would oscillate, by the test.");
        ULTIMATE_PERIOD = 96, law.extras.tuner.ultimate.period: result("The period of that.").measured_in(Dimension::Seconds);
        NEW_GAIN = 97, law.extras.tuner.new_gain: result("The proposal for GAIN.");
        NEW_RESET = 98, law.extras.tuner.new_reset: result("The proposal for RESET.").measured_in(Dimension::Seconds);
        NEW_RATE = 99, law.extras.tuner.new_rate: result("The proposal for RATE.").measured_in(Dimension::Seconds);
        BIAS = 100, law.extras.extensions.bias: Parameter::limit(
            "With no integral action, OUT at no error; inf to take it from where OUT is left.", f64::INFINITY)
            .within(-LARGEST, f64::INFINITY).on("OUT_SCALE");
        GAP = 101, law.extras.extensions.gap.width: percent("How far to either side of SP the error counts for less.", 0.0, 0.0);
        GAP_GAIN = 102, law.extras.extensions.gap.gain: Parameter::setting("The factor on the error within the gap.").within(0.0, 1.0);
        DTIME_IN = 103, law.extras.dead_time.input: linkable_time("The process's dead time, which the integral allows for. Bad holds it.");
        PV_FTIME_IN = 104, law.extras.filter_time.input: linkable_time("Stands in for PV_FTIME. Bad holds it.");
        IMPULSE_IN = 105, law.extras.impulse_time.input:
            linkable_time("The time constant at which feedforward dies away; 0 for none. Bad holds it.");
    ]
}

/// The value of a tuning input, if it is Good and at least `lowest`.
fn offered(input: Signal, lowest: f64) -> Option<f64> {
    (input.status.is_good() && input.value >= lowest).then_some(input.value)
}

impl Extras {
    /// Each tuning input, with the lowest value that it can have.
    fn inputs(&self) -> [(Signal, f64); 8] {
        [
            (self.gain, 0.0),
            (self.reset, SHORTEST_RESET),
            (self.rate, 0.0),
            (self.relative_gain, 0.0),
            (self.feedforward_gain, -LARGEST),
            (self.dead_time.input, 0.0),
            (self.filter_time.input, 0.0),
            (self.impulse_time.input, 0.0),
        ]
    }

    fn relative_gain(&self) -> f64 {
        offered(self.relative_gain, 0.0).unwrap_or(1.0)
    }

    fn tuning(&self) -> Tuning {
        Tuning {
            gain: bounded(offered(self.gain, 0.0).unwrap_or(self.settings.gain) * self.relative_gain()),
            reset: offered(self.reset, SHORTEST_RESET).unwrap_or(self.settings.reset),
            rate: offered(self.rate, 0.0).unwrap_or(self.settings.rate),
            ..self.settings
        }
    }
}

/// A host reads a device's occasional parameters again when `ST_REV` has changed.
fn announce(header: &mut Header) {
    header.static_revision = header.static_revision.wrapping_add(1);
}

impl ControlLaw for Adaptive {
    fn take_over(&mut self, transfer: Transfer, sample: &Sample, master: &Master) -> f64 {
        self.terms.take_over(transfer, sample, &mut self.extras.extensions, master)
    }

    #[inline(always)]
    fn control(&mut self, sample: Sample, master: &Master, cycle: &Cycle) -> (f64, Limits) {
        self.terms.control(sample, &mut self.extras.extensions, master, cycle)
    }

    fn prepare(&mut self) -> Option<f64> {
        let extras = &mut *self.extras;
        extras.extensions.scheduled = extras.gain.status.is_connected() || extras.relative_gain.status.is_connected();
        extras.extensions.dead_time.seconds = extras.dead_time.sample().unwrap_or(0.0);
        extras.extensions.impulse.time_constant = extras.impulse_time.sample().unwrap_or(0.0);
        self.terms.tune(extras.tuning(), &extras.extensions);
        extras.filter_time.sample()
    }

    fn is_settled(&self) -> bool {
        self.extras.extensions.ramp.offset == 0.0
    }

    #[inline]
    fn is_engaged(&self) -> bool {
        self.extras.tuner.is_active() || self.extras.inputs().iter().any(|(input, _)| input.status.is_connected())
    }

    fn intervene(&mut self, header: &mut Header, around: &Surroundings<'_>, cycle: &Cycle) -> Option<f64> {
        let (relative_gain, Extras { tuner, settings, .. }) = (self.extras.relative_gain(), &mut *self.extras);
        let before = tuner.phase;
        let output = tuner.output(around, relative_gain, cycle);
        if tuner.phase != before {
            tuner.propose(settings.form);
            announce(header);
        }
        output
    }

    fn feedforward_gain(&self, setting: Option<f64>) -> Option<f64> {
        let input = self.extras.feedforward_gain;
        if input.status.is_connected() { offered(input, -LARGEST) } else { setting }
    }

    fn has_failed_input(&self) -> bool {
        let has_failed = |(input, lowest): (Signal, f64)| {
            input.status.is_connected() && input.status != Status::AWAITED && offered(input, lowest).is_none()
        };
        self.extras.inputs().into_iter().any(has_failed)
    }

    fn holds_output(&self) -> bool {
        self.extras.tuner.is_active()
    }

    fn conflict(&self, index: u8, around: &Surroundings<'_>) -> Option<Refusal> {
        let Extras { gain, reset, rate, tuner, .. } = &*self.extras;
        let linked = tuner.command == Command::Accept && [gain, reset, rate].iter().any(|it| it.status.is_connected());
        tuner.conflict(around).or(linked.then_some(Refusal::TuningLinked)).filter(|_| index == TUNE)
    }

    fn written(&mut self, index: u8, header: &mut Header) {
        let Extras { tuner, settings, .. } = &mut *self.extras;
        let before = tuner.phase;
        match index {
            TUNE => tuner.obey(&header.mode, settings),
            MODE_BLK => tuner.note_target(&header.mode),
            TUNE_RULE | FORM => tuner.propose(settings.form),
            _ => {}
        }
        if tuner.phase != before || index == TUNE {
            announce(header);
        }
        if index == TUNE && tuner.phase == Phase::Accepted {
            header.alarms.setting_written(GAIN, header.static_revision);
        }
    }

    fn interrupt(&mut self) {
        self.extras.tuner.interrupt();
    }
}
