//! The PID's bias, gap, integral-only structure, other units of tuning, and its inputs for times.

use crate::rig::{PERIODS_MS, Rig, assert_near};

fn balanced(settings: &str) -> Rig {
    let mut rig = Rig::new("PID", &format!("IN = 50; SP = 50; OUT = 50; {settings}"));
    rig.step();
    rig
}

#[test]
fn a_proportional_controller_ramps_to_its_bias_from_wherever_it_was_left() {
    let mut rig = balanced("GAIN = 2; BIAS = 50; BAL_TIME = 4");
    rig.set("IN = 45").step().expect("OUT = 60");
    rig.set("MODE_BLK = Man; OUT = 20").step().set("MODE_BLK = Auto").step().expect("OUT = 20");
    rig.seconds(1).expect("OUT = 30").seconds(4).expect("OUT = 60");
    rig.set("BIAS = 30").step().expect("OUT = 60").seconds(2).expect("OUT = 50").seconds(3).expect("OUT = 40");
    rig.set("GAIN = 4").step().expect("OUT = 40").seconds(5).expect("OUT = 50");
    rig.set("RESET = 10").step().expect("OUT = 50.2");
}

#[test]
fn within_the_gap_the_error_counts_for_less_and_the_path_does_not_matter() {
    let mut rig = balanced("GAIN = 2; GAP = 10; GAP_GAIN = 0.25; PV_SCALE = [0, 200]");
    // The gap is 20 to either side, and 1 of PV is 1 of OUT.
    for (pv, out) in [(58, 48), (70, 45), (75, 40), (30, 55), (20, 65), (50, 50)] {
        rig.set(&format!("IN = {pv}")).step().expect(&format!("OUT = {out}"));
    }
    balanced("RESET = 10; RATE = 2; GAP = 5").set("IN = 46").seconds(60).expect("OUT = 50");
    balanced("RESET = 10; GAP = 5").set("IN = 43").seconds(10).expect("OUT = 54");
    balanced("GAIN = 2").set("IN = 45").step().set("GAP = 3").steps(3).expect("OUT = 60");
}

#[test]
fn integral_only_control_ramps_at_gain_over_reset_and_leaves_a_limit_at_once() {
    for period in PERIODS_MS {
        let mut rig = balanced("STRUCTURE = i_only; GAIN = 2; RESET = 40; RATE = 5").every(period);
        assert_near(rig.set("IN = 45; SP = 55").seconds(10).number("OUT"), 55.0, 1e-8);
        assert_near(rig.seconds(100).set("IN = 65").seconds(2).number("OUT"), 99.0, 1e-8);
    }
}

#[test]
fn tuning_can_be_given_as_a_band_and_in_repeats_a_minute() {
    let mut rig = balanced("GAIN = 200 %PB; RESET = 0.5 repeats/min");
    rig.expect("GAIN = 0.5; RESET = 120").set("GAIN = 25% pb; RESET = 4 rep / min").expect("GAIN = 4; RESET = 15");
    rig.set("RESET = 0 repeats/min").expect("RESET = inf");
    for refused in ["GAIN = 0 %PB", "GAIN = -5 %PB", "RESET = -1 repeats/min"] {
        assert!(rig.try_set(refused).is_err(), "{refused}");
    }
    for (name, text) in [("GAIN", "50 %"), ("GAIN", "1,5 %PB"), ("RATE", "2 repeats/min"), ("RESET", "2 repeats/h")] {
        assert!(rig.selector(name).parse(text, None).is_err(), "{text}");
    }
}

#[test]
fn a_linked_filter_time_stands_in_and_holds_through_a_failure() {
    let mut rig = balanced("PV_FTIME = 100; PV_FTIME_IN = 4");
    rig.set("IN = 60").seconds(2).set("PV_FTIME_IN = 0 @ bad").seconds(2).expect("BLOCK_ERR = [input_failure]");
    assert_near(rig.number("PV"), 60.0 - 10.0 / std::f64::consts::E, 1e-9);
}

#[test]
fn impulse_feedforward_dies_away_with_its_time_constant() {
    for period in PERIODS_MS {
        let mut rig = balanced("FF_GAIN = 1; FF_VAL = 30; IMPULSE_IN = 8").every(period);
        rig.seconds(5).expect("OUT = 50").set("FF_VAL = 40").seconds(8);
        assert_near(rig.number("OUT"), 50.0 + 10.0 / std::f64::consts::E, 1e-9);
        rig.seconds(300).set("FF_VAL = 0 @ bad").seconds(1).set("FF_VAL = 70").seconds(5).expect("OUT = 50");
    }
}

#[test]
fn turning_impulse_feedforward_on_or_off_moves_nothing() {
    let mut rig = balanced("FF_GAIN = 1; FF_VAL = 30");
    rig.set("IMPULSE_IN = 8").seconds(60).expect("OUT = 50").set("IMPULSE_IN = 0").seconds(60).expect("OUT = 50");
}

/// On a lag of 10 s with a dead time of 30 s, a gain of 1 and a reset of 10 s give the lag's own step response, 30 s late.
#[test]
fn with_the_dead_time_given_a_loop_that_would_swing_follows_its_setpoint_cleanly() {
    let worst_departure = |settings: &str| {
        let mut rig = balanced(&format!("RESET = 10; {settings}"));
        let (mut pipe, mut pv) = (std::collections::VecDeque::from(vec![50.0; 300]), 50.0);
        rig.set("SP = 60");
        let departures = (1..3000).map(|cycle| {
            pipe.push_back(rig.set(&format!("IN = {pv}")).step().number("OUT"));
            pv += (pipe.pop_front().unwrap() - pv) * (1.0 - (-0.01f64).exp());
            let late = (f64::from(cycle) / 10.0 - 30.0).max(0.0);
            (pv - (60.0 - 10.0 * (-late / 10.0).exp())).abs()
        });
        departures.fold(0.0, f64::max)
    };
    assert!(worst_departure("") > 10.0);
    for reset in ["off", "on"] {
        assert_near(worst_departure(&format!("DTIME_IN = 30; EXTERNAL_RESET = {reset}")), 0.0, 1.0);
    }
}
