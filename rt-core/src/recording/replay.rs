//! Executes the host's blocks again, from a recording.

use std::collections::{BTreeSet, VecDeque};
use std::io::Read;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fieldloop_blocks::state::{Layout, Layouts, Saved};
use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, Signal};
use fieldloop_schedules::Plan;
use fieldloop_schedules::change::{Change, Outline};

use super::retuning::Retuning;
use super::wires::WireMap;
use super::{ALGORITHMS, FORMAT, Plant, Record, Shape};
use crate::Executor;
use crate::disk::frame::{self, Flaw};
use crate::image::{BlockId, Name};
use crate::order::{Order, Request};
use crate::swap::{Inheritance, heirs};
use crate::tape::{Entry, Purpose, entries};

/// Units are read at different moments. Entries wait until the recording has gone this much further, and then take
/// their turns by time.
const SETTLING: Duration = Duration::from_secs(1);

/// The first place at which a replay has come out otherwise than the run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mismatch {
    /// The block and the part of its state.
    pub name: String,
    /// By when.
    pub at: Duration,
}

/// What a replay has been through.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// When the controller had started.
    pub started: Option<SystemTime>,
    /// The times of the first and the last execution, on the controller's clock.
    pub span: Option<[Duration; 2]>,
    /// The cycles of tasks, and the executions of blocks in interface modules.
    pub executions: u64,
    /// The cycles of tasks that were skipped.
    pub overruns: u64,
    /// The latest start, and the longest execution.
    pub worst: [Duration; 2],
    /// The writes.
    pub writes: u64,
    /// The hot swaps.
    pub swaps: u64,
    /// How often entries were lost, so that a unit had to wait for its next state.
    pub gaps: u64,
    /// How many recorded states of blocks it has been held against.
    pub compared: u64,
    /// How many of those it differed from.
    pub differing: u64,
    /// The first of those.
    pub mismatch: Option<Mismatch>,
    /// The tags of the blocks that differed.
    pub differing_blocks: BTreeSet<String>,
    /// Whether an earlier revision of the algorithms made the recording, so that differences are to be expected.
    pub earlier_algorithms: bool,
    /// Whether the file ends in the middle of a record, or is damaged there.
    pub cut_short: bool,
}

pub(super) struct Unit {
    pub(super) executor: Executor,
    /// How many of its blocks have their state; `None` until a round begins.
    known: Option<usize>,
    /// Its wires as the recording has them.
    pub(super) recorded: Vec<Signal>,
    wire_map: WireMap,
    /// Entries that wait for their turn, each with its time.
    queue: VecDeque<(Duration, Vec<u64>)>,
    /// The time of the last entry that had one.
    time: Duration,
}

impl Unit {
    fn is_whole(&self) -> bool {
        self.known == Some(self.executor.steps())
    }
}

/// One generation.
struct Act {
    plan: Plan,
    outline: Outline,
    units: Vec<Unit>,
    /// The layouts that the recording's words are in.
    recorded: Vec<Arc<Layout>>,
    layouts: Layouts,
}

/// A recording that is being replayed.
pub struct Replay {
    input: Box<dyn Read>,
    name: String,
    act: Act,
    /// The plant that follows, once all before it has been read.
    next_plant: Option<Box<Plant>>,
    /// How far the recording has been read; `Duration::MAX` at the end of a generation.
    read_until: Duration,
    retuning: Option<Retuning>,
    summary: Summary,
}

fn unusable(name: &str, flaw: &Flaw) -> Problem {
    let remedy = if let Flaw::Newer(_) = flaw {
        "upgrade fieldloop"
    } else {
        "name a file from `run --record` or the flight recorder"
    };
    Problem::new(format!("{name} {flaw}"), remedy)
}

