//! Peers through swaps.

use fieldloop_schedules::change::Verb;

use super::{items, proposal};
use crate::peers::REMOTE_LOOP;
use crate::support::{VirtualPlant, edit};

#[test]
fn a_point_that_is_added_leaves_the_loop_bit_for_bit_as_it_was() {
    let [mut swapped, mut calm] = [(); 2].map(|()| VirtualPlant::new(REMOTE_LOOP));
    let verdict =
        swapped.run("2050ms").propose(proposal(&edit(REMOTE_LOOP, "flow = {", "spare = { coil = 0 }\nflow = {")));
    assert_eq!(
        (items(&verdict, Verb::Changed), items(&verdict, Verb::CouldMove)),
        (vec!["io rio: its points".to_owned()], vec![])
    );
    for plant in [&mut swapped, &mut calm] {
        plant.play("4s expect FV.MODE_BLK Cas");
    }
    assert_eq!(swapped.text("FV.OUT"), calm.text("FV.OUT"));
}

#[test]
fn a_point_that_is_defined_otherwise_names_the_outputs_that_could_move() {
    let verdict = VirtualPlant::new(REMOTE_LOOP).run("1s").propose(proposal(&edit(REMOTE_LOOP, "\"f32\"", "\"i32\"")));
    assert_eq!(items(&verdict, Verb::CouldMove), ["FV: rio.valve, because rio.flow is defined otherwise"]);
}

#[test]
fn an_output_does_not_lapse_while_it_waits_for_the_first_cycle_of_a_longer_period() {
    let watched = format!(
        "{REMOTE_LOOP}[task.W]\nperiod = '100ms'\n[block.SEEN]\ntype = 'AI'\non = 'W'\nCHANNEL = 'rio.valve'\n"
    );
    let mut plant = VirtualPlant::new(&watched);
    let slow = edit(&watched, "task.T.period = \"100ms\"", "task.T.period = \"10s\"");
    assert!(plant.run("101s").largest_step(&slow, "SEEN.OUT", std::time::Duration::from_secs(15)) < 0.01);
    assert!((plant.number("SEEN.OUT") - 40.0).abs() < 0.01);
}
