//! Recordings. A replay of anything comes to an end.

#![no_main]

mod stored;

use std::io::Cursor;
use std::time::Duration;

use fieldloop_rt::recording::Replay;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let Ok(mut replay) = Replay::open(Box::new(Cursor::new(stored::with_checksums(file))), "it") else { return };
    loop {
        match replay.step(Duration::MAX) {
            Ok(Some(_)) => {}
            Ok(None) => return assert!(replay.has_ended()),
            Err(_) => return,
        }
    }
});
