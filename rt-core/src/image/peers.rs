//! How the drivers of other systems are doing. The supervisor writes this, and no worker touches it.

use std::sync::atomic::{AtomicU64, Ordering};

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::io::{Peer, Served};
use serde::{Deserialize, Serialize};

use super::{Image, Seqlock};
use crate::clock::nanos;

/// The most octets of a cause, and of a remedy. With the counters they fit a buffer.
const LONGEST_TEXT: usize = 480;
const BUFFER: usize = 128;
pub(super) const PEER_WORDS: usize = 1 + 2 * BUFFER;

/// An I/O table other than memory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PeerEntry {
    /// Its name.
    pub name: String,
    /// Its driver, such as `modbus_tcp`.
    pub driver: String,
    /// Its network address or serial port.
    pub endpoint: String,
    /// How many points it has.
    pub points: usize,
    /// How long a point can go unread before it is Bad.
    pub stale_ns: u64,
}

impl PeerEntry {
    pub(super) fn of(Peer { name, protocol, points, stale, .. }: &Peer) -> Self {
        let (driver, endpoint) = (protocol.driver().to_owned(), protocol.endpoint().to_owned());
        Self { name: name.clone(), driver, endpoint, points: points.len(), stale_ns: nanos(*stale) }
    }
}

/// How a peer's driver is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PeerState {
    /// How often it has set out to write and read all points.
    pub rounds: u64,
    /// In how many of those something went wrong.
    pub failed_rounds: u64,
    /// How long the last took.
    pub round_ns: u64,
    /// What has been wrong in the last two.
    pub trouble: Option<Problem>,
}

/// A peer, and how it is doing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the types say it")]
pub struct PeerReport {
    #[serde(flatten)]
    pub entry: PeerEntry,
    #[serde(flatten)]
    pub state: PeerState,
}

impl Image {
    fn peer_seqlock(&self, peer: usize) -> Option<Seqlock<'_, AtomicU64>> {
        let (counter, buffers) = self.peer_words().get(peer * PEER_WORDS..)?.get(..PEER_WORDS)?.split_first()?;
        Some(Seqlock { counter, buffers: buffers.split_at(BUFFER).into() })
    }

    /// Only the controller may call this.
    pub(crate) fn post_peer(&self, peer: usize, state: &PeerState) {
        let mut state = state.clone();
        for text in state.trouble.iter_mut().flat_map(|problem| [&mut problem.cause, &mut problem.remedy]) {
            text.truncate(text.floor_char_boundary(LONGEST_TEXT));
        }
        let mut octets = postcard::to_allocvec(&state).unwrap_or_default();
        octets.resize(8 * BUFFER, 0);
        let fill = |buffer: &[AtomicU64]| {
            buffer
                .iter()
                .zip(octets.as_chunks().0)
                .for_each(|(word, it)| word.store(u64::from_le_bytes(*it), Ordering::Relaxed));
        };
        self.peer_seqlock(peer).into_iter().for_each(|seqlock| seqlock.write(fill));
    }

    fn peer_state(&self, peer: usize) -> Option<PeerState> {
        let copy = |buffer: &[AtomicU64]| {
            Vec::from_iter(buffer.iter().flat_map(|it| it.load(Ordering::Relaxed).to_le_bytes()))
        };
        let seqlock = self.peer_seqlock(peer)?;
        postcard::from_bytes(&(0..3).find_map(|_| seqlock.try_read(copy))?).ok()
    }

    /// How every peer is doing.
    pub fn peers(&self) -> Vec<PeerReport> {
        let report = |(peer, entry): (usize, &PeerEntry)| PeerReport {
            entry: entry.clone(),
            state: self.peer_state(peer).unwrap_or_default(),
        };
        self.directory.peers.iter().enumerate().map(report).collect()
    }

    /// What is wrong with the peer of a point such as `rio.level` or `other:PID1.OUT`, if anything is.
    pub fn trouble_with(&self, point: &str) -> Option<Problem> {
        let name = point.split(['.', ':']).next()?;
        let peer = self.directory.peers.iter().position(|peer| peer.name == name)?;
        Some(self.peer_state(peer)?.trouble?.of(name))
    }

    /// What the plant file says of its servers.
    pub fn served(&self) -> &Served {
        &self.directory.served
    }
}
