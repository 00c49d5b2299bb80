//! Building an application from a device's domains, as the successor of the one that runs.

use std::time::Duration;

use fieldloop_blocks::state::Layouts;
use fieldloop_blocks::{Block, Mention, Parameter, Signal, Status, Wire, Wiring};
use fieldloop_h1::device::Domains;
use fieldloop_h1::unconfirmed::domain::{BlockSettings, Domain, Handover, Links, Source, Start, TICK};
use fieldloop_h1::unconfirmed::{Object, Record};
use fieldloop_h1::{Reading, Rota, Station};
use fieldloop_rt::publication::{reading_to_signal, signal_to_sample};

use super::{Application, Function, split};
use crate::device::hardware::Hardware;

fn add_wire(wires: &mut Vec<Signal>, initial: Signal) -> Wire {
    wires.push(initial);
    Wire(wires.len() as u32 - 1)
}

fn source(links: &Links, block: usize, index: u8) -> Option<Source> {
    let input = Object::Parameter { block: block as u8, index }.index();
    links.inputs.iter().find(|(linked, _)| *linked == input).map(|&(_, source)| source)
}

fn mention(links: &Links, block: usize, settings: &BlockSettings, index: u8) -> Mention {
    match source(links, block, index) {
        Some(_) => Mention::Linked,
        None if settings.parameters.iter().any(|(given, _)| *given == index) => Mention::Given,
        None => Mention::Absent,
    }
}

impl Application {
    /// The application that the domains describe, or `None` if this hardware cannot run it. A block that is
    /// there already goes on, and takes just the settings that the download has changed.
    pub(in crate::device) fn successor(&self, domains: &Domains, hardware: &Hardware) -> Option<Self> {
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
            next.add_function(BlockSettings::parse(domains.get(Domain::Block(number)))?, &links, self, hardware)?;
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

    fn add_function(&mut self, settings: BlockSettings, links: &Links, old: &Self, hardware: &Hardware) -> Option<()> {
        let (block_type, execution_time) = hardware.block_type(&settings.block_type)?;
        let numbers = (old.number_of(&settings.tag), self.functions.len());
        let before = numbers.0.map(|number| &old.functions[number]);
        let mut block = block_type.with_settings(&settings.parameters).ok()?;
        if let Some((number, before)) = numbers.0.zip(before).filter(|(_, it)| it.block.block_type() == block_type) {
            let filed = block_type.with_settings(&before.settings.parameters).ok()?;
            let revisions = block.revisions(&filed, |index| {
                let twin = block.block_type().parameter(index).and_then(|it| filed.block_type().twin_of(it));
                let was = twin.map_or(Mention::Absent, |it| mention(&old.links, number, &before.settings, it.index));
                [was, mention(links, numbers.1, &settings, index)]
            });
            let file = block.clone();
            if block.program().is_some() {
                let mut layouts = Layouts::default();
                layouts.save(&before.block).load_into(&mut block, &mut layouts);
            } else {
                block = before.block.clone();
            }
            block.retune(&file, &revisions);
            block.revise_takeover(&file, revisions.iter().any(|it| it.parameter.name == "CHANNEL"));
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

    /// The number of the block with this tag.
    fn number_of(&self, tag: &str) -> Option<usize> {
        self.functions.iter().position(|function| function.settings.tag.eq_ignore_ascii_case(tag))
    }

    /// Gives the blocks that have been running elsewhere their values. `None` if those do not fit them.
    pub(in crate::device) fn take_handover(&mut self, handover: &Handover) -> Option<()> {
        for (number, parameters) in &handover.arrivals {
            let block = &mut self.functions.get_mut(usize::from(*number))?.block;
            parameters.iter().try_for_each(|(index, value)| block.load_parameter(*index, &mut value.as_slice()))?;
            block.load_words(|| None);
            block.resume_from_parameters();
        }
        for (input, reranged) in handover.changed_inputs() {
            let (number, index) = split(input)?;
            let block = &mut self.functions.get_mut(usize::from(number))?.block;
            let parameter = block.block_type().parameter(index)?;
            if let Some(delay) = reranged {
                block.rerange(parameter, delay);
                continue;
            }
            block.relink(parameter);
            if block.compares_samples(index) {
                self.awaiting_new_source.push(input);
            }
        }
        Some(())
    }

    /// What an input would read at `now`.
    fn input(&self, (block, index): (usize, u8), station: &Station, now: Duration) -> Option<Signal> {
        match source(&self.links, block, index)? {
            Source::Local(output) => self.wires.get(self.output_wire(output)?.1.index()).copied(),
            Source::Subscribed { subscription, member } => {
                match station.reading(subscription.into(), member.into(), now, self.links.stale_count) {
                    Reading::Awaited => {
                        self.wires.get(self.subscribed_wire(block, subscription, member)?.index()).copied()
                    }
                    reading => Some(reading_to_signal(reading)),
                }
            }
        }
    }

    fn subscribed_wire(&self, block: usize, subscription: u16, member: u8) -> Option<Wire> {
        let mut subscribed = self.functions.get(block)?.subscribed.iter();
        subscribed.find(|it| (it.0, it.1) == (subscription.into(), member.into())).map(|it| it.2)
    }

    /// Takes the place of `old` without a gap: no input loses its value, and no publication goes unanswered.
    pub(in crate::device) fn relieve(&mut self, old: &Self, station: &mut Station, now: Duration) {
        for &(input, source) in &self.links.inputs {
            if let (Some((block, index)), Source::Subscribed { subscription, member }) = (split(input), source)
                && !self.awaiting_new_source.contains(&input)
                && let Some(wire) = self.subscribed_wire(block.into(), subscription, member)
                && let Some(before) = old.number_of(&self.functions[usize::from(block)].settings.tag)
            {
                self.wires[wire.index()] = old.input((before, index), station, now).unwrap_or_default();
            }
        }
        station.configure(&self.links.publications, &self.links.subscriptions);
        station.start_listening(now);
        for &(publication, member, wire) in self.functions.iter().flat_map(|function| &function.published) {
            let (signal, discrete) =
                (self.wires[wire.index()], self.links.publications[publication].members[member].discrete);
            if signal.status != Status::AWAITED {
                station.prime(publication, member, signal_to_sample(signal, discrete));
            }
        }
    }
}
