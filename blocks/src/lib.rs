//! FOUNDATION Fieldbus function blocks, free of I/O, clocks and threads.
//!
//! The same code runs in a host task, in a segment's interface module and in a simulated field device.
//!
//! - A block type is one file in `library/`. Its one table of [`Parameter`]s drives plant files, writes, snapshots
//!   and the bus encoding.
//! - Behaviour that several types share (modes, the cascade handshake, setpoints, fault state) is in `parts/`,
//!   and alarms are in `alarm/`.
//! - Executing, reading and writing a block never allocate and never panic. Making or cloning one does
//!   allocate, and so does [`text`].
//! - Every value inside a block is finite and fits an `f32`, bar the settings that are declared to take infinity.
//!
//! ```
//! use std::time::Duration;
//! use fieldloop_blocks::{BlockType, Channel, Cycle, Selector, Signal};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let ai = BlockType::find("AI")?;
//! let mut block = ai.instantiate();
//! block.configure(&Selector::find(ai, "XD_SCALE")?.parse("[4, 20, mA]", None)?)?;
//! block.execute(&Cycle::new(Duration::from_millis(100)), &mut Channel::reading(Signal::good(12.0)));
//! assert_eq!(Selector::find(ai, "OUT")?.print(&block), "50");
//! # Ok(()) }
//! ```

#![forbid(unsafe_code)]

mod alarm;
mod block;
mod cycle;
mod digest;
pub mod flexible;
mod inspect;
mod library;
mod mode;
mod options;
mod parameter;
mod parts;
mod scale;
mod signal;
mod slot;
pub mod snapshot;
mod start;
pub mod state;
mod status;
mod succession;
mod takeover;
pub mod text;
mod transfer;
mod unit;
mod view;
mod wiring;
mod write;

pub use alarm::{Alarm, AlarmKind, Alert};
pub use block::BlockType;
pub use cycle::{Channel, Cycle, Drive, Resource};
pub use digest::Digest;
pub use library::{Block, DeviceResource, Network, Restart, mpc};
pub use mode::Mode;
pub use parameter::{Access, Class, Dimension, Member, Named, Parameter, Text, Type, Value};
pub use signal::Signal;
pub use slot::Slot;
pub use status::{Limits, Quality, Status};
pub use succession::Mention;
pub use text::Selector;
pub use transfer::FIRST_FULL_VIEW;
pub use unit::has_unit_code;
pub use wiring::{Wire, Wiring};
pub use write::{Refusal, Write};
