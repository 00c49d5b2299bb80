//! Swaps that reach the field.

use std::time::Duration;

use fieldloop_h1::unconfirmed::domain::Domain;
use fieldloop_h1::{Frame, Node};
use fieldloop_schedules::change::Verb;

use super::{items, proposal};
use crate::support::{FEEDFORWARD, VirtualPlant, downloads, edit, move_pid};

const TEN_SECONDS: Duration = Duration::from_secs(10);

/// The example without its noise, so that any step is a swap's doing.
fn quiet() -> String {
    FEEDFORWARD.replace("noise = 0.01", "")
}

fn settled(text: &str) -> VirtualPlant {
    let mut plant = VirtualPlant::new(text);
    plant.run("10m");
    plant
}

/// One change in each of two devices.
fn retuned_twice(text: &str) -> String {
    edit(
        &edit(text, "GAIN = 2\n", "GAIN = 3\n"),
        "XD_SCALE = [40, 60, \"degC\"]",
        "XD_SCALE = [40, 60, \"degC\"]\nPV_FTIME = 2",
    )
}

fn tuning(plant: &VirtualPlant) -> [String; 2] {
    ["PID1.GAIN", "AI1.PV_FTIME"].map(|name| plant.text(name))
}

fn is_in_control(plant: &VirtualPlant) -> bool {
    ["PID1.MODE_BLK.ACTUAL", "AO1.MODE_BLK.ACTUAL"].map(|name| plant.text(name)) == ["Auto", "Cas"]
}

#[test]
fn a_device_gets_only_the_difference_and_keeps_its_online_changes() {
    let mut plant = settled(&quiet());
    plant.try_set("PID1.RESET", "55").unwrap();
    plant.try_set("PID1.SP", "51").unwrap();
    plant.run("10m").0.capture(0);
    assert!(plant.largest_step(&edit(&quiet(), "GAIN = 2\n", "GAIN = 3\n"), "AO1.OUT", TEN_SECONDS) < 1e-3);
    assert_eq!(["PID1.GAIN", "PID1.RESET", "PID1.SP"].map(|name| plant.text(name)), ["3", "55", "51"]);

    let frames = plant.0.capture(0);
    assert_eq!(downloads(&frames), [(0x16, Domain::Block(0)), (0x16, Domain::Handover)]);
    assert!(frames.iter().all(|frame| !frame.collided));
}

#[test]
fn a_pid_moves_between_a_device_the_module_and_a_task_without_a_bump() {
    let mut plant = settled(&quiet());
    plant.try_set("PID1.GAIN", "2.5").unwrap();
    plant.try_set("PID1.SP", "52").unwrap();
    plant.run("20m");
    for site in ["H1", "rig", "DIY_301", "rig", "H1", "DIY_301"] {
        let text = move_pid(&quiet(), site);
        let step = plant.largest_step(&text, "AO1.OUT", TEN_SECONDS);
        assert!(step < 1e-3 && is_in_control(&plant), "{step} on the way to {site}");
        assert_eq!(
            ["PID1.GAIN", "PID1.SP", "PID1.MODE_BLK.TARGET"].map(|name| plant.text(name)),
            ["2.5", "52", "Auto"],
            "{site}"
        );
    }
}

#[test]
fn a_schedule_changes_at_a_macrocycle_boundary_and_the_backup_has_it_too() {
    let text = edit(&quiet(), "address = 0x15", "address = 0x15\nclass = \"link_master\"");
    let mut plant = settled(&text);
    plant.0.capture(0);
    assert!(plant.largest_step(&edit(&text, "\"500ms\"", "\"750ms\""), "AO1.OUT", TEN_SECONDS) < 1e-3);
    let compels = |plant: &mut VirtualPlant| -> Vec<(Node, u128)> {
        let of_ai = |it: &&fieldloop_sim::Transmission| matches!(Frame::parse(&it.packet), Ok(Frame::CompelData { destination, .. }) if destination.node == Node(0x14));
        plant
            .0
            .capture(0)
            .iter()
            .inspect(|it| assert!(!it.collided))
            .filter(of_ai)
            .map(|it| (it.sender, it.start.as_millis()))
            .collect()
    };
    let times = compels(&mut plant);
    let switch = times.windows(2).position(|pair| pair[1].1 - pair[0].1 == 750).unwrap();
    assert!(
        times[switch..].windows(2).all(|pair| pair[1].1 - pair[0].1 == 750)
            && times[..switch].windows(2).all(|pair| pair[1].1 - pair[0].1 == 500)
    );
    // The first new macrocycle starts where one of each length does.
    assert_eq!(times[switch].1 / 750 * 750 % 1500, 0);

    plant.0.kill_host();
    plant.run("2s").0.capture(0);
    let by_backup = compels(plant.run("10s"));
    assert!(
        by_backup.len() >= 13
            && by_backup.iter().all(|&(sender, time)| sender == Node(0x15) && time % 750 == times[switch].1 % 750)
    );
    assert!(is_in_control(&plant));
}

