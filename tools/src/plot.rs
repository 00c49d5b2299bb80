//! Trend plots as SVG: one panel for each unit, and one for each mode or status.

use std::ops::Range;
use std::time::Duration;

use fieldloop_blocks::{Block, Selector, Status, Value};
use fieldloop_gateway::view::Reading;
use fieldloop_rt::image::Name;
use plotters::coord::Shift;
use plotters::prelude::*;

const WIDTH: u32 = 960;
const PANEL_HEIGHT: u32 = 230;
/// Okabe and Ito's palette, which colour-blind readers can tell apart.
pub(crate) const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(0, 0, 0),
];

struct Series {
    name: Name,
    unit: String,
    /// For a value that is not a number: the texts that it has had. Its points are positions in this list.
    states: Vec<String>,
    /// The lowest and highest point of each pixel column, so that a long run stays small and loses no spike.
    columns: Vec<[(f64, f64); 2]>,
    last_column: Option<u32>,
    /// The stretches of time from which samples are missing.
    losses: Vec<Range<f64>>,
}

impl Series {
    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.columns.iter().flat_map(|&[low, high]| if low.0 <= high.0 { [low, high] } else { [high, low] })
    }
}

pub(crate) struct Trend {
    /// In seconds. It starts before zero only if a trigger came at zero.
    span: Range<f64>,
    series: Vec<Series>,
}

impl Trend {
    pub(crate) fn new(names: &[Name], span: Range<f64>) -> Self {
        let series = |name: &Name| Series {
            name: name.clone(),
            unit: String::new(),
            states: Vec::new(),
            columns: Vec::new(),
            last_column: None,
            losses: Vec::new(),
        };
        Self { span: span.start..span.end.max(span.start + 1e-6), series: names.iter().map(series).collect() }
    }

    /// The time that one column of pixels stands for.
    fn resolution(&self) -> f64 {
        (self.span.end - self.span.start) / f64::from(WIDTH)
    }

