//! Arithmetic, input selector, characterizer, dead time, setpoint ramp, lab entry and analog alarm.

use fieldloop_blocks::Refusal;

use crate::rig::{PERIODS_MS, Rig, assert_near};

#[test]
fn arithmetic_has_nine_formulas() {
    // The terms are (7 + 1) × 2 = 16, 4 and 0.25.
    let inputs = "IN = 20; IN_1 = 7; BIAS_IN_1 = 1; GAIN_IN_1 = 2; IN_2 = 4; IN_3 = 0.25; GAIN = 3; BIAS = 1";
    let results = [80.0, 80.0, 40.0, 240.0, 85.0, 40.25 / 4.0, 40.25, 20.0 + 256.0 + 64.0 + 1.0 / 256.0, 0.25];
    for (code, result) in (1..).zip(results) {
        let mut rig = Rig::new("AR", &format!("ARITH_TYPE = {code}; {inputs}"));
        rig.step().expect(&format!("OUT = {}; OUT.STATUS = good", 3.0 * result + 1.0));
    }
}

#[test]
fn compensation_is_limited_and_has_rules_for_what_is_undefined() {
    for (settings, expected) in [
        ("ARITH_TYPE = linear_flow; IN_1 = 9; IN_2 = 1; COMP_HI_LIM = 1.5", "OUT = 15"),
        ("ARITH_TYPE = linear_flow; IN_1 = 1; IN_2 = 0; COMP_HI_LIM = 1.5", "OUT = 15; OUT.STATUS = good"),
        ("ARITH_TYPE = linear_flow; IN_1 = -1; IN_2 = 0; COMP_LO_LIM = 0.5", "OUT = 5"),
        ("ARITH_TYPE = linear_flow; IN_1 = 1; IN_2 = 0", "OUT = 0; OUT.STATUS = bad"),
        ("ARITH_TYPE = square_root_flow; IN_1 = -8; IN_2 = 2", "OUT = -20"),
        ("ARITH_TYPE = average; IN_1 = 20; IN_2 = 99 @ bad", "OUT = 15; BLOCK_ERR = [input_failure]"),
        ("ARITH_TYPE = linear_flow; IN_1 = 2; IN_3 = 0 @ bad; OUT_HI_LIM = 30", "OUT = 20"),
        ("IN_1 = 50; OUT_HI_LIM = 30", "PRE_OUT = 60; OUT = 30; OUT.STATUS = good:high_limited"),
    ] {
        Rig::new("AR", &format!("IN = 10; {settings}")).step().expect(expected);
    }
}

#[test]
fn an_unusable_term_holds_unless_an_option_forgives_it() {
    for (options, status, expected) in [
        ("[]", "uncertain", "OUT = 15; OUT.STATUS = uncertain"),
        ("[]", "bad:sensor_failure", "OUT = 15; OUT.STATUS = bad:sensor_failure"),
        ("[in_2_use_uncertain]", "uncertain", "OUT = 18; OUT.STATUS = good"),
        ("[in_2_use_bad]", "bad", "PRE_OUT = 18; PRE_OUT.STATUS = good"),
    ] {
        let mut rig = Rig::new("AR", &format!("IN = 10; IN_2 = 5; INPUT_OPTS = {options}"));
        rig.step().set(&format!("IN_2 = 8 @ {status}")).step().expect(expected);
    }
}

#[test]
fn range_extension_blends_two_transmitters() {
    for (high, low, expected) in [
        ("5", "6", "PV = 6"),
        ("12", "13", "PV = 12.8"),
        ("30", "20 @ bad", "PV = 30; PV.STATUS = good"),
        ("15", "0 @ bad", "PV = 15; PV.STATUS = good"),
        ("5", "0 @ bad", "PV.STATUS = bad"),
        ("90 @ bad", "15", "PV = 15; PV.STATUS = good"),
        ("0 @ bad", "20", "PV.STATUS = bad"),
        ("12 @ uncertain", "13 @ uncertain:sub_normal", "PV = 12.8; PV.STATUS = uncertain:sub_normal"),
    ] {
        Rig::new("AR", &format!("RANGE_LO = 10; RANGE_HI = 20; IN = {high}; IN_LO = {low}")).step().expect(expected);
    }
}

const INPUTS: &str =
    "IN_1 = 1 @ bad; IN_2 = 40; IN_3 = 99; DISABLE_3 = 1; IN_4 = 70; IN_6 = 10; IN_7 = 2 @ uncertain; IN_8 = 60";

