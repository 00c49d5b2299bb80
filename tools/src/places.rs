//! Where a controller has its socket and its state, which the environment may choose.

use std::path::PathBuf;

use fieldloop_blocks::text::Problem;
use fieldloop_rt::control::Home;
use fieldloop_rt::store;

fn chosen(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).filter(|directory| !directory.is_empty()).map(PathBuf::from)
}

/// Where the controller with this name is reached.
pub(crate) fn home(name: &str) -> Result<Home, Problem> {
    Home::new(name, chosen("FIELDLOOP_RUNTIME_DIR"))
}

/// Where the controller with this name may keep its state.
pub(crate) fn state_directories(name: &str) -> Vec<PathBuf> {
    store::directories(name, chosen("FIELDLOOP_STATE_DIR").as_deref())
}
