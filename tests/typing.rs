//! Files as people type them give the clean file's result, or a message that names the cause.

use fieldloop_blocks::{BlockType, Selector, Status};

use crate::support::{Sandbox, VirtualPlant, host_loop};

fn with_program(language: &str, keys: &str, source: &str) -> String {
    let block = format!("[block.F]\ntype = 'FFB'\non = 'T'\nlanguage = '{language}'\noutputs.y = 0\n{keys}");
    host_loop("1s", "", "") + &format!("{block}\nsource = '''\n{source}\n'''")
}

fn step(statements: &str) -> String {
    with_program("execution", "", &format!("Name = A\nSet = TRUE\n{statements}"))
}

#[test]
fn other_systems_spellings_mean_what_ours_do() {
    for (name, theirs, ours) in [
        ("PID.MODE_BLK", "O/S", "OOS"),
        ("PID.MODE_BLK", "Remote Cascade", "RCas"),
        ("PID.MODE_BLK", "RemoteOutput", "ROut"),
        (
            "PID.STATUS_OPTS",
            "[“IFS if Bad IN”, Target to Manual if BAD IN]",
            "[ifs_if_bad_in, target_to_man_if_bad_in]",
        ),
        ("PID.CONTROL_OPTS", "Obey SP lim if Cas or RCas", "obey_sp_limits_if_cas_or_rcas"),
        ("PID.CONTROL_OPTS", "No OUT Limits in Manual", "no_out_limits_in_man"),
        ("PID.SHED_OPT", "Shed to Manual, No return", "shed_to_man_no_return"),
        ("PID.STRUCTURE", "PI Action on Error, D Action on PV", "pi_on_error_d_on_pv"),
        ("PID.PV_SCALE", "[−5, 5, ℃]", "[-5, 5, degC]"),
        ("PID.PV_SCALE", "[0,100, \"deg c\"]", "[0, 100, degC]"),
        ("PID.PV_SCALE", "[0, 5, l/min]", "[0, 5, L/min]"),
        ("PID.RESET", "2 minutes 30 secs", "150"),
        ("PID.RESET", "T#1hr", "3600"),
        ("AI.L_TYPE", "Ind Sqr Root", "indirect_square_root"),
        (
            "AI.STATUS_OPTS",
            "Uncertain if Man mode, Propagate Failure Forward",
            "uncertain_if_man, propagate_fault_forward",
        ),
        ("AO.IO_OPTS", "SP-PV Track in LO or IMan", "sp_pv_track_in_lo"),
        ("AO.IO_OPTS", "Use Fault st val on restart", "use_fault_state_value_on_restart"),
        ("AO.IO_OPTS", "Tgt to Man if Fault St Act", "target_to_man_if_fault_state"),
        ("INT.INTEG_TYPE", "DN_AUTO", "down_auto"),
    ] {
        let (block_type, path) = name.split_once('.').unwrap();
        let selector = Selector::find(BlockType::find(block_type).unwrap(), path).unwrap();
        let members = |text| Vec::from_iter(selector.parse(text, None).unwrap().members());
        assert_eq!(members(theirs), members(ours), "{theirs}");
    }
    for (theirs, code) in [
        ("GoodNonCascade", 0x80),
        ("Good (C)", 0xC0),
        ("GoodCascade NonSpecific HighLimited", 0xC2),
        ("Good C: IFS", 0xE0),
        ("Bad - Sensor Failure", 0x10),
        ("Bad NoCommLUV Constant", 0x17),
        ("Bad-OutOfService-NotLimited", 0x1C),
        ("good: Unack Advisory Alarm", 0x94),
    ] {
        assert_eq!(theirs.parse(), Ok(Status(code)), "{theirs}");
    }
    let scale = Selector::find(BlockType::find("AI").unwrap(), "XD_SCALE").unwrap();
    let members = |text| Vec::from_iter(scale.parse(text, None).unwrap().members());
    assert_ne!(members("[0, 1, MV]"), members("[0, 1, mV]"));
}

#[test]
fn a_scenario_takes_spaces_in_times_modes_and_statuses() {
    VirtualPlant::new(&host_loop("1s", "", "")).play(
        "1 s set PID1.RESET 1 m 30 s
        1 s expect PID1.RESET 91 s ~ 2 s
        2s set PID1.TAG_DESC Pump#2 # a comment
        2s expect PID1.TAG_DESC 'Pump#2'
        3s set PID1.FF_VAL −2 Uncertain, Substitute
        3s expect PID1.FF_VAL.STATUS uncertain:substitute
        4s sensor mem.1 0 Bad: Sensor Failure
        5s set AO1.MODE_BLK Out of Service
        1m 5s expect AO1.MODE_BLK ‘O/S’
        1m 5s expect AI1.OUT.STATUS Bad",
    );
}

