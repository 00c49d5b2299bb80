//! The simulated process: sums of gain, dead time, lag and integrator terms, with seeded measurement noise.

mod convolution;

use std::collections::VecDeque;
use std::time::Duration;

use convolution::Convolution;
use fieldloop_blocks::{Limits, Signal, Status, Wire};
use fieldloop_rt::Exchange;
use fieldloop_rt::swap::Relay;
use fieldloop_schedules::plan::{Model, ProcessPlan, Rhythm, Term};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_pcg::Pcg64Mcg;

/// A divisor that is nearer to zero counts as this.
const LEAST_DIVISOR: f64 = 1e-6;
/// The process has one event: its step.
const STEP: usize = 0;
/// How long a chain of variables can be and still start at rest.
const SETTLING_PASSES: usize = 64;

struct TermState {
    term: Term<Wire>,
    /// The dead time, in whole steps.
    delayed: VecDeque<f64>,
    /// Each lag's output, and the part of the way to its input that it goes in a step.
    lags: Vec<(f64, f64)>,
    convolution: Option<Convolution>,
    integral: f64,
}

impl TermState {
    fn new(term: &Term<Wire>, step: Duration) -> Self {
        let lag = |time_constant: &Duration| (0.0, -(-step.div_duration_f64(*time_constant)).exp_m1());
        let delayed = vec![0.0; term.dead_time.div_duration_f64(step).round() as usize].into();
        Self {
            term: term.clone(),
            delayed,
            lags: term.lags.iter().map(lag).collect(),
            convolution: None,
            integral: 0.0,
        }
    }

    fn excitation(&self, wires: &[Signal]) -> f64 {
        let excitation = self.term.gain * (wires[self.term.input.index()].value - self.term.around);
        let divisor = self.term.divisor.map(|divisor| wires[divisor.index()].value);
        divisor.map_or(excitation, |divisor| excitation / divisor.abs().max(LEAST_DIVISOR).copysign(divisor))
    }

    /// Its output if the input had always been as it is. An integrator starts from zero.
    fn at_rest(&self, wires: &[Signal]) -> f64 {
        let gain = self.term.steps.as_ref().and_then(|steps| steps.values.last()).unwrap_or(&1.0);
        if self.term.integrator { 0.0 } else { gain * self.excitation(wires) }
    }

    fn settle(&mut self, wires: &[Signal]) {
        let excitation = self.excitation(wires);
        self.delayed
            .iter_mut()
            .chain(self.lags.iter_mut().map(|(output, _)| output))
            .for_each(|value| *value = excitation);
        self.convolution = self.term.steps.as_ref().map(|steps| Convolution::at_rest(steps, excitation));
    }

    fn advance(&mut self, wires: &[Signal], step: Duration) -> f64 {
        self.delayed.push_back(self.excitation(wires));
        let mut value = self.delayed.pop_front().unwrap_or_default();
        for (output, fraction) in &mut self.lags {
            *output += *fraction * (value - *output);
            value = *output;
        }
        if let Some(convolution) = &mut self.convolution {
            value = convolution.advance(value, step);
        }
        if self.term.integrator {
            self.integral += value * step.as_secs_f64();
            return self.integral;
        }
        value
    }
}

struct Variable {
    name: String,
    model: Model<Wire>,
    terms: Vec<TermState>,
    random: Pcg64Mcg,
}

impl Variable {
    /// Takes over the motion of a variable of the same name, in each term that is built as it was.
    fn succeed(&mut self, old: &mut Self) {
        std::mem::swap(&mut self.random, &mut old.random);
        for (term, old) in self.terms.iter_mut().zip(&mut old.terms) {
            if (term.delayed.len(), term.lags.len()) == (old.delayed.len(), old.lags.len()) {
                std::mem::swap(&mut term.delayed, &mut old.delayed);
                term.lags.iter_mut().zip(&old.lags).for_each(|((output, _), (before, _))| *output = *before);
                term.integral = old.integral;
                term.convolution.iter_mut().zip(&old.convolution).for_each(|(new, old)| new.succeed(old));
            }
        }
    }

    fn bound(&self, value: f64) -> f64 {
        value.clamp(self.model.limits.0, self.model.limits.1)
    }

    fn advance(&mut self, wires: &[Signal], step: Duration) -> f64 {
        let sum = self.model.offset + self.terms.iter_mut().map(|term| term.advance(wires, step)).sum::<f64>();
        let bounded = self.bound(sum);
        // What overflows a tank is gone, so the level falls as soon as the inflow does.
        if let Some(integrator) = self.terms.iter_mut().find(|state| state.term.integrator) {
            integrator.integral += bounded - sum;
        }
        bounded
    }

