//! An ordinary thread that does the writing, so that a slow or hung disk holds nothing else up.

pub(crate) mod frame;

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::SystemTime;

use fieldloop_blocks::text::Problem;

/// How much may wait to be written. Past that, work fails at once.
const MOST_WAITING: usize = 256 << 20;

/// A job's label, size and outcome.
type Report<L> = (L, usize, io::Result<()>);
type Work<S> = Box<dyn FnOnce(&mut S) -> io::Result<()> + Send>;

/// Does jobs in order on a state `S`, and reports each with its label `L`.
pub(crate) struct Disk<S, L> {
    jobs: mpsc::Sender<(L, usize, Work<S>)>,
    reports: (mpsc::Sender<Report<L>>, mpsc::Receiver<Report<L>>),
    /// How many jobs have not been reported, and how large they are.
    waiting: (usize, usize),
}

impl<S: Send + 'static, L: Send + 'static> Disk<S, L> {
    pub(crate) fn spawn(name: &str, mut state: S) -> Result<Self, Problem> {
        let ((jobs, queue), reports) = (mpsc::channel::<(L, usize, Work<S>)>(), mpsc::channel());
        let reporter = reports.0.clone();
        let life = move || {
            queue.into_iter().for_each(|(label, octets, work)| _ = reporter.send((label, octets, work(&mut state))))
        };
        let started = thread::Builder::new().name(name.to_owned()).stack_size(128 << 10).spawn(life);
        started
            .map_err(|error| Problem::new(format!("cannot start a thread: {error}"), "raise the limit on threads"))?;
        Ok(Self { jobs, reports, waiting: (0, 0) })
    }

    /// Queues work that writes about this many octets.
    pub(crate) fn queue(
        &mut self,
        label: L,
        octets: usize,
        work: impl FnOnce(&mut S) -> io::Result<()> + Send + 'static,
    ) {
        let is_swamped = self.waiting.1 > MOST_WAITING;
        self.waiting = (self.waiting.0 + 1, self.waiting.1 + octets);
        if is_swamped {
            _ = self.reports.0.send((label, octets, Err(io::ErrorKind::TimedOut.into())));
        } else {
            _ = self.jobs.send((label, octets, Box::new(work)));
        }
    }

    pub(crate) fn take_report(&mut self) -> Option<(L, io::Result<()>)> {
        let (label, octets, outcome) = self.reports.1.try_recv().ok()?;
        self.waiting = (self.waiting.0 - 1, self.waiting.1 - octets);
        Some((label, outcome))
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.waiting.0 == 0
    }
}

/// Opens a file to add to, which only its owner may write and only its group may read.
pub(crate) fn append_to(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).mode(0o640).open(path)
}

/// Writes a file that is on the disk whole before `publish` gives it its name, and returns it to be added to.
pub(crate) fn write_whole(
    path: &Path,
    parts: &[&[u8]],
    publish: impl FnOnce(&Path) -> io::Result<()>,
) -> io::Result<File> {
    let draft = path.with_added_extension("new");
    _ = fs::remove_file(&draft);
    let written = append_to(&draft).and_then(|mut file| {
        parts.iter().try_for_each(|part| file.write_all(part))?;
        file.sync_all()?;
        publish(&draft)?;
        File::open(path.parent().unwrap_or(path))?.sync_all().map(|()| file)
    });
    written.inspect_err(|_| _ = fs::remove_file(&draft))
}

/// The present time, as part of a file's name.
pub(crate) fn time_stamp() -> String {
    let now = SystemTime::now().max(SystemTime::UNIX_EPOCH);
    humantime::format_rfc3339_millis(now).to_string().replace([':', '-'], "")
}
