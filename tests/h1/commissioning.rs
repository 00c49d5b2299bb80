//! From factory-new devices to running loops, and back.

use fieldloop_h1::fms::reason;
use fieldloop_h1::host::{Command, Fault, Stage};
use fieldloop_h1::unconfirmed::domain::Domain;
use fieldloop_h1::{DeviceId, Identity, Node, Tag};
use fieldloop_rt::LinkRequest;
use fieldloop_rt::diagnosis::device_problem;
use fieldloop_sim::Newcomer;

use super::rig::{BACKUP, SECOND, factory_new, flow_loops, in_valve, only};
use crate::support::{FEEDFORWARD, Sandbox, VirtualPlant, downloads, edit, example, plan};

const SPARE: &str = "0051000100FISHERDVC0440761498160";

fn spare() -> DeviceId {
    DeviceId::new(SPARE).unwrap()
}

fn command(plant: &mut VirtualPlant, command: Command) -> Result<(), String> {
    plant.0.ask_link(0, LinkRequest::Command(command)).map(drop).map_err(|problem| problem.cause)
}

fn one_loop(keys: impl Fn(&str) -> String) -> String {
    flow_loops(1, "500ms", in_valve, keys)
}

fn trouble_at(plant: &VirtualPlant, address: u8) -> String {
    device_problem(&plant.peer(address).unwrap(), &plant.0.image().units()[0].link.as_ref().unwrap().settings)
        .unwrap()
        .to_string()
}

#[test]
fn sixteen_factory_new_devices_reach_closed_loop_control() {
    let mut plant = VirtualPlant::new(&flow_loops(8, "1s", in_valve, factory_new));
    let devices: Vec<_> =
        (0..8).flat_map(|n| [format!("FT{n}"), format!("FV{n}")]).map(|tag| (plant.device(&tag), tag)).collect();
    for (device, _) in &devices {
        let (node, identity) = plant.0.whereabouts(*device);
        assert!(node.is_default() && identity.tag == Tag::BLANK);
    }
    plant.until(120 * SECOND, |plant| plant.all_run());
    plant.until(60 * SECOND, |plant| (0..8).all(|n| plant.controls(n)));
    for ((device, tag), address) in devices.iter().zip(0x14..) {
        let (node, identity) = plant.0.whereabouts(*device);
        assert_eq!(
            (node, identity.tag.to_string(), identity.id.serial().to_string()),
            (Node(address), tag.clone(), format!("-{tag}"))
        );
    }
    plant.run("60s");
    for n in 0..8 {
        assert!((plant.number(&format!("AO{n}.OUT")) - f64::from(30 + n) / 0.8).abs() < 0.01);
    }
}

#[test]
fn a_loop_that_sheds_on_a_bad_input_waits_for_its_transmitter_to_be_commissioned() {
    let new = |text: String, tag: &str| {
        edit(&text, &format!("[device.{tag}]"), &format!("[device.{tag}]\n{}\n", factory_new(tag)))
    };
    let mut plant = VirtualPlant::new(&["TIT_301", "TIT_302", "DIY_301"].into_iter().fold(FEEDFORWARD.to_owned(), new));
    plant.play("0s disconnect TIT_301\n40s connect TIT_301\n60s expect PID1.MODE_BLK Auto\n60s expect AO1.MODE_BLK Cas\n600s expect PID1.PV 50 ~ 0.1");
}

