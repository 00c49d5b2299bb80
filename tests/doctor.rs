//! `fieldloop doctor`, on the machines of `tests/machines/` and on this one.

use std::fs;

use serde_json::json;

use crate::support::{Audit, Machine, Outcome, Sandbox, may_be_real_time, repository};

const CPU: &str = "/sys/devices/system/cpu";
const LIMITS: &str = "/proc/self/limits";
const CLOCK: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";

/// The constructed PC as every remedy would leave it, with workers on 2-3.
fn prepared_pc() -> Machine {
    let pc = Machine::unpack("stock-pc.constructed");
    pc.set("/proc/sys/kernel/version", "#1 SMP PREEMPT_RT")
        .set("/boot/config-6.1.0", fs::read(repository("kernel-config/fieldloop.config")).unwrap())
        .set("/proc/cmdline", "isolcpus=managed_irq,domain,2-3 rcu_nocbs=2-3")
        .set(&format!("{CPU}/isolated"), "2-3")
        .set("/sys/devices/virtual/workqueue/cpumask", "3")
        .set("/proc/irq/default_smp_affinity", "3")
        .set("/proc/sys/kernel/watchdog", "0")
        .set(CLOCK, "tsc")
        .edit("/proc/self/status", "0-3", "0-1")
        .edit(LIMITS, "8388608              8388608", "unlimited unlimited")
        .edit(LIMITS, "0                    0", "98 98");
    for interrupt in [9, 124, 125] {
        pc.set(&format!("/proc/irq/{interrupt}/smp_affinity_list"), "0-1");
    }
    for cpu in 2..=3 {
        pc.set(&format!("{CPU}/cpu{cpu}/topology/thread_siblings_list"), cpu.to_string())
            .set(&format!("{CPU}/cpu{cpu}/cpufreq/scaling_governor"), "performance")
            .set(&format!("{CPU}/cpu{cpu}/cpuidle/state2/disable"), "1");
    }
    pc
}

#[test]
fn the_recorded_cloud_guest_is_told_what_it_is() {
    let guest = Machine::unpack("cloud-guest.recorded");
    let audit = guest.audit(&[]);
    assert_eq!(audit.0["worker_cpus"], json!([1]));
    assert_eq!((audit.with("fail"), audit.with("unknown")), ("kernel".into(), "governor".into()));
    assert_eq!(audit.with("warn"), "kernel_options virtualisation isolation rcu workqueues lockup_detector interrupts");
    audit.finds("interrupts", "warn", &["CPU 1: 36 (virtio1-req.0)", "irqaffinity=0`"]);
    audit.finds("kernel_options", "warn", &["with RT_GROUP_SCHED"]);
    guest.audit(&["--poll"]).finds("throttling", "fail", &["50ms"]).finds("fair_server", "unknown", &["debugfs"]);
}

#[test]
fn the_boot_line_for_sleeping_workers_leaves_only_what_an_emulator_lacks() {
    let machine = Machine::unpack("rt-6.1-sleeping.recorded");
    let audit = machine.audit(&[]);
    assert_eq!(audit.0["worker_cpus"], json!([2, 3]));
    assert_eq!(["fail", "warn", "unknown"].map(|it| audit.with(it)), ["", "virtualisation clock_source", "governor"]);
    audit.finds("interrupts", "ok", &["nvme0q3"]);
    let polling = machine.audit(&["--poll"]);
    polling.finds("tick", "warn", &["nohz_full=2-3"]).finds("fair_server", "ok", &[]);
    polling.finds("throttling", "fail", &["50ms in every 1s", "fieldloop-isolate apply --cpus 2-3 --poll"]);
}

#[test]
fn since_6_12_it_is_the_fair_server_that_stops_a_polling_worker() {
    let machine = Machine::unpack("rt-6.12-polling.recorded");
    let audit = machine.audit(&["--poll"]);
    audit.finds("fair_server", "fail", &["CPUs 2-3"]).finds("throttling", "ok", &[]).finds("tick", "ok", &[]);
    machine.audit(&[]).finds("tick", "warn", &["--poll"]).finds("fair_server", "ok", &[]);
    machine.set("/sys/kernel/debug/sched/fair_server/cpu2/runtime", "0");
    machine.audit(&["--poll"]).finds("fair_server", "fail", &["CPU 3"]);
}

