//! No output steps by more than its block's inputs and tuning explain.
//!
//! Each block is held to its own inputs, so the rules add up to one for the whole loop. A block may always go to what
//! the block downstream reports back, since that moves nothing.

use fieldloop_blocks::{Limits, Mode, Signal};

use super::{Check, Outcome, ensure_within, extent};
use crate::case::{Case, FIRST_EVENT, Kind, Operated};
use crate::design::{ALPHA, BALANCE_CYCLES, Design, MOVE_LIMIT, Placement, Strategy, Tuning, VALVE_PER_LOAD};
use crate::trace::{Role, Row, Trace, Track};
use crate::units::Quantity;

/// A block may act on a change up to this many executions late, as it does after a Bad sample.
const LATE_EXECUTIONS: usize = 3;
const GLITCH_SECONDS: f64 = 0.5;
/// How long a PID's ramp takes if it has no `BAL_TIME`.
const DEFAULT_BALANCE_SECONDS: f64 = 10.0;

pub(super) fn check(case: &Case, trace: &Trace) -> Outcome {
    let steps = Steps { case, design: &case.design, designs: case.designs(), trace };
    // Upstream first, so that a failure names the block at which a step begins.
    let mut roles = Role::all(&case.design);
    roles.sort_by_key(|role| matches!(role, Role::Valve | Role::ShutValve));
    roles.into_iter().try_for_each(|role| steps.check(trace.track(role)))
}

struct Steps<'a> {
    case: &'a Case,
    design: &'a Design,
    /// All that the plant goes through.
    designs: Vec<Design>,
    trace: &'a Trace,
}

/// By cycle, how far a signal has moved since it was last usable.
fn changes(rows: &[Row], signal: fn(&Row) -> Signal) -> Vec<f64> {
    let mut last = None;
    let change = |row: &Row| match signal(row) {
        signal if signal.status.is_bad() => 0.0,
        signal => last.replace(signal.value).map_or(0.0, |last| (signal.value - last).abs()),
    };
    rows.iter().map(change).collect()
}

fn is_controlling(mode: Mode) -> bool {
    matches!(mode, Mode::Auto | Mode::Cas)
}

/// The same, but none while the block does not control. What a master does then is only to follow its slave.
fn changes_in_control(rows: &[Row], signal: fn(&Row) -> Signal) -> Vec<f64> {
    let mut changes = changes(rows, signal);
    for cycle in 1..rows.len() {
        if !(is_controlling(rows[cycle].mode) && is_controlling(rows[cycle - 1].mode)) {
            changes[cycle] = 0.0;
        }
    }
    changes
}

/// The sum of `amounts` over this cycle and the `span` before it.
fn recent(amounts: &[f64], cycle: usize, span: usize) -> f64 {
    amounts[cycle.saturating_sub(span)..=cycle].iter().sum()
}

