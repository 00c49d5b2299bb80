//! Works out the [`Preview`] of a change, from the two plans and the running blocks.

use std::collections::VecDeque;

use fieldloop_blocks::flexible::Language;
use fieldloop_blocks::state::Layouts;
use fieldloop_blocks::text::print_duration;
use fieldloop_blocks::{Block, Class, Selector};
use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};

use super::online::{departs, online_changes, print};
use super::{BlockOutline, Change, Fate, Item, Outline, Preview, UnitOutline, Verb};
use crate::Plan;
use crate::io::Peer;
use crate::plan::{BlockId, SegmentPlan, Step};

/// Parameters that label a block, and have no effect on it.
const LABELS: [&str; 3] = ["TAG_DESC", "STRATEGY", "ALERT_KEY"];

struct Reviewer<'a> {
    old: &'a Outline,
    running: &'a dyn Fn(BlockId) -> Option<Block>,
    layouts: Layouts,
    preview: Preview,
    /// The blocks whose results may differ, each with the reason.
    disturbed: Vec<(BlockId, String)>,
}

impl Preview {
    /// `running` gives a block of the old plan as it stands, if that is known. With `survivors` it lists all the
    /// online changes that survive, which takes a look at every block.
    pub fn new(
        (old, new, plan): (&Outline, &Outline, &Plan),
        change: &Change,
        running: &dyn Fn(BlockId) -> Option<Block>,
        survivors: bool,
    ) -> Self {
        let layouts = new.layouts.clone();
        let mut it = Reviewer { old, running, layouts, preview: Self::default(), disturbed: Vec::new() };
        it.review_units(new, change);
        it.review_peers(plan);
        let (mut left, heirs) =
            (HashMap::new(), change.fates().filter_map(|(_, fate)| fate.before).collect::<HashSet<_>>());
        let functions = old.blocks().filter(|(_, block)| !block.block_type.is_part_of_device());
        left.extend(
            functions.filter(|(id, _)| !heirs.contains(id)).map(|(id, block)| (block.tag.to_ascii_uppercase(), id)),
        );
        for (id, step) in plan.steps() {
            let fate = &change.units[id.unit].fates[id.position];
            if let Some(before) = fate.before {
                it.review_heir((before, id, new), step, fate, survivors);
            } else if let Some(before) = left.remove(&step.tag.to_ascii_uppercase()) {
                let was = old.block(before).map_or("", |block| block.block_type.name);
                it.note(id, Verb::Reset, step, format!("{was} → {}", step.block.block_type().name));
                it.lose(before);
            } else {
                it.note(id, Verb::Added, step, format!("{} on {}", step.block.block_type().name, new.site(id)));
            }
        }
        let removed: HashSet<_> = left.into_values().collect();
        for (id, block) in old.blocks().filter(|(id, _)| removed.contains(id)) {
            let holds = if block.block_type.drives_channel() { "; its channel keeps its last value" } else { "" };
            it.say(Verb::Removed, &block.tag, format!("{} on {}{holds}", block.block_type.name, old.site(id)));
            it.lose(id);
        }
        it.follow_disturbances(plan);
        it.preview.items.sort_by_key(|item| item.verb);
        it.preview
    }
}

