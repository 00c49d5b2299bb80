//! Which nodes are on the link, and which address to probe next.

use crate::unconfirmed::MISSED_TOKENS;
use crate::{LinkSettings, Node, Nodes};

/// How many probes go to the default addresses first, after a sign that devices are waiting there.
const RUSH: u8 = 16;

/// The addresses that take turns at being probed.
#[derive(Clone, Copy, Debug)]
struct Beat {
    nodes: Nodes,
    last: Node,
}

#[derive(Clone, Debug)]
pub(super) struct LiveList {
    live: Nodes,
    /// By address: the tokens or probes that the node has ignored in a row.
    missed: Box<[u8]>,
    /// The nodes that should be there, the default addresses, and all others outside FUN and NUN.
    beats: [Beat; 3],
    beat: usize,
    sought: Option<Node>,
    rush: u8,
}

const EXPECTED: usize = 0;
const DEFAULTS: usize = 1;

impl LiveList {
    /// The expected nodes start out live, so that a scheduler that takes over disturbs no running link.
    pub(super) fn new(expected: Nodes, settings: &LinkSettings) -> Self {
        let defaults = Node::DEFAULTS.map(Node).collect();
        let polled = (Node::HOST.0..=u8::MAX).filter(|&node| node > *Node::DEVICES.end() || settings.is_polled(node));
        let others = polled.map(Node).collect::<Nodes>().without(expected).without(defaults);
        let beats = [expected, defaults, others].map(|nodes| Beat { nodes, last: Node(0) });
        Self { live: expected, missed: vec![0; 256].into(), beats, beat: 0, sought: None, rush: 0 }
    }

    pub(super) fn nodes(&self) -> Nodes {
        self.live
    }

    pub(super) fn replace(&mut self, live: Nodes) {
        self.live = live;
        self.missed.fill(0);
    }

    pub(super) fn expect_like(&mut self, other: &Self) {
        self.beats.iter_mut().zip(&other.beats).for_each(|(beat, other)| beat.nodes = other.nodes);
    }

    /// The expected devices have their places kept for them.
    pub(super) fn has_room_for(&self, node: Node) -> bool {
        let expected = self.beats[EXPECTED].nodes;
        let devices = expected.iter().chain(self.live.without(expected).iter()).filter(|node| node.is_permanent());
        !node.is_permanent() || expected.contains(node) || devices.count() < Node::MOST_DEVICES
    }

    pub(super) fn set(&mut self, node: Node, live: bool) {
        self.live.set(node, live);
        self.missed[usize::from(node.0)] = 0;
    }

    /// Tells whether the node now counts as gone.
    pub(super) fn note_answer(&mut self, node: Node, answered: bool) -> bool {
        let missed = &mut self.missed[usize::from(node.0)];
        *missed = if answered { 0 } else { *missed + 1 };
        let left = *missed >= MISSED_TOKENS;
        if left {
            self.set(node, false);
        }
        left
    }

    /// Makes this address the next to be probed.
    pub(super) fn seek(&mut self, node: Node) {
        self.sought = Some(node);
    }

    /// New devices come in crowds, and have only four addresses to share.
    pub(super) fn rush_defaults(&mut self) {
        self.rush = RUSH;
    }

    pub(super) fn is_rushing(&self) -> bool {
        self.rush > 0 || self.sought.is_some()
    }

    /// The next address to probe. `ordinary` probes keep to the rota, so that no rush can starve it.
    pub(super) fn next_probe(&mut self, ordinary: bool) -> Option<Node> {
        if ordinary {
            return (0..self.beats.len()).find_map(|_| {
                self.beat = (self.beat + 1) % self.beats.len();
                self.next_on(self.beat)
            });
        }
        self.sought.take().filter(|&node| !self.live.contains(node)).or_else(|| {
            self.rush = self.rush.checked_sub(1)?;
            self.next_on(DEFAULTS)
        })
    }

    fn next_on(&mut self, beat: usize) -> Option<Node> {
        let beat = &mut self.beats[beat];
        beat.last = beat.nodes.without(self.live).cyclically_after(beat.last)?;
        Some(beat.last)
    }
}
