//! The examples do what they say.

use crate::support::{Sandbox, example};

#[test]
fn the_scenarios_pass() {
    for (plant, scenario, expectations) in [
        ("feedforward.toml", "transmitter-failure.scenario", 9),
        ("feedforward.toml", "fan.scenario", 5),
        ("cascade.toml", "cascade.scenario", 9),
        ("ratio.toml", "ratio.scenario", 7),
        ("override.toml", "override.scenario", 9),
        ("split-range.toml", "split-range.scenario", 11),
        ("reactor.toml", "reactor.scenario", 13),
        ("heat-exchanger/plant.toml", "heat-exchanger/autotune.scenario", 22),
        ("heat-exchanger/plant.toml", "heat-exchanger/faults.scenario", 17),
        ("demethanizer/plant.toml", "demethanizer/optimise.scenario", 19),
        ("demethanizer/plant.toml", "demethanizer/faults.scenario", 30),
        ("wood-berry/plant.toml", "wood-berry/limits.scenario", 7),
        ("soft-sensor/plant.toml", "soft-sensor/lab.scenario", 6),
        ("starter.toml", "starter.scenario", 4),
    ] {
        let outcome = Sandbox::new().run(&["sim", &example(plant), "--scenario", &example(scenario)]);
        assert!(outcome.stderr.contains(&format!("{expectations} expectations held")), "{outcome:?}");
        assert!(!outcome.stderr.contains("warning"), "{outcome:?}");
        outcome.done();
    }
}

/// Plays every scenario in an application's folder.
fn play_application(folder: &str) {
    let files = std::fs::read_dir(example(folder)).unwrap().map(|entry| entry.unwrap().path());
    let scenarios: Vec<_> = files.filter(|path| path.extension().is_some_and(|it| it == "scenario")).collect();
    assert!(scenarios.len() >= 2, "{folder} needs a scenario without faults, and one with");
    for scenario in scenarios {
        let plant = example(&format!("{folder}/plant.toml"));
        let outcome = Sandbox::new().run(&["sim", &plant, "--scenario", scenario.to_str().unwrap()]);
        let expectations = std::fs::read_to_string(&scenario).unwrap().matches(" expect ").count();
        assert!(outcome.stderr.contains(&format!(" {expectations} expectations held")), "{outcome:?}");
        assert!(!outcome.stderr.contains("warning"), "{outcome:?}");
        outcome.done();
    }
}

#[test]
fn the_distillation_column_starts_up_runs_and_shuts_down() {
    play_application("distillation");
}

#[test]
fn the_applications_of_flexible_blocks_do_what_their_scenarios_say() {
    let folders = [
        "sump",
        "mixing",
        "air-handler",
        "four-valves",
        "fermentation",
        "cooling-water",
        "cleanroom",
        "batch-still",
        "two-tanks",
    ];
    folders.into_iter().for_each(play_application);
}
