//! The solver's thread and `fieldloop tune`, in real time.

use crate::support::{FEEDFORWARD, Sandbox, VirtualPlant, eventually, host_loop};

const PROCESS: &str =
    "[process.P]\nmeasured_by = \"mem.1\"\nterms = [{ input = \"mem.2\", lag = \"300ms\", dead_time = \"200ms\" }]";

#[test]
fn a_running_mpc_is_answered_and_reaches_its_setpoint() {
    let mpc = "SAMPLE_TIME = \"200ms\"\nHORIZON = 20\nSP_1 = 30\nMV_1.move_weight = 1
        model.IN_1.OUT_1 = { gain = 1, lag = \"300ms\", dead_time = \"200ms\" }";
    let plant = host_loop("20ms", mpc, "").replace("\"PID\"", "\"MPC\"").replace("PID1.OUT", "PID1.OUT_1");
    let plant = plant.replace(" IN =", " IN_1 =").replace("BKCAL_IN", "BKCAL_IN_1") + PROCESS;
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&plant);
    eventually("it is at its setpoint", || (sandbox.number("AI1.OUT") - 30.0).abs() < 0.05);
    sandbox.run(&["tune", "PID1"]).refused(&["is not a PID"]);
}

#[test]
fn an_operator_runs_aborts_and_accepts_a_relay_test() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&(host_loop("20ms", "MODE_BLK = \"Man\"", "SP = 50\nOUT = 50") + PROCESS));
    eventually("the cascade is closed", || sandbox.get("PID1.MODE_BLK") == "Man");
    assert_eq!(sandbox.run(&["tune", "pid1"]).done(), "idle\n");
    sandbox.run(&["tune", "PID1", "accept"]).refused(&["there is no proposal"]);
    sandbox.run(&["tune", "PID1", "start", "--step", "60"]).refused(&["no room", "lower TUNE_STEP"]);

    // No swing gets through this hysteresis, so the test lasts until it is aborted.
    let waiting = sandbox.spawn(sandbox.command(&["tune", "PID1", "start", "--step", "5", "--hysteresis", "9"]));
    eventually("the test has begun", || sandbox.get("PID1.OUT") == "55");
    assert_eq!(sandbox.run(&["tune", "PID1", "abort"]).done(), "aborted\n");
    waiting.finish().refused(&["the test of PID1 failed: it was aborted"]);

    // A machine that stalls makes a test unclear.
    eventually("a test succeeds", || {
        let settled = (sandbox.number("PID1.PV") - 50.0).abs() < 0.5;
        settled
            && sandbox.run(&["tune", "PID1", "start", "--hysteresis", "0.1"]).stdout.contains("proposed: ultimate gain")
    });
    assert_eq!(sandbox.get("PID1.GAIN"), "1");
    assert!(sandbox.run(&["tune", "PID1", "accept", "--rule", "ziegler_nichols_pi"]).done().contains("accepted"));
    let [gain, ultimate] = ["PID1.GAIN", "PID1.ULTIMATE_GAIN"].map(|name| sandbox.number(name));
    assert!((gain / ultimate - 0.45).abs() < 1e-9);
}

#[test]
fn the_host_sees_how_a_test_in_a_field_device_has_ended() {
    let mut plant = VirtualPlant::new(FEEDFORWARD);
    plant.play("10m set PID1.TUNE start\n13m expect PID1.TUNE_STATE proposed");
    assert_eq!(plant.shown("PID1.TUNE_STATE"), "proposed");
    plant.try_set("PID1.TUNE", "accept").unwrap();
    assert_eq!(plant.run("10s").shown("PID1.GAIN").parse::<f32>().unwrap(), plant.number("PID1.NEW_GAIN") as f32);
}