#[test]
fn a_new_device_is_never_guessed_and_is_commissioned_on_command() {
    let mut plant =
        VirtualPlant::new(&one_loop(only(&["FV0"], &format!("simulate = {{ factory_new = true, id = \"{SPARE}\" }}"))));
    let valve = plant.run("60s").device("FV0");
    let (waiting, _) = plant.0.whereabouts(valve);
    assert_eq!(
        [plant.peer(0x15).unwrap().stage, plant.peer(waiting.0).unwrap().stage],
        [Stage::Absent, Stage::Unassigned]
    );
    assert!(trouble_at(&plant, waiting.0).contains(&format!("fieldloop h1 commission TAG {SPARE}")));

    let commission = |address, id| Command::Commission { address: Node(address), id, replace: false };
    let transmitter = plant.peer(0x14).unwrap().identity.unwrap().id;
    for (refused, cause) in [
        (commission(0x14, spare()), "another device is commissioned"),
        (commission(0x16, spare()), "no device at that address"),
        (commission(0x15, transmitter), "commissioned at 0x14"),
        (commission(0x15, DeviceId::new("00000000000").unwrap()), "not on the bus"),
    ] {
        assert!(command(&mut plant, refused).unwrap_err().contains(cause), "{cause}");
    }
    assert_eq!(command(&mut plant, commission(0x15, spare())), Ok(()));
    plant.until(60 * SECOND, |plant| plant.controls(0));
}

#[test]
fn a_device_that_was_tagged_at_the_factory_or_sits_at_another_address_is_found_by_its_tag() {
    for node in [None, Some(Node(0x20))] {
        let mut plant = VirtualPlant::new(&one_loop(|_| String::new()));
        let (old, identity) = (plant.device("FT0"), Identity { tag: Tag::new("ft0").unwrap(), id: spare() });
        plant.0.set_connected(old, false);
        let new = plant.0.plug_in(old, Newcomer { identity, node, commissioned: false });
        plant.until(90 * SECOND, |plant| plant.all_run() && plant.controls(0));
        assert_eq!(plant.0.whereabouts(new).0, Node(0x14));
    }
}

#[test]
fn two_devices_with_one_tag_get_no_address_and_a_visitor_is_left_alone() {
    // The two are asked at nearly the same time, so the order of their answers depends on the phase.
    (0..25).for_each(|phase| namesakes(&format!("{}ms", 30_000 + 20 * phase)));
}

fn namesakes(wait: &str) {
    let mut plant = VirtualPlant::new(&one_loop(|_| String::new()));
    let old = plant.device("FT0");
    let namesakes = [("A", None), ("B", None), ("C", Some(Node(0xFC)))].map(|(serial, node)| {
        let tag = Tag::new(if node.is_some() { "HANDHELD" } else { "FT0" }).unwrap();
        let identity = Identity { tag, id: DeviceId::new(&format!("0011510644{serial}")).unwrap() };
        plant.0.plug_in(old, Newcomer { identity, node, commissioned: false })
    });
    plant.run(wait).0.set_connected(old, false);
    let [first, second, visitor] = namesakes.map(|device| plant.run("10s").0.whereabouts(device).0);
    assert_eq!(plant.peer(first.0).unwrap().fault, Some(Fault::DuplicateTag(second)));
    assert_eq!(
        [plant.peer(0x14).unwrap().stage, plant.peer(visitor.0).unwrap().stage],
        [Stage::Absent, Stage::Visitor]
    );

    assert_eq!(command(&mut plant, Command::Decommission(first)), Ok(()));
    plant.until(60 * SECOND, |plant| plant.all_run());
    assert_eq!(
        (plant.0.whereabouts(namesakes[0]).1.tag, plant.0.whereabouts(namesakes[1]).0),
        (Tag::BLANK, Node(0x14))
    );
}

/// It publishes another loop's flow under the same selector, and that must not reach this loop's PID.
#[test]
fn a_stranger_at_a_planned_address_is_reported_feeds_nothing_and_makes_way() {
    let mut plant = VirtualPlant::new(&flow_loops(2, "500ms", in_valve, |_| String::new()));
    let (own, other) = (plant.device("FT0"), plant.device("FT1"));
    plant.run("30s").0.set_connected(own, false);
    let identity = Identity { tag: Tag::new("OTHER").unwrap(), id: spare() };
    let stranger = plant.0.plug_in(other, Newcomer { identity, node: Some(Node(0x14)), commissioned: true });
    assert_eq!(plant.run("20s").peer(0x14).unwrap().stage, Stage::Conflict);
    assert!(trouble_at(&plant, 0x14).contains("with the tag OTHER"));
    assert_eq!(plant.text("PID0.IN.STATUS"), "bad:no_comm_last_value");

    plant.0.set_connected(own, true);
    plant.until(90 * SECOND, |plant| {
        plant.all_run() && plant.controls(0) && plant.0.whereabouts(stranger).0.is_default()
    });
}

