//! A thousand random swaps, beside a twin that has none.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::proposal;
use crate::support::VirtualPlant;

/// Loops that never settle: in one task, across tasks whose periods do not divide, and from the field through the host
/// and back. No swap touches them, though the blocks around them come and go.
const UNTOUCHED: &str = r#"format = 1
task.A.period = "20ms"
task.B.period = "30ms"
task.C.period = "170ms"
io.mem.driver = "memory"
segment.H1 = { interface = "sim", macrocycle = "500ms" }
device.TX = { segment = "H1", address = 0x14, execution = { AI = "20ms", PID = "30ms" }, class = "link_master" }
device.VALVE = { segment = "H1", address = 0x15, execution = { AO = "30ms", PID = "30ms" } }
block.U1_AI = { type = "AI", on = "A", CHANNEL = "mem.1", PV_FTIME = 0.2, HI_LIM = 40, HI_PRI = 5 }
block.U1_DT = { type = "DT", on = "A", IN = "U1_AI.OUT", DEAD_TIME = 0.7 }
block.U1_PID = { type = "PID", on = "A", IN = "U1_DT.OUT", BKCAL_IN = "U1_AO.BKCAL_OUT", SP = 40, GAIN = 3, RESET = 2, RATE = 0.1 }
block.U1_AO = { type = "AO", on = "A", CHANNEL = "mem.2", CAS_IN = "U1_PID.OUT" }
process.u1 = { measured_by = "mem.1", noise = 0.3, seed = 1, terms = [{ input = "mem.2", lag = "1s" }] }
block.U2_AI = { type = "AI", on = "C", CHANNEL = "mem.3" }
block.U2_PID = { type = "PID", on = "B", IN = "U2_AI.OUT", BKCAL_IN = "U2_AO.BKCAL_OUT", SP = 40, GAIN = 3, RESET = 0.3 }
block.U2_AO = { type = "AO", on = "A", CHANNEL = "mem.3", CAS_IN = "U2_PID.OUT", SP_RATE_UP = 170, SP_RATE_DN = 130 }
block.U2_INT = { type = "INT", on = "C", IN_1 = "U2_PID.OUT" }
block.U3_AI = { type = "AI", on = "TX", CHANNEL = 1 }
block.U3_LL = { type = "LL", on = "H1", IN = "U3_AI.OUT", LAG_TIME = 1 }
block.U3_PID = { type = "PID", on = "B", IN = "U3_LL.OUT", BKCAL_IN = "U3_AO.BKCAL_OUT", SP = 60, GAIN = 1, RESET = 5 }
block.U3_AO = { type = "AO", on = "VALVE", CHANNEL = 1, CAS_IN = "U3_PID.OUT" }
process.u3 = { measured_by = "TX.1", noise = 0.3, seed = 2, terms = [{ input = "VALVE.1", lag = "3s" }] }
"#;
const WATCHED: [&str; 13] = [
    "U1_AI.OUT.STATUS",
    "U1_AI.HI_ALM",
    "U1_PID.MODE_BLK",
    "U2_AO.BKCAL_OUT.STATUS",
    "U1_DT.OUT",
    "U1_PID.OUT",
    "U1_AO.OUT",
    "U2_PID.OUT",
    "U2_AO.OUT",
    "U2_INT.OUT",
    "U3_LL.OUT",
    "U3_PID.OUT",
    "U3_AO.OUT",
];

/// A loop with a standing error of 2 %, so that any careless change of gain would step its output by at least 1 %.
#[derive(Clone)]
struct Touched {
    /// Of its source, its PID and its AO.
    sites: [&'static str; 3],
    gain: f64,
    reset: f64,
    filtered: bool,
}

/// With the largest gain and the shortest reset the output ramps by 4 × 2 % in 2000 s.
const STEEPEST: f64 = 4.0 * 2.0 / 2000.0;
const SAMPLE: Duration = Duration::from_millis(70);

#[derive(Clone)]
struct Variant {
    loops: [Touched; 3],
    /// The period of task D, and of task E if there is one.
    periods: (u32, Option<u32>),
    spares: u32,
}

impl Variant {
    fn text(&self) -> String {
        let loops = self.loops.iter().zip(1..).map(|(Touched { sites: [source, pid, ao], gain, reset, filtered }, n)| {
            let (filter, input) = match filtered {
                true => (format!("block.V{n}_LL = {{ type = 'LL', on = '{source}', IN = 'V{n}_IN.OUT', LAG_TIME = 1 }}\n"), "LL"),
                false => (String::new(), "IN"),
            };
            format!(
                "block.V{n}_IN = {{ type = 'LL', on = '{source}', IN = 48 }}
                {filter}block.V{n}_PID = {{ type = 'PID', on = '{pid}', IN = 'V{n}_{input}.OUT', BKCAL_IN = 'V{n}_AO.BKCAL_OUT', SP = 50, GAIN = {gain}, RESET = {reset} }}
                block.V{n}_AO = {{ type = 'AO', on = '{ao}', CHANNEL = 'mem.1{n}', CAS_IN = 'V{n}_PID.OUT', SP = 20 }}
                block.V{n}_SEEN = {{ type = 'AI', on = 'A', CHANNEL = 'mem.1{n}' }}\n"
            )
        });
        let spares = (0..self.spares)
            .map(|n| format!("block.S{n} = {{ type = 'TMR', on = '{}' }}\n", ["A", "B", "C"][n as usize % 3]));
        let tasks = [("D", Some(self.periods.0)), ("E", self.periods.1)];
        let tasks =
            tasks.into_iter().filter_map(|(name, period)| Some(format!("task.{name}.period = '{}ms'\n", period?)));
        // The spares go first, so that they shift every other block's place.
        UNTOUCHED.replacen("block.U1_AI", &(tasks.chain(spares).collect::<String>() + "block.U1_AI"), 1)
            + &loops.collect::<String>()
    }

