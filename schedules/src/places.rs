//! Finding things in a plan.

use fieldloop_blocks::Block;

use crate::Plan;
use crate::plan::{Action, BlockId, Program, SegmentPlan, StationPlan, Step, Unit};

impl Plan {
    /// What the host executes, by unit.
    pub fn programs(&self) -> impl Iterator<Item = &Program> {
        let modules = self.segments.iter().map(|segment| &segment.module.program);
        self.tasks.iter().map(|task| &task.program).chain(modules)
    }

    /// A unit's position. The process comes after the last segment.
    pub fn position_of(&self, unit: Unit) -> usize {
        match unit {
            Unit::Task(task) => task,
            Unit::Segment(segment) => self.tasks.len() + segment,
            Unit::Process => self.tasks.len() + self.segments.len(),
        }
    }

    /// The segment at this position among the units.
    pub fn segment_at(&self, unit: usize) -> Option<&SegmentPlan> {
        self.segments.get(unit.checked_sub(self.tasks.len())?)
    }

    fn devices_of(&self, unit: usize) -> impl Iterator<Item = &StationPlan> {
        self.segment_at(unit).into_iter().flat_map(|segment| &segment.devices)
    }

    fn steps_of(&self, unit: usize) -> impl Iterator<Item = &Step> {
        let programs = self.programs().nth(unit).into_iter().chain(self.devices_of(unit).map(|device| &device.program));
        programs.flat_map(|program| &program.steps)
    }

    /// Every function block, on the host or in a device.
    pub fn steps(&self) -> impl Iterator<Item = (BlockId, &Step)> {
        (0..self.position_of(Unit::Process)).flat_map(|unit| {
            self.steps_of(unit).enumerate().map(move |(position, step)| (BlockId { unit, position }, step))
        })
    }

    /// The same, to change.
    pub fn steps_mut(&mut self) -> impl Iterator<Item = (BlockId, &mut Step)> {
        let tasks = self.tasks.iter_mut().map(|task| (&mut task.program, &mut [][..]));
        let segments = self.segments.iter_mut().map(|it| (&mut it.module.program, it.devices.as_mut_slice()));
        tasks.chain(segments).enumerate().flat_map(|(unit, (program, devices))| {
            let in_devices = devices.iter_mut().flat_map(|device: &mut StationPlan| &mut device.program.steps);
            let steps = program.steps.iter_mut().chain(in_devices);
            steps.enumerate().map(move |(position, step)| (BlockId { unit, position }, step))
        })
    }

    /// All the blocks of the unit at this position, in order.
    pub(crate) fn blocks_of(&self, unit: usize) -> impl Iterator<Item = &Block> {
        let own = self.devices_of(unit).flat_map(|device| &device.setup.own_blocks).map(|(_, block)| block);
        self.steps_of(unit).map(|step| &step.block).chain(own)
    }
}

impl SegmentPlan {
    /// The position of the device that has the tag and the address of one in another plan.
    pub fn namesake(&self, other: &StationPlan) -> Option<usize> {
        self.devices.iter().position(|device| device.node == other.node && device.tag.eq_ignore_ascii_case(&other.tag))
    }
}

impl StationPlan {
    /// What the event at this position is about, in a way that holds from plan to plan: a block's tag, or the first
    /// output in a publication.
    pub fn name_of_event(&self, event: usize) -> &str {
        let name = match self.events.get(event).map(|event| event.action) {
            Some(Action::Execute(step)) => self.program.steps.get(step).map(|step| &step.tag),
            Some(Action::Publish(position)) => self.publications.get(position).and_then(|it| it.names.first()),
            Some(Action::Receive(position)) => self.subscriptions.get(position).and_then(|it| it.names.first()),
            None => None,
        };
        name.map_or("", String::as_str)
    }
}
