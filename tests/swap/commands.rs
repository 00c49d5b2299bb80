//! `apply`, `rollback` and `export` on a controller that runs in real time.

use std::io::Write;
use std::os::unix::net::UnixStream;

use fieldloop_rt::control::Line;
use fieldloop_rt::realtime::Cpus;
use fieldloop_schedules::Source;

use crate::support::{FEEDFORWARD, Sandbox, edit, eventually, host_loop};

fn tuned(gain: u32) -> String {
    host_loop("10ms", &format!("GAIN = {gain}"), "")
}

#[test]
fn apply_reports_and_rollback_goes_back_one_generation_at_a_time() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&tuned(1));
    sandbox.run(&["rollback"]).refused(&["no earlier generation"]);
    let dry = sandbox.write("next.toml", tuned(2)).run(&["apply", "next.toml", "--dry-run"]).done();
    for line in ["retuned", "PID1", "GAIN 1 → 2", "could move", "because PID1 is retuned", "kept", "AI1, AO1"] {
        assert!(dry.contains(line), "{dry}");
    }
    assert_eq!((sandbox.get("PID1.GAIN").as_str(), &sandbox.status()["generation"]), ("1", &1.into()));

    assert_eq!(sandbox.apply(&tuned(2)), dry);
    sandbox.set("PID1.SP", "42").apply(&tuned(3));
    for gain in ["2", "1"] {
        sandbox.run(&["rollback"]).done();
        assert_eq!([sandbox.get("PID1.GAIN"), sandbox.get("PID1.SP")], [gain, "42"]);
    }
    assert_eq!(sandbox.status()["generation"], 5);

    sandbox.set("PID1.GAIN", "7").write("next.toml", tuned(4));
    sandbox.run(&["apply", "next.toml"]).refused(&["PID1.GAIN is 7 online, and 1 → 4 in the file", "--force"]);
    assert!(sandbox.run(&["apply", "next.toml", "--dry-run"]).done().contains("conflict"));
    sandbox.run(&["apply", "next.toml", "--force"]).done();
    assert_eq!(sandbox.get("PID1.GAIN"), "4");
    sandbox.run(&["rollback"]).done();
    assert_eq!(sandbox.get("PID1.GAIN"), "7");
}

#[test]
fn an_exported_file_moves_nothing_and_neither_does_its_rollback() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&tuned(1));
    let report = sandbox.apply(&sandbox.set("PID1.SP", "42").set("PID1.GAIN", "3").run(&["export"]).done());
    assert!(!report.contains("retuned") && !report.contains("could move"), "{report}");
    sandbox.run(&["rollback"]).done();
    assert_eq!(["PID1.SP", "PID1.GAIN"].map(|name| sandbox.get(name)), ["42", "3"]);
}

#[test]
fn export_finds_a_block_under_a_heading_in_any_letter_case() {
    let (sandbox, text) = (Sandbox::new(), "format = 1\nTASK.T.period = '1s'\n[Block.L]\ntype = 'LL'\non = 'T'\n");
    let _controller = sandbox.start(text);
    assert_eq!(sandbox.set("L.GAIN", "2").run(&["export"]).done(), format!("{text}GAIN = 2\n"));
}

