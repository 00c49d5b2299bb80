//! Output blocks that take over a valve which stands somewhere, in whole plants.

use fieldloop_h1::{DeviceId, Identity, Tag};
use fieldloop_sim::Newcomer;

use crate::peers::REMOTE_LOOP;
use crate::support::{VirtualPlant, edit, findings, plan};

/// A flow loop with its PID and AO on `site`. At rest the valve stands at 50 %, and the flow is 40.
fn flow_loop(site: &str) -> String {
    let (sensor, valve, flow, input) =
        if site == "FV" { ("FT", "1", "FT.1", "FV.1") } else { (site, "'mem.2'", "mem.1", "mem.2") };
    let channel = if site == "FV" { "1" } else { "'mem.1'" };
    format!(
        "format = 1
        task.T.period = '100ms'
        io.mem.driver = 'memory'
        segment.H1 = {{ interface = 'sim', macrocycle = '500ms' }}
        device.FT = {{ segment = 'H1', address = 0x14, execution = {{ AI = '20ms' }} }}
        device.FV = {{ segment = 'H1', address = 0x15, execution = {{ PID = '30ms', AO = '25ms' }} }}
        block.FI = {{ type = 'AI', on = '{sensor}', CHANNEL = {channel} }}
        block.FC = {{ type = 'PID', on = '{site}', IN = 'FI.OUT', BKCAL_IN = 'FY.BKCAL_OUT', SP = 40, GAIN = 0.5, RESET = 3 }}
        block.FY = {{ type = 'AO', on = '{site}', CHANNEL = {valve}, CAS_IN = 'FC.OUT' }}
        process.flow = {{ measured_by = '{flow}', terms = [{{ input = '{input}', gain = 0.8, lag = '2s' }}] }}\n"
    )
}

/// Runs for so many seconds, and checks every 50 ms that `name` stays at `value`, from its first Good status on.
#[track_caller]
fn assert_stays(plant: &mut VirtualPlant, name: &str, value: f64, seconds: u32) {
    let mut was_good = false;
    for _ in 0..20 * seconds {
        plant.run("50ms");
        let name = plant.0.image().resolve(name).unwrap();
        // A device that is being downloaded does not have the block.
        let seen = plant.0.observe(&name).ok().and_then(|block| block.signal(name.selector.parameter.index));
        if let Some(seen) = seen.filter(|seen| seen.status.is_good()) {
            was_good = true;
            assert!((seen.value - value).abs() < 0.01, "{} at {:?}", seen.value, plant.0.now());
        }
    }
    assert!(was_good, "{name} never had a value");
}

/// The plant after a host with this file has left the remote valve at 40 %, and one with `next` has started.
fn after_another_host(next: &str) -> VirtualPlant {
    let mut plant = VirtualPlant::new(REMOTE_LOOP);
    plant.play("100s host kill").run("5s").0.start_host(&plan(next)).unwrap();
    plant
}

#[test]
fn a_renamed_output_leaves_its_valve_where_it_is_on_every_site() {
    for site in ["T", "H1", "FV"] {
        let mut plant = VirtualPlant::new(&flow_loop(site));
        plant.run("120s").apply(&flow_loop(site).replace("FY", "FZ"));
        assert_stays(&mut plant, "FZ.OUT", 50.0, 20);
        assert_eq!([plant.text("FZ.MODE_BLK"), plant.text("FC.MODE_BLK")], ["Cas", "Auto"], "{site}");
    }
    let mut plant = VirtualPlant::new(REMOTE_LOOP);
    plant.run("100s").apply(&REMOTE_LOOP.replace("FV", "FZ"));
    assert_stays(&mut plant, "FZ.OUT", 40.0, 20);
}

