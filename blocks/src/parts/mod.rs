//! Behaviour that several block types share, each piece written once with the descriptions of its parameters.

pub(crate) mod algebraic;
pub(crate) mod balance;
pub(crate) mod cascade;
pub(crate) mod computed;
pub(crate) mod contact;
pub(crate) mod control;
pub(crate) mod header;
pub(crate) mod history;
pub(crate) mod input;
mod lag;
pub(crate) mod line;
pub(crate) mod master;
pub(crate) mod multiple;
pub(crate) mod outlet;
pub(crate) mod output;
pub(crate) mod pause;
mod rerange;
pub(crate) mod retained;
pub(crate) mod setpoint;
mod timer;
pub(crate) mod tracking;

pub(crate) use header::Header;
pub(crate) use lag::{Decay, Filter, Lag};
pub(crate) use rerange::InputChange;
pub(crate) use timer::{OnDelay, has_passed};
