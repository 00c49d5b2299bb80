//! `fieldloop check`.

use std::path::PathBuf;

use crate::output::say;
use crate::plant_file::{load, summary};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The plant file
    plant: PathBuf,
}

pub(crate) fn execute(arguments: &Arguments) -> anyhow::Result<()> {
    let plan = load(&arguments.plant)?;
    Ok(say(format_args!("{}: ok, {}", arguments.plant.display(), summary(&plan)))?)
}
