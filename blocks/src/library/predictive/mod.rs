//! Model predictive controller: the part that runs on a worker.
//!
//! It samples its variables, and a solver off the workers answers with the next moves. The block trusts that answer
//! for nothing but its quality: it holds each move to the limits itself, and sheds if none comes.

mod changes;
mod control;
pub mod exchange;
mod setpoints;
mod slave;
mod variables;

use std::time::Duration;

use changes::{Changes, Jump};
use exchange::{Answer, CVS, DVS, MVS, Sampled, Solution};
use setpoints::{CASCADES, SetpointLink};
use slave::SlaveLimit;
use variables::{Controlled, CvState, Disturbance, Manipulated, MvMode, MvState};

use crate::block::{Algorithm, declare_block};
use crate::options::ControlOpts;
use crate::parameter::{Initial, choice};
use crate::parts::{Header, InputChange, OnDelay, cascade, header, master};
use crate::signal::LARGEST;
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Mode, Parameter, Refusal, Signal, Text, Write};

choice! {
    /// `STATE`.
    State {
        Stopped = 1 "stopped",
        Advisory = 2 "advisory",
        ClosedLoop = 3 "closed_loop",
        BadInput = 4 "bad_input",
        Late = 5 "solver_late",
        Unsolved = 6 "solver_failed",
    }
}

choice! {
    /// What has become of the last request that is not still awaited.
    Verdict {
        Solved = 1 "solved",
        Late = 2 "late",
        Unsolved = 3 "unsolved",
    }
}

/// How many variables of each kind a model has.
#[derive(Clone, Copy, Debug)]
struct Shape {
    mvs: u8,
    cvs: u8,
    dvs: u8,
}

impl Default for Shape {
    fn default() -> Self {
        Self { mvs: MVS as u8, cvs: CVS as u8, dvs: DVS as u8 }
    }
}

#[derive(Clone, Debug, Default)]
struct Inner {
    mvs: [Manipulated; MVS],
    cvs: [Controlled; CVS],
    dvs: [Disturbance; DVS],
    mv_states: [MvState; MVS],
    cv_states: [CvState; CVS],
    sampled: Sampled,
    answer: Answer,
    solution: Solution,
    links: [SetpointLink; CASCADES],
    options: ControlOpts,
    track_switch: Signal<u8>,
    bad_time: f64,
    /// What goes to the solver with `sampled`.
    sampled_limits: [SlaveLimit; MVS],
    interval: f64,
    jump: Jump,
    changes: Changes,
    since_sample: Duration,
    /// Whether a sample is due and has had to wait.
    sample_due: bool,
    /// Times the absence of a value that the last sample had, and that of an input without which the block sheds.
    value_missing: OnDelay,
    input_lost: OnDelay,
}

inner_state!(Inner { mvs, links, changes, since_sample, sample_due, value_missing, input_lost });

#[derive(Clone, Debug, Default)]
pub(crate) struct Predictive {
    header: Header,
    state: State,
    sample_time: f64,
    horizon: u16,
    moves: u8,
    timeout: f64,
    model_id: Text,
    shape: Shape,
    samples: u16,
    until_sample: Duration,
    /// How long the last sample has gone unanswered, while it has.
    waited: Option<Duration>,
    verdict: Verdict,
    /// Whether the solution has yet to be applied.
    moves_due: bool,
    inner: Box<Inner>,
}

inner_state!(Predictive { until_sample, waited, verdict, moves_due, inner });

const OUT: Parameter =
    Parameter::main_output("A manipulated variable. In Auto and Cas it can be written if its MODE is man.")
        .writable(Access::Always)
        .initially_at(Initial::ScaleBottom);
const OUT_SCALE: Parameter = Parameter::scale("The range of that output.");
const MV: Parameter = tuning("That output's mode, limits and weights.");
const IN: Parameter = Parameter::input("A controlled variable.");
const SP: Parameter =
    Parameter::dynamic("Its setpoint.").writable(Access::Always).initially_at(Initial::ScaleBottom).non_volatile();
