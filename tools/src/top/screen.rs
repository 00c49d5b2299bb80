//! Which page is up, the lines above and below it, and what each key does.

use fieldloop_blocks::text::Problem;
use fieldloop_gateway::view::{AlarmRow, Summary};
use ratatui::Frame;
use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Padding, Paragraph, Wrap};

use super::entry::{Entry, Order, Progress};
use super::style::{self, CHOSEN, Cursor, FAILURE, STRONG, WARNING};
use super::{Scene, alarms, blocks, events, faceplate, segments, tasks};
use crate::output::{clock_time, counted};

/// How many seconds a faceplate's trend can show.
const SPANS: [u32; 5] = [30, 120, 600, 1800, 7200];
/// In less room numbers would be cut off.
const SMALLEST: (u16, u16) = (72, 20);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Page {
    Blocks,
    Tasks,
    Segments,
    Alarms,
    Events,
}

const PAGES: [(Page, &str, &str); 5] = [
    (Page::Blocks, "Blocks", "↑↓ choose  Enter faceplate  / search  ! abnormal only"),
    (Page::Tasks, "Tasks", "↑↓ choose  e latency or execution"),
    (Page::Segments, "Segments", "←→ segment  ↑↓ scroll"),
    (Page::Alarms, "Alarms", "↑↓ choose  Enter faceplate  a acknowledge  A all"),
    (Page::Events, "Events", "↑↓ scroll"),
];
const FACEPLATE_KEYS: &str = "s setpoint  o output  m mode  a acknowledge  +- time  Esc back";

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Reaction {
    None,
    Quit,
    Order(Order),
}

pub(super) struct Screen {
    controller: String,
    page: Page,
    cursors: [Cursor; PAGES.len()],
    /// The tag of the block whose faceplate covers the page.
    pub(super) faceplate: Option<String>,
    /// The block or alarm that was under the cursor in the last picture. Keys act on what the operator saw.
    highlighted: Option<String>,
    span: usize,
    search: String,
    abnormal_only: bool,
    execution: bool,
    segment: usize,
    entry: Option<Entry>,
    /// What became of the last order. It stays until the next key.
    message: Option<(String, Style)>,
}

impl Screen {
    pub(super) fn new(controller: &str) -> Self {
        Self {
            controller: controller.to_owned(),
            page: Page::Blocks,
            cursors: Default::default(),
            faceplate: None,
            highlighted: None,
            span: 1,
            search: String::new(),
            abnormal_only: false,
            execution: false,
            segment: 0,
            entry: None,
            message: None,
        }
    }

    pub(super) fn report(&mut self, outcome: Result<String, Problem>) {
        self.message = Some(outcome.map_or_else(|problem| (problem.to_string(), FAILURE), |done| (done, STRONG)));
    }

