//! OPC UA, in both directions: [`connect`] is the driver of an `[io]` table, and [`server`] serves the plant.
//!
//! They share the mapping of statuses and the keeping of certificates, and keep the protocol's large library out of
//! every other crate.

#![forbid(unsafe_code)]

mod client;
mod login;
mod numbers;
mod pki;
pub mod server;
mod status;

pub use client::connect;
