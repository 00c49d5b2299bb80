//! What is downloaded to each device, and whether the device has room for it.

use std::collections::BTreeSet;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, excerpt, print_duration};
use fieldloop_blocks::{Block, DeviceResource, Parameter, Selector};
use fieldloop_h1::unconfirmed::domain::{
    Backup, BlockSettings, Domain, Download, LONGEST, Links, MOST_OCTETS, ReportList, Source, Start, TICK,
};
use fieldloop_h1::unconfirmed::{Object, Record};
use fieldloop_h1::{Class, LinkSchedule, Node};

use super::layout::Layout;
use crate::diagnostic::{At, Report};
use crate::plan::{DeviceSetup, Endpoint, StationPlan};
use crate::plant::{Device, Limited, Point, Site};
use crate::rounding::ticks;

/// One device with its part of the plan.
struct Member<'a> {
    layout: &'a Layout<'a>,
    device: &'a Device,
    site: Site,
    station: &'a StationPlan,
    /// The positions of its blocks in the plant.
    blocks: Vec<usize>,
}

impl Layout<'_> {
    /// Call it once everything is connected.
    pub(super) fn set_up_devices(&mut self, report: &mut Report<'_>) {
        let mut blocks = vec![Vec::new(); self.plant.devices.len()];
        for (position, block) in self.plant.blocks.iter().enumerate() {
            if let Site::Device(device) = block.site {
                blocks[device].push(position);
            }
        }
        for ((position, device), mut blocks) in self.plant.devices.iter().enumerate().zip(blocks) {
            // So that the order of the plant file does not matter to the version.
            blocks.sort_by_key(|&block| self.steps[block].what);
            let site = Site::Device(position);
            let station = self.station(site).clone();
            self.station(site).setup = Member { layout: self, device, site, station: &station, blocks }.setup(report);
        }
    }
}

