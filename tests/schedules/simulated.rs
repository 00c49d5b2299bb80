//! Plants really run as they are scheduled.

use std::time::Duration;

use fieldloop_blocks::Signal;
use fieldloop_h1::{Frame, Node};
use serde_json::Value;

use super::random::Recipe;
use super::{FIXED_OFFSETS, SEVERAL_RATES, entry, list, millis, schedule};
use crate::support::{VirtualPlant, with_pid_on};

/// Long enough for every cascade to close, and a multiple of every period here.
const SETTLED: u64 = 24_000;

fn at(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Checks 6 s of each bus: every slot starts on time and has its one publication, and there is no other.
fn watch_buses(text: &str, schedule: &Value) {
    let mut plant = VirtualPlant::new(text);
    plant.0.run_to(at(SETTLED));
    (0..list(&schedule["segments"]).len()).for_each(|segment| _ = plant.0.capture(segment));
    plant.0.run_through(at(SETTLED + 6000));
    for (position, segment) in list(&schedule["segments"]).iter().enumerate() {
        let frames = plant.0.capture(position);
        assert!(frames.iter().all(|frame| !frame.collided), "{text}");
        let published = frames.iter().filter_map(|it| match Frame::parse(&it.packet) {
            Ok(Frame::Publication { source, .. }) => Some((u16::from_be_bytes([source.node.0, source.selector]), it)),
            _ => None,
        });
        let (published, mut slots) = (published.collect::<Vec<_>>(), 0);
        for (it, las) in list(&segment["publications"]).iter().zip(list(&segment["las"])) {
            for cycle in (SETTLED..SETTLED + 6000).step_by(millis(&it["period_us"]) as usize) {
                let [start, end] = ["start_us", "end_us"].map(|key| at(cycle + millis(&it[key])));
                assert!(
                    frames.iter().any(|frame| frame.sender == Node::HOST && frame.start == start),
                    "{it} in\n{text}"
                );
                let answers = published
                    .iter()
                    .filter(|(from, frame)| las["publisher"] == *from && frame.start >= start && frame.end <= end);
                assert_eq!(answers.count(), 1, "{it} in\n{text}");
                slots += 1;
            }
        }
        assert_eq!(published.len(), slots, "{text}");
    }
}

#[test]
fn the_bus_carries_each_publication_in_its_slot_at_its_rate() {
    for plant in (0..8).map(|seed| Recipe::AWKWARD.plant(seed)).chain([SEVERAL_RATES.to_owned()]) {
        watch_buses(&plant, &schedule(&plant));
    }
}

/// When each of these values first differs from a run in which `channel` is not disturbed at `step`.
fn responses<const N: usize>(text: &str, channel: &str, step: u64, values: [&str; N]) -> [u64; N] {
    let [mut calm, mut disturbed] = [(); 2].map(|()| VirtualPlant::new(text));
    disturbed.play(&format!("{step}ms sensor {channel} 45"));
    let mut times = [None; N];
    for now in step..step + 3000 {
        [&mut calm, &mut disturbed].into_iter().for_each(|plant| plant.0.run_through(at(now)));
        for (time, value) in times.iter_mut().zip(values) {
            *time = time.or((calm.text(value) != disturbed.text(value)).then_some(now));
        }
    }
    times.map(Option::unwrap)
}

#[test]
fn fixed_offsets_reach_the_fb_start_entries_and_the_bus() {
    let schedule = schedule(FIXED_OFFSETS);
    let segment = &schedule["segments"][0];
    let starts = |entries: &str, key: &str| {
        list(&segment[entries]).iter().map(|it| it[key].as_u64().unwrap()).collect::<Vec<_>>()
    };
    assert_eq!(starts("fb_start", "start_time_offset"), [0, 640, 3840]);
    assert_eq!(starts("las", "start"), [40 * 32, 140 * 32]);
    assert_eq!(starts("publications", "start_us"), [40_000, 140_000]);
    watch_buses(FIXED_OFFSETS, &schedule);
    let executed = responses(FIXED_OFFSETS, "TRANSMITTER.1", SETTLED - 500, ["AI1.OUT", "PID1.PV", "AO1.OUT"]);
    assert_eq!(executed.map(|time| time - SETTLED), [0, 20, 120]);
}

/// A simulated block's parameters change as it starts, so its own time is added.
#[test]
fn a_disturbance_reaches_the_valve_after_the_planned_latency() {
    for text in ["DIY_301", "H1", "rig"].map(with_pid_on) {
        let schedule = schedule(&text);
        let path = list(&schedule["loops"][0]["critical_path"]);
        let first = entry(&schedule["segments"][0]["blocks"], "tag", path[0]["name"].as_str().unwrap());
        let (channel, sampled) = (format!("{}.1", first["on"].as_str().unwrap()), SETTLED + millis(&first["start_us"]));
        let latency = millis(&schedule["loops"][0]["latency_us"]);
        assert_eq!(responses(&text, &channel, sampled, ["AO1.OUT"])[0] + 120 - sampled, latency);
        assert_eq!(responses(&text, &channel, sampled + 1, ["AO1.OUT"])[0] + 120 - sampled, latency + 500);
        assert_eq!(path.iter().map(|it| millis(&it["wait_us"]) + millis(&it["length_us"])).sum::<u64>(), latency);
    }
}

/// Each sensor measures the time, so a valve's position tells when its sample was taken. Returns the longest time from
/// a sample to the end of the output block that first acts on it, for each chain of blocks `A` → `B` → `C`.
fn measured_latencies(text: &str, schedule: &Value) -> Vec<u64> {
    let blocks = Value::from_iter(list(&schedule["segments"]).iter().flat_map(|it| list(&it["blocks"]).to_vec()));
    let mut plant = VirtualPlant::new(text);
    let chain = |number: usize| {
        let [input, output] = ['A', 'C'].map(|letter| entry(&blocks, "tag", &format!("{letter}{number}")));
        let sensor = plant.0.find_sensor(&format!("{}.{}", input["on"].as_str().unwrap(), 1 + 5 * number)).unwrap();
        (sensor, format!("C{number}.OUT"), millis(&output["end_us"]) - millis(&output["start_us"]))
    };
    let chains: Vec<_> = (0..list(&schedule["loops"]).len()).map(chain).collect();
    let (mut latest, mut longest) = (vec![0; chains.len()], vec![0; chains.len()]);
    for now in SETTLED - 12_000..SETTLED + 6000 {
        plant.0.run_to(at(now));
        for (sensor, ..) in &chains {
            plant.0.override_sensor(sensor, Some(Signal::good(now as f64 / 1000.0))).unwrap();
        }
        plant.0.run_through(at(now));
        for (number, (_, valve, length)) in chains.iter().enumerate().filter(|_| now >= SETTLED - 1) {
            let sampled = (plant.number(valve) * 1000.0).round() as u64;
            if std::mem::replace(&mut latest[number], sampled) != sampled && now >= SETTLED {
                longest[number] = longest[number].max(now + length - sampled);
            }
        }
    }
    longest
}

#[test]
fn the_measured_latency_is_the_planned_one_across_rates_segments_tasks_and_containers() {
    let (mut containers, mut late) = (0, 0);
    for seed in 0..16 {
        let task_period = [50, 8, 300, 1000][seed as usize % 4];
        let text = Recipe { shapes: (4, 4), loops: 6, devices: 2, task_period, ..Recipe::AWKWARD }.plant(seed);
        let schedule = schedule(&text);
        let planned: Vec<_> = list(&schedule["loops"]).iter().map(|it| millis(&it["latency_us"])).collect();
        assert_eq!(measured_latencies(&text, &schedule), planned, "{text}");
        let publications = list(&schedule["segments"]).iter().flat_map(|it| list(&it["publications"]));
        containers += publications.filter(|it| list(&it["sources"]).len() > 1).count();
        late += list(&schedule["late_links"]).len();
    }
    assert!(containers > 0 && late > 0, "the plants are too tame: {containers} containers, {late} late links");
}
