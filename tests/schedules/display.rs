//! What `fieldloop schedule` shows.

use serde_json::json;

use super::{FIXED_OFFSETS, entry, list, parse, run, schedule};
use crate::support::{FEEDFORWARD, Sandbox, edit, eventually, example, host_loop, with_pid_on};

/// The words of the first line that starts with these.
#[track_caller]
fn line<'a>(text: &'a str, start: &[&str]) -> Vec<&'a str> {
    let mut lines = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    lines.find(|words| words.starts_with(start)).unwrap_or_else(|| panic!("no {start:?} in\n{text}"))
}

#[test]
fn the_text_has_the_timeline_the_tables_and_the_loops() {
    let text = run(FIXED_OFFSETS, &[]).done();
    assert_eq!(line(&text, &["H1:"]).join(" "), "H1: macrocycle 1s, bus load 6 %");
    let valve = line(&text, &["VALVE"])[1];
    let (cells, first) = (valve.chars().count(), valve.chars().position(|cell| cell != '·').unwrap());
    assert_eq!(first, (cells as f64 * 0.12).round() as usize);
    assert_eq!(line(&text, &["PID1.OUT"])[..5], ["PID1.OUT", "40ms", "70ms", "1s", "1280"]);
    assert_eq!(line(&text, &["VALVE", "AO1"])[..6], ["VALVE", "AO1", "120ms", "140ms", "1s", "3840"]);
    for part in [
        "\nbus ",
        "\ncpu: H1 ",
        "sum to 140ms: proven best",
        "Gaps: 870ms from 170ms, 70ms from 70ms",
        "AI1 20ms → PID1 20ms → PID1.OUT 30ms → wait 50ms → AO1 20ms",
        "No forward link reads last cycle's value",
    ] {
        assert!(text.contains(part), "no `{part}` in\n{text}");
    }
    assert!(!text.contains('\x1b'), "colours belong on a terminal");
}

#[test]
fn the_picture_has_each_bar_to_scale() {
    let sandbox = Sandbox::new();
    sandbox.write("p.toml", FIXED_OFFSETS).run(&["schedule", "p.toml", "--svg", "p.svg"]).done();
    let svg = std::fs::read_to_string(sandbox.path("p.svg")).unwrap();
    let measure = |tip: &str, attribute: &str| -> f64 {
        let element = svg.lines().find(|line| line.contains(&format!("<title>{tip}</title>"))).unwrap();
        element.split_once(&format!(" {attribute}='")).unwrap().1.split('\'').next().unwrap().parse().unwrap()
    };
    let (origin, per_millisecond) = (measure("AI1: 0 to 20ms", "x"), measure("AI1: 0 to 20ms", "width") / 20.0);
    for (tip, start) in [("PID1: 20ms to 40ms", 20.0), ("PID1.OUT: 40ms to 70ms", 40.0), ("AO1: 120ms to 140ms", 120.0)]
    {
        assert!((measure(tip, "x") - origin - start * per_millisecond).abs() < 0.5, "{tip}");
    }
    sandbox.run(&["schedule", "p.toml", "--svg", "absent/p.svg"]).refused(&["cannot write absent/p.svg"]);
}

#[test]
fn the_manuals_pictures_are_current() {
    for (plant, picture) in [
        ("feedforward.toml", "feedforward.svg"),
        ("several-rates.toml", "several-rates.svg"),
        ("segments/segment-8.toml", "segment-8.svg"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.run(&["schedule", &example(plant), "--svg", picture]).done();
        let [drawn, kept] =
            [sandbox.path(picture), example(&format!("../docs/schedules/{picture}")).into()].map(std::fs::read);
        assert!(
            drawn.unwrap() == kept.unwrap(),
            "run `fieldloop schedule examples/{plant} --svg docs/schedules/{picture}`"
        );
    }
}

#[test]
fn forward_links_that_read_last_cycles_value_are_flagged() {
    let late = |plant: &str| schedule(plant)["late_links"].clone();
    let circle = edit(&host_loop("1s", "", ""), "IN = \"AI1.OUT\"", "IN = \"AO1.OUT\"");
    assert_eq!(late(&circle), json!([{"input": "PID1.IN", "source": "AO1.OUT", "cause": "circle"}]));
    let split = edit(
        &host_loop("1s", "", "[task.U]\nperiod = \"1s\""),
        "on = \"T\"\n        CHANNEL = \"mem.2\"",
        "on = \"U\"\nCHANNEL = \"mem.2\"",
    );
    assert_eq!(late(&split), json!([{"input": "AO1.CAS_IN", "source": "PID1.OUT", "cause": "tasks"}]));

    // A task of 100 ms fits between the inputs and the output. One as slow as the macrocycle reads in the next cycle,
    // and its result appears in the one after.
    assert_eq!(late(&with_pid_on("rig")), json!([]));
    let slow = edit(&with_pid_on("rig"), "period = \"100ms\"", "period = \"500ms\"");
    let inputs: Vec<_> = list(&late(&slow)).iter().map(|link| link["input"].clone()).collect();
    assert_eq!(inputs, ["PID1.IN", "PID1.FF_VAL", "AO1.CAS_IN"]);
    assert!(run(&slow, &[]).done().contains("Forward links that read last cycle's value"));
}

#[test]
fn a_plant_without_segments_shows_its_cores() {
    let text = run(&edit(&host_loop("1ms", "", ""), "[task.T]", "[task.T]\ncpu = 3"), &[]).done();
    assert!(
        text.contains("no segment") && text.contains("\ncpu 3: T ") && text.contains("T (3 blocks, 1ms)"),
        "{text}"
    );
}

#[test]
fn a_running_controller_shows_measured_times_beside_the_planned_ones() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(FEEDFORWARD);
    let running = || parse(sandbox.run(&["schedule", "--json"]));
    eventually("every entry has been measured", || {
        let all = &running()["measured"];
        list(all).iter().all(|it| it["start"].is_object())
            && ["AI1.OUT", "LL1"].iter().all(|name| entry(all, "name", name)["end"].is_object())
    });
    let now = running();
    assert_eq!((list(&now["measured"]).len(), &now["segments"]), (4, &schedule(FEEDFORWARD)["segments"]));
    // A compel of 5 octets and an answer of 11, each with 4 of overhead, at 256 us an octet.
    assert!(entry(&now["measured"], "name", "AI1.OUT")["end"]["max_ns"].as_u64().unwrap() >= 24 * 256_000);
    assert!(list(&now["cores"]).iter().all(|core| core["load"].as_f64().unwrap() > 0.0));
    let text = sandbox.run(&["schedule"]).done();
    assert!(text.contains("STARTED usual / worst") && line(&text, &["AI1.OUT", "80ms"])[6].starts_with('+'), "{text}");
}
