//! The PID's relay test and its linked tuning. Ultimate points come from the processes' frequency responses.

use std::collections::VecDeque;
use std::f64::consts::{PI, TAU};

use fieldloop_blocks::Refusal;
use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::rig::{Rig, assert_near};

const PERIOD: f64 = 0.1;
const SETTINGS: &str = "IN = 50; SP = 50; OUT = 40; GAIN = 0.3; RESET = 100;";

/// Gain, dead time, and lags in series. An infinite lag stands for an integrator.
#[derive(Clone, Copy, Debug)]
struct Process(f64, f64, &'static [f64]);

const USUAL: Process = Process(2.0, 5.0, &[30.0]);

impl Process {
    /// The gain and the period at which the phase lag is 180°.
    fn ultimate(self) -> (f64, f64) {
        let Self(gain, dead_time, lags) = self;
        let lag = |omega: f64| omega * dead_time + lags.iter().map(|lag| (omega * lag).atan()).sum::<f64>();
        let (mut low, mut high) = (1e-6, 100.0);
        for _ in 0..60 {
            let middle = f64::midpoint(low, high);
            (low, high) = if lag(middle) < PI { (middle, high) } else { (low, middle) };
        }
        let attenuation = lags.iter().map(|&lag| if lag.is_finite() { (low * lag).hypot(1.0) } else { low });
        (attenuation.product::<f64>() / gain.abs(), TAU / low)
    }
}

struct Loop {
    pid: Rig,
    process: Process,
    delayed: VecDeque<f64>,
    states: Vec<f64>,
    /// The greatest noise on the measurement, and a load in units of the output.
    noise: f64,
    load: f64,
    random: TestRng,
}

impl Loop {
    fn new(process: Process, settings: &str) -> Self {
        let mut pid = Rig::new("PID", &format!("{SETTINGS}{settings}"));
        pid.steps(3);
        let (delayed, states) = (vec![0.0; (process.1 / PERIOD).round() as usize].into(), vec![0.0; process.2.len()]);
        Self {
            pid,
            process,
            delayed,
            states,
            noise: 0.0,
            load: 0.0,
            random: TestRng::deterministic_rng(RngAlgorithm::ChaCha),
        }
    }

    fn step(&mut self) {
        self.delayed.push_back(self.process.0 * (self.pid.number("OUT") - 40.0 + self.load));
        let mut value = self.delayed.pop_front().unwrap();
        for (state, lag) in self.states.iter_mut().zip(self.process.2) {
            *state += if lag.is_finite() { (value - *state) * -(-PERIOD / lag).exp_m1() } else { value * PERIOD };
            value = *state;
        }
        let noise = self.noise * self.random.random_range(-1.0..1.0);
        self.pid.set(&format!("IN = {}", 50.0 + value + noise)).step();
    }

    /// Starts a test, and runs it for this many executions.
    fn start(&mut self, executions: u32) -> &mut Rig {
        self.pid.set("TUNE = start");
        (0..executions).for_each(|_| self.step());
        self.pid.expect("TUNE_STATE = testing; TUNE = none; MODE_BLK = LO")
    }

    /// Runs a test to its end, and checks that the output never leaves its two levels until it goes back.
    fn test(&mut self) -> &mut Rig {
        let step = self.start(1).number("TUNE_STEP");
        while self.pid.text("TUNE_STATE") == "testing" {
            assert_near((self.pid.number("OUT") - 40.0).abs(), step, 1e-9);
            self.step();
        }
        self.pid.expect("OUT = 40; GAIN = 0.3; RESET = 100")
    }

    #[track_caller]
    fn assert_finds_ultimate(&mut self) {
        let (process, pid) = (self.process, self.test());
        assert_eq!(pid.text("TUNE_STATE"), "proposed", "{process:?}");
        let (gain, period) = process.ultimate();
        let errors = (pid.number("ULTIMATE_GAIN") / gain - 1.0, pid.number("ULTIMATE_PERIOD") / period - 1.0);
        println!("{process:?}: gain {:+.1} %, period {:+.1} %", 100.0 * errors.0, 100.0 * errors.1);
        // A gain that is too low is safe, and one that is too high is not.
        assert!((-0.25..0.05).contains(&errors.0) && errors.1.abs() < 0.15, "{process:?}: {errors:?}");
    }
}

const PROCESSES: [Process; 9] = [
    Process(2.0, 3.0, &[60.0]),
    USUAL,
    Process(1.0, 10.0, &[10.0]),
    Process(1.0, 20.0, &[4.0]),
    Process(1.0, 20.0, &[]),
    Process(3.0, 2.0, &[40.0, 8.0]),
    Process(1.5, 0.0, &[10.0, 10.0, 10.0]),
    Process(1.0, 0.0, &[5.0; 8]),
    Process(0.05, 4.0, &[f64::INFINITY]),
];

#[test]
fn the_ultimate_period_is_within_15_percent_of_the_analytic_one() {
    for process in PROCESSES {
        Loop::new(process, "").assert_finds_ultimate();
    }
}

#[test]
fn it_is_so_where_the_swing_is_little_more_than_the_hysteresis() {
    let slow = [
        Process(2.0, 1.0, &[60.0, 6.0]),
        Process(1.0, 2.0, &[100.0, 10.0]),
        Process(1.0, 0.0, &[100.0, 10.0, 2.0]),
        Process(0.5, 1.0, &[60.0, 6.0]),
    ];
    for (process, noise) in slow.into_iter().flat_map(|process| [(process, 0.0), (process, 0.005)]) {
        Loop { noise, ..Loop::new(process, "") }.assert_finds_ultimate();
    }
}

#[test]
fn it_is_so_with_noise_and_a_load_that_makes_the_swings_uneven() {
    for process in PROCESSES {
        let mut tested = Loop::new(process, "TUNE_HYS = 0.25");
        (tested.noise, tested.load) = (0.15, 1.0);
        tested.assert_finds_ultimate();
    }
}

#[test]
fn noise_alone_never_makes_a_proposal() {
    let mut stuck = Loop::new(Process(0.0, 0.0, &[]), "MODE_BLK = Man; TUNE_TIME = 200");
    for trial in 0..200 {
        stuck.noise = 0.11 + 0.002 * f64::from(trial);
        assert_ne!(stuck.test().step().text("TUNE_STATE"), "proposed");
    }
}

#[test]
fn scales_and_direct_action_are_allowed_for() {
    // -4 units of 200 for each unit of 100 is the usual gain of 2.
    let mut tested = Loop::new(Process(-4.0, 5.0, &[30.0]), "PV_SCALE = [0, 200]; CONTROL_OPTS = [direct_acting]");
    assert_near(tested.test().number("ULTIMATE_GAIN") / USUAL.ultimate().0, 1.0, 0.1);
}

#[test]
fn a_proposal_follows_its_rule_and_changes_nothing_until_it_is_accepted() {
    let mut tested = Loop::new(USUAL, "");
    assert_eq!(tested.pid.try_set("TUNE = accept"), Err(Refusal::NoProposal));
    let pid = tested.test().step().expect("MODE_BLK = Auto; OUT = 40");
    let (gain, period) = (pid.number("ULTIMATE_GAIN"), pid.number("ULTIMATE_PERIOD"));
    for (rule, [new_gain, reset, rate]) in [
        ("ziegler_nichols_pi", [0.45 * gain, period / 1.2, 0.0]),
        ("tyreus_luyben_pid", [gain / 2.2, 2.2 * period, period / 6.3]),
        ("ziegler_nichols_pid", [0.6 * gain, period / 2.0, period / 8.0]),
        ("tyreus_luyben_pi", [gain / 3.2, 2.2 * period, 0.0]),
    ] {
        pid.set(&format!("TUNE_RULE = {rule}")).expect("TUNE_STATE = proposed").set("TUNE = accept");
        pid.expect(&format!("TUNE_STATE = accepted; GAIN = {new_gain}; RESET = {reset}; RATE = {rate}"));
    }
    pid.set("SP = 55");
    (0..5000).for_each(|_| tested.step());
    assert_near(tested.pid.number("PV"), 55.0, 0.01);

    // In series, Ziegler and Nichols' controller has a double zero.
    let pid = tested.pid.set("MODE_BLK = Man; FORM = series; TUNE_RULE = ziegler_nichols_pid");
    pid.expect(&format!("NEW_GAIN = {}; NEW_RESET = {1}; NEW_RATE = {1}", 0.3 * gain, period / 4.0));
    assert_eq!(pid.set("TUNE = abort").try_set("TUNE = accept"), Err(Refusal::NoProposal));
}

#[test]
fn a_test_that_goes_wrong_proposes_nothing() {
    for (process, settings, noise, ending) in [
        (Process(-3.0, 5.0, &[30.0]), "", 0.0, "pv_limit"),
        (USUAL, "TUNE_PV_LIM = 1", 0.0, "pv_limit"),
        (USUAL, "TUNE_TIME = 30", 0.0, "timed_out"),
        (Process(0.0, 5.0, &[30.0]), "TUNE_TIME = 300", 0.0, "timed_out"),
        // A valve that is stuck, and a measurement that is all noise.
        (Process(0.0, 5.0, &[30.0]), "TUNE_HYS = 0", 0.5, "unclear"),
        // One lag alone has no ultimate point.
        (Process(1.0, 0.0, &[30.0]), "TUNE_HYS = 1", 0.0, "unclear"),
    ] {
        let mut tested = Loop::new(process, settings);
        tested.noise = noise;
        tested
            .test()
            .expect(&format!("TUNE_STATE = {ending}; NEW_GAIN = 0"))
            .step()
            .expect("MODE_BLK = Auto; OUT = 40");
    }
}

#[test]
fn whatever_else_claims_the_output_ends_the_test() {
    for (event, expected) in [
        ("TUNE = abort", "TUNE_STATE = aborted; MODE_BLK = Auto; OUT = 40"),
        ("IN = 50 @ bad", "TUNE_STATE = bad_measurement; MODE_BLK = Man; OUT = 40"),
        ("OUT_HI_LIM = 42", "TUNE_STATE = output_limited; MODE_BLK = Auto; OUT = 40"),
        ("BKCAL_IN = 45 @ good_cascade:high_limited", "TUNE_STATE = output_limited; OUT = 40"),
        ("MODE_BLK = Man", "TUNE_STATE = interrupted; MODE_BLK = Man; OUT = 45"),
        ("MODE_BLK = Man; OUT = 12", "TUNE_STATE = interrupted; OUT = 12"),
        ("MODE_BLK = OOS", "TUNE_STATE = interrupted; OUT = 45"),
        ("TRK_IN_D = 1", "TUNE_STATE = interrupted; MODE_BLK = LO; OUT = 7"),
        ("BKCAL_IN = 33 @ good_cascade:not_invited", "TUNE_STATE = interrupted; MODE_BLK = IMan; OUT = 33"),
    ] {
        let mut tested = Loop::new(USUAL, "CONTROL_OPTS = [track_enable]; TRK_VAL = 7");
        tested.start(20).set(event).steps(2).expect(expected);
    }
    let mut tested = Loop::new(USUAL, "");
    tested.start(20).block.rebalance();
    tested.pid.steps(2).expect("TUNE_STATE = interrupted; MODE_BLK = Auto; OUT = 40");
}

#[test]
fn a_test_starts_only_where_it_can_be_made_and_returns_to_the_mode_it_came_from() {
    for (settings, refusal) in [
        ("IN = 50 @ bad", Refusal::CannotTest),
        ("MODE_BLK = OOS", Refusal::CannotTest),
        ("TUNE = start", Refusal::CannotTest),
        ("OUT_LO_LIM = 36", Refusal::NoRoomToTest),
    ] {
        assert_eq!(Loop::new(USUAL, "").pid.set(settings).step().try_set("TUNE = start"), Err(refusal), "{settings}");
    }
    let mut manual = Loop::new(USUAL, "MODE_BLK = Man");
    assert_eq!(manual.start(5).try_set("OUT = 10"), Err(Refusal::OutputOverridden));
    manual.pid.set("TUNE = abort").steps(2).expect("MODE_BLK = Man; OUT = 40");

    let mut slave = Loop::new(USUAL, "MODE_BLK = Cas; CAS_IN = 50");
    slave.start(5).expect("BKCAL_OUT.STATUS = good_cascade:local_override");
    slave.pid.set("TUNE = abort").steps(3).expect("MODE_BLK = Cas");
}

/// How far the output moves when the measurement falls by 1 and stays there for a second.
fn reaction(pid: &Rig) -> f64 {
    pid.clone().set("IN = 49").seconds(1).number("OUT") - pid.number("OUT")
}

#[test]
fn tuning_inputs_stand_in_for_the_settings_while_they_are_usable() {
    let mut pid = Rig::new("PID", SETTINGS);
    for (inputs, gain, reset, errors) in [
        ("GAIN_IN = 2", 2.0, 100.0, "[]"),
        ("RESET_IN = 10", 2.0, 10.0, "[]"),
        ("REL_GAIN_IN = 1.5", 3.0, 10.0, "[]"),
        ("GAIN_IN = 2 @ bad", 0.45, 10.0, "[input_failure]"),
    ] {
        pid.set(inputs).steps(3).expect(&format!("OUT = 40; GAIN = 0.3; BLOCK_ERR = {errors}"));
        assert_near(reaction(&pid), gain * (1.0 + 1.0 / reset), 1e-9);
    }
    let [mut linked, mut set] = ["RATE_IN = 4", "RATE = 4"].map(|rate| Rig::new("PID", &format!("{SETTINGS}{rate}")));
    assert_eq!(reaction(linked.steps(3)), reaction(set.steps(3)));
}

#[test]
fn a_gain_that_changes_under_an_error_gives_no_bump() {
    let mut pid = Rig::new("PID", "IN = 45; SP = 50; OUT = 40; GAIN_IN = 1");
    for gain in ["5", "0.1", "3 @ bad", "2"] {
        pid.steps(2).set(&format!("GAIN_IN = {gain}")).step().expect("OUT = 40");
    }
}

#[test]
fn a_linked_feedforward_gain_acts_at_once_and_holds_through_a_failure() {
    let mut pid = Rig::new("PID", &format!("{SETTINGS}FF_VAL = 20; FF_GAIN_IN = 1"));
    pid.steps(2).set("FF_VAL = 30").step().expect("OUT = 50").set("FF_GAIN_IN = 0").step().expect("OUT = 20");
    pid.set("FF_GAIN_IN = 2 @ bad; FF_VAL = 10").step().expect("OUT = 20; BLOCK_ERR = [input_failure]");
    pid.set("FF_GAIN_IN = 2").step().expect("OUT = 20").set("FF_VAL = 11").step().expect("OUT = 22");
}

#[test]
fn a_proposal_allows_for_the_relative_gain_and_is_not_accepted_in_vain() {
    let mut tested = Loop::new(USUAL, "REL_GAIN_IN = 2");
    let pid = tested.test();
    assert_near(pid.number("NEW_GAIN"), pid.number("ULTIMATE_GAIN") / 3.2 / 2.0, 1e-9);
    assert_eq!(pid.set("RESET_IN = 5").try_set("TUNE = accept"), Err(Refusal::TuningLinked));
}
