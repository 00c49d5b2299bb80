//! LO and Cas.

use crate::plant::{Design, Plant, USUAL, edit, largest_difference};

const TRACKING: &str = "CONTROL_OPTS = ['track_enable']\nTRK_VAL_1 = 20\nMV_1.lo_lim = 30";

#[test]
fn tracking_sets_each_output_within_its_limits_and_control_goes_on_from_there() {
    Design { mpc: TRACKING, setpoint: 50.0, ..USUAL }.start().play(
        "11s set M.TRK_IN_D 1\n11.2s expect M.MODE_BLK LO\n11.2s expect V1.OUT 30\n11.2s expect M.MV_STATE.1 tracking
        11.2s expect M.BLOCK_ERR [local_override]\n12s set M.TRK_VAL_1 35\n13s set M.TRK_VAL_1 0 bad\n14s set M.TRK_IN_D 0 bad
        100s expect V1.OUT 35\n100s expect V2.OUT 50 ~ 0.001\n100s expect M.MODE_BLK LO
        101s set M.TRK_IN_D 0 good\n104s expect V1.OUT 35\n104s expect M.MODE_BLK Auto\n700s expect V1.OUT 50 ~ 0.05",
    );
}

#[test]
fn the_options_decide_whether_tracking_passes_limits_and_overrides_the_operator() {
    let text = Design { mpc: TRACKING, setpoint: 50.0, ..USUAL }.text();
    let with = |options: &str| Plant::new(&edit(&text, "'track_enable'", options));
    with("").play("6s set M.TRK_IN_D 1\n7s expect M.MODE_BLK Auto");
    with("'track_enable', 'no_out_limits_in_tracking'").play("6s set M.TRK_IN_D 1\n7s expect V1.OUT 20");
    for manual in ["M.MODE_BLK Man", "M.MV_1.MODE man"] {
        let scenario = format!("5s set {manual}\n6s set M.TRK_IN_D 1\n7s expect V1.OUT");
        with("'track_enable'").play(&format!("{scenario} 50 ~ 0.001"));
        with("'track_enable', 'track_in_manual'").play(&format!("{scenario} 30"));
    }
}

#[test]
fn tracking_reaches_the_valve_of_a_block_that_has_shed() {
    Design { mpc: TRACKING, ..USUAL }.start().play(
        "6s sensor mem.1 0 bad\n10s expect V1.MODE_BLK Auto\n11s set M.TRK_IN_D 1\n12s expect V1.OUT 30\n12s expect M.MODE_BLK LO",
    );
}

/// A slow controller of a quality that follows the first measurement, and a loader for the second setpoint.
const MASTERS: &str = "[block.QT]\ntype = 'AI'\non = 'T'\nCHANNEL = 'mem.4'
    [block.QC]\ntype = 'PID'\non = 'T'\nIN = 'QT.OUT'\nBKCAL_IN = 'M.BKCAL_OUT_1'\nSP = 45\nGAIN = 0.5\nRESET = 100
    [block.HAND]\ntype = 'ML'\non = 'T'\nBKCAL_IN = 'M.BKCAL_OUT_2'
    [process.quality]\nmeasured_by = 'mem.4'\noffset = -5\nterms = [{ input = 'y1', lag = '30s' }]";
const CASCADED: Design =
    Design { mpc: "CAS_IN_1 = 'QC.OUT'\nCAS_IN_2 = 'HAND.OUT'", more: MASTERS, setpoint: 50.0, ..USUAL };

