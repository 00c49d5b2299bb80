//! Which CPU and priority each worker gets.

use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::plan::Wake;

use super::kernel;
use crate::Posting;

/// The priority of the most urgent worker. Interrupt threads that it depends on belong above it.
pub const TOP_PRIORITY: u8 = 80;
/// Just above the kernel's own interrupt threads.
const LOWEST_PRIORITY: u8 = 51;

/// Parses the kernel's notation for a set of CPUs, such as `0,2-3`.
pub fn parse_cpu_list(list: &str) -> Option<Vec<usize>> {
    let mut cpus = Vec::new();
    for range in list.trim().split_terminator(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last): (u16, u16) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
        cpus.extend((first <= last).then_some(usize::from(first)..=last.into())?);
    }
    Some(cpus)
}

/// The machine's CPUs, by the kernel's numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cpus {
    /// All that are running.
    pub online: Vec<usize>,
    /// Those that the scheduler leaves alone. They are not in a process's mask until it asks for them.
    pub isolated: Vec<usize>,
    /// Those in this process's mask.
    pub allowed: Vec<usize>,
}

/// Where and how urgently a worker runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Seat {
    pub(super) cpu: usize,
    pub(super) priority: u8,
}

impl Cpus {
    /// Those of this machine.
    pub fn detect() -> Self {
        let read =
            |name: &str| parse_cpu_list(&std::fs::read_to_string(format!("/sys/devices/system/cpu/{name}")).ok()?);
        let allowed = kernel::allowed_cpus();
        Self {
            online: read("online").unwrap_or_else(|| allowed.clone()),
            isolated: read("isolated").unwrap_or_default(),
            allowed,
        }
    }

    /// The CPUs for workers that ask for none: the isolated ones, or else all but the first, which is left for
    /// housekeeping.
    pub fn for_workers(&self) -> Vec<usize> {
        let permitted: Vec<_> = self.isolated.iter().copied().filter(|cpu| self.allowed.contains(cpu)).collect();
        match (&permitted[..], &self.isolated[..], &self.allowed[..]) {
            ([_, ..], _, _) => permitted,
            (_, [_, ..], _) => self.isolated.clone(),
            (_, _, [_, others @ ..]) if !others.is_empty() => others.to_vec(),
            _ => self.allowed.clone(),
        }
    }

    /// Priorities are rate-monotonic. Workers that name no CPU go, heaviest first, to the one with the least load.
    pub(super) fn seat(&self, workers: &[Posting]) -> Result<Vec<Seat>, Problem> {
        let mut urgencies: Vec<Duration> = workers.iter().map(|worker| worker.urgency).collect();
        urgencies.sort_unstable();
        urgencies.dedup();
        // One that never sleeps fills its CPU.
        let load = |worker: &Posting| if worker.threading.wake == Wake::Poll { f64::INFINITY } else { worker.load };
        let mut cpus: Vec<Option<usize>> = workers.iter().map(|worker| worker.threading.cpu).collect();
        let mut unplaced: Vec<usize> = (0..workers.len()).filter(|&worker| cpus[worker].is_none()).collect();
        unplaced.sort_by(|&one, &other| load(&workers[other]).total_cmp(&load(&workers[one])));
        for worker in unplaced {
            let load_on = |cpu: usize| {
                workers.iter().zip(&cpus).filter(|(_, on)| **on == Some(cpu)).map(|(it, _)| load(it)).sum::<f64>()
            };
            cpus[worker] =
                self.for_workers().into_iter().min_by(|&one, &other| load_on(one).total_cmp(&load_on(other)));
        }

        let seat = |(worker, &cpu): (&Posting, &Option<usize>)| {
            let cpu = cpu.filter(|cpu| self.online.contains(cpu)).ok_or_else(|| {
                let cause = format!(
                    "{} asks for CPU {}, which this machine does not have",
                    worker.name,
                    cpu.unwrap_or_default()
                );
                Problem::new(cause, format!("use one of {:?}, or leave `cpu` out", self.online))
            })?;
            if worker.threading.wake == Wake::Poll && cpus.iter().filter(|&&other| other == Some(cpu)).count() > 1 {
                let cause = format!("{} polls, and would starve the other workers on CPU {cpu}", worker.name);
                return Err(Problem::new(cause, "give it a `cpu` of its own, or another `wake`"));
            }
            let rank = urgencies
                .partition_point(|&urgency| urgency < worker.urgency)
                .min((TOP_PRIORITY - LOWEST_PRIORITY).into());
            Ok(Seat { cpu, priority: worker.threading.priority.unwrap_or(TOP_PRIORITY - rank as u8) })
        };
        workers.iter().zip(&cpus).map(seat).collect()
    }
}

