//! The experiments of Julsereewong and Kummool, "Process safety enhancement of feedforward control using Foundation
//! Fieldbus" (2020), on the example plant.

use crate::support::{FEEDFORWARD, VirtualPlant, edit, with_pid_on};

/// Table 2: the options of PID1 and of AO1. Table 4: target and actual mode of PID1 and of AO1 once AI1 has failed,
/// and once it is repaired.
#[rustfmt::skip]
const CASES: [(&str, &str, &str, &str); 5] = [
    (r#""target_to_man_if_bad_in""#, "", "Man Man Cas Cas", "Man Man Cas Cas"),
    (r#""target_to_man_if_bad_in", "ifs_if_bad_in""#, r#""fault_state_to_value""#, "Man IMan Cas LO", "Man Man Cas Cas"),
    (r#""target_to_man_if_bad_in", "ifs_if_bad_in""#, r#""fault_state_to_value", "target_to_man_if_fault_state""#, "Man IMan Cas LO", "Man IMan Man Man"),
    (r#""ifs_if_bad_in""#, r#""fault_state_to_value", "target_to_man_if_fault_state""#, "Auto IMan Cas LO", "Auto IMan Man Man"),
    (r#""ifs_if_bad_in""#, r#""fault_state_to_value""#, "Auto IMan Cas LO", "Auto Auto Cas Cas"),
];

/// Table 3: the statuses of AI1 and AI2 in schemes a to h.
const FAILURES: [(&str, &str); 8] = [
    ("good", "uncertain"),
    ("good", "bad"),
    ("uncertain", "good"),
    ("uncertain", "uncertain"),
    ("uncertain", "bad"),
    ("bad", "good"),
    ("bad", "uncertain"),
    ("bad", "bad"),
];

const NORMAL: &str = "Auto Auto Cas Cas";

fn modes(plant: &VirtualPlant) -> String {
    ["PID1.MODE_BLK.TARGET", "PID1.MODE_BLK.ACTUAL", "AO1.MODE_BLK.TARGET", "AO1.MODE_BLK.ACTUAL"]
        .map(|name| plant.text(name))
        .join(" ")
}

fn all_forty_schemes(site: &str) {
    for (case, (pid_options, ao_options, during, after)) in (1..).zip(CASES) {
        let text = edit(&with_pid_on(site), CASES[2].0, pid_options);
        let text = edit(&text, CASES[2].1, ao_options);
        for (letter, (primary, disturbance)) in ('a'..).zip(FAILURES) {
            let (scheme, mut plant) = (format!("{case}{letter}"), VirtualPlant::new(&text));
            let (during, after) = if primary == "good" { (NORMAL, NORMAL) } else { (during, after) };
            assert_eq!(modes(plant.run("20s")), NORMAL, "{scheme} before");

            plant.play(&format!("20s sensor TIT_301.1 45 {primary}\n20s sensor TIT_302.1 30 {disturbance}"));
            plant.play(&format!("25s expect AI1.OUT.STATUS {primary}\n25s expect PID1.FF_VAL.STATUS {disturbance}"));
            let position = plant.number("AO1.OUT");
            for _ in 0..20 {
                assert_eq!(modes(plant.run("250ms")), during, "{scheme} during");
            }
            match during {
                NORMAL => assert_ne!(plant.number("AO1.OUT"), position, "{scheme} goes on controlling"),
                _ => assert_eq!(plant.number("AO1.OUT"), if case == 1 { position } else { 10.0 }, "{scheme}"),
            }

            plant.play("30s sensor TIT_301.1 release\n30s sensor TIT_302.1 release");
            assert_eq!(modes(plant.run("10s")), after, "{scheme} after");
        }
    }
}

#[test]
fn table_4_holds_with_the_pid_in_the_converter() {
    all_forty_schemes("DIY_301");
}

#[test]
fn table_4_holds_with_the_pid_in_the_interface_module() {
    all_forty_schemes("H1");
}

#[test]
fn table_4_holds_with_the_pid_on_a_host_task() {
    all_forty_schemes("rig");
}

#[test]
fn feedforward_more_than_halves_the_error_that_the_fan_causes() {
    let integrated_error = |text: &str| {
        let mut plant = VirtualPlant::new(text);
        plant.play("600s expect PID1.PV 50 ~ 0.05\n600s set FAN.SP_D 1");
        (0..600).map(|_| 0.5 * (plant.run("500ms").number("PID1.PV") - 50.0).abs()).sum::<f64>()
    };
    let (with, without) =
        (integrated_error(FEEDFORWARD), integrated_error(&edit(FEEDFORWARD, "FF_GAIN = -1", "FF_GAIN = 0")));
    println!("integrated error in K s: {with:.1} with feedforward, {without:.1} without");
    // The lamp must come down 20 %, which takes RESET / GAIN × 20 % of the 20 K span: 80 K s.
    assert!((without - 80.0).abs() < 4.0, "{without}");
    assert!(with < 0.5 * without, "{with} against {without}");
}
