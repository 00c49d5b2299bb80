//! Every schedule is legal.

use serde_json::{Value, json};

use super::random::Recipe;
use super::rules::check;
use super::{FIXED_OFFSETS, SEVERAL_RATES, schedule};
use crate::support::{FEEDFORWARD, edit, with_pid_on};

#[test]
fn the_examples_are_legal() {
    for plant in [FEEDFORWARD, FIXED_OFFSETS, SEVERAL_RATES] {
        check(plant, &schedule(plant)).unwrap();
    }
}

#[test]
fn random_plants_are_legal() {
    let roaming = Recipe { segments: 3, devices: 4, loops: 6, roaming: true, ..Recipe::USUAL };
    let crowded = Recipe { devices: 3, macrocycle: 2000, periods: &[2000], ..Recipe::USUAL };
    for recipe in [Recipe::USUAL, roaming, crowded, Recipe::AWKWARD] {
        for plant in (0..10).map(|seed| recipe.plant(seed)) {
            check(&plant, &schedule(&plant)).unwrap_or_else(|breach| panic!("{breach} in\n{plant}"));
        }
    }
}

#[test]
fn a_bus_without_publications_needs_no_break() {
    let plant = "format = 1\nsegment.H1 = { interface = 'sim', macrocycle = '10ms' }\nblock.L = { type = 'LL', on = 'H1', IN = 1 }";
    assert_eq!(schedule(plant)["segments"][0]["gaps"], json!([{"start_us": 0, "length_us": 10_000}]));
}

#[test]
fn a_segment_too_large_for_the_search_is_legal_too() {
    let plant = Recipe { devices: 32, loops: 80, macrocycle: 20_000, periods: &[20_000], ..Recipe::USUAL }.plant(0);
    let schedule = schedule(&plant);
    let (latency, best) = (check(&plant, &schedule).unwrap(), &schedule["segments"][0]["optimality"]);
    assert_eq!((&best["latency_sum_us"], &best["proven"]), (&json!(latency), &json!(false)));
    assert!((latency / 2..latency).contains(&best["bound_us"].as_u64().unwrap()));
}

#[test]
fn the_checker_finds_each_kind_of_breach() {
    let plant = with_pid_on("H1");
    let block =
        |tag, on, start: u64, end: u64| json!({"tag": tag, "on": on, "start_us": start * 1000, "end_us": end * 1000});
    let publication =
        |source, start: u64| json!({"source": source, "start_us": start * 1000, "end_us": (start + 30) * 1000});
    let legal = json!({"segments": [{"name": "H1", "macrocycle_us": 500_000,
        "blocks": [block("AI1", "TIT_301", 0, 60), block("AI2", "TIT_302", 0, 50), block("LL1", "H1", 80, 81),
                   block("PID1", "H1", 110, 111), block("AO1", "DIY_301", 141, 261)],
        "publications": [publication("AI2.OUT", 50), publication("AI1.OUT", 80), publication("PID1.OUT", 111),
                         publication("AO1.BKCAL_OUT", 261)]}]});
    let changed = |place: &str, entry: Value| {
        let mut schedule = legal.clone();
        *schedule.pointer_mut(&format!("/segments/0/{place}")).unwrap() = entry;
        check(&plant, &schedule)
    };
    assert_eq!(check(&plant, &legal), Ok(261_000));
    assert_eq!(changed("publications/3", publication("AO1.BKCAL_OUT", 0)), Ok(261_000));
    for (place, entry, breach) in [
        ("blocks/2", block("LL1", "H1", 110, 111), "PID1 overlaps LL1"),
        ("blocks/2", block("LL1", "H1", 79, 80), "LL1 starts before AI2.OUT has ended"),
        ("blocks/2", block("LL1", "H1", 111, 112), "PID1 starts before LL1 has ended"),
        ("blocks/1", block("AI2", "TIT_302", 1, 51), "AI2.OUT starts before AI2 has ended"),
        ("blocks/0", block("AI1", "TIT_301", 0, 59), "AI1 has the wrong length"),
        ("blocks/0", block("AI1", "TIT_302", 0, 60), "AI1 is in the wrong place"),
        ("publications/1", publication("AI1.OUT", 79), "overlaps"),
        ("publications/1", publication("AI2.OUT", 300), "AI2.OUT is there twice"),
        ("publications/1", publication("LL1.OUT", 300), "LL1.OUT has no business here"),
        ("publications/3", publication("AO1.BKCAL_OUT", 200), "two cycles old"),
        ("publications/3", publication("AO1.BKCAL_OUT", 471), "runs past its period"),
        ("publications", json!([]), "is missing"),
        ("macrocycle_us", json!(400_000), "the macrocycle is wrong"),
    ] {
        assert!(changed(place, entry).unwrap_err().contains(breach), "{breach}");
    }
}

#[test]
fn the_checker_holds_a_schedule_to_its_offsets_rates_and_containers() {
    let breach = |plant: &str, old, new| check(&edit(plant, old, new), &schedule(plant)).unwrap_err();
    assert_eq!(breach(FIXED_OFFSETS, "\"120ms\"", "\"119ms\""), "AO1 has left its offset");
    assert_eq!(breach(SEVERAL_RATES, "\"FT\", period = \"250ms\"", "\"FT\""), "FI has the wrong period");
    assert!(breach(SEVERAL_RATES, ", mvc = true", "").contains("cannot be in that container"));
}
