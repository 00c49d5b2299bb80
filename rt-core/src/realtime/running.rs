//! The workers' threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use fieldloop_blocks::text::Problem;

use super::placement::Seat;
use super::thread::Launch;
use super::{Cpus, Granted, ProcessRights, Waiter, kernel};
use crate::clock::nanos;
use crate::image::{Gauge, Health, Image};
use crate::swap::Crew;
use crate::{Clock, Desk, Monotonic, Posting, Worker};

/// The longest that a worker goes without looking for orders, or for the request to stop.
const LOOK_IN: Duration = Duration::from_millis(20);

struct Thread {
    /// The worker comes back through this, so that its memory is freed here and not on a real-time thread.
    handle: JoinHandle<Worker>,
    /// Its units are those in the present image.
    posting: Posting,
    seat: Seat,
    granted: Granted,
    demoted: bool,
}

/// The threads of a running controller. Dropping them asks the workers to stop.
pub struct Threads {
    all: Vec<Thread>,
    cpus: Cpus,
    clock: Monotonic,
    stopping: Arc<AtomicBool>,
    rights: Option<ProcessRights>,
}

/// A controller whose workers are running.
#[non_exhaustive]
pub struct Running {
    /// Its image, and the way to write to it.
    pub desk: Desk,
    /// Its threads, for a hot swap to add to.
    pub threads: Threads,
}

impl Running {
    /// Gives each worker a pinned real-time thread, locks memory, and starts them all on the same clock.
    /// Missing rights are no error; [`Running::shortfall`] names them.
    pub fn start(workers: Vec<Worker>, mut desk: Desk, cpus: &Cpus) -> Result<Self, Problem> {
        let mut threads = Threads {
            all: Vec::new(),
            cpus: cpus.clone(),
            clock: Launch::clock(),
            stopping: Arc::default(),
            rights: None,
        };
        let launch = threads.spawn(workers, &desk.staff.postings)?;
        threads.repost(&desk.staff.postings, desk.image());
        threads.rights = Some(ProcessRights::acquire());
        threads.clock = Launch::clock();
        desk.image().start(threads.clock);
        desk.journal.epoch = threads.clock.calendar_epoch();
        launch.release(threads.clock);
        Ok(Self { desk, threads })
    }

    /// The clock that the workers follow.
    pub fn clock(&self) -> Monotonic {
        self.threads.clock
    }

    /// One line on the real-time rights that are missing, and how to get them.
    pub fn shortfall(&self) -> Option<String> {
        self.threads
            .rights
            .as_ref()?
            .shortfall(&self.threads.all.iter().map(|thread| thread.granted).collect::<Vec<_>>())
    }

    /// Asks the workers to put their outputs in the fault state and end.
    pub fn request_stop(&self) {
        self.threads.request_stop();
    }

    /// Whether every worker has ended.
    pub fn has_stopped(&self) -> bool {
        self.threads.all.iter().all(|thread| thread.handle.is_finished())
    }

    /// The workers whose threads have ended.
    pub(super) fn take_ended_workers(&mut self) -> Vec<Worker> {
        let ended = self.threads.all.extract_if(.., |thread| thread.handle.is_finished());
        ended.filter_map(|thread| thread.handle.join().ok()).collect()
    }

    /// Frees the workers that hot swaps have left with nothing to do.
    pub(super) fn free_redundant_workers(&mut self) {
        self.threads.all.retain(|thread| !(thread.handle.is_finished() && thread.posting.units.is_empty()));
    }

    /// Takes the real-time policy from workers that are hung, so that one that spins cannot starve the others on its
    /// CPU, and gives it back when they advance again.
    pub(super) fn contain_hung_workers(&mut self, now: Duration) {
        for thread in self.threads.all.iter_mut().filter(|thread| !thread.handle.is_finished()) {
            let hung = thread.posting.units.iter().any(|&unit| self.desk.image().health(unit, now) == Health::Hung);
            if hung != std::mem::replace(&mut thread.demoted, hung) {
                kernel::set_policy(thread.granted.thread, thread.granted.priority.filter(|_| !hung));
            }
        }
    }
}

impl Threads {
    fn request_stop(&self) {
        // Relaxed: the flag guards no data.
        self.stopping.store(true, Ordering::Relaxed);
    }

