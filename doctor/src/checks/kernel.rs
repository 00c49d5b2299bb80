//! How the kernel was built.

use fieldloop_rt::realtime;

use crate::finding::{Judgement, Outcome, Remedy};
use crate::machine::Machine;

const NEEDED: [&str; 3] = ["HIGH_RES_TIMERS", "CPU_ISOLATION", "RCU_NOCB_CPU"];
/// These cost time in every lock or critical section, or, the first, deny the real-time policy to systemd's services.
const HARMFUL: [&str; 7] =
    ["RT_GROUP_SCHED", "PROVE_LOCKING", "LOCK_STAT", "DEBUG_PREEMPT", "IRQSOFF_TRACER", "PREEMPT_TRACER", "KASAN"];

const REPLACE: &str = "boot a kernel built with kernel-config/fieldloop.config, or your distribution's real-time one \
                       (Debian: `apt install linux-image-rt-amd64`)";

pub(super) fn preemption(machine: &Machine) -> Outcome {
    let release = machine.release()?;
    // Only the out-of-tree patches have /sys/kernel/realtime.
    let real_time = machine.tree.number("/sys/kernel/realtime").is_ok_and(|flag| flag == 1)
        || machine.tree.parsed("/proc/sys/kernel/version", |build| {
            build.starts_with('#').then(|| realtime::Machine::has_preempt_rt(build))
        })?;
    Ok(if real_time {
        Judgement::Ok(format!("{release} has PREEMPT_RT"))
    } else {
        Judgement::Fail(format!("{release} lacks PREEMPT_RT, so nothing bounds a worker's wait"), Remedy::new(REPLACE))
    })
}

pub(super) fn options(machine: &Machine) -> Outcome {
    let config = machine.config()?;
    let missing = NEEDED.iter().filter(|option| !config.has(option)).map(|option| format!("without {option}"));
    let harmful = HARMFUL.iter().filter(|option| config.has(option)).map(|option| format!("with {option}"));
    let faults: Vec<String> = missing.chain(harmful).collect();
    if faults.is_empty() {
        return Ok(Judgement::Ok("precise timers and isolation are built in, and no costly debugging".into()));
    }
    // Without them a sleep ends on a tick, a millisecond or more apart.
    let judgement = if config.has("HIGH_RES_TIMERS") { Judgement::Warn } else { Judgement::Fail };
    Ok(judgement(format!("built {}", faults.join(", ")), Remedy::new(REPLACE)))
}
