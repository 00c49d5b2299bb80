//! Flexible function blocks in whole plants: at every site, across the bus, and through the tools.

use crate::support::{Sandbox, VirtualPlant, edit, eventually};

const SITES: [&str; 3] = ["task", "H1", "BOX"];

/// A segment with two devices, a task, and a PID on `pid_site`. Then come the `blocks`.
fn plant(pid_site: &str, blocks: &str) -> String {
    format!(
        r#"format = 1
[task.task]
period = "100ms"
[segment.H1]
interface = "sim"
macrocycle = "500ms"
[device.BOX]
segment = "H1"
address = 0x14
execution = {{ FFB = "30ms", PID = "30ms" }}
[device.VALVE]
segment = "H1"
address = 0x15
execution = {{ PID = "30ms" }}
[block.FC-1]
type = "PID"
on = "{pid_site}"
TAG_DESC = "Feed"
MODE_BLK = "Man"
IN = 20
SP = 10
CONTROL_OPTS = ["direct_acting"]
{blocks}"#
    )
}

fn ffb(tag: &str, site: &str, language: &str, keys: &str, source: &str) -> String {
    format!(
        "[block.{tag}]\ntype = \"FFB\"\non = \"{site}\"\nlanguage = \"{language}\"\n{keys}\nsource = '''\n{source}\n'''\n"
    )
}

#[test]
fn a_program_runs_at_any_site_and_its_names_work_in_links_writes_and_the_image() {
    let padding: String = (0..30).map(|number| format!(", v{number} = {number}")).collect();
    for (first, second) in SITES.into_iter().flat_map(|first| SITES.map(|second| (first, second))) {
        let keys =
            format!("inputs = {{ x = 4 }}\noutputs = {{ y = 0, big = false }}\nvariables = {{ k = 2{padding} }}");
        let one = ffb("ONE", first, "st", &keys, "y := k * x; big := y > 10; v29 := y;");
        let keys = "inputs = { y = \"ONE.y\", big = \"one.BIG\" }\noutputs = { sum = 0 }";
        let two = ffb("TWO", second, "execution", keys, "Name = Is Big\nSet = big\nON = sum = y + 100\nOFF = sum = y");
        let mut plant = VirtualPlant::new(&plant("task", &(one + &two)));
        plant.play("5s expect TWO.sum 8\n5s set ONE.k 3\n10s expect TWO.sum 112\n10s expect TWO.sum.STATUS good");
        assert_eq!([plant.shown("ONE.v29"), plant.shown("TWO.ACTIVE_STEP")], ["12", "Is Big"], "{first}, {second}");
        assert!(plant.try_set("TWO.y", "1").unwrap_err().cause.contains("linked"));
    }
}

#[test]
fn blocks_in_one_device_read_each_of_a_programs_outputs() {
    let one = ffb("ONE", "BOX", "st", "outputs = { a = 0, b = 0 }", "a := 1; b := 20;");
    let two = ffb("TWO", "BOX", "st", "inputs = { a = \"ONE.a\", b = \"ONE.b\" }\noutputs = { c = 0 }", "c := a + b;");
    VirtualPlant::new(&plant("task", &(one + &two))).play("3s expect TWO.c 21");
}

#[test]
fn all_twenty_four_inputs_can_be_linked() {
    let links: Vec<_> = (1..=24).map(|number| format!("i{number} = \"SOURCE.o{number}\"")).collect();
    let outputs: Vec<_> = (1..=24).map(|number| format!("o{number} = 0")).collect();
    let assignments: String = (1..=24).map(|number| format!("o{number} := {number};")).collect();
    let sum: String = (1..=24).map(|number| format!(" + i{number}")).collect();
    let source = ffb("SOURCE", "task", "st", &format!("outputs = {{ {} }}", outputs.join(", ")), &assignments);
    let keys = format!("inputs = {{ {} }}\noutputs = {{ sum = 0 }}", links.join(", "));
    VirtualPlant::new(&plant("task", &(ffb("SUM", "task", "st", &keys, &format!("sum := 0{sum};")) + &source)))
        .play("0s expect SUM.sum 300");
}

const EVERY_CALL: &str = "Name = Read
Rise = mode = readmode(FC-1); bits = readbits(FC-1.CONTROL_OPTS); text = readstring(FC-1.TAG_DESC)
       value = readvalue(FC-1.IN)
       codes = 100 * readstatus(FC-1.OUT) + 10 * readsubstatus(FC-1.IN) + readlimitstatus(FC-1.OUT)
