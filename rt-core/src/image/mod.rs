//! The shared-memory image: what every unit last published, for any process to read without hurting it.
//!
//! ```text
//! header │ unit 0: gauges, histograms, block times, scope, counter, two snapshot buffers │ … │ links │ peers │ directory
//! ```
//!
//! All of it is 64-bit atomics. The directory, JSON that never changes, says where each unit and block is. A hot
//! swap makes a new image, and marks the old one as superseded.

mod directory;
mod histogram;
mod layout;
mod link;
mod memory;
mod notices;
mod peers;
mod probe;
mod punctuality;
mod reader;
mod report;
mod scope;
mod seqlock;
mod writer;

pub use directory::{BlockEntry, Name, UnitEntry, UnitKind};
pub use fieldloop_schedules::plan::BlockId;
pub use histogram::{Histogram, Quantiles};
pub(crate) use layout::{Gauge, entry_timers};
pub(crate) use link::LinkWriter;
pub use link::{DeviceTraffic, FrameCounters, LinkEntry, LinkState, Overheard};
pub(crate) use notices::Departure;
pub use peers::{PeerEntry, PeerReport, PeerState};
pub use probe::{Probe, Sample};
pub use punctuality::{Delay, Punctuality};
pub use reader::{Image, Observation, Origin};
pub use report::{BlockTiming, Health, LinkReport, Overrun, OverrunCause, Report, UnitReport};
pub(crate) use seqlock::Seqlock;
pub(crate) use writer::{Contact, Meters, Snapshots};