impl Member<'_> {
    fn setup(&self, report: &mut Report<'_>) -> DeviceSetup {
        let (device, links) = (self.device, self.links(report));
        self.check_limits(&links, report);
        let blocks = self.station.program.steps.iter().enumerate().map(|(number, step)| {
            let parameters = step.block.settings(|index| step.given.contains(&index));
            let (tag, block_type) = (step.tag.clone(), step.block.block_type().name.to_owned());
            (Domain::Block(number as u8), BlockSettings { tag, block_type, parameters }.emit())
        });
        self.check_takeover(report);
        let schedule = (device.profile.class == Class::LinkMaster).then(|| self.backup().emit());
        let others = [
            (Domain::Links, links.emit()),
            (Domain::Starts, Start::emit_all(&self.starts(report))),
            (Domain::Schedule, schedule.unwrap_or_default()),
        ];
        let download = Download(blocks.chain(others).collect());
        if download.0.iter().any(|(_, octets)| octets.len() > MOST_OCTETS) {
            let cause = format!("the links or the schedule of {} take more than {MOST_OCTETS} octets", device.tag);
            report.error(device.at, Problem::new(cause, "move some blocks to another segment"));
        }
        let mut resource = DeviceResource::default();
        resource.set_shed_times(links.shed_times);
        let transducers = links.channels.iter().map(|&it| (format!("{}/TB{it}", device.tag), Block::transducer(it)));
        DeviceSetup {
            id: device.profile.id,
            class: device.profile.class,
            download,
            own_blocks: [(format!("{}/RB", device.tag), resource.block().clone())]
                .into_iter()
                .chain(transducers)
                .collect(),
            report: links.report,
            execution: device.execution.clone(),
            simulated: device.profile.simulated,
        }
    }

    fn index(&self, block: usize, index: u8) -> u16 {
        Object::Parameter { block: self.layout.steps[block].what as u8, index }.index()
    }

    fn links(&self, report: &mut Report<'_>) -> Links {
        let (plant, device) = (self.layout.plant, self.device);
        let containers = |endpoints: &[Endpoint]| endpoints.iter().map(|it| it.container.clone()).collect::<Vec<_>>();
        let subscriptions = containers(&self.station.subscriptions);
        let mut inputs = Vec::new();
        for (&block, link) in
            self.blocks.iter().flat_map(|it| plant.blocks[*it].links.iter().map(move |link| (it, link)))
        {
            let source = if plant.blocks[link.source.block].site == self.site {
                Source::Local(self.index(link.source.block, link.source.index))
            } else {
                let publication = &self.layout.publications[&(device.segment, link.source)];
                let subscription = subscriptions.iter().position(|it| *it == publication.container).unwrap_or_default();
                Source::Subscribed { subscription: subscription as u16, member: publication.member as u8 }
            };
            inputs.push((self.index(block, link.input.index), source));
        }
        inputs.sort_by_key(|(input, _)| *input);
        let channel = |point| match point {
            Point::Device(_, number) => Some(number),
            Point::Memory(..) | Point::Remote(_) => None,
        };
        let channels: BTreeSet<u16> =
            self.blocks.iter().flat_map(|&block| plant.blocks[block].channels()).filter_map(channel).collect();
        Links {
            blocks: self.blocks.len() as u8,
            channels: channels.into_iter().take(Object::MOST_TRANSDUCERS).collect(),
            shed_times: [device.resource.shed_rcas, device.resource.shed_rout],
            stale_count: plant.segments[device.segment].stale_count,
            publications: containers(&self.station.publications),
            subscriptions,
            inputs,
            trends: device.profile.trends.iter().filter_map(|name| self.trend(name, report)).collect(),
            report: device.profile.report.as_ref().map(|(every, names)| self.report_list(*every, names, report)),
        }
    }

    /// The block and parameter that a name such as `AI1.OUT` stands for in this device.
    fn find(&self, name: &str) -> Result<(usize, &'static Parameter), Problem> {
        let blocks = &self.layout.plant.blocks;
        let (tag, parameter) =
            name.split_once('.').filter(|(_, parameter)| !parameter.contains('.')).ok_or_else(|| {
                Problem::new(format!("`{}` is not a whole parameter", excerpt(name)), "write one such as \"AI1.OUT\"")
            })?;
        let block =
            *self.blocks.iter().find(|&&block| blocks[block].tag.eq_ignore_ascii_case(tag)).ok_or_else(|| {
                Problem::unknown("block", tag, self.blocks.iter().map(|&block| blocks[block].tag.as_str()))
                    .of(&self.device.tag)
            })?;
        Ok((block, Selector::find(blocks[block].block.block_type(), parameter)?.parameter))
    }

    fn trend(&self, (name, at): &(String, At), report: &mut Report<'_>) -> Option<u16> {
        let (block, parameter) = report.check(*at, self.find(name))?;
        let unfit = || Problem::new(format!("{name} is not a value with a status"), "trend a PV, SP, input or output");
        report.check(*at, parameter.is_signal().then(|| self.index(block, parameter.index)).ok_or_else(unfit))
    }

    fn report_list(&self, every: u32, names: &[(String, At)], report: &mut Report<'_>) -> ReportList {
        let plant = self.layout.plant;
        let found: Vec<_> = names.iter().filter_map(|(name, at)| report.check(*at, self.find(name))).collect();
        let values = found.iter().filter_map(|&(block, it)| plant.blocks[block].block.encode_parameter(it.index, None));
        let (octets, most) = (values.map(|value| value.len()).sum::<usize>(), ReportList::MOST_OCTETS);
        if octets > most {
            let cause = format!("the report of {} takes {octets} octets, and a message holds {most}", self.device.tag);
            report.error(
                names.first().map_or(self.device.at, |name| name.1),
                Problem::new(cause, "leave some values out"),
            );
        }
        let period = plant.segments[self.device.segment].macrocycle * every;
        self.check_period(period, report);
        ReportList { period, variables: found.iter().map(|&(block, it)| self.index(block, it.index)).collect() }
    }

    /// A period that the device had to round would drift against the link's schedule.
    fn check_period(&self, period: Duration, report: &mut Report<'_>) {
        if period > LONGEST || !period.as_nanos().is_multiple_of(TICK.as_nanos()) {
            let cause = format!("{} cannot keep a period of {}", self.device.tag, print_duration(period));
            report.error(self.device.at, Problem::new(cause, "choose a whole number of 1/32 ms, up to 37 hours"));
        }
    }

    /// A start is rounded up, so that the block never looks for an input before it is there.
    fn starts(&self, report: &mut Report<'_>) -> Vec<Start> {
        let periods: BTreeSet<_> = self.blocks.iter().map(|&block| self.layout.steps[block].period).collect();
        periods.into_iter().for_each(|period| self.check_period(period, report));
        let start = |&block: &usize| Start {
            start_time_offset: ticks(self.layout.steps[block].start) as u32,
            fb_object_index: self.index(block, 0),
            vfd_ref: Start::APPLICATION,
            period: ticks(self.layout.steps[block].period) as u32,
        };
        self.blocks.iter().map(start).collect()
    }

    fn backup(&self) -> Backup {
        let (plant, segment) = (self.layout.plant, self.device.segment);
        let devices = plant.devices.iter().filter(|device| device.segment == segment).map(|device| device.node);
        Backup {
            settings: plant.segments[segment].settings,
            schedule: LinkSchedule {
                macrocycle: plant.segments[segment].macrocycle,
                slots: self.layout.slots[segment].clone(),
            },
            expected: devices.chain([Node::HOST]).collect(),
        }
    }

    /// The backup with the lowest address is the first to claim a silent link.
    fn check_takeover(&self, report: &mut Report<'_>) {
        let (plant, device) = (self.layout.plant, self.device);
        let backups =
            plant.devices.iter().filter(|it| it.segment == device.segment && it.profile.class == Class::LinkMaster);
        let period = self.layout.slots[device.segment].iter().map(|slot| slot.period).min();
        let Some(period) = period.filter(|_| backups.map(|it| it.node).min() == Some(device.node)) else { return };
        let segment = &plant.segments[device.segment];
        // It claims the link and sends the time before it compels anything.
        let delay = segment.settings.claim_delay(device.node) + segment.settings.unscheduled_time();
        let missed = delay.as_nanos().div_ceil(period.as_nanos());
        if missed >= segment.stale_count.into() {
            let cause = format!(
                "links can go stale in the {} ms that {} takes to become the LAS",
                delay.as_millis(),
                device.tag
            );
            let remedy = format!("give the segment stale_count = {}, or the backup a lower address", missed + 1);
            report.warn(device.at, Problem::new(cause, remedy));
        }
    }

    fn check_limits(&self, links: &Links, report: &mut Report<'_>) {
        let steps = &self.station.program.steps;
        let published: usize = links.publications.iter().map(|container| container.members.len()).sum();
        let (sent, taken, reports) =
            (links.publications.len(), links.subscriptions.len(), usize::from(links.report.is_some()));
        let (inputs, trends) = (links.inputs.len(), links.trends.len());
        for &(limited, limit, at) in &self.device.profile.limits {
            let (needed, what, detail) = match limited {
                Limited::Blocks => (steps.len(), "blocks".to_owned(), String::new()),
                Limited::BlocksOf(block_type) => {
                    let count = steps.iter().filter(|step| step.block.block_type() == block_type).count();
                    (count, format!("{} blocks", block_type.name), String::new())
                }
                Limited::Links => {
                    let detail = format!(" (linked inputs {inputs}, published outputs {published}, trends {trends})");
                    (inputs + published + trends, "links".to_owned(), detail)
                }
                Limited::Vcrs => {
                    // The host always has a connection and a relationship for alerts.
                    let host = 2 + trends.min(1) + reports;
                    let detail = format!(" (publications {sent}, subscriptions {taken}, to the host {host})");
                    (sent + taken + host, "VCRs".to_owned(), detail)
                }
            };
            if needed > limit {
                let cause = format!("{} has room for {limit} {what}, and needs {needed}{detail}", self.device.tag);
                report.error(at, Problem::new(cause, "move blocks to another device or to the interface module"));
            }
        }
    }
}
