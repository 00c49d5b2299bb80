//! The programs that fieldloop is measured against.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::controller::Bench;
use crate::process::{Background, output};

/// Installs the Debian packages whose programs are missing.
pub(crate) fn install() -> Result<()> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let is_missing = |program: &str| !std::env::split_paths(&path).any(|directory| directory.join(program).exists());
    let peers = [("cyclictest", "rt-tests"), ("halrun", "linuxcnc-uspace"), ("stress-ng", "stress-ng")];
    let packages: Vec<_> = peers.into_iter().filter(|peer| is_missing(peer.0)).map(|peer| peer.1).collect();
    if !packages.is_empty() {
        eprintln!("installing {}", packages.join(", "));
        output(Command::new("apt-get").arg("update"))?;
        let mut install = Command::new("apt-get");
        install.env("DEBIAN_FRONTEND", "noninteractive").args(["install", "--yes", "--no-install-recommends"]);
        output(install.args(packages))?;
    }
    Ok(())
}

pub(crate) fn stress(bench: &Bench, stressors: &str) -> Result<Background> {
    // The stressors may have another timeout, and the last one counts.
    let arguments = ["--timeout", "2m"].into_iter().chain(stressors.split(' '));
    Background::start(Command::new("stress-ng").args(arguments).current_dir(bench.path("")))
}

/// The 99th percentile and the maximum of cyclictest's latency at 1 kHz, in ns. It rounds down to whole microseconds.
pub(crate) fn cyclictest(bench: &Bench, length: Duration) -> Result<[u64; 2]> {
    let samples = length.as_millis() as u64;
    let arguments = format!("-m -q -p80 -a{} -t1 -i1000 -h20000 -l{samples}", bench.cpu);
    let report = output(Command::new("cyclictest").args(arguments.split(' ')))?;
    let mut seen = 0;
    let mut bins = report.lines().filter_map(|line| {
        let (micros, count) = line.split_once(' ')?;
        Some((micros.parse::<u64>().ok()?, count.trim().parse::<u64>().ok()?))
    });
    let p99 = bins.find(|(_, count)| {
        seen += count;
        seen * 100 >= samples * 99
    });
    let max = report.lines().find_map(|line| line.strip_prefix("# Max Latencies:")).context("no maximum")?;
    Ok([1000 * p99.context("cyclictest's p99 is past its histogram")?.0, 1000 * max.trim().parse::<u64>()?])
}

/// How often the machine took the CPU from a polling thread for `threshold` or longer, and the longest time, in ns.
pub(crate) fn oslat(bench: &Bench, length: Duration, threshold: Duration) -> Result<[u64; 2]> {
    let (file, micros) = (bench.path("oslat.json"), threshold.as_micros() as u64);
    let arguments = format!("-q -f 80 -c {} -C {} -D {} -b 1024", bench.cpu, bench.other_cpu, length.as_secs());
    output(Command::new("oslat").args(arguments.split(' ')).arg(format!("--json={}", file.display())))?;
    let report: serde_json::Value = serde_json::from_str(&fs::read_to_string(file)?)?;
    let thread = &report["thread"]["0"];
    let bins = thread["histogram"].as_object().context("no histogram")?.iter();
    let stalls =
        bins.filter(|(bin, _)| bin.parse().is_ok_and(|bin: u64| bin > micros)).filter_map(|bin| bin.1.as_u64());
    Ok([stalls.sum(), 1000 * thread["max"].as_u64().context("no maximum")?])
}

/// The median time, in ns, of a 1 ms LinuxCNC HAL thread with 16 closed loops of scale → pid → scale → lowpass.
pub(crate) fn linuxcnc(bench: &Bench, length: Duration) -> Result<u64> {
    // HAL gives up root, so it needs a place that anyone can write to.
    let directory = tempfile::TempDir::new()?;
    fs::set_permissions(directory.path(), fs::Permissions::from_mode(0o777))?;
    let mut script = "loadrt threads name1=loops period1=1000000 name2=slow period2=5000000
        loadrt scale count=32\nloadrt pid num_chan=16\nloadrt lowpass count=16\n"
        .to_owned();
    for index in 0..16 {
        let (input, output) = (format!("scale.{}", 2 * index), format!("scale.{}", 2 * index + 1));
        let (pid, lag) = (format!("pid.{index}"), format!("lowpass.{index}"));
        script += &format!(
            "addf {input} loops\naddf {pid}.do-pid-calcs loops\naddf {output} loops\naddf {lag} loops
            net pv{index} {input}.out {pid}.feedback\nnet out{index} {pid}.output {output}.in
            net valve{index} {output}.out {lag}.in\nnet sensor{index} {lag}.out {input}.in
            setp {input}.gain 1\nsetp {output}.gain 1\nsetp {lag}.gain 0.0005
            setp {pid}.enable 1\nsetp {pid}.command 50\nsetp {pid}.Pgain 0.5\nsetp {pid}.Igain 0.25\n"
        );
    }
    let samples = length.as_millis() / 5;
    script += &format!(
        "loadrt sampler depth=4000 cfg=s\naddf sampler.0 slow\nnet time loops.time sampler.0.pin.0
        start\nloadusr -w halsampler -n {samples} ticks\n"
    );
    fs::write(directory.path().join("loops.hal"), script)?;
    let mut halrun = Command::new("halrun");
    halrun.args(["-f", "loops.hal"]).current_dir(directory.path()).env("RTAPI_CPU_NUMBER", bench.cpu.to_string());
    output(halrun.env("RTAPI_UID", "65534").env("RTAPI_FIFO_PATH", directory.path().join("fifo")))?;
    let ticks = fs::read_to_string(directory.path().join("ticks"))?;
    let mut ticks: Vec<u64> = ticks.split_whitespace().filter_map(|tick| tick.parse().ok()).collect();
    ensure!(!ticks.is_empty(), "HAL gave no samples");
    ticks.sort_unstable();
    Ok((ticks[ticks.len() / 2] as f64 / ticks_per_ns()) as u64)
}

/// HAL counts the time stamp counter where there is one, and nanoseconds elsewhere.
#[cfg(target_arch = "x86_64")]
#[expect(unsafe_code, reason = "reads the time stamp counter")]
fn ticks_per_ns() -> f64 {
    // SAFETY: Every x86-64 CPU has the instruction, and it touches no memory.
    let ticks = || unsafe { std::arch::x86_64::_rdtsc() };
    let (began, first) = (std::time::Instant::now(), ticks());
    std::thread::sleep(Duration::from_millis(100));
    (ticks() - first) as f64 / began.elapsed().as_nanos() as f64
}

#[cfg(not(target_arch = "x86_64"))]
fn ticks_per_ns() -> f64 {
    1.0
}
