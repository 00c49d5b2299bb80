//! What is measured. Compared things take turns, and the median round counts, so that a noisy spell favours neither.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;

use crate::controller::Bench;
use crate::plants::{self, NEVER_TRIPS};
use crate::process::{Background, output};
use crate::{Finding, change, gateway, growth, peers, soak};

type Experiment = fn(&Bench) -> Result<Vec<Finding>>;

pub(crate) const ALL: [(&str, Experiment); 17] = [
    ("latency-idle", |bench| latency(bench, None)),
    ("latency-busy", |bench| latency(bench, Some("--cpu 0 --stream 1 --switch 1"))),
    ("latency-paging", |bench| latency(bench, Some("--cpu 0 --vm 1 --vm-bytes 256M --io 1"))),
    ("polling", polling),
    ("cycle", cycle),
    ("fast", fast),
    ("size", size),
    ("growth", growth::growth),
    ("cores", cores),
    ("segments", segments),
    ("watchers", watchers),
    ("simulation", simulation),
    ("restart", change::restart),
    ("swaps", change::swaps),
    ("gateway-subscriptions", gateway::subscriptions),
    ("gateway-abuse", gateway::abuse),
    ("soak", soak::soak),
];

const ROUNDS: usize = 3;
const ROUND: Duration = Duration::from_secs(4);
const KILOHERTZ: &str = "period = \"1ms\"";

/// Each figure's values over the rounds, in rising order.
pub(crate) fn rounds<const N: usize>(mut round: impl FnMut() -> Result<[u64; N]>) -> Result<[[u64; ROUNDS]; N]> {
    let mut figures = [[0; ROUNDS]; N];
    for position in 0..ROUNDS {
        figures.iter_mut().zip(round()?).for_each(|(values, value)| values[position] = value);
    }
    figures.iter_mut().for_each(|values| values.sort_unstable());
    Ok(figures)
}

pub(crate) fn median(values: [u64; ROUNDS]) -> u64 {
    values[ROUNDS / 2]
}

fn worst(values: [u64; ROUNDS]) -> u64 {
    values[ROUNDS - 1]
}

pub(crate) fn time(nanos: u64) -> String {
    match nanos {
        ..1_000 => format!("{nanos} ns"),
        1_000..10_000 => format!("{:.2} µs", nanos as f64 / 1e3),
        10_000..1_000_000 => format!("{:.0} µs", nanos as f64 / 1e3),
        _ => format!("{:.2} ms", nanos as f64 / 1e6),
    }
}

fn latency(bench: &Bench, stressors: Option<&str>) -> Result<Vec<Finding>> {
    let mut load = stressors.map(|stressors| peers::stress(bench, stressors)).transpose()?;
    let [ours, our_max, theirs, their_max] = rounds(|| {
        let latency = bench.start(&plants::task("A", KILOHERTZ, 100))?.task_after(ROUND)?.latency_ns;
        let [p99, max] = peers::cyclictest(bench, ROUND)?;
        Ok([latency.p99, latency.max, p99, max])
    })?;
    load.iter_mut().try_for_each(Background::ensure_running)?;
    let (ours, theirs) = (median(ours), median(theirs));
    let what = format!(
        "p99 latency, 100 loops at 1 kHz, {}",
        stressors.map_or("idle".to_owned(), |it| format!("under `stress-ng {it}`"))
    );
    let measured = format!(
        "{} (max {}); cyclictest {} (max {}): {:.4}",
        time(ours),
        time(worst(our_max)),
        time(theirs),
        time(worst(their_max)),
        ours as f64 / theirs as f64
    );
    Ok(vec![Finding::new(what, measured).against("≤ 0.05, and ≤ 1 µs", 20 * ours <= theirs && ours <= 1000)])
}

fn polling(bench: &Bench) -> Result<Vec<Finding>> {
    let run = |wake: &str| {
        let controller = bench.start(&plants::task("A", &format!("{KILOHERTZ}, wake = \"{wake}\""), 100))?;
        let status = controller.after(ROUND)?;
        let busy = controller.worker_times()?.iter().sum::<Duration>().as_nanos() as f64;
        let percent = |nanos: f64| 100.0 * nanos / status.uptime_ns as f64;
        let task = status.tasks.first().context("no task")?;
        anyhow::Ok((percent(busy), percent(task.polled_ns as f64), task.margin_ns, time(task.latency_ns.p99)))
    };
    let (sleep, hybrid, poll) = (run("sleep")?, run("hybrid")?, run("poll")?);
    let cost = hybrid.0 - sleep.0;
    let measured = format!("{cost:.1} % of the core by the kernel's account, {:.1} % by its own", hybrid.1);
    let modes = format!(
        "sleep {:.1} % and {}; hybrid {:.1} % and {}, with a margin of {}; poll {:.0} % and {}",
        sleep.0,
        sleep.3,
        hybrid.0,
        hybrid.3,
        time(hybrid.2),
        poll.0,
        poll.3
    );
    Ok(vec![
        Finding::new("Cost of the polling", measured).against("≤ 10 %", cost.max(hybrid.1) <= 10.0),
        Finding::new("CPU use and p99 latency by `wake`", modes),
    ])
}

