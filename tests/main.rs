//! End-to-end tests: whole plants in virtual time, and the `fieldloop` binary as a user runs it.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "helpers fail their test by panicking")]

mod advanced;
mod alarms;
mod bad_input;
mod cores;
mod doctor;
mod drivers;
mod examples;
mod field;
mod flexible;
mod h1;
mod journal;
mod latency;
mod limits;
mod manual;
mod multiple_io;
mod operating;
mod overruns;
mod paper;
mod paper_upsets;
mod peers;
mod plant_file;
mod process;
mod reference;
mod replay;
mod restart;
mod scenarios;
mod schedules;
mod schema;
mod stored;
mod stored_upsets;
mod supervision;
mod support;
mod swap;
mod takeover;
mod tuning;
mod typing;
mod views;
