//! Threads, rights and watchdogs of a controller in real time.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use nix::sys::ptrace;
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::Pid;

use crate::support::{FEEDFORWARD, Sandbox, eventually, host_loop, may_be_real_time};

const BINARY: &str = env!("CARGO_BIN_EXE_fieldloop");

struct Thread {
    id: i32,
    name: String,
    /// 0 under the ordinary policy.
    priority: u64,
    cpus: String,
}

fn threads(process: u32) -> Vec<Thread> {
    let thread = |entry: std::io::Result<fs::DirEntry>| {
        let path = entry.unwrap().path();
        let read = |file| fs::read_to_string(path.join(file)).unwrap();
        Thread {
            id: path.file_name().unwrap().to_str().unwrap().parse().unwrap(),
            name: read("comm").trim().to_owned(),
            // rt_priority is field 40 in proc(5); the name in brackets is field 2.
            priority: read("stat").rsplit_once(')').unwrap().1.split_whitespace().nth(40 - 3).unwrap().parse().unwrap(),
            cpus: read("status")
                .lines()
                .find_map(|line| line.strip_prefix("Cpus_allowed_list:"))
                .unwrap()
                .trim()
                .to_owned(),
        }
    };
    fs::read_dir(format!("/proc/{process}/task")).unwrap().map(thread).collect()
}

#[test]
fn only_workers_are_real_time_even_if_the_whole_process_was_started_so() {
    let (sandbox, permitted) = (Sandbox::new(), may_be_real_time());
    let mut command = sandbox.write("plant.toml", FEEDFORWARD).program("chrt");
    command.args(if permitted { ["--fifo", "5"] } else { ["--other", "0"] }).args([
        BINARY,
        "run",
        "plant.toml",
        "--for",
        "3m",
    ]);
    let controller = sandbox.await_controller(sandbox.spawn(command));

    let mut found = threads(controller.id());
    found.sort_by(|one, other| one.name.cmp(&other.name));
    let expected = [("disk", 0), ("fieldloop", 0), ("recorder", 0), ("rt:H1", 80), ("rt:rig", 79), ("simulation", 0)]
        .map(|(name, priority)| (name, priority * u64::from(permitted)));
    assert_eq!(found.iter().map(|thread| (thread.name.as_str(), thread.priority)).collect::<Vec<_>>(), expected);
    let rig = &sandbox.status()["tasks"][0];
    assert_eq!((rig["cpu"].to_string(), rig["priority"].as_u64()), (found[4].cpus.clone(), Some(found[4].priority)));
}

#[test]
fn without_rights_it_runs_and_says_in_one_line_what_it_lacks() {
    let sandbox = Sandbox::new();
    sandbox.write("plant.toml", host_loop("10ms", "", ""));
    let command = sandbox.without_rights(&["run", "plant.toml", "--for", "3m"]);
    let controller = sandbox.await_controller(sandbox.spawn(command));
    eventually("the loop closes", || sandbox.get("AO1.MODE_BLK") == "Cas");
    assert_eq!(sandbox.status()["tasks"][0]["policy"], "SCHED_OTHER");
    let stderr = controller.stderr();
    let [warning] = stderr.lines().filter(|line| line.starts_with("warning")).collect::<Vec<_>>()[..] else {
        panic!("{stderr}")
    };
    assert!(
        ["real-time priority", "locked memory", "ulimit -r", "ulimit -l"].iter().all(|words| warning.contains(words)),
        "{warning}"
    );
}

