//! What `check` says of models, weights and linked tuning.

use fieldloop_schedules::Source;

use crate::support::{FEEDFORWARD, Sandbox, WOOD_BERRY, edit, example, findings};

#[test]
fn a_model_that_does_not_fit_its_block_is_refused_with_a_remedy() {
    let first = "gain = 12.8, lag = \"16.7m\"";
    for (old, new, words) in [
        ("IN_1.DV_1 =", "IN_1.DV_5 =", "`DV_5` is not an output or a disturbance"),
        ("IN_2.DV_1 =", "IN_4.DV_1 =", "the model has no response for IN_3"),
        ("IN_2.DV_1 =", "IN_2.DV_2 =", "the model needs DV_2"),
        ("IN_2.DV_1 =", "IN2.OUT1 =", "already has a response"),
        ("SP_2 = 0", "SP_2 = 0\nIN_3 = 5", "the model has no IN_3"),
        ("SP_2 = 0", "", "IN_2 has no setpoint"),
        ("SP_2 = 0", "SP_2 = 0\nN_MV = 1", "N_MV follows from the model"),
        ("SP_2 = 0", "SP_2 = 0\nMV_1 = { lo_lim = 1, hi_lim = 0 }", "low limit would be above"),
        ("SP_2 = 0", "SP_2 = 0\nOUT_1 = 3", "MV_1.HI_LIM"),
        (first, "lag = \"16.7m\"", "has no `gain`"),
        (first, "gain = 1, lag = [\"1m\", \"2m\", \"3m\"]", "at most two lags"),
        (first, "gain = 1, integrator = true", "only responses that settle"),
        (first, "steps = [1, 2]", "`steps` and `every`"),
        (first, "steps = [], every = \"1m\"", "0 points"),
        (first, "gain = 12.8, lag = \"100h\"", "more than 4096 samples"),
        ("\"30s\"", "\"3s\"", "less than 4 periods"),
        ("\"30s\"", "\"10s\"", "warning: MPC1: IN_1.OUT_1 is less than half done"),
        ("MPC1.IN_2.DV_1", "MPC1.IN_2.DV_2", "did you mean `MPC1.IN_2.DV_1`"),
    ] {
        let findings = findings(&edit(WOOD_BERRY, old, new));
        assert!(findings.contains(words), "no `{words}` in: {findings}");
    }
}

#[test]
fn what_no_field_device_has_is_refused_there() {
    let linked = edit(FEEDFORWARD, "FF_GAIN = -1", "FF_GAIN = -1\nGAIN_IN = \"LL1.OUT\"");
    assert!(findings(&linked).contains("GAIN_IN cannot be linked in a field device"));
    let misplaced = format!("{FEEDFORWARD}\n[block.N]\ntype = \"NN\"\non = \"DIY_301\"");
    assert!(findings(&misplaced).contains("no field device can run NN blocks"));
}

#[test]
fn weights_are_read_beside_the_plant_file_and_kept_with_it() {
    let source = Source::read(example("soft-sensor/plant.toml").as_ref()).unwrap();
    fieldloop_schedules::load(&source).unwrap();
    let stored = Source::new("elsewhere.toml", source.text());
    assert!(fieldloop_schedules::load(&stored).unwrap_err().to_string().contains("came without purity.json"));
    fieldloop_schedules::load(&stored.with_included(source.included())).unwrap();

    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", edit(source.text(), "IN_2 = 2", "IN_3 = 2"));
    sandbox.run(&["check", "plant.toml"]).refused(&["cannot read purity.json"]);
    sandbox.write("purity.json", &source.included()["purity.json"]);
    sandbox.run(&["check", "plant.toml"]).refused(&["the network needs IN_2", "the network has no IN_3"]);
}

#[test]
fn masters_and_tracking_that_cannot_work_are_warned_of() {
    let hand = "\n[block.HAND]\ntype = \"ML\"\non = \"control\"\nOUT_SCALE = [-5, 5]\n";
    let tracking = "TRK_IN_D = 0\nCONTROL_OPTS = [\"track_enable\"]";
    for (keys, words) in [
        ("CAS_IN_2 = \"HAND.OUT\"", "give HAND BKCAL_IN = \"MPC1.BKCAL_OUT_2\""),
        ("CAS_IN_3 = 1", "the model has no IN_3"),
        ("CAS_IN_2 = 1\nCV_2.mode = \"range\"", "CAS_IN_2 has no effect while IN_2 has no setpoint"),
        ("MODE_BLK = \"Cas\"", "the cascade input is not connected"),
        ("TRK_IN_D = 0", "add \"track_enable\""),
        (&format!("{tracking}\nTRK_VAL_3 = 0"), "the model has no OUT_3"),
        (&format!("{tracking}\nTRK_VAL_1 = -1\nMV_1.lo_lim = -0.5"), "tracking stops at the limits of MV_1"),
    ] {
        let findings = findings(&(edit(WOOD_BERRY, "SP_2 = 0", &format!("SP_2 = 0\n{keys}")) + hand));
        assert!(findings.contains(words), "no `{words}` in: {findings}");
    }
    let sound = edit(WOOD_BERRY, "SP_2 = 0", &format!("SP_2 = 0\nCAS_IN_2 = \"HAND.OUT\"\n{tracking}\nTRK_VAL_1 = -1"));
    assert_eq!(findings(&format!("{sound}{hand}BKCAL_IN = \"MPC1.BKCAL_OUT_2\"")), "");
}
