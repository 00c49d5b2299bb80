//! Process models, against their closed forms.

use crate::support::{VirtualPlant, plan};

/// A valve on `mem.2`, and a transmitter on `mem.1` that measures the process with these keys.
fn rig(process: &str) -> VirtualPlant {
    VirtualPlant::new(&format!(
        r#"format = 1
        task.T.period = "10ms"
        io.mem.driver = "memory"
        block.AI = {{ type = "AI", on = "T", CHANNEL = "mem.1" }}
        block.AO = {{ type = "AO", on = "T", CHANNEL = "mem.2", SP = 20 }}
        [process.p]
        measured_by = "mem.1"
        {process}"#
    ))
}

#[test]
fn a_lag_with_dead_time_starts_at_rest_and_follows_its_closed_form() {
    let mut plant = rig(r#"offset = 5
        terms = [{ input = "mem.2", gain = 2, lag = "4s", dead_time = "3s" }]"#);
    // The valve's new position is visible from the end of its cycle, at 1.01 s.
    plant.play("0s expect AI.OUT 45\n1s set AO.SP 30\n4.01s expect AI.OUT 45");
    for second in 1..10 {
        let expected = 45.0 + 20.0 * (1.0 - f64::exp(-f64::from(second) / 4.0));
        assert!((plant.run("1s").number("AI.OUT") - expected).abs() < 1e-9);
    }
}

#[test]
fn an_integrator_ramps_and_what_overflows_is_gone() {
    rig(r#"limits = [0, 50]
        terms = [{ input = "mem.2", around = 20, gain = 0.1, integrator = true }]"#)
    .play("1s set AO.SP 30\n11.01s expect AI.OUT 10\n99s expect AI.OUT 50\n100s set AO.SP 0\n105.01s expect AI.OUT 40");
}

#[test]
fn terms_add_up_and_one_process_can_drive_another() {
    rig(r#"terms = [{ input = "mem.2", gain = 2 }, { input = "q", around = 1, gain = -1, lag = ["1s", "2s"] }]
        [process.q]
        terms = [{ input = "mem.2", gain = 0.5 }]"#)
    .play("0s expect AI.OUT 31\n1s set AO.SP 40\n60s expect AI.OUT 61");
}

#[test]
fn a_process_keeps_up_with_the_task_of_a_divisor() {
    let plan = plan(
        r#"format = 1
        task.SLOW.period = "100ms"
        task.FAST.period = "2ms"
        io.mem.driver = "memory"
        block.HEAT = { type = "AO", on = "SLOW", CHANNEL = "mem.1" }
        block.FLOW = { type = "AO", on = "FAST", CHANNEL = "mem.2" }
        process.p.terms = [{ input = "mem.1", divided_by = "mem.2" }]"#,
    );
    assert_eq!(plan.process.unwrap().step.as_millis(), 2);
}

#[test]
fn past_its_limits_a_sensor_is_uncertain() {
    rig("offset = 120\nsensor_limits = [0, 100]")
        .play("0s expect AI.OUT 100\n0s expect AI.OUT.STATUS uncertain:range_violation:high_limited");
}

#[test]
fn noise_has_its_deviation_and_follows_its_seed() {
    let samples = |seed: u64| {
        let mut plant = rig(&format!("noise = 2\nseed = {seed}"));
        (0..4000).map(|_| plant.run("10ms").number("AI.OUT")).collect::<Vec<_>>()
    };
    let first = samples(1);
    // The deviation of 4,000 samples is itself uncertain by 2 / sqrt(8000) = 0.022.
    assert!(((first.iter().map(|sample| sample * sample).sum::<f64>() / 4000.0).sqrt() - 2.0).abs() < 0.09);
    assert!(first == samples(1) && first != samples(2));
}

#[test]
fn a_switch_fails_the_sensor_and_repairs_it() {
    rig("offset = 5\nsensor_fails_on = \"mem.2\"").play(
        "1s expect AI.SIMULATE.TRANSDUCER_STATUS bad:sensor_failure
         1s set AO.SP 0
         2s expect AI.OUT.STATUS good
         2s expect AI.OUT 5",
    );
}
