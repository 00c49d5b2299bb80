//! Keeps a running controller's files up to date: reads the units' tapes, and gives the disk's thread its work.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use fieldloop_blocks::Mode;
use fieldloop_blocks::state::Saved;
use fieldloop_blocks::text::Problem;

use super::files::{self, Files};
use super::ledger::Ledger;
use super::state::{Head, Record};
use super::{Resumed, Retention, Store, cause, plant, read_configuration};
use crate::alarms::Shelves;
use crate::configuration::Configuration;
use crate::controller::Generation;
use crate::disk::{Disk, frame};
use crate::image::{BlockId, Departure, Name};
use crate::recording::Recorder;
use crate::swap::Switched;
use crate::tape::{Entry, Purpose, entries};
use crate::{Desk, Event, EventKind, Journal, Worker};

/// How often the state is saved at most, and how many octets a second that may write, unless told otherwise.
const SAVE_INTERVAL: Duration = Duration::from_secs(1);
const SAVE_RATE: f64 = 100_000.0;
/// How long a round may take before the state is saved without the units that have not ended theirs.
const LONGEST_ROUND: Duration = Duration::from_secs(10);

/// Stands for something that is being stored, until it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Receipt(u64);

#[derive(Clone, Copy)]
enum Label {
    State(Receipt),
    Amendment(Receipt),
    Journal,
}

/// The taking of every unit's state.
struct Round {
    began: Duration,
    /// The units that have not ended theirs.
    open: HashSet<usize>,
}

/// All that a controller stores while it runs.
pub struct Archive {
    pub(crate) directory: PathBuf,
    _lock: Option<File>,
    disk: Disk<Files, Label>,
    head: Head,
    ledger: Ledger,
    pub(crate) shelves: Shelves,
    pub(crate) recorder: Recorder,
    save_every: Option<Duration>,
    round: Option<Round>,
    round_due: Duration,
    /// The number of the last event that has gone to the disk's thread.
    journaled: u64,
    /// The blocks whose writes the tapes have told of, and that have not been stored.
    written: HashSet<BlockId>,
    receipts: VecDeque<(Receipt, Result<(), Problem>)>,
    /// The last state that was queued, until it has been written.
    saving: Option<Receipt>,
    /// Whether the plant has yet to be stored under its generation.
    plant_unsaved: bool,
    /// The generation before, and the file that is to take its plant's place.
    superseded: Option<(u64, Vec<u8>)>,
    /// What is wrong with the state, and with the journal.
    troubles: [Option<io::Error>; 2],
    troubled_since: Duration,
    departure: Option<Departure>,
}

impl Archive {
    /// Takes over a store, for a controller that starts as `resumed` says.
    pub fn new(store: Store, resumed: &mut Resumed, retention: &Retention) -> Result<Self, Problem> {
        let files = Files::new(store.directory.clone(), store.forbidden, retention.journal_octets);
        Ok(Self {
            disk: Disk::spawn("disk", files)?,
            recorder: Recorder::new(store.directory.clone(), retention.record.as_deref())?,
            journaled: files::last_event(&store.directory),
            directory: store.directory,
            _lock: store.lock,
            head: resumed.head.clone(),
            ledger: std::mem::replace(&mut resumed.ledger, Ledger::new(&resumed.outline)),
            shelves: Shelves::default(),
            save_every: retention.save_every,
            round: None,
            round_due: Duration::ZERO,
            written: HashSet::new(),
            receipts: VecDeque::new(),
            saving: None,
            plant_unsaved: true,
            superseded: None,
            troubles: [None, None],
            troubled_since: Duration::ZERO,
            departure: resumed.departure,
        })
    }

    /// Call it before the workers start, so that a recording has their very first cycle.
    pub fn before_start(&mut self, desk: &mut Desk, workers: &mut [Worker]) {
        desk.journal.count = self.journaled;
        self.recorder.begin(&desk.generation);
        if self.recorder.records_all() {
            self.take_state(desk, workers, Duration::ZERO);
        }
    }