impl Act {
    fn new(plant: Plant, name: &str) -> Result<Self, Problem> {
        let other = || {
            Problem::new(
                format!("this program does not make the same plan of the plant in {name}"),
                "use the version that recorded it",
            )
        };
        let plan = plant.configuration.compile().map_err(|_| other())?;
        let outline = Outline::of(&plan);
        let wire_maps: Vec<_> = plan.programs().map(|program| WireMap::new(program, &plant.layouts)).collect();
        let mut shapes = Shape::all(&outline);
        shapes.iter_mut().zip(&wire_maps).for_each(|(shape, map)| shape.wires = map.recorded_count());
        (shapes == plant.shapes).then_some(()).ok_or_else(other)?;
        let units = plan.programs().zip(wire_maps).map(|(program, wire_map)| Unit {
            wire_map,
            executor: Executor::new(program),
            known: None,
            recorded: program.wires.clone(),
            queue: VecDeque::new(),
            time: plant.at,
        });
        Ok(Self { units: units.collect(), layouts: outline.layouts.clone(), plan, outline, recorded: plant.layouts })
    }

    /// Does what the units did at a hot swap.
    fn succeed(&mut self, old: &mut Self) {
        let change = Change::between(&old.outline, &self.outline, &self.plan);
        for (position, (unit, change)) in self.units.iter_mut().zip(&change.units).enumerate() {
            let (steps, mut is_whole) = (unit.executor.steps(), true);
            for (from, wires) in change
                .before
                .map(|before| (before, &change.wires))
                .into_iter()
                .chain(change.donors.iter().map(|(donor, wires)| (*donor, wires)))
            {
                let plans = (&old.outline, &self.outline, position);
                let mut inheritance =
                    Inheritance::new(plans, &unit.executor, heirs(&old.outline, from, change, steps), wires);
                inheritance.pass(&mut old.units[from].executor, &mut unit.executor);
                is_whole &= old.units[from].is_whole();
            }
            unit.executor
                .set_fault_state(change.before.is_some_and(|before| old.units[before].executor.is_in_fault_state()));
            unit.known = is_whole.then_some(steps);
        }
    }

    fn saved(&self, unit: usize, step: usize, words: &[u64]) -> Option<Saved> {
        let own = self.outline.units[unit].blocks.get(step)?.layout();
        Some(Saved::new(Arc::clone(self.recorded.iter().find(|layout| layout.is_of_kind(own))?), words))
    }
}

impl Replay {
    /// Starts on the recording that messages call `name`.
    pub fn open(mut input: Box<dyn Read>, name: &str) -> Result<Self, Problem> {
        let first = FORMAT.read_heading(&mut input).and_then(|()| frame::take(&mut input));
        let Some(Record::Plant(plant)) = first.map_err(|flaw| unusable(name, &flaw))? else {
            return Err(unusable(name, &Flaw::Damaged));
        };
        let summary = Summary { earlier_algorithms: plant.algorithms < ALGORITHMS, ..Summary::default() };
        let (act, name) = (Act::new(*plant, name)?, name.to_owned());
        Ok(Self { input, name, act, next_plant: None, read_until: Duration::ZERO, retuning: None, summary })
    }

    /// Gives the blocks the values that this plan changes, and keeps them there. Call it before the first step.
    pub fn retune(&mut self, plan: &Plan) -> Result<(), Problem> {
        self.retuning = Some(Retuning::new(&self.act.outline, plan, &self.act.plan)?);
        Ok(())
    }

    /// The main outputs of the blocks that have been given other values.
    pub fn retuned_outputs(&self) -> Vec<String> {
        let retuned =
            self.act.plan.steps().filter(|(_, step)| self.retuning.as_ref().is_some_and(|it| it.pins(&step.tag)));
        retuned
            .filter_map(|(_, step)| Some(format!("{}.{}", step.tag, step.block.block_type().outputs().next()?.name)))
            .collect()
    }

