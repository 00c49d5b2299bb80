//! How the tasks and segments keep time, with the histogram of one.

use std::time::Duration;

use fieldloop_blocks::text::print_duration;
use fieldloop_gateway::view::{Bin, Timing};
use fieldloop_rt::image::Health;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Row};

use super::style::{Cursor, FAILURE, STRONG, WARNING};
use crate::output::measured;

/// With `execution` it shows how long cycles take, and else how late they start.
pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, timings: &[Timing], execution: bool, cursor: &mut Cursor) {
    let lines = (timings.len() as u16).min(area.height / 3) + 2;
    let [table, histogram] = Layout::vertical([Length(lines), Fill(1)]).areas(area);
    let right = |text: String| Line::from(text).right_aligned();
    let figures = ["PERIOD", "CPU", "LOAD", "OVERRUNS", if execution { "TAKES p50" } else { "LATE p50" }, "p99", "MAX"]
        .map(|it| right(it.to_owned()));
    let heading = Row::new(["NAME", "STATE"].map(Line::from).into_iter().chain(figures));
    let widths = [Fill(1)].into_iter().chain([8, 7, 3, 7, 9, 9, 7, 7].map(Length)).collect();
    cursor.draw(
        frame,
        Rect { height: lines - 1, width: table.width.min(100), ..table },
        (heading, widths),
        timings,
        |timing| {
            let unit = &timing.report;
            let spread = if execution { unit.execution_ns } else { unit.latency_ns };
            let cells = [
                unit.name.as_str().into(),
                Line::styled(unit.health.name(), if unit.health == Health::Running { Style::new() } else { FAILURE }),
                right(print_duration(Duration::from_nanos(unit.period_ns))),
                right(unit.cpu.map_or("any".to_owned(), |cpu| cpu.to_string())),
                right(format!("{:.2}%", 100.0 * timing.load)),
                right(unit.overruns.to_string()).style(if unit.overruns == 0 { Style::new() } else { WARNING }),
            ];
            Row::new(
                cells
                    .into_iter()
                    .chain(spread.into_iter().flat_map(|it| [it.p50, it.p99, it.max].map(measured).map(right))),
            )
        },
    );
    let Some(timing) = timings.get(cursor.chosen) else { return };
    let (title, bins) = if execution {
        ("Execution: how long the cycles of {} take", &timing.execution_histogram)
    } else {
        ("Latency: how late the cycles of {} start", &timing.latency_histogram)
    };
    let title = Line::styled(title.replace("{}", &timing.report.name) + " (logarithmic bars)", STRONG);
    let bars = bars(bins, histogram.width.min(100), usize::from(histogram.height.saturating_sub(1)));
    frame.render_widget(Paragraph::new([title].into_iter().chain(bars).collect::<Vec<_>>()), histogram);
}

/// The bins from the first to the last that has samples. If they do not fit, the lowest are joined: the tail matters.
fn bars(bins: &[Bin], width: u16, lines: usize) -> Vec<Line<'static>> {
    let Some(last) = bins.iter().rposition(|bin| bin.count > 0) else { return vec!["no cycles yet".into()] };
    let first = bins.iter().position(|bin| bin.count > 0).unwrap_or(last).max((last + 1).saturating_sub(lines.max(1)));
    let mut shown = bins[first..=last].to_vec();
    shown[0].count = bins[..=first].iter().map(|bin| bin.count).sum();
    let weight = |count: u64| (count as f64).ln_1p();
    let (heaviest, room) =
        (shown.iter().map(|bin| weight(bin.count)).fold(0.0, f64::max), f64::from(width.saturating_sub(26)));
    let line = |bin: &Bin| {
        let bound = bin
            .up_to_ns
            .map_or("more".to_owned(), |bound| format!("up to {}", print_duration(Duration::from_nanos(bound))));
        format!("{bound:>11} {:>12} {}", bin.count, "■".repeat((weight(bin.count) / heaviest * room).ceil() as usize))
            .into()
    };
    shown.iter().map(line).collect()
}
