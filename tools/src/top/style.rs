//! How things look. Colour only ever repeats what a word or a mark says.

use fieldloop_gateway::view::{AlarmRow, Grade, Reading, Summary};
use ratatui::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Rect};
use ratatui::style::{Color, Style};
use ratatui::widgets::{Paragraph, Row, Table, Wrap};

pub(super) const STRONG: Style = Style::new().bold();
pub(super) const CHOSEN: Style = Style::new().reversed();
pub(super) const WARNING: Style = Style::new().bold().fg(Color::Yellow);
pub(super) const FAILURE: Style = Style::new().bold().fg(Color::Red);

/// Under `NO_COLOR` the backend turns each change of colour into a reset, which would also wipe out the cursor's bar.
pub(super) fn remove_colour(picture: &mut Buffer) {
    picture.content.iter_mut().for_each(|cell| (cell.fg, cell.bg) = (Color::Reset, Color::Reset));
}

pub(super) fn of_alarm(alarm: &AlarmRow) -> Style {
    let style = if alarm.critical { FAILURE } else { WARNING };
    if alarm.acknowledged { style.not_bold() } else { style }
}

pub(super) fn of_grade(grade: Grade) -> Style {
    match grade {
        Grade::Good | Grade::Open => Style::new(),
        Grade::Uncertain => WARNING,
        Grade::Fault | Grade::Bad => FAILURE,
    }
}

/// A value that is not the present one is not shown at all.
pub(super) fn value<'a>(block: &Summary, reading: &'a Reading) -> &'a str {
    if block.doubt.is_some() { "?" } else { &reading.text }
}

/// `text` if it fits, and else its start and an ellipsis, so that a part never passes for the whole.
pub(super) fn fit(text: &str, width: u16) -> String {
    let width = usize::from(width);
    if text.chars().count() <= width {
        text.to_owned()
    } else {
        text.chars().take(width.saturating_sub(1)).chain(['…']).collect()
    }
}

pub(super) fn remark(frame: &mut Frame<'_>, area: Rect, text: &str) {
    frame.render_widget(Paragraph::new(text).wrap(Wrap { trim: false }), area);
}

/// The place in a list.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    pub(super) chosen: usize,
    top: usize,
}

impl Cursor {
    /// The positions that fit in so many lines, with the chosen one among them.
    pub(super) fn window(&mut self, length: usize, lines: u16) -> std::ops::Range<usize> {
        let lines = usize::from(lines).max(1);
        self.chosen = self.chosen.min(length.saturating_sub(1));
        self.top =
            self.top.min(length.saturating_sub(lines)).clamp((self.chosen + 1).saturating_sub(lines), self.chosen);
        self.top..length.min(self.top + lines)
    }

    /// Draws a table of `items`. Only the rows in sight are made.
    pub(super) fn draw<'a, T>(
        &mut self,
        frame: &mut Frame<'_>,
        area: Rect,
        (heading, widths): (Row<'a>, Vec<Constraint>),
        items: &'a [T],
        row: impl Fn(&'a T) -> Row<'a>,
    ) {
        let window = self.window(items.len(), area.height.saturating_sub(1));
        let rows = window.map(|at| if at == self.chosen { row(&items[at]).style(CHOSEN) } else { row(&items[at]) });
        frame.render_widget(Table::new(rows, widths).header(heading.style(STRONG)), area);
    }
}