    /// Resolves `TAG.PARAMETER` or `TAG.PARAMETER.MEMBER`. That holds until the next hot swap.
    pub fn resolve(&self, name: &str) -> Result<Name, Problem> {
        let ((tag, path), outline) = (name.trim().split_once('.').unwrap_or((name.trim(), "")), &self.act.outline);
        let unknown = || Problem::unknown("block", tag, outline.blocks().map(|(_, block)| block.tag.as_str()));
        let (id, block) =
            outline.blocks().find(|(_, block)| block.tag.eq_ignore_ascii_case(tag)).ok_or_else(unknown)?;
        if block.device.is_some() {
            let cause = format!("{} runs in {}, and only the host's blocks are recorded", block.tag, outline.site(id));
            return Err(Problem::new(cause, "trace an input of a host block that it is linked to"));
        }
        Name::new(id, &block.tag, block.block_type, path)
    }

    /// What it has been through so far.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The block at this place, once its state is known.
    pub fn block(&self, block: BlockId) -> Option<&Block> {
        self.act.units.get(block.unit).filter(|unit| Some(block.position) < unit.known)?.executor.block(block.position)
    }

    /// Goes on through the next execution, unless that is after `until`. Returns its unit's position and its time.
    pub fn step(&mut self, until: Duration) -> Result<Option<(usize, Duration)>, Problem> {
        loop {
            let heads = self
                .act
                .units
                .iter()
                .enumerate()
                .filter_map(|(position, unit)| Some((unit.queue.front()?.0, position)));
            match heads.min().filter(|&(time, _)| time.saturating_add(SETTLING) <= self.read_until) {
                Some((time, _)) if time > until => return Ok(None),
                Some((time, unit)) => {
                    let words = self.act.units[unit].queue.pop_front().unwrap_or_default().1;
                    if entries(&words).any(|(entry, _)| self.play(unit, entry, time)) {
                        return Ok(Some((unit, time)));
                    }
                }
                None if self.read_until < Duration::MAX => self.read(),
                None => match self.next_plant.take_if(|plant| plant.at <= until) {
                    Some(plant) => self.switch(*plant)?,
                    None => return Ok(None),
                },
            }
        }
    }

    /// Whether there is nothing left.
    pub fn has_ended(&self) -> bool {
        self.read_until == Duration::MAX
            && self.next_plant.is_none()
            && self.act.units.iter().all(|unit| unit.queue.is_empty())
    }

    fn read(&mut self) {
        match frame::take(&mut self.input) {
            Ok(Some(Record::Tape { unit, read_at, words })) => {
                self.read_until = read_at.min(Duration::MAX / 2);
                let (Some(unit), words) = (self.act.units.get_mut(unit), words.unpack().collect::<Vec<_>>()) else {
                    return;
                };
                for (entry, words) in entries(&words) {
                    unit.time = entry.time().unwrap_or(unit.time);
                    unit.queue.push_back((unit.time, words.to_vec()));
                }
            }
            Ok(Some(Record::Epoch(epoch))) => self.summary.started = SystemTime::UNIX_EPOCH.checked_add(epoch),
            Ok(Some(Record::Plant(plant))) => (self.next_plant, self.read_until) = (Some(plant), Duration::MAX),
            end => (self.read_until, self.summary.cut_short) = (Duration::MAX, end.is_err()),
        }
    }

    fn switch(&mut self, plant: Plant) -> Result<(), Problem> {
        let mut act = Act::new(plant, &self.name)?;
        act.succeed(&mut self.act);
        if let Some(retuning) = &mut self.retuning {
            retuning.follow(&act.plan);
            for (unit, outline) in act.units.iter_mut().zip(&act.outline.units) {
                (0..unit.known.unwrap_or(0))
                    .for_each(|step| retuning.pin(&outline.blocks[step].tag, unit.executor.block_mut(step)));
            }
        }
        (self.act, self.read_until) = (act, Duration::ZERO);
        self.summary.swaps += 1;
        Ok(())
    }

