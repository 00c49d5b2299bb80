//! What a swap keeps and what it takes from the file, for blocks on the host.

use std::time::Duration;

use fieldloop_schedules::change::Verb;

use super::{items, proposal};
use crate::support::{VirtualPlant, edit, host_loop};

const SECOND: Duration = Duration::from_secs(1);

/// The error is 10 %, so the output ramps by `GAIN` × 0.001 % in each cycle.
fn ramping(tuning: &str) -> String {
    host_loop("10ms", &format!("SP = 10\nRESET = 100\n{tuning}"), "")
}

fn running(text: &str) -> VirtualPlant {
    let mut plant = VirtualPlant::new(text);
    plant.run("5s");
    plant
}

#[test]
fn a_retune_changes_the_slope_and_makes_no_step() {
    let mut plant = running(&ramping("GAIN = 1"));
    let step = plant.largest_step(&ramping("GAIN = 4"), "AO1.OUT", SECOND);
    assert!((step - 0.004).abs() < 1e-9, "{step}");
    assert_eq!((plant.text("PID1.GAIN").as_str(), plant.0.image().generation()), ("4", 2));
    assert_eq!(plant.0.image().cycles(0), ((plant.0.now().as_millis() / 10 + 1) as u64, 0));
}

#[test]
fn online_changes_survive_unless_the_file_changes_them_too() {
    let mut plant = running(&ramping("GAIN = 1"));
    plant.play("5s set PID1.GAIN 2\n5s set PID1.SP 20\n5s set PID1.RATE 3\n5s set AO1.MODE_BLK Man\n6s set AO1.OUT 33");
    plant.apply(&ramping("GAIN = 1\nALPHA = 0.5"));
    plant.play("7s expect PID1.GAIN 2\n7s expect PID1.SP 20\n7s expect PID1.ALPHA 0.5\n7s expect AO1.MODE_BLK Man\n7s expect AO1.OUT 33");

    let conflicting = edit(&ramping("GAIN = 3\nALPHA = 0.5\nRATE = 3"), "SP = 10", "SP = 15");
    let verdict = plant.refuse(&conflicting, &["PID1.SP is 20 online, and 10 → 15 in the file", "1 more", "--force"]);
    // The file has come to agree with the rate.
    assert_eq!(
        items(&verdict, Verb::Conflict),
        ["PID1.SP: 20 online, and 10 → 15 in the file", "PID1.GAIN: 2 online, and 1 → 3 in the file"]
    );
    assert_eq!(plant.text("PID1.GAIN"), "2");

    let mut forced = proposal(&conflicting);
    forced.force = true;
    assert_eq!(plant.propose(forced).generation, Some(3));
    assert_eq!(["PID1.GAIN", "PID1.SP", "AO1.OUT"].map(|name| plant.text(name)), ["3", "15", "33"]);
}

#[test]
fn an_online_change_that_contradicts_the_files_new_settings_is_a_conflict() {
    let mut plant = running(&ramping(""));
    plant.try_set("PID1.OUT_LO_LIM", "60").unwrap();
    plant.refuse(&ramping("OUT_HI_LIM = 50"), &["PID1.OUT_LO_LIM", "does not go with"]);
    let mut forced = proposal(&ramping("OUT_HI_LIM = 50"));
    forced.force = true;
    plant.propose(forced);
    assert_eq!(["PID1.OUT_LO_LIM", "PID1.OUT_HI_LIM"].map(|name| plant.text(name)), ["0", "50"]);
}

#[test]
fn a_setpoint_or_an_output_that_the_file_leaves_open_is_never_touched() {
    let mut plant = running(&host_loop("10ms", "PV_SCALE = [10, 90]\nOUT = 5\nRESET = 1000", ""));
    plant.try_set("PID1.SP", "50").unwrap();
    let before = plant.run("1s").number("PID1.OUT");
    plant.apply(&host_loop("10ms", "PV_SCALE = [0, 90]\nOUT = 77\nRESET = 1000", "")).run("1s");
    assert_eq!(plant.text("PID1.SP"), "50");
    assert!((plant.number("PID1.OUT") - before).abs() < 0.1);
}