#[test]
fn export_writes_the_online_changes_into_the_file_as_it_was_typed() {
    let text = "# The boiler.\nformat = 1\ntask.T.period = \"10ms\"\n\n[block.PID1]   # level\ntype = \"PID\"\non   = \"T\"\n\
        gain = 2      # tuned in May\nRESET = \"1m\"\nIN = 5\n\n[block]\nL = { type = \"LL\", on = \"T\", IN = \"PID1.OUT\" }\n";
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(text);
    assert_eq!(sandbox.run(&["export"]).done(), text);

    let changes = [
        ("PID1.GAIN", "2.5"),
        ("PID1.RESET", "90"),
        ("PID1.SP", "12"),
        ("PID1.TAG_DESC", "say \"hi\""),
        ("PID1.MODE_BLK", "OOS"),
        ("PID1.PV_SCALE", "[0, 200, degC]"),
        ("PID1.CONTROL_OPTS", "[direct_acting, track_enable]"),
        ("PID1.FORM", "series"),
        ("PID1.MODE_BLK", "Man"),
        ("PID1.OUT", "33.5"),
        ("L.LAG_TIME", "3"),
    ];
    changes.iter().for_each(|(name, value)| _ = sandbox.set(name, value));
    let exported = sandbox.run(&["export"]).done();
    for kept in [
        "# The boiler.\n",
        "[block.PID1]   # level\n",
        "on   = \"T\"\n",
        "gain = 2.5      # tuned in May\nRESET = \"90s\"\n",
    ] {
        assert!(exported.contains(kept), "{exported}");
    }
    let values = |sandbox: &Sandbox| changes.map(|(name, _)| sandbox.get(name));
    let other = Sandbox::new();
    let _from_export = other.start(&exported);
    assert_eq!(values(&other), values(&sandbox), "{exported}");
    assert_eq!(other.get("PID1.MODE_BLK.NORMAL"), "Auto");
    // It is no conflict that the file has caught up.
    sandbox.apply(&exported);
    assert_eq!(sandbox.run(&["export"]).done(), exported);
}

#[test]
fn a_client_follows_a_swap_by_name_and_is_never_shown_frozen_values() {
    let counter = |first: &str| {
        format!("format = 1\ntask.T.period = '10ms'\n{first}block.N = {{ type = 'INT', on = 'T', IN_1 = 1 }}\n")
    };
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&counter(""));
    let (stale, watch) = (sandbox.connect(), sandbox.spawn(sandbox.command(&["watch", "N.OUT", "--every", "20ms"])));
    eventually("it shows a value", || !watch.stdout().is_empty());
    sandbox.apply(&counter("block.BEFORE = { type = 'LL', on = 'T' }\n"));
    let at_swap = sandbox.number("N.OUT");
    let shown = || watch.stdout().lines().rev().nth(1)?.split_whitespace().nth(2)?.parse::<f64>().ok();
    eventually("it shows later values", || shown() > Some(at_swap + 0.5));
    let block = stale.image().find("N").unwrap();
    eventually("the old image says that it is old", || {
        stale.image().observe(block).is_err_and(|it| it.cause.contains("changed"))
    });
}

#[test]
fn tasks_come_and_go_with_their_threads_and_take_their_seats() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(&tuned(1));
    let workers = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", controller.id())).unwrap().flatten();
        let names = threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("comm")).ok());
        names.filter(|name| name.starts_with("rt:")).count()
    };
    let cpu = Cpus::detect().allowed[0];
    let two = edit(&tuned(1), "period = \"10ms\"", &format!("period = \"20ms\"\ncpu = {cpu}\nwake = \"sleep\""))
        + "[task.U]\nperiod = '5ms'\n";
    sandbox.apply(&edit(&two, "type = \"PID\"\n        on = \"T\"", "type = \"PID\"\n        on = \"U\""));
    let task = &sandbox.status()["tasks"][0];
    assert_eq!(
        (&task["period_ns"], &task["cpu"], &task["wake"], workers()),
        (&20_000_000.into(), &cpu.into(), &"sleep".into(), 2)
    );
    eventually("the new task runs", || sandbox.status()["tasks"][1]["cycles"].as_u64() > Some(10));

    sandbox
        .write("next.toml", edit(&two, &format!("cpu = {cpu}"), "cpu = 999"))
        .run(&["apply", "next.toml"])
        .refused(&["CPU 999"]);
    sandbox.apply(&(tuned(1) + "\n"));
    eventually("its thread has ended", || workers() == 1);
    assert_eq!(controller.stop().code, Some(0));
}

