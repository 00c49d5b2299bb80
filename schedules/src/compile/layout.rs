//! Each site's blocks, wires and events, before any of them are connected.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, Resource, Signal, Wire, Wiring};
use fieldloop_h1::unconfirmed::{self, Object};
use fieldloop_h1::{Container, LinkSchedule, Member, Node, Slot};

use crate::Source;
use crate::diagnostic::Report;
use crate::flow::Flow;
use crate::plan::{
    Action, DeviceSetup, Endpoint, Event, Lead, Plan, ProcessPlan, Program, Route, SegmentPlan, StationPlan, Step, Tap,
    TaskPlan, Unit,
};
use crate::plant::{Cause, Output, Plant, Point, Site};
use crate::schedule::{Macrocycle, Timed};
use crate::timetable::Timetable;

/// The longest step of the simulated process.
const PROCESS_STEP: Duration = Duration::from_millis(10);

/// An output's place in a segment's publications.
#[derive(Clone)]
pub(super) struct Publication {
    pub(super) container: Container,
    pub(super) names: Vec<String>,
    pub(super) member: usize,
    pub(super) time: Timed<()>,
}

pub(super) struct Layout<'a> {
    pub(super) plant: &'a Plant,
    /// The sites, in the order tasks, modules, devices. A task is a station with no address and no events.
    stations: Vec<StationPlan>,
    /// By block: its step in its site's program, and for one on a segment its time.
    pub(super) steps: Vec<Timed<usize>>,
    /// By segment and output.
    pub(super) publications: HashMap<(usize, Output), Publication>,
    pub(super) slots: Vec<Vec<Slot>>,
    pub(super) process: ProcessPlan,
    pub(super) routes: Vec<Route>,
    pub(super) leads: Vec<Lead>,
    /// The route for each pair of a sender's and a receiver's event.
    pub(super) route_between: HashMap<[(Unit, usize); 2], usize>,
}

/// Appends a wire.
pub(super) fn add_wire(wires: &mut Vec<Signal>, initial: Signal) -> Wire {
    wires.push(initial);
    Wire(wires.len() as u32 - 1)
}

/// What a memory channel holds before its block has driven it. A block that takes the channel over finds its own
/// default there, which with `increase_to_close` or `invert` is not 0.
fn resting_position(block: &Block, lane: usize) -> f64 {
    let output = block.block_type().outputs().nth(lane).filter(|_| block.awaits_channel(lane));
    output.and_then(|output| block.signal(output.index)).map_or(0.0, |out| out.value)
}

fn station(tag: &str, node: Node, resource: Resource) -> StationPlan {
    StationPlan {
        tag: tag.to_owned(),
        node,
        program: Program { resource, ..Program::default() },
        events: Vec::new(),
        publications: Vec::new(),
        subscriptions: Vec::new(),
        sensors: Vec::new(),
        actuators: Vec::new(),
        setup: DeviceSetup::default(),
    }
}

impl<'a> Layout<'a> {
    pub(super) fn new(
        plant: &'a Plant,
        flow: &Flow,
        macrocycles: &[Macrocycle],
        report: &mut Report<'_>,
    ) -> Option<Self> {
        let tasks = plant.tasks.iter().map(|task| station(&task.name, Node::HOST, task.resource));
        let modules = plant.segments.iter().map(|segment| station(&segment.name, Node::HOST, segment.resource));
        let devices = plant.devices.iter().map(|device| station(&device.tag, device.node, device.resource));
        let untimed = |what| Timed { what, start: Duration::ZERO, end: Duration::ZERO, period: Duration::ZERO };
        let mut layout = Self {
            plant,
            stations: tasks.chain(modules).chain(devices).collect(),
            steps: vec![untimed(0); plant.blocks.len()],
            publications: HashMap::new(),
            slots: Vec::new(),
            process: ProcessPlan {
                step: process_step(plant),
                wires: vec![Signal::default(); 2 * plant.processes.len()],
                models: Vec::new(),
                names: plant.processes.iter().map(|process| process.name.clone()).collect(),
                sensors: Vec::new(),
                actuators: Vec::new(),
            },
            routes: Vec::new(),
            leads: Vec::new(),
            route_between: HashMap::new(),
        };
        for &block in flow.order.iter().filter(|&&block| matches!(plant.blocks[block].site, Site::Task(_))) {
            layout.add_step(untimed(block));
        }
        for (segment, macrocycle) in macrocycles.iter().enumerate() {
            macrocycle.blocks.iter().for_each(|&block| layout.add_step(block));
            layout.add_slots(segment, macrocycle, report)?;
        }
        for (position, device) in plant.devices.iter().enumerate() {
            if layout.station(Site::Device(position)).program.steps.len() > Object::MOST_BLOCKS {
                let cause = format!("{} has more than {} blocks", device.tag, Object::MOST_BLOCKS);
                report.error(device.at, Problem::new(cause, "move some elsewhere"));
            }
        }
        Some(layout)
    }

