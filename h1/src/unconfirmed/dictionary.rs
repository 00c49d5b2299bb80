//! A device's object dictionary. The numbering and the management objects are our own.

use serde::{Deserialize, Serialize};

use super::Record;
use super::domain::Domain;
use crate::Class;
use crate::fms::Variable;

/// An entry in a device's object dictionary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Object {
    /// The device's [`Status`].
    Status,
    /// Writing four octets starts what has been downloaded, under that version, and a
    /// [`TimedStart`](super::domain::TimedStart) does so later. Writing none erases it all.
    Version,
    /// One octet; non-zero holds the device's outputs in their fault state because the host has stopped.
    HostStopped,
    /// The scheduled report.
    Report,
    /// A variable list that a client has defined.
    List(u8),
    /// Something that is downloaded. Reading it gives its checksum.
    Domain(Domain),
    /// A parameter.
    Parameter {
        /// The block's number in the device.
        block: u8,
        /// The parameter's index relative to the block; 0 is the block itself.
        index: u8,
    },
    /// Several parameters at once.
    View {
        /// The block's number in the device.
        block: u8,
        /// The view's number, below 32.
        view: u8,
    },
}

impl Object {
    /// The most function blocks that a dictionary has room for. They are numbered from 0.
    pub const MOST_BLOCKS: usize = 200;
    /// The number of the resource block. The transducer blocks follow it.
    pub const RESOURCE: u8 = 200;
    /// The most transducer blocks that a dictionary has room for.
    pub const MOST_TRANSDUCERS: usize = 54;
    /// The most variable lists.
    pub const MOST_LISTS: u8 = 16;

    const FIXED: [Self; 8] = [
        Self::Status,
        Self::Version,
        Self::HostStopped,
        Self::Report,
        Self::Domain(Domain::Links),
        Self::Domain(Domain::Starts),
        Self::Domain(Domain::Schedule),
        Self::Domain(Domain::Handover),
    ];
    const FIRST_LIST: u8 = 0x10;
    const FIRST_BLOCK_DOMAIN: u8 = 0x20;
    const FIRST_VIEW: u8 = 0xE0;

    /// Its index. The first 256 are for management, and then each block has as many.
    pub fn index(self) -> u16 {
        u16::from_be_bytes(match self {
            Self::Parameter { block, index } => [block.wrapping_add(1), index],
            Self::View { block, view } => [block.wrapping_add(1), Self::FIRST_VIEW | view],
            Self::List(list) => [0, Self::FIRST_LIST | list],
            Self::Domain(Domain::Block(block)) => [0, Self::FIRST_BLOCK_DOMAIN.wrapping_add(block)],
            _ => [0, Self::FIXED.iter().position(|&fixed| fixed == self).unwrap_or_default() as u8],
        })
    }

    /// The object at this index.
    pub fn at(index: u16) -> Option<Self> {
        Some(match index.to_be_bytes() {
            [0, low @ Self::FIRST_BLOCK_DOMAIN..=u8::MAX] => {
                Self::Domain(Domain::Block(low - Self::FIRST_BLOCK_DOMAIN))
            }
            [0, low @ Self::FIRST_LIST..=u8::MAX] => Self::List(low - Self::FIRST_LIST),
            [0, low] => *Self::FIXED.get(usize::from(low))?,
            [page, low @ Self::FIRST_VIEW..=u8::MAX] => Self::View { block: page - 1, view: low - Self::FIRST_VIEW },
            [page, index] => Self::Parameter { block: page - 1, index },
        })
    }
}

impl From<Object> for Variable {
    fn from(object: Object) -> Self {
        Self { index: object.index(), subindex: None }
    }
}

/// How a device stands. Parsing one does not allocate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// What it can do on the link.
    pub class: Class,
    /// How often it has started, which tells a restart from an outage of the wire.
    pub starts: u32,
    /// The version of what it runs.
    pub version: Option<u32>,
    /// See [`Object::HostStopped`].
    pub host_stopped: bool,
    /// Whether it refuses writes and downloads.
    pub locked: bool,
}

impl Record for Status {}

/// What the dictionary says of a block or a parameter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Description {
    /// The object's index.
    pub index: u16,
    /// A block's tag, or a parameter's name.
    pub name: String,
    /// A block's type; empty for a parameter.
    pub block_type: String,
    /// The length of a parameter's value; 0 for a block.
    pub octets: u8,
}

impl Record for Description {}