#[test]
fn a_decommissioned_valve_goes_to_its_fault_state_and_stays_out_until_it_is_asked_for() {
    let mut plant = VirtualPlant::new(&one_loop(only(&["FV0"], &format!("id = \"{SPARE}\""))));
    let valve = plant.run("30s").device("FV0");
    assert_eq!(command(&mut plant, Command::Decommission(Node(0x15))), Ok(()));
    let (node, identity) = plant.run("60s").0.whereabouts(valve);
    assert!(node.is_default() && identity.tag == Tag::BLANK);
    assert!((plant.number("AI0.OUT") - 0.8 * 5.0).abs() < 1e-3);
    assert!(plant.try_set("PID0.SP", "1").unwrap_err().cause.contains("not on the bus"));

    plant.0.capture(0);
    assert_eq!(command(&mut plant, Command::Commission { address: Node(0x15), id: spare(), replace: false }), Ok(()));
    plant.until(60 * SECOND, |plant| plant.controls(0));
    assert_eq!(downloads(&plant.0.capture(0)).len(), 4, "it had been erased: two blocks, the links and the starts");
}

#[test]
fn a_spare_replaces_a_device_that_is_there_or_gone() {
    for gone in [false, true] {
        let mut plant = VirtualPlant::new(&one_loop(only(&["FT0"], &format!("simulate = {{ spare = \"{SPARE}\" }}"))));
        let old = plant.run("30s").device("FT0");
        plant.0.set_connected(old, !gone);
        assert_eq!(
            command(plant.run("5s"), Command::Commission { address: Node(0x14), id: spare(), replace: true }),
            Ok(())
        );
        let replaced =
            |plant: &mut VirtualPlant| plant.all_run() && plant.peer(0x14).unwrap().identity.unwrap().id == spare();
        plant.until(60 * SECOND, |plant| replaced(plant) && plant.controls(0));
        plant.0.set_connected(old, true);
        plant.until(90 * SECOND, |plant| {
            replaced(plant) && plant.controls(0) && plant.0.whereabouts(old).1.tag == Tag::BLANK
        });
    }
}

#[test]
fn a_host_that_starts_again_leaves_tuned_devices_alone() {
    let text = one_loop(factory_new);
    let mut plant = VirtualPlant::new(&text);
    plant.until(60 * SECOND, |plant| plant.controls(0));
    plant.try_set("PID0.GAIN", "0.75").unwrap();
    plant.0.kill_host();
    plant.0.capture(0);
    plant.0.start_host(&plan(&text)).unwrap();
    assert!(plant.run("20s").all_run());
    assert_eq!((downloads(&plant.0.capture(0)), plant.text("PID0.GAIN")), (vec![], "0.75".to_owned()));
}

#[test]
fn a_changed_plant_downloads_only_the_block_that_changed_and_moves_no_valve() {
    let text = flow_loops(2, "500ms", in_valve, only(&["FT1"], BACKUP));
    let mut plant = VirtualPlant::new(&text);
    let position = plant.run("120s").number("AO0.OUT");
    plant.0.capture(0);
    // The second change also takes the first back.
    for (change, blocks) in [("[block.PID0]\nBAL_TIME = 7", 1), ("[block.AO0]\nFSTATE_TIME = 7", 2)] {
        plant.0.stop_host();
        let changed = edit(&text, change.lines().next().unwrap(), change);
        plant.0.start_host(&plan(&changed)).unwrap();
        for _ in 0..200 {
            assert!((plant.run("100ms").number("AO0.OUT") - position).abs() < 1e-3);
        }
        assert!(plant.all_run() && plant.controls(0));
        assert_eq!(downloads(&plant.0.capture(0)), Vec::from_iter((0..blocks).map(|it| (0x15, Domain::Block(it)))));
    }
    assert_eq!([plant.text("AO0.FSTATE_TIME"), plant.text("PID0.BAL_TIME")], ["7", "0"]);
}

