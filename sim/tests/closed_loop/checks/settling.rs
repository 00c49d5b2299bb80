//! Where a loop stands while nothing disturbs it, and once every upset has gone.

use super::{Check, Outcome, around, ensure_within, extent};
use crate::case::{Case, Event, FIRST_EVENT, Kind};
use crate::design::{ALPHA, Design, FACTORS, Integral, Strategy, VALVE_PER_LOAD, Vote};
use crate::trace::{Role, Row, Trace};
use crate::units::Quantity;

/// What is left of an upset of 100 % after [`Case::recovered`], with a margin.
const RESIDUE: f64 = 0.3;
/// No sample of the noise is expected further out than this many standard deviations.
const DEVIATIONS: f64 = 5.0;

pub(super) fn check(case: &Case, trace: &Trace, twin: &Trace) -> Outcome {
    let design = &case.design;
    let noise = valve_noise(design);
    for role in Role::actuators(design) {
        let track = trace.track(role);
        let (positions, undisturbed) = (track.positions(), twin.track(role).positions());
        let compare = |check, mut cycles: std::ops::Range<u32>, distance| {
            cycles.try_for_each(|cycle| {
                let cycle = cycle as usize;
                ensure_within(check, track, cycle, positions[cycle], around(undisturbed[cycle], distance))
            })
        };
        compare(Check::AtRest, FIRST_EVENT..case.disturbed_from(), 0.05 + 2.0 * noise)?;
        if let Some(shift) = explained_shift(case, trace) {
            compare(Check::Returns, case.recovered()..case.length(), RESIDUE + 2.0 * noise + shift)?;
        }
        let resting = if role == Role::Valve { design.resting_valve } else { design.minimum_stop };
        for (cycle, &position) in undisturbed.iter().enumerate().skip(FIRST_EVENT as usize) {
            ensure_within(Check::Ratchet, twin.track(role), cycle, position, around(resting, 0.05 + 2.0 * noise))?;
        }
    }
    if design.integral == Integral::Tuned { leaves_no_offset(case, trace) } else { Ok(()) }
}

/// The main controller's gain at the boldest tuning that an event can give it. An FLC's doubles on large errors.
fn highest_gain(design: &Design) -> f64 {
    let gain = Design { gain_factor: FACTORS[1], ..design.clone() }.main_tuning().gain;
    match design.strategy {
        Strategy::Fuzzy => 2.0 * gain,
        // An MPC that moves at once to where the valve has to end up.
        Strategy::Predictive => gain.max(1.0 / design.process_gain.abs()),
        _ => gain,
    }
}

/// How far noise alone takes the valve from its mean.
fn valve_noise(design: &Design) -> f64 {
    let derivative = if design.has_derivative { 1.0 / ALPHA } else { 0.0 };
    let slave = if design.strategy == Strategy::Cascade { design.secondary_tuning().gain } else { 0.0 };
    // The integral follows slow noise as it would a load.
    let wander = 0.5 / design.process_gain.abs();
    DEVIATIONS * design.noise * (design.gain_to_valve() * (highest_gain(design) * (1.0 + derivative) + wander) + slave)
}

/// How far the valve may end from its twin's. `None` if the events have rightly given a controller another bias.
fn explained_shift(case: &Case, trace: &Trace) -> Option<f64> {
    let design = &case.design;
    if design.integral == Integral::Tuned {
        return Some(0.0);
    }
    // A controller that takes over without a bump keeps the output that it finds, which is the twin's only at rest.
    let keeps_bias = |event: &Event| match event.kind {
        Kind::Load(_) | Kind::Setpoint(_) | Kind::BadSample { .. } => true,
        Kind::FailedSwitch if design.vote == Some(Vote::TwoOfThree) => true,
        kind => !kind.disturbs() && event.settled(design) <= case.disturbed_from(),
    };
    if !case.events.iter().all(keeps_bias) {
        return None;
    }
    let rows = &trace.track(Role::Controller).rows;
    let gain = highest_gain(design);
    let errors: f64 = rows.iter().skip(FIRST_EVENT as usize).map(|row| (row.setpoint.value - row.pv.value).abs()).sum();
    let mut shift = gain * errors / design.main_tuning().reset;
    // What changes while a signal is Bad and the cascade closes again is not acted on.
    for event in case.events.iter().filter(|event| matches!(event.kind, Kind::BadSample { .. })) {
        let missed = |value: fn(&Row) -> f64| {
            let [low, high] = extent(rows[event.start as usize - 1..event.settled(design) as usize].iter().map(value));
            high - low
        };
        if matches!(event.kind, Kind::BadSample { of: Quantity::Load, .. }) || design.integral == Integral::Slow {
            shift += gain * missed(|row| row.setpoint.value - row.pv.value);
            shift += VALVE_PER_LOAD * missed(|row| row.feedforward.value);
        }
    }
    Some(design.gain_to_valve() * shift)
}

fn leaves_no_offset(case: &Case, trace: &Trace) -> Outcome {
    let design = &case.design;
    let track = trace.track(Role::Transmitter);
    let rows = &track.rows[case.recovered() as usize..];
    let mean = rows.iter().map(|row| row.out.value).sum::<f64>() / rows.len() as f64;
    let is_mirrored = design.units.of(Quantity::Measurement).is_mirrored;
    let setpoint = if is_mirrored { 100.0 - design.setpoint } else { design.setpoint };
    // The mean has the noise of its samples, and as much again of the loop's answer to noise.
    let tolerance = RESIDUE + 2.0 * DEVIATIONS * design.noise / (rows.len() as f64).sqrt();
    ensure_within(Check::Offset, track, track.rows.len() - 1, mean, around(setpoint, tolerance))
}
