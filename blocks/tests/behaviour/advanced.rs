//! FLC, NN, and what an MPC block does whatever its solver says.

use fieldloop_blocks::mpc::Solution;
use fieldloop_blocks::{Mention, Network, Refusal};

use crate::rig::{PERIODS_MS, Rig, assert_near};

const FUZZY: &str = "IN = 50; SP = 50; OUT = 40; SF_ERROR = 10; SF_DELTERR = 2; SF_OUTPUT = 6;";

#[test]
fn a_fuzzy_controller_follows_the_closed_form_of_its_rules_at_any_period() {
    // For x and y within ±1, the four rules come to (x + y) / (2 (2 - max(|x|, |y|))).
    for period in PERIODS_MS {
        for (error, change) in [(5.0, 0.0), (-2.0, 0.5), (30.0, 0.0), (10.0, 2.0), (40.0, -9.0), (-4.0, -1.5f64)] {
            let seconds = period as f64 / 1e3;
            let mut flc = Rig::new("FLC", FUZZY).every(period);
            flc.set(&format!("IN = {}", 50.0 - error + change * seconds)).step().set(&format!("IN = {}", 50.0 - error));
            let (x, y) = ((error / 10.0f64).clamp(-1.0, 1.0), (change / 2.0).clamp(-1.0, 1.0));
            let speed = 6.0 * (x + y) / (2.0 * (2.0 - x.abs().max(y.abs())));
            assert_near((flc.step().number("OUT") - 40.0) / seconds, speed, 1e-6);
        }
    }
}

#[test]
fn for_small_errors_it_is_a_pi_controller_in_either_direction() {
    for options in ["", "CONTROL_OPTS = [direct_acting]; PV_SCALE = [0, 200]"] {
        let pi = "IN = 50; SP = 50; OUT = 40; GAIN = 0.75; RESET = 5;";
        let [fuzzy, linear] = [("FLC", FUZZY), ("PID", pi)].map(|(name, settings)| {
            Rig::new(name, &format!("{settings}{options}")).step().set("IN = 49.999").seconds(3).number("OUT") - 40.0
        });
        assert_near(fuzzy / linear, 1.0, 0.005);
    }
}

#[test]
fn it_does_not_wind_up_and_stands_off_from_the_winner_of_an_override() {
    let mut flc = Rig::new("FLC", &format!("{FUZZY}FF_VAL = 10; FF_GAIN = 1"));
    flc.step().set("FF_VAL = 15").step().expect("OUT = 45");
    flc.set("IN = 40").seconds(100).expect("OUT = 100").set("IN = 51").step();
    assert!(flc.number("OUT") < 100.0);
    // Beside a slave that is stuck and beside a winner it stands off by its gain of 0.75 times its error.
    flc.set("IN = 40; BKCAL_IN = 70 @ good_cascade:high_limited").seconds(10).expect("OUT = 77.5");
    flc.set("BKCAL_IN = 30 @ good_cascade:not_selected:high_limited").seconds(10).expect("OUT = 37.5");
}

const WEIGHTS: &str = include_str!("../../../examples/soft-sensor/purity.json");

fn purity(temperature: f64, pressure: f64) -> f64 {
    let (x, y) = ((temperature - 80.0) / 5.0, (pressure - 2.0) / 0.2);
    96.0 + 1.2 * (0.2 + 1.5 * (0.4 * y - 0.8 * x).tanh() - 0.5 * (0.3 * x + 0.2 * y + 0.5).tanh())
}

fn soft_sensor(settings: &str) -> Rig {
    let mut nn = Rig::new("NN", &format!("IN_1 = 80; IN_2 = 2;{settings}")).every(1000);
    nn.block.set_network(Network::parse(WEIGHTS).unwrap());
    nn
}

