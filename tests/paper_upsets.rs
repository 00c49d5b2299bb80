//! The paper's loop with noise and a slow valve, through a start from a shut valve, a failure and a re-range.

use crate::support::VirtualPlant;

fn plant() -> String {
    let example = include_str!("../examples/feedforward.toml").replace("noise = 0.01", "noise = 0.05");
    let slow_valve = "FSTATE_VAL = 10\nSP_RATE_UP = 2\nSP_RATE_DN = 2";
    example.replace("FSTATE_VAL = 10", slow_valve).replace("MODE_BLK = \"Auto\"", "MODE_BLK = \"Man\"")
}

fn in_fahrenheit(plant: &str) -> String {
    let mut text = plant.replace("SP = 50", "SP = 122");
    for (celsius, fahrenheit) in
        [("[40, 60, \"degC\"]", "[104, 140, \"degF\"]"), ("[20, 60, \"degC\"]", "[68, 140, \"degF\"]")]
    {
        for scale in ["OUT_SCALE", "PV_SCALE", "FF_SCALE"] {
            text = text.replace(&format!("{scale} = {celsius}"), &format!("{scale} = {fahrenheit}"));
        }
    }
    text
}

#[test]
fn the_valve_moves_only_for_a_cause() {
    let mut running = VirtualPlant::new(&plant());
    // The error of 50 % is integrated at 2 × 50 / 40 % a second, and the valve follows at 2. Its proportional term of
    // 100 % must not reach the output. The noise is 0.5 % of the output, and the tolerances allow for five times that.
    running.play(
        "20s expect AO1.OUT 0
        20s set PID1.MODE_BLK Auto
        20s to 22s expect PID1.OUT 2.5 ~ 5
        500s to 600s expect AO1.OUT 50 ~ 2.5
        600s set FAULT.SP_D 1
        603s to 660s expect AO1.OUT 10
        620s set FAULT.SP_D 0
        630s set AO1.MODE_BLK Cas
        661s set PID1.MODE_BLK Auto
        661s to 663s expect PID1.OUT 12 ~ 5
        1100s to 1200s expect AO1.OUT 50 ~ 2.5",
    );
    running.0.apply(crate::swap::proposal(&in_fahrenheit(&plant()))).unwrap();
    for _ in 0..600 {
        let valve = running.run("100ms").number("AO1.OUT");
        assert!((valve - 50.0).abs() < 2.5, "{valve}");
    }
    assert!((running.number("PID1.PV") - 122.0).abs() < 0.5);
    assert_eq!(["PID1.MODE_BLK", "AO1.MODE_BLK"].map(|name| running.text(name)), ["Auto", "Cas"]);
}
