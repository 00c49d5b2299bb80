//! A plant as it is drawn, and the tuning that follows from its process.
//!
//! Amounts are in percent of the physical quantity. Times are in cycles, the plant's shortest period.

use std::time::Duration;

use crate::units::Units;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strategy {
    Single,
    Cascade,
    /// A controller trims an RA, or with [`Design::uses_bias`] a BG, that takes the load.
    Ratio,
    Override,
    SplitRange,
    Feedforward,
    Motor,
    Fuzzy,
    Predictive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    OneTask,
    TwoTasks,
    /// Blocks run on a task and in the interface module of a segment.
    Module,
    /// Inputs and outputs are in two field devices, and the other blocks there or in the module.
    Field,
}

/// Where a block runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Site {
    FastTask,
    /// It has a period of two cycles.
    SlowTask,
    Module,
    Transmitter,
    Positioner,
}

impl Site {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::FastTask => "fast",
            Self::SlowTask => "slow",
            Self::Module => "H1",
            Self::Transmitter => "FT",
            Self::Positioner => "FV",
        }
    }

    pub(crate) fn is_device(self) -> bool {
        matches!(self, Self::Transmitter | Self::Positioner)
    }
}

/// Blocks that are placed, and moved, together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Group {
    Inputs,
    /// The main controller.
    Controller,
    /// The blocks between inputs, controller and outputs.
    Helpers,
    Outputs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Integral {
    Tuned,
    /// So slow that it cannot hide a shift of the output within a run.
    Slow,
    None,
}

/// How the trip switches are combined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Vote {
    OneOfTwo,
    TwoOfThree,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Design {
    pub(crate) strategy: Strategy,
    pub(crate) placement: Placement,
    /// By [`Group`].
    pub(crate) sites: [Site; 4],
    pub(crate) units: Units,

    /// From the valve, or in a cascade from the slave's measurement, to the main measurement.
    pub(crate) process_gain: f64,
    /// From the valve to the secondary measurement.
    pub(crate) secondary_gain: f64,
    pub(crate) lag: f64,
    pub(crate) dead_time: f64,
    /// The standard deviation on the main and the secondary measurement.
    pub(crate) noise: f64,
    /// Whether the main transmitter runs out of range under a large load.
    pub(crate) has_narrow_sensor: bool,
    /// Where the measurement and the valve stand at the start, which is at rest.
    pub(crate) resting_measurement: f64,
    pub(crate) resting_valve: f64,

    pub(crate) setpoint: f64,
    /// Those of the block that feeds the valve.
    pub(crate) output_limits: Option<[f64; 2]>,
    pub(crate) valve_limits: Option<[f64; 2]>,
    /// Closing and opening, per cycle.
    pub(crate) valve_rates: Option<[f64; 2]>,
    pub(crate) setpoint_rate: Option<f64>,
    pub(crate) transmitter_filter: f64,
    pub(crate) controller_filter: f64,

    /// A factor on the gain that the tuning rule gives.
    pub(crate) gain_factor: f64,
    /// A factor on the filters, the reset time and both times of the lead-lag.
    pub(crate) time_factor: f64,
    pub(crate) integral: Integral,
    pub(crate) has_derivative: bool,
    pub(crate) is_series: bool,
    pub(crate) structure: Option<&'static str>,
    pub(crate) has_external_reset: bool,
    /// The lead of the feedforward, as a share of its lag.
    pub(crate) lead_ratio: f64,
    pub(crate) uses_bias: bool,
    /// The lowest position of a splitter's shut valve.
    pub(crate) minimum_stop: f64,

    /// A motor always has trip switches. A loop that has them tracks to its lowest output.
    pub(crate) vote: Option<Vote>,
    pub(crate) votes_in_program: bool,
    /// Whether a motor takes its request from a contact, and not from the operator.
    pub(crate) is_requested_by_contact: bool,
    pub(crate) requires_reset: bool,

    /// Whether the controller, or else the feedforward, is linked to the spare transmitter.
    pub(crate) uses_spare: bool,
    pub(crate) uses_spare_load: bool,
    /// How often the output block has been renamed.
    pub(crate) renames: u32,
}

/// Both factors on the tuning stay within these.
pub(crate) const FACTORS: [f64; 2] = [0.7, 1.3];
/// The `BAL_TIME` of the blocks that ramp.
pub(crate) const BALANCE_CYCLES: f64 = 60.0;
/// The time constant of a derivative's filter, as a share of `RATE`.
pub(crate) const ALPHA: f64 = 0.25;
/// How far the valve must move to make up for one percent of load.
pub(crate) const VALVE_PER_LOAD: f64 = 1.6;
/// How far the constraint of an override is from its setpoint at rest.
pub(crate) const CONSTRAINT_MARGIN: f64 = 12.0;
/// How much more than the main one the load's spare transmitter reads.
pub(crate) const SPARE_LOAD_OFFSET: f64 = 4.0;
/// How far an MPC may move its output at one sample.
pub(crate) const MOVE_LIMIT: f64 = 8.0;

