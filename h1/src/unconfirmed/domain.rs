//! What is downloaded to a device. The fields of an FB_START entry are attested; everything else is our own.

use std::time::Duration;

use crc::{CRC_32_ISO_HDLC, Crc};
use serde::{Deserialize, Serialize};

use super::Record;
use crate::{Container, LinkSchedule, LinkSettings, Nodes};

/// The octets in one segment of a download or an upload.
pub(crate) const SEGMENT: usize = 96;
/// The most octets in a domain.
pub const MOST_OCTETS: usize = 60_000;
/// The unit of time in a device's schedule: 1/32 ms.
pub const TICK: Duration = Duration::from_nanos(31_250);
/// The longest time that a domain can hold.
pub const LONGEST: Duration = Duration::from_nanos(31_250 * u32::MAX as u64);

static CHECKSUM: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

/// The checksum of a domain.
pub fn checksum(octets: &[u8]) -> u32 {
    CHECKSUM.checksum(octets)
}

/// One of the parts of a device's configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Domain {
    /// The [`BlockSettings`] of the function block with this number.
    Block(u8),
    /// The [`Links`].
    Links,
    /// The [`Start`] entries.
    Starts,
    /// For a backup link master, the [`Backup`]; for any other device, nothing.
    Schedule,
    /// The [`Handover`] for a timed start. It is no part of a version.
    Handover,
}

/// Everything that is downloaded to one device.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Download(pub Vec<(Domain, Vec<u8>)>);

impl Download {
    /// Stands for the contents: a device that runs this version is already right.
    pub fn version(&self) -> u32 {
        let mut digest = CHECKSUM.digest();
        self.0.iter().for_each(|(_, octets)| digest.update(&checksum(octets).to_be_bytes()));
        digest.finalize()
    }
}

/// Parameters of a block, each as its relative index and its encoded value.
type Parameters = Vec<(u8, Vec<u8>)>;

/// One function block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockSettings {
    /// Its tag.
    pub tag: String,
    /// The name of its type.
    pub block_type: String,
    /// Each setting that differs from a new block's, and each setpoint or output that the plant file gives.
    pub parameters: Parameters,
}

impl Record for BlockSettings {}

/// What a device is told, beside its configuration, so that it can change over without a bump.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Handover {
    /// For each block that has been running elsewhere: its number, and the values that it had there.
    pub arrivals: Vec<(u8, Parameters)>,
    /// The indexes of the inputs that are linked to another output from now on, and the inputs that have been
    /// [re-ranged](Handover::add_reranged).
    pub relinked: Vec<u16>,
}

impl Record for Handover {}

impl Handover {
    /// In `relinked`, where no input has this index: a re-ranged input and its delay follow.
    const RERANGED: u16 = 0;
    const DELAY_UNIT: Duration = Duration::from_millis(10);

    /// Notes an input whose values come in another range, once those of the next `delay` have passed.
    pub fn add_reranged(&mut self, input: u16, delay: Duration) {
        let units = delay.as_nanos().div_ceil(Self::DELAY_UNIT.as_nanos());
        self.relinked.extend([Self::RERANGED, input, units.try_into().unwrap_or(u16::MAX)]);
    }

    /// The index of each input that is relinked or re-ranged, and for the latter its delay.
    pub fn changed_inputs(&self) -> impl Iterator<Item = (u16, Option<Duration>)> {
        let mut words = self.relinked.iter().copied();
        std::iter::from_fn(move || match words.next()? {
            Self::RERANGED => Some((words.next()?, Some(Self::DELAY_UNIT * words.next()?.into()))),
            input => Some((input, None)),
        })
    }
}

/// What is written to [`Object::Version`](super::Object::Version) to start what has been downloaded later on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimedStart {
    /// The version that it will run under.
    pub version: u32,
    /// The link time. With none, the device only says whether it could start.
    pub at: Option<Duration>,
}

impl TimedStart {
    /// The version, then the time in nanoseconds or else all ones, both big-endian.
    pub fn emit(self) -> impl Iterator<Item = u8> {
        self.version.to_be_bytes().into_iter().chain(self.at.map_or(u64::MAX, |at| at.as_nanos() as u64).to_be_bytes())
    }

