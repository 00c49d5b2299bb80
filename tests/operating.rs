//! A controller in real time, operated from other processes.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;

use crate::support::{FEEDFORWARD, Sandbox, eventually, host_loop, shown};

#[test]
fn the_demo_is_watched_set_and_stopped() {
    let sandbox = Sandbox::new();
    let controller = sandbox.await_controller(sandbox.spawn(sandbox.command(&["demo", "--for", "3m"])));
    let watch = sandbox.spawn(sandbox.command(&["watch", "PID1.SP", "PID1.PV", "AO1.OUT"]));
    eventually("the loop closes", || sandbox.get("PID1.MODE_BLK.ACTUAL") == "Auto");
    assert_eq!(sandbox.run(&["set", "PID1.SP", "52.1"]).done(), "");
    assert_eq!(
        sandbox.run(&["get", "pid1.sp", "PID1.GAIN", "LL1.LEAD_TIME", "LL1.OUT.STATUS"]).done(),
        "52.1\n2\n40\ngood\n"
    );
    eventually("watch shows the setpoint and its age", || {
        watch.stdout().lines().any(|line| line.contains("PID1.SP 52.100 degC (") && line.contains("s old)"))
    });
    eventually("the lamp comes up", || sandbox.number("AO1.OUT") > 20.0);

    sandbox.run(&["set", "PID1.SP", "99"]).refused(&["PID1.SP was not written", "from 40"]);
    sandbox.run(&["set", "LL1.GAIN", "nan"]).refused(&["not a finite number"]);
    sandbox.run(&["set", "LL1.IN", "1"]).refused(&["linked"]);
    sandbox.run(&["get", "PID1.SP", "PID2.SP"]).refused(&["unknown block `PID2`"]);
    assert_eq!(sandbox.run(&["get", "PID1.SP", "LL1.GAIN"]).done(), "52.1\n1\n");

    controller.signal(Signal::SIGINT);
    let ended = controller.finish();
    assert!(ended.stderr.contains("AO1.OUT is 10 (LO)"), "{}", ended.stderr);
    ended.done();
    assert_eq!(watch.finish().code, Some(1));
    sandbox.run(&["status"]).refused(&["no controller named"]);
}

#[test]
fn sigterm_puts_host_outputs_in_their_fault_state() {
    let sandbox = Sandbox::new();
    let controller =
        sandbox.start(&host_loop("1h", "", "SP = 70\nFSTATE_VAL = 15\nIO_OPTS = [\"fault_state_to_value\"]"));
    // A write must not wait for a cycle that is an hour away.
    sandbox.run(&["set", "PID1.FF_VAL", "-3", "uncertain"]).done();
    assert_eq!(sandbox.run(&["get", "PID1.FF_VAL", "PID1.FF_VAL.STATUS", "AO1.OUT"]).done(), "-3\nuncertain\n70\n");
    let connection = sandbox.connect();
    controller.stop().done();
    assert_eq!(shown(connection.image(), "AO1.OUT"), "15");
}

#[test]
fn status_has_the_promised_members() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(FEEDFORWARD);
    eventually("a macrocycle is counted", || sandbox.status()["tasks"][1]["cycles"].as_u64() > Some(0));
    let status = sandbox.status();
    assert_eq!(status["generation"], 1);
    for (task, (name, period)) in
        status["tasks"].as_array().unwrap().iter().zip([("rig", 100_000_000), ("H1", 500_000_000)])
    {
        assert_eq!((task["name"].as_str(), task["period_ns"].as_u64()), (Some(name), Some(period)));
        assert!(task["cpu"].is_u64() && task["policy"].is_string() && task["overruns"].is_u64());
        for spread in ["latency_ns", "execution_ns"] {
            assert!(["p50", "p99", "p999", "max"].map(|point| task[spread][point].as_u64().unwrap()).is_sorted());
        }
    }
    assert!(sandbox.run(&["status"]).done().contains("rig"));
}

