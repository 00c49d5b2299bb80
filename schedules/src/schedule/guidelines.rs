//! Warnings about segments that fit but are fuller than the Fieldbus Foundation recommends, and about idle settings.

use std::collections::HashSet;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, print_duration};

use super::Macrocycle;
use crate::diagnostic::Report;
use crate::plant::{Output, Plant, Site};
use crate::rounding::whole_milliseconds;

/// The most of a new segment's time that should go to scheduled traffic.
const MOST_BUS_LOAD: f64 = 0.3;

/// Up to each macrocycle: the most devices, and the most final control elements among them.
const MOST_DEVICES: [(Duration, usize, usize); 3] =
    [(Duration::from_millis(250), 3, 1), (Duration::from_millis(500), 6, 2), (Duration::from_secs(1), 12, 2)];

pub(super) fn review(plant: &Plant, position: usize, macrocycle: &Macrocycle, report: &mut Report<'_>) {
    let (segment, load) = (&plant.segments[position], macrocycle.bus_load());
    // The allowance keeps rounding from tipping a load of exactly 30 %.
    if load > MOST_BUS_LOAD + 1e-9 {
        let cause = format!(
            "publications take {:.1} % of the bus time of {}, and at most 30 % is recommended",
            100.0 * load,
            segment.name
        );
        let enough = whole_milliseconds(segment.macrocycle.mul_f64(load / MOST_BUS_LOAD - 1e-9));
        let remedy = format!(
            "reads and writes will be slow; for 30 % publish less, or lengthen the macrocycle and all periods in proportion, to {}",
            print_duration(enough)
        );
        report.warn(segment.macrocycle_at, Problem::new(cause, remedy));
    }

    let Some(&(_, most_devices, most_valves)) = MOST_DEVICES.iter().find(|limit| segment.macrocycle <= limit.0) else {
        return;
    };
    let devices = plant.devices.iter().filter(|device| device.segment == position).count();
    let outputs =
        macrocycle.blocks.iter().map(|it| &plant.blocks[it.what]).filter(|it| it.block.block_type().drives_channel());
    let valves =
        outputs.map(|block| block.site).filter(|site| matches!(site, Site::Device(_))).collect::<HashSet<_>>().len();
    if devices > most_devices || valves > most_valves {
        let cause = format!(
            "{} has {devices} devices, {valves} of them with outputs; at a macrocycle of {} at most {most_devices} are recommended, \
             {most_valves} with outputs",
            segment.name,
            print_duration(segment.macrocycle)
        );
        let remedy = "the schedule holds; for more margin, lengthen the macrocycle or move devices to another segment";
        report.warn(segment.macrocycle_at, Problem::new(cause, remedy));
    }
}

pub(super) fn review_fixed_publications(plant: &Plant, macrocycles: &[Macrocycle], report: &mut Report<'_>) {
    let published: HashSet<&Output> =
        macrocycles.iter().flat_map(|it| &it.publications).flat_map(|it| &it.what).collect();
    for (block, it) in plant.blocks.iter().enumerate() {
        for &(index, _, at) in
            it.timing.publications.iter().filter(|it| !published.contains(&Output { block, index: it.0 }))
        {
            let cause = format!(
                "{} is not published, because no link takes it over a bus",
                plant.output_name(Output { block, index })
            );
            report.warn(at, Problem::new(cause, "remove its offset"));
        }
    }
}
