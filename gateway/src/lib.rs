//! What people and other systems see of a running controller.
//!
//! Everything here is a client of the image and the control socket, in a process of its own.
//!
//! - [`view`] turns an image into what an operator wants to know. It does no I/O, so it works on a simulation too.
//! - A [`Lookout`] keeps such a view fresh across hot swaps and restarts, and records its [`History`].
//! - The servers [`web`], [`modbus`] and [`hse`] answer from a lookout. Those for machines write through a [`Clerk`].

#![forbid(unsafe_code)]

mod alarm_feed;
mod allowance;
mod clerk;
mod history;
pub mod hse;
mod lookout;
pub mod modbus;
mod operators;
pub mod view;
pub mod web;

pub use alarm_feed::AlarmFeed;
pub use allowance::Allowance;
pub use clerk::{Clerk, Declined, Entry};
pub use history::{History, Trace, Traces};
pub use lookout::{Attachment, Lookout, Sight};
pub use operators::Operators;