    /// A worker that has left its CPU to the controller stays where it is.
    fn seats(&self, postings: &[Posting]) -> Result<Vec<Seat>, Problem> {
        let settled = postings.iter().map(|posting| {
            let thread =
                self.all.iter().find(|it| it.posting.id == posting.id && it.posting.threading == posting.threading);
            let mut posting = posting.clone();
            posting.threading.cpu = posting.threading.cpu.or(thread.map(|thread| thread.seat.cpu));
            posting
        });
        self.cpus.seat(&settled.collect::<Vec<_>>()).or_else(|_| self.cpus.seat(postings))
    }

    fn spawn(&mut self, workers: Vec<Worker>, postings: &[Posting]) -> Result<Launch, Problem> {
        let (seats, mut launch) = (self.seats(postings)?, Launch::default());
        for mut worker in workers {
            let position = postings.iter().position(|posting| posting.id == worker.posting.id).unwrap_or_default();
            let (posting, seat) = (Posting { units: Vec::new(), ..worker.posting.clone() }, seats[position]);
            let stopping = Arc::clone(&self.stopping);
            worker.stagger();
            let (handle, granted) = launch.spawn(&posting.name, seat.cpu, Some(seat.priority), move |clock| {
                clock.into_iter().for_each(|clock| run(&mut worker, &clock, &stopping));
                worker
            })?;
            self.all.push(Thread { handle, posting, seat, granted, demoted: false });
        }
        Ok(launch)
    }
}

impl Crew for Threads {
    fn is_real_time(&self) -> bool {
        true
    }

    fn check(&self, postings: &[Posting]) -> Result<(), Problem> {
        self.seats(postings).map(drop)
    }

    fn hire(&mut self, workers: Vec<Worker>, postings: &[Posting]) -> Result<(), Problem> {
        let launch = self.spawn(workers, postings)?;
        self.rights.iter().for_each(ProcessRights::lock_new_memory);
        launch.release(self.clock);
        Ok(())
    }

    fn repost(&mut self, postings: &[Posting], image: &Image) {
        let seats = self.seats(postings).unwrap_or_default();
        self.all.iter_mut().for_each(|thread| thread.posting.units.clear());
        for (posting, seat) in postings.iter().zip(seats) {
            let Some(thread) = self.all.iter_mut().find(|thread| thread.posting.id == posting.id) else { continue };
            if std::mem::replace(&mut thread.seat, seat) != seat {
                thread.granted = kernel::seat(thread.granted.thread, Some(seat.cpu), Some(seat.priority));
            }
            thread.posting = posting.clone();
            for meters in posting.units.iter().map(|&unit| image.meters(unit)) {
                meters.set(Gauge::Cpu, thread.granted.cpu.map_or(0, |cpu| cpu as u64 + 1));
                meters.set(Gauge::Priority, thread.granted.priority.unwrap_or(0).into());
            }
        }
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.request_stop();
    }
}

/// The life of a worker's thread. Its only system call is the sleep.
fn run(worker: &mut Worker, clock: &Monotonic, stopping: &AtomicBool) {
    let mut waiter = Waiter::new(worker.posting.threading.wake);
    let (mut now, mut stop_begun) = (clock.now(), false);
    let mut look_in = now + LOOK_IN;
    while !(worker.is_redundant() || (stop_begun && worker.has_stopped())) {
        let (deadline, chores) = (worker.deadline(), worker.chores_due().min(look_in));
        // Chores keep clear of the margin, since waking up for them takes as long as waking up for a deadline.
        if chores.max(now) + waiter.margin() < deadline {
            if chores > now {
                waiter.rest_until(chores, clock);
            }
            let everyone = clock.now() >= look_in;
            worker.do_chores(clock, everyone);
            now = clock.now();
            look_in = if everyone { now + LOOK_IN } else { look_in };
        } else {
            let began = waiter.wait(deadline, clock, || worker.prepare(deadline, clock));
            worker.meet_deadlines(began, clock);
            now = clock.now();
            // A task takes its orders in its cycle, so a fast one never has to wake for anything else.
            look_in = if worker.posting.urgency.is_zero() { look_in } else { now + LOOK_IN };
            for duty in &worker.duties {
                duty.meters().set(Gauge::Margin, nanos(waiter.margin()));
                duty.meters().set(Gauge::Polled, nanos(waiter.polled()));
                waiter.set_wake(duty.wake());
            }
        }
        if !stop_begun && stopping.load(Ordering::Relaxed) {
            stop_begun = true;
            worker.stop(now);
        }
    }
}
