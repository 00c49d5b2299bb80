//! A plant in virtual time through seeded faults, hot swaps and restarts, with every counter about to wrap.
//!
//! It lasts eight hours, or as long as `FIELDLOOP_SOAK` says. It has a process to itself, to count its descriptors.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers fail their test by panicking")]

mod plant;

use std::time::Duration;

use fieldloop_blocks::text::parse_duration;
use fieldloop_blocks::{Signal, Status};
use fieldloop_rt::swap::Proposal;
use fieldloop_schedules::Source;
use fieldloop_sim::{Noise, Simulation};
use plant::Variant;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// Each has one upset, and time to recover from it.
const EPISODE: Duration = Duration::from_mins(10);
/// The memory in use is compared from one stretch to the next.
const STRETCHES: u32 = 10;
/// The host is restarted only in the first stretch, so that it also gets old.
const UPSETS: [&str; 9] = ["kill", "stop", "swap", "disconnect", "restart", "noise", "babble", "sensor", "swap"];
/// What the heap may differ by, as queues fill and drain.
const SLACK_OCTETS: i64 = 32 << 10;

struct Soak {
    simulation: Simulation,
    random: Pcg64Mcg,
    variant: Variant,
    /// When the host's clock read zero.
    epoch: Duration,
    /// How many of each upset there have been.
    counts: [u32; UPSETS.len()],
}

impl Soak {
    fn run(&mut self, seconds: u64) {
        self.simulation.run_through(self.simulation.now() + Duration::from_secs(seconds));
    }

    fn text(&self, name: &str) -> String {
        let name = self.simulation.image().resolve(name).unwrap();
        name.selector.print(&self.simulation.observe(&name).unwrap())
    }

    fn number(&self, name: &str) -> f64 {
        self.text(name).parse().unwrap()
    }

    fn set(&mut self, name: &str, value: f64) {
        let resolved = self.simulation.image().resolve(name).unwrap();
        self.simulation.set(&resolved, &value.to_string(), None).unwrap();
        loop {
            match self.simulation.take_answer() {
                Some((_, outcome)) => {
                    return outcome.unwrap_or_else(|it| panic!("{it} at {:?}", self.simulation.now()));
                }
                None => self.run(1),
            }
        }
    }

    fn swap(&mut self, variant: Variant) {
        let mut proposal = Proposal::new(Source::new("plant.toml", &variant.text()));
        (proposal.force, self.variant) = (true, variant);
        self.simulation.apply(proposal).unwrap();
        let verdict = loop {
            match self.simulation.take_verdict() {
                Some(verdict) => break verdict,
                None => self.run(1),
            }
        };
        assert_eq!((verdict.refusal, verdict.warnings), (None, vec![]), "at {:?}", self.simulation.now());
    }

    fn upset(&mut self, upset: &str) {
        let device = self.simulation.find_device(["TX", "VALVE"].choose(&mut self.random).unwrap()).unwrap();
        let (length, seed) = (self.random.random_range(1..60), self.random.random());
        match upset {
            "kill" | "stop" => {
                if upset == "kill" {
                    self.simulation.kill_host()
                } else {
                    self.simulation.stop_host()
                }
                self.run(length);
                self.epoch = self.simulation.start_host(&self.variant.worn_plan()).unwrap();
            }
            "swap" => {
                let variant = Variant::random(&mut self.random);
                self.swap(variant);
            }
            "disconnect" => {
                self.simulation.set_connected(device, false);
                self.run(length);
                self.simulation.set_connected(device, true);
            }
            "restart" => self.simulation.restart(device),
            "noise" => {
                self.simulation.set_noise(0, Noise { loss: 0.1, corruption: 0.1, lateness: 0.1 }, seed);
                self.run(length);
                self.simulation.set_noise(0, Noise::default(), seed);
            }
            "babble" => {
                self.simulation.set_babbling(device, true);
                self.run(length);
                self.simulation.set_babbling(device, false);
            }
            _ => {
                let sensor = self.simulation.find_sensor("TX.1").unwrap();
                self.simulation.override_sensor(&sensor, Some(Signal::new(0.0, Status::SENSOR_FAILURE))).unwrap();
                self.run(length);
                self.simulation.override_sensor(&sensor, None).unwrap();
            }
        }
    }

