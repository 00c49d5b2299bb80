//! Device control.

use fieldloop_blocks::{AlarmKind, Refusal};

use crate::rig::Rig;

/// A stopped motor with one running contact.
fn motor(settings: &str) -> Rig {
    let mut rig = Rig::new("DC", &format!("F_IN_D1 = 0; {settings}"));
    rig.step().expect("DC_STATE = confirmed_passive");
    rig
}

fn running(settings: &str) -> Rig {
    let mut rig = motor(settings);
    let start = if rig.text("MODE_BLK") == "Cas" { "CAS_IN_D = 1" } else { "SP_D = 1" };
    rig.set(start).step().set("F_IN_D1 = 1").step().expect("DC_STATE = confirmed_active_1");
    rig
}

#[test]
fn each_state_is_gone_to_confirmed_and_failed() {
    let mut rig =
        motor("DEVICE_OPTS = [three_states]; F_IN_D2 = 0; CFM_ACT1_TIME = 2; CFM_ACT2_TIME = 3; CFM_PASS_TIME = 4");
    for (state, name, seconds, contacts) in
        [(1, "active_1", 2, [1, 0]), (2, "active_2", 3, [0, 1]), (0, "passive", 4, [0, 0])]
    {
        let [first, second] = contacts;
        rig.set(&format!("SP_D = {state}")).seconds(seconds);
        rig.expect(&format!(
            "DC_STATE = going_{name}; OUT_D = {state}; F_OUT_D1 = {first}; F_OUT_D2 = {second}; FAIL = []"
        ));
        rig.step().expect(&format!("DC_STATE = failed_{name}; FAIL = [{name}_timeout]; ALARM_SUM.CURRENT = [block]"));
        rig.set(&format!("F_IN_D1 = {first}; F_IN_D2 = {second}"))
            .step()
            .expect(&format!("DC_STATE = confirmed_{name}; PV_D = {state}"));
        rig.clone().set("F_IN_D1 = 1; F_IN_D2 = 1").step().expect(&format!("PV_D = 255; FAIL = [{name}_lost]"));
    }
    assert_eq!(motor("").try_set("SP_D = 2"), Err(Refusal::NoSuchState));
}

#[test]
fn a_valve_that_does_not_leave_its_seat_fails_at_the_crack_time() {
    let valve = "IN_MASK_PASS = [d1_off, d2_on]; F_IN_D2 = 1; CRACK_TIME = 1; CFM_ACT1_TIME = 30";
    motor(valve)
        .set("SP_D = 1")
        .seconds(1)
        .expect("FAIL = []")
        .step()
        .expect("DC_STATE = failed_to_leave; FAIL = [failed_to_leave]");
    motor(valve).set("SP_D = 1").step().set("F_IN_D2 = 0").seconds(20).expect("DC_STATE = going_active_1; FV_D = 255");
}

#[test]
fn a_motor_does_not_restart_by_itself_when_its_interlock_clears() {
    for (stop, clear, cause) in [
        ("INTERLOCK_D = 0", "INTERLOCK_D = 1", "interlock"),
        ("INTERLOCK_D = 1 @ bad", "INTERLOCK_D = 1", "interlock"),
        ("INTERLOCK_D = 1 @ bad:no_comm_no_value:constant", "INTERLOCK_D = 1", "interlock"),
        ("SHUTDOWN_D = 1", "SHUTDOWN_D = 0", "shutdown"),
    ] {
        for (mode, restart) in [("Auto", &["SP_D = 1"][..]), ("Cas", &["CAS_IN_D = 0", "CAS_IN_D = 1"])] {
            let mut rig = running(&format!("MODE_BLK = {mode}; CAS_IN_D = 0; INTERLOCK_D = 1"));
            rig.set(stop).step().expect(&format!(
                "OUT_D = 0; SP_D = 0; MODE_BLK = LO; DC_STATE = shutdown_interlocked; FAIL = [{cause}]"
            ));
            assert!(rig.try_set("SP_D = 1").is_err());
            rig.set("F_IN_D1 = 0").step().set(clear);
            (0..100).for_each(|_| _ = rig.step().expect(&format!("OUT_D = 0; MODE_BLK = {mode}")));
            restart.iter().for_each(|write| _ = rig.set(write).step());
            rig.expect("OUT_D = 1");
        }
    }
    let mut rig = running("INTERLOCK_D = 1; DEVICE_OPTS = [restart_when_cleared]");
    rig.set("INTERLOCK_D = 0").step().expect("OUT_D = 0; SP_D = 1").set("INTERLOCK_D = 1").step().expect("OUT_D = 1");
}

