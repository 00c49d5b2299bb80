//! Carries out a swap that has been rehearsed: chooses its instant, gives the cue, and clears up.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::change::Preview;
use fieldloop_schedules::plan::Rhythm;

use super::rehearsal::Rehearsal;
use super::staging::Staging;
use super::{Candidate, Crew, Progress, Switched, Verdict, called_off, obstacles};
use crate::clock::floor;
use crate::worker::staggered;
use crate::{Desk, Ticket};

/// In real time, how long before the instant the cue is given at least. Units look for it every millisecond.
const LEAD: Duration = Duration::from_millis(3);
/// The same if a segment changes, which has to end its exchanges in time.
const BOUNDARY_LEAD: Duration = Duration::from_millis(200);
/// How long a task is given, if its period allows, between the start of its last old cycle and the instant.
const CLEARANCE: Duration = Duration::from_millis(5);
/// How long before the devices' last chance orders are held back, so that those on the bus can end.
const QUIET: Duration = Duration::from_secs(1);
/// How long the workers get to take a step, and the devices to show that they have taken theirs.
const WORKERS_PATIENCE: Duration = Duration::from_secs(5);
const DEVICES_PATIENCE: Duration = Duration::from_secs(30);

enum Step {
    Downloading,
    /// The devices are being told the instant.
    Arming,
    /// Earlier orders are being answered.
    Freezing,
    /// The units are taking their handovers.
    Offered,
    /// They have, and their snapshots have been copied.
    Ready,
    /// With how many units have yet to give theirs back.
    Cued(usize),
    /// The new plan runs, and what it has removed is winding down.
    Settling(Staging),
    /// With the requests that are still on the bus.
    Undoing(Vec<Ticket>),
}

pub(super) struct Switch {
    /// Until the new plan runs.
    rehearsal: Option<Rehearsal>,
    step: Step,
    /// When the step began.
    since: Option<Duration>,
    /// The instant, once the devices or the workers have been told.
    at: Option<Duration>,
    /// How many units have been offered a handover, and how many are new.
    offered: (usize, usize),
    /// How many units have yet to come back through their workers' doors.
    retiring: usize,
}

fn align(time: Duration, period: Option<Duration>) -> Duration {
    period.map_or(time, |period| Rhythm { period, offset: Duration::ZERO }.next_from(time))
}

fn late(what: &str) -> Problem {
    Problem::new(format!("{what} took too long"), "try again")
}

impl Switch {
    pub(super) fn new(rehearsal: Rehearsal) -> Self {
        Self {
            rehearsal: Some(rehearsal),
            step: Step::Downloading,
            since: None,
            at: None,
            offered: (0, 0),
            retiring: 0,
        }
    }

    pub(super) fn is_under_way(&self) -> bool {
        matches!(self.step, Step::Cued(_))
    }