fn cycle(bench: &Bench) -> Result<Vec<Finding>> {
    let [ours, theirs, alarmed] = rounds(|| {
        let plant = plants::task("A", KILOHERTZ, 16);
        let alarmed = bench.start(&plants::with_alarms(&plant))?.task_after(ROUND)?.execution_ns.p50;
        let ours = bench.start(&plant)?.task_after(ROUND)?.execution_ns.p50;
        Ok([ours, peers::linuxcnc(bench, ROUND)?, alarmed])
    })?
    .map(median);
    let ratio = ours as f64 / theirs as f64;
    let measured = format!("{}; LinuxCNC HAL {}: {ratio:.2}", time(ours), time(theirs));
    let with_alarms = format!("{}: {:.2}", time(alarmed), alarmed as f64 / theirs as f64);
    Ok(vec![
        Finding::new("Median cycle, 16 loops at 1 kHz", measured).against("≤ 0.75", ratio <= 0.75),
        Finding::new("The same with high and low alarms on each AI and PID", with_alarms),
    ])
}

fn fast(bench: &Bench) -> Result<Vec<Finding>> {
    let (period, length) = (Duration::from_micros(50), ROUND * ROUNDS as u32);
    let task = bench.start(&plants::task("A", "period = \"50us\"", 50))?.task_after(length)?;
    let [stalls, longest] = peers::oslat(bench, length, period)?;
    let measured = format!(
        "{} overruns in {} cycles, p99 latency {} (max {}), median cycle {}; oslat saw {stalls} stalls over 50 µs (max {})",
        task.overruns,
        task.cycles,
        time(task.latency_ns.p99),
        time(task.latency_ns.max),
        time(task.execution_ns.p50),
        time(longest)
    );
    Ok(vec![Finding::new("50 loops every 50 µs", measured).against("runs", task.overruns * 100 < task.cycles)])
}

fn size(bench: &Bench) -> Result<Vec<Finding>> {
    let plant = |loops| plants::task("A", "period = \"10ms\"", loops);
    let [small, large, load_ms, resident, peak] = rounds(|| {
        let small = bench.start(&plant(1000))?.task_after(ROUND / 2)?.execution_ns.p50;
        let controller = bench.start(&plant(10_000))?;
        let large = controller.task_after(ROUND / 2)?.execution_ns.p50;
        let usage = controller.usage()?;
        Ok([small, large, controller.load_time.as_millis() as u64, usage.resident_kib, usage.peak_kib])
    })?
    .map(median);
    let ratio = large as f64 / 10.0 / small as f64;
    let (per_block, peak) = (resident as f64 / 40_000.0, peak as f64 / 40_000.0);
    let times = format!("{} against {}: {ratio:.2}", time(large / 10_000), time(small / 1000));
    let memory = format!("{per_block:.2} KiB resident, {peak:.2} KiB at the peak of loading");
    Ok(vec![
        Finding::new("Time per loop, 10,000 loops against 1,000", times).against("≤ 2", ratio <= 2.0),
        Finding::new("Loading 10,000 loops", format!("{load_ms} ms")).against("≤ 2 s", load_ms <= 2000),
        Finding::new("Memory of the whole process, per block", memory).against("≤ 4 KiB", per_block <= 4.0),
    ])
}

