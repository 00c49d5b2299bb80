//! The journal, newest first.

use fieldloop_rt::Event;
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::widgets::Row;

use super::style::{self, Cursor, fit};

/// The event under the cursor is also shown in full.
pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, events: &[Event], cursor: &mut Cursor) {
    let [table, _, detail] = Layout::vertical([Fill(1), Length(1), Length(3)]).areas(area);
    let time = |event: &Event| humantime::format_rfc3339_seconds(event.time()).to_string();
    let heading = (Row::new(["UTC", "KIND", "EVENT"]), vec![Length(8), Length(10), Fill(1)]);
    cursor.draw(frame, table, heading, events, |event| {
        let of_day = time(event).chars().skip("YYYY-MM-DDT".len()).collect();
        Row::new([of_day, event.kind.name().to_owned(), fit(&event.to_string(), area.width.saturating_sub(20))])
    });
    let chosen = events.get(cursor.chosen).map(|event| format!("{} {event}", time(event)));
    style::remark(frame, detail, chosen.as_deref().unwrap_or("No events."));
}
