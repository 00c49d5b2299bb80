//! One block, in a line of a list.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, BlockType, Parameter, Type, Value};
use fieldloop_rt::image::{BlockEntry, BlockId, Image, Observation, Origin, UnitKind};
use serde::Serialize;

use super::doubt::doubt;
use super::{AlarmRow, Alarms, Grade, Reading};

/// The members of `MODE_BLK` that say whether all is well.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[expect(missing_docs, reason = "the standard's names")]
#[non_exhaustive]
pub struct Modes {
    pub actual: &'static str,
    pub target: &'static str,
    pub normal: &'static str,
}

impl Modes {
    /// Whether the block is where it is meant to be.
    pub fn is_normal(self) -> bool {
        self.actual == self.normal
    }
}

/// A block at a glance.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Its tag.
    pub tag: String,
    /// Its type.
    #[serde(rename = "type")]
    pub block_type: &'static str,
    /// The device, segment or task that executes it.
    pub on: String,
    /// Which of the three that is: `device`, `segment` or `task`.
    pub(crate) place: &'static str,
    /// Its `TAG_DESC`.
    pub description: String,
    /// Its modes.
    pub mode: Modes,
    /// What it measures, or else its main input.
    pub pv: Option<Reading>,
    /// Its setpoint.
    pub sp: Option<Reading>,
    /// Its main output.
    pub out: Option<Reading>,
    /// Whether `SIMULATE` stands in for its channel.
    pub simulated: bool,
    /// Why its values are not the present ones.
    pub doubt: Option<String>,
    /// For a block in a device: how long ago the host read it.
    pub age_s: Option<f64>,
    /// The most urgent of its alarms that are not shelved.
    pub alarm: Option<AlarmRow>,
    /// Whether it is in alarm, in doubt, simulated, out of its normal mode, or has a value that is worse than Good.
    pub abnormal: bool,
    /// Whether it is a device's resource or transducer block.
    #[serde(skip)]
    pub part_of_device: bool,
}

/// The block at this place, which a hot swap may have taken from under a name.
pub(super) fn entry(image: &Image, block: BlockId) -> Result<&BlockEntry, Problem> {
    image.entry(block).ok_or_else(|| Problem::new("the block is no longer there", "name it again"))
}

/// Whether the option word `parameter` has `option` set.
pub(super) fn has_option(block: &Block, parameter: &str, option: &str) -> bool {
    block.block_type().named(parameter).is_some_and(|word| match (word.members, block.get(word.index, 0)) {
        ([member], Some(Value::Code(bits))) => {
            matches!(member.kind, Type::Options { names, .. }
                if names.iter().any(|named| bits & u32::from(named.code) != 0 && named.name == option))
        }
        _ => false,
    })
}

fn first_of(block_type: &BlockType, names: &[&str]) -> Option<&'static Parameter> {
    names.iter().find_map(|name| block_type.named(name))
}

impl Summary {
    pub(super) fn of(image: &Image, block: BlockId, entry: &BlockEntry, seen: &Observation, now: Duration) -> Self {
        let (block_type, state) = (seen.block.block_type(), &seen.block);
        let [pv, sp, out] = [
            first_of(block_type, &["PV", "PV_D", "IN", "IN_D", "PRIMARY_VALUE"]),
            first_of(block_type, &["SP", "SP_D"]),
            first_of(block_type, &["OUT", "OUT_D"]).or_else(|| block_type.outputs().next()),
        ]
        .map(|parameter| Some(Reading::of(parameter?.into(), seen)));
        let [actual, target, normal] =
            [state.actual_mode(), state.target_mode(), state.normal_mode()].map(|it| it.name());
        let mut summary = Self {
            tag: entry.tag.clone(),
            block_type: block_type.name,
            on: entry.device.as_ref().unwrap_or(&image.units()[block.unit].name).clone(),
            place: match (&entry.device, image.units()[block.unit].kind) {
                (Some(_), _) => "device",
                (None, UnitKind::Segment) => "segment",
                (None, UnitKind::Task) => "task",
            },
            description: state.description().to_owned(),
            mode: Modes { actual, target, normal },
            pv,
            sp,
            out,
            simulated: has_option(state, "BLOCK_ERR", "simulate_active"),
            doubt: doubt(image, block, seen.origin, now).map(|problem| problem.cause),
            age_s: match seen.origin {
                Origin::Device { read_at: Some(read_at), .. } => Some(now.saturating_sub(read_at).as_secs_f64()),
                _ => None,
            },
            alarm: None,
            abnormal: false,
            part_of_device: block_type.is_part_of_device(),
        };
        summary.abnormal =
            summary.doubt.is_some() || summary.simulated || !summary.mode.is_normal() || summary.worst().is_some();
        summary
    }

    /// The same, with its alarm as `alarms` has it.
    pub(super) fn with_alarm(mut self, alarms: &Alarms) -> Self {
        alarms.shown().find(|alarm| alarm.tag() == self.tag).into_iter().for_each(|alarm| self.raise(alarm));
        self
    }

    pub(super) fn raise(&mut self, alarm: &AlarmRow) {
        (self.alarm, self.abnormal) = (Some(alarm.clone()), true);
    }

    /// Those of PV, SP and OUT that it has.
    pub fn readings(&self) -> impl Iterator<Item = &Reading> {
        [&self.pv, &self.sp, &self.out].into_iter().flatten()
    }

    /// The one of them with the worst status, unless all are plainly Good.
    pub fn worst(&self) -> Option<&Reading> {
        self.readings().filter(|it| it.grade > Grade::Open).min_by_key(|it| std::cmp::Reverse(it.grade))
    }

    /// Whether each word of `search` is in its tag, type, place or description, in any letter case.
    pub(super) fn matches(&self, search: &str) -> bool {
        let text = || [&self.tag, self.block_type, &self.on, &self.description].join(" ").to_lowercase();
        search.split_whitespace().all(|word| text().contains(&word.to_lowercase()))
    }
}
