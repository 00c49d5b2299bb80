//! Limits of the MPC's own, of its slaves, and of an override.

use crate::plant::{Design, Plant, Range, USUAL, edit, largest_difference, mean, travel};

/// With the first valve held 4 % from rest, the second settles where the squares of both errors are least:
/// (3 + v / 2 - 5) / 2 + (2 + v) = 0.
const SECOND_VALVE: f64 = -0.8;

fn assert_settled(plant: &mut Plant, time: u32, setpoint: f64) {
    let way = setpoint - 50.0;
    plant.play(&format!(
        "{time}s expect V1.OUT {} ~ 0.05\n{time}s expect V2.OUT {} ~ 0.05",
        50.0 + 2.0 * way,
        50.0 - way
    ));
}

#[test]
fn it_rests_against_a_limit_and_leaves_it_for_where_its_twin_is() {
    let reversed = Range(100.0, 0.0, 1.0);
    for (design, name, free) in [
        (Design { mpc: "MV_1.hi_lim = 54", ..USUAL }, "M.MV_1.HI_LIM", 100),
        (Design { valve: "SP_HI_LIM = 54", ..USUAL }, "V1.SP_HI_LIM", 100),
        (Design { valve: "SP_LO_LIM = 46", setpoint: 45.0, ..USUAL }, "V1.SP_LO_LIM", 0),
        (Design { valve: "SP_LO_LIM = 46", mv: reversed, cv: reversed, ..USUAL }, "V1.SP_LO_LIM", 0),
    ] {
        let (mut plant, way) = (design.start(), (design.setpoint - 50.0).signum());
        let traces = plant.trace(&["V1.OUT", "V2.OUT", "M.OUT_1"], 500, 600);
        assert!(
            traces.iter().all(|trace| travel(trace) < 0.01),
            "{design:?}: {:?}",
            traces.iter().map(|it| travel(it)).collect::<Vec<_>>()
        );
        assert!((mean(&traces[0]) - 50.0 - way * 4.0).abs() < 1e-3, "{design:?}");
        assert!((mean(&traces[1]) - 50.0 - way * SECOND_VALVE).abs() < 0.05, "{design:?}: {}", mean(&traces[1]));
        // The output stands past the slave's limit by one move, and has not wound up.
        assert!((design.mv.at(50.0 + way * 4.0) - mean(&traces[2])).abs() < 1.0, "{design:?}");
        assert_settled(plant.play(&format!("601s set {name} {free}")), 1100, design.setpoint);
    }
}

#[test]
fn a_slow_valve_goes_at_its_full_rate_and_comes_to_rest() {
    let mut plant = Design { valve: "SP_RATE_UP = 0.05\nSP_RATE_DN = 0.05", ..USUAL }.start();
    // The MPC asks for more than 0.25 % a sample for as long as the valve is far from its 60 %.
    let [early, late] = [20.0, 100.0].map(|time| plant.until(time).number("V1.OUT"));
    assert!((late - early - 80.0 * 0.05).abs() < 0.01, "{early} to {late}");
    assert!(plant.trace(&["V1.OUT", "V2.OUT"], 800, 900).iter().all(|trace| travel(trace) < 0.02));
    assert_settled(&mut plant, 900, 55.0);
}

#[test]
fn noise_against_a_rate_limit_leaves_no_offset() {
    for valve in ["SP_RATE_UP = 0.05\nSP_RATE_DN = 0.05", "SP_RATE_UP = 0.1\nSP_RATE_DN = 1"] {
        let measured = Design { valve, noise: 0.2, ..USUAL }.start().trace(&["Y1.OUT"], 600, 2600).concat();
        assert!((mean(&measured) - 55.0).abs() < 0.1, "{valve}: {}", mean(&measured));
    }
}

/// The first valve under a flow controller, whose measurement has noise.
fn with_flow_loop(controller: &str, valve: &'static str) -> Plant {
    let text = edit(&Design { valve, ..USUAL }.text(), "CAS_IN = 'M.OUT_1'", "CAS_IN = 'FC.OUT'");
    Plant::new(&format!(
        "{}[block.FT]\ntype = 'AI'\non = 'T'\nCHANNEL = 'mem.4'
        [block.FC]\ntype = 'PID'\non = 'T'\nIN = 'FT.OUT'\nCAS_IN = 'M.OUT_1'\nBKCAL_IN = 'V1.BKCAL_OUT'\nSP = 50
        GAIN = 0.5\nRESET = 1\n{controller}
        [process.flow]\nmeasured_by = 'mem.4'\nnoise = 0.3\nterms = [{{ input = 'mem.11', lag = '1s' }}]",
        edit(&text, "BKCAL_IN_1 = 'V1.", "BKCAL_IN_1 = 'FC.")
    ))
}