#[test]
fn the_input_selector_chooses_among_the_usable() {
    for (selection, out, selected) in [
        ("first_good", 40, 2),
        ("minimum", 10, 6),
        ("maximum", 70, 4),
        ("middle", 50, 0),
        ("average", 45, 4),
        ("hot_backup", 40, 2),
    ] {
        let mut rig = Rig::new("IS", &format!("SELECT_TYPE = {selection}; {INPUTS}"));
        rig.step().expect(&format!("OUT = {out}; SELECTED = {selected}; ALARM_SUM.CURRENT = [block]"));
    }
    Rig::new("IS", &format!("SELECT_TYPE = middle; STATUS_OPTS = [use_uncertain_as_good]; {INPUTS}"))
        .step()
        .expect("OUT = 40; SELECTED = 2");
    Rig::new("IS", &format!("MIN_GOOD = 5; {INPUTS}")).step().expect("OUT.STATUS = bad; SELECTED = 0");
    Rig::new("IS", &format!("OP_SELECT = 7; {INPUTS}")).step().expect("OUT = 2; OUT.STATUS = uncertain; SELECTED = 7");
}

#[test]
fn hot_backup_does_not_switch_back() {
    for (selection, selected) in [("hot_backup", 2), ("first_good", 1)] {
        let mut rig = Rig::new("IS", &format!("SELECT_TYPE = {selection}; IN_1 = 10; IN_2 = 11"));
        rig.step()
            .set("IN_1 = 0 @ bad")
            .step()
            .expect("OUT = 11")
            .set("IN_1 = 10")
            .step()
            .expect(&format!("SELECTED = {selected}"));
    }
}

#[test]
fn the_characterizer_interpolates_and_stops_at_its_ends() {
    let mut rig = Rig::new("SC", "CURVE_X = [0, 10, 30, 40]; CURVE_Y = [5, 25, 35, 15]");
    for (input, out, status) in [
        ("-1", 5.0, "good:low_limited"),
        ("2.5", 10.0, "good"),
        ("10", 25.0, "good"),
        ("20 @ uncertain", 30.0, "uncertain"),
        ("39 @ good:high_limited", 17.0, "good:low_limited"),
        ("50", 15.0, "good:low_limited"),
        ("0 @ bad:sensor_failure", 15.0, "bad:sensor_failure"),
    ] {
        rig.set(&format!("IN_1 = {input}")).step().expect(&format!("OUT_1 = {out}; OUT_1.STATUS = {status}"));
    }
    rig.expect("CURVE_X = [0, 10, 30, 40]; CURVE_Y.2 = 25");
}

#[test]
fn the_second_signal_can_go_backwards_through_a_rising_curve() {
    let squares = |power| format!("{:?}", (0..21).map(|x: i32| x.pow(power)).collect::<Vec<_>>());
    let mut rig = Rig::new(
        "SC",
        &format!("CURVE_X = {}; CURVE_Y = {}; SWAP_2 = on; IN_1 = 19.5; IN_2 = 380.5", squares(1), squares(2)),
    );
    rig.step().expect("OUT_1 = 380.5; OUT_2 = 19.5");
    for flaw in ["CURVE_Y.5 = 0", "CURVE_X.5 = 3", "CURVE_X.21 = inf", "CURVE_Y.3 = inf"] {
        rig.clone()
            .set(&format!("MODE_BLK = OOS; {flaw}; MODE_BLK = Auto"))
            .step()
            .expect("MODE_BLK = OOS; ALARM_SUM.CURRENT = [block]");
    }
}

#[test]
fn dead_time_delays_a_ramp_exactly_at_any_period() {
    for period in PERIODS_MS {
        let mut rig = Rig::new("DT", "DEAD_TIME = 3.33").every(period);
        for step in 0..=8000 / period {
            let time = (step * period) as f64 / 1000.0;
            rig.set(&format!("IN = {}", 2.0 * time)).step();
            assert_near(rig.number("OUT"), 2.0 * (time - 3.33).max(0.0), 1e-9);
        }
    }
}

#[test]
fn dead_time_delays_a_status_and_loses_no_failure() {
    let mut rig = Rig::new("DT", "DEAD_TIME = 2; IN = 1");
    rig.step()
        .set("IN = 5 @ uncertain")
        .steps(20)
        .expect("OUT = 1; OUT.STATUS = good")
        .step()
        .expect("OUT = 5; OUT.STATUS = uncertain");
    rig.set("IN = 9; FOLLOW = 1")
        .step()
        .expect("OUT = 9")
        .set("FOLLOW = 0; IN = 3")
        .steps(20)
        .expect("OUT = 9")
        .step()
        .expect("OUT = 3");

    // Only every tenth sample is kept.
    let mut rig = Rig::new("DT", "DEAD_TIME = 10; IN = 1").every(1);
    rig.steps(4).set("IN = 1 @ bad").step().set("IN = 1");
    assert_eq!((0..10_100).filter(|_| rig.step().status("OUT").is_bad()).count(), 10);
}

