//! Peers in virtual time, and what a plant file may say of them. `tests/peers/` has the protocols themselves.

use crate::support::{VirtualPlant, edit, findings};

/// A flow loop on a remote I/O. The flow is what the valve stands at.
pub(crate) const REMOTE_LOOP: &str = r#"format = 1
task.T.period = "100ms"
[io.rio]
driver = "modbus_tcp"
address = "127.0.0.1:5020"
[io.rio.points]
flow = { input_register = 0, type = "f32" }
valve = { holding_register = 0, scale = 0.01 }
[block.FT]
type = "AI"
on = "T"
CHANNEL = "rio.flow"
[block.FIC]
type = "PID"
on = "T"
IN = "FT.OUT"
BKCAL_IN = "FV.BKCAL_OUT"
SP = 40
GAIN = 0.2
RESET = 1
[block.FV]
type = "AO"
on = "T"
CHANNEL = "rio.valve"
CAS_IN = "FIC.OUT"
IO_OPTS = ["fault_state_to_value"]
FSTATE_VAL = 5
[process.flow]
measured_by = "rio.flow"
terms = [{ input = "rio.valve" }]
"#;

#[test]
fn a_silent_peer_is_bad_after_the_stated_time_and_its_loop_closes_again_without_a_bump() {
    // The last round is at 100 s, and the default is 3 × (100 ms + 500 ms).
    VirtualPlant::new(REMOTE_LOOP).play(
        "100s expect FV.OUT 40 ~ 0.01
        100.05s disconnect rio
        101.8s expect FT.OUT.STATUS good
        101.9s expect FT.OUT.STATUS bad:no_comm_last_value
        103s expect FV.MODE_BLK IMan
        103s expect FIC.MODE_BLK IMan
        110s connect rio
        111s expect FV.MODE_BLK Cas
        111s expect FV.OUT 40 ~ 0.01",
    );
}

#[test]
fn a_peer_that_never_answers_is_awaited_and_then_has_failed() {
    let mut plant = VirtualPlant::new(REMOTE_LOOP);
    plant.0.set_peer_connected("rio", false);
    plant.play(
        "3.6s expect FT.OUT.STATUS bad:no_comm_no_value:constant
        3.7s expect FT.OUT.STATUS bad:no_comm_no_value:not_limited
        3.8s expect FV.MODE_BLK IMan",
    );
}

#[test]
fn a_host_that_stops_leaves_the_fault_value_and_one_that_is_killed_leaves_what_there_was() {
    // The next host's valve is out of service, so it writes nothing and the flow shows what was left.
    let observer = crate::support::plan(&edit(REMOTE_LOOP, "FSTATE_VAL = 5", "MODE_BLK = 'OOS'"));
    for (ending, left) in [("stop", 5.0), ("kill", 40.0)] {
        let mut plant = VirtualPlant::new(REMOTE_LOOP);
        plant.play(&format!("100s host {ending}")).run("10s").0.start_host(&observer).unwrap();
        assert!((plant.run("5s").number("FT.OUT") - left).abs() < 0.01, "{ending}: {}", plant.number("FT.OUT"));
    }
}

#[test]
fn a_link_to_another_controller_makes_a_cascade_and_is_bad_while_that_is_away() {
    let other = "io.other = { driver = 'hse', address = '127.0.0.1' }\n[io.rio]";
    let plant = edit(&edit(REMOTE_LOOP, "[io.rio]", other), "SP = 40", "CAS_IN = 'other:TIC.OUT'");
    VirtualPlant::new(&plant).play(
        "5s expect FIC.MODE_BLK.TARGET Cas
        5s expect FIC.MODE_BLK.ACTUAL Auto
        5s expect FIC.CAS_IN.STATUS bad:no_comm_no_value",
    );
}

#[test]
fn each_slip_is_named_with_its_remedy() {
    let serve = |table: &str| format!("[serve.{table}\n[process.flow]");
    let map = |entries: &str| serve(&format!("modbus]\nmap = [{entries}]"));
    let cases = [
        ("\"rio.flow\"\n[block.FIC]", "\"rio.flwo\"\n[block.FIC]".to_owned(), "did you mean `flow`"),
        ("127.0.0.1:5020", "10.0.0.256".to_owned(), "is not an address"),
        ("input_register = 0,", "input_register = 65535,".to_owned(), "past the last address"),
        ("input_register = 0,", "reference = 40000,".to_owned(), "is not a reference"),
        ("input_register = 0,", "input_register = 0, reference = 30001,".to_owned(), "needs one place, and has 2"),
        ("input_register = 0,", "coil = 0,".to_owned(), "a coil is one bit"),
        ("input_register = 0,", "holding_register = 40001,".to_owned(), "write reference = 40001"),
        ("holding_register = 0,", "input_register = 9,".to_owned(), "rio.valve can only be read"),
        ("scale = 0.01", "scale = 0".to_owned(), "cannot be zero"),
        ("[io.rio.points]", "stale = '150ms'\n[io.rio.points]".to_owned(), "at least two rounds, which is 200ms"),
        ("type = \"AI\"", "type = \"MAI\"".to_owned(), "MAI takes 8 points"),
        ("SP = 40", "CAS_IN = 'rio:TIC.OUT'".to_owned(), "rio is not another controller"),
        (
            "0.01 }",
            "0.01, type = 'u32' }\nfan = { reference = 40002 }\n[block.FAN]\ntype = 'DO'\non = 'T'\nCHANNEL = 'rio.fan'".to_owned(),
            "both outputs, and overlap",
        ),
        ("[process.flow]", map("{ name = 'FT.OUT', reference = 40001, type = 'f32' }, { name = 'FIC.SP', reference = 40002 }"), "overlap"),
        ("[process.flow]", map("{ name = 'FIC.SP', reference = 40001, writable = true }"), "has no `writers`"),
        ("[process.flow]", map("{ name = 'FIC.PV_SCALE', reference = 40001 }"), "is not one number"),
        ("[process.flow]", serve("hse]\nwriters = '::1'\nwritable = 'FIC.IN'"), "FIC.IN can never be written"),
        ("[process.flow]", serve("hse]\nwriters = 'panel'"), "is not an IP address"),
    ];
    for (old, new, words) in cases {
        let findings = findings(&edit(REMOTE_LOOP, old, &new));
        assert!(findings.contains(words), "no `{words}` in: {findings}");
    }
}

#[test]
fn a_host_that_stops_does_not_move_a_valve_that_is_out_of_service() {
    let observer = crate::support::plan(&edit(REMOTE_LOOP, "FSTATE_VAL = 5", "MODE_BLK = 'OOS'"));
    let mut plant = VirtualPlant::new(REMOTE_LOOP);
    plant.play("100s set FV.MODE_BLK OOS\n101s host stop").run("10s").0.start_host(&observer).unwrap();
    assert!((plant.run("5s").number("FT.OUT") - 40.0).abs() < 0.01, "{}", plant.number("FT.OUT"));
}