const PV_SCALE: Parameter = Parameter::scale("Its range.");
const CV: Parameter = tuning("Its mode, limits and weights.");
const DV: Parameter = Parameter::input("A measured disturbance. Unless it is Good, it is taken to stand still.");
const DV_MODE: Parameter = Parameter::setting("When off, that disturbance is taken to stand still.");
const CAS_IN: Parameter = Parameter::input("That variable's setpoint in Cas. Unconnected, its SP holds.");
const TRK_VAL: Parameter = Parameter::input("What that output follows while tracking. Unconnected, the output holds.");
const CONTROL_OPTIONS: ControlOpts =
    ControlOpts::TRACK_ENABLE.union(ControlOpts::TRACK_IN_MANUAL).union(ControlOpts::NO_OUT_LIMITS_IN_TRACKING);

const fn tuning(help: &'static str) -> Parameter {
    Parameter::setting(help).within(f64::NEG_INFINITY, f64::INFINITY)
}

/// What the plant file gives by way of its `model`.
const fn modelled(help: &'static str) -> Parameter {
    Parameter::setting(help).writable(Access::PlantFile)
}

/// How many indexes each manipulated and each controlled variable has.
const STRIDE: u8 = OUT_2 - OUT_1;

declare_block! {
    Predictive, "MPC", "Model predictive controller: several outputs, with constraints.",
        [Oos, IMan, Lo, Man, Auto, Cas];
    STATE = 7, state: Parameter::dynamic("What the controller does, or why it has shed.");
    GRANT_DENY = 8, header.grant_deny: header::GRANT_DENY;
    SAMPLE_TIME = 9, sample_time: Parameter::time("The time between samples, and so between moves.")
        .within(0.01, 86_400.0).initially(60.0).writable(Access::PlantFile);
    HORIZON = 10, horizon: Parameter::setting("How many samples ahead it looks.").within(2.0, 240.0).initially(60.0);
    MOVES = 11, moves: Parameter::setting("How many moves it plans for each output.").within(1.0, 20.0).initially(8.0);
    TIMEOUT = 12, timeout: Parameter::time("How long the solver may take before the block sheds; at most one sample.")
        .within(0.001, LARGEST).initially(5.0);
    MODEL_ID = 13, model_id: modelled("The checksum of the model.");
    N_MV = 14, shape.mvs: modelled("How many outputs the model has.").within(1.0, MVS as f64);
    N_CV = 15, shape.cvs: modelled("How many controlled variables it has.").within(1.0, CVS as f64);
    N_DV = 16, shape.dvs: modelled("How many measured disturbances it has.").within(0.0, DVS as f64);
    MV_STATE = 17, inner.mv_states: Parameter::dynamic("Who sets each output: unused, open, man, shed, controlled or tracking.");
    CV_STATE = 18, inner.cv_states: Parameter::dynamic("How each controlled variable stands: unused, off, bad, within_limits, above_limit or below_limit.");
    ADVICE = 19, inner.solution.next: Parameter::dynamic("The best next value of each output.");
    PLANNED = 20, inner.solution.planned: Parameter::dynamic("Each output at the end of the horizon, by the best plan.");
    PREDICTED = 21, inner.solution.predicted: Parameter::dynamic("Each controlled variable at the end of the horizon, by that plan.");
    N_SAMPLES = 22, samples: Parameter::dynamic("Counts the samples, and wraps.");
    SAMPLED = 23, inner.sampled.values: Parameter::dynamic("For the solver: the eight IN, four OUT and four DV at the last sample.");
    SAMPLED_OK = 24, inner.sampled.known: Parameter::dynamic("For the solver: a bit for each of those that was usable.");
    ANSWER = 25, inner.answer: Parameter::dynamic("Written by the solver.").writable(Access::Always);
    @alarms block at 26;
    OUT_1 = 40, inner.mvs[0].master.out: OUT.on("OUT_SCALE_1");
    BKCAL_IN_1 = 41, inner.mvs[0].master.back: master::BKCAL_IN.on("OUT_SCALE_1");
    OUT_SCALE_1 = 42, inner.mvs[0].scale: OUT_SCALE;
    MV_1 = 43, inner.mvs[0].tuning: MV;
    OUT_2 = 44, inner.mvs[1].master.out: OUT.on("OUT_SCALE_2");
    BKCAL_IN_2 = 45, inner.mvs[1].master.back: master::BKCAL_IN.on("OUT_SCALE_2");
    OUT_SCALE_2 = 46, inner.mvs[1].scale: OUT_SCALE;
    MV_2 = 47, inner.mvs[1].tuning: MV;
    OUT_3 = 48, inner.mvs[2].master.out: OUT.on("OUT_SCALE_3");
    BKCAL_IN_3 = 49, inner.mvs[2].master.back: master::BKCAL_IN.on("OUT_SCALE_3");
    OUT_SCALE_3 = 50, inner.mvs[2].scale: OUT_SCALE;
    MV_3 = 51, inner.mvs[2].tuning: MV;
    OUT_4 = 52, inner.mvs[3].master.out: OUT.on("OUT_SCALE_4");
    BKCAL_IN_4 = 53, inner.mvs[3].master.back: master::BKCAL_IN.on("OUT_SCALE_4");
    OUT_SCALE_4 = 54, inner.mvs[3].scale: OUT_SCALE;
    MV_4 = 55, inner.mvs[3].tuning: MV;
    IN_1 = 80, inner.cvs[0].input: IN.on("PV_SCALE_1");
    SP_1 = 81, inner.cvs[0].setpoint: SP.on("PV_SCALE_1");
    PV_SCALE_1 = 82, inner.cvs[0].scale: PV_SCALE;
    CV_1 = 83, inner.cvs[0].tuning: CV;
    IN_2 = 84, inner.cvs[1].input: IN.on("PV_SCALE_2");
    SP_2 = 85, inner.cvs[1].setpoint: SP.on("PV_SCALE_2");
    PV_SCALE_2 = 86, inner.cvs[1].scale: PV_SCALE;
    CV_2 = 87, inner.cvs[1].tuning: CV;
    IN_3 = 88, inner.cvs[2].input: IN.on("PV_SCALE_3");
    SP_3 = 89, inner.cvs[2].setpoint: SP.on("PV_SCALE_3");
    PV_SCALE_3 = 90, inner.cvs[2].scale: PV_SCALE;
    CV_3 = 91, inner.cvs[2].tuning: CV;
    IN_4 = 92, inner.cvs[3].input: IN.on("PV_SCALE_4");
    SP_4 = 93, inner.cvs[3].setpoint: SP.on("PV_SCALE_4");
    PV_SCALE_4 = 94, inner.cvs[3].scale: PV_SCALE;
    CV_4 = 95, inner.cvs[3].tuning: CV;
    IN_5 = 96, inner.cvs[4].input: IN.on("PV_SCALE_5");
    SP_5 = 97, inner.cvs[4].setpoint: SP.on("PV_SCALE_5");
    PV_SCALE_5 = 98, inner.cvs[4].scale: PV_SCALE;
    CV_5 = 99, inner.cvs[4].tuning: CV;
    IN_6 = 100, inner.cvs[5].input: IN.on("PV_SCALE_6");
    SP_6 = 101, inner.cvs[5].setpoint: SP.on("PV_SCALE_6");
    PV_SCALE_6 = 102, inner.cvs[5].scale: PV_SCALE;
    CV_6 = 103, inner.cvs[5].tuning: CV;
    IN_7 = 104, inner.cvs[6].input: IN.on("PV_SCALE_7");
    SP_7 = 105, inner.cvs[6].setpoint: SP.on("PV_SCALE_7");
    PV_SCALE_7 = 106, inner.cvs[6].scale: PV_SCALE;
    CV_7 = 107, inner.cvs[6].tuning: CV;
    IN_8 = 108, inner.cvs[7].input: IN.on("PV_SCALE_8");
    SP_8 = 109, inner.cvs[7].setpoint: SP.on("PV_SCALE_8");
    PV_SCALE_8 = 110, inner.cvs[7].scale: PV_SCALE;
    CV_8 = 111, inner.cvs[7].tuning: CV;
    DV_1 = 160, inner.dvs[0].input: DV;
    DV_MODE_1 = 161, inner.dvs[0].mode: DV_MODE;
    DV_2 = 162, inner.dvs[1].input: DV;
    DV_MODE_2 = 163, inner.dvs[1].mode: DV_MODE;
    DV_3 = 164, inner.dvs[2].input: DV;
    DV_MODE_3 = 165, inner.dvs[2].mode: DV_MODE;
    DV_4 = 166, inner.dvs[3].input: DV;
    DV_MODE_4 = 167, inner.dvs[3].mode: DV_MODE;
    BAD_TIME = 170, inner.bad_time: Parameter::time("How long an input may be Bad before the block goes on without it, or turns its outputs Bad; at most half a sample.")
        .initially(2.0);
    CONTROL_OPTS = 171, inner.options: Parameter::options("Tracking options.", CONTROL_OPTIONS.bits());
    TRK_IN_D = 172, inner.track_switch: Parameter::input("Non-zero makes each output follow its TRK_VAL, given the option track_enable. Bad keeps the last state.");
    TRK_VAL_1 = 173, inner.mvs[0].tracking.input: TRK_VAL.on("OUT_SCALE_1");
    TRK_VAL_2 = 174, inner.mvs[1].tracking.input: TRK_VAL.on("OUT_SCALE_2");
    TRK_VAL_3 = 175, inner.mvs[2].tracking.input: TRK_VAL.on("OUT_SCALE_3");
    TRK_VAL_4 = 176, inner.mvs[3].tracking.input: TRK_VAL.on("OUT_SCALE_4");
    CAS_IN_1 = 180, inner.links[0].input: CAS_IN.on("PV_SCALE_1");
    BKCAL_OUT_1 = 181, inner.links[0].reply: cascade::BKCAL_OUT.on("PV_SCALE_1");
    CAS_IN_2 = 182, inner.links[1].input: CAS_IN.on("PV_SCALE_2");
    BKCAL_OUT_2 = 183, inner.links[1].reply: cascade::BKCAL_OUT.on("PV_SCALE_2");
    CAS_IN_3 = 184, inner.links[2].input: CAS_IN.on("PV_SCALE_3");
    BKCAL_OUT_3 = 185, inner.links[2].reply: cascade::BKCAL_OUT.on("PV_SCALE_3");
    CAS_IN_4 = 186, inner.links[3].input: CAS_IN.on("PV_SCALE_4");
    BKCAL_OUT_4 = 187, inner.links[3].reply: cascade::BKCAL_OUT.on("PV_SCALE_4");
    SAMPLED_LIM = 190, inner.sampled_limits: Parameter::dynamic("For the solver: the limit of each output's slave that the plan heeds.");
    INTERVAL = 191, inner.interval: Parameter::dynamic("For the solver: the seconds between the last two samples.");
    N_CHANGES = 192, inner.jump.number: Parameter::dynamic("For the solver: counts the changes of ranges, links and the model, and wraps.");
    BEFORE = 193, inner.jump.before.values: Parameter::dynamic("For the solver: as SAMPLED, just before the last change.");
    BEFORE_OK = 194, inner.jump.before.known: Parameter::dynamic("For the solver: a bit for each of those that was usable.");
    AFTER = 195, inner.jump.after.values: Parameter::dynamic("For the solver: as SAMPLED, just after the last change.");
    AFTER_OK = 196, inner.jump.after.known: Parameter::dynamic("For the solver: a bit for each of those that was usable.");
}

