//! One block: its values, its mode, why it is as it is, and its trend.

use fieldloop_blocks::text::Problem;
use fieldloop_gateway::Trace;
use fieldloop_gateway::view::{Faceplate, Grade, Reading, Summary};
use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph, Wrap, canvas};

use super::Scene;
use super::entry::Entry;
use super::style::{self, FAILURE, STRONG, WARNING};
use crate::output::clock_time;

const MOST_STEPS: usize = 4;
const BAR: usize = 20;
/// The width of the trends' scales.
const SCALE: u16 = 10;
/// The lines that a trend needs to be worth drawing.
const LOWEST_TREND: u16 = 3;

pub(super) fn of(tag: &str, scene: &Scene<'_>) -> Result<Faceplate, Problem> {
    Faceplate::of(scene.image, scene.image.find(tag)?, scene.survey, scene.now)
}

/// The entry that this key opens, if the block has what it stands for.
pub(super) fn entry(key: char, Faceplate { summary, permitted, sequence, .. }: &Faceplate) -> Option<Entry> {
    let value = |reading: &Reading| {
        let range =
            reading.range.map(|[low, high]| format!(" ({})", format!("{low} to {high} {}", reading.unit).trim_end()));
        (reading.parameter.clone(), reading.text.clone(), range.unwrap_or_default())
    };
    let (parameter, present, hint) = match key {
        's' => value(summary.sp.as_ref()?),
        'o' => value(summary.out.as_ref()?),
        'm' => ("MODE_BLK".to_owned(), summary.mode.target.to_owned(), format!(" ({})", permitted.join(" "))),
        'r' => {
            let answer = sequence.as_ref()?.prompts().next()?.answer.as_ref()?.split_once('.')?.1;
            (answer.to_owned(), "no answer".to_owned(), " (1 for yes, 0 for no, or a number)".to_owned())
        }
        _ => return None,
    };
    Some(Entry::Value { name: format!("{}.{parameter}", summary.tag), present, hint, typed: String::new() })
}

pub(super) fn draw(frame: &mut Frame<'_>, area: Rect, tag: &str, seconds: u32, scene: &Scene<'_>) {
    let plate = match of(tag, scene) {
        Ok(plate) => plate,
        Err(problem) => return style::remark(frame, area, &problem.to_string()),
    };
    let block = &plate.summary;
    let age = block.age_s.map(|age| format!(", read {age:.1} s ago")).unwrap_or_default();
    let facts = format!("  {}  ({} on {}{age})", block.description, block.block_type, block.on).replace("    ", "  ");
    let mut lines = vec![Line::from_iter([Span::styled(block.tag.clone(), STRONG), facts.into()]), mode(block)];
    lines.extend(block.readings().map(|reading| gauge(block, reading)));
    let steps = plate.sequence.iter().filter(|_| block.doubt.is_none()).flat_map(|sequence| &sequence.steps);
    lines.extend(steps.filter(|step| step.active).take(MOST_STEPS).map(|step| {
        let answer = if step.question.is_some() { " (r replies)" } else { "" };
        let remarks = Span::styled(format!("{}{answer}", step.remarks()), WARNING);
        Line::from_iter([format!("STEP {} for {}  ", step.name, clock_time(step.seconds)).into(), remarks])
    }));
    lines.extend(plate.alarms.iter().take(2).map(|alarm| {
        let cause = Some(alarm.cause()).filter(|cause| !cause.is_empty()).unwrap_or_else(|| alarm.description.clone());
        Line::styled(format!("Alarm {} ({cause}): {}", alarm.name, alarm.state()), style::of_alarm(alarm))
    }));
    if !plate.why.normal {
        let causes: Vec<_> = plate.why.chain.iter().map(|finding| finding.text.as_str()).collect();
        lines.push(Line::styled(format!("{}.", causes.join(" because ")), WARNING));
        lines.push(format!("To clear it: {}.", plate.why.remedies.join("; then ")).into());
    }
    // Wrapping between words can leave the ends of lines empty.
    let height = |line: &Line<'_>| {
        if line.width() <= area.width.into() { 1 } else { line.width().div_ceil(usize::from(area.width) - 8) }
    };
    let [text, trends] =
        Layout::vertical([Length(lines.iter().map(height).sum::<usize>() as u16), Fill(1)]).areas(area);
    frame.render_widget(Paragraph::new(lines).wrap(Wrap { trim: false }), text);
    draw_trends(frame, trends, block, seconds, scene);
}

fn mode(block: &Summary) -> Line<'static> {
    if block.doubt.is_some() {
        return Line::styled("MODE          ?", FAILURE);
    }
    let emphasis = if block.mode.is_normal() { STRONG } else { WARNING };
    let others = format!("  target {}, normal {}", block.mode.target, block.mode.normal);
    let simulated = Span::styled(if block.simulated { "  SIMULATED" } else { "" }, WARNING);
    Line::from_iter([
        "MODE ".into(),
        Span::styled(format!("{:>10}", block.mode.actual), emphasis),
        others.into(),
        simulated,
    ])
}

