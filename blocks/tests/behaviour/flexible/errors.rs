//! What the compilers say of programs that are wrong. `§` marks where the finding must point.

use fieldloop_blocks::Block;
use fieldloop_blocks::flexible::{Language, Place, limits};

use super::definition;

const NAMES: &str = "in Level = 0, out Pump = false, Count = 0";

#[track_caller]
fn check(language: Language, is_warning: bool, cases: &[(&str, &str)]) {
    for (marked, words) in cases {
        let compiled = Block::flexible(&definition(language, NAMES, &marked.replace('§', "")));
        assert_eq!(compiled.is_ok(), is_warning, "{marked}");
        let mut findings = compiled.map_or_else(|findings| findings, |(_, warnings)| warnings);
        findings.retain(|finding| finding.is_warning == is_warning && matches!(finding.place, Place::Source(_)));
        let places: Vec<_> = findings.iter().map(|finding| finding.place).collect();
        let marks =
            marked.match_indices('§').enumerate().map(|(count, (at, mark))| Place::Source(at - count * mark.len()));
        assert_eq!(places, marks.collect::<Vec<_>>(), "{marked}: {findings:?}");
        assert!(findings[0].problem.to_string().contains(words), "{marked}: {findings:?}");
    }
}

#[test]
fn slips_in_a_sequence_are_caught() {
    check(
        Language::Sequential,
        false,
        &[
            ("Name = A\nClear = §wait(1M, Level > 20)", "did you mean `waitfor`?"),
            ("Name = A\nON = §timedog (5M)\nClear = §Levl > 3", "unknown function `timedog`"),
            (
                "Name = A\nClear = 1\nNext = §CheckEquip IF Level>30\nName = Check Equipment\nClear = 1",
                "`Check Equipment`?",
            ),
            ("Name = A\nClear = §“Fil Pot”\nName = Fill Pot\nClear = 1", "did you mean `Fill Pot`?"),
            ("Name = A\nClear = 1\nRise = Pump = ON\n§Watchdg = 5M", "did you mean `Watchdog`?"),
            ("Name = A\nClear = 1\n§Fall Pump = OFF\nName = B\nClear = 1", "has no `=`"),
            ("Name = A\nClear = 1\nRise = §Pump == ON", "does nothing"),
            ("Name = A\nClear = 1\nRise = Pump = ON AND Count §= 1", "put `;` between"),
            ("Name = A\nClear = 1\nRise = §Level = 3", "is an input"),
            ("Name = A\nClear = 1\nRise = §FC1.SP = 3", "setvalue"),
            ("Name = A\nClear = 1\nRise = setvalue(FC1.SP§)", "write setvalue(Tag.Parameter, value)"),
            ("Name = A\nClear = 1\nRise = opaction(§“Open it, Count)", "never closed"),
            ("Name = A\nClear = 0 < Level §< 5", "cannot be chained"),
            ("Name = A\nClear = Level > 5\n§Count > 2", "join it"),
            ("Name = A\nClear = Level > 5\n§Count > 2\nName = B\nClear = 1", "join it"),
            ("Name = A\nClear = 1\nON = Count = 1\n§timedog(5M)\nName = B\nClear = 1", "unknown function"),
            ("Name = A\nClear = 1\n\n§Watchdog 5M\n\nName = B\nClear = 1", "has no `=`"),
            ("Name = A\nClear = (Level > 5§", "add `)`"),
            ("Name = A\nClear = 1\n§Clear = 2", "already has"),
            ("Name = A\nClear = 1\nName = §a\nClear = 1", "already a step"),
            ("Name = §Mode Blk\nClear = 1", "standard parameter"),
            ("Name = A\nClear = 1\n§OFF = Pump = OFF", "use Fall"),
            ("Name = A\nClear = 1\n§Set = 1", "only a step with Previous"),
            ("Name = §A\nNext = A", "has no Clear"),
            ("Name = A\nClear = 1\nNext = A\nNext = §A", "never reached"),
            ("Name = A\n§Clear = 1\nName = B\nPrevious = A\nSet = 1", "cannot have Clear"),
            ("Name = A\nClear = 1\nName = §B\nClear = 1\nName = C\nPrevious = A\nClear = 1", "runs into `C`"),
            ("Name = A\nClear = 1\nWatchdog = §readvalue(P.SP)", "a Watchdog cannot"),
            ("§Clear = 1\nName = A\nClear = 1", "in no step"),
            ("§", "no steps"),
        ],
    );
    check(Language::Execution, false, &[("Name = A\nSet = 1\n§Next = A", "do not follow")]);
}