#[test]
fn a_dead_time_balances_out_the_step_to_another_source() {
    let mut rig = Rig::new("DT", "BAL_TIME = 2; IN = 1");
    let input = rig.steps(3).block.block_type().named("IN").unwrap();
    rig.block.relink(input);
    rig.set("IN = 5").step().expect("OUT = 1");
    assert_near(rig.seconds(60).number("OUT"), 5.0, 1e-9);
}

const PROFILE: &str = "START_VAL = [20, 80, 80, 50, 10]; DURATION = [1m, 30, 0, 10]";

#[test]
fn the_ramp_generator_follows_its_profile_at_any_period() {
    for period in [10, 250, 1000] {
        let mut rig = Rig::new("SPG", PROFILE).every(period);
        rig.seconds(5).expect("OUT = 20; SPG_STATE = ready").set("START = 1").step();
        for (seconds, out, segment) in [(15, 35.0, 1), (60, 80.0, 2), (20, 30.0, 4), (5, 10.0, 4)] {
            assert_near(rig.seconds(seconds).expect(&format!("STEP_POSN = {segment}")).number("OUT"), out, 1e-6);
        }
        rig.expect("SPG_STATE = at_end; OUT_D = 1")
            .set("RESET_IN = 1")
            .step()
            .expect("OUT = 10")
            .seconds(11)
            .expect("OUT = 20; OUT_D = 0");
    }
}

#[test]
fn the_profiles_clock_stops_for_a_pause_a_deviation_or_man() {
    for (stop, go) in
        [("PAUSE = 1", "PAUSE = 0"), ("BKCAL_IN = -90", "BKCAL_IN = 30"), ("MODE_BLK = Man", "MODE_BLK = Auto")]
    {
        let mut rig = Rig::new("SPG", &format!("{PROFILE}; DV_LIM = 60; AUTO_CYCLE = on; START = 1")).every(1000);
        rig.steps(11).set(stop).seconds(30).expect("OUT = 30; SPG_STATE = paused").set(go).step();
        rig.seconds(5).expect("OUT = 35").seconds(100).expect("OUT = 35; TIME_POSN_T = 15");
    }
}

#[test]
fn a_lab_result_is_new_for_two_executions() {
    let mut rig = Rig::new("LE", "MAX_DELAY = 1h");
    rig.step().expect("OUT.STATUS = uncertain:initial_value:constant").set("OUT = 41").steps(3);
    rig.set("DELAY = 20m; OUT = 42").steps(2).expect("OUT = 42; OUT.STATUS = good; LAST_VALUE = 41; DELAY = 1200");
    rig.step().expect("OUT.STATUS = good:constant");
    assert_eq!(rig.try_set("DELAY = 2h"), Err(Refusal::OutsideDelayLimits));
    assert_eq!(rig.try_set("OUT = 420"), Err(Refusal::OutsideOutputLimits));
}

#[test]
fn analog_alarm_limits_follow_the_setpoint() {
    let mut rig = Rig::new(
        "AALM",
        "IN = 50; PSP = 50; HI_GAIN = 1.1; HI_BIAS = 2; LO_BIAS = 5; HI_LIM = 90; HI_HI_LIM = 95; HI_PRI = 4; IGNORE_TIME = 1",
    );
    rig.step().expect("HI_LIMX = 57; LO_LIMX = 45; HI_HI_LIMX = 95; OUT_ALM = 0");
    rig.set("IN = 58").seconds(1).expect("OUT_ALM = 0").step().expect("OUT_ALM = 1; ALARM_SUM.CURRENT = [hi]");
    rig.set("PSP = 50 @ bad").step().expect("HI_LIMX = 90; OUT_ALM = 1").steps(4).expect("OUT_ALM = 1");
    rig.step().expect("OUT_ALM = 0");
    rig.set("IN = 0 @ bad").step().expect("OUT_ALM.STATUS = bad");
}

#[test]
fn analog_alarm_limits_widen_after_a_setpoint_step() {
    let mut rig = Rig::new(
        "AALM",
        "IN = 50; PSP = 50; HI_BIAS = 5; LO_BIAS = 5; EXPAND_UP = 10; EXPAND_DN = 20; INVERT_OUT_ALM = on",
    );
    rig.step().set("PSP = 70").seconds(10).expect("HI_LIMX = 75; OUT_ALM = 1");
    assert_near(rig.number("LO_LIMX"), 65.0 - 20.0 * (-1.0f64).exp(), 1e-9);
    rig.seconds(1000).set("PSP = 30").seconds(20).expect("LO_LIMX = 25");
    assert_near(rig.number("HI_LIMX"), 35.0 + 40.0 * (-1.0f64).exp(), 1e-9);
}
