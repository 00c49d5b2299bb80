//! Any text as Structured Text.

#![no_main]

mod programs;

libfuzzer_sys::fuzz_target!(|source: &str| {
    programs::exercise(fieldloop_blocks::flexible::Language::StructuredText, source);
});
