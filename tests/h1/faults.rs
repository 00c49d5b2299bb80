//! Seeded runs in which everything goes wrong for a while. The rules are checked from the frames on the wire.
//!
//! `FIELDLOOP_SEEDS=1000` makes it the long run, and `FIELDLOOP_SEEDS=17..18` repeats one seed.

use std::ops::Range;
use std::time::Duration;

use fieldloop_h1::{DeviceId, Frame, Identity, Node, Tag};
use fieldloop_schedules::Plan;
use fieldloop_sim::{Newcomer, Noise, Transmission};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::rig::{BACKUP, SECOND, flow_loops, frame, in_valve, only};
use crate::support::{VirtualPlant, edit, plan};

const QUICK: Range<u64> = 0..40;
const TAGS: [&str; 6] = ["FT0", "FV0", "FT1", "FV1", "FT2", "FV2"];
const MACROCYCLE: Duration = Duration::from_millis(500);
const STALE_COUNT: u32 = 3;
const STEP: Duration = Duration::from_millis(100);

struct Run<'a> {
    plan: &'a Plan,
    plant: VirtualPlant,
    random: Pcg64Mcg,
    devices: Vec<fieldloop_sim::DeviceHandle>,
    /// When the host started, while it runs.
    host: Option<Duration>,
    /// The slots that the host has compelled.
    compels: u64,
    /// When a publication of AI0 was last on the wire intact.
    published: Duration,
    /// The link time's lag behind the simulation's, and when that last changed.
    lag: (Duration, Duration),
}

impl Run<'_> {
    fn inflict(&mut self) {
        let (device, plant) = (*self.devices.choose(&mut self.random).unwrap(), &mut self.plant.0);
        match self.random.random_range(0..12) {
            0 | 1 => {
                let [loss, corruption, lateness] =
                    [(); 3].map(|()| *[0.0, 0.02, 0.1, 0.3].choose(&mut self.random).unwrap());
                plant.set_noise(0, Noise { loss, corruption, lateness }, self.random.random());
            }
            2 => plant.set_babbling(device, true),
            3 | 4 => self.devices.iter().for_each(|&device| plant.set_babbling(device, false)),
            5 => plant.set_connected(device, false),
            6 => self.devices.iter().for_each(|&device| plant.set_connected(device, true)),
            7 => plant.restart(device),
            8 if self.devices.len() < TAGS.len() + 2 => {
                let id = DeviceId::new(&format!("0003020001STRAY{}", self.devices.len())).unwrap();
                let (identity, node) =
                    (Identity { tag: Tag::new("STRAY").unwrap(), id }, Some(plant.whereabouts(device).0));
                // One that is commissioned has the twin's blocks, so it must not be a valve's twin.
                let commissioned = self.random.random() && [0, 2, 4].iter().any(|&it| self.devices[it] == device);
                self.devices.push(plant.plug_in(device, Newcomer { identity, node, commissioned }));
            }
            9 => {
                plant.kill_host();
                self.host = None;
            }
            10 | 11 if self.host.is_none() => self.host = Some(plant.start_host(self.plan).unwrap()),
            _ => {}
        }
    }

    fn run(&mut self, length: Duration) {
        for _ in 0..length.div_duration_f64(STEP) as u32 {
            self.plant.0.run_through(self.plant.0.now() + STEP);
            self.plant.0.capture(0).iter().for_each(|transmission| self.check_frame(transmission));
            self.check_staleness();
        }
    }

    /// No scheduled frame starts late, and no exchange that the LAS starts reaches into a slot.
    fn check_frame(&mut self, transmission: &Transmission) {
        let (segment, start) = (&self.plan.segments[0], transmission.start);
        let published = segment.devices[0].publications[0].container.address;
        if matches!(frame(transmission), Some(Frame::Publication { source, .. }) if source == published)
            && !transmission.collided
        {
            self.published = transmission.end;
        }
        if let Some(Frame::TimeDistribution { time, .. }) = frame(transmission) {
            self.lag = if self.lag.0 == start - time { self.lag } else { (start - time, start) };
        }
        let Some(epoch) = self.host.filter(|&epoch| transmission.sender == Node::HOST && start >= epoch) else {
            return;
        };
        let phase = Duration::from_nanos(((start - epoch).as_nanos() % MACROCYCLE.as_nanos()) as u64);
        let room = segment
            .schedule
            .slots
            .iter()
            .map(|slot| (slot.start + MACROCYCLE - phase).as_nanos() % MACROCYCLE.as_nanos())
            .min();
        let (room, length) = (Duration::from_nanos(room.unwrap() as u64), transmission.end - start);
        match frame(transmission).unwrap() {
            Frame::CompelData { destination, .. } => {
                assert!(
                    segment.schedule.slots.iter().any(|slot| (slot.publisher, slot.start) == (destination, phase)),
                    "late at {start:?}"
                );
                self.compels += 1;
            }
            Frame::PassToken { octets, .. } => {
                assert!(length + fieldloop_h1::OCTET * octets.into() <= room, "at {start:?}")
            }
            Frame::ProbeNode { .. } => assert!(length + segment.settings.response_window() <= room, "at {start:?}"),
            _ => {}
        }
    }

    /// The PID looks once a macrocycle, so it may show a stale link that much later. A step of the link time can put
    /// that look off by another macrocycle, and a PID that is restarting does not look at all.
    fn check_staleness(&self) {
        let (now, silence) = (self.plant.0.now(), self.plant.0.now() - self.published);
        let looks = 1 + u32::from(now < self.lag.1 + 2 * MACROCYCLE);
        if silence > MACROCYCLE * (STALE_COUNT + looks) && self.published > Duration::ZERO {
            let (status, mode) = (self.plant.text("PID0.IN.STATUS"), self.plant.text("PID0.MODE_BLK.ACTUAL"));
            assert!(status.starts_with("bad") || mode == "OOS", "{status} in {mode} after {silence:?} at {now:?}");
        }
    }

    fn schedulers(&self) -> usize {
        let host = self.host.is_some() && self.plant.link().scheduler == Some(Node::HOST);
        usize::from(host) + self.devices.iter().filter(|&&device| self.plant.0.is_las(device)).count()
    }
}

