//! A chart in the terminal.

use std::io::{self, IsTerminal};

use super::chart::{Bar, Chart, Lane, letter};
use super::time;

/// The terminal's codes for the colours that loops take in turn.
const COLOURS: [u8; 6] = [34, 33, 32, 35, 36, 31];
const IDLE: char = '·';

#[derive(Clone, Copy)]
pub(super) struct Style {
    columns: usize,
    coloured: bool,
}

impl Style {
    pub(super) fn plain(columns: usize) -> Self {
        Self { columns, coloured: false }
    }

    pub(super) fn of_standard_output() -> Self {
        let columns = terminal_size::terminal_size_of(io::stdout()).map_or(120, |(width, _)| usize::from(width.0));
        let wanted = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        Self { columns, coloured: wanted && io::stdout().is_terminal() }
    }
}

pub(super) fn draw(chart: &Chart<'_>, style: Style) -> String {
    let margin = chart.lanes.iter().map(|lane| lane.name.chars().count()).max().unwrap_or(0) + 2;
    let cells = style.columns.saturating_sub(margin + 1).clamp(20, 250);
    let cell = |time: u64| ((time * cells as u64 + chart.span / 2) / chart.span) as usize;
    let mut axis = String::new();
    for tick in chart.ticks(cells as u64 / 10) {
        let label = format!("|{}", time(tick));
        if cell(tick) + label.len() <= cells {
            axis = format!("{axis:0$}{label}", cell(tick));
        }
    }
    let mut lines = vec![chart.title.clone(), format!("{:margin$}{axis}", "")];
    lines.extend(chart.lanes.iter().map(|lane| format!("{:margin$}{}", lane.name, row(lane, cells, cell, style))));
    lines.extend(chart.verdict.clone());
    lines.join("\n")
}

fn row(lane: &Lane<'_>, cells: usize, cell: impl Fn(u64) -> usize, style: Style) -> String {
    let mut row = vec![(IDLE, None); cells];
    // A task's cycles go under the blocks, and short bars over long ones.
    let mut bars: Vec<_> = lane.bars.iter().collect();
    bars.sort_by_key(|bar| (bar.in_loop.is_some(), std::cmp::Reverse(bar.end - bar.start)));
    for bar in bars {
        let first = cell(bar.start).min(cells - 1);
        let text = bar_text(bar, cell(bar.end).max(first + 1) - first);
        row[first..].iter_mut().zip(text.chars()).for_each(|(cell, character)| *cell = (character, bar.in_loop));
    }
    let stretch = |cells: &[(char, Option<usize>)]| {
        let text: String = cells.iter().map(|cell| cell.0).collect();
        match cells[0].1.filter(|_| style.coloured) {
            Some(in_loop) => format!("\x1b[7;{}m{text}\x1b[0m", COLOURS[in_loop % COLOURS.len()]),
            None => text,
        }
    };
    row.chunk_by(|one, other| one.1 == other.1).map(stretch).collect()
}

/// The fullest of its names that fits between brackets.
fn bar_text(bar: &Bar<'_>, width: usize) -> String {
    let (mark, full) = (bar.in_loop.map_or('|', letter).to_string(), bar.label());
    let Some(room @ 1..) = width.checked_sub(2) else { return format!("{mark:=<width$}") };
    let names = [full.as_str(), full.split('.').next().unwrap_or_default()];
    format!("[{:=<room$}]", names.into_iter().find(|name| name.len() <= room).unwrap_or(&mark))
}
