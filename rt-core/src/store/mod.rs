//! What a controller keeps on disk, and how it starts again from there.
//!
//! | File | What it is |
//! |---|---|
//! | `state`, `state.previous` | Every block, and every acknowledged write. |
//! | `plant.N` | The configuration of generation N. |
//! | `journal`, `journal.1` … | The events, one JSON object a line. |
//! | `flight-TIME.rec` | What the flight recorder has saved. |

mod archive;
mod cause;
mod files;
mod ledger;
mod memory;
mod plant;
mod resume;
mod state;

use std::fmt::Display;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{BufReader, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

pub use archive::Archive;
pub(crate) use archive::Receipt;
use fieldloop_schedules::Source;
use fieldloop_schedules::timetable::Timetable;
pub use files::read_journal;
pub use memory::StateInMemory;
use nix::unistd::{AccessFlags, access};
pub use resume::Resumed;
use state::Retained;

use crate::configuration::Configuration;
use crate::disk::frame::{self, Flaw};
use crate::disk::time_stamp;
use crate::image::Departure;

const SYSTEM_DIRECTORY: &str = "/var/lib/fieldloop";

/// How state is kept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Retention {
    /// After a longer outage the blocks keep their settings, and start cold.
    pub warm_within: Duration,
    /// How often the blocks' state is saved, if not as often as its size allows.
    pub save_every: Option<Duration>,
    /// How large the journal may grow.
    pub journal_octets: u64,
    /// Where to record the whole run.
    pub record: Option<PathBuf>,
}

impl Default for Retention {
    fn default() -> Self {
        Self { warm_within: Duration::from_mins(2), save_every: None, journal_octets: 64 << 20, record: None }
    }
}

/// The directories in which the controller with this name may keep its state, given the one that a user has `chosen`
/// for all controllers. It uses the first that it can write to.
pub fn directories(name: &str, chosen: Option<&Path>) -> Vec<PathBuf> {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let own = variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
    let usual = [Some(SYSTEM_DIRECTORY.into()), own.map(|it| it.join("fieldloop"))].into_iter().flatten();
    chosen.map_or_else(|| usual.collect(), |chosen| vec![chosen.to_owned()]).iter().map(|it| it.join(name)).collect()
}

fn since_1970() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// A state directory that has been read, before the controller starts. Nothing that is wrong with it stops a start.
pub struct Store {
    directory: PathBuf,
    /// Held while the controller runs, so that no other writes here.
    lock: Option<File>,
    /// Why nothing may be written here, if that is so.
    forbidden: Option<ErrorKind>,
    retained: Option<Retained>,
    /// Whether there were state files, and none could be read.
    is_state_lost: bool,
    applied: Option<Configuration>,
    /// What an engineer has to be told.
    warnings: Vec<String>,
}

impl Store {
    /// The directory that it uses.
    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Reads the first of these directories that can be written to. With `fresh` its state is not used.
    pub fn open(directories: &[PathBuf], fresh: bool) -> Self {
        let is_usable = |it: &&PathBuf| {
            DirBuilder::new().recursive(true).mode(0o750).create(it).is_ok() && access(*it, AccessFlags::W_OK).is_ok()
        };
        let directory = directories.iter().find(is_usable).or(directories.first()).cloned().unwrap_or_default();
        let directory = std::path::absolute(&directory).unwrap_or(directory);
        let lock = File::open(&directory).ok();
        let is_taken = lock.as_ref().is_some_and(|lock| matches!(lock.try_lock(), Err(TryLockError::WouldBlock)));
        let forbidden = is_taken.then_some(ErrorKind::ResourceBusy);
        let mut store = Self {
            directory,
            lock,
            forbidden,
            retained: None,
            is_state_lost: false,
            applied: None,
            warnings: Vec::new(),
        };
        if is_taken {
            store.warnings.push(format!(
                "another controller keeps its state in {}; give this one another --name",
                store.directory.display()
            ));
        } else if !fresh {
            store.read();
        }
        store
    }

    fn read(&mut self) {
        for name in state::NAMES {
            let (retained, flaw) = match File::open(self.directory.join(name)) {
                Ok(file) => state::read(BufReader::new(file)),
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => continue,
                Err(error) => (None, Some(error.into())),
            };
            flaw.into_iter().for_each(|flaw| self.set_aside(name, &flaw));
            let serial = |it: &Option<Retained>| it.as_ref().map(|it| it.head.serial);
            if serial(&retained) > serial(&self.retained) {
                self.retained = retained;
            }
        }
        self.is_state_lost = self.retained.is_none() && !self.warnings.is_empty();
        if self.is_state_lost {
            // They go with the state that has been set aside, and the first save would delete them.
            let names = fs::read_dir(&self.directory).into_iter().flatten().flatten().map(|entry| entry.file_name());
            for generation in names.filter_map(|name| plant::generation_of(&name)).collect::<Vec<_>>() {
                self.set_aside(&plant::file_name(generation), &"belongs to a state that cannot be read");
            }
            self.warnings.push(Departure::StateLost.notice().to_owned());
        }
        let Some(head) = self.retained.as_ref().map(|it| it.head.clone()) else { return };
        match read_configuration(&self.directory, head.generation) {
            Ok(applied) => self.applied = Some(applied).filter(|it| plant::checksum(&it.source) == head.plant),
            Err(flaw) => self.set_aside(&plant::file_name(head.generation), &flaw),
        }
    }

    fn set_aside(&mut self, name: &str, flaw: &dyn Display) {
        let path = self.directory.join(name);
        let aside = path.with_added_extension(format!("aside-{}", time_stamp()));
        let outcome = match fs::rename(&path, &aside) {
            Ok(()) => format!("; it has been kept as {}", aside.display()),
            Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
            Err(error) => {
                self.forbidden = Some(error.kind());
                "; it cannot be moved aside, so nothing is stored until it is".to_owned()
            }
        };
        self.warnings.push(format!("{} {flaw}{outcome}", path.display()));
    }

    /// Adds to what an engineer is told at the start.
    pub fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
    }

    /// The configuration that ran last, if that is known.
    pub fn last_applied(&self) -> Option<&Source> {
        self.applied.as_ref().map(|applied| &applied.source)
    }

    /// Its schedule, which the devices still have.
    pub fn last_timetable(&self) -> Option<Timetable> {
        self.applied.as_ref()?.timetable()
    }
}

fn read_configuration(directory: &Path, generation: u64) -> Result<Configuration, Flaw> {
    let mut input = BufReader::new(File::open(directory.join(plant::file_name(generation)))?);
    plant::FORMAT.read_heading(&mut input)?;
    frame::take(&mut input)?.ok_or(Flaw::Damaged)
}