#[test]
fn a_locked_device_is_not_downloaded_until_it_is_unlocked() {
    let text = one_loop(|_| String::new());
    let mut plant = VirtualPlant::new(&text);
    plant.try_set("FV0/RB.WRITE_LOCK", "locked").unwrap();
    command(&mut plant, Command::Decommission(Node(0x15))).unwrap();
    assert!(plant.run("60s").controls(0) && trouble_at(&plant, 0x15).contains("write-locked"));

    plant.0.start_host(&plan(&edit(&text, "GAIN = 0.5", "GAIN = 0.25"))).unwrap();
    assert_eq!(plant.run("5s").peer(0x15).unwrap().fault, Some(Fault::Refused(reason::LOCKED)));
    assert!(plant.try_set("PID0.SP", "1").unwrap_err().cause.contains("not commissioned"));
    plant.try_set("FV0/RB.WRITE_LOCK", "unlocked").unwrap();
    plant.until(30 * SECOND, |plant| plant.all_run());
    assert_eq!(plant.text("PID0.GAIN"), "0.25");
}

#[test]
fn a_device_that_needs_slower_settings_says_which_and_they_work() {
    let text = one_loop(only(&["FT0"], "simulate = { response_window = 125, min_inter_pdu_delay = 20 }"));
    let mut plant = VirtualPlant::new(&text);
    let report = trouble_at(plant.run("10s"), 0x14);
    assert!(
        report.contains("FT0 needs slower link settings: 125 octet times to answer and 20 between frames"),
        "{report}"
    );
    let settings = report.split_once("give the segment ").unwrap().1.replace(", ", "\n").replace(" and ", "\n");
    VirtualPlant::new(&edit(&text, "[segment.H1]", &format!("[segment.H1]\n{settings}")))
        .until(60 * SECOND, |it| it.controls(0));
}

#[test]
fn new_devices_that_are_too_slow_keep_no_other_from_a_default_address() {
    let slow =
        |tag: &str| format!("simulate = {{ factory_new = true, response_window = 99, id = \"0000000000{tag}\" }}");
    let text = flow_loops(8, "1s", in_valve, |tag| if tag.ends_with('7') { slow(tag) } else { factory_new(tag) });
    let mut plant = VirtualPlant::new(&text);
    plant.until(300 * SECOND, |plant| (0..7).all(|n| plant.controls(n)));
    let waiting = plant.0.whereabouts(plant.device("FT7")).0;
    assert!(trouble_at(plant.run("30s"), waiting.0).contains("needs slower link settings"));
}

#[test]
fn the_example_commissions_one_device_and_says_what_to_do_about_the_other() {
    let outcome = Sandbox::new().run(&["sim", &example("commissioning.toml"), "--for", "30s"]);
    assert_eq!(outcome.stderr.matches("warning").count(), 1, "{}", outcome.stderr);
    assert!(outcome.stderr.contains(&format!("h1 commission TAG {SPARE}")));
}

#[test]
fn a_basic_device_that_is_planned_as_a_backup_is_reported() {
    let keys = format!("{BACKUP}\nid = \"{SPARE}\"\nsimulate = {{ factory_new = true, class = \"basic\" }}");
    let mut plant = VirtualPlant::new(&one_loop(only(&["FT0"], &keys)));
    assert!(trouble_at(plant.run("30s"), 0x14).contains("it is a basic device"));
}
