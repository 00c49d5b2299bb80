//! Giving a plan's blocks the state that they had, before the first cycle.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use fieldloop_blocks::state::{Layouts, Saved};
use fieldloop_blocks::text::print_duration;
use fieldloop_blocks::{Block, Class, Mention};
use fieldloop_schedules::Plan;
use fieldloop_schedules::change::{Change, Outline, Preview, Verb};
use fieldloop_schedules::plan::Step;

use super::ledger::Ledger;
use super::state::{Head, Retained};
use super::{Retention, Store, plant, since_1970};
use crate::image::Departure;

/// How many of the online changes that a start loses, or keeps, are named.
const NAMED: usize = 20;

/// How a controller starts.
#[non_exhaustive]
pub struct Resumed {
    /// The plan as its file has it.
    pub outline: Outline,
    /// The generation that it is.
    pub generation: u64,
    /// Whether its blocks have been given a state.
    pub restored: bool,
    /// One line on how.
    pub account: String,
    /// What an engineer has to be told.
    pub warnings: Vec<String>,
    /// Whether the plan is another than the one that ran last.
    differs: bool,
    pub(super) departure: Option<Departure>,
    pub(super) head: Head,
    pub(super) ledger: Ledger,
}

fn load(saved: &Saved, file: &Block, layouts: &mut Layouts) -> Block {
    let mut block = file.clone();
    saved.load_into(&mut block, layouts);
    block
}

/// A master in a device or in another controller has gone on during the outage, so its cascade needs a new handshake.
fn rejoin(step: &mut Step, in_devices: &HashSet<String>) {
    for (input, output) in &step.links {
        let tag = output.split('.').next().unwrap_or_default();
        if tag.contains(':') || (!in_devices.is_empty() && in_devices.contains(&tag.to_ascii_uppercase())) {
            step.block.block_type().inputs().filter(|it| it.name == input).for_each(|it| step.block.relink(it));
        }
    }
}

impl Store {
    /// Restores the blocks of a plan by tag. If it is another than the one that ran last, they take what the file has
    /// changed, as under `apply --force`.
    pub fn resume(&mut self, plan: &mut Plan, retention: &Retention) -> Resumed {
        let checksum = plant::checksum(&plan.source);
        let mut start = Resumed::from_file(plan);
        start.warnings = std::mem::take(&mut self.warnings);
        start.departure = self.is_state_lost.then_some(Departure::StateLost);
        if let Some(retained) = self.retained.take() {
            (start.restored, start.differs) = (true, retained.head.plant != checksum);
            let change = start.differs.then(|| self.compare(&retained, plan, &mut start)).flatten();
            start.restore(&retained, plan, change.as_ref(), retention);
            start.generation = retained.head.generation.saturating_add(start.differs.into());
            (start.head, start.departure) = (retained.head, start.differs.then_some(Departure::OtherFile));
        }
        if start.differs && self.applied.is_some() {
            start.head.remember(start.head.generation);
        }
        (start.head.generation, start.head.plant) = (start.generation, checksum);
        self.applied = None;
        start
    }

    fn compare(&self, retained: &Retained, plan: &Plan, start: &mut Resumed) -> Option<Change> {
        let differs = format!("{} differs from the configuration that was last applied", plan.source.name());
        let Some(old_plan) = self.applied.as_ref().and_then(|applied| applied.compile().ok()) else {
            start
                .warnings
                .push(format!("{differs}, which cannot be read; the blocks take all their settings from the file"));
            return None;
        };
        let (old, new) = (Outline::of(&old_plan), &start.outline);
        let (change, steps) = (Change::between(&old, new, plan), old_plan.steps().collect::<HashMap<_, _>>());
        let running = |id| {
            let step = steps.get(&id)?;
            Some(load(retained.blocks.get(&step.tag.to_ascii_uppercase())?, &step.block, &mut old.layouts.clone()))
        };
        let preview = Preview::new((&old, new, plan), &change, &running, true);
        let ways = "`fieldloop rollback` goes back to that, and `run --fresh` starts from the file alone";
        start.warnings.push(format!("{differs} ({}); {ways}", preview.summary()));
        let lost = preview.of(Verb::Conflict).chain(preview.of(Verb::Lost));
        start.name_some(lost.map(|it| format!("an online change is lost: {} was {}", it.subject, it.detail)));
        let kept = preview.of(Verb::Survives);
        start.name_some(kept.map(|it| format!("an online change survives: {} is {}", it.subject, it.detail)));
        Some(change)
    }
}

