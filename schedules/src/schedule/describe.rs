//! Puts the schedules into names, with what follows from them.

use std::collections::HashSet;
use std::time::Duration;

use fieldloop_h1::unconfirmed::domain::{Domain, Start};

use super::cluster::Arrangement;
use super::trace::Tracer;
use super::{Macrocycle, Timed, micros, time};
use crate::flow::Flow;
use crate::plan::{Plan, SegmentPlan, StationPlan};
use crate::plant::{Link, Output, Plant, Site};
use crate::rounding::ticks;
use crate::timetable::{
    BlockTime, FbStart, Gap, LasEntry, LateLink, Lateness, LoopTime, PublicationTime, SegmentTimetable, TaskTime,
    Timetable,
};

pub(crate) fn timetable(plant: &Plant, flow: &Flow, macrocycles: &[Macrocycle], plan: &Plan) -> Timetable {
    let arrangement = Arrangement { plant, flow, moved: None };
    let tracer = Tracer::new(arrangement, macrocycles.iter().enumerate());
    let (mut loops, mut slipping) = (Vec::new(), HashSet::new());
    for (first, blocks) in arrangement.loops() {
        let Some(trace) = tracer.trace(&blocks) else { continue };
        slipping.extend(trace.late_links().map(|(consumer, link)| (consumer, link.input.index)));
        let mut segments: Vec<_> = blocks.iter().filter_map(|&block| arrangement.segment(block)).collect();
        segments.sort_unstable();
        segments.dedup();
        loops.push(LoopTime {
            name: loop_name(plant, &blocks),
            blocks: blocks.iter().map(|&block| plant.blocks[block].tag.clone()).collect(),
            segments: segments.iter().map(|&segment| plant.segments[segment].name.clone()).collect(),
            priority: arrangement.priority(blocks.iter().copied()),
            latency_us: micros(trace.latency()),
            critical_path: trace.critical_path(),
            kept: segments.iter().all(|&segment| macrocycles[segment].kept.contains(&first)),
        });
    }

    let late = |(consumer, link): (usize, &Link)| {
        let cause = match [link.source.block, consumer].map(|block| plant.blocks[block].site) {
            _ if link.is_back_calculation() => return None,
            _ if !flow.is_forward(link, consumer) => Lateness::Circle,
            [Site::Task(one), Site::Task(other)] if one != other => Lateness::Tasks,
            _ => slipping.contains(&(consumer, link.input.index)).then_some(Lateness::Schedule)?,
        };
        let input = format!("{}.{}", plant.blocks[consumer].tag, link.input.name);
        Some(LateLink { input, source: plant.output_name(link.source), cause })
    };
    let links =
        plant.blocks.iter().enumerate().flat_map(|(consumer, it)| it.links.iter().map(move |link| (consumer, link)));
    let tasks = plan.tasks.iter().map(|task| TaskTime {
        name: task.name.clone(),
        period_us: us(task.period),
        cpu: task.threading.cpu,
        blocks: task.program.steps.len(),
    });
    Timetable {
        segments: plan
            .segments
            .iter()
            .zip(macrocycles)
            .map(|(plan, macrocycle)| segment(plant, plan, macrocycle))
            .collect(),
        tasks: tasks.collect(),
        loops,
        late_links: links.filter_map(late).collect(),
    }
}

/// A loop goes by its last controller, or else by its first block.
pub(super) fn loop_name(plant: &Plant, blocks: &[usize]) -> String {
    let mut blocks = blocks.iter().map(|&block| &plant.blocks[block]);
    let controller = blocks.clone().rfind(|block| block.links.iter().any(Link::is_back_calculation));
    controller.or(blocks.next()).map(|block| block.tag.clone()).unwrap_or_default()
}

fn us(duration: Duration) -> u64 {
    micros(time(duration))
}

fn segment(plant: &Plant, plan: &SegmentPlan, macrocycle: &Macrocycle) -> SegmentTimetable {
    let block = |timed: &Timed<usize>| BlockTime {
        tag: plant.blocks[timed.what].tag.clone(),
        on: plant.site_name(plant.blocks[timed.what].site).to_owned(),
        start_us: us(timed.start),
        end_us: us(timed.end),
        period_us: us(timed.period),
    };
    let publication = |timed: &Timed<Vec<Output>>| {
        let sources: Vec<_> = timed.what.iter().map(|&output| plant.output_name(output)).collect();
        let (start_us, end_us, period_us) = (us(timed.start), us(timed.end), us(timed.period));
        PublicationTime { source: sources[0].clone(), sources, start_us, end_us, period_us }
    };
    let publications: Vec<_> = macrocycle.publications.iter().map(publication).collect();
    let las = plan.schedule.slots.iter().zip(&publications).map(|(slot, publication)| LasEntry {
        start: ticks(slot.start),
        period: ticks(slot.period),
        publisher: u16::from_be_bytes([slot.publisher.node.0, slot.publisher.selector]),
        sources: publication.sources.clone(),
    });
    SegmentTimetable {
        name: plan.name.clone(),
        macrocycle_us: us(plan.schedule.macrocycle),
        cpu: plan.threading.cpu,
        blocks: macrocycle.blocks.iter().map(block).collect(),
        las: las.collect(),
        publications,
        fb_start: plan.devices.iter().flat_map(fb_start).collect(),
        bus_load: macrocycle.bus_load(),
        gaps: macrocycle
            .breaks
            .iter()
            .map(|&(start, length)| Gap { start_us: micros(start), length_us: micros(length) })
            .collect(),
        optimality: macrocycle.optimality.clone(),
    }
}

/// The entries as they are downloaded, one for each step.
fn fb_start(device: &StationPlan) -> impl Iterator<Item = FbStart> {
    let domain = device.setup.download.0.iter().find(|(domain, _)| *domain == Domain::Starts);
    let starts = domain.and_then(|(_, octets)| Start::parse_all(octets)).unwrap_or_default();
    starts.into_iter().zip(&device.program.steps).map(|(start, step)| FbStart {
        device: device.tag.clone(),
        block: step.tag.clone(),
        start_time_offset: start.start_time_offset,
        period: start.period,
        fb_object_index: start.fb_object_index,
        vfd_ref: start.vfd_ref,
    })
}
