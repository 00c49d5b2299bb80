//! The causes that only advanced control has: a relay test, and an MPC that has shed.

use fieldloop_blocks::Mode;

use super::suspect::Suspect;
use super::{Inquiry, Question};

impl Inquiry<'_> {
    /// Tells whether one of those is the cause of the block's mode.
    pub(super) fn advanced_control(&mut self, suspect: &Suspect<'_>) -> bool {
        let tag = suspect.tag();
        // Tracking overrides an MPC, whatever else is wrong with it.
        if suspect.actual() == Mode::Lo && suspect.block().block_type().name == "MPC" {
            return false;
        }
        let (cause, repair) = match suspect.text("TUNE_STATE").or(suspect.text("STATE")).as_deref() {
            Some("testing") => ("a relay test has its output", format!("wait, or run `fieldloop tune {tag} abort`")),
            Some("solver_late") => (
                "its solver does not answer in time",
                format!("lower {tag}.HORIZON or {tag}.MOVES, or raise {tag}.TIMEOUT"),
            ),
            Some("solver_failed") => {
                ("its solver finds no solution", format!("bring the weights of {tag} closer together"))
            }
            Some("bad_input") => match lost_variable(suspect) {
                Some(input) => {
                    self.ask(suspect.id, Question::Input(input));
                    return true;
                }
                None => ("all its controlled variables are off", format!("set the MODE of {tag}.CV_1, or of another")),
            },
            _ => return false,
        };
        self.conclude(suspect, cause.to_owned(), repair);
        true
    }
}

/// The input of a controlled variable that is Bad; if possible, one that may not be dropped.
fn lost_variable(mpc: &Suspect<'_>) -> Option<&'static str> {
    let is = |path: String, value: &str| mpc.text(&path).is_some_and(|text| text == value);
    let lost = (1..=fieldloop_blocks::mpc::CVS).filter(|number| is(format!("CV_STATE.{number}"), "bad"));
    mpc.either(&[&format!("IN_{}", lost.min_by_key(|number| is(format!("CV_{number}.IF_BAD"), "drop"))?)])
}

/// The cascade inputs of an MPC that it relies on in Cas, or the first if none is connected.
pub(super) fn mpc_masters(mpc: &Suspect<'_>) -> Vec<&'static str> {
    let has_setpoint = |number: &usize| mpc.text(&format!("CV_{number}.MODE")).is_some_and(|mode| mode == "setpoint");
    let inputs =
        (1..=fieldloop_blocks::mpc::CVS).filter(has_setpoint).filter_map(|it| mpc.either(&[&format!("CAS_IN_{it}")]));
    let (connected, open): (Vec<_>, Vec<_>) = inputs.partition(|input| mpc.status(input).is_some());
    if connected.is_empty() { open.into_iter().take(1).collect() } else { connected }
}
