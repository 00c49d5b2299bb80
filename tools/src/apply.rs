//! `fieldloop apply` and `fieldloop rollback`.

use std::path::PathBuf;

use fieldloop_rt::control::{Home, Line};
use fieldloop_rt::swap::Verdict;
use fieldloop_schedules::Source;
use fieldloop_schedules::change::{Preview, Verb};

use crate::output::{counted, note, say, say_json};
use crate::table::Table;

/// How many lines of one kind, and how many tags of kept blocks, are shown. JSON has all.
const LISTED: usize = 200;
const TAGS: usize = 40;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The plant file
    plant: PathBuf,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Say what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Let the file win over online changes, take a file that looks cut short, or move a program over the bus
    #[arg(long)]
    force: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn execute(Arguments { plant, options }: &Arguments, home: &Home) -> anyhow::Result<()> {
    let source = Source::read(plant)?;
    report(Line::open(home)?.apply(&source, options.dry_run, options.force)?, options)
}

pub(crate) fn rollback(options: &Options, home: &Home) -> anyhow::Result<()> {
    report(Line::open(home)?.rollback(options.dry_run, options.force)?, options)
}

fn report(verdict: Verdict, options: &Options) -> anyhow::Result<()> {
    if !verdict.findings.is_empty() {
        note(format_args!("{}\n", verdict.findings));
    }
    match &verdict.preview {
        _ if options.json => {
            let Verdict { generation, refusal, findings, preview, warnings, .. } = &verdict;
            say_json(&serde_json::json!({
                "generation": generation, "refusal": refusal, "findings": findings, "preview": preview, "warnings": warnings
            }))?;
        }
        Some(preview) if options.dry_run || verdict.refusal.is_none() => say(describe(preview, |_| true))?,
        Some(preview) if preview.of(Verb::Conflict).count() > 1 => {
            note(describe(preview, |verb| verb == Some(Verb::Conflict)))
        }
        _ => {}
    }
    verdict.warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    match (verdict.refusal, verdict.generation) {
        // To find that out is what a dry run is for, so it has done its job.
        (Some(refusal), _) if options.dry_run && verdict.preview.is_some() => {
            note(format_args!("warning: it would be refused: {refusal}"))
        }
        (Some(refusal), _) => return Err(refusal.into()),
        (None, Some(generation)) => note(format_args!("generation {generation} is running")),
        (None, None) => note("nothing has changed, since this is a dry run"),
    }
    Ok(())
}

/// The lines with the verbs that are `wanted`; `None` stands for the blocks that are kept.
fn describe(preview: &Preview, wanted: impl Fn(Option<Verb>) -> bool) -> Table {
    let mut table = Table::default();
    for items in preview.items.chunk_by(|one, next| one.verb == next.verb).filter(|items| wanted(Some(items[0].verb))) {
        let verb = items[0].verb.name().to_owned();
        items.iter().take(LISTED).for_each(|item| table.row([verb.clone(), item.subject.clone(), item.detail.clone()]));
        if items.len() > LISTED {
            table.row([verb, format!("{} more", items.len() - LISTED), "--json lists them".to_owned()]);
        }
    }
    if wanted(None) {
        let tags = preview.kept.iter().take(TAGS).map(String::as_str).chain((preview.kept.len() > TAGS).then_some("…"));
        table.row(["kept".to_owned(), counted(preview.kept.len(), "block"), tags.collect::<Vec<_>>().join(", ")]);
    }
    table
}
