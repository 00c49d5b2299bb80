//! Writes the recording of a whole run, and keeps the last minutes of any run in memory: the flight recorder.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::state::Words;
use fieldloop_blocks::text::Problem;

use super::{ALGORITHMS, FORMAT, Plant, Record, Shape};
use crate::configuration::Configuration;
use crate::controller::Generation;
use crate::disk::{Disk, frame, time_stamp, write_whole};
use crate::tape::{Entry, Purpose, entries};
use crate::{Event, EventKind, Journal};

/// How far back the flight recorder goes, and how much it may hold for that.
const SPAN: Duration = Duration::from_mins(5);
const MOST_OCTETS: usize = 32 << 20;
/// How often a reel is begun, and how often a recording of the whole run gets every block's state.
const REEL: Duration = Duration::from_mins(1);
const KEY_INTERVAL: Duration = Duration::from_secs(10);
/// After a fault: how long the flight recorder waits for what follows, and how long until it heeds the next.
const AFTERMATH: Duration = Duration::from_secs(2);
const REST: Duration = Duration::from_mins(1);
/// How many of its files are kept.
const FLIGHTS: usize = 10;

/// A stretch of recording that starts with every block's state, and so can be the first.
struct Reel {
    began: Duration,
    /// The record of the plant that ran then.
    plant: Arc<[u8]>,
    records: Vec<Arc<[u8]>>,
    octets: usize,
}

enum Label {
    Run,
    /// With its path, and why it was saved.
    Flight(PathBuf, String),
}

pub(crate) struct Recorder {
    directory: PathBuf,
    /// It has the file of the whole run, if there is one.
    disk: Disk<Option<File>, Label>,
    run: Option<PathBuf>,
    plant: Arc<[u8]>,
    epoch: Duration,
    reels: VecDeque<Reel>,
    /// Whether the present round goes on record, and when the last that did began.
    key: (bool, Option<Duration>),
    /// Why the flight recorder is to be saved, and when.
    fault: Option<(String, Duration)>,
    resting_until: Duration,
    /// The flights that have been saved, or have failed to be.
    landed: VecDeque<(PathBuf, Result<(), Problem>)>,
}

fn framed(record: &Record) -> Arc<[u8]> {
    let mut octets = Vec::new();
    frame::put(record, &mut octets);
    octets.into()
}

fn unwritable(path: &Path, error: &io::Error) -> Problem {
    Problem::new(format!("cannot write {}: {error}", path.display()), "choose another place, or free the disk")
}

impl Recorder {
    /// `run` is the file for the whole run. One that exists is not overwritten.
    pub(crate) fn new(directory: PathBuf, run: Option<&Path>) -> Result<Self, Problem> {
        let create = |path: &Path| {
            let file = File::options().write(true).create(true).truncate(false).open(path);
            let mut file = file.map_err(|error| unwritable(path, &error))?;
            if file.metadata().is_ok_and(|it| it.len() > 0) {
                return Err(Problem::new(format!("{} exists", path.display()), "delete it, or record to another file"));
            }
            file.write_all(&FORMAT.heading()).map(|()| file).map_err(|error| unwritable(path, &error))
        };
        Ok(Self {
            directory,
            disk: Disk::spawn("recorder", run.map(create).transpose()?)?,
            run: run.map(Path::to_owned),
            plant: Arc::default(),
            epoch: Duration::ZERO,
            reels: VecDeque::new(),
            key: (false, None),
            fault: None,
            resting_until: Duration::ZERO,
            landed: VecDeque::new(),
        })
    }

    pub(crate) fn records_all(&self) -> bool {
        self.run.is_some()
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.disk.is_idle()
    }

    pub(crate) fn begin(&mut self, generation: &Generation) {
        self.switch(generation, Duration::ZERO, false);
    }

    pub(crate) fn set_epoch(&mut self, epoch: Duration) {
        self.epoch = epoch;
        self.add(framed(&Record::Epoch(epoch)));
    }

    /// Notes a plant that runs from `at`. If it has cut a round short, the next one takes its place.
    pub(crate) fn switch(&mut self, generation: &Generation, at: Duration, in_round: bool) {
        let outline = &generation.outline;
        self.plant = framed(&Record::Plant(Box::new(Plant {
            generation: generation.image.generation(),
            at,
            configuration: Configuration::of(outline),
            shapes: Shape::all(outline),
            layouts: outline.layouts.all().collect(),
            algorithms: ALGORITHMS,
        })));
        self.add(Arc::clone(&self.plant));
        self.key.1.take_if(|_| in_round && self.key.0);
    }

    pub(crate) fn note_gap(&mut self) {
        self.key.1 = None;
    }

    /// Decides whether the round that begins goes on record.
    pub(crate) fn begin_round(&mut self, now: Duration, is_key: bool) {
        let is_spent = self.reels.back().is_none_or(|reel| now >= reel.began + REEL || reel.octets > MOST_OCTETS / 8);
        let is_due = self.key.1.is_none_or(|last| self.records_all() && now >= last + KEY_INTERVAL);
        self.key.0 = is_key || is_spent || is_due;
        self.key.1 = self.key.0.then_some(now).or(self.key.1);
        if is_spent {
            self.reels.push_back(Reel { began: now, plant: Arc::clone(&self.plant), records: Vec::new(), octets: 0 });
        }
    }

