//! The thread of one peer: connects, makes its rounds, and connects again.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_rt::image::PeerState;
use fieldloop_rt::{Clock, Monotonic, PeerPort};
use fieldloop_schedules::io::{Peer, Protocol};

use super::{Driver, Points};

/// How often a thread that rests looks for orders.
const GLANCE: Duration = Duration::from_millis(20);
/// The least time between two attempts to connect that fail.
const RETRY: Duration = Duration::from_millis(250);
/// How many rounds may be tried to get the fault values out.
const LAST_ROUNDS: usize = 3;

pub(super) type Connect = Arc<dyn Fn(&Peer) -> Result<Box<dyn Driver>, Problem> + Send + Sync>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    Run,
    /// Write the outputs once more, and end.
    Finish,
    End,
}

/// What the thread and the supervisor share. Neither holds it for longer than a copy takes.
pub(super) struct Board {
    pub(super) port: Arc<PeerPort>,
    pub(super) order: Order,
    pub(super) state: PeerState,
    pub(super) notes: Vec<String>,
    /// Whether it has finished, with every output where it should be.
    pub(super) is_safe: bool,
}

fn lock(board: &Mutex<Board>) -> MutexGuard<'_, Board> {
    board.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The supervisor's end. The thread ends soon after this is dropped.
pub(super) struct Post {
    board: Arc<Mutex<Board>>,
    thread: Option<JoinHandle<()>>,
}

impl Post {
    pub(super) fn start(port: &Arc<PeerPort>, connect: Connect, clock: Monotonic) -> Self {
        let (order, state, notes) = (Order::Run, PeerState::default(), Vec::new());
        let board = Arc::new(Mutex::new(Board { port: Arc::clone(port), order, state, notes, is_safe: false }));
        let (shared, points) = (Arc::clone(&board), Points::new(Arc::clone(port), clock));
        let run = move || Duty { board: shared, connect, clock, points, driver: None, was_troubled: true }.run();
        let thread = thread::Builder::new().name(format!("io:{}", port.plan().name)).spawn(run).map_err(|error| {
            lock(&board).state.trouble =
                Some(Problem::new(format!("it has no thread: {error}"), "raise the limit on threads"));
        });
        Self { board, thread: thread.ok() }
    }

    pub(super) fn board(&self) -> MutexGuard<'_, Board> {
        lock(&self.board)
    }

    pub(super) fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }
}

impl Drop for Post {
    fn drop(&mut self) {
        self.board().order = Order::End;
    }
}

struct Duty {
    board: Arc<Mutex<Board>>,
    connect: Connect,
    clock: Monotonic,
    points: Points,
    driver: Option<Box<dyn Driver>>,
    /// One bad round between good ones is counted, and is no news.
    was_troubled: bool,
}

impl Duty {
    fn run(mut self) {
        loop {
            match self.take_orders() {
                Order::Run => {}
                Order::Finish => return self.finish(),
                Order::End => return,
            }
            let (began, was_sound) = (self.clock.now(), !self.was_troubled);
            self.round();
            let pause = match self.driver {
                Some(_) => self.points.peer().period,
                None if was_sound => Duration::ZERO,
                None => RETRY,
            };
            self.rest(began + pause);
        }
    }

    fn take_orders(&mut self) -> Order {
        let board = lock(&self.board);
        let (order, port) = (board.order, Arc::clone(&board.port));
        drop(board);
        if !Arc::ptr_eq(&port, &self.points.port) {
            let (old, new) = (self.points.peer(), port.plan());
            let is_same_line = old.protocol == new.protocol;
            // These agree no times with their peers, and a new driver would not know which answers are still owed.
            let is_timeless = matches!(new.protocol, Protocol::Modbus(_) | Protocol::Hart { .. });
            let is_same = is_same_line && (is_timeless || (old.period, old.timeout) == (new.period, new.timeout));
            self.driver.take_if(|driver| !(is_same && driver.adopt()));
            let earlier = std::mem::replace(&mut self.points, Points::new(port, self.clock));
            if is_same_line {
                self.points.unit_codes = earlier.unit_codes;
            }
        }
        order
    }

    /// A peer that can make a protocol's library panic loses its connection, and nothing more.
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Result<(), Problem>) {
        let panicked = |_| Err(Problem::new("its driver has failed, and starts again", "report this, with the log"));
        if let Err(problem) = catch_unwind(AssertUnwindSafe(|| work(self))).unwrap_or_else(panicked) {
            (self.driver, self.points.trouble) = (None, Some(problem));
            self.points.forget_writes(0..self.points.peer().points.len());
        }
    }

    fn round(&mut self) {
        let began = self.clock.now();
        self.attempt(|duty| {
            let driver = duty.driver.take().map_or_else(|| (duty.connect)(duty.points.peer()), Ok)?;
            duty.driver.insert(driver).exchange(&mut duty.points)
        });
        let (trouble, mut board) = (self.points.trouble.take(), lock(&self.board));
        board.notes.append(&mut self.points.notes);
        board.state.rounds += 1;
        board.state.failed_rounds += u64::from(trouble.is_some());
        board.state.round_ns = (self.clock.now() - began).as_nanos() as u64;
        let has_lasted = std::mem::replace(&mut self.was_troubled, trouble.is_some());
        board.state.trouble = trouble.filter(|_| has_lasted);
    }

    fn rest(&mut self, until: Duration) {
        let (was_connected, port) = (self.driver.is_some(), self.points.port());
        let is_calm = |board: MutexGuard<'_, Board>| board.order == Order::Run && Arc::ptr_eq(&board.port, &port);
        while self.clock.now() < until && self.driver.is_some() == was_connected && is_calm(lock(&self.board)) {
            let time = until.saturating_sub(self.clock.now()).min(GLANCE);
            self.attempt(|duty| match &mut duty.driver {
                Some(driver) => driver.rest(&mut duty.points, time),
                None => {
                    thread::sleep(time);
                    Ok(())
                }
            });
        }
    }

    fn finish(mut self) {
        for _ in 0..LAST_ROUNDS {
            if self.points.unconfirmed().is_some() {
                self.round();
            }
        }
        lock(&self.board).is_safe = self.points.unconfirmed().is_none();
    }
}