    fn measure(&mut self, value: f64, wires: &[Signal]) -> Signal {
        let noise: f64 = if self.model.noise == 0.0 { 0.0 } else { StandardNormal.sample(&mut self.random) };
        let (low, high) = self.model.sensor_limits;
        let failed = self.model.sensor_fails_on.is_some_and(|switch| wires[switch.index()].value != 0.0);
        match value + self.model.noise * noise {
            seen if failed => Signal::new(seen, Status::SENSOR_FAILURE),
            seen if seen > high => Signal::new(high, Status::RANGE_VIOLATION.with_limits(Limits::High)),
            seen if seen < low => Signal::new(low, Status::RANGE_VIOLATION.with_limits(Limits::Low)),
            seen => Signal::good(seen),
        }
    }
}

pub(crate) struct Process {
    step: Duration,
    variables: Vec<Variable>,
    exchange: Exchange,
    /// When the clock of the host at the other end of the exchange read zero.
    epoch: Duration,
    /// The actuators, and the variables as they will be at the end of the present step.
    pub(crate) wires: Vec<Signal>,
    /// The variables as they were at its start, which is what a device's sensor sees.
    pub(crate) present: Vec<Signal>,
    pub(crate) next_step: Duration,
}

impl Process {
    /// A process at rest. With no plan it is empty, and never steps.
    pub(crate) fn new(plan: Option<&ProcessPlan>, exchange: Exchange) -> Self {
        let (step, models, wires) =
            plan.map_or((Duration::MAX, &[][..], Vec::new()), |plan| (plan.step, &plan.models, plan.wires.clone()));
        let variable = |(model, name): (&Model<Wire>, &String)| Variable {
            name: name.clone(),
            model: model.clone(),
            terms: model.terms.iter().map(|term| TermState::new(term, step)).collect(),
            random: Pcg64Mcg::seed_from_u64(model.seed),
        };
        let next_step = plan.map_or(Duration::MAX, |_| Duration::ZERO);
        let mut process = Self {
            step,
            variables: models.iter().zip(plan.iter().flat_map(|plan| &plan.names)).map(variable).collect(),
            exchange,
            epoch: Duration::ZERO,
            wires,
            present: Vec::new(),
            next_step,
        };
        process.settle();
        process
    }

    fn settle(&mut self) {
        for _ in 0..self.variables.len().min(SETTLING_PASSES) {
            for (position, variable) in self.variables.iter().enumerate() {
                let sum: f64 = variable.terms.iter().map(|term| term.at_rest(&self.wires)).sum();
                self.wires[2 * position] = Signal::good(variable.bound(variable.model.offset + sum));
            }
        }
        for (position, variable) in self.variables.iter_mut().enumerate() {
            variable.terms.iter_mut().for_each(|term| term.settle(&self.wires));
            self.wires[2 * position + 1] = variable.measure(self.wires[2 * position].value, &self.wires);
        }
        self.present.clone_from(&self.wires);
        self.exchange.send(STEP, Duration::ZERO, &self.wires);
    }

    /// Goes over to a changed plan at the host's time `at`. Variables that keep their names go on as they were.
    pub(crate) fn follow(&mut self, mut plan: Option<ProcessPlan>, relay: Relay, at: Duration) {
        relay.drain(&mut self.exchange, at, &mut self.wires);
        plan.iter_mut().for_each(|plan| relay.splice(&self.wires, &mut plan.wires));
        let mut next = Self { epoch: self.epoch, ..Self::new(plan.as_ref(), Exchange::default()) };
        for variable in &mut next.variables {
            let old = self.variables.iter_mut().find(|old| old.name.eq_ignore_ascii_case(&variable.name));
            old.into_iter().for_each(|old| variable.succeed(old));
        }
        relay.splice(&self.wires, &mut next.wires);
        relay.splice(&self.present, &mut next.present);
        let first = plan.map(|plan| Rhythm { period: plan.step, offset: Duration::ZERO }.next_from(at));
        next.next_step = match first {
            Some(_) if next.step == self.step => self.next_step,
            first => first.map_or(Duration::MAX, |first| first + self.epoch),
        };
        next.exchange =
            relay.into_exchange(at, next.next_step.min(self.next_step).saturating_sub(self.epoch), &next.wires);
        *self = next;
    }

    /// Connects a host whose clock reads zero at `epoch`, which is when the next step starts if there is any.
    pub(crate) fn attach(&mut self, exchange: Exchange, epoch: Duration) {
        (self.exchange, self.epoch) = (exchange, epoch);
        self.exchange.send(STEP, Duration::ZERO, &self.wires);
    }

    /// Computes the step that starts at `next_step`, with every input held as it is then.
    pub(crate) fn advance(&mut self) {
        self.exchange.receive(STEP, self.next_step - self.epoch, &mut self.wires);
        self.present.copy_from_slice(&self.wires);
        for (position, variable) in self.variables.iter_mut().enumerate() {
            let value = variable.advance(&self.present, self.step);
            self.wires[2 * position] = Signal::good(value);
            self.wires[2 * position + 1] = variable.measure(value, &self.present);
        }
        self.next_step += self.step;
        self.exchange.send(STEP, self.next_step - self.epoch, &self.wires);
    }
}
