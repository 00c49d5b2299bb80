//! The whole controller at one moment.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_rt::Shelved;
use fieldloop_rt::image::{Health, Image, PeerReport};

use super::{Alarms, Segment, Sequence, Summary, Timing};

/// One pass over an image.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Survey {
    /// When it began, on the controller's clock.
    pub at: Duration,
    /// Every block, by tag.
    pub blocks: Vec<Summary>,
    /// Those that have steps, by tag.
    pub(crate) sequences: Vec<Sequence>,
    /// The alarms.
    pub alarms: Alarms,
    /// The tasks, then the segments.
    pub timings: Vec<Timing>,
    /// The segments' links.
    pub segments: Vec<Segment>,
    /// The other systems that it reads and writes.
    pub(crate) peers: Vec<PeerReport>,
    notices: Vec<String>,
}

impl Survey {
    /// Looks at everything once. Loads are measured with the help of an `earlier` survey.
    pub fn take(image: &Image, shelved: &Shelved, now: Duration, earlier: Option<&Self>) -> Result<Self, Problem> {
        let (mut blocks, mut sequences) = (Vec::new(), Vec::new());
        let alarms = image.scan(|block, entry, seen| {
            let summary = Summary::of(image, block, entry, seen, now);
            sequences.extend(Sequence::of(&summary, &seen.block));
            blocks.push(summary);
        })?;
        sequences.sort_by_cached_key(|sequence| natural_order(&sequence.tag));
        blocks.sort_by_cached_key(|block| natural_order(&block.tag));
        let alarms = Alarms::of(image, alarms, shelved, now);
        let mut most_urgent = HashMap::new();
        alarms.shown().for_each(|alarm| _ = most_urgent.entry(alarm.tag()).or_insert(alarm));
        for block in &mut blocks {
            most_urgent.get(block.tag.as_str()).into_iter().for_each(|alarm| block.raise(alarm));
        }
        let earlier = earlier.map_or(&[][..], |survey| &survey.timings);
        Ok(Self {
            at: now,
            blocks,
            sequences,
            alarms,
            timings: (0..image.units().len()).filter_map(|unit| Timing::of(image, unit, now, earlier)).collect(),
            segments: Segment::all(image),
            peers: image.peers(),
            notices: image.notices(),
        })
    }

    /// What is wrong with the controller itself: its tasks, interfaces, planned devices, peers and disk.
    pub fn troubles(&self) -> Vec<String> {
        let reports = || self.timings.iter().map(|timing| &timing.report);
        let failed = reports()
            .filter(|it| it.health != Health::Running)
            .map(|it| format!("{} is {}", it.name, it.health.name()));
        let links = || reports().filter_map(|report| Some((&report.name, report.link.as_ref()?)));
        let down = links().filter(|(_, link)| link.interface.as_ref().is_some_and(|interface| !interface.up));
        let missing = links().flat_map(|(_, link)| &link.missing_devices);
        failed
            .chain(down.map(|(name, _)| format!("the interface of {name} is down")))
            .chain(missing.map(|device| format!("{device} is not on the bus")))
            .chain(
                self.peers
                    .iter()
                    .filter_map(|it| Some(format!("{}: {}", it.entry.name, it.state.trouble.as_ref()?.cause))),
            )
            .chain(self.notices.iter().cloned())
            .collect()
    }

    /// The blocks that match `search`, and with `abnormal` only those that are. A device's resource and transducer
    /// blocks are left out unless they are searched for or have something of their own to report.
    pub fn find<'a>(&'a self, search: &'a str, abnormal: bool) -> impl Iterator<Item = &'a Summary> {
        self.blocks.iter().filter(move |block| {
            let notable =
                !block.part_of_device || (block.doubt.is_none() && (block.alarm.is_some() || !block.mode.is_normal()));
            (notable || !search.trim().is_empty()) && (block.abnormal || !abnormal) && block.matches(search)
        })
    }
}

/// A key that puts `PID2` before `PID10`: each run of digits is led by its length.
fn natural_order(tag: &str) -> Vec<u8> {
    let runs = tag.as_bytes().chunk_by(|one, other| one.is_ascii_digit() == other.is_ascii_digit());
    let keyed = runs.flat_map(|run| {
        let length = run[0].is_ascii_digit().then_some([b'0', run.len() as u8]);
        length.into_iter().flatten().chain(run.iter().map(u8::to_ascii_uppercase))
    });
    keyed.collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn tags_sort_as_people_count() {
        let mut tags = ["PID10", "pid2", "AI1", "PID1A", "PID1"];
        tags.sort_by_key(|tag| super::natural_order(tag));
        assert_eq!(tags, ["AI1", "PID1", "PID1A", "pid2", "PID10"]);
    }
}