    /// `None` once it is over.
    pub(super) fn advance(
        &mut self,
        desk: &mut Desk,
        crew: &mut dyn Crew,
        (now, abandoned): (Duration, bool),
        verdict: &mut Verdict,
    ) -> Option<Progress> {
        loop {
            let waited = now - *self.since.get_or_insert(now);
            let next = match &mut self.step {
                Step::Cued(out) => {
                    let new_units = self.rehearsal.iter_mut().flat_map(|it| &mut it.generation.units);
                    *out -= new_units.filter_map(|unit| unit.take_back()).count();
                    let overdue = self.at.is_some_and(|at| now > at + WORKERS_PATIENCE);
                    verdict.warnings.extend(
                        (*out > 0 && overdue)
                            .then(|| Problem::new("a worker has not switched", "see `fieldloop status`")),
                    );
                    return Some(if *out == 0 || overdue {
                        self.go_live(desk, crew, now, verdict)
                    } else {
                        Progress::Pending
                    });
                }
                Step::Settling(staging) => {
                    let (unconfirmed, overdue) =
                        (staging.unconfirmed(desk.image()), waited > DEVICES_PATIENCE || abandoned);
                    let is_over = (self.clear_up(desk) && unconfirmed.is_none()) || overdue;
                    verdict.warnings.extend(unconfirmed.filter(|_| is_over));
                    return (!is_over).then_some(Progress::Pending);
                }
                Step::Undoing(asked) => {
                    asked.retain(|&ticket| desk.take_answer_for_swap(ticket).is_none());
                    let is_answered = asked.is_empty();
                    self.offered.0 -= desk
                        .generation
                        .units
                        .iter_mut()
                        .filter_map(|unit| unit.take_back())
                        .count()
                        .min(self.offered.0);
                    let is_over =
                        (self.clear_up(desk) && is_answered && self.offered.0 == 0) || waited > DEVICES_PATIENCE;
                    return (!is_over).then_some(Progress::Pending);
                }
                _ if abandoned => Err(called_off()),
                _ => self.approach(desk, crew, now, waited),
            };
            self.step = match next {
                Ok(None) => return Some(Progress::Pending),
                Ok(Some(step)) => step,
                Err(problem) => {
                    verdict.refusal =
                        Some(Problem { cause: format!("{}, so nothing has changed", problem.cause), ..problem });
                    self.undo(desk)
                }
            };
            self.since = Some(now);
        }
    }

    /// The steps up to the cue. Returns the next, if it is time for it.
    fn approach(
        &mut self,
        desk: &mut Desk,
        crew: &mut dyn Crew,
        now: Duration,
        waited: Duration,
    ) -> Result<Option<Step>, Problem> {
        let Some(rehearsal) = &mut self.rehearsal else { return Ok(None) };
        let written = desk.take_written();
        obstacles::undone_write(&desk.generation.outline, &rehearsal.candidate, &written).map_or(Ok(()), Err)?;
        let (is_staged, notice) = (rehearsal.staging.advance(desk, now)?, rehearsal.staging.notice() + BOUNDARY_LEAD);
        let last_chance = self.at.map(|at| at.saturating_sub(notice));
        let is_late = |patience| last_chance.map_or(waited > patience, |last_chance| now > last_chance);
        Ok(match self.step {
            Step::Downloading if !is_staged => None,
            Step::Downloading if rehearsal.staging.is_empty() => Some(Step::Freezing),
            Step::Downloading => {
                let at = align(now + rehearsal.staging.arming_time() + BOUNDARY_LEAD + notice, rehearsal.alignment);
                rehearsal.staging.arm(*self.at.insert(at));
                Some(Step::Arming)
            }
            Step::Arming if !is_staged && is_late(Duration::MAX) => {
                return Err(late("telling the devices when to start"));
            }
            Step::Arming => (is_staged && last_chance <= Some(now + QUIET)).then_some(Step::Freezing),
            Step::Freezing if desk.freeze() => Some(self.offer(desk, crew)?),
            Step::Freezing if is_late(DEVICES_PATIENCE) => return Err(late("a write to a device")),
            Step::Offered if rehearsal.baton.0.ready() == self.offered.0 + self.offered.1 => {
                rehearsal.copy_snapshots(desk.image());
                Some(Step::Ready)
            }
            // The copying has taken time, so `now` is too old to choose the instant by.
            Step::Ready if (crew.is_real_time() && waited.is_zero()) || last_chance > Some(now) => None,
            Step::Ready => self.cue(desk, crew, now)?,
            Step::Offered if is_late(WORKERS_PATIENCE) => return Err(late("a worker")),
            _ => None,
        })
    }

