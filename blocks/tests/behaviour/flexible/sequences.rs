//! Hybrid Steps in a Sequential block.

use fieldloop_blocks::{AlarmKind, Refusal};

use super::sequential;

#[test]
fn control_passes_down_the_list_and_back_to_the_initial_step() {
    let source = "Name = Other\nClear = TRUE\n
                  Initial Step\nName = Stopped\nClear = Start switch\nFall = trail = trail * 10 + 1\n
                  Raise the level to 35% (the operator's choice), if Tray 2 > 95
                  Name = Fill\nRise = set trail = trail * 10 + 2;\n\n   Pump = ON\nON = trail = trail * 10 + 3
                  Clear = ontime >= 0.2\nFall = trail = trail * 10 + 4\n   Pump = OFF";
    let mut rig = sequential("StartSwitch = false, trail = 0, out Pump = false", source);
    rig.steps(3)
        .expect_on("Stopped")
        .set("StartSwitch = 1")
        .step()
        .expect_on("Fill")
        .expect("trail = 1; ACTIVE_STEP = Fill");
    rig.step().expect("Pump = 1").step().expect_on("Stopped").expect("trail = 12334; Pump = 0");
}

#[test]
fn the_first_next_that_holds_is_taken_and_else_the_following_step() {
    let source = "Name = Choose\nClear = TRUE\nNext = Big IF x > 10\nNext = Fill and Stir IF x > 5; Choose IF x < 0
                  Name = Plain\nClear = FALSE\nName = Fill and Stir\nClear = FALSE\nName = Big\nClear = FALSE";
    for (x, step) in [("11", "Big"), ("6", "Fill and Stir"), ("1", "Plain"), ("-1", "Choose"), ("11 @ bad", "Choose")] {
        sequential("in x = 0", source).set(&format!("x = {x}")).steps(3).expect_on(step);
    }
}

#[test]
fn branches_wait_for_each_other_at_a_join() {
    let source = "Name = Split\nClear = go\nNext = Left AND Right
                  Name = Left\nWatchdog = 1s\nClear = l\nFall = falls = falls + 1\nNext = Join
                  Name = Right\nClear = TRUE\nName = Right 2\nClear = r\n
                  Previous = Left AND Right 2\nName = Join\nClear = FALSE";
    let mut rig = sequential("go = true, l = false, r = false, falls = 0", source);
    rig.step().expect_on("Left, Right").set("l = 1").seconds(5).expect_on("Left, Right 2");
    rig.expect("Left.PHASE = done; falls = 1").expect_alarm(AlarmKind::Watchdog, "");
    rig.set("r = 1").step().expect_on("Join").expect("falls = 1");
}

#[test]
fn a_join_with_set_ends_its_branches_and_lets_them_fall() {
    let source = "Name = Split\nClear = TRUE\nNext = Left AND Slow
                  Name = Left\nON = ons = ons + 1\nFall = falls = falls + 1
                  Name = Slow\nClear = ready\nName = Right\nFall = waitfor(1s, TRUE); falls = falls + 10
                  Name = Join\nPrevious = Left AND Right\nSet = stop\nRise = seen = falls";
    let mut rig = sequential("stop = true, ready = false, ons = 0, falls = 0, seen = 0", source);
    rig.steps(5).expect_on("Left, Slow").set("stop = 0; ready = 1").steps(5).expect_on("Left, Right").expect("ons = 9");
    rig.set("stop = 1").steps(10).expect_on("Left, Right").expect("falls = 1; ons = 10");
    rig.steps(2).expect_on("Join").expect("seen = 11").set("stop = 0").step().expect_on("Split");
}

#[test]
fn a_ramp_in_rise_is_finished_before_the_step_goes_on() {
    let mut rig = sequential("out y = 0, out z = 0", "Name = A\nRise = ramp(y, 2, 1); z = 1\nClear = FALSE");
    rig.seconds(2).expect("y = 1.9; z = 0").step().expect("y = 2; z = 1");
}

#[test]
fn a_timer_starts_afresh_each_time_its_step_does_and_stands_still_in_man() {
    let mut rig = sequential("n = 0", "Name = A\nRise = n = n + 1\nClear = waitfor(1s, TRUE)");
    rig.steps(11).expect("n = 1").steps(11).expect("n = 2").steps(5).set("MODE_BLK = Man").seconds(9);
    rig.set("MODE_BLK = Auto").steps(6).expect("n = 3").step().expect("n = 4");
}

#[test]
fn a_bad_input_holds_a_transition_and_leaves_the_outputs_usable() {
    let source =
        "Name = Drain\nRise = Pump = ON\nClear = Level < 5 OR Abort\nFall = Pump = OFF\nName = End\nClear = FALSE";
    let mut rig = sequential("in Level = 50, Abort = false, out Pump = false", source);
    rig.set("Level = 0 @ bad").steps(5).expect_on("Drain").expect("ALARM_SUM.CURRENT = [block]");
    assert!(rig.status("Pump").is_good());
    rig.set("Abort = 1").step().expect_on("End").expect("Pump = 0");
}

#[test]
fn an_operator_can_move_the_sequence() {
    let source = "Name = A\nRise = v = 1\nClear = FALSE\nName = B\nRise = v = 2\nFall = v = 0; w = 5\nClear = FALSE";
    let mut rig = sequential("v = 0, w = 0", source);
    rig.set("MODE_BLK = OOS").steps(2).expect_on("").set("MODE_BLK = Man").step().expect_on("A").expect("v = 0");
    rig.set("B = 1; A = 0").step().expect("ACTIVE_STEP = B").set("MODE_BLK = Auto").step().expect("v = 2");
    rig.set("MODE_BLK = Man; B = 0").step().expect_on("A").set("MODE_BLK = Auto").step().expect("v = 1; w = 5");
    rig.set("MODE_BLK = OOS; B = 1; A = 0; MODE_BLK = Auto").steps(2).expect_on("B").expect("v = 1");
}

#[test]
fn a_step_that_lasts_one_execution_is_still_shown() {
    let mut rig = sequential("", "Name = A\nRise = showstep\nClear = TRUE\nName = B\nClear = FALSE");
    rig.step()
        .expect("ALARM_SUM.CURRENT = [message]")
        .step()
        .expect("ALARM_SUM.CURRENT = []; ALARM_SUM.UNACKNOWLEDGED = [message]");
}

#[test]
fn a_question_holds_its_step_until_it_is_answered() {
    let source = "Name = Ask\nWatchdog = 1s\nRise = opaction(“Batch size?”, Size); twice = 2 * Size\nClear = Size\nNext = One AND Two
                  Name = One\nClear = opaction(\"Ready?\")\nName = Two\nClear = opaction('Set?') AND FALSE";
    let mut rig = sequential("Size = 1, twice = 0", source);
    assert_eq!(rig.try_set("OP_ANSWER = 1"), Err(Refusal::NoQuestion));
    rig.seconds(100).expect_on("Ask").expect_alarm(AlarmKind::Prompt, "Ask: Batch size?").expect("Ask.OVERDUE = 1");
    rig.set("OP_ANSWER = 12.5").steps(2).expect("twice = 25").expect_alarm(AlarmKind::Prompt, "One: Ready?; Two: Set?");
    assert_eq!(
        (rig.try_set("OP_ANSWER = 1"), rig.try_set("Ask.ANSWER = 1")),
        (Err(Refusal::NoQuestion), Err(Refusal::NoQuestion))
    );
    rig.set("One.ANSWER = 0").steps(2).expect_on("One, Two").set("One.ANSWER = 1").step().expect_on("Two");
}

#[test]
fn a_steps_name_may_have_signs_in_it() {
    let source =
        "Name = Pump #2 (slow) # a comment\nClear = 1\nNext = Pre-heat to 80%\nName = Pre-heat to 80%\nClear = 0";
    sequential("", source).step().expect("Pump_2_slow = 0; preheat to 80 = 1; ACTIVE_STEP = Pre-heat to 80%");
}

#[test]
fn a_step_may_have_the_name_of_a_variable() {
    let source =
        "Name = Start\nClear = Start\nNext = Drain\nName = Drain\nRise = showstep; Drain = \"Drain\"\nClear = 0";
    let mut rig = sequential("Start = false, out Drain = false, Answer = 0, Step = 0, Fault = 0", source);
    rig.steps(2).expect("Start_Step = 1; Start = 0").set("Start = 1").steps(2).expect("Drain = 1; ACTIVE_STEP = Drain");
    rig.expect_alarm(AlarmKind::Message, "Starting Drain");
}

#[test]
fn the_rest_of_a_condition_never_passes_for_the_title_of_the_next_step() {
    for rest in ["and pump", "&& pump", "+ 10"] {
        for (above, below) in [("// only then", "\n"), ("// only then", ""), ("", "\n"), ("", "")] {
            let source = format!("Name = A\nClear = level > 35\n{above}\n{rest}\n{below}Name = B\nClear = FALSE");
            sequential("in level = 40, in pump = false", &source).steps(3).expect_on("A");
        }
    }
    let slip = "Name = A\nClear = TRUE\n// in case\nWatchdg 5M\n\nName = B\nClear = FALSE";
    assert!(fieldloop_blocks::Block::flexible(&super::definition(super::Language::Sequential, "", slip)).is_err());
}
