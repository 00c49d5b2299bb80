//! Arithmetic: range extension, then one of nine formulas. `OUT = GAIN × formula + BIAS`.

use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, option_word};
use crate::parameter::choice;
use crate::parts::computed::{self, Computed};
use crate::parts::master::OutputLimits;
use crate::parts::{Header, InputChange, balance, header, input};
use crate::scale::Scale;
use crate::signal::bounded;
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Limits, Parameter, Refusal, Signal, Status};

choice! {
    /// `ARITH_TYPE`.
    Formula {
        Sum = 7 "sum",
        LinearFlow = 1 "linear_flow",
        RootFlow = 2 "square_root_flow",
        ApproximateFlow = 3 "approximate_flow",
        Btu = 4 "btu_flow",
        MultiplyDivide = 5 "multiply_divide",
        Average = 6 "average",
        Polynomial = 8 "polynomial",
        TankLevel = 9 "htg_level",
    }
}

option_word! {
    /// `INPUT_OPTS`: the statuses that count as Good.
    InputOpts: u16 {
        0 IN_USE_UNCERTAIN,
        1 IN_LO_USE_UNCERTAIN,
        2 IN_1_USE_UNCERTAIN,
        3 IN_1_USE_BAD,
        4 IN_2_USE_UNCERTAIN,
        5 IN_2_USE_BAD,
        6 IN_3_USE_UNCERTAIN,
        7 IN_3_USE_BAD,
    }
}

impl InputOpts {
    const OF_TERMS: [(Self, Self); 3] = [
        (Self::IN_1_USE_UNCERTAIN, Self::IN_1_USE_BAD),
        (Self::IN_2_USE_UNCERTAIN, Self::IN_2_USE_BAD),
        (Self::IN_3_USE_UNCERTAIN, Self::IN_3_USE_BAD),
    ];

    /// The status that an input counts as, given the options that forgive it.
    fn judge(self, status: Status, uncertain: Self, bad: Self) -> Status {
        let forgiven = self.intersects(if status.is_bad() { bad } else { uncertain });
        if forgiven && status.is_connected() && status != Status::AWAITED { Status::GOOD } else { status }
    }
}

/// An auxiliary input: `(input + bias) × gain`.
#[derive(Clone, Copy, Debug, Default)]
struct Term {
    input: Signal,
    bias: f64,
    gain: f64,
    /// The input when it was last usable.
    usable: Option<f64>,
}

inner_state!(Term { usable });

#[derive(Clone, Debug, Default)]
pub(crate) struct Arithmetic {
    header: Header,
    pv: Signal,
    result: Signal,
    output: Computed,
    pv_scale: Scale,
    out_scale: Scale,
    options: InputOpts,
    input: Signal,
    low_input: Signal,
    range: OutputLimits,
    terms: [Term; 3],
    compensation: OutputLimits,
    formula: Formula,
    bias: f64,
    gain: f64,
}

inner_state!(Arithmetic { output, terms });

const TERM: Parameter = Parameter::input("An auxiliary input. Unconnected, its term is left out.");
const TERM_BIAS: Parameter = Parameter::setting("Added to that input.");
const TERM_GAIN: Parameter = Parameter::setting("The factor on that input and its bias.").initially(1.0);

