//! AI and DI.

use fieldloop_blocks::Refusal;

use crate::rig::{PERIODS_MS, Rig, assert_near};

#[test]
fn each_linearisation_follows_its_formula() {
    for (l_type, expected) in [("direct", 8), ("indirect", 150), ("indirect_square_root", 200)] {
        let mut rig = Rig::new("AI", &format!("XD_SCALE = [4, 20]; OUT_SCALE = [100, 300]; L_TYPE = {l_type}"));
        rig.sense(8.0, "good").step().expect(&format!("FIELD_VAL = 25; PV = {expected}; OUT = {expected}"));
    }
    Rig::new("AI", "OUT_SCALE = [100, 300]; L_TYPE = 3").sense(-5.0, "good").step().expect("OUT = 100; FIELD_VAL = -5");
}

#[test]
fn the_low_cutoff_needs_its_option() {
    Rig::new("AI", "LOW_CUT = 5").sense(4.0, "good").step().expect("OUT = 4");
    let mut rig = Rig::new("AI", "LOW_CUT = 5; IO_OPTS = [low_cutoff]");
    rig.sense(4.0, "good").step().expect("OUT = 0; FIELD_VAL = 4").sense(5.0, "good").step().expect("OUT = 5");
}

#[test]
fn the_filter_has_its_time_constant_at_every_period() {
    for period in PERIODS_MS {
        let mut rig = Rig::new("AI", "PV_FTIME = 2").every(period);
        rig.sense(10.0, "good").step().expect("OUT = 10").sense(20.0, "good").seconds(3).expect("FIELD_VAL = 20");
        assert_near(rig.number("OUT"), 20.0 - 10.0 * f64::exp(-1.5), 1e-9);
    }
}

#[test]
fn status_options_shape_the_output_status() {
    for (options, reading, expected) in [
        ("[]", "bad:sensor_failure", "bad"),
        ("[propagate_fault_forward]", "bad:sensor_failure", "bad:sensor_failure"),
        ("[propagate_fault_forward]", "bad:device_failure", "bad:device_failure"),
        ("[]", "good:high_limited", "good:high_limited"),
        ("[uncertain_if_limited]", "good:high_limited", "uncertain:high_limited"),
        ("[]", "uncertain:range_violation:low_limited", "uncertain:range_violation:low_limited"),
        ("[bad_if_limited]", "uncertain:range_violation:low_limited", "bad:low_limited"),
        ("[bad_if_limited]", "uncertain", "uncertain"),
    ] {
        Rig::new("AI", &format!("STATUS_OPTS = {options}"))
            .sense(1.0, reading)
            .step()
            .expect(&format!("OUT.STATUS = {expected}"));
    }
}

#[test]
fn in_man_the_output_is_the_operators_and_pv_goes_on() {
    Rig::new("AI", "MODE_BLK = Man")
        .set("OUT = 7")
        .sense(3.0, "good")
        .step()
        .expect("OUT = 7; OUT.STATUS = good:constant; PV = 3");
    Rig::new("DI", "MODE_BLK = Man; STATUS_OPTS = [uncertain_if_man]")
        .step()
        .expect("OUT_D.STATUS = uncertain:constant");
}

#[test]
fn a_value_that_is_not_finite_is_bad_and_leaves_no_trace() {
    for poison in [f64::NAN, f64::INFINITY, -1e300] {
        let mut rig = Rig::new("AI", "PV_FTIME = 5");
        rig.sense(30.0, "good").step().sense(poison, "good").step();
        rig.expect("OUT = 30; OUT.STATUS = bad; BLOCK_ERR = [input_failure]");
        rig.sense(31.0, "good").step().expect("OUT.STATUS = good:unacknowledged_block_alarm; BLOCK_ERR = []");
        // The filter goes on, for the two periods since its last input.
        rig.expect(&format!("OUT = {}", 31.0 - (-0.2f64 / 5.0).exp()));
    }
}

#[test]
fn simulation_starts_from_the_real_reading_and_shows_as_an_error() {
    let mut rig = Rig::new("AI", "");
    assert_eq!(rig.sense(12.0, "good").step().try_set("SIMULATE.SIMULATE_VALUE = 80"), Err(Refusal::SimulationOff));
    rig.set("SIMULATE.ENABLE = on").sense(13.0, "good").step().expect("OUT = 12; BLOCK_ERR = [simulate_active]");
    rig.set("SIMULATE.SIMULATE_VALUE = 80").step().expect("OUT = 80; SIMULATE.TRANSDUCER_VALUE = 13");
    rig.set("SIMULATE.ENABLE = off").step().expect("OUT = 13");
}

#[test]
fn a_channel_that_cannot_serve_the_block_keeps_it_out_of_service() {
    for block_type in ["AI", "DI", "AO", "DO"] {
        let mut rig = Rig::new(block_type, "");
        rig.expect("BLOCK_ERR = [power_up]").sense(0.0, "bad:configuration_error").step();
        assert_eq!(rig.expect("MODE_BLK = OOS; BLOCK_ERR = [block_configuration, out_of_service]").drive, None);
    }
}

#[test]
fn a_discrete_input_inverts_and_debounces() {
    let mut rig = Rig::new("DI", "IO_OPTS = [invert]; PV_FTIME = 0.3");
    rig.step().expect("OUT_D = 1; FIELD_VAL_D = 0");
    rig.sense(1.0, "good").steps(3).sense(0.0, "good").step().expect("OUT_D = 1");
    rig.sense(1.0, "good").steps(3).expect("OUT_D = 1; FIELD_VAL_D = 1").step().expect("OUT_D = 0");
    rig.sense(0.0, "bad").seconds(1).expect("OUT_D = 0; OUT_D.STATUS = bad");
}
