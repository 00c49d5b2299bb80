//! The simulated wire, field devices and process, and the scenario runner.
//!
//! A [`Field`] is everything outside the host. Its devices run the same blocks as the host does, and learn things only
//! from encoded frames, which take their true time on the wire. It reaches the host through ordinary ports and routes,
//! so it can run on a thread of its own in real time, or be stepped with the host's workers by a [`Simulation`].

#![forbid(unsafe_code)]

mod bus;
mod device;
pub mod emulator;
mod faults;
mod field;
mod peers;
mod port;
mod process;
pub mod scenario;
mod simulation;

pub use bus::Transmission;
pub use device::Newcomer;
pub use faults::Noise;
pub use field::{Field, FieldHandle, FieldThread};
pub use simulation::{DeviceHandle, Sensor, Simulation};
