//! Packs several outputs of one node into a Multi-Variable Container, which needs only one turn on the bus.

use fieldloop_h1::Container;

use super::agenda::{Agenda, Work};
use super::cluster::Cluster;
use super::time;
use crate::optimiser::{self, Budget, Cost, Structure};
use crate::plant::Site;
use crate::rounding::whole_milliseconds;

/// How many packings are tried, each with this share of the budget.
const TRIALS: u64 = 64;

impl Agenda {
    /// The node that sends a publication which could go in a container.
    fn packer(&self, cluster: &Cluster<'_>, job: usize) -> Option<Site> {
        let Work::Publication { segment, outputs } = &self.work[job] else { return None };
        let is_own = cluster.arrangement.segment(outputs[0].block) == Some(*segment);
        let node = if is_own { cluster.arrangement.site(outputs[0].block) } else { Site::Module(*segment) };
        (self.problem.jobs[job].offset.is_none() && !self.solitary.contains(&(*segment, outputs[0]))).then_some(node)
    }

    /// The agenda with publication `added` inside the earlier one, `container`, if that is possible and saves bus time.
    pub(super) fn packed(&self, cluster: &Cluster<'_>, container: usize, added: usize) -> Option<Self> {
        let (plant, jobs) = (cluster.arrangement.plant, &self.problem.jobs);
        if self.packer(cluster, container)? != self.packer(cluster, added)?
            || jobs[container].period != jobs[added].period
        {
            return None;
        }
        let mut packed = self.clone();
        let (Work::Publication { outputs: more, .. }, Work::Publication { segment, outputs }) =
            (packed.work.remove(added), &mut packed.work[container])
        else {
            return None;
        };
        outputs.extend(more);
        let octets =
            Container::octets(outputs.iter().map(|&it| plant.parameter(it).is_some_and(|it| it.is_discrete())));
        let segment = &plant.segments[*segment];
        let extra = segment.settings.container_time(octets).saturating_sub(segment.settings.publication_time());
        let length = time(segment.publication + whole_milliseconds(extra));
        packed.problem.jobs[container].length = length;
        packed.problem.merge(container, added);
        (octets <= Container::MOST_OCTETS && length < jobs[container].length + jobs[added].length).then_some(packed)
    }

    /// A container must wait for all its outputs. It is used where the bus time that it saves is more than the latency
    /// that it adds, and in any case as long as the segment does not fit.
    pub(super) fn pack(mut self, cluster: &Cluster<'_>, budget: Budget<'_>) -> Self {
        let trial = Budget { fit: budget.fit / TRIALS, latency: budget.latency / TRIALS, breaks: 0, ..budget };
        let cost = |agenda: &Self| optimiser::solve(&agenda.problem, trial).ok().map(|solution| solution.cost);
        let (mut present, mut trials, mut added) = (None, 0, 0);
        while added < self.work.len() && trials < TRIALS {
            let packings = (0..added).filter_map(|container| self.packed(cluster, container, added));
            let mut in_time = packings.filter(|it| {
                Structure::of(&it.problem).is_some_and(|structure| structure.overlong_chains(&it.problem).is_empty())
            });
            let better = in_time.find_map(|packed| {
                let total = |agenda: &Self| agenda.problem.jobs.iter().map(|job| Cost::from(job.length)).sum::<Cost>();
                let (before, after) = (*present.get_or_insert_with(|| cost(&self)), cost(&packed));
                let pays =
                    before.is_none_or(|before| after.is_some_and(|it| it - before < total(&self) - total(&packed)));
                trials += 1;
                pays.then_some((packed, after))
            });
            match better {
                Some((packed, cost)) => (self, present) = (packed, Some(cost)),
                None => added += 1,
            }
        }
        self
    }
}
