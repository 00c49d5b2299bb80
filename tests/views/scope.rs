//! `fieldloop scope`, on an integrator of 1 a second: its total is a clock, so each sample says which cycle it is of.

use std::sync::atomic::AtomicU64;

use fieldloop_blocks::BlockType;
use fieldloop_blocks::snapshot::Part;
use nix::sys::signal::Signal;

use crate::support::{Background, FEEDFORWARD, Outcome, Sandbox, VirtualPlant, eventually};

const PERIOD: f64 = 50e-6;
/// It sleeps between cycles and never trips, so that it can share a busy machine.
const PLANT: &str = r#"format = 1
    task.fast = { period = "50us", wake = "sleep", overrun_limit = 1000000, watchdog = "60s" }
    task.slow.period = "10ms"
    block.CLOCK = { type = "INT", on = "fast", IN_1 = 1 }
    block.STEP = { type = "LL", on = "slow", IN = 0, TAG_DESC = "=1+1" }
"#;

struct Table(Vec<Vec<String>>);

impl Table {
    fn of(outcome: &Outcome, heading: &str) -> Self {
        assert_eq!(outcome.stdout.lines().next(), Some(heading), "{}", outcome.stderr);
        Self(outcome.stdout.lines().skip(1).map(|line| line.split(',').map(str::to_owned).collect()).collect())
    }

    /// The time and the number of each row that has one in this column.
    fn column(&self, column: usize) -> Vec<(f64, f64)> {
        self.0.iter().filter_map(|row| Some((row[0].parse().unwrap(), row[column].parse().ok()?))).collect()
    }

    fn lost(&self) -> usize {
        self.0.iter().map(|row| row.last().unwrap().parse::<usize>().unwrap()).sum()
    }
}

/// Checks that each of so many cycles is there with its own value, or is counted. Returns how many were lost.
#[track_caller]
fn check_clock(outcome: &Outcome, cycles: usize) -> usize {
    let table = Table::of(outcome, "time,CLOCK.OUT,lost");
    let (samples, lost) = (table.column(1), table.column(2));
    assert_eq!(samples.len() + table.lost(), cycles);
    for (pair, (_, lost)) in samples.windows(2).zip(&lost[1..]) {
        let (elapsed, counted) = (pair[1].0 - pair[0].0, pair[1].1 - pair[0].1);
        assert!((elapsed - PERIOD * (1.0 + lost)).abs() < 1e-9 && (counted - elapsed).abs() < 1e-9, "{pair:?}");
    }
    assert_eq!(outcome.stderr.contains("none lost"), table.lost() == 0, "{}", outcome.stderr);
    table.lost()
}

fn waiting(sandbox: &Sandbox, arguments: &[&str]) -> Background {
    let scope = sandbox.spawn(sandbox.command(&[&["scope"], arguments].concat()));
    eventually("the scope is attached", || scope.stderr().contains("waiting for"));
    scope
}

fn let_pass(sandbox: &Sandbox, seconds: f64) {
    let clock = || sandbox.number("CLOCK.OUT");
    let until = clock() + seconds;
    eventually("time passes", || clock() > until);
}

#[test]
fn every_cycle_of_50_us_is_recorded_or_counted_even_if_the_scope_stalls_or_the_plant_is_swapped() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(PLANT);
    let outcome = sandbox.run(&["scope", "clock.out", "--for", "500ms"]);
    assert!(check_clock(&outcome, 10_000) < 10_000);

    // The ring holds 65,536 rows of one value, which is 3.3 s.
    let scope = waiting(&sandbox, &["CLOCK.OUT", "--trigger", "CLOCK.OUT", "--before", "0s", "--for", "5s"]);
    sandbox.run(&["scope", "CLOCK.OUT"]).refused(&["fast has a scope on it already"]);
    let_pass(&sandbox, 0.3);
    scope.signal(Signal::SIGSTOP);
    let_pass(&sandbox, 4.0);
    scope.signal(Signal::SIGCONT);
    let outcome = scope.finish();
    check_clock(&outcome, 100_000);
    assert!(outcome.stderr.contains("warning") && outcome.stderr.contains("not collected"), "{}", outcome.stderr);

    let scope = waiting(&sandbox, &["CLOCK.OUT", "--trigger", "CLOCK.OUT", "--before", "0s", "--for", "60s"]);
    sandbox.write("plant.toml", format!("{PLANT}block.NEW = {{ type = \"LL\", on = \"fast\", IN = 1 }}"));
    sandbox.run(&["apply", "plant.toml"]).done();
    let swapped: f64 = sandbox.get("CLOCK.OUT").parse().unwrap();
    let_pass(&sandbox, 1.0);
    scope.signal(Signal::SIGINT);
    let outcome = scope.finish();
    let (time, last) = *Table::of(&outcome, "time,CLOCK.OUT,lost").column(1).last().unwrap();
    assert!(last > swapped);
    check_clock(&outcome, (time / PERIOD).round() as usize + 1);
}