impl Head {
    /// How many generations `rollback` can go back.
    const HISTORY: usize = 16;

    pub(super) fn remember(&mut self, generation: u64) {
        self.history.insert(0, generation);
        self.history.truncate(Self::HISTORY);
    }
}

impl Resumed {
    /// A start from the plant file alone.
    pub(super) fn from_file(plan: &Plan) -> Self {
        let outline = Outline::of(plan);
        Self {
            ledger: Ledger::new(&outline),
            outline,
            generation: 1,
            restored: false,
            account: "started from the plant file alone".to_owned(),
            warnings: Vec::new(),
            differs: false,
            departure: None,
            head: Head::default(),
        }
    }

    fn name_some(&mut self, mut warnings: impl Iterator<Item = String>) {
        self.warnings.extend(warnings.by_ref().take(NAMED));
        self.warnings
            .extend(Some(warnings.count()).filter(|&more| more > 0).map(|more| format!("and {more} more likewise")));
    }

    fn restore(&mut self, retained: &Retained, plan: &mut Plan, change: Option<&Change>, retention: &Retention) {
        // A calendar that has gone back says nothing of how long the outage was.
        let outage = since_1970().checked_sub(retained.head.taken_at);
        let is_warm = outage.is_some_and(|outage| outage <= retention.warm_within);
        let restored = self.restore_blocks(&retained.blocks, plan, change, is_warm);
        let age = outage.map_or("that is dated in the future".to_owned(), |outage| {
            format!("of {} ago", print_duration(Duration::from_millis(outage.as_millis() as u64)))
        });
        self.account = match is_warm {
            true => format!("warm start: {restored} blocks go on from their state {age}"),
            false => format!(
                "cold start: {restored} blocks keep their settings, modes, setpoints and outputs from a state {age}"
            ),
        };
    }

    /// Gives the plan's blocks these states, which are by tag in upper case. Returns how many blocks had one.
    pub(super) fn restore_blocks(
        &mut self,
        states: &HashMap<String, Saved>,
        plan: &mut Plan,
        change: Option<&Change>,
        is_warm: bool,
    ) -> usize {
        let (mut layouts, mut restored) = (self.outline.layouts.clone(), 0);
        let in_devices = self.outline.blocks().filter(|(_, block)| block.device.is_some());
        let in_devices: HashSet<_> = in_devices.map(|(_, block)| block.tag.to_ascii_uppercase()).collect();
        for (id, step) in plan.steps_mut() {
            let saved = states.get(&step.tag.to_ascii_uppercase());
            let Some(saved) = saved.filter(|saved| saved.layout.block_type() == step.block.block_type().name) else {
                continue;
            };
            let mut block = load(saved, &step.block, &mut layouts);
            if let Some(change) = change {
                change.units[id.unit].fates[id.position].revise(&mut block, &step.block);
            } else if self.differs {
                let mut settings = step.block.revisions(&block, |_| [Mention::Absent; 2]);
                settings.retain(|part| part.parameter.class == Class::Static);
                block.retune(&step.block, &settings);
                block.revise_takeover(&step.block, false);
            }
            // They counted from the last start.
            block.rebase_time_stamps(|_| true, Duration::MAX);
            step.block = if is_warm { block } else { block.cold_started() };
            if is_warm {
                step.block.rebalance();
                if self.outline.block(id).is_some_and(|block| block.device.is_none()) {
                    rejoin(step, &in_devices);
                }
            }
            let is_as_saved = is_warm && !self.differs && *saved.layout == *layouts.of(&step.block);
            let layout = layouts.of(&step.block);
            self.ledger
                .put(id, if is_as_saved { Saved { layout, ..saved.clone() } } else { layouts.save(&step.block) });
            restored += 1;
        }
        if is_warm {
            plan.seed_wires();
        } else {
            plan.seed_channels();
        }
        restored
    }
}
