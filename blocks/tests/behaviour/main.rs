//! The blocks, through their public interface. Expected values come from formulas and from the manuals' tables.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers fail their test by panicking")]

mod advanced;
mod alarms;
mod autotuner;
mod autotuner_noise;
mod calculation;
mod cascade;
mod conformance;
mod control_blocks;
mod encoding;
mod flexible;
mod glitches;
mod inputs;
mod lead_lag;
mod motors;
mod outputs;
mod passing_limits;
mod pid_extensions;
mod pid_forms;
mod pid_law;
mod pid_modes;
mod properties;
mod protection;
mod readback;
mod rig;
mod shedding;
mod strategies;
mod takeover;
mod text;
mod timers;
mod totals;
mod writes;
