//! Faults are made in virtual time, and must be traced to what was done.

use fieldloop_gateway::view::{Explanation, Survey, explain};

use crate::support::{FEEDFORWARD, VirtualPlant, WOOD_BERRY, host_loop};

fn explanation(plant: &VirtualPlant, tag: &str) -> Explanation {
    let image = plant.0.image();
    explain(image, image.find(tag).unwrap(), plant.0.now()).unwrap()
}

/// The causes in one sentence, and after a bar the remedies.
fn why(plant: &VirtualPlant, tag: &str) -> String {
    let Explanation { chain, remedies, .. } = explanation(plant, tag);
    let causes: Vec<_> = chain.into_iter().map(|finding| finding.text).collect();
    format!("{} | {}", causes.join(" because "), remedies.join("; "))
}

/// Plays `steps`, which start from 10 s, on a new plant, and gives the host time to read the outcome.
fn after(plant: &str, steps: &str) -> VirtualPlant {
    let mut plant = VirtualPlant::new(plant);
    plant.play(steps).run("10s");
    plant
}

#[test]
fn a_failed_transmitter_is_the_first_cause_and_the_remedies_clear_it() {
    let mut plant = after(FEEDFORWARD, "10s set FAULT.SP_D 1");
    let chain = "AO1 is in LO because PID1 sends initiate-fault-state because AI1 is Bad: sensor failure in TIT_301";
    assert!(why(&plant, "ao1").starts_with(&format!("{chain} | repair the sensor on TIT_301.1;")));
    assert!(why(&plant, "PID1").starts_with(&format!("PID1 is in IMan because {chain} |")));
    let remedies = explanation(&plant, "AO1").remedies;

    plant.try_set("FAULT.SP_D", "0").unwrap();
    let passed =
        "PID1 is in IMan because AO1 is in Man because its target was set to Man, by an operator or by a fault";
    assert!(why(plant.run("10s"), "PID1").starts_with(passed));
    for remedy in &remedies[1..] {
        let words: Vec<_> = remedy.split([' ', ',']).collect();
        assert_eq!([words[0], words[2]], ["set", "to"]);
        plant.try_set(words[1], words[3]).unwrap();
    }
    plant.run("10s");
    assert!(["AI1", "PID1", "AO1"].iter().all(|tag| explanation(&plant, tag).normal));
    assert_eq!(why(&plant, "AO1"), "AO1 is in its normal mode, Cas | ");
}