#[test]
fn a_lost_cascade_input_does_not_count_as_the_stop_that_rearms_a_motor() {
    let mut rig = running("MODE_BLK = Cas; CAS_IN_D = 0; INTERLOCK_D = 1");
    rig.set("INTERLOCK_D = 0; CAS_IN_D = 1 @ bad").step().set("INTERLOCK_D = 1").steps(3).set("CAS_IN_D = 1").steps(3);
    rig.expect("MODE_BLK = Cas; OUT_D = 0");
    running("MODE_BLK = Cas; CAS_IN_D = 0").set("CAS_IN_D = 1 @ good:initiate_fault_state").step().expect("OUT_D = 0");
}

#[test]
fn an_awaited_interlock_holds_the_device_without_tripping_it() {
    let mut rig = motor("SP_D = 1; INTERLOCK_D = 0 @ bad:no_comm_no_value:constant; DEVICE_OPTS = [reset_required]");
    rig.steps(5)
        .expect("OUT_D = 0; FAIL = []; BLOCK_ERR = [local_override]")
        .set("INTERLOCK_D = 1")
        .step()
        .expect("OUT_D = 1");
}

#[test]
fn a_lock_needs_a_reset_after_its_cause_has_gone() {
    let mut rig = running("DEVICE_OPTS = [reset_required]");
    rig.set("SHUTDOWN_D = 1")
        .step()
        .set("RESET_D = 1; F_IN_D1 = 0")
        .step()
        .set("SHUTDOWN_D = 0")
        .step()
        .expect("DC_STATE = locked; MODE_BLK = LO");
    assert_eq!(rig.try_set("SP_D = 1"), Err(Refusal::Interlocked));
    rig.set("RESET_D = 1").step().expect("DC_STATE = confirmed_passive; MODE_BLK = Auto; OUT_D = 0");
}

#[test]
fn the_permissive_gates_starts_only() {
    let mut rig = motor("PERMISSIVE_D = 0");
    rig.set("SP_D = 1").seconds(9).expect("OUT_D = 0; FAIL = []").set("PERMISSIVE_D = 1").step().expect("OUT_D = 1");
    rig.set("PERMISSIVE_D = 0").step().expect("OUT_D = 1").set("SP_D = 0").step().expect("OUT_D = 0");
}

#[test]
fn a_lost_confirmation_trips_after_the_trip_time_and_raises_one_alarm() {
    let mut rig = running("DEVICE_OPTS = [trip]; TRIP_TIME = 2; DISC_PRI = 9");
    rig.set("F_IN_D1 = 0").seconds(2).expect("DC_STATE = confirmed_active_1").step().expect("OUT_D = 0");
    rig.seconds(9).expect("DC_STATE = tripped; FAIL = [active_1_lost, tripped]; SP_D = 0");
    assert!(rig.block.alarms().map(|alarm| alarm.kind).eq([AlarmKind::Discrete]));
    rig.set("SP_D = 1").step().expect("DC_STATE = going_active_1; FAIL = []");
}

#[test]
fn options_drop_the_output_on_a_time_out_or_on_arrival() {
    let mut rig = motor("DEVICE_OPTS = [passive_on_active_timeout]");
    rig.set("SP_D = 1").seconds(6).expect("OUT_D = 0; DC_STATE = failed_active_1; FAIL = [active_1_timeout]");
    running("DEVICE_OPTS = [passive_when_confirmed]")
        .seconds(9)
        .expect("OUT_D = 0; F_OUT_D1 = 0; DC_STATE = confirmed_active_1");
}

#[test]
fn a_start_is_delayed_and_a_reversal_rests_in_passive() {
    let mut rig = Rig::new("DC", "DEVICE_OPTS = [three_states]; DELAY_TIME = 1; RESTART_TIME = 4; SP_D = 1");
    rig.seconds(1).expect("DC_STATE = delaying; OUT_D = 0").step().expect("OUT_D = 1");
    rig.set("SP_D = 2");
    (0..40).for_each(|_| _ = rig.step().expect("DC_STATE = delaying; OUT_D = 0"));
    rig.step().expect("OUT_D = 2; DC_STATE = confirmed_active_2");
}