#[test]
fn programs_take_spaces_in_times() {
    for (text, seconds) in [
        (step("Watchdog = 5 m\nON = y = 1h 30m"), 5400),
        (step("ON = y = 2 min + waitfor(9 m, TRUE)"), 120),
        (with_program("Structured Text", "", "y := TIME_TO_REAL(T#1h 30m + 5 s) / 1000;"), 5405),
    ] {
        VirtualPlant::new(&text).play(&format!("1s expect F.y {seconds}"));
    }
}

#[test]
fn to_a_program_a_switch_is_on_or_off() {
    VirtualPlant::new(&step("Rise = y = readvalue(PID1.EXTERNAL_RESET); setvalue(PID1.EXTERNAL_RESET, ON); y = 10 * y + readvalue(PID1.EXTERNAL_RESET)"))
        .play("0s set PID1.MODE_BLK Man\n20s expect PID1.EXTERNAL_RESET on\n20s expect F.y 1");
}

#[test]
fn what_is_ambiguous_is_named() {
    let pid = |keys| host_loop("1s", keys, "");
    for (text, cause) in [
        (pid("PV_SCALE = [0, 100,5]"), "may be a decimal mark"),
        (pid("PV_SCALE = [0,100,5]"), "`5` is not a unit"),
        (pid("PV_SCALE = [0, '100,5']"), "write a decimal point"),
        (pid("PV_SCALE = [0, 1,000]"), "write a decimal point"),
        (pid("GAIN = −5"), "as a hyphen"),
        (pid("SP = 50 %"), "no unit"),
        (pid("FF_VAL = '1.5 %'"), "neither a link nor a number"),
        (pid("RESET = '5s 5s'"), "out of order"),
        (pid("") + "[block.S]\ntype = 'SC'\non = 'T'\nCURVE_X = [0, 40,50, 100]", "may be a decimal mark"),
        (step("ON = y = max(0,5, 0.2)"), "`0,5` has a comma"),
        (step("ON = ramp(y, 50,5)"), "`50,5` has a comma"),
        (step("ON = y = 1,5"), "`1,5` has a comma"),
        (step("Clear = y < 2 m"), "metres or minutes"),
        (step("Watchdog = 30"), "has no unit"),
        (step("Clear = waitfor(5, TRUE)"), "has no unit"),
        (with_program("st", "", "VAR a : ARRAY[1..4] OF REAL := [1,5, 2]; END_VAR y := a[1];"), "`1,5` has a comma"),
        (with_program("st", "", "y := MAX(0,5, 0.2);"), "`0,5` has a comma"),
        (pid("OUT_HI_LIM = 90\nOutHiLim = 80"), "OUT_HI_LIM is already on line"),
        (with_program("st", "", "y := TIME_TO_REAL(T#5);"), "has no unit"),
        (with_program("st", "variables.d = 500", "VAR d : TIME; END_VAR y := 1;"), "500 has no unit"),
        (with_program("st", "variables.d = '1,5s'", "y := 1;"), "has a comma"),
        (with_program("st", "inputs.d = '2 m'", "y := 1;"), "metres or minutes"),
    ] {
        Sandbox::new().write("p.toml", text).run(&["check", "p.toml"]).refused(&[cause]);
    }
    let sandbox = Sandbox::new();
    assert!(
        sandbox.write("p.toml", pid("EXTERNAL_RESET = 1")).run(&["check", "p.toml"]).stderr.contains("code of off")
    );
    for (line, cause) in [
        ("1s set PID1.EXTERNAL_RESET 1", "code of off"),
        ("1s set PID1.SP 50 %", "with no unit"),
        ("1s expect PID1.SP > 40", "no inequalities"),
        ("1s set PID1.SP 50,5", "decimal point"),
        ("1s set PID1.PV_SCALE [0,5, 100]", "may be a decimal mark"),
    ] {
        sandbox.write("s", line).run(&["sim", "p.toml", "--scenario", "s"]).refused(&[cause]);
    }
}

#[test]
fn a_file_may_end_in_ctrl_z_but_not_mix_its_encodings() {
    let (sandbox, text) = (Sandbox::new(), host_loop("1s", "PV_SCALE = [0, 100, '°C']", ""));
    sandbox.write("p.toml", format!("{text}\u{1A}")).run(&["check", "p.toml"]).done();
    sandbox
        .write("p.toml", [b"#\n# \xB0\n", text.as_bytes()].concat())
        .run(&["check", "p.toml"])
        .refused(&["on line 2"]);
}
