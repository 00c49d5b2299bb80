//! The autotuner: keeps a relay test within its limits, and turns the result into a proposal.

use std::time::Duration;

use super::law::{Form, Tuning};
use super::relay::{Progress, Relay, Ultimate};
use crate::mode::ModeBlock;
use crate::parameter::choice;
use crate::parts::control::ControlStage;
use crate::parts::has_passed;
use crate::signal::LARGEST;
use crate::state::inner_state;
use crate::{Cycle, Limits, Mode, Refusal, Signal};

choice! {
    /// `TUNE`.
    Command {
        None = 1 "none",
        Start = 2 "start",
        Abort = 3 "abort",
        Accept = 4 "accept",
    }
}

choice! {
    /// `TUNE_STATE`.
    Phase {
        Idle = 1 "idle",
        Testing = 2 "testing",
        Proposed = 3 "proposed",
        Accepted = 4 "accepted",
        Aborted = 5 "aborted",
        Interrupted = 6 "interrupted",
        BadMeasurement = 7 "bad_measurement",
        PvLimit = 8 "pv_limit",
        OutputLimited = 9 "output_limited",
        TimedOut = 10 "timed_out",
        Unclear = 11 "unclear",
    }
}

choice! {
    /// `TUNE_RULE`.
    Rule {
        TyreusLuybenPi = 1 "tyreus_luyben_pi",
        TyreusLuybenPid = 2 "tyreus_luyben_pid",
        ZieglerNicholsPi = 3 "ziegler_nichols_pi",
        ZieglerNicholsPid = 4 "ziegler_nichols_pid",
    }
}

impl Rule {
    /// The standard form's gain, reset and rate, as multiples of the ultimate gain and period.
    fn factors(self) -> (f64, f64, f64) {
        match self {
            Self::TyreusLuybenPi => (1.0 / 3.2, 2.2, 0.0),
            Self::TyreusLuybenPid => (1.0 / 2.2, 2.2, 1.0 / 6.3),
            Self::ZieglerNicholsPi => (0.45, 1.0 / 1.2, 0.0),
            Self::ZieglerNicholsPid => (0.6, 0.5, 0.125),
        }
    }
}

/// One execution's view of the loop.
#[derive(Clone, Copy)]
pub(crate) struct Surroundings<'a> {
    /// The actual mode is the one that the block would have without a test.
    pub(super) mode: ModeBlock,
    pub(super) stage: &'a ControlStage,
    pub(super) pv: Signal,
    /// Output units per PV unit, with the sign of the output's response to the setpoint.
    pub(super) scaling: f64,
    pub(super) bypassed: bool,
}

/// Where a test began.
#[derive(Clone, Copy, Debug, Default)]
struct Origin {
    output: f64,
    pv: f64,
}

inner_state!(Origin { output, pv });

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tuner {
    pub(super) command: Command,
    pub(super) phase: Phase,
    pub(super) step: f64,
    pub(super) hysteresis: f64,
    pub(super) pv_limit: f64,
    pub(super) time_limit: f64,
    pub(super) rule: Rule,
    pub(super) ultimate: Ultimate,
    pub(super) new_gain: f64,
    pub(super) new_reset: f64,
    pub(super) new_rate: f64,
    /// What `REL_GAIN_IN` multiplied the gain by where the test was made.
    relative_gain: f64,
    /// The target mode that the test was started in.
    target: u8,
    /// While the tuner has the output.
    origin: Option<Origin>,
    lasted: Duration,
    relay: Relay,
}

inner_state!(Tuner { relative_gain, target, origin, lasted, relay });

impl Tuner {
    /// Whether it has the output, or will have it at the next execution.
    pub(super) fn is_active(&self) -> bool {
        self.phase == Phase::Testing || self.origin.is_some()
    }

    /// Why the command that has been written cannot be obeyed.
    pub(super) fn conflict(&self, around: &Surroundings<'_>) -> Option<Refusal> {
        let Surroundings { mode, stage, pv, bypassed, .. } = *around;
        let settled = mode.actual == mode.target && (mode.actual == Mode::Man || mode.actual.is_automatic());
        match self.command {
            Command::Start if self.is_active() || !settled || bypassed || !stage.status_options.usable(pv.status) => {
                Some(Refusal::CannotTest)
            }
            Command::Start if !self.has_room(stage.master.out.value, stage) => Some(Refusal::NoRoomToTest),
            Command::Accept if !matches!(self.phase, Phase::Proposed | Phase::Accepted) => Some(Refusal::NoProposal),
            _ => None,
        }
    }

    fn has_room(&self, output: f64, stage: &ControlStage) -> bool {
        let step = of_span(self.step, stage);
        let limits = [output - step, output + step].map(|level| stage.master.limits.clamp(level).1);
        limits == [Limits::None; 2] && stage.master.downstream_limits() == Limits::None
    }

