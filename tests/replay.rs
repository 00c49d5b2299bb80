//! Recordings, and executing them again.

use std::collections::HashMap;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::{FEEDFORWARD, Sandbox, edit, eventually, rows};

/// A noisy loop across two tasks, with a block that counts each task's time.
const PLANT: &str = r#"format = 1
task.FAST.period = "2ms"
task.SLOW.period = "15ms"
io.mem.driver = "memory"
block.TIME = { type = "INT", on = "FAST", IN_1 = 1 }
block.AI = { type = "AI", on = "FAST", CHANNEL = "mem.1", PV_FTIME = 0.01, HI_LIM = 41, HI_PRI = 5 }
block.DT = { type = "DT", on = "FAST", IN = "AI.OUT", DEAD_TIME = 0.02 }
block.PID = { type = "PID", on = "SLOW", IN = "DT.OUT", BKCAL_IN = "AO.BKCAL_OUT", SP = 40, GAIN = 1, RESET = 0.2 }
block.AO = { type = "AO", on = "FAST", CHANNEL = "mem.2", CAS_IN = "PID.OUT" }
process.level = { measured_by = "mem.1", noise = 0.5, terms = [{ input = "mem.2", lag = "100ms" }] }
"#;

#[test]
fn a_real_time_run_with_writes_swaps_and_overruns_replays_exactly() {
    let sandbox = Sandbox::new();
    let controller = sandbox.write("plant.toml", PLANT).start_again(&["--record", "run.rec"]);
    // By the fast task's own count of its time: what its valve was at, at full precision.
    let (mut connection, mut seen) = (sandbox.connect(), HashMap::new());
    let mut look = || {
        let before = seen.len();
        eventually("enough cycles are seen", || {
            connection.follow().unwrap();
            let names = ["TIME.OUT", "AO.OUT"].map(|name| connection.image().resolve(name).unwrap());
            let blocks = connection.image().observe_all(&names.each_ref().map(|name| name.block)).unwrap();
            seen.insert(blocks[0].print(names[0].selector), blocks[1].print(names[1].selector));
            seen.len() > before + 10
        });
    };
    look();
    sandbox.set("PID.SP", "55").set("AI.PV_FTIME", "0.05");
    look();
    sandbox.apply(&edit(&edit(PLANT, "GAIN = 1,", "GAIN = 2,"), "\"PID\", on = \"SLOW\"", "\"PID\", on = \"FAST\""));
    look();
    // Long enough to trip the tasks, which puts the valve in its fault state.
    controller.signal(Signal::SIGSTOP);
    std::thread::sleep(Duration::from_millis(1200));
    controller.signal(Signal::SIGCONT);
    eventually("it has recovered", || sandbox.run(&["events", "FAST"]).done().contains("keeps time again"));
    look();
    sandbox.apply(
        &(edit(PLANT, "\"15ms\"", "\"7ms\"")
            + "block.LATER = { type = 'LL', on = 'SLOW', IN = 'AO.OUT', LAG_TIME = 1 }\n"),
    );
    look();
    assert_eq!(controller.stop().code, Some(0));

    let replay = sandbox.run(&["replay", "run.rec", "--trace", "TIME.OUT,AO.OUT,LATER.OUT", "--svg", "run.svg"]);
    for words in ["2 writes, 2 swaps", "recorded states bit for bit"] {
        assert!(
            replay.stderr.contains(words)
                && !replay.stderr.contains(" 0 overruns")
                && !replay.stderr.contains("warning"),
            "{}",
            replay.stderr
        );
    }
    let trace = replay.done();
    let rows = rows(&trace);
    let replayed: HashMap<_, _> = rows.iter().map(|row| (row[1], row[2])).collect();
    seen.iter().for_each(|(time, valve)| assert_eq!(replayed.get(time.as_str()), Some(&valve.as_str()), "at {time}"));
    assert!(rows[0][3].is_empty() && !rows[rows.len() - 1][3].is_empty());
    assert!(std::fs::read_to_string(sandbox.path("run.svg")).unwrap().contains("LATER.OUT"));
}

