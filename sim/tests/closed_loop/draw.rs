//! Draws a case from a seed.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::case::{Case, Event, FIRST_EVENT, Kind, Operated};
use crate::design::{Design, FACTORS, Group, Integral, Placement, Site, Strategy, Vote};
use crate::units::{Quantity, Range, Units};

pub(crate) const STRATEGIES: [Strategy; 9] = {
    use Strategy::*;
    [Single, Cascade, Ratio, Override, SplitRange, Feedforward, Motor, Fuzzy, Predictive]
};

pub(crate) fn case(seed: u64) -> Case {
    let mut random = Random(Pcg64Mcg::seed_from_u64(seed));
    let design = random.design();
    let other_units = random.units(design.strategy);
    Case { events: random.events(&design), design, other_units }
}

/// The sites at which a group of blocks can run.
fn sites(strategy: Strategy, placement: Placement, group: Group) -> &'static [Site] {
    match (placement, group) {
        (Placement::OneTask, _) => &[Site::FastTask],
        (Placement::TwoTasks, _) => &[Site::FastTask, Site::SlowTask],
        (Placement::Module, _) => &[Site::FastTask, Site::Module, Site::Module],
        (Placement::Field, Group::Inputs) => &[Site::Transmitter],
        (Placement::Field, Group::Outputs) => &[Site::Positioner],
        (Placement::Field, Group::Controller) if strategy == Strategy::Predictive => &[Site::Module],
        (Placement::Field, _) => &[Site::Transmitter, Site::Positioner, Site::Module],
    }
}

const GROUPS: [Group; 4] = [Group::Inputs, Group::Controller, Group::Helpers, Group::Outputs];

struct Random(Pcg64Mcg);

