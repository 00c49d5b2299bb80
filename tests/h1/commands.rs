//! `fieldloop h1`, as an engineer uses it on a running controller.

use serde_json::Value;

use super::rig::{BACKUP, flow_loops, in_valve, only};
use crate::support::{Sandbox, edit, eventually};

const NEW: &str = "0051000100FISHERDVC0440761498160";
const SPARE: &str = "0011510644-SPARE";

/// Fast link settings, to keep the tests short.
fn fast(keys: impl Fn(&str) -> String) -> String {
    edit(
        &flow_loops(1, "250ms", in_valve, keys),
        "[segment.H1]",
        "[segment.H1]\npublication = \"16ms\"\nstale_count = 20",
    )
}

fn json(sandbox: &Sandbox, arguments: &[&str]) -> Value {
    serde_json::from_str(&sandbox.run(&[&["h1"], arguments, &["--json"]].concat()).done()).unwrap()
}

#[test]
fn an_engineer_commissions_replaces_and_decommissions() {
    let sandbox = Sandbox::new();
    let h1 = |arguments: &[&str]| sandbox.run(&[&["h1"], arguments].concat());
    let controller = sandbox.start(&fast(|tag| match tag {
        "FV0" => format!("simulate = {{ factory_new = true, id = \"{NEW}\" }}"),
        _ => format!("simulate = {{ spare = \"{SPARE}\" }}"),
    }));
    eventually("both new devices are listed", || [NEW, SPARE].iter().all(|id| h1(&["list"]).done().contains(id)));
    h1(&["commission", "--timeout", "200ms"]).refused(&["nothing has moved", "FV0 is not on the bus"]);
    h1(&["commission", "FV9", NEW]).refused(&["unknown device", "FV0"]);
    h1(&["commission", "FT0", NEW]).refused(&["h1 replace"]);
    h1(&["list", "--segment", "H2"]).refused(&["unknown segment"]);
    let new = json(&sandbox, &["identify", NEW]);
    assert_eq!(
        ["maker_name", "device_type", "state"].map(|key| new[key].as_str().unwrap()),
        ["Fisher", "0100", "unassigned"]
    );

    assert_eq!(h1(&["commission", "fv0", NEW]).done(), format!("FV0 is {NEW}, and runs at 0x15\n"));
    assert_eq!(h1(&["commission"]).done(), "2 devices commissioned and running\n");
    eventually("the loop closes", || sandbox.run(&["get", "AO0.MODE_BLK.ACTUAL"]).stdout == "Cas\n");
    let blocks = json(&sandbox, &["identify", "0x15"])["blocks"].as_array().unwrap().clone();
    let listed: Vec<_> =
        blocks.iter().map(|it| ["tag", "type", "target"].map(|key| it[key].as_str().unwrap()).join(" ")).collect();
    assert_eq!(listed, ["PID0 PID Auto", "AO0 AO Cas", "RB RESOURCE Auto", "TB1 TRANSDUCER Auto"]);

    h1(&["replace", "FT0", SPARE]).refused(&["AI0 is in Auto", "--force"]);
    sandbox.run(&["set", "AI0.MODE_BLK", "OOS"]).done();
    h1(&["replace", "FT0", SPARE]).done();
    h1(&["decommission", "FV0"]).refused(&["--force"]);
    sandbox.run(&["set", "FV0/RB.WRITE_LOCK", "locked"]).done();
    h1(&["decommission", "FV0", "--force"]).refused(&["FV0 is write-locked"]);
    sandbox.run(&["set", "FV0/RB.WRITE_LOCK", "unlocked"]).done();
    h1(&["decommission", "FV0", "--force"]).done();
    let list = json(&sandbox, &["list"])["devices"].take();
    assert_eq!([&list[0]["id"], &list[0]["state"], &list[1]["state"]], [SPARE, "running", "absent"]);
    assert!(controller.stderr().contains("H1: FV0 is commissioned"), "{}", controller.stderr());
}

