//! `fieldloop h1 emulate`.

use std::path::PathBuf;
use std::time::Duration;

use fieldloop_blocks::text::parse_duration;
use fieldloop_h1::OCTET;
use fieldloop_rt::realtime::{self, Signals};
use fieldloop_rt::{Clock, Monotonic};
use fieldloop_sim::emulator::{Emulator, ModemOptions};

use super::segments::choose;
use crate::output::note;
use crate::plant_file;

/// Above every ordinary program, as hardware is, and below every worker.
const PRIORITY: u8 = 1;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The plant file; its interfaces name the paths to create
    plant: PathBuf,
    /// Pass on what a modem receives only this often, as a USB adapter does
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    batch: Option<Duration>,
    /// Let a modem wait for a host that is late with the rest of a frame, as no real one does
    #[arg(long)]
    patient: bool,
    /// Stop after this long, such as 30s
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
    limit: Option<Duration>,
}

pub(super) fn execute(arguments: &Arguments, segment: Option<&str>) -> anyhow::Result<()> {
    let (plan, signals) = (plant_file::load(&arguments.plant)?, Signals::take_over()?);
    let names: Vec<_> = plan.segments.iter().map(|segment| segment.name.as_str()).enumerate().collect();
    let chosen: Vec<_> = choose(&names, segment)?.into_iter().map(|(position, _)| position).collect();
    let mut options = ModemOptions::default();
    (options.batch, options.patient) = (arguments.batch.unwrap_or_default(), arguments.patient);
    let mut emulator = Emulator::create(&plan, &chosen, options)?;
    note("the emulated hardware is ready; Ctrl-C unplugs it");
    realtime::become_real_time(None, Some(PRIORITY));
    let clock = Monotonic::starting_in(Duration::ZERO);
    while signals.take().is_none() && arguments.limit.is_none_or(|limit| clock.now() < limit) {
        emulator.advance(clock.now());
        clock.sleep_until(clock.now() + OCTET * 3 / 4);
    }
    Ok(())
}
