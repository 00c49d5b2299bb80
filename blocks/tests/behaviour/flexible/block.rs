//! What a flexible function block does around its program: modes, statuses, faults, alarms and the setpoint.

use std::sync::atomic::{AtomicU64, Ordering};

use fieldloop_blocks::snapshot::Part;
use fieldloop_blocks::{AlarmKind, BlockType, Refusal, Selector};

use super::{execution, sequential, structured};

#[test]
fn the_mode_decides_who_sets_the_outputs() {
    let mut rig = structured("in x = 3, out y = 0, runs = 0", "y := 2 * x; runs := runs + 1;");
    rig.step().expect("MODE_BLK = Auto; y = 6; y.STATUS = good; BLOCK_ERR = []");
    assert_eq!(rig.try_set("y = 1"), Err(Refusal::WrongMode));
    assert_eq!(rig.try_set("MODE_BLK = RCas"), Err(Refusal::UnsupportedMode));
    rig.set("MODE_BLK = Man; y = 1").steps(3).expect("y = 1; y.STATUS = good:constant; runs = 1");
    rig.set("MODE_BLK = OOS").step().expect("y = 1; y.STATUS = bad:out_of_service; BLOCK_ERR = [out_of_service]");
    rig.set("MODE_BLK = Auto").step().expect("y = 6; y.STATUS = good; runs = 2");
}

#[test]
fn a_write_must_fit_the_type() {
    let mut rig = structured("", "VAR n : SINT; f : BOOL; t : TIME; a : ARRAY[1..2] OF INT; END_VAR");
    assert_eq!(rig.try_set("n = 1.5"), Err(Refusal::NotWhole));
    assert_eq!(rig.try_set("a = [1, 2.5]"), Err(Refusal::NotWhole));
    assert_eq!((rig.try_set("n = 128"), rig.try_set("f = 2")), (Err(Refusal::OutOfRange), Err(Refusal::OutOfRange)));
    rig.expect("n = 0; a = [0, 0]").set("n = -128; f = on; t = 2m").expect("n = -128; f = 1; t = 120");
}

#[test]
fn a_status_reaches_whatever_the_input_can_bear_on() {
    let names =
        "in a = 1, in b = 1, in c = 1, in d = 1, kept = 0, out sum = 0, out latch = 0, out other = 0, out last = 0";
    let source = "kept := a; sum := kept + b; IF c > 5 THEN latch := 1; END_IF; other := b;
                  IF d > 5 THEN RETURN; END_IF; last := 1;";
    let mut rig = structured(names, source);
    rig.set("a = 1 @ bad:sensor_failure; b = 1 @ uncertain").step();
    rig.expect("kept.STATUS = bad:sensor_failure; sum.STATUS = bad:sensor_failure; other.STATUS = uncertain");
    rig.expect("latch.STATUS = good; BLOCK_ERR = [input_failure]");
    rig.set("a = 1; b = 1; c = 1 @ bad").step().expect("sum.STATUS = good; latch.STATUS = bad; last.STATUS = good");
    rig.set("c = 1; d = 1 @ bad").step().expect("latch.STATUS = good; last.STATUS = bad; other.STATUS = good");
}

#[test]
fn a_program_that_asks_for_a_status_answers_for_it() {
    let source = "IF STATUS(a) >= GOOD THEN y := a; ELSE y := b; END_IF;
                  SETSTATUS(y, SEL(STATUS(a) = BAD AND STATUS(b) = BAD, GOOD, UNCERTAIN)); z := a;";
    let mut rig = structured("in a = 1, in b = 2, out y = 0, out z = 0", source);
    rig.set("a = 1 @ bad").step().expect("y = 2");
    assert!(rig.status("y").is_good() && rig.status("z").is_good());
    rig.expect("ALARM_SUM.CURRENT = [block]").set("b = 2 @ bad").step().expect("y.STATUS = uncertain");
}