#[test]
fn a_device_that_is_downloaded_again_or_replaced_leaves_its_valve_where_it_is() {
    let mut plant = VirtualPlant::new(&flow_loop("FV"));
    plant.play("120s set FV/RB.RESTART defaults");
    assert_stays(&mut plant, "FI.OUT", 40.0, 60);
    assert_eq!(plant.text("FY.MODE_BLK"), "Cas");

    let old = plant.0.find_device("FV").unwrap();
    let identity = Identity { tag: Tag::new("FV").unwrap(), id: DeviceId::new("0011510644SPARE").unwrap() };
    plant.0.set_connected(old, false);
    plant.0.plug_in(old, Newcomer { identity, node: None, commissioned: false });
    assert_stays(&mut plant, "FI.OUT", 40.0, 120);
    assert_eq!([plant.shown("FY.MODE_BLK"), plant.shown("FC.MODE_BLK")], ["Cas", "Auto"]);
}

#[test]
fn a_first_start_takes_over_a_peers_valve_even_if_the_peer_comes_late() {
    for outage in ["1ms", "30s"] {
        let mut plant = after_another_host(REMOTE_LOOP);
        plant.0.set_peer_connected("rio", false);
        plant.run(outage).0.set_peer_connected("rio", true);
        assert_stays(&mut plant, "FT.OUT", 40.0, 20);
        assert_eq!([plant.text("FV.MODE_BLK"), plant.text("FIC.MODE_BLK")], ["Cas", "Auto"]);
    }
}

#[test]
fn an_output_that_is_given_another_channel_takes_that_over() {
    for (site, old, new, spare) in [("T", "'mem.2', CAS", "'mem.3', CAS", "'mem.3'"), ("FV", "1, CAS", "2, CAS", "2")] {
        let text = flow_loop(site);
        let (text, _) = text.split_once("process.flow").unwrap();
        let text = edit(text, "SP = 40,", "MODE_BLK = 'Man',");
        let other = format!("{text}block.OTHER = {{ type = 'AO', on = '{site}', CHANNEL = {spare}, SP = 20 }}");
        let mut plant = VirtualPlant::new(&other);
        plant.play("20s set FC.OUT 70\n25s expect FY.OUT 70").apply(&edit(&text, old, new)).run("1s");
        assert_stays(&mut plant, "FY.OUT", 20.0, 10);
        assert_eq!([plant.text("FY.MODE_BLK"), plant.text("FC.OUT")], ["Cas", "20"], "{site}");
    }
}

#[test]
fn a_channel_that_cannot_be_read_back_is_written_with_what_check_says() {
    let blind = edit(REMOTE_LOOP, "scale = 0.01", "scale = 0.01, readback = false");
    for (keys, value) in [("", 0.0), (", 'increase_to_close'", 100.0), (", 'use_fault_state_value_on_restart'", 5.0)] {
        let text = edit(&edit(&blind, "\"]\nFSTATE", &format!("\"{keys}]\nFSTATE")), "SP = 40", "MODE_BLK = 'Man'");
        let warning = format!("rio.valve cannot be read back, so a first start writes {value} to it");
        assert!(findings(&text).contains(&warning), "{}", findings(&text));
        assert_stays(after_another_host(&text).run("1s"), "FT.OUT", value, 5);
    }
    for text in [REMOTE_LOOP, &edit(&blind, "FSTATE_VAL = 5", "OUT = 0")] {
        assert_eq!(findings(text), "");
    }
}

#[test]
fn an_apply_can_give_a_value_to_an_output_that_still_waits_for_its_channel() {
    let text = edit(REMOTE_LOOP, "SP = 40", "MODE_BLK = 'Man'");
    for (next, value) in [
        (edit(&text, "FSTATE_VAL = 5", "OUT = 30"), 30.0),
        (edit(&text, "scale = 0.01", "scale = 0.01, readback = false"), 0.0),
    ] {
        let mut plant = after_another_host(&text);
        plant.0.set_peer_connected("rio", false);
        plant.run("10s").apply(&next).run("1s").0.set_peer_connected("rio", true);
        assert_stays(plant.run("1s"), "FT.OUT", value, 5);
        assert_eq!(plant.text("FV.MODE_BLK"), "Cas");
    }
}

#[test]
fn a_simulated_valve_that_closes_on_a_rising_signal_starts_shut() {
    for site in ["T", "FV"] {
        let text = edit(&flow_loop(site), "CAS_IN = 'FC.OUT'", "IO_OPTS = ['increase_to_close']");
        assert_stays(&mut VirtualPlant::new(&text), "FY.OUT", 100.0, 5);
    }
}
