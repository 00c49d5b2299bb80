//! `fieldloop export`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use fieldloop_blocks::text::Problem;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::{BlockId, Origin};
use fieldloop_schedules::change::{self, Outline};
use fieldloop_schedules::{Options, Source};

use crate::output::{note, write_file};

/// How long to wait for devices that have not been read yet.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Where to write it [default: standard output]
    file: Option<PathBuf>,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let mut connection = Connection::open(home)?;
    let source = loop {
        match connection.plant()? {
            (generation, source) if generation == connection.image().generation() => break source,
            _ => _ = connection.follow()?,
        }
    };
    let (image, began, mut options) = (connection.image(), Instant::now(), Options::default());
    options.previous = Some(image.timetable());
    let outline = Outline::of(&fieldloop_schedules::load_with(&source, options)?.0);
    let running = |block: BlockId| {
        let (tag, device) = (outline.block(block).map_or("", |it| &it.tag), outline.site(block));
        loop {
            let seen = image.observe(image.find(tag)?)?;
            match seen.origin {
                origin if origin.is_read() => return Ok(Some(seen.block)),
                Origin::Device { live: true, .. } if began.elapsed() < PATIENCE => {
                    connection.wait(Duration::from_millis(20))?
                }
                _ => {
                    note(format_args!("warning: {device} cannot be read, so {tag} is left as the file has it"));
                    return Ok::<_, Problem>(None);
                }
            }
        }
    };
    let text = change::export(&outline, &running)?;
    if let Err(findings) =
        fieldloop_schedules::load_with(&Source::new("the export", &text).with_included(source.included()), options)
    {
        note(format_args!(
            "{findings}\n\nwarning: the running values do not make a valid plant file; put that right in it"
        ));
    }
    match &arguments.file {
        Some(path) => Ok(write_file(path, &text)?),
        None => Ok(io::stdout().write_all(text.as_bytes())?),
    }
}
