//! Structured Text. Expected values follow from the standard's definitions and timing diagrams.

use super::structured;

#[track_caller]
fn check(kind: &str, cases: &[(&str, &str)]) {
    // Once with constants, which the compiler works out, and once with variables.
    for section in ["VAR CONSTANT", "VAR"] {
        for (expression, expected) in cases {
            let names =
                "two : INT := 2; seven : DINT := 7; half : REAL := 0.5; w : WORD := 16#8001; yes : BOOL := TRUE;";
            let source = format!("{section} {names} END_VAR VAR x : {kind}; END_VAR x := {expression};");
            let mut rig = structured("", &source);
            assert_eq!(rig.step().text("PROGRAM_FAULT"), "none", "{expression}");
            rig.expect(&format!("x = {expected}"));
        }
    }
}

#[test]
fn operators_have_the_standards_precedence_and_types() {
    check(
        "DINT",
        &[
            ("1 + two * 3", "7"),
            ("seven - two - 1", "4"),
            ("seven / two", "3"),
            ("-seven / two", "-3"),
            ("-seven MOD two", "-1"),
            ("(1 + two) * 3", "9"),
            ("2#1010 + 8#17 + 16#fF + 1_000 + INT#5", "1285"),
        ],
    );
    check(
        "REAL",
        &[("seven / 2.0", "3.5"), ("-two ** 2", "-4"), ("two ** 3 ** 2", "64"), ("two ** -1 + 1.5e1", "15.5")],
    );
    check(
        "BOOL",
        &[
            ("yes OR yes AND FALSE", "1"),
            ("yes XOR yes OR yes", "1"),
            ("NOT yes & yes", "0"),
            ("two < seven = yes", "1"),
            ("two <> 2 OR half >= 0.6 OR half <= 0.4", "0"),
            ("w.15 AND w.0 AND NOT w.1", "1"),
            ("T#100ms * 3 = T#300ms", "1"),
        ],
    );
    check("WORD", &[("NOT w", "32766"), ("w AND 16#FF", "1"), ("w XOR 3", "32770"), ("w OR 6", "32775")]);
    check("TIME", &[("T#1h2m3.5s - TIME#500ms", "3723"), ("T#1s * half / two", "0.25"), ("t#1d", "86400")]);
}

#[test]
fn the_standard_functions_compute_what_they_say() {
    check(
        "REAL",
        &[
            ("SQRT(two * 8) + ABS(-half)", "4.5"),
            ("LN(EXP(two))", "2"),
            ("LOG(two * 500)", "3"),
            ("SIN(ASIN(half)) + COS(ACOS(half)) + TAN(ATAN(half))", "1.5"),
            ("ATAN2(two, two) * 4", "3.14159265359"),
            ("EXPT(two, 10)", "1024"),
            ("MIN(seven, two, 3) + MAX(half, two)", "4"),
            ("LIMIT(0, seven, 5) + LIMIT(1, half, 5)", "6"),
            ("SEL(yes, 1, half) + MUX(two, 10, 20, 30)", "30.5"),
            ("TIME_TO_REAL(T#1.5s) + BOOL_TO_INT(yes)", "1501"),
        ],
    );
    check("INT", &[("TRUNC(-half - 2)", "-2"), ("REAL_TO_INT(half + 2)", "2"), ("TO_INT(half + 3)", "4")]);
    check("WORD", &[("SHL(w, 1)", "2"), ("SHR(w, 15)", "1"), ("ROL(w, 1)", "3"), ("ROR(w, two)", "24576")]);
    check("TIME", &[("DINT_TO_TIME(seven * 1000)", "7"), ("MAX(T#1s, T#2s)", "2")]);
}

#[test]
fn if_and_case_take_one_branch() {
    let mut rig = structured(
        "in n = 0, a = 0, b = 0",
        "VAR CONSTANT Ten : INT := 10; END_VAR
         if n < 0 then a := 1; elsif n = 0 then a := 2; elsif n < 5 then a := 3; else a := 4; end_if
         CASE n OF -1: b := 1; 1, 3..5: b := 2; IF n = 4 THEN b := 3; END_IF; Ten: b := 4; ELSE b := 5; END_CASE;",
    );
    for (n, a, b) in [(-1, 1, 1), (0, 2, 5), (1, 3, 2), (2, 3, 5), (4, 3, 3), (5, 4, 2), (10, 4, 4)] {
        rig.set(&format!("n = {n}")).step().expect(&format!("a = {a}; b = {b}"));
    }
}

