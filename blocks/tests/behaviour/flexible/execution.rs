//! Hybrid Steps in an Execution block, and the local functions.

use fieldloop_blocks::{AlarmKind, Refusal};

use super::execution;
use crate::rig::assert_near;

/// Each action leaves its digit at the end of `trail`.
const TRAIL: &str = "Rise = trail = trail * 10 + 1
                     ON = trail = trail * 10 + 2
                     Fall = trail = trail * 10 + 3
                     OFF = trail = trail * 10 + 4";

#[test]
fn without_clear_a_step_follows_its_set() {
    let mut rig = execution("in go = 0, trail = 0", &format!("Name = A\nSet = go\n{TRAIL}"));
    rig.step().set("go = 0.5").steps(2).expect("A = 1").set("go = -1").steps(2).expect("A = 0; trail = 4122344");
}

#[test]
fn set_and_clear_together_change_nothing() {
    let mut rig = execution("in s = false, in c = false", "Name = A\nSet = s\nClear = c");
    for (set, clear, on) in [(1, 1, 0), (1, 0, 1), (0, 0, 1), (1, 1, 1), (0, 1, 0), (0, 0, 0)] {
        rig.set(&format!("s = {set}; c = {clear}")).step().expect(&format!("A = {on}"));
    }
}

#[test]
fn a_step_sees_the_steps_above_it_as_they_now_are() {
    let source = "NAME = Level OK\nSET = pot level > 30 and STATUS( PotLevel ) == goodnc
                  name=Heat and Stir\nset = “level ok” AND\n\n   NOT Stop\non = ready = on\noff = Ready=Off";
    let mut rig = execution("in PotLevel = 40, Stop = false, out Ready = false", source);
    rig.step().expect("Ready = 1; ACTIVE_STEP = Level OK").expect_on("Level OK, Heat and Stir");
    rig.set("PotLevel = 40 @ uncertain").step().expect("Ready = 0; heat_and_stir = 0").expect_on("");
}

#[test]
fn the_last_expression_gives_a_statement_its_value() {
    execution("n = 0", "Name = A\nSet = n = n + 1; n = 3").steps(2).expect("A = 0").step().expect("A = 1; n = 3");
}

#[test]
fn an_operators_change_rises_or_falls_after_man_and_not_after_oos() {
    let mut rig = execution("trail = 0", &format!("Name = A\nSet = FALSE\nClear = FALSE\n{TRAIL}"));
    assert_eq!(rig.try_set("A = 1"), Err(Refusal::ProgramRunning));
    rig.set("MODE_BLK = Man; A = 1").steps(2).expect("trail = 0").set("MODE_BLK = Auto").step().expect("trail = 12");
    rig.set("MODE_BLK = Man; A = 0; MODE_BLK = Auto").step().expect("trail = 1234");
    rig.set("MODE_BLK = OOS; A = 1; MODE_BLK = Auto").step().expect("trail = 12342");
    rig.set("MODE_BLK = Man; A = 0; MODE_BLK = OOS").step().set("MODE_BLK = Auto").step().expect("trail = 123424");
}

#[test]
fn a_bad_input_changes_no_step_unless_the_rest_decides() {
    let mut rig = execution("in x = 0, in y = 0, out z = 0", "Name = A\nSet = NOT x > 5 OR y\nON = z = 1");
    rig.set("x = 0 @ bad").step().expect("A = 0; z.STATUS = bad").set("y = 1").step().expect("A = 1");
    rig.set("x = 9 @ bad; y = 0").step().expect("A = 1").set("x = 9").step().expect("A = 0");
}

#[test]
fn statuses_are_counted_from_one() {
    let source = "Name = A\nSet = TRUE\nON = q = status(x); s = substatus(x); l = limitstatus(x)";
    let mut rig = execution("in x = 0, q = 0, s = 0, l = 0", source);
    rig.set("x = 0 @ bad:sensor_failure:high_limited").step().expect("q = 1; s = 5; l = 3");
    rig.set("x = 0 @ good_cascade").step().expect("q = 4; s = 1; l = 1");
}

#[test]
fn waitfor_needs_an_unbroken_time() {
    let mut rig = execution("in x = 50", "Name = A\nSet = waitfor(1M, within(x, 50, 2))").every(1000);
    rig.seconds(59).set("x = 47.9").step().set("x = 52").seconds(60).expect("A = 0");
    rig.step().expect("A = 1").seconds(100).expect("A = 1").set("x = 52.1").step().expect("A = 0");
}

#[test]
fn times_are_taken_as_engineers_write_them() {
    for (time, seconds) in
        [("5M", 300.0), ("1H30M", 5400.0), ("2 min", 120.0), ("1.5s", 1.5), ("T#250ms", 0.25), ("7", 7.0)]
    {
        assert_eq!(execution("t = 0", &format!("Name = A\nSet = 1\nON = t = {time}")).step().number("t"), seconds);
    }
}

#[test]
fn ramps_follow_their_formulas_at_any_period() {
    for period in crate::rig::PERIODS_MS {
        let source =
            "Name = A\nSet = TRUE\nON = there = ramp(line, -4, 2); settled = expramp(curve, 10, 2s); t = ontime";
        let mut rig = execution("line = 2, curve = 0, there = false, settled = false, t = 0", source).every(period);
        rig.step().seconds(2).expect("line = -2; there = 0; t = 2");
        assert_near(rig.number("curve"), 10.0 * (1.0 - (-1f64).exp()), 1e-9);
        rig.seconds(1).expect("line = -4; there = 1").seconds(8).expect("settled = 0");
        rig.seconds(1).expect("curve = 10; settled = 1");
    }
}

#[test]
fn the_watchdog_and_showstep_alarms_last_until_the_step_is_off() {
    let mut rig = execution("in go = true, limit = 2", "Name = Fill Pot\nSet = go\nWatchdog = limit\nRise = showstep");
    rig.seconds(2).expect_alarm(AlarmKind::Message, "Starting Fill Pot").expect_alarm(AlarmKind::Watchdog, "");
    rig.step().expect_alarm(AlarmKind::Watchdog, "Fill Pot: it takes too long").expect("Fill Pot.OVERDUE = 1");
    rig.set("go = 0").step().expect_alarm(AlarmKind::Watchdog, "").expect_alarm(AlarmKind::Message, "");
}

#[test]
fn a_failed_input_cannot_let_a_trip_be_reset_or_keep_it_from_tripping() {
    let mut rig = execution("in level = 90, in reset = false", "Name = Trip\nSet = level > 80\nClear = reset");
    rig.set("reset = 0 @ bad").step().expect_on("Trip");
    rig.set("level = 90 @ bad; reset = 1").step().expect_on("Trip").set("level = 50").step().expect_on("");
}
