//! One segment: its load, its live list and its macrocycle.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::Paragraph;

use super::Scene;
use super::style::{self, Cursor, FAILURE, STRONG};
use crate::output::counted;
use crate::schedule;
use crate::table::Table;

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, scene: &Scene<'_>, position: usize, cursor: &mut Cursor) {
    let segments = &scene.survey.segments;
    let Some(segment) = segments.get(position).or(segments.first()) else {
        return style::remark(frame, area, "The plant has no H1 segment.");
    };
    let title = format!(
        "{} ({} of {}): all traffic takes {:.0} % of the time; {}",
        segment.name,
        position.min(segments.len() - 1) + 1,
        segments.len(),
        100.0 * segment.load,
        counted(segment.damaged_frames as usize, "damaged frame"),
    );
    let mut table = Table::headed(&["ADDRESS", "TAG", "STATE", "ID"]);
    for station in &segment.devices {
        let tag = station.planned.as_ref().or(station.tag.as_ref());
        let state = format!(
            "{}{}{}",
            if station.trouble.is_some() { "! " } else { "" },
            station.state,
            if station.las { ", LAS" } else { "" }
        );
        table.row([
            format!("{:#04x}", station.address),
            tag.cloned().unwrap_or_default(),
            state,
            station.id.clone().unwrap_or_default(),
        ]);
    }
    let (table, timeline) =
        (table.to_string(), schedule::timeline_of(scene.image, scene.now, &segment.name, area.width.into()));
    let styles = segment.devices.iter().map(|station| if station.trouble.is_some() { FAILURE } else { Style::new() });
    let mut lines = vec![Line::styled(title, STRONG)];
    lines.extend(table.lines().zip([STRONG].into_iter().chain(styles)).map(|(line, style)| Line::styled(line, style)));
    lines.push(Line::default());
    lines.extend(
        timeline.lines().enumerate().map(|(at, line)| Line::styled(line, if at == 0 { STRONG } else { Style::new() })),
    );
    cursor.chosen = cursor.chosen.min(lines.len().saturating_sub(area.height.into()));
    frame.render_widget(Paragraph::new(lines.split_off(cursor.chosen)), area);
}
