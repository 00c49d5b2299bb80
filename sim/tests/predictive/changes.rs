//! Other ranges, links, models and sample times.

use crate::plant::{Design, Plant, Range, USUAL, edit, largest_difference};

/// Other units, with an offset; reversed; and merely wider.
const RANGES: [Range; 3] = [Range(1000.0, 5000.0, 1.0), Range(30.0, -10.0, 1.0), Range(0.0, 100.0, 2.0)];

fn reranged(design: Design) -> impl Iterator<Item = Design> {
    RANGES.into_iter().flat_map(move |it| {
        let all = Design { mv: it, cv: it, dv: it, ..design };
        [Design { mv: it, ..design }, Design { cv: it, ..design }, Design { dv: it, ..design }, all]
    })
}

/// The valves' largest difference from those of a plant that is not changed. The feed steps about 12 s before the change,
/// so that its effect has just begun, and again after the last sample.
fn bump(before: &str, after: &str, at: f64) -> f64 {
    let [changed, twin] = [Some(after), None].map(|next| {
        let mut plant = Plant::new(before);
        plant.play(&format!("{:.1}s set FEED.SP 54\n{:.1}s set FEED.SP 55", at - 11.9, at - 1.0)).until(at);
        if let Some(next) = next {
            plant.apply(next);
        }
        let valves = plant.valves(at as u32 + 1, at as u32 + 60);
        assert_eq!(plant.has_applied(), next.is_some());
        valves
    });
    largest_difference(&changed, &twin)
}

#[test]
fn the_same_plant_in_other_ranges_makes_the_same_moves() {
    let usual = USUAL.start().valves(0, 200);
    assert!((usual[1999] - 60.0).abs() < 0.2 && (usual[3999] - 45.0).abs() < 0.2);
    for design in reranged(USUAL) {
        assert!(largest_difference(&design.start().valves(0, 200), &usual) < 1e-4, "{design:?}");
    }
}

#[test]
fn another_range_changes_no_move_in_mid_transient() {
    // Without the feed meter the bias is on its way when the change comes, and a restart of it would show.
    for design in [USUAL, Design { mpc: "CV_1.correction = 0.3\nDV_MODE_1 = 'off'", ..USUAL }] {
        for (next, at) in reranged(design).flat_map(|next| [(next, 17.0), (next, 302.0)]) {
            let bump = bump(&design.text(), &next.text(), at);
            assert!(bump < 0.01, "{bump} at {at}: {next:?}");
        }
    }
}

#[test]
fn a_change_at_any_moment_of_a_sample_only_delays_a_move() {
    let next = Design { mv: RANGES[0], cv: RANGES[1], dv: RANGES[0], ..USUAL };
    for cycle in 0..12 {
        let [mut changed, mut twin] = [USUAL.start(), USUAL.start()];
        changed.until(14.4 + 0.1 * f64::from(cycle)).apply(&next.text());
        let [changed, twin] = [&mut changed, &mut twin].map(|it| it.trace(&["V1.OUT"], 16, 200).concat());
        // The first valve overshoots on its way, so a move that is made twice or lost shows in the peak.
        let peak = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
        assert!((peak(&changed) - peak(&twin)).abs() < 0.2, "{cycle}: {} for {}", peak(&changed), peak(&twin));
    }
}

#[test]
fn a_valve_on_a_slower_task_that_gets_another_range_has_not_moved() {
    let slow = |design: Design| {
        let text = edit(&design.text(), "[block.V1]\ntype = 'AO'\non = 'T'", "[block.V1]\ntype = 'AO'\non = 'SLOW'");
        format!("{text}[task.SLOW]\nperiod = '500ms'")
    };
    let at_rest = Design { setpoint: 50.0, ..USUAL };
    for (mv, tenths) in RANGES.into_iter().flat_map(|mv| (130..156).step_by(3).map(move |tenths| (mv, tenths))) {
        let mut plant = Plant::new(&slow(at_rest));
        plant.until(f64::from(tenths) / 10.0).apply(&slow(Design { mv, ..at_rest }));
        let bump = largest_difference(&plant.valves(16, 40), &[50.0; 480]);
        assert!(plant.has_applied() && bump < 1e-3, "{bump} at {tenths}: {mv:?}");
    }
}

#[test]
fn a_disturbance_that_is_relinked_has_not_moved() {
    let before = Design { more: "[block.D2]\ntype = 'LL'\non = 'T'\nIN = 'D.OUT'\nGAIN = 0.2", ..USUAL }.text();
    for at in [17.0, 302.0] {
        let bump = bump(&before, &edit(&before, "DV_1 = 'D.OUT'", "DV_1 = 'D2.OUT'"), at);
        assert!(bump < 0.01, "{bump} at {at}");
    }
}

#[test]
fn a_measurement_that_is_relinked_keeps_its_prediction() {
    let before = Design { more: "[block.Y3]\ntype = 'LL'\non = 'T'\nIN = 'Y1.OUT'", ..USUAL }.text();
    assert!(bump(&before, &edit(&before, "IN_1 = 'Y1.OUT'", "IN_1 = 'Y3.OUT'"), 17.0) < 0.01);
}

#[test]
fn another_sample_time_or_model_remembers_the_moves_that_are_on_their_way() {
    // The valves are put where they belong by hand. The change comes within the dead time, before any effect shows.
    let before = Design { mpc: "MV_1.mode = 'man'\nMV_2.mode = 'man'", ..USUAL }.text();
    let model = ("OUT_1 = { gain = 0.75, lag = '40s', dead_time = '10s' }", "OUT_1 = { gain = 0.9, lag = '30s' }");
    for (old, new) in [("'5s'", "'3s'"), ("'5s'", "'12s'"), model] {
        let mut plant = Plant::new(&before);
        plant.play("60.1s set M.OUT_1 60\n60.1s set M.OUT_2 45").until(66.0).apply(&edit(&before, old, new));
        // What is still to come at the end of the shortest horizon is 5 × exp(-180 / 40).
        let predicted = plant.trace(&["M.PREDICTED.1"], 71, 300).concat();
        assert!(plant.has_applied() && predicted.iter().all(|it| (it - 55.0).abs() < 0.1), "{new}: {predicted:?}");
        plant.play("300s set M.MV_1.MODE auto\n300s set M.MV_2.MODE auto\n400s expect V1.OUT 60 ~ 0.1");
    }
}
