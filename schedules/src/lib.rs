//! Plant files: reading, checking, and compiling them into plans.
//!
//! ```text
//! Source ──reader──▶ Plant ──flow──▶ execution order ──schedule──▶ offsets ──compile──▶ Plan
//! ```
//!
//! A [`Plan`] has no names left to look up: links are wire indexes and times are offsets. Every mistake on the way
//! becomes a [`Diagnostic`] with file, line and remedy, and all that can be found are reported at once.

#![forbid(unsafe_code)]

mod advice;
pub mod change;
mod compile;
mod diagnostic;
mod flow;
pub mod io;
mod limits;
pub mod mpc;
mod optimiser;
mod places;
pub mod plan;
mod plant;
mod process;
mod reader;
mod rounding;
mod schedule;
mod settings;
mod source;
pub mod suggestion;
pub mod timetable;

pub use diagnostic::{Diagnostic, Diagnostics, Severity};
pub use plan::Plan;
pub use source::Source;
use suggestion::Suggestion;
use timetable::Timetable;

/// What the scheduler is told besides the plant.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Options<'a> {
    /// The schedule before a change. Loops that the change has not touched keep their offsets wherever they can.
    pub previous: Option<&'a Timetable>,
    /// Is called now and then, from any thread, if the work is long.
    pub progress: Option<&'a (dyn Fn(Progress) + Sync)>,
}

/// How far the scheduler has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// How many schedules it has finished.
    pub done: usize,
    /// How many it has to find.
    pub total: usize,
    /// How many steps the search has taken for all of them.
    pub steps: u64,
}

/// Checks a plant file and compiles it. A plan comes with the warnings; a failure has errors and warnings.
pub fn load(source: &Source) -> Result<(Plan, Diagnostics), Diagnostics> {
    load_with(source, Options::default())
}

/// The same as [`load`], with options.
pub fn load_with(source: &Source, options: Options<'_>) -> Result<(Plan, Diagnostics), Diagnostics> {
    let (plan, warnings) = with_plant(source, |plant, report| compile::compile(plant, options, report))?;
    Ok((Plan { source: source.clone().with_included(source.included()), ..plan }, warnings))
}

/// Checks a plant file, which need not fit in its macrocycles, and finds where its movable blocks are best placed.
pub fn suggest(source: &Source, options: Options<'_>) -> Result<(Vec<Suggestion>, Diagnostics), Diagnostics> {
    with_plant(source, |plant, report| Some(schedule::suggest(plant, &flow::Flow::new(plant, report), options)))
}

fn with_plant<T>(
    source: &Source,
    work: impl FnOnce(&plant::Plant, &mut diagnostic::Report<'_>) -> Option<T>,
) -> Result<(T, Diagnostics), Diagnostics> {
    let mut report = diagnostic::Report::new(source);
    let result = reader::read(source, &mut report).and_then(|plant| {
        advice::review(&plant, &mut report);
        work(&plant, &mut report)
    });
    let failed = report.has_errors();
    match result {
        Some(result) if !failed => Ok((result, report.finish())),
        _ => Err(report.finish()),
    }
}
