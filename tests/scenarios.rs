//! `fieldloop sim`: scenarios, traces and plots.

use crate::support::{FEEDFORWARD, Sandbox, edit, example, host_loop};

fn with_scenario(plant: &str, scenario: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", plant).write("s.scenario", scenario);
    sandbox
}

const SIM: [&str; 4] = ["sim", "plant.toml", "--scenario", "s.scenario"];

#[test]
fn a_wrong_expectation_fails_with_its_line_and_the_actual_value() {
    let scenario = std::fs::read_to_string(example("transmitter-failure.scenario")).unwrap();
    let wrong = edit(&edit(&scenario, "40s  expect AO1.OUT 10 ", "40s  expect AO1.OUT 12 "), "ACTUAL LO", "ACTUAL Cas");
    with_scenario(FEEDFORWARD, &wrong).run(&SIM).refused(&[
        "s.scenario:10:",
        "is LO, not Cas",
        "s.scenario:11:",
        "at 40s AO1.OUT is 10, not 12",
    ]);
}

#[test]
fn every_wrong_line_is_reported_before_anything_runs() {
    let scenario = "1s sit PID1.SP 5\n2s set PID9.SP 5\n3 set PID1.SP 5\n4s sensor TIT_301.2 5\n5s restart H1\n6s expect PID1.SP\n7s set PID1.SP 5,5";
    let words = [
        ":1: ",
        "`set`",
        ":2: ",
        "`PID1`",
        ":3: ",
        "no unit",
        ":4: ",
        "`TIT_301.1`",
        ":5: ",
        "unknown device",
        ":6: ",
        "TOLERANCE",
        ":7: ",
        "decimal point",
    ];
    with_scenario(FEEDFORWARD, scenario).run(&[&SIM[..], &["--trace", "PID1.SP"]].concat()).refused(&words);
}

#[test]
fn a_refused_write_fails_the_run_even_as_its_last_step() {
    with_scenario(FEEDFORWARD, "\n5s set PID1.OUT 5").run(&SIM).refused(&[
        "s.scenario:2:",
        "PID1.OUT was not written",
        "Man",
    ]);
}

#[test]
fn an_expectation_that_the_run_does_not_reach_is_not_passed_over() {
    with_scenario(FEEDFORWARD, "9s expect PID1.SP 50")
        .run(&[&SIM[..], &["--for", "5s"]].concat())
        .refused(&["s.scenario:1:", "ended at 5s"]);
}

#[test]
fn the_trace_is_csv_with_changes_before_the_cycle_of_the_same_instant() {
    let scenario = "0.2 s SET pid1.sp 1 # raise it\n200ms set PID1.TAG_DESC \"a, #b\"";
    let arguments = [
        &SIM[..],
        &["--for", "300ms", "--trace", "pid1.sp,AO1.OUT,AO1.MODE_BLK.ACTUAL,PID1.TAG_DESC", "--every", "100ms"],
    ]
    .concat();
    let trace = with_scenario(&host_loop("10ms", "GAIN = 0.1", ""), scenario).run(&arguments).done();
    assert_eq!(
        trace,
        "time,PID1.SP,AO1.OUT,AO1.MODE_BLK.ACTUAL,PID1.TAG_DESC\n0,0,0,Auto,\n0.1,0,0,Cas,\n0.2,1,0.1,Cas,\"a, #b\"\n0.3,1,0.1,Cas,\"a, #b\"\n"
    );
}

#[test]
fn a_nan_from_a_sensor_reaches_no_output() {
    let scenario = "0s sensor mem.1 40\n5s sensor mem.1 nan\n6s expect PID1.MODE_BLK Man\n6s expect AO1.OUT 30\n7s sensor mem.1 40\n8s expect PID1.MODE_BLK Auto\n8s expect AO1.OUT 30";
    with_scenario(&host_loop("100ms", "SP = 40\nRESET = 1\nRATE = 1", "SP = 30"), scenario).run(&SIM).done();
}

#[test]
fn every_run_gives_the_same_output_and_the_same_plot() {
    let sandbox = with_scenario(FEEDFORWARD, "30s set FAN.SP_D 1\n40s restart TIT_302");
    let run = |plot: &str| {
        let trace = sandbox
            .run(&[&SIM[..], &["--for", "2m", "--trace", "PID1.PV,AO1.OUT,LL1.OUT.STATUS", "--svg", plot]].concat())
            .done();
        (trace, std::fs::read_to_string(sandbox.path(plot)).unwrap())
    };
    let (trace, plot) = run("one.svg");
    assert_eq!(trace.lines().count(), 1 + 1201);
    assert!(["<svg", "PID1.PV", "degC", "bad:no_comm_last_value", "<polyline"].iter().all(|part| plot.contains(part)));
    assert!((trace, plot) == run("two.svg"));
}

#[test]
fn a_scenario_without_steps_does_not_pass() {
    let sandbox = Sandbox::new();
    sandbox.write("empty.scenario", "# To be written.\n");
    sandbox.run(&["sim", &example("feedforward.toml"), "--scenario", "empty.scenario"]).refused(&["has no steps"]);
}

#[test]
fn a_trace_keeps_to_its_block_through_a_change_and_a_restart() {
    let plant = |first: &str| {
        format!("format = 1\ntask.T.period = '1s'\n{first}block.M = {{ type = 'LL', on = 'T', IN = 11 }}")
    };
    let sandbox = with_scenario(&plant(""), "1s apply next.toml\n2s host start");
    sandbox.write("next.toml", plant("block.A = { type = 'LL', on = 'T', IN = 33 }\n"));
    let trace = sandbox.run(&[&SIM[..], &["--for", "10s", "--trace", "M.OUT", "--every", "10s"]].concat()).done();
    assert_eq!(trace, "time,M.OUT\n0,11\n10,11\n");
}
