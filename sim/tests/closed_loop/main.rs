//! Closed-loop plants that are drawn from seeds, put through two or three events, and checked from outside.
//!
//! `FIELDLOOP_SEEDS=0..100000` picks other seeds, and `FIELDLOOP_SEEDS=17` one. A failure is shrunk, and written out
//! as a plant and a scenario that `fieldloop sim` plays.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers fail their test by panicking")]

mod case;
mod checks;
mod design;
mod draw;
mod shrink;
mod text;
mod trace;
mod units;

use std::collections::HashSet;
use std::mem::discriminant;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

const SEEDS: Range<u64> = 0..300;
/// Shrinking takes dozens of runs, so later failures are written out as they were drawn.
const MOST_SHRUNK: usize = 100;

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("FIELDLOOP_SEEDS") else { return SEEDS };
    let number = |text: &str| text.parse().unwrap_or_else(|_| panic!("write FIELDLOOP_SEEDS as 17 or 0..1000"));
    let seeds = match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    };
    assert!(!seeds.is_empty(), "FIELDLOOP_SEEDS has no seeds");
    seeds
}

fn folder(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("closed-loop").join(name);
    std::fs::create_dir_all(&path).unwrap();
    path
}

/// Prints what has failed, if anything, and counts it in `failures`.
fn try_seed(seed: u64, scratch: &Path, failures: &AtomicUsize) {
    let mut case = draw::case(seed);
    let Err(mut failure) = checks::check(&case, scratch) else { return };
    if failures.fetch_add(1, Ordering::Relaxed) < MOST_SHRUNK {
        (case, failure) = shrink::shrink(case, failure, scratch);
    }
    let path = shrink::write_out(&case, &failure, &folder("failures"), &format!("seed-{seed}"));
    let design = &case.design;
    let events: Vec<_> = case.events.iter().map(|it| format!("{:?} in {}..{}", it.kind, it.start, it.end())).collect();
    println!(
        "seed {seed}: {:?} fails in cycle {} of {:?} on {:?}, with [{}]: {}\n    {}",
        failure.check,
        failure.cycle,
        design.strategy,
        design.placement,
        events.join("; "),
        failure.account,
        path.display()
    );
}

#[test]
fn no_output_moves_without_a_cause() {
    let seeds = seeds();
    let next = AtomicU64::new(seeds.start);
    let failures = AtomicUsize::new(0);
    std::thread::scope(|scope| {
        for thread in 0..std::thread::available_parallelism().unwrap().get() {
            let (next, failures, end) = (&next, &failures, seeds.end);
            scope.spawn(move || {
                let scratch = folder(&format!("scratch-{}-{thread}", std::process::id()));
                let taken = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                taken.take_while(|&seed| seed < end).for_each(|seed| try_seed(seed, &scratch, failures));
                std::fs::remove_dir_all(scratch).unwrap();
            });
        }
    });
    assert_eq!(failures.into_inner(), 0, "this many of the seeds {seeds:?} fail");
}

#[test]
fn the_usual_seeds_have_every_strategy_placement_and_event() {
    let cases: Vec<_> = SEEDS.map(draw::case).collect();
    let strategies: HashSet<_> = cases.iter().map(|case| discriminant(&case.design.strategy)).collect();
    let placements: HashSet<_> = cases.iter().map(|case| discriminant(&case.design.placement)).collect();
    let kinds: HashSet<_> = cases.iter().flat_map(|case| &case.events).map(|event| discriminant(&event.kind)).collect();
    assert_eq!([strategies.len(), placements.len(), kinds.len()], [9, 4, 17]);
}
