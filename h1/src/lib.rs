//! The FOUNDATION Fieldbus H1 protocol as state machines without I/O: time and bytes in, frames out.
//!
//! - [`Frame`] and [`fms::Pdu`] are the codecs. `parse` accepts any bytes without panicking; `emit` is its inverse.
//! - A [`Station`] holds what a node publishes, subscribes to and has queued.
//! - A [`Link`] speaks for its station: it answers the LAS, or is the LAS.
//! - [`host`] makes requests and commissions devices. [`device`] is the other end of that.
//! - [`dissect`] puts frames into words.
//! - [`hse`] has the messages of High Speed Ethernet.
//! - [`unconfirmed`] has every code and layout that no public source attests.
//!
//! Times are durations since an epoch of the caller's choosing. Nothing that the host runs on a segment allocates
//! after construction.

#![forbid(unsafe_code)]

mod address;
mod container;
pub mod device;
pub mod dissect;
pub mod fms;
mod frame;
pub mod host;
pub mod hse;
mod identity;
mod link;
mod rota;
mod schedule;
mod settings;
mod station;
pub mod unconfirmed;

pub use address::{Address, Node, Nodes};
pub use container::{Container, Member, Sample};
pub use frame::{Activation, Frame, FrameError, MAX_PACKET, Packet, Priority, Probe, ProbeResponse};
pub use identity::{Class, DeviceId, Identity, Tag, Visible};
pub use link::{Counters, Link, LinkClock, LinkCounters, Needs, NodeCounters, Rejection, SlotCounters, Tally};
pub use rota::Rota;
pub use schedule::{LinkSchedule, Slot};
pub use settings::{LinkSettings, OCTET};
pub use station::{Message, Reading, Station};
