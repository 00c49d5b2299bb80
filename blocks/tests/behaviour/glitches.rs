//! One Bad sample changes nothing that lasts, and nor does a change of tuning or of a link.

use fieldloop_blocks::Mention;

use crate::rig::{Rig, assert_near, step_cascade};

/// A block, its settings, the input that fails, and its steady value.
const SUBJECTS: [(&str, &str, &str, f64); 9] = [
    ("PID", "SP = 50; OUT = 50; GAIN = 2.5", "IN", 45.0),
    ("PID", "SP = 50; OUT = 50; PV_FTIME = 30", "IN", 50.0),
    ("PID", "SP = 50; OUT = 50; RESET = 600", "IN", 50.0),
    ("PID", "SP = 50; IN = 50; OUT = 50; FF_GAIN = 1", "FF_VAL", 50.0),
    ("FLC", "SP = 50; IN = 50; OUT = 50; FF_GAIN = 1", "FF_VAL", 50.0),
    ("RA", "SP = 1; RA_FTIME = 30", "IN_1", 50.0),
    ("BG", "SP = 1", "IN_1", 50.0),
    ("LL", "LAG_TIME = 30", "IN", 50.0),
    ("LL", "LEAD_TIME = 40; LAG_TIME = 25", "IN", 50.0),
];

#[test]
fn a_bad_sample_and_then_a_wild_one_leave_the_output_where_it_was() {
    for (block_type, settings, input, steady) in SUBJECTS {
        for wild in [steady + 1.0, steady + 40.0, steady - 40.0] {
            let mut rig = Rig::new(block_type, &format!("{settings}; {input} = {steady}"));
            let before = rig.steps(10).number("OUT");
            rig.set(&format!("{input} = 0 @ bad")).step().set(&format!("{input} = {wild}")).step();
            // A filter of 30 s takes two periods' worth of the wild sample: 40 × 0.2 / 30.
            let after = rig.set(&format!("{input} = {steady}")).steps(3).number("OUT");
            assert!((after - before).abs() <= 0.27, "{block_type} {settings}: {before} became {after} for {wild}");
        }
    }
}

#[test]
fn a_lag_goes_on_through_a_bad_sample_as_if_its_input_had_held() {
    let mut rig = Rig::new("LL", "IN = 0; LAG_TIME = 30");
    let mut twin = rig.step().set("IN = 100").seconds(5).clone();
    rig.set("IN = 100 @ bad").step().set("IN = 100").seconds(5);
    assert_near(rig.number("OUT"), twin.step().seconds(5).number("OUT"), 1e-9);
}

#[test]
fn a_filter_starts_again_after_a_failure_as_long_as_its_time_constant() {
    let mut rig = Rig::new("AI", "PV_FTIME = 5");
    rig.sense(30.0, "good").step().sense(0.0, "bad").seconds(6).sense(70.0, "good").step().expect("OUT = 70");
}

#[test]
fn a_saturated_controller_keeps_its_state_through_a_failure_of_any_length() {
    for (tuning, failure) in [("", 1), ("", 600), ("RESET = 1e9", 1), ("RESET = 1e9", 600)] {
        let mut rig = Rig::new("PID", &format!("SP = 50; IN = 50; OUT = 50; GAIN = 2.5; {tuning}"));
        rig.step()
            .set("IN = 15")
            .step()
            .expect("OUT = 100")
            .set("IN = 15 @ bad")
            .steps(failure)
            .set("IN = 15")
            .steps(2);
        rig.set("IN = 30").step();
        assert_near(rig.number("OUT"), 100.0, 1e-6);
        assert_near(rig.set("IN = 50").step().number("OUT"), 50.0, 1e-6);
    }
}

#[test]
fn a_proportional_controller_ramps_back_to_its_bias_after_a_long_failure() {
    let mut rig = Rig::new("PID", "SP = 50; IN = 50; OUT = 50; GAIN = 2");
    rig.step().set("IN = 50 @ bad").seconds(60).set("IN = 40").step().expect("OUT = 50");
    rig.seconds(5).expect("OUT = 60").seconds(6).expect("OUT = 70").set("IN = 50").step().expect("OUT = 50");
}