#[test]
fn a_program_waits_for_first_values_but_not_for_ever() {
    let mut rig = structured("in x = 0, out y = 0", "y := y + 1;");
    rig.set("x = 0 @ bad:no_comm_no_value:constant").steps(20).expect("y = 0; BLOCK_ERR = []");
    assert_eq!(rig.status("y"), fieldloop_blocks::Status::AWAITED);
    rig.clone().set("x = 0").step().expect("y = 1");
    rig.step().expect("y = 1");
}

#[test]
fn a_bad_input_can_take_the_block_to_man() {
    let mut rig = structured("in x = 1, out y = 0", "y := x;");
    rig.set("MODE_BLK = OOS; STATUS_OPTS = [target_to_man_if_bad_in]; MODE_BLK = Auto").step();
    rig.set("x = 9 @ bad").step().expect("MODE_BLK = Man; y = 1").set("x = 9").step().expect("MODE_BLK = Man; y = 1");
}

#[test]
fn a_fault_undoes_the_execution_makes_the_outputs_bad_and_raises_the_block_alarm() {
    for (statement, fault) in [
        ("y := 1 / (x - 1);", "division_by_zero"),
        ("y := 1 MOD (x - 1);", "division_by_zero"),
        ("y := SQRT(-x);", "invalid_argument"),
        ("y := LN(1 - x);", "invalid_argument"),
        ("y := x * 1e30 * 1e30;", "overflow"),
        ("small := 32767 + x;", "overflow"),
        ("WHILE x > 0 DO y := y + 1; END_WHILE;", "operation_limit"),
    ] {
        let source = format!("VAR small : INT; END_VAR runs := runs + 1; y := 7 + x;\n{statement}");
        let mut rig = structured("in x = 0, out y = 0, out runs = 0", &source);
        let before = rig.step().expect("PROGRAM_FAULT = none").number("y");
        rig.set("x = 1").steps(3).expect(&format!("PROGRAM_FAULT = {fault}; FAULT_LINE = 2; runs = 1; y = {before}"));
        rig.expect("y.STATUS = bad; runs.STATUS = bad; BLOCK_ERR = [other]");
        rig.expect_alarm(AlarmKind::Block, &format!("{fault} on line 2"));
        rig.set("x = 0").step().expect("PROGRAM_FAULT = none; runs = 2").expect_alarm(AlarmKind::Block, "");
        assert!(rig.status("y").is_good());
    }
}

#[test]
fn a_block_has_a_setpoint_and_process_alarms_only_if_its_program_uses_them() {
    let plain = structured("in PV = 1, SP = 2, out Step = 0", "Step := PV + SP;");
    assert!(["RCAS_IN", "HI_LIM", "WATCHDOG_ALM"].iter().all(|name| plain.block.block_type().named(name).is_none()));

    let mut rig = structured("in x = 50, out error = 0", "PV := x; error := SP - x;");
    rig.set("SP = 60; HI_LIM = 70; HI_PRI = 9; DV_LO_LIM = -20; DV_LO_PRI = 3").step();
    rig.expect("PV = 50; error = 10; ALARM_SUM.CURRENT = []");
    rig.set("x = 75").step().expect("ALARM_SUM.CURRENT = [hi]; error.STATUS = good:unacknowledged_critical_alarm");
    rig.set("x = 30").step().expect("ALARM_SUM.CURRENT = [dv_lo]");
    assert_eq!(rig.try_set("SP = 101"), Err(Refusal::OutsideSetpointLimits));

    rig.set("MODE_BLK = RCas").step().expect("MODE_BLK = Auto; RCAS_OUT = 60");
    assert_eq!(rig.status("RCAS_OUT"), fieldloop_blocks::Status::INITIALIZATION_REQUEST);
    rig.set("RCAS_IN = 40 @ good_cascade:IA").step().expect("MODE_BLK = RCas; error = 10");
    rig.seconds(21).expect("MODE_BLK = Auto; SP = 40");
    rig.set("MODE_BLK = Auto; SP_RATE_UP = 2; SP = 50").seconds(1).expect("error = 12");
}