#[test]
fn loops_run_and_leave_as_written() {
    structured(
        "",
        "PROGRAM Loops
         VAR i, j, sum, down, odd, halvings, once, stride : INT; top : USINT; n : INT := 100; late : BOOL; END_VAR
         FOR i := 1 TO 100 DO sum := sum + i; END_FOR;
         stride := -3;
         FOR j := 10 TO 1 BY stride DO down := down + j; END_FOR;
         FOR j := 1 TO 0 DO late := TRUE; END_FOR;
         FOR top := 250 TO 255 DO ; END_FOR;
         FOR j := 1 TO 99 DO
             IF j MOD 2 = 0 THEN CONTINUE; ELSIF j > 9 THEN EXIT; END_IF;
             odd := odd + j;
         END_FOR;
         WHILE n > 1 DO n := n / 2; halvings := halvings + 1; END_WHILE;
         REPEAT once := once + 1; UNTIL TRUE END_REPEAT;
         RETURN;
         late := TRUE;
         END_PROGRAM",
    )
    .step()
    .expect("sum = 5050; i = 101; down = 22; top = 255; odd = 25; j = 11; halvings = 6; once = 1; late = 0");
}

#[test]
fn arrays_have_their_own_bounds_and_are_parameters() {
    let mut rig = structured(
        "in k = 0, got = 0",
        "VAR line : ARRAY[-1..3] OF REAL := [1.5, 2, 3(7)]; grid : ARRAY[1..2, 0..2] OF INT; i, j : INT; END_VAR
         VAR_TEMP count : INT := 10; END_VAR
         FOR i := 1 TO 2 DO FOR j := 0 TO 2 DO count := count + 1; grid[i, j] := count; END_FOR; END_FOR;
         got := line[k];",
    );
    rig.steps(2)
        .expect("got = 2; line = [1.5, 2, 7, 7, 7]; line.-1 = 1.5; grid = [11, 12, 13, 14, 15, 16]; grid.2x1 = 15");
    rig.set("line.1 = 9; k = 1").step().expect("got = 9; line.-1 = 1.5");
    for outside in ["4", "-2", "0.5"] {
        rig.set(&format!("k = {outside}"))
            .step()
            .expect("PROGRAM_FAULT = index_out_of_bounds; FAULT_LINE = 4; got = 9");
    }
}

#[test]
fn texts_are_assigned_and_compared() {
    let source = "VAR same : BOOL; note : STRING := 'idle'; END_VAR same := grade = 'Grade A, batch 1234567';
                  IF same THEN note := grade; END_IF";
    let mut rig = structured("grade = 'B'", source);
    rig.step().expect("same = 0; note = idle").set("grade = Grade A, batch 1234568").step().expect("same = 0");
    rig.set("grade = Grade A, batch 1234567").step().expect("same = 1; note = Grade A, batch 1234567");
}

/// Plays `inputs`, one character for each execution, and returns `Q` likewise.
fn waveform(declaration: &str, call: &str, inputs: &[&str]) -> String {
    let mut rig = structured("in a = false, in b = false", &format!("VAR f : {declaration}; END_VAR f({call});"));
    let sample = |position| {
        inputs
            .iter()
            .zip(["a", "b"])
            .for_each(|(wave, name)| _ = rig.set(&format!("{name} = {}", &wave[position..=position])));
        rig.step().text("f")
    };
    (0..inputs[0].len()).map(sample).collect()
}

#[test]
fn the_standard_function_blocks_follow_their_diagrams() {
    let (timer, wave) = ("IN := a, PT := T#300ms", ["0111110011001000000"]);
    assert_eq!(waveform("TON", timer, &wave), "0000110000000000000");
    assert_eq!(waveform("TOF", timer, &wave), "0111111111111111000");
    assert_eq!(waveform("TP", timer, &wave), "0111000011101110000");
    assert_eq!(waveform("TP", timer, &["1010000"]), "1110000");
    assert_eq!(waveform("R_TRIG", "CLK := a", &["110101"]), "100101");
    assert_eq!(waveform("F_TRIG", "CLK := a", &["0110010"]), "0001001");
    assert_eq!(waveform("SR", "S1 := a, R := b", &["0100110", "0001010"]), "0110111");
    assert_eq!(waveform("RS", "SET := a, RESET1 := b", &["0100110", "0001010"]), "0110100");
    assert_eq!(waveform("CTU", "CU := a, R := b, PV := 2", &["110101010", "000000100"]), "000111000");
    assert_eq!(waveform("CTD", "CD := a, LD := b, PV := 2", &["00101010", "01000001"]), "10001110");
    assert_eq!(waveform("CTUD", "CU := a, CD := b, PV := 2", &["1010010", "0001010"]), "0010000");
}

#[test]
fn a_timer_is_exact_at_any_period_and_runs_while_it_is_not_called() {
    for period in crate::rig::PERIODS_MS {
        let source = "VAR t : ARRAY[1..2] OF TON; i : INT := 2; seen : TIME; END_VAR
                      IF call THEN t[i](IN := TRUE, PT := T#3s, Q => done, ET => seen); END_IF";
        let mut rig = structured("in call = true, out done = false", source).every(period);
        rig.step().set("call = 0").seconds(1).set("call = 1").steps(2000 / period - 1).expect("done = 0");
        rig.step().expect("done = 1; seen = 3");
    }
}
