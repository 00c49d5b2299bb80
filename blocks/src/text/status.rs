//! A status as text: quality, then substatus and limit where it has them, as in `bad:sensor_failure`.

use std::fmt;
use std::str::FromStr;

use super::spelling::{plain, spellings};
use super::{Problem, same_name, spelt};
use crate::Status;

const QUALITIES: [&str; 4] = ["bad", "uncertain", "good", "good_cascade"];
const LIMITS: [&str; 4] = ["not_limited", "low_limited", "high_limited", "constant"];

/// By quality, then by code. An empty name is a reserved code.
#[rustfmt::skip]
const SUBSTATUSES: [&[&str]; 4] = [
    &["non_specific", "configuration_error", "not_connected", "device_failure", "sensor_failure",
      "no_comm_last_value", "no_comm_no_value", "out_of_service"],
    &["non_specific", "last_usable_value", "substitute", "initial_value", "conversion_not_accurate",
      "range_violation", "sub_normal"],
    &["non_specific", "active_block_alarm", "active_advisory_alarm", "active_critical_alarm",
      "unacknowledged_block_alarm", "unacknowledged_advisory_alarm", "unacknowledged_critical_alarm", "",
      "initiate_fault_state"],
    &["non_specific", "initialization_acknowledge", "initialization_request", "not_invited", "not_selected", "",
      "local_override", "fault_state_active", "initiate_fault_state"],
];

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (quality, substatus, limits) = (self.quality() as usize, self.substatus(), self.limits() as usize);
        out.write_str(QUALITIES[quality])?;
        match SUBSTATUSES[quality].get(usize::from(substatus)) {
            _ if substatus == 0 => {}
            Some(name) if !name.is_empty() => write!(out, ":{name}")?,
            _ => write!(out, ":{substatus}")?,
        }
        if limits == 0 { Ok(()) } else { write!(out, ":{}", LIMITS[limits]) }
    }
}

/// A status as someone typed it, which may leave out the substatus or the limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StatusPattern {
    bits: u8,
    stated: u8,
}

impl StatusPattern {
    /// Whether `status` agrees in all that is stated.
    pub fn matches(self, status: Status) -> bool {
        status.0 & self.stated == self.bits
    }
}

fn code_of(name: &str, names: &[&str]) -> Option<u8> {
    let exact = names.iter().position(|known| !known.is_empty() && same_name(known, name));
    exact.or_else(|| spelt(name, names.iter().copied())).map(|code| code as u8)
}

/// Each of the `names` that `text` starts with, by its code, and what follows it.
fn beginnings<'a>(text: &'a str, names: &'a [&str]) -> impl Iterator<Item = (u8, &'a str)> {
    (0..).zip(names).filter(|(_, name)| !name.is_empty()).flat_map(move |(code, name)| {
        spellings(name).filter_map(move |spelling| Some((code, text.strip_prefix(&spelling)?)))
    })
}

impl FromStr for StatusPattern {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        Self::with_colons(text).or_else(|problem| Self::without_colons(&plain(text)).ok_or(problem))
    }
}

impl StatusPattern {
    /// As other systems print one: `Bad - Sensor Failure`, `GoodCascade NonSpecific HighLimited`.
    fn without_colons(text: &str) -> Option<Self> {
        beginnings(text, &QUALITIES).find_map(|(quality, rest)| {
            let substatuses = beginnings(rest, SUBSTATUSES[usize::from(quality)]);
            let mut readings = substatuses.map(|(code, rest)| (code << 2, 0xFC, rest)).chain([(0, 0xC0, rest)]);
            readings.find_map(|(substatus, stated, rest)| {
                let limits = beginnings(rest, &LIMITS).find(|(_, rest)| rest.is_empty()).map(|(code, _)| (code, 0x03));
                let (limits, mask) = limits.or(rest.is_empty().then_some((0, 0)))?;
                Some(Self { bits: quality << 6 | substatus | limits, stated: stated | mask })
            })
        })
    }

    fn with_colons(text: &str) -> Result<Self, Problem> {
        let mut parts = text.trim().split(':');
        let first = parts.next().unwrap_or_default();
        let quality = code_of(first, &QUALITIES).ok_or_else(|| Problem::unknown("quality", first, QUALITIES))?;
        let substatuses = SUBSTATUSES[usize::from(quality)];
        let mut pattern = Self { bits: quality << 6, stated: 0xC0 };
        for part in parts {
            let substatus = code_of(part, substatuses).or_else(|| part.parse().ok().filter(|&code| code < 16));
            let (bits, mask) = match (substatus, code_of(part, &LIMITS)) {
                (Some(substatus), _) => (substatus << 2, 0x3C),
                (None, Some(limits)) => (limits, 0x03),
                (None, None) => {
                    let known = substatuses.iter().chain(&LIMITS).copied().filter(|name| !name.is_empty());
                    return Err(Problem::unknown(
                        &format!("substatus or limit of {}", QUALITIES[usize::from(quality)]),
                        part,
                        known,
                    ));
                }
            };
            if pattern.stated & mask != 0 {
                return Err(Problem::new("a status has one substatus and one limit", "write QUALITY:SUBSTATUS:LIMIT"));
            }
            pattern = Self { bits: pattern.bits | bits, stated: pattern.stated | mask };
        }
        Ok(pattern)
    }
}

impl FromStr for Status {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        text.parse().map(|pattern: StatusPattern| Self(pattern.bits))
    }
}
