//! What the first revision of the algorithms stored of loops in upsets: `stored/1-upsets`.

use std::fs;
use std::time::Duration;

use fieldloop_blocks::Selector;
use fieldloop_rt::store::{Retention, Store};
use fieldloop_schedules::Source;
use fieldloop_sim::Simulation;

use crate::support::{Outcome, Sandbox, VirtualPlant, repository, rows};

/// Each output, with the most that it may move in a second. That is gain × error / reset for a PID, and what is left
/// of the step / its time constant for a lag.
const RATES: [(&str, f64); 27] = [
    ("MPC.OUT_1", 0.1),
    ("MPC_V.OUT", 0.0),
    ("SHUT.OUT", 0.3),
    ("SHUT_V.OUT", 0.3),
    ("FULL.OUT", 0.0),
    ("FULL_V.OUT", 0.0),
    ("HELD.OUT", 5.0),
    ("HELD_V.OUT", 0.0),
    ("MID.OUT", 0.6),
    ("MID_V.OUT", 0.6),
    ("SERIES.OUT", 0.05),
    ("SERIES_V.OUT", 0.05),
    ("RAMP.OUT", 0.5),
    ("RAMP_V.OUT", 0.5),
    ("PROP.OUT", 0.0),
    ("PROP_V.OUT", 0.0),
    ("OUTER.OUT", 0.05),
    ("INNER.OUT", 0.05),
    ("INNER_V.OUT", 0.05),
    ("WINNER.OUT", 0.05),
    ("LOSER.OUT", 0.12),
    ("LOW.OUT", 0.05),
    ("LOW_V.OUT", 0.05),
    ("FUZZY.OUT", 0.12),
    ("FUZZY_V.OUT", 0.12),
    ("LAG.OUT", 0.375),
    ("FILTER.OUT", 1.4),
];

fn sample() -> Sandbox {
    let sandbox = Sandbox::new();
    Outcome::of(sandbox.program("cp").args(["-r", &repository("tests/stored/1-upsets"), "state"])).done();
    sandbox
}

/// Resumes from this state directory. Each of `steps` is an output that has a reason to step, and by how much at most.
fn assert_resumes_without_a_bump(directory: &str, steps: &[(&str, f64)]) {
    let sandbox = sample();
    let mut plan = fieldloop_schedules::load(&Source::read(&sandbox.path("state/plant.toml")).unwrap()).unwrap().0;
    let mut retention = Retention::default();
    retention.warm_within = Duration::MAX;
    let resumed = Store::open(&[sandbox.path(directory)], false).resume(&mut plan, &retention);
    assert!(resumed.account.starts_with("warm start: 27 blocks"), "{}", resumed.account);
    let mut stored = RATES.map(|(name, _)| {
        let (tag, path) = name.split_once('.').unwrap();
        let block = &plan.steps().find(|(_, step)| step.tag == tag).unwrap().1.block;
        Selector::find(block.block_type(), path).unwrap().read(block).unwrap().number().unwrap()
    });
    let (mut plant, mut bumps) = (VirtualPlant(Simulation::new(&plan).unwrap()), Vec::<(&str, i32, f64, f64)>::new());
    for ((name, rate), stored) in RATES.into_iter().zip(stored) {
        assert!(stored > 10.0, "{name} was stored as {stored}, with a rate of {rate}");
    }
    // The bypass of a direct-acting slave now turns its master's output round, so the master mirrors it for the valve to stay.
    let outer = RATES.iter().position(|(name, _)| *name == "OUTER.OUT").unwrap();
    stored[outer] = 100.0 - stored[outer];
    for cycle in 1..=50 {
        plant.run("100ms");
        // The slower task's first execution stands for 200 ms.
        let seconds = 0.1 * f64::from(cycle) + 0.2;
        for ((name, rate), stored) in RATES.into_iter().zip(stored) {
            let value = plant.number(name);
            let step = steps.iter().find(|(stepping, _)| *stepping == name).map_or(0.0, |(_, step)| *step);
            let has_bumped = (value - stored).abs() > step + rate * seconds + 1e-6;
            if has_bumped && !bumps.iter().any(|(known, ..)| *known == name) {
                bumps.push((name, cycle, stored, value));
            }
        }
    }
    assert!(bumps.is_empty(), "{bumps:?}");
    // The loops are still closed. Only gain × 8 acts in the one, and the integral of 0.3 % a second in the other.
    plant.play(&format!("5s expect PROP_V.OUT 56\n5s expect SHUT_V.OUT {} ~ 0.1", stored[3] + 1.5));
    for valve in RATES.iter().filter_map(|(name, _)| name.strip_suffix("_V.OUT")) {
        assert_eq!(plant.text(&format!("{valve}_V.MODE_BLK")), "Cas", "{valve}");
    }
}

