//! Says why a segment does not fit in its macrocycle, and which macrocycle it would fit in.

use std::collections::BTreeSet;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, print_duration};

use super::agenda::{Agenda, Work};
use super::cluster::Cluster;
use super::duration;
use crate::diagnostic::At;
use crate::optimiser::{self, Budget, Job, Misfit, Structure, Time};
use crate::plant::{LONGEST_MACROCYCLE, MOST_RATE_RATIO, Site, rates_agree};
use crate::rounding::whole_milliseconds;

/// About how many macrocycles are tried, each with this share of the budget.
const TRIALS: u64 = 12;
/// How many jobs a message lists.
const MOST_LISTED: usize = 12;

struct Inquiry<'c, 'a> {
    cluster: &'c Cluster<'a>,
    agenda: Agenda,
}

/// The error for a cluster of one segment.
pub(super) fn explain(cluster: &Cluster<'_>, misfit: Misfit, budget: Budget<'_>) -> (At, Problem) {
    let inquiry = Inquiry { cluster, agenda: Agenda::new(cluster) };
    if let Some((at, cause)) = inquiry.offset_conflict() {
        return (at, Problem::new(cause, "change an offset, or remove it and let the scheduler choose"));
    }
    let segment = &cluster.arrangement.plant.segments[cluster.segments[0]];
    let why = inquiry.overlong_chain().or_else(|| inquiry.overload()).unwrap_or_else(|| inquiry.contention(misfit));
    let verb = if misfit == Misfit::Proven { "does not fit" } else { "could not be fitted" };
    let cause = format!("{} {verb} in a macrocycle of {}: {why}", segment.name, print_duration(cluster.macrocycle));
    let remedy = match shortest_macrocycle(cluster, misfit, Budget { fit: budget.fit / TRIALS, latency: 0, ..budget }) {
        Some((macrocycle, below)) => format!(
            "lengthen the macrocycle to {}, the shortest that {}; or move blocks, as `fieldloop schedule --suggest` shows",
            print_duration(macrocycle),
            if below == Misfit::Proven { "works" } else { "was found to work" }
        ),
        None => {
            "no longer macrocycle was found to work, so change the blocks' periods or offsets, or move them".to_owned()
        }
    };
    (segment.macrocycle_at, Problem::new(cause, remedy))
}

/// The shortest macrocycle in whole milliseconds that works, and whether it is proven that no shorter one does.
fn shortest_macrocycle(cluster: &Cluster<'_>, misfit: Misfit, budget: Budget<'_>) -> Option<(Duration, Misfit)> {
    let attempt = |macrocycle| {
        let cluster = Cluster { macrocycle, ..cluster.clone() };
        optimiser::solve(&Agenda::new(&cluster).pack(&cluster, budget).problem, budget).err()
    };
    let own = cluster.blocks.iter().filter(|&&block| cluster.home(block).is_some());
    let periods: BTreeSet<_> = own.filter_map(|&block| cluster.arrangement.plant.blocks[block].timing.period).collect();
    let (mut fails, mut below) = (cluster.macrocycle, misfit);
    if let Some(&period) = periods.first() {
        let related = (1..=MOST_RATE_RATIO).flat_map(|ratio| [period / ratio, period * ratio]);
        let usable = |&it: &Duration| it > fails && it <= LONGEST_MACROCYCLE && whole_milliseconds(it) == it;
        let candidates: BTreeSet<_> =
            related.filter(usable).filter(|&it| periods.iter().all(|&period| rates_agree(period, it))).collect();
        return candidates.into_iter().take(TRIALS as usize).find_map(|macrocycle| {
            let failure = attempt(macrocycle);
            below = failure.filter(|&failure| failure == Misfit::Unproven).unwrap_or(below);
            failure.is_none().then_some((macrocycle, below))
        });
    }
    // With one rate, whatever fits in a macrocycle fits in a longer one.
    let mut works = None;
    loop {
        let halfway = works.map_or(2 * fails, |works: Duration| (fails + works) / 2).min(LONGEST_MACROCYCLE);
        let next =
            Duration::from_millis(halfway.as_millis() as u64).max(whole_milliseconds(fails + Duration::from_nanos(1)));
        if next > LONGEST_MACROCYCLE || Some(next) == works {
            return Some((works?, below));
        }
        match attempt(next) {
            Some(failure) => (fails, below) = (next, failure),
            None => works = Some(next),
        }
    }
}

fn print(time: Time) -> String {
    print_duration(duration(time))
}

impl Inquiry<'_, '_> {
    fn job(&self, job: usize) -> Job {
        self.agenda.problem.jobs[job]
    }

    fn name(&self, job: usize) -> String {
        self.agenda.name(self.cluster, job)
    }

    fn resource_name(&self, job: usize) -> String {
        let arrangement = self.cluster.arrangement;
        match self.agenda.work[job] {
            Work::Block(block) if let site @ Site::Device(_) = arrangement.site(block) => {
                arrangement.plant.site_name(site).to_owned()
            }
            Work::Block(_) => "the interface module".to_owned(),
            Work::Publication { .. } => "the bus".to_owned(),
        }
    }

    /// The jobs with an offset, each with that and where the file gives it.
    fn fixed(&self) -> impl Iterator<Item = (usize, Time, At)> + Clone {
        self.agenda.work.iter().enumerate().filter_map(|(job, work)| {
            let timing = &self.cluster.arrangement.plant.blocks[work.block()].timing;
            let given = match work {
                Work::Block(_) => timing.offset,
                Work::Publication { outputs, .. } => timing.publication(outputs[0].index),
            };
            Some((job, self.job(job).offset?, given?.1))
        })
    }

