//! A simulated device's function block application, built from its domains alone.

use std::time::Duration;

use fieldloop_blocks::state::Layouts;
use fieldloop_blocks::{
    Block, Cycle, DeviceResource, Mention, Parameter, Refusal, Resource, Signal, Status, Wire, Wiring, Write,
};
use fieldloop_h1::device::Domains;
use fieldloop_h1::unconfirmed::domain::{BlockSettings, Domain, Links, Source, Start, TICK};
use fieldloop_h1::unconfirmed::{Object, Record};
use fieldloop_h1::{Rota, Station};
use fieldloop_rt::{sample_of, signal_of};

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
}

fn add_wire(wires: &mut Vec<Signal>, initial: Signal) -> Wire {
    wires.push(initial);
    Wire(wires.len() as u32 - 1)
}

/// The block number and relative index of a parameter.
pub(super) fn split(index: u16) -> Option<(u8, u8)> {
    if let Object::Parameter { block, index } = Object::at(index)? { Some((block, index)) } else { None }
}

impl Application {
    /// The application that the domains describe, or `None` if this hardware cannot run it. A block whose settings
    /// are as they were goes on undisturbed, and one that has new settings keeps its outputs.
    pub(super) fn successor(&self, domains: &Domains, hardware: &Hardware) -> Option<Self> {
        let links = Links::parse(domains.get(Domain::Links))?;
        (usize::from(links.blocks) <= Object::MOST_BLOCKS && links.channels.len() <= Object::MOST_TRANSDUCERS)
            .then_some(())?;
        let kept = |channel| self.transducer_of(channel).map(|position| self.transducers[position].clone());
        let transducers = links.channels.iter().map(|&it| kept(it).unwrap_or_else(|| Block::transducer(it))).collect();
        let mut next =
            Self { resource: self.resource.clone(), transducers, host_stopped: self.host_stopped, ..Self::default() };
        if links.shed_times != self.links.shed_times {
            next.resource.set_shed_times(links.shed_times);
        }
        for number in 0..links.blocks {
            next.add_function(BlockSettings::parse(domains.get(Domain::Block(number)))?, self, hardware)?;
        }
        next.connect(&links)?;
        let mut rhythms = Vec::new();
        for start in Start::parse_all(domains.get(Domain::Starts))? {
            let (block, _) = split(start.fb_object_index).filter(|&(block, _)| block < links.blocks)?;
            next.starts.push((block.into(), TICK * start.period));
            rhythms.push((TICK * start.start_time_offset, TICK * start.period));
        }
        next.rota = Rota::new(rhythms.into_iter().chain(links.report.iter().map(|it| (Duration::ZERO, it.period))));
        Some(Self { links, ..next })
    }

    fn add_function(&mut self, settings: BlockSettings, old: &Self, hardware: &Hardware) -> Option<()> {
        let (block_type, execution_time) = hardware.block_type(&settings.block_type)?;
        let before = old.functions.iter().find(|it| it.settings.tag.eq_ignore_ascii_case(&settings.tag));
        let mut block = block_type.with_settings(&settings.parameters).ok()?;
        if let Some(before) = before.filter(|before| before.block.block_type() == block_type) {
            let old = block_type.with_settings(&before.settings.parameters).ok()?;
            let mention = |parameter: Option<&Parameter>, it: &BlockSettings| {
                let is_given = it.parameters.iter().any(|(given, _)| Some(*given) == parameter.map(|it| it.index));
                if is_given { Mention::Given } else { Mention::Absent }
            };
            let revisions = block.revisions(&old, |index| {
                let parameter = block.block_type().parameter(index);
                let twin = parameter.and_then(|parameter| old.block_type().twin_of(parameter));
                [mention(twin, &before.settings), mention(parameter, &settings)]
            });
            let file = block.clone();
            if block.program().is_some() {
                let mut layouts = Layouts::default();
                layouts.save(&before.block).load_into(&mut block, &mut layouts);
            } else {
                block = before.block.clone();
            }
            block.retune(&file, &revisions);
        }

        let mut wiring = Wiring::default();
        wiring.outputs = Wire(self.wires.len() as u32);
        let block_type = block.block_type();
        let last = |output: &Parameter| {
            let before = before.filter(|before| before.block.block_type() == block_type)?;
            let twin = before.block.block_type().twin_of(output)?;
            let ordinal = before.block.block_type().outputs().position(|known| known.index == twin.index)?;
            old.wires.get(before.wiring.outputs.index() + ordinal).copied()
        };
        self.wires.extend(block_type.outputs().map(|output| last(output).unwrap_or_default()));
        let number = block_type.named("CHANNEL").and_then(|it| block.get(it.index, 0)?.number());
        let channels: Vec<u16> = (number.unwrap_or_default() as u16..=u16::MAX).take(block_type.channels()).collect();
        (0..channels.len()).for_each(|lane| wiring.set_reading(lane, add_wire(&mut self.wires, Signal::default())));
        wiring.drive = Wire(self.wires.len() as u32);
        self.wires.resize(wiring.drive_of(channels.len()).index(), Signal::default());
        let drives = block_type.drives_channel();
        let (published, subscribed) = (Vec::new(), Vec::new());
        self.functions.push(Function {
            settings,
            block,
            wiring,
            execution_time,
            channels,
            drives,
            published,
            subscribed,
        });
        Some(())
    }

    fn output_wire(&self, index: u16) -> Option<(usize, Wire)> {
        let (block, index) = split(index)?;
        let function = self.functions.get(usize::from(block))?;
        let ordinal = function.block.block_type().outputs().position(|output| output.index == index)?;
        Some((block.into(), function.wiring.outputs.plus(ordinal as u32)))
    }

    fn connect(&mut self, links: &Links) -> Option<()> {
        for (publication, container) in links.publications.iter().enumerate() {
            for (position, member) in container.members.iter().enumerate() {
                let (block, wire) = self.output_wire(member.index)?;
                self.functions[block].published.push((publication, position, wire));
            }
        }
        for &(input, source) in &links.inputs {
            let (block, index) = split(input).filter(|&(block, _)| block < links.blocks)?;
            let wire = match source {
                Source::Local(output) => self.output_wire(output)?.1,
                Source::Subscribed { subscription, member } => {
                    let wire = add_wire(&mut self.wires, Signal::default());
                    self.functions[usize::from(block)].subscribed.push((subscription.into(), member.into(), wire));
                    wire
                }
            };
            let Function { block, wiring, .. } = &mut self.functions[usize::from(block)];
            wiring.link(block.block_type(), index, wire);
        }
        Some(())
    }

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
        let settings = self.resource.settings();
        Cycle::new(elapsed)
            .at(time)
            .in_resource(Resource { fault_state: settings.fault_state || self.host_stopped, ..settings })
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
            self.wires[wire.index()] = signal_of(station.reading(subscription, member, now, self.links.stale_count));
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
            station.publish(publication, member, sample_of(self.wires[wire.index()], discrete));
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
