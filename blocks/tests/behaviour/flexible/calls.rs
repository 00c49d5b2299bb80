//! A step's side of the communication functions. The test plays the controller.

use fieldloop_blocks::flexible::Failure;
use fieldloop_blocks::{AlarmKind, Selector, Text, Value, Write};

use super::{execution, sequential};
use crate::rig::Rig;

impl Rig {
    /// The first request, as `Verb Tag.Path value`.
    fn request(&self) -> Option<String> {
        let request = self.block.program().unwrap().steps().find_map(|step| step.request)?;
        let number = Selector::find(self.block.block_type(), "OP_LIMIT").unwrap();
        Some(format!("{:?} {}.{} {}", request.call.verb, request.call.tag, request.call.path, request.value(number)))
    }

    fn reply_with(&self, outcome: Result<Value, Failure>) -> Write {
        self.block.program().unwrap().steps().find_map(|step| step.request).unwrap().reply(outcome)
    }

    /// Checks the request, answers it, and executes.
    #[track_caller]
    pub(super) fn serve(&mut self, request: &str, outcome: Result<f64, Failure>) -> &mut Self {
        assert_eq!(self.request().as_deref(), Some(request));
        self.block.write(&self.reply_with(outcome.map(Value::Number))).unwrap();
        self.step()
    }
}

#[test]
fn a_call_suspends_its_own_step_and_no_other() {
    let source =
        "Name = A\nSet = TRUE\nON = before = before + 1; sum = before * 100 + readvalue(FC-1.SP) + readstatus (2FC.IN)
                  Name = B\nSet = TRUE\nON = other = other + 1";
    let mut rig = execution("before = 0, sum = 0, other = 0", source);
    rig.steps(5).expect("before = 1; sum = 0; other = 5").serve("ReadValue FC-1.SP 0", Ok(20.0)).expect("sum = 0");
    rig.serve("ReadStatus 2FC.IN 0", Ok(128.0)).expect("before = 1; sum = 123");
}

#[test]
fn a_failed_call_raises_an_alarm_and_is_made_again_every_five_seconds_with_fresh_arguments() {
    let mut rig = sequential(
        "in x = 1",
        "Name = A\nWatchdog = 7s\nRise = setvalue(P.SP, x)\nClear = TRUE\nName = B\nClear = FALSE",
    );
    rig.step().serve("SetValue P.SP 1", Err(Failure::Denied)).set("x = 2").steps(49);
    assert_eq!(rig.request(), None);
    rig.step().expect_alarm(AlarmKind::Call, "A: P.SP: the block's GRANT_DENY denies programs");
    rig.serve("SetValue P.SP 2", Err(Failure::Refused)).set("x = 3 @ bad").seconds(5);
    rig.expect("A.FAILURE = bad_argument; A.OVERDUE = 1").set("x = 3").seconds(5);
    rig.serve("SetValue P.SP 3", Ok(1.0)).expect_on("B").expect_alarm(AlarmKind::Call, "");
}

#[test]
fn a_call_that_nobody_answers_fails_and_a_late_answer_is_ignored() {
    let mut rig = sequential("v = 0", "Name = A\nRise = v = readvalue(P.SP)\nClear = FALSE");
    let late = rig.step().reply_with(Ok(Value::Number(1.0)));
    rig.seconds(60).expect("A.FAILURE = unreachable").seconds(5).block.write(&late).unwrap();
    rig.step().expect("v = 0").serve("ReadValue P.SP 0", Ok(2.0)).expect("v = 2; A.FAILURE = none");
}

#[test]
fn a_text_that_is_read_can_be_kept_and_compared() {
    let mut rig = sequential(
        "t = ''",
        "Name = A\nRise = t = readstring(P.TAG_DESC)\nClear = t == \"Grade A\"\nName = B\nClear = FALSE",
    );
    let reply = rig.step().reply_with(Ok(Value::Text(Text::new("Grade A").unwrap())));
    rig.block.write(&reply).unwrap();
    rig.step().expect("t = Grade A").expect_on("B");
}

const RAMP: &str = "Name = A\nClear = rampvalue(P.SP, 12, 1)\nName = B\nClear = FALSE";