    /// Call it once they have.
    pub(crate) fn after_start(&mut self, desk: &mut Desk) {
        let epoch = desk.journal.epoch;
        self.shelves =
            self.head.shelves.iter().map(|(alarm, until)| (alarm.clone(), until.saturating_sub(epoch))).collect();
        self.head.taken_at = epoch;
        self.recorder.set_epoch(epoch);
        self.post_notices(desk);
        self.save(desk);
    }

    /// Takes the state of workers that do not run.
    fn take_state(&mut self, desk: &mut Desk, workers: &mut [Worker], now: Duration) {
        self.begin_round(desk, now, true);
        loop {
            workers.iter_mut().for_each(Worker::take_orders);
            if self.read_tapes(&mut desk.generation, &mut desk.journal, now) == 0 {
                return;
            }
        }
    }

    /// Stores the state in which these workers have ended.
    pub(crate) fn finish(&mut self, desk: &mut Desk, workers: &mut [Worker], now: Duration) {
        self.read_tapes(&mut desk.generation, &mut desk.journal, now);
        self.take_state(desk, workers, now);
        self.end_round(desk, now);
        self.recorder.finish();
    }

    /// Whether all that has been queued has been written, or has failed.
    pub(crate) fn is_idle(&self) -> bool {
        self.disk.is_idle() && self.recorder.is_idle()
    }

    /// Does what is due. Call it many times a second.
    pub(crate) fn attend(&mut self, desk: &mut Desk, now: Duration) {
        self.read_tapes(&mut desk.generation, &mut desk.journal, now);
        match &self.round {
            None if now >= self.round_due && self.saving.is_none() => self.begin_round(desk, now, false),
            Some(round) if round.open.is_empty() || now > round.began + LONGEST_ROUND => self.end_round(desk, now),
            _ => {}
        }
        self.recorder.attend(&mut desk.journal, now);
        self.take_reports(desk, now);
        self.write_journal(&desk.journal);
    }

    /// What is left to do after [`Archive::finish`].
    pub(crate) fn wind_down(&mut self, desk: &mut Desk, now: Duration) {
        self.recorder.attend(&mut desk.journal, now);
        self.take_reports(desk, now);
        self.write_journal(&desk.journal);
    }

    fn begin_round(&mut self, desk: &Desk, now: Duration, is_key: bool) {
        self.recorder.begin_round(now, is_key);
        desk.generation.tapes.iter().for_each(|tape| tape.ask_for_round());
        self.round = Some(Round { began: now, open: (0..desk.generation.tapes.len()).collect() });
    }

    fn end_round(&mut self, desk: &Desk, now: Duration) {
        let Some(round) = self.round.take() else { return };
        if round.open.is_empty() {
            self.head.taken_at = desk.journal.epoch + round.began;
        }
        let (_, octets) = self.save(desk);
        let interval = self.save_every.unwrap_or(SAVE_INTERVAL.max(Duration::from_secs_f64(octets as f64 / SAVE_RATE)));
        self.round_due = now.max(round.began.saturating_add(interval));
    }

    /// Returns how many words there were.
    fn read_tapes(&mut self, generation: &mut Generation, journal: &mut Journal, now: Duration) -> usize {
        let mut count = 0;
        for unit in 0..generation.tapes.len() {
            let words = generation.tapes[unit].take();
            entries(&words).for_each(|(entry, _)| self.take_entry(entry, unit, generation, (journal, now)));
            self.recorder.record(unit, &words, now);
            count += words.len();
        }
        count
    }

