//! What each wire of a plan carries, by name, so that it can be given a value from before the plan.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};

use arrayvec::ArrayVec;
use fieldloop_blocks::{Signal, Wire};

use crate::Plan;
use crate::plan::{Program, Unit};

/// Stands for a name, in any letter case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Key(u64);

impl Key {
    /// That of the parts, joined by dots.
    pub(super) fn of(parts: &[&str]) -> Self {
        let mut octets = parts.iter().flat_map(|part| part.bytes().chain([b'.'])).map(|it| it.to_ascii_uppercase());
        let mut hasher = DefaultHasher::new();
        // In pieces that do not depend on where the parts end.
        loop {
            match ArrayVec::<u8, 64>::from_iter(octets.by_ref().take(64)).as_slice() {
                [] => return Self(hasher.finish()),
                piece => hasher.write(piece),
            }
        }
    }
}

/// What a wire carries, which is how it is found again in another plan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Meaning {
    /// An output, a channel or a process variable.
    pub(super) value: Key,
    /// For a copy that has come from another unit: the block that reads it.
    pub(super) reader: Option<Key>,
}

fn name(wires: &mut [Meaning], wire: Wire, parts: &[&str]) {
    if let Some(meaning) = wires.get_mut(wire.index()) {
        meaning.value = Key::of(parts);
    }
}

/// The meanings of the wires that a program's blocks write, and of the channels that they read.
fn own_meanings(program: &Program) -> Vec<Meaning> {
    let mut wires = vec![Meaning::default(); program.wires.len()];
    for step in &program.steps {
        for (output, ordinal) in step.block.block_type().outputs().zip(0..) {
            name(&mut wires, step.wiring.outputs.plus(ordinal), &[&step.tag, output.name]);
        }
        for (lane, channel) in step.channels.iter().enumerate() {
            name(&mut wires, step.wiring.reading_of(lane), &["", channel]);
            name(&mut wires, step.wiring.drive_of(lane), &["", channel]);
            name(&mut wires, step.wiring.drive_of(lane).plus(1), &["", channel, "fault"]);
        }
    }
    wires
}

/// By unit, with the process last.
pub(super) fn meanings(plan: &Plan) -> Vec<Vec<Meaning>> {
    let mut units: Vec<_> = plan.programs().map(own_meanings).collect();
    let mut process = vec![Meaning::default(); plan.process.as_ref().map_or(0, |process| process.wires.len())];
    for (model, position) in plan.process.iter().flat_map(|process| &process.names).zip(0..) {
        name(&mut process, Wire(2 * position), &["", "", model]);
        name(&mut process, Wire(2 * position + 1), &["", "", model, "measured"]);
    }
    for (segment, wires) in plan.segments.iter().zip(&mut units[plan.tasks.len()..]) {
        for device in &segment.devices {
            device
                .actuators
                .iter()
                .for_each(|&(channel, wire)| name(&mut process, wire, &["", &device.tag, &channel.to_string()]));
        }
        for subscription in &segment.module.subscriptions {
            subscription
                .taps
                .iter()
                .zip(&subscription.names)
                .for_each(|(tap, output)| name(wires, tap.wire, &[output]));
        }
    }
    for &(point, wire) in plan.process.iter().flat_map(|process| &process.actuators) {
        name(&mut process, wire, &["", &plan.peers[point.peer].name_of(point.point)]);
    }
    for lead in plan.leads.iter().filter(|lead| lead.drives_for.is_none()) {
        let point = plan.peers[lead.point.peer].name_of(lead.point.point);
        name(&mut units[plan.position_of(lead.terminal.unit)], lead.wire, &["", &point, "read"]);
    }
    units.push(process);
    for route in &plan.routes {
        let (from, to) = (plan.position_of(route.from.unit), plan.position_of(route.to.unit));
        let reader = Some(reader(plan, route.to.unit, route.to.event));
        for lane in &route.lanes {
            units[to][lane.to.index()] = Meaning { reader, ..units[from][lane.from.index()] };
        }
    }
    units
}

/// In an interface module each block has copies of its own, which it takes when it starts.
fn reader(plan: &Plan, unit: Unit, event: usize) -> Key {
    let Unit::Segment(segment) = unit else { return Key::default() };
    Key::of(&[plan.segments[segment].module.name_of_event(event)])
}

impl Plan {
    /// Makes the wires start with what the blocks stand at, for a plan whose blocks have been given a state.
    pub fn seed_wires(&mut self) {
        self.seed(true);
    }

    /// The same for the channels alone: after a cold start no output is known, but each actuator stands somewhere.
    pub fn seed_channels(&mut self) {
        self.seed(false);
    }

    fn seed(&mut self, with_outputs: bool) {
        let mut values = HashMap::new();
        let on_host: Vec<_> = self.programs().map(|program| program.steps.len()).collect();
        for (id, step) in self.steps() {
            let (block_type, remote) = (step.block.block_type(), id.position >= on_host[id.unit]);
            for (ordinal, output) in block_type.outputs().enumerate() {
                let Some(signal) = step.block.signal(output.index).filter(|_| !step.block.awaits_channel(ordinal))
                else {
                    continue;
                };
                // What a device has done meanwhile is not known until it says.
                values.extend((with_outputs && !remote).then(|| (Key::of(&[&step.tag, output.name]), signal)));
                if let Some(channel) = step.channels.get(ordinal).filter(|_| block_type.drives_channel()) {
                    let drive = Signal::good(signal.value);
                    values.extend([(Key::of(&["", channel]), drive), (Key::of(&["", channel, "fault"]), drive)]);
                }
            }
        }
        let meanings = meanings(self);
        let tasks = self.tasks.iter_mut().map(|task| &mut task.program.wires);
        let modules = self.segments.iter_mut().map(|segment| &mut segment.module.program.wires);
        let process = self.process.iter_mut().map(|process| &mut process.wires);
        for (wire, meaning) in tasks.chain(modules).chain(process).flatten().zip(meanings.iter().flatten()) {
            *wire = values.get(&meaning.value).copied().unwrap_or(*wire);
        }
    }
}
