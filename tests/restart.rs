//! What a controller keeps over a crash, and how it starts again.

use std::fs;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use fieldloop_blocks::Selector;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::store::{Retention, Store};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::support::{FEEDFORWARD, Outcome, Sandbox, edit, eventually, host_loop, plan, rows};

const TOTAL: &str = "[block.TOTAL]\ntype = 'INT'\non = 'T'\nIN_1 = 1\n[block.WAIT]\ntype = 'TMR'\non = 'T'\nIN_D1 = 1\nTIMER_TYPE = 'delay'\nTIMER_SP = 1000\n";

fn plant(pid: &str) -> String {
    host_loop("10ms", &format!("RESET = 100\n{pid}"), "") + TOTAL
}

/// Waits until a state has been saved that was taken after now.
fn await_save(sandbox: &Sandbox) {
    for _ in 0..2 {
        let modified = || fs::metadata(sandbox.path("state/default/state")).and_then(|it| it.modified()).ok();
        let before = modified();
        eventually("the state is saved", || modified().is_some() && modified() != before);
    }
}

/// What the first cycle would start from, and what the engineer would be told.
fn restored(sandbox: &Sandbox, text: &str, name: &str) -> (f64, Vec<String>) {
    let (mut plan, (tag, path)) = (plan(text), name.split_once('.').unwrap());
    let resumed = Store::open(&[sandbox.path("state/default")], false).resume(&mut plan, &Retention::default());
    let block = &plan.steps().find(|(_, step)| step.tag == tag).unwrap().1.block;
    (Selector::find(block.block_type(), path).unwrap().read(block).unwrap().number().unwrap(), resumed.warnings)
}

#[test]
fn after_a_kill_the_first_cycle_goes_on_from_where_the_last_state_was() {
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", plant(""));
    let controller = sandbox.start_again(&["--save-every", "50ms"]);
    sandbox.set("PID1.MODE_BLK", "Man");
    eventually("the cascade has closed", || sandbox.get("PID1.MODE_BLK.ACTUAL") == "Man");
    sandbox.set("PID1.OUT", "40").set("PID1.SP", "10").set("PID1.GAIN", "2");
    eventually("the valve has moved", || sandbox.get("AO1.OUT") == "40");
    sandbox.set("PID1.MODE_BLK", "Auto").run(&["alarms", "shelve", "PID1.HI", "--for", "1h"]).done();
    eventually("it has counted for a while", || sandbox.number("TOTAL.OUT") > 0.5);
    await_save(&sandbox);
    drop(controller);
    let [output, total, waited] =
        ["AO1.OUT", "TOTAL.OUT", "WAIT.OUT_EXP"].map(|name| restored(&sandbox, &plant(""), name).0);
    assert!(output > 40.0 && total > 0.5 && waited > 0.5);

    let controller = sandbox.start_again(&["--record", "run.rec"]);
    assert!(sandbox.run(&["alarms", "--shelved"]).done().contains("PID1.HI"));
    eventually("it runs", || sandbox.number("TOTAL.OUT") > total + 0.2);
    let log = controller.stop().stderr;
    assert!(log.contains("warm start: 5 blocks") && !log.contains("differs"), "{log}");
    let trace =
        sandbox.run(&["replay", "run.rec", "--trace", "AO1.OUT,TOTAL.OUT,WAIT.OUT_EXP,AO1.MODE_BLK.ACTUAL"]).done();
    let rows = rows(&trace);
    let number = |row: usize, column: usize| rows[row][column].parse::<f64>().unwrap();
    assert!(
        number(0, 1) == output
            && (number(0, 2) - total - 0.01).abs() < 1e-9
            && (number(0, 3) - waited - 0.01).abs() < 1e-9,
        "{:?}",
        rows[0]
    );
    for row in 1..rows.len() {
        // GAIN × error / RESET, in each second.
        let ramp = 2.0 * 10.0 / 100.0 * (number(row, 0) - number(row - 1, 0));
        assert!(
            (number(row, 1) - number(row - 1, 1) - ramp).abs() < 1e-9 && rows[row][4] == "Cas",
            "{:?}",
            &rows[row - 1..=row]
        );
    }
}

#[test]
fn past_the_outage_it_keeps_its_settings_and_starts_cold_and_fresh_keeps_nothing() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(&plant(""));
    sandbox.set("PID1.GAIN", "2").set("PID1.SP", "10").set("WAIT.TIMER_SP", "0.3");
    eventually("the timer has run out", || sandbox.get("WAIT.OUT_D") == "1");
    sandbox.set("WAIT.TIMER_SP", "1000");
    controller.stop();

    let controller = sandbox.start_again(&["--warm-within", "0s"]);
    assert!(controller.stderr().contains("cold start"));
    // A delay that has run out may stand for a trip, so it is retained.
    assert_eq!(["PID1.GAIN", "PID1.SP", "WAIT.OUT_D"].map(|name| sandbox.get(name)), ["2", "10", "1"]);
    assert!(sandbox.number("TOTAL.OUT") >= 0.3);
    drop(controller);
    let _controller = sandbox.start_again(&["--fresh"]);
    assert_eq!(["PID1.GAIN", "PID1.SP"].map(|name| sandbox.get(name)), ["1", "0"]);
}