    fn mutate(&mut self, random: &mut Pcg64Mcg) {
        let tasks: &[_] = if self.periods.1.is_some() { &["A", "B", "C", "D", "E"] } else { &["A", "B", "C", "D"] };
        let touched = &mut self.loops[random.random_range(0..3)];
        match random.random_range(0..100) {
            0..30 => {
                (touched.gain, touched.reset) =
                    (0.5 * f64::from(random.random_range(1..=8)), random.random_range(2000.0..4000.0))
            }
            30..60 => touched.sites[random.random_range(0..3)] = tasks.choose(random).unwrap(),
            60..64 => touched.sites[1] = ["H1", "TX", "VALVE"].choose(random).unwrap(),
            64..72 => touched.filtered ^= true,
            72..82 => self.spares = random.random_range(0..7),
            82..92 => self.periods.0 = *[10, 25, 70, 200].choose(random).unwrap(),
            _ if self.periods.1.is_none() => self.periods.1 = Some(random.random_range(5..90)),
            _ => {
                self.periods.1 = None;
                self.loops
                    .iter_mut()
                    .flat_map(|it| &mut it.sites)
                    .filter(|site| **site == "E")
                    .for_each(|site| *site = "B");
            }
        }
    }
}

struct Pair {
    swapped: VirtualPlant,
    twin: VirtualPlant,
    /// Each touched loop's output and what its channel reads, as last seen.
    outputs: Vec<(String, f64)>,
}

impl Pair {
    fn advance(&mut self, context: &str) {
        let time = self.swapped.0.now() + SAMPLE;
        [&mut self.swapped, &mut self.twin].into_iter().for_each(|plant| plant.0.run_through(time));
        for name in WATCHED {
            assert_eq!(self.swapped.text(name), self.twin.text(name), "{name} at {time:?} in {context}");
        }
        for (name, last) in &mut self.outputs {
            let step = self.swapped.number(name) - std::mem::replace(last, self.swapped.number(name));
            // What a PID has integrated over a few macrocycles can arrive at once, when its way gets shorter.
            assert!(step.abs() <= 3.0 * STEEPEST, "{name} stepped by {step} at {time:?} in {context}");
        }
    }
}

fn swap_at_random(seed: u64, swaps: u64) {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let touched = Touched { sites: ["A"; 3], gain: 1.0, reset: 3000.0, filtered: false };
    let mut variant = Variant { loops: std::array::repeat(touched), periods: (10, None), spares: 0 };
    let [mut swapped, mut twin] = [(); 2].map(|()| VirtualPlant::new(&variant.text()));
    [&mut swapped, &mut twin].into_iter().for_each(|plant| _ = plant.run("20s"));
    let names = (1..=3).flat_map(|n| [format!("V{n}_AO.OUT"), format!("V{n}_SEEN.OUT")]);
    let outputs: Vec<_> = names.map(|name| (name.clone(), swapped.number(&name))).collect();
    let (first, mut pair) = (outputs.clone(), Pair { swapped, twin, outputs });
    for swap in 0..swaps {
        (0..random.random_range(1..3)).for_each(|_| variant.mutate(&mut random));
        let context = format!("swap {swap} of seed {seed}");
        pair.swapped.0.apply(proposal(&variant.text())).unwrap();
        let verdict = loop {
            pair.advance(&context);
            if let Some(verdict) = pair.swapped.0.take_verdict() {
                break verdict;
            }
        };
        assert_eq!(
            (verdict.refusal, verdict.warnings, verdict.generation),
            (None, vec![], Some(swap + 2)),
            "{context}: {}",
            verdict.findings
        );
        (0..random.random_range(0..8)).for_each(|_| pair.advance(&context));
    }
    (0..100).for_each(|_| pair.advance("the end"));
    for n in 1..=3 {
        let modes = [format!("V{n}_PID.MODE_BLK.ACTUAL"), format!("V{n}_AO.MODE_BLK.ACTUAL")]
            .map(|name| pair.swapped.text(&name));
        assert_eq!(modes, ["Auto", "Cas"], "loop {n} of seed {seed}");
    }
    assert!(
        first.iter().zip(&pair.outputs).all(|(first, last)| last.1 > first.1 + 0.05),
        "the loops must have been in control"
    );
    let report = pair.swapped.0.image().report(pair.swapped.0.now());
    assert!(report.tasks.iter().all(|unit| (unit.overruns, unit.late_inputs) == (0, 0)), "{report:#?}");
}

#[test]
fn through_a_thousand_swaps_untouched_loops_are_bit_identical_and_others_do_not_bump() {
    (0..4).for_each(|seed| swap_at_random(seed, 250));
}
