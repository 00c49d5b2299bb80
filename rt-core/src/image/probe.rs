//! A tool's end of a unit's [scope](super::scope): which words hold its values, and what the rows mean.

use std::time::Duration;

use fieldloop_blocks::Slot;
use fieldloop_blocks::snapshot::Part;
use fieldloop_blocks::text::Problem;

use super::layout::contact;
use super::scope::{MOST_WORDS, Scope, is_attached};
use super::{Image, Name};

/// The most values of one unit. Each takes up to four words of a row.
const MOST_VALUES: usize = 15;

#[derive(Debug)]
struct Channel {
    slot: Slot,
    /// Where in a row its words start, and for a value in a device those of the contact.
    words: usize,
    contact: Option<usize>,
    read_at: Option<u64>,
}

/// Some values of one unit, to be recorded at every cycle once it is [attached](crate::control::Connection::attach).
#[derive(Debug)]
pub struct Probe {
    pub(crate) unit: usize,
    pub(crate) places: Vec<usize>,
    channels: Vec<Channel>,
    next: u64,
}

/// What a unit has published: a task after each cycle, and a segment whenever it has something new.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// The ideal start of a task's cycle, or else when it was published.
    pub time: Duration,
    /// Each number or code; `None` for one in a device that has not been read again since the sample before.
    pub values: Vec<Option<f64>>,
    /// How many samples before it were overwritten before they were collected.
    pub missed: u64,
}

impl Image {
    fn scope(&self, unit: usize) -> Option<Scope<'_>> {
        self.layout(unit)?.scope(self.unit_words(unit))
    }

    /// A probe for those of `names` that are in the unit at this position.
    pub fn probe(&self, unit: usize, names: &[Name]) -> Result<Probe, Problem> {
        let mut probe = Probe { unit, places: Vec::new(), channels: Vec::new(), next: 0 };
        for name in names.iter().filter(|name| name.block.unit == unit) {
            let slot = name
                .selector
                .scalar()
                .zip(self.entry(name.block))
                .and_then(|((_, member), entry)| entry.instantiate().locate(name.selector.parameter.index, member));
            let place = self.layout(unit).and_then(|layout| layout.places.get(name.block.position));
            let (slot, place) = slot.zip(place).ok_or_else(|| {
                Problem::new(format!("{} is a text or a whole record", name.text), "name a number, a mode or a status")
            })?;
            let start = if slot.part == Part::Static { place.fixed.start } else { place.dynamic.start };
            let mut add = |places: std::ops::Range<usize>| {
                probe.places.extend(places.clone());
                probe.places.len() - places.len()
            };
            let words = add(start + slot.words().start..start + slot.words().end);
            let contact = place.contact.map(|start| add(start..start + 2));
            probe.channels.push(Channel { slot, words, contact, read_at: None });
        }
        if probe.channels.len() > MOST_VALUES {
            let remedy = format!("name up to {MOST_VALUES} of one task or segment");
            return Err(Problem::new("there are too many values", remedy));
        }
        Ok(probe)
    }

    /// Has a unit record these words of its snapshot. Only the controller may call this.
    pub(crate) fn attach_scope(&self, unit: usize, places: &[usize]) -> Result<(), Problem> {
        let scope = self.scope(unit).filter(|_| (1..=MOST_WORDS).contains(&places.len()));
        let scope = scope.ok_or_else(|| Problem::new("that is no probe of this plant", "use `fieldloop scope`"))?;
        if is_attached(scope.setup.load(std::sync::atomic::Ordering::Relaxed)) {
            let cause = format!("{} has a scope on it already", self.units()[unit].name);
            return Err(Problem::new(cause, "end that one, and name all the values in one command"));
        }
        scope.attach(places);
        Ok(())
    }

    /// Ends that.
    pub(crate) fn detach_scope(&self, unit: usize) {
        self.scope(unit).into_iter().for_each(|scope| scope.attach(&[]));
    }

    /// What an attached probe has recorded since the last call.
    pub fn collect(&self, probe: &mut Probe) -> Vec<Sample> {
        let (first, rows) = self.scope(probe.unit).map(|scope| scope.collect(probe.next)).unwrap_or_default();
        if rows.is_empty() {
            return Vec::new();
        }
        let mut missed = first - std::mem::replace(&mut probe.next, first + rows.len() as u64);
        let samples = rows.iter().filter_map(|row| {
            let (&time, words) = row.split_first()?;
            let values = probe.channels.iter_mut().map(|channel| channel.read(words)).collect();
            Some(Sample { time: Duration::from_nanos(time), values, missed: std::mem::take(&mut missed) })
        });
        samples.collect()
    }
}

impl Channel {
    fn read(&mut self, words: &[u64]) -> Option<f64> {
        let value = self.slot.read(words.get(self.words..)?)?;
        let Some(start) = self.contact else { return Some(value) };
        let &[read_at, flags] = words.get(start..)?.first_chunk()?;
        let read = if self.slot.part == Part::Static { contact::SETTINGS_READ } else { contact::VALUES_READ };
        // What was there when the probe was attached is of some earlier cycle.
        let is_new = self.read_at.replace(read_at).is_some_and(|before| before != read_at);
        (is_new && flags & contact::LIVE != 0 && flags & read != 0).then_some(value)
    }
}
