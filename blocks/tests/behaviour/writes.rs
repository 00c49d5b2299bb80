//! The rules that a write must pass.

use fieldloop_blocks::{Mode, Refusal};

use crate::rig::Rig;

#[test]
fn each_mode_has_its_bit() {
    assert_eq!(Mode::ALL.map(|mode| mode as u8), [0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x40, 0x80]);
}

#[test]
fn the_target_mode_decides_what_can_be_written() {
    for (setting, allowed_in) in [
        ("GAIN = 2", "OOS Man Auto Cas RCas ROut"),
        ("SP = 2", "OOS Man Auto ROut"),
        ("OUT = 2", "OOS Man"),
        ("FF_GAIN = 2", "OOS Man"),
        ("FF_SCALE = [0, 2]", "OOS Man"),
        ("PV_SCALE = [0, 2]", "OOS"),
        ("CONTROL_OPTS = [direct_acting]", "OOS"),
    ] {
        for mode in ["OOS", "Man", "Auto", "Cas", "RCas", "ROut"] {
            let expected =
                if allowed_in.split(' ').any(|allowed| allowed == mode) { Ok(()) } else { Err(Refusal::WrongMode) };
            assert_eq!(
                Rig::new("PID", &format!("IN = 1; MODE_BLK = {mode}")).step().try_set(setting),
                expected,
                "{setting} in {mode}"
            );
        }
    }
}

#[test]
fn a_refused_write_names_its_cause_and_changes_nothing() {
    for (setting, refusal) in [
        ("PV = 1", Refusal::ReadOnly),
        ("ST_REV = 1", Refusal::ReadOnly),
        ("OUT.STATUS = good", Refusal::ReadOnly),
        ("MODE_BLK.ACTUAL = Man", Refusal::ReadOnly),
        ("MODE_BLK = LO", Refusal::UnsupportedMode),
        ("MODE_BLK = Cas", Refusal::ModeNotPermitted),
        ("MODE_BLK.PERMITTED = [IMan]", Refusal::UnsupportedMode),
        ("GAIN = nan", Refusal::NotFinite),
        ("GAIN = inf", Refusal::NotFinite),
        ("IN = nan", Refusal::NotFinite),
        ("GAIN = -1", Refusal::OutOfRange),
        ("RESET = 0", Refusal::OutOfRange),
        ("RESET = 1e39", Refusal::OutOfRange),
        ("PV_SCALE = [5, 5, bar]", Refusal::ZeroSpan),
        ("PV_SCALE = [1, 1.00000000001]", Refusal::ZeroSpan),
        ("PV_SCALE.EU_0 = 100", Refusal::ZeroSpan),
        ("OUT_LO_LIM = 101", Refusal::CrossedLimits),
        ("STATUS_OPTS = [bad_if_limited]", Refusal::UnsupportedOption),
    ] {
        let mut rig = Rig::new("PID", "IN = 1; MODE_BLK = OOS; MODE_BLK.PERMITTED = [Man, Auto]");
        let before = rig.step().dump();
        assert_eq!(rig.try_set(setting), Err(refusal), "{setting}");
        assert_eq!(rig.dump(), before, "{setting}");
    }
}

#[test]
fn st_rev_counts_settings_and_nothing_else() {
    let mut rig = Rig::new("PID", "IN = 1; GAIN = 4");
    rig.set("SP = 5; IN = 2; MODE_BLK = Man; OUT = 3").step().expect("ST_REV = 0");
    rig.set("GAIN = 2; TAG_DESC = Reactor; MODE_BLK.NORMAL = Man").expect("ST_REV = 3");
    (0..65_534).for_each(|_| _ = rig.set("RATE = 1"));
    rig.expect("ST_REV = 1");
}

#[test]
fn limits_default_to_the_ends_of_their_scale() {
    Rig::new("PID", "PV_SCALE = [600, 400]; OUT_SCALE = [4, 20]; OUT_LO_LIM = 6")
        .expect("SP_LO_LIM = 400; SP_HI_LIM = 600; SP = 400; OUT_LO_LIM = 6; OUT_HI_LIM = 20; OUT = 6; RESET = inf");
}
