//! The recent past of values, for trends.
//!
//! Every block's PV, SP and OUT are recorded from the start, as far back as a fixed amount of memory allows. A value
//! that somebody asks for is kept for longer from then on.

use std::collections::{HashMap, VecDeque};

use fieldloop_blocks::text::Problem;
use fieldloop_rt::image::Image;
use serde::Serialize;

use crate::view::{self, Grade, Reading, Survey};

/// The most samples of one value: two hours at two a second.
const DEEPEST: usize = 14_400;
/// The samples that the values share which nobody has asked for: 64 MB.
const SHARED: usize = 8 << 20;
const DEPTH_STEP: usize = 32;
/// How many values are kept at full depth for having been asked for.
const MOST_WATCHED: usize = 256;

/// NaN stands for a value that was not known.
#[derive(Clone, Copy, Debug)]
struct Sample(f32, Grade);

const UNKNOWN: Sample = Sample(f32::NAN, Grade::Good);

impl Sample {
    fn of(reading: &Reading) -> Self {
        Self(reading.value.map_or(f32::NAN, |value| value as f32), reading.grade)
    }
}

/// Its last sample belongs to the last time.
#[derive(Debug, Default)]
struct Series {
    samples: VecDeque<Sample>,
    /// What the pass that is being recorded has found.
    fresh: Option<Sample>,
}

impl Series {
    /// It takes all its room at once, so that the server's memory does not creep up for hours as if it leaked.
    fn advance(&mut self, depth: usize) {
        let missing = depth.saturating_sub(self.samples.len());
        self.samples.reserve_exact(missing);
        (0..missing).for_each(|_| self.samples.push_front(UNKNOWN));
        push(&mut self.samples, self.fresh.take().unwrap_or(UNKNOWN), depth);
    }
}

/// The past of one value.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Trace {
    /// Its name, such as `PID1.PV`.
    pub name: String,
    /// Its unit, or nothing.
    pub(crate) unit: String,
    /// Its values at 0 % and 100 %, if it has a scale.
    pub range: Option<[f64; 2]>,
    /// Its value at each time; `None` where that is not known.
    pub values: Vec<Option<f32>>,
    /// The stretches in which it was Bad or Uncertain: the positions of the first and last sample, and which.
    pub flaws: Vec<(usize, usize, Grade)>,
}

/// The past of some values.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Traces {
    /// The times of the samples, in seconds, rising.
    pub times: Vec<f64>,
    /// The values.
    pub traces: Vec<Trace>,
}

/// What has been recorded.
#[derive(Debug, Default)]
pub struct History {
    times: VecDeque<f64>,
    series: HashMap<String, Series>,
    /// The names that have been asked for, the latest last.
    watched: VecDeque<String>,
}

impl History {
    /// Adds the values that `survey` has of `image`, and those that are watched.
    pub fn record(&mut self, time: f64, image: &Image, survey: &Survey) {
        for block in survey.blocks.iter().filter(|block| !block.part_of_device) {
            for reading in block.readings() {
                let sample = if block.doubt.is_some() { UNKNOWN } else { Sample::of(reading) };
                self.series.entry(format!("{}.{}", block.tag, reading.parameter)).or_default().fresh = Some(sample);
            }
        }
        for name in &self.watched {
            self.series.entry(name.clone()).or_default().fresh.get_or_insert_with(|| {
                let read = image.resolve(name).and_then(|name| Ok((image.observe(name.block)?, name))).ok();
                let known = read.filter(|(seen, name)| view::doubt_of(image, name, seen.origin, survey.at).is_none());
                known.map_or(UNKNOWN, |(seen, name)| Sample::of(&Reading::of(name.selector, &seen)))
            });
        }
        // What a hot swap has removed is forgotten.
        self.series.retain(|_, series| series.fresh.is_some());
        self.advance(time);
    }

    /// Notes that nothing is known at this time, so that no line is drawn across an outage.
    pub(crate) fn record_gap(&mut self, time: f64) {
        self.advance(time);
    }

    fn advance(&mut self, time: f64) {
        // In steps, so that a few blocks more or less do not make every series move.
        let share = (SHARED / self.series.len().max(1)).clamp(2, DEEPEST);
        let depth = if share > DEPTH_STEP { share - share % DEPTH_STEP } else { share };
        let watched: std::collections::HashSet<&String> = self.watched.iter().collect();
        for (name, series) in &mut self.series {
            series.advance(if watched.contains(name) { DEEPEST } else { depth });
        }
        push(&mut self.times, time, DEEPEST);
    }

    /// The samples of these values that are later than `since`. From now on they are watched.
    pub fn traces(&mut self, image: &Image, names: &[&str], since: f64) -> Result<Traces, Problem> {
        let times: Vec<f64> = self.times.range(self.times.partition_point(|&time| time <= since)..).copied().collect();
        let mut traces = Vec::new();
        for name in names {
            let name = image.resolve(name)?;
            if !Reading::is_numeric(name.selector) {
                return Err(Problem::new(format!("{} is not a number", name.text), "a trend takes only numbers"));
            }
            let Reading { unit, range, .. } = Reading::of(name.selector, &image.observe(name.block)?);
            let recorded = self.series.get(&name.text).into_iter().flat_map(|series| series.samples.iter().rev());
            let mut samples: Vec<Sample> =
                recorded.copied().chain(std::iter::repeat(UNKNOWN)).take(times.len()).collect();
            samples.reverse();
            let values = samples.iter().map(|sample| Some(sample.0).filter(|value| value.is_finite())).collect();
            self.watched.retain(|watched| *watched != name.text);
            push(&mut self.watched, name.text.clone(), MOST_WATCHED);
            traces.push(Trace { name: name.text, unit, range, values, flaws: flaws(&samples) });
        }
        Ok(Traces { times, traces })
    }
}

/// Appends to a queue that keeps its latest `depth` items, and has room for just these.
fn push<T>(queue: &mut VecDeque<T>, item: T, depth: usize) {
    queue.drain(..(queue.len() + 1).saturating_sub(depth));
    queue.shrink_to(depth);
    queue.reserve_exact(depth - queue.len());
    queue.push_back(item);
}

fn flaws(samples: &[Sample]) -> Vec<(usize, usize, Grade)> {
    let mut next = 0;
    let runs = samples.chunk_by(|one, other| one.1 == other.1).map(|run| {
        next += run.len();
        (next - run.len(), next - 1, run[0].1)
    });
    runs.filter(|(.., grade)| matches!(grade, Grade::Bad | Grade::Uncertain)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_series_has_all_its_room_from_its_first_sample() {
        let mut series = Series { fresh: Some(Sample(7.0, Grade::Good)), ..Series::default() };
        series.advance(100);
        assert_eq!((series.samples.len(), series.samples.capacity(), series.samples[99].0), (100, 100, 7.0));
        assert!(series.samples.iter().take(99).all(|sample| sample.0.is_nan()));
    }

    #[test]
    fn a_queue_keeps_the_latest_and_no_spare_room() {
        let mut queue = VecDeque::new();
        (0..1000).for_each(|item| push(&mut queue, item, 100));
        assert!(queue.iter().copied().eq(900..1000) && queue.capacity() == 100);
        push(&mut queue, 1000, 3);
        assert!(queue.iter().copied().eq(998..=1000) && queue.capacity() == 3);
    }
}
