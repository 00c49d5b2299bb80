//! The bodies of alerts, trends and scheduled reports. All of them are our own.

use std::time::Duration;

use super::domain::{ReportList, checksum};
use super::link::{emit_time, parse_time};
use super::publication::{emit_sample, parse_sample};
use crate::{Sample, fms};

/// A change of an alarm or of a setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alert<'a> {
    /// From 2 to 15; higher is more urgent.
    pub priority: u8,
    /// The block's record of it, with its time stamp.
    pub record: &'a [u8],
}

impl<'a> Alert<'a> {
    /// `None` if the record is too long.
    pub fn emit(&self) -> Option<fms::Octets> {
        let mut out = fms::Octets::from_iter([self.priority]);
        out.try_extend_from_slice(self.record).ok().map(|()| out)
    }

    /// `None` if there are no octets.
    pub fn parse(octets: &'a [u8]) -> Option<Self> {
        octets.split_first().map(|(&priority, record)| Self { priority, record })
    }
}

/// The values of one parameter at consecutive executions of its block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trend {
    /// When the last was taken, on the application clock.
    pub time: Duration,
    /// Oldest first. They are all analog or all discrete.
    pub samples: [Sample; Self::SAMPLES],
}

impl Trend {
    /// How many values a trend has.
    pub(crate) const SAMPLES: usize = 16;

    /// Encodes.
    pub fn emit(&self) -> fms::Octets {
        let mut out = fms::Octets::from_iter(emit_time(self.time));
        // At most 88 octets in all.
        self.samples.iter().for_each(|&sample| _ = emit_sample(sample, &mut out));
        out
    }

    /// `None` if the octets are not a trend.
    pub fn parse(octets: &[u8]) -> Option<Self> {
        let (time, values) = octets.split_at_checked(8).filter(|(_, values)| values.len() % Self::SAMPLES == 0)?;
        let size = values.len() / Self::SAMPLES;
        let mut samples = [parse_sample(&values[..size])?; Self::SAMPLES];
        for (sample, octets) in samples.iter_mut().zip(values.chunks(size)) {
            *sample = parse_sample(octets)?;
        }
        Some(Self { time: parse_time(time)?, samples })
    }
}

impl ReportList {
    /// The most octets that the values of a report may take.
    pub const MOST_OCTETS: usize = fms::MAX_DATA - 2;

    /// Heads each report, before the values, so that a receiver with another list takes nothing from it.
    pub fn revision(&self) -> [u8; 2] {
        let indexes: Vec<u8> = self.variables.iter().flat_map(|index| index.to_be_bytes()).collect();
        (checksum(&indexes) as u16).to_be_bytes()
    }
}
