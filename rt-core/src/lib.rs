//! The real-time core: executes a [`Plan`](fieldloop_schedules::Plan), and lets other processes watch and operate it.
//!
//! ```text
//!             ┌─ Worker ── task ────┐ routes
//! Controller ─┼─ Worker ── task ────┤
//!             ├─ Worker ── segments ┘ ── Port ── H1
//!             └─ Desk ── orders to the workers, and their answers; a PeerPort for each driver
//! ```
//!
//! A [`Worker`] does no waiting of its own: it is told the time. [`realtime`] gives each a pinned thread on the
//! monotonic clock, and a simulation steps the same workers on a virtual one. What a worker does when it is stepped
//! never allocates, locks, blocks or formats. It publishes to the [`image`], which tools map read-only after asking
//! for it on the [`control`] socket.

mod alarms;
mod clock;
mod configuration;
pub mod control;
mod controller;
mod courier;
mod desk;
pub mod diagnosis;
mod disk;
mod executor;
pub mod image;
mod interface;
mod journal;
mod lagging;
mod order;
mod peer;
mod port;
mod prefetch;
pub mod publication;
pub mod realtime;
pub mod recording;
mod route;
mod segment;
mod service;
pub mod store;
pub mod swap;
mod tape;
mod task;
mod worker;

pub use alarms::{AlarmList, ListedAlarm, Shelved};
pub use clock::{Clock, Monotonic};
pub use controller::Controller;
pub use courier::Courier;
pub use desk::{Desk, Ticket};
pub(crate) use executor::Executor;
pub use interface::{InterfaceErrors, InterfaceFault, InterfaceReport, InterfaceState};
pub use journal::{Event, EventKind, Journal};
pub use peer::PeerPort;
pub use port::{Listener, Port, Reception};
pub use route::Exchange;
pub use segment::console::LinkRequest;
pub use service::{Service, Services};
pub use worker::{Posting, Worker};