#[test]
fn a_sequence_goes_on_after_a_warm_start_and_begins_again_after_a_cold_one() {
    let steps = "Name = Idle\nClear = Go\nName = Pumping\nRise = Pump = ON; Go = OFF\nClear = FALSE";
    let keys = "type = 'FFB'\non = 'T'\nlanguage = 'sequential'\noutputs.Pump = false\nvariables.Go = false";
    let sandbox = Sandbox::new();
    let controller =
        sandbox.start(&format!("format = 1\ntask.T.period = '10ms'\n[block.F]\n{keys}\nsource = '''{steps}'''"));
    sandbox.set("F.Go", "1");
    eventually("it pumps", || sandbox.get("F.Pump") == "1");
    controller.stop();
    for (warm_within, pump) in [("1h", "1"), ("0s", "0")] {
        let controller = sandbox.start_again(&["--warm-within", warm_within]);
        assert_eq!(sandbox.get("F.Pump"), pump);
        controller.stop();
    }
}

#[test]
fn a_start_from_another_file_than_the_last_applied_says_so_and_can_be_rolled_back() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(&plant("GAIN = 1"));
    sandbox.apply(&plant("GAIN = 2\nRATE = 1"));
    sandbox.set("PID1.SP", "33").set("PID1.RATE", "5");
    drop(controller);

    let controller = sandbox.start_again(&["--resume"]);
    assert!(controller.stderr().contains("plant.toml is not the configuration that was last applied"));
    assert_eq!((sandbox.get("PID1.GAIN").as_str(), &sandbox.status()["generation"]), ("2", &2.into()));
    await_save(&sandbox);
    drop(controller);

    let controller = sandbox.start_again(&[]);
    for warning in [
        "plant.toml differs from the configuration that was last applied (1 retuned",
        "PID1.RATE was 5 online",
        "survives: PID1.SP is 33 online",
    ] {
        assert!(
            controller.stderr().contains(warning) && sandbox.run(&["events"]).done().contains(warning),
            "{}",
            controller.stderr()
        );
    }
    assert!(sandbox.run(&["status"]).done().contains("differs from the last applied"));
    assert_eq!(["PID1.GAIN", "PID1.SP"].map(|name| sandbox.get(name)), ["1", "33"]);
    sandbox.run(&["rollback"]).done();
    assert_eq!((sandbox.get("PID1.GAIN").as_str(), &sandbox.status()["notices"]), ("2", &serde_json::json!([])));
}

#[test]
fn simulated_devices_keep_what_was_written_as_real_ones_would() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(FEEDFORWARD);
    sandbox.set("PID1.SP", "52").set("PID1.GAIN", "2.5");
    drop(controller);
    let controller = sandbox.start_again(&[]);
    assert_eq!(["PID1.SP", "PID1.GAIN"].map(|name| sandbox.get(name)), ["52", "2.5"]);
    assert!(!controller.stderr().contains("commissioned"), "{}", controller.stderr());
}

#[test]
fn two_hundred_kills_lose_no_acknowledged_write_and_leave_no_unreadable_state() {
    let sandbox = Sandbox::new();
    let (home, mut random) = (Home::new("default", Some(sandbox.path("run"))).unwrap(), Pcg64Mcg::seed_from_u64(7));
    sandbox.write("plant.toml", plant(""));
    let (acknowledged, mut in_mid_save) = (AtomicU32::new(1), 0);
    for kill in 0..200 {
        let controller = sandbox.spawn(sandbox.command(&["run", "plant.toml", "--for", "1m", "--save-every", "1ms"]));
        let write_on = || {
            let Ok(connection) = Connection::open(&home) else { return false };
            let next = || (acknowledged.load(Ordering::SeqCst) + 1).to_string();
            while let Ok(taken) = connection.set("PID1.GAIN", &next(), None) {
                assert_eq!(taken.not_stored, None);
                acknowledged.fetch_add(1, Ordering::SeqCst);
            }
            true
        };
        let log = std::thread::scope(|scope| {
            // One in five is killed as it starts.
            if kill % 5 > 0 {
                let before = acknowledged.load(Ordering::SeqCst);
                scope.spawn(|| eventually("it answers", write_on));
                eventually("a write is acknowledged", || acknowledged.load(Ordering::SeqCst) > before);
            }
            std::thread::sleep(Duration::from_micros(random.random_range(0..30_000)));
            let log = controller.stderr();
            drop(controller);
            log
        });
        in_mid_save += u32::from(sandbox.path("state/default/state.new").exists());
        let ((gain, warnings), last) =
            (restored(&sandbox, &plant(""), "PID1.GAIN"), f64::from(acknowledged.load(Ordering::SeqCst)));
        // The write that was on its way may have been stored too.
        assert!(
            (gain == last || gain == last + 1.0) && warnings.is_empty(),
            "{gain} for {last} at kill {kill}: {warnings:?}\n{log}"
        );
    }
    assert!(in_mid_save > 0, "no kill came in the middle of a save");
}

