//! Creating an image, and reading one from any process.

use std::collections::HashMap;
use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fieldloop_blocks::snapshot::{self, Part};
use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, Selector};
use fieldloop_schedules::Plan;
use fieldloop_schedules::timetable::Timetable;

use super::directory::Directory;
use super::layout::{HEADER_WORDS, Header, MAGIC, Place, UnitLayout, contact};
use super::link::LinkWords;
use super::memory::{Memory, Region};
use super::peers::PEER_WORDS;
use super::{BlockEntry, BlockId, LinkState, LinkWriter, Meters, Name, Overheard, Snapshots, UnitEntry, writer};
use crate::clock::nanos;
use crate::{Clock, Monotonic};

/// How often a reader tries for a consistent snapshot before it gives up.
const ATTEMPTS: usize = 1000;
/// For this long a superseded image can still be read, so that a tool that is just reading it can finish.
const GRACE: Duration = Duration::from_secs(1);

/// How a block's values got into the image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The block runs on the host.
    Host,
    /// The host reads it over the bus.
    Device {
        /// Whether the device is on the live list.
        live: bool,
        /// When its changing values were last read; `None` until they have been.
        read_at: Option<Duration>,
        /// Whether its settings have been read since they last changed.
        settings_read: bool,
    },
}

/// A copy of one block.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observation {
    /// Its parameters.
    pub block: Block,
    /// Where they came from.
    pub origin: Origin,
}

impl Origin {
    /// Whether the block's values and its settings have all been read. Its device may have left the bus since.
    pub fn is_read(self) -> bool {
        matches!(self, Self::Host | Self::Device { read_at: Some(_), settings_read: true, .. })
    }

    /// Whether the block is within reach, and its changing values have been read.
    pub fn is_heard(self) -> bool {
        matches!(self, Self::Host | Self::Device { live: true, read_at: Some(_), .. })
    }

    /// Whether the block is in a device that is off the bus.
    pub(crate) fn is_lost(self) -> bool {
        matches!(self, Self::Device { live: false, .. })
    }

    /// A number as its block has it. One that has crossed the bus is the shortest decimal that gives the same `f32`.
    pub fn as_measured(self, number: f64) -> f64 {
        if self == Self::Host { number } else { fieldloop_blocks::text::as_on_bus(number) }
    }
}

impl Observation {
    /// One of its values as text.
    pub fn print(&self, selector: Selector) -> String {
        selector.print_with(&self.block, |number| self.origin.as_measured(number))
    }
}

/// A controller's image.
#[derive(Debug)]
pub struct Image {
    memory: Arc<Memory>,
    pub(super) directory: Directory,
    layouts: Vec<UnitLayout>,
    links: Vec<Range<usize>>,
    tags: HashMap<String, BlockId>,
}

fn damaged() -> Problem {
    Problem::new("the controller's image is damaged", "restart the controller")
}

fn end_of(links: &[Range<usize>]) -> usize {
    links.last().map_or(HEADER_WORDS, |last| last.end)
}

fn load(words: &[AtomicU64]) -> impl Iterator<Item = u64> {
    words.iter().map(|word| word.load(Ordering::Relaxed))
}

impl Image {
    /// A new image for a plan, and the writer of each of its units.
    pub(crate) fn create(plan: &Plan, generation: u64) -> Result<(Self, Vec<Snapshots>), Problem> {
        let failed = |error: &dyn std::error::Error| {
            Problem::new(
                format!("cannot create the shared-memory image: {error}"),
                "it needs Linux 5.1 and free memory",
            )
        };
        let directory = Directory::of(plan, generation);
        let (layouts, mut text) =
            (directory.layouts(), serde_json::to_vec(&directory).map_err(|error| failed(&error))?);
        text.resize(text.len().next_multiple_of(8), b' ');
        let links = directory.link_ranges(&layouts);
        let start = end_of(&links) + directory.peers.len() * PEER_WORDS;
        let memory = Arc::new(Memory::create(start + text.len() / 8).map_err(|error| failed(&error))?);
        for (word, octets) in memory[start..].iter().zip(text.as_chunks().0) {
            word.store(u64::from_le_bytes(*octets), Ordering::Relaxed);
        }
        let header = [
            (Header::Magic, MAGIC),
            (Header::BlockLayout, snapshot::layout_hash()),
            (Header::DirectoryStart, start as u64),
            (Header::DirectoryOctets, text.len() as u64),
        ];
        header.into_iter().for_each(|(word, value)| memory[word as usize].store(value, Ordering::Relaxed));
        let writer = |layout: &UnitLayout| {
            Snapshots::new(Region { memory: Arc::clone(&memory), range: layout.range.clone() }, layout.clone())
        };
        let writers = layouts.iter().map(writer).collect();
        Ok((Self { memory, tags: directory.tags(), directory, layouts, links }, writers))
    }

