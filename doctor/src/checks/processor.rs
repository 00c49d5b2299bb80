//! The processor: whether it is real, whole, awake and at a steady speed, and how it tells the time.

use fieldloop_rt::realtime;

use crate::finding::{Judgement, Outcome, Remedy, Unknown};
use crate::machine::{CPU, Machine};

/// C1 takes up to this long to leave, in microseconds. Deeper states take ten to a thousand.
const SHALLOW_EXIT_US: i64 = 2;
/// Counters in the processor, which a worker reads without a system call.
const FAST_CLOCKS: [&str; 4] = ["tsc", "arch_sys_counter", "riscv_clocksource", "timebase"];
const CLOCK: &str = "/sys/devices/system/clocksource/clocksource0";

pub(super) fn virtualisation(machine: &Machine) -> Outcome {
    let guest = realtime::Machine::has_hypervisor(&machine.tree.text("/proc/cpuinfo")?);
    match guest.or_else(|| machine.tree.word("/sys/hypervisor/type").ok().map(|_| true)) {
        Some(false) => Ok(Judgement::Ok("the processor reports no hypervisor".into())),
        Some(true) => Ok(Judgement::Warn(
            "this is a virtual machine, and its host can stop it at any time".into(),
            Remedy::new("control a plant from a real machine, or give each virtual CPU an isolated core of the host"),
        )),
        None => Err(Unknown::new("this processor does not tell whether it is virtual", "run `systemd-detect-virt`")),
    }
}

pub(super) fn governor(machine: &Machine) -> Outcome {
    let mut other = String::new();
    let scaling = machine.workers_where(|cpu| {
        if machine.tree.lacks(&format!("{CPU}/cpu{cpu}/cpufreq")) {
            return Err(Unknown::new(
                format!("the kernel has no driver for the speed of CPU {cpu}, so the firmware or the host sets it"),
                "hand it to the operating system in the firmware's settings, or see that it is fixed there",
            ));
        }
        let governor = machine.tree.word(&format!("{CPU}/cpu{cpu}/cpufreq/scaling_governor"))?;
        let scales = governor != "performance";
        if scales {
            other = governor;
        }
        Ok(scales)
    })?;
    if scaling.is_empty() {
        return Ok(Judgement::Ok("performance".into()));
    }
    let remedy = Remedy::boot("cpufreq.default_governor=performance").followed_by(&format!("or {}", machine.tune()?));
    Ok(Judgement::Warn(format!("`{other}` may slow {} down", scaling.named()), remedy))
}

pub(super) fn idle_states(machine: &Machine) -> Outcome {
    if machine.tree.word(&format!("{CPU}/cpuidle/current_driver"))? == "none" {
        return Ok(Judgement::Ok("the kernel has no driver for deep ones".into()));
    }
    let mut slowest = 0;
    let sleepy = machine.workers_where(|cpu| {
        let exit = slowest_exit(machine, cpu)?;
        slowest = slowest.max(exit);
        Ok(exit > SHALLOW_EXIT_US)
    })?;
    if sleepy.is_empty() {
        return Ok(Judgement::Ok(format!("the deepest takes {slowest}us to leave")));
    }
    Ok(Judgement::Warn(
        format!("{} can take {slowest}us to wake, unless a controller holds /dev/cpu_dma_latency", sleepy.named()),
        Remedy::boot("processor.max_cstate=1 intel_idle.max_cstate=1").followed_by(&format!("or {}", machine.tune()?)),
    ))
}

/// The longest that a CPU takes to leave an idle state that is enabled, in microseconds.
fn slowest_exit(machine: &Machine, cpu: usize) -> Result<i64, Unknown> {
    let state = |depth: u32| format!("{CPU}/cpu{cpu}/cpuidle/state{depth}");
    let mut slowest = 0;
    // With a driver there is always a first state, so its absence is missing evidence.
    for depth in (0..).take_while(|&depth| depth == 0 || !machine.tree.lacks(&state(depth))) {
        let number = |name: &str| machine.tree.number(&format!("{}/{name}", state(depth)));
        if number("disable")? == 0 {
            slowest = slowest.max(number("latency")?);
        }
    }
    Ok(slowest)
}

pub(super) fn smt(machine: &Machine) -> Outcome {
    let online = machine.online()?;
    let shared = machine.workers_where(|cpu| {
        let path = format!("{CPU}/cpu{cpu}/topology/thread_siblings_list");
        let siblings = machine.tree.parsed(&path, |list| list.parse().ok())?;
        Ok((&online & &siblings).iter().any(|sibling| sibling != cpu))
    })?;
    Ok(if shared.is_empty() {
        Judgement::Ok("each worker's CPU is a whole core".into())
    } else {
        Judgement::Warn(
            format!("another hardware thread shares the core of {}", shared.named()),
            Remedy::boot("nosmt").followed_by("and audit again, since fewer CPUs remain"),
        )
    })
}

pub(super) fn clock_source(machine: &Machine) -> Outcome {
    let current = machine.tree.word(&format!("{CLOCK}/current_clocksource"))?;
    if FAST_CLOCKS.contains(&current.as_str()) {
        return Ok(Judgement::Ok(current));
    }
    let available = machine.tree.text(&format!("{CLOCK}/available_clocksource"))?;
    let remedy = match available.split_whitespace().find(|clock| FAST_CLOCKS.contains(clock)) {
        Some(fast) => Remedy::boot(&format!("clocksource={fast}")),
        None => Remedy::new("see why the kernel distrusts that counter (`dmesg | grep -i tsc`); update the firmware"),
    };
    Ok(if current.ends_with("jiffies") {
        Judgement::Fail(format!("{current} advances only once a tick"), remedy)
    } else {
        Judgement::Warn(format!("{current} is slower to read than the processor's own counter"), remedy)
    })
}
