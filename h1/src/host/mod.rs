//! The host above the link: requests to devices, and commissioning. Nothing here allocates after construction.

mod channel;
mod download;
mod peer;
mod roster;

use std::time::Duration;

pub use channel::{Channel, Lane, Outcome};
pub use download::Transfer;
pub use roster::Roster;
use serde::{Deserialize, Serialize};

use crate::unconfirmed::domain::Download;
use crate::{Class, DeviceId, Identity, Node, NodeCounters, Rejection, Tag, Tally};

/// A device as the plan has it.
#[derive(Clone, Debug)]
pub struct Target {
    tag: Tag,
    node: Node,
    id: Option<DeviceId>,
    download: Download,
    version: u32,
    settling_time: Duration,
}

impl Target {
    /// `id` picks the device out from others that have no tag yet. Within `settling_time` each block has executed.
    pub fn new(tag: Tag, node: Node, id: Option<DeviceId>, download: Download, settling_time: Duration) -> Self {
        Self { tag, node, id, version: download.version(), download, settling_time }
    }
}

/// What an engineer can ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Command {
    /// Make a device the one that is planned at an address.
    Commission {
        /// The planned address.
        address: Node,
        /// The device.
        id: DeviceId,
        /// Whether to decommission the one that has the place now.
        replace: bool,
    },
    /// Put the outputs of the device at this address in their fault state, and take its configuration, address and tag.
    Decommission(Node),
    /// Connect to the device at this address anew, which calls off any timed start, and check what it runs.
    Recheck(Node),
}

/// Why a command was not started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// The plan has no device at the address.
    NotPlanned,
    /// The device is not on the live list, or has not said who it is.
    NotOnTheBus,
    /// The device is commissioned as the one at this address.
    InUse(Node),
    /// Another device has the place.
    Commissioned,
}

/// Where the host is with the device at an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stage {
    /// Nothing answers there.
    Absent,
    /// A device answers, and is kept off the live list.
    Rejected(Rejection),
    /// It is being asked who it is.
    Identifying,
    /// It is not known to be in the plan.
    Unassigned,
    /// It is at a visitor's address, and is left alone.
    Visitor,
    /// The plan has another device at this address.
    Conflict,
    /// It is being given its tag and address.
    Assigning,
    /// It is being asked what it runs.
    Checking,
    /// Its configuration is being sent and read back.
    #[expect(missing_docs, reason = "the names say all")]
    Downloading { done: u32, total: u32 },
    /// It runs the plan's configuration.
    Running,
    /// It is being decommissioned.
    Decommissioning,
    /// Something has failed, and will be tried again.
    Failed,
}

/// What last went wrong with a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Fault {
    /// It takes the token and does not answer requests.
    Silent,
    /// Its answer made no sense.
    NotUnderstood,
    /// It refused a request, for the [`reason`](crate::fms::reason) with this code.
    Refused(u8),
    /// What was read back is not what was sent.
    ReadBackDiffers,
    /// The device at this address has the same tag.
    DuplicateTag(Node),
}

/// How one address stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PeerReport {
    /// The address.
    pub node: Node,
    /// The tag of the device that the plan has there.
    pub planned: Option<Tag>,
    /// Where the host is with it.
    pub stage: Stage,
    /// Who is there, or who last was.
    pub identity: Option<Identity>,
    /// What that device can do on the link.
    pub class: Option<Class>,
    /// What last went wrong.
    pub fault: Option<Fault>,
    /// What the LAS has counted.
    pub counters: NodeCounters,
    /// How often the device was found to have restarted.
    pub restarts: Tally,
    /// How often it has been configured.
    pub downloads: Tally,
    /// How many requests have had to be sent again.
    pub retries: u64,
}

impl PeerReport {
    /// Who is at the address, if that is known for sure.
    pub fn occupant(&self) -> Option<Identity> {
        self.identity.filter(|_| !matches!(self.stage, Stage::Absent | Stage::Rejected(_) | Stage::Identifying))
    }
}
