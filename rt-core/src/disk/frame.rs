//! The form of every binary file that a controller keeps: a heading, and then records that are each checked.
//!
//! ```text
//! 12 octets that name the kind of file │ version │ length │ CRC-32 │ record │ length │ CRC-32 │ record …
//! ```
//!
//! Version, length and CRC are four octets each, little-endian. A record is in postcard's encoding.

use std::io::{self, Read};

use crc::{CRC_32_ISO_HDLC, Crc, Table};
use serde::Serialize;
use serde::de::DeserializeOwned;

static CHECKSUM: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);

pub(crate) fn checksum(octets: &[u8]) -> u32 {
    CHECKSUM.checksum(octets)
}

/// A kind of file.
#[derive(Clone, Copy)]
pub(crate) struct Format {
    pub(crate) magic: &'static [u8; 12],
    pub(crate) version: u32,
}

/// Why a file cannot be read any further.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("is damaged or cut short")]
    Damaged,
    #[error("is in format {0}, which is newer than this program")]
    Newer(u32),
    #[error("cannot be read: {0}")]
    Unreadable(String),
}

impl From<io::Error> for Flaw {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Damaged } else { Self::Unreadable(error.to_string()) }
    }
}

impl Format {
    /// A file with no records yet.
    pub(crate) fn heading(self) -> Vec<u8> {
        [self.magic.as_slice(), &self.version.to_le_bytes()].concat()
    }

    pub(crate) fn read_heading(self, input: &mut impl Read) -> Result<(), Flaw> {
        let mut heading = [0; 16];
        input.read_exact(&mut heading)?;
        match heading.strip_prefix(self.magic).and_then(|version| version.try_into().ok()).map(u32::from_le_bytes) {
            Some(version) if version == self.version => Ok(()),
            Some(version) if version > self.version => Err(Flaw::Newer(version)),
            _ => Err(Flaw::Damaged),
        }
    }
}

/// Appends a record.
pub(crate) fn put(record: &impl Serialize, out: &mut Vec<u8>) {
    let octets = postcard::to_allocvec(record).unwrap_or_default();
    out.extend((octets.len() as u32).to_le_bytes());
    out.extend(checksum(&octets).to_le_bytes());
    out.extend(octets);
}

/// The next record; `None` at the end of the file.
pub(crate) fn take<T: DeserializeOwned>(input: &mut impl Read) -> Result<Option<T>, Flaw> {
    let mut read = |length: u32| {
        let mut octets = Vec::new();
        input.take(length.into()).read_to_end(&mut octets).map(|_| octets)
    };
    let head = read(8)?;
    let ([length, sum], []) = head.as_chunks() else {
        return if head.is_empty() { Ok(None) } else { Err(Flaw::Damaged) };
    };
    let octets = read(u32::from_le_bytes(*length))?;
    let is_whole =
        octets.len() == u32::from_le_bytes(*length) as usize && checksum(&octets) == u32::from_le_bytes(*sum);
    is_whole.then(|| postcard::from_bytes(&octets).ok()).flatten().map(Some).ok_or(Flaw::Damaged)
}