    /// `values` has, for each name in order, what it selects in which block, if it has a value.
    pub(crate) fn record<'a>(&mut self, time: Duration, values: impl Iterator<Item = Option<(Selector, &'a Block)>>) {
        for (position, (selector, block)) in values.enumerate().filter_map(|(at, value)| Some((at, value?))) {
            if self.series[position].columns.is_empty() {
                self.set_unit(position, selector.unit(block));
            }
            // A block that has yet to execute has only placeholders, and they would squash the scale.
            if selector.status(block) != Some(Status::AWAITED) {
                let number = selector.read(block).and_then(Value::number).filter(|_| Reading::is_numeric(selector));
                self.add(position, time.as_secs_f64(), number.ok_or_else(|| selector.print(block)));
            }
        }
    }

    pub(crate) fn set_unit(&mut self, position: usize, unit: String) {
        self.series[position].unit = unit;
    }

    /// Adds a number, or else the text of a state, to the series at this position.
    pub(crate) fn add(&mut self, position: usize, time: f64, value: Result<f64, String>) {
        let column = ((time - self.span.start) / self.resolution()) as u32;
        let series = &mut self.series[position];
        let value = value.unwrap_or_else(|state| {
            let known = series.states.iter().position(|known| *known == state);
            known.unwrap_or_else(|| (series.states.len(), series.states.push(state)).0) as f64
        });
        if !value.is_finite() {
            return;
        }
        match (series.last_column.replace(column) == Some(column), series.columns.last_mut()) {
            (true, Some([low, _])) if value < low.1 => *low = (time, value),
            (true, Some([_, high])) if value >= high.1 => *high = (time, value),
            (true, Some(_)) => {}
            _ => series.columns.push([(time, value); 2]),
        }
    }

    /// Notes that the series at these positions lack samples from this stretch, which is drawn at least a pixel wide.
    pub(crate) fn mark_loss(&mut self, positions: &[usize], stretch: Range<f64>) {
        let end = stretch.end.max(stretch.start + self.resolution());
        for (_, series) in self.series.iter_mut().enumerate().filter(|(position, _)| positions.contains(position)) {
            match series.losses.last_mut().filter(|last| last.end >= stretch.start) {
                Some(last) => last.end = end,
                None => series.losses.push(stretch.start..end),
            }
        }
    }

    pub(crate) fn draw(&self) -> anyhow::Result<String> {
        let mut panels: Vec<Vec<&Series>> = Vec::new();
        for series in &self.series {
            let shares = |panel: &&mut Vec<&Series>| {
                series.states.is_empty() && panel[0].states.is_empty() && panel[0].unit == series.unit
            };
            match panels.iter_mut().find(shares) {
                Some(panel) => panel.push(series),
                None => panels.push(vec![series]),
            }
        }
        let mut svg = String::new();
        let root = SVGBackend::with_string(&mut svg, (WIDTH, PANEL_HEIGHT * panels.len() as u32)).into_drawing_area();
        root.fill(&WHITE)?;
        root.split_evenly((panels.len(), 1))
            .iter()
            .zip(&panels)
            .try_for_each(|(area, panel)| self.draw_panel(area, panel))?;
        root.present()?;
        drop(root);
        Ok(svg)
    }

    fn draw_panel(&self, area: &DrawingArea<SVGBackend<'_>, Shift>, panel: &[&Series]) -> anyhow::Result<()> {
        let values = || panel.iter().flat_map(|series| series.points()).map(|(_, value)| value);
        let (low, high) = (values().reduce(f64::min).unwrap_or(0.0), values().reduce(f64::max).unwrap_or(0.0));
        let states = &panel[0].states;
        let margin = if states.is_empty() && high - low > 1e-9 * high.abs() {
            0.05 * (high - low)
        } else {
            0.5f64.max(1e-3 * high.abs())
        };
        let mut chart = ChartBuilder::on(area)
            .margin(12)
            .margin_top(28)
            .margin_right(28)
            .x_label_area_size(36)
            .y_label_area_size(110)
            .build_cartesian_2d(self.span.clone(), low - margin..high + margin)?;
        let state_at = |value: &f64| {
            states
                .get(value.round() as usize)
                .filter(|_| (value - value.round()).abs() < 1e-6)
                .cloned()
                .unwrap_or_default()
        };
        let mut mesh = chart.configure_mesh();
        mesh.light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 14))
            .y_labels(6.max(states.len() + 1));
        if !states.is_empty() {
            mesh.y_label_formatter(&state_at).y_label_style(("sans-serif", 12));
        }
        mesh.x_desc("time, s").y_desc(&panel[0].unit).draw()?;
        let (mut legend_at, font) = (122, ("sans-serif", 15).into_text_style(area));
        let mut losses: Vec<_> = panel.iter().flat_map(|series| &series.losses).collect();
        losses.sort_by(|one, other| one.start.total_cmp(&other.start));
        losses.dedup();
        let (bottom, top, shade) = (low - margin, high + margin, RED.mix(0.35).filled());
        chart.draw_series(losses.iter().map(|it| Rectangle::new([(it.start, bottom), (it.end, top)], shade)))?;
        if self.span.start < 0.0 {
            chart.draw_series([PathElement::new([(0.0, bottom), (0.0, top)], BLACK.mix(0.6))])?;
            chart.draw_series([EmptyElement::at((0.0, top)) + Text::new("trigger", (-48, 4), ("sans-serif", 14))])?;
        }
        for (series, colour) in panel.iter().zip(COLOURS.iter().cycle()) {
            chart.draw_series(LineSeries::new(series.points(), colour.stroke_width(2)))?;
            area.draw(&PathElement::new([(legend_at, 16), (legend_at + 18, 16)], colour.stroke_width(3)))?;
            area.draw_text(&series.name.text, &font, (legend_at + 24, 10))?;
            legend_at += 44 + 9 * series.name.text.len() as i32;
        }
        if !losses.is_empty() {
            area.draw(&Rectangle::new([(legend_at, 9), (legend_at + 18, 23)], shade))?;
            area.draw_text("samples lost", &font, (legend_at + 24, 10))?;
        }
        Ok(())
    }
}