#[test]
fn a_stock_pc_gets_exact_remedies_and_the_boot_line_that_is_shipped() {
    let audit = Machine::unpack("stock-pc.constructed").audit(&["--cpus", "2,3"]);
    assert_eq!(audit.with("ok"), "kernel_options virtualisation tick throttling fair_server");
    audit
        .finds("interrupts", "warn", &["125 (eth0), 124 (xhci_hcd), 9 (acpi)"])
        .finds("governor", "warn", &["powersave", "fieldloop-isolate apply --cpus 2-3`"])
        .finds("idle_states", "warn", &["85us"])
        .finds("clock_source", "warn", &["hpet", "clocksource=tsc"])
        .finds("priority", "fail", &["rtprio 98", "LimitRTPRIO=98"])
        .finds("locked_memory", "fail", &["8192 KiB", "memlock unlimited"]);

    let advised = audit.0["boot_parameters"].as_array().unwrap().iter().map(|it| it.as_str().unwrap());
    let advised = advised.filter(|&it| it != "clocksource=tsc");
    for (wake, more) in [("sleeping", None), ("polling", Some("nohz_full=2-3"))] {
        let mut shell = std::process::Command::new("sh");
        shell.args([
            "-c",
            r#". "$0"; echo $GRUB_CMDLINE_LINUX"#,
            &repository(&format!("kernel-config/boot-{wake}.cfg")),
        ]);
        let line = Outcome::of(&mut shell).done();
        let shipped: std::collections::BTreeSet<_> = line.split_whitespace().collect();
        assert_eq!(shipped, advised.clone().chain(more).collect());
    }
}

#[test]
fn only_strict_turns_findings_into_an_exit_status() {
    let pc = prepared_pc();
    let text = pc.sandbox.run(&["doctor", "--root", "root", "--strict"]).done();
    assert!(text.contains("17 ok, 0 warn, 0 fail, 0 unknown") && !text.contains("remedy"), "{text}");
    fs::remove_file(pc.path(CLOCK)).unwrap();
    let text = pc.sandbox.run(&["doctor", "--root", "root"]).done();
    assert!(text.contains("16 ok, 0 warn, 0 fail, 1 unknown") && text.contains("remedy: "), "{text}");
    let strict = pc.sandbox.run(&["doctor", "--root", "root", "--strict"]);
    assert_eq!((strict.code, strict.stdout), (Some(1), text));
}

#[test]
fn each_fault_is_found_by_its_own_check_alone() {
    let cpu = |path: &str| format!("{CPU}/{path}");
    let faults = [
        ("/proc/sys/kernel/version".into(), "#1 SMP PREEMPT", "fail", "kernel"),
        ("/boot/config-6.1.0".into(), "CONFIG_CPU_ISOLATION=y\nCONFIG_RCU_NOCB_CPU=y", "fail", "kernel_options"),
        ("/proc/cpuinfo".into(), "flags : fpu hypervisor", "warn", "virtualisation"),
        ("/proc/cpuinfo".into(), "Features : fp asimd", "unknown", "virtualisation"),
        ("/proc/cmdline".into(), "isolcpus=2-3 rcu-nocbs=all", "warn", "isolation"),
        ("/proc/cmdline".into(), "isolcpus=managed_irq,domain,2-3 -- rcu_nocbs=2-3", "warn", "rcu"),
        (cpu("nohz_full"), "3", "warn", "tick"),
        ("/sys/devices/virtual/workqueue/cpumask".into(), "00000000,0000000b", "warn", "workqueues"),
        ("/proc/sys/kernel/watchdog".into(), "1", "warn", "lockup_detector"),
        ("/proc/irq/125/effective_affinity_list".into(), "3", "warn", "interrupts"),
        ("/proc/irq/default_smp_affinity".into(), "7", "warn", "interrupts"),
        ("/proc/sys/kernel/sched_rt_runtime_us".into(), "500000", "warn", "throttling"),
        (cpu("cpu3/cpufreq/scaling_governor"), "schedutil", "warn", "governor"),
        (cpu("cpu3/cpuidle/state1/latency"), "10", "warn", "idle_states"),
        (cpu("cpu2/topology/thread_siblings_list"), "0,2", "warn", "smt"),
        (CLOCK.into(), "refined-jiffies", "fail", "clock_source"),
    ];
    for (path, text, verdict, check) in faults {
        let audit = prepared_pc().set(&path, text).audit(&[]);
        assert_eq!((audit.with(verdict).as_str(), audit.with("ok").split(' ').count()), (check, 16), "{path}");
    }
}

