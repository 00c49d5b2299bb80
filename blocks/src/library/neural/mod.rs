//! Neural network: a soft sensor, which estimates what a laboratory measures and learns its own bias from that.

mod network;

use std::sync::Arc;

use network::INPUTS;
pub use network::Network;

use super::Instance;
use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::digest::Digest;
use crate::options::BlockErr;
use crate::parameter::choice;
use crate::parts::computed::{self, Computed};
use crate::parts::history::History;
use crate::parts::input::Switch;
use crate::parts::{Header, InputChange, Lag, balance, header, input};
use crate::scale::Scale;
use crate::signal::{LARGEST, bounded};
use crate::state::inner_state;
use crate::{Access, Block, Channel, Cycle, Dimension, Limits, Parameter, Refusal, Signal, Status, Text};

choice! {
    /// `SAMPLE_STATE`.
    Fate {
        None = 1 "none",
        Taken = 2 "taken",
        Limited = 3 "bias_limited",
        Disabled = 4 "disabled",
        NoEstimate = 5 "no_estimate",
    }
}

#[derive(Clone, Debug, Default)]
struct Inner {
    inputs: [Signal; INPUTS],
    network: Arc<Network>,
    /// Zero for the network of a new block.
    digest: u64,
    /// The estimate before its correction.
    history: History,
}

inner_state!(Inner { history });

#[derive(Clone, Debug, Default)]
pub(crate) struct Neural {
    header: Header,
    output: Computed,
    out_scale: Scale,
    weights_id: Text,
    estimate: Signal,
    sample: Signal,
    delay: Signal,
    longest_delay: f64,
    enabled: Switch,
    gain: f64,
    limit: f64,
    filter_time: f64,
    bias: f64,
    applied_bias: Lag,
    fate: Fate,
    sample_error: f64,
    /// `SAMPLE` when it was last not Bad.
    last_sample: Option<Signal>,
    inner: Box<Inner>,
}

inner_state!(Neural { output, applied_bias, last_sample, inner });

const IN: Parameter = Parameter::input("That input of the network, if it has one.");

declare_block! {
    Neural, "NN", "Neural network: a soft sensor that corrects its bias from lab results.", [Oos, Man, Auto];
    OUT = 7, output.out: Parameter::main_output("ESTIMATE plus the bias.").on("OUT_SCALE");
    OUT_SCALE = 8, out_scale: Parameter::scale("The range and unit of OUT, for display and alarms.");
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    OUT_HI_LIM = 10, output.limits.high: computed::OUT_HI_LIM.on("OUT_SCALE");
    OUT_LO_LIM = 11, output.limits.low: computed::OUT_LO_LIM.on("OUT_SCALE");
    BAL_TIME = 12, output.balance.time: balance::BAL_TIME;
    WEIGHTS_ID = 13, weights_id: Parameter::setting("The checksum of the network.").writable(Access::ReadOnly);
    ESTIMATE = 14, estimate: Parameter::dynamic("The network's output. Uncertain outside the ranges of its training.").on("OUT_SCALE");
    SAMPLE = 15, sample: Parameter::input("The true value, from an LE or an analyser.").on("OUT_SCALE");
    DELAY = 16, delay: Parameter::input("How old SAMPLE was when it came.").measured_in(Dimension::Seconds).within(0.0, LARGEST);
    MAX_DELAY = 17, longest_delay: Parameter::time("How long it remembers its estimates.").within(0.0, History::LONGEST).initially(14_400.0);
    SAMPLE_STATE = 18, fate: Parameter::dynamic("What became of the last sample.");
    SAMPLE_ERROR = 19, sample_error: Parameter::dynamic("The last sample that it compared, less the estimate of that time.").on("OUT_SCALE");
    IN_1 = 20, inner.inputs[0]: IN;
    IN_2 = 21, inner.inputs[1]: IN;
    IN_3 = 22, inner.inputs[2]: IN;
    IN_4 = 23, inner.inputs[3]: IN;
    IN_5 = 24, inner.inputs[4]: IN;
    IN_6 = 25, inner.inputs[5]: IN;
    IN_7 = 26, inner.inputs[6]: IN;
    IN_8 = 27, inner.inputs[7]: IN;
    IN_9 = 28, inner.inputs[8]: IN;
    IN_10 = 29, inner.inputs[9]: IN;
    IN_11 = 30, inner.inputs[10]: IN;
    IN_12 = 31, inner.inputs[11]: IN;
    CORR_ENABLE = 32, enabled: Parameter::setting("When off, samples are ignored and no bias is added.").initially(Switch::On as u8 as f64);
    CORR_GAIN = 33, gain: Parameter::setting("The share of the remaining error that each sample removes.").within(0.0, 1.0).initially(0.5);
    CORR_LIMIT = 34, limit: Parameter::limit("The largest bias.", f64::INFINITY).within(0.0, f64::INFINITY).on("OUT_SCALE");
    CORR_FILTER = 35, filter_time: Parameter::time("The time constant at which OUT follows a change of the bias.");
    CORR_BIAS = 36, bias: Parameter::dynamic("The bias that it has learnt.").on("OUT_SCALE").writable(Access::Always).non_volatile();
    @alarms analog at 37 on "OUT_SCALE";
}

