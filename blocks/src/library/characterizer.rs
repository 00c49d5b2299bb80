//! Signal characterizer: two signals through one curve of up to 21 points.

use crate::block::{Algorithm, declare_block};
use crate::options::BlockErr;
use crate::parameter::Initial;
use crate::parts::input::{self, Switch};
use crate::parts::line::Line;
use crate::parts::{Header, header};
use crate::scale::Scale;
use crate::signal::bounded;
use crate::state::inner_state;
use crate::{Channel, Cycle, Limits, Parameter, Refusal, Signal, Status};

const POINTS: usize = 21;

#[derive(Clone, Debug, Default)]
pub(crate) struct Characterizer {
    header: Header,
    inputs: [Signal; 2],
    outputs: [Signal; 2],
    x_scale: Scale,
    y_scale: Scale,
    swap: Switch,
    x: [f64; POINTS],
    y: [f64; POINTS],
    /// How many points the curve has; 0 if it is not valid. It is counted on coming into service.
    points: usize,
}

inner_state!(Characterizer {});

const fn curve(help: &'static str) -> Parameter {
    Parameter::points(help).initially_at(Initial::List(&[0.0, 100.0]))
}

declare_block! {
    Characterizer, "SC", "Signal characterizer: a curve of up to 21 points, for two signals.", [Oos, Auto];
    OUT_1 = 7, outputs[0]: Parameter::output("IN_1 through the curve, with its status.").on("Y_RANGE");
    OUT_2 = 8, outputs[1]: Parameter::output("IN_2 through the curve, or through its inverse with SWAP_2.");
    X_RANGE = 9, x_scale: Parameter::scale("The range and unit of x, for display only.");
    Y_RANGE = 10, y_scale: Parameter::scale("The range and unit of y, for display only.");
    GRANT_DENY = 11, header.grant_deny: header::GRANT_DENY;
    IN_1 = 12, inputs[0]: Parameter::input("The first signal.").on("X_RANGE");
    IN_2 = 13, inputs[1]: Parameter::input("The second signal. It can be left out.");
    SWAP_2 = 14, swap: Parameter::scale("The switch that takes the second signal from y to x; CURVE_Y must then rise.");
    CURVE_X = 15, x: curve("The x of 2 to 21 points, rising, and as many as in CURVE_Y.").on("X_RANGE");
    CURVE_Y = 16, y: curve("The y of those points, as many as in CURVE_X, and rising if SWAP_2 is on.").on("Y_RANGE");
    @alarms block at 17;
}

/// Interpolates in a curve of at least two points whose `x` rise, and stops at its ends.
fn characterize(x: &[f64], y: &[f64], input: Signal) -> Signal {
    let (value, reached) = Limits::clamp(input.value, x[0], x[x.len() - 1]);
    let end = x.partition_point(|&point| point <= value).clamp(1, x.len() - 1);
    let line = Line::through((x[end - 1], y[end - 1]), (x[end], y[end]));
    let limits = input.status.limits().union(reached).through_gain(line.slope);
    let status = if input.status.is_bad() { input.status } else { input.status.with_limits(limits) };
    Signal::new(if value == x[end] { y[end] } else { bounded(line.at(value)) }, status.passed_on())
}

impl Characterizer {
    fn count_points(&self) -> Option<usize> {
        let (x, y) = (Parameter::used_points(&self.x)?, Parameter::used_points(&self.y)?);
        let rises = |points: &[f64]| points.is_sorted_by(|one, next| one < next);
        (x.len() >= 2 && x.len() == y.len() && rises(x) && (self.swap == Switch::Off || rises(y))).then_some(x.len())
    }
}

impl Algorithm for Characterizer {
    fn execute(&mut self, _cycle: &Cycle, _channel: &mut Channel) {
        if self.points == 0 {
            self.points = self.count_points().unwrap_or(0);
        }
        if !self.header.takes_target_mode(self.points == 0) {
            return self.outputs.iter_mut().for_each(|output| output.status = Status::OUT_OF_SERVICE);
        }
        let (x, y, [first, second]) = (&self.x[..self.points], &self.y[..self.points], self.inputs);
        self.outputs[0].update(characterize(x, y, first));
        self.outputs[1].update(if self.swap == Switch::On {
            characterize(y, x, second)
        } else {
            characterize(x, y, second)
        });
        self.header.errors = input::input_errors(first.status.if_connected().worst(second.status.if_connected()));
    }

    fn handed_on(&self) -> BlockErr {
        BlockErr::INPUT_FAILURE
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        (matches!(index, SWAP_2 | CURVE_X | CURVE_Y) && self.count_points().is_none()).then_some(Refusal::InvalidCurve)
    }

    fn written(&mut self, _index: u8) {
        self.points = 0;
    }

    fn reloaded(&mut self) {
        self.points = 0;
    }
}