#[test]
fn a_dry_run_lists_everything_and_changes_nothing() {
    let others = |kind: &str| {
        format!(
            "[block.X]\ntype = '{kind}'\non = 'T'\n[block.OTHER]\ntype = 'AO'\non = 'T'\nCHANNEL = 'mem.7'\nTAG_DESC = '{kind}'\n"
        )
    };
    let mut plant = running(&(ramping("GAIN = 1") + &others("LL") + "[block.OLD]\ntype = 'LL'\non = 'T'\n"));
    plant.play("5s set OLD.GAIN 7\n5s set X.GAIN 8\n5s set PID1.RATE 2");
    let mut dry = proposal(
        &(ramping("GAIN = 2") + &others("TMR") + "[task.U]\nperiod = '1s'\n[block.NEW]\ntype = 'INT'\non = 'U'\n"),
    );
    dry.dry_run = true;
    let verdict = plant.propose(dry);
    assert_eq!(items(&verdict, Verb::Added), ["task U: every 1s", "NEW: INT on U"]);
    assert_eq!(items(&verdict, Verb::Removed), ["OLD: LL on T"]);
    assert_eq!(items(&verdict, Verb::Reset), ["X: LL → TMR"]);
    assert_eq!(items(&verdict, Verb::Retuned), ["PID1: GAIN 1 → 2", "OTHER: TAG_DESC LL → TMR"]);
    assert_eq!(items(&verdict, Verb::CouldMove), ["AO1: mem.2, because PID1 is retuned"]);
    assert_eq!(items(&verdict, Verb::Lost), ["X.GAIN: 8 online", "OLD.GAIN: 7 online"]);
    assert_eq!(items(&verdict, Verb::Survives), ["PID1.RATE: 2 online; the file has 0"]);
    assert_eq!(verdict.preview.unwrap().kept, ["AI1", "AO1"]);
    assert_eq!((verdict.generation, plant.0.image().generation(), plant.text("PID1.GAIN").as_str()), (None, 1, "1"));
}

#[test]
fn a_new_master_joins_by_the_handshake() {
    let alone = "format = 1\ntask.T.period = '10ms'\nio.mem.driver = 'memory'\nblock.AO1 = { type = 'AO', on = 'T', CHANNEL = 'mem.2' }\n";
    let mut plant = running(alone);
    plant.try_set("AO1.SP", "62").unwrap();
    plant.run("1s");
    assert!(plant.largest_step(&ramping("GAIN = 1"), "AO1.OUT", SECOND) < 0.0011);
    assert_eq!(["PID1.MODE_BLK.ACTUAL", "AO1.MODE_BLK.ACTUAL"].map(|name| plant.text(name)), ["Auto", "Cas"]);
    assert!((plant.number("AO1.OUT") - 62.1).abs() < 0.01);
}

#[test]
fn relinking_to_another_measurement_or_another_master_makes_no_step() {
    let spare = "[block.FAR]\ntype = 'LL'\non = 'T'\nIN = 20\n[block.PID2]\ntype = 'PID'\non = 'T'\nIN = 0\nOUT = 90\n";
    let text = ramping("GAIN = 1") + spare;
    let mut plant = running(&text);
    let remeasured = edit(&text, "IN = \"AI1.OUT\"", "IN = \"FAR.OUT\"");
    assert!(plant.largest_step(&remeasured, "AO1.OUT", SECOND) < 0.0011);
    assert_eq!(plant.text("PID1.PV"), "20");

    let handed_over =
        edit(&edit(&remeasured, "CAS_IN = \"PID1.OUT\"", "CAS_IN = \"PID2.OUT\""), "BKCAL_IN = \"AO1.BKCAL_OUT\"", "");
    assert!(plant.largest_step(&(handed_over + "BKCAL_IN = 'AO1.BKCAL_OUT'\n"), "AO1.OUT", SECOND) < 0.0011);
    assert_eq!((plant.text("AO1.MODE_BLK.ACTUAL"), plant.text("PID2.OUT")), ("Cas".to_owned(), plant.text("AO1.OUT")));
}

