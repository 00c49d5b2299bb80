//! A limit that has passed leaves no lasting shift, and leaving another mode at a limit is bumpless.

use crate::rig::{Rig, assert_near, step_cascade};

/// The type and tuning of each kind of controller with integral action. All have a gain of 1.5 and a reset of 300 s.
const CONTROLLERS: [(&str, &str); 6] = [
    ("PID", "GAIN = 1.5; RESET = 300"),
    ("PID", "GAIN = 1.5; RESET = 300; FORM = series"),
    ("PID", "GAIN = 1.5; RESET = 300; STRUCTURE = pid_on_error"),
    ("PID", "GAIN = 1.5; RESET = 300; STRUCTURE = i_on_error_pd_on_pv"),
    ("PID", "GAIN = 1.5; RESET = 300; EXTERNAL_RESET = on"),
    ("FLC", "SF_ERROR = 30000; SF_DELTERR = 100; SF_OUTPUT = 600"),
];

/// Maps a percentage to itself, and to its mirror image.
const MIRRORS: [fn(f64) -> f64; 2] = [|value| value, |value| 100.0 - value];

#[test]
fn a_controller_leaves_man_at_a_limit_by_its_integral_alone() {
    for ((block_type, tuning), mirror) in CONTROLLERS.into_iter().flat_map(|it| MIRRORS.map(|mirror| (it, mirror))) {
        let settings =
            format!("{tuning}; MODE_BLK = Man; OUT = {}; SP = {}; IN = {}", mirror(0.0), mirror(80.0), mirror(20.0));
        let mut rig = Rig::new(block_type, &settings);
        rig.step().set("MODE_BLK = Auto").step().set(&format!("IN = {}", mirror(20.1)));
        assert_near(mirror(rig.steps(2).number("OUT")), 0.0, 0.01);
        // 1.5 × 60 / 300 a second, less the proportional 0.15.
        assert_near(mirror(rig.seconds(10).number("OUT")), 2.9, 0.1);
    }
}

#[test]
fn a_valve_that_was_taken_over_shut_opens_when_the_error_has_gone_and_comes_back() {
    for mirror in MIRRORS {
        let mut rig = Rig::new(
            "PID",
            &format!("RESET = 300; OUT = {}; SP = {}; IN = {}", mirror(0.0), mirror(80.0), mirror(20.0)),
        );
        // Three times the unwinding's time constant of 300 / 16 leaves 5 % of the 60 that the integral took up.
        rig.step().set(&format!("IN = {}", mirror(85.0))).seconds(57).set(&format!("IN = {}", mirror(70.0))).step();
        assert_near(mirror(rig.number("OUT")), 7.0, 0.3);
    }
}

#[test]
fn a_kick_into_a_slow_valve_comes_back_whole() {
    for ((block_type, tuning), mirror) in CONTROLLERS.into_iter().flat_map(|it| MIRRORS.map(|mirror| (it, mirror))) {
        let mut controller = Rig::new(block_type, &format!("{tuning}; SP = 50; IN = 50"));
        let mut valve = Rig::new("AO", "MODE_BLK = Cas; SP = 50; SP_RATE_UP = 1; SP_RATE_DN = 1");
        step_cascade(&mut controller, &mut valve, 10);
        step_cascade(controller.set(&format!("IN = {}", mirror(55.0))), &mut valve, 50);
        step_cascade(controller.set("IN = 50"), &mut valve, 200);
        // At most 1.5 × 5 × 5 / 300 was integrated, and twice that with external reset.
        assert_near(valve.number("OUT"), 50.0, 0.125);
    }
}

#[test]
fn feedforward_into_a_limit_leaves_nothing_behind_in_any_controller() {
    for ((block_type, tuning), mirror) in CONTROLLERS.into_iter().flat_map(|it| MIRRORS.map(|mirror| (it, mirror))) {
        let mut rig = Rig::new(block_type, &format!("{tuning}; SP = 50; IN = 50; OUT = 50; FF_GAIN = 2; FF_VAL = 50"));
        rig.step().set(&format!("FF_VAL = {}", mirror(100.0))).seconds(2).expect(&format!("OUT = {}", mirror(100.0)));
        assert_near(rig.set("FF_VAL = 50").step().number("OUT"), 50.0, 1e-9);
    }
}

#[test]
fn a_limit_that_comes_and_goes_while_there_is_no_error_shifts_nothing() {
    let mut own = Rig::new("PID", "RESET = 5; SP = 50; IN = 50; OUT = 70");
    own.step().set("OUT_HI_LIM = 30").seconds(60).expect("OUT = 30").set("OUT_HI_LIM = 100").step().expect("OUT = 70");

    let (mut master, mut valve) =
        (Rig::new("PID", "RESET = 5; SP = 50; IN = 50"), Rig::new("AO", "MODE_BLK = Cas; SP = 70"));
    step_cascade(&mut master, &mut valve, 10);
    step_cascade(&mut master, valve.set("SP_HI_LIM = 30"), 600);
    step_cascade(&mut master, valve.expect("OUT = 30").set("SP_HI_LIM = 100"), 2);
    valve.expect("OUT = 70");
}

#[test]
fn a_limit_that_stays_unwinds_the_integral_so_that_the_valve_moves_as_the_error_reverses() {
    let (mut master, mut valve) =
        (Rig::new("PID", "RESET = 20; SP = 50; IN = 50"), Rig::new("AO", "MODE_BLK = Cas; SP = 70"));
    step_cascade(&mut master, &mut valve, 10);
    step_cascade(master.set("IN = 45"), valve.set("SP_HI_LIM = 30"), 300);
    step_cascade(master.set("IN = 51"), &mut valve, 1);
    assert_near(valve.number("OUT"), 29.0, 0.01);
}

