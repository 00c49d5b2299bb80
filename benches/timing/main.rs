//! Measures the controller's timing beside cyclictest, oslat and LinuxCNC, in one run on this machine.
//!
//! `cargo bench --bench timing [-- WORD…]` runs the experiments whose names contain a word, or all but the soak. It
//! needs two CPUs and root, and installs the peers if they are missing. docs/performance.md explains the method.

mod change;
mod controller;
mod experiments;
mod gateway;
mod growth;
mod peers;
mod plants;
mod process;
mod soak;

use std::process::ExitCode;

use anyhow::{Result, ensure};
use fieldloop_rt::realtime::{self, Cpus};

use crate::controller::Bench;

/// One line of the result.
struct Finding {
    what: String,
    measured: String,
    /// The target, and whether it was met.
    target: Option<(&'static str, bool)>,
}

impl Finding {
    fn new(what: impl Into<String>, measured: String) -> Self {
        Self { what: what.into(), measured, target: None }
    }

    fn against(self, target: &'static str, met: bool) -> Self {
        Self { target: Some((target, met)), ..self }
    }
}

/// Whether every target was met.
fn measure() -> Result<bool> {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let wanted = |name: &str| (words.is_empty() && name != "soak") || words.iter().any(|word| name.contains(word));
    let names = experiments::ALL.map(|(name, _)| name);
    ensure!(names.into_iter().any(wanted), "no such experiment; there are {}", names.join(", "));
    ensure!(nix::unistd::geteuid().is_root(), "the peers need root: run this with sudo");
    peers::install()?;
    let bench = Bench::new(&Cpus::detect())?;

    println!("{}; workers on CPU {}.\n", realtime::Machine::detect(), bench.cpu);
    println!("| What | Measured | Target | Met |\n|---|---|---|---|");
    let mut all_met = true;
    for (_, experiment) in experiments::ALL.into_iter().filter(|(name, _)| wanted(name)) {
        for Finding { what, measured, target } in experiment(&bench)? {
            let (target, met) = target.map_or(("", ""), |(target, met)| (target, if met { "yes" } else { "**no**" }));
            all_met &= met != "**no**";
            println!("| {what} | {measured} | {target} | {met} |");
        }
    }
    Ok(all_met)
}

fn main() -> Result<ExitCode> {
    Ok(if measure()? { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
