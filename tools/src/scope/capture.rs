//! Collects the samples of all the units concerned, from before a trigger until a time after it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, print_duration};
use fieldloop_rt::control::Connection;
use fieldloop_rt::image::{Image, Name, Probe, UnitKind};

use super::track::Track;
use super::trigger::Trigger;

/// The most cycles that are held in memory, which then takes about a gigabyte at worst.
const MOST_CYCLES: f64 = 2e6;
/// How long after the end, beside two of its periods, a unit's last samples are waited for.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Capture {
    names: Vec<String>,
    feeds: Vec<(Probe, Track)>,
    /// With the position of its value among the names.
    trigger: Option<(usize, Trigger)>,
    before: Duration,
    length: Duration,
    /// The time of the trigger, or without one of the first cycle.
    zero: Option<Duration>,
    complete: bool,
}

/// A probe and an empty track for each unit that has some of `names`, in the order of their first names.
fn feeds(image: &Image, names: &[Name]) -> Result<Vec<(Probe, Track)>, Problem> {
    let mut columns: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    names.iter().enumerate().for_each(|(column, name)| columns.entry(name.block.unit).or_default().push(column));
    let feeds = columns.into_iter().map(|(unit, columns)| {
        let (entry, timed) = (&image.units()[unit], image.timetable().segments.iter().flat_map(|it| &it.blocks));
        let is_named =
            |tag: &str| columns.iter().any(|&at| image.entry(names[at].block).is_some_and(|it| it.tag == tag));
        // A block on a segment can have a period of its own.
        let own = timed.filter(|block| is_named(&block.tag)).map(|block| Duration::from_micros(block.period_us)).min();
        Ok((
            image.probe(unit, names)?,
            Track::new(columns, own.unwrap_or(entry.period), entry.kind == UnitKind::Segment),
        ))
    });
    let mut feeds = feeds.collect::<Result<Vec<_>, Problem>>()?;
    feeds.sort_by_key(|(_, track)| track.columns[0]);
    Ok(feeds)
}

impl Capture {
    pub(super) fn new(
        connection: &Connection,
        names: &[Name],
        trigger: Option<(usize, Trigger)>,
        before: Duration,
        length: Duration,
    ) -> Result<Self, Problem> {
        let feeds = feeds(connection.image(), names)?;
        let rate: f64 = feeds.iter().map(|(_, track)| 1.0 / track.period.as_secs_f64()).sum();
        if before.saturating_add(length).as_secs_f64() * rate > MOST_CYCLES + 0.5 {
            let longest = print_duration(Duration::from_secs((MOST_CYCLES / rate).round() as u64));
            return Err(Problem::new(
                "that is too many cycles to hold",
                format!("keep --before and --for to {longest} in all"),
            ));
        }
        feeds.iter().try_for_each(|(probe, _)| connection.attach(probe))?;
        let names = names.iter().map(|name| name.text.clone()).collect();
        Ok(Self { names, feeds, trigger, before, length, zero: None, complete: false })
    }

    /// Goes on in the image that a hot swap has made, if that has left the values' rhythms as they were.
    pub(super) fn reattach(&mut self, connection: &Connection) -> Result<(), Problem> {
        let ended = |problem: Problem| problem.of("a hot swap has ended the recording");
        let names = crate::readings::resolve(connection.image(), &self.names).map_err(ended)?;
        let fresh = feeds(connection.image(), &names).map_err(ended)?;
        let rhythm = |(_, track): &(Probe, Track)| (track.columns.clone(), track.period);
        if !fresh.iter().map(rhythm).eq(self.feeds.iter().map(rhythm)) {
            return Err(ended(Problem::new("a value has another period now", "start the scope again")));
        }
        for ((probe, track), (fresh, _)) in self.feeds.iter_mut().zip(fresh) {
            connection.attach(&fresh).map_err(ended)?;
            *probe = fresh;
            track.interrupt();
        }
        Ok(())
    }

    /// Takes what has been recorded by `now`, and tells whether that is all.
    pub(super) fn collect(&mut self, image: &Image, now: Duration) -> bool {
        let mut examined = Duration::ZERO;
        for (probe, track) in &mut self.feeds {
            let watched =
                self.trigger.as_ref().and_then(|(column, _)| track.columns.iter().position(|it| it == column));
            for sample in image.collect(probe) {
                let Some(cycle) = track.take(sample).filter(|_| self.zero.is_none()) else { continue };
                let value = watched.and_then(|position| cycle.values[position]);
                let fires = self.trigger.as_mut().is_none_or(|(_, trigger)| value.is_some_and(|it| trigger.fires(it)));
                self.zero = fires.then_some(cycle.time);
            }
            // The trigger cannot turn out to be earlier than this, even if its unit has fallen silent.
            let overdue = now.saturating_sub(2 * track.period + PATIENCE);
            examined = watched.map_or(examined, |_| track.reached().unwrap_or_default().max(overdue));
        }
        let oldest = self.zero.unwrap_or(examined).saturating_sub(self.before);
        self.feeds.iter_mut().for_each(|(_, track)| track.forget(oldest));
        self.complete = self.zero.map(|zero| zero + self.length).is_some_and(|end| {
            let is_done = |it: &Track| {
                it.reached().is_some_and(|last| last + it.period >= end) || now > end + 2 * it.period + PATIENCE
            };
            self.tracks().all(is_done)
        });
        self.complete
    }

    pub(super) fn has_started(&self) -> bool {
        self.zero.is_some()
    }

    pub(super) fn tracks(&self) -> impl Iterator<Item = &Track> {
        self.feeds.iter().map(|(_, track)| track)
    }

    /// The time that counts as zero, and the times that have been recorded.
    pub(super) fn window(&self) -> Option<(Duration, Range<Duration>)> {
        let (zero, reached) = (self.zero?, self.tracks().filter_map(|it| Some(it.reached()? + it.period)).min()?);
        let end = if self.complete { zero + self.length } else { reached.clamp(zero, zero + self.length) };
        Some((zero, zero.saturating_sub(self.before)..end))
    }
}