    pub(super) fn press(&mut self, key: KeyEvent, scene: Option<&Scene<'_>>) -> Reaction {
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            return if key.code == KeyCode::Char('c') { Reaction::Quit } else { Reaction::None };
        }
        self.message = None;
        let order = match (self.entry.take().map(|entry| entry.press(key.code, &mut self.search)), scene) {
            (None, _) if key.code == KeyCode::Char('q') => return Reaction::Quit,
            (None, Some(scene)) => self.command(key.code, scene),
            (Some(Progress::Open(entry)), Some(_)) => self.entry.replace(entry).and(None),
            (Some(Progress::Confirmed(order)), Some(_)) => Some(order),
            _ => None,
        };
        self.message = order.as_ref().map(|_| ("waiting for the controller…".to_owned(), Style::new()));
        order.map_or(Reaction::None, Reaction::Order)
    }

    fn command(&mut self, key: KeyCode, scene: &Scene<'_>) -> Option<Order> {
        let page = self.page as usize;
        match key {
            KeyCode::Char(digit @ '1'..='5') => self.turn_to(digit as usize - '1' as usize),
            KeyCode::Tab => self.turn_to(page + 1),
            KeyCode::BackTab => self.turn_to(page + PAGES.len() - 1),
            _ if let Some(tag) = self.faceplate.clone() => return self.operate(key, &tag, scene),
            KeyCode::Up | KeyCode::Char('k') => self.step(-1),
            KeyCode::Down | KeyCode::Char('j') => self.step(1),
            KeyCode::PageUp => self.step(-15),
            KeyCode::PageDown => self.step(15),
            KeyCode::Home => self.step(isize::MIN),
            KeyCode::End => self.step(isize::MAX),
            KeyCode::Enter => self.faceplate = self.highlighted.as_ref()?.split('.').next().map(str::to_owned),
            _ => return self.command_of_page(key, scene),
        }
        None
    }

    fn command_of_page(&mut self, key: KeyCode, scene: &Scene<'_>) -> Option<Order> {
        let segments = scene.survey.segments.len().max(1);
        match (self.page, key) {
            (Page::Blocks, KeyCode::Char('/')) => self.entry = Some(Entry::Search),
            (Page::Blocks, KeyCode::Char('!')) => self.abnormal_only ^= true,
            (Page::Blocks, KeyCode::Esc) => (self.search, self.abnormal_only) = (String::new(), false),
            (Page::Tasks, KeyCode::Char('e')) => self.execution ^= true,
            (Page::Segments, KeyCode::Right) => self.segment = (self.segment + 1) % segments,
            (Page::Segments, KeyCode::Left) => self.segment = (self.segment + segments - 1) % segments,
            (Page::Alarms, KeyCode::Char('a')) => {
                return acknowledgement(scene, |alarm| Some(&alarm.name) == self.highlighted.as_ref());
            }
            (Page::Alarms, KeyCode::Char('A')) => {
                let order = acknowledgement(scene, |_| true)?;
                let question = format!("Acknowledge {}?", counted(order.writes.len(), "alarm"));
                self.entry = Some(Entry::Confirmation { question, order });
            }
            _ => {}
        }
        None
    }

    fn operate(&mut self, key: KeyCode, tag: &str, scene: &Scene<'_>) -> Option<Order> {
        match key {
            KeyCode::Esc | KeyCode::Backspace => self.faceplate = None,
            KeyCode::Char('+' | '=') => self.span = (self.span + 1).min(SPANS.len() - 1),
            KeyCode::Char('-') => self.span = self.span.saturating_sub(1),
            KeyCode::Char('a') => return acknowledgement(scene, |alarm| alarm.tag() == tag),
            KeyCode::Char(letter) => self.entry = faceplate::entry(letter, &faceplate::of(tag, scene).ok()?),
            _ => {}
        }
        None
    }

    fn turn_to(&mut self, page: usize) {
        (self.page, self.faceplate, self.highlighted) = (PAGES[page % PAGES.len()].0, None, None);
    }

    fn step(&mut self, lines: isize) {
        let cursor = &mut self.cursors[self.page as usize];
        (cursor.chosen, self.highlighted) = (cursor.chosen.saturating_add_signed(lines), None);
    }

    pub(super) fn draw(&mut self, frame: &mut Frame<'_>, scene: Result<&Scene<'_>, &Problem>) {
        let area = frame.area();
        if area.width < SMALLEST.0 || area.height < SMALLEST.1 {
            return style::remark(
                frame,
                area,
                &format!("Make this terminal at least {} × {}, or press q.", SMALLEST.0, SMALLEST.1),
            );
        }
        let scene = match scene {
            Ok(scene) => scene,
            Err(problem) => return self.draw_outage(frame, problem),
        };
        let (troubles, (foot, foot_style)) = (scene.survey.troubles(), self.foot());
        // A refusal may need more than a line to give its remedy.
        let foot_lines = if foot.chars().count() > area.width.into() { 3 } else { 1 };
        let [title, tabs, banner, body, last] = Layout::vertical(
            [1, 1, 1].map(Constraint::Length).into_iter().chain([Constraint::Fill(1), Constraint::Length(foot_lines)]),
        )
        .areas(area);
        self.draw_title(frame, title, scene);
        let tab = |(number, (page, name, _)): (u8, &(Page, &str, &str))| {
            Span::styled(
                if *page == self.page { format!("[{number} {name}]") } else { format!(" {number} {name} ") },
                if *page == self.page { CHOSEN } else { Style::new() },
            )
        };
        frame.render_widget(Line::from_iter((1..).zip(&PAGES).map(tab)), tabs);
        if !troubles.is_empty() {
            frame.render_widget(
                Line::styled(style::fit(&format!("!! {}", troubles.join("; ")), area.width), FAILURE.reversed()),
                banner,
            );
        }
        self.draw_body(frame, body, scene);
        frame.render_widget(Paragraph::new(foot).style(foot_style).wrap(Wrap { trim: false }), last);
    }

    fn foot(&self) -> (String, Style) {
        let keys = if self.faceplate.is_some() { FACEPLATE_KEYS } else { PAGES[self.page as usize].2 };
        let entry = self.entry.as_ref().map(|entry| (entry.text(&self.search), STRONG));
        entry.or(self.message.clone()).unwrap_or_else(|| (format!("{keys}  q quit"), Style::new().dim()))
    }

    fn draw_title(&self, frame: &mut Frame<'_>, area: Rect, scene: &Scene<'_>) {
        let (alarms, abnormal) = (&scene.survey.alarms, scene.survey.find("", true).count());
        let alarms = match (alarms.shown().next(), alarms.shown().filter(|alarm| !alarm.acknowledged).count()) {
            (None, _) => Span::raw("no alarms"),
            (Some(first), 0) => Span::styled(counted(alarms.shown().count(), "alarm"), style::of_alarm(first)),
            (Some(first), new) => Span::styled(
                format!("{}, {new} NEW", counted(alarms.shown().count(), "alarm")),
                style::of_alarm(first).reversed(),
            ),
        };
        let abnormal =
            Span::styled(if abnormal == 0 { String::new() } else { format!("  {abnormal} abnormal  ") }, WARNING);
        let facts = format!("  generation {}  up {}", scene.image.generation(), clock_time(scene.now.as_secs_f64()));
        frame.render_widget(
            Line::from_iter([Span::styled(format!("fieldloop {}", self.controller), STRONG), facts.into()]),
            area,
        );
        frame.render_widget(Line::from_iter([abnormal, alarms]).right_aligned(), area);
    }

    fn draw_body(&mut self, frame: &mut Frame<'_>, area: Rect, scene: &Scene<'_>) {
        let cursor = &mut self.cursors[self.page as usize];
        // Rows come and go, and the cursor stays with its block or alarm.
        let mut follow = |names: &[&String]| {
            let position = names.iter().position(|name| Some(*name) == self.highlighted.as_ref());
            cursor.chosen = position.unwrap_or(cursor.chosen).min(names.len().saturating_sub(1));
            self.highlighted = names.get(cursor.chosen).map(|name| (*name).clone());
        };
        match self.page {
            _ if let Some(tag) = &self.faceplate => faceplate::draw(frame, area, tag, SPANS[self.span], scene),
            Page::Blocks => {
                let found: Vec<&Summary> = scene.survey.find(&self.search, self.abnormal_only).collect();
                follow(&found.iter().map(|block| &block.tag).collect::<Vec<_>>());
                blocks::draw(frame, area, &found, (&self.search, self.abnormal_only), cursor);
            }
            Page::Alarms => {
                follow(&scene.survey.alarms.shown().map(|alarm| &alarm.name).collect::<Vec<_>>());
                alarms::draw(frame, area, &scene.survey.alarms, cursor);
            }
            Page::Tasks => tasks::draw(frame, area, &scene.survey.timings, self.execution, cursor),
            Page::Segments => segments::draw(frame, area, scene, self.segment, cursor),
            Page::Events => events::draw(frame, area, scene.events, cursor),
        }
    }

    /// No value stays on the screen, where it could pass for a live one, and no half-made write stays pending.
    fn draw_outage(&mut self, frame: &mut Frame<'_>, Problem { cause, remedy }: &Problem) {
        self.entry = None;
        let heading = format!("NO DATA FROM THE CONTROLLER `{}`", self.controller);
        let lines = [heading.as_str(), "", cause, remedy, "", "This view returns when it answers. q quits."];
        let border = Block::bordered().padding(Padding::top(frame.area().height / 3));
        let notice = Paragraph::new(lines.join("\n")).centered().wrap(Wrap { trim: true });
        frame.render_widget(notice.block(border).style(FAILURE), frame.area());
    }
}

fn acknowledgement(scene: &Scene<'_>, wanted: impl Fn(&AlarmRow) -> bool) -> Option<Order> {
    let alarms = scene.survey.alarms.shown().filter(|alarm| !alarm.acknowledged && wanted(alarm));
    let writes: Vec<_> = alarms
        .map(|alarm| AlarmRow::acknowledgement(&alarm.name))
        .map(|(name, value)| (name, value.to_owned()))
        .collect();
    (!writes.is_empty()).then(|| Order { done: format!("{} acknowledged", counted(writes.len(), "alarm")), writes })
}