impl Steps<'_> {
    fn period(&self) -> f64 {
        f64::from(self.design.longest_period())
    }

    /// The most cycles that an execution in this cycle can make up for. A new schedule can put a block in a later slot.
    fn elapsed(&self, cycle: usize) -> f64 {
        let has_schedule = matches!(self.design.placement, Placement::Module | Placement::Field);
        self.period() + if has_schedule && self.is_during(cycle, Kind::needs_apply) { 1.0 } else { 0.0 }
    }

    fn shortest(&self, time: impl Fn(&Design) -> f64) -> f64 {
        extent(self.designs.iter().map(time))[0]
    }

    /// Whether an event of a wanted kind is under way in this cycle, or is still being taken in.
    fn is_during(&self, cycle: usize, wanted: impl Fn(Kind) -> bool) -> bool {
        let events = self.case.events.iter().filter(|event| wanted(event.kind));
        events.map(|event| event.start..=event.settled(self.design)).any(|cycles| cycles.contains(&(cycle as u32)))
    }

    /// Whether filters may start afresh, as the manual says they do where their state cannot be kept.
    fn may_restart(&self, cycle: usize) -> bool {
        self.is_during(cycle, |kind| match kind {
            Kind::PowerCycle(_) | Kind::Restart { is_warm: false, .. } => true,
            Kind::Move(..) => self.design.placement == Placement::Field,
            _ => false,
        })
    }

    /// Whether a value in the old units may still be on its way to a block that has the new range. Its percentage
    /// then means nothing, and only the checks on the valve apply.
    fn is_reranging(&self, cycle: usize) -> bool {
        self.design.placement != Placement::OneTask
            && self.is_during(cycle, |kind| matches!(kind, Kind::Rerange { .. }))
    }

    fn check(&self, track: &Track) -> Outcome {
        let design = self.design;
        match track.role {
            Role::Transmitter => {
                let is_mirrored = design.units.of(Quantity::Measurement).is_mirrored;
                let reading = |row: &Row| if is_mirrored { 100.0 - row.input.value } else { row.input.value };
                self.filter(track, self.shortest(|it| it.transmitter_filter * it.time_factor), reading)
            }
            Role::LeadLag => self.lead_lag(track),
            Role::Controller if design.strategy == Strategy::Predictive => {
                self.master(track, &vec![MOVE_LIMIT; track.rows.len()])
            }
            Role::Controller => {
                let time = self.shortest(|it| it.controller_filter * it.time_factor);
                self.filter(&track.of_pv(), time, |row| row.input.value)?;
                self.master(track, &self.explained_by_law(track, Design::main_tuning))
            }
            Role::SecondController => self.master(track, &self.explained_by_law(track, Design::secondary_tuning)),
            Role::Helper | Role::ShutLeg => self.master(track, &self.explained_by_masters()),
            Role::Valve | Role::ShutValve => self.valve(track),
            Role::LoadTransmitter | Role::Running | Role::Total => Ok(()),
        }
    }

    /// A filter moves towards its input, by at most the share that its time constant gives the time since it last did.
    fn filter(&self, track: &Track, time: f64, input: impl Fn(&Row) -> f64) -> Outcome {
        let usable =
            track.rows.iter().enumerate().filter(|(_, row)| !row.input.status.is_bad() && !row.out.status.is_bad());
        for ((earlier, before), (cycle, row)) in usable.clone().zip(usable.skip(1)) {
            let is_in_old_units = track.role != Role::Transmitter && self.is_reranging(cycle);
            if cycle < FIRST_EVENT as usize || self.may_restart(cycle) || is_in_old_units {
                continue;
            }
            let is_relinked = self.is_during(cycle, |kind| kind == Kind::Relink { of_load: false });
            let share =
                if is_relinked { 1.0 } else { (((cycle - earlier - 1) as f64 + self.elapsed(cycle)) / time).min(1.0) };
            let start = before.out.value;
            let ends = [before, row].map(|row| start + share * (input(row) - start));
            ensure_within(Check::Step(track.role), track, cycle, row.out.value, extent([start, ends[0], ends[1]]))?;
        }
        Ok(())
    }

    /// `OUT = r × IN + (1 - r) × lagged IN`, where `r` is the lead's share of the lag.
    fn lead_lag(&self, track: &Track) -> Outcome {
        let ratio = self.design.lead_ratio;
        let lag = self.shortest(Design::feedforward_lag);
        let moves = changes(&track.rows, |row| row.input);
        let has_load = |cycle: usize| {
            let moves_load =
                |kind| matches!(kind, Kind::Load(_) | Kind::BadSample { of: Quantity::Load, spike: Some(_) });
            self.case.events.iter().any(|event| moves_load(event.kind) && event.start as usize <= cycle)
        };
        let usable =
            track.rows.iter().enumerate().filter(|(_, row)| !row.out.status.is_bad() && !row.input.status.is_bad());
        let usable = usable.filter(|(cycle, _)| *cycle + 1 >= FIRST_EVENT as usize && !self.is_reranging(*cycle));
        let mut seen = extent([]);
        for ((earlier, before), (cycle, row)) in usable.clone().zip(usable.skip(1)) {
            seen = extent(
                [before.input.value, row.input.value].into_iter().chain(seen.into_iter().filter(|it| it.is_finite())),
            );
            // A lead answers a change of the load, and not a change of the link that brings it.
            if ratio <= 1.0 || !has_load(cycle) {
                ensure_within(Check::Step(track.role), track, cycle, row.out.value, seen)?;
            }
            if !self.may_restart(cycle) && !self.is_during(cycle, |kind| kind == Kind::Relink { of_load: true }) {
                let share = (((cycle - earlier - 1) as f64 + self.elapsed(cycle)) / lag).min(1.0);
                let explained = ratio * recent(&moves, cycle, cycle - earlier - 1)
                    + (1.0 - ratio).abs() * share * (seen[1] - seen[0]);
                let band = [before.out.value - explained, before.out.value + explained];
                ensure_within(Check::Step(track.role), track, cycle, row.out.value, band)?;
            }
        }
        Ok(())
    }

    /// By cycle, the sum of the changes of a PID's terms, at the boldest of its tunings.
    fn explained_by_law(&self, track: &Track, tuning: fn(&Design) -> Tuning) -> Vec<f64> {
        let mut gain = extent(self.designs.iter().map(|design| tuning(design).gain))[1];
        let reset = self.shortest(|design| tuning(design).reset);
        let rate = tuning(self.design).rate;
        if self.design.strategy == Strategy::Fuzzy {
            gain *= 2.0;
        }
        if track.role == Role::SecondController && self.case.has_event(|kind| matches!(kind, Kind::Bypass { .. })) {
            gain = gain.max(1.0);
        }
        let measured = changes(&track.rows, |row| row.pv);
        let is_slave = track.role == Role::SecondController;
        let wanted = (if is_slave { changes_in_control } else { changes })(&track.rows, |row| row.setpoint);
        let fed_forward = changes(&track.rows, |row| row.feedforward);
        // A bound on the derivative term, which jumps by 1 / ALPHA of the proportional one and then decays.
        let mut derivative = 0.0;
        let terms = track.rows.iter().enumerate().map(|(cycle, row)| {
            let proportional = gain * (measured[cycle] + wanted[cycle]);
            let kick = if rate > 0.0 { proportional / ALPHA } else { 0.0 };
            let decay = derivative;
            derivative = kick + derivative / (1.0 + 1.0 / (self.period() * ALPHA * rate));
            let integral = (gain * (row.setpoint.value - row.pv.value).abs() + derivative) * self.period() / reset;
            proportional + kick + decay + integral + VALVE_PER_LOAD * fed_forward[cycle]
        });
        let terms = self.acted_on(track, terms.collect());
        let ramps = if reset.is_finite() { vec![0.0; terms.len()] } else { self.return_to_bias(track, gain) };
        let late = LATE_EXECUTIONS * self.period() as usize;
        ramps.into_iter().enumerate().map(|(cycle, ramp)| recent(&terms, cycle, late) + ramp).collect()
    }

    /// The most cycles that a controller can be out of control and go on as if it had not: two Bad samples, or half a
    /// second of them.
    fn glitch(&self) -> usize {
        ((GLITCH_SECONDS / self.design.cycle().as_secs_f64()).max(2.0 * self.period()) + self.period()) as usize
    }

    /// Of the changes that a controller meets while out of control, it makes up only for those of a glitch. After
    /// anything longer it takes over without a bump.
    fn acted_on(&self, track: &Track, mut changes: Vec<f64>) -> Vec<f64> {
        let mut missed = Vec::new();
        for (row, change) in track.rows.iter().zip(&mut changes) {
            if !is_controlling(row.mode) {
                missed.push(std::mem::take(change));
            } else if missed.len() > self.glitch() {
                missed.clear();
                *change = 0.0;
            } else {
                *change += missed.drain(..).sum::<f64>();
            }
        }
        changes
    }

    /// By cycle, the ramp with which a proportional-only controller goes back to its bias once it is in control again.
    fn return_to_bias(&self, track: &Track, gain: f64) -> Vec<f64> {
        let bias = track.rows[FIRST_EVENT as usize - 1].out.value;
        let share = self.period() * self.design.cycle().as_secs_f64() / DEFAULT_BALANCE_SECONDS;
        let mut distance = 0.0;
        let ramp = |cycle: usize| {
            let row = &track.rows[cycle];
            if cycle >= FIRST_EVENT as usize && is_controlling(row.mode) && !is_controlling(track.rows[cycle - 1].mode)
            {
                let load = if self.design.has_feedforward() { row.feedforward.value - 50.0 } else { 0.0 };
                let error = row.setpoint.value - row.pv.value;
                distance += (row.out.value - bias).abs() + gain * error.abs() + VALVE_PER_LOAD * load.abs();
            }
            share * distance
        };
        (0..track.rows.len()).map(ramp).collect()
    }

    /// By cycle, what the blocks upstream of a ratio, selector or splitter have lately done, and its ramp.
    fn explained_by_masters(&self) -> Vec<f64> {
        let upstream = [Role::Controller, Role::SecondController, Role::LoadTransmitter];
        let tracks = upstream.into_iter().filter_map(|role| self.trace.get(role));
        let moves: Vec<_> = tracks.map(|track| changes_in_control(&track.rows, |row| row.out)).collect();
        let span = self.design.transport_delay() as usize + LATE_EXECUTIONS;
        // No product or sum of its inputs is more than two spans from its output.
        let ramp = 200.0 * self.period() / BALANCE_CYCLES;
        let explained = |cycle| moves.iter().map(|moves| recent(moves, cycle, span)).sum::<f64>();
        (0..moves[0].len()).map(|cycle| self.design.gain_to_valve() * explained(cycle) + ramp).collect()
    }

    /// The physical percentage that the operator has given a block which is in Man in this cycle.
    fn written(&self, role: Role, cycle: usize) -> Option<f64> {
        let operated = match role {
            Role::Controller => Operated::Controller,
            Role::Valve => Operated::Valve,
            _ => Operated::Helper,
        };
        self.case.events.iter().find_map(|event| match event.kind {
            Kind::Manual { block, output }
                if block == operated && (event.start..event.end()).contains(&(cycle as u32)) =>
            {
                output
            }
            _ => None,
        })
    }

    /// For a block that has just closed its cascade again after a glitch downstream: the output that it had sent
    /// before, and that its slave may have missed.
    fn output_before_glitch(&self, track: &Track, cycle: usize) -> Option<f64> {
        let late = LATE_EXECUTIONS * self.period() as usize;
        let is_open = |row: &Row| row.mode == Mode::IMan;
        let last_open = (cycle - late..cycle).rfind(|&earlier| is_open(&track.rows[earlier]))?;
        let closed =
            (last_open.saturating_sub(self.glitch())..last_open).rfind(|&earlier| !is_open(&track.rows[earlier]))?;
        let is_operated = self.is_during(cycle, |kind| matches!(kind, Kind::Manual { .. }));
        (is_controlling(track.rows[cycle].mode) && !is_operated).then_some(track.rows[closed].out.value)
    }

    /// A block that has a slave. `explained` is by cycle, and counts only while it controls.
    fn master(&self, track: &Track, explained: &[f64]) -> Outcome {
        let is_mirrored = self.design.units.of(Quantity::Valve).is_mirrored;
        let usable = track.rows.iter().enumerate().filter(|(_, row)| !row.out.status.is_bad());
        for ((_, before), (cycle, row)) in usable.clone().zip(usable.skip(1)) {
            if cycle < FIRST_EVENT as usize {
                continue;
            }
            let tracked = (row.mode == Mode::Lo).then(|| self.design.reach()[0]);
            let imposed = self.written(track.role, cycle).into_iter().chain(tracked);
            let imposed = imposed.map(|percent| if is_mirrored { 100.0 - percent } else { percent });
            let backs = [before.back, row.back].into_iter().filter(|back| !back.status.is_bad());
            let resumed = self.output_before_glitch(track, cycle);
            let [mut low, mut high] =
                extent(backs.clone().map(|back| back.value).chain(imposed).chain(resumed).chain([before.out.value]));
            if is_controlling(row.mode) {
                low -= explained[cycle];
                high += explained[cycle];
                // Past a limit downstream, the output moves nothing.
                for limits in backs.map(|back| back.status.limits()) {
                    low = if matches!(limits, Limits::Low | Limits::Constant) { f64::NEG_INFINITY } else { low };
                    high = if matches!(limits, Limits::High | Limits::Constant) { f64::INFINITY } else { high };
                }
            }
            ensure_within(Check::Step(track.role), track, cycle, row.out.value, [low, high])?;
        }
        Ok(())
    }

    /// A valve moves only towards its command in Cas, no faster than its rates, and where the operator puts it.
    fn valve(&self, track: &Track) -> Outcome {
        let is_mirrored = self.design.units.of(Quantity::Valve).is_mirrored;
        let rates = self.design.valve_rates.unwrap_or([f64::INFINITY; 2]);
        let positions = track.positions();
        for (cycle, row) in track.rows.iter().enumerate().skip(FIRST_EVENT as usize) {
            let before = positions[cycle - 1];
            let [closing, opening] = rates.map(|rate| rate * self.elapsed(cycle));
            let command = if is_mirrored { 100.0 - row.input.value } else { row.input.value };
            let followed = (row.mode == Mode::Cas).then(|| command.clamp(before - closing, before + opening));
            let written = self.written(track.role, cycle).filter(|_| track.role == Role::Valve);
            let band = extent([before].into_iter().chain(followed).chain(written));
            ensure_within(Check::Step(track.role), track, cycle, positions[cycle], band)?;
        }
        Ok(())
    }
}
