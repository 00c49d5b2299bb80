//! The tables that say where blocks can run: tasks, segments and devices.

use std::ops::RangeInclusive;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, print_duration};
use fieldloop_blocks::{BlockType, Resource};
use fieldloop_h1::{LinkSettings, Node};

use super::table::Table;
use super::{Bank, Reader};
use crate::diagnostic::At;
use crate::plant::{Device, LONGEST_MACROCYCLE, Segment, Site, Task};
use crate::rounding::whole_milliseconds;
use crate::settings::{Supervision, Threading, Wake};

pub(super) const DAY: Duration = Duration::from_hours(24);
const PERIODS: RangeInclusive<Duration> = Duration::from_micros(50)..=DAY;
const MACROCYCLES: RangeInclusive<Duration> = Duration::from_millis(10)..=LONGEST_MACROCYCLE;
const BUS_TIMES: RangeInclusive<Duration> = Duration::from_micros(1)..=DAY;

impl<'a> Reader<'a, '_, '_> {
    pub(super) fn task(&mut self, mut table: Table<'a>) {
        let period = table.required("period", "\"100ms\"", self.report, |item| item.duration(PERIODS));
        let (threading, resource) = (self.threading(&mut table), self.resource(&mut table));
        let overrun_limit = table.optional("overrun_limit", self.report, |item| item.integer(1..=u32::MAX.into()));
        let watchdog = table.optional("watchdog", self.report, |item| item.duration(Duration::from_millis(1)..=DAY));
        self.sites.define(table.name, table.at, period.map(|_| Site::Task(self.plant.tasks.len())), self.report);
        if let Some((period, _)) = period {
            let usual = Supervision::for_period(period);
            let supervision = Supervision {
                overrun_limit: overrun_limit.unwrap_or(usual.overrun_limit),
                watchdog: watchdog.unwrap_or(usual.watchdog),
            };
            self.plant.tasks.push(Task { name: table.name.to_owned(), period, threading, supervision, resource });
        }
        table.finish(self.report);
    }

    pub(super) fn segment(&mut self, mut table: Table<'a>) {
        let interface = self.interface(&mut table);
        let macrocycle = table.required("macrocycle", "\"500ms\"", self.report, |item| item.duration(MACROCYCLES));
        let publication = table.optional("publication", self.report, |item| Ok((item.duration(BUS_TIMES)?, item.at)));
        let module_execution = table.optional("module_execution", self.report, |item| item.duration(BUS_TIMES));
        let stale_count = table.optional("stale_count", self.report, |item| item.integer(1..=255));
        let settings = self.link_settings(&mut table, publication);
        let (threading, resource) = (self.threading(&mut table), self.resource(&mut table));

        let position = interface.as_ref().and(macrocycle).map(|_| self.plant.segments.len());
        self.sites.define(table.name, table.at, position.map(Site::Module), self.report);
        self.segments.define(table.name, table.at, position, self.report);
        if let (Some(interface), Some((macrocycle, macrocycle_at))) = (interface, macrocycle) {
            let computed = whole_milliseconds(settings.publication_time());
            self.plant.segments.push(Segment {
                name: table.name.to_owned(),
                interface,
                macrocycle,
                macrocycle_at,
                publication: publication.map_or(computed, |(time, _)| time),
                module_execution: module_execution.unwrap_or(Duration::from_millis(1)),
                stale_count: stale_count.unwrap_or(3),
                settings,
                threading,
                resource,
            });
        }
        table.finish(self.report);
    }

