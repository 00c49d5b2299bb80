//! MPC in closed loop, on the distillation column of Wood and Berry (1973).

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::support::{VirtualPlant, WOOD_BERRY, edit};

/// Published tunings of two single loops, top by reflux and bottom by steam: gain, and integral and derivative times
/// in minutes. docs/advanced-control.md has the sources.
const TUNINGS: [(&str, [[f64; 3]; 2]); 3] = [
    ("Luyben", [[0.375, 8.29, 0.0], [0.075, 23.6, 0.0]]),
    ("Chen and Seborg", [[0.436, 11.0, 0.0], [0.0945, 15.5, 0.0]]),
    ("Boyd, Hast and Åström", [[0.1535, 0.1535 / 0.021, 0.1714 / 0.1535], [0.0692, 0.0692 / 0.0136, 0.1725 / 0.0692]]),
];

/// The same column and valves, with the MPC out of service and two PIDs in its place.
fn single_loops(column: &str, tuning: [[f64; 3]; 2]) -> String {
    let mut text = edit(column, "SAMPLE_TIME", "MODE_BLK = \"OOS\"\nSAMPLE_TIME");
    let loops = [("TOP", "REFLUX", ""), ("BOTTOM", "STEAM", "\"direct_acting\"")];
    for (number, ((measurement, valve, action), [gain, reset, rate])) in (1..).zip(loops.into_iter().zip(tuning)) {
        text = edit(&text, &format!("CAS_IN = \"MPC1.OUT_{number}\""), &format!("CAS_IN = \"PID{number}.OUT\""));
        // The measurement's span is five times the output's.
        writeln!(
            text,
            "[block.PID{number}]\ntype = \"PID\"\non = \"control\"\nIN = \"{measurement}.OUT\"\nSP = 0\nOUT = 0
            BKCAL_IN = \"{valve}.BKCAL_OUT\"\nPV_SCALE = [-5, 5]\nOUT_SCALE = [-1, 1]\nCONTROL_OPTS = [{action}]
            GAIN = {}\nRESET = {}\nRATE = {}",
            5.0 * gain,
            60.0 * reset,
            60.0 * rate
        )
        .unwrap();
    }
    text
}

/// The integral of both absolute errors, in percent times minutes, over 100 minutes after each of three steps: of the
/// top's setpoint, of the bottom's, and of the feed.
fn errors(plant: &str, setpoints: [&str; 2]) -> [f64; 3] {
    let mut plant = VirtualPlant::new(plant);
    plant.run("50s");
    [(setpoints[0], "1"), (setpoints[1], "1"), ("FEED.SP", "0.245")].map(|(name, value)| {
        plant.try_set(name, value).unwrap();
        let error = |plant: &VirtualPlant, at: usize, of: &str| (plant.number(setpoints[at]) - plant.number(of)).abs();
        (0..600).map(|_| (error(plant.run("10s"), 0, "TOP.OUT") + error(&plant, 1, "BOTTOM.OUT")) / 6.0).sum()
    })
}

fn assert_beats_single_loops(column: &str) {
    let mpc = ["MPC1.SP_1", "MPC1.SP_2"];
    let measured = errors(column, mpc);
    let blind = errors(&edit(column, "SAMPLE_TIME", "DV_MODE_1 = \"off\"\nSAMPLE_TIME"), mpc);
    println!("MPC: {measured:.2?}; without the feed meter: {blind:.2?}");
    for (authors, tuning) in TUNINGS {
        let single = errors(&single_loops(column, tuning), ["PID1.SP", "PID2.SP"]);
        println!("{authors}: {single:.2?}");
        assert!((0..3).all(|step| measured[step] < single[step]), "{authors}: {single:?} against {measured:?}");
        assert!(blind.iter().sum::<f64>() < single.iter().sum(), "{authors}: {single:?} against {blind:?}");
    }
}

#[test]
fn it_beats_three_published_tunings_of_single_loops() {
    assert_beats_single_loops(WOOD_BERRY);
}

#[test]
fn it_does_so_on_a_column_that_is_stronger_and_later_than_its_model() {
    let column = WOOD_BERRY.replace("model = \"MPC1.", "gain = 1.2, dead_time = \"30s\", model = \"MPC1.");
    assert_ne!(column, WOOD_BERRY);
    assert_beats_single_loops(&column);
}