#[test]
fn the_monitor_decodes_filters_captures_and_replays_and_stats_count() {
    let sandbox = Sandbox::new();
    let monitor = |arguments: &[&str]| sandbox.run(&[&["h1", "monitor"], arguments].concat());
    let controller = sandbox.start(&fast(only(&["FT0"], BACKUP)));
    sandbox.run(&["h1", "commission"]).done();
    let named = monitor(&["--node", "ft0", "--kind", "compel,publication", "--count", "4"]).done();
    assert!(named.lines().all(|line| line.ends_with("  AI0.OUT")) && named.contains("CD 14.21"), "{named}");

    let live = monitor(&["--write", "bus.pcapng", "--count", "200", "--hex"]).done();
    let replayed = monitor(&["--read", "bus.pcapng", "--hex"]);
    assert!(replayed.stderr.starts_with("200 frames: compel"), "{}", replayed.stderr);
    let without_time = |text: &str| text.lines().map(|line| line[11..].replace("  AI0.OUT", "")).collect::<Vec<_>>();
    assert_eq!(without_time(&replayed.done()), without_time(&live));
    assert!(live.contains("RT  | 34 AF 21"));
    monitor(&["--write", "bus.pcapng"]).refused(&["cannot write bus.pcapng"]);

    let stats = &json(&sandbox, &["stats"])["segments"][0];
    assert!(stats["devices"][1]["tokens"].as_u64() > Some(0) && stats["publications"][0]["compels"].as_u64() > Some(0));
    assert!(sandbox.run(&["h1", "stats"]).done().contains("14.21      AI0.OUT"));
    eventually("the loop closes", || sandbox.run(&["get", "AO0.MODE_BLK.ACTUAL"]).stdout == "Cas\n");
    let ended = controller.stop().stderr;
    assert!(ended.contains("under the backup link master at 0x14"), "{ended}");
}

/// A pcapng file, laid out by hand from its specification.
fn pcapng(link_type: u32, packets: &[&[u8]]) -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let mut file = words(&[0x0A0D_0D0A, 28, 0x1A2B_3C4D, 1, !0, !0, 28, 1, 20, link_type, 0, 20]);
    for (packet, millis) in packets.iter().zip(0..) {
        let (length, padded) = (packet.len() as u32, packet.len().next_multiple_of(4));
        file.extend(words(&[6, 32 + padded as u32, 0, 0, 1000 * millis, length, length]));
        file.extend(packet.iter().chain(&[0; 3]).take(padded));
        file.extend(words(&[32 + padded as u32]));
    }
    file
}

#[test]
fn frames_that_cannot_be_decoded_are_counted_and_dumped() {
    let sandbox = Sandbox::new();
    let unknown = fieldloop_h1::Frame::Other { control: 0x12, body: &[0xAB] }.emit().unwrap();
    let file =
        pcapng(147, &[&[0x33, 0x10, 0x00, 0x96, 0x3C, 0xDF], &[0x33, 0xF8, 0x00, 0x96, 0x18, 0x63], &unknown, &[]]);
    let read = |contents: &[u8]| sandbox.write("in.pcapng", contents).run(&["h1", "monitor", "--read", "in.pcapng"]);
    let outcome = read(&file);
    assert_eq!(outcome.stderr, "4 frames: token 1, unknown 1, damaged 2\n");
    for line in [
        "PT 0x10 for 150 octets",
        "0.001000 0 < damaged     the FCS is 1863 and should be 9C5A: 33 F8 00 96 18 63",
        "not understood: 12 AB",
    ] {
        assert!(outcome.stdout.contains(line), "{}", outcome.stdout);
    }
    let cut = read(&file[..file.len() - 40]);
    assert!(cut.code == Some(1) && cut.stdout.lines().count() == 2 && cut.stderr.contains("after 2 frames"), "{cut:?}");
    read(&pcapng(1, &[&[0; 14]])).refused(&["not a capture of H1"]);
    read(b"format = 1").refused(&["not a pcapng file"]);
}

/// A host would have claimed the link before the backup could.
#[test]
fn a_listener_transmits_nothing_and_sees_a_backup_run_the_link() {
    let sandbox = Sandbox::new();
    let listen = |plant: String, limit: [&str; 2]| {
        sandbox
            .write("plant.toml", plant)
            .run(&[&["h1", "monitor", "--listen-only", "plant.toml"], &limit[..]].concat())
    };
    assert_eq!(listen(fast(|_| String::new()), ["--for", "500ms"]).stderr, "0 frames: unknown 0, damaged 0\n");
    let seen = listen(fast(only(&["FV0"], BACKUP)), ["--count", "60"]).done();
    assert!(seen.lines().next().unwrap().ends_with("CL 0x15 claims the link") && seen.contains("PN 0x10"), "{seen}");
    assert!(!seen.contains(" H1 > ") && !seen.contains("PR "), "{seen}");
}