Clear = TRUE
Name = Write
Rise = logstep; setvalue(FC-1.GAIN, 0.25); setvalue(FC-1.RESET, \"2m\"); setmode(FC-1, OOS); setmode(FC-1, Man)
Clear = rampvalue(FC-1.OUT, 30.1, 5) AND exprampvalue(FC-1.SP, 20, 1s)
Name = Done
Clear = FALSE";

#[test]
fn the_communication_functions_work_from_any_site_on_a_block_at_any_site() {
    for (caller, target) in SITES.into_iter().flat_map(|caller| ["task", "H1", "VALVE"].map(|target| (caller, target)))
    {
        let keys = "variables = { mode = 0, bits = 0, text = \"\", value = 0, codes = 0 }";
        let mut plant = VirtualPlant::new(&plant(target, &ffb("SEQ", caller, "sequential", keys, EVERY_CALL)));
        // Man is 8, and direct acting is bit 5 of 16, counted from the top. An output in Man is Good and constant.
        plant.play(
            "3m expect SEQ.ACTIVE_STEP Done\n3m expect SEQ.mode 8\n3m expect SEQ.bits 1024\n3m expect SEQ.text Feed
             3m expect SEQ.value 20\n3m expect SEQ.codes 314\n3m expect SEQ.CALL_ALM.ALARM_STATE undefined
             3m expect FC-1.GAIN 0.25\n3m expect FC-1.RESET 120\n3m expect FC-1.OUT 30.1\n3m expect FC-1.SP 20",
        );
    }
}

/// Makes `call` once `go` is set, with the PID in a device.
fn caller(call: &str) -> VirtualPlant {
    let source =
        format!("Name = Wait\nClear = go\nName = Call\nRise = {call}\nClear = TRUE\nName = Done\nClear = FALSE");
    VirtualPlant::new(&plant("VALVE", &ffb("SEQ", "task", "sequential", "variables = { go = false, v = 0 }", &source)))
}

#[test]
fn a_call_that_fails_raises_an_alarm_and_succeeds_once_the_cause_is_gone() {
    for (call, cause, cure, failure) in [
        ("setvalue(FC-1.SP, 5)", "set FC-1.GRANT_DENY.DENY [program]", "set FC-1.GRANT_DENY.DENY []", "denied"),
        ("setmode(FC-1, Man)", "set FC-1.GRANT_DENY.DENY [program]", "set FC-1.GRANT_DENY.DENY [tune]", "denied"),
        ("setvalue(FC-1.SP, 5)", "disconnect VALVE", "connect VALVE", "unreachable"),
        ("v = readvalue(FC-1.SP)", "disconnect VALVE", "connect VALVE", "unreachable"),
        ("setvalue(FC-1.OUT, 5)", "set FC-1.MODE_BLK Auto", "set FC-1.MODE_BLK Man", "refused"),
        (
            "setmode(FC-1, Auto)",
            "set FC-1.MODE_BLK.PERMITTED [Man]",
            "set FC-1.MODE_BLK.PERMITTED [Man,Auto]",
            "refused",
        ),
        ("setmode(FC-1, Auto)", "set FC-1.IN 0 bad", "set FC-1.IN 20", "mode_not_reached"),
        ("v = readvalue(FC-1.IN)", "set FC-1.IN 0 bad", "set FC-1.IN 20", "bad_status"),
        ("v = readvalue(FC-1.GAIN)", "set FC-1.MODE_BLK OOS", "set FC-1.MODE_BLK Man", "out_of_service"),
    ] {
        let mut plant = caller(call);
        plant.play(&format!(
            "5s {cause}\n10s set SEQ.go 1\n40s expect SEQ.Call.FAILURE {failure}\n40s expect FC-1.SP 10
             40s expect SEQ.ALARM_SUM.CURRENT [call]"
        ));
        let alarms = plant.0.image().alarms().unwrap().alarms;
        assert!(
            alarms.iter().any(|it| it.name == "SEQ.CALL" && it.description.starts_with("Call: FC-1.")),
            "{alarms:?}"
        );
        plant.play(&format!("40s {cure}\n60s expect SEQ.ACTIVE_STEP Done\n60s expect SEQ.ALARM_SUM.CURRENT []"));
    }
}

#[test]
fn a_program_in_man_writes_nothing() {
    caller("rampvalue(FC-1.SP, 90, 1)").play(
        "5s set SEQ.go 1\n16s set SEQ.MODE_BLK Man\n60s expect FC-1.SP 20 ~ 2
         60s set SEQ.MODE_BLK Auto\n70s expect FC-1.SP 30 ~ 2",
    );
}

#[test]
fn a_program_in_a_device_keeps_its_place_over_a_power_cycle() {
    let source = "Name = A\nRise = n = n + 1\nClear = TRUE\nName = B\nClear = ontime >= 20\nName = C\nClear = FALSE";
    VirtualPlant::new(&plant("task", &ffb("SEQ", "BOX", "sequential", "variables = { n = 0 }", source)))
        .play("10s restart BOX\n15s expect SEQ.ACTIVE_STEP B\n25s expect SEQ.ACTIVE_STEP C\n25s expect SEQ.n 1");
}

#[test]
fn a_program_is_downloaded_to_a_factory_new_device() {
    let text = plant("task", &ffb("NEW", "BOX", "st", "outputs = { y = 0 }", "y := 6 * 7;"));
    let new = "address = 0x14\nid = \"0011510001ABC\"\nsimulate = { factory_new = true }";
    VirtualPlant::new(&edit(&text, "address = 0x14", new)).play("0s expect NEW.y 0\n30s expect NEW.y 42");
}

#[test]
fn check_points_at_the_column_in_the_plant_file_or_the_programs_own() {
    let sandbox = Sandbox::new();
    let inline = ffb("A", "task", "st", "variables = { Count = 0 }", "Count := 1;\n\tCount := Cuont + 1;");
    let filed = "[block.B]\ntype = \"FFB\"\non = \"task\"\nlanguage = \"sequential\"\nprogram = \"b.steps\"\n";
    let escaped = "[block.C]\ntype = \"FFB\"\non = \"task\"\nlanguage = \"st\"\nsource = \";\\nnone := 1;\"\n";
    let text = plant("task", &(inline + filed + escaped));
    let steps = "Name = Ä\r\nClear = readmode(FC1) = Man\r\nRise = setvalue(FC-1.PV, 1); setmode(FC-1, IMan); readvalue(FC-1.TAG_DESC) + setvalue(FC-1.SP, 1)";
    sandbox.write("plant.toml", &text).write("b.steps", steps);
    let line = 1 + text.lines().position(|line| line.contains("Cuont")).unwrap();
    sandbox.run(&["check", "plant.toml"]).refused(&[
        &format!("plant.toml:{line}:11: error: unknown name `Cuont`"),
        "| Count := Cuont + 1;\n       |          ^\nremedy | did you mean `Count`?",
        "source:2:1: error: unknown name `none`",
        "b.steps:2:18: error: unknown block `FC1`",
        "b.steps:3:17: error: FC-1.PV: it is read-only",
        "that mode cannot be its target",
        "FC-1.TAG_DESC is not a single number",
    ]);
}

#[test]
fn the_keys_of_a_program_are_checked() {
    let many: String = (0..100).map(|number| format!("Name = S{number}\nClear = 1\n")).collect();
    for (block, words) in [
        (ffb("A", "task", "ladder", "", ";"), "unknown language"),
        (ffb("A", "task", "st", "program = \"a.st\"", ";"), "two programs"),
        (
            "[block.A]\ntype = \"FFB\"\non = \"task\"\nlanguage = \"st\"\nprogram = \"gone.st\"".to_owned(),
            "cannot read",
        ),
        (ffb("A", "task", "st", "inputs = { x = \"FC-1.PV\" }", ";"), "not an output"),
        (ffb("A", "task", "st", "outputs = { x = [1, 2] }", ";"), "a link cannot carry"),
        (ffb("A", "task", "st", "outputs = { x = 1 }\nvariables = { X = 1 }", ";"), "already"),
        (ffb("A", "task", "st", "variables = { n = 1.5 }", "VAR n : INT; END_VAR"), "cannot have this value"),
        (ffb("A", "task", "st", "HI_LIM = 5", ";"), "unknown FFB parameter"),
        (ffb("A", "BOX", "sequential", "", &many), "more than a device can show"),
    ] {
        Sandbox::new().write("plant.toml", plant("task", &block)).run(&["check", "plant.toml"]).refused(&[words]);
    }
}

#[test]
fn an_operator_sees_the_steps_and_answers_from_the_command_line() {
    let source = "Name = Ask Size\nRise = opaction(“How many kilograms?”, Batch size)\nClear = Batch size > 0
                  Name = Dose\nRise = setvalue(FC-1.SP, Batch size)\nClear = FALSE";
    let sandbox = Sandbox::new();
    let _controller =
        sandbox.start(&plant("VALVE", &ffb("SEQ", "task", "sequential", "variables = { BatchSize = 0 }", source)));
    eventually("the question", || sandbox.run(&["steps"]).done().contains("asks: How many kilograms?"));
    assert!(sandbox.run(&["alarms"]).done().contains("Ask Size: How many kilograms?"));
    assert_eq!([sandbox.get("seq.active_step"), sandbox.get("SEQ.Ask Size")], ["Ask Size", "1"]);
    sandbox.run(&["set", "SEQ.Dose", "on"]).refused(&["the program is running", "Man"]);
    sandbox.run(&["answer", "FC-1"]).refused(&["has no program"]);

    sandbox.run(&["answer", "SEQ", "42.5"]).done();
    eventually("the write", || sandbox.get("FC-1.SP") == "42.5");
    sandbox.run(&["answer", "SEQ"]).refused(&["asks nothing"]);
    let listing: serde_json::Value = serde_json::from_str(&sandbox.run(&["steps", "SEQ", "--json"]).done()).unwrap();
    let program = &listing["programs"][0];
    assert_eq!((&program["steps"][1]["active"], &program["values"][0]["value"]), (&true.into(), &42.5.into()));
    assert_eq!(program["values"][0]["text"], "42.5");
}