#[test]
fn another_tuning_puts_out_what_its_formula_says_in_every_task() {
    let plant = |gain: f64| {
        format!(
            "format = 1\ntask.A.period = '5ms'\ntask.B.period = '5ms'\nio.mem.driver = 'memory'
            block.AI = {{ type = 'AI', on = 'A', CHANNEL = 'mem.1' }}
            block.FIRST = {{ type = 'LL', on = 'A', IN = 'AI.OUT', GAIN = {gain} }}
            block.SECOND = {{ type = 'LL', on = 'B', IN = 'FIRST.OUT' }}
            process.p = {{ measured_by = 'mem.1', offset = 20, noise = 1 }}\n"
        )
    };
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", plant(1.0)).run(&["run", "plant.toml", "--for", "500ms", "--record", "run.rec"]).done();
    sandbox.run(&["run", "plant.toml", "--for", "1s", "--record", "run.rec"]).refused(&["run.rec exists"]);
    let trace = |more: &[&str]| {
        sandbox
            .run(&[&["replay", "run.rec", "--trace", "AI.OUT,FIRST.OUT,SECOND.OUT", "--every", "5ms"], more].concat())
            .done()
    };
    let (recorded, retuned) = (
        trace(&[]),
        sandbox.write("other.toml", plant(2.0)).run(&["replay", "run.rec", "--plant", "other.toml"]).done(),
    );
    assert!(retuned.starts_with("time,FIRST.OUT\n"));
    let retuned = trace(&["--plant", "other.toml"]);
    let [recorded, retuned] = [&recorded, &retuned].map(|trace| rows(trace));
    let number = |cell: &str| cell.parse::<f64>().unwrap();
    assert!(
        recorded.len() == retuned.len()
            && recorded
                .iter()
                .zip(&retuned)
                .all(|(was, is)| was[..2] == is[..2] && number(is[2]) == 2.0 * number(was[2]))
    );
    assert!(retuned.len() > 20 && number(retuned[retuned.len() - 1][3]) > 30.0);

    let other = plant(1.0) + "block.MORE = { type = 'LL', on = 'B' }\n";
    sandbox
        .write("other.toml", other)
        .run(&["replay", "run.rec", "--plant", "other.toml"])
        .refused(&["MORE is added", "fieldloop sim"]);
}

#[test]
fn the_flight_recorder_saves_a_run_that_was_not_being_recorded() {
    let sandbox = Sandbox::new();
    // So many delay lines take many cycles to save, while the loop around them runs on.
    let lines: String = (0..12)
        .map(|n| format!("block.D{n} = {{ type = 'DT', on = 'FAST', IN = 'AI.OUT', DEAD_TIME = 0.05 }}\n"))
        .collect();
    let plant = edit(
        &edit(PLANT, "\"PID\", on = \"SLOW\"", "\"PID\", on = \"FAST\""),
        "block.AO =",
        &format!("{lines}block.AO ="),
    );
    let _controller = sandbox.start(&plant);
    eventually("it has run for a while", || sandbox.number("TIME.OUT") > 1.5);
    let connection = sandbox.connect();
    let names = ["TIME.OUT", "AO.OUT"].map(|name| connection.image().resolve(name).unwrap());
    let blocks = connection.image().observe_all(&names.each_ref().map(|name| name.block)).unwrap();
    let seen = format!(",{},{}\n", blocks[0].print(names[0].selector), blocks[1].print(names[1].selector));
    let later = sandbox.number("TIME.OUT") + 0.1;
    eventually("the next cycles have run", || sandbox.number("TIME.OUT") > later);
    let path = sandbox.run(&["flight"]).done();
    assert!(sandbox.run(&["replay", path.trim(), "--trace", "TIME.OUT,AO.OUT"]).done().contains(&seen));
}

#[test]
fn a_recording_that_is_cut_or_spoilt_says_so_and_blocks_in_devices_are_not_in_it() {
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", FEEDFORWARD).run(&["run", "plant.toml", "--for", "2s", "--record", "run.rec"]).done();
    let replay = sandbox.run(&["replay", "run.rec", "--trace", "LL1.OUT"]);
    assert!(replay.stderr.contains("bit for bit") && rows(&replay.done()).len() >= 3);
    sandbox.run(&["replay", "run.rec", "--trace", "PID1.OUT"]).refused(&["PID1 runs in DIY_301"]);
    let whole = std::fs::read(sandbox.path("run.rec")).unwrap();
    let cut = sandbox.write("cut.rec", &whole[..whole.len() - 5]).run(&["replay", "cut.rec"]);
    assert!(cut.code == Some(0) && cut.stderr.contains("cut short"), "{cut:?}");
    sandbox.write("cut.rec", &whole[..100]).run(&["replay", "cut.rec"]).refused(&["damaged or cut short"]);
    sandbox.run(&["replay", "plant.toml"]).refused(&["plant.toml is damaged", "run --record"]);
}
