//! Fuzzy logic controller: a PID block whose law is four rules on the error and its rate of change.

use super::feedforward::Recovery;
use super::sample::{Sample, Transfer};
use super::table::controller_block;
use super::windup::{self, AntiWindup, Demand};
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
    /// The error at the previous execution, in units of the output.
    error: f64,
    /// The last usable feedforward term.
    feedforward: Option<f64>,
    recovery: Recovery,
    /// How far the demand lies past the limit at which the output stands.
    hidden: f64,
    measurement: Measurement,
    windup: AntiWindup,
}

inner_state!(Rules { error, feedforward, recovery, hidden, measurement, windup });

/// A measurement that is renewed less often than the block executes. The rules saturate, so they would lose most of a
/// change that came in one step. Each change is therefore spread over the time until the next.
#[derive(Clone, Copy, Debug, Default)]
struct Measurement {
    /// The PV, and the part of its changes that the rules have yet to see.
    value: Option<f64>,
    unseen: f64,
    /// The seconds for which it has had this value, for which it had the one before, and in which `unseen` is due.
    age: f64,
    interval: f64,
    due_in: f64,
}

inner_state!(Measurement { value, unseen, age, interval, due_in });

impl Measurement {
    /// Changes that are further apart than this many seconds are steps, and no samples of a steady movement.
    const LONGEST_INTERVAL: f64 = 30.0;

    fn at_rest(pv: f64) -> Self {
        Self { value: Some(pv), age: Self::LONGEST_INTERVAL, ..Self::default() }
    }

    /// The PV as the rules see it.
    fn follow(&mut self, pv: f64, cycle: &Cycle) -> f64 {
        let change = pv - self.value.replace(pv).unwrap_or(pv);
        self.age += cycle.seconds;
        if change != 0.0 {
            let interval = std::mem::take(&mut self.age);
            let before = std::mem::replace(&mut self.interval, interval);
            self.due_in = if interval.max(before) <= Self::LONGEST_INTERVAL { interval.min(before) } else { 0.0 };
            self.unseen += change;
        }
        self.unseen *= if self.due_in > cycle.seconds { 1.0 - cycle.seconds / self.due_in } else { 0.0 };
        self.due_in = (self.due_in - cycle.seconds).max(0.0);
        pv - self.unseen
    }
}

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

impl Rules {
    /// The gain of the PI controller that the rules come to for small errors. Its reset is `SF_ERROR / SF_DELTERR`.
    fn gain(&self) -> f64 {
        self.output_scale / (4.0 * self.change_scale)
    }

    /// Returns what acts of the change of the feedforward term.
    fn feed_forward(&mut self, sample: &Sample) -> f64 {
        let Some(term) = sample.feedforward else {
            self.recovery.miss();
            return 0.0;
        };
        let step = term - self.feedforward.replace(term).unwrap_or(term);
        let taken_back = self.recovery.take_back(step, sample.out_span);
        self.windup.shift_feedforward(taken_back);
        step - taken_back
    }
}

impl ControlLaw for Rules {
    fn take_over(&mut self, transfer: Transfer, sample: &Sample, master: &Master) -> f64 {
        if transfer.keeps_state() {
            return transfer.standing;
        }
        let error = sample.scaling * (sample.setpoint - sample.pv);
        let old_demand = transfer.last_output + self.hidden;
        let moved = self.gain() * (error - self.error) + self.feed_forward(sample);
        let transfer = transfer.moved_if(self.windup.was_passed_over());
        let mut demand = transfer.demand(old_demand, old_demand + moved, master);
        let mut output = transfer.standing;
        let stand_off = bounded(master.back.value + self.gain() * error);
        if windup::loses_further(stand_off, output, master) {
            demand = stand_off;
            output = master.limits.clamp(demand).0;
        }
        self.error = error;
        self.feedforward = sample.feedforward;
        self.recovery = Recovery::new(sample.feedforward.is_some());
        self.hidden = bounded(demand - output);
        self.measurement = Measurement::at_rest(sample.pv);
        self.windup.restart(sample.feedforward.unwrap_or(0.0), master);
        output
    }

    fn control(&mut self, sample: Sample, master: &Master, cycle: &Cycle) -> (f64, Limits) {
        let percent = 0.01 * sample.out_span.abs();
        let error = sample.scaling * (sample.setpoint - self.measurement.follow(sample.pv, cycle));
        let previous_error = std::mem::replace(&mut self.error, error);
        let size = error / percent / self.error_scale;
        let change = (error - previous_error) * cycle.per_second / percent / self.change_scale;
        let full_step = self.output_scale * percent * cycle.seconds;
        // What the rules make of the error alone is integral action, and only that stops at a limit.
        let integral_step = infer(size, 0.0) * full_step;
        let proportional_step = infer(size, change) * full_step - integral_step;
        let demand = Demand {
            value: master.out.value + self.hidden + proportional_step + self.feed_forward(&sample),
            step: if sample.pv_limits.oppose(sample.setpoint - sample.pv) { 0.0 } else { integral_step },
            proportional: self.gain() * error,
            feedforward: self.feedforward.unwrap_or(0.0),
            previous_drive: previous_error,
            error: sample.setpoint - sample.pv,
            pv_span: sample.pv_span,
            reset: self.error_scale / self.change_scale,
            balance_time: 0.0,
        };
        let limited = self.windup.limit(&demand, master, cycle);
        self.hidden = bounded(demand.value + limited.change - limited.output);
        (limited.output, limited.reached)
    }
}
