//! `fieldloop h1 list`.

use fieldloop_h1::host::Stage;

use super::segments::{Found, Segments, addresses};
use crate::output::{note, say, say_json};
use crate::table::Table;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn execute(arguments: &Arguments, segments: &Segments) -> anyhow::Result<()> {
    let segments = segments.survey()?;
    let rows: Vec<_> = addresses(&segments).map(Found::station).collect();
    if arguments.json {
        return say_json(&serde_json::json!({ "devices": rows }));
    }
    let mut table = Table::headed(&["SEGMENT", "ADDRESS", "TAG", "ID", "CLASS", "STATE"]);
    for (row, Found { peer, .. }) in rows.iter().zip(addresses(&segments)) {
        let detail = match peer.stage {
            Stage::Downloading { done, total } => format!(" {}%", 100 * u64::from(done) / u64::from(total.max(1))),
            _ if row.las => ", LAS".to_owned(),
            _ => String::new(),
        };
        let known = [row.planned.as_deref().or(row.tag.as_deref()), row.id.as_deref(), row.class];
        let known = known.map(|cell| cell.unwrap_or("-").to_owned());
        table.row(
            [row.segment.clone(), peer.node.to_string()]
                .into_iter()
                .chain(known)
                .chain([format!("{}{detail}", row.state)]),
        );
    }
    say(table)?;
    rows.iter().filter_map(|row| row.trouble.as_ref()).for_each(|trouble| note(format_args!("warning: {trouble}")));
    Ok(())
}