#[test]
fn timers_totals_and_delay_lines_go_on_in_another_task_at_another_period() {
    let text = |site: &str| {
        format!(
            "format = 1\ntask.FAST.period = '10ms'\ntask.SLOW.period = '50ms'
            block.TOTAL = {{ type = 'INT', on = '{site}', IN_1 = 2 }}
            block.LATE = {{ type = 'DT', on = '{site}', IN = 'TOTAL.OUT', DEAD_TIME = 3 }}
            block.WAIT = {{ type = 'TMR', on = '{site}', IN_D1 = 1, TIMER_TYPE = 'delay', TIMER_SP = 8 }}\n"
        )
    };
    let mut plant = running(&text("FAST"));
    plant.apply(&text("SLOW"));
    plant.play("6s expect TOTAL.OUT 12 ~ 0.11\n6s expect LATE.OUT 6 ~ 0.11\n7.9s expect WAIT.OUT_D 0\n8.1s expect WAIT.OUT_D 1");
}

#[test]
fn a_channel_keeps_its_value_when_its_output_block_goes_and_an_unlinked_input_lets_go() {
    let reader = "block.SEEN = { type = 'AI', on = 'T', CHANNEL = 'mem.2' }\n";
    let head = format!("format = 1\ntask.T.period = '10ms'\nio.mem.driver = 'memory'\n{reader}");
    let mut plant = running(&format!(
        "{head}block.AO1 = {{ type = 'AO', on = 'T', CHANNEL = 'mem.2', SP = 41 }}\nblock.L = {{ type = 'LL', on = 'T', IN = 'SEEN.OUT' }}\n"
    ));
    plant.apply(&format!("{head}block.L = {{ type = 'LL', on = 'T' }}\n"));
    plant.play("6s expect SEEN.OUT 41\n6s expect L.IN.STATUS bad:not_connected");
}

#[test]
fn an_invalid_or_half_written_file_changes_nothing() {
    let text = ramping("GAIN = 2.5").replace("        ", "")
        + "[block.L]\ntype = 'LL'\non = 'T'\nGAIN = 1.25\n[block.M]\ntype = 'LL'\non = 'T'\n";
    let mut plant = running(&text);
    assert!(
        plant
            .refuse(&edit(&text, "GAIN = 2.5", "GIAN = 2.5"), &["has errors"])
            .findings
            .contains("did you mean `GAIN`")
    );
    // Wherever it is cut, but for the end of a table, where that cannot be told from an edit.
    let ends_table = |cut: usize| text[cut..].trim_start().starts_with('[') || text[cut..].trim().is_empty();
    for cut in (0..text.len()).filter(|&cut| !ends_table(cut)) {
        let verdict = plant.propose(proposal(&text[..cut]));
        assert!(verdict.refusal.is_some(), "cut before {:?}", &text[cut..]);
    }
    assert_eq!(plant.0.image().generation(), 1);
}

#[test]
fn a_write_that_meets_a_swap_follows_its_block() {
    let moved = |site: &str| {
        format!(
            "format = 1\ntask.A.period = '1s'\nsegment.H1 = {{ interface = 'sim', macrocycle = '1s' }}\nblock.L = {{ type = 'LL', on = '{site}' }}\n"
        )
    };
    let mut plant = running(&moved("A"));
    plant.0.apply(proposal(&moved("H1"))).unwrap();
    plant.run("100ms");
    assert_eq!(plant.0.image().generation(), 1, "it waits for the end of the macrocycle");
    plant.try_set("L.GAIN", "3").unwrap();
    assert_eq!((plant.0.image().generation(), plant.text("L.GAIN").as_str()), (2, "3"));
}