impl Block {
    /// Gives an NN block its network.
    pub fn set_network(&mut self, network: Network) {
        if let Instance::Neural(block) = &mut self.0 {
            let digest = Digest::of(network.numbers());
            (block.inner.network, block.inner.digest, block.weights_id) = (Arc::new(network), digest.0, digest.text());
        }
    }
}

impl Neural {
    /// The worst status of the inputs that the network has.
    fn input_status(&self) -> Status {
        self.inner
            .inputs
            .iter()
            .take(self.inner.network.inputs())
            .fold(Status::GOOD, |worst, it| worst.worst(it.status))
    }

    fn estimate(&self) -> Signal {
        let (value, outside) = self.inner.network.evaluate(self.inner.inputs.iter().map(|input| input.value));
        Signal::new(value, self.input_status().worst(if outside { Status::RANGE_VIOLATION } else { Status::GOOD }))
    }

    /// An LE marks a new result by leaving out "constant" for a moment, and an analyser shows one by a new value.
    fn has_new_sample(&mut self) -> bool {
        let is_marked = |signal: Signal| signal.status.is_good() && signal.status.limits() == Limits::None;
        let is_usable = matches!(self.sample.status.limits(), Limits::None | Limits::Constant);
        let last = self.last_sample;
        if !self.sample.status.is_bad() {
            self.last_sample = Some(self.sample);
        }
        let is_new = |last: Signal| last.value != self.sample.value || (is_marked(self.sample) && !is_marked(last));
        self.sample.status.is_good() && is_usable && last.is_some_and(is_new)
    }

    /// Compares the sample with what was estimated when it was drawn.
    fn learn(&mut self) -> Fate {
        let age = if self.delay.status.is_connected() { self.delay } else { Signal::good(0.0) };
        let in_memory = age.status.is_good() && (0.0..=self.longest_delay).contains(&age.value);
        let (history, age) = (&self.inner.history, History::nanos(age.value));
        let then = (in_memory && history.reaches(age)).then(|| history.recall(age, self.estimate));
        let Some(then) = then.filter(|then| then.status.is_good()) else { return Fate::NoEstimate };
        self.sample_error = bounded(self.sample.value - then.value);
        if self.enabled == Switch::Off {
            return Fate::Disabled;
        }
        let wanted = self.bias + self.gain * (self.sample_error - self.bias);
        let (bias, limits) = Limits::clamp(wanted, -self.limit, self.limit);
        self.bias = bounded(bias);
        if limits == Limits::None { Fate::Taken } else { Fate::Limited }
    }
}

impl Algorithm for Neural {
    fn execute(&mut self, cycle: &Cycle, _channel: &mut Channel) {
        if self.header.is_powering_up() {
            self.applied_bias.value = if self.enabled == Switch::On { self.bias } else { 0.0 };
        }
        if !self.output.begin(&mut self.header) {
            (self.estimate.status, self.last_sample) = (Status::OUT_OF_SERVICE, None);
            return self.inner.history.clear();
        }
        self.estimate.update(self.estimate());
        self.inner.history.record(self.estimate, History::nanos(self.longest_delay), cycle);
        if self.has_new_sample() {
            self.fate = self.learn();
        }
        let wanted = if self.enabled == Switch::On { Limits::clamp(self.bias, -self.limit, self.limit).0 } else { 0.0 };
        let corrected = self.estimate.value + self.applied_bias.follow(wanted, self.filter_time, cycle);
        self.output.publish(self.header.mode.actual, Signal::new(corrected, self.estimate.status), cycle);
        self.header.errors =
            input::input_errors(self.input_status()) | BlockErr::MAINTENANCE_SOON.when(self.fate == Fate::Limited);
    }

    fn watched(&self) -> Watched {
        Watched::analog(self.output.out, &self.out_scale)
    }

    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.output.out.status)
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        match index {
            OUT => self.output.output_conflict(),
            OUT_HI_LIM | OUT_LO_LIM => self.output.limits.conflict(),
            _ => None,
        }
    }

    fn written(&mut self, index: u8) {
        self.output.balance.pending |= index == OUT;
    }

    /// What it has learnt about another network says nothing about this one.
    fn reloaded(&mut self) {
        let own = if self.inner.digest == 0 { Text::default() } else { Digest(self.inner.digest).text() };
        if std::mem::replace(&mut self.weights_id, own) != own {
            (self.bias, self.applied_bias.value, self.fate) = (0.0, 0.0, Fate::None);
            self.inner.history.clear();
            self.rebalance();
        }
    }

    fn rebalance(&mut self) {
        self.output.balance.pending = true;
    }

    fn input_changed(&mut self, index: u8, change: InputChange) {
        self.output.input_changed(change);
        match index {
            // The new source's first value is no new result.
            SAMPLE => self.last_sample = None,
            // The estimates that it remembers came from other inputs.
            IN_1..=IN_12 => self.inner.history.clear(),
            _ => {}
        }
    }

    fn contents(&self) -> u64 {
        self.inner.digest
    }
}
