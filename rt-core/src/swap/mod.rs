//! Changing the plan of a running controller.
//!
//! ```text
//! compile ─▶ check ─▶ review, build ─▶ download ─▶ freeze ─▶ offer ─▶ cue ═▶ switch ─▶ settle
//! ```
//!
//! Up to the cue the plant runs as if nothing were afoot, and any failure or a client that goes away calls the swap off.
//! From the cue on it goes through. The workers only move what has been built for them, and hand the old back.

mod cue;
mod handover;
mod inheritance;
mod obstacles;
mod rehearsal;
mod staging;
mod switch;

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

pub use cue::Call;
use fieldloop_blocks::Signal;
use fieldloop_blocks::text::Problem;
use fieldloop_schedules::change::{self, Change, Outline, Preview, Verb};
use fieldloop_schedules::timetable::Timetable;
use fieldloop_schedules::{Options, Plan, Source};
pub use handover::Relay;
pub(crate) use handover::{Counterpart, EARLIEST_PARTING, Handover, Stage};
pub(crate) use inheritance::{Inheritance, heirs};
use rehearsal::Rehearsal;
use serde::{Deserialize, Serialize};
use switch::Switch;

use crate::controller::Generation;
use crate::image::{BlockId, Image};
use crate::{Desk, Port, Posting, Worker};

/// How long a swap waits for a device that it needs to be on the bus, checked and read.
const PATIENCE: Duration = Duration::from_secs(15);

/// What lies outside a controller.
pub trait Surroundings: Send + Sync {
    /// Gets ready for a plan, and returns a port for each of the segments at the positions `added`. What is simulated
    /// follows the `relay`.
    fn prepare(&self, plan: &Plan, added: &[usize], relay: Relay) -> Result<Vec<Box<dyn Port>>, Problem>;
}

/// Whoever steps the workers.
pub trait Crew {
    /// Whether time passes while work is done.
    fn is_real_time(&self) -> bool;

    /// Says what is wrong with these postings, if anything.
    fn check(&self, _postings: &[Posting]) -> Result<(), Problem> {
        Ok(())
    }

    /// Starts to step these new workers, which have some of the `postings`.
    fn hire(&mut self, workers: Vec<Worker>, postings: &[Posting]) -> Result<(), Problem>;

    /// Called once the plan with these postings and this image runs.
    fn repost(&mut self, _postings: &[Posting], _image: &Image) {}

    /// The readings that stand in for channels of this plan from its first cycle on.
    fn overrides(&self, _plan: &Plan) -> Vec<ReadingOverride> {
        Vec::new()
    }
}

/// A reading that a block on the host takes in place of one of its channels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReadingOverride {
    /// The block.
    pub block: BlockId,
    /// The channel's position among the block's own.
    pub lane: usize,
    /// What the block reads.
    pub reading: Signal,
}

/// A request to change the plan.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Proposal {
    /// The plant file.
    pub source: Source,
    /// The schedule to keep to, if not the running one.
    pub(crate) timetable: Option<Timetable>,
    /// Only to say what would happen.
    pub dry_run: bool,
    /// To let the file win over online changes, to take one that looks cut short, and to move a program over the bus.
    pub force: bool,
}

impl Proposal {
    /// The request to apply this file.
    pub fn new(source: Source) -> Self {
        Self { source, timetable: None, dry_run: false, force: false }
    }
}

/// How a request has ended.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The generation that it has started, if it has.
    pub generation: Option<u64>,
    /// Why it has not, or why a dry run would not.
    pub refusal: Option<Problem>,
    /// The file's errors and warnings, as `check` prints them.
    pub findings: String,
    /// The files that the plant file names, and that were not sent along.
    pub(crate) missing: Vec<String>,
    /// What it does or would do.
    pub preview: Option<Preview>,
    /// What has gone wrong after the plan was changed.
    pub warnings: Vec<Problem>,
}

/// A plan that has just started to run.
#[non_exhaustive]
pub struct Switched {
    /// The plan.
    pub plan: Plan,
    /// The instant from which it runs.
    pub(crate) at: Duration,
    pub(crate) summary: String,
    pub(crate) change: Change,
    pub(crate) old: Generation,
    /// What a rollback has to go back to, if that is not the old plant's own file.
    pub(crate) overridden: Option<Source>,
}

