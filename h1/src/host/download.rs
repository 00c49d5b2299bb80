//! Bringing a device's domains into line with the plan. Each is compared, and if it differs, sent and read back.

use super::Fault;
use crate::fms::{Data, Verb};
use crate::unconfirmed::Object;
use crate::unconfirmed::domain::{Download, SEGMENT, checksum};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Compare,
    Initiate,
    Send(usize),
    Terminate,
    Verify(usize),
}

/// How far a download has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transfer {
    domain: usize,
    phase: Phase,
}

fn segment(octets: &[u8], offset: usize) -> &[u8] {
    octets.get(offset..octets.len().min(offset + SEGMENT)).unwrap_or_default()
}

impl Transfer {
    /// One that has not begun.
    pub const START: Self = Self { domain: 0, phase: Phase::Compare };

    /// The next request; `None` once every domain is right.
    pub fn request(self, download: &Download) -> Option<(Verb, Object, Data)> {
        let (domain, octets) = download.0.get(self.domain)?;
        let at = |offset: usize| (offset as u16).to_be_bytes().into_iter();
        let (verb, data) = match self.phase {
            Phase::Compare => (Verb::Read, Data::new()),
            Phase::Initiate => (Verb::InitiateDownload, Data::new()),
            Phase::Send(offset) => {
                (Verb::DownloadSegment, at(offset).chain(segment(octets, offset).iter().copied()).collect())
            }
            Phase::Terminate => (Verb::TerminateDownload, checksum(octets).to_be_bytes().into_iter().collect()),
            Phase::Verify(offset) => (Verb::Upload, at(offset).collect()),
        };
        Some((verb, Object::Domain(*domain), data))
    }

    /// Where the download stands after this answer to its request.
    pub fn after(self, answer: &[u8], download: &Download) -> Result<Self, Fault> {
        let octets = download.0.get(self.domain).map_or(&[][..], |(_, octets)| octets);
        let next_domain = Self { domain: self.domain + 1, phase: Phase::Compare };
        let phase = match self.phase {
            Phase::Compare if answer == checksum(octets).to_be_bytes() => return Ok(next_domain),
            Phase::Compare => Phase::Initiate,
            Phase::Initiate => Phase::Send(0),
            Phase::Send(offset) if offset + SEGMENT < octets.len() => Phase::Send(offset + SEGMENT),
            Phase::Send(_) => Phase::Terminate,
            Phase::Terminate => Phase::Verify(0),
            Phase::Verify(offset) if answer != segment(octets, offset) => return Err(Fault::ReadBackDiffers),
            Phase::Verify(offset) if offset + SEGMENT < octets.len() => Phase::Verify(offset + SEGMENT),
            Phase::Verify(_) => return Ok(next_domain),
        };
        Ok(Self { phase, ..self })
    }

    /// The octets that have been sent and read back or found right, and all that there are, each counted twice.
    pub(super) fn progress(self, download: &Download) -> (u32, u32) {
        let lengths = || download.0.iter().map(|(_, octets)| octets.len());
        let length = lengths().nth(self.domain).unwrap_or(0);
        let current = match self.phase {
            Phase::Compare | Phase::Initiate => 0,
            Phase::Send(offset) => offset,
            Phase::Terminate => length,
            Phase::Verify(offset) => length + offset,
        };
        ((2 * lengths().take(self.domain).sum::<usize>() + current) as u32, 2 * lengths().sum::<usize>() as u32)
    }
}