/// Each case is what is done, the block to ask about, and the end of the causes with the start of the remedies.
#[track_caller]
fn check(plant: &str, cases: &[(&str, &str, &str)]) {
    let answers = cases.iter().map(|(steps, tag, expected)| (why(&after(plant, steps), tag), steps, expected));
    let wrong: Vec<_> = answers.filter(|(answer, _, expected)| !answer.contains(**expected)).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn faults_in_the_field_are_traced_to_their_device() {
    let simulated = "10s set AI1.SIMULATE.ENABLE on\n13s set AI1.SIMULATE.SIMULATE_STATUS bad";
    check(
        FEEDFORWARD,
        &[
            ("10s disconnect TIT_301", "AO1", "from AI1 because TIT_301 is not on the bus | check its power"),
            ("10s disconnect DIY_301", "PID1", "from PID1 because DIY_301 is not on the bus | check its power"),
            ("10s disconnect TIT_302", "LL1", "LL1 is Bad because LL1.IN gets no value from AI2.OUT because"),
            ("10s disconnect TIT_302", "PID1", "PID1 stays in Auto, without its FF_VAL because LL1 is Bad because"),
            ("10s set AI1.MODE_BLK OOS", "AO1", "AI1 is in OOS because its target was set to OOS | set AI1.MODE_BLK"),
            ("10s set AI1.MODE_BLK Man", "AO1", "AI1 is in Man because its target was set to Man | set AI1.MODE_BLK"),
            (
                "10s set TIT_301/RB.MODE_BLK OOS",
                "AO1",
                "RB is in OOS because its target was set to OOS | set TIT_301/RB",
            ),
            (
                "10s set TIT_301/TB1.MODE_BLK OOS",
                "AO1",
                "TB1 is in OOS because its target was set to OOS | set TIT_301/TB1",
            ),
            (
                "10s set DIY_301/RB.SET_FSTATE set",
                "PID1",
                "DIY_301 has been forced into its fault state | set DIY_301/RB.CLR",
            ),
            (
                "10s sensor TIT_301.1 99 good:high_limited",
                "AO1",
                "AI1 is Bad: the sensor in TIT_301 is at its high limit",
            ),
            (
                "10s sensor DIY_301.1 0 bad:device_failure",
                "PID1",
                "readback is Bad: device failure in DIY_301 | repair the act",
            ),
            (simulated, "AO1", "AI1 is simulated as Bad | set AI1.SIMULATE.ENABLE to off"),
        ],
    );
}

#[test]
fn each_way_out_of_the_normal_mode_is_told_apart() {
    let tracking = "10s set PID1.TRK_VAL 5\n10s set PID1.TRK_IN_D 1";
    check(
        &host_loop("100ms", "CONTROL_OPTS = [\"track_enable\"]", ""),
        &[
            (
                "10s sensor mem.1 0 bad:sensor_failure",
                "PID1",
                "PID1 is in Man because AI1 is Bad: sensor failure in mem.1 |",
            ),
            ("10s set PID1.MODE_BLK Man", "PID1", "its target was set to Man | set PID1.MODE_BLK to Auto"),
            (
                "10s set AO1.MODE_BLK Man",
                "PID1",
                "IMan because AO1 is in Man because its target was set to Man | set AO1",
            ),
            ("10s set PID1.MODE_BLK OOS", "AO1", "AO1 is in Auto because PID1 is in OOS because its target was set"),
            (
                "10s set PID1.MODE_BLK.NORMAL Cas\n10s set PID1.MODE_BLK Cas",
                "PID1",
                "its CAS_IN is not connected | link",
            ),
            ("10s set AO1.MODE_BLK.NORMAL RCas\n10s set AO1.MODE_BLK RCas", "AO1", "its RCAS_IN is not being written"),
            (
                "10s set AO1.MODE_BLK.NORMAL Auto\n10s set AO1.MODE_BLK Auto",
                "PID1",
                "takes no setpoint | set AO1.MODE_BLK to Cas",
            ),
            (tracking, "PID1", "PID1 is in LO because PID1.TRK_IN_D is on, which makes it track"),
        ],
    );
    let motor = "format = 1\ntask.T.period = \"100ms\"
        block.M = { type = \"DC\", on = \"T\", INTERLOCK_D = 1, DEVICE_OPTS = [\"reset_required\"] }";
    let tripped = "10s set M.SP_D 1\n11s set M.INTERLOCK_D 0";
    check(
        motor,
        &[
            (tripped, "M", "M.INTERLOCK_D is off, which interlocks it | turn M.INTERLOCK_D on; set M.RESET_D to 1"),
            (
                &format!("{tripped}\n12s set M.INTERLOCK_D 1"),
                "M",
                "locked after a stop (reset_required) | set M.RESET_D",
            ),
            ("10s set M.INTERLOCK_D 1 bad", "M", "M.INTERLOCK_D was written as bad | write"),
        ],
    );
    let guarded = motor.replace("INTERLOCK_D = 1", "INTERLOCK_D = 'GUARD.safe'")
        + "\nblock.GUARD = { type = 'FFB', on = 'T', language = 'st', source = 'VAR_OUTPUT safe : BOOL; END_VAR safe := FALSE;' }";
    check(
        &guarded,
        &[("10s expect M.OUT_D 0", "M", "GUARD.safe is off, which interlocks it | clear what makes GUARD's program")],
    );
}

#[test]
fn a_program_s_fault_is_named_with_its_line() {
    let plant = r#"format = 1
        task.T.period = "100ms"
        block.F = { type = "FFB", on = "T", language = "st", inputs.x = 1, outputs.y = 0.0, source = "y := 1.0 / x;" }
        block.L = { type = "LL", on = "T", IN = "F.y" }"#;
    let cause = "L is Bad because the program of F has stopped: division by zero on line 1 |";
    check(
        plant,
        &[("1s set F.x 0", "L", cause), ("1s set F.x 1 bad", "L", "F.y is Bad because F.x was written as bad |")],
    );
}

#[test]
fn a_long_chain_keeps_its_ends_and_a_circle_ends() {
    let stage = |n| format!("block.L{n} = {{ type = \"LL\", on = \"T\", IN = \"L{}.OUT\" }}\n", n - 1);
    let chain = format!("format = 1\ntask.T.period = \"1s\"\n{}", (1..=500).map(stage).collect::<String>());
    let open = chain.clone() + "block.L0 = { type = \"LL\", on = \"T\", IN = 1 }";
    // Of 501 Bad outputs and the write, the first six and the last five are named.
    check(
        &open,
        &[("1s set L0.IN 1 bad", "L500", "L495 is Bad because of 491 more links like these because L3 is Bad because")],
    );
    check(&(chain + "block.L0 = { type = \"LL\", on = \"T\", IN = \"L500.OUT\" }"), &[("", "L7", "in a circle")]);
}

#[test]
fn nothing_is_marked_or_explained_in_a_healthy_plant() {
    for name in ["cascade", "feedforward", "override", "ratio", "split-range", "starter", "mixing/plant", "sump/plant"]
    {
        let mut plant = VirtualPlant::of_example(&format!("{name}.toml"));
        plant.run("10s");
        let survey = Survey::take(plant.0.image(), &Default::default(), plant.0.now(), None).unwrap();
        for block in survey.blocks.iter().filter(|block| block.alarm.is_none()) {
            assert!(!block.abnormal && explanation(&plant, &block.tag).normal, "{name}: {block:?}");
        }
    }
}

#[test]
fn a_relay_test_and_an_mpc_that_has_shed_are_causes() {
    check(FEEDFORWARD, &[("2m set PID1.TUNE start", "PID1", "a relay test has its output | wait")]);
    check(
        WOOD_BERRY,
        &[
            (
                "25s services stop\n40s expect MPC1.STATE solver_late",
                "STEAM",
                "does not answer in time | lower MPC1.HORIZON",
            ),
            ("10s sensor mem.2 0 bad:sensor_failure", "REFLUX", "| repair the sensor on mem.2"),
        ],
    );
}

#[test]
fn an_mpc_that_tracks_or_has_lost_a_master_says_so() {
    let keys = "SP_2 = 0\nCAS_IN_2 = \"HAND.OUT\"\nCONTROL_OPTS = [\"track_enable\"]";
    let hand = "\n[block.HAND]\ntype = \"ML\"\non = \"control\"\nOUT_SCALE = [-5, 5]\nBKCAL_IN = \"MPC1.BKCAL_OUT_2\"";
    check(
        &(crate::support::edit(crate::support::WOOD_BERRY, "SP_2 = 0", keys) + hand),
        &[
            ("10s set HAND.MODE_BLK OOS", "MPC1", "MPC1 is in Auto because HAND is in OOS"),
            (
                "10s set MPC1.MODE_BLK Auto",
                "HAND",
                "HAND is in IMan because MPC1 is in Auto because its target was set",
            ),
            ("10s set MPC1.TRK_IN_D 1", "MPC1", "MPC1 is in LO because MPC1.TRK_IN_D is on, which makes it track"),
            ("10s set MPC1.TRK_IN_D 1\n10s sensor mem.1 0 bad", "MPC1", "MPC1.TRK_IN_D is on"),
        ],
    );
}