/// The position of the variable whose parameter this is, if it is of the same kind as `first`.
fn variable_of(index: u8, first: u8, count: usize) -> Option<usize> {
    let offset = index.checked_sub(first).filter(|offset| offset.is_multiple_of(STRIDE))?;
    Some(usize::from(offset / STRIDE)).filter(|&position| position < count)
}

impl Predictive {
    fn sample_time(&self) -> Duration {
        Duration::try_from_secs_f64(self.sample_time).unwrap_or(Duration::MAX)
    }

    /// Forgets a request that was made before a change of the plant. If it was unanswered, the next follows at once.
    fn note_change(&mut self) {
        if self.waited.is_some() || self.moves_due || self.verdict != Verdict::Solved {
            self.until_sample = Duration::ZERO;
        }
        self.waited = None;
        self.moves_due = false;
        self.inner.changes.begin();
    }

    fn take_answer(&mut self) {
        let solution = exchange::solution_in(&self.inner.answer);
        self.verdict = solution.map_or(Verdict::Unsolved, |_| Verdict::Solved);
        self.moves_due = solution.is_some();
        if let Some(solution) = solution {
            self.inner.solution = solution;
            self.note_shortfalls();
        }
    }
}

impl Algorithm for Predictive {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        self.keep_time(cycle);
        if self.header.goes_out_of_service(false) {
            self.go_out_of_service(cycle);
        } else {
            self.control(cycle);
        }
    }

    fn configured(&mut self, given: &dyn Fn(u8) -> bool) {
        for (index, mv) in (OUT_1..).step_by(STRIDE.into()).zip(&mut self.inner.mvs) {
            if !given(index) {
                mv.master.out.value = mv.limits().clamp(mv.master.out.value).0;
            }
        }
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        let mv = |first| variable_of(index, first, MVS).map(|position| &self.inner.mvs[position]);
        let cv = |first| variable_of(index, first, CVS).map(|position| &self.inner.cvs[position]);
        let outside = mv(OUT_1).and_then(|mv| mv.limits().value_conflict(mv.master.out.value));
        (outside.map(|_| Refusal::OutsideMvLimits))
            .or_else(|| mv(MV_1)?.conflict())
            .or_else(|| cv(CV_1)?.conflict())
            .or_else(|| cv(SP_1).and_then(|cv| cv.scale.value_conflict(cv.setpoint)))
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        let (target, inner) = (self.header.mode.target, &self.inner);
        if let Some(position) = variable_of(write.index, SP_1, CASCADES) {
            let has_master = target == Mode::Cas && inner.links[position].serves(&inner.cvs[position]);
            return has_master.then_some(Refusal::SetpointTracking);
        }
        let position = variable_of(write.index, OUT_1, MVS)?;
        let mv = &inner.mvs[position];
        // The state may predate a write of the target, so only tracking that outlasts that write counts.
        let tracks =
            inner.mv_states[position] == MvState::Tracking && inner.options.contains(ControlOpts::TRACK_IN_MANUAL);
        match target {
            Mode::Oos => None,
            Mode::Auto | Mode::Cas if mv.tuning.mode == MvMode::Auto => Some(Refusal::MvInAuto),
            _ => (tracks || mv.master.is_cut_off()).then_some(Refusal::OutputOverridden),
        }
    }

    fn written(&mut self, index: u8) {
        if let Some(position) = variable_of(index, OUT_1, MVS) {
            self.inner.mvs[position].awaits_move = false;
        } else if index == ANSWER && self.inner.answer[0] == f64::from(self.samples) && self.waited.take().is_some() {
            self.take_answer();
        } else if matches!(index, MODEL_ID | SAMPLE_TIME) {
            self.note_change();
        } else if variable_of(index, OUT_SCALE_1, MVS).is_some() {
            self.note_change();
            let seconds = self.bad_time();
            self.inner.changes.wait_for_slave(seconds);
        }
    }

    fn rebalance(&mut self) {
        self.note_change();
    }

    fn input_changed(&mut self, _index: u8, _change: InputChange) {
        self.note_change();
    }
}