    /// Tells whether blocks have executed.
    fn play(&mut self, position: usize, entry: Entry<'_>, time: Duration) -> bool {
        let (unit, is_task) = (&mut self.act.units[position], position < self.act.plan.tasks.len());
        match (entry, unit.known) {
            (Entry::Lost, known) => {
                (unit.known, self.summary.gaps) = (None, self.summary.gaps + u64::from(known.is_some()))
            }
            (Entry::RoundBegins { at, fault_state }, _) if !unit.is_whole() => {
                unit.known = Some(0);
                unit.executor.set_fault_state(fault_state);
                unit.executor.set_time(at);
            }
            (_, None) => {}
            (Entry::Results(_), _) if unit.is_whole() => {}
            (Entry::Inputs(wires) | Entry::Results(wires), _) => wires.iter().for_each(|(wire, signal)| {
                let wire = unit.wire_map.present(wire);
                unit.executor.set_wire(wire, signal);
                unit.recorded.get_mut(wire.index()).into_iter().for_each(|recorded| *recorded = signal);
            }),
            (Entry::Execution { step, at, elapsed, latency, took }, Some(known)) => {
                self.retuning.iter_mut().for_each(|retuning| retuning.receive((position, step), at, unit));
                unit.executor.set_time(at);
                unit.executor.run(
                    step.map_or(0..known, |step| step..known.min(step + 1)),
                    &unit.executor.cycle(elapsed),
                    &[],
                );
                let is_whole = unit.is_whole();
                self.retuning
                    .iter_mut()
                    .filter(|_| is_whole)
                    .for_each(|retuning| retuning.send((position, step), at, unit));
                let (summary, period) = (&mut self.summary, self.act.outline.units[position].period);
                summary.span = Some([summary.span.map_or(at, |[first, _]| first), at]);
                summary.worst = [summary.worst[0].max(latency), summary.worst[1].max(took)];
                summary.executions += 1;
                let skipped = (elapsed.div_duration_f64(period).round() as u64).saturating_sub(1);
                summary.overruns = summary.overruns.saturating_add(if is_task { skipped } else { 0 });
                return true;
            }
            (Entry::FaultState { forced, .. }, _) => {
                unit.executor.set_fault_state(forced);
                forced.then(|| unit.executor.run_outputs());
            }
            (Entry::Order { step, request, .. }, Some(known)) if step < known => {
                let tag = &self.act.outline.units[position].blocks[step].tag;
                let is_pinned = matches!((&self.retuning, request), (Some(it), Request::Write(write)) if it.holds(tag, write.index));
                _ = (!is_pinned).then(|| Order { ticket: 0, block: step, request }.apply(&mut unit.executor));
                self.summary.writes += 1;
            }
            (Entry::State { step, purpose, words }, Some(known)) if step <= known => {
                self.take_state((position, step), purpose, words, time)
            }
            _ => {}
        }
        false
    }

    fn take_state(&mut self, (position, step): (usize, usize), purpose: Purpose, words: &[u64], time: Duration) {
        let Some(saved) = self.act.saved(position, step, words) else { return };
        let (Act { units, outline, layouts, .. }, summary) = (&mut self.act, &mut self.summary);
        let (unit, tag) = (&mut units[position], &outline.units[position].blocks[step].tag);
        let is_news = unit.known == Some(step) || purpose == Purpose::Arrival;
        let Some(block) = unit.executor.block_mut(step) else { return };
        if is_news {
            saved.load_into(block, layouts);
            self.retuning.iter().for_each(|retuning| retuning.pin(tag, Some(block)));
            unit.known = unit.known.max(Some(step + 1));
        } else if self.retuning.is_none() {
            summary.compared += 1;
            if let Some(field) = saved.first_difference(&layouts.save(block)) {
                summary.differing += 1;
                summary.differing_blocks.insert(tag.clone());
                summary.mismatch.get_or_insert(Mismatch { name: format!("{tag}.{field}"), at: time });
                saved.load_into(block, layouts);
            }
        }
    }
}
