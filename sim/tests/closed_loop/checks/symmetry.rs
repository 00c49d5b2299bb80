//! The mirrored and rescaled plant has the same process, so it must move its actuators alike.

use super::{Check, Outcome, around, ensure_within};
use crate::case::{Case, FIRST_EVENT};
use crate::trace::{Role, Trace};

/// Other units round otherwise, and an MPC's solver stops within a tolerance.
const TOLERANCE: f64 = 0.1;

pub(super) fn check(case: &Case, trace: &Trace, other: &Trace) -> Outcome {
    for role in Role::actuators(&case.design) {
        let track = trace.track(role);
        let pairs = track.positions().into_iter().zip(other.track(role).positions());
        for (cycle, (position, expected)) in pairs.enumerate().skip(FIRST_EVENT as usize) {
            ensure_within(Check::Symmetry, track, cycle, position, around(expected, TOLERANCE))?;
        }
    }
    Ok(())
}