#[test]
fn masters_start_from_the_setpoints_and_then_set_them() {
    let mut plant = CASCADED.start();
    assert!(largest_difference(&plant.valves(1, 60), &[50.0; 1180]) < 1e-3);
    plant.play(
        "60s expect M.MODE_BLK Cas\n60s expect QC.MODE_BLK Auto\n60s expect HAND.OUT 50\n61s set QC.SP 48\n61s set HAND.OUT 52
        62s expect M.SP_2 52\n2000s expect QT.OUT 48 ~ 0.02\n2000s expect Y2.OUT 52 ~ 0.02
        2001s set M.MODE_BLK Auto\n2002s set M.SP_2 40\n2003s expect HAND.MODE_BLK IMan\n2004s set M.MODE_BLK Cas
        2005s expect M.MODE_BLK Cas\n2005s expect M.SP_2 40\n2005s expect M.SP_1 53 ~ 0.05
        2006s set M.MV_2.MODE man\n2007s set M.OUT_2 33\n2008s expect V2.OUT 33",
    );
}

#[test]
fn a_master_that_fails_leaves_it_in_auto_on_the_last_setpoints() {
    CASCADED.start().play(
        "10s set HAND.OUT 52\n11s set HAND.MODE_BLK OOS\n12s expect M.MODE_BLK Auto\n12s expect M.SP_2 52
        12s expect QC.MODE_BLK IMan\n12s expect V1.MODE_BLK Cas\n13s set M.CV_2.MODE range\n14s expect M.MODE_BLK Cas
        15s set HAND.MODE_BLK Man\n16s expect HAND.MODE_BLK IMan\n17s set M.CV_2.MODE setpoint
        18s expect M.MODE_BLK Cas\n18s expect HAND.MODE_BLK Man\n18s expect M.SP_2 52",
    );
}

#[test]
fn a_master_is_told_when_a_limit_keeps_the_plan_from_its_setpoint() {
    let mut plant = Design { valve: "SP_HI_LIM = 54", ..CASCADED }.start();
    plant.play("10s set QC.SP 55\n600s expect M.BKCAL_OUT_1.STATUS good_cascade:high_limited");
    let held = plant.number("QC.OUT");
    assert!(plant.until(3000.0).number("QC.OUT") < held + 0.1 && held < 62.0, "{held}");
    plant.play("3000s set V1.SP_HI_LIM 100\n5000s expect QT.OUT 55 ~ 0.05");
}

#[test]
fn a_masters_order_to_go_to_the_fault_state_reaches_the_valves() {
    let text = Design { valve: "IO_OPTS = ['fault_state_to_value']\nFSTATE_VAL = 5", ..CASCADED }.text();
    Plant::new(&edit(&text, "RESET = 100", "RESET = 100\nSTATUS_OPTS = ['ifs_if_bad_in']"))
        .play("10s sensor mem.4 0 bad\n11s expect V1.OUT 5\n60s expect V1.MODE_BLK LO\n61s sensor mem.4 release\n62s expect M.MODE_BLK Cas");
}

#[test]
fn a_master_can_be_added_to_a_block_that_did_not_permit_cas() {
    let before = Design { mpc: "", ..CASCADED };
    let mut plant = before.start();
    plant
        .play("1s expect M.MODE_BLK.PERMITTED [OOS, Man, Auto]\n2s set M.HORIZON 50")
        .until(12.0)
        .apply(&CASCADED.text());
    assert!(largest_difference(&plant.valves(13, 60), &[50.0; 940]) < 1e-3);
    plant.play("60s expect M.MODE_BLK Cas\n60s expect M.HORIZON 50");
}

#[test]
fn the_last_input_can_be_linked() {
    let variables: String = (1..=4)
        .map(|n| format!("IN_{n} = 50\nSP_{n} = 50\nmodel.IN_{n}.OUT_1 = {{ gain = 1, lag = '20s' }}\n"))
        .collect();
    Plant::new(&format!(
        "format = 1\ntask.T.period = '100ms'\nblock.HAND = {{ type = 'ML', on = 'T', BKCAL_IN = 'M.BKCAL_OUT_4' }}
        [block.M]\ntype = 'MPC'\non = 'T'\nSAMPLE_TIME = 5\nCAS_IN_4 = 'HAND.OUT'\n{variables}"
    ))
    .play("1s expect HAND.OUT 50\n2s set HAND.OUT 60\n3s expect M.SP_4 60\n3s expect M.SP_3 50");
}
