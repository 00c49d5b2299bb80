//! No worker allocates or frees after start-up. This test replaces the allocator, so it is a program of its own.

#![expect(unsafe_code, reason = "an allocator is unsafe to implement")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use fieldloop_drivers::Role;
use fieldloop_h1::host::Stage;
use fieldloop_rt::image::LinkState;
use fieldloop_rt::realtime::{Cpus, Running};
use fieldloop_rt::swap::{Progress, Proposal, Swap};
use fieldloop_rt::{Clock, Controller};
use fieldloop_schedules::Source;
use fieldloop_sim::Field;
use fieldloop_sim::emulator::{Emulator, ModemOptions};

static CALLS_ON_WORKERS: AtomicU64 = AtomicU64::new(0);

/// A thread allocates as it starts and ends, which another test would count.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

struct Counting;

fn count() {
    let mut name = [0u8; 16];
    // SAFETY: The kernel writes at most 16 octets.
    unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
    CALLS_ON_WORKERS.fetch_add(name.starts_with(b"rt:").into(), Ordering::SeqCst);
}

// SAFETY: Every call is passed on unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count();
        // SAFETY: The caller's promises are the ones that this needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count();
        // SAFETY: As above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The example has a segment, a module block and a process. This adds a fast task that is linked to the field, a point
/// of a peer, and a device that has to be commissioned and then reports.
const FAST_TASK: &str = r#"
    [task.fast]
    period = "1ms"
    [block.PID2]
    type = "PID"
    on = "fast"
    IN = "AI1.OUT"
    BKCAL_IN = "AO2.BKCAL_OUT"
    [block.AO2]
    type = "AO"
    on = "rig"
    CHANNEL = "relays.3"
    CAS_IN = "PID2.OUT"
    [io.rio]
    driver = "modbus_tcp"
    address = "127.0.0.1"
    points.lamp.coil = 0
    [block.LAMP]
    type = "DO"
    on = "fast"
    CHANNEL = "rio.lamp"
    [device.NEW]
    segment = "H1"
    address = 0x17
    id = "0011510644-NEW"
    execution = { AI = "20ms" }
    report = { values = ["AI3.OUT"] }
    simulate = { factory_new = true }
    [block.AI3]
    type = "AI"
    on = "NEW"
    CHANNEL = 1
    LO_LIM = 1
    LO_PRI = 5
"#;

#[test]
fn workers_allocate_nothing_while_they_control_and_take_writes() {
    let _turn = ONE_AT_A_TIME.lock();
    let calls = || CALLS_ON_WORKERS.load(Ordering::SeqCst);
    let control =
        std::thread::Builder::new().name("rt:control".to_owned()).spawn(|| drop(std::hint::black_box(Box::new(1))));
    control.unwrap().join().unwrap();
    assert!(calls() >= 2, "the allocator must be able to see a worker");

    let source = Source::new("plant", &format!("{}{FAST_TASK}", include_str!("../examples/feedforward.toml")));
    let (field, controller) = Field::with_controller(&fieldloop_schedules::load(&source).unwrap().0).unwrap();
    let field = field.spawn().unwrap();
    let mut running = Running::start(controller.workers, controller.desk, &Cpus::detect()).unwrap();
    field.start(running.clock());
    let pause = || std::thread::sleep(Duration::from_millis(2));
    while (0..3).any(|unit| running.desk.image().unit_report(unit, Duration::ZERO).unwrap().latency_ns.is_none()) {
        pause();
    }

    let after_start_up = calls();
    let writes = [
        ("PID1.SP", "52"),
        ("PID1.OUT", "1"),
        ("PID1.TAG_DESC", "x"),
        ("LL1.GAIN", "2"),
        ("PID2.GAIN", "3"),
        ("PID2.SP", "101"),
        ("FAN.SP_D", "1"),
    ];
    let mut taken = 0;
    let has_reported = |running: &Running| {
        let traffic = running.desk.image().link_state(2).unwrap().nodes[3].1;
        traffic.reports.count > 0
    };
    while taken < 5 || !has_reported(&running) || running.desk.image().cycles(2).0 < 8 {
        for (name, value) in writes {
            let name = running.desk.image().resolve(name).unwrap();
            running.desk.set(&name, value, None).unwrap();
            taken += loop {
                match running.desk.take_answer() {
                    Some((_, outcome)) => break usize::from(outcome.is_ok()),
                    None => pause(),
                }
            };
        }
    }
    assert_eq!(calls(), after_start_up);

    stop(&running);
}