fn gauge(block: &Summary, reading: &Reading) -> Line<'static> {
    let known = block.doubt.is_none();
    let bar = reading.range.zip(reading.value).filter(|_| known).map_or(String::new(), |([low, high], value)| {
        let filled = (((value - low) / (high - low)).clamp(0.0, 1.0) * BAR as f64).round() as usize;
        format!("{}{}", "■".repeat(filled), "·".repeat(BAR - filled))
    });
    let status = reading.status.as_deref().filter(|_| known).unwrap_or_default();
    Line::from_iter([
        format!("{:<4} ", reading.parameter).into(),
        Span::styled(format!("{:>10}", style::value(block, reading)), STRONG),
        format!(" {:<5} {bar:BAR$} ", reading.unit).into(),
        Span::styled(
            status.trim_start_matches("good_cascade:").replace("good_cascade", "good"),
            style::of_grade(reading.grade),
        ),
    ])
}

/// PV and SP share a panel, and OUT has another where there is room.
fn draw_trends(frame: &mut Frame<'_>, area: Rect, block: &Summary, seconds: u32, scene: &Scene<'_>) {
    let [area, axis] = Layout::vertical([Fill(1), Length(1)]).areas(area);
    let panels = [vec![&block.sp, &block.pv], vec![&block.out]].map(|panel| {
        panel.into_iter().flatten().map(|reading| format!("{}.{}", block.tag, reading.parameter)).collect::<Vec<_>>()
    });
    let room = usize::from(area.height / LOWEST_TREND);
    let panels: Vec<_> = panels.iter().filter(|names| !names.is_empty()).take(room).collect();
    for (names, area) in
        panels.iter().zip(Layout::vertical([Fill(3), Fill(2)].into_iter().take(panels.len())).split(area).iter())
    {
        let past = (scene.recall)(&names.iter().map(String::as_str).collect::<Vec<_>>(), seconds.into());
        draw_panel(frame, *area, &past.times, &past.traces, seconds.into());
    }
    if !panels.is_empty() {
        let span = if seconds < 60 { format!("{seconds} s") } else { format!("{} min", seconds / 60) };
        frame.render_widget(Line::from(format!("{:1$}{span} ago", "", usize::from(SCALE))), axis);
        frame.render_widget(Line::from("now").right_aligned(), axis);
    }
}

/// A Bad sample is left out, like one that is not known.
fn points(times: &[f64], trace: &Trace) -> Vec<Option<(f64, f64)>> {
    let mut points: Vec<_> =
        times.iter().zip(&trace.values).map(|(&time, value)| Some((time, (*value)?.into()))).collect();
    trace
        .flaws
        .iter()
        .filter(|flaw| flaw.2 == Grade::Bad)
        .for_each(|&(first, last, _)| points[first..=last].fill(None));
    points
}

fn draw_panel(frame: &mut Frame<'_>, area: Rect, times: &[f64], traces: &[Trace], seconds: f64) {
    let lines: Vec<_> = traces.iter().map(|trace| points(times, trace)).collect();
    let values = || lines.iter().flatten().flatten().map(|point| point.1);
    let (low, high) = (values().reduce(f64::min).unwrap_or(0.0), values().reduce(f64::max).unwrap_or(0.0));
    // Noise is not blown up to look like a swing: the panel spans at least a twentieth of the scale.
    let least = traces.iter().find_map(|trace| trace.range).map_or(1.0, |[start, end]| (end - start).abs() / 20.0);
    let is_state = least == 1.0 && values().all(|value| value == 0.0 || value == 1.0);
    let (low, high) = if is_state { (0.0, 1.0) } else { (low, high) };
    let margin = (least - (high - low)).max(0.0) / 2.0;
    let (low, high) = (low - margin, high + margin);
    let is_setpoint = |position: usize| position + 1 < traces.len();
    let legend = traces.iter().enumerate().rev().map(|(position, trace)| {
        format!(
            " {} {} ",
            if is_setpoint(position) { "--" } else { "⠤⠤" },
            trace.name.rsplit('.').next().unwrap_or_default()
        )
    });
    let [scale, plot] = Layout::horizontal([Length(SCALE), Fill(1)]).areas(area);
    let border = Block::new().borders(Borders::TOP | Borders::LEFT).title(legend.collect::<String>());
    let chart =
        canvas::Canvas::default().block(border).x_bounds([-seconds, 0.0]).y_bounds([low, high]).paint(|context| {
            for (position, line) in lines.iter().enumerate() {
                context.marker(if is_setpoint(position) { Marker::Custom('-') } else { Marker::Braille });
                for (start, end) in line.windows(2).filter_map(|pair| pair[0].zip(pair[1])) {
                    context.draw(&canvas::Line::new(start.0, start.1, end.0, end.1, ratatui::style::Color::Reset));
                }
            }
        });
    frame.render_widget(chart, plot);
    if values().next().is_some() {
        let decimals = (2.0 - (high - low).log10().floor()).clamp(0.0, 6.0) as usize;
        for (value, row) in [(high, scale.top() + 1), (low, scale.bottom().saturating_sub(1))] {
            let label = Line::styled(style::fit(&format!("{value:.decimals$}"), SCALE), Style::new()).right_aligned();
            frame.render_widget(label, Rect { y: row, height: 1, ..scale }.intersection(scale));
        }
    }
}
