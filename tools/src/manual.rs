//! `fieldloop completions` and `fieldloop man`: what shells and `man` need, made from the commands' own help.

use std::io::{self, Write};
use std::path::PathBuf;

use clap_complete::Shell;
use fieldloop_blocks::text::Problem;

#[derive(clap::Args)]
pub(crate) struct Completions {
    /// The shell
    shell: Shell,
}

#[derive(clap::Args)]
pub(crate) struct Pages {
    /// The directory to write into, such as /usr/local/share/man/man1; it is created if need be
    directory: PathBuf,
}

pub(crate) fn completions(arguments: &Completions, mut command: clap::Command) -> anyhow::Result<()> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "fieldloop", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

pub(crate) fn pages(Pages { directory }: &Pages, command: clap::Command) -> anyhow::Result<()> {
    let written = std::fs::create_dir_all(directory).and_then(|()| clap_mangen::generate_to(command, directory));
    Ok(written.map_err(|error| {
        Problem::new(format!("cannot write into {}: {error}", directory.display()), "choose another directory")
    })?)
}
