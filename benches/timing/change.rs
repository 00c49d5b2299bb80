//! What a hot swap and a restart cost.

use std::fs;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use fieldloop_rt::Event;
use nix::sys::signal::Signal;

use crate::Finding;
use crate::controller::Bench;
use crate::plants::{self, NEVER_TRIPS};
use crate::process::output;

const LOOPS: usize = 1000;
const PERIOD: Duration = Duration::from_millis(1);
const SWAPS: usize = 1000;
/// Spells of this many swaps take turns with quiet ones of the same length.
const SPELL: usize = 50;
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

pub(crate) fn swaps(bench: &Bench) -> Result<Vec<Finding>> {
    let controller = bench.start_for(&plant(0), "30m")?;
    let _isolation = controller.isolate()?;
    let (mut asked, mut answered) = (Vec::new(), Vec::new());
    let (mut with, mut without, mut last) = (0, 0, controller.task_after(Duration::from_secs(1))?);
    for spell in 0..SWAPS / SPELL {
        let began = Instant::now();
        for variant in spell * SPELL + 1..=(spell + 1) * SPELL {
            fs::write(bench.path("next.toml"), format!("format = 1\n{}", plant(variant)))?;
            let now = SystemTime::now();
            output(&mut bench.fieldloop(&["apply", "next.toml"]))?;
            asked.push(now);
            answered.push(now.elapsed()?);
        }
        let busy = controller.task_after(Duration::ZERO)?;
        with += busy.overruns - last.overruns;
        last = controller.task_after(began.elapsed())?;
        without += last.overruns - busy.overruns;
    }
    let journal = output(&mut bench.fieldloop(&["events", "--kind", "apply", "--json"]))?;
    let events = journal.lines().map(serde_json::from_str).collect::<Result<Vec<Event>, _>>()?;
    ensure!(events.len() == SWAPS, "the journal has {} swaps", events.len());
    let live = events.iter().zip(asked).map(|(event, asked)| event.time().duration_since(asked));
    let live = live.collect::<Result<Vec<_>, _>>()?;
    let (longest, live) = (live.iter().copied().max().unwrap_or_default(), median(live));
    let overruns = format!("{with}; {without} in as long without them; {} cycles in all", last.cycles);
    let times = format!("median {live:.0?} (max {longest:.0?}); stored and answered after {:.0?}", median(answered));
    Ok(vec![
        Finding::new("Overruns during 1,000 hot swaps, 1,000 loops at 1 kHz", overruns)
            .against("no more", with <= without),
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
