//! Which worker has which units.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::change::{Outline, UnitChange};
use fieldloop_schedules::plan::Threading;

use super::{Door, Duties, MOST_DUTIES, Worker};

/// What a worker is for, and what it asks of its thread.
#[derive(Clone, Debug)]
pub struct Posting {
    /// Tells it from every other worker that the controller has had.
    pub(crate) id: u64,
    pub(crate) name: String,
    pub(crate) threading: Threading,
    /// For rate-monotonic priorities. Zero for segments, whose frames must start within a bit time.
    pub(crate) urgency: Duration,
    /// Block executions per second, for spreading workers over CPUs.
    pub(crate) load: f64,
    /// The positions of its units in the image.
    pub(crate) units: Vec<usize>,
}

/// The desk's view of the workers.
#[derive(Default)]
pub(crate) struct Staff {
    pub(crate) postings: Vec<Posting>,
    /// By a worker's id. A worker that is on its way out still has its door here.
    pub(crate) doors: HashMap<u64, Door>,
    hired: u64,
}

impl Staff {
    /// The postings for a plan. A unit that has a predecessor in `changes` stays with its worker, and a new segment
    /// joins those that ask the same of their thread.
    pub(crate) fn post(&self, outline: &Outline, changes: &[UnitChange]) -> Result<Vec<Posting>, Problem> {
        let worker_of = |unit: usize| {
            let before = changes.get(unit)?.before?;
            self.postings.iter().find(|posting| posting.units.contains(&before)).map(|posting| posting.id)
        };
        let (mut postings, mut order) = (Vec::<Posting>::new(), Vec::from_iter(outline.units.iter().enumerate()));
        order.sort_by_key(|&(position, _)| worker_of(position).is_none());
        let mut hired = self.hired;
        for (position, unit) in order {
            let (threading, urgency) = (unit.threading, unit.segment.as_ref().map_or(unit.period, |_| Duration::ZERO));
            let has_room = |it: &Posting| urgency.is_zero() && it.urgency.is_zero() && it.units.len() < MOST_DUTIES;
            let fits =
                |it: &Posting| worker_of(position).map_or(it.threading == threading && has_room(it), |id| it.id == id);
            let posting = match postings.iter().position(fits) {
                Some(shared) => &mut postings[shared],
                None => {
                    hired += u64::from(worker_of(position).is_none());
                    let (id, name) = (worker_of(position).unwrap_or(hired), unit.name.clone());
                    postings.push_mut(Posting { id, name, threading, urgency, load: 0.0, units: Vec::new() })
                }
            };
            if posting.threading != threading {
                let cause =
                    format!("{} and {} share a worker, and cannot part while they run", posting.name, unit.name);
                return Err(Problem::new(
                    cause,
                    "give both the same `cpu`, `priority` and `wake`, or restart the controller",
                ));
            }
            posting.load += (unit.steps + 1) as f64 / unit.period.as_secs_f64();
            posting.units.push(position);
        }
        Ok(postings)
    }

    /// Makes the workers that these postings call for and that do not exist, and gives them their `duties`.
    pub(crate) fn hire(&mut self, postings: &[Posting], duties: &mut Duties) -> Vec<Worker> {
        let known = self.hired;
        let hire = |posting: &Posting| {
            let (mut worker, door) = Worker::new(posting.clone());
            worker.duties.extend(posting.units.iter().filter_map(|&unit| duties[unit].take()));
            self.doors.insert(posting.id, door);
            self.hired = self.hired.max(posting.id);
            worker
        };
        postings.iter().filter(|posting| posting.id > known).map(hire).collect()
    }
}
