//! What a simulated device is made of and connected to. The plant file describes it, and no download changes it.

use std::time::Duration;

use fieldloop_blocks::{BlockType, Signal, Wire};
use fieldloop_h1::{Class, Needs};
use fieldloop_schedules::plan::StationPlan;

/// One channel.
#[derive(Clone, Debug)]
struct Terminal {
    number: u16,
    /// The wires of the process that it measures and drives.
    sensor: Option<Wire>,
    actuator: Option<Wire>,
    /// Where this device has last sent its actuator.
    position: Option<Signal>,
    /// What a scenario makes its input blocks read, and its output block.
    overrides: [Option<Signal>; 2],
}

#[derive(Clone, Debug)]
pub(super) struct Hardware {
    pub(super) class: Class,
    pub(super) needs: Needs,
    execution: Vec<(&'static BlockType, Duration)>,
    terminals: Vec<Terminal>,
}

impl Hardware {
    pub(super) fn new(plan: &StationPlan) -> Self {
        let setup = &plan.setup;
        let (class, execution) = (setup.simulated.class.unwrap_or(setup.class), setup.execution.clone());
        let mut hardware = Self { class, needs: setup.simulated.needs, execution, terminals: Vec::new() };
        hardware.rewire(Some(plan));
        hardware
    }

    pub(super) fn extend(&mut self, plan: &StationPlan) {
        self.class = plan.setup.simulated.class.unwrap_or(if plan.setup.class == Class::Basic {
            self.class
        } else {
            plan.setup.class
        });
        self.execution.retain(|(known, _)| plan.setup.execution.iter().all(|(block_type, _)| block_type != known));
        self.execution.extend(&plan.setup.execution);
    }

    pub(super) fn rewire(&mut self, plan: Option<&StationPlan>) {
        self.terminals.iter_mut().for_each(|terminal| (terminal.sensor, terminal.actuator) = (None, None));
        let Some(plan) = plan else { return };
        plan.sensors.iter().for_each(|&(channel, wire)| self.terminal(channel).sensor = Some(wire));
        plan.actuators.iter().for_each(|&(channel, wire)| self.terminal(channel).actuator = Some(wire));
    }

    /// The type with this name and how long one of its blocks takes, if the device has that type.
    pub(super) fn block_type(&self, name: &str) -> Option<(&'static BlockType, Duration)> {
        self.execution.iter().copied().find(|(block_type, _)| block_type.name == name)
    }

    fn terminal(&mut self, number: u16) -> &mut Terminal {
        match self.terminals.iter().position(|terminal| terminal.number == number) {
            Some(position) => &mut self.terminals[position],
            None => self.terminals.push_mut(Terminal {
                number,
                sensor: None,
                actuator: None,
                position: None,
                overrides: [None; 2],
            }),
        }
    }

    pub(super) fn override_reading(&mut self, channel: u16, readback: bool, reading: Option<Signal>) {
        self.terminal(channel).overrides[usize::from(readback)] = reading;
    }

    /// A channel reads its process if it measures one, and else where its actuator stands. The actuator is part of the
    /// process, so a device that has not driven it finds it where another device has left it.
    pub(super) fn read(&mut self, channel: u16, readback: bool, measured: &[Signal]) -> Signal {
        let terminal = self.terminal(channel);
        let on_wire = |wire: Wire| measured.get(wire.index()).copied().unwrap_or_default();
        let position = terminal.position.or(terminal.actuator.map(on_wire)).unwrap_or(Signal::good(0.0));
        terminal.overrides[usize::from(readback)].or(terminal.sensor.map(on_wire)).unwrap_or(position)
    }

    pub(super) fn drive(&mut self, channel: u16, value: Signal, driven: &mut [Signal]) {
        let terminal = self.terminal(channel);
        terminal.position = Some(value);
        if let Some(actuator) = terminal.actuator.and_then(|wire| driven.get_mut(wire.index())) {
            *actuator = value;
        }
    }
}
