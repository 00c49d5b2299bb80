//! Output blocks that start from what their channels hold.

use fieldloop_blocks::state::{Extent, Layouts, Saved};
use fieldloop_blocks::{Block, Drive, Status};

use crate::rig::{Rig, assert_near, step_cascade};

const AWAITED: &str = "bad:no_comm_no_value:constant";
const SILENT: &str = "bad:no_comm_no_value";
const UNUSABLE: [&str; 6] = [AWAITED, SILENT, "bad", "bad:sensor_failure", "bad:device_failure", "uncertain"];

/// A block that has executed, and whose channel has not answered.
fn waiting(block_type: &str, settings: &str) -> Rig {
    let mut rig = Rig::new(block_type, settings);
    assert_eq!(rig.sense(0.0, SILENT).steps(3).drive, None, "{block_type}: {settings}");
    rig
}

#[track_caller]
fn driven(rig: &Rig) -> f64 {
    rig.drive.unwrap().value
}

#[test]
fn nothing_is_driven_until_the_channel_has_been_read() {
    let modes = ["Man", "Auto", "Cas", "RCas"];
    for (block_type, modes) in [("AO", &modes[..]), ("DO", &modes), ("MDO", &modes), ("MAO", &["Auto"])] {
        for (mode, status) in modes.iter().flat_map(|mode| UNUSABLE.map(|status| (mode, status))) {
            let mut rig = Rig::new(block_type, &format!("MODE_BLK = {mode}"));
            for _ in 0..30 {
                assert_eq!(rig.sense(0.0, status).step().drive, None, "{block_type} in {mode}, {status}");
            }
            for _ in 0..30 {
                let drive = rig.sense(1.0, "good").step().drive;
                assert_eq!(drive, Some(Drive { value: 1.0, fault_value: 1.0 }), "{block_type} in {mode}, {status}");
            }
            // It takes over once, and does not follow the readback.
            assert_eq!(driven(rig.sense(0.0, "good").step()), 1.0);
        }
    }
}

#[test]
fn a_block_that_waits_is_in_iman_and_says_so_once_the_answer_is_overdue() {
    let mut rig = Rig::new("AO", "MODE_BLK = Cas");
    rig.sense(0.0, AWAITED).step().expect("MODE_BLK = IMan; BLOCK_ERR = []");
    assert_eq!([rig.status("OUT"), rig.status("BKCAL_OUT")], [Status::AWAITED; 2]);
    for status in &UNUSABLE[1..] {
        rig.sense(0.0, status).step().expect("MODE_BLK = IMan; BLOCK_ERR = [output_failure]; BKCAL_OUT.STATUS = bad");
    }
}

#[test]
fn the_master_starts_from_the_valve_through_scaling_direction_and_rates() {
    // 8 mA is 25 % of the way up, and 75 % of the way down.
    for (settings, setpoint) in [
        ("", 25.0),
        ("IO_OPTS = [increase_to_close]", 75.0),
        ("PV_SCALE = [100, 0]", 75.0),
        ("PV_SCALE = [0, 40]; SP_RATE_UP = 1; SP_RATE_DN = 1", 10.0),
        ("IO_OPTS = [use_pv_for_bkcal_out]", 25.0),
    ] {
        let mut master = Rig::new("PID", "IN = 50; SP = 50; GAIN = 2; RESET = 5");
        let mut valve = Rig::new("AO", &format!("MODE_BLK = Cas; XD_SCALE = [4, 20]; {settings}"));
        for status in [AWAITED, SILENT] {
            step_cascade(&mut master, valve.sense(0.0, status), 10);
            assert_eq!((master.status("OUT"), valve.drive), (Status::AWAITED, None));
        }
        for _ in 0..20 {
            step_cascade(&mut master, valve.sense(8.0, "good"), 1);
            assert_near(driven(&valve), 8.0, 1e-9);
        }
        master.expect(&format!("MODE_BLK = Auto; OUT = {setpoint}"));
        valve.expect("MODE_BLK = Cas");
    }
}

#[test]
fn an_inverting_output_keeps_its_contact_as_it_is() {
    waiting("DO", "IO_OPTS = [invert]").sense(0.0, "good").step().expect("OUT_D = 0; SP_D = 1; MODE_BLK = Auto");
}

#[test]
fn a_value_in_the_file_is_written_without_waiting() {
    for (block_type, settings, value) in [
        ("AO", "OUT = 0", 0.0),
        ("AO", "SP = 30", 30.0),
        ("AO", "FSTATE_VAL = 10; IO_OPTS = [use_fault_state_value_on_restart]", 10.0),
        ("DO", "SP_D = 0", 0.0),
        ("DO", "OUT_D = 1", 1.0),
        ("MDO", "OUT_D1 = 0", 0.0),
        ("MAO", "IN_1 = 5", 5.0),
        ("MAO", "FSTATE_VAL1 = 7; MO_OPTS = [use_fault_state_value_on_restart_1]", 7.0),
    ] {
        for status in [AWAITED, "good"] {
            assert_eq!(driven(Rig::new(block_type, settings).sense(77.0, status).step()), value, "{settings}");
        }
    }
}

#[test]
fn an_uncertain_reading_counts_only_with_its_option_and_a_simulated_one_never() {
    assert_eq!(driven(Rig::new("AO", "STATUS_OPTS = [use_uncertain_as_good]").sense(40.0, "uncertain").step()), 40.0);
    let mut rig = waiting("AO", "SIMULATE.ENABLE = on; SIMULATE.SIMULATE_VALUE = 90");
    assert_eq!(driven(rig.sense(40.0, "good").step()), 40.0);
}