#[test]
fn a_trimmed_ratio_keeps_its_setpoint_while_the_wild_flow_has_failed() {
    let mut rig = Rig::new("RA", "MODE_BLK = Cas; CAS_IN = 1; IN_1 = 100; OUT_HI_LIM = 60");
    rig.steps(2).set("IN_1 = 0 @ bad").seconds(60).set("IN_1 = 40; CAS_IN = 1 @ good_cascade").step();
    rig.expect("OUT = 60; BKCAL_OUT = 1");
}

#[test]
fn a_retuned_lag_stays_within_the_range_of_its_input_and_goes_on_at_its_new_pace() {
    for lag in [6.0, 120.0, 6000.0f64] {
        let mut rig = Rig::new("LL", "IN = 0; LAG_TIME = 60");
        let before = rig.step().set("IN = 100").seconds(5).number("OUT");
        rig.set(&format!("LAG_TIME = {lag}")).seconds(6);
        assert_near(rig.number("OUT"), 100.0 - (100.0 - before) * (-6.0 / lag).exp(), 1e-6);
    }
}

#[test]
fn a_relinked_measurement_does_not_reach_the_output_through_the_filter() {
    for block_type in ["PID", "FLC"] {
        let mut rig = Rig::new(block_type, "SP = 52; IN = 50; OUT = 50; PV_FTIME = 10");
        let input = rig.step().set("IN = 52").selector("IN").parameter;
        rig.block.relink(input);
        rig.seconds(30).expect("OUT = 50");
    }
}

#[test]
fn a_relinked_dead_time_balances_the_step_of_its_new_source() {
    let mut rig = Rig::new("DT", "IN = 20; DEAD_TIME = 30; BAL_TIME = 10");
    let input = rig.seconds(60).set("IN = 40").selector("IN").parameter;
    rig.block.relink(input);
    rig.step()
        .expect("OUT = 20")
        .seconds(5)
        .expect("OUT = 30")
        .seconds(6)
        .expect("OUT = 40")
        .seconds(30)
        .expect("OUT = 40");
}

/// Gives `rig`, which was configured with `old`, what a plant file with `new` changes.
fn apply(rig: &mut Rig, old: &str, new: &str) {
    let [old, new] = [old, new].map(|settings| Rig::new(rig.block.block_type().name, settings).block);
    assert!(rig.block.retune(&new, &new.revisions(&old, |_| [Mention::Given; 2])));
}

#[test]
fn a_filter_in_mid_transient_is_carried_to_a_new_range_whether_or_not_the_transmitter_has_one_too() {
    let (old, new) = ("XD_SCALE = [4, 20]; PV_FTIME = 10", "XD_SCALE = [4, 20]; OUT_SCALE = [0, 50]; PV_FTIME = 10");
    for (reading, factor) in [(10.0, 0.5), (16.0, 1.0)] {
        let mut rig = Rig::new("AI", old);
        let mut twin = rig.sense(7.0, "good").step().sense(10.0, "good").seconds(1).clone();
        apply(&mut rig, old, new);
        assert_near(rig.sense(reading, "good").seconds(5).number("OUT"), factor * twin.seconds(5).number("OUT"), 1e-9);
    }
}

#[test]
fn a_controller_carries_its_filter_and_its_ramp_to_a_new_scale_whether_or_not_the_values_change() {
    let file = |top: f64, factor: f64| {
        let (setpoint, rate, gain) = (60.0 * factor, 0.5 * factor, top / factor / 100.0);
        format!("PV_SCALE = [0, {top}]; SP = {setpoint}; SP_RATE_UP = {rate}; GAIN = {gain}; PV_FTIME = 10")
    };
    for factor in [1.0, 40.0] {
        let mut rig = Rig::new("PID", &format!("{}; IN = 40; OUT = 50; MODE_BLK = Man", file(100.0, 1.0)));
        rig.set("SP = 45").step().set("MODE_BLK = Auto").step().set("SP = 60; IN = 50").seconds(2);
        let mut twin = rig.clone();
        apply(&mut rig, &file(100.0, 1.0), &file(4000.0, factor));
        rig.set(&format!("IN = {}", 50.0 * factor)).seconds(10);
        twin.seconds(10);
        for name in ["PV", "SP_WRK"] {
            assert_near(rig.number(name), factor * twin.number(name), 1e-6);
        }
        // The one execution that balances takes up a step of the ramp, 0.05, and one of the filter, 0.08.
        assert_near(rig.number("OUT"), twin.number("OUT"), 0.05);
    }
}

