//! The binary, with its drivers on a pty and a shared file.

use std::fs;

use nix::sys::signal::Signal;

use super::quick_example;
use crate::support::{Background, FEEDFORWARD, Sandbox, edit, eventually};

/// The example on this interface, with link settings that a busy machine can keep.
fn plant(interface: &str) -> String {
    let link = "slot_time = 30\nmax_response_delay = 10\nstale_count = 4";
    let text = edit(&edit(&quick_example(), "\"sim\"", interface), "publication = \"30ms\"", link);
    edit(&text, "\"500ms\"", "\"1s\"")
}

fn emulate(sandbox: &Sandbox, options: &[&str]) -> Background {
    let emulator = sandbox.spawn(sandbox.command(&[&["h1", "emulate", "plant.toml", "--for", "3m"], options].concat()));
    eventually("the emulator is ready", || !emulator.stderr().is_empty());
    assert!(emulator.stderr().contains("ready"), "{}", emulator.stderr());
    emulator
}

fn reads(sandbox: &Sandbox, name: &str) -> String {
    sandbox.run(&["get", name]).stdout.trim().to_owned()
}

/// The temperature follows a setpoint. A bad input puts this loop in manual by design, so the modes are asked for as
/// an operator would.
fn closes_the_loop(sandbox: &Sandbox, setpoint: f64) {
    let writes = [["AO1.MODE_BLK", "Cas"], ["PID1.MODE_BLK", "Auto"], ["PID1.SP", &setpoint.to_string()]];
    eventually("the temperature follows", || {
        writes
            .iter()
            .all(|&[name, value]| reads(sandbox, name) == value || sandbox.run(&["set", name, value]).code == Some(0))
            && reads(sandbox, "PID1.FF_VAL.STATUS") == "good"
            && reads(sandbox, "PID1.PV").parse().is_ok_and(|temperature: f64| (temperature - setpoint).abs() < 1.5)
    });
}

fn survives_unplugging(interface: &str, options: &[&str], fault: &str) {
    let (sandbox, text) = (Sandbox::new(), plant(interface));
    let emulator = emulate(sandbox.write("plant.toml", &text), options);
    let controller = sandbox.start(&text);
    closes_the_loop(&sandbox, 46.0);
    sandbox.run(&["run", "plant.toml", "--name", "second", "--for", "1s"]).refused(&["H1: ./h1 is in use"]);
    sandbox.run(&["h1", "emulate", "plant.toml", "--for", "1s"]).refused(&["cannot create ./h1"]);

    emulator.stop().done();
    let interface = || sandbox.status()["tasks"][1]["link"]["interface"].clone();
    eventually("the input goes Bad", || reads(&sandbox, "LL1.IN.STATUS").starts_with("bad:no_comm"));
    eventually("the log says why", || controller.stderr().contains("H1: waiting for the interface: ./h1"));
    assert!(controller.stderr().contains(&format!("inputs go Bad: {fault}")), "{}", controller.stderr());
    assert!(interface()["up"] == false && interface()["fault"] == fault, "{}", interface());
    assert!(sandbox.run(&["status"]).done().contains(&format!("H1: the interface is down ({fault})")));
    sandbox.run(&["set", "FAN.SP_D", "1"]).done();
    eventually("the other task goes on", || reads(&sandbox, "FAN.OUT_D") == "1");

    let _emulator = emulate(&sandbox, options);
    eventually("the interface is back", || controller.stderr().contains("H1: the interface is back"));
    closes_the_loop(&sandbox, 53.0);
    assert!(interface()["up"] == true && interface()["losses"] == 1, "{}", interface());
}

#[test]
fn the_loop_closes_through_a_pty_and_again_after_unplugging() {
    survives_unplugging("{ modem = \"./h1\" }", &["--batch", "1ms"], "it was unplugged");
}

#[test]
fn the_loop_closes_through_a_shared_file_and_again_after_it_has_read_all_ones() {
    survives_unplugging("{ pcie = \"./h1\", port = 3 }", &[], "the card reads all ones");
}

#[test]
fn an_adapter_that_is_too_slow_is_refused_at_start_up() {
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", edit(FEEDFORWARD, "\"sim\"", "{ modem = \"./h1\" }"));
    let _emulator = emulate(&sandbox, &["--batch", "50ms"]);
    sandbox.run(&["run", "plant.toml", "--for", "1s"]).refused(&["H1: ./h1: its turnaround of", "slot_time = "]);
}

#[test]
fn the_monitor_listens_through_either_driver() {
    for interface in ["{ modem = \"./h1\" }", "{ pcie = \"./h1\" }"] {
        let sandbox = Sandbox::new();
        sandbox
            .write("plant.toml", edit(&plant(interface), "address = 0x16", "address = 0x16\nclass = \"link_master\""));
        let emulator = emulate(&sandbox, &[]);
        let listen = ["h1", "monitor", "--listen-only", "plant.toml", "--kind", "publication", "--for", "3m"];
        let monitor = sandbox.spawn(sandbox.command(&listen));
        eventually("a publication is heard", || monitor.stdout().contains("AI1.OUT"));
        emulator.signal(Signal::SIGTERM);
        let ending = monitor.finish();
        assert!(ending.code == Some(1) && ending.stderr.contains("the interface is lost"), "{ending:?}");
    }
}

#[test]
fn what_is_not_an_interface_is_refused_and_left_as_it_is() {
    let sandbox = Sandbox::new();
    let notes = "x".repeat(128 << 10);
    sandbox.write("notes", &notes).write("short", "x");
    for (command, interface, words) in [
        ("run", "{ modem = './none' }", "./none is not there"),
        ("run", "{ modem = './notes' }", "not a working serial port"),
        ("run", "{ pcie = './notes' }", "no H1 card"),
        ("run", "{ pcie = './short' }", "not a file of 128 KiB"),
        ("run", "{ pcie = 'FFFF:FF:1F.7' }", "ffff:ff:1f.7: there is no H1 card at this address"),
        ("emulate", "{ modem = './notes' }", "cannot create"),
        ("emulate", "{ pcie = './notes' }", "cannot create"),
        ("emulate", "{ pcie = '03:00.0' }", "0000:03:00.0 is the place of real hardware"),
        ("emulate", "'sim'", "no hardware to emulate"),
        ("check", "{ modem = 'COM3' }", "not a path"),
        ("check", "{ pcie = '3:0' }", "not a PCI address"),
        ("check", "{ pcie = '03:00.0', port = 5 }", "1 to 4"),
        ("check", "{ pcie = '03:00.0', prot = 2 }", "`port`"),
        ("check", "{ modem = './a', port = 2 }", "`port`"),
        ("check", "{ modem = './a', pcie = './a' }", "unknown interface"),
        (
            "check",
            "{ pcie = '0000:03:00.0' }\nmacrocycle = '1s'\n[segment.H2]\ninterface = { pcie = '03:00.0' }",
            "too",
        ),
    ] {
        sandbox.write("plant.toml", format!("format = 1\n[segment.H1]\ninterface = {interface}\nmacrocycle = '1s'"));
        let arguments: &[&str] = match command {
            "emulate" => &["h1", "emulate", "plant.toml", "--for", "1s"],
            "run" => &["run", "plant.toml", "--for", "1s"],
            _ => &["check", "plant.toml"],
        };
        sandbox.run(arguments).refused(&[words]);
    }
    assert_eq!(fs::read_to_string(sandbox.path("notes")).unwrap(), notes);
}
