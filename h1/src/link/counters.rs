//! What a scheduler has seen go right and wrong. Times are link times.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{LinkSettings, Node, ProbeResponse};

/// How often something has happened, and when it last did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    /// How often.
    pub count: u64,
    /// When it last did; zero if it never has.
    pub last: Duration,
}

impl Tally {
    /// Counts one more.
    pub fn note(&mut self, now: Duration) {
        *self = Self { count: self.count + 1, last: now };
    }
}

/// The timing that a node has asked for, in octets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Needs {
    /// The least `slot_time` × `max_response_delay`.
    pub response_window: u16,
    /// The least `min_inter_pdu_delay`.
    pub min_inter_pdu_delay: u8,
}

impl Needs {
    pub(super) fn of(response: &ProbeResponse) -> Self {
        Self { response_window: response.response_window, min_inter_pdu_delay: response.min_inter_pdu_delay }
    }

    /// Whether a link with these settings is slow enough.
    pub fn are_met_by(self, settings: &LinkSettings) -> bool {
        u32::from(self.response_window) <= u32::from(settings.slot_time) * u32::from(settings.max_response_delay)
            && self.min_inter_pdu_delay <= settings.min_inter_pdu_delay
    }
}

/// Why a node that answers its probes is kept off the live list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Rejection {
    /// It needs slower link settings.
    TooSlow(Needs),
    /// The live list is full.
    NoRoom,
}

/// The counters of one address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeCounters {
    /// Tokens passed to it.
    pub tokens: u64,
    /// Those that it did not use or return.
    pub unanswered_tokens: Tally,
    /// Damaged frames where its answer should have been.
    pub damaged_answers: Tally,
    /// How often it has left the live list.
    pub departures: Tally,
    /// How often it has been activated.
    pub activations: Tally,
    /// Why it was turned away when it was last probed.
    pub rejection: Option<Rejection>,
}

/// The counters of one scheduled publication.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SlotCounters {
    /// How often its slot has come.
    pub compels: u64,
    /// How often no publication followed.
    pub unanswered: Tally,
}

/// The counters of the whole link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkCounters {
    /// Slots that had passed before the LAS was polled.
    pub skipped_slots: u64,
    /// Compel-data frames that got no publication.
    pub unanswered_compels: u64,
    /// Tokens that were not used or returned.
    pub unanswered_tokens: u64,
    /// How many nodes have been activated.
    pub activations: u64,
    /// How often the token has gone round.
    pub(crate) rotations: u64,
    /// How long the last rotation took.
    pub rotation_time: Duration,
    /// How often this node has become the LAS.
    pub takeovers: Tally,
    /// Frames that another scheduler sent while this node was the LAS.
    pub rival_frames: Tally,
}

/// All the counters of a scheduler.
#[derive(Clone, Debug)]
pub struct Counters {
    /// Those of the link.
    pub link: LinkCounters,
    /// Those of each slot, in the order of the schedule.
    pub slots: Box<[SlotCounters]>,
    /// The nodes that have a [`NodeCounters::rejection`].
    pub(crate) rejected: crate::Nodes,
    nodes: Box<[NodeCounters]>,
}

impl Counters {
    pub(super) fn new(slots: usize) -> Self {
        Self {
            link: LinkCounters::default(),
            slots: vec![SlotCounters::default(); slots].into(),
            rejected: crate::Nodes::default(),
            nodes: vec![NodeCounters::default(); 256].into(),
        }
    }

    /// Those of one address.
    pub fn node(&self, node: Node) -> &NodeCounters {
        &self.nodes[usize::from(node.0)]
    }

    pub(super) fn node_mut(&mut self, node: Node) -> &mut NodeCounters {
        &mut self.nodes[usize::from(node.0)]
    }

    pub(super) fn reject(&mut self, node: Node, rejection: Option<Rejection>) {
        self.node_mut(node).rejection = rejection;
        self.rejected.set(node, rejection.is_some());
    }
}
