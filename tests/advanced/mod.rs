//! Model predictive control and the autotuner, in whole plants.

mod commands;
mod plant_file;
mod predictive;

const WOOD_BERRY: &str = include_str!("../../examples/wood-berry/plant.toml");