#[test]
fn a_network_computes_its_formula_and_says_when_it_is_out_of_its_depth() {
    let mut nn = soft_sensor("");
    nn.set("IN_1 = 83; IN_2 = 1.7").step().expect(&format!("OUT = {}; OUT.STATUS = good", purity(83.0, 1.7)));
    nn.set("IN_1 = 99").step().expect(&format!("OUT = {}", purity(90.0, 1.7)));
    assert!(nn.text("OUT.STATUS").starts_with("uncertain"));
    nn.set("IN_1 = 75 @ bad:sensor_failure").step();
    nn.expect(&format!("OUT = {}; OUT.STATUS = bad:sensor_failure; BLOCK_ERR = [input_failure]", purity(90.0, 1.7)));
    for (activation, expected) in
        [("relu", [0.0, 3.0]), ("logistic", [1.0 / (1.0 + 1f64.exp()), 1.0 / (1.0 + (-3f64).exp())])]
    {
        let layer = format!(r#"{{"weights": [[2]], "biases": [1], "activation": "{activation}"}}"#);
        let network = Network::parse(&format!(r#"{{"format": 1, "inputs": [{{}}], "layers": [{layer}]}}"#)).unwrap();
        assert_eq!([-1.0, 1.0].map(|input| network.evaluate([input]).0), expected);
    }
}

#[test]
fn each_lab_result_is_compared_once_with_the_estimate_of_its_own_time() {
    let (mut lab, mut nn) = (Rig::new("LE", ""), soft_sensor("CORR_LIMIT = 0.5; MAX_DELAY = 1000"));
    let mut run = |nn: &mut Rig, entry: &str, seconds: u32| {
        lab.set(entry);
        (0..seconds).for_each(|_| _ = nn.link("SAMPLE", lab.step(), "OUT").link("DELAY", &lab, "DELAY").step());
    };
    let (before, after) = (purity(80.0, 2.0), purity(85.0, 2.0));
    run(&mut nn, "", 100);
    run(nn.set("IN_1 = 85"), "", 100);
    // The same result twice is two results.
    for bias in [0.2, 0.3] {
        run(&mut nn, &format!("DELAY = 150; OUT = {}", before + 0.4), 10);
        nn.expect(&format!("SAMPLE_STATE = taken; SAMPLE_ERROR = 0.4; CORR_BIAS = {bias}; OUT = {}", after + bias));
    }
    run(&mut nn, "DELAY = 900; OUT = 90", 10);
    nn.expect("SAMPLE_STATE = no_estimate; CORR_BIAS = 0.3");
    run(&mut nn, "DELAY = 0; OUT = 99", 10);
    nn.expect("SAMPLE_STATE = bias_limited; CORR_BIAS = 0.5; BLOCK_ERR = [maintenance_soon]");
    run(nn.set("CORR_ENABLE = off"), "OUT = 90", 10);
    nn.expect(&format!("SAMPLE_STATE = disabled; CORR_BIAS = 0.5; OUT = {after}"));
}

#[test]
fn a_bias_survives_a_restart_but_not_a_new_network() {
    let mut layouts = fieldloop_blocks::state::Layouts::default();
    let saved = layouts.save(&soft_sensor("").step().set("CORR_BIAS = 0.25").step().block);
    for (weights, bias) in [(WEIGHTS.to_owned(), "0.25"), (WEIGHTS.replace("-0.8", "-0.7"), "0")] {
        let mut nn = soft_sensor("");
        nn.block.set_network(Network::parse(&weights).unwrap());
        let id = nn.text("WEIGHTS_ID");
        saved.load_into(&mut nn.block, &mut layouts);
        assert_eq!((nn.step().text("CORR_BIAS").as_str(), nn.text("WEIGHTS_ID")), (bias, id));
    }
}

#[test]
fn a_weights_file_that_does_not_fit_says_why() {
    let wide = format!("[{}]", vec!["[1, 1]"; 65].join(","));
    for (old, new, words) in [
        ("\"format\": 1", "\"format\": 2", "format 2"),
        ("[[1.5, -0.5]]", "[[1.5], [-0.5]]", "layer 2: it has 2 inputs, and a row of 1 weights"),
        ("[0, 0.5]", "[0]", "layer 1: it has 2 rows of weights and 1 biases"),
        ("[[1.5, -0.5]], \"biases\": [0.2]", "[[1, 1], [1, 1]], \"biases\": [0, 0]", "last layer has 2 neurons"),
        ("[[-0.8, 0.4], [0.3, 0.2]]", &wide, "65 neurons"),
        ("\"scale\": 5", "\"scale\": 0", "input 1: its scale is zero"),
        ("[70, 90]", "[90, 70]", "runs backwards"),
        ("-0.8", "-8e40", "too large"),
        ("-0.8", "NaN", "line 8"),
        ("\"tanh\"", "\"swish\"", "swish"),
        ("\"mean\": 80", "\"means\": 80", "unknown field `means`"),
        ("\"purity\"", &"[".repeat(100_000), "line 11"),
        ("\"purity\"", &" ".repeat(1 << 20), "larger than 1 MiB"),
    ] {
        let problem = Network::parse(&WEIGHTS.replacen(old, new, 1)).unwrap_err().to_string();
        assert!(problem.contains(words), "{problem}");
    }
}

fn mpc() -> Rig {
    let shape = "N_MV = 2; N_CV = 2; N_DV = 0; SAMPLE_TIME = 10; TIMEOUT = 2; IN_1 = 50; IN_2 = 50;";
    let mut mpc = Rig::new("MPC", &format!("{shape}OUT_1 = 40; OUT_2 = 40; MV_1.MOVE_LIM = 3; MV_1.HI_LIM = 45"));
    mpc.step();
    mpc
}

impl Rig {
    /// Answers the MPC's latest request with this value for every output, and executes once.
    fn answer(&mut self, next: Option<f64>) -> &mut Self {
        let solution = next.map(|next| Solution { next: [next; 4], ..Solution::default() });
        self.block.write(&self.block.mpc_request().unwrap().answer(solution.as_ref())).unwrap();
        self.step()
    }

    fn until_sample(&mut self) -> &mut Self {
        let samples = self.number("N_SAMPLES");
        while self.step().number("N_SAMPLES") == samples {}
        self
    }
}

#[test]
fn no_answer_takes_an_output_past_its_limits_or_faster_than_its_move_limit() {
    let mut mpc = mpc();
    mpc.answer(Some(1e30)).expect("OUT_1 = 43; OUT_2 = 100").answer(Some(0.0)).expect("OUT_1 = 43");
    mpc.until_sample().answer(Some(1e30)).expect("OUT_1 = 45; OUT_1.STATUS = good:high_limited");
    // A limit that is moved past the output draws it back at the pace of the move limit.
    mpc.set("MV_1.HI_LIM = 40").until_sample().answer(Some(99.0)).expect("OUT_1 = 42");
    mpc.set("BKCAL_IN_2 = 99 @ good_cascade:low_limited")
        .until_sample()
        .answer(Some(5.0))
        .expect("OUT_1 = 39; OUT_2 = 99");
}

#[test]
fn samples_keep_their_pace_at_a_period_that_does_not_divide_it() {
    mpc().every(700).steps(1000).expect("N_SAMPLES = 71");
}

#[test]
fn a_late_or_failed_answer_sheds_and_the_next_good_one_resumes() {
    let mut mpc = mpc();
    let stale = mpc.block.mpc_request().unwrap().answer(Some(&Solution::default()));
    mpc.steps(19).expect("STATE = closed_loop").step();
    mpc.expect("STATE = solver_late; MODE_BLK = Man; OUT_1.STATUS = bad; BLOCK_ERR = [other]");
    mpc.answer(Some(41.0)).expect("STATE = solver_late; OUT_1 = 40").until_sample().block.write(&stale).unwrap();
    mpc.step().expect("STATE = solver_late");
    // It was worked out for a block that had shed, so it is advice and no move.
    mpc.answer(Some(41.0)).expect("STATE = closed_loop; OUT_1 = 40; BLOCK_ERR = []");
    mpc.until_sample().answer(Some(41.0)).expect("OUT_1 = 41");
    mpc.until_sample().answer(None).expect("STATE = solver_failed; OUT_1 = 41; OUT_1.STATUS = bad");
}

#[test]
fn an_output_that_changes_hands_after_a_sample_is_not_moved_by_its_answer() {
    let mut mpc = mpc();
    assert_eq!(mpc.try_set("OUT_1 = 20"), Err(Refusal::MvInAuto));
    assert_eq!(mpc.set("MV_1.MODE = man").try_set("OUT_1 = 46"), Err(Refusal::OutsideMvLimits));
    mpc.set("OUT_1 = 20; MV_1.MODE = auto").answer(Some(41.0)).expect("OUT_1 = 20; OUT_2 = 41");
    mpc.set("MODE_BLK = Man").until_sample().answer(Some(42.0)).expect("STATE = advisory; ADVICE.2 = 42; OUT_2 = 41");
}

#[test]
fn a_new_limit_in_the_plant_file_leaves_an_output_in_the_operators_hands() {
    let [old, new] = ["MV_1.HI_LIM = 45", "MV_1.HI_LIM = 60"].map(|settings| Rig::new("MPC", settings).block);
    let (mut mpc, revisions) = (mpc(), new.revisions(&old, |_| [Mention::Given; 2]));
    assert!(mpc.set("MV_1.MODE = man").block.retune(&new, &revisions));
    mpc.expect("MV_1.MODE = man; MV_1.HI_LIM = 60; MV_1.MOVE_LIM = 3");
}

#[test]
fn a_bad_input_sheds_unless_it_may_be_dropped_and_is_not_the_last() {
    let mut mpc = mpc();
    mpc.set("IN_1 = 50 @ uncertain").step().expect("STATE = bad_input; MV_STATE = [shed, shed, unused, unused]");
    mpc.set("CV_1.IF_BAD = drop").step().expect("STATE = closed_loop; BLOCK_ERR = [input_failure]");
    mpc.set("CV_2.MODE = off").step().expect("STATE = bad_input");
    for setting in ["CV_1.WEIGHT = -1", "CV_1.CORRECTION = 0", "MV_2.MOVE_LIM = 0", "MV_2.MOVE_WEIGHT = inf"] {
        assert_eq!(mpc.try_set(setting), Err(Refusal::InvalidWeight), "{setting}");
    }
}

#[test]
fn one_bad_back_calculation_costs_neither_a_move_nor_a_sample() {
    let (good, bad) = ("BKCAL_IN_1 = 40 @ good_cascade", "BKCAL_IN_1 = 0 @ bad");
    let mut mpc = mpc();
    mpc.set(good).steps(2).answer(Some(40.0)).until_sample();
    mpc.set(bad).answer(Some(42.0)).expect("OUT_1 = 40").set(good).step().expect("OUT_1 = 42; OUT_2 = 42");
    mpc.steps(97).set(bad).step().expect("N_SAMPLES = 2").set(good).step().expect("N_SAMPLES = 3");
    assert_eq!(mpc.block.mpc_request().unwrap().causes[0], Some(42.0));
}

#[test]
fn what_a_master_or_tracking_would_overwrite_is_refused() {
    let options = "CONTROL_OPTS = [track_enable, track_in_manual]";
    let mut mpc = Rig::new("MPC", &format!("N_CV = 2; IN_1 = 50; IN_2 = 50; CAS_IN_1 = 30; MODE_BLK = Cas; {options}"));
    assert_eq!(mpc.step().expect("MODE_BLK = Cas; SP_1 = 30").try_set("SP_1 = 40"), Err(Refusal::SetpointTracking));
    assert_eq!(mpc.set("SP_2 = 40").try_set("OUT_1 = 5"), Err(Refusal::MvInAuto));
    assert_eq!(mpc.set("MODE_BLK = Man; TRK_IN_D = 1").step().try_set("OUT_1 = 5"), Err(Refusal::OutputOverridden));
}
