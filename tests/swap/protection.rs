//! A motor that is shut down while its block is on its way over the bus.

use fieldloop_blocks::Signal;

use super::proposal;
use crate::support::VirtualPlant;

const ON_HOST: &str = include_str!("../../sim/tests/cases/protection/lock-moves-into-device.toml");
const IN_DEVICE: &str = include_str!("../../sim/tests/cases/protection/lock-moves-into-device.next.toml");

fn switch(plant: &mut VirtualPlant, channel: &str, state: f64) {
    let sensor = plant.0.find_sensor(channel).unwrap();
    plant.0.override_sensor(&sensor, Some(Signal::good(state))).unwrap();
}

fn running_motor(text: &str) -> VirtualPlant {
    let mut plant = VirtualPlant::new(text);
    switch(plant.run("15s"), "mem.2", 1.0);
    assert_eq!(plant.run("5s").text("O.OUT_D"), "1");
    plant
}

#[test]
fn a_shutdown_during_the_download_calls_the_move_off() {
    let mut plant = running_motor(ON_HOST);
    plant.0.apply(proposal(IN_DEVICE)).unwrap();
    switch(plant.run("500ms"), "mem.1", 1.0);
    switch(plant.run("1s"), "mem.1", 0.0);
    let refusal = plant.await_verdict(|_| {}).refusal.unwrap();
    assert_eq!(refusal.cause, "M has tripped during the download, so nothing has changed");
    plant.run("10s").apply(IN_DEVICE).run("10s");
    assert_eq!(["M.DC_STATE", "O.OUT_D"].map(|name| plant.text(name)), ["locked", "0"]);
}

#[test]
fn a_download_to_an_emptied_device_does_not_start_a_locked_motor() {
    let mut plant = running_motor(IN_DEVICE);
    switch(&mut plant, "mem.1", 1.0);
    switch(plant.run("3s"), "mem.1", 0.0);
    assert_eq!(plant.run("5s").text("M.DC_STATE"), "locked");
    plant.try_set("D/RB.RESTART", "defaults").unwrap();
    for _ in 0..120 {
        assert_eq!(plant.run("500ms").text("O.OUT_D"), "0");
    }
    switch(&mut plant, "mem.2", 0.0);
    switch(plant.run("3s"), "mem.2", 1.0);
    assert_eq!(plant.run("5s").text("O.OUT_D"), "1");
}