#[test]
fn the_state_of_running_loops_resumes_warm_without_a_bump_of_any_output() {
    assert_resumes_without_a_bump("state/running", &[]);
}

#[test]
fn the_state_after_an_orderly_stop_resumes_warm_without_a_bump_of_any_valve() {
    // Every cascade has a new handshake. Masters that stood past their valves start from them, the loser of the override
    // stands gain × error from the winner, and a derivative starts again on a PV that moves by less than 0.35 % a second.
    let (derivative, any) = (2.0 * 0.35, f64::INFINITY);
    let steps = [("MPC.OUT_1", 0.05), ("RAMP.OUT", any), ("LOSER.OUT", any), ("WINNER.OUT", 2.5)];
    assert_resumes_without_a_bump(
        "state/default",
        &[&steps[..], &[("MID.OUT", derivative), ("MID_V.OUT", derivative)]].concat(),
    );
}

#[test]
fn the_recording_replays_to_its_end_and_says_that_the_algorithm_has_changed() {
    let names = RATES.map(|(name, _)| name).join(",");
    let replay = sample().run(&["replay", "state/run.rec", "--trace", &format!("{names},MID.IN,SERIES_V.CAS_IN")]);
    for words in ["171 executions, 28 writes", "made with earlier algorithms", "of 54 recorded states differ"] {
        assert!(replay.stderr.contains(words), "{}", replay.stderr);
    }
    let changed = replay.stderr.lines().find(|line| line.starts_with("the algorithm has changed")).unwrap();
    assert!(changed.contains(" SHUT,") && !changed.contains("LAG"), "{changed}");
    let trace = replay.done();
    let rows = rows(&trace);
    assert_eq!(rows.len(), 171);
    assert!(rows[2..].iter().flatten().all(|cell| !cell.is_empty()));
    // These came over wires from the other task, whose numbers have moved since.
    let last = |column: usize| rows[170][column].parse::<f64>().unwrap();
    assert!((last(29) - 45.5175).abs() < 0.02 && last(28) == 40.0, "{:?}", rows[170]);
}

/// The contents of a recording's first record, which is its plant, and all that follows.
fn split(recording: &[u8]) -> (&[u8], &[u8]) {
    recording[24..].split_at(u32::from_le_bytes(recording[16..20].try_into().unwrap()) as usize)
}

#[test]
fn the_same_difference_is_an_error_in_a_recording_of_todays_algorithms() {
    let sandbox = sample();
    sandbox.run(&["run", "state/plant.toml", "--fresh", "--for", "300ms", "--record", "new.rec"]).done();
    let [old, new] = ["state/run.rec", "new.rec"].map(|name| fs::read(sandbox.path(name)).unwrap());
    // The revision is the last octet of a new recording's plant.
    let ((plant, rest), revision) = (split(&old), split(&new).0.last().unwrap());
    let plant = [plant, &[*revision]].concat();
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&plant);
    let relabelled = [&old[..16], &(plant.len() as u32).to_le_bytes(), &checksum.to_le_bytes(), &plant, rest].concat();
    let replay = sandbox.write("relabelled.rec", relabelled).run(&["replay", "relabelled.rec"]);
    assert!(!replay.stderr.contains("earlier algorithms"), "{}", replay.stderr);
    replay.refused(&["171 executions", "of 54 recorded states differ"]);
}