/// What has come of a step.
pub enum Progress {
    /// Nothing to tell.
    Pending,
    /// The desk has turned to the new plan.
    Live(Box<Switched>),
    /// It is over.
    Ended(Box<Verdict>),
}

/// Work that takes a thread of its own if time passes meanwhile.
enum Job<T> {
    Running(JoinHandle<T>),
    Done(Option<T>),
}

impl<T: Send + 'static> Job<T> {
    fn start(threaded: bool, work: impl FnOnce() -> T + Send + 'static) -> Self {
        if !threaded {
            return Self::Done(Some(work()));
        }
        thread::Builder::new().name("apply".to_owned()).spawn(work).map_or(Self::Done(None), Self::Running)
    }

    fn is_running(&self) -> bool {
        matches!(self, Self::Running(handle) if !handle.is_finished())
    }

    fn finish(self) -> Result<T, Problem> {
        let result = match self {
            Self::Running(handle) => handle.join().ok(),
            Self::Done(result) => result,
        };
        result.ok_or_else(|| Problem::new("the new plan could not be worked out", "see the controller's log"))
    }
}

/// A plan that has been compiled, and compared with the running one.
struct Candidate {
    plan: Plan,
    outline: Arc<Outline>,
    change: Change,
    /// The running plant's file with the online changes that this one overrides, if there are any.
    overridden: Option<Source>,
}

type Compiled = (Option<Box<Candidate>>, String, Vec<String>);
type Prepared = (Preview, Result<Option<Box<Rehearsal>>, Problem>);

enum Phase {
    Compiling(Job<Compiled>),
    /// With until when it waits.
    Checking(Box<Candidate>, Duration),
    Preparing(Job<Prepared>),
    Switching(Box<Switch>),
    Ended,
}

/// One hot swap, from its request to its verdict. Call [`Swap::advance`] every millisecond or so.
pub struct Swap {
    proposal: Proposal,
    surroundings: Arc<dyn Surroundings>,
    phase: Phase,
    verdict: Verdict,
    abandoned: bool,
}

fn compile(proposal: &Proposal, running: &Outline) -> Compiled {
    let mut options = Options::default();
    options.previous = Some(proposal.timetable.as_ref().unwrap_or(&running.timetable));
    match fieldloop_schedules::load_with(&proposal.source, options) {
        Err(findings) => (None, findings.to_string(), proposal.source.missing()),
        Ok((plan, warnings)) => {
            let outline = Outline::of(&plan);
            let change = Change::between(running, &outline, &plan);
            let candidate = Candidate { plan, outline: Arc::new(outline), change, overridden: None };
            (Some(Box::new(candidate)), warnings.to_string(), Vec::new())
        }
    }
}

impl Swap {
    /// Starts on a request. There must be no other swap on this desk.
    pub fn begin(proposal: Proposal, surroundings: Arc<dyn Surroundings>, desk: &Desk, crew: &dyn Crew) -> Self {
        let (copy, running) = (proposal.clone(), Arc::clone(&desk.generation.outline));
        let phase = Phase::Compiling(Job::start(crew.is_real_time(), move || compile(&copy, &running)));
        Self { proposal, surroundings, phase, verdict: Verdict::default(), abandoned: false }
    }

    /// Calls it off, unless it is past the cue. It still has to be advanced to its end.
    pub fn abandon(&mut self) {
        self.abandoned = true;
    }

    /// Whether the workers may be asked to stop. They may not while some have switched and others have not.
    pub(crate) fn allows_stop(&self) -> bool {
        !matches!(&self.phase, Phase::Switching(switch) if switch.is_under_way())
    }

