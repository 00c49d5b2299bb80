//! Output blocks whose readback is Bad, and the ranges of an AO.

use fieldloop_blocks::Limits;

use crate::rig::{Rig, step_cascade};

const FEEDBACK_FAILURES: [&str; 2] = ["bad", "bad:sensor_failure"];
const UNREACHABLE: [&str; 3] = ["bad:device_failure", "bad:out_of_service", "bad:no_comm_last_value"];

/// A master and its valve, at rest at 50 %.
fn closed_loop(master: &str, valve: &str) -> (Rig, Rig) {
    let mut master = Rig::new("PID", &format!("IN = 50; SP = 50; RESET = 5; {master}"));
    let mut valve = Rig::new("AO", &format!("MODE_BLK = Cas; {valve}"));
    step_cascade(&mut master, valve.sense(50.0, "good"), 10);
    (master, valve)
}

#[test]
fn tracking_and_an_operator_reach_a_valve_whose_feedback_has_failed() {
    for (status, options) in FEEDBACK_FAILURES.into_iter().zip(["[]", "[propagate_fault_backward]"]) {
        let tracking = "CONTROL_OPTS = [track_enable]; TRK_VAL = 5; TRK_IN_D = 0";
        let (mut master, mut valve) = closed_loop(tracking, &format!("STATUS_OPTS = {options}"));
        step_cascade(&mut master, valve.sense(0.0, status), 100);
        valve.expect("MODE_BLK = Cas; OUT = 50; BLOCK_ERR = [output_failure]");
        assert!(valve.status("PV").is_bad());
        step_cascade(master.set("TRK_IN_D = 1"), &mut valve, 1);
        assert_eq!(valve.drive.unwrap().value, 5.0);
        step_cascade(master.set("TRK_IN_D = 0; MODE_BLK = Man"), &mut valve, 1);
        step_cascade(master.set("OUT = 70"), &mut valve, 1);
        assert_eq!(valve.drive.unwrap().value, 70.0);
    }
}

#[test]
fn a_demand_that_needs_no_handshake_is_followed_whatever_the_readback() {
    let demands = [
        ("AO", "Cas", "CAS_IN"),
        ("AO", "Auto", "SP"),
        ("AO", "Man", "OUT"),
        ("DO", "Cas", "CAS_IN_D"),
        ("DO", "Auto", "SP_D"),
        ("DO", "Man", "OUT_D"),
        ("MDO", "Cas", "CAS_IN_D"),
        ("MDO", "Auto", "IN_D1"),
        ("MDO", "Man", "OUT_D1"),
    ];
    for (block_type, mode, input) in demands {
        for status in FEEDBACK_FAILURES.into_iter().chain(UNREACHABLE) {
            let mut rig = Rig::new(block_type, &format!("MODE_BLK = {mode}; {input} = 1"));
            assert_eq!(rig.step().sense(1.0, status).seconds(5).drive.unwrap().value, 1.0);
            rig.set(&format!("{input} = 0")).step();
            assert_eq!(rig.drive.unwrap().value, 0.0, "{block_type} in {mode}, {status}");
            rig.expect(&format!("MODE_BLK = {}", if UNREACHABLE.contains(&status) { "IMan" } else { mode }));
        }
    }
}

#[test]
fn one_bad_sample_leaves_a_ramp_and_its_master_as_their_twins() {
    for status in FEEDBACK_FAILURES.into_iter().chain(UNREACHABLE) {
        for period in [100, 5000] {
            let (mut master, valve) = closed_loop("MODE_BLK = Man", "SP_RATE_UP = 0.1");
            let mut valve = valve.every(period);
            step_cascade(master.set("OUT = 80"), &mut valve, 5);
            let (mut twin_master, mut twin_valve) = (master.clone(), valve.clone());
            step_cascade(&mut master, valve.sense(0.0, status), 1);
            step_cascade(&mut master, valve.sense(50.0, "good"), 10);
            step_cascade(&mut twin_master, &mut twin_valve, 11);
            assert_eq!(valve.drive, twin_valve.drive, "{status}");
            master.expect("MODE_BLK = Man; OUT = 80");
        }
    }
}

#[test]
fn an_unreachable_valve_holds_its_master_and_the_loop_closes_again_without_a_bump() {
    for status in UNREACHABLE {
        let (mut master, mut valve) = closed_loop("", "");
        step_cascade(&mut master, valve.sense(0.0, status), 12);
        step_cascade(master.expect("MODE_BLK = IMan").set("IN = 30"), &mut valve, 100);
        valve.expect("MODE_BLK = IMan; OUT = 50");
        step_cascade(master.set("IN = 50"), valve.sense(50.0, "good"), 10);
        valve.expect("MODE_BLK = Cas; OUT = 50");
    }
}

#[test]
fn a_ramp_waits_while_its_channel_is_silent() {
    let mut rig = Rig::new("AO", "SP = 0; SP_RATE_UP = 1");
    // The first silent execution still ramps.
    rig.step().set("SP = 80").steps(9).sense(0.0, "bad:no_comm_last_value").seconds(60).expect("OUT = 1");
    rig.sense(1.0, "good").seconds(1).expect("SP = 80; OUT = 2");
}

#[test]
fn a_reversed_conversion_flips_the_limits_of_out_and_pv() {
    for (settings, limit) in [
        ("", Limits::High),
        ("IO_OPTS = [increase_to_close]", Limits::Low),
        ("XD_SCALE = [20, 4]", Limits::Low),
        ("PV_SCALE = [100, 0]", Limits::Low),
        ("XD_SCALE = [20, 4]; IO_OPTS = [increase_to_close]", Limits::High),
    ] {
        let mut rig = Rig::new("AO", &format!("MODE_BLK = Cas; CAS_IN = 90; SP_HI_LIM = 80; {settings}"));
        rig.sense(10.0, "good:high_limited").steps(3);
        let limits = ["OUT", "PV", "BKCAL_OUT", "READBACK"].map(|name| rig.status(name).limits());
        assert_eq!(limits, [limit, limit, Limits::High, Limits::High], "{settings}");
    }
}

#[test]
fn a_ramp_goes_on_to_the_same_position_after_a_change_of_range() {
    // At 1 unit of the setpoint a second, from 30 % of the stroke towards 80 %.
    for (change, setpoint, after_ten_seconds) in [
        ("PV_SCALE = [0, 200]", 160, 35),
        ("IO_OPTS = [increase_to_close]", 20, 40),
        ("IO_OPTS = [fault_state_to_value]", 80, 40),
    ] {
        let mut rig = Rig::new("AO", "SP = 20; SP_RATE_UP = 1; SP_RATE_DN = 1");
        rig.step().set("SP = 80").seconds(10).set("MODE_BLK = OOS").step().set(change);
        if setpoint > 100 {
            rig.set("SP_HI_LIM = 200");
        }
        rig.expect(&format!("OUT = 30; SP = {setpoint}")).set("MODE_BLK = Auto");
        rig.seconds(10).expect(&format!("OUT = {after_ten_seconds}")).seconds(100).expect("OUT = 80");
    }
}
