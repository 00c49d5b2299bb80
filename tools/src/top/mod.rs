//! `fieldloop top`. This file has the terminal and the controller; the rest draws scenes and turns keys into orders.

mod alarms;
mod blocks;
mod entry;
mod events;
mod faceplate;
mod screen;
mod segments;
mod style;
mod tasks;
#[cfg(test)]
mod tests;

use std::io::{self, IsTerminal};
use std::sync::mpsc;
use std::time::Duration;

use entry::Order;
use fieldloop_blocks::text::Problem;
use fieldloop_gateway::view::Survey;
use fieldloop_gateway::{History, Lookout, Traces};
use fieldloop_rt::Event;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::Image;
use fieldloop_rt::realtime::Signals;
use ratatui::DefaultTerminal;
use ratatui::crossterm::event;
use screen::{Reaction, Screen};

/// The longest time between two pictures. Only the cells that have changed are sent.
const REFRESH: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Start at this block's faceplate
    tag: Option<String>,
}

/// All that a picture is drawn from.
struct Scene<'a> {
    image: &'a Image,
    survey: &'a Survey,
    /// Newest first.
    events: &'a [Event],
    now: Duration,
    /// The last so many seconds of these values, with times that count up to zero.
    recall: &'a dyn Fn(&[&str], f64) -> Traces,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    if !io::stdout().is_terminal() {
        return Err(
            Problem::new("`top` needs a terminal", "use `status`, `watch` or `alarms` in a pipe, or `ssh -t`").into()
        );
    }
    // So that the terminal is put back as it was.
    let signals = Signals::take_over()?;
    let lookout = Lookout::start(home)?;
    let (sight, mut screen) = (lookout.sight()?, Screen::new(home.name()));
    if let Some(tag) = &arguments.tag {
        screen.faceplate = sight.image().entry(sight.image().find(tag)?).map(|entry| entry.tag.clone());
    }
    drop(sight);
    let outcome = ratatui::try_init().and_then(|mut terminal| attend(&mut terminal, screen, &lookout, signals));
    _ = ratatui::try_restore();
    Ok(outcome?)
}

fn attend(terminal: &mut DefaultTerminal, mut screen: Screen, lookout: &Lookout, signals: Signals) -> io::Result<()> {
    let (input, (reporter, reports)) = (read_input()?, mpsc::channel());
    let colourless = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    while signals.take().is_none() {
        reports.try_iter().for_each(|outcome| screen.report(outcome));
        let sight = lookout.sight();
        let recall = |names: &[&str], seconds: f64| {
            let past =
                sight.as_ref().map(|it| recall(&mut lookout.history(), it.image(), names, lookout.time(), seconds));
            past.unwrap_or_default()
        };
        let scene = sight.as_ref().map(|it| Scene {
            image: it.image(),
            survey: &it.survey,
            events: &it.events,
            now: it.now(),
            recall: &recall,
        });
        terminal.draw(|frame| {
            screen.draw(frame, scene.as_ref().map_err(|problem| *problem));
            if colourless {
                style::remove_colour(frame.buffer_mut());
            }
        })?;
        let pressed = input.recv_timeout(REFRESH).ok().transpose()?.and_then(|event| event.as_key_press_event());
        match pressed.map(|key| screen.press(key, scene.as_ref().ok())) {
            Some(Reaction::Quit) => break,
            Some(Reaction::Order(order)) => {
                // A device can take seconds to answer, and the picture must go on meanwhile.
                let (home, reporter) = (lookout.home().clone(), reporter.clone());
                std::thread::Builder::new().spawn(move || reporter.send(carry_out(&order, &home)))?;
            }
            Some(Reaction::None) | None => {}
        }
    }
    Ok(())
}

/// Reads on a thread of its own, because the backend never returns from a terminal that has hung up.
fn read_input() -> io::Result<mpsc::Receiver<io::Result<event::Event>>> {
    let (sender, input) = mpsc::sync_channel(0);
    std::thread::Builder::new().spawn(move || while sender.send(event::read()).is_ok() {})?;
    Ok(input)
}

fn recall(history: &mut History, image: &Image, names: &[&str], now: f64, seconds: f64) -> Traces {
    let mut traces = history.traces(image, names, now - seconds).unwrap_or_default();
    traces.times.iter_mut().for_each(|time| *time -= now);
    traces
}

fn carry_out(order: &Order, home: &Home) -> Result<String, Problem> {
    let connection = Connection::open(home)?;
    let outcomes: Vec<_> = order.writes.iter().map(|(name, value)| connection.set(name, value, None)).collect();
    match outcomes.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().find_map(|taken| taken.not_stored) {
        Some(problem) => Err(problem.of(format_args!("{}, and will not outlast a restart", order.done))),
        None => Ok(order.done.clone()),
    }
}
