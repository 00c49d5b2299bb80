//! The alarms of a whole controller. Their states are in the blocks; only the shelves are kept here.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, same_name};
use fieldloop_blocks::{Alarm, AlarmKind, Block};

use crate::image::{BlockEntry, BlockId, Image, Observation};

/// How many blocks are copied from one snapshot. Few enough that even the fastest task does not overtake the reader.
const BLOCKS_AT_A_TIME: usize = 16;

/// The names of shelved alarms, each with the time at which it comes back.
pub type Shelved = BTreeMap<String, Duration>;

/// An alarm that an operator should see, unless it is shelved.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ListedAlarm {
    /// Its name, such as `PID1.HI_HI`.
    pub name: String,
    /// Its state.
    pub alarm: Alarm,
    /// Its block's `TAG_DESC`, or for a program's alarm the steps that it is about.
    pub description: String,
}

/// Every alarm that is active or unacknowledged.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AlarmList {
    /// Unacknowledged before acknowledged, then by falling priority, then the newest first.
    pub alarms: Vec<ListedAlarm>,
    /// The devices that are off the bus or not yet read, and so may have other alarms than those listed.
    pub unheard: Vec<String>,
}

fn describe(block: &Block, kind: AlarmKind) -> String {
    let causes = block.program().map(|program| program.causes(kind)).unwrap_or_default();
    if causes.is_empty() { block.description().to_owned() } else { causes.join("; ") }
}

impl Image {
    /// The alarms of all blocks.
    pub fn alarms(&self) -> Result<AlarmList, Problem> {
        self.scan(|_, _, _| {})
    }

    /// The same, from a pass that also shows every block to `each`.
    pub fn scan(&self, mut each: impl FnMut(BlockId, &BlockEntry, &Observation)) -> Result<AlarmList, Problem> {
        let (blocks, entries): (Vec<BlockId>, Vec<_>) = self.blocks().unzip();
        let mut list = AlarmList::default();
        for (blocks, entries) in blocks.chunks(BLOCKS_AT_A_TIME).zip(entries.chunks(BLOCKS_AT_A_TIME)) {
            for ((seen, entry), &block) in self.observe_all(blocks)?.into_iter().zip(entries).zip(blocks) {
                each(block, entry, &seen);
                list.alarms.extend(seen.block.alarms().map(|alarm| ListedAlarm {
                    name: format!("{}.{}", entry.tag, alarm.kind.name()),
                    alarm,
                    description: describe(&seen.block, alarm.kind),
                }));
                if !seen.origin.is_heard() {
                    list.unheard.extend(entry.device.clone());
                }
            }
        }
        list.alarms.extend(self.storage_error().map(|(error, since)| ListedAlarm {
            name: "controller.STORAGE".to_owned(),
            alarm: Alarm::of_controller("not_stored", since),
            description: error.to_string(),
        }));
        list.alarms
            .sort_by_key(|ListedAlarm { alarm, .. }| (alarm.acknowledged, Reverse((alarm.priority, alarm.since))));
        list.unheard.sort();
        list.unheard.dedup();
        Ok(list)
    }

    /// The proper names of the alarms that `name` stands for: `PID1.HI` or `PID1.HI_ALM` for one, `PID1` for all.
    pub fn find_alarms(&self, name: &str) -> Result<Vec<String>, Problem> {
        let (tag, wanted) = name.split_once('.').map_or((name, None), |(tag, kind)| (tag, Some(kind)));
        let block = self.resolve(&format!("{tag}.{}", AlarmKind::Block.record()))?.block;
        let Some(entry) = self.entry(block) else { return Ok(Vec::new()) };
        let kinds = || AlarmKind::ALL.into_iter().filter(|kind| entry.block_type.named(kind.record()).is_some());
        let is_wanted =
            |kind: &AlarmKind| wanted.is_none_or(|it| same_name(it, kind.name()) || same_name(it, kind.record()));
        let names: Vec<_> = kinds().filter(is_wanted).map(|kind| format!("{}.{}", entry.tag, kind.name())).collect();
        if names.is_empty() {
            let thing = format!("alarm of {}", entry.tag);
            return Err(Problem::unknown(&thing, wanted.unwrap_or_default(), kinds().map(AlarmKind::name)));
        }
        Ok(names)
    }
}

/// The alarms that an operator has put out of sight for a while. A shelf always ends by itself.
#[derive(Debug, Default)]
pub(crate) struct Shelves(Shelved);

impl FromIterator<(String, Duration)> for Shelves {
    fn from_iter<I: IntoIterator<Item = (String, Duration)>>(shelves: I) -> Self {
        Self(shelves.into_iter().map(|(alarm, until)| (alarm, until.min(Self::LONGEST))).collect())
    }
}

impl Shelves {
    const LONGEST: Duration = Duration::from_hours(24);
    /// So many of the longest names fit one reply.
    const PAGE: usize = 50;

    /// Shelves `alarms` for this long from `now`; zero brings them back.
    pub(crate) fn shelve(&mut self, alarms: Vec<String>, duration: Duration, now: Duration) -> Result<(), Problem> {
        if duration > Self::LONGEST {
            let cause = "an alarm cannot be shelved for more than 24h";
            return Err(Problem::new(cause, "to take one out of service, add it to its block's ALARM_SUM.DISABLED"));
        }
        self.0.extend(alarms.into_iter().map(|alarm| (alarm, now + duration)));
        self.0.retain(|_, until| *until > now);
        Ok(())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&str, Duration)> {
        self.0.iter().map(|(alarm, &until)| (alarm.as_str(), until))
    }

    /// The next few shelves after the one named `after`.
    pub(crate) fn page(&self, after: &str, now: Duration) -> Shelved {
        let later = self.0.range(after.to_owned()..).filter(|&(name, &until)| name != after && until > now);
        later.take(Self::PAGE).map(|(name, &until)| (name.clone(), until)).collect()
    }
}
