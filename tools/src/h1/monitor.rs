//! `fieldloop h1 monitor`.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::Duration;

use fieldloop_blocks::text::{Problem, excerpt};
use fieldloop_drivers::Role;
use fieldloop_h1::dissect::{Kind, dissect, hex};
use fieldloop_h1::{Frame, Node};
use fieldloop_rt::control::Home;
use fieldloop_rt::image::LinkEntry;
use fieldloop_rt::realtime::Signals;
use fieldloop_rt::{Clock, Listener, Monotonic};
use fieldloop_sim::Field;

use super::capture::{Player, Recorder, Seen};
use super::segments::{GLANCE, Segments, choose, parse_node};
use crate::output::{counted, interval, note, say};
use crate::plant_file;

/// How often a listener reads its interfaces. A modem's frames are stamped only then.
const LISTENING: Duration = Duration::from_millis(1);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Decode this pcapng capture
    #[arg(long, short, value_name = "FILE", conflicts_with = "listen_only")]
    read: Option<PathBuf>,
    /// Open this plant's interfaces with no controller, and never transmit
    #[arg(long, value_name = "PLANT")]
    listen_only: Option<PathBuf>,
    /// Also write the frames that pass the filters to a new pcapng file
    #[arg(long, short, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Only frames to or from these addresses or planned tags, such as 0x14,TIT_301
    #[arg(long, value_name = "DEVICES", value_delimiter = ',')]
    node: Vec<String>,
    /// Only these kinds: compel, publication, token, probe, time, las, management, fms, report, unknown, damaged
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = kind)]
    kind: Vec<Kind>,
    /// Stop after this long
    #[arg(long = "for", value_name = "DURATION", value_parser = interval)]
    limit: Option<Duration>,
    /// Stop after this many frames have passed the filters
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Add each frame's octets
    #[arg(long)]
    hex: bool,
    /// Print the closing counts alone
    #[arg(long, short)]
    quiet: bool,
}

fn kind(name: &str) -> Result<Kind, Problem> {
    let found = Kind::NAMES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim()));
    found.map(|(_, kind)| kind).ok_or_else(|| Problem::unknown("kind", name, Kind::NAMES.map(|(known, _)| known)))
}

/// Filters, prints, records and counts frames.
struct Monitor<'a> {
    arguments: &'a Arguments,
    /// What is known of each segment; nothing for a capture.
    entries: HashMap<String, LinkEntry>,
    /// The addresses to show, each on one segment or on all.
    nodes: Vec<(Option<String>, Node)>,
    /// By segment: the nodes of the last frame, which an answer that names none belongs to.
    asked: HashMap<String, Vec<Node>>,
    recorder: Option<Recorder>,
    began: Option<Duration>,
    counts: BTreeMap<Kind, u64>,
    shown: u64,
    missed: u64,
}

impl<'a> Monitor<'a> {
    fn new(arguments: &'a Arguments, entries: HashMap<String, LinkEntry>) -> Result<Self, Problem> {
        let node = |name: &String| {
            let planned = entries.iter().find_map(|(segment, entry)| {
                let (_, node) = entry.devices.iter().find(|(tag, _)| tag.eq_ignore_ascii_case(name.trim()))?;
                Some((Some(segment.clone()), *node))
            });
            planned.or_else(|| Some((None, parse_node(name)?))).ok_or_else(|| {
                Problem::new(format!("`{}` is no address or known tag", excerpt(name)), "write an address such as 0x14")
            })
        };
        let nodes = arguments.node.iter().map(node).collect::<Result<_, _>>()?;
        let recorder = arguments.write.as_deref().map(Recorder::create).transpose()?;
        let (asked, counts) = (HashMap::new(), BTreeMap::new());
        Ok(Self { arguments, entries, nodes, asked, recorder, began: None, counts, shown: 0, missed: 0 })
    }

