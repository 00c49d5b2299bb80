//! One block in full.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Class, Parameter, Selector};
use fieldloop_rt::image::{BlockId, Image};
use serde::Serialize;

use super::block::entry;
use super::{AlarmRow, Explanation, Reading, Sequence, Summary, Survey, explain};

/// One parameter of a faceplate. A record has a row for each member.
#[derive(Clone, Debug, Serialize)]
struct ParameterRow {
    /// Its value.
    #[serde(flatten)]
    reading: Reading,
    /// What it is for.
    help: &'static str,
    /// Whether some mode lets it be written.
    writable: bool,
    /// For a linked input: the output that it reads.
    source: Option<String>,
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
    parameters: Vec<ParameterRow>,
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
        let summary = Summary::of(image, block, entry, &seen, now).with_alarm(&survey.alarms);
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
