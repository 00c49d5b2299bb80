//! Makes a failing case as plain as it can be while the same check fails, and writes it out.

use std::path::{Path, PathBuf};

use crate::case::{Case, Kind};
use crate::checks::{self, Check, Failure};
use crate::design::{Integral, Placement, Site, Strategy};
use crate::units::{Range, Units};
use crate::{text, trace};

/// Each takes one thing out of a case, and leaves one that could have been drawn.
const SIMPLIFICATIONS: &[fn(&mut Case)] = &[
    |case| remove_event(case, 2),
    |case| remove_event(case, 1),
    |case| remove_event(case, 0),
    put_on_one_task,
    |case| case.other_units = case.design.units,
    |case| {
        case.design.units = Units::PERCENT;
        case.other_units = Units::PERCENT;
    },
    |case| case.design.units = Units::PERCENT,
    |case| case.other_units = Units::PERCENT,
    |case| simplify_range(case, 0),
    |case| simplify_range(case, 1),
    |case| simplify_range(case, 2),
    |case| simplify_range(case, 3),
    |case| case.design.noise = 0.0,
    |case| case.design.has_narrow_sensor = false,
    |case| case.design.dead_time = 0.0,
    |case| case.design.output_limits = None,
    |case| case.design.valve_limits = case.design.valve_limits.filter(|_| puts_output(case)),
    |case| case.design.valve_rates = None,
    |case| case.design.setpoint_rate = None,
    |case| case.design.transmitter_filter = 0.0,
    |case| case.design.controller_filter = 0.0,
    |case| case.design.has_derivative = false,
    |case| case.design.is_series = false,
    |case| case.design.structure = None,
    |case| case.design.has_external_reset = false,
    |case| case.design.integral = Integral::Tuned,
    |case| case.design.lead_ratio = 0.0,
    |case| case.design.minimum_stop = 0.0,
    |case| case.design.votes_in_program = false,
    |case| case.design.requires_reset = false,
    |case| case.design.process_gain = 1.0,
    |case| case.design.secondary_gain = 1.0,
    |case| {
        if case.design.strategy != Strategy::Motor
            && !case.has_event(|kind| matches!(kind, Kind::Trip | Kind::FailedSwitch))
        {
            case.design.vote = None;
        }
    },
];

fn remove_event(case: &mut Case, position: usize) {
    if position < case.events.len() {
        case.events.remove(position);
    }
}

fn puts_output(case: &Case) -> bool {
    case.has_event(|kind| matches!(kind, Kind::Manual { output: Some(_), .. }))
}

fn put_on_one_task(case: &mut Case) {
    if !case.has_event(|kind| matches!(kind, Kind::Move(..) | Kind::Outage(_) | Kind::PowerCycle(_))) {
        case.design.placement = Placement::OneTask;
        case.design.sites = [Site::FastTask; 4];
    }
}

/// Makes one range plain in both twins.
fn simplify_range(case: &mut Case, quantity: usize) {
    case.design.units.ranges[quantity] = Range::PERCENT;
    case.other_units.ranges[quantity] = Range::PERCENT;
}

/// Returns a case in which no one simplification keeps the check failing.
pub(crate) fn shrink(mut case: Case, mut failure: Failure, folder: &Path) -> (Case, Failure) {
    loop {
        let before = case.clone();
        for simplify in SIMPLIFICATIONS {
            let mut simpler = case.clone();
            simplify(&mut simpler);
            // Units that are plain in one twin must not be taken over by it again, or this would never end.
            let is_progress =
                simpler != case && (case.other_units != Units::PERCENT || simpler.other_units == Units::PERCENT);
            if is_progress
                && let Err(found) = checks::check(&simpler, folder)
                && found.check == failure.check
            {
                case = simpler;
                failure = found;
            }
        }
        if case == before {
            return (case, failure);
        }
    }
}

/// Writes `NAME.toml` and `NAME.scenario`, which ends with the expectation that fails. Returns the scenario's path.
pub(crate) fn write_out(case: &Case, failure: &Failure, folder: &Path, name: &str) -> PathBuf {
    if failure.check == Check::Symmetry {
        write_files(&case.in_other_units(), failure, folder, &format!("{name}-twin"));
    }
    write_files(&if failure.check == Check::Ratchet { case.undisturbed() } else { case.clone() }, failure, folder, name)
}

fn write_files(case: &Case, failure: &Failure, folder: &Path, name: &str) -> PathBuf {
    let files = text::files(case, name);
    let length = trace::row_time(&case.design, case.length().max(failure.cycle)).as_millis();
    let mut scenario = format!("# --for {length}ms\n{}", files.scenario);
    let account = failure.account.replace('\n', "\n# ");
    scenario += &format!("# {:?}: {account}\n", failure.check);
    if let Some(expectation) = &failure.expectation {
        scenario += &format!("{}ms expect {expectation}\n", trace::row_time(&case.design, failure.cycle).as_millis());
    }
    for (name, text) in files.applied.iter().chain([&(format!("{name}.toml"), files.plant)]) {
        std::fs::write(folder.join(name), text).unwrap();
    }
    let path = folder.join(format!("{name}.scenario"));
    std::fs::write(&path, scenario).unwrap();
    path
}