    /// Obeys the command that has been written.
    pub(super) fn obey(&mut self, mode: &ModeBlock, tuning: &mut Tuning) {
        match std::mem::take(&mut self.command) {
            Command::Start => {
                (self.phase, self.target, self.lasted) = (Phase::Testing, mode.target as u8, Duration::ZERO);
                (self.relay, self.ultimate, self.new_gain, self.new_reset, self.new_rate) = Default::default();
            }
            Command::Abort if matches!(self.phase, Phase::Testing | Phase::Proposed) => self.phase = Phase::Aborted,
            Command::Accept if matches!(self.phase, Phase::Proposed | Phase::Accepted) => {
                (tuning.gain, tuning.reset, tuning.rate) = (self.new_gain, self.new_reset, self.new_rate);
                self.phase = Phase::Accepted;
            }
            _ => {}
        }
    }

    /// Ends a test, which takes the output back to where it began.
    pub(super) fn interrupt(&mut self) {
        if self.phase == Phase::Testing {
            self.phase = Phase::Interrupted;
        }
    }

    /// Lets go of the output at once, where it stands, if the operator has chosen another mode.
    pub(super) fn note_target(&mut self, mode: &ModeBlock) {
        if mode.target as u8 != self.target {
            self.interrupt();
            self.origin = None;
        }
    }

    /// The output, while the test has it.
    pub(super) fn output(&mut self, around: &Surroundings<'_>, relative_gain: f64, cycle: &Cycle) -> Option<f64> {
        if matches!(around.mode.actual, Mode::IMan | Mode::Lo) || around.bypassed {
            self.interrupt();
            self.origin = None;
        }
        if self.phase != Phase::Testing {
            return self.origin.take().map(|origin| origin.output);
        }
        let origin = *self.origin.get_or_insert_with(|| {
            self.relative_gain = relative_gain;
            Origin { output: around.stage.master.out.value, pv: around.pv.value }
        });
        match self.test(origin, around, cycle) {
            Ok(output) => Some(output),
            Err(ending) => {
                (self.phase, self.origin) = (ending, None);
                Some(origin.output)
            }
        }
    }

    /// The next output, or how the test has ended.
    fn test(&mut self, origin: Origin, around: &Surroundings<'_>, cycle: &Cycle) -> Result<f64, Phase> {
        let Surroundings { mode, stage, pv, scaling, .. } = *around;
        let (deviation, step) = (scaling * (pv.value - origin.pv), of_span(self.step, stage));
        let hysteresis = of_span(self.hysteresis, stage);
        let out_of_time = if self.relay.is_lost_in_noise(hysteresis) { Phase::Unclear } else { Phase::TimedOut };
        let faults = [
            (!stage.status_options.usable(pv.status) || pv.status.limits() != Limits::None, Phase::BadMeasurement),
            (mode.target as u8 != self.target, Phase::Interrupted),
            (deviation.abs() > of_span(self.pv_limit, stage), Phase::PvLimit),
            (!self.has_room(origin.output, stage), Phase::OutputLimited),
            (has_passed(self.lasted, self.time_limit), out_of_time),
        ];
        faults.into_iter().try_for_each(|(found, ending)| if found { Err(ending) } else { Ok(()) })?;
        self.lasted = self.lasted.saturating_add(cycle.elapsed);
        match self.relay.advance(deviation, step, hysteresis, cycle) {
            Progress::Running { high } => Ok(origin.output + if high { step } else { -step }),
            Progress::Found(ultimate) if self.is_usable(ultimate) => {
                self.ultimate = ultimate;
                Err(Phase::Proposed)
            }
            Progress::Found(_) | Progress::Unclear => Err(Phase::Unclear),
        }
    }

    /// Whether every rule makes settings of it that the block takes.
    fn is_usable(&self, Ultimate { gain, period }: Ultimate) -> bool {
        [gain, gain / self.relative_gain, period].iter().all(|number| (1e-5..LARGEST / 4.0).contains(number))
    }

    /// Brings the proposal up to date with the rule and the form.
    pub(super) fn propose(&mut self, form: Form) {
        if !matches!(self.phase, Phase::Proposed | Phase::Accepted) || !self.is_usable(self.ultimate) {
            return;
        }
        let ((gain, reset, rate), Ultimate { gain: ultimate_gain, period }) = (self.rule.factors(), self.ultimate);
        // The series form with the same zeros. No rule has a rate above a quarter of its reset.
        let share = if form == Form::Series { 0.5 + (0.25 - rate / reset).max(0.0).sqrt() } else { 1.0 };
        let proposal =
            (share * gain * ultimate_gain / self.relative_gain, share * reset * period, rate * period / share);
        if proposal != (self.new_gain, self.new_reset, self.new_rate) {
            ((self.new_gain, self.new_reset, self.new_rate), self.phase) = (proposal, Phase::Proposed);
        }
    }
}

/// That many percent of the output's span.
fn of_span(percent: f64, stage: &ControlStage) -> f64 {
    0.01 * percent * stage.out_scale.span().abs()
}
