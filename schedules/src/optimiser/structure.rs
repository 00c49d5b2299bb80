//! What follows from the orders of a problem alone: its groups, its chains, and simple bounds.

use petgraph::unionfind::UnionFind;

use super::problem::{Bus, Cost, Job, Loop, Order, Problem, Time};

/// How the jobs of a problem hang together.
#[derive(Debug)]
pub(crate) struct Structure {
    /// The jobs, each after those that it waits for.
    pub(super) sequence: Vec<usize>,
    /// By job: the orders in which it is second.
    pub(super) waits: Vec<Vec<Order>>,
    /// By job: the number, from 0, of its group. Groups meet only on resources.
    pub(super) group: Vec<usize>,
    pub(super) groups: usize,
    /// By job: when it must have ended, which is the longest period in its group.
    pub(super) horizon: Vec<Time>,
}

impl Structure {
    /// `None` if the orders run in a circle.
    pub(crate) fn of(problem: &Problem) -> Option<Self> {
        let count = problem.jobs.len();
        let (mut waits, mut unblocks) = (vec![Vec::new(); count], vec![Vec::new(); count]);
        for &order in &problem.orders {
            waits[order.second].push(order);
            unblocks[order.first].push(order.second);
        }
        let mut waiting: Vec<usize> = waits.iter().map(Vec::len).collect();
        let mut ready: Vec<usize> = (0..count).rev().filter(|&job| waiting[job] == 0).collect();
        let mut sequence = Vec::with_capacity(count);
        while let Some(job) = ready.pop() {
            sequence.push(job);
            for &next in &unblocks[job] {
                waiting[next] -= 1;
                ready.extend((waiting[next] == 0).then_some(next));
            }
        }

        let mut joined = UnionFind::new(count);
        let in_loops = problem.loops.iter().flat_map(|it| it.jobs.array_windows().copied());
        problem.neighbours().chain(in_loops).for_each(|[one, other]| _ = joined.union(one, other));
        let (mut numbers, mut longest) = (vec![None; count], Vec::new());
        let number = |(root, job): (usize, &Job)| {
            let group = *numbers[root].get_or_insert(longest.len());
            longest.resize(longest.len().max(group + 1), 0);
            longest[group] = job.period.max(longest[group]);
            group
        };
        let group: Vec<usize> = joined.into_labeling().into_iter().zip(&problem.jobs).map(number).collect();
        let horizon = group.iter().map(|&group| longest[group]).collect();
        (sequence.len() == count).then_some(Self { sequence, waits, group, groups: longest.len(), horizon })
    }

    /// When `job` has all that it waits for, and from which job the last of that comes.
    pub(super) fn ready(&self, problem: &Problem, job: usize, starts: &[Time]) -> Option<(Time, usize)> {
        let end = |order: &Order| starts[order.first].saturating_add(problem.jobs[order.first].length + order.lag);
        self.waits[job].iter().map(|order| (end(order), order.first)).max()
    }

    /// Each job's earliest start if no resource were shared. Past its horizon it is not exact.
    fn earliest(&self, problem: &Problem) -> Vec<Time> {
        let mut starts = vec![0; problem.jobs.len()];
        for &job in &self.sequence {
            let ready = self.ready(problem, job, &starts).map_or(0, |(time, _)| time.min(Time::MAX / 2));
            let Job { offset, .. } = problem.jobs[job];
            starts[job] = if offset.is_some() { problem.jobs[job].first_start(ready) } else { ready };
        }
        starts
    }

    /// For each group that cannot end within its horizon, the chain that ends last, with each job's earliest start.
    pub(crate) fn overlong_chains(&self, problem: &Problem) -> Vec<Vec<(usize, Time)>> {
        let starts = self.earliest(problem);
        let mut last = vec![None; self.groups];
        for (job, start) in starts.iter().enumerate() {
            let end = start + problem.jobs[job].length;
            if end > self.horizon[job] {
                last[self.group[job]] = last[self.group[job]].max(Some((end, job)));
            }
        }
        let chain = |(_, job): (Time, usize)| {
            let jobs = std::iter::successors(Some(job), |&job| Some(self.ready(problem, job, &starts)?.1));
            let mut chain: Vec<_> = jobs.map(|job| (job, starts[job])).collect();
            chain.reverse();
            chain
        };
        last.into_iter().flatten().map(chain).collect()
    }

    /// A cost that no schedule can beat: each loop lasts as long as its longest chain, and as its work on any resource.
    pub(super) fn least_cost(&self, problem: &Problem) -> Cost {
        let (mut starts, mut rank) = (vec![Time::MIN / 2; problem.jobs.len()], vec![0; problem.jobs.len()]);
        self.sequence.iter().enumerate().for_each(|(position, &job)| rank[job] = position);
        let least = |it: &Loop| {
            let mut jobs = it.jobs.clone();
            jobs.sort_by_key(|&job| rank[job]);
            for &job in &jobs {
                starts[job] = self.ready(problem, job, &starts).map_or(0, |(time, _)| time.max(0));
            }
            let chain = problem.latency(&jobs, &starts);
            jobs.iter().for_each(|&job| starts[job] = Time::MIN / 2);
            let mut work: Vec<_> = jobs.iter().filter_map(|&job| Some((problem.jobs[job].resource?, job))).collect();
            work.sort_unstable();
            let lanes = work.chunk_by(|one, other| one.0 == other.0);
            let busiest = lanes.map(|lane| lane.iter().map(|&(_, job)| problem.jobs[job].length).sum()).max();
            Cost::from(it.weight) * Cost::from(chain.max(busiest.unwrap_or(0)))
        };
        problem.loops.iter().map(least).sum()
    }

    /// Whether starts at which no two jobs clash meet every other rule too.
    pub(super) fn admits(&self, problem: &Problem, starts: &[Time]) -> bool {
        let end = |job: usize| starts[job] + problem.jobs[job].length;
        let cycle = |job: usize| starts[job] / problem.jobs[job].period;
        let in_place = |(job, it): (usize, &Job)| {
            starts[job] >= 0 && end(job) <= self.horizon[job] && it.first_start(starts[job]) == starts[job]
        };
        let has_break = |bus: &Bus| {
            let longest = problem.breaks(bus, starts).first().map_or(0, |it| it.1);
            longest >= bus.least_break.min(bus.macrocycle)
        };
        problem.jobs.iter().enumerate().all(in_place)
            && problem.orders.iter().all(|it| end(it.first) + it.lag <= starts[it.second])
            && problem.companions().all(|[one, other]| cycle(one) == cycle(other))
            && problem
                .feedbacks
                .iter()
                .all(|it| end(it.producer) <= starts[it.publication] || end(it.publication) <= starts[it.consumer])
            && problem.buses.iter().all(has_break)
    }
}
