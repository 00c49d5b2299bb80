//! What people and other systems see of a running controller.
//!
//! Everything here is a client of the image and the control socket, in a process of its own.
//!
//! - [`view`] turns an image into what an operator wants to know. It does no I/O, so it works on a simulation too.
//! - A [`Lookout`] keeps such a view fresh across hot swaps and restarts, and records its [`History`].
//! - Each server, such as [`web`], answers from a lookout.

#![forbid(unsafe_code)]

mod history;
mod lookout;
pub mod view;
pub mod web;

pub use history::{History, Trace, Traces};
pub use lookout::{Lookout, Sight};