impl Random {
    fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.0).unwrap()
    }

    /// It has two decimals, to be easy to read in a file.
    fn between(&mut self, low: f64, high: f64) -> f64 {
        (100.0 * self.0.random_range(low..high)).round() / 100.0
    }

    fn either_sign(&mut self, low: f64, high: f64) -> f64 {
        self.between(low, high) * self.pick(&[-1.0, 1.0])
    }

    fn sometimes(&mut self, probability: f64, low: f64, high: f64) -> Option<f64> {
        self.chance(probability).then(|| self.between(low, high))
    }

    fn even_cycles(&mut self, least: u32, most: u32) -> u32 {
        2 * self.0.random_range(least / 2..=most / 2)
    }

    fn limits(&mut self, probability: f64) -> Option<[f64; 2]> {
        self.chance(probability).then(|| [self.between(5.0, 25.0), self.between(75.0, 95.0)])
    }

    fn range(&mut self, strategy: Strategy, quantity: Quantity) -> Range {
        let is_flow = is_flow(strategy, quantity);
        // A splitter's input has no scale that could say which way it runs.

        let runs_forward = is_flow || (strategy == Strategy::SplitRange && quantity == Quantity::Secondary);
        let ends = [[0.0, 100.0], [0.0, 1.0], [0.0, 4000.0], [4.0, 20.0], [-40.0, 160.0], [900.0, 1100.0]];
        let [low, high] = self.pick(if is_flow { &ends[..3] } else { &ends });
        Range {
            low,
            high,
            is_mirrored: !runs_forward && self.chance(0.4),
            is_descending: !runs_forward && self.chance(0.2),
        }
    }

    fn units(&mut self, strategy: Strategy) -> Units {
        Units {
            ranges: Quantity::ALL.map(|quantity| self.range(strategy, quantity)),
            inverts_contacts: self.chance(0.5),
        }
    }

    /// The bus takes far longer to simulate than the host does, so few plants have one. A motor's run is short.
    fn placement(&mut self, strategy: Strategy) -> Placement {
        match self.0.random_range(0..100) {
            0..40 if strategy == Strategy::Motor => Placement::Field,
            0..5 => Placement::Field,
            40..48 => Placement::Module,
            48..70 => Placement::TwoTasks,
            _ => Placement::OneTask,
        }
    }

    fn design(&mut self) -> Design {
        use Strategy::*;
        let strategy = self.pick(&STRATEGIES);
        let placement = self.placement(strategy);
        let is_pid = !matches!(strategy, Motor | Fuzzy | Predictive);
        let integral = match strategy {
            Single | Feedforward | Ratio | SplitRange => {
                self.pick(&[Integral::Tuned, Integral::Tuned, Integral::Slow, Integral::None])
            }
            _ => Integral::Tuned,
        };
        let has_trip = strategy == Motor || (matches!(strategy, Single | Feedforward | Fuzzy) && self.chance(0.4));
        let resting_measurement = self.between(40.0, 60.0);
        Design {
            strategy,
            placement,
            sites: GROUPS.map(|group| self.pick(sites(strategy, placement, group))),
            units: self.units(strategy),
            process_gain: self.either_sign(0.5, 1.2),
            secondary_gain: if strategy == Cascade { self.either_sign(0.8, 1.2) } else { self.between(0.8, 1.2) },
            lag: self.between(8.0, 20.0).round(),
            dead_time: self.pick(&[0.0, 0.0, 1.0, 2.0]),
            noise: self.sometimes(0.3, 0.05, 0.3).unwrap_or(0.0),
            has_narrow_sensor: strategy != Predictive && self.chance(0.25),
            resting_measurement,
            resting_valve: self.between(35.0, 65.0),
            setpoint: resting_measurement,
            output_limits: self.limits(if strategy == SplitRange { 0.0 } else { 0.4 }),
            valve_limits: self.limits(0.3),
            valve_rates: self.sometimes(0.4, 0.8, 3.0).map(|rate| [rate, rate * self.pick(&[1.0, 1.0, 2.0])]),
            setpoint_rate: self.sometimes(if strategy == Predictive { 0.0 } else { 0.2 }, 0.5, 2.0),
            transmitter_filter: self.pick(&[0.0, 0.0, 2.0, 5.0]),
            controller_filter: if strategy == Predictive { 0.0 } else { self.pick(&[0.0, 0.0, 0.0, 3.0]) },
            gain_factor: self.between(FACTORS[0], FACTORS[1]),
            time_factor: 1.0,
            integral,
            has_derivative: is_pid && self.chance(0.2),
            is_series: is_pid && self.chance(0.2),
            structure: (is_pid && self.chance(0.25)).then(|| self.pick(&["pid_on_error", "i_on_error_pd_on_pv"])),
            has_external_reset: is_pid && integral == Integral::Tuned && self.chance(0.2),
            lead_ratio: self.pick(&[0.0, 0.5, 1.0, 1.5]),
            uses_bias: self.chance(0.4),
            minimum_stop: self.pick(&[0.0, 5.0]),
            vote: has_trip.then(|| self.pick(&[Vote::OneOfTwo, Vote::TwoOfThree])),
            votes_in_program: placement != Placement::Field && self.chance(0.3),
            is_requested_by_contact: self.chance(0.7),
            requires_reset: self.chance(0.6),
            uses_spare: false,
            uses_spare_load: false,
            renames: 0,
        }
    }

    /// Two or three events. Most begin while the one before still lasts, since that is where conditions meet.
    fn events(&mut self, design: &Design) -> Vec<Event> {
        let mut revised = design.clone();
        let mut events: Vec<Event> = Vec::new();
        // The positions in `events` of those that have not ended.
        let mut open: Vec<usize> = Vec::new();
        let mut now = FIRST_EVENT;
        let count = self.pick(&[2, 3, 3]);
        while events.len() < count {
            let Some(kind) = self.kind(&revised).filter(|&kind| fits(kind, &events, &open)) else { continue };
            kind.revise(&mut revised);
            let event = Event { kind, start: now, length: self.length(kind, design) };
            if kind.can_enclose() {
                open.push(events.len());
                now = event.end();
            } else {
                now = event.settled(design);
            }
            events.push(event);
            while !open.is_empty() && (events.len() == count || self.chance(0.3)) {
                let event = &mut events[open.remove(self.0.random_range(0..open.len()))];
                event.length = now - event.start;
                now = event.settled(design) + self.even_cycles(2, 20);
            }
        }
        events
    }

    /// For one that can enclose others, this is the time until the next thing happens.
    fn length(&mut self, kind: Kind, design: &Design) -> u32 {
        let taken_in = kind.aftermath(design);
        match kind {
            Kind::Load(_) | Kind::Setpoint(_) => self.pick(&[4, 10, 30, 80]) + self.even_cycles(0, 10),
            Kind::Trip => taken_in + 2 * (design.stroke_time() / 2.0).ceil() as u32 + self.even_cycles(2, 20),
            Kind::Manual { .. } | Kind::Bypass { .. } => 2 * taken_in + self.even_cycles(2, 30),
            Kind::FailedSensor | Kind::FailedSwitch | Kind::Request => taken_in + self.even_cycles(2, 30),
            Kind::Outage(_) | Kind::Restart { .. } => self.even_cycles(2, 30),
            Kind::BadSample { .. } => 4,
            _ => 0,
        }
    }

    /// `None` if the plant has nothing that the drawn kind could happen to.
    fn kind(&mut self, design: &Design) -> Option<Kind> {
        let is_loop = design.strategy != Strategy::Motor;
        let is_in_field = design.placement == Placement::Field;
        let device = self.pick(&[Site::Transmitter, Site::Positioner]);
        match self.0.random_range(0..30) {
            0..4 if is_loop => self.manual(design),
            0..2 => design.is_requested_by_contact.then_some(Kind::Request),
            4..8 if is_loop => Some(Kind::Load(self.either_sign(30.0, 45.0))),
            8 if is_loop => Some(Kind::Load(self.either_sign(3.0, 15.0))),
            9 if is_loop => Some(Kind::Setpoint(self.either_sign(5.0, 15.0))),
            10..13 => {
                let of =
                    self.pick(&[Quantity::Measurement, Quantity::Measurement, Quantity::Secondary, Quantity::Load]);
                let spike = (is_loop && self.chance(0.3)).then(|| self.either_sign(10.0, 30.0));
                is_measured(design, of).then_some(Kind::BadSample { of, spike })
            }
            13 => Some(Kind::FailedSensor),
            14..16 => design.vote.map(|_| Kind::FailedSwitch),
            2..4 | 16..19 => design.vote.map(|_| Kind::Trip),
            19..21 => {
                let [gain_factor, time_factor] = [(); 2].map(|()| self.between(FACTORS[0], FACTORS[1]));
                let by_apply = design.strategy == Strategy::Predictive || self.chance(0.4);
                Some(Kind::Retune { gain_factor, time_factor, by_apply })
            }
            21..23 if is_loop => {
                let quantity =
                    self.pick(&[Quantity::Measurement, Quantity::Valve, Quantity::Secondary, Quantity::Load]);
                let shift = if is_flow(design.strategy, quantity) { 0.0 } else { self.pick(&[0.0, -50.0, 25.0]) };
                let factor = self.pick(&[0.125, 0.5, 2.0, 40.0]);
                (quantity == Quantity::Valve || is_measured(design, quantity)).then_some(Kind::Rerange {
                    quantity,
                    shift,
                    factor,
                })
            }
            23 => Some(Kind::Relink { of_load: design.has_feedforward() && self.chance(0.6) }),
            24 | 25 => {
                let group = self.pick(&GROUPS);
                let site = self.pick(sites(design.strategy, design.placement, group));
                (site != design.site(group)).then_some(Kind::Move(group, site))
            }
            26 => Some(Kind::Rename),
            27 | 28 => Some(Kind::Restart { is_warm: self.chance(0.5), is_orderly: self.chance(0.3) }),
            _ if design.strategy == Strategy::Cascade && self.chance(0.7) => {
                Some(Kind::Bypass { is_for_good: self.chance(0.5) })
            }
            _ => is_in_field.then_some(Kind::PowerCycle(device)),
        }
        .map(|kind| match self.0.random_range(0..10) {
            // Few plants have devices, so those that do lose them often.
            0 if is_in_field => Kind::Outage(device),
            1 | 2 if is_in_field => Kind::PowerCycle(device),
            3 if design.strategy == Strategy::Cascade => Kind::Bypass { is_for_good: self.chance(0.5) },
            _ => kind,
        })
    }

    fn manual(&mut self, design: &Design) -> Option<Kind> {
        use Strategy::*;
        let block = self.pick(&[Operated::Controller, Operated::Controller, Operated::Helper, Operated::Valve]);
        let has_helper = matches!(design.strategy, Cascade | Ratio | Override | SplitRange);
        let feeds_valve = match block {
            Operated::Controller => !has_helper,
            Operated::Helper => design.strategy != SplitRange,
            Operated::Valve => true,
        };
        let [low, high] = design.reach();
        let between = self.between(low, high);
        let output = self.pick(&[None, Some(low), Some(high), Some(between)]).filter(|_| feeds_valve);
        (block != Operated::Helper || has_helper).then_some(Kind::Manual { block, output })
    }
}

