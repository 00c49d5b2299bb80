//! MPC in closed loop, where two conditions meet. Most tests hold a plant against its twin, to which nothing happens.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers fail their test by panicking")]

mod changes;
mod glitches;
mod limits;
mod modes;
mod plant;