/// A debugger's stop freezes one worker while the rest of the process goes on.
#[test]
fn a_hung_worker_loses_its_outputs_and_starves_the_watchdogs_while_other_tasks_go_on() {
    let text = r#"format = 1
        task.A = { period = "10ms", watchdog = "500ms" }
        task.B = { period = "10ms", watchdog = "1m" }
        io.mem.driver = "memory"
        block.VALVE = { type = "AO", on = "A", CHANNEL = "mem.1", SP = 70, FSTATE_VAL = 15, IO_OPTS = ["fault_state_to_value"] }
        block.POSITION = { type = "AI", on = "B", CHANNEL = "mem.1" }"#;
    let sandbox = Sandbox::new();
    let systemd = UnixDatagram::bind(sandbox.path("notify")).unwrap();
    let listener = std::thread::spawn(move || {
        let (mut buffer, mut heard) = ([0; 64], Vec::new());
        while heard.last().is_none_or(|last| last != "STOPPING=1") {
            let length = systemd.recv(&mut buffer).unwrap();
            heard.push(String::from_utf8_lossy(&buffer[..length]).trim().to_owned());
        }
        heard
    });
    let mut command = sandbox.write("plant.toml", text).write("watchdog", "").command(&[
        "run",
        "plant.toml",
        "--for",
        "3m",
        "--watchdog",
        "watchdog",
    ]);
    command.env("NOTIFY_SOCKET", sandbox.path("notify"));
    let controller = sandbox.await_controller(sandbox.spawn(command));
    let meals = || fs::read(sandbox.path("watchdog")).unwrap();
    eventually("the valve is open and the watchdog fed", || sandbox.get("POSITION.OUT") == "70" && !meals().is_empty());

    let worker = Pid::from_raw(threads(controller.id()).iter().find(|thread| thread.name == "rt:A").unwrap().id);
    ptrace::attach(worker).unwrap();
    waitpid(worker, Some(WaitPidFlag::__WALL)).unwrap();
    eventually("the valve closes", || {
        sandbox.get("POSITION.OUT") == "15" && controller.stderr().contains("A: is hung")
    });
    sandbox.run(&["get", "VALVE.OUT"]).refused(&["A is hung"]);
    sandbox.run(&["set", "VALVE.SP", "1"]).refused(&["hung"]);
    assert_eq!(threads(controller.id()).iter().find(|thread| thread.name == "rt:A").unwrap().priority, 0);
    let (fed, cycles) = (meals().len(), sandbox.status()["tasks"][1]["cycles"].as_u64().unwrap());
    eventually("the other task goes on", || sandbox.status()["tasks"][1]["cycles"].as_u64().unwrap() > cycles + 50);
    assert_eq!(meals().len(), fed);

    ptrace::detach(worker, None).unwrap();
    eventually("the task recovers", || meals().len() > fed && sandbox.get("VALVE.MODE_BLK") == "Auto");
    assert_eq!(sandbox.get("VALVE.OUT"), "15", "recovery moves no output");
    let fed_while_running = meals().len();
    controller.stop().done();
    assert_eq!(meals().last(), Some(&b'V'));
    let heard = listener.join().unwrap();
    let pings = heard.iter().filter(|message| *message == "WATCHDOG=1").count();
    assert!(heard[0] == "READY=1" && (fed_while_running..meals().len()).contains(&pings), "{heard:?}");
}

/// Makes the wall clock jump by an hour, forwards and back, at every reading in the process that loads it.
const STEPPING_CLOCK: &str = "#include <time.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    int clock_gettime(clockid_t clock, struct timespec *time) {
        static int readings;
        int failed = syscall(SYS_clock_gettime, clock, time);
        if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_TAI)
            time->tv_sec += readings++ % 2 ? 3600 : -3600;
        return failed;
    }";

#[test]
fn a_stepping_wall_clock_neither_stalls_a_task_nor_moves_its_timers() {
    let sandbox = Sandbox::new();
    sandbox.write("clock.c", STEPPING_CLOCK).write("plant.toml", host_loop("10ms", "SP = 1\nRESET = 1000", ""));
    assert!(sandbox.program("cc").args(["-shared", "-fPIC", "-o", "clock.so", "clock.c"]).status().unwrap().success());
    let stepping = |mut command: Command| {
        command.env("LD_PRELOAD", sandbox.path("clock.so"));
        command
    };
    let date = |mut command: Command| {
        String::from_utf8(command.arg("+%s").output().unwrap().stdout).unwrap().trim().parse::<i64>().unwrap()
    };
    assert!((date(stepping(sandbox.program("date"))) - date(sandbox.program("date"))).abs() > 3000);

    let command = stepping(sandbox.command(&["run", "plant.toml", "--for", "3m"]));
    let _controller = sandbox.await_controller(sandbox.spawn(command));
    // With an error of 1 the output counts thousandths of the blocks' seconds, which cannot be ahead of the uptime.
    let seconds = || 1000.0 * sandbox.number("PID1.OUT");
    eventually("the integral grows", || seconds() > 0.5);
    assert!(seconds() <= sandbox.status()["uptime_ns"].as_f64().unwrap() / 1e9 + 0.01);
}