fn cores(bench: &Bench) -> Result<Vec<Finding>> {
    const LOOPS: usize = 2000;
    // Each task has more work than fits its period, so it runs as often as its CPU allows.
    let throughput = |cpus: &[usize]| {
        let task = |(name, cpu)| plants::task(name, &format!("period = \"50us\", cpu = {cpu}, {NEVER_TRIPS}"), LOOPS);
        let controller = bench.start(&["A", "B"].into_iter().zip(cpus).map(task).collect::<String>())?;
        let (first, last) = (controller.after(ROUND / 8)?, controller.after(ROUND / 2)?);
        ensure!(last.tasks.iter().map(|task| &task.cpu).eq(cpus), "the tasks are not where they were put");
        let cycles: u64 = first.tasks.iter().zip(&last.tasks).map(|(first, last)| last.cycles - first.cycles).sum();
        Ok(cycles * LOOPS as u64 * 1_000_000_000 / (last.uptime_ns - first.uptime_ns))
    };
    let [one, two] =
        rounds(|| Ok([throughput(&[bench.cpu])?, throughput(&[bench.cpu, bench.other_cpu])?]))?.map(median);
    let ratio = two as f64 / one as f64;
    let measured = format!("{:.1} million against {:.1} million: {ratio:.2}", two as f64 / 1e6, one as f64 / 1e6);
    Ok(vec![Finding::new("Loops a second, two cores against one", measured).against("≥ 1.8", ratio >= 1.8)])
}

fn segments(bench: &Bench) -> Result<Vec<Finding>> {
    let plant: String = (1..=32).map(|number| plants::segment(&format!("S{number}"))).collect();
    let controller = bench.start(&plant)?;
    let status = controller.after(5 * ROUND)?;
    let links: Vec<_> = status.tasks.iter().filter_map(|unit| unit.link.as_ref()).collect();
    let live: usize = links.iter().map(|link| link.live_devices.len()).sum();
    let (all, workers) = (status.transmission_lateness_ns.context("no frames")?, controller.worker_times()?);
    let worst_p99 = links.iter().map(|link| link.transmission_lateness_ns.p99).max().unwrap_or(0);
    let measured = format!(
        "{} (median {}, max {}; p99 of the worst segment {}); {} worker at {:.0} % of its core; {live} devices live",
        time(all.p99),
        time(all.p50),
        time(all.max),
        time(worst_p99),
        workers.len(),
        100.0 * workers.iter().sum::<Duration>().as_nanos() as f64 / status.uptime_ns as f64,
    );
    let finding = Finding::new("p99 lateness of compel-data frames, 32 simulated segments of 16 devices", measured);
    Ok(vec![finding.against("< 32 µs, one worker", all.p99 < 32_000 && workers.len() == 1 && live == 32 * 16)])
}

fn watchers(bench: &Bench) -> Result<Vec<Finding>> {
    let run = |clients: usize| {
        let controller = bench.start(&plants::task("A", KILOHERTZ, 100))?;
        let watch =
            |_| Background::start(&mut bench.fieldloop(&["watch", "PID_A1.PV", "AO_A100.OUT", "--every", "20ms"]));
        let mut clients = (0..clients).map(watch).collect::<Result<Vec<_>>>()?;
        std::thread::sleep(Duration::from_millis(200));
        clients.iter().take(1).try_for_each(|client| client.signal(Signal::SIGSTOP))?;
        let latency = controller.task_after(ROUND)?.latency_ns;
        clients.iter_mut().try_for_each(Background::ensure_running)?;
        anyhow::Ok(latency)
    };
    let [alone_p50, alone_p99, watched_p50, watched_p99] = rounds(|| {
        let (alone, watched) = (run(0)?, run(10)?);
        Ok([alone.p50, alone.p99, watched.p50, watched.p99])
    })?
    .map(median);
    let measured = format!(
        "p50 {}, p99 {}; without them {} and {}",
        time(watched_p50),
        time(watched_p99),
        time(alone_p50),
        time(alone_p99)
    );
    // One reading of the clock is the least that can be measured.
    let unchanged = watched_p50 <= alone_p50 + 30 && watched_p99 <= alone_p99 + 30;
    Ok(vec![Finding::new("Latency with ten `watch` clients, one stopped", measured).against("within 30 ns", unchanged)])
}

fn simulation(bench: &Bench) -> Result<Vec<Finding>> {
    std::fs::write(bench.path("example.toml"), include_str!("../../examples/feedforward.toml"))?;
    let mut traces = HashSet::new();
    let [speed] = rounds(|| {
        let began = Instant::now();
        let arguments = ["sim", "example.toml", "--for", "1h", "--trace", "PID1.PV,AO1.OUT", "--every", "1s"];
        traces.insert(output(&mut bench.fieldloop(&arguments))?);
        Ok([Duration::from_hours(1).div_duration_f64(began.elapsed()) as u64])
    })?
    .map(median);
    let measured =
        format!("{speed} times real time, with {} traces", if traces.len() == 1 { "identical" } else { "differing" });
    let finding = Finding::new("`sim` of the feedforward example", measured);
    Ok(vec![finding.against("≥ 1,000, identical", speed >= 1000 && traces.len() == 1)])
}