declare_block! {
    Arithmetic, "AR", "Arithmetic: range extension, flow compensation, sums and ratios.", [Oos, Man, Auto];
    PV = 7, pv: Parameter::dynamic("IN and IN_LO after range extension.").on("PV_SCALE");
    OUT = 8, output.out: Parameter::main_output("PRE_OUT, within the limits.").on("OUT_RANGE");
    PRE_OUT = 9, result: Parameter::dynamic("GAIN × the formula + BIAS, in every mode.").on("OUT_RANGE");
    PV_SCALE = 10, pv_scale: Parameter::scale("The range and unit of PV, for display only.");
    OUT_RANGE = 11, out_scale: Parameter::scale("The range and unit of OUT, for display only.");
    GRANT_DENY = 12, header.grant_deny: header::GRANT_DENY;
    INPUT_OPTS = 13, options: Parameter::options("The statuses that count as Good.", u16::MAX);
    IN = 14, input: Parameter::input("The main input.").on("PV_SCALE");
    IN_LO = 15, low_input: Parameter::input("The low-range transmitter, if there is one.").on("PV_SCALE");
    IN_1 = 16, terms[0].input: TERM;
    IN_2 = 17, terms[1].input: TERM;
    IN_3 = 18, terms[2].input: TERM;
    RANGE_HI = 19, range.high: Parameter::setting("From here up PV is IN.").on("PV_SCALE").initially(0.0);
    RANGE_LO = 20, range.low: Parameter::setting("From here down PV is IN_LO.").on("PV_SCALE").initially(0.0);
    BIAS_IN_1 = 21, terms[0].bias: TERM_BIAS;
    GAIN_IN_1 = 22, terms[0].gain: TERM_GAIN;
    BIAS_IN_2 = 23, terms[1].bias: TERM_BIAS;
    GAIN_IN_2 = 24, terms[1].gain: TERM_GAIN;
    BIAS_IN_3 = 25, terms[2].bias: TERM_BIAS;
    GAIN_IN_3 = 26, terms[2].gain: TERM_GAIN;
    COMP_HI_LIM = 27, compensation.high: Parameter::limit("The highest factor on PV.", f64::INFINITY);
    COMP_LO_LIM = 28, compensation.low: Parameter::limit("The lowest factor on PV.", f64::NEG_INFINITY);
    ARITH_TYPE = 29, formula: Parameter::setting("The formula.").writable(Access::Manual);
    BAL_TIME = 30, output.balance.time: balance::BAL_TIME;
    BIAS = 31, bias: Parameter::setting("Added to the result.").on("OUT_RANGE");
    GAIN = 32, gain: Parameter::setting("The factor on the result.").initially(1.0);
    OUT_HI_LIM = 33, output.limits.high: computed::OUT_HI_LIM.on("OUT_RANGE");
    OUT_LO_LIM = 34, output.limits.low: computed::OUT_LO_LIM.on("OUT_RANGE");
    @alarms block at 35;
}

fn signed_root(value: f64) -> f64 {
    value.abs().sqrt().copysign(value)
}

/// A division by zero gives an infinity with the sign of the numerator, which then meets a limit.
fn divide(numerator: f64, denominator: f64) -> f64 {
    match denominator {
        0.0 if numerator < 0.0 => f64::NEG_INFINITY,
        0.0 => f64::INFINITY,
        _ => numerator / denominator,
    }
}

impl Arithmetic {
    /// Blends the two transmitters, or takes the one that works as far as its range goes.
    fn extend_range(&self) -> Signal {
        let judged = |input: Signal, option| {
            Signal::new(input.value, self.options.judge(input.status, option, InputOpts::empty()))
        };
        let (high, low) =
            (judged(self.input, InputOpts::IN_USE_UNCERTAIN), judged(self.low_input, InputOpts::IN_LO_USE_UNCERTAIN));
        let range = self.range;
        match (high.status.is_good(), low.status.is_good()) {
            _ if !low.status.is_connected() => high,
            (true, false) if high.value > range.low => high,
            (false, true) if low.value < range.high => low,
            (false, true) => high,
            _ if high.value >= range.high => high,
            _ if high.value <= range.low => low,
            _ => {
                let share = (high.value - range.low) / (range.high - range.low);
                let status = if low.status.is_bad() || high.status.is_bad() {
                    high.status.worst(low.status)
                } else if share < 0.5 {
                    low.status
                } else {
                    high.status
                };
                Signal::new(share * high.value + (1.0 - share) * low.value, status)
            }
        }
    }

