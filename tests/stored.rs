//! What a controller stored in version 1 of the formats opens, whole. The expected values are those of `stored/record`.

use std::fs;

use fieldloop_blocks::BlockType;
use fieldloop_blocks::state::{Layout, Layouts};
use fieldloop_schedules::Source;
use serde_json::Value;

use crate::support::{Outcome, Sandbox, repository};

fn sample() -> Sandbox {
    let sandbox = Sandbox::new();
    Outcome::of(sandbox.program("cp").args(["-r", &repository("tests/stored/1"), "state"])).done();
    sandbox
}

#[test]
fn a_controller_resumes_from_the_state_and_rolls_back_to_the_plant_before() {
    let sandbox = sample();
    let controller = sandbox.start_again(&["--resume", "--warm-within", "3650d"]);
    let names =
        ["PID1.SP", "PID1.GAIN", "FFB1.given", "FFB1.twice", "LL1.MODE_BLK.TARGET", "LL1.OUT", "FIELD.TAG_DESC"];
    assert_eq!(names.map(|name| sandbox.get(name)), ["42", "0.5", "21", "42", "Man", "7.5", "Written over the bus"]);
    assert_eq!(sandbox.status()["generation"], 2);
    sandbox.run(&["rollback"]).done();
    assert_eq!(["PID1.GAIN", "PID1.SP"].map(|name| sandbox.get(name)), ["0.25", "42"]);
    let log = controller.stop().stderr;
    assert!(log.contains(" start: 30 blocks") && !log.contains("aside"), "{log}");
}

#[test]
fn every_line_of_the_journal_is_read() {
    let (sandbox, parse) = (sample(), |line: &str| serde_json::from_str::<Value>(line).unwrap());
    let stored = fs::read_to_string(sandbox.path("state/default/journal")).unwrap();
    let read = sandbox.run(&["events", "--json"]).done();
    assert!(stored.contains("PID1.SP"));
    assert_eq!(Vec::from_iter(read.lines().map(parse)), Vec::from_iter(stored.lines().map(parse)));
}

#[test]
fn both_recordings_replay() {
    let sandbox = sample();
    let files = fs::read_dir(sandbox.path("state/default")).unwrap().map(|entry| entry.unwrap().path());
    let flight = files.into_iter().find(|path| path.extension().is_some_and(|it| it == "rec")).unwrap();
    for recording in [sandbox.path("state/run.rec"), flight] {
        let trace =
            sandbox.run(&["replay", recording.to_str().unwrap(), "--trace", "PID1.SP,PID1.GAIN,LL1.OUT"]).done();
        assert!(trace.contains(",50,0.25,") && trace.contains(",42,0.5,"), "{trace}");
    }
    // The run ends with the state of every block but the one in the field.
    let outcome = sandbox.run(&["replay", "state/run.rec"]);
    // The PID's law has changed since, so the three blocks of its loop differ. All others match bit for bit.
    let changed = outcome.stderr.lines().find(|line| line.starts_with("the algorithm has changed")).unwrap();
    assert!(outcome.stderr.contains("earlier algorithms, and 3 of 29 recorded states differ"), "{}", outcome.stderr);
    assert!(changed.ends_with(": AI1, AO1, PID1"), "{changed}");
    outcome.done();
}

/// A word whose name has gone would be dropped without a sound. To rename one, translate the old name on loading.
#[test]
fn every_stored_word_still_has_its_name() {
    let fields = |layout: &Layout| -> Vec<(String, u32)> {
        serde_json::from_value(serde_json::to_value(layout).unwrap()["fields"].clone()).unwrap()
    };
    let source = Source::read(repository("tests/stored/1/plant.toml").as_ref()).unwrap();
    let plan = fieldloop_schedules::load(&source).unwrap().0;
    let file = fs::read(repository("tests/stored/1/default/state")).unwrap();
    let (mut records, mut layouts) = (&file[16..], 0);
    while let Some(head) = records.split_off(..8) {
        let record = records.split_off(..u32::from_le_bytes(head[..4].try_into().unwrap()) as usize).unwrap();
        // The first octet says what kind of record it is.
        let [1, layout @ ..] = record else { continue };
        let stored: Layout = postcard::from_bytes(layout).unwrap();
        let planned = plan.steps().map(|(_, step)| &step.block).find(|it| it.block_type().name == stored.block_type());
        let block =
            planned.cloned().unwrap_or_else(|| BlockType::with_name(stored.block_type()).unwrap().instantiate());
        let present = fields(&Layouts::default().of(&block));
        for (name, words) in fields(&stored) {
            assert!(present.iter().any(|it| it.0 == name && it.1 >= words), "{}.{name}", stored.block_type());
        }
        layouts += 1;
    }
    // The types of function block, and the resource and transducer blocks.
    assert_eq!(layouts, 29 + 2);
}
