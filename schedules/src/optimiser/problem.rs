//! What is to be scheduled, with no word of plants: jobs that repeat, share resources and wait for each other.

use std::collections::BTreeSet;

/// An instant or a length, in one unit throughout a problem.
pub(crate) type Time = i64;
/// A weighted sum of times.
pub(crate) type Cost = i128;

/// Something that happens once in each of its periods.
///
/// Its *start* is that of the repetition which its loop's data passes through. Where a loop has several rates that can
/// be a later one than the first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Job {
    /// What does it, one job at a time and each within its period. `None` if it only takes time.
    pub(crate) resource: Option<usize>,
    pub(crate) length: Time,
    pub(crate) period: Time,
    /// Where in its period it must start.
    pub(crate) offset: Option<Time>,
}

/// `second` starts at least `lag` after `first` has ended. The lag can be negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Order {
    pub(crate) first: usize,
    pub(crate) second: usize,
    pub(crate) lag: Time,
}

/// A value for the next cycle: it is published after its producer ends or before its consumer starts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Feedback {
    pub(crate) producer: usize,
    pub(crate) publication: usize,
    pub(crate) consumer: usize,
}

/// Jobs whose latency counts, from the first one's start to the last one's end.
#[derive(Clone, Debug)]
pub(crate) struct Loop {
    /// With 0 it only decides between schedules that cost the same.
    pub(crate) weight: i64,
    pub(crate) jobs: Vec<usize>,
}

/// A resource that must have a break at the same place in every macrocycle.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bus {
    pub(crate) resource: usize,
    pub(crate) macrocycle: Time,
    pub(crate) least_break: Time,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Problem {
    pub(crate) jobs: Vec<Job>,
    pub(crate) orders: Vec<Order>,
    pub(crate) feedbacks: Vec<Feedback>,
    pub(crate) loops: Vec<Loop>,
    pub(crate) buses: Vec<Bus>,
}

pub(crate) fn gcd(one: Time, other: Time) -> Time {
    if other == 0 { one } else { gcd(other, one % other) }
}

impl Job {
    /// The first start from `time` on that its offset and its period allow.
    pub(super) fn first_start(&self, time: Time) -> Time {
        match self.offset {
            Some(offset) => time + (offset - time).rem_euclid(self.period),
            None if self.resource.is_some() && self.length <= self.period => {
                let left = self.period - time.rem_euclid(self.period);
                if left < self.length { time + left } else { time }
            }
            None => time,
        }
    }

    /// By how much a start at `start` would have to be put off to clear every repetition of `other`; 0 if it is clear.
    pub(crate) fn clash(&self, start: Time, other: &Self, other_start: Time) -> Time {
        let beat = if self.period == other.period { self.period } else { gcd(self.period, other.period) };
        let past = (start + self.length - 1 - other_start).rem_euclid(beat);
        (self.length + other.length - 1 - past).max(0)
    }
}

impl Problem {
    /// The greatest time that divides all of its times. Some best schedule has all its starts at multiples of it.
    pub(super) fn grain(&self) -> Time {
        let jobs = self.jobs.iter().flat_map(|job| [job.length, job.period, job.offset.unwrap_or(0)]);
        let buses = self.buses.iter().flat_map(|bus| [bus.macrocycle, bus.least_break]);
        jobs.chain(buses).chain(self.orders.iter().map(|order| order.lag.abs())).fold(0, gcd).max(1)
    }

    pub(super) fn in_units_of(&self, unit: Time) -> Self {
        let mut scaled = self.clone();
        let jobs = scaled
            .jobs
            .iter_mut()
            .flat_map(|job| [&mut job.length, &mut job.period].into_iter().chain(&mut job.offset));
        let buses = scaled.buses.iter_mut().flat_map(|bus| [&mut bus.macrocycle, &mut bus.least_break]);
        jobs.chain(buses).chain(scaled.orders.iter_mut().map(|order| &mut order.lag)).for_each(|time| *time /= unit);
        scaled
    }

