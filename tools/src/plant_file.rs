//! Loading a plant file, with its progress and warnings on standard error.

use std::path::Path;

use fieldloop_schedules::{Diagnostics, Options, Plan, Source};

use crate::output::{counted, note};

/// Reads and compiles a plant file, and prints its warnings.
pub(crate) fn load(path: &Path) -> anyhow::Result<Plan> {
    compile(&Source::read(path)?)
}

pub(crate) fn compile(source: &Source) -> anyhow::Result<Plan> {
    Ok(warned(fieldloop_schedules::load_with(source, options())?))
}

/// The options that make long work show its progress.
pub(crate) fn options() -> Options<'static> {
    let mut options = Options::default();
    options.progress = Some(&|progress| {
        let (done, total, billions) = (progress.done, progress.total, progress.steps as f64 / 1e9);
        note(format_args!("scheduling: {done} of {total} done after {billions:.1} billion steps"));
    });
    options
}

/// Prints the warnings that come with a result.
pub(crate) fn warned<T>((result, warnings): (T, Diagnostics)) -> T {
    if !warnings.0.is_empty() {
        note(format_args!("{warnings}\n"));
    }
    result
}

pub(crate) fn summary(plan: &Plan) -> String {
    let stations = plan.segments.iter().flat_map(|segment| segment.devices.iter().chain([&segment.module]));
    let programs = plan.tasks.iter().map(|task| &task.program).chain(stations.map(|station| &station.program));
    let counts = [
        (programs.map(|program| program.steps.len()).sum(), "block"),
        (plan.tasks.len(), "task"),
        (plan.segments.len(), "segment"),
        (plan.segments.iter().map(|segment| segment.devices.len()).sum(), "device"),
    ];
    counts
        .into_iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, thing)| counted(count, thing))
        .collect::<Vec<_>>()
        .join(", ")
}
