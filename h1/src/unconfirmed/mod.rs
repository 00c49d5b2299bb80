//! Every code and layout that no public source attests. A real device may well differ in any of them.
//!
//! `docs/h1.md` lists each message as attested, inferred or our own.

pub mod connection;
mod dictionary;
pub mod domain;
pub mod link;
pub(crate) mod publication;
pub mod report;
pub(crate) mod service;
pub mod sm;

pub use dictionary::{Description, Object, Status};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Address, Node};

/// Frame-control octets with their flag bits clear. The five attested octets fit these patterns.
pub(crate) mod control {
    pub(crate) const ESTABLISH_CONNECTION: u8 = 0xF0;
    pub(crate) const COMPEL_DATA_WITH_SOURCE: u8 = 0xF0;
    pub(crate) const COMPEL_DATA: u8 = 0xB0;
    pub(crate) const DATA_BETWEEN: u8 = 0xD0;
    pub(crate) const DATA_TO: u8 = 0x90;
    pub(crate) const DATA_FROM: u8 = 0x50;
    pub(crate) const PASS_TOKEN: u8 = 0x30;
    pub(crate) const RETURN_TOKEN: u8 = 0x34;
    pub(crate) const REQUEST_INTERVAL: u8 = 0x20;
    pub(crate) const PROBE_NODE: u8 = 0x26;
    pub(crate) const PROBE_RESPONSE: u8 = 0x27;
    pub(crate) const TIME_DISTRIBUTION: u8 = 0x11;
    pub(crate) const CLAIM_LAS: u8 = 0x01;
    pub(crate) const TRANSFER_LAS: u8 = 0x06;

    /// The sender is done with the token.
    pub(crate) const FINAL: u8 = 0x04;
    pub(crate) const PRIORITY: u8 = 0x03;
}

/// Lengths of frames, FCS included.
pub(crate) mod length {
    pub(crate) const COMPEL_DATA: usize = 5;
    /// A publication with no payload.
    pub(crate) const PUBLICATION_HEADER: usize = 5;
    pub(crate) const PASS_TOKEN: usize = 6;
    pub(crate) const RETURN_TOKEN: usize = 3;
    pub(crate) const REQUEST_INTERVAL: usize = 5;
    pub(crate) const PROBE_NODE: usize = 10;
    pub(crate) const PROBE_RESPONSE: usize = 11;
    pub(crate) const TIME_DISTRIBUTION: usize = 12;
    /// A data frame with both addresses and no payload.
    pub(crate) const MESSAGE_HEADER: usize = 7;
    /// The same with the largest payload.
    pub(crate) const MESSAGE: usize = MESSAGE_HEADER + crate::fms::MAX_PDU;
}

/// How many tokens in a row a node may ignore before it leaves the live list.
pub(crate) const MISSED_TOKENS: u8 = 3;

/// Where the host's client sits.
pub const CLIENT: Address = Node::HOST.at(0x20);
/// The group of all link masters, which the live list is sent to.
pub(crate) const LINK_MASTERS: Address = Node(0x01).at(0x00);
/// The group of all system managers.
pub const MANAGERS: Address = manager(Node(0x01));
/// The group that scheduled reports are sent to.
pub const REPORTS: Address = Node(0x01).at(0x12);

/// Where a node's system management sits.
pub const fn manager(node: Node) -> Address {
    node.at(0x02)
}

/// Where a device's server sits. Ours reaches the function blocks too, and is the source of its reports.
pub const fn server(node: Node) -> Address {
    node.at(0xF8)
}

/// Where a node's publication with this number comes from; `None` once the configurable selectors run out.
pub fn publisher(node: Node, number: usize) -> Option<Address> {
    let selector = u8::try_from(number).ok()?.checked_add(0x21)?;
    (selector <= 0xF7).then(|| node.at(selector))
}

/// A record of our own that is laid out in the postcard wire format: its fields in order, integers as varints.
pub trait Record: Serialize + DeserializeOwned {
    /// Whether the values make sense together.
    fn is_sound(&self) -> bool {
        true
    }

    /// Encodes. This allocates, so a worker does not call it.
    fn emit(&self) -> Vec<u8> {
        postcard::to_allocvec(self).unwrap_or_default()
    }

    /// `None` unless the octets are one sound record and nothing more.
    fn parse(octets: &[u8]) -> Option<Self> {
        let (record, rest): (Self, _) = postcard::take_from_bytes(octets).ok()?;
        (rest.is_empty() && record.is_sound()).then_some(record)
    }
}