    /// The writer of the link of the segment at this position among the units.
    pub(crate) fn link_writer(&self, unit: usize) -> Result<LinkWriter, Problem> {
        let entry = self.units().get(unit).and_then(|unit| unit.link.as_ref()).ok_or_else(damaged)?;
        Ok(LinkWriter::new(Region { memory: Arc::clone(&self.memory), range: self.links[unit].clone() }, entry))
    }

    /// Maps, read-only, the image that a controller has passed.
    pub fn open(file: File) -> Result<Self, Problem> {
        let memory = Memory::open(file)
            .map_err(|error| Problem { cause: format!("cannot map the image: {error}"), ..damaged() })?;
        let header: Vec<u64> = load(memory.get(..HEADER_WORDS).ok_or_else(damaged)?).collect();
        if header[Header::Magic as usize] != MAGIC || header[Header::BlockLayout as usize] != snapshot::layout_hash() {
            return Err(Problem::new(
                "the controller is another version of fieldloop",
                "use the binary that it runs from",
            ));
        }
        let words = memory.get(header[Header::DirectoryStart as usize] as usize..).ok_or_else(damaged)?;
        let text: Vec<u8> =
            load(words).flat_map(u64::to_le_bytes).take(header[Header::DirectoryOctets as usize] as usize).collect();
        let directory = Directory::parse(&text).ok_or_else(damaged)?;
        let layouts = directory.layouts();
        Ok(Self {
            memory: Arc::new(memory),
            links: directory.link_ranges(&layouts),
            layouts,
            tags: directory.tags(),
            directory,
        })
    }

    /// Only the controller may call this: any other process has the image read-only.
    pub(crate) fn start(&self, clock: Monotonic) {
        self.header(Header::Epoch).store(nanos(clock.epoch), Ordering::Relaxed);
    }

    /// Marks it as left behind. Only the controller may call this.
    pub(crate) fn supersede(&self, now: Duration) {
        self.header(Header::Superseded).store(nanos(now) + 1, Ordering::Relaxed);
    }

    /// Fails if a hot swap left it behind more than a moment ago.
    pub(crate) fn check_current(&self) -> Result<(), Problem> {
        let is_outdated = self.superseded_at().is_some_and(|at| self.clock().now() > at + GRACE);
        if is_outdated { Err(Problem::new("the plant has been changed meanwhile", "try again")) } else { Ok(()) }
    }

    /// When a hot swap left it behind, if one has. Its values have stood still since.
    pub fn superseded_at(&self) -> Option<Duration> {
        self.header(Header::Superseded).load(Ordering::Relaxed).checked_sub(1).map(Duration::from_nanos)
    }

    pub(super) fn header(&self, word: Header) -> &AtomicU64 {
        &self.memory[word as usize]
    }

    /// Only the controller may write through these.
    pub(crate) fn meters(&self, unit: usize) -> Meters {
        Meters(Region {
            memory: Arc::clone(&self.memory),
            range: self.layouts.get(unit).map_or(0..0, |it| it.range.clone()),
        })
    }

    /// A block's packed settings. They stand still only while it takes no orders.
    pub(crate) fn settings(&self, block: BlockId) -> Option<&[AtomicU64]> {
        let layout = self.layouts.get(block.unit)?;
        layout
            .seqlock(self.unit_words(block.unit))?
            .latest_buffer()
            .get(layout.places.get(block.position)?.fixed.clone())
    }

    /// Fills a block's dynamic part, in both buffers, from an older image that may be changing. Only the controller may
    /// call this, and only before the block's unit has started.
    pub(crate) fn copy_dynamic(&self, block: BlockId, (old, before): (&Self, BlockId)) {
        if let Some(([from, _], buffers)) = old.dynamic(before).zip(self.dynamic(block)) {
            buffers.into_iter().for_each(|to| writer::copy(from, to));
        }
    }

    fn dynamic(&self, block: BlockId) -> Option<[&[AtomicU64]; 2]> {
        let layout = self.layouts.get(block.unit)?;
        let (place, [first, second]) =
            (&layout.places.get(block.position)?.dynamic, layout.seqlock(self.unit_words(block.unit))?.buffers);
        Some([first.get(place.clone())?, second.get(place.clone())?])
    }

    /// The clock of a controller that runs in real time.
    pub fn clock(&self) -> Monotonic {
        Monotonic { epoch: Duration::from_nanos(self.header(Header::Epoch).load(Ordering::Relaxed)) }
    }

    /// Counts the configurations that the controller has run.
    pub fn generation(&self) -> u64 {
        self.directory.generation
    }

    /// The tasks, then the segments.
    pub fn units(&self) -> &[UnitEntry] {
        &self.directory.units
    }

    /// Every block.
    pub fn blocks(&self) -> impl Iterator<Item = (BlockId, &BlockEntry)> {
        self.directory.blocks()
    }

    /// The block at this place.
    pub fn entry(&self, block: BlockId) -> Option<&BlockEntry> {
        self.directory.units.get(block.unit)?.blocks.get(block.position)
    }

    /// The segments' schedules.
    pub fn timetable(&self) -> &Timetable {
        &self.directory.timetable
    }