#[test]
fn a_device_that_refuses_leaves_all_as_it_was() {
    let mut plant = settled(&quiet());
    plant.try_set("DIY_301/RB.WRITE_LOCK", "locked").unwrap();
    plant.refuse(&retuned_twice(&quiet()), &["DIY_301", "write-locked", "nothing has changed"]);
    assert_eq!(tuning(plant.run("1m")), ["2", "0"]);
    plant.try_set("DIY_301/RB.WRITE_LOCK", "unlocked").unwrap();
    assert_eq!(tuning(plant.apply(&retuned_twice(&quiet()))), ["3", "2"]);
}

/// The transmitter that feeds forward, whose absence the loop rides through, and the device with the PID.
fn retuned_with_feedforward(text: &str) -> String {
    edit(
        &edit(text, "GAIN = 2\n", "GAIN = 3\n"),
        "XD_SCALE = [20, 60, \"degC\"]",
        "XD_SCALE = [20, 60, \"degC\"]\nPV_FTIME = 2",
    )
}

#[test]
fn whenever_a_device_vanishes_or_the_client_or_the_host_dies_it_is_all_or_nothing() {
    let (text, mut outcomes) = (quiet(), std::collections::HashSet::new());
    for mishap in ["disconnect", "restart", "abandon", "kill"] {
        for moment in (0..14_000).step_by(330) {
            let mut plant = VirtualPlant::new(&text);
            plant.run("20s").0.apply(proposal(&retuned_with_feedforward(&text))).unwrap();
            let device = plant.run(&format!("{moment}ms")).0.find_device("TIT_302").unwrap();
            match mishap {
                "disconnect" => plant.0.set_connected(device, false),
                "restart" => plant.0.restart(device),
                "abandon" => plant.0.abandon_swap(),
                _ => _ = plant.0.restart_host().unwrap(),
            }
            plant.run("15s").0.set_connected(device, true);
            let applied = plant.run("60s").0.plan().source.name() == "next.toml";
            let tuning = ["PID1.GAIN", "AI2.PV_FTIME"].map(|name| plant.text(name));
            assert_eq!(tuning, if applied { ["3", "2"] } else { ["2", "0"] }, "{mishap} at {moment} ms");
            assert!(is_in_control(&plant), "{mishap} at {moment} ms");
            outcomes.insert((mishap, applied));
        }
    }
    assert_eq!(outcomes.len(), 8, "each mishap must have come both before and after the cue: {outcomes:?}");
}

#[test]
fn what_a_device_has_no_room_for_is_refused_before_anything_is_sent() {
    let text = edit(&quiet(), "address = 0x16", "address = 0x16\nlimits = { links = 4 }");
    let mut plant = settled(&text);
    plant.0.capture(0);
    let verdict = plant.refuse(&edit(&text, "SP = 50\n", "SP = 50\nTRK_VAL = \"AI2.OUT\"\n"), &["has errors"]);
    assert!(verdict.findings.contains("has room for 4 links"), "{}", verdict.findings);
    assert_eq!(plant.0.capture(0).len(), 0);
}

