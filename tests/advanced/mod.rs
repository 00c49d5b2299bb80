//! Model predictive control and the autotuner, in whole plants.

mod commands;
mod plant_file;
mod predictive;
