//! One block: in a line of a list, and in full.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{BlockType, Class, Parameter, Selector};
use fieldloop_rt::image::{BlockEntry, BlockId, Image, Name, Observation, Origin, UnitKind};
use serde::Serialize;

use super::{AlarmRow, Explanation, Grade, Reading, Sequence, Survey, explain};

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

/// Why the image does not have the present values of a block, if it does not.
pub(super) fn doubt(image: &Image, block: BlockId, origin: Origin, now: Duration) -> Option<Problem> {
    let (unit, health) = (&image.units().get(block.unit)?.name, image.health(block.unit, now));
    let device = image.entry(block)?.device.as_deref().unwrap_or_default();
    Some(match origin {
        _ if !health.is_advancing() => Problem::new(format!("{unit} is {}", health.name()), "see `fieldloop status`"),
        Origin::Device { live: false, .. } => {
            Problem::new(format!("{device} is not on the bus"), "check its power and wiring")
        }
        Origin::Device { read_at: None, .. } => {
            Problem::new(format!("{device} has not been read yet"), "try again in a moment")
        }
        Origin::Device { .. } | Origin::Host => return None,
    })
}

/// The same for one value: a device's settings are read later than its other values.
pub fn doubt_of(image: &Image, name: &Name, origin: Origin, now: Duration) -> Option<Problem> {
    let origin = match origin {
        Origin::Device { live, settings_read: false, .. }
            if name.selector.parameter.class == Class::Static || name.selector.parameter.is_of_program() =>
        {
            Origin::Device { live, read_at: None, settings_read: false }
        }
        _ => origin,
    };
    doubt(image, name.block, origin, now)
}

/// The block at this place, which a hot swap may have taken from under a name.
pub(super) fn entry(image: &Image, block: BlockId) -> Result<&BlockEntry, Problem> {
    image.entry(block).ok_or_else(|| Problem::new("the block is no longer there", "name it again"))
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
            simulated: super::why::has_option(state, "BLOCK_ERR", "simulate_active"),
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

    /// The same, with its alarm as `survey` has it.
    pub(super) fn with_alarm(mut self, survey: &Survey) -> Self {
        survey.alarms.shown().find(|alarm| alarm.tag() == self.tag).into_iter().for_each(|alarm| self.raise(alarm));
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
    pub(crate) fn matches(&self, search: &str) -> bool {
        let text = || [&self.tag, self.block_type, &self.on, &self.description].join(" ").to_lowercase();
        search.split_whitespace().all(|word| text().contains(&word.to_lowercase()))
    }
}

/// One parameter of a faceplate. A record has a row for each member.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub(crate) struct ParameterRow {
    /// Its value.
    #[serde(flatten)]
    pub(crate) reading: Reading,
    /// What it is for.
    pub(crate) help: &'static str,
    /// Whether some mode lets it be written.
    pub(crate) writable: bool,
    /// For a linked input: the output that it reads.
    pub(crate) source: Option<String>,
}

/// All about one block.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Faceplate {
    /// The block at a glance.
    #[serde(flatten)]
    pub summary: Summary,
    /// Its alarms that are not shelved.
    pub alarms: Vec<AlarmRow>,
    /// Its steps, if it has any.
    pub sequence: Option<Sequence>,
    /// The targets that it would take.
    pub permitted: Vec<&'static str>,
    /// Why it is as it is.
    pub why: Explanation,
    /// Its parameters, bar the alarms' records.
    pub(crate) parameters: Vec<ParameterRow>,
}

impl Faceplate {
    /// The block at this place, as it is at `now`. Its alarms are those in `survey`.
    pub fn of(image: &Image, block: BlockId, survey: &Survey, now: Duration) -> Result<Self, Problem> {
        let (entry, seen) = (entry(image, block)?, image.observe(block)?);
        let parameters = seen.block.block_type().parameters.iter().filter(|it| it.class != Class::Alert);
        let selectors = parameters.flat_map(|parameter| {
            let whole = parameter.is_signal() || parameter.is_scale() || parameter.is_array();
            let count = if whole { 1 } else { parameter.members.len() };
            (0..count).map(move |member| Selector { parameter, member: (count > 1).then_some(member) })
        });
        let row = |selector: Selector| {
            let Parameter { name, help, .. } = *selector.parameter;
            let source = entry.links.iter().find(|(input, _)| input == name).map(|(_, source)| source.clone());
            let writable = !selector.is_read_only() && source.is_none();
            ParameterRow { reading: Reading::of(selector, &seen), help, writable, source }
        };
        let summary = Summary::of(image, block, entry, &seen, now).with_alarm(survey);
        Ok(Self {
            sequence: Sequence::of(&summary, &seen.block),
            summary,
            alarms: survey.alarms.shown().filter(|alarm| alarm.tag() == entry.tag).cloned().collect(),
            permitted: seen.block.permitted_modes().map(|mode| mode.name()).collect(),
            why: explain(image, block, now)?,
            parameters: selectors.map(row).collect(),
        })
    }
}