    pub(super) fn station(&mut self, site: Site) -> &mut StationPlan {
        let (tasks, segments) = (self.plant.tasks.len(), self.plant.segments.len());
        &mut self.stations[match site {
            Site::Task(task) => task,
            Site::Module(segment) => tasks + segment,
            Site::Device(device) => tasks + segments + device,
        }]
    }

    pub(super) fn wiring(&mut self, block: usize) -> &mut Wiring {
        let step = self.steps[block].what;
        &mut self.station(self.plant.blocks[block].site).program.steps[step].wiring
    }

    fn add_step(&mut self, Timed { what: position, start, end, period }: Timed<usize>) {
        let block = &self.plant.blocks[position];
        let channels: Vec<_> = block.channels().map(|point| self.plant.point_name(point)).collect();
        let links = block.links.iter().map(|link| (link.input, self.plant.output_name(link.source)));
        let imports = block.imports.iter().map(|&(input, point)| (input, self.plant.point_name(Point::Remote(point))));
        let links = links.chain(imports).map(|(input, source)| (input.name.to_owned(), source)).collect();
        let station = self.station(block.site);
        let (block_type, wires) = (block.block.block_type(), &mut station.program.wires);
        let mut wiring = Wiring::default();
        wiring.outputs = Wire(wires.len() as u32);
        wires.extend(block_type.outputs().map(|_| Signal::<f64>::default()));
        if block_type.drives_channel() {
            // A peer is sent nothing until the block has driven something, which one that is out of service has not.
            let undriven = |lane| match block.channel {
                Some(Point::Remote(_)) => Signal::default(),
                _ => Signal::good(resting_position(&block.block, lane)),
            };
            wiring.drive = Wire(wires.len() as u32);
            wires.extend((0..channels.len().max(1)).flat_map(|lane| [undriven(lane); 2]));
        }
        let step = station.program.steps.len();
        let (tag, given) = (block.tag.clone(), block.given.iter().map(|&(index, _)| index).collect());
        station.program.steps.push(Step { tag, block: block.block.clone(), wiring, channels, links, given });
        station.events.push(Event { start, end, period, action: Action::Execute(step) });
        self.steps[position] = Timed { what: step, start, end, period };
    }

    /// Gives each publication its address. Its wires are filled in when it is connected.
    fn add_slots(&mut self, segment: usize, macrocycle: &Macrocycle, report: &mut Report<'_>) -> Option<()> {
        let mut slots = Vec::new();
        for &Timed { what: ref outputs, start, end, period } in &macrocycle.publications {
            let (plant, first) = (self.plant, outputs.first()?.block);
            let site = plant.blocks[first].site;
            let is_here = |block: usize| plant.segment_of(plant.blocks[block].site) == Some(segment);
            let step = |block: usize| if is_here(block) { self.steps[block].what } else { 0 };
            let taps = vec![Tap { wire: Wire::NONE }; outputs.len()];
            let members = outputs.iter().map(|&output| Member {
                index: Object::Parameter { block: step(output.block) as u8, index: output.index }.index(),
                discrete: plant.parameter(output).is_some_and(|parameter| parameter.is_discrete()),
            });
            let members = members.collect();
            let station = self.station(if is_here(first) { site } else { Site::Module(segment) });
            let address = unconfirmed::publisher(station.node, station.publications.len()).ok_or_else(|| {
                Problem::new(
                    format!("{} publishes more outputs than a node has addresses", station.tag),
                    "spread them over more nodes",
                )
            });
            let names: Vec<_> = outputs.iter().map(|&output| plant.output_name(output)).collect();
            let revision = Container::revision_of(&names);
            let container =
                Container { address: report.check(plant.blocks[first].at, address)?, period, revision, members };
            if station.node == Node::HOST {
                station.events.push(Event { start, end, period, action: Action::Publish(station.publications.len()) });
            }
            station.publications.push(Endpoint { container: container.clone(), taps, names: names.clone() });
            slots.push(Slot { start, end, period, publisher: container.address });
            for (member, &output) in outputs.iter().enumerate() {
                let (container, time) = (container.clone(), Timed { what: (), start, end, period });
                self.publications
                    .insert((segment, output), Publication { container, names: names.clone(), member, time });
            }
        }
        self.slots.push(slots);
        Some(())
    }

