//! A schedule that is called best is best.

use serde_json::json;

use super::random::Recipe;
use super::rules::{Rules, check};
use super::{FIXED_OFFSETS, SEVERAL_RATES, entry, list, millis, parse, run, schedule};
use crate::support::{FEEDFORWARD, edit, example, move_pid};

/// All times in the small plants are multiples of this, which is longer than the break that their buses need.
const GRID: usize = 100_000;

/// The least latency and, negated, the longest gap that goes with it, over all legal starts for the remaining items.
fn brute_force(rules: &Rules, starts: &mut Vec<u64>) -> Option<(u64, i64)> {
    let position = starts.len();
    let Some(item) = rules.items.get(position) else {
        let gap = rules.longest_gap(starts);
        return (gap > 0).then(|| (rules.latency(starts), -gap.cast_signed()));
    };
    let merits = (0..item.period).step_by(GRID).filter_map(|start| {
        starts.truncate(position);
        starts.push(start);
        rules.judge(starts).ok().and_then(|()| brute_force(rules, starts))
    });
    merits.min()
}

#[test]
fn brute_force_agrees_on_small_plants() {
    let small = Recipe {
        devices: 2,
        loops: 2,
        shapes: (1, 4),
        macrocycle: 700,
        publication: 100,
        module_execution: 100,
        executions: &[100, 100, 200],
        periods: &[700],
        priority: 4,
        ..Recipe::USUAL
    };
    let cascades = Recipe { loops: 1, devices: 3, shapes: (5, 6), macrocycle: 800, periods: &[800], ..small };
    let rates = Recipe { shapes: (0, 2), loops: 3, devices: 4, macrocycle: 800, periods: &[400, 800], ..small };
    let (mut solved, mut refused) = (0, 0);
    for plant in [small, cascades, rates].into_iter().flat_map(|recipe| (0..40).map(move |seed| recipe.plant(seed))) {
        let (mut rules, outcome) = (Rules::of(&plant).remove(0), run(&plant, &["--json"]));
        let Some((latency, gap)) = brute_force(&rules, &mut Vec::new()) else {
            outcome.refused(&["S0 does not fit"]);
            refused += 1;
            continue;
        };
        let schedule = parse(outcome);
        let (starts, segment) = (rules.read(&schedule).unwrap(), &schedule["segments"][0]);
        assert_eq!(
            (check(&plant, &schedule), rules.longest_gap(&starts)),
            (Ok(latency), gap.unsigned_abs()),
            "{plant}"
        );
        assert_eq!(segment["gaps"][0]["length_us"], -gap);
        let claim = json!({"latency_sum_us": latency, "bound_us": latency, "proven": true, "longest_gap_proven": true, "together_with": []});
        assert_eq!(segment["optimality"], claim, "{plant}");
        solved += 1;
    }
    assert!(solved >= 40 && refused >= 10, "{solved} solved and {refused} refused");
}

#[test]
fn the_published_segments_reach_their_proven_latency() {
    let rows: Vec<_> = include_str!("../../examples/segments/best.csv").lines().skip(1).collect();
    assert_eq!(rows.len(), 8);
    for cells in rows.iter().map(|row| row.split(',').collect::<Vec<_>>()) {
        let plant = std::fs::read_to_string(example(&format!("segments/{}", cells[0]))).unwrap();
        let (schedule, best) = (schedule(&plant), cells[4].parse::<u64>().unwrap());
        assert_eq!(check(&plant, &schedule), Ok(best * 1000), "{}", cells[0]);
        assert_eq!(list(&schedule["loops"]).iter().map(|it| millis(&it["latency_us"])).sum::<u64>(), best);
        assert_eq!(schedule["segments"][0]["optimality"]["proven"], true);
    }
}

/// Both loops fill the macrocycle but for 30 ms, and both want the bus from 100 ms on. One must wait for the other.
#[test]
fn priority_decides_which_loop_waits() {
    let plant = |first: u32, second: u32| {
        let half = |name: &str, address: u8, priority: u32| {
            format!(
                "device.{name}T = {{ segment = 'H1', address = {address}, execution = {{ AI = '100ms' }} }}
                device.{name}V = {{ segment = 'H1', address = {address}0, execution = {{ AO = '100ms' }} }}
                block.{name} = {{ type = 'AI', on = '{name}T', CHANNEL = 1, offset = '0ms' }}
                block.{name}O = {{ type = 'AO', on = '{name}V', CHANNEL = 1, CAS_IN = '{name}.OUT', priority = {priority} }}\n"
            )
        };
        let segment = "format = 1\nsegment.H1 = { interface = 'sim', macrocycle = '260ms', publication = '30ms' }\n";
        format!("{segment}{}{}", half("A", 20, first), half("B", 21, second))
    };
    let latencies =
        |plant: &str| list(&schedule(plant)["loops"]).iter().map(|it| millis(&it["latency_us"])).collect::<Vec<_>>();
    assert_eq!([latencies(&plant(2, 1)), latencies(&plant(1, 2))], [[230, 260], [260, 230]]);
}

