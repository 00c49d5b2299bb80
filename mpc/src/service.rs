//! Gives each MPC block a solver, takes its requests from the image, and sends the answers as orders.

use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use fieldloop_blocks::Write;
use fieldloop_blocks::mpc::Request;
use fieldloop_rt::{Desk, Service};
use fieldloop_schedules::Plan;
use fieldloop_schedules::mpc::MpcModel;

use crate::Solver;

/// How many times it looks for a request in the time that a block waits for its answer.
const LOOKS: u32 = 10;
/// How often it looks for an answer that is being worked out or has yet to be sent.
const EAGER: Duration = Duration::from_millis(2);

enum Job {
    Remodel(MpcModel),
    Answer(Box<Request>),
}

/// Does the jobs in order. Only the last request is worth solving: the block has given up on the others.
fn work(solver: &mut Solver, jobs: impl Iterator<Item = Job>) -> Option<(u16, Write)> {
    let mut last = None;
    for job in jobs {
        match job {
            Job::Remodel(model) => solver.remodel(&model),
            Job::Answer(request) => solver.observe(last.insert(request)),
        }
    }
    last.map(|request| (request.number, request.answer(solver.solve(&request).as_ref())))
}

/// Where a solver works.
enum Bench {
    Here(Box<Solver>, Vec<Job>),
    /// On a thread of its own, which ends when this is dropped.
    Apart(Sender<Job>, Receiver<(u16, Write)>),
}

impl Bench {
    fn apart(tag: &str, mut solver: Solver) -> Self {
        let ((jobs, inbox), (outbox, answers)) = (mpsc::channel(), mpsc::channel());
        // If there is no thread to be had there are no answers, and the block sheds and says so.
        _ = thread::Builder::new().name(tag.to_owned()).spawn(move || {
            while let Ok(job) = inbox.recv() {
                if let Some(answer) = work(&mut solver, [job].into_iter().chain(inbox.try_iter())) {
                    _ = outbox.send(answer);
                }
            }
        });
        Self::Apart(jobs, answers)
    }

    /// Tells whether the solver is there to take it.
    fn give(&mut self, job: Job) -> bool {
        match self {
            Self::Here(_, jobs) => jobs.push(job),
            Self::Apart(jobs, _) => return jobs.send(job).is_ok(),
        }
        true
    }

    fn take(&mut self) -> Option<(u16, Write)> {
        match self {
            Self::Here(solver, jobs) => work(solver, jobs.drain(..)),
            Self::Apart(_, answers) => answers.try_iter().last(),
        }
    }
}

/// One block and its solver.
struct Client {
    tag: String,
    bench: Bench,
    /// The number of the last request that was handed to the solver, and whether its answer has yet to be sent.
    handed: Option<u16>,
    awaited: bool,
    unsent: Option<(u16, Write)>,
}

impl Client {
    /// Returns how soon to come back, unless the block cannot be seen.
    fn serve(&mut self, desk: &mut Desk) -> Option<Duration> {
        let place = desk.image().resolve(&format!("{}.ANSWER", self.tag)).ok()?.block;
        let block = desk.image().observe(place).ok()?.block;
        if let Some(request) = block.mpc_request().filter(|request| self.handed != Some(request.number)) {
            (self.handed, self.awaited) = (Some(request.number), self.bench.give(Job::Answer(Box::new(request))));
        }
        self.unsent = self.bench.take().or(self.unsent);
        if let Some((number, _)) = self.unsent.take_if(|(_, answer)| desk.answer(place, *answer).is_ok()) {
            self.awaited &= self.handed != Some(number);
        }
        Some(if self.awaited { EAGER } else { block.mpc_times()?.1 / LOOKS })
    }
}

/// The service behind all MPC blocks of a controller.
pub struct Solvers {
    clients: Vec<Client>,
    threaded: bool,
}

impl Solvers {
    /// For real time: each solver has an ordinary thread, so that none can delay the supervisor or another.
    pub fn threaded() -> Self {
        Self { clients: Vec::new(), threaded: true }
    }

    /// For virtual time: each request is answered in the instant in which it is seen.
    pub fn immediate() -> Self {
        Self { clients: Vec::new(), threaded: false }
    }
}

impl Service for Solvers {
    fn adopt(&mut self, plan: &Plan) {
        let mut former = std::mem::take(&mut self.clients);
        for (tag, model) in &plan.mpc_models {
            let kept = former.extract_if(.., |client| client.tag.eq_ignore_ascii_case(tag)).next();
            let client = kept.unwrap_or_else(|| {
                let solver = Solver::new(model);
                let bench = if self.threaded { Bench::apart(tag, solver) } else { Bench::Here(solver.into(), vec![]) };
                Client { tag: tag.clone(), bench, handed: None, awaited: false, unsent: None }
            });
            self.clients.push_mut(client).bench.give(Job::Remodel(model.clone()));
        }
    }

    fn serve(&mut self, desk: &mut Desk, now: Duration) -> Duration {
        let pauses = self.clients.iter_mut().map(|client| client.serve(desk).unwrap_or(EAGER));
        pauses.min().map_or(Duration::MAX, |pause| now + pause.max(EAGER))
    }
}