    /// The block with this tag, in any letter case.
    pub fn find(&self, tag: &str) -> Result<BlockId, Problem> {
        self.directory.find(&self.tags, tag.trim())
    }

    /// The same without the search for a tag that may have been meant, which takes long.
    pub fn block_with_tag(&self, tag: &str) -> Option<BlockId> {
        self.tags.get(&tag.to_ascii_uppercase()).copied()
    }

    /// Resolves `TAG.PARAMETER` or `TAG.PARAMETER.MEMBER`, in any letter case.
    pub fn resolve(&self, name: &str) -> Result<Name, Problem> {
        self.directory.resolve(&self.tags, name)
    }

    pub(super) fn layout(&self, unit: usize) -> Option<&UnitLayout> {
        self.layouts.get(unit)
    }

    pub(super) fn unit_words(&self, unit: usize) -> &[AtomicU64] {
        self.layouts.get(unit).and_then(|layout| self.memory.get(layout.range.clone())).unwrap_or_default()
    }

    pub(super) fn peer_words(&self) -> &[AtomicU64] {
        self.memory.get(end_of(&self.links)..).unwrap_or_default()
    }

    fn link_words(&self, unit: usize) -> Option<LinkWords<'_>> {
        LinkWords::of(&self.memory, self.links.get(unit)?.clone(), self.units()[unit].link.as_ref()?)
    }

    /// How the link of the segment at this position among the units stands.
    pub fn link_state(&self, unit: usize) -> Option<LinkState> {
        self.link_words(unit)?.state()
    }

    /// That link's frames since the last call with this `place`, and how many of them are no longer there. With a
    /// place of `None` it starts from now.
    pub fn frames(&self, unit: usize, place: &mut Option<u64>) -> (Vec<Overheard>, u64) {
        self.link_words(unit).map(|words| words.frames(place)).unwrap_or_default()
    }

    /// A copy of one block.
    pub fn observe(&self, block: BlockId) -> Result<Observation, Problem> {
        self.observe_all(&[block])?.pop().ok_or_else(damaged)
    }

    /// Copies of these blocks. Those of one unit are all from the same cycle.
    pub fn observe_all(&self, blocks: &[BlockId]) -> Result<Vec<Observation>, Problem> {
        self.check_current()?;
        let mut order: Vec<usize> = (0..blocks.len()).collect();
        order.sort_by_key(|&asked| blocks[asked].unit);
        let mut observations = vec![None; blocks.len()];
        for group in order.chunk_by(|&one, &other| blocks[one].unit == blocks[other].unit) {
            let unit = blocks[group[0]].unit;
            let layout = self.layouts.get(unit).ok_or_else(damaged)?;
            let places = group.iter().map(|&asked| layout.places.get(blocks[asked].position));
            let places: Vec<&Place> = places.collect::<Option<_>>().ok_or_else(damaged)?;
            let copied = self.copy(unit, layout, &places)?;
            let mut rest = copied.as_slice();
            for (&asked, place) in group.iter().zip(places) {
                observations[asked] = self.entry(blocks[asked]).and_then(|entry| unpack(entry, place, &mut rest));
            }
        }
        observations.into_iter().collect::<Option<_>>().ok_or_else(damaged)
    }

    /// The words of these places, one after another, from one snapshot.
    fn copy(&self, unit: usize, layout: &UnitLayout, places: &[&Place]) -> Result<Vec<u64>, Problem> {
        let seqlock = layout.seqlock(self.unit_words(unit)).ok_or_else(damaged)?;
        let ranges = |place: &&Place| {
            [place.dynamic.clone(), place.fixed.clone(), place.contact.map_or(0..0, |start| start..start + 2)]
        };
        let mut copied = Vec::with_capacity(places.iter().flat_map(ranges).map(|range| range.len()).sum());
        for _ in 0..ATTEMPTS {
            copied.clear();
            let copy = |buffer: &[AtomicU64]| {
                places
                    .iter()
                    .flat_map(ranges)
                    .for_each(|range| copied.extend(load(buffer.get(range).unwrap_or_default())));
            };
            if seqlock.try_read(copy).is_some() {
                return Ok(copied);
            }
        }
        Err(Problem::new("the values change faster than they can be copied", "ask for fewer at a time"))
    }
}

/// What [`Image::open`] takes.
impl AsFd for Image {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.memory.as_fd()
    }
}

fn unpack(entry: &BlockEntry, place: &Place, words: &mut &[u64]) -> Option<Observation> {
    let mut block = entry.instantiate();
    block.unpack(Part::Dynamic, words.split_off(..place.dynamic.len())?)?;
    block.unpack(Part::Static, words.split_off(..place.fixed.len())?)?;
    let origin = match *words.split_off(..place.contact.map_or(0, |_| 2))? {
        [read_at, flags] => Origin::Device {
            live: flags & contact::LIVE != 0,
            read_at: (flags & contact::VALUES_READ != 0).then(|| Duration::from_nanos(read_at)),
            settings_read: flags & contact::SETTINGS_READ != 0,
        },
        _ => Origin::Host,
    };
    Some(Observation { block, origin })
}
