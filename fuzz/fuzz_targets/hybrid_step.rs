//! Any text as the Hybrid Steps of either kind of block.

#![no_main]

mod programs;

use fieldloop_blocks::flexible::Language;

libfuzzer_sys::fuzz_target!(|source: &str| {
    programs::exercise(Language::Sequential, source);
    programs::exercise(Language::Execution, source);
});