#[test]
fn workers_allocate_nothing_through_hot_swaps() {
    let _turn = ONE_AT_A_TIME.lock();
    let base = format!("{}{FAST_TASK}", include_str!("../examples/feedforward.toml"));
    let moved =
        |site: &str| base.replace("type = \"PID\"\n    on = \"fast\"", &format!("type = \"PID\"\n    on = \"{site}\""));
    let variants = [
        base.clone() + "[block.DT9]\ntype = 'DT'\non = 'fast'\nIN = 'PID2.OUT'\n",
        moved("rig").replace("\"1ms\"", "\"2ms\""),
        moved("H1").replace("GAIN = 2\n", "GAIN = 3\n"),
        base.clone(),
    ];
    let (field, controller) =
        Field::with_controller(&fieldloop_schedules::load(&Source::new("plant", &base)).unwrap().0).unwrap();
    let surroundings = Arc::new(field.handle(|_| Ok(None)));
    let field = field.spawn().unwrap();
    let mut running = Running::start(controller.workers, controller.desk, &Cpus::detect()).unwrap();
    field.start(running.clock());
    while (0..3).any(|unit| running.desk.image().unit_report(unit, Duration::ZERO).unwrap().latency_ns.is_none()) {
        std::thread::sleep(Duration::from_millis(2));
    }

    let (after_start_up, began) = (CALLS_ON_WORKERS.load(Ordering::SeqCst), Instant::now());
    // A swap with a download is called off if this machine stalls at the wrong moment, and is then made again.
    for (text, generation) in variants.iter().chain(variants[..2].iter().cycle().take(40)).zip(2..) {
        while running.desk.image().generation() < generation {
            let proposal = Proposal::new(Source::new("plant", text));
            let mut swap = Swap::begin(proposal, surroundings.clone(), &running.desk, &running.threads);
            let verdict = loop {
                let now = running.clock().now();
                match swap.advance(&mut running.desk, &mut running.threads, now) {
                    Progress::Ended(verdict) => break verdict,
                    _ => std::thread::sleep(Duration::from_millis(1)),
                }
            };
            assert!(began.elapsed() < Duration::from_mins(5) && verdict.preview.is_some(), "{verdict:?}");
        }
    }
    assert_eq!(CALLS_ON_WORKERS.load(Ordering::SeqCst), after_start_up);
    stop(&running);
}

fn stop(running: &Running) {
    running.request_stop();
    while !running.has_stopped() {
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[test]
fn workers_allocate_nothing_while_their_interfaces_are_lost_and_come_back() {
    let _turn = ONE_AT_A_TIME.lock();
    let directory = tempfile::tempdir().unwrap();
    let segment = |kind: &str| {
        format!(
            "segment.{kind} = {{ interface = {{ {kind} = {:?} }}, macrocycle = '1s', slot_time = 40 }}
            device.{kind}_1 = {{ segment = '{kind}', address = 0x14 }}\n",
            directory.path().join(kind)
        )
    };
    let source = Source::new("plant", &format!("format = 1\n{}{}", segment("modem"), segment("pcie")));
    let plan = fieldloop_schedules::load(&source).unwrap().0;
    let plug_in = || {
        let (plug, pulled) = mpsc::channel::<()>();
        let mut emulator = Emulator::create(&plan, &[0, 1], ModemOptions::default()).unwrap();
        let (began, tick) = (Instant::now(), Duration::from_micros(200));
        std::thread::spawn(move || {
            while pulled.recv_timeout(tick) == Err(mpsc::RecvTimeoutError::Timeout) {
                emulator.advance(began.elapsed());
            }
        });
        plug
    };
    let plug = plug_in();
    let ports = plan.segments.iter().map(|it| fieldloop_drivers::open(it, Role::Host).unwrap().unwrap());
    let controller = Controller::new(&plan, ports.collect()).unwrap();
    let running = Running::start(controller.workers, controller.desk, &Cpus::detect()).unwrap();
    let await_both = |up: bool| {
        let (began, image) = (Instant::now(), running.desk.image());
        let is_so = |link: LinkState| {
            link.interface.is_some_and(|it| it.down != up) && (link.nodes[0].0.stage == Stage::Running) == up
        };
        while !(0..2).all(|unit| image.link_state(unit).is_some_and(is_so)) {
            assert!(began.elapsed() < Duration::from_secs(90), "the interfaces never came to be up: {up}");
            std::thread::sleep(Duration::from_millis(10));
        }
    };
    await_both(true);
    let after_start_up = CALLS_ON_WORKERS.load(Ordering::SeqCst);
    drop(plug);
    await_both(false);
    let _plug = plug_in();
    await_both(true);
    assert_eq!(CALLS_ON_WORKERS.load(Ordering::SeqCst), after_start_up);
    stop(&running);
}
