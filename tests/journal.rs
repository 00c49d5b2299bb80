//! The journal, and who may do what.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use nix::unistd::{User, geteuid};
use serde_json::{Value, json};

use crate::support::{FEEDFORWARD, Outcome, Sandbox, eventually, host_loop};

fn events(sandbox: &Sandbox, arguments: &[&str]) -> Vec<Value> {
    let lines = sandbox.run(&[&["events", "--json"], arguments].concat()).done();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn writes_and_applies_are_journaled_with_user_and_values_and_outlive_the_controller() {
    let (sandbox, user) = (Sandbox::new(), User::from_uid(geteuid()).unwrap().unwrap().name);
    let controller = sandbox.start(&host_loop("10ms", "SP = 50", ""));
    sandbox.set("pid1.sp", "52").run(&["set", "PID1.OUT", "1"]).refused(&[]);
    sandbox.apply(&host_loop("10ms", "SP = 50\nGAIN = 3", ""));
    let mut gateway = sandbox.connect();
    gateway.act_for("night shift");
    gateway.set("PID1.RATE", "2", None).unwrap();
    drop(controller);

    let told = events(&sandbox, &["--kind", "write,apply"]);
    let fields = |event: &Value| json!([event["subject"], event["old"], event["new"], event["user"]]);
    assert_eq!(fields(&told[0]), json!(["PID1.SP", "50", "52", user]));
    assert!(told[1]["text"].as_str().unwrap().starts_with("refused: PID1.OUT was not written"), "{}", told[1]);
    assert_eq!(fields(&told[2]), json!(["next.toml", "generation 1", "2", user]));
    assert!(told[2]["text"].as_str().unwrap().contains("PID1 retuned (GAIN 1 → 3)"), "{}", told[2]);
    assert_eq!(fields(&told[3]), json!(["PID1.RATE", "0", "2", format!("night shift through {user}")]));

    let _controller = sandbox.start_again(&[]);
    let numbers: Vec<_> = events(&sandbox, &[]).iter().map(|event| event["number"].as_u64().unwrap()).collect();
    assert!(
        numbers.iter().copied().eq(1..=numbers.len() as u64) && events(&sandbox, &["--kind", "controller"]).len() >= 2
    );
}

fn await_line(sandbox: &Sandbox, words: &str) {
    eventually(words, || sandbox.run(&["events"]).done().contains(words));
}

#[test]
fn each_mode_change_has_the_input_and_the_status_that_caused_it() {
    let source = "[block.SOURCE]\ntype = 'LL'\non = 'T'\nIN = 5\n";
    let plant = host_loop("10ms", "STATUS_OPTS = ['ifs_if_bad_in', 'target_to_man_if_bad_in']", "")
        .replace("AI1.OUT", "SOURCE.OUT")
        + source;
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&plant);
    await_line(&sandbox, "AO1 Auto → Cas: it has reached its target");
    sandbox.run(&["set", "SOURCE.IN", "5", "bad:sensor_failure"]).done();
    await_line(&sandbox, "PID1 Auto → Man: its target went from Auto to Man, because IN from SOURCE.OUT is bad");
    await_line(&sandbox, "AO1 Cas → LO: CAS_IN from PID1.OUT is good_cascade:initiate_fault_state");
    await_line(&sandbox, "PID1 Man → IMan: BKCAL_IN from AO1.BKCAL_OUT is good_cascade:fault_state_active");
    await_line(&sandbox, "AO1 went to its fault state, so the last minutes are in");
}

#[test]
fn modes_in_devices_and_overruns_are_journaled_too() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(FEEDFORWARD);
    eventually("the loop is closed", || sandbox.get("AO1.MODE_BLK.ACTUAL") == "Cas");
    sandbox.set("FAULT.SP_D", "1");
    await_line(&sandbox, "AO1 Cas → LO: CAS_IN from PID1.OUT is good_cascade:initiate_fault_state");
    controller.signal(nix::sys::signal::Signal::SIGSTOP);
    std::thread::sleep(std::time::Duration::from_millis(300));
    controller.signal(nix::sys::signal::Signal::SIGCONT);
    sandbox.set("TIT_302/RB.RESTART", "processor");
    await_line(&sandbox, "TIT_302 is back on the bus after a restart");
    controller.stop();
    await_line(&sandbox, "rig: overruns so far");
}

#[test]
fn the_journal_rotates_within_its_size() {
    let sandbox = Sandbox::new();
    let controller = sandbox.write("plant.toml", host_loop("1ms", "", "")).start_again(&["--journal-size", "16"]);
    let connection = sandbox.connect();
    (1..=300).for_each(|gain| _ = connection.set("PID1.GAIN", &gain.to_string(), None).unwrap());
    controller.stop();
    let files = std::fs::read_dir(sandbox.path("state/default")).unwrap().flatten();
    let sizes: Vec<_> = files
        .filter(|it| it.file_name().to_string_lossy().starts_with("journal"))
        .map(|it| it.metadata().unwrap().len())
        .collect();
    assert!(sizes.len() == 8 && sizes.iter().sum::<u64>() <= 16 << 10, "{sizes:?}");
    let gains: Vec<u32> =
        events(&sandbox, &["PID1.GAIN"]).iter().map(|it| it["new"].as_str().unwrap().parse().unwrap()).collect();
    assert!(gains[0] > 1 && gains.iter().copied().eq(gains[0]..=300), "{gains:?}");
}

/// Only root can be other users. Anybody else still checks that the socket is left to its credentials.
#[test]
fn one_group_may_watch_and_another_operate() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.write("plant.toml", host_loop("10ms", "", "")).start_again(&[
        "--watch-group",
        "61001",
        "--operate-group",
        "61002",
    ]);
    assert_eq!(sandbox.path("run/default.sock").metadata().unwrap().permissions().mode() & 0o777, 0o666);
    if !geteuid().is_root() {
        // The harness would swallow `eprintln!` from a test that passes.
        let note = b"not root, so no other user has been tried; `control::rights` has the rules' own test\n";
        return std::io::stderr().write_all(note).unwrap();
    }
    std::fs::set_permissions(sandbox.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    std::fs::copy(env!("CARGO_BIN_EXE_fieldloop"), sandbox.path("fieldloop")).unwrap();
    let as_member = |groups: &str, arguments: &[&str]| {
        Outcome::of(
            sandbox
                .program("setpriv")
                .args(["--reuid=61000", "--regid=61000", "--groups", groups, "./fieldloop"])
                .args(arguments),
        )
    };
    as_member("61000", &["get", "PID1.SP"]).refused(&["uid 61000 may not watch"]);
    for looking in [&["get", "PID1.SP"][..], &["status"], &["events"], &["export"]] {
        as_member("61001", looking).done();
    }
    for operating in [
        &["set", "PID1.SP", "9"][..],
        &["apply", "plant.toml"],
        &["rollback"],
        &["flight"],
        &["alarms", "shelve", "PID1", "--for", "1h"],
    ] {
        as_member("61001", operating).refused(&["may watch this controller, and not operate it"]);
    }
    as_member("61002", &["set", "PID1.SP", "9"]).done();
    assert_eq!(events(&sandbox, &["--kind", "write"])[0]["user"], "uid 61000");
}
