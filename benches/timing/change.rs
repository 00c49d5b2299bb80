//! What a hot swap and a restart cost.

use std::fs;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use fieldloop_rt::Event;
use nix::sys::signal::Signal;

use crate::Finding;
use crate::controller::{Bench, Unit};
use crate::plants::{self, NEVER_TRIPS};
use crate::process::output;

const LOOPS: usize = 1000;
const PERIOD: Duration = Duration::from_millis(1);
const SWAPS: usize = 1000;
const STARTS: usize = 9;

/// Each variant retunes ten loops of the one before, and adds or removes one.
fn plant(variant: usize) -> String {
    let plant = plants::task("A", &format!("period = \"1ms\", {NEVER_TRIPS}"), LOOPS + variant % 2);
    plant.replacen("GAIN = 0.5", &format!("GAIN = 0.5{}", variant % 10), 10)
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times[times.len() / 2]
}

/// The overruns of one swap, or of as long a time without one.
#[derive(Clone, Copy)]
struct Spell {
    overruns: u64,
    by_long_execution: u64,
}

impl Spell {
    fn between(before: &Unit, after: &Unit) -> Self {
        Self {
            overruns: after.overruns - before.overruns,
            by_long_execution: after.overruns_by_long_execution - before.overruns_by_long_execution,
        }
    }
}

/// One stall of the machine can miss dozens of starts, so it is the spells with any overrun that are compared, by
/// McNemar's test: were a swap to make no difference, either spell of a pair would be the worse equally often.
fn compare(pairs: &[[Spell; 2]]) -> Finding {
    let [with, without] = [0, 1].map(|side| {
        let sum = |figure: fn(Spell) -> u64| pairs.iter().map(|pair| figure(pair[side])).sum::<u64>();
        (sum(|it| it.overruns.min(1)), sum(|it| it.overruns), sum(|it| it.by_long_execution))
    });
    let unlike = pairs.iter().filter(|[swap, quiet]| (swap.overruns == 0) != (quiet.overruns == 0)).count();
    let chance = (2.0 * (unlike as f64).sqrt()) as u64;
    let measured = format!(
        "{}; {} of as many quiet spells, and chance explains a difference of {chance}. Starts missed: {} and {}; by long \
         executions {} and {}",
        with.0, without.0, with.1, without.1, with.2, without.2
    );
    Finding::new("Of 1,000 hot swaps, those with an overrun, 1,000 loops at 1 kHz", measured)
        .against("no more", with.0 <= without.0 + chance)
}

pub(crate) fn swaps(bench: &Bench) -> Result<Vec<Finding>> {
    let controller = bench.start_for(&plant(0), "30m")?;
    let _isolation = controller.isolate()?;
    let (mut asked, mut answered) = (Vec::new(), Vec::new());
    let (mut pairs, mut last) = (Vec::new(), controller.task_after(Duration::from_secs(1))?);
    for variant in 1..=SWAPS {
        let began = Instant::now();
        fs::write(bench.path("next.toml"), format!("format = 1\n{}", plant(variant)))?;
        let now = SystemTime::now();
        output(&mut bench.fieldloop(&["apply", "next.toml"]))?;
        asked.push(now);
        answered.push(now.elapsed()?);
        let length = began.elapsed();
        let (busy, quiet) = (controller.task_after(Duration::ZERO)?, controller.task_after(length)?);
        pairs.push([Spell::between(&last, &busy), Spell::between(&busy, &quiet)]);
        last = quiet;
    }
    let journal = output(&mut bench.fieldloop(&["events", "--kind", "apply", "--json"]))?;
    let events = journal.lines().map(serde_json::from_str).collect::<Result<Vec<Event>, _>>()?;
    ensure!(events.len() == SWAPS, "the journal has {} swaps", events.len());
    let live = events.iter().zip(asked).map(|(event, asked)| event.time().duration_since(asked));
    let live = live.collect::<Result<Vec<_>, _>>()?;
    let (longest, live) = (live.iter().copied().max().unwrap_or_default(), median(live));
    let times = format!("median {live:.0?} (max {longest:.0?}); stored and answered after {:.0?}", median(answered));
    Ok(vec![
        compare(&pairs),
        Finding::new("From the start of `apply` until the new plan runs", times)
            .against("≤ 100 ms", live <= Duration::from_millis(100)),
    ])
}

pub(crate) fn restart(bench: &Bench) -> Result<Vec<Finding>> {
    let mut controller = bench.start(&plant(0))?;
    let mut times = Vec::new();
    for _ in 0..STARTS {
        controller.task_after(Duration::from_secs(1))?;
        output(&mut bench.fieldloop(&["set", "PID_A1.SP", "50"]))?;
        controller.signal(Signal::SIGKILL)?;
        drop(controller);
        let began = SystemTime::now();
        controller = bench.restart("1m")?;
        let journal = output(&mut bench.fieldloop(&["events", "--kind", "controller", "--json"]))?;
        let start = journal.lines().rfind(|line| line.contains("warm start")).context("no warm start")?;
        let start: Event = serde_json::from_str(start)?;
        // The journal gives the time at which the controller's clock read zero, and `status` how much later it cycled.
        let status = controller.after(Duration::ZERO)?;
        let task = status.tasks.first().context("no task")?;
        let cycling = PERIOD * u32::try_from(task.cycles + task.overruns)?;
        times
            .push(start.time().duration_since(began)? + Duration::from_nanos(status.uptime_ns).saturating_sub(cycling));
    }
    let (longest, time) = (times.iter().copied().max().unwrap_or_default(), median(times));
    let finding = Finding::new(
        "From exec to the first cycle of a warm start, 1,000 loops",
        format!("median {time:.0?} (max {longest:.0?})"),
    );
    Ok(vec![finding.against("< 200 ms", time.as_millis() < 200)])
}