#[test]
fn rampvalue_reads_once_writes_at_its_rate_and_reads_back() {
    let mut rig = sequential("", RAMP).every(250);
    rig.step().serve("ReadValue P.SP 0", Ok(10.0)).serve("SetValue P.SP 10", Ok(1.0)).step();
    // However long the answers take, the value keeps to the line.
    rig.steps(2).serve("SetValue P.SP 10.5", Ok(1.0)).step().serve("SetValue P.SP 11.5", Ok(1.0)).step();
    rig.serve("SetValue P.SP 12", Ok(1.0)).step().serve("ReadValue P.SP 0", Ok(11.0)).step().expect_on("A");
    rig.serve("ReadValue P.SP 0", Ok(12.0)).expect_on("B");
}

#[test]
fn rampvalue_fails_after_ten_reads_that_do_not_match_and_starts_again_from_what_it_finds() {
    let mut rig = sequential("", RAMP);
    rig.step().serve("ReadValue P.SP 0", Ok(12.0)).serve("SetValue P.SP 12", Ok(1.0));
    (0..10).for_each(|_| _ = rig.expect("A.FAILURE = none").step().serve("ReadValue P.SP 0", Ok(3.0)));
    rig.expect("A.FAILURE = no_match").seconds(5).serve("ReadValue P.SP 0", Ok(3.0)).serve("SetValue P.SP 3", Ok(1.0));
}

#[test]
fn what_an_execution_block_makes_of_a_read_is_bad_while_that_fails() {
    let source = "Name = A\nSet = readvalue(P.SP) > 1\nON = ready = ON\nName = B\nSet = TRUE\nON = other = 1";
    let mut rig = execution("out ready = false, out other = 0", source);
    rig.step().serve("ReadValue P.SP 0", Ok(2.0)).step().serve("ReadValue P.SP 0", Err(Failure::Unreachable));
    assert!(rig.step().expect("ready = 1; ready.STATUS = bad").status("other").is_good());
    assert!(rig.seconds(5).serve("ReadValue P.SP 0", Ok(2.0)).step().status("ready").is_good());
}

#[test]
fn after_man_rampvalue_goes_on_from_where_the_operator_left_the_parameter() {
    let mut rig = sequential("", RAMP);
    let late = rig.step().serve("ReadValue P.SP 0", Ok(10.0)).reply_with(Ok(Value::Number(1.0)));
    rig.set("MODE_BLK = Man").step().block.write(&late).unwrap();
    rig.set("MODE_BLK = Auto").step().serve("ReadValue P.SP 0", Ok(2.0)).serve("SetValue P.SP 2", Ok(1.0));
}

#[test]
fn ramps_do_not_make_up_for_the_time_that_another_call_held_their_step_up() {
    let source = "Name = A\nON = ramp(x, 100, 1); rampvalue(P.SP, 100, 1); setvalue(Q.SP, 1)\nClear = FALSE";
    let mut rig = sequential("x = 0", source);
    rig.step().serve("ReadValue P.SP 0", Ok(10.0)).serve("SetValue P.SP 10", Ok(1.0));
    rig.serve("SetValue Q.SP 1", Err(Failure::Denied)).seconds(5).serve("SetValue Q.SP 1", Ok(1.0)).step();
    // One execution has passed since the answer.
    assert!(rig.number("x") <= 0.1, "{}", rig.number("x"));
    rig.serve("ReadValue P.SP 0", Ok(7.0)).serve("SetValue P.SP 7", Ok(1.0));

    for (call, request) in [("opaction(\"Enough?\")", None), ("readvalue(P.SP)", Some("ReadValue P.SP 0"))] {
        let mut rig = sequential("x = 0", &format!("Name = A\nON = ramp(x, 100, 1)\nClear = {call}"));
        rig.seconds(50);
        _ = match request {
            Some(request) => rig.serve(request, Ok(0.0)),
            None => rig.set("OP_ANSWER = 0").step(),
        };
        assert!(rig.step().number("x") <= 0.1, "{call}: {}", rig.number("x"));
    }
}

#[test]
fn a_wait_starts_again_after_its_step_was_held_up_unless_it_was_over() {
    let source =
        "Name = A\nON = long = waitfor(4S, TRUE); short = waitfor(0.1S, TRUE); setvalue(P.SP, 1)\nClear = FALSE";
    let mut rig = sequential("long = false, short = false", source);
    rig.step().serve("SetValue P.SP 1", Ok(1.0)).step().serve("SetValue P.SP 1", Err(Failure::Denied));
    rig.seconds(5).serve("SetValue P.SP 1", Ok(1.0)).step().expect("long = 0; short = 1");
}