/// `play` is how far the composition may pass its limits, which are soft.
fn assert_holds_limits(limit_weight: &str, play: f64) {
    let limits = "MV_1 = { lo_lim = -0.15, hi_lim = 0.2, move_lim = 0.02 }\nMV_2 = { lo_lim = -0.1, hi_lim = 0.1, move_lim = 0.01 }
        CV_2 = { lo_lim = -0.4, hi_lim = 0.5 }\nSAMPLE_TIME".replace("0.5 }", &format!("0.5{limit_weight} }}"));
    let (mut plant, mut random) =
        (VirtualPlant::new(&edit(WOOD_BERRY, "SAMPLE_TIME", &limits)), Pcg64Mcg::seed_from_u64(1));
    let mut before = [0.0; 2];
    // The extremes of the reflux, of its moves, of the steam, of its moves, and of the bottom composition.
    let mut extremes = [(0.0f64, 0.0f64); 5];
    plant.run("15s");
    for sample in 0..1200 {
        if sample % 100 == 0 {
            plant.try_set("MPC1.SP_1", &random.random_range(-4.0..4.0).to_string()).unwrap();
            plant.try_set("MPC1.SP_2", &random.random_range(-2.0..2.0).to_string()).unwrap();
        }
        plant.run("30s");
        let [reflux, steam, bottom] = ["REFLUX.OUT", "STEAM.OUT", "BOTTOM.OUT"].map(|name| plant.number(name));
        let values = [reflux, reflux - before[0], steam, steam - before[1], bottom];
        (0..5).for_each(|it| extremes[it] = (extremes[it].0.min(values[it]), extremes[it].1.max(values[it])));
        before = [reflux, steam];
        assert_eq!(plant.text("MPC1.STATE"), "closed_loop");
    }
    println!("{extremes:?}");
    // Each limit is reached, or holding it would prove nothing.
    let limits = [(-0.15, 0.2, 1e-6), (-0.02, 0.02, 1e-6), (-0.1, 0.1, 1e-6), (-0.01, 0.01, 1e-6), (-0.4, 0.5, play)];
    for ((lowest, highest), (low, high, play)) in extremes.into_iter().zip(limits) {
        assert!(lowest > low - play && highest < high + play, "{extremes:?}");
        assert!(lowest < low + play || highest > high - play, "{extremes:?}");
    }
}

#[test]
fn it_holds_the_limits_of_outputs_moves_and_compositions_whatever_is_asked_of_it() {
    // 0.2 % of the span, and 0.05 %: the two cycles by which a move lags its sample are not in the model.
    assert_holds_limits("", 0.02);
    assert_holds_limits(", limit_weight = 1e5", 0.005);
}

#[test]
fn it_predicts_a_process_that_is_its_model_in_every_form_of_response() {
    for (response, after_a_minute) in [
        ("gain = 2, lag = \"40s\", dead_time = \"20s\"", 2.0 * (1.0 - (-1f64).exp())),
        ("gain = 2, lag = [\"30s\", \"30s\"]", 2.0 * (1.0 - 3.0 * (-2f64).exp())),
        ("gain = 2, lag = [\"60s\", \"20s\"]", 2.0 * (1.0 - 1.5 * (-1f64).exp() + 0.5 * (-3f64).exp())),
        ("gain = -3, dead_time = \"15s\"", -3.0),
        ("every = \"25s\", steps = [-0.5, 1, 3, 2]", 1.0 + 0.4 * 2.0),
    ] {
        let mut plant = VirtualPlant::new(&format!(
            "format = 1\ntask.T.period = \"100ms\"\nio.mem.driver = \"memory\"
            block.Y = {{ type = \"AI\", on = \"T\", CHANNEL = \"mem.1\" }}
            block.U = {{ type = \"AO\", on = \"T\", CHANNEL = \"mem.2\", SP = 10, OUT = 10 }}
            process.y = {{ measured_by = \"mem.1\", offset = 50, terms = [{{ input = \"mem.2\", around = 10, model = \"M.IN_1.OUT_1\" }}] }}
            [block.M]\ntype = \"MPC\"\non = \"T\"\nSAMPLE_TIME = 5\nHORIZON = 11\nIN_1 = \"Y.OUT\"\nSP_1 = 0
            BKCAL_IN_1 = \"U.BKCAL_OUT\"\nMV_1.mode = \"man\"\nmodel.IN_1.OUT_1 = {{ {response} }}"
        ));
        let expected = 50.0 + after_a_minute;
        plant.play(&format!(
            "50.1s set U.SP 11\n56s expect M.PREDICTED.1 {expected} ~ 0.015\n110.3s expect Y.OUT {expected} ~ 0.015"
        ));
    }
}

#[test]
fn an_analyser_that_holds_its_result_corrects_the_model_only_when_it_has_a_new_one() {
    let predicted = |analyser: &str| {
        let mut plant =
            VirtualPlant::new(&edit(WOOD_BERRY, "SAMPLE_TIME", &format!("CV_1.analyser = {analyser}\nSAMPLE_TIME")));
        plant.play("0s set MPC1.MV_1.MODE man\n0s set MPC1.MV_2.MODE man\n1m sensor mem.1 0\n2m set MPC1.OUT_1 0.1\n2h expect TOP.OUT 0");
        plant.number("MPC1.PREDICTED.1")
    };
    assert!((predicted("true") - 1.28).abs() < 0.01 && predicted("false").abs() < 0.01);
}

#[test]
fn an_output_with_a_target_goes_there_when_the_others_can_do_its_work() {
    VirtualPlant::new(WOOD_BERRY).play(&format!(
        "0s set MPC1.CV_2.MODE range\n0s set MPC1.MV_2.TARGET -0.1\n0s set MPC1.MV_2.TARGET_WEIGHT 0.1
        3h expect STEAM.OUT -0.1 ~ 0.001\n3h expect REFLUX.OUT {} ~ 0.002\n3h expect TOP.OUT 0 ~ 0.005",
        -1.89 / 12.8
    ));
}

#[test]
fn it_takes_over_without_a_bump_after_time_out_of_service() {
    VirtualPlant::new(WOOD_BERRY).play(
        "1m set MPC1.SP_1 1\n100m set MPC1.MODE_BLK OOS\n101m expect REFLUX.MODE_BLK Auto\n130m10s set MPC1.MODE_BLK Auto
        131m expect REFLUX.MODE_BLK Cas\n131m expect REFLUX.OUT 0.157 ~ 0.002\n135m expect REFLUX.OUT 0.157 ~ 0.002
        135m expect MPC1.BLOCK_ERR []",
    );
}