#[test]
fn a_limit_that_flickers_with_a_slaves_noise_leaves_no_offset_and_no_hunting() {
    for controller in ["", "CONTROL_OPTS = ['use_pv_for_bkcal_out']"] {
        let mut plant = with_flow_loop(controller, "SP_RATE_UP = 1\nSP_RATE_DN = 2");
        let traces = plant.trace(&["Y1.OUT", "M.OUT_1"], 600, 1000);
        assert!((mean(&traces[0]) - 55.0).abs() < 0.03, "{controller}: {}", mean(&traces[0]));
        assert!(travel(&traces[1]) < 1.0, "{controller}: {}", travel(&traces[1]));
    }
}

#[test]
fn a_slave_whose_valve_is_saturated_does_not_wind_it_up() {
    for controller in ["", "CONTROL_OPTS = ['use_pv_for_bkcal_out']"] {
        let mut plant = with_flow_loop(controller, "SP_HI_LIM = 54");
        let setpoints = plant.trace(&["M.OUT_1"], 300, 1500).concat();
        assert!(setpoints.iter().all(|it| *it < 58.0), "{controller}: {}", setpoints[setpoints.len() - 1]);
        plant.play("1500s set V1.SP_HI_LIM 100\n2000s expect Y1.OUT 55 ~ 0.1");
    }
}

#[test]
fn the_loser_of_an_override_leaves_the_valve_to_the_winner_and_takes_it_back() {
    let text = edit(&USUAL.text(), "CAS_IN = 'M.OUT_1'", "CAS_IN = 'LOW.OUT'");
    let mut plant = Plant::new(&format!(
        "{}[block.PT]\ntype = 'AI'\non = 'T'\nCHANNEL = 'mem.4'
        [block.PC]\ntype = 'PID'\non = 'T'\nIN = 'PT.OUT'\nBKCAL_IN = 'LOW.BKCAL_SEL_2'\nSP = 54\nGAIN = 0.5\nRESET = 3
        [block.LOW]\ntype = 'CS'\non = 'T'\nSEL_TYPE = 'low'\nSEL_1 = 'M.OUT_1'\nSEL_2 = 'PC.OUT'\nBKCAL_IN = 'V1.BKCAL_OUT'
        [process.pressure]\nmeasured_by = 'mem.4'\nnoise = 0.05\nterms = [{{ input = 'mem.11', lag = '3s' }}]",
        edit(&text, "BKCAL_IN_1 = 'V1.BKCAL_OUT", "BKCAL_IN_1 = 'LOW.BKCAL_SEL_1")
    ));
    let traces = plant.trace(&["PT.OUT", "V2.OUT", "LOW.SELECTED", "M.OUT_1"], 600, 1000);
    assert!((mean(&traces[0]) - 54.0).abs() < 0.02 && traces[2].iter().all(|it| *it == 2.0));
    assert!(
        (mean(&traces[1]) - 50.0 - SECOND_VALVE).abs() < 0.05 && travel(&traces[1]) < 1.0,
        "{}",
        travel(&traces[1])
    );
    assert!(traces[3].iter().all(|it| *it < 55.0));
    assert_settled(plant.play("1000s set PC.SP 90"), 1500, 55.0);
}

#[test]
fn leaving_man_lo_or_iman_at_a_limit_moves_nothing_before_the_next_move_is_due() {
    let mpc = "MV_1.lo_lim = 40\nMV_1.move_lim = 0.5\nCONTROL_OPTS = ['track_enable']\nTRK_VAL_1 = 0";
    for (enter, leave) in [
        ("6s set M.MODE_BLK Man\n7s set M.OUT_1 40", "M.MODE_BLK Auto"),
        ("6s set M.TRK_IN_D 1", "M.TRK_IN_D 0"),
        ("6s set V1.MODE_BLK Auto\n7s set V1.SP 40", "V1.MODE_BLK Cas"),
    ] {
        let mut plant = Design { mpc, valve: "SP_LO_LIM = 40", ..USUAL }.start();
        let valve = plant.play(&format!("{enter}\n301s set {leave}")).trace(&["V1.OUT"], 301, 330).concat();
        assert!(valve[..40].iter().all(|it| *it == 40.0), "{leave}");
        assert!(largest_difference(&valve, &valve[1..]) < 0.5 + 1e-6 && valve[289] > 42.0, "{leave}");
        assert_settled(&mut plant, 1000, 55.0);
    }
}