#[test]
fn a_faulty_limit_switch_is_bypassed_until_the_next_command() {
    let mut rig = motor("");
    rig.set("SP_D = 1")
        .seconds(6)
        .set("ACCEPT_D = 1")
        .seconds(9)
        .expect("DC_STATE = confirmed_active_1; PV_D = 1; FV_D = 0");
    rig.set("SP_D = 0").step().set("SP_D = 1").seconds(6).expect("DC_STATE = failed_active_1");
}

#[test]
fn tracking_follows_a_device_that_is_run_locally() {
    let mut rig = Rig::new("DC", "IN_D = 0; TRK_IN_D = 1");
    rig.step()
        .set("IN_D = 1")
        .step()
        .expect("MODE_BLK = LO; OUT_D = 1; FAIL = []")
        .set("TRK_IN_D = 0")
        .step()
        .expect("MODE_BLK = Auto; OUT_D = 1");
}

#[test]
fn a_new_block_takes_over_a_running_motor_once_it_knows_that_all_is_well() {
    const AWAITED: &str = "0 @ bad:no_comm_no_value:constant";
    for (interlock, settings, command) in [(1, "", 1), (0, "", 0), (1, "MODE_BLK = Cas", 1)] {
        let inputs = format!("F_IN_D1 = {AWAITED}; INTERLOCK_D = {AWAITED}; CAS_IN_D = {AWAITED}");
        let mut motor = Rig::new("DC", &format!("{inputs}; DELAY_TIME = 5; PERMISSIVE_D = 0; {settings}"));
        motor.step().set("F_IN_D1 = 1").step().expect("F_OUT_D1.STATUS = bad:no_comm_no_value:constant");
        motor.set(&format!("INTERLOCK_D = {interlock}; CAS_IN_D = 1")).step();
        motor.expect(&format!("F_OUT_D1 = {command}; F_OUT_D1.STATUS = good"));
    }
    Rig::new("DC", "SP_D = 0; F_IN_D1 = 1").step().expect("OUT_D = 0");
}

#[test]
fn a_motor_that_a_restart_has_stopped_stays_stopped() {
    for (shutdown, command) in [("0", 1), ("0 @ bad:no_comm_no_value:constant", 0)] {
        let mut motor = Rig::new("DC", "MODE_BLK = Cas; CAS_IN_D = 1; SHUTDOWN_D = 0");
        motor.block = motor.steps(2).expect("OUT_D = 1").block.power_cycled();
        motor.set(&format!("SHUTDOWN_D = {shutdown}")).step().expect(&format!("OUT_D = {command}"));
        motor.set("SHUTDOWN_D = 0").seconds(5).expect(&format!("OUT_D = {command}"));
    }
}

#[test]
fn a_moved_block_does_not_restart_a_motor_that_has_stopped_meanwhile() {
    for (running, state) in [(1, "confirmed_active_1"), (0, "locked")] {
        let mut motor = Rig::new("DC", "SP_D = 1; SHUTDOWN_D = 0; F_IN_D1 = 1; DEVICE_OPTS = [reset_required]");
        motor.steps(2).block.rebalance();
        motor.set(&format!("F_IN_D1 = {running}")).step().expect(&format!("OUT_D = {running}; DC_STATE = {state}"));
    }
}

#[test]
fn after_a_warm_start_an_awaited_shutdown_lets_a_motor_run_until_it_is_overdue() {
    let mut motor = Rig::new("DC", "SP_D = 1; SHUTDOWN_D = 0");
    motor.steps(2).block.rebalance();
    motor.steps(5).set("SHUTDOWN_D = 0 @ bad:no_comm_no_value:constant").steps(9).expect("OUT_D = 1");
    motor.set("SHUTDOWN_D = 0 @ bad:no_comm_no_value").step().expect("OUT_D = 0");
}

#[test]
fn a_restart_does_not_start_a_motor_that_has_stopped_during_the_outage() {
    for running in [0, 1] {
        let mut motor = Rig::new("DC", "MODE_BLK = Cas; CAS_IN_D = 1; SHUTDOWN_D = 0; F_IN_D1 = 1");
        motor.block = motor.steps(2).block.power_cycled();
        motor.set(&format!("F_IN_D1 = {running}")).steps(5).expect(&format!("OUT_D = {running}"));
    }
}
