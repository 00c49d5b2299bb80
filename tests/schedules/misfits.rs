//! What is said of segments that do not fit, or barely do.

use super::random::Recipe;
use super::{FIXED_OFFSETS, SEVERAL_RATES, run};
use crate::support::{FEEDFORWARD, edit};

#[test]
fn the_chain_or_the_device_that_is_too_long_is_named() {
    run(&edit(FEEDFORWARD, "\"500ms\"", "\"300ms\""), &[]).refused(&[
        "H1 does not fit in a macrocycle of 300ms",
        "AI2 (50ms) → AI2.OUT (30ms) → LL1 (1ms) → LL1.OUT (30ms) → PID1 (70ms) → AO1 (120ms) cannot end before 301ms",
        "to 330ms, the shortest that works",
    ]);
    run(&edit(FEEDFORWARD, "\"500ms\"", "\"320ms\""), &[]).refused(&["they hold each other up", "to 330ms"]);
    let spare = |n: u8| format!("[block.SPARE{n}]\ntype = \"AO\"\non = \"DIY_301\"\nCHANNEL = {n}\n");
    run(&format!("{FEEDFORWARD}{}", (2..5).map(spare).collect::<String>()), &[])
        .refused(&["DIY_301 needs 550ms for", "to 550ms"]);
    run(&edit(SEVERAL_RATES, "PID = \"60ms\"", "PID = \"200ms\""), &[]).refused(&[
        "FC (200ms) → FY (40ms) cannot end before 285ms, and must repeat every 250ms",
        "change the blocks' periods",
    ]);
    run(&edit(SEVERAL_RATES, "AI = \"10ms\"", "AI = \"300ms\""), &[])
        .refused(&["LT needs 600ms", "to 1s, the shortest"]);
}

#[test]
fn the_shortest_macrocycle_works_and_one_millisecond_less_does_not() {
    for seed in 0..10 {
        let plant = Recipe { devices: 4, loops: 3, shapes: (2, 6), macrocycle: 50, periods: &[50], ..Recipe::USUAL }
            .plant(seed);
        let refusal = run(&plant, &[]).stderr;
        let (_, advice) =
            refusal.split_once("error: S0 does not fit").unwrap().1.split_once("lengthen the macrocycle to ").unwrap();
        let (shortest, _) = advice.split_once(", the shortest that works").unwrap();
        let millis = fieldloop_blocks::text::parse_duration(shortest).unwrap().as_millis();
        let at = |millis: u128| run(&edit(&plant, "macrocycle = '50ms'", &format!("macrocycle = '{millis}ms'")), &[]);
        at(millis).done();
        at(millis - 1).refused(&["S0 does not fit", shortest]);
    }
}

#[test]
fn a_wrong_period_offset_or_priority_is_refused_at_its_line() {
    for (old, new, words) in [
        ("offset = \"20ms\"", "offset = \"10ms\"", "PID1 (10ms to 30ms) overlaps AI1 (0s to 20ms) on TRANSMITTER"),
        (
            "offset = \"120ms\"",
            "offset = \"60ms\"",
            "AO1 is fixed at 60ms, but must wait for PID1.OUT, which cannot end before 70ms",
        ),
        ("{ BKCAL_OUT = \"140ms\" }", "{ BKCAL_OUT = \"50ms\" }", "overlaps"),
        ("{ BKCAL_OUT = \"140ms\" }", "{ BKCAL_OUT = \"80ms\" }", "two cycles old"),
        (
            "offset = \"120ms\"",
            "offset = \"990ms\"",
            "AO1 is fixed at 990ms and takes 20ms, so it runs past its period of 1s",
        ),
        ("{ OUT = \"40ms\" }", "{ OUTT = \"40ms\" }", "did you mean `OUT`?"),
        ("{ OUT = \"40ms\" }", "\"40ms\"", "`publish` cannot be a string"),
        ("offset = \"0ms\"", "period = \"300ms\"", "as in 500ms or 2s"),
        ("offset = \"0ms\"", "priority = 0", "from 1 to 1000"),
        ("offset = \"0ms\"", "ofset = \"0ms\"", "did you mean `offset`?"),
    ] {
        let outcome = run(&edit(FIXED_OFFSETS, old, new), &[]);
        let line = FIXED_OFFSETS[..FIXED_OFFSETS.find(old).unwrap() + 1].lines().count();
        let place = if words == "overlaps" { String::new() } else { format!("p.toml:{line}: error") };
        outcome.refused(&[&place, words]);
    }
}

#[test]
fn a_full_segment_and_an_idle_setting_draw_a_warning_and_no_refusal() {
    let warnings = |plant: &str| {
        let outcome = run(plant, &[]);
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
        outcome.stderr
    };
    assert_eq!([FEEDFORWARD, FIXED_OFFSETS, SEVERAL_RATES].map(warnings), [""; 3]);
    // Three publications in 500 ms.
    assert_eq!(warnings(&edit(FEEDFORWARD, "\"30ms\"", "\"50ms\"")), "");
    let busy = warnings(&edit(FEEDFORWARD, "\"30ms\"", "\"51ms\""));
    assert!(busy.contains("take 30.6 % of the bus time") && busy.contains("to 510ms"), "{busy}");

    let devices = |count: u8, valves: u8, macrocycle: &str| {
        let device =
            |n: u8| format!("device.D{n} = {{ segment = 'H1', address = {}, execution.AO = '9ms' }}\n", 20 + n);
        let valve = |n: u8| format!("block.V{n} = {{ type = 'AO', on = 'D{n}', CHANNEL = 1 }}\n");
        let tables: String = (0..count).map(device).chain((0..valves).map(valve)).collect();
        warnings(&format!("format = 1\nsegment.H1 = {{ interface = 'sim', macrocycle = '{macrocycle}' }}\n{tables}"))
    };
    for (count, valves, macrocycle) in [(3, 1, "250ms"), (6, 2, "500ms"), (12, 2, "1s")] {
        assert_eq!(devices(count, valves, macrocycle), "");
        for warning in [devices(count + 1, valves, macrocycle), devices(count, valves + 1, macrocycle)] {
            assert!(warning.contains(&format!("at most {count} are recommended, {valves} with outputs")), "{warning}");
        }
    }
    assert!(
        warnings(&edit(FIXED_OFFSETS, "offset = \"0ms\"", "publish.OUT = \"500ms\""))
            .contains("AI1.OUT is not published")
    );
    assert!(warnings(&edit(FEEDFORWARD, "[block.FAN]", "[block.FAN]\nperiod = \"1s\"")).contains("FAN is on a task"));
}