#[test]
fn a_short_dip_of_the_winner_does_not_leave_the_loser_in_its_way() {
    let lost = |at: u8| format!("BKCAL_IN = {at} @ good_cascade:not_selected:high_limited");
    let mut loser = Rig::new("PID", &format!("RESET = 300; SP = 80; IN = 75; {}", lost(50)));
    loser.seconds(10).expect("OUT = 55").set(&lost(20)).seconds(1);
    // It follows down with a time constant of 300 / 16 s.
    assert_near(loser.number("OUT"), 55.0, 30.0 * 16.0 / 300.0);
    loser.set("IN = 81").seconds(1);
    assert_near(loser.number("OUT"), 20.0, 0.1);
}

#[test]
fn a_ratio_at_a_limit_stays_there_while_its_product_is_past_it() {
    for limit in ["own", "downstream"] {
        let own = if limit == "own" { 60 } else { 100 };
        let mut ratio = Rig::new("RA", &format!("SP = 1; IN_1 = 100; OUT_HI_LIM = {own}"));
        let mut valve = Rig::new("AO", "MODE_BLK = Cas; SP = 60; SP_HI_LIM = 60");
        step_cascade(&mut ratio, &mut valve, 200);
        step_cascade(&mut ratio, valve.set("MODE_BLK = Man"), 50);
        step_cascade(&mut ratio, valve.set("MODE_BLK = Cas"), 10);
        step_cascade(ratio.set("IN_1 = 60"), &mut valve, 2);
        assert_near(valve.number("OUT"), 60.0, 1e-9);
    }
}

#[test]
fn a_splitter_that_has_never_run_is_not_misled_by_a_shut_leg_that_reads_a_little_open() {
    for (shut, open, demand) in [("BKCAL_IN_1", "BKCAL_IN_2", 72), ("BKCAL_IN_2", "BKCAL_IN_1", 28)] {
        for stop in [1, 5, 20] {
            let legs = format!("{shut} = {stop} @ good_cascade:NI; {open} = 44 @ good_cascade:NI");
            let mut splitter = Rig::new("OS", &format!("MODE_BLK = Cas; OUT_ARRAY = [100, 0, 0, 100]; {legs}"));
            splitter.steps(3).expect(&format!("BKCAL_OUT = {demand}"));
        }
    }
}

#[test]
fn a_reversed_range_flips_the_limit_of_a_measurement() {
    for (scales, limit) in [
        ("OUT_SCALE = [100, 0]", "low"),
        ("XD_SCALE = [100, 0]", "low"),
        ("XD_SCALE = [100, 0]; OUT_SCALE = [100, 0]", "high"),
        ("OUT_SCALE = [100, 0]; L_TYPE = indirect_square_root", "low"),
        ("OUT_SCALE = [100, 0]; L_TYPE = direct", "high"),
    ] {
        Rig::new("AI", scales)
            .sense(80.0, "good:high_limited")
            .step()
            .expect(&format!("OUT.STATUS = good:{limit}_limited"));
    }
}

#[test]
fn a_direct_acting_bypass_reverses_the_output_and_its_limits() {
    let mut rig = Rig::new(
        "PID",
        "CONTROL_OPTS = [bypass_enable, direct_acting]; PV_SCALE = [0, 200]; IN = 40; OUT = 30; OUT_LO_LIM = 10",
    );
    rig.step().set("MODE_BLK = Man; BYPASS = on").step().expect("SP = 140");
    rig.set("MODE_BLK = Cas; CAS_IN = 150").steps(2).expect("OUT = 25");
    rig.set("CAS_IN = 200").step().expect("OUT = 10; BKCAL_OUT.STATUS = good_cascade:high_limited");
}

#[test]
fn writing_a_limit_moves_an_output_no_further_than_that_limit() {
    for (limit, expected) in [("OUT_HI_LIM = 90", 0.0), ("OUT_LO_LIM = 5", 5.0)] {
        let mut rig = Rig::new("PID", "GAIN = 1.5; RESET = 3000; SP = 80; IN = 20");
        rig.step().set("IN = 21").step().set(limit).steps(3);
        assert_near(rig.number("OUT"), expected, 0.01);
    }
}

#[test]
fn a_loser_that_takes_over_past_its_constraint_gives_no_kick() {
    let mut loser = Rig::new(
        "PID",
        "RESET = 10; SP = 50; IN = 90; OUT = 100; BKCAL_IN = 100 @ good_cascade:not_selected:high_limited",
    );
    // Only the integral acts, by 40 / 10 a second.
    loser.steps(2).seconds(1).expect("OUT = 96");
}

#[test]
fn a_loser_meets_a_new_violation_with_its_whole_proportional_term() {
    let mut loser = Rig::new("PID", "GAIN = 2; RESET = 3000; SP = 80; IN = 95; BKCAL_IN = 50 @ good_cascade");
    loser.steps(3).set("BKCAL_IN = 50 @ good_cascade:not_selected:high_limited; IN = 79").seconds(10);
    // It takes the valve from 50 by 2 × 10.
    assert_near(loser.set("IN = 90").step().number("OUT"), 30.0, 0.01);
}

#[test]
fn a_bypassed_controller_leaves_iman_where_its_slave_last_stood() {
    let mut rig = Rig::new("PID", "CONTROL_OPTS = [bypass_enable]; BYPASS = on; BKCAL_IN = 40 @ good_cascade:NI");
    rig.steps(2).set("BKCAL_IN = 20 @ good_cascade:IR").step();
    rig.set("BKCAL_IN = 20 @ good_cascade").steps(2).expect("MODE_BLK = Auto; OUT = 20");
}
