//! Builds everything that a plan needs on the host. All of its allocation happens here.

use std::sync::Arc;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::Plan;
use fieldloop_schedules::change::Outline;
use fieldloop_schedules::plan::Unit;

use crate::image::Image;
use crate::order::Dispatcher;
use crate::segment::Segment;
use crate::segment::console::{self, Requester};
use crate::tape::{Tape, TapeReader};
use crate::task::Task;
use crate::worker::{Connections, Duty, Staff};
use crate::{Desk, Exchange, Executor, PeerPort, Port, Worker, order};

/// A controller that has not started.
#[non_exhaustive]
pub struct Controller {
    /// One for each task, then one for each group of segments that ask the same of their thread.
    pub workers: Vec<Worker>,
    /// Its image, and the way to write to it.
    pub desk: Desk,
    /// The simulated process's ends of the routes to and from the host.
    pub process_exchange: Exchange,
}

impl Controller {
    /// `ports` has one port for each segment of the plan, in order.
    pub fn new(plan: &Plan, ports: Vec<Box<dyn Port>>) -> Result<Self, Problem> {
        Self::resume(plan, Outline::of(plan), 1, ports)
    }

    /// The same for a plan whose blocks may have been given a state since its `outline` was taken.
    pub fn resume(plan: &Plan, outline: Outline, generation: u64, ports: Vec<Box<dyn Port>>) -> Result<Self, Problem> {
        if ports.len() != plan.segments.len() {
            return Err(Problem::new("the ports do not match the segments", "give each segment one port"));
        }
        let Cast { generation, mut units, process_exchange } =
            Cast::new(plan, Arc::new(outline), generation, &[], |_, _, _| {})?;
        units[plan.tasks.len()..].iter_mut().zip(ports).for_each(|(unit, port)| unit.plug(port));
        let mut staff = Staff::default();
        staff.postings = staff.post(&generation.outline, &[])?;
        let duties = units.into_iter().map(|unit| Some(unit.into_duty()));
        let workers = staff.hire(&staff.postings.clone(), &mut duties.collect::<Vec<_>>());
        Ok(Self { workers, desk: Desk::new(generation, staff), process_exchange })
    }
}

/// The desk's ends of the ways to the units of one plan.
pub(crate) struct Generation {
    pub(crate) image: Arc<Image>,
    pub(crate) outline: Arc<Outline>,
    pub(crate) units: Vec<Dispatcher>,
    /// Each with the position of its segment among the units.
    pub(crate) links: Vec<(usize, Requester)>,
    pub(crate) tapes: Vec<TapeReader>,
    pub(crate) peers: Vec<Arc<PeerPort>>,
}

/// A unit that no worker has yet.
pub(crate) enum Built {
    Task(Box<Task>),
    Segment(Box<Segment>),
}

impl Built {
    pub(crate) fn plug(&mut self, port: Box<dyn Port>) {
        if let Self::Segment(segment) = self {
            segment.plug(port);
        }
    }

    pub(crate) fn into_duty(self) -> Box<dyn Duty> {
        match self {
            Self::Task(task) => task,
            Self::Segment(segment) => segment,
        }
    }
}

/// The units of one plan, with the other ends of all their connections.
pub(crate) struct Cast {
    pub(crate) generation: Generation,
    pub(crate) units: Vec<Built>,
    pub(crate) process_exchange: Exchange,
}

impl Cast {
    /// `peers` are the ports of the plan before. `inspect` is shown each unit's position, blocks and routes.
    pub(crate) fn new(
        plan: &Plan,
        outline: Arc<Outline>,
        number: u64,
        peers: &[Arc<PeerPort>],
        mut inspect: impl FnMut(usize, &Executor, &mut Exchange),
    ) -> Result<Self, Problem> {
        let (image, snapshots) = Image::create(plan, number)?;
        let ((units, links, tapes), peers) = (Default::default(), PeerPort::all(&plan.peers, peers));
        let mut generation = Generation { image: Arc::new(image), outline, units, links, tapes, peers };
        let (mut exchanges, mut units) = (Exchange::connect(plan, &generation.peers), Vec::new());
        for ((position, program), snapshots) in plan.programs().enumerate().zip(snapshots) {
            let unit = position.checked_sub(plan.tasks.len()).map_or(Unit::Task(position), Unit::Segment);
            let (executor, mut exchange) = (Executor::new(program), exchanges.remove(&unit).unwrap_or_default());
            inspect(position, &executor, &mut exchange);
            let ((dispatcher, inbox), (tape, reader)) =
                (order::channel(), Tape::new(&executor, &generation.outline.units[position]));
            generation.units.push(dispatcher);
            generation.tapes.push(reader);
            let connections = Connections { exchange, inbox, snapshots, tape };
            units.push(match plan.segment_at(position) {
                None => Built::Task(Box::new(Task::new(&plan.tasks[position], executor, connections))),
                Some(segment) => {
                    let ((requester, console), writer) =
                        (console::connect(segment), generation.image.link_writer(position)?);
                    generation.links.push((position, requester));
                    Built::Segment(Box::new(Segment::new(segment, executor, connections, (console, writer))))
                }
            });
        }
        Ok(Self { generation, units, process_exchange: exchanges.remove(&Unit::Process).unwrap_or_default() })
    }
}
