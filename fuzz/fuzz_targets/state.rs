//! State files. Whatever one holds, the plant starts from it and runs, and drives no channel with what is not a number.

#![no_main]

mod stored;

use std::sync::LazyLock;
use std::time::Duration;

use fieldloop_rt::store::{Retention, Store};
use fieldloop_schedules::{Plan, Source};
use fieldloop_sim::Simulation;

static PLAN: LazyLock<Plan> = LazyLock::new(|| {
    let source = Source::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/stored/1/plant.toml").as_ref());
    fieldloop_schedules::load(&source.unwrap()).unwrap().0
});

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let (directory, mut plan, mut retention) = (tempfile::tempdir().unwrap(), PLAN.clone(), Retention::default());
    std::fs::write(directory.path().join("state"), stored::with_checksums(file)).unwrap();
    retention.warm_within = if file.len().is_multiple_of(3) { Duration::ZERO } else { Duration::MAX };
    if !Store::open(&[directory.path().to_owned()], false).resume(&mut plan, &retention).restored {
        return;
    }
    let mut simulation = Simulation::new(&plan).unwrap();
    simulation.run_through(Duration::from_millis(300));
    for (block, entry) in simulation.image().blocks().filter(|(_, entry)| entry.block_type.drives_channel()) {
        let block = simulation.image().observe(block).unwrap().block;
        let mut outputs = entry.block_type.outputs().filter_map(|output| block.get(output.index, 1)?.number());
        assert!(outputs.all(f64::is_finite), "{}", entry.tag);
    }
});