#[test]
fn the_program_sees_its_algorithm_and_period_and_shows_its_revision() {
    let source = "IF ALGORITHM_SEL = 2 THEN y := y + CYCLE_SECONDS; END_IF";
    let mut rig = structured("out y = 0", source);
    rig.seconds(1).set("MODE_BLK = Man; ALGORITHM_SEL = 2; MODE_BLK = Auto").seconds(2).expect("y = 2");
    assert_eq!(rig.text("CONTENTS_REV"), structured("out y = 0", source).text("CONTENTS_REV"));
    assert_ne!(rig.text("CONTENTS_REV"), structured("out y = 1", source).text("CONTENTS_REV"));
}

#[test]
fn an_alarm_instance_shows_its_name() {
    let mut rig = structured(
        "in x = 0",
        "VAR Too_High, Far_Too_High : ALARM; END_VAR Too_High(IN := x > 1); Far_Too_High(IN := x > 2);",
    );
    rig.step().expect_alarm(AlarmKind::Message, "").set("x = 2").step().expect_alarm(AlarmKind::Message, "Too High");
    rig.set("MESSAGE_ALM.UNACKNOWLEDGED = acknowledged").step().expect("ALARM_SUM.UNACKNOWLEDGED = []");
    rig.set("x = 3").step().expect("ALARM_SUM.UNACKNOWLEDGED = [message]");
    rig.expect_alarm(AlarmKind::Message, "Too High; Far Too High")
        .set("x = 0")
        .step()
        .expect_alarm(AlarmKind::Message, "");
}

fn busy_programs() -> [crate::rig::Rig; 3] {
    let steps =
        "Name = A\nRise = showstep; n = n + 1\nON = ramp(y, 9, 1)\nWatchdog = 0.2s\nClear = waitfor(0.3s, n > 0)\n";
    [
        structured(
            "out y = 0, t = 'x'",
            "VAR d : TON; a : ARRAY[1..3] OF INT; END_VAR d(IN := TRUE, PT := T#1s); a[2] := 4; y := y + 1; t := 'text';",
        ),
        sequential("out y = 0, n = 0", &format!("{steps}Name = B\nRise = logstep\nClear = TRUE")),
        execution("out y = 0, n = 0", &format!("{steps}Set = NOT \"A\"")),
    ]
}

#[test]
fn a_snapshot_and_the_bus_both_show_every_name() {
    for mut rig in busy_programs() {
        let block_type = rig.steps(7).block.block_type();
        let mut copy = crate::rig::Rig { block: rig.block.fresh(), ..rig.clone() };
        for part in [Part::Dynamic, Part::Static] {
            let words: Vec<_> = (0..part.words(block_type)).map(|_| AtomicU64::new(0)).collect();
            rig.block.pack(part, &words);
            copy.block
                .unpack(part, &words.iter().map(|word| word.load(Ordering::Relaxed)).collect::<Vec<_>>())
                .unwrap();
        }
        assert_eq!(copy.dump(), rig.dump());

        let mut mirror = BlockType::FFB.with_settings(&rig.block.fresh().settings(|_| false)).unwrap();
        (0..block_type.view_count())
            .for_each(|view| mirror.load_view(view, &rig.block.encode_view(view).unwrap()).unwrap());
        for parameter in block_type.parameters {
            let print = |block| Selector::from(parameter).print_with(block, |number| (number as f32).into());
            assert_eq!(print(&mirror), print(&rig.block), "{}", parameter.name);
        }
    }
}

#[test]
fn executing_writing_and_saving_do_not_allocate() {
    for mut rig in busy_programs() {
        let write = rig.parse("MODE_BLK = Auto");
        let counts = allocation_counter::measure(|| {
            rig.steps(50).block.write(&write).unwrap();
            rig.block.save(fieldloop_blocks::state::Extent::Whole, |_| {});
        });
        assert_eq!(counts.count_total, 0);
    }
}

#[test]
fn loading_a_program_with_other_logic_and_values_leaves_nothing_behind() {
    let load = |number: u32| structured(&format!("in x = {number}, out y = 0"), &format!("y := x * {number};"));
    let first = load(0).block.block_type();
    let counts = allocation_counter::measure(|| {
        (1..1000).for_each(|it| assert!(std::ptr::eq(load(it).block.block_type(), first)))
    });
    assert_eq!(counts.bytes_current, 0);
}
