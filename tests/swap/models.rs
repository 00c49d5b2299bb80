//! Blocks that have a model, through swaps.

use fieldloop_rt::swap::Proposal;
use fieldloop_schedules::Source;
use fieldloop_schedules::change::Verb;

use super::{items, proposal};
use crate::support::{VirtualPlant, WOOD_BERRY, edit};

fn column_in_mid_step() -> VirtualPlant {
    let mut plant = VirtualPlant::new(WOOD_BERRY);
    plant.run("1m").try_set("MPC1.SP_1", "1").unwrap();
    plant.run("5m");
    plant
}

#[test]
fn an_mpc_that_a_swap_does_not_touch_makes_the_same_moves() {
    let (mut swapped, mut calm) = (column_in_mid_step(), column_in_mid_step());
    swapped.apply(&format!("{WOOD_BERRY}\n[block.SPARE]\ntype = \"ML\"\non = \"control\"\n"));
    for plant in [&mut swapped, &mut calm] {
        plant.play("20m expect MPC1.STATE closed_loop");
    }
    assert_eq!(swapped.text("REFLUX.OUT"), calm.text("REFLUX.OUT"));
}

#[test]
fn an_mpc_takes_another_model_and_stays_in_control() {
    let mut plant = column_in_mid_step();
    let verdict = plant.propose(proposal(&edit(WOOD_BERRY, "gain = 12.8", "gain = 13.5")));
    assert!(items(&verdict, Verb::Retuned).iter().any(|item| item.starts_with("MPC1: ")), "{verdict:?}");
    plant.play("7m expect MPC1.STATE closed_loop\n2h expect TOP.OUT 1 ~ 0.01");
}

#[test]
fn a_soft_sensor_takes_other_weights() {
    let weights = include_str!("../../examples/soft-sensor/purity.json");
    let text = include_str!("../../examples/soft-sensor/plant.toml");
    let files = [("purity.json".to_owned(), edit(weights, "\"mean\": 96", "\"mean\": 95").into_bytes())];
    let mut plant = VirtualPlant::of_example("soft-sensor/plant.toml");
    let before = plant.run("5s").number("PURITY.ESTIMATE");
    let verdict = plant.propose(Proposal::new(Source::new("next.toml", text).with_included(files.into())));
    assert_eq!(verdict.generation, Some(2), "{verdict:?}");
    assert!((plant.run("2s").number("PURITY.ESTIMATE") - (before - 1.0)).abs() < 1e-9);
}