fn run(seed: u64, plan: &Plan) {
    let mut plant = VirtualPlant(fieldloop_sim::Simulation::new(plan).unwrap());
    plant.0.capture(0);
    let (devices, random) = (TAGS.map(|tag| plant.device(tag)).to_vec(), Pcg64Mcg::seed_from_u64(seed));
    let mut run = Run {
        plan,
        plant,
        random,
        devices,
        host: Some(Duration::ZERO),
        compels: 0,
        published: Duration::ZERO,
        lag: Default::default(),
    };
    for _ in 0..25 {
        let pause = run.random.random_range(0..3_000_000);
        run.run(Duration::from_micros(pause));
        run.plant.0.run_through(run.plant.0.now() + Duration::from_micros(pause % 100_000));
        run.plant.0.capture(0).iter().for_each(|transmission| run.check_frame(transmission));
        run.inflict();
    }

    run.plant.0.set_noise(0, Noise::default(), 0);
    for &device in &run.devices {
        run.plant.0.set_babbling(device, false);
        run.plant.0.set_connected(device, true);
    }
    run.run(5 * SECOND);
    let backups = [0, 3].iter().any(|&backup| run.plant.0.whereabouts(run.devices[backup]).0.is_permanent());
    assert!(
        run.schedulers() == 1 || (run.schedulers() == 0 && run.host.is_none() && !backups),
        "{} schedulers",
        run.schedulers()
    );

    run.host = run.host.or_else(|| run.plant.0.start_host(plan).ok());
    run.run(60 * SECOND);
    assert!(
        run.plant.all_run(),
        "{:X?}",
        run.plant.link().nodes.iter().map(|(it, _)| (it.node, it.stage, it.fault)).collect::<Vec<_>>()
    );
    let before = (std::mem::take(&mut run.compels), run.plant.link());
    run.run(30 * SECOND);
    let after = run.plant.link();
    assert!((0..3).all(|n| run.plant.controls(n)) && run.schedulers() == 1 && after.scheduler == Some(Node::HOST));
    let compelled =
        plan.segments[0].schedule.slots.iter().filter(|slot| slot.publisher.node != Node::HOST).count() as u64;
    assert_eq!(
        (run.compels, after.counters.unanswered_compels),
        (60 * compelled, before.1.counters.unanswered_compels)
    );
    assert_eq!(after.counters.skipped_slots, 0);
}

#[test]
fn no_run_of_faults_breaks_a_rule() {
    let seeds = std::env::var("FIELDLOOP_SEEDS").map_or(QUICK, |seeds| {
        let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
        first.parse().unwrap()..end.parse().unwrap()
    });
    let site = |n| [in_valve(n), format!("FT{n}"), "H1".to_owned()][usize::from(n)].clone();
    let text = flow_loops(3, "500ms", site, only(&["FT0", "FV1"], BACKUP));
    let plans = [plan(&text), plan(&edit(&text, "[segment.H1]", "[segment.H1]\npublication = \"10ms\""))];
    let failed = seeds.filter(|&seed| std::panic::catch_unwind(|| run(seed, &plans[seed as usize % 2])).is_err());
    assert_eq!(failed.collect::<Vec<_>>(), [0u64; 0], "the seeds that failed");
}

/// The last publication comes in the macrocycle at 59.5 s. Each later one that is missed counts.
#[test]
fn a_link_turns_bad_at_its_stale_count_and_no_sooner() {
    for count in [1, 2, 5] {
        let text = flow_loops(1, "500ms", in_valve, |_| String::new());
        let (good, bad) = (59_900 + 500 * (count - 1), 59_900 + 500 * count);
        VirtualPlant::new(&edit(&text, "[segment.H1]", &format!("[segment.H1]\nstale_count = {count}"))).play(&format!(
            "59.9s disconnect FT0\n{good}ms expect PID0.IN.STATUS good\n{bad}ms expect PID0.IN.STATUS bad:no_comm_last_value"
        ));
    }
}