#[test]
fn a_crash_shows_as_dead_and_needs_no_clean_up() {
    let sandbox = Sandbox::new();
    let plant = host_loop("10ms", "", "");
    let controller = sandbox.start(&plant);
    sandbox.run(&["run", "plant.toml", "--for", "1s"]).refused(&["already running", "--name"]);
    sandbox.run(&["run", "plant.toml", "--for", "10ms", "--name", "other"]).done();
    let watch = sandbox.spawn(sandbox.command(&["watch", "PID1.OUT", "--every", "1h"]));
    eventually("watch starts", || !watch.stdout().is_empty());

    controller.signal(Signal::SIGKILL);
    controller.finish();
    assert!(watch.finish().stderr.contains("dead"));
    sandbox.run(&["get", "PID1.OUT"]).refused(&["is dead"]);
    let _again = sandbox.start(&plant);
    assert_eq!(sandbox.get("PID1.GAIN"), "1");
}

#[test]
fn a_controller_outlives_the_deletion_of_its_files_and_keeps_its_name() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(&host_loop("10ms", "", ""));
    let attached = sandbox.connect();
    std::fs::rename(sandbox.path("run"), sandbox.path("swept")).unwrap();
    eventually("it answers again", || sandbox.run(&["status"]).code == Some(0));
    std::fs::remove_file(sandbox.path("run/default.sock")).unwrap();
    eventually("it says so twice", || controller.stderr().matches("made again").count() == 2);
    sandbox.run(&["run", "plant.toml", "--for", "1s"]).refused(&["already running"]);
    sandbox.run(&["set", "PID1.SP", "5"]).done();
    let cycles = attached.image().cycles(0).0;
    eventually("the old mapping stays live", || attached.image().cycles(0).0 > cycles);
}

#[test]
fn no_client_can_hurt_the_controller_or_its_image() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(&host_loop("10ms", "", ""));
    let open = || UnixStream::connect(sandbox.path("run/default.sock")).unwrap();
    let (_silent, mut deaf) = (open(), open());
    deaf.set_nonblocking(true).unwrap();
    (0..20_000).for_each(|_| _ = deaf.write(b"{}\n"));
    for (request, cause) in [
        (&b"\xFF\n"[..], "no sense"),
        (b"{\"version\":9,\"request\":\"attach\"}\n", "version 1"),
        (&[b'x'; 20_000], "too long"),
    ] {
        let (mut stream, mut reply) = (open(), String::new());
        stream.write_all(request).unwrap();
        BufReader::new(stream).read_line(&mut reply).unwrap();
        assert!(reply.contains(cause), "{reply}");
    }

    let descriptors =
        std::fs::read_dir(format!("/proc/{}/fd", controller.id())).unwrap().map(|entry| entry.unwrap().path());
    let image = descriptors
        .into_iter()
        .find(|path| std::fs::read_link(path).is_ok_and(|to| to.to_string_lossy().contains("fieldloop-image")));
    let mut image = std::fs::File::options().write(true).open(image.unwrap()).unwrap();
    assert!(image.write(b"x").is_err() && image.set_len(0).is_err());

    sandbox.run(&["set", "PID1.SP", "5"]).done();
    assert_eq!(sandbox.get("PID1.SP"), "5");
}

/// Every block of a chain copies a counter within one cycle, so in one snapshot they all agree.
#[test]
fn a_reader_in_another_process_never_sees_a_torn_snapshot() {
    const CHAIN: usize = 40;
    let mut text = r#"format = 1
        task.T = { period = "200us", overrun_limit = 1000000 }
        block.B0 = { type = "PID", on = "T", IN = 0, SP = 1, RESET = 1 }"#
        .to_owned();
    (1..CHAIN).for_each(|link| {
        text += &format!("\nblock.B{link} = {{ type = \"LL\", on = \"T\", IN = \"B{}.OUT\" }}", link - 1)
    });
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&text);
    let connection = sandbox.connect();
    let names: Vec<_> = (0..CHAIN).map(|link| connection.image().resolve(&format!("B{link}.OUT")).unwrap()).collect();
    let blocks: Vec<_> = names.iter().map(|name| name.block).collect();
    let (mut cycles_seen, mut last) = (0, None);
    eventually("3,000 different cycles are seen", || {
        for _ in 0..500 {
            let seen = connection.image().observe_all(&blocks).unwrap();
            let values: Vec<_> = names.iter().zip(&seen).map(|(name, seen)| name.selector.read(&seen.block)).collect();
            assert!(values.iter().all(|value| *value == values[0]), "{values:?}");
            cycles_seen += usize::from(std::mem::replace(&mut last, values[0]) != values[0]);
        }
        cycles_seen >= 3000
    });
}
