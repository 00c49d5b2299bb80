//! What has to happen on a cluster's segments, put as a problem for the optimiser.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use petgraph::unionfind::UnionFind;

use super::cluster::Cluster;
use super::time;
use crate::optimiser::{Bus, Feedback, Job, Loop, Order, Problem, Structure};
use crate::plant::{Link, Output, Site};
use crate::rounding::whole_milliseconds;

/// Each segment has this many resources: its bus, its interface module, and a device at each address.
const RESOURCES: usize = 256;
const BUS: usize = 0;
const MODULE: usize = 1;

/// A task with more cycles than this in a macrocycle is so quick that their phase hardly matters.
const MOST_TASK_CYCLES: u32 = 32;

/// What a job stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Work {
    Block(usize),
    Publication { segment: usize, outputs: Vec<Output> },
}

impl Work {
    /// The block, or the one whose output comes first.
    pub(super) fn block(&self) -> usize {
        match self {
            Self::Block(block) => *block,
            Self::Publication { outputs, .. } => outputs[0].block,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Agenda {
    pub(super) problem: Problem,
    /// By job.
    pub(super) work: Vec<Work>,
    /// The outputs that go from or to a device which cannot handle containers, with their segments.
    pub(super) solitary: BTreeSet<(usize, Output)>,
    /// Whether any job waits for one on another segment, at another rate, or on a task.
    pub(super) crosses: bool,
}

impl Agenda {
    /// A loop that is too long to run through within one cycle is left loose.
    pub(super) fn new(cluster: &Cluster<'_>) -> Self {
        let agenda = Builder::build(cluster);
        if !agenda.crosses {
            return agenda;
        }
        let jobs = match Structure::of(&agenda.problem) {
            Some(structure) => {
                structure.overlong_chains(&agenda.problem).into_iter().flatten().map(|it| it.0).collect()
            }
            None => Vec::from_iter(0..agenda.work.len()),
        };
        let mut cluster = cluster.clone();
        cluster.loose.extend(jobs.iter().map(|&job| cluster.arrangement.flow.loop_of[agenda.work[job].block()]));
        Builder::build(&cluster)
    }

    /// A block's tag, or a publication's outputs.
    pub(super) fn name(&self, cluster: &Cluster<'_>, job: usize) -> String {
        let plant = cluster.arrangement.plant;
        match &self.work[job] {
            Work::Block(block) => plant.blocks[*block].tag.clone(),
            Work::Publication { outputs, .. } => {
                outputs.iter().map(|&output| plant.output_name(output)).collect::<Vec<_>>().join("+")
            }
        }
    }
}

struct Builder<'c, 'a> {
    cluster: &'c Cluster<'a>,
    agenda: Agenda,
    of_block: HashMap<usize, usize>,
    of_publication: HashMap<(usize, Output), usize>,
    /// The jobs that forward data passes through, and the pairs of jobs that are in the same loop.
    on_path: BTreeSet<usize>,
    related: Vec<[usize; 2]>,
}

impl<'c, 'a> Builder<'c, 'a> {
    fn build(cluster: &'c Cluster<'a>) -> Agenda {
        let (of_block, of_publication, on_path) = (HashMap::new(), HashMap::new(), BTreeSet::new());
        let mut builder =
            Self { cluster, agenda: Agenda::default(), of_block, of_publication, on_path, related: Vec::new() };
        for (position, &segment) in cluster.segments.iter().enumerate() {
            let least_break =
                whole_milliseconds(cluster.arrangement.plant.segments[segment].settings.unscheduled_time());
            let (resource, macrocycle) = (position * RESOURCES + BUS, time(cluster.macrocycle));
            builder.agenda.problem.buses.push(Bus { resource, macrocycle, least_break: time(least_break) });
        }
        let relays = builder.relays();
        for &block in cluster.blocks.iter().filter(|&&block| cluster.home(block).is_some() || relays.contains(&block)) {
            builder.add_block(block);
        }
        builder.links().for_each(|(consumer, link)| builder.add_publications(link.source, consumer));
        builder.links().for_each(|(consumer, link)| builder.add_link(link, consumer));
        builder.agenda.problem.orders.sort_unstable();
        builder.agenda.problem.orders.dedup();
        builder.agenda.problem.loops = builder.loops();
        builder.agenda
    }

    fn links(&self) -> impl DoubleEndedIterator<Item = (usize, &'a Link)> + use<'c, 'a> {
        let blocks = &self.cluster.arrangement.plant.blocks;
        self.cluster.blocks.iter().flat_map(|&consumer| blocks[consumer].links.iter().map(move |link| (consumer, link)))
    }

    fn is_loose(&self, block: usize) -> bool {
        self.cluster.loose.contains(&self.cluster.arrangement.flow.loop_of[block])
    }

    /// The blocks on tasks that data passes through on its way from these segments back to them.
    fn relays(&self) -> BTreeSet<usize> {
        let arrangement = self.cluster.arrangement;
        let forward = self.links().filter(|&(consumer, link)| arrangement.flow.is_forward(link, consumer));
        let steps: Vec<_> = forward.map(|(consumer, link)| (link.source.block, consumer)).collect();
        let spread = |mut reached: BTreeSet<usize>, (from, to): (usize, usize)| {
            let is_reached = self.cluster.home(from).is_some() || reached.contains(&from);
            reached.extend((is_reached && arrangement.segment(to).is_none() && !self.is_loose(to)).then_some(to));
            reached
        };
        let downstream = steps.iter().copied().fold(BTreeSet::new(), spread);
        &downstream & &steps.iter().rev().map(|&(from, to)| (to, from)).fold(BTreeSet::new(), spread)
    }

    fn add_job(&mut self, work: Work, job: Job) -> usize {
        self.agenda.work.push(work);
        self.agenda.problem.jobs.push(job);
        self.agenda.work.len() - 1
    }

    fn resource(&self, segment: usize, number: usize) -> Option<usize> {
        Some(self.cluster.segments.iter().position(|&own| own == segment)? * RESOURCES + number)
    }

    fn add_block(&mut self, block: usize) {
        let (plant, macrocycle) = (self.cluster.arrangement.plant, self.cluster.macrocycle);
        let (period, offset) = (self.cluster.period(block), plant.blocks[block].timing.offset.map(|it| it.0));
        let (resource, length, period, offset) = match self.cluster.arrangement.site(block) {
            Site::Device(device) => {
                let device = &plant.devices[device];
                let length = device.execution_time(plant.blocks[block].block.block_type()).unwrap_or_default();
                (self.resource(device.segment, device.node.0.into()), length, period, offset)
            }
            Site::Module(at) => (self.resource(at, MODULE), plant.segments[at].module_execution, period, offset),
            // A task reads as a cycle starts and has its results as it ends. Where its cycles do not keep their place
            // in the macrocycle, a value may have to wait for a whole one first.
            Site::Task(task) => match plant.tasks[task].period {
                cycle if time(macrocycle) % time(cycle) == 0 && cycle * MOST_TASK_CYCLES >= macrocycle => {
                    (None, cycle, cycle, Some(Duration::ZERO))
                }
                cycle => (None, whole_milliseconds(2 * cycle), macrocycle, None),
            },
        };
        let job = Job { resource, length: time(length), period: time(period), offset: offset.map(time) };
        let job = self.add_job(Work::Block(block), job);
        self.of_block.insert(block, job);
        self.on_path.insert(job);
    }

    /// An output is published after each execution. One from elsewhere is published for its quickest subscriber.
    fn add_publications(&mut self, output: Output, consumer: usize) {
        let (cluster, arrangement) = (self.cluster, self.cluster.arrangement);
        for segment in arrangement.buses(output.block, consumer).filter(|segment| cluster.segments.contains(segment)) {
            let origin = arrangement.segment(output.block);
            let period = time(cluster.period(if origin == Some(segment) { output.block } else { consumer }));
            let job = self.of_publication.get(&(segment, output)).copied().unwrap_or_else(|| {
                let fixed = arrangement.plant.blocks[output.block].timing.publication(output.index);
                let offset = fixed.filter(|_| origin.is_none_or(|origin| origin == segment)).map(|it| time(it.0));
                let (resource, length) = (self.resource(segment, BUS), arrangement.plant.segments[segment].publication);
                let job = Job { resource, length: time(length), period, offset };
                self.add_job(Work::Publication { segment, outputs: vec![output] }, job)
            });
            self.of_publication.insert((segment, output), job);
            self.agenda.problem.jobs[job].period = period.min(self.agenda.problem.jobs[job].period);
            let lacks_containers = |block: usize| match arrangement.site(block) {
                Site::Device(device) => {
                    arrangement.segment(block) == Some(segment) && !arrangement.plant.devices[device].mvc
                }
                Site::Task(_) | Site::Module(_) => false,
            };
            if lacks_containers(output.block) || lacks_containers(consumer) {
                self.agenda.solitary.insert((segment, output));
            }
        }
    }

    /// Whether two jobs are on the same segment at the same rate.
    fn in_step(&self, one: usize, other: usize) -> bool {
        let [one, other] = [one, other].map(|job| self.agenda.problem.jobs[job]);
        let [segment, other_segment] = [one, other].map(|job| job.resource.map(|resource| resource / RESOURCES));
        one.period == other.period && segment.is_some() && segment == other_segment
    }

    fn add_link(&mut self, link: &Link, consumer: usize) {
        let (arrangement, producer) = (self.cluster.arrangement, link.source.block);
        let (from, to) = (self.of_block.get(&producer).copied(), self.of_block.get(&consumer).copied());
        let buses = arrangement.buses(producer, consumer);
        let publications: Vec<_> =
            buses.filter_map(|bus| self.of_publication.get(&(bus, link.source)).copied()).collect();
        if let (Some(from), Some(to)) = (from, to)
            && (self.in_step(from, to) || !self.is_loose(consumer))
        {
            self.related.push([from, to]);
        }
        if arrangement.flow.is_forward(link, consumer) {
            let path: Vec<_> = from.into_iter().chain(publications).chain(to).collect();
            let same_task =
                arrangement.segment(consumer).is_none() && arrangement.site(producer) == arrangement.site(consumer);
            for &[first, second] in path.array_windows() {
                let in_step = self.in_step(first, second);
                if in_step || !self.is_loose(consumer) {
                    self.agenda.crosses |= !in_step;
                    self.add_order(first, second, same_task);
                }
            }
            return self.on_path.extend(path);
        }
        for publication in publications {
            let [from, to] = [from, to].map(|job| job.filter(|&job| self.in_step(job, publication)));
            let is_own = self.resource_segment(publication) == arrangement.segment(producer);
            match (from, to) {
                // With nobody in step to take it, a value only has to keep clear of the block that makes it.
                (Some(producer), to) => {
                    self.agenda.problem.feedbacks.push(Feedback {
                        producer,
                        publication,
                        consumer: to.unwrap_or(producer),
                    });
                }
                // What comes from elsewhere has no time here, so it may as well be published first.
                (None, Some(to)) if !is_own => self.add_order(publication, to, false),
                (None, _) => {}
            }
        }
    }

    fn resource_segment(&self, job: usize) -> Option<usize> {
        Some(self.cluster.segments[self.agenda.problem.jobs[job].resource? / RESOURCES])
    }

    /// Blocks of one task share a cycle.
    fn add_order(&mut self, first: usize, second: usize, same_task: bool) {
        let lag = if same_task { -self.agenda.problem.jobs[first].length } else { 0 };
        self.agenda.problem.orders.push(Order { first, second, lag });
        self.related.push([first, second]);
    }

    /// The groups of jobs on forward paths that these relations join.
    fn parts(&self, joins: impl Fn(usize, usize) -> bool) -> impl Iterator<Item = Vec<usize>> {
        let (mut joined, mut parts) = (UnionFind::new(self.agenda.work.len()), BTreeMap::<usize, Vec<usize>>::new());
        self.related
            .iter()
            .filter(|pair| joins(pair[0], pair[1]))
            .for_each(|&[one, other]| _ = joined.union(one, other));
        self.on_path.iter().for_each(|&job| parts.entry(joined.find_mut(job)).or_default().push(job));
        parts.into_values()
    }

    /// A loose loop counts as several. Where a loop leaves or enters, the publication is its last or first job.
    fn loops(&self) -> Vec<Loop> {
        let (arrangement, jobs) = (self.cluster.arrangement, &self.agenda.problem.jobs);
        let loops = self
            .cluster
            .blocks
            .chunk_by(|&one, &other| arrangement.flow.loop_of[one] == arrangement.flow.loop_of[other]);
        let priorities: HashMap<_, _> = loops
            .map(|blocks| (arrangement.flow.loop_of[blocks[0]], arrangement.priority(blocks.iter().copied())))
            .collect();
        let (mut loops, mut slowest) = (Vec::new(), vec![0; jobs.len()]);
        for part in self.parts(|_, _| true) {
            let period = part.iter().map(|&job| jobs[job].period).max().unwrap_or(0);
            part.iter().for_each(|&job| slowest[job] = period);
            let weight = priorities[&arrangement.flow.loop_of[self.agenda.work[part[0]].block()]].into();
            loops.push(Loop { weight, jobs: part });
        }
        // The quick parts of a slow loop also run by themselves, so they should not dawdle while it takes its time.
        let parts = self.parts(|one, other| self.in_step(one, other));
        let quick = parts.filter(|part| part.len() > 1 && jobs[part[0]].period < slowest[part[0]]);
        loops.into_iter().chain(quick.map(|jobs| Loop { weight: 0, jobs })).collect()
    }
}