    pub(super) fn into_plan(mut self) -> Plan {
        let plant = self.plant;
        self.sort_events();
        let mut stations = self.stations.into_iter();
        let tasks = plant.tasks.iter().zip(&mut stations).map(|(task, station)| TaskPlan {
            name: station.tag,
            period: task.period,
            threading: task.threading,
            supervision: task.supervision,
            program: station.program,
        });
        let tasks = tasks.collect();
        let segments =
            plant.segments.iter().zip(self.slots).zip(&mut stations).map(|((segment, slots), module)| SegmentPlan {
                name: segment.name.clone(),
                interface: segment.interface.clone(),
                threading: segment.threading,
                settings: segment.settings,
                schedule: LinkSchedule { macrocycle: segment.macrocycle, slots },
                stale_count: segment.stale_count,
                module,
                devices: Vec::new(),
            });
        let mut segments: Vec<_> = segments.collect();
        plant.devices.iter().zip(stations).for_each(|(device, station)| segments[device.segment].devices.push(station));
        let process = (!plant.processes.is_empty()).then_some(self.process);
        Plan {
            tasks,
            segments,
            process,
            routes: self.routes,
            peers: plant.peers.clone(),
            leads: self.leads,
            served: plant.served.clone(),
            mpc_models: plant.mpc_models.clone(),
            timetable: Timetable::default(),
            source: Source::new("", ""),
        }
    }

    /// Puts each module's events in order of time, and renumbers the routes and leads that refer to them.
    fn sort_events(&mut self) {
        for segment in 0..self.plant.segments.len() {
            let events = &mut self.station(Site::Module(segment)).events;
            let mut order: Vec<usize> = (0..events.len()).collect();
            order.sort_by_key(|&event| events[event].start);
            *events = order.iter().map(|&event| events[event]).collect();
            let terminals = self.routes.iter_mut().flat_map(|route| [&mut route.from, &mut route.to]);
            let terminals = terminals.chain(self.leads.iter_mut().map(|lead| &mut lead.terminal));
            for terminal in terminals.filter(|terminal| terminal.unit == Unit::Segment(segment)) {
                terminal.event = order.iter().position(|&event| event == terminal.event).unwrap_or_default();
            }
        }
    }
}

/// The process keeps up with the fastest task that it touches.
fn process_step(plant: &Plant) -> Duration {
    let measured: std::collections::HashSet<Point> =
        plant.processes.iter().flat_map(|process| process.measured_by.iter().copied()).collect();
    let sensors = plant.blocks.iter().filter(|block| block.channels().any(|point| measured.contains(&point)));
    let causes = plant.processes.iter().map(|process| &process.model).flat_map(|model| {
        model.terms.iter().flat_map(|term| [Some(term.input), term.divisor]).chain([model.sensor_fails_on]).flatten()
    });
    let actuators =
        causes.filter_map(|cause| if let Cause::Block(block, _) = cause { Some(&plant.blocks[block]) } else { None });
    let periods = sensors
        .chain(actuators)
        .filter_map(|block| if let Site::Task(task) = block.site { Some(plant.tasks[task].period) } else { None });
    periods.fold(PROCESS_STEP, Duration::min)
}