#[test]
fn a_state_file_cut_at_any_byte_loses_no_write_and_is_kept_aside() {
    let (sandbox, text) = (Sandbox::new(), "format = 1\ntask.T.period = '10ms'\nblock.L = { type = 'LL', on = 'T' }\n");
    sandbox.write("plant.toml", text);
    let controller = sandbox.start_again(&["--save-every", "1h"]);
    ["2", "3", "4"].into_iter().for_each(|gain| _ = sandbox.set("L.GAIN", gain));
    drop(controller);
    let files = ["state", "state.previous", "plant.1"]
        .map(|name| (name, fs::read(sandbox.path("state/default").join(name)).unwrap()));
    for (name, whole) in &files {
        let mut warned = 0;
        for cut in 0..whole.len() {
            fs::remove_dir_all(sandbox.path("state/default"))
                .and_then(|()| fs::create_dir(sandbox.path("state/default")))
                .unwrap();
            files.iter().for_each(|(name, whole)| _ = sandbox.write(&format!("state/default/{name}"), whole));
            let (gain, warnings) =
                restored(sandbox.write(&format!("state/default/{name}"), &whole[..cut]), text, "L.GAIN");
            assert_eq!(gain, 4.0, "{name} cut at {cut}");
            if let Some((_, aside)) = warnings.first().and_then(|warning| warning.split_once("kept as ")) {
                assert_eq!(fs::read(aside).unwrap(), whole[..cut]);
                warned += 1;
            }
        }
        // A cut between two added records leaves a file that is sound, and only older.
        assert!(warned + 8 >= whole.len(), "{warned} of {} cuts of {name}", whole.len());
    }
}

#[test]
fn a_state_file_from_a_newer_version_is_named_and_never_overwritten() {
    let sandbox = Sandbox::new();
    sandbox.start(&plant("")).stop();
    let newer = [b"fieldloop st".as_slice(), &9u32.to_le_bytes(), b"whatever comes"].concat();
    sandbox.write("state/default/state", &newer).write("state/default/state.previous", &newer);
    let (plant, controller) = (fs::read(sandbox.path("state/default/plant.1")).unwrap(), sandbox.start_again(&[]));
    eventually("status tells", || sandbox.run(&["status"]).done().contains("every online change is lost"));
    let log = controller.stop().stderr;
    let kept = log.lines().find(|line| line.contains("plant.1 belongs")).and_then(|line| line.split_once("kept as "));
    assert_eq!(fs::read(kept.unwrap().1).unwrap(), plant);
    let aside: Vec<_> = log
        .lines()
        .filter(|line| line.contains("format 9, which is newer"))
        .map(|line| line.split_once("kept as ").unwrap().1)
        .collect();
    assert_eq!(aside.iter().map(|path| fs::read(path).unwrap()).collect::<Vec<_>>(), [newer.clone(), newer], "{log}");
}

#[test]
fn a_disk_that_fails_raises_an_alarm_and_stops_neither_control_nor_writes() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(&plant("GAIN = 1"));
    let limit_files = |octets: &str| {
        let mut command = sandbox.program("prlimit");
        Outcome::of(command.args([format!("--pid={}", controller.id()), format!("--fsize={octets}:")])).done();
    };
    // Its log is a file too, and says nothing meanwhile.
    limit_files("0");
    eventually("the alarm is raised", || sandbox.run(&["alarms"]).done().contains("controller.STORAGE"));
    let write = sandbox.run(&["set", "PID1.SP", "7"]);
    assert!(
        write.code == Some(0) && write.stderr.contains("not stored") && write.stderr.contains("File too large"),
        "{write:?}"
    );
    assert!(sandbox.run(&["status"]).done().contains("state is not being stored"));
    let total = sandbox.number("TOTAL.OUT");
    eventually("control goes on", || sandbox.number("TOTAL.OUT") > total + 0.1 && sandbox.get("PID1.SP") == "7");

    limit_files("unlimited");
    eventually("the alarm clears", || !sandbox.run(&["alarms"]).done().contains("STORAGE"));
    await_save(&sandbox);
    drop(controller);
    assert_eq!(restored(&sandbox, &plant("GAIN = 1"), "PID1.SP"), (7.0, vec![]));
    let journal = sandbox.run(&["events"]).done();
    assert!(
        ["PID1.SP 0 → 7", "alarm: cannot write", "stored again"].iter().all(|line| journal.contains(line)),
        "{journal}"
    );
}

#[test]
fn without_a_state_directory_it_controls_and_says_that_nothing_is_stored() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.write("state", "a file is in the way").start(&plant(""));
    assert!(sandbox.run(&["set", "PID1.SP", "7"]).stderr.contains("not stored"));
    let applied = sandbox.write("next.toml", edit(&plant(""), "RESET = 100", "RESET = 9")).run(&["apply", "next.toml"]);
    assert!(applied.code == Some(0) && applied.stderr.contains("not stored"), "{applied:?}");
    assert!(sandbox.run(&["events"]).done().contains("PID1.SP 0 → 7"));
}
