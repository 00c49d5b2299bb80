//! Fuzzy logic controller: a PID block whose law is four rules on the error and its rate of change.

use super::law::Sample;
use super::table::controller_block;
use super::{ControlLaw, Controller};
use crate::parts::master::Master;
use crate::signal::{LARGEST, bounded};
use crate::state::inner_state;
use crate::{Access, Cycle, Dimension, Limits, Parameter};

pub(crate) type Fuzzy = Controller<Rules>;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rules {
    error_scale: f64,
    change_scale: f64,
    output_scale: f64,
    /// The error and the feedforward term at the previous execution, in units of the output.
    error: f64,
    feedforward: Option<f64>,
}

inner_state!(Rules { error, feedforward });

const fn scaling_factor(help: &'static str, initially: f64) -> Parameter {
    Parameter::setting(help).within(1e-6, LARGEST).initially(initially)
}

controller_block! {
    Fuzzy, "FLC", "Fuzzy logic controller: PI control that is gentle on small errors and firm on large ones.";
    [
        SF_ERROR = 23, law.error_scale: scaling_factor("The error that counts as wholly positive.", 20.0)
            .measured_in(Dimension::Percent);
        SF_DELTERR = 24, law.change_scale:
            scaling_factor("The error's rate of change that counts as wholly positive, in percent a second.", 1.0);
        SF_OUTPUT = 25, law.output_scale: scaling_factor("The fastest that the rules move OUT, in percent a second.", 4.0);
    ]
    []
}

/// The centre of gravity of the rules' conclusions, from -1 to 1: raise the output if the error and its change are
/// both positive, lower it if both are negative, and else leave it. Both are given as fractions of their scales.
fn infer(error: f64, change: f64) -> f64 {
    let [error, change] = [error, change].map(|input| 0.5 + 0.5 * input.clamp(-1.0, 1.0));
    let (raise, lower) = (error.min(change), (1.0 - error).min(1.0 - change));
    let leave = error.min(1.0 - change) + change.min(1.0 - error);
    (raise - lower) / (raise + lower + leave)
}

impl ControlLaw for Rules {
    fn take_over(&mut self, _output: f64, sample: &Sample) {
        (self.error, self.feedforward) = (sample.scaling * (sample.setpoint - sample.pv), sample.feedforward);
    }

    fn control(&mut self, sample: Sample, master: &Master, cycle: &Cycle) -> (f64, Limits) {
        let (before, percent) = (*self, 0.01 * sample.out_span.abs());
        self.take_over(master.out.value, &sample);
        if master.is_passed_over() {
            // The loser of an override stands off as a PID does, and takes over as its error crosses zero.
            let gain = self.output_scale / (4.0 * self.change_scale);
            return master.limits.clamp(bounded(master.back.value + gain * self.error));
        }
        let change = (self.error - before.error) * cycle.per_second;
        let urge = infer(self.error / percent / self.error_scale, change / percent / self.change_scale);
        let feedback = if sample.pv_limits.oppose(sample.setpoint - sample.pv) { 0.0 } else { urge };
        let feedforward = self.feedforward.zip(before.feedforward).map_or(0.0, |(now, before)| now - before);
        let step = feedback * self.output_scale * percent * cycle.seconds + feedforward;
        master.limits.clamp(master.out.value + if master.downstream_limits().oppose(step) { 0.0 } else { step })
    }
}
