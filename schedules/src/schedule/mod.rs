//! Decides when each block on a segment executes and each output is published.
//!
//! ```text
//! Plant ──▶ clusters ──▶ agendas ──keep, containers──▶ optimiser ──▶ macrocycles ──describe, trace──▶ Timetable
//! ```

mod agenda;
mod cluster;
mod containers;
mod describe;
mod guidelines;
mod keep;
mod misfit;
mod suggest;
mod trace;
mod workshop;

use std::collections::BTreeSet;
use std::time::Duration;

use agenda::{Agenda, Work};
use cluster::{Arrangement, Cluster};
pub(crate) use describe::timetable;
pub(crate) use suggest::suggest;

use crate::Options;
use crate::diagnostic::Report;
use crate::flow::Flow;
use crate::optimiser::{self, Budget, Misfit, Solution, Time};
use crate::plant::{Output, Plant};
use crate::timetable::{Optimality, Timetable};

/// Something with its first start and end, and the period at which it repeats.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timed<T> {
    pub(crate) what: T,
    pub(crate) start: Duration,
    pub(crate) end: Duration,
    pub(crate) period: Duration,
}

/// A segment's blocks and publications, each by start time.
#[derive(Clone, Debug)]
pub(crate) struct Macrocycle {
    pub(crate) blocks: Vec<Timed<usize>>,
    /// Several outputs make a Multi-Variable Container. They come from one node, and fit `Container::MOST_OCTETS`.
    pub(crate) publications: Vec<Timed<Vec<Output>>>,
    /// The start and length of each stretch in which the bus is free in every macrocycle, longest first.
    breaks: Vec<(Time, Time)>,
    optimality: Optimality,
    /// The loops that were held to their previous offsets.
    kept: BTreeSet<usize>,
}

/// The optimiser counts in nanoseconds. The reader keeps durations far below what would overflow.
fn time(duration: Duration) -> Time {
    duration.as_nanos() as Time
}

fn duration(time: Time) -> Duration {
    Duration::from_nanos(time.unsigned_abs())
}

fn micros(time: Time) -> u64 {
    time.unsigned_abs() / 1_000
}

/// Schedules every segment, or reports those that do not fit.
pub(crate) fn schedule(
    plant: &Plant,
    flow: &Flow,
    options: Options<'_>,
    report: &mut Report<'_>,
) -> Option<Vec<Macrocycle>> {
    let clusters = Cluster::all(Arrangement { plant, flow, moved: None });
    let outcomes = workshop::in_parallel(&clusters, options.progress, |cluster, meter| {
        let budget = workshop::budget(cluster.segments.len(), plant.segments.len(), meter);
        let explained = |(segment, outcome): (usize, Result<_, _>)| {
            (segment, outcome.map_err(|misfit| misfit::explain(&cluster.alone(segment), misfit, budget)))
        };
        arrange(cluster, options.previous, budget).into_iter().map(explained).collect::<Vec<_>>()
    });
    let mut macrocycles = vec![None; plant.segments.len()];
    for (segment, outcome) in outcomes.into_iter().flatten() {
        match outcome {
            Ok(macrocycle) => {
                guidelines::review(plant, segment, &macrocycle, report);
                macrocycles[segment] = Some(macrocycle);
            }
            Err((at, problem)) => report.error(at, problem),
        }
    }
    let macrocycles: Vec<_> = macrocycles.into_iter().collect::<Option<_>>()?;
    guidelines::review_fixed_publications(plant, &macrocycles, report);
    Some(macrocycles)
}

/// The outcome for each of a cluster's segments. If its loops do not fit in step, each segment is scheduled alone.
fn arrange(
    cluster: &Cluster<'_>,
    previous: Option<&Timetable>,
    budget: Budget<'_>,
) -> Vec<(usize, Result<Macrocycle, Misfit>)> {
    let outcome = match attempt(cluster, previous, budget) {
        Ok(macrocycles) => return cluster.segments.iter().copied().zip(macrocycles.into_iter().map(Ok)).collect(),
        Err(misfit) => misfit,
    };
    if let [segment] = cluster.segments[..]
        && !Agenda::new(cluster).crosses
    {
        return vec![(segment, Err(outcome))];
    }
    cluster.segments.iter().flat_map(|&segment| arrange(&cluster.alone(segment), previous, budget)).collect()
}

fn attempt(cluster: &Cluster<'_>, previous: Option<&Timetable>, budget: Budget<'_>) -> Result<Vec<Macrocycle>, Misfit> {
    let held = previous.map(|previous| keep::hold(cluster, previous, budget)).filter(|(_, kept)| !kept.is_empty());
    let solve = |(agenda, kept): (Agenda, BTreeSet<usize>)| {
        let agenda = agenda.pack(cluster, budget);
        let solution = optimiser::solve(&agenda.problem, budget)?;
        Ok((0..cluster.segments.len())
            .map(|position| Macrocycle::new(cluster, position, &agenda, &solution, &kept))
            .collect())
    };
    held.map(solve).filter(Result::is_ok).unwrap_or_else(|| solve((Agenda::new(cluster), BTreeSet::new())))
}

impl Macrocycle {
    /// That of the segment at this position in the cluster.
    fn new(
        cluster: &Cluster<'_>,
        position: usize,
        agenda: &Agenda,
        solution: &Solution,
        kept: &BTreeSet<usize>,
    ) -> Self {
        let (own, problem) = (cluster.segments[position], &agenda.problem);
        let (mut blocks, mut publications) = (Vec::new(), Vec::new());
        for ((work, job), start) in agenda.work.iter().zip(&problem.jobs).zip(&solution.starts) {
            let (start, period) = (duration(start % job.period), duration(job.period));
            let end = start + duration(job.length);
            match *work {
                Work::Block(what) if cluster.home(what) == Some(own) => blocks.push(Timed { what, start, end, period }),
                Work::Publication { segment, ref outputs } if segment == own => {
                    publications.push(Timed { what: outputs.clone(), start, end, period });
                }
                Work::Block(_) | Work::Publication { .. } => {}
            }
        }
        blocks.sort_by_key(|block| block.start);
        publications.sort_by_key(|publication| publication.start);
        let others = cluster.segments.iter().filter(|&&segment| segment != own);
        let [latency_sum_us, bound_us] =
            [solution.cost, solution.bound].map(|cost| (cost / 1_000).try_into().unwrap_or(u64::MAX));
        let optimality = Optimality {
            latency_sum_us,
            bound_us,
            proven: solution.cost == solution.bound,
            longest_gap_proven: solution.longest_break,
            together_with: others.map(|&segment| cluster.arrangement.plant.segments[segment].name.clone()).collect(),
        };
        let breaks = problem.breaks(&problem.buses[position], &solution.starts);
        Self { blocks, publications, breaks, optimality, kept: kept.clone() }
    }

    /// The share of the bus's time that publications take.
    fn bus_load(&self) -> f64 {
        self.publications.iter().fold(0.0, |load, it| load + (it.end - it.start).div_duration_f64(it.period))
    }
}
