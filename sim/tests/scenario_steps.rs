//! Starts with retained state, overrides that last, and expectations over a span.

#![allow(clippy::unwrap_used, reason = "helpers fail their test by panicking")]

use std::time::Duration;

use fieldloop_schedules::{Diagnostics, Source};
use fieldloop_sim::Simulation;
use fieldloop_sim::scenario::Scenario;

const PLANT: &str = r#"
format = 1
task.fast.period = "100ms"
task.slow.period = "500ms"
io.mem.driver = "memory"
segment.H1 = { interface = "sim", macrocycle = "500ms" }
block.X = { type = "AI", on = "fast", CHANNEL = "mem.1" }
block.LAG = { type = "LL", on = "fast", IN = "X.OUT", LAG_TIME = 10 }
block.MODULE_LAG = { type = "LL", on = "H1", IN = "X.OUT", LAG_TIME = 10 }
block.V = { type = "AO", on = "fast", CHANNEL = "mem.2", SP = 20, FSTATE_VAL = 5, IO_OPTS = ["fault_state_to_value"] }
"#;

/// Returns how many expectations held.
fn play_for(scenario: &str, length: Option<Duration>) -> Result<usize, Diagnostics> {
    let (plan, _) = fieldloop_schedules::load(&Source::new("plant.toml", PLANT)).unwrap();
    let mut plant = Simulation::new(&plan).unwrap();
    let mut scenario = Scenario::parse(Source::new("test.scenario", scenario), &plant)?;
    scenario.play_through(&mut plant, length.unwrap_or(scenario.end()));
    scenario.finish(&mut plant).map(|(met, _)| met)
}

#[track_caller]
fn holds(scenario: &str) {
    assert_eq!(play_for(scenario, None).map_err(|errors| errors.to_string()), Ok(scenario.matches("expect").count()));
}

#[track_caller]
fn fails(scenario: &str, cause: &str) {
    let errors = play_for(scenario, None).unwrap_err();
    assert!(errors.0.len() == 1 && errors.0[0].problem.cause.contains(cause), "{errors}");
}

/// Writes the plant with one edit, and returns the step that applies it.
fn apply(name: &str, from: &str, to: &str) -> String {
    assert!(PLANT.contains(from));
    let path = format!("{}/scenario-steps-{name}.toml", env!("CARGO_TARGET_TMPDIR"));
    std::fs::write(&path, PLANT.replace(from, to)).unwrap();
    format!("apply \"{path}\"")
}

const STEP_AND_OUTAGE: &str = "5s sensor mem.1 100\n6s set V.SP 70\n15s host kill\n";

#[test]
fn a_warm_start_goes_on_with_the_inner_state() {
    // 100 x (1 - exp(-t / 10)), with 10 s before the outage and 10 s after it.
    holds(&format!(
        "{STEP_AND_OUTAGE}20s host start warm\n20.1s expect LAG.OUT 63.2 ~ 1.5\n20.6s expect MODULE_LAG.OUT 63.2 ~ 4\n\
         7s to 30s expect V.OUT 70"
    ));
}

#[test]
fn a_cold_start_keeps_setpoints_and_starts_lags_afresh() {
    holds(&format!("{STEP_AND_OUTAGE}20s host start cold\n21s expect LAG.OUT 100\n7s to 30s expect V.OUT 70"));
}

#[test]
fn a_plain_start_is_from_the_file_even_after_a_warm_one() {
    holds(&format!("{STEP_AND_OUTAGE}20s host start warm\n25s host start\n26s expect V.SP 20"));
}

#[test]
fn a_start_after_a_change_has_the_changed_plant() {
    let step = apply("restart", "LAG_TIME = 10", "LAG_TIME = 30");
    holds(&format!("1s set V.SP 70\n2s {step}\n9s host start warm\n10s expect LAG.LAG_TIME 30\n10s expect V.SP 70"));
}

#[test]
fn an_override_lasts_through_every_cycle_of_a_change_and_a_restart() {
    for (name, place) in [("same", "fast"), ("task", "slow"), ("module", "H1")] {
        let step = apply(name, r#""AI", on = "fast""#, &format!(r#""AI", on = "{place}", HI_LIM = 90"#));
        holds(&format!(
            "0s sensor mem.1 40\n2s {step}\n1s to 19s expect X.OUT 40\n10s host start warm\n\
             20s host start\n21s expect X.OUT 40\n22s host kill\n23s sensor mem.1 60\n24s host start cold\n\
             25s expect X.OUT 60\n26s sensor mem.1 release\n27s host start\n28s expect X.OUT 0"
        ));
    }
}

#[test]
fn a_block_keeps_its_state_whichever_task_steps_first() {
    let away = apply("away", r#"LAG = { type = "LL", on = "fast""#, r#"LAG = { type = "LL", on = "slow""#);
    let back = apply("back", "format", "format");
    // 100 x (1 - exp(-1)), ten seconds after the step.
    for time in ["10s", "10.05s"] {
        holds(&format!("5s sensor mem.1 100\n7s {away}\n{time} {back}\n15s expect LAG.OUT 63.2 ~ 2"));
        holds(&format!("2s {away}\n{time} {back}\n1s to 15s expect LAG.OUT.STATUS good"));
    }
}

#[test]
fn a_span_names_the_first_execution_at_which_it_fails() {
    let blip = "3.25s sensor mem.1 1\n3.35s sensor mem.1 0\n7s sensor mem.1 2\n";
    fails(&format!("{blip}1s to 9s expect X.OUT 0"), "at 3.3s X.OUT is 1, not 0");
    fails(&format!("{blip}4s to 7s expect X.OUT 0"), "at 7s X.OUT is 2, not 0");
    fails(&format!("{blip}3.31s to 3.32s expect X.OUT 0"), "at 3.31s X.OUT is 1, not 0");
    holds(&format!(
        "{blip}1 s TO 3 s 299 ms expect X.OUT 0\n3.4s to 6.95s expect X.OUT 0\n0s to 9s expect X.OUT 1 ~ 1"
    ));
}

#[test]
fn a_span_sees_the_fault_state_of_a_host_that_stops() {
    fails("1s to 9s expect V.OUT 20\n5s host stop", "V.OUT is 5, not 20");
}

#[test]
fn a_span_fails_if_its_block_goes_or_the_run_ends() {
    let step = apply("renamed", "block.V ", "block.W ");
    fails(&format!("1s to 9s expect V.OUT 20\n5s {step}"), "the plant no longer has V.OUT");
    let errors = play_for("1s to 9s expect V.OUT 20", Some(Duration::from_secs(8))).unwrap_err();
    assert!(errors.to_string().contains("the run ended at 8s, before the end of this span"), "{errors}");
}

#[test]
fn bad_lines_are_explained() {
    fails("1s to", "the span has no end");
    fails("5s to 2s expect X.OUT 0", "the span ends at 2s, before it begins");
    fails("1s to 2s set V.SP 0", "only `expect` takes a span of time");
    fails("1s to expect X.OUT 0", "expect");
    fails("1s host start hot", "kind of start");
}
