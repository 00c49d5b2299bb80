//! Logic with three values, and edges that are none.

use std::sync::atomic::AtomicU64;

use fieldloop_blocks::flexible::{Declaration, Definition, Language, Literal, Role};
use fieldloop_blocks::state::Layouts;
use fieldloop_blocks::{Block, Cycle, Signal, Status, Wire, Wiring};

use super::{execution, sequential, structured};
use crate::rig::Rig;

const FLAGS: &str = "in a = false, in b = false, in c = false, out y = false, out z = false";

/// Checks `y` against what the program itself gives with healthy inputs, for every state of the three inputs and every
/// choice of failed ones: it must be Good just if the failed ones could not change it.
#[track_caller]
fn assert_good_just_if_decided(rig: &Rig, label: &str) {
    let run = |on: usize, failed: usize| {
        let mut rig = rig.clone();
        for (position, name) in ["a", "b", "c"].into_iter().enumerate() {
            let status = if failed >> position & 1 == 1 { "bad" } else { "good" };
            rig.set(&format!("{name} = {} @ {status}", on >> position & 1));
        }
        rig.steps(2).signal("y")
    };
    let healthy: Vec<_> = (0..8).map(|on| run(on, 0).value).collect();
    for (on, failed) in (0..8).flat_map(|on| (1..8).map(move |failed| (on, failed))) {
        let is_decided = (0..8).all(|any| healthy[on ^ (any & failed)] == healthy[on]);
        let y = run(on, failed);
        assert_eq!(y.status.is_good(), is_decided, "{label}: cba = {on:03b}, failed {failed:03b}");
        assert!(!is_decided || y.value == healthy[on], "{label}: cba = {on:03b}, failed {failed:03b}");
    }
}

const FORMULAS: [&str; 6] = [
    "a OR b OR c",
    "a AND b AND c",
    "(a OR b) AND NOT c",
    "NOT (a AND b) OR c",
    "(a XOR b) OR c",
    "(a AND b) OR (b AND c) OR (a AND c)",
];

#[test]
fn healthy_inputs_that_decide_a_formula_make_it_good() {
    for formula in FORMULAS {
        for source in [
            format!("y := {formula};"),
            format!("z := {formula}; y := z;"),
            format!("IF {formula} THEN y := TRUE; ELSE y := FALSE; END_IF;"),
            format!("y := FALSE; IF NOT ({formula}) THEN RETURN; END_IF; y := TRUE;"),
            format!("VAR t : TON; END_VAR t(IN := {formula}, PT := T#100ms); y := t.Q;"),
            format!("VAR t : RS; END_VAR t(S := {formula}, R1 := FALSE); y := t.Q1;"),
        ] {
            assert_good_just_if_decided(&structured(FLAGS, &source), &source);
        }
        for source in [
            format!("Name = Trip\nSet = {formula}\nRise = y = ON\nFall = y = OFF"),
            format!("Name = Trip\nSet = {formula}\nClear = OFF\nOn = y = ON\nOff = y = OFF"),
            format!("Name = One\nSet = ON\nOn = z = {formula}\nName = Two\nSet = z\nOn = y = ON\nOff = y = OFF"),
        ] {
            assert_good_just_if_decided(&execution(FLAGS, &source), &source);
        }
        let source = format!("Name = Run\nOn = y = {formula}\nClear = OFF");
        assert_good_just_if_decided(&sequential(FLAGS, &source), &source);
    }
}

#[test]
fn so_do_those_that_decide_a_choice_or_a_vote() {
    for source in [
        "IF a THEN y := TRUE; ELSIF b THEN y := TRUE; ELSIF c THEN y := TRUE; ELSE y := FALSE; END_IF;",
        "y := FALSE; IF a THEN y := TRUE; END_IF; IF b THEN y := TRUE; END_IF; IF c THEN y := TRUE; END_IF;",
        "y := FALSE; IF a THEN IF b AND c THEN y := TRUE; END_IF; END_IF;",
        "IF a THEN y := b; ELSE y := c; END_IF;",
        "y := TO_INT(a) + TO_INT(b) + TO_INT(c) >= 2;",
        "CASE TO_INT(a) OF 0: y := b; ELSE y := c; END_CASE;",
    ] {
        assert_good_just_if_decided(&structured(FLAGS, source), source);
    }
    let mut rig = structured(FLAGS, "y := SEL(a, b, c);");
    assert!(rig.set("b = 1; c = 0 @ bad").step().expect("y = 1").status("y").is_good());
    rig.set("a = 1").step().expect("y.STATUS = bad").set("a = 0 @ bad; c = 0").step().expect("y.STATUS = bad");
    structured(FLAGS, "y := a OR b;").set("a = 1 @ bad; b = 1 @ uncertain").step().expect("y.STATUS = uncertain");
}

