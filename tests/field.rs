//! Loops that span the bus, when devices come and go.

use crate::support::{FEEDFORWARD, VirtualPlant, edit, with_pid_on};

#[test]
fn a_write_to_a_field_block_takes_the_bus_and_is_read_back() {
    let mut plant = VirtualPlant::new(FEEDFORWARD);
    let name = plant.run("5s").0.image().resolve("PID1.GAIN").unwrap();
    plant.0.set(&name, "3.5", None).unwrap();
    assert_eq!(plant.text("PID1.GAIN"), "2", "nothing reaches around the bus");
    assert_eq!(plant.try_set("PID1.RESET", "1m"), Ok(()));
    assert_eq!(
        [plant.run("2s").text("PID1.GAIN"), plant.text("PID1.RESET"), plant.text("PID1.ST_REV")],
        ["3.5", "60", "2"]
    );
    assert_eq!(plant.shown("PID1.GAIN"), "3.5");
}

#[test]
fn a_device_refuses_what_a_host_block_would() {
    let mut plant = VirtualPlant::new(FEEDFORWARD);
    for (name, value, cause) in [
        ("PID1.OUT", "5", "target mode"),
        ("PID1.IN", "5", "linked"),
        ("PID1.SP", "70", "setpoint limits"),
        ("PID1.RESET", "1e39", "range"),
    ] {
        let refusal = plant.run("1s").try_set(name, value).unwrap_err();
        assert!(refusal.cause.contains(cause), "{refusal}");
    }
    plant.play("20s disconnect DIY_301");
    assert!(plant.run("5s").try_set("PID1.SP", "51").unwrap_err().cause.contains("DIY_301 is not on the bus"));
    plant.play("40s connect DIY_301\n50s expect PID1.SP 50\n50s expect PID1.RESET 40");
}

/// The last publication comes before 20 s, so those of the macrocycles at 20, 20.5 and 21 s are missed.
#[test]
fn a_link_turns_bad_at_its_third_missed_publication() {
    for site in ["DIY_301", "H1", "rig"] {
        VirtualPlant::new(&with_pid_on(site)).play(
            "20s disconnect TIT_301
            21s expect PID1.IN.STATUS good
            21.5s expect PID1.IN.STATUS bad:no_comm_last_value
            23s expect AO1.OUT 10
            30s connect TIT_301
            35s expect PID1.IN.STATUS good",
        );
    }
}

#[test]
fn a_transmitter_that_is_dead_from_the_start_still_ends_in_the_fault_state() {
    for site in ["DIY_301", "H1", "rig"] {
        VirtualPlant::new(&with_pid_on(site))
            .play("0s disconnect TIT_301\n6s expect AO1.MODE_BLK LO\n6s expect AO1.OUT 10");
    }
}

#[test]
fn a_valve_that_is_cut_off_from_its_controller_goes_to_its_fault_state() {
    VirtualPlant::new(&with_pid_on("H1")).play(
        "20s disconnect DIY_301\n23s expect AO1.MODE_BLK LO\n23s expect AO1.OUT 10\n23s expect PID1.MODE_BLK IMan",
    );
}

#[test]
fn recovery_from_an_outage_moves_no_output() {
    for site in ["DIY_301", "H1", "rig"] {
        let text = edit(&with_pid_on(site), r#"["fault_state_to_value", "target_to_man_if_fault_state"]"#, "[]");
        let text = edit(&text, r#"["target_to_man_if_bad_in", "ifs_if_bad_in"]"#, "[]");
        for outage in ["restart DIY_301", "restart TIT_301", "restart TIT_302", "disconnect DIY_301"] {
            let mut plant = VirtualPlant::new(&text);
            plant.play("200s sensor TIT_301.1 50\n200s sensor TIT_302.1 30");
            let position = plant.run("120s").number("AO1.OUT");
            assert!(position > 10.0);
            plant.play(&format!("320s {outage}"));
            for tenth in 0..200 {
                if tenth == 60 {
                    plant.play("326s connect DIY_301");
                }
                let now = plant.run("100ms").number("AO1.OUT");
                assert!((now - position).abs() < 1e-3, "{outage}, PID on {site}: {position} became {now}");
            }
            plant.play("340s expect PID1.MODE_BLK Auto\n340s expect AO1.MODE_BLK Cas");
        }
    }
}

#[test]
fn stopping_the_host_puts_field_outputs_in_their_fault_state() {
    let mut plant = VirtualPlant::new(&edit(FEEDFORWARD, "FSTATE_VAL = 10", "FSTATE_VAL = 10\nFSTATE_TIME = \"1h\""));
    plant.play("0s set FAN.SP_D 1\n60s expect AO1.MODE_BLK Cas").0.stop_host();
    assert_eq!([plant.text("AO1.MODE_BLK"), plant.text("AO1.OUT"), plant.text("FAN.MODE_BLK")], ["LO", "10", "LO"]);
}

#[test]
fn discrete_and_analog_links_cross_from_one_segment_to_another() {
    let side = |name: &str, macrocycle: &str| {
        format!(
            "[segment.S{name}]\ninterface = \"sim\"\nmacrocycle = \"{macrocycle}\"
            [device.{name}]\nsegment = \"S{name}\"\naddress = 0x14\nexecution = {{ AI = \"9ms\", DI = \"9ms\", AO = \"9ms\", DO = \"9ms\" }}\n"
        )
    };
    let blocks = r#"[block]
        AI = { type = "AI", on = "A", CHANNEL = 1 }
        DI = { type = "DI", on = "A", CHANNEL = 2 }
        AO = { type = "AO", on = "B", CHANNEL = 1, CAS_IN = "AI.OUT" }
        DO = { type = "DO", on = "B", CHANNEL = 2, CAS_IN_D = "DI.OUT_D" }"#;
    VirtualPlant::new(&format!("format = 1\n{}{}{blocks}", side("A", "300ms"), side("B", "700ms"))).play(
        "0s sensor A.1 12.5
        0s sensor A.2 1
        4s expect AO.OUT 12.5
        4s expect DO.OUT_D 1
        4s disconnect A
        8s expect DO.MODE_BLK LO",
    );
}
