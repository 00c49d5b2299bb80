//! `fieldloop schedule`.

mod chart;
mod cores;
mod suggest;
mod svg;
mod tables;
mod timeline;

use std::path::PathBuf;
use std::time::Duration;

use chart::Chart;
use cores::Core;
use fieldloop_blocks::text::print_duration;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::{Image, Punctuality};
use fieldloop_schedules::Source;
use fieldloop_schedules::timetable::Timetable;
use serde::Serialize;

use crate::output::{say, say_json, write_file};
use crate::plant_file;
use crate::status::first_report;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The plant file; without one, the running controller
    plant: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Also draw the timeline in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Show instead where each movable block is best placed
    #[arg(long, requires = "plant", conflicts_with_all = ["svg", "after"])]
    suggest: bool,
    /// Take the plant as a change from this one, so that untouched loops keep their offsets
    #[arg(long, value_name = "OLD_PLANT", requires = "plant")]
    after: Option<PathBuf>,
}

/// All that there is to show.
#[derive(Serialize)]
struct Schedule {
    #[serde(flatten)]
    timetable: Timetable,
    cores: Vec<Core>,
    /// Only a running controller has these.
    #[serde(skip_serializing_if = "Option::is_none")]
    measured: Option<Vec<Punctuality>>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let schedule = match &arguments.plant {
        Some(path) if arguments.suggest => return suggest::execute(&Source::read(path)?, arguments.json),
        Some(path) => {
            let previous = arguments.after.as_ref().map(|old| Source::read(old)).transpose()?;
            let previous =
                previous.map(|old| fieldloop_schedules::load_with(&old, plant_file::options())).transpose()?;
            let mut options = plant_file::options();
            options.previous = previous.as_ref().map(|(plan, _)| &plan.timetable);
            let timetable =
                plant_file::warned(fieldloop_schedules::load_with(&Source::read(path)?, options)?).timetable;
            Schedule { cores: cores::of(&timetable, None), timetable, measured: None }
        }
        None => {
            let connection = Connection::open(home)?;
            let (report, image) = (first_report(&connection)?, connection.image());
            let timetable = image.timetable().clone();
            Schedule { cores: cores::of(&timetable, Some(&report)), timetable, measured: Some(image.punctuality()) }
        }
    };
    let charts = Chart::all(&schedule);
    if let Some(path) = &arguments.svg {
        write_file(path, &svg::draw(&charts))?;
    }
    if arguments.json {
        return say_json(&schedule);
    }
    let style = timeline::Style::of_standard_output();
    let mut parts = Vec::new();
    for chart in &charts {
        parts.push(timeline::draw(chart, style));
        parts
            .extend(chart.segment.iter().flat_map(|segment| tables::of_segment(segment, schedule.measured.as_deref())));
    }
    parts.extend(tables::of_plant(&schedule));
    Ok(say(parts.join("\n\n"))?)
}

/// The timeline of a running segment, without colour.
pub(crate) fn timeline_of(image: &Image, now: Duration, segment: &str, columns: usize) -> String {
    let timetable = image.timetable().clone();
    let schedule = Schedule { cores: cores::of(&timetable, Some(&image.report(now))), timetable, measured: None };
    let chart = Chart::all(&schedule).into_iter().find(|chart| chart.segment.is_some_and(|it| it.name == segment));
    chart.map(|chart| timeline::draw(&chart, timeline::Style::plain(columns))).unwrap_or_default()
}

fn time(micros: u64) -> String {
    if micros == 0 { "0".to_owned() } else { print_duration(Duration::from_micros(micros)) }
}

/// To a tenth of a percent, without showing a small share as none.
fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.001 { "<0.1 %".to_owned() } else { format!("{} %", (1000.0 * share).round() / 10.0) }
}