#[cfg(test)]
mod tests {
    use fieldloop_schedules::plan::Threading;

    use super::*;

    fn threading(change: impl FnOnce(&mut Threading)) -> Threading {
        let mut threading = Threading::default();
        change(&mut threading);
        threading
    }

    fn worker(period_ms: u64, load: f64, threading: Threading) -> Posting {
        Posting { name: "T".into(), threading, urgency: Duration::from_millis(period_ms), load, id: 0, units: vec![] }
    }

    fn machine(isolated: &str, allowed: &str) -> Cpus {
        let list = |text| parse_cpu_list(text).unwrap();
        Cpus { online: list("0-3"), isolated: list(isolated), allowed: list(allowed) }
    }

    fn seats(cpus: &Cpus, workers: &[Posting]) -> Vec<(usize, u8)> {
        cpus.seat(workers).unwrap().iter().map(|seat| (seat.cpu, seat.priority)).collect()
    }

    #[test]
    fn isolated_cpus_are_preferred_and_one_is_left_for_housekeeping() {
        assert_eq!(machine("2-3", "0-1").for_workers(), [2, 3]);
        assert_eq!(machine("2-3", "0,3").for_workers(), [3]);
        assert_eq!(machine("", "0-3").for_workers(), [1, 2, 3]);
        assert_eq!(machine("", "2").for_workers(), [2]);
    }

    #[test]
    fn priorities_are_rate_monotonic_and_load_is_spread() {
        let any = Threading::default();
        let workers = [worker(100, 5.0, any), worker(1, 9.0, any), worker(10, 3.0, any), worker(1, 2.0, any)];
        assert_eq!(seats(&machine("2-3", "0-1"), &workers), [(3, 78), (2, 80), (3, 79), (3, 80)]);
    }

    #[test]
    fn what_the_file_asks_for_stands_and_counts_as_load() {
        let fixed = threading(|it| (it.cpu, it.priority) = (Some(2), Some(10)));
        assert_eq!(
            seats(&machine("2-3", "0-1"), &[worker(1, 1.0, fixed), worker(5, 9.0, Threading::default())]),
            [(2, 10), (3, 79)]
        );
    }

    #[test]
    fn a_missing_cpu_and_a_shared_polling_cpu_are_refused() {
        let (absent, polling) = (threading(|it| it.cpu = Some(9)), threading(|it| it.wake = Wake::Poll));
        assert!(machine("", "0-3").seat(&[worker(1, 1.0, absent)]).unwrap_err().cause.contains("CPU 9"));
        let workers = [worker(1, 1.0, polling), worker(1, 1.0, Threading::default())];
        assert!(machine("3", "0-2").seat(&workers).unwrap_err().cause.contains("starve"));
        assert_eq!(seats(&machine("2-3", "0-1"), &workers), [(2, 80), (3, 80)]);
    }

    #[test]
    fn malformed_cpu_lists_are_refused() {
        assert_eq!(parse_cpu_list("0,2-3\n"), Some(vec![0, 2, 3]));
        for list in ["3-1", "a", "1-", "0-99999999"] {
            assert_eq!(parse_cpu_list(list), None, "{list}");
        }
    }
}