impl Reviewer<'_> {
    fn say(&mut self, verb: Verb, subject: &str, detail: String) {
        self.preview.items.push(Item { verb, subject: subject.to_owned(), detail });
    }

    fn note(&mut self, id: BlockId, verb: Verb, step: &Step, detail: String) {
        self.say(verb, &step.tag, detail);
        self.disturbed.push((id, format!("{} is {}", step.tag, verb.name())));
    }

    fn review_units(&mut self, new: &Outline, change: &Change) {
        let title = |it: &UnitOutline| format!("{} {}", if it.segment.is_some() { "segment" } else { "task" }, it.name);
        for (_, unit) in self.old.units.iter().enumerate().filter(|&(position, _)| change.successor(position).is_none())
        {
            let safety = unit.segment.as_ref().map_or("", |_| "its devices' outputs go to their fault state");
            self.say(Verb::Removed, &title(unit), safety.to_owned());
        }
        for (position, (unit, change)) in new.units.iter().zip(&change.units).enumerate() {
            let Some(before) = change.before.map(|before| &self.old.units[before]) else {
                self.say(Verb::Added, &title(unit), format!("every {}", print_duration(unit.period)));
                continue;
            };
            let schedule =
                |it: &UnitOutline| it.segment.as_ref().map(|it| (it.schedule.clone(), it.module.events.clone()));
            let period = format!("every {} → {}", print_duration(before.period), print_duration(unit.period));
            let differences = [
                (before.period != unit.period, period.as_str()),
                (before.threading != unit.threading, "its thread"),
                (before.options != unit.options, "its time-outs"),
                (schedule(before) != schedule(unit), "its schedule"),
            ];
            self.say_changed(&title(unit), differences);
            if before.period != unit.period {
                let blocks = (0..unit.blocks.len()).map(|at| BlockId { unit: position, position: at });
                self.disturbed.extend(blocks.map(|id| (id, format!("{} has another period", unit.name))));
            }
            if let (Some(before), Some(segment)) = (&before.segment, &unit.segment) {
                self.review_devices(before, segment);
            }
        }
    }

    fn review_peers(&mut self, plan: &Plan) {
        let (old, title) = (self.old, |peer: &Peer| format!("io {}", peer.name));
        let namesake =
            |peers: &[Peer], peer: &Peer| peers.iter().position(|it| it.name.eq_ignore_ascii_case(&peer.name));
        for peer in old.peers.iter().filter(|peer| namesake(&plan.peers, peer).is_none()) {
            self.say(Verb::Removed, &title(peer), "its outputs keep their last values".to_owned());
        }
        let mut altered = HashSet::new();
        for peer in &plan.peers {
            let Some(before) = namesake(&old.peers, peer).map(|position| &old.peers[position]) else {
                self.say(Verb::Added, &title(peer), peer.protocol.to_string());
                continue;
            };
            let (known, moved): (HashMap<_, _>, _) =
                (before.points.iter().map(|point| (&point.name, point)).collect(), before.protocol != peer.protocol);
            let differs = |&position: &usize| {
                let point = &peer.points[position];
                known
                    .get(&point.name)
                    .is_some_and(|it| moved || (&it.location, it.scaling) != (&point.location, point.scaling))
            };
            altered.extend((0..peer.points.len()).filter(differs).map(|position| peer.name_of(position)));
            let differences = [
                (moved, "its connection"),
                (before.points != peer.points, "its points"),
                (
                    Peer { protocol: peer.protocol.clone(), points: peer.points.clone(), ..before.clone() } != *peer,
                    "its timing",
                ),
            ];
            self.say_changed(&title(peer), differences);
        }
        for (id, step) in plan.steps().filter(|_| !altered.is_empty()) {
            let point =
                step.channels.iter().chain(step.links.iter().map(|(_, it)| it)).find(|it| altered.contains(*it));
            self.disturbed.extend(point.map(|point| (id, format!("{point} is defined otherwise"))));
        }
        let (before, after) = (&old.served, &plan.served);
        self.say_changed("serve", [(before.modbus != after.modbus, "modbus"), (before.hse != after.hse, "hse")]);
    }

    fn say_changed<const N: usize>(&mut self, subject: &str, differences: [(bool, &str); N]) {
        let differences: Vec<_> =
            differences.into_iter().filter_map(|(differs, what)| differs.then_some(what)).collect();
        if !differences.is_empty() {
            self.say(Verb::Changed, subject, differences.join(", "));
        }
    }

    fn review_devices(&mut self, old: &SegmentPlan, new: &SegmentPlan) {
        for device in old.devices.iter().filter(|device| new.namesake(device).is_none()) {
            let detail = "it goes on with its blocks until it is decommissioned".to_owned();
            self.say(Verb::Removed, &format!("device {}", device.tag), detail);
        }
        for device in &new.devices {
            let subject = format!("device {}", device.tag);
            let Some(before) = old.namesake(device).map(|position| &old.devices[position].setup.download) else {
                self.say(Verb::Added, &subject, format!("at {}; it is commissioned after the change", device.node));
                continue;
            };
            let differing = device.setup.download.0.iter().filter(|domain| !before.0.contains(domain));
            if *before != device.setup.download {
                let octets: usize = differing.map(|(_, octets)| octets.len()).sum();
                self.say(Verb::Downloaded, &subject, format!("{octets} octets"));
            }
        }
    }

    fn review_heir(
        &mut self,
        (before, id, new): (BlockId, BlockId, &Outline),
        step: &Step,
        fate: &Fate,
        survivors: bool,
    ) {
        let Some(was) = self.old.block(before) else { return };
        if fate.moved {
            self.note(id, Verb::Moved, step, format!("{} → {}", self.old.site(before), new.site(id)));
        } else if fate.is_unrevised() {
            self.preview.kept.push(step.tag.clone());
        }
        let links = step.links.iter().filter(|(input, _)| fate.relinked.iter().any(|it| it.name == input));
        let links = links.map(|(input, output)| format!("{input} = {output}"));
        let channels = step.channels.first().filter(|_| fate.rewired).map(|first| format!("CHANNEL = {first}"));
        let sources: Vec<_> = links.chain(channels).collect();
        if !sources.is_empty() {
            self.note(id, Verb::Relinked, step, sources.join(", "));
        }
        if fate.rebuilt {
            self.note(id, Verb::Retuned, step, "its program or model; its state is kept by name".to_owned());
            self.review_steps(before, step);
        }
        if survivors || !fate.revisions.is_empty() {
            let filed = was.as_filed(&step.block, &mut self.layouts);
            // In the new block's shape, so that the same selectors fit both.
            let running = (self.running)(before).map_or_else(
                || filed.clone(),
                |block| {
                    let mut reshaped = step.block.clone();
                    self.layouts.save(&block).load_into(&mut reshaped, &mut self.layouts);
                    reshaped
                },
            );
            self.review_values((id, was), step, fate, [&filed, &running]);
        }
    }

    fn review_steps(&mut self, before: BlockId, step: &Step) {
        let running = (self.running)(before);
        let sequence =
            running.as_ref().and_then(Block::program).filter(|it| it.definition().language == Language::Sequential);
        for on in sequence.into_iter().flat_map(|it| it.steps()).filter(|it| it.active) {
            if Selector::find(step.block.block_type(), on.selector.parameter.name).is_err() {
                let detail = "on, and the new program has no such step, so it would stop in Man".to_owned();
                self.say(Verb::Conflict, &format!("{}.{}", step.tag, on.selector), detail);
            }
        }
    }

    fn review_values(
        &mut self,
        (id, was): (BlockId, &BlockOutline),
        step: &Step,
        fate: &Fate,
        [filed, running]: [&Block; 2],
    ) {
        let mut after = running.clone();
        let agrees = fate.revise(&mut after, &step.block);
        let taken = fate.revisions.iter().filter(|it| after.takes(**it) && it.parameter.name != "CHANNEL");
        let taken: Vec<_> =
            taken.copied().filter(|it| departs(*it, running, &step.block, was) || it.parameter.rebalances()).collect();
        let values = taken.iter().map(|&it| format!("{it} {} → {}", print(it, running, was), it.print(&step.block)));
        let values = values.collect::<Vec<_>>().join(", ");
        let is_inert = |it: &Selector| {
            let is_alarm = it.parameter.shared && it.parameter.class == Class::Static && was.block_type.name != "AALM";
            is_alarm || LABELS.contains(&it.parameter.name)
        };
        if !taken.iter().all(is_inert) {
            self.note(id, Verb::Retuned, step, values);
        } else if !taken.is_empty() {
            self.say(Verb::Retuned, &step.tag, values);
        } else if !fate.revisions.is_empty()
            && !fate.moved
            && !fate.rebuilt
            && !fate.rewired
            && fate.relinked.is_empty()
        {
            self.preview.kept.push(step.tag.clone());
        }
        for part in online_changes(was, running, filed) {
            let (name, online, file) =
                (format!("{}.{part}", step.tag), print(part, running, was), part.print(&step.block));
            if !departs(part, running, &step.block, was) {
                continue;
            } else if taken.contains(&part) {
                self.say(
                    Verb::Conflict,
                    &name,
                    format!("{online} online, and {} → {file} in the file", part.print(filed)),
                );
            } else if !agrees && part.differs(running, &after) {
                self.say(Verb::Conflict, &name, format!("{online} online does not go with the file's new settings"));
            } else {
                self.say(Verb::Survives, &name, format!("{online} online; the file has {file}"));
            }
        }
    }

    /// Lists the online changes of a block that does not go on.
    fn lose(&mut self, id: BlockId) {
        let (Some(was), Some(running)) = (self.old.block(id), (self.running)(id)) else { return };
        let filed = was.as_filed(&running, &mut self.layouts);
        for part in online_changes(was, &running, &filed) {
            self.say(Verb::Lost, &format!("{}.{part}", was.tag), format!("{} online", print(part, &running, was)));
        }
    }

    /// Follows links and memory channels from each disturbed block to the outputs. A back-calculation counts too.
    fn follow_disturbances(&mut self, plan: &Plan) {
        if self.disturbed.is_empty() {
            return;
        }
        let steps: HashMap<BlockId, &Step> = plan.steps().collect();
        let mut readers = HashMap::<&str, Vec<BlockId>>::with_capacity(2 * steps.len());
        for (id, step) in plan.steps() {
            let tags = step.links.iter().filter_map(|(_, output)| output.split('.').next());
            tags.chain(step.channels.iter().map(String::as_str)).for_each(|it| readers.entry(it).or_default().push(id));
        }
        let (mut reached, mut queue) = (HashSet::new(), VecDeque::from(std::mem::take(&mut self.disturbed)));
        while let Some((id, reason)) = queue.pop_front() {
            let Some(step) = steps.get(&id).filter(|_| reached.insert(id)) else { continue };
            let driven = if step.block.block_type().drives_channel() { step.channels.as_slice() } else { &[] };
            for name in driven.iter().chain([&step.tag]) {
                queue.extend(readers.get(name.as_str()).into_iter().flatten().map(|&reader| (reader, reason.clone())));
            }
            if let Some(channel) = driven.first() {
                self.say(Verb::CouldMove, &step.tag, format!("{channel}, because {reason}"));
            }
        }
    }
}
