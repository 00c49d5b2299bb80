//! Passes the writes of a server's clients to the controller, one at a time and at a bounded rate.

use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use fieldloop_blocks::text::Problem;
use fieldloop_rt::control::{Connection, Home};

use crate::Allowance;
use crate::lookout::lock;

/// Each write is journaled and stored, so this is also what a client can make the controller's disk do.
const WRITES_PER_SECOND: u32 = 100;
const MOST_WAITING: usize = 32;
/// A write that has waited this long is not made: whoever asked for it has given up.
const PATIENCE: Duration = Duration::from_secs(5);

/// What is to be written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Entry {
    /// A value as `set` takes it, and perhaps a status.
    Text(String, Option<String>),
    /// A value as it crosses the bus.
    Octets(Vec<u8>),
}

/// Why a write has not been made.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Declined {
    /// There are too many.
    Busy,
    /// No controller is there.
    Unreachable,
    /// The controller says so.
    Refused(Problem),
}

struct Job {
    person: String,
    writes: Vec<(String, Entry)>,
    asked: Instant,
    done: Box<dyn FnOnce(Result<(), Declined>) + Send>,
}

/// Its thread ends with its last clone.
#[derive(Clone, Debug)]
pub struct Clerk {
    jobs: SyncSender<Job>,
    allowance: Arc<Mutex<Allowance>>,
}

impl Clerk {
    /// A clerk of the controller that is, or will be, at `home`.
    pub fn start(home: &Home) -> std::io::Result<Self> {
        let ((jobs, inbox), home, mut connection) = (mpsc::sync_channel::<Job>(MOST_WAITING), home.clone(), None);
        let work = move || {
            for job in inbox {
                let outcome = carry_out(&job, &mut connection, &home);
                (job.done)(outcome);
            }
        };
        std::thread::Builder::new().name("clerk".to_owned()).spawn(work)?;
        Ok(Self { jobs, allowance: Arc::new(Mutex::new(Allowance::new(WRITES_PER_SECOND, Instant::now()))) })
    }

    /// Makes these writes in order, up to the first that is refused, and then calls `done`, perhaps on another thread.
    /// The journal names `person`.
    pub fn submit(
        &self,
        person: String,
        writes: Vec<(String, Entry)>,
        done: impl FnOnce(Result<(), Declined>) + Send + 'static,
    ) {
        let job = Job { person, asked: Instant::now(), done: Box::new(done), writes };
        // It would be called busy however often it was sent.
        let burst = lock(&self.allowance).burst();
        if job.writes.len() > burst {
            let problem = Problem::new(format!("there are more than {burst} writes"), "send fewer at a time");
            return (job.done)(Err(Declined::Refused(problem)));
        }
        let is_allowed = lock(&self.allowance).take(job.writes.len() as u32, job.asked).is_ok();
        let refused = if is_allowed { self.jobs.try_send(job).err() } else { Some(mpsc::TrySendError::Full(job)) };
        if let Some(mpsc::TrySendError::Full(job) | mpsc::TrySendError::Disconnected(job)) = refused {
            (job.done)(Err(Declined::Busy));
        }
    }
}

fn carry_out(job: &Job, kept: &mut Option<Connection>, home: &Home) -> Result<(), Declined> {
    kept.take_if(|connection| connection.follow().and_then(|_| connection.wait(Duration::ZERO)).is_err());
    let connection = kept.take().map_or_else(|| Connection::open(home), Ok).map_err(|_| Declined::Unreachable)?;
    let connection = kept.insert(connection);
    if job.asked.elapsed() > PATIENCE {
        return Err(Declined::Busy);
    }
    connection.act_for(&job.person);
    let write = |(name, entry): &(String, Entry)| match entry {
        Entry::Text(value, status) => connection.set(name, value, status.as_deref()).map(drop),
        Entry::Octets(octets) => connection.put(name, octets).map(drop),
    };
    job.writes.iter().try_for_each(write).map_err(Declined::Refused)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_seconds_worth_of_writes_are_passed_on_and_more_are_refused_for_good() {
        let clerk = Clerk::start(&Home::new("absent", Some("/nonexistent".into())).unwrap()).unwrap();
        let outcome = |count| {
            let (writes, (done, outcome)) = (vec![("A.SP".to_owned(), Entry::Octets(vec![0])); count], mpsc::channel());
            clerk.submit("somebody".to_owned(), writes, move |it| done.send(it).unwrap());
            outcome.recv().unwrap()
        };
        assert!(matches!(outcome(201), Err(Declined::Refused(_))));
        assert_eq!(outcome(200), Err(Declined::Unreachable));
    }
}
