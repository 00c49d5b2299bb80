//! What a plant file may say, and what it is warned about.

use crate::support::{FEEDFORWARD, Sandbox, VirtualPlant, edit, host_loop};

#[test]
fn everything_has_a_working_default() {
    VirtualPlant::new(&host_loop("100ms", "", "")).play(
        "0s expect AI1.L_TYPE indirect
        0s expect AO1.MODE_BLK.TARGET Cas
        0s expect AO1.MODE_BLK.NORMAL Cas
        0s expect PID1.MODE_BLK.TARGET Auto
        0s expect AI1.OUT.STATUS good
        1s set PID1.SP 25
        1s expect AO1.OUT 25",
    );
}

#[test]
fn values_can_be_written_in_every_documented_form() {
    let pid = r#"mode_blk = { target = "man", permitted = ["Man", "Auto"] }
        RESET = "2m"
        RATE = 1.5
        SHED_OPT = 5
        STATUS_OPTS = ["IFS if Bad IN"]
        PV_SCALE = [0, 1_000, "°C"]
        FF_VAL = { value = 3, status = "uncertain" }
        TRK_VAL = 3.5"#;
    let plant = VirtualPlant::new(&host_loop("1s", pid, ""));
    for (name, expected) in [
        ("MODE_BLK.NORMAL", "Man"),
        ("MODE_BLK.PERMITTED", "[Man, Auto]"),
        ("RESET", "120"),
        ("RATE", "1.5"),
        ("SHED_OPT", "shed_to_man_normal_return"),
        ("STATUS_OPTS", "[ifs_if_bad_in]"),
        ("PV_SCALE", "[0, 1000, degC]"),
        ("SP_HI_LIM", "1000"),
        ("FF_VAL.STATUS", "uncertain"),
        ("TRK_VAL.STATUS", "good"),
    ] {
        assert_eq!(plant.text(&format!("PID1.{name}")), expected);
    }
}

#[test]
fn blocks_execute_in_the_order_of_their_links_whatever_the_files_order() {
    let text = r#"format = 1
        task.T.period = "1s"
        block.C = { type = "LL", on = "T", IN = "B.OUT", GAIN = 2 }
        block.B = { type = "LL", on = "T", IN = "a.out", GAIN = 3 }
        block.A = { type = "LL", on = "T", IN = 5 }"#;
    VirtualPlant::new(text).play("0s expect C.OUT 30");
}

#[test]
fn the_encoding_and_the_line_ends_make_no_difference() {
    let text = edit(FEEDFORWARD, "PV_SCALE = [40, 60, \"degC\"]", "PV_SCALE = [40, 60, \"°C\"]");
    let utf16 =
        |order: fn(u16) -> [u8; 2]| format!("\u{FEFF}{text}").encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let windows_1252 = text.replace('\n', "\r\n").chars().map(|character| character as u8).collect();
    for bytes in
        [format!("\u{FEFF}{text}").into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), windows_1252]
    {
        let trace = Sandbox::new()
            .write("p.toml", bytes)
            .run(&["sim", "p.toml", "--for", "0s", "--trace", "PID1.PV_SCALE"])
            .done();
        assert_eq!(trace, "time,PID1.PV_SCALE\n0,\"[40, 60, degC]\"\n");
    }
}