    /// Takes entries from the tape of the unit at this position.
    pub(crate) fn record(&mut self, unit: usize, words: &[u64], now: Duration) {
        let is_wanted = |entry: &Entry<'_>| match entry {
            Entry::Modes { .. } | Entry::State { purpose: Purpose::Written, .. } => false,
            _ => self.key.0 || !entry.is_of_round(),
        };
        let words =
            Words::pack(entries(words).filter(|(entry, _)| is_wanted(entry)).flat_map(|(_, words)| words).copied());
        if words.octets() > 0 {
            self.add(framed(&Record::Tape { unit, read_at: now, words }));
        }
    }

    fn add(&mut self, record: Arc<[u8]>) {
        if let Some(reel) = self.reels.back_mut() {
            reel.octets += record.len() + 4 * size_of_val(&record);
            reel.records.push(Arc::clone(&record));
        }
        if self.run.is_some() {
            self.disk.queue(Label::Run, record.len(), move |file| {
                // What followed a record that is missing could not be trusted.
                let mut open = file.take().ok_or(io::ErrorKind::NotFound)?;
                open.write_all(&record).map(|()| *file = Some(open))
            });
        }
    }

    /// Makes the flight recorder save itself shortly, unless it just has.
    pub(crate) fn note_fault(&mut self, reason: String, now: Duration) {
        if now >= self.resting_until {
            (self.fault, self.resting_until) = (Some((reason, now + AFTERMATH)), now + REST);
            // The next state goes on record, for a replay to check the fault against.
            self.key.1 = None;
        }
    }

    /// From now on a fault state is no news.
    pub(crate) fn expect_fault_states(&mut self) {
        self.resting_until = Duration::MAX;
    }

    /// Starts to save the last minutes, and returns where.
    pub(crate) fn save_flight(&mut self, reason: String) -> PathBuf {
        let (directory, path) = (self.directory.clone(), self.directory.join(format!("flight-{}.rec", time_stamp())));
        let plant = self.reels.front().map_or(&self.plant, |reel| &reel.plant);
        let head = [FORMAT.heading().into(), Arc::clone(plant), framed(&Record::Epoch(self.epoch))];
        let records: Vec<Arc<[u8]>> =
            head.into_iter().chain(self.reels.iter().flat_map(|reel| &reel.records).cloned()).collect();
        let target = path.clone();
        self.disk.queue(Label::Flight(path.clone(), reason), 0, move |_| {
            write_whole(&target, &records.iter().map(|it| &**it).collect::<Vec<_>>(), |draft| {
                fs::rename(draft, &target)
            })?;
            let is_flight = |name: &str| name.starts_with("flight-") && name.ends_with(".rec");
            let flights =
                fs::read_dir(directory)?.flatten().filter(|it| it.file_name().to_str().is_some_and(is_flight));
            let mut flights: Vec<_> = flights.map(|it| it.path()).collect();
            flights.sort();
            flights.iter().rev().skip(FLIGHTS).try_for_each(fs::remove_file)
        });
        path
    }

    pub(crate) fn take_landed(&mut self) -> Option<(PathBuf, Result<(), Problem>)> {
        self.landed.pop_front()
    }

    pub(crate) fn attend(&mut self, journal: &mut Journal, now: Duration) {
        let octets = |reels: &VecDeque<Reel>| reels.iter().map(|reel| reel.octets).sum::<usize>();
        while self.reels.get(1).is_some_and(|next| now >= next.began + SPAN || octets(&self.reels) > MOST_OCTETS) {
            self.reels.pop_front();
        }
        if let Some((reason, _)) = self.fault.take_if(|(_, due)| now >= *due) {
            self.save_flight(reason);
        }
        while let Some((label, outcome)) = self.disk.take_report() {
            let mut say = |text: String| journal.note(now, Event::new(EventKind::Storage, "", text));
            match (label, outcome) {
                (Label::Run, Ok(())) => {}
                (Label::Run, Err(error)) => {
                    self.run
                        .take()
                        .into_iter()
                        .for_each(|path| say(format!("the recording has ended early: {}", unwritable(&path, &error))));
                }
                (Label::Flight(path, reason), outcome) => {
                    let outcome = outcome.map_err(|error| unwritable(&path, &error));
                    say(match &outcome {
                        Ok(()) => format!("{reason}, so the last minutes are in {}", path.display()),
                        Err(problem) => format!("{reason}, and the last minutes are not saved: {problem}"),
                    });
                    self.landed.push_back((path, outcome));
                }
            }
        }
    }

    pub(crate) fn finish(&mut self) {
        self.fault.take().into_iter().for_each(|(reason, _)| _ = self.save_flight(reason));
        if self.run.is_some() {
            // A pipe cannot be synchronised, and need not be.
            self.disk.queue(Label::Run, 0, |file| Ok(file.iter().for_each(|file| _ = file.sync_all())));
        }
    }
}