#[test]
fn an_oversized_file_and_a_client_that_ends_halfway_change_nothing() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&tuned(1));
    std::fs::File::create(sandbox.path("huge.toml")).unwrap().set_len(65 << 20).unwrap();
    sandbox.run(&["apply", "huge.toml"]).refused(&["larger than 64 MiB"]);
    sandbox
        .write("bad.toml", tuned(2).replace("AI1.OUT", "AI9.OUT"))
        .run(&["apply", "bad.toml"])
        .refused(&["bad.toml:", "AI9"]);

    for (claimed, sent) in [(1000, 999), (usize::MAX / 2, 10), (10, 10)] {
        let mut client = UnixStream::connect(sandbox.path("run/default.sock")).unwrap();
        let request = format!(r#"{{"version":1,"request":"apply","octets":{claimed},"dry_run":false,"force":true}}"#);
        client.write_all(&[request.as_bytes(), b"\n", &vec![0xFF; sent]].concat()).unwrap();
    }
    assert_eq!((sandbox.get("PID1.GAIN").as_str(), &sandbox.status()["generation"]), ("1", &1.into()));
    sandbox.apply(&tuned(2));
}

#[test]
fn a_download_keeps_others_out_and_is_called_off_when_its_client_is_killed() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(FEEDFORWARD);
    sandbox.write("next.toml", edit(FEEDFORWARD, "GAIN = 2\n", "GAIN = 3\n"));
    let (line, same) = (Line::open(&sandbox.home()).unwrap(), Source::new("same", FEEDFORWARD));
    let is_taken =
        || line.apply(&same, true, false).is_err_and(|problem| problem.cause.contains("is applying next.toml"));
    let mut client = None;
    eventually("the download keeps a second apply out", || {
        // The client can itself be kept out by this test's dry run.
        client = client.take().filter(|it: &crate::support::Background| it.stderr().is_empty());
        client.get_or_insert_with(|| sandbox.spawn(sandbox.command(&["apply", "next.toml"])));
        is_taken()
    });
    drop(client);
    eventually("it is called off", || sandbox.run(&["events", "--kind", "apply"]).done().contains("called off"));
    assert_eq!((sandbox.get("PID1.GAIN").as_str(), &sandbox.status()["generation"]), ("2", &1.into()));

    eventually("a whole download goes through", || sandbox.run(&["apply", "next.toml"]).code == Some(0));
    assert_eq!(sandbox.get("PID1.GAIN"), "3");
}

#[test]
fn a_scenario_applies_a_plant_and_names_what_that_adds() {
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", tuned(1)).write("next.toml", tuned(2) + "[block.NEW]\ntype = 'LL'\non = 'T'\nIN = 7\n");
    sandbox.write(
        "s",
        "1s expect PID1.GAIN 1\n2s apply next.toml\n2s expect PID1.GAIN 2\n2s set NEW.GAIN 2\n3s expect NEW.OUT 14\n",
    );
    let trace =
        sandbox.run(&["sim", "plant.toml", "--scenario", "s", "--trace", "PID1.GAIN,NEW.IN", "--every", "1s"]).done();
    assert_eq!(trace, "time,PID1.GAIN,NEW.IN\n0,1,\n1,1,\n2,2,7\n3,2,7\n");
    sandbox
        .write("s", "1s set PID1.GAIN 5\n2s apply next.toml\n")
        .run(&["sim", "plant.toml", "--scenario", "s"])
        .refused(&["s:2", "5 online"]);
    sandbox
        .write("s", "1s set PID1.GAIN 5\n2s apply next.toml force\n3s expect PID1.GAIN 2\n")
        .run(&["sim", "plant.toml", "--scenario", "s"])
        .done();
    sandbox
        .write("s", "1s expect NEW.OUT 7\n2s apply next.toml\n")
        .run(&["sim", "plant.toml", "--scenario", "s"])
        .refused(&["s:1", "unknown block"]);
}