    /// `None` unless the octets are one.
    pub fn parse(octets: &[u8]) -> Option<Self> {
        let (version, time) = octets.split_first_chunk()?;
        let nanos = Some(u64::from_be_bytes(time.try_into().ok()?)).filter(|&nanos| nanos != u64::MAX);
        Some(Self { version: u32::from_be_bytes(*version), at: nanos.map(Duration::from_nanos) })
    }
}

/// Where a linked input gets its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    /// From the output with this index, in the same device.
    Local(u16),
    /// From a member of a subscription.
    #[expect(missing_docs, reason = "the names say all")]
    Subscribed { subscription: u16, member: u8 },
}

/// The values that a device sends without being asked, at a multiple of the macrocycle.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReportList {
    /// How often.
    pub period: Duration,
    /// The indexes of the parameters.
    pub variables: Vec<u16>,
}

/// A device's link objects and virtual communication relationships, and what its resource starts with.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Links {
    /// How many function blocks it has.
    pub blocks: u8,
    /// The channels that have transducer blocks, in their order.
    pub channels: Vec<u16>,
    /// `SHED_RCAS` and `SHED_ROUT`.
    pub shed_times: [Duration; 2],
    /// How many publications in a row may fail to bring a new value.
    pub stale_count: u8,
    /// What it publishes.
    pub publications: Vec<Container>,
    /// What it subscribes to.
    pub subscriptions: Vec<Container>,
    /// The index of each linked input, with its source.
    pub inputs: Vec<(u16, Source)>,
    /// The indexes of the values that are trended.
    pub trends: Vec<u16>,
    /// Its scheduled report.
    pub report: Option<ReportList>,
}

fn is_period(period: Duration) -> bool {
    (TICK..=LONGEST).contains(&period)
}

impl Record for Links {
    fn is_sound(&self) -> bool {
        let fits = |container: &Container| {
            is_period(container.period)
                && Container::octets(container.members.iter().map(|member| member.discrete)) <= Container::MOST_OCTETS
        };
        self.publications.iter().chain(&self.subscriptions).all(fits)
            && self.shed_times.iter().all(|&time| time <= LONGEST)
            && self.report.iter().all(|report| is_period(report.period))
    }
}

/// An FB_START entry, with its period added for sub-schedules. Times are in [`TICK`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Start {
    /// When the block first starts.
    pub start_time_offset: u32,
    /// The index of the block.
    pub fb_object_index: u16,
    /// The virtual field device that it is in.
    pub vfd_ref: u32,
    /// How often it executes; not zero.
    pub period: u32,
}

impl Start {
    /// The virtual field device that has the function blocks.
    pub const APPLICATION: u32 = 2;

    /// Encodes a list of entries, each as its fields in big-endian order.
    pub fn emit_all(starts: &[Self]) -> Vec<u8> {
        let mut out = Vec::new();
        for start in starts {
            out.extend(start.start_time_offset.to_be_bytes());
            out.extend(start.fb_object_index.to_be_bytes());
            out.extend(start.vfd_ref.to_be_bytes());
            out.extend(start.period.to_be_bytes());
        }
        out
    }

    /// `None` unless the octets are such a list.
    pub fn parse_all(octets: &[u8]) -> Option<Vec<Self>> {
        let (entries, []) = octets.as_chunks() else { return None };
        let entry = |&[a, b, c, d, e, f, g, h, i, j, k, l, m, n]: &[u8; 14]| {
            let start = Self {
                start_time_offset: u32::from_be_bytes([a, b, c, d]),
                fb_object_index: u16::from_be_bytes([e, f]),
                vfd_ref: u32::from_be_bytes([g, h, i, j]),
                period: u32::from_be_bytes([k, l, m, n]),
            };
            (start.period > 0).then_some(start)
        };
        entries.iter().map(entry).collect()
    }
}

/// All that a link master needs to run the link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Backup {
    /// The link's timing.
    pub settings: LinkSettings,
    /// What it compels.
    pub schedule: LinkSchedule,
    /// The nodes that should be there.
    pub expected: Nodes,
}

impl Record for Backup {
    fn is_sound(&self) -> bool {
        let slots = &self.schedule.slots;
        is_period(self.schedule.macrocycle)
            && is_period(self.settings.time_distribution)
            && slots.iter().all(|slot| is_period(slot.period) && slot.start < slot.end && slot.end <= LONGEST)
    }
}
