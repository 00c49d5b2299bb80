//! Short addresses: a node, and a selector within it.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// A node's address on its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Node(pub u8);

impl Node {
    /// Where the host sits.
    pub const HOST: Self = Self(0x10);
    /// The addresses of commissioned field devices.
    pub const DEVICES: RangeInclusive<u8> = 0x14..=0xF7;
    /// Where devices wait that have not been given an address.
    pub(crate) const DEFAULTS: RangeInclusive<u8> = 0xF8..=0xFB;
    /// Where temporary devices, such as handhelds, sit.
    pub(crate) const VISITORS: RangeInclusive<u8> = 0xFC..=0xFF;
    /// The most commissioned devices on one link.
    pub const MOST_DEVICES: usize = 32;

    /// The address of one selector in this node.
    pub const fn at(self, selector: u8) -> Address {
        Address { node: self, selector }
    }

    /// The node's own link entity.
    pub const fn link_entity(self) -> Address {
        self.at(0x00)
    }

    /// Whether it is one of [`Node::DEVICES`].
    pub fn is_permanent(self) -> bool {
        Self::DEVICES.contains(&self.0)
    }

    /// Whether it is one of the four addresses, from 0xF8, at which devices wait to be given their own.
    pub fn is_default(self) -> bool {
        Self::DEFAULTS.contains(&self.0)
    }
}

impl fmt::Display for Node {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "0x{:02X}", self.0)
    }
}

/// One end of a relationship between nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Address {
    /// The node.
    pub node: Node,
    /// Which of its access points.
    pub selector: u8,
}

impl Address {
    /// Whichever node is the Link Active Scheduler.
    pub const LAS: Self = Node(0x04).link_entity();
    /// The group that alerts are sent to.
    pub const ALERTS: Self = Node(0x01).at(0x10);
    /// The group that trends are sent to.
    pub const TRENDS: Self = Node(0x01).at(0x11);
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:02X}.{:02X}", self.node.0, self.selector)
    }
}

/// A set of nodes, one bit each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Nodes([u64; 4]);

impl Nodes {
    /// Whether the node is in the set.
    pub(crate) fn contains(&self, node: Node) -> bool {
        self.0[usize::from(node.0 / 64)] >> (node.0 % 64) & 1 == 1
    }

    /// Puts the node in the set, or takes it out.
    pub(crate) fn set(&mut self, node: Node, present: bool) {
        let (word, bit) = (&mut self.0[usize::from(node.0 / 64)], 1 << (node.0 % 64));
        *word = if present { *word | bit } else { *word & !bit };
    }

    /// The nodes in address order.
    pub fn iter(self) -> impl Iterator<Item = Node> {
        std::iter::successors(self.first_from(0), move |&node| self.after(node))
    }

    /// The next node in address order.
    pub(crate) fn after(&self, node: Node) -> Option<Node> {
        self.first_from(node.0.checked_add(1)?)
    }

    /// The same, going round from the last to the first.
    pub(crate) fn cyclically_after(&self, node: Node) -> Option<Node> {
        self.after(node).or_else(|| self.first_from(0))
    }

    fn first_from(&self, lowest: u8) -> Option<Node> {
        (lowest / 64..4).find_map(|word| {
            let bits = self.0[usize::from(word)] & u64::MAX << lowest.saturating_sub(64 * word);
            (bits != 0).then(|| Node(64 * word + bits.trailing_zeros() as u8))
        })
    }

    /// The nodes of this set that are not in the other.
    #[must_use]
    pub(crate) fn without(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & !other.0[word]))
    }
}

impl FromIterator<Node> for Nodes {
    fn from_iter<I: IntoIterator<Item = Node>>(nodes: I) -> Self {
        let mut set = Self::default();
        nodes.into_iter().for_each(|node| set.set(node, true));
        set
    }
}
