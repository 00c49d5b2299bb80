//! Brings every value to where it is read: by a shared wire, over the bus, along a route, or on a lead to a peer.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::{Selector, Signal, Wire};
use fieldloop_h1::Node;

use super::layout::{Layout, Publication, add_wire};
use crate::io::PointId;
use crate::plan::{
    Action, Endpoint, Event, Fallback, Lane, Lead, Model, Rhythm, Route, Supervision, Tap, Term, Terminal, Unit,
};
use crate::plant::{Cause, Output, Point, Site};

/// A wire of a host unit, and the event at which it gets its value.
#[derive(Clone, Copy)]
struct Origin {
    terminal: Terminal,
    wire: Wire,
}

impl Layout<'_> {
    pub(super) fn connect(&mut self) {
        let plant = self.plant;
        // In a fixed order, so that a plant always compiles to the same plan.
        let mut published: Vec<_> = self
            .publications
            .iter()
            .map(|(&key, publication)| (key, (publication.container.address, publication.member)))
            .collect();
        published.sort_by_key(|(key, _)| *key);
        for ((segment, output), (address, member)) in published {
            let producer = plant.blocks[output.block].site;
            let site = if address.node == Node::HOST { Site::Module(segment) } else { producer };
            let position = self
                .station(site)
                .publications
                .iter()
                .position(|it| it.container.address == address)
                .unwrap_or_default();
            let wire = if site == producer {
                self.output_wire(output)
            } else {
                let (origin, reader) = (self.origin(output), self.terminal(site, Action::Publish(position), false));
                self.fetch(origin, reader, Signal::default(), Fallback::Bad)
            };
            self.station(site).publications[position].taps[member].wire = wire;
        }
        for (consumer, block) in plant.blocks.iter().enumerate() {
            for link in &block.links {
                let wire = self.link(link.source, consumer);
                self.wiring(consumer).link(block.block.block_type(), link.input.index, wire);
            }
            for &(input, point) in &block.imports {
                let wire = self.read_point(point, consumer);
                self.wiring(consumer).link(block.block.block_type(), input.index, wire);
            }
        }
        self.connect_channels();
        self.process.models = plant.processes.iter().map(|process| self.model(&process.model)).collect();
    }

    fn output_wire(&mut self, output: Output) -> Wire {
        let mut outputs = self.plant.blocks[output.block].block.block_type().outputs();
        let ordinal = outputs.position(|parameter| parameter.index == output.index).unwrap_or_default();
        self.wiring(output.block).outputs.plus(ordinal as u32)
    }

    /// The wire at `consumer`'s site that carries `source`.
    fn link(&mut self, source: Output, consumer: usize) -> Wire {
        let site = self.plant.blocks[consumer].site;
        match site {
            _ if site == self.plant.blocks[source.block].site => self.output_wire(source),
            Site::Device(device) => self.subscribe(site, self.plant.devices[device].segment, source).1,
            Site::Task(_) | Site::Module(_) => {
                let (origin, reader) = (self.origin(source), self.block_terminal(consumer, false));
                self.fetch(origin, reader, Signal::default(), Fallback::Bad)
            }
        }
    }

    /// Where on the host an output first is.
    fn origin(&mut self, output: Output) -> Origin {
        let Site::Device(device) = self.plant.blocks[output.block].site else {
            return Origin { terminal: self.block_terminal(output.block, true), wire: self.output_wire(output) };
        };
        let segment = self.plant.devices[device].segment;
        let (position, wire) = self.subscribe(Site::Module(segment), segment, output);
        Origin { terminal: self.terminal(Site::Module(segment), Action::Receive(position), true), wire }
    }

    /// The position and wire of a site's subscription to an output that is published on its segment.
    fn subscribe(&mut self, site: Site, segment: usize, output: Output) -> (usize, Wire) {
        let Publication { container, names, member, time } = self.publications[&(segment, output)].clone();
        let station = self.station(site);
        let known = station.subscriptions.iter().position(|it| it.container.address == container.address);
        let position = known.unwrap_or_else(|| {
            let position = station.subscriptions.len();
            let taps = vec![Tap { wire: Wire::NONE }; container.members.len()];
            station.subscriptions.push(Endpoint { container, taps, names });
            if let Site::Module(_) = site {
                let (start, end, period) = (time.start, time.end, time.period);
                station.events.push(Event { start, end, period, action: Action::Receive(position) });
            }
            position
        });
        let wire = &mut station.subscriptions[position].taps[member].wire;
        if *wire == Wire::NONE {
            *wire = add_wire(&mut station.program.wires, Signal::default());
        }
        (position, *wire)
    }

    fn block_terminal(&mut self, block: usize, sending: bool) -> Terminal {
        self.terminal(self.plant.blocks[block].site, Action::Execute(self.steps[block].what), sending)
    }

    /// A host site as the end of a route. It reads as an event starts, and what it sends is visible as it ends.
    fn terminal(&mut self, site: Site, action: Action, sending: bool) -> Terminal {
        if let Site::Task(task) = site {
            return cyclic(Unit::Task(task), self.plant.tasks[task].period, sending);
        }
        let segment = self.plant.segment_of(site).unwrap_or_default();
        let events = &self.station(site).events;
        let event = events.iter().position(|event| event.action == action).unwrap_or_default();
        let offset = if sending { events[event].end } else { events[event].start };
        Terminal { unit: Unit::Segment(segment), event, rhythm: Rhythm { period: events[event].period, offset } }
    }

    fn wires(&mut self, unit: Unit) -> &mut Vec<Signal> {
        match unit {
            Unit::Task(task) => &mut self.station(Site::Task(task)).program.wires,
            Unit::Segment(segment) => &mut self.station(Site::Module(segment)).program.wires,
            Unit::Process => &mut self.process.wires,
        }
    }

    /// The wire on which `reader` finds the value from `origin`.
    fn fetch(&mut self, origin: Origin, reader: Terminal, initial: Signal, when_lost: Fallback) -> Wire {
        let from = origin.terminal;
        if from.unit == reader.unit {
            return origin.wire;
        }
        let to = add_wire(self.wires(reader.unit), initial);
        let timeout = self.watchdog(from);
        let route =
            *self.route_between.entry([(from.unit, from.event), (reader.unit, reader.event)]).or_insert_with(|| {
                self.routes.push(Route { from, to: reader, timeout, lanes: Vec::new() });
                self.routes.len() - 1
            });
        self.routes[route].lanes.push(Lane { from: origin.wire, to, when_lost });
        to
    }

    /// How overdue a sender may be before it counts as lost.
    fn watchdog(&self, sender: Terminal) -> Duration {
        match sender.unit {
            Unit::Task(task) => self.plant.tasks[task].supervision.watchdog,
            Unit::Segment(_) | Unit::Process => Supervision::for_period(sender.rhythm.period).watchdog,
        }
    }

    /// The wire on which a block finds the reading of a peer's point.
    fn read_point(&mut self, point: PointId, block: usize) -> Wire {
        let terminal = self.block_terminal(block, false);
        let wire = add_wire(self.wires(terminal.unit), Signal::default());
        self.leads.push(Lead { point, terminal, wire, drives_for: None });
        wire
    }

    fn drive_point(&mut self, point: PointId, (block, lane): (usize, usize)) {
        let (terminal, wire) = (self.block_terminal(block, true), self.wiring(block).drive_of(lane));
        self.leads.push(Lead { point, terminal, wire, drives_for: Some(self.watchdog(terminal)) });
    }

    /// The wire on which `reader` finds what a host block drives, or its fault value once the block is lost.
    fn fetch_drive(&mut self, (block, lane): (usize, usize), reader: Terminal, initial: Signal) -> Wire {
        let (terminal, drive) = (self.block_terminal(block, true), self.wiring(block).drive_of(lane));
        let fault_value = self.fetch(Origin { terminal, wire: drive.plus(1) }, reader, initial, Fallback::Keep);
        self.fetch(Origin { terminal, wire: drive }, reader, initial, Fallback::Copy(fault_value))
    }

    /// A memory channel reads its process if it measures one, else what its output block last wrote, else a Good zero.
    fn connect_channels(&mut self) {
        let plant = self.plant;
        let of_block = |block: usize| plant.blocks[block].channels().zip((0..).map(move |lane| (block, lane)));
        let channels = || (0..plant.blocks.len()).flat_map(of_block);
        let drivers: HashMap<Point, (usize, usize)> =
            channels().filter(|&(_, (block, _))| plant.blocks[block].block.block_type().drives_channel()).collect();
        let sensors = plant
            .processes
            .iter()
            .enumerate()
            .flat_map(|(process, it)| it.measured_by.iter().map(move |&point| (point, process)));
        let sensors: HashMap<Point, usize> = sensors.collect();
        for (point, (block, lane)) in channels() {
            let site = plant.blocks[block].site;
            let measured = sensors.get(&point).map(|&process| Wire(2 * process as u32 + 1));
            if let Point::Device(_, channel) = point {
                // A device connects its own channels.
                self.station(site).sensors.extend(measured.map(|wire| (channel, wire)));
                continue;
            }
            let reading = match (measured, drivers.get(&point)) {
                (_, driver) if let Point::Remote(point) = point => {
                    self.process.sensors.extend(measured.map(|wire| (point, wire)));
                    driver.filter(|&&it| it == (block, lane)).into_iter().for_each(|&it| self.drive_point(point, it));
                    self.read_point(point, block)
                }
                (Some(wire), _) => {
                    let (terminal, reader) =
                        (cyclic(Unit::Process, self.process.step, true), self.block_terminal(block, false));
                    self.fetch(Origin { terminal, wire }, reader, Signal::default(), Fallback::Bad)
                }
                (None, Some(&(driver, lane))) if plant.blocks[driver].site == site => {
                    self.wiring(driver).drive_of(lane)
                }
                (None, Some(&driver)) => {
                    let reader = self.block_terminal(block, false);
                    self.fetch_drive(driver, reader, Signal::good(0.0))
                }
                (None, None) => add_wire(&mut self.station(site).program.wires, Signal::good(0.0)),
            };
            self.wiring(block).set_reading(lane, reading);
        }
    }

    fn model(&mut self, model: &Model<Cause>) -> Model<Wire> {
        let sensor_fails_on = model.sensor_fails_on.map(|cause| self.process_input(cause));
        let term = |term: &Term<Cause>| {
            let Term { input, around, gain, dead_time, ref lags, ref steps, divisor, integrator } = *term;
            let (input, divisor) = (self.process_input(input), divisor.map(|divisor| self.process_input(divisor)));
            Term { input, around, gain, dead_time, lags: lags.clone(), steps: steps.clone(), divisor, integrator }
        };
        let Model { offset, limits, sensor_limits, noise, seed, .. } = *model;
        Model {
            offset,
            terms: model.terms.iter().map(term).collect(),
            limits,
            sensor_limits,
            sensor_fails_on,
            noise,
            seed,
        }
    }

    fn process_input(&mut self, cause: Cause) -> Wire {
        let (block, lane) = match cause {
            Cause::Process(process) => return Wire(2 * process as u32),
            Cause::Block(block, lane) => (block, lane),
        };
        // The process starts at rest with each actuator where its block is configured to start.
        let (site, output) = (self.plant.blocks[block].site, &self.plant.blocks[block].block);
        let first_output =
            output.block_type().outputs().nth(lane).and_then(|out| Selector::from(out).read(output)?.number());
        let initial = Signal::good(first_output.unwrap_or_default());
        let fresh = Wire(self.process.wires.len() as u32);
        let wire = match self.plant.blocks[block].channels().nth(lane) {
            Some(Point::Device(_, channel)) => actuator(&mut self.station(site).actuators, channel, fresh),
            Some(Point::Remote(point)) => actuator(&mut self.process.actuators, point, fresh),
            _ => return self.fetch_drive((block, lane), cyclic(Unit::Process, self.process.step, false), initial),
        };
        self.process.wires.extend((wire == fresh).then_some(initial));
        wire
    }
}

/// An actuator has one wire, however many terms respond to it. One that has none yet gets `fresh`.
fn actuator<C: PartialEq>(actuators: &mut Vec<(C, Wire)>, channel: C, fresh: Wire) -> Wire {
    let known = actuators.iter().find(|(known, _)| *known == channel).map(|&(_, wire)| wire);
    known.unwrap_or_else(|| actuators.push_mut((channel, fresh)).1)
}

/// A unit that reads at the start of its period, and whose results are visible at the end.
fn cyclic(unit: Unit, period: Duration, sending: bool) -> Terminal {
    Terminal { unit, event: 0, rhythm: Rhythm { period, offset: if sending { period } else { Duration::ZERO } } }
}