    fn episode(&mut self, upset: usize) {
        let end = self.simulation.now() + EPISODE;
        self.counts[upset] += 1;
        self.upset(UPSETS[upset]);
        self.run(120);
        let setpoint = self.random.random_range(30..70).into();
        ["PID1.SP", "MPC1.SP_1"].into_iter().for_each(|name| self.set(name, setpoint));
        // Over the bus these wrap the device's ST_REV in 23 days, and its invoke ids in three hours.
        (0..20).for_each(|key| self.set("AI1.ALERT_KEY", key.into()));
        self.set("DELAYED.ALERT_KEY", 1.0);
        self.simulation.run_through(end);
        self.check(setpoint, &format!("after {} at {end:?}", UPSETS[upset]));
    }

    fn check(&self, setpoint: f64, context: &str) {
        let modes = ["PID1", "AO1", "MPC1", "AO2"].map(|tag| self.text(&format!("{tag}.MODE_BLK.ACTUAL")));
        assert_eq!(modes, ["Auto", "Cas", "Auto", "Cas"], "{context}");
        for measurement in ["AI1.OUT", "AI2.OUT"] {
            assert!((self.number(measurement) - setpoint).abs() < 0.5, "{measurement} is off {setpoint} {context}");
        }
        // These have executed in every cycle since the host's start, whatever went on around them.
        let (uptime, total) = ((self.simulation.now() - self.epoch).as_secs_f64(), self.number("CLOCK.OUT"));
        assert!((total - uptime).abs() <= 1.0, "{total} s counted in {uptime} s {context}");
        assert!((total - self.number("DELAYED.OUT") - 10.0).abs() < 1e-6, "the dead time is not 10 s {context}");
        assert!(total - self.number("SEQUENCE.seen") < 10.0, "the sequence has stopped calling {context}");
        let report = self.simulation.image().report(self.simulation.now() - self.epoch);
        assert!(report.tasks.iter().all(|unit| unit.overruns == 0), "{report:#?} {context}");
    }
}

#[test]
fn control_recovers_from_every_upset_and_memory_and_descriptors_stay_flat() {
    let length = std::env::var("FIELDLOOP_SOAK").map_or(Duration::from_hours(8), |it| parse_duration(&it).unwrap());
    let variant = Variant::FIRST;
    let (simulation, random) = (Simulation::new(&variant.worn_plan()).unwrap(), Pcg64Mcg::seed_from_u64(1));
    let mut soak = Soak { simulation, random, variant, epoch: Duration::ZERO, counts: [0; _] };
    soak.run(60);
    let (mut heap, mut levels) = (0, Vec::new());
    for stretch in 0..STRETCHES {
        heap += allocation_counter::measure(|| {
            while soak.simulation.now() < length / STRETCHES * (stretch + 1) {
                // Each comes once before chance takes over, so that a short soak has them all.
                let unmet = soak.counts.iter().position(|&count| count == 0);
                let upset =
                    unmet.unwrap_or_else(|| soak.random.random_range(if stretch == 0 { 0 } else { 2 }..UPSETS.len()));
                soak.episode(upset);
            }
            soak.swap(Variant::FIRST);
        })
        .bytes_current;
        levels.push((heap, std::fs::read_dir("/proc/self/fd").unwrap().count()));
        println!("{:?}: {:?} octets and descriptors", soak.simulation.now(), levels[stretch as usize]);
    }
    println!("{:?}", UPSETS.iter().zip(soak.counts).collect::<Vec<_>>());
    assert!(soak.counts.iter().all(|&count| count > 0), "the soak is too short to have every upset");
    let (settled_heap, descriptors) = levels[2];
    assert!(levels[2..].iter().all(|&(heap, open)| heap <= settled_heap + SLACK_OCTETS && open == descriptors));
    for counter in plant::WORN_COUNTERS {
        assert!(soak.number(counter) < f64::from(plant::WORN), "{counter} has not wrapped");
    }
}