    fn offset_conflict(&self) -> Option<(At, String)> {
        let checks = [Self::overhanging_offset, Self::clashing_offsets, Self::premature_offset, Self::stale_feedback];
        checks.iter().find_map(|check| check(self))
    }

    fn overhanging_offset(&self) -> Option<(At, String)> {
        let (job, offset, at) =
            self.fixed().find(|&(job, offset, _)| offset + self.job(job).length > self.job(job).period)?;
        let [offset, length, period] = [offset, self.job(job).length, self.job(job).period].map(print);
        Some((
            at,
            format!(
                "{} is fixed at {offset} and takes {length}, so it runs past its period of {period}",
                self.name(job)
            ),
        ))
    }

    fn stale_feedback(&self) -> Option<(At, String)> {
        self.agenda.problem.feedbacks.iter().find_map(|it| {
            let (_, offset, at) = self.fixed().find(|fixed| fixed.0 == it.publication)?;
            let too_soon = offset < self.job(it.producer).offset? + self.job(it.producer).length;
            let too_late = offset + self.job(it.publication).length > self.job(it.consumer).offset?;
            let [publication, producer, consumer] =
                [it.publication, it.producer, it.consumer].map(|job| self.name(job));
            let cause = format!(
                "{publication} is neither after {producer} nor before {consumer}, so it would be two cycles old"
            );
            (too_soon && too_late).then_some((at, cause))
        })
    }

    fn clashing_offsets(&self) -> Option<(At, String)> {
        let mut pairs = self
            .fixed()
            .flat_map(|one| self.fixed().take_while(move |other| other.0 < one.0).map(move |other| (one, other)));
        let ((one, start, at), (other, other_start, _)) =
            pairs.find(|&((one, start, _), (other, other_start, _))| {
                self.job(one).resource == self.job(other).resource
                    && self.job(one).clash(start, &self.job(other), other_start) > 0
            })?;
        let stretch =
            |job, start| format!("{} ({} to {})", self.name(job), print(start), print(start + self.job(job).length));
        Some((
            at,
            format!("{} overlaps {} on {}", stretch(one, start), stretch(other, other_start), self.resource_name(one)),
        ))
    }

    fn chains(&self) -> Vec<Vec<(usize, Time)>> {
        Structure::of(&self.agenda.problem).map_or_else(Vec::new, |it| it.overlong_chains(&self.agenda.problem))
    }

    /// A job whose input cannot be there by its offset slips to its next period, and so makes its chain too long.
    fn premature_offset(&self) -> Option<(At, String)> {
        self.chains().iter().flat_map(|chain| chain.array_windows()).find_map(|&[(earlier, start), (job, _)]| {
            let ready = start + self.job(earlier).length;
            let (_, offset, at) = self.fixed().find(|&(fixed, offset, _)| fixed == job && offset < ready)?;
            let (name, earlier) = (self.name(job), self.name(earlier));
            Some((
                at,
                format!(
                    "{name} is fixed at {}, but must wait for {earlier}, which cannot end before {}",
                    print(offset),
                    print(ready)
                ),
            ))
        })
    }

    fn list(&self, jobs: &[usize], separator: &str) -> String {
        let listed =
            jobs.iter().take(MOST_LISTED).map(|&job| format!("{} ({})", self.name(job), print(self.job(job).length)));
        let rest = (jobs.len() > MOST_LISTED).then(|| format!("{} more", jobs.len() - MOST_LISTED));
        listed.chain(rest).collect::<Vec<_>>().join(separator)
    }

    fn overlong_chain(&self) -> Option<String> {
        let end = |chain: &[(usize, Time)]| chain.last().map(|&(job, start)| (start + self.job(job).length, job));
        let chain = self.chains().into_iter().max_by_key(|chain| end(chain))?;
        let ((end, last), jobs) = (end(&chain)?, chain.iter().map(|it| it.0).collect::<Vec<_>>());
        let (list, period) = (self.list(&jobs, " → "), print(self.job(last).period));
        Some(format!("the chain {list} cannot end before {}, and must repeat every {period}", print(end)))
    }

    fn load(&self, resource: usize) -> String {
        let (problem, bus) = (&self.agenda.problem, self.agenda.problem.buses[0]);
        let jobs: Vec<_> = problem.lane(resource).collect();
        let busy = print(problem.busy(resource, bus.macrocycle).try_into().unwrap_or(Time::MAX));
        let name = jobs.first().map_or("the bus".to_owned(), |&job| self.resource_name(job));
        if resource != bus.resource {
            return format!("{name} needs {busy} for {}", self.list(&jobs, ", "));
        }
        format!(
            "{name} needs {busy} for {} publications, and a break of {} for all other traffic",
            jobs.len(),
            print(bus.least_break)
        )
    }

    fn overload(&self) -> Option<String> {
        Some(self.load(self.agenda.problem.overload()?))
    }

    fn contention(&self, misfit: Misfit) -> String {
        let (problem, macrocycle) = (&self.agenda.problem, self.agenda.problem.buses[0].macrocycle);
        let resources: BTreeSet<_> = problem.jobs.iter().filter_map(|job| job.resource).collect();
        let shared = resources.into_iter().filter(|&resource| problem.lane(resource).nth(1).is_some());
        let busiest =
            shared.max_by_key(|&resource| problem.busy(resource, macrocycle)).unwrap_or(problem.buses[0].resource);
        let finding = if misfit == Misfit::Proven { "in every order" } else { "in every order that was tried" };
        format!("each chain would fit alone, but {finding} they hold each other up; {}", self.load(busiest))
    }
}