    fn take_entry(
        &mut self,
        entry: Entry<'_>,
        unit: usize,
        generation: &Generation,
        (journal, now): (&mut Journal, Duration),
    ) {
        let layout = |position| Some(generation.outline.block(BlockId { unit, position })?.layout().clone());
        match entry {
            Entry::State { step: position, purpose, words } => {
                let id = BlockId { unit, position };
                layout(position).into_iter().for_each(|layout| self.ledger.put(id, Saved::new(layout, words)));
                self.written.extend((purpose == Purpose::Written).then_some(id));
            }
            Entry::Modes { position, at, before, values } => {
                let Some(entry) = generation.image.entry(BlockId { unit, position }) else { return };
                let (mut block, mut values) = (entry.instantiate(), values.iter().copied());
                block.load_words(|| values.next());
                if block.actual_mode() == Mode::Lo && before[1] != Mode::Lo && entry.block_type.drives_channel() {
                    self.recorder.note_fault(format!("{} went to its fault state", entry.tag), now);
                }
                journal.note(at, cause::mode_event(&block, entry, before));
            }
            Entry::RoundEnds => self.round.iter_mut().for_each(|round| _ = round.open.remove(&unit)),
            Entry::Lost => {
                let text = "it told more than could be read in time, so recordings have a gap here";
                journal.note(now, Event::new(EventKind::Storage, &generation.outline.units[unit].name, text));
                self.recorder.note_gap();
                self.round
                    .iter()
                    .filter(|it| it.open.contains(&unit))
                    .for_each(|_| generation.tapes[unit].ask_for_round());
            }
            _ => {}
        }
    }

    fn next_head(&mut self, desk: &Desk) -> Receipt {
        self.head.serial = self.head.serial.saturating_add(1);
        self.head.shelves =
            self.shelves.iter().map(|(alarm, until)| (alarm.to_owned(), desk.journal.epoch + until)).collect();
        Receipt(self.head.serial)
    }

    /// Queues a whole state, and the plant before it if that is not stored. Returns its receipt and its size.
    fn save(&mut self, desk: &Desk) -> (Receipt, usize) {
        let (receipt, outline) = (self.next_head(desk), &desk.generation.outline);
        self.ledger.read_devices(desk.image());
        let plant = std::mem::take(&mut self.plant_unsaved).then(|| plant::to_file(&Configuration::of(outline)));
        let superseded = self.superseded.take();
        let (state, kept) =
            (self.ledger.write(&self.head, outline), [&[self.head.generation], &self.head.history[..]].concat());
        let octets = state.len();
        self.saving = Some(receipt);
        self.disk.queue(Label::State(receipt), octets, move |files| {
            let Some(plant) = plant else { return files.save_state(&state) };
            // The old files must take no record of the new plan, even if this fails.
            files.close_states();
            files.save_plant(kept[0], &plant)?;
            files.save_state(&state)?;
            // Only now does no state refer to the old plant as it was.
            superseded.map_or(Ok(()), |(generation, plant)| files.save_plant(generation, &plant))?;
            files.keep_plants(&kept)
        });
        (receipt, octets)
    }

    fn amend(&mut self, desk: &Desk, mut octets: Vec<u8>) -> Receipt {
        let receipt = self.next_head(desk);
        frame::put(&Record::Head(self.head.clone()), &mut octets);
        self.write_journal(&desk.journal);
        self.disk.queue(Label::Amendment(receipt), octets.len(), move |files| files.amend_state(&octets));
        receipt
    }

    /// Stores a write that a block has taken.
    pub(crate) fn store_write(&mut self, name: &Name, desk: &mut Desk, now: Duration) -> Receipt {
        self.read_tapes(&mut desk.generation, &mut desk.journal, now);
        let mut octets = Vec::new();
        if let Ok(name) = desk.image().resolve(&name.text) {
            if !self.written.remove(&name.block) {
                self.ledger.read_parameter(name.block, name.selector.parameter, desk.image());
            }
            self.ledger.write_block(name.block, &desk.generation.outline, &mut octets);
        }
        self.amend(desk, octets)
    }

    pub(crate) fn store_shelves(&mut self, desk: &Desk) -> Receipt {
        self.amend(desk, Vec::new())
    }

