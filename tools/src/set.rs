//! `fieldloop set`.

use fieldloop_rt::control::{Connection, Home};

use crate::output::note;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A value such as PID1.SP or PID1.MODE_BLK
    #[arg(value_name = "NAME")]
    parameter: String,
    /// A number, duration, mode, choice, or list such as "[0, 100, degC]"
    #[arg(allow_hyphen_values = true)]
    value: String,
    /// For an input that is not linked, such as bad:sensor_failure [default: good]
    status: Option<String>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let connection = Connection::open(home)?;
    if let Some(doubt) = connection.image().resolve(&arguments.parameter)?.selector.doubt(&arguments.value) {
        return Err(doubt.into());
    }
    let taken = connection.set(&arguments.parameter, &arguments.value, arguments.status.as_deref())?;
    taken.not_stored.into_iter().for_each(|problem| note(format_args!("warning: {problem}")));
    Ok(())
}
