//! Runs the `fieldloop` binary as a user would, and reads what it and the kernel report.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fieldloop_rt::image::Quantiles;
use fieldloop_rt::realtime::Cpus;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use serde::Deserialize;
use tempfile::TempDir;

use crate::process::{Background, Usage, output};

/// What `status --json` says of a task or segment.
#[derive(Deserialize)]
pub(crate) struct Unit {
    pub(crate) cpu: usize,
    health: String,
    policy: String,
    pub(crate) cycles: u64,
    pub(crate) overruns: u64,
    pub(crate) overruns_by_long_execution: u64,
    pub(crate) polled_ns: u64,
    pub(crate) margin_ns: u64,
    pub(crate) latency_ns: Quantiles,
    pub(crate) execution_ns: Quantiles,
    pub(crate) link: Option<Link>,
}

#[derive(Deserialize)]
pub(crate) struct Link {
    pub(crate) live_devices: Vec<String>,
    pub(crate) transmission_lateness_ns: Quantiles,
}

#[derive(Deserialize)]
pub(crate) struct Status {
    pub(crate) uptime_ns: u64,
    pub(crate) tasks: Vec<Unit>,
    pub(crate) transmission_lateness_ns: Option<Quantiles>,
}

/// Where the measurements take place.
pub(crate) struct Bench {
    directory: TempDir,
    /// The CPU that a lone worker gets, and another.
    pub(crate) cpu: usize,
    pub(crate) other_cpu: usize,
}

impl Bench {
    pub(crate) fn new(cpus: &Cpus) -> Result<Self> {
        let mut choice = cpus.for_workers().into_iter().chain(cpus.allowed.iter().copied());
        let cpu = choice.next().context("no CPU")?;
        let other_cpu = choice.find(|&other| other != cpu).context("two CPUs are needed")?;
        Ok(Self { directory: TempDir::new()?, cpu, other_cpu })
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub(crate) fn fieldloop(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_fieldloop"));
        command.args(arguments).current_dir(self.directory.path());
        command.env("FIELDLOOP_RUNTIME_DIR", self.path("run")).env("FIELDLOOP_STATE_DIR", self.path("state"));
        command
    }

    /// Starts a controller and waits until it has cycled.
    pub(crate) fn start(&self, plant: &str) -> Result<Controller<'_>> {
        self.start_for(plant, "1m")
    }

    /// The same, for one that ends by itself after `limit`.
    pub(crate) fn start_for(&self, plant: &str, limit: &str) -> Result<Controller<'_>> {
        fs::write(self.path("plant.toml"), format!("format = 1\n{plant}"))?;
        _ = fs::remove_dir_all(self.path("state"));
        self.restart(limit)
    }

    /// Starts the last plant again, from the state that it has left.
    pub(crate) fn restart(&self, limit: &str) -> Result<Controller<'_>> {
        let began = Instant::now();
        let mut process = Background::start(&mut self.fieldloop(&["run", "plant.toml", "--for", limit]))?;
        while output(&mut self.fieldloop(&["status"])).is_err() {
            if process.ensure_running().is_err() {
                output(&mut self.fieldloop(&["run", "plant.toml", "--for", "1ms"]))?;
            }
            ensure!(began.elapsed() < Duration::from_secs(60), "the controller does not answer");
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(Controller { bench: self, process, load_time: began.elapsed() })
    }
}

const THIS_THREAD: Pid = Pid::from_raw(0);

/// Gives this thread its CPUs back when it is dropped.
pub(crate) struct Isolation(CpuSet);

impl Drop for Isolation {
    fn drop(&mut self) {
        _ = sched_setaffinity(THIS_THREAD, &self.0);
    }
}

pub(crate) struct Controller<'a> {
    bench: &'a Bench,
    process: Background,
    /// From its start until a tool saw it cycle.
    pub(crate) load_time: Duration,
}

impl Controller<'_> {
    /// Its status after this long. A controller that is not running in real time is an error, not a fast one.
    pub(crate) fn after(&self, length: Duration) -> Result<Status> {
        std::thread::sleep(length);
        let status: Status = serde_json::from_str(&output(&mut self.bench.fieldloop(&["status", "--json"]))?)?;
        for unit in &status.tasks {
            ensure!(unit.health == "running" && unit.policy == "SCHED_FIFO", "{} as {}", unit.health, unit.policy);
        }
        Ok(status)
    }

    /// Its first task after this long, checked to be controlling its first loop.
    pub(crate) fn task_after(&self, length: Duration) -> Result<Unit> {
        let task = self.after(length)?.tasks.into_iter().next().context("no task")?;
        let modes = output(&mut self.bench.fieldloop(&["get", "PID_A1.MODE_BLK", "AO_A1.MODE_BLK"]))?;
        ensure!(modes == "Auto\nCas\n", "the loop is not closed: {modes}");
        Ok(task)
    }

    pub(crate) fn signal(&self, signal: Signal) -> Result<()> {
        self.process.signal(signal)
    }

    /// Does what `isolcpus` would: keeps its other threads, this one and all that this one starts off the workers' CPU.
    pub(crate) fn isolate(&self) -> Result<Isolation> {
        let (mut others, before) = (CpuSet::new(), sched_getaffinity(THIS_THREAD)?);
        others.set(self.bench.other_cpu)?;
        for thread in fs::read_dir(format!("/proc/{}/task", self.process.id()))? {
            let thread = thread?;
            if !fs::read_to_string(thread.path().join("comm"))?.starts_with("rt:") {
                sched_setaffinity(Pid::from_raw(thread.file_name().to_string_lossy().parse()?), &others)?;
            }
        }
        sched_setaffinity(THIS_THREAD, &others)?;
        Ok(Isolation(before))
    }

    /// The time that each worker has spent on a CPU, by the kernel's account.
    pub(crate) fn worker_times(&self) -> Result<Vec<Duration>> {
        let mut times = Vec::new();
        for thread in fs::read_dir(format!("/proc/{}/task", self.process.id()))? {
            let thread = thread?.path();
            if fs::read_to_string(thread.join("comm"))?.starts_with("rt:") {
                let statistics = fs::read_to_string(thread.join("schedstat"))?;
                times.push(Duration::from_nanos(statistics.split(' ').next().unwrap_or_default().parse()?));
            }
        }
        Ok(times)
    }

    pub(crate) fn usage(&self) -> Result<Usage> {
        self.process.usage()
    }
}
