//! Audits a machine for whatever can delay a worker, and gives the remedy for each finding.
//!
//! A check is a function of a machine's `/proc`, `/sys` and `/boot`, which may be this machine's or a copy. A check
//! that cannot read its evidence ends with `?`, and that is the verdict [`Verdict::Unknown`]: nothing passes for want
//! of evidence. The audit changes no setting and never moves onto a worker's CPU, so it may run beside a controller.

#![forbid(unsafe_code)]

mod checks;
mod cpu_set;
mod finding;
mod machine;
mod tree;
mod trial;

use std::path::PathBuf;

use fieldloop_blocks::text::Problem;
use serde::Serialize;

pub use cpu_set::CpuSet;
pub use finding::{Finding, Verdict};

use crate::machine::Machine;

/// What to audit, and for which workers.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Subject {
    /// A directory that holds a copy of `proc`, `sys` and `boot`. Without one it is this machine.
    pub root: Option<PathBuf>,
    /// The workers' CPUs. Without any they are those that the controller would choose.
    pub cpus: Option<CpuSet>,
    /// Whether the workers never sleep.
    pub polling: bool,
}

/// The result of an audit.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The CPUs that were audited for workers, if they could be found out.
    pub worker_cpus: Option<CpuSet>,
    /// Whether those workers were taken to poll.
    pub polling: bool,
    /// One for each check, in a fixed order.
    pub findings: Vec<Finding>,
    /// All that the remedies put on the kernel's command line.
    pub boot_parameters: Vec<String>,
}

/// Runs every check.
pub fn audit(subject: &Subject) -> Result<Report, Problem> {
    let machine = Machine::open(subject)?;
    let (mut findings, mut boot_parameters) = (Vec::new(), Vec::new());
    for (name, check) in checks::applicable(subject.root.is_none()) {
        let (finding, parameters) = Finding::of(name, check(&machine));
        findings.push(finding);
        boot_parameters.extend(parameters);
    }
    Ok(Report { worker_cpus: machine.workers().ok(), polling: subject.polling, findings, boot_parameters })
}