    fn offer(&mut self, desk: &mut Desk, crew: &mut dyn Crew) -> Result<Step, Problem> {
        let Some(rehearsal) = &mut self.rehearsal else { return Ok(Step::Offered) };
        rehearsal.furnish(desk.image())?;
        rehearsal.override_readings(&crew.overrides(&rehearsal.candidate.plan));
        let (offers, mut newcomers) = rehearsal.brief(&desk.generation);
        let workers = desk.staff.hire(&rehearsal.postings, &mut newcomers);
        let hired: usize = workers.iter().map(|worker| worker.duties.len()).sum();
        crew.hire(workers, &rehearsal.postings)?;
        self.offered = (offers.len(), hired + newcomers.iter().flatten().count());
        for posting in &rehearsal.postings {
            for (position, duty) in
                posting.units.iter().enumerate().filter_map(|(at, &unit)| Some((at, newcomers[unit].take()?)))
            {
                let duty = if crew.is_real_time() { staggered(duty, position) } else { duty };
                desk.staff.doors.get_mut(&posting.id).into_iter().zip([duty]).for_each(|(door, duty)| door.send(duty));
            }
        }
        desk.generation.units.iter_mut().zip(offers).for_each(|(unit, offer)| unit.offer(offer));
        Ok(Step::Offered)
    }

    fn cue(&mut self, desk: &Desk, crew: &dyn Crew, now: Duration) -> Result<Option<Step>, Problem> {
        let Some(rehearsal) = &self.rehearsal else { return Ok(None) };
        rehearsal.staging.check(desk.image())?;
        let lead = match rehearsal.alignment {
            Some(_) => BOUNDARY_LEAD,
            None if crew.is_real_time() => LEAD,
            None => Duration::ZERO,
        };
        let mut at =
            self.at.unwrap_or_else(|| align(rehearsal.baton.0.earliest().max(now + lead), rehearsal.alignment));
        if rehearsal.alignment.is_none() && crew.is_real_time() {
            let mut periods: Vec<_> = desk.generation.outline.units.iter().map(|unit| unit.period).collect();
            periods.sort_by(|one, other| other.cmp(one));
            at = periods
                .into_iter()
                .fold(at, |at, period| at.max(floor(at - Duration::from_nanos(1), period) + period.min(CLEARANCE)));
        }
        match (rehearsal.baton.0.give(at), self.at) {
            (false, None) => return Ok(None),
            (false, Some(_)) => return Err(late("giving the cue")),
            (true, _) => self.at = Some(at),
        }
        let kept = rehearsal.candidate.change.units.iter().filter(|unit| unit.before.is_some()).count();
        self.retiring = self.offered.0 - kept;
        Ok(Some(Step::Cued(rehearsal.generation.units.len())))
    }

    fn go_live(&mut self, desk: &mut Desk, crew: &mut dyn Crew, now: Duration, verdict: &mut Verdict) -> Progress {
        let Some(Rehearsal {
            candidate: Candidate { plan, change, overridden, .. },
            generation,
            postings,
            staging,
            ..
        }) = self.rehearsal.take()
        else {
            return Progress::Pending;
        };
        crew.repost(&postings, &generation.image);
        let old = desk.install(generation, &change);
        old.image.supersede(now);
        desk.staff.postings = postings;
        desk.thaw();
        (self.step, self.since, verdict.generation) =
            (Step::Settling(staging), Some(now), Some(desk.image().generation()));
        let summary = verdict.preview.as_ref().map(Preview::account).unwrap_or_default();
        Progress::Live(Box::new(Switched { plan, at: self.at.unwrap_or(now), summary, change, old, overridden }))
    }

    fn undo(&mut self, desk: &mut Desk) -> Step {
        // Dropping the rehearsal calls the swap off.
        let asked = self.rehearsal.take().map(|mut rehearsal| rehearsal.staging.call_off(desk));
        desk.thaw();
        self.retiring = self.offered.1;
        Step::Undoing(asked.unwrap_or_default())
    }

    /// Frees the units that have left their workers, and tells whether all have.
    fn clear_up(&mut self, desk: &mut Desk) -> bool {
        let retired = desk.staff.doors.values_mut().map(|door| std::iter::from_fn(|| door.receive()).count());
        self.retiring = self.retiring.saturating_sub(retired.sum());
        if self.retiring == 0 {
            desk.staff.doors.retain(|id, _| desk.staff.postings.iter().any(|posting| posting.id == *id));
        }
        self.retiring == 0
    }
}
