//! `kernel-config/fieldloop-isolate`, only ever on copies of `/proc` and `/sys`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::support::{Machine, Outcome, repository};

const GOVERNOR: &str = "/sys/devices/system/cpu/cpu3/cpufreq/scaling_governor";

fn tune(machine: &Machine, arguments: &[&str]) -> Outcome {
    let mut command = machine.sandbox.program("setpriv");
    // A read-only file stands for a setting that the kernel refuses, to root as well.
    if nix::unistd::geteuid().is_root() {
        command.args(["--inh-caps=-all", "--bounding-set=-dac_override"]);
    }
    Outcome::of(command.args([&repository("kernel-config/fieldloop-isolate"), "--root", "root"]).args(arguments))
}

/// Each file that differs from what was unpacked, as `PATH=TEXT`.
fn changes(machine: &Machine) -> Vec<String> {
    let changed = machine.files.iter().filter(|(path, text)| machine.get(path) != **text);
    changed.map(|(path, _)| format!("{path}={}", machine.get(path).trim())).collect()
}

fn set_mode(machine: &Machine, path: &str, mode: u32) {
    fs::set_permissions(machine.path(path), Permissions::from_mode(mode)).unwrap();
}

#[test]
fn it_does_what_the_dry_run_said_and_undo_takes_it_back() {
    let pc = Machine::unpack("stock-pc.constructed");
    let announced = tune(&pc, &["apply", "--cpus", "3", "--dry-run"]).done();
    assert!(changes(&pc).is_empty() && !pc.path("/run").exists());
    assert_eq!(tune(&pc, &["apply", "--cpus=3"]).done(), announced);
    let expected = [
        "/proc/irq/124/smp_affinity_list=0,1,2",
        "/proc/irq/125/smp_affinity_list=0,1,2",
        "/proc/irq/9/smp_affinity_list=0,1,2",
        "/proc/irq/default_smp_affinity=00000007",
        "/proc/sys/kernel/watchdog_cpumask=0,1,2",
        "/sys/devices/system/cpu/cpu3/cpufreq/scaling_governor=performance",
        "/sys/devices/system/cpu/cpu3/cpuidle/state2/disable=1",
        "/sys/devices/virtual/workqueue/cpumask=00000007",
    ];
    assert_eq!(changes(&pc), expected);
    assert_eq!(tune(&pc, &["apply", "--cpus", "3"]).done(), "");
    assert_eq!(tune(&pc, &["undo", "--dry-run"]).done().lines().count(), expected.len());
    assert_eq!(changes(&pc), expected);

    tune(&pc, &["apply", "--cpus", "1-2", "--poll"]).done();
    tune(&pc, &["undo"]).done();
    assert_eq!(changes(&pc), [""; 0], "undo goes back to before the first run");
    assert_eq!(tune(&pc, &["undo"]).done(), "");
}

#[test]
fn it_cures_every_finding_whose_remedy_it_is() {
    for name in ["stock-pc.constructed", "rt-6.1-sleeping.recorded", "rt-6.12-polling.recorded"] {
        let machine = Machine::unpack(name);
        let prescribed = || machine.audit(&["--poll"]).0.to_string().contains("fieldloop-isolate");
        assert!(prescribed(), "{name}");
        tune(&machine, &["apply", "--poll"]).done();
        assert!(!prescribed(), "{name}: {}", machine.audit(&["--poll"]).0);
    }
}

#[test]
fn a_refused_setting_takes_back_that_run_and_no_other() {
    let pc = Machine::unpack("stock-pc.constructed");
    tune(&pc, &["apply", "--cpus", "1"]).done();
    let earlier = changes(&pc);
    set_mode(&pc, GOVERNOR, 0o444);
    let outcome = tune(&pc, &["apply", "--cpus", "2-3"]);
    assert!(outcome.code == Some(1) && outcome.stderr.contains(GOVERNOR), "{outcome:?}");
    assert_eq!(changes(&pc), earlier);
    tune(&pc, &["undo"]).done();
    assert_eq!(changes(&pc), [""; 0]);
}

#[test]
fn an_interrupt_that_cannot_move_is_named_and_a_failed_undo_can_be_repeated() {
    let pc = Machine::unpack("stock-pc.constructed");
    set_mode(&pc, "/proc/irq/124/smp_affinity_list", 0o444);
    let outcome = tune(&pc, &["apply"]);
    assert!(outcome.code == Some(0) && outcome.stderr.contains("124/smp_affinity_list stays"), "{outcome:?}");
    set_mode(&pc, GOVERNOR, 0o444);
    assert_eq!(tune(&pc, &["undo"]).code, Some(1));
    assert_eq!(changes(&pc), [format!("{GOVERNOR}=performance")]);
    set_mode(&pc, GOVERNOR, 0o644);
    tune(&pc, &["undo"]).done();
    assert_eq!(changes(&pc), [""; 0]);
}

#[test]
fn masks_have_a_word_for_every_32_cpus() {
    let pc = Machine::unpack("stock-pc.constructed");
    pc.set("/sys/devices/system/cpu/online", "0-39").set("/proc/irq/default_smp_affinity", "ff,ffffffff");
    tune(&pc, &["apply", "--cpus", "31-33"]).done();
    assert_eq!(pc.get("/proc/irq/default_smp_affinity"), "000000fc,7fffffff\n");
}

#[test]
fn bad_arguments_change_nothing() {
    let guest = Machine::unpack("cloud-guest.recorded");
    tune(&guest, &["apply", "--cpus", "2"]).refused(&["CPU 2", "0-1"]);
    tune(&guest, &["apply", "--cpus", "0-1"]).refused(&["housekeeping"]);
    tune(&guest, &["apply", "--poll"]).refused(&["debugfs"]);
    tune(&guest, &["apply", "--root", "nowhere"]).refused(&["nowhere"]);
    for arguments in [&[][..], &["apply", "--cpus"], &["apply", "--cpus", "1-0"], &["undo", "--poll"], &["apply", "-x"]]
    {
        assert_eq!(tune(&guest, arguments).code, Some(2), "{arguments:?}");
    }
    assert_eq!(changes(&guest), [""; 0]);
}