    /// The terms that take part, and the worst of their statuses. One that is not usable keeps its last value,
    /// except in an average, which goes on without it.
    fn sample_terms(&mut self) -> ([Option<f64>; 3], Status) {
        let count = if matches!(self.formula, Formula::LinearFlow | Formula::Btu | Formula::TankLevel) { 2 } else { 3 };
        let (mut values, mut worst) = ([None; 3], Status::GOOD);
        for ((term, value), (uncertain, bad)) in
            self.terms.iter_mut().zip(&mut values).zip(InputOpts::OF_TERMS).take(count)
        {
            let status = self.options.judge(term.input.status, uncertain, bad);
            if status.is_good() {
                term.usable = Some(term.input.value);
            } else if self.formula == Formula::Average || !status.is_connected() {
                continue;
            }
            *value = Some((term.usable.unwrap_or(term.input.value) + term.bias) * term.gain);
            worst = worst.worst(status);
        }
        (values, worst)
    }

    fn evaluate(&self, pv: f64, terms: [Option<f64>; 3]) -> f64 {
        // A term that is left out is 1 in a product and 0 in a sum.
        let ([f1, f2, f3], [s1, s2, s3]) = (terms.map(|it| it.unwrap_or(1.0)), terms.map(|it| it.unwrap_or(0.0)));
        let compensated = |factor: f64| pv * self.compensation.clamp(factor).0;
        match self.formula {
            Formula::LinearFlow => compensated(divide(f1, f2)),
            Formula::RootFlow => compensated(signed_root(divide(f1, f2 * f3))),
            Formula::ApproximateFlow => compensated(signed_root(f1 * f2 * f3 * f3)),
            Formula::Btu => compensated(s1 - s2),
            Formula::MultiplyDivide => compensated(divide(f1, f2) + s3),
            Formula::Average => (pv + s1 + s2 + s3) / (1 + terms.iter().flatten().count()) as f64,
            Formula::Sum => pv + s1 + s2 + s3,
            Formula::Polynomial => pv + s1.powi(2) + s2.powi(3) + s3.powi(4),
            Formula::TankLevel if pv == s2 => self.compensation.clamp(divide(pv - s1, 0.0)).0,
            Formula::TankLevel => (pv - s1) / (pv - s2),
        }
    }
}

impl Algorithm for Arithmetic {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if !self.output.begin(&mut self.header) {
            return (self.pv.status, self.result.status) = (Status::OUT_OF_SERVICE, Status::OUT_OF_SERVICE);
        }
        let pv = self.extend_range();
        self.pv.update(Signal::new(bounded(pv.value), pv.status.passed_on().with_limits(Limits::None)));
        let (terms, status) = self.sample_terms();
        let value = self.gain * self.evaluate(self.pv.value, terms) + self.bias;
        let status = pv.status.worst(status);
        // With no COMP limit to stop at, a division by zero has no answer.
        self.result.update(Signal::new(
            bounded(value),
            if value.is_finite() || status.is_bad() { status } else { Status::BAD },
        ));
        self.output.publish(self.header.mode.actual, self.result, cycle);

        let mut inputs = [self.low_input].into_iter().chain(self.terms.map(|term| term.input));
        let failed = self.input.status.has_failed() || inputs.any(|input| input.status.if_connected().has_failed());
        self.header.errors = BlockErr::INPUT_FAILURE.when(failed);
    }

    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.output.out.status)
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            OUT => self.output.output_conflict(),
            OUT_HI_LIM | OUT_LO_LIM => self.output.limits.conflict(),
            RANGE_HI | RANGE_LO => self.range.conflict(),
            COMP_HI_LIM | COMP_LO_LIM => self.compensation.conflict(),
            _ => None,
        }
    }

    fn written(&mut self, index: u8) {
        self.output.balance.pending |= matches!(index, OUT | RANGE_HI..=ARITH_TYPE | BIAS | GAIN);
    }

    fn rebalance(&mut self) {
        self.output.balance.pending = true;
    }

    fn input_changed(&mut self, _index: u8, change: InputChange) {
        self.output.input_changed(change);
    }
}