#[test]
fn free_offsets_beat_the_fixed_ones() {
    let free: Vec<_> =
        FIXED_OFFSETS.lines().filter(|line| !line.starts_with("offset") && !line.starts_with("publish")).collect();
    let latency = |plant: &str| millis(&schedule(plant)["loops"][0]["latency_us"]);
    assert_eq!([latency(FIXED_OFFSETS), latency(&free.join("\n"))], [120 + 20, 20 + 20 + 30 + 20]);
}

#[test]
fn loops_lose_no_time_at_a_change_of_rate_or_at_a_task() {
    let schedule = schedule(SEVERAL_RATES);
    let latency = |name| millis(&entry(&schedule["loops"], "name", name)["latency_us"]);
    assert_eq!(latency("FC"), 60 + 90 + 15 + 60 + 40);
    // Two inputs, their container of 13 octets where one output has 6, the task, a publication and the output.
    assert_eq!(latency("LC"), 10 + 10 + 17 + 50 + 15 + 40);
    assert_eq!(schedule["late_links"], json!([]));
    // Only one of the two publications can end just as FC starts, so the quick loop waits for the slow one's.
    let start = |tag| millis(&entry(&schedule["segments"][0]["blocks"], "tag", tag)["start_us"]);
    assert_eq!(start("FC") - start("FI"), 30 + 15 + 15);
}

#[test]
fn a_container_is_used_where_it_pays_or_makes_the_segment_fit() {
    let plant = |execution: u32, macrocycle: u32, mvc: bool| {
        let pair = |n: u8| {
            format!(
                "block.I{n} = {{ type = 'AI', on = 'MUX', CHANNEL = {n} }}\nblock.L{n} = {{ type = 'LL', on = 'H1', IN = 'I{n}.OUT' }}\n"
            )
        };
        format!(
            "format = 1\nsegment.H1 = {{ interface = 'sim', macrocycle = '{macrocycle}ms', publication = '30ms' }}
            device.MUX = {{ segment = 'H1', address = 20, mvc = {mvc}, execution = {{ AI = '{execution}ms' }} }}\n{}",
            (1..=4).map(pair).collect::<String>()
        )
    };
    let publications = |plant: &str| list(&schedule(plant)["segments"][0]["publications"]).len();
    assert_eq!(publications(&plant(2, 1000, false)), 4);
    assert_eq!(publications(&plant(2, 1000, true)), 1);
    assert_eq!(
        publications(&plant(50, 1000, true)),
        4,
        "waiting 50 ms for a second input costs more than 28 ms of bus time"
    );
    run(&plant(25, 160, false), &[]).refused(&["the bus needs 120ms for 4 publications"]);
    assert!(publications(&plant(25, 160, true)) < 4);
}

#[test]
fn each_suggestion_is_what_the_move_really_gives() {
    let plant = edit(FEEDFORWARD, "{ AI = \"60ms\" }", "{ AI = \"60ms\", PID = \"90ms\" }");
    let suggestions = parse(run(&plant, &["--suggest", "--json"]));
    let choices = list(&entry(&suggestions["suggestions"], "block", "PID1")["choices"]);
    let figures = |it: &serde_json::Value| {
        (millis(&it["outcome"]["latency_us"]), it["outcome"]["publications"].as_u64().unwrap())
    };
    // AI2 50 and its publication 30 head each chain, and AO1 120 ends it.
    let expected = [
        ("interface_module", (80 + 30 + 1 + 30 + 120, 4)),
        ("valve", (80 + 30 + 30 + 70 + 120, 3)),
        ("transmitter", (80 + 1 + 30 + 90 + 30 + 120, 4)),
    ];
    assert_eq!(choices.iter().map(|it| (it["role"].as_str().unwrap(), figures(it))).collect::<Vec<_>>(), expected);
    for choice in choices {
        let moved = move_pid(&plant, choice["on"].as_str().unwrap());
        let schedule = schedule(&moved);
        let publications = list(&schedule["segments"][0]["publications"]).len() as u64;
        assert_eq!((check(&moved, &schedule).unwrap() / 1000, publications), figures(choice));
    }
    let text = run(&edit(&plant, "\"500ms\"", "\"300ms\""), &["--suggest"]).done();
    assert!(text.contains("261ms") && text.contains("as now, does not fit"), "{text}");
}

#[test]
fn a_plant_gets_the_same_schedule_on_any_number_of_cores_and_long_work_shows_progress() {
    let plant = Recipe { segments: 6, devices: 16, loops: 48, ..Recipe::USUAL }.plant(1);
    let sandbox = crate::support::Sandbox::new();
    let on_all = sandbox.write("p.toml", &plant).run(&["schedule", "p.toml", "--json"]);
    assert!(on_all.stderr.contains("scheduling: ") && on_all.stderr.contains(" of 6 done"), "{}", on_all.stderr);
    // A child inherits the CPUs of the thread that starts it.
    let on_one = std::thread::spawn(move || {
        let mut cpus = nix::sched::CpuSet::new();
        cpus.set(nix::sched::sched_getcpu().unwrap()).unwrap();
        nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &cpus).unwrap();
        schedule(&plant)
    });
    assert_eq!(parse(on_all), on_one.join().unwrap());
}