#[test]
fn a_setpoint_ramp_waits_out_a_bad_sample() {
    for (block_type, input) in [("PID", "IN"), ("FLC", "IN"), ("RA", "IN_1"), ("BG", "IN_1")] {
        let mut rig = Rig::new(block_type, &format!("SP = 20; SP_RATE_UP = 1; {input} = 1; OUT = 30"));
        let before = rig.step().set("SP = 60").seconds(5).number("OUT");
        rig.set(&format!("{input} = 1 @ bad")).step().set(&format!("{input} = 1")).steps(2);
        // Two more steps of the ramp, or one of the FLC's rules at their fastest.
        assert_near(rig.number("OUT"), before, 0.4 + 1e-9);
    }
}

#[test]
fn a_slave_s_bad_sample_leaves_its_master_alone_and_a_failure_does_not() {
    let mut master = Rig::new("PID", "IN = 50; SP = 50; CONTROL_OPTS = [sp_pv_track_in_lo_or_iman]");
    let mut slave = Rig::new("PID", "MODE_BLK = Cas; IN = 40; SP = 40; CONTROL_OPTS = [use_pv_for_bkcal_out]");
    step_cascade(&mut master, &mut slave, 10);
    step_cascade(master.set("SP = 70"), &mut slave, 10);
    step_cascade(&mut master, slave.set("IN = 40 @ bad"), 1);
    step_cascade(&mut master, slave.set("IN = 40"), 10);
    master.expect("SP = 70; OUT = 60");
    step_cascade(&mut master, slave.expect("MODE_BLK = Cas").set("IN = 40 @ bad"), 10);
    master.expect("MODE_BLK = IMan");
}

#[test]
fn a_retuned_lead_does_not_kick() {
    for retune in ["LAG_TIME = 1", "LEAD_TIME = 100"] {
        let mut rig = Rig::new("LL", "IN = 30; LEAD_TIME = 20; LAG_TIME = 5");
        let before = rig.step().set("IN = 40").seconds(5).number("OUT");
        // The output is about 11 above the input, and a lag of 1 s takes a tenth off that in one period.
        assert_near(rig.set(retune).step().number("OUT"), before, 1.2);
    }
}

#[test]
fn an_awaited_input_holds_a_selector_only_where_it_could_matter() {
    const AWAITED: &str = "bad:no_comm_no_value:constant";
    let mut rig = Rig::new("IS", "SELECT_TYPE = maximum; IN_1 = 80; IN_2 = 20");
    rig.step().set(&format!("IN_1 = 0 @ {AWAITED}")).step().expect("OUT = 80; OUT.STATUS = good");
    rig.set("IN_2 = 90").step().expect("OUT = 90");
    rig.set("IN_1 = 0 @ bad:no_comm_no_value; IN_2 = 20").step().expect("OUT = 20");
    Rig::new("IS", &format!("IN_1 = 80; IN_2 = 0 @ {AWAITED}")).step().expect("OUT = 80; OUT.STATUS = good");
    Rig::new("IS", &format!("IN_2 = 80; IN_1 = 0 @ {AWAITED}")).step().expect(&format!("OUT.STATUS = {AWAITED}"));
}

#[test]
fn a_lag_that_is_given_a_lesser_lead_stays_within_the_range_of_its_input() {
    let mut rig = Rig::new("LL", "IN = 20; LAG_TIME = 20");
    rig.step().set("IN = 80").seconds(2).set("LEAD_TIME = 15").step().set("IN = 20");
    for _ in 0..600 {
        assert_near(rig.step().number("OUT"), 50.0, 30.0);
    }
}