    /// Follows a hot swap, which is a `rollback` or not.
    pub(crate) fn store_switch(
        &mut self,
        switched: &mut Switched,
        rollback: bool,
        desk: &mut Desk,
        now: Duration,
    ) -> Receipt {
        self.read_tapes(&mut switched.old, &mut desk.journal, now);
        self.recorder.switch(&desk.generation, switched.at, self.round.is_some());
        self.ledger = self.ledger.succeed(&desk.generation.outline, switched);
        let checksum = plant::checksum(&switched.plan.source);
        if rollback && !self.head.history.is_empty() {
            self.head.history.remove(0);
        } else if checksum != self.head.plant {
            self.head.remember(self.head.generation);
            let plant = switched.overridden.take().map(|source| Configuration::with(source, &switched.old.outline));
            self.superseded = plant.map(|it| (self.head.generation, plant::to_file(&it)));
        }
        (self.head.generation, self.head.plant) = (desk.image().generation(), checksum);
        (self.round, self.plant_unsaved, self.departure) = (None, true, None);
        self.written.clear();
        self.post_notices(desk);
        self.save(desk).0
    }

    /// The configuration that `rollback` goes back to.
    pub(crate) fn previous(&self) -> Result<(u64, Configuration), Problem> {
        let none =
            || Problem::new("there is no earlier generation to go back to", "apply the plant file that you want");
        let generation = *self.head.history.first().ok_or_else(none)?;
        let path = self.directory.join(plant::file_name(generation));
        let configuration = read_configuration(&self.directory, generation);
        Ok((
            generation,
            configuration.map_err(|flaw| Problem { cause: format!("{} {flaw}", path.display()), ..none() })?,
        ))
    }

    /// Something that has been stored, or has failed to be.
    pub(crate) fn take_receipt(&mut self) -> Option<(Receipt, Result<(), Problem>)> {
        self.receipts.pop_front()
    }

    fn write_journal(&mut self, journal: &Journal) {
        let mut lines = Vec::new();
        for event in journal.after(std::mem::replace(&mut self.journaled, journal.count)) {
            _ = serde_json::to_writer(&mut lines, event);
            lines.push(b'\n');
        }
        if !lines.is_empty() {
            self.disk.queue(Label::Journal, lines.len(), move |files| files.add_to_journal(&lines));
        }
    }

    fn take_reports(&mut self, desk: &mut Desk, now: Duration) {
        let was_sound = self.troubles.iter().all(Option::is_none);
        while let Some((label, outcome)) = self.disk.take_report() {
            if let Label::State(receipt) | Label::Amendment(receipt) = label {
                // Files that could not be written are not there to be added to, and the first error says more.
                let error = outcome.as_ref().err().map(|error| self.troubles[0].as_ref().unwrap_or(error));
                self.receipts.push_back((receipt, error.map_or(Ok(()), |error| Err(self.problem(error)))));
                self.saving.take_if(|saving| *saving == receipt);
            }
            match (label, outcome) {
                (Label::State(_), outcome) => {
                    self.plant_unsaved |= outcome.is_err();
                    self.troubles[0] = outcome.err();
                    if self.troubles[1].is_some() {
                        self.disk.queue(Label::Journal, 0, |files| files.add_to_journal(&[]));
                    }
                }
                (Label::Amendment(_), outcome) => self.troubles[0] = self.troubles[0].take().or(outcome.err()),
                (Label::Journal, outcome) => self.troubles[1] = outcome.err(),
            }
        }
        if self.saving.is_some() && now > self.round_due + LONGEST_ROUND {
            self.troubles[0].get_or_insert(io::ErrorKind::TimedOut.into());
        }
        match self.troubles.iter().flatten().next() {
            Some(error) if was_sound => {
                desk.journal.note(now, Event::new(EventKind::Storage, "", format!("alarm: {}", self.problem(error))));
                self.troubled_since = now;
            }
            None if !was_sound => {
                desk.journal.note(now, Event::new(EventKind::Storage, "", "state and journal are stored again"))
            }
            _ => {}
        }
        self.post_notices(desk);
    }

    fn problem(&self, error: &io::Error) -> Problem {
        Problem::new(
            format!("cannot write to {}: {error}", self.directory.display()),
            "free or repair the disk; control goes on",
        )
    }

    fn post_notices(&self, desk: &Desk) {
        let errno = self.troubles.iter().flatten().next().map(|error| error.raw_os_error().unwrap_or(libc::EIO));
        desk.image().post(errno.map(|errno| (errno, self.troubled_since)), self.departure);
    }
}
