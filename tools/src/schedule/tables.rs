//! A schedule in words and figures.

use fieldloop_rt::image::{Delay, Punctuality};
use fieldloop_schedules::timetable::{LateLink, LoopTime, SegmentTimetable, Stage};

use super::chart::letter;
use super::{Schedule, percent, time};
use crate::output::{counted, measured};
use crate::table::Table;

const MEASURED: [&str; 2] = ["STARTED usual / worst", "ENDED usual / worst"];

/// Planned times, and beside them the measured ones of a running controller.
struct Times<'a> {
    segment: &'a SegmentTimetable,
    measured: Option<&'a [Punctuality]>,
}

impl Times<'_> {
    fn table(&self, names: &[&str], codes: &[&str]) -> Table {
        let measured = if self.measured.is_some() { &MEASURED[..] } else { &[] };
        Table::headed(&[names, &["START", "END", "PERIOD"], codes, measured].concat())
    }

    /// The two cells for an entry, as times after its planned start.
    fn measurements(&self, name: &str) -> impl Iterator<Item = String> {
        let cell = |delay: Option<Delay>| {
            delay.map_or("-".to_owned(), |it| format!("+{} / +{}", measured(it.usual_ns), measured(it.max_ns)))
        };
        let cells = self.measured.map(|all| {
            let own = all.iter().find(|it| it.segment == self.segment.name && it.name == name);
            [cell(own.and_then(|it| it.start)), cell(own.and_then(|it| it.end))]
        });
        cells.into_iter().flatten()
    }

    fn publications(&self) -> String {
        let mut table = self.table(&["PUBLICATION"], &["COMPEL AT", "ADDRESS"]);
        for (it, entry) in self.segment.publications.iter().zip(&self.segment.las) {
            let cells = [it.sources.join("+")].into_iter().chain([it.start_us, it.end_us, it.period_us].map(time));
            let codes = [entry.start.to_string(), format!("0x{:04X}", entry.publisher)];
            table.row(cells.chain(codes).chain(self.measurements(&it.source)));
        }
        let gaps = self.segment.gaps.iter().map(|gap| format!("{} from {}", time(gap.length_us), time(gap.start_us)));
        format!("LAS table (COMPEL AT is in 1/32 ms)\n{table}\nGaps: {}", gaps.collect::<Vec<_>>().join(", "))
    }

    fn blocks(&self) -> String {
        let mut table = self.table(&["ON", "BLOCK"], &["FB_START", "INDEX", "VFD"]);
        let entry = |tag: &str| self.segment.fb_start.iter().position(|entry| entry.block == tag);
        let mut blocks: Vec<_> = self.segment.blocks.iter().map(|block| (entry(&block.tag), block)).collect();
        blocks.sort_by_key(|(entry, _)| entry.unwrap_or(usize::MAX));
        for (entry, it) in blocks {
            let cells =
                [it.on.clone(), it.tag.clone()].into_iter().chain([it.start_us, it.end_us, it.period_us].map(time));
            let codes = entry.map(|entry| &self.segment.fb_start[entry]).map_or(["-"; 3].map(str::to_owned), |entry| {
                [entry.start_time_offset, entry.fb_object_index.into(), entry.vfd_ref].map(|code| code.to_string())
            });
            table.row(cells.chain(codes).chain(self.measurements(&it.tag)));
        }
        format!("Blocks (FB_START is in 1/32 ms)\n{table}")
    }
}

pub(super) fn of_segment(segment: &SegmentTimetable, measured: Option<&[Punctuality]>) -> impl Iterator<Item = String> {
    let times = Times { segment, measured };
    let publications = (!segment.publications.is_empty()).then(|| times.publications());
    publications.into_iter().chain((!segment.blocks.is_empty()).then(|| times.blocks()))
}

pub(super) fn of_plant(schedule: &Schedule) -> impl Iterator<Item = String> {
    let timetable = &schedule.timetable;
    let loops = (!timetable.loops.is_empty()).then(|| loops(&timetable.loops));
    loops.into_iter().chain([late_links(&timetable.late_links), cores(schedule)])
}

fn loops(loops: &[LoopTime]) -> String {
    let stage = |it: &Stage| {
        let wait = if it.wait_us > 0 { format!("wait {} → ", time(it.wait_us)) } else { String::new() };
        format!("{wait}{} {}", it.name, time(it.length_us))
    };
    let mut table = Table::headed(&["LOOP", "PRIORITY", "LATENCY", "CRITICAL PATH"]);
    for (position, it) in loops.iter().enumerate() {
        let name = format!("{} {}{}", letter(position), it.name, if it.kept { " (kept)" } else { "" });
        let path: Vec<_> = it.critical_path.iter().map(stage).collect();
        table.row([name, it.priority.to_string(), time(it.latency_us), path.join(" → ")]);
    }
    table.to_string()
}

fn late_links(links: &[LateLink]) -> String {
    if links.is_empty() {
        return "No forward link reads last cycle's value.".to_owned();
    }
    let mut table = Table::headed(&["INPUT", "FROM", "WHY"]);
    for link in links {
        table.row([link.input.clone(), link.source.clone(), link.cause.reason().to_owned()]);
    }
    format!("Forward links that read last cycle's value\n{table}")
}

fn cores(schedule: &Schedule) -> String {
    let mut table =
        Table::headed(&["CORE", if schedule.measured.is_some() { "LOAD" } else { "ESTIMATED LOAD" }, "RUNS"]);
    for core in &schedule.cores {
        let units = core
            .units
            .iter()
            .map(|it| format!("{} ({}, {})", it.name, counted(it.blocks, "block"), time(it.period_us)));
        table.row([core.name(), percent(core.load), units.collect::<Vec<_>>().join(", ")]);
    }
    table.to_string()
}