    fn is_satisfied(&self, elapsed: Duration) -> bool {
        self.arguments.count.is_some_and(|count| self.shown >= count)
            || self.arguments.limit.is_some_and(|limit| elapsed >= limit)
    }

    fn elapsed(&mut self, time: Duration) -> Duration {
        time.saturating_sub(*self.began.get_or_insert(time))
    }

    fn take(&mut self, seen: &Seen) -> anyhow::Result<()> {
        let (dissection, elapsed) = (dissect(&seen.octets), self.elapsed(seen.time));
        *self.counts.entry(dissection.kind).or_default() += 1;
        let asked = self.asked.entry(seen.segment.clone()).or_default();
        if !dissection.nodes.is_empty() {
            *asked = dissection.nodes;
        }
        let concerns = |(segment, node): &(Option<String>, Node)| {
            asked.contains(node) && segment.as_ref().is_none_or(|segment| *segment == seen.segment)
        };
        let kinds = &self.arguments.kind;
        if !(self.nodes.is_empty() || self.nodes.iter().any(concerns))
            || !(kinds.is_empty() || kinds.contains(&dissection.kind))
        {
            return Ok(());
        }
        self.shown += 1;
        self.recorder.iter_mut().try_for_each(|recorder| recorder.record(seen))?;
        if !self.arguments.quiet {
            let name = self.output_name(seen).map(|name| format!("  {name}")).unwrap_or_default();
            let octets = if self.arguments.hex { format!("  | {}", hex(&seen.octets)) } else { String::new() };
            let (time, direction) = (elapsed.as_secs_f64(), if seen.sent { '>' } else { '<' });
            say(format_args!(
                "{time:11.6} {} {direction} {:11} {}{name}{octets}",
                seen.segment,
                dissection.kind.name(),
                dissection.text
            ))?;
        }
        Ok(())
    }

    fn output_name(&self, seen: &Seen) -> Option<&str> {
        let (Frame::Publication { source: address, .. } | Frame::CompelData { destination: address, .. }) =
            Frame::parse(&seen.octets).ok()?
        else {
            return None;
        };
        self.entries
            .get(&seen.segment)?
            .publications
            .iter()
            .find(|(known, _)| *known == address)
            .map(|(_, name)| name.as_str())
    }

    fn flush(&mut self) -> Result<(), Problem> {
        self.recorder.iter_mut().try_for_each(Recorder::flush)
    }

    /// Takes what `fetch` brings, and how many frames it has lost, until that is enough or a signal comes.
    fn follow(
        &mut self,
        clock: Monotonic,
        signals: &mut Signals,
        mut fetch: impl FnMut() -> Result<(Vec<Seen>, u64), Problem>,
    ) -> anyhow::Result<()> {
        let began = clock.now();
        while signals.take().is_none() && !self.is_satisfied(clock.now() - began) {
            let (mut frames, missed) = fetch()?;
            self.missed += missed;
            frames.sort_by_key(|seen| seen.time);
            for seen in &frames {
                if !self.is_satisfied(Duration::ZERO) {
                    self.take(seen)?;
                }
            }
            self.flush()?;
        }
        Ok(())
    }

    /// Gives the counts, however the monitoring ended.
    fn finish(mut self, outcome: anyhow::Result<()>) -> anyhow::Result<()> {
        let count = |kind| self.counts.get(&kind).copied().unwrap_or_default();
        let listed = Kind::NAMES.into_iter().filter(|&(_, kind)| count(kind) > 0 || kind >= Kind::Unknown);
        let kinds: Vec<_> = listed.map(|(name, kind)| format!("{name} {}", count(kind))).collect();
        note(format_args!("{}: {}", counted(self.counts.values().sum::<u64>() as usize, "frame"), kinds.join(", ")));
        if self.missed > 0 {
            note(format_args!("warning: {} more went by too fast to be taken; try --quiet with --write", self.missed));
        }
        self.flush()?;
        outcome
    }
}