/// A PID's settings. The gain is in percent per percent, and has no sign.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    pub(crate) gain: f64,
    pub(crate) reset: f64,
    pub(crate) rate: f64,
}

impl Design {
    pub(crate) fn site(&self, group: Group) -> Site {
        self.sites[group as usize]
    }

    /// The process models step every 10 ms, so a short cycle is cheap to simulate.
    pub(crate) fn cycle(&self) -> Duration {
        Duration::from_millis(match self.placement {
            Placement::OneTask | Placement::TwoTasks => 20,
            Placement::Module => 100,
            Placement::Field => 500,
        })
    }

    /// The most cycles from one execution of a block to the next.
    pub(crate) fn longest_period(&self) -> u32 {
        if self.placement == Placement::TwoTasks { 2 } else { 1 }
    }

    /// The most cycles that a change takes from an input block to an output block.
    pub(crate) fn transport_delay(&self) -> u32 {
        match self.placement {
            Placement::OneTask => 2,
            Placement::TwoTasks => 7,
            Placement::Module | Placement::Field => 4,
        }
    }

    pub(crate) fn output_tag(&self) -> String {
        if self.renames == 0 { "V".to_owned() } else { format!("V{}", self.renames) }
    }

    pub(crate) fn has_feedforward(&self) -> bool {
        matches!(self.strategy, Strategy::Feedforward | Strategy::Fuzzy)
    }

    pub(crate) fn measures_load(&self) -> bool {
        self.has_feedforward() || self.strategy == Strategy::Ratio
    }

    pub(crate) fn has_second_controller(&self) -> bool {
        matches!(self.strategy, Strategy::Cascade | Strategy::Override)
    }

    /// The lag of the main measurement. A cascade's is longer than its slave's.
    pub(crate) fn main_lag(&self) -> f64 {
        if self.strategy == Strategy::Cascade { 2.0 * self.lag } else { self.lag }
    }

    /// All that delays the main loop, taken as one dead time.
    pub(crate) fn main_delay(&self) -> f64 {
        let transport = f64::from(self.transport_delay());
        let slave = if self.strategy == Strategy::Cascade { (2.5 * transport).max(self.lag) } else { 0.0 };
        transport + self.dead_time + self.transmitter_filter + self.controller_filter + slave
    }

    /// Lambda tuning, for a closed loop with a time constant of one and a half delays.
    pub(crate) fn main_tuning(&self) -> Tuning {
        let gain = self.gain_factor * self.main_lag() / (2.5 * self.main_delay() * self.process_gain.abs());
        let reset = match self.integral {
            Integral::Tuned => self.main_lag() * self.time_factor.max(1.0),
            Integral::Slow => 2000.0 * self.main_lag(),
            Integral::None => f64::INFINITY,
        };
        Tuning {
            gain,
            reset,
            rate: if self.has_derivative { (self.main_delay() / 3.0).min(self.lag / 4.0) } else { 0.0 },
        }
    }

    /// The same rule for a slave or a constraint controller.
    pub(crate) fn secondary_tuning(&self) -> Tuning {
        let gain = self.lag / (2.5 * f64::from(self.transport_delay() + 1) * self.secondary_gain.abs());
        Tuning { gain, reset: self.lag, rate: 0.0 }
    }

    /// How far the valve moves at once for one percent of the main controller's output.
    pub(crate) fn gain_to_valve(&self) -> f64 {
        match self.strategy {
            Strategy::Cascade => self.secondary_tuning().gain.max(1.0),
            Strategy::Ratio | Strategy::SplitRange => 2.0,
            _ => 1.0,
        }
    }

    pub(crate) fn feedforward_lag(&self) -> f64 {
        self.lag * self.time_factor
    }

    /// A bound on the slowest time constant of the closed loop, at any tuning that an event can give it.
    pub(crate) fn response_time(&self) -> f64 {
        let closed_loop = self.main_lag().max(2.5 * self.main_delay()) * FACTORS[1] / FACTORS[0];
        if self.strategy == Strategy::Predictive {
            closed_loop.max(30.0 * f64::from(self.longest_period()))
        } else {
            closed_loop
        }
    }

    /// How long the valve takes from end to end.
    pub(crate) fn stroke_time(&self) -> f64 {
        self.valve_rates.map_or(0.0, |[closing, opening]| 100.0 / closing.min(opening))
    }

    /// The positions that both the valve and the block that feeds it allow.
    pub(crate) fn reach(&self) -> [f64; 2] {
        let [output, valve] = [self.output_limits, self.valve_limits].map(|limits| limits.unwrap_or([0.0, 100.0]));
        [output[0].max(valve[0]), output[1].min(valve[1])]
    }
}
