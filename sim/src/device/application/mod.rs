//! A simulated device's function block application, built from its domains alone.

mod build;

use std::time::Duration;

use fieldloop_blocks::{Block, Cycle, DeviceResource, Refusal, Signal, Status, Wire, Wiring, Write};
use fieldloop_h1::unconfirmed::Object;
use fieldloop_h1::unconfirmed::domain::{BlockSettings, Links};
use fieldloop_h1::{Reading, Rota, Station};
use fieldloop_rt::publication::{reading_to_signal, signal_to_sample};

use super::hardware::Hardware;

/// The status of a drive wire that its block has not written.
const UNDRIVEN: Status = Status::BAD;

#[derive(Clone, Debug)]
struct Function {
    /// What was downloaded for it.
    settings: BlockSettings,
    block: Block,
    wiring: Wiring,
    execution_time: Duration,
    /// Its channels, and whether it drives them.
    channels: Vec<u16>,
    drives: bool,
    /// The publication, member and wire of each of its outputs that is published.
    published: Vec<(usize, usize, Wire)>,
    /// The subscription, member and wire of each of its inputs that comes over the bus.
    subscribed: Vec<(usize, usize, Wire)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Application {
    pub(super) links: Links,
    pub(super) resource: DeviceResource,
    transducers: Vec<Block>,
    functions: Vec<Function>,
    wires: Vec<Signal>,
    /// The block and period of each FB_START entry.
    starts: Vec<(usize, Duration)>,
    /// The entries, and after them the scheduled report.
    pub(super) rota: Rota,
    pub(super) host_stopped: bool,
    /// The relinked inputs that must not start with the last value of their old source.
    awaiting_new_source: Vec<u16>,
}

/// The block number and relative index of a parameter.
pub(super) fn split(index: u16) -> Option<(u8, u8)> {
    if let Object::Parameter { block, index } = Object::at(index)? { Some((block, index)) } else { None }
}

impl Application {
    /// Restarts every block as a power cycle would. Actuators stay where they were.
    pub(super) fn restart(&mut self) {
        self.blocks_mut().for_each(|(_, block)| *block = block.power_cycled());
        self.wires.fill(Signal::default());
    }

    fn transducer_of(&self, channel: u16) -> Option<usize> {
        self.links.channels.iter().position(|&known| known == channel)
    }

    /// Every block with its number.
    pub(super) fn blocks_mut(&mut self) -> impl Iterator<Item = (u8, &mut Block)> {
        let own = [self.resource.block_mut()].into_iter().chain(&mut self.transducers);
        (0..).zip(self.functions.iter_mut().map(|it| &mut it.block)).chain((Object::RESOURCE..=u8::MAX).zip(own))
    }

    pub(super) fn block(&self, number: u8) -> Option<&Block> {
        match number.checked_sub(Object::RESOURCE) {
            None => self.functions.get(usize::from(number)).map(|function| &function.block),
            Some(0) => Some(self.resource.block()),
            Some(later) => self.transducers.get(usize::from(later) - 1),
        }
    }

    /// A function block's tag; for the others, what follows the device's tag in their names.
    pub(super) fn tag(&self, number: u8) -> Option<String> {
        match number.checked_sub(Object::RESOURCE) {
            None => self.functions.get(usize::from(number)).map(|function| function.settings.tag.clone()),
            Some(0) => Some("RB".to_owned()),
            Some(later) => self.links.channels.get(usize::from(later) - 1).map(|channel| format!("TB{channel}")),
        }
    }

    pub(super) fn function_tagged(&self, tag: &str) -> Option<&Block> {
        self.functions.iter().find(|function| function.settings.tag == tag).map(|function| &function.block)
    }

    pub(super) fn write(&mut self, number: u8, write: &Write) -> Result<(), Refusal> {
        let function = self.functions.get(usize::from(number));
        if function.is_some_and(|it| it.wiring.is_linked(it.block.block_type(), write.index)) {
            return Err(Refusal::Linked);
        }
        self.blocks_mut().find(|(known, _)| *known == number).ok_or(Refusal::NoSuchParameter)?.1.write(write)
    }

    fn cycle(&self, elapsed: Duration, time: Duration) -> Cycle {
        let mut settings = self.resource.settings();
        settings.fault_state |= self.host_stopped;
        Cycle::new(elapsed).at(time).in_resource(settings)
    }

    /// The resource block is in no schedule, so it executes whenever something may have changed for it.
    pub(super) fn execute_resource(&mut self, time: Duration) {
        let cycle = self.cycle(Duration::ZERO, time);
        self.resource.block_mut().execute(&cycle, &mut fieldloop_blocks::Channel::reading(Signal::default()));
    }

    /// The block and period of the entry at this position in the rota; `None` for the scheduled report.
    pub(super) fn entry(&self, position: usize) -> Option<(usize, Duration)> {
        self.starts.get(position).copied()
    }

    /// Executes a block at `now` on the device's clock and `time` on the application clock, and returns how long it
    /// takes until its outputs appear.
    pub(super) fn start(
        &mut self,
        (number, period): (usize, Duration),
        (now, time): (Duration, Duration),
        station: &Station,
        hardware: &mut Hardware,
        measured: &[Signal],
    ) -> Duration {
        let cycle = self.cycle(period, time);
        let function = &self.functions[number];
        for &(subscription, member, wire) in &function.subscribed {
            // After a change an input keeps what it had, until its new link brings a value or times out.
            match station.reading(subscription, member, now, self.links.stale_count) {
                Reading::Awaited => {}
                reading => self.wires[wire.index()] = reading_to_signal(reading),
            }
        }
        for (lane, &channel) in function.channels.iter().enumerate() {
            let reading = hardware.read(channel, function.drives, measured);
            self.wires[function.wiring.reading_of(lane).index()] =
                self.transducer_of(channel).map_or(reading, |it| self.transducers[it].sense(&cycle, reading));
            self.wires[function.wiring.drive_of(lane).index()].status = UNDRIVEN;
        }
        let function = &mut self.functions[number];
        self.resource.step(&mut function.block, &cycle, &function.wiring, &mut self.wires);
        function.execution_time
    }

    /// Puts the outputs of a block that has executed in their buffers and on their channel.
    pub(super) fn finish(
        &mut self,
        number: usize,
        station: &mut Station,
        hardware: &mut Hardware,
        driven: &mut [Signal],
    ) {
        let Some(function) = self.functions.get(number) else { return };
        for &(publication, member, wire) in &function.published {
            let discrete = self.links.publications[publication].members[member].discrete;
            station.publish(publication, member, signal_to_sample(self.wires[wire.index()], discrete));
        }
        for (lane, &channel) in function.channels.iter().enumerate() {
            let drive = self.wires[function.wiring.drive_of(lane).index()];
            if drive.status != UNDRIVEN
                && self.transducer_of(channel).is_none_or(|position| self.transducers[position].actuate(drive))
            {
                hardware.drive(channel, drive, driven);
            }
        }
    }
}
