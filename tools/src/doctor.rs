//! `fieldloop doctor`.

use std::path::PathBuf;

use fieldloop_blocks::text::Problem;
use fieldloop_doctor::{CpuSet, Report, Subject, Verdict, audit};

use crate::output::{counted, say, say_json};
use crate::table::Table;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The workers' CPUs, such as 2-3 [default: those that `run` would choose]
    #[arg(long, value_name = "LIST")]
    cpus: Option<CpuSet>,
    /// Audit for workers that never sleep (wake = "poll")
    #[arg(long)]
    poll: bool,
    /// Audit the copy of a machine's proc, sys and boot in this directory
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
    /// Exit with status 1 unless every check is ok
    #[arg(long)]
    strict: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn execute(Arguments { cpus, poll, root, strict, json }: Arguments) -> anyhow::Result<()> {
    let mut subject = Subject::default();
    (subject.root, subject.cpus, subject.polling) = (root, cpus, poll);
    let report = audit(&subject)?;
    let printed = if json { say_json(&report) } else { print(&report) };
    // The verdict stands even if nobody read to the end.
    let open = report.findings.iter().filter(|finding| finding.verdict != Verdict::Ok).count();
    if strict && open > 0 {
        return Err(Problem::new(format!("{} did not pass", counted(open, "check")), "apply the remedies").into());
    }
    printed
}

fn print(report: &Report) -> anyhow::Result<()> {
    let cpus = report.worker_cpus.as_ref().map_or_else(|| "unknown CPUs".to_owned(), CpuSet::named);
    say(format_args!("For workers that {} on {cpus}:\n", if report.polling { "poll" } else { "sleep" }))?;
    let mut table = Table::default();
    for finding in &report.findings {
        table.row([finding.verdict.into(), finding.check, &finding.found].map(str::to_owned));
        if let Some(remedy) = &finding.remedy {
            table.row([String::new(), String::new(), format!("remedy: {remedy}")]);
        }
    }
    say(table)?;
    if !report.boot_parameters.is_empty() {
        say(format_args!("\nThe boot parameters together:\n  {}", report.boot_parameters.join(" ")))?;
    }
    let tally = [Verdict::Ok, Verdict::Warn, Verdict::Fail, Verdict::Unknown].map(|verdict| {
        let count = report.findings.iter().filter(|finding| finding.verdict == verdict).count();
        format!("{count} {}", <&str>::from(verdict))
    });
    Ok(say(format_args!("\n{}. Settings do not prove timing: measure it with `fieldloop latency`.", tally.join(", ")))?)
}
