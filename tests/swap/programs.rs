//! Flexible function blocks through swaps, restarts and replays.

use nix::sys::signal::Signal;

use crate::support::{Sandbox, VirtualPlant, edit, eventually};

const STEPS: &str = "Name = Fill
Rise = batches = batches + 1; logstep
Clear = go
Name = Heat
Rise = heated = heated + 1; setvalue(PID.SP, 30)
ON = power = 70
Clear = done
Name = Drain
ON = power = 5
Clear = FALSE
";

fn plant(site: &str, program: &str) -> String {
    format!(
        r#"format = 1
task.A.period = "20ms"
task.B.period = "50ms"
segment.H1 = {{ interface = "sim", macrocycle = "500ms" }}
device.BOX = {{ segment = "H1", address = 0x14, execution = {{ FFB = "30ms", PID = "30ms" }} }}
block.PID = {{ type = "PID", on = "A", MODE_BLK = "Man", IN = "SEQ.power" }}
block.FIELD = {{ type = "PID", on = "BOX", MODE_BLK = "Man", IN = 1 }}
[block.SEQ]
type = "FFB"
on = "{site}"
language = "sequential"
inputs = {{ go = true, done = false }}
outputs = {{ power = 0 }}
variables = {{ batches = 0, heated = 0 }}
{program}
"#
    )
}

fn inline(site: &str, steps: &str) -> String {
    plant(site, &format!("source = '''\n{steps}'''"))
}

/// Every step and name is in another place, and the last step does something else.
fn revise(plant: &str) -> String {
    let plant = edit(plant, "Name = Fill", "Name = Check\nClear = TRUE\nName = Fill");
    let plant =
        edit(&edit(&plant, "outputs = { ", "outputs = { spare = 0, "), "variables = { ", "variables = { new = 7, ");
    edit(&plant, "power = 5", "power = new")
}

#[test]
fn a_program_is_changed_or_moved_in_mid_sequence_and_keeps_its_step_and_variables() {
    for (from, to) in [("A", "A"), ("H1", "H1"), ("BOX", "BOX"), ("A", "B"), ("A", "H1")] {
        let mut plant = VirtualPlant::new(&inline(from, STEPS));
        plant.play("30s expect SEQ.ACTIVE_STEP Heat\n30s expect PID.SP 30\n30s expect PID.IN 70");
        let step = plant.largest_step(&revise(&inline(to, STEPS)), "PID.IN", std::time::Duration::from_secs(5));
        let names = ["SEQ.ACTIVE_STEP", "SEQ.batches", "SEQ.heated", "SEQ.new", "SEQ.MODE_BLK"];
        assert_eq!(
            (step, names.map(|name| plant.text(name))),
            (0.0, ["Heat", "1", "1", "7", "Auto"].map(String::from)),
            "{from} to {to}"
        );
        plant.try_set("SEQ.done", "1").unwrap();
        plant.play("3m expect SEQ.ACTIVE_STEP Drain\n3m expect PID.IN 7");
    }
}

#[test]
fn a_step_that_is_on_is_removed_only_by_force() {
    let mut plant = VirtualPlant::new(&inline("A", STEPS));
    let renamed = inline("A", &edit(STEPS, "Name = Heat", "Name = Warm"));
    plant.run("1s").refuse(&renamed, &["SEQ.Heat is on", "no such step", "--force"]);
    plant.apply(&inline("A", &edit(&edit(STEPS, "Name = Fill", "Name = Charge"), "Name = Heat", "Name = HEAT")));
}

#[test]
fn a_program_crosses_the_bus_only_by_force_since_its_step_starts_again() {
    for (from, to) in [("A", "BOX"), ("BOX", "A")] {
        let mut plant = VirtualPlant::new(&inline(from, STEPS));
        plant.run("30s").refuse(&inline(to, STEPS), &["SEQ would cross the bus", "--force"]);
        let mut forced = super::proposal(&inline(to, STEPS));
        forced.force = true;
        assert_eq!(plant.propose(forced).generation, Some(2));
        plant.play(
            "3m expect SEQ.ACTIVE_STEP Heat\n3m expect SEQ.batches 1\n3m expect SEQ.heated 2\n3m expect PID.IN 70",
        );
    }
}

#[test]
fn a_sequence_in_a_file_goes_through_a_swap_a_crash_and_a_replay() {
    let sandbox = Sandbox::new();
    let text = plant("A", "program = \"batch.steps\"");
    let controller =
        sandbox.write("batch.steps", STEPS).write("plant.toml", &text).start_again(&["--record", "run.rec"]);
    eventually("it heats", || sandbox.get("PID.SP") == "30");
    assert!(sandbox.run(&["events", "SEQ", "--kind", "program"]).done().contains("step Fill"));

    sandbox.write("batch.steps", edit(STEPS, "power = 70", "power = 80"));
    assert!(sandbox.apply(&text).contains("SEQ"));
    eventually("the new program runs", || sandbox.get("SEQ.power") == "80");
    sandbox.set("PID.SP", "31").set("SEQ.go", "0");
    let flight = sandbox.run(&["flight"]).done();
    for recording in [flight.trim(), "run.rec"] {
        assert_eq!(sandbox.run(&["replay", recording]).code, Some(0), "{recording}");
    }
    assert!(sandbox.run(&["replay", flight.trim(), "--trace", "SEQ.power"]).done().trim_end().ends_with(",80"));
    controller.signal(Signal::SIGKILL);
    controller.finish();

    let _controller = sandbox.start_again(&[]);
    let values = ["SEQ.ACTIVE_STEP", "SEQ.batches", "SEQ.heated", "SEQ.power", "PID.SP"].map(|name| sandbox.get(name));
    assert_eq!(values, ["Heat", "1", "1", "80", "31"]);
}
