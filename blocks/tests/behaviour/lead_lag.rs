//! Lead/lag.

use crate::rig::{PERIODS_MS, Rig, assert_near};

/// A unit step gives `GAIN × (1 + (lead / lag - 1) × exp(-t / lag))`. An output holds for a period, so it must equal
/// the mean of that curve over the period.
#[test]
fn the_step_response_is_the_closed_form_at_every_period() {
    for (lead, lag) in [(40.0, 25.0), (0.0, 5.0), (2.0, 10.0), (3.0, 0.05)] {
        for period in PERIODS_MS {
            let mut rig =
                Rig::new("LL", &format!("IN = 0; GAIN = 2; LEAD_TIME = {lead}; LAG_TIME = {lag}")).every(period);
            let dt = period as f64 / 1000.0;
            let area = |t: f64| 2.0 * (t + (lead - lag) * (1.0 - f64::exp(-t / lag)));
            rig.step().set("IN = 1");
            for cycle in 0..30_000 / period {
                let t = cycle as f64 * dt;
                assert_near(rig.step().number("OUT"), (area(t + dt) - area(t)) / dt, 1e-8);
            }
        }
    }
}

#[test]
fn a_pure_lead_runs_ahead_of_a_ramp_by_its_time() {
    let mut rig = Rig::new("LL", "IN = 0; LEAD_TIME = 3").every(1000);
    rig.step().set("IN = 2").step().expect("OUT = 8").set("IN = 4").step().expect("OUT = 10");
}

#[test]
fn it_starts_and_recovers_at_rest() {
    let mut rig = Rig::new("LL", "IN = 30; LEAD_TIME = 40; LAG_TIME = 25");
    rig.step().expect("OUT = 30; OUT.STATUS = good");
    rig.set("IN = 0 @ bad:sensor_failure").step().expect("OUT = 30; OUT.STATUS = bad:sensor_failure");
    rig.set("IN = 50 @ good_cascade:IA").step().expect("OUT = 50; OUT.STATUS = good");
    rig.set("IN = 50 @ uncertain:low_limited").step().expect("OUT.STATUS = uncertain:low_limited");
}

#[test]
fn follow_turns_the_dynamics_off_and_limits_show_in_the_status() {
    let mut rig = Rig::new("LL", "IN = 0; GAIN = 2; LAG_TIME = 100; FOLLOW = 1; OUT_HI_LIM = 50");
    rig.step().set("IN = 10").step().expect("OUT = 20");
    rig.set("IN = 30").step().expect("OUT = 50; OUT.STATUS = good:high_limited");
}

#[test]
fn leaving_man_ramps_over_the_balance_time() {
    let mut rig = Rig::new("LL", "IN = 20; BAL_TIME = 10; MODE_BLK = Man; OUT = 60");
    rig.step().expect("OUT = 60; OUT.STATUS = good:constant").set("MODE_BLK = Auto").step().expect("OUT = 60");
    rig.seconds(5).expect("OUT = 40").seconds(6).expect("OUT = 20");
}
