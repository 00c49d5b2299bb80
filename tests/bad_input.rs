//! Bad input gets a message that names its cause, exit status 1, and changes nothing.

use crate::support::{FEEDFORWARD, Sandbox, edit};

#[test]
fn each_mistake_in_a_plant_is_reported_at_its_line_by_every_command() {
    for (old, new, words) in [
        ("type = \"LL\"", "type = \"LLAG\"", ["unknown block type `LLAG`", "OS, LL, DT"]),
        ("GAIN = 2", "GIAN = 2", ["unknown PID parameter `GIAN`", "did you mean `GAIN`?"]),
        ("GAIN = 2", "Kp = 2", ["unknown PID parameter `Kp`", "use GAIN"]),
        ("period = \"100ms\"", "period = \"100ms\"\ncpus = 1", ["unknown key `cpus`", "did you mean `cpu`?"]),
        ("IN = \"AI1.OUT\"", "IN = \"AI7.OUT\"", ["unknown block `AI7`", "did you mean `AI1`?"]),
        ("IN = \"AI1.OUT\"", "IN = \"AI1.PV\"", ["AI1.PV is not an output", "link AI1.OUT"]),
        ("IN = \"AI1.OUT\"", "IN = \"FAN.OUT_D\"", ["FAN.OUT_D is discrete and IN is analog", "link an output"]),
        ("PV_SCALE = [40, 60,", "PV_SCALE = [40, 40,", ["PID1.PV_SCALE: the scale has zero span", "different values"]),
        ("GAIN = 2", "GAIN = nan", ["PID1.GAIN: the value is not a finite number", "write a number"]),
        ("offset = 30", "offset = nan", ["`offset` is not a finite number", "write one"]),
        ("address = 0x15", "address = 0x14", ["duplicate address 0x14: TIT_301", "its own address"]),
        ("address = 0x15", "address = 0x05", ["`address` cannot be 5", "from 20 to 247"]),
        ("SP = 50", "SP = 70", ["outside the setpoint limits", "from 40 (SP_LO_LIM) to 60"]),
        ("on = \"H1\"", "on = \"H2\"", ["unknown task, segment or device `H2`", "did you mean `H1`?"]),
        ("on = \"H1\"", "on = \"TIT_301\"", ["TIT_301 has no execution time for LL", "`execution`"]),
        ("MODE_BLK = \"Cas\"", "MODE_BLK = \"ROut\"", ["cannot have that mode", "Cas, RCas"]),
        ("period = \"100ms\"", "period = 100", ["has no unit", "add one of"]),
        ("period = \"100ms\"", "period = \"10us\"", ["`period` cannot be 10us", "from 50us"]),
        ("macrocycle = \"500ms\"", "macrocycle = \"200ms\"", ["H1", "macrocycle"]),
        ("CHANNEL = \"relays.1\"", "CHANNEL = 1", ["a block on the host", "IO_NAME.POINT"]),
        ("GAIN = 2", "GAIN = 2,5", ["not valid TOML", "decimal point"]),
        ("GAIN = 2", "GAIN = 2\ngain = 3", ["`gain` is already on line", "letter case"]),
        ("format = 1", "format = 2", ["format 2 is newer", "upgrade"]),
    ] {
        let (sandbox, text) = (Sandbox::new(), edit(FEEDFORWARD, old, new));
        let line = text[..FEEDFORWARD.find(old).unwrap() + new.len()].lines().count();
        sandbox.write("plant.toml", &text);
        for command in
            [&["check", "plant.toml"][..], &["run", "plant.toml", "--for", "1s"], &["sim", "plant.toml", "--for", "1s"]]
        {
            sandbox.run(command).refused(&[&format!("plant.toml:{line}: error: "), words[0], words[1]]);
        }
        assert!(!sandbox.path("run").exists(), "a refused plant must leave nothing behind");
    }
}

#[test]
fn all_mistakes_are_reported_at_once_and_each_only_once() {
    let text = edit(&edit(FEEDFORWARD, "GAIN = 2", "GIAN = 2"), "type = \"LL\"", "type = \"XX\"");
    let outcome =
        Sandbox::new().write("p.toml", edit(&text, "address = 0x15", "address = \"x\"")).run(&["check", "p.toml"]);
    assert_eq!(outcome.stderr.matches(": error: ").count(), 3, "{}", outcome.stderr);
}

#[test]
fn a_file_that_is_missing_or_is_no_plant_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("empty.toml", "").write("binary.toml", [0x7F, b'E', 0, 0, 0xFF]);
    sandbox.run(&["check", "absent.toml"]).refused(&["cannot read absent.toml", "No such file"]);
    sandbox.run(&["check", "."]).refused(&["cannot read .", "name a file"]);
    sandbox.run(&["check", "empty.toml"]).refused(&["empty.toml:1:", "format = 1"]);
    sandbox.run(&["check", "binary.toml"]).refused(&["binary.toml is not a text file"]);
    sandbox.run(&["check", "/dev/zero"]).refused(&["larger than 64 MiB"]);
}

#[test]
fn every_tool_says_when_no_controller_is_running() {
    for command in [&["status"][..], &["get", "A.B"], &["set", "A.B", "1"], &["watch", "A.B"], &["schedule"]] {
        Sandbox::new().run(command).refused(&["no controller named `default` is running", "fieldloop run"]);
    }
}

#[test]
fn wrong_usage_has_exit_status_2() {
    for command in [
        &[][..],
        &["frobnicate"],
        &["get"],
        &["sim", "p.toml"],
        &["sim", "p.toml", "--for", "10"],
        &["watch", "A.B", "--every", "0s"],
    ] {
        assert_eq!(Sandbox::new().run(command).code, Some(2), "{command:?}");
    }
}

#[test]
fn a_cpu_that_the_machine_lacks_is_refused() {
    let text = edit(FEEDFORWARD, "period = \"100ms\"", "period = \"100ms\"\ncpu = 1023");
    Sandbox::new().write("p.toml", text).run(&["run", "p.toml", "--for", "1s"]).refused(&["rig asks for CPU 1023"]);
}

#[test]
fn new_writes_a_plant_that_works_and_overwrites_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run(&["new", "tank"]).done();
    assert_eq!(sandbox.run(&["check", "tank/plant.toml"]).stderr, "");
    sandbox.run(&["sim", "tank/plant.toml", "--scenario", "tank/plant.scenario"]).done();
    sandbox.write("tank/plant.toml", "mine").run(&["new", "tank"]).refused(&["exists already"]);
    assert_eq!(std::fs::read_to_string(sandbox.path("tank/plant.toml")).unwrap(), "mine");
}

#[test]
fn two_outputs_cannot_drive_one_place_of_a_peer() {
    for (driver, place) in [("opcua", "node = 'ns=2;s=V'"), ("hse", "name = 'FIC1.SP'"), ("modbus_tcp", "coil = 3")] {
        let text = format!(
            "format = 1\ntask.T.period = '1s'
            io.p = {{ driver = '{driver}', address = 'plc', points = {{ a = {{ {place} }}, b = {{ {place} }} }} }}
            block.A = {{ type = 'DO', on = 'T', CHANNEL = 'p.a' }}
            block.B = {{ type = 'DO', on = 'T', CHANNEL = 'p.b' }}"
        );
        Sandbox::new().write("p.toml", text).run(&["check", "p.toml"]).refused(&["p.a and p.b are both outputs"]);
    }
}