/// A ratio is of flows, whose ranges start at zero.
fn is_flow(strategy: Strategy, quantity: Quantity) -> bool {
    strategy == Strategy::Ratio && quantity != Quantity::Measurement
}

fn is_measured(design: &Design, quantity: Quantity) -> bool {
    match quantity {
        Quantity::Measurement => true,
        Quantity::Secondary => design.has_second_controller(),
        Quantity::Load => design.measures_load(),
        Quantity::Valve => false,
    }
}

/// Whether an event can begin now without undoing one that is `open`, and without a write that would be refused.
fn fits(kind: Kind, events: &[Event], open: &[usize]) -> bool {
    let is_bypass = |kind| matches!(kind, Kind::Bypass { .. });
    let clashes = |other: Kind| match (other, kind) {
        _ if std::mem::discriminant(&other) == std::mem::discriminant(&kind) => true,
        (_, Kind::Request) | (Kind::FailedSensor | Kind::FailedSwitch, Kind::BadSample { .. }) => true,
        // A block under a new tag does not have the mode that the operator gave the old one.
        (Kind::Manual { block: Operated::Valve, .. }, Kind::Rename | Kind::Trip) => true,
        (Kind::Trip, Kind::Manual { block, output }) => block == Operated::Valve || output.is_some(),
        (Kind::Manual { .. }, Kind::Bypass { .. }) | (Kind::Bypass { .. }, Kind::Manual { .. }) => true,
        _ => false,
    };
    let is_second_bypass = is_bypass(kind) && events.iter().any(|event| is_bypass(event.kind));
    !is_second_bypass && !open.iter().any(|&position| clashes(events[position].kind))
}
