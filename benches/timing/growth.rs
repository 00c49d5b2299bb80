//! How time and memory grow from 10,000 blocks to 100,000.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::Finding;
use crate::controller::Bench;
use crate::experiments::{median, rounds};
use crate::plants::{self, NEVER_TRIPS};
use crate::process::output;

/// Each figure, with its unit and how many of what is measured make one of that.
const FIGURES: [(&str, &str, f64); 8] = [
    ("`check`", "ms", 1e3),
    ("`run`, until a tool sees a cycle", "ms", 1e3),
    ("A cycle", "ms", 1e6),
    ("`get`", "ms", 1e3),
    ("`apply`", "ms", 1e3),
    ("A warm start", "ms", 1e3),
    ("Resident memory", "MiB", 1024.0),
    ("Its peak, with an `apply`", "MiB", 1024.0),
];

fn measure(bench: &Bench, blocks: usize) -> Result<[u64; FIGURES.len()]> {
    let micros = |arguments: &[&str]| {
        let began = Instant::now();
        output(&mut bench.fieldloop(arguments)).map(|_| began.elapsed().as_micros() as u64)
    };
    let plant = plants::task("A", &format!("period = \"100ms\", {NEVER_TRIPS}"), blocks / 4);
    let controller = bench.start(&plant)?;
    let (cycle, resident) = (controller.task_after(Duration::from_secs(2))?.execution_ns.p50, controller.usage()?);
    let (check, get) = (micros(&["check", "plant.toml"])?, micros(&["get", "PID_A1.OUT"])?);
    fs::write(bench.path("plant.toml"), format!("format = 1\n{}", plant.replacen("GAIN = 0.5", "GAIN = 0.6", 1)))?;
    let (apply, peak, start) = (micros(&["apply", "plant.toml"])?, controller.usage()?, controller.load_time);
    drop(controller);
    let [start, restart] = [start, bench.restart("1m")?.load_time].map(|time| time.as_micros() as u64);
    Ok([check, start, cycle, get, apply, restart, resident.resident_kib, peak.peak_kib])
}

pub(crate) fn growth(bench: &Bench) -> Result<Vec<Finding>> {
    let (small, large) =
        (rounds(|| measure(bench, 10_000))?.map(median), rounds(|| measure(bench, 100_000))?.map(median));
    let findings =
        FIGURES.into_iter().zip(small.into_iter().zip(large)).map(|((what, unit, scale), (small, large))| {
            let (small, large) = (small as f64 / scale, large as f64 / scale);
            let measured = format!("{large:.1} {unit} against {small:.1} {unit}: {:.1}", large / small);
            Finding::new(format!("{what}, 100,000 blocks against 10,000"), measured)
                .against("≤ 20", large <= 20.0 * small)
        });
    Ok(findings.collect())
}
