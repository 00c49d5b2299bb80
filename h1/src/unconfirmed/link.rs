//! What link masters tell each other, and the body of a time distribution. All of it is our own.

use std::time::Duration;

use crate::{Node, Nodes, fms};

const LIVE_LIST: u8 = 0x81;
const REQUEST_ROLE: u8 = 0x82;

/// The payload of a data frame between link entities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// From the LAS to the link masters: one bit for each node, the lowest address in the highest bit.
    LiveList(Nodes),
    /// From a link master to the LAS: hand the role over.
    RequestRole,
}

impl Notice {
    /// The length of a live list.
    pub(crate) const LIVE_LIST_OCTETS: usize = 33;

    /// Encodes.
    pub fn emit(self) -> fms::Octets {
        let Self::LiveList(nodes) = self else { return [REQUEST_ROLE].into_iter().collect() };
        let mut bits = [0; Self::LIVE_LIST_OCTETS - 1];
        nodes.iter().for_each(|node| bits[usize::from(node.0 / 8)] |= 0x80 >> (node.0 % 8));
        [LIVE_LIST].into_iter().chain(bits).collect()
    }

    /// `None` if the payload is something else.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        match payload {
            [REQUEST_ROLE] => Some(Self::RequestRole),
            [LIVE_LIST, bits @ ..] if payload.len() == Self::LIVE_LIST_OCTETS => {
                let live = |node: &u8| bits[usize::from(node / 8)] & 0x80 >> (node % 8) != 0;
                Some(Self::LiveList((0..=u8::MAX).filter(live).map(Node).collect()))
            }
            _ => None,
        }
    }
}

/// A time as big-endian nanoseconds.
pub(crate) fn emit_time(time: Duration) -> [u8; 8] {
    u64::try_from(time.as_nanos()).unwrap_or(u64::MAX).to_be_bytes()
}

pub(crate) fn parse_time(body: &[u8]) -> Option<Duration> {
    Some(Duration::from_nanos(u64::from_be_bytes(body.try_into().ok()?)))
}
