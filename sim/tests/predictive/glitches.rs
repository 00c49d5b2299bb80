//! One Bad sample.

use crate::plant::{Design, Plant, USUAL, edit, largest_difference};

/// Slaves that would never come back from a Bad setpoint, and biases that would show a restart.
fn touchy(mpc: &'static str) -> String {
    let valve = "STATUS_OPTS = ['target_to_next_permitted_mode_if_bad_cas_in']";
    edit(&Design { mpc, valve, noise: 0.1, ..USUAL }.text(), "SP_2 = 50", "SP_2 = 50\nCV_1.correction = 0.2")
}

#[test]
fn one_bad_sample_of_any_input_at_any_moment_changes_no_move() {
    for (channel, mpc) in [(1, ""), (2, ""), (2, "CV_2.if_bad = 'drop'"), (3, "")] {
        // Around a sample, its answer and its move. Only the second measurement has no noise that a delay would change.
        for cycle in 0..8 {
            let text = edit(&touchy(mpc), "noise = 0.1", if channel == 2 { "noise = 0" } else { "noise = 0.001" });
            let [mut upset, mut twin] = [Plant::new(&text), Plant::new(&text)];
            let at = 14.8 + 0.1 * f64::from(cycle);
            upset.play(&format!(
                "12s set FEED.SP 60\n{at:.1}s sensor mem.{channel} 0 bad\n{:.1}s sensor mem.{channel} release",
                at + 0.1
            ));
            twin.play("12s set FEED.SP 60");
            for time in (19..200).step_by(5) {
                let valves = [&mut upset, &mut twin].map(|it| it.valves(time, time + 1)[..5].to_vec());
                let difference = largest_difference(&valves[0], &valves[1]);
                assert!(difference < 0.03, "mem.{channel} at {at}: {difference} at {time}");
            }
            upset.play("200s expect V1.MODE_BLK Cas");
        }
    }
}

#[test]
fn an_input_that_stays_bad_sheds_after_bad_time() {
    Plant::new(&touchy("")).play(
        "21s sensor mem.1 0 bad\n21s expect M.STATE bad_input\n22.9s expect V1.MODE_BLK Cas
        23.1s expect M.OUT_1.STATUS bad\n23.1s expect V1.MODE_BLK Auto",
    );
    Plant::new(&touchy("BAD_TIME = 0")).play("21s sensor mem.1 0 bad\n21.1s expect V1.MODE_BLK Auto");
}

#[test]
fn a_step_of_a_disturbance_that_one_sample_misses_is_still_allowed_for() {
    let mut plant = Design { setpoint: 50.0, mpc: "MV_1.mode = 'man'\nMV_2.mode = 'man'", ..USUAL }.start();
    // The step is not measured for 4 s, and shows in the first measurement only after 10 s.
    plant.play(
        "19s sensor mem.3 0 bad\n19s set FEED.SP 60\n23s sensor mem.3 release\n26s expect M.PREDICTED.1 55 ~ 0.01",
    );
}
