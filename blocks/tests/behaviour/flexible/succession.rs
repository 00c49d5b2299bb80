//! A program that takes over from a running one, as in a hot swap or after a restart.

use fieldloop_blocks::AlarmKind;
use fieldloop_blocks::state::Layouts;

use super::{sequential, structured};
use crate::rig::Rig;

fn succeeding(old: &Rig, mut new: Rig) -> Rig {
    let mut layouts = Layouts::default();
    layouts.save(&old.block).load_into(&mut new.block, &mut layouts);
    new
}

const FILL: &str = "Name = Fill\nRise = starts = starts + 1; ramp(y, 5, 1)\nClear = waitfor(3s, TRUE)\n";

#[test]
fn the_same_program_goes_on_exactly_as_it_would_have() {
    let source = format!("{FILL}Name = Ask\nRise = y = 0; opaction(\"Again?\")\nClear = TRUE");
    for steps in [1, 30, 70, 90] {
        let mut old = sequential("starts = 0, out y = 0", &source);
        let mut new = succeeding(old.steps(steps), sequential("starts = 0, out y = 0", &source));
        assert_eq!(new.steps(17).dump(), old.steps(17).dump());
    }
}

#[test]
fn steps_timers_and_variables_are_kept_by_name() {
    let mut old = sequential("starts = 0, out y = 0", &format!("{FILL}Name = End\nClear = FALSE"));
    let source = format!("Name = New\nClear = FALSE\n{}Name = Later\nClear = FALSE", FILL.replace("Fill", "FILL"));
    let mut new = succeeding(old.steps(21), sequential("added = 7, out Y = 0, Starts = 9", &source));
    new.seconds(1).expect_on("FILL").expect("y = 3; starts = 1; added = 7; Fill.TIME = 3; PROGRAM_FAULT = none");
    new.steps(49).expect_on("FILL").step().expect_on("Later").expect("starts = 1");
}

#[test]
fn a_statement_that_has_changed_starts_again_and_a_call_is_made_again() {
    let source = |value: u8| format!("Name = A\nRise = n = n + 1; setvalue(P.SP, {value})\nClear = FALSE\n");
    let mut old = sequential("n = 0", &source(1));
    old.step();
    let moved = format!("Name = First\nRise = setvalue(Q.SP, 9)\nClear = FALSE\n{}", source(1));
    succeeding(&old, sequential("n = 0", &moved))
        .step()
        .serve("SetValue P.SP 1", Ok(1.0))
        .expect("n = 1; A.PHASE = on");
    succeeding(&old, sequential("n = 0", &source(2))).step().serve("SetValue P.SP 2", Ok(1.0)).expect("n = 2");
}

#[test]
fn removing_an_active_step_hands_the_sequence_to_the_operator() {
    let mut old =
        sequential("out y = 0", "Name = A\nRise = y = 1\nClear = TRUE\nName = B\nRise = y = 2\nClear = FALSE");
    let mut new = succeeding(old.steps(3), sequential("out y = 0", "Name = A\nRise = y = 1\nClear = FALSE"));
    new.steps(3).expect("MODE_BLK = Man; y = 2").expect_alarm(AlarmKind::Block, "active_step_removed");
    new.set("MODE_BLK = Auto").step().expect("y = 1").expect_alarm(AlarmKind::Block, "");
}

#[test]
fn structured_text_keeps_instances_and_elements_and_drops_what_no_longer_fits() {
    let body = "d(IN := TRUE, PT := T#2s);";
    let mut old =
        structured("", &format!("VAR d : TON; a : ARRAY[1..3] OF INT; v : REAL; END_VAR {body} a[2] := 8; v := 2.5;"));
    let new = structured("", &format!("VAR v : INT := 4; a : ARRAY[0..2] OF INT; D : TON; END_VAR {body}"));
    succeeding(old.steps(11), new).steps(9).expect("d = 0; a = [0, 0, 8]; v = 4").step().expect("d = 1");
}

#[test]
fn a_sequence_goes_on_after_a_blink_and_starts_afresh_after_a_long_outage() {
    let source = "Name = Idle\nClear = go\nName = Fill\nRise = go = OFF; Pump = ON; n = n + 1\nClear = FALSE";
    let mut rig = sequential("go = true, n = 0, out Pump = false", source);
    let block = rig.steps(3).block.clone();
    Rig { block: block.power_cycled(), ..rig.clone() }.steps(2).expect_on("Fill").expect("Pump = 1; n = 1");
    Rig { block: block.cold_started(), ..rig }.steps(2).expect_on("Idle").expect("Pump = 0; n = 1; MODE_BLK = Auto");
}