#[test]
fn check_warns_of_what_is_valid_but_unlikely_to_be_meant() {
    let tracking = "OUT_LO_LIM = 20\nTRK_IN_D = 0\nTRK_VAL = 0\nCONTROL_OPTS = [\"track_enable\"";
    let check = |text: &str| Sandbox::new().write("p.toml", text).run(&["check", "p.toml"]);
    for (text, warning) in [
        (host_loop("1s", &format!("{tracking}]"), ""), "tracking stops at OUT_LO_LIM"),
        (host_loop("1s", "OUT_SCALE = [0, 9, 'm3/h']", "PV_SCALE = [0, 9, 'L/min']"), "in L/min, and PID1.OUT in m3/h"),
        (host_loop("1s", "TRK_IN_D = 1", ""), "TRK_IN_D has no effect"),
        (host_loop("1s", "FF_VAL = \"AI1.OUT\"", ""), "FF_GAIN"),
        (host_loop("1s", "MODE_BLK = \"Cas\"", ""), "not connected"),
        (host_loop("1s", "GAIN = 200", ""), "a band of 200 % is GAIN = 0.5"),
        (host_loop("1s", "RESET = 20\nBIAS = 50", ""), "BIAS has no effect beside integral action"),
        (host_loop("1s", "STRUCTURE = \"i_only\"", ""), "this structure does nothing"),
        (host_loop("1s", "GAP_GAIN = 0.2", ""), "because GAP is 0"),
        (host_loop("1s", "RESET = 0.5", ""), "for minutes write \"0.5m\", for repeats per minute 120"),
        (host_loop("1s", "RESET = 30\nRATE = 0.1", ""), "for minutes write \"0.1m\""),
        (host_loop("1s", "RESET = 3\nRATE = 30", ""), "longer than RESET"),
        (host_loop("1s", "STRUCTURE = 3", ""), "ignores the setpoint"),
        (host_loop("1s", "HI_LIM = 80", ""), "HI_PRI defaults to 0"),
        (host_loop("1s", "DV_LO_PRI = 5", ""), "no DV_LO_LIM"),
        (edit(&host_loop("1s", "", ""), "BKCAL_IN = \"AO1.BKCAL_OUT\"", ""), "no back-calculation"),
        (edit(&host_loop("1s", "", ""), "IN = \"AI1.OUT\"", "IN = \"AO1.OUT\""), "last cycle's value"),
    ] {
        let outcome = check(&text);
        assert!(outcome.stderr.contains(": warning: ") && outcome.stderr.contains(warning), "{outcome:?}");
        assert!(outcome.done().contains("ok, 3 blocks"));
    }
    assert_eq!(check(&host_loop("1s", &format!("{tracking}, \"no_out_limits_in_tracking\"]"), "")).stderr, "");
    assert_eq!(check(FEEDFORWARD).stderr, "");
    let biased = include_str!("../sim/tests/cases/judgement/override-p-only-blocks.toml");
    assert_eq!(check(biased).stderr, "");
    assert!(check(&edit(biased, "BIAS = 50", "")).stderr.contains("set BIAS to the output that it is to allow"));
}

#[test]
fn check_warns_of_a_back_calculation_that_goes_astray() {
    let selector = include_str!("../examples/override.toml");
    let bias = "[block.B]\ntype = \"BG\"\non = \"T\"\nIN_1 = \"PID1.OUT\"\nBKCAL_IN = \"AO1.BKCAL_OUT\"";
    let biased = edit(&edit(&host_loop("1s", "", ""), "AO1.BKCAL_OUT", "B.BKCAL_OUT"), "PID1.OUT", "B.OUT") + bias;
    for (text, warning) in [
        (edit(selector, "FY1.BKCAL_SEL_2", "FY1.BKCAL_SEL_3"), "give PIC1 BKCAL_IN = \"FY1.BKCAL_SEL_2\""),
        (
            edit(include_str!("../examples/split-range.toml"), "BKCAL_IN_2 =", "#"),
            "give TY1 BKCAL_IN_2 = \"TV1B.BKCAL_OUT\"",
        ),
        (biased, "use_bkcal_out_with_in_1"),
    ] {
        let outcome = Sandbox::new().write("p.toml", text).run(&["check", "p.toml"]);
        assert!(outcome.stderr.matches(": warning: ").count() == 1 && outcome.stderr.contains(warning), "{outcome:?}");
    }
}

#[test]
fn arrays_are_lists_and_an_input_that_is_a_time_takes_a_duration() {
    let ramp = "[block.R]\ntype = \"SPG\"\non = \"T\"\nSTART_VAL = [0, 10, 4]\nDURATION = [\"1s\", 2]\nSTART = true\n";
    let delay = "[block.D]\ntype = \"DT\"\non = \"T\"\nIN = \"R.OUT\"\nDEAD_TIME = \"1.5s\"";
    VirtualPlant::new(&(host_loop("100ms", "", "") + ramp + delay))
        .play("2s expect R.OUT 7\n2s expect D.OUT 5\n2s expect R.START_VAL.3 4");
}