#[test]
fn a_change_to_a_device_that_is_off_the_bus_is_refused_and_any_other_is_not() {
    let mut plant = settled(&quiet());
    plant.play("10m disconnect TIT_302\n11m expect PID1.MODE_BLK.ACTUAL Auto");
    plant.refuse(&retuned_with_feedforward(&quiet()), &["TIT_302 is not on the bus"]);
    assert_eq!(tuning(plant.apply(&retuned_twice(&quiet()))), ["3", "2"]);
}

const SECOND_SEGMENT: &str = r#"
    [segment.H2]
    interface = "sim"
    macrocycle = "200ms"
    [device.FV]
    segment = "H2"
    address = 0x20
    execution = { AO = "20ms", PID = "20ms" }
    [block.AO2]
    type = "AO"
    on = "FV"
    CHANNEL = 1
    CAS_IN = "AI1.OUT"
    "#;

#[test]
fn segments_and_devices_come_and_go_while_the_rest_runs() {
    let mut plant = settled(&quiet());
    let device = "[device.PT]\nsegment = 'H1'\naddress = 0x30\nexecution = { AI = '20ms' }\nsimulate = { factory_new = true }\nid = '0011510644-PT'
        [block.AI9]\ntype = 'AI'\non = 'PT'\nCHANNEL = 1\n[block.L9]\ntype = 'LL'\non = 'rig'\nIN = 'AI9.OUT'\n";
    let larger = format!("{}{SECOND_SEGMENT}{device}", quiet());
    assert!(plant.largest_step(&larger, "AO1.OUT", 6 * TEN_SECONDS) < 1e-3);
    assert_eq!(["L9.OUT.STATUS", "AO2.MODE_BLK.ACTUAL"].map(|name| plant.text(name)), ["good", "Cas"]);
    assert!((plant.number("AO2.OUT") - 50.0).abs() < 0.01);

    let mut dry = proposal(&quiet());
    dry.dry_run = true;
    let removed = items(&plant.propose(dry), Verb::Removed);
    assert!(
        removed[0].starts_with("segment H2: its devices' outputs go to their fault state")
            && removed[1].starts_with("device PT")
    );
    assert!(plant.largest_step(&quiet(), "AO1.OUT", TEN_SECONDS) < 1e-3);
    assert_eq!((plant.0.image().units().len(), is_in_control(&plant)), (2, true));
    assert!(plant.largest_step(&larger, "AO1.OUT", 6 * TEN_SECONDS) < 1e-3);
    assert_eq!(["L9.OUT.STATUS", "AO2.MODE_BLK.ACTUAL"].map(|name| plant.text(name)), ["good", "Cas"]);
}

#[test]
fn what_cannot_be_done_without_a_stop_is_refused_with_the_way_round() {
    let mut plant = settled(&quiet());
    plant.refuse(&edit(&quiet(), "macrocycle =", "slot_time = 10\nmacrocycle ="), &["link settings", "restart"]);
    let on_newcomer = move_pid(&quiet(), "FV") + SECOND_SEGMENT;
    plant.refuse(&on_newcomer, &["PID1 would stop until FV", "second step"]);
}

#[test]
fn whenever_an_operator_writes_during_a_download_the_write_stands() {
    let on_host = move_pid(&quiet(), "H1");
    let retuned = edit(&quiet(), "GAIN = 2\n", "GAIN = 3\n");
    for (case, from, to) in [("in", &on_host, &quiet()), ("out", &quiet(), &on_host), ("retuned", &quiet(), &retuned)] {
        let mut outcomes = std::collections::HashSet::new();
        for moment in (10..14_000).step_by(700) {
            let mut plant = VirtualPlant::new(from);
            plant.run("20s").0.apply(proposal(to)).unwrap();
            plant.run(&format!("{moment}ms")).try_set("PID1.GAIN", "7").unwrap();
            let refusal = plant.await_verdict(|_| {}).refusal.map(|problem| problem.cause);
            assert_eq!(plant.run("20s").text("PID1.GAIN"), "7", "{case} at {moment} ms");
            outcomes.insert(refusal);
        }
        let called_off = Some("PID1.GAIN was written meanwhile, so nothing has changed".to_owned());
        assert_eq!(outcomes, [called_off, None].into(), "{case}");
    }
}
