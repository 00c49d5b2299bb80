//! AO and DO.

use fieldloop_blocks::Drive;

use crate::rig::Rig;

fn valve(settings: &str) -> Rig {
    let mut rig = Rig::new("AO", &format!("MODE_BLK = Cas; CAS_IN = 60; FSTATE_VAL = 10; {settings}"));
    rig.step();
    rig
}

#[test]
fn the_setpoint_is_scaled_to_the_channel_and_the_readback_scaled_back() {
    valve("XD_SCALE = [4, 20]").sense(8.0, "good").step().expect("OUT = 13.6; READBACK = 8; PV = 25");
    let mut reversed = valve("XD_SCALE = [4, 20]; IO_OPTS = [increase_to_close, fault_state_to_value]");
    let Drive { value, fault_value } = reversed.sense(8.0, "good").step().expect("OUT = 10.4; PV = 75").drive.unwrap();
    assert!((value - 10.4).abs() < 1e-9 && (fault_value - 18.4).abs() < 1e-9);
}

#[test]
fn rates_and_limits_act_in_cascade_and_show_upstream() {
    let mut rig = valve("SP = 60; SP_RATE_UP = 5; SP_HI_LIM = 80");
    rig.set("CAS_IN = 95").seconds(2).expect("OUT = 70; BKCAL_OUT = 70; BKCAL_OUT.STATUS = good_cascade:high_limited");
    rig.seconds(5).expect("OUT = 80; BKCAL_OUT.STATUS = good_cascade:high_limited");
    rig.set("CAS_IN = 20").step().expect("OUT = 20; BKCAL_OUT.STATUS = good_cascade");
}

#[test]
fn the_fault_state_starts_once_its_cause_has_lasted() {
    for cause in ["bad:no_comm_last_value", "bad:no_comm_no_value", "good_cascade:IFS", "good:initiate_fault_state"] {
        for (options, position) in [("[]", 60), ("[fault_state_to_value]", 10)] {
            let mut rig = valve(&format!("FSTATE_TIME = 2; IO_OPTS = {options}"));
            rig.set(&format!("CAS_IN = 0 @ {cause}")).seconds(1).set("CAS_IN = 60").step();
            assert_ne!(rig.set(&format!("CAS_IN = 0 @ {cause}")).seconds(2).expect("OUT = 60").text("MODE_BLK"), "LO");
            let lost = if cause.starts_with("bad") { ", input_failure" } else { "" };
            rig.step().expect(&format!(
                "MODE_BLK = LO; OUT = {position}; BKCAL_OUT = {position}; BLOCK_ERR = [local_override{lost}]"
            ));
            rig.expect("MODE_BLK.TARGET = Cas; BKCAL_OUT.STATUS = good_cascade:fault_state_active");
        }
    }
}

#[test]
fn other_bad_inputs_only_shed_and_hold() {
    for cause in ["bad:out_of_service", "bad:sensor_failure", "uncertain", "bad:no_comm_no_value:constant"] {
        valve("IO_OPTS = [fault_state_to_value]")
            .set(&format!("CAS_IN = 0 @ {cause}"))
            .seconds(60)
            .expect("MODE_BLK = Auto; OUT = 60");
    }
}

#[test]
fn a_remote_master_can_order_the_fault_state() {
    let mut rig = Rig::new("AO", "MODE_BLK = RCas; FSTATE_VAL = 10; IO_OPTS = [fault_state_to_value]");
    rig.set("RCAS_IN = 50").step().set("RCAS_IN = 50 @ good_cascade:IFS").step().expect("MODE_BLK = LO; OUT = 10");
}

#[test]
fn the_operator_can_take_a_valve_out_of_its_fault_state_and_keeps_the_mode() {
    let mut rig = valve("IO_OPTS = [fault_state_to_value, target_to_man_if_fault_state]");
    rig.set("CAS_IN = 0 @ good_cascade:IFS").step().set("MODE_BLK = Auto").step().expect("MODE_BLK = Auto; OUT = 10");
}

