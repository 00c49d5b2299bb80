//! The list of blocks.

use fieldloop_blocks::Mode;
use fieldloop_gateway::view::{Reading, Summary};
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::Row;

use super::style::{self, Cursor, FAILURE, WARNING, fit};
use crate::output::counted;

const NUMBER: u16 = 9;
const MODE: u16 = 11;
/// From this width there is room for each block's place and description.
const WIDE: u16 = 120;

/// `search` and `abnormal_only` are how `blocks` were picked.
pub(super) fn draw(
    frame: &mut Frame<'_>,
    area: Rect,
    blocks: &[&Summary],
    (search, abnormal_only): (&str, bool),
    cursor: &mut Cursor,
) {
    let [table, count] = Layout::vertical([Fill(1), Length(1)]).areas(area);
    let longest = |of: fn(&Summary) -> &String| blocks.iter().map(|it| of(it).len() as u16).max().unwrap_or(0);
    let tag = longest(|it| &it.tag).clamp(3, area.width / 4);
    let status = area.width.saturating_sub(tag + MODE + 3 * NUMBER + 12).min(32);
    let mut widths = [1, tag, 4, MODE, NUMBER, NUMBER, NUMBER, status].map(Length).to_vec();
    if area.width >= WIDE {
        widths.extend([Length(longest(|it| &it.on).clamp(2, 16)), Fill(1)]);
    }
    let right = |text: &str| Line::from(fit(text, NUMBER)).right_aligned();
    let heading = ["", "TAG", "TYPE", "MODE/NORMAL"].map(Line::from).into_iter().chain(["PV", "SP", "OUT"].map(right));
    let heading = Row::new(heading.chain(["STATUS", "ON", "DESCRIPTION"].map(Line::from)).take(widths.len()));
    let columns = widths.len();
    cursor.draw(frame, table, (heading, widths), blocks, |block| {
        let number = |reading: &Option<Reading>| right(reading.as_ref().map_or("", |it| style::value(block, it)));
        let (condition, emphasis) = condition(block);
        let cells = [
            Line::styled(if block.abnormal { "!" } else { "" }, WARNING),
            fit(&block.tag, tag).into(),
            if block.part_of_device { "" } else { block.block_type }.into(),
            mode(block),
            number(&block.pv),
            number(&block.sp),
            number(&block.out),
            Line::styled(fit(&condition, status), emphasis),
            block.on.as_str().into(),
            block.description.as_str().into(),
        ];
        Row::new(cells.into_iter().take(columns))
    });
    let matching = if search.is_empty() { String::new() } else { format!(" with `{search}`") };
    let reset = if abnormal_only || !search.is_empty() { "; Esc shows all" } else { "" };
    let total = counted(blocks.len(), if abnormal_only { "abnormal block" } else { "block" });
    frame.render_widget(Line::from(format!("{total}{matching}{reset}")), count);
}

fn mode(block: &Summary) -> Line<'static> {
    match block.mode {
        _ if block.doubt.is_some() => "?".into(),
        mode if mode.is_normal() => mode.actual.into(),
        mode => Line::styled(format!("{}/{}", mode.actual, mode.normal), WARNING),
    }
}

/// The one thing about a block's values that most deserves a look.
fn condition(block: &Summary) -> (String, Style) {
    match (&block.doubt, block.worst(), &block.alarm) {
        (Some(doubt), ..) => (format!("no data: {doubt}"), FAILURE),
        (_, Some(worst), _) => {
            let status = worst.status.as_deref().unwrap_or_default();
            (
                status.trim_start_matches("good_cascade:").trim_start_matches("good:").to_owned(),
                style::of_grade(worst.grade),
            )
        }
        (_, _, Some(alarm)) => {
            (format!("{} alarm", alarm.name.rsplit('.').next().unwrap_or_default()), style::of_alarm(alarm))
        }
        _ if block.mode.actual == Mode::Lo.name() => ("local override".to_owned(), WARNING),
        _ if block.simulated => ("simulated".to_owned(), WARNING),
        _ => ("good".to_owned(), Style::new()),
    }
}
