//! The files in a controller's state directory, as the disk's thread has them.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::{plant, state};
use crate::Event;
use crate::disk::{append_to, write_whole};

/// How many journal files there are at most, the one that is being written among them.
const JOURNALS: usize = 8;
/// How much of the journal waits in memory for a disk that fails.
const MOST_UNJOURNALED: usize = 4 << 20;

fn journal_name(age: usize) -> String {
    if age == 0 { "journal".to_owned() } else { format!("journal.{age}") }
}

fn rename_if_there(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to).or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

pub(super) struct Files {
    directory: PathBuf,
    /// Why nothing may be written, if that is so.
    forbidden: Option<ErrorKind>,
    /// The state files, newest first, while they have all that has been acknowledged.
    states: [Option<File>; 2],
    journal: Option<File>,
    unjournaled: Vec<u8>,
    /// How large all journal files together may be.
    journal_octets: u64,
}

impl Files {
    pub(super) fn new(directory: PathBuf, forbidden: Option<ErrorKind>, journal_octets: u64) -> Self {
        Self { directory, forbidden, states: [None, None], journal: None, unjournaled: Vec::new(), journal_octets }
    }

    fn path(&self, name: &str) -> io::Result<PathBuf> {
        self.forbidden.map_or(Ok(()), |kind| Err(io::Error::from(kind)))?;
        // A cleaner may have taken it away.
        fs::create_dir_all(&self.directory).map(|()| self.directory.join(name))
    }

    /// Adds nothing more to the state files that there are.
    pub(super) fn close_states(&mut self) {
        self.states = [None, None];
    }

    /// Makes this the state, and the last one the previous. If that is not open, this becomes the previous
    /// one too.
    pub(super) fn save_state(&mut self, octets: &[u8]) -> io::Result<()> {
        let (newest, previous) = (self.path(state::NAMES[0])?, self.path(state::NAMES[1])?);
        for _ in 0..if self.states[0].is_some() { 1 } else { 2 } {
            let publish = |draft: &Path| rename_if_there(&newest, &previous).and_then(|()| fs::rename(draft, &newest));
            self.states = [Some(write_whole(&newest, &[octets], publish)?), self.states[0].take()];
        }
        self.journal.as_ref().map_or(Ok(()), File::sync_data)
    }

    /// Adds records to both state files. It has worked if either has them.
    pub(super) fn amend_state(&mut self, octets: &[u8]) -> io::Result<()> {
        let mut outcome = Err(self.forbidden.unwrap_or(ErrorKind::NotFound).into());
        for place in &mut self.states {
            let Some(mut file) = place.take() else { continue };
            let length = file.metadata().map(|it| it.len());
            match file.write_all(octets).and_then(|()| file.sync_data()) {
                Ok(()) => (*place, outcome) = (Some(file), Ok(())),
                Err(error) => {
                    // Half a record would look like damage.
                    _ = length.map(|length| file.set_len(length));
                    outcome = outcome.or(Err(error));
                }
            }
        }
        outcome
    }

    pub(super) fn save_plant(&self, generation: u64, octets: &[u8]) -> io::Result<()> {
        let path = self.path(&plant::file_name(generation))?;
        write_whole(&path, &[octets], |draft| fs::rename(draft, &path)).map(drop)
    }

    /// Deletes the plants of all generations but these.
    pub(super) fn keep_plants(&self, generations: &[u64]) -> io::Result<()> {
        for entry in fs::read_dir(self.path("")?)?.flatten() {
            if plant::generation_of(&entry.file_name()).is_some_and(|generation| !generations.contains(&generation)) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }

    /// Adds lines to the journal, after any that could not be added before.
    pub(super) fn add_to_journal(&mut self, lines: &[u8]) -> io::Result<()> {
        let mut waiting = std::mem::take(&mut self.unjournaled);
        waiting.extend(if waiting.len() < MOST_UNJOURNALED { lines } else { &[] });
        self.write_journal(&waiting).inspect_err(|_| self.unjournaled = waiting)
    }

    /// The journal first makes way if it is full.
    fn write_journal(&mut self, lines: &[u8]) -> io::Result<()> {
        let path = self.path(&journal_name(0))?;
        let length = fs::metadata(&path).map_or(0, |it| it.len());
        let is_full = length > 0 && length + lines.len() as u64 > self.journal_octets / JOURNALS as u64;
        for age in (1..JOURNALS).rev().filter(|_| is_full) {
            rename_if_there(&self.path(&journal_name(age - 1))?, &self.path(&journal_name(age))?)?;
        }
        let mut file = match self.journal.take().filter(|_| length > 0 && !is_full) {
            Some(file) => file,
            None => {
                // A line that was cut off must not swallow the next.
                let (mut file, mut last) = (append_to(&path)?, *b"\n");
                _ = File::open(&path).map(|old| old.read_at(&mut last, length.saturating_sub(1)));
                file.write_all(if &last == b"\n" { b"" } else { b"\n" }).map(|()| file)?
            }
        };
        let length = file.metadata()?.len();
        file.write_all(lines).inspect_err(|_| _ = file.set_len(length)).map(|()| self.journal = Some(file))
    }
}

fn events_in(directory: &Path, age: usize) -> io::Result<Vec<Event>> {
    let text = fs::read(directory.join(journal_name(age)))
        .or_else(|it| if it.kind() == ErrorKind::NotFound { Ok(Vec::new()) } else { Err(it) })?;
    Ok(text.split(|&octet| octet == b'\n').filter_map(|line| serde_json::from_slice(line).ok()).collect())
}

/// The events that the journal in this directory has, oldest first. A line that makes no sense is left out.
pub fn read_journal(directory: &Path) -> io::Result<Vec<Event>> {
    // Newest first, so that a rotation meanwhile shows events twice and hides none.
    let mut events = (0..JOURNALS).map(|age| events_in(directory, age)).collect::<io::Result<Vec<_>>>()?.concat();
    events.sort_by_key(|event| event.number);
    events.dedup();
    Ok(events)
}

/// The number of the journal's last event. It reads only the end.
pub(super) fn last_event(directory: &Path) -> u64 {
    const TAIL: u64 = 64 << 10;
    let last = (0..JOURNALS).find_map(|age| {
        let file = File::open(directory.join(journal_name(age))).ok()?;
        let length = file.metadata().ok()?.len();
        let mut tail = vec![0; length.min(TAIL) as usize];
        file.read_exact_at(&mut tail, length.saturating_sub(TAIL)).ok()?;
        tail.rsplit(|&octet| octet == b'\n').find_map(|line| serde_json::from_slice::<Event>(line).ok())
    });
    last.map_or(0, |event| event.number)
}
