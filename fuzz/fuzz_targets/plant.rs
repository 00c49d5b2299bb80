//! Whole plant files. In one that is accepted, the requests of each Modbus client cover every point that is read.

#![no_main]

use fieldloop_schedules::Source;
use fieldloop_schedules::change::Outline;
use fieldloop_schedules::io::Protocol;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok((plan, _)) = fieldloop_schedules::load(&Source::new("plant.toml", text)) else { return };
    Outline::of(&plan);
    for peer in &plan.peers {
        let Protocol::Modbus(client) = &peer.protocol else { continue };
        let covered = client.reads(&peer.points).into_iter().map(|span| {
            assert!(span.count <= span.table.most_read());
            let words = vec![0; span.count.into()];
            span.points.iter().filter_map(|(_, register)| register.decode(span.address, &words)).count()
        });
        assert_eq!(covered.sum::<usize>(), peer.points.iter().filter(|point| point.is_read).count());
    }
});