#[test]
fn what_is_missing_or_garbled_is_unknown_and_never_fine() {
    let pc = prepared_pc();
    for garbage in [Some(&b"\xff\x1b[2J 3-1\n"[..]), Some(b"99999999999999999999999 x"), None] {
        for path in pc.files.keys() {
            match garbage {
                Some(octets) => _ = pc.set(path, octets),
                None => fs::remove_file(pc.path(path)).unwrap(),
            }
        }
        for options in [&[][..], &["--cpus", "2-3", "--poll"]] {
            assert_eq!(pc.audit(options).with("unknown").split(' ').count(), 17, "{}", pc.audit(options).0);
        }
    }
}

#[test]
fn a_compressed_configuration_is_preferred() {
    let pc = prepared_pc();
    pc.set("/proc/config", pc.get("/boot/config-6.1.0") + "CONFIG_PROVE_LOCKING=y\n");
    assert!(pc.sandbox.program("gzip").arg("root/proc/config").status().unwrap().success());
    pc.audit(&[]).finds("kernel_options", "warn", &["with PROVE_LOCKING"]);
}

#[test]
fn root_in_a_user_namespace_is_held_to_its_limits() {
    let guest = Machine::unpack("cloud-guest.recorded");
    guest.audit(&[]).finds("priority", "ok", &["not tried"]).finds("locked_memory", "ok", &[]);
    let contained = guest.set("/proc/self/uid_map", "0 100000 65536").audit(&[]);
    contained.finds("priority", "fail", &[]).finds("locked_memory", "fail", &[]);
}

#[test]
fn a_limit_on_real_time_without_sleep_fails_polling_workers_only() {
    let pc = prepared_pc();
    pc.edit(LIMITS, "timeout      unlimited", "timeout 200000").audit(&[]).finds("priority", "ok", &[]);
    pc.audit(&["--poll"]).finds("priority", "fail", &["LimitRTTIME"]);
}

#[test]
fn impossible_cpus_and_roots_are_refused() {
    let pc = prepared_pc();
    pc.sandbox.run(&["doctor", "--root", "nowhere"]).refused(&["nowhere", "`proc`"]);
    pc.sandbox.run(&["doctor", "--root", "root", "--cpus", "3-4"]).refused(&["CPU 4", "0-3"]);
    assert_eq!(pc.sandbox.run(&["doctor", "--cpus", "3-1"]).code, Some(2));
    pc.audit(&["--cpus", "0-1"]).finds("isolation", "fail", &["no CPU is left"]).finds("interrupts", "unknown", &[]);
}

#[test]
fn on_this_machine_rights_are_tried() {
    let sandbox = Sandbox::new();
    let audit = Audit::parse(&sandbox.run(&["doctor", "--json"]).done());
    audit.finds("priority", if may_be_real_time() { "ok" } else { "fail" }, &[]);

    let audit = Audit::parse(&Outcome::of(&mut sandbox.without_rights(&["doctor", "--json"])).done());
    audit.finds("priority", "fail", &["limited to 0"]).finds("locked_memory", "fail", &["0 KiB"]);
}
