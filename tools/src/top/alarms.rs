//! The list of alarms.

use fieldloop_gateway::view::Alarms;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::text::Line;
use ratatui::widgets::Row;

use super::style::{self, Cursor, WARNING, fit};
use crate::output::{clock_time, counted};

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, alarms: &Alarms, cursor: &mut Cursor) {
    let [table, caveat] = Layout::vertical([Fill(1), Length(1)]).areas(area);
    let shown: Vec<_> = alarms.shown().collect();
    let name = shown.iter().map(|alarm| alarm.name.len() as u16).max().unwrap_or(0).clamp(5, area.width / 3);
    let heading = Row::new(["ALARM", "PRI", "STATE", "FOR", "CAUSE", "DESCRIPTION"]);
    let widths = [name, 3, 12, 8, 15].map(Length).into_iter().chain([Fill(1)]).collect();
    cursor.draw(frame, table, (heading, widths), &shown, |alarm| {
        let state = format!(
            "{}{}",
            if alarm.active { "active" } else { "cleared" },
            if alarm.acknowledged { "" } else { ", NEW" }
        );
        Row::new([
            Line::styled(fit(&alarm.name, name), style::of_alarm(alarm)),
            Line::from(alarm.priority.to_string()).right_aligned(),
            Line::styled(state, style::of_alarm(alarm)),
            clock_time(alarm.age_s).into(),
            fit(&alarm.cause(), 15).into(),
            alarm.description.as_str().into(),
        ])
    });
    if shown.is_empty() {
        style::remark(frame, Rect { y: table.y + 1, height: 1, ..table }, "No alarms.");
    }
    let shelved = Some(alarms.shelves.len())
        .filter(|&count| count > 0)
        .map(|count| format!("{} shelved", counted(count, "alarm")));
    let unheard = alarms.unheard.first().map(|_| format!("alarms unknown in {}", alarms.unheard.join(", ")));
    let caveats: Vec<_> = shelved.into_iter().chain(unheard).collect();
    frame.render_widget(Line::styled(fit(&caveats.join("; "), area.width), WARNING), caveat);
}
