//! The mirrored and rescaled plant has the same process, so it must move its actuators alike.

use super::{Check, Outcome, around, ensure_within};
use crate::case::{Case, FIRST_EVENT, Kind};
use crate::design::Placement;
use crate::trace::{Role, Trace};

/// Other units round otherwise, and an MPC's solver stops within a tolerance.
const TOLERANCE: f64 = 0.1;

pub(super) fn check(case: &Case, trace: &Trace, other: &Trace) -> Outcome {
    for role in Role::actuators(&case.design) {
        let track = trace.track(role);
        let pairs = track.positions().into_iter().zip(other.track(role).positions());
        for (cycle, (position, expected)) in
            pairs.enumerate().take(first_tie(case).min(first_download(case)) as usize).skip(FIRST_EVENT as usize)
        {
            ensure_within(Check::Symmetry, track, cycle, position, around(expected, TOLERANCE))?;
        }
    }
    Ok(())
}

/// The cycle at which a controller takes over a valve that was put exactly on one of its own stops. Rounding then
/// decides whether the valve reports that limit at once or after the first move, and either is right.
fn first_tie(case: &Case) -> u32 {
    let is_on_stop = |position: f64| case.design.valve_limits.is_some_and(|stops| stops.contains(&position));
    let ties = case.events.iter().filter(|event| match event.kind {
        Kind::Manual { output, .. } => output.is_some_and(is_on_stop),
        Kind::Trip => is_on_stop(case.design.reach()[0]),
        _ => false,
    });
    ties.map(|event| event.end()).min().unwrap_or(case.length())
}

/// The cycle at which devices are first sent a change. How long that takes depends on the numbers that it carries, so
/// the twins can switch in different cycles.
fn first_download(case: &Case) -> u32 {
    let download =
        case.events.iter().find(|event| case.design.placement == Placement::Field && event.kind.needs_apply());
    download.map_or(case.length(), |event| event.start)
}
