//! Plants in which two ordinary conditions meet, each with a scenario that expects the right values.
//!
//! A case is `NAME.toml` and `NAME.scenario`, with `NAME.next.toml` if the scenario applies a change. The scenario's
//! first line gives the length of the run, as in `# --for 30s`. In `judgement`, the user's design is part of the trouble.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers fail their test by panicking")]

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use fieldloop_blocks::text::parse_duration;
use fieldloop_schedules::Source;
use fieldloop_sim::Simulation;
use fieldloop_sim::scenario::Scenario;

/// Makes a module for each folder, with a test for each case. A test has `_` where its files have `-`.
macro_rules! cases {
    ($($folder:ident: [$($case:ident,)*],)*) => {
        const CASES: &[(&str, &str)] = &[$($((stringify!($folder), stringify!($case)),)*)*];

        $(mod $folder {
            $(#[test]
            fn $case() {
                super::play(&super::path_of(stringify!($folder), stringify!($case)));
            })*
        })*
    };
}

cases! {
    control: [
        alarm_delay_never_ends,
        alarm_limit_second_step,
        asymmetric_rate_offset,
        auto_from_shut_valve_jumps,
        bypass_direct_acting,
        cascade_hunts_on_noise,
        counter_relink,
        filter_latches_spike,
        flc_feedforward_at_limit,
        held_contact_fires_on_power_cycle,
        interlock_cause_forgotten,
        lag_retune_jumps,
        lead_relink_swings,
        locked_motor_starts_on_power_cycle,
        mpc_rerange_bumps,
        override_after_manual,
        override_first_start,
        override_violated_in_handshake,
        p_only_loses_bias,
        pretrip_drops,
        rate_limit_eats_integral,
        ratio_balance_at_limit,
        ratio_trim_rate_limit,
        ratio_trim_wild_dip,
        redownload,
        rename_ao,
        rerange_across_sites,
        rerange_bumps,
        reversed_range_limit,
        sensor_step_lost_on_apply,
        shutdown_blocked_by_readback,
        splitter_minimum_stop,
        trip_hidden_by_failed_switch,
    ],
    protection: [
        counter_relink_in_device,
        lock_moves_into_device,
        lock_moves_out_of_device,
    ],
    judgement: [
        counter_glitch,
        flc_slow_input,
        gain_schedule_offset,
        gap_ratchets,
        hottest_goes_over_range,
        override_p_only_blocks,
    ],
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases")
}

/// The path of a case's files, without an extension.
fn path_of(folder: &str, case: &str) -> PathBuf {
    root().join(folder).join(case.replace('_', "-"))
}

fn play(case: &Path) {
    let read = |extension| Source::read(&case.with_extension(extension)).unwrap_or_else(|problem| panic!("{problem}"));
    let (plan, _) = fieldloop_schedules::load(&read("toml")).unwrap_or_else(|errors| panic!("{errors}"));
    let source = read("scenario");
    let length = source.text().lines().next().and_then(|line| line.strip_prefix("# --for "));
    let length = parse_duration(length.unwrap_or_else(|| panic!("the first line is not `# --for LENGTH`"))).unwrap();
    let mut plant = Simulation::new(&plan).unwrap();
    let mut scenario = Scenario::parse(source, &plant).unwrap_or_else(|errors| panic!("{errors}"));
    scenario.play_through(&mut plant, length);
    let (met, warnings) = scenario.finish(&mut plant).unwrap_or_else(|errors| panic!("{errors}"));
    assert!(warnings.0.is_empty(), "{warnings}");
    assert!(met > 0, "the scenario expects nothing");
}

#[test]
fn every_file_belongs_to_a_case_that_is_played() {
    let entries = |folder: &Path| std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let folders = entries(&root()).filter(|path| path.is_dir());
    let mut unplayed: BTreeSet<PathBuf> = folders.flat_map(|folder| entries(&folder)).collect();
    for (folder, case) in CASES {
        let case = path_of(folder, case);
        let scenario = case.with_extension("scenario");
        for word in std::fs::read_to_string(&scenario).unwrap().split_whitespace() {
            unplayed.remove(&case.with_file_name(word));
        }
        unplayed.remove(&scenario);
        unplayed.remove(&case.with_extension("toml"));
    }
    assert!(unplayed.is_empty(), "add these to `cases!`, or remove them: {unplayed:#?}");
}