#[test]
fn a_trigger_puts_the_step_at_zero_with_its_history_before_it() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(PLANT);
    let flags = ["--trigger", "STEP.OUT >= 5", "--before", "100ms", "--for", "200ms", "--svg", "step.svg"];
    let scope = waiting(&sandbox, &[&["STEP.OUT", "CLOCK.OUT", "STEP.MODE_BLK", "STEP.GAIN"], &flags[..]].concat());
    let_pass(&sandbox, 0.3);
    sandbox.run(&["set", "STEP.IN", "5"]).done();
    let table = Table::of(&scope.finish(), "time,STEP.OUT,CLOCK.OUT,STEP.MODE_BLK,STEP.GAIN,lost");
    let (step, clock) = (table.column(1), table.column(2));
    assert!(
        step.iter().all(|&(time, value)| value == if time < 0.0 { 0.0 } else { 5.0 } && (-0.1..0.2).contains(&time))
    );
    assert!(step.contains(&(0.0, 5.0)) && table.0.iter().any(|row| row[3..5] == ["Auto", "1"]));
    assert_eq!(step.len() + clock.len() + table.lost(), 30 + 6000);
    let picture = std::fs::read_to_string(sandbox.path("step.svg")).unwrap();
    assert!(["STEP.OUT", "CLOCK.OUT", "Auto", "trigger"].iter().all(|word| picture.contains(word)));

    let scope =
        waiting(&sandbox, &["STEP.OUT.STATUS", "--trigger", "STEP.OUT.STATUS==bad", "--before", "0s", "--for", "10ms"]);
    let_pass(&sandbox, 0.1);
    sandbox.run(&["set", "STEP.IN", "5", "bad:sensor_failure"]).done();
    assert_eq!(scope.finish().done(), "time,STEP.OUT.STATUS,lost\n0,bad:sensor_failure,0\n");

    let refused = |arguments: &[&str], words: &[&str]| sandbox.run(&[&["scope"], arguments].concat()).refused(words);
    refused(&["STEP.OUT", "--trigger", "STEP.OUT > 1", "--timeout", "100ms"], &["did not come", "false to true"]);
    refused(&["STEP.OUT", "--trigger", "STEP.MODE_BLK > Man"], &["== or !="]);
    refused(&["STEP.TAG_DESC"], &["is a text"]);
    refused(&["CLOCK.OUT", "--for", "1h"], &["too many cycles", "100s"]);
    refused(&["CLOCK.OUT"; 16], &["up to 15"]);
}

#[test]
fn a_value_in_a_device_is_there_only_in_the_macrocycles_in_which_it_was_read() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(FEEDFORWARD);
    let outcome = sandbox.run(&["scope", "PID1.SP", "LL1.LAG_TIME", "--for", "4s"]);
    let table = Table::of(&outcome, "time,PID1.SP,LL1.LAG_TIME,lost");
    let (remote, local) = (table.column(1), table.column(2));
    assert!(!remote.is_empty() && remote.iter().all(|&(time, value)| value == 50.0 && time % 0.5 == 0.0));
    assert!(!local.is_empty() && local.iter().all(|&(_, value)| value == 25.0));
    assert_eq!(remote.len() + table.lost(), 8);
}

#[test]
fn a_description_is_no_formula_in_csv_and_no_markup_in_svg() {
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", PLANT.replace("IN = 0", "IN = -2").replace("=1+1", "=1<b>"));
    let trace =
        sandbox.run(&["sim", "plant.toml", "--for", "0s", "--trace", "STEP.TAG_DESC,STEP.IN", "--svg", "t.svg"]);
    assert_eq!(trace.done(), "time,STEP.TAG_DESC,STEP.IN\n0,'=1<b>,-2\n");
    assert!(std::fs::read_to_string(sandbox.path("t.svg")).unwrap().contains("=1&lt;b&gt;"));
}

#[test]
fn the_place_of_every_member_of_every_type_holds_its_value() {
    let mut blocks: Vec<_> = BlockType::ALL.iter().map(|block_type| block_type.instantiate()).collect();
    for name in ["reactor.toml", "distillation/plant.toml", "air-handler/plant.toml"] {
        let mut plant = VirtualPlant::of_example(name);
        let image = plant.run("20s").0.image();
        blocks.extend(image.blocks().map(|(block, _)| image.observe(block).unwrap().block));
    }
    for block in blocks {
        let [dynamic, fixed] = [Part::Dynamic, Part::Static].map(|part| {
            let words: Vec<_> = (0..part.words(block.block_type())).map(|_| AtomicU64::new(0)).collect();
            block.pack(part, &words);
            words.into_iter().map(AtomicU64::into_inner).collect::<Vec<_>>()
        });
        for parameter in block.block_type().parameters {
            for member in 0..parameter.members.len() {
                let read = block.locate(parameter.index, member).and_then(|slot| {
                    slot.read(&(if slot.part == Part::Static { &fixed } else { &dynamic })[slot.words()])
                });
                let expected = block.get(parameter.index, member).unwrap().number();
                assert_eq!(read, expected, "{} {} {member}", block.block_type().name, parameter.name);
            }
        }
    }
}
