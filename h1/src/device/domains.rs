//! What has been downloaded to a device. It is only stored here; the device starts all of it at once, or none.

use std::collections::BTreeMap;

use crate::fms::{Octets, Verb, reason};
use crate::unconfirmed::domain::{Domain, Download, MOST_OCTETS, SEGMENT, checksum};

/// A device's domains, and the download that is under way.
#[derive(Clone, Debug, Default)]
pub struct Domains {
    stored: BTreeMap<Domain, Vec<u8>>,
    arriving: Option<(Domain, Vec<u8>)>,
    /// The version that runs. A download leaves it as it is, until that is started.
    pub version: Option<u32>,
}

impl Domains {
    /// The domains of a device to which this has been downloaded.
    pub fn holding(download: &Download) -> Self {
        Self { stored: download.0.iter().cloned().collect(), arriving: None, version: Some(download.version()) }
    }

    /// The contents of one; nothing if it has never been downloaded.
    pub fn get(&self, domain: Domain) -> &[u8] {
        self.stored.get(&domain).map_or(&[], Vec::as_slice)
    }

    /// Serves a request. An error is the [`reason`] for refusing it.
    pub fn serve(&mut self, verb: Verb, domain: Domain, data: &[u8]) -> Result<Octets, u8> {
        let offset = data.split_first_chunk().map(|(offset, rest)| (usize::from(u16::from_be_bytes(*offset)), rest));
        let arriving = self.arriving.as_mut().filter(|(which, _)| *which == domain).map(|(_, octets)| octets);
        match (verb, offset, arriving) {
            (Verb::Read, ..) => return Ok(checksum(self.get(domain)).to_be_bytes().into_iter().collect()),
            (Verb::Upload, Some((offset, [])), _) => {
                return Ok(self.get(domain).iter().skip(offset).take(SEGMENT).copied().collect());
            }
            (Verb::InitiateDownload, ..) => self.arriving = Some((domain, Vec::new())),
            (Verb::DownloadSegment, Some((offset, segment)), _) if offset + segment.len() > MOST_OCTETS => {
                return Err(reason::NO_ROOM);
            }
            (Verb::DownloadSegment, Some((offset, segment)), Some(octets)) if offset == octets.len() => {
                octets.extend(segment);
            }
            (Verb::TerminateDownload, _, Some(octets)) if data == checksum(octets).to_be_bytes() => {
                self.stored.extend(self.arriving.take());
            }
            (Verb::DownloadSegment | Verb::TerminateDownload | Verb::Upload, ..) => {
                return Err(reason::BROKEN_DOWNLOAD);
            }
            _ => return Err(reason::NO_SUCH_OBJECT),
        }
        Ok(Octets::new())
    }
}