    /// Removes a job, and lets an earlier one stand in for it everywhere.
    pub(crate) fn merge(&mut self, kept: usize, removed: usize) {
        self.jobs.remove(removed);
        let orders = self.orders.iter_mut().flat_map(|it| [&mut it.first, &mut it.second]);
        let feedbacks =
            self.feedbacks.iter_mut().flat_map(|it| [&mut it.producer, &mut it.publication, &mut it.consumer]);
        for job in orders.chain(feedbacks).chain(self.loops.iter_mut().flat_map(|it| &mut it.jobs)) {
            *job = if *job == removed { kept } else { *job - usize::from(*job > removed) };
        }
        for it in &mut self.loops {
            it.jobs.sort_unstable();
            it.jobs.dedup();
        }
    }

    /// The pairs of jobs that one passes data to the other.
    pub(super) fn neighbours(&self) -> impl Iterator<Item = [usize; 2]> {
        let feedbacks =
            self.feedbacks.iter().flat_map(|it| [[it.producer, it.publication], [it.publication, it.consumer]]);
        self.orders.iter().map(|order| [order.first, order.second]).chain(feedbacks)
    }

    /// The neighbours that must lie in the same one of their common periods, so that their offsets show their order.
    pub(super) fn companions(&self) -> impl Iterator<Item = [usize; 2]> {
        self.neighbours().filter(|pair| {
            let [one, other] = pair.map(|job| self.jobs[job]);
            one.period == other.period && one.resource.and(other.resource).is_some()
        })
    }

    /// The jobs on a resource.
    pub(crate) fn lane(&self, resource: usize) -> impl Iterator<Item = usize> {
        (0..self.jobs.len()).filter(move |&job| self.jobs[job].resource == Some(resource))
    }

    /// How long a resource is busy in a stretch of this length, on average and rounded down.
    pub(crate) fn busy(&self, resource: usize, stretch: Time) -> Cost {
        let share = |job: &Job| Cost::from(job.length) * Cost::from(stretch) / Cost::from(job.period);
        self.lane(resource).map(|job| share(&self.jobs[job])).sum()
    }

    /// A resource that has more work than time, a bus's break included.
    pub(crate) fn overload(&self) -> Option<usize> {
        let stretch =
            self.jobs.iter().map(|job| job.period).chain(self.buses.iter().map(|bus| bus.macrocycle)).max()?;
        let resources: BTreeSet<usize> = self.jobs.iter().filter_map(|job| job.resource).collect();
        resources.into_iter().find(|&resource| {
            let bus = self.buses.iter().find(|bus| bus.resource == resource);
            let pause = bus.map_or(0, |bus| bus.least_break * (stretch / bus.macrocycle));
            self.busy(resource, stretch) + Cost::from(pause) > stretch.into()
        })
    }

    pub(super) fn latency(&self, jobs: &[usize], starts: &[Time]) -> Time {
        let first = jobs.iter().map(|&job| starts[job]).min().unwrap_or(0);
        jobs.iter().map(|&job| starts[job] + self.jobs[job].length - first).max().unwrap_or(0)
    }

    pub(super) fn cost(&self, starts: &[Time]) -> Cost {
        self.loops.iter().map(|it| Cost::from(it.weight) * Cost::from(self.latency(&it.jobs, starts))).sum()
    }

    /// The stretches that are free in every macrocycle, as start and length, longest first. One can pass its end.
    pub(crate) fn breaks(&self, bus: &Bus, starts: &[Time]) -> Vec<(Time, Time)> {
        let mut slots: Vec<(Time, Time)> = Vec::new();
        for job in self.lane(bus.resource) {
            let beat = gcd(self.jobs[job].period, bus.macrocycle);
            let first = starts[job] % beat;
            slots.extend((0..bus.macrocycle / beat).map(|count| (first + count * beat, self.jobs[job].length)));
        }
        slots.sort_unstable();
        let Some(last_end) = slots.iter().map(|(start, length)| start + length).max() else {
            return vec![(0, bus.macrocycle)];
        };
        let (mut free_from, mut breaks) = (last_end - bus.macrocycle, Vec::new());
        for (start, length) in slots {
            breaks.extend((start > free_from).then(|| (free_from.rem_euclid(bus.macrocycle), start - free_from)));
            free_from = free_from.max(start + length);
        }
        breaks.sort_by_key(|&(start, length)| (-length, start));
        breaks
    }
}
