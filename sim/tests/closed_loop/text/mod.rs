//! Writes a case as the files that `fieldloop sim` plays.

mod control_loop;
mod motor;
mod plant_file;
mod scenario;

pub(crate) use scenario::{files, time_of};
