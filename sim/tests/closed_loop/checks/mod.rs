//! What must hold of every case. The checks see only traces, and their bounds follow from the design.

mod protection;
mod settling;
mod steps;
mod symmetry;

use std::path::Path;

use crate::case::Case;
use crate::design::Strategy;
use crate::trace::{self, Role, Track};

/// What rounding may account for, in percent. The bus carries 32-bit floats.
const ROUNDING: f64 = 0.02;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Check {
    /// A file or a step was refused.
    Plays,
    /// No output steps by more than its inputs and tuning explain.
    Step(Role),
    /// An event that is no cause to move leaves a plant at rest where its undisturbed twin is.
    AtRest,
    /// So does an upset that has gone.
    Returns,
    /// Integral action leaves no offset.
    Offset,
    /// Noise ratchets nothing.
    Ratchet,
    TripArrives,
    NoUnaskedStart,
    TotalIsKept,
    /// The mirrored and rescaled plant moves its actuators alike.
    Symmetry,
}

#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub(crate) check: Check,
    pub(crate) cycle: u32,
    /// What was seen, and what would have been right.
    pub(crate) account: String,
    /// The same as the arguments of a scenario's `expect`.
    pub(crate) expectation: Option<String>,
}

type Outcome = Result<(), Failure>;

/// Fails unless `seen`, the track's output in this cycle, is within `band`. Both are in percent.
fn ensure_within(check: Check, track: &Track, cycle: usize, seen: f64, band: [f64; 2]) -> Outcome {
    let [low, high] = [band[0] - ROUNDING, band[1] + ROUNDING];
    if (low..=high).contains(&seen) {
        return Ok(());
    }
    let [bottom, top] = track.rows[cycle].out_scale;
    let [seen, low, high] = [seen, low, high].map(|percent| bottom + percent.clamp(-1e4, 1e4) * (top - bottom) / 100.0);
    let name = track.name_at(cycle as u32);
    let expected = match track.role {
        Role::Running => format!("{:.0}", low.midpoint(high).abs()),
        _ => format!("{:.5} ~ {:.5}", low.midpoint(high), (high - low) / 2.0),
    };
    Err(Failure {
        check,
        cycle: cycle as u32,
        account: format!("{name} is {seen:.4}, and should be from {low:.4} to {high:.4}"),
        expectation: Some(format!("{name} {expected}")),
    })
}

fn around(middle: f64, distance: f64) -> [f64; 2] {
    [middle - distance, middle + distance]
}

/// The lowest and the highest of some values.
fn extent(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    values.into_iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

/// Plays a case, its undisturbed twin and its mirrored and rescaled twin, and returns the first check that fails.
pub(crate) fn check(case: &Case, folder: &Path) -> Outcome {
    let record = |variant: &Case, roles: &[Role]| {
        let refused = |account| Failure { check: Check::Plays, cycle: 0, account, expectation: None };
        trace::record(variant, roles, case.length(), folder).map_err(refused)
    };
    let design = &case.design;
    let actuators = Role::actuators(design);
    let trace = record(case, &Role::all(design))?;
    protection::check(case, &trace)?;
    if design.strategy != Strategy::Motor {
        steps::check(case, &trace)?;
        settling::check(case, &trace, &record(&case.undisturbed(), &actuators)?)?;
    }
    if case.other_units == design.units {
        return Ok(());
    }
    symmetry::check(case, &trace, &record(&case.in_other_units(), &actuators)?)
}
