//! `fieldloop top` and `fieldloop why` as commands, with `top` on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use nix::fcntl::OFlag;
use nix::pty::{Winsize, grantpt, openpty, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::tcgetattr;

use crate::support::{Sandbox, eventually, host_loop};

#[test]
fn top_writes_a_setpoint_survives_its_controller_and_puts_the_terminal_back() {
    let sandbox = Sandbox::new();
    let controller = sandbox.start(&host_loop("50ms", "SP = 20", ""));
    sandbox.run(&["top"]).refused(&["needs a terminal"]);
    let terminal = openpty(&Winsize { ws_row: 24, ws_col: 80, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    let (settings, end) = (tcgetattr(&terminal.slave).unwrap(), || terminal.slave.try_clone().unwrap());
    // A session of its own, or it would find the terminal that the tests are run from.
    let mut command = sandbox.program("setsid");
    command.args(["--wait", "--ctty", env!("CARGO_BIN_EXE_fieldloop"), "top", "pid1"]).env("NO_COLOR", "1");
    let mut top = command.stdin(end()).stdout(end()).spawn().unwrap();
    let (mut keys, shown) = (File::from(terminal.master), Arc::new(Mutex::new(Vec::new())));
    let (mut screen, sink) = (keys.try_clone().unwrap(), Arc::clone(&shown));
    std::thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = screen.read(&mut buffer) {
            sink.lock().unwrap().extend(&buffer[..length]);
        }
    });
    let has_shown = |text: &str| String::from_utf8_lossy(&shown.lock().unwrap()).contains(text);

    eventually("the faceplate is up", || has_shown("20.00"));
    keys.write_all(b"s35\ry").unwrap();
    eventually("the setpoint is written", || sandbox.get("PID1.SP") == "35");
    drop(controller);
    eventually("the outage is shown", || has_shown("CONTROLLER"));
    keys.write_all(b"q").unwrap();
    assert!(top.wait().unwrap().success());
    assert_eq!(tcgetattr(&terminal.slave).unwrap(), settings);
    assert!(!has_shown("38;5;"), "NO_COLOR was set");
}

#[test]
fn top_ends_when_its_terminal_hangs_up() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&host_loop("50ms", "", ""));
    // No other test's child may inherit it, or the line would stay open.
    let mut line = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&line).and_then(|()| unlockpt(&line)).unwrap();
    let mut command = sandbox.program("setsid");
    let script = r#"exec <>"$1" >&0 && stty rows 24 cols 80 && exec "$0" top"#;
    command.args(["--wait", "sh", "-c", script, env!("CARGO_BIN_EXE_fieldloop"), &ptsname_r(&line).unwrap()]);
    let (mut top, mut shown) = (command.spawn().unwrap(), Vec::new());
    while !String::from_utf8_lossy(&shown).contains("PID1") {
        let mut buffer = [0; 4096];
        let length = line.read(&mut buffer).unwrap();
        shown.extend(&buffer[..length]);
    }
    drop(line);
    eventually("top has ended", || top.try_wait().unwrap().is_some());
    top.wait().unwrap();
}

#[test]
fn why_prints_the_causes_and_the_remedies() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&host_loop("50ms", "", ""));
    eventually("the cascade closes", || sandbox.get("PID1.MODE_BLK") == "Auto");
    sandbox.run(&["set", "AO1.MODE_BLK", "Man"]).done();
    eventually("the cascade opens", || sandbox.get("PID1.MODE_BLK") == "IMan");
    let expected = "PID1 is in IMan\n  because AO1 is in Man\n  because its target was set to Man.
To clear it:\n  1. set AO1.MODE_BLK to Cas\n";
    assert_eq!(sandbox.run(&["why", "pid1"]).done(), expected);
    assert!(sandbox.run(&["why", "AI1.OUT", "--json"]).done().contains("\"normal\": true"));
    sandbox.run(&["why", "PID2"]).refused(&["did you mean `PID1`"]);
}