pub(super) fn execute(arguments: &Arguments, home: &Home, segment: Option<&str>) -> anyhow::Result<()> {
    match (&arguments.read, &arguments.listen_only) {
        (Some(capture), _) => replay(arguments, capture, segment),
        (_, Some(plant)) => listen(arguments, plant, segment),
        _ => attach(arguments, &Segments::open(home, segment)?),
    }
}

fn replay(arguments: &Arguments, capture: &Path, segment: Option<&str>) -> anyhow::Result<()> {
    let (mut player, mut monitor) = (Player::open(capture)?, Monitor::new(arguments, HashMap::new())?);
    let mut play = || {
        while let Some(seen) = player.next()? {
            let elapsed = monitor.elapsed(seen.time);
            if monitor.is_satisfied(elapsed) {
                break;
            }
            if segment.is_none_or(|segment| segment.eq_ignore_ascii_case(&seen.segment)) {
                monitor.take(&seen)?;
            }
        }
        Ok(())
    };
    let outcome = play();
    monitor.finish(outcome)
}

fn attach(arguments: &Arguments, segments: &Segments) -> anyhow::Result<()> {
    let (image, mut signals) = (segments.connection.image(), Signals::take_over()?);
    let entries = segments.read()?.iter().map(|segment| (segment.name.to_owned(), segment.entry.clone())).collect();
    let (mut monitor, epoch) = (Monitor::new(arguments, entries)?, image.clock().calendar_epoch());
    let mut places = vec![None; segments.units.len()];
    let outcome = monitor.follow(image.clock(), &mut signals, || {
        segments.connection.wait(GLANCE)?;
        let (mut all, mut all_missed) = (Vec::new(), 0);
        for (&unit, next) in segments.units.iter().zip(&mut places) {
            let (frames, missed) = image.frames(unit, next);
            all.extend(frames.into_iter().map(|it| Seen {
                segment: image.units()[unit].name.clone(),
                time: epoch + it.frame.start,
                sent: it.sent,
                octets: it.frame.packet.to_vec(),
            }));
            all_missed += missed;
        }
        Ok((all, all_missed))
    });
    monitor.finish(outcome)
}

fn listen(arguments: &Arguments, plant: &Path, segment: Option<&str>) -> anyhow::Result<()> {
    let plan = plant_file::load(plant)?;
    let names: Vec<_> = plan.segments.iter().map(|segment| segment.name.as_str()).enumerate().collect();
    let chosen = choose(&names, segment)?;
    let entries = chosen.iter().map(|&(position, name)| (name.to_owned(), LinkEntry::of(&plan.segments[position])));
    let (mut monitor, mut signals) = (Monitor::new(arguments, entries.collect())?, Signals::take_over()?);
    let hardware = plan.segments.iter().enumerate().map(|(position, segment)| {
        let wanted = chosen.iter().any(|&(it, _)| it == position);
        if wanted { fieldloop_drivers::open(segment, Role::Listener) } else { Ok(None) }
    });
    let (field, ports) = Field::beside(&plan, hardware.collect::<Result<_, _>>()?);
    let mut listeners: Vec<_> = ports.into_iter().map(Listener::new).collect();
    let (field, clock) = (field.spawn()?, Monotonic::starting_in(Duration::ZERO));
    let epoch = clock.calendar_epoch();
    field.start(clock);
    let outcome = monitor.follow(clock, &mut signals, || {
        clock.sleep_until(clock.now() + LISTENING);
        let mut all = Vec::new();
        for &(position, name) in &chosen {
            if let Some(fault) = listeners[position].service(&clock).and_then(|state| state.fault) {
                return Err(Problem::new(format!("{name}: the interface is lost: {fault}"), "connect it again"));
            }
            let frames = std::iter::from_fn(|| listeners[position].receive(clock.now()));
            all.extend(frames.map(|it| Seen {
                segment: name.to_owned(),
                time: epoch + it.start,
                sent: false,
                octets: it.packet.to_vec(),
            }));
        }
        Ok((all, 0))
    });
    monitor.finish(outcome)
}