#[test]
fn steps_that_cannot_be_reached_or_left_draw_a_warning() {
    check(
        Language::Sequential,
        true,
        &[
            ("Name = A\nClear = 1\nNext = A\nName = §B\nClear = 1", "nothing leads to `B`"),
            ("Name = §A\nRise = Pump = ON", "stays there"),
        ],
    );
    check(Language::Execution, true, &[("Name = §A\nON = Pump = ON", "has no Set")]);
}

#[test]
fn slips_in_structured_text_are_caught() {
    check(
        Language::StructuredText,
        false,
        &[
            ("Pump := §Levl > 3;\nCount := §Cuont;", "did you mean `Level`?"),
            ("Pump := TRUE§\nCount := 1;", "`;` is missing"),
            ("Pump §= TRUE;", "write `:=`"),
            ("IF Level §== 3 THEN Pump := §Tru; END_IF;", "write `=`"),
            ("§IF Level > 3 THEN Pump := TRUE;", "has no END_IF"),
            ("§END_IF;", "a statement"),
            ("§Level := 3;", "is an input"),
            ("VAR n : INT; END_VAR n := §2.5;", "REAL_TO_INT"),
            ("VAR n : INT; END_VAR n := §40000;", "does not fit"),
            ("VAR n : INT; END_VAR IF §n THEN ; END_IF", "BOOL is needed"),
            ("VAR n : INT; END_VAR n := n §+ TRUE;", "cannot take INT and BOOL"),
            ("VAR n : §INTEGER; END_VAR n := 1;", "did you mean `INT`?"),
            ("VAR t : TON; END_VAR t(IN := Pump, PT := §5);", "T#5s"),
            ("VAR t : TON; END_VAR t(§PV := 5);", "input of TON"),
            ("VAR t : TON; END_VAR §t.Q := TRUE;", "its own outputs"),
            ("VAR a : ARRAY[1..3] OF INT; END_VAR a[§4] := 1;", "from 1 to 3"),
            ("VAR n, §N : INT; END_VAR", "already"),
            ("FOR Count := 1 TO 3 DO §Count := 2; END_FOR", "inside it"),
            ("CASE Count OF 1..3: ; §2: ; END_CASE", "overlaps"),
            ("Count := 1 §/ 0;", "divides by zero"),
            ("Count := §SQR(4);", "did you mean `SQRT`?"),
            ("Count := §readvalue(P.SP);", "only Hybrid Steps"),
            ("Count := §5x;", "neither a number nor a time"),
            ("§EXIT;", "in no loop"),
            ("Count := 1; §(* open", "never closed"),
        ],
    );
}

#[test]
fn the_limits_are_errors_and_nothing_overflows_the_stack() {
    let many = |count: usize, each: &dyn Fn(usize) -> String| (0..count).map(each).collect::<String>();
    let (structured, sequential) = (Language::StructuredText, Language::Sequential);
    let variables = |section: &str, count| format!("{section} {} END_VAR", many(count, &|it| format!("v{it} : INT;")));
    for (language, source, words) in [
        (structured, " ".repeat(limits::TEXT + 1), "longer than"),
        (structured, format!("Count := {}1;", "(".repeat(50_000)), "nested"),
        (structured, format!("Count := {}1;", "-ABS(".repeat(20_000)), "nested"),
        (structured, "IF Pump THEN ".repeat(10_000), "nested"),
        (sequential, format!("Name = A\nClear = {}1", "NOT -(".repeat(20_000)), "nested"),
        (sequential, many(5000, &|it| format!("Name = S{it}\nClear = 1\n")), "more than 144"),
        (structured, variables("VAR", limits::NAMES), "more than 144"),
        (structured, variables("VAR_INPUT", limits::INPUTS), "more than 24 inputs"),
        (structured, "VAR a : ARRAY[-2147483648..2147483647, 1..9] OF INT; END_VAR".to_owned(), "elements"),
        (structured, "VAR a, b, c, d : ARRAY[1..4096] OF INT; END_VAR".to_owned(), "room for"),
        (structured, "Count:=Count+1;".repeat(12_000), "operations"),
    ] {
        let findings = Block::flexible(&definition(language, NAMES, &source)).unwrap_err();
        assert!(findings.iter().any(|finding| finding.problem.cause.contains(words)), "{words}: {:?}", findings[0]);
    }
}