#[test]
fn a_position_outside_the_setpoint_limits_stays_in_man_and_ramps_to_the_limit_in_auto() {
    let mut rig = waiting("AO", "MODE_BLK = Man; SP_HI_LIM = 80; SP_RATE_DN = 1");
    rig.sense(90.0, "good").seconds(5).expect("OUT = 90");
    rig.set("MODE_BLK = Auto").seconds(5).expect("OUT = 85").seconds(20).expect("OUT = 80");
}

#[test]
fn a_source_without_a_handshake_is_ramped_to_from_the_real_position() {
    let mut rig = waiting("AO", "MODE_BLK = Cas; CAS_IN = 60; SP_RATE_UP = 2");
    rig.sense(40.0, "good").seconds(1).expect("MODE_BLK = Cas; OUT = 42");
}

#[test]
fn a_shutdown_arrives_although_the_position_was_never_known() {
    for status in ["bad:sensor_failure", "bad:device_failure", "uncertain"] {
        let mut valve = Rig::new("AO", "MODE_BLK = Cas; CAS_IN = 5; SP_RATE_DN = 2");
        assert_eq!(driven(valve.sense(0.0, status).step()), 5.0);
        for block_type in ["DO", "MDO"] {
            let mut motor = Rig::new(block_type, "MODE_BLK = Cas; CAS_IN_D = 0");
            assert_eq!(driven(motor.sense(1.0, status).step()), 0.0);
        }
    }
}

#[test]
fn a_fault_state_writes_its_value_or_else_nothing() {
    let to_value = "FSTATE_VAL = 10; IO_OPTS = [fault_state_to_value]";
    let mut ordered = waiting("AO", &format!("MODE_BLK = Cas; {to_value}"));
    assert_eq!(driven(ordered.set("CAS_IN = 0 @ good_cascade:IFS").step()), 10.0);
    for (block_type, settings, value) in [
        ("AO", to_value, Some(10.0)),
        ("AO", "", None),
        ("DO", "IO_OPTS = [fault_state_to_value]", Some(0.0)),
        ("DO", "", None),
        ("MAO", "FSTATE_VAL1 = 3; MO_OPTS = [fault_state_to_value_1]", Some(3.0)),
        ("MAO", "MO_OPTS = [fault_state_to_value_2]", None),
    ] {
        let mut rig = waiting(block_type, settings);
        rig.resource.fault_state = true;
        assert_eq!(rig.step().drive.map(|drive| drive.value), value, "{block_type}: {settings}");
        assert_eq!(driven(rig.sense(1.0, "good").step()), value.unwrap_or(1.0));
    }
}

#[test]
fn what_an_operator_writes_before_the_channel_answers_is_kept() {
    for (block_type, output) in [("AO", "OUT"), ("DO", "OUT_D"), ("MDO", "OUT_D1")] {
        let mut rig = waiting(block_type, "MODE_BLK = Man");
        assert_eq!(driven(rig.set(&format!("{output} = 0")).step()), 0.0);
        assert_eq!(driven(rig.sense(1.0, "good").step()), 0.0);
    }
    let mut rig = waiting("AO", "SP_RATE_UP = 2");
    assert_eq!(rig.set("SP = 60").step().drive, None);
    rig.sense(40.0, "good").seconds(1).expect("SP = 60; OUT = 42");
    let mut rig = waiting("DO", "MODE_BLK = Man");
    rig.set("SP_D = 0").sense(1.0, "good").step().expect("OUT_D = 1").set("MODE_BLK = Auto").step().expect("OUT_D = 0");
}

#[test]
fn a_block_that_starts_out_of_service_takes_the_position_at_which_it_is_put_in_service() {
    for block_type in ["AO", "DO", "MAO", "MDO"] {
        let mut rig = Rig::new(block_type, "MODE_BLK = OOS");
        assert_eq!(driven(rig.steps(3).sense(1.0, "good").set("MODE_BLK = Auto").step()), 1.0);
    }
    let mut rig = Rig::new("AO", "MODE_BLK = OOS");
    rig.step().set("XD_SCALE = [4, 20]; MODE_BLK = Auto").sense(8.0, "good").step().expect("OUT = 8; SP = 25");
}

/// What a new block from the same file is once it has been given so much of this one's state.
fn restored(rig: &Rig, extent: Extent) -> Block {
    let (mut layouts, mut words) = (Layouts::default(), Vec::new());
    rig.block.clone().save(extent, |word| words.push(word));
    let mut block = rig.block.fresh();
    Saved::new(layouts.of(&rig.block), &words).load_into(&mut block, &mut layouts);
    block
}

#[test]
fn whether_the_value_is_known_outlasts_every_kind_of_restart() {
    let restarts: [fn(&Rig) -> Block; 4] = [
        |rig| rig.block.power_cycled(),
        |rig| rig.block.cold_started().power_cycled(),
        |rig| restored(rig, Extent::Whole),
        |rig| restored(rig, Extent::Parameters),
    ];
    for (block_type, restart) in ["AO", "DO", "MAO", "MDO"].into_iter().flat_map(|it| restarts.map(|way| (it, way))) {
        for mode in ["Auto", "OOS"] {
            for (first_reading, expected) in [(SILENT, 1.0), ("good", 0.0)] {
                let mut rig = Rig::new(block_type, "");
                rig.sense(0.0, first_reading).step().set(&format!("MODE_BLK = {mode}")).step();
                rig.block = restart(&rig);
                rig.set("MODE_BLK = Auto").sense(1.0, "good").step();
                assert_eq!(driven(&rig), expected, "{block_type} in {mode}, {first_reading}");
            }
        }
    }
}