#[test]
fn a_doubtful_loop_spoils_all_that_it_assigns() {
    let source =
        "VAR i : INT; END_VAR z := b; y := FALSE; FOR i := 1 TO 3 DO y := NOT y; IF a THEN EXIT; END_IF; END_FOR;";
    let mut rig = structured(FLAGS, source);
    assert!(rig.set("a = 0 @ bad").step().expect("y.STATUS = bad; i.STATUS = bad").status("z").is_good());
}

#[test]
fn a_doubt_lasts_as_long_as_what_it_is_about_and_is_stored() {
    let mut rig = structured(FLAGS, "IF b THEN y := a; END_IF;");
    assert!(rig.set("a = 1 @ bad").step().status("y").is_good());
    rig.set("b = 1").step().set("b = 0").step().expect("y.STATUS = bad");
    let (mut layouts, mut copy) = (Layouts::default(), rig.block.fresh());
    layouts.save(&rig.block).load_into(&mut copy, &mut layouts);
    rig.block = copy;
    assert!(rig.step().expect("y.STATUS = bad").set("a = 1").step().status("y").is_good());
}

#[test]
fn a_step_that_is_set_again_by_a_healthy_input_is_good_again() {
    let mut rig = execution(FLAGS, "Name = Trip\nSet = a OR b\nRise = y = ON\nFall = y = OFF");
    rig.set("a = 0 @ bad; b = 1").step().set("b = 0").step().expect("y = 1; y.STATUS = bad");
    assert!(rig.set("b = 1").step().status("y").is_good());
}

#[test]
fn a_wait_stands_still_through_a_bad_sample() {
    let mut rig = execution(FLAGS, "Name = Trip\nSet = waitfor(2S, a)");
    rig.set("a = 1")
        .seconds(1)
        .set("a = 1 @ bad")
        .step()
        .set("a = 1")
        .seconds(1)
        .expect_on("")
        .step()
        .expect_on("Trip");
}

const EDGES: &str = "VAR up : R_TRIG; down : F_TRIG; pulse : TP; count : CTU; END_VAR
    up(CLK := a); down(CLK := a); pulse(IN := a, PT := T#1s); count(CU := a);
    IF up.Q OR down.Q THEN n := n + 1; END_IF;";

#[test]
fn a_contact_that_is_still_on_is_no_new_edge() {
    let mut rig = structured("in a = false, n = 0", EDGES);
    rig.step().set("a = 1").seconds(2);
    let unchanged = "n = 1; count.CV = 1; pulse.Q = 0";
    for mut rig in rig.interrupted() {
        rig.step().expect(unchanged);
    }
    rig.clone().relink("a").set("a = 0").step().relink("a").set("a = 1").step().expect(unchanged);
    rig.clone().relink("a").step().set("a = 0").step().expect("n = 2");

    // The source restarts, and sends a Bad zero.
    let mut wiring = Wiring::default();
    wiring.link(rig.block.block_type(), rig.selector("a").parameter.index, Wire(0));
    for signal in [Signal::new(0.0, Status::BAD), Signal::good(1.0)] {
        rig.block.step(&Cycle::new(rig.period), &wiring, &mut [signal], &[] as &[AtomicU64]);
    }
    rig.expect(unchanged);
}

#[test]
fn the_first_value_of_a_link_is_no_edge() {
    let names = vec![
        Declaration::new("a", Role::Input, Literal::Linked),
        Declaration::new("n", Role::Variable, Literal::Number(0.0)),
    ];
    let block = Block::flexible(&Definition::new(Language::StructuredText, EDGES, names)).unwrap().0;
    let mut rig = Rig { block, ..Rig::new("FFB", "") };
    rig.step().set("a = 1 @ good").steps(2).expect("n = 0; count.CV = 0; pulse.Q = 0");
    rig.set("a = 0").step().set("a = 1").step().expect("n = 2; count.CV = 1; pulse.Q = 1");
}

#[test]
fn a_timer_and_a_step_go_on_after_a_move() {
    let mut rig = structured(FLAGS, "VAR t : TON; END_VAR t(IN := a, PT := T#2s); y := t.Q;");
    rig.set("a = 1").steps(11).moved().steps(9).expect("y = 0").step().expect("y = 1");
    let mut rig = execution("n = 0", "Name = Run\nSet = ON\nRise = n = n + 1");
    rig.steps(3).moved().steps(3).expect("n = 1");
}

#[test]
fn a_pulse_ends_as_good_although_its_trigger_has_failed() {
    let mut rig = structured("in a = false, q = false", "VAR p : TP; END_VAR p(IN := a, PT := T#2s); q := p.Q;");
    rig.seconds(10).set("a = 1").seconds(1).set("a = 1 @ bad").step().expect("q = 1");
    assert!(rig.seconds(2).expect("q = 0").status("q").is_good());
    assert!(rig.seconds(2).status("q").is_bad());
}