    /// The settings that the file gives, and for the rest the slowest usual ones that fit its `publication`.
    fn link_settings(&mut self, table: &mut Table<'a>, publication: Option<(Duration, At)>) -> LinkSettings {
        let mut ladder = LinkSettings::LADDER;
        let mut setting = |key, range, set: fn(&mut LinkSettings, u16)| {
            if let Some(value) = table.optional(key, self.report, |item| item.integer(range)) {
                ladder.iter_mut().for_each(|settings| set(settings, value));
            }
        };
        setting("slot_time", 1..=4095, |settings, value| settings.slot_time = value);
        setting("physical_overhead", 2..=63, |settings, value| settings.physical_overhead = value as u8);
        setting("max_response_delay", 1..=11, |settings, value| settings.max_response_delay = value as u8);
        setting("min_inter_pdu_delay", 0..=120, |settings, value| settings.min_inter_pdu_delay = value as u8);
        setting("first_unpolled_node", 21..=247, |settings, value| settings.first_unpolled_node = value as u8);
        setting("unpolled_nodes", 0..=228, |settings, value| settings.unpolled_nodes = value as u8);
        setting("min_token_delegation", 32..=32767, |settings, value| settings.min_token_delegation = value);
        setting("token_hold", 276..=65000, |settings, value| settings.token_hold = value);
        let periods = Duration::from_millis(100)..=Duration::from_secs(60);
        if let Some(period) = table.optional("time_distribution", self.report, |item| item.duration(periods)) {
            ladder.iter_mut().for_each(|settings| settings.time_distribution = period);
        }

        let workable = || ladder.into_iter().filter(|settings| settings.gap() <= settings.response_window());
        let Some(fastest) = workable().min_by_key(LinkSettings::publication_time) else {
            let cause = "a node would have to answer before the silence between frames is over";
            self.report
                .error(table.at, Problem::new(cause, "keep min_inter_pdu_delay within slot_time × max_response_delay"));
            return LinkSettings::default();
        };
        let (slot, at) = publication.unwrap_or((Duration::MAX, table.at));
        workable().find(|settings| settings.publication_time() <= slot).unwrap_or_else(|| {
            let cause = format!("a publication does not fit in {}", print_duration(slot));
            let remedy = format!(
                "allow at least {}, or choose faster link settings",
                print_duration(fastest.publication_time())
            );
            self.report.error(at, Problem::new(cause, remedy));
            fastest
        })
    }

    pub(super) fn device(&mut self, mut table: Table<'a>) {
        let segment = table.required("segment", "\"H1\"", self.report, |item| item.string("H1"));
        let segment = segment.and_then(|(name, at)| self.segments.find(name, at, self.report));
        let addresses = (*Node::DEVICES.start()).into()..=(*Node::DEVICES.end()).into();
        let address = table.required("address", "0x14", self.report, |item| item.integer(addresses).map(Node));
        let execution = self.execution_times(&mut table);
        let mvc = table.optional("mvc", self.report, |item| item.flag()).unwrap_or(false);
        let (resource, profile) = (self.resource(&mut table), self.profile(&mut table));

        let mut position = None;
        if let (Some(segment), Some((node, at)), Some(execution)) = (segment, address, execution) {
            let neighbours = || self.plant.devices.iter().filter(|device| device.segment == segment);
            if let Some(other) = neighbours().find(|device| device.node == node) {
                let cause = format!(
                    "duplicate address {node}: {} has it too, on line {}",
                    other.tag,
                    self.report.line(other.at)
                );
                self.report.error(at, Problem::new(cause, "give each device on a segment its own address"));
            } else if neighbours().count() == Node::MOST_DEVICES {
                let cause =
                    format!("{} has more than {} devices", self.plant.segments[segment].name, Node::MOST_DEVICES);
                self.report.error(table.at, Problem::new(cause, "move some to another segment"));
            }
            position = Some(self.plant.devices.len());
            self.plant.devices.push(Device {
                tag: table.name.to_owned(),
                at: table.at,
                segment,
                node,
                execution,
                mvc,
                resource,
                profile,
            });
        }
        self.sites.define(table.name, table.at, position.map(Site::Device), self.report);
        self.banks.define(table.name, table.at, position.map(Bank::Device), self.report);
        table.finish(self.report);
    }

    fn execution_times(&mut self, table: &mut Table<'a>) -> Option<Vec<(&'static BlockType, Duration)>> {
        let Some(item) = table.take("execution") else { return Some(Vec::new()) };
        let times = item.table(self.report)?.rest().into_iter().map(|item| {
            self.report.check(
                item.at,
                BlockType::find(item.key).and_then(|block_type| Ok((block_type, item.duration(BUS_TIMES)?))),
            )
        });
        // Collected twice, so that every wrong entry is reported.
        times.collect::<Vec<_>>().into_iter().collect()
    }

    fn threading(&mut self, table: &mut Table<'a>) -> Threading {
        Threading {
            cpu: table.optional("cpu", self.report, |item| item.integer(0..=1023)),
            // 99 belongs to the kernel's own watchdogs.
            priority: table.optional("priority", self.report, |item| item.integer(1..=98)),
            wake: table.optional("wake", self.report, |item| item.choice(&Wake::NAMES)).unwrap_or_default(),
        }
    }

    fn resource(&mut self, table: &mut Table<'a>) -> Resource {
        let mut resource = Resource::default();
        let mut timeout = |key| table.optional(key, self.report, |item| item.duration(Duration::from_millis(1)..=DAY));
        resource.shed_rcas = timeout("shed_rcas").unwrap_or(resource.shed_rcas);
        resource.shed_rout = timeout("shed_rout").unwrap_or(resource.shed_rout);
        resource
    }
}