#[test]
fn a_fault_value_below_the_setpoint_limits_stays_until_the_master_is_back() {
    let mut rig = valve("SP_LO_LIM = 30; IO_OPTS = [fault_state_to_value]");
    rig.set("CAS_IN = 0 @ bad:no_comm_last_value").step().set("CAS_IN = 60 @ good_cascade").seconds(5);
    rig.expect("MODE_BLK = Auto; OUT = 10");
}

#[test]
fn the_resource_forces_the_fault_state_in_any_mode_and_past_a_failed_readback() {
    for (mode, readback, actual) in
        [("Man", "good", "LO"), ("Auto", "bad", "LO"), ("Auto", "bad:device_failure", "IMan")]
    {
        let mut rig = valve("FSTATE_TIME = 60; IO_OPTS = [fault_state_to_value]");
        rig.resource.fault_state = true;
        rig.set(&format!("MODE_BLK = {mode}"))
            .sense(0.0, readback)
            .step()
            .expect("OUT = 10")
            .seconds(1)
            .expect(&format!("MODE_BLK = {actual}; OUT = 10"));
        assert!(rig.text("BLOCK_ERR").contains("device_fault_state"));
    }
}

#[test]
fn a_failed_actuator_means_iman_and_tells_the_master() {
    valve("SP = 1")
        .sense(0.0, "bad:device_failure")
        .steps(11)
        .expect("MODE_BLK = IMan; BKCAL_OUT.STATUS = good_cascade:not_invited; BLOCK_ERR = [output_failure]");
    valve("STATUS_OPTS = [propagate_fault_backward]")
        .sense(0.0, "bad:device_failure")
        .steps(11)
        .expect("BKCAL_OUT.STATUS = bad:device_failure");
}

#[test]
fn no_change_of_mode_or_direction_moves_the_valve() {
    let mut rig = valve("XD_SCALE = [4, 20]");
    rig.set("MODE_BLK = Man; OUT = 8").step().expect("SP = 25").set("MODE_BLK = Auto").step().expect("OUT = 8");
    assert_eq!(rig.set("MODE_BLK = OOS").step().drive, None);
    rig.set("IO_OPTS = [increase_to_close]; MODE_BLK = Auto").step().expect("OUT = 8; SP = 75");
}

#[test]
fn options_make_the_setpoint_and_the_back_calculation_follow_the_readback() {
    valve("IO_OPTS = [sp_pv_track_in_man]")
        .set("MODE_BLK = Man")
        .sense(57.0, "good")
        .step()
        .expect("SP = 57; OUT = 60");
    valve("IO_OPTS = [use_pv_for_bkcal_out]").sense(57.0, "good").step().expect("BKCAL_OUT = 57");
}

#[test]
fn a_restart_keeps_the_position_unless_an_option_says_otherwise() {
    for (options, position) in [("[]", 60), ("[use_fault_state_value_on_restart]", 10)] {
        let mut rig = valve(&format!("IO_OPTS = {options}"));
        rig.block = rig.step().set("MODE_BLK = Auto").block.power_cycled();
        rig.step().expect(&format!("MODE_BLK = Auto; OUT = {position}"));
    }
}

#[test]
fn a_discrete_output_inverts_both_ways_and_has_a_fault_state() {
    let mut rig = Rig::new("DO", "MODE_BLK = Cas; CAS_IN_D = 1; IO_OPTS = [invert, fault_state_to_value]");
    rig.step().expect("SP_D = 1; OUT_D = 0; PV_D = 1; BKCAL_OUT_D = 1");
    assert_eq!(rig.drive, Some(Drive { value: 0.0, fault_value: 1.0 }));
    rig.set("CAS_IN_D = 1 @ bad:no_comm_last_value").step().expect("MODE_BLK = LO; SP_D = 0; OUT_D = 1");
    rig.set("MODE_BLK = Man; OUT_D = 0").step().set("MODE_BLK = Auto").step().expect("SP_D = 1; OUT_D = 0");
}