    /// Does what can be done at `now`, without waiting.
    pub fn advance(&mut self, desk: &mut Desk, crew: &mut dyn Crew, now: Duration) -> Progress {
        loop {
            let next = match std::mem::replace(&mut self.phase, Phase::Ended) {
                Phase::Compiling(job) if job.is_running() => return self.stay(Phase::Compiling(job)),
                Phase::Preparing(job) if job.is_running() => return self.stay(Phase::Preparing(job)),
                Phase::Compiling(job) => job.finish().and_then(|compiled| self.take_compiled(compiled, now)),
                Phase::Checking(..) if self.abandoned => Err(called_off()),
                Phase::Checking(candidate, until) => match obstacles::unready(&candidate, desk, now) {
                    Some(_) if now < until => return self.stay(Phase::Checking(candidate, until)),
                    unready => Ok(self.prepare(candidate, unready, desk, crew)),
                },
                Phase::Preparing(job) => job.finish().and_then(|(preview, rehearsal)| {
                    self.verdict.preview = Some(preview);
                    Ok(rehearsal?.map_or(Phase::Ended, |it| Phase::Switching(Box::new(Switch::new(*it)))))
                }),
                Phase::Switching(mut switch) => {
                    match switch.advance(desk, crew, (now, self.abandoned), &mut self.verdict) {
                        None => Ok(Phase::Ended),
                        Some(progress) => {
                            self.phase = Phase::Switching(switch);
                            return progress;
                        }
                    }
                }
                Phase::Ended => {
                    desk.unwatch_writes();
                    return Progress::Ended(Box::new(std::mem::take(&mut self.verdict)));
                }
            };
            self.phase = next.unwrap_or_else(|problem| {
                self.verdict.refusal = Some(problem);
                Phase::Ended
            });
        }
    }

    fn stay(&mut self, phase: Phase) -> Progress {
        self.phase = phase;
        Progress::Pending
    }

    fn take_compiled(&mut self, (candidate, findings, missing): Compiled, now: Duration) -> Result<Phase, Problem> {
        (self.verdict.findings, self.verdict.missing) = (findings, missing);
        let invalid = || {
            Problem::new(format!("{} has errors", self.proposal.source.name()), "put them right; nothing has changed")
        };
        Ok(Phase::Checking(candidate.ok_or_else(invalid)?, now + PATIENCE))
    }

    fn prepare(&self, candidate: Box<Candidate>, unready: Option<Problem>, desk: &mut Desk, crew: &dyn Crew) -> Phase {
        desk.watch_writes();
        let (old, image) = (Arc::clone(&desk.generation.outline), Arc::clone(&desk.generation.image));
        let peers = desk.peers().to_vec();
        let postings = desk.staff.post(&candidate.outline, &candidate.change.units);
        let postings = postings.and_then(|postings| crew.check(&postings).map(|()| postings));
        let (&Proposal { dry_run, force, .. }, surroundings) = (&self.proposal, Arc::clone(&self.surroundings));
        Phase::Preparing(Job::start(crew.is_real_time(), move || {
            let Candidate { plan, outline, change, .. } = &*candidate;
            let running = |block| image.observe(block).ok().map(|seen| seen.block);
            let preview = Preview::new((&old, outline, plan), change, &running, dry_run);
            let overridden = (!dry_run).then(|| change::overridden(&old, change, &running)).flatten();
            let objection = obstacles::cut_short(&old, outline, &preview)
                .or_else(|| conflict(&preview))
                .or_else(|| obstacles::program_over_bus(&old, &candidate));
            let obstacle = obstacles::impossible(&old, &candidate).or(unready).or(objection.filter(|_| !force));
            let rehearsal = obstacle.map_or(postings, Err).and_then(|postings| {
                let candidate = Candidate { overridden, ..*candidate };
                let rehearse =
                    || Rehearsal::new(candidate, (&old, &image, &peers), postings, &*surroundings).map(Box::new);
                (!dry_run).then(rehearse).transpose()
            });
            (preview, rehearsal)
        }))
    }
}

fn called_off() -> Problem {
    Problem::new("the change was called off", "apply it again")
}

fn conflict(preview: &Preview) -> Option<Problem> {
    let first = preview.of(Verb::Conflict).next()?;
    let others = match preview.of(Verb::Conflict).count() - 1 {
        0 => String::new(),
        others => format!(", and {others} more conflict too"),
    };
    let remedy = "give --force to let the file win, or start from `fieldloop export`";
    Some(Problem::new(format!("{} is {}{others}", first.subject, first.detail), remedy))
}
