//! What one execution of each block type costs: taking its inputs, executing, and packing its snapshot.
//!
//! `cargo bench -p fieldloop-blocks` prints a Markdown table. Each block is in its normal mode, with inputs that move
//! at every execution, and in the cache. The time is that of the fastest of many rounds, which is the one that the
//! machine disturbed least; the types take turns, so their ratios hold on a noisy machine too.

use std::error::Error;
use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use fieldloop_blocks::snapshot::Part;
use fieldloop_blocks::{Block, BlockType, Class, Cycle, Selector, Signal, Wire, Wiring};

const BLOCKS: usize = 16;
const CYCLES: u32 = 200;
const ROUNDS: u32 = 100;

const ANALOG: Wire = Wire(0);
const DISCRETE: Wire = Wire(1);
const DRIVES: Wire = Wire(2);
const OUTPUTS: Wire = Wire(32);

type Settings = &'static [(&'static str, &'static str)];

/// What a type is given, if it has these parameters, so that it has real work to do.
const SETTINGS: Settings = &[
    ("SP", "1"),
    ("RESET", "100"),
    ("RATE", "1"),
    ("PV_FTIME", "1"),
    ("LAG_TIME", "1"),
    ("ARITH_TYPE", "square_root_flow"),
    ("SELECT_TYPE", "middle"),
    ("CURVE_X", "[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]"),
    ("CURVE_Y", "[0, 1, 4, 9, 16, 25, 36, 49, 64, 81, 100]"),
    ("START_VAL", "[0, 100]"),
    ("DURATION", "[24h]"),
    ("START", "1"),
    ("SP_D", "1"),
    // No solver answers here, so no sample may fall overdue.
    ("SAMPLE_TIME", "24h"),
    ("TIMEOUT", "24h"),
];

/// Each is a further row: a type, what is special about it, and the settings for that.
const VARIANTS: &[(&str, &str, Settings)] = &[
    ("AI", "with alarms", &[("HI_LIM", "80"), ("HI_PRI", "5"), ("LO_LIM", "0"), ("LO_PRI", "5")]),
    ("PID", "with alarms", &[("HI_LIM", "80"), ("HI_PRI", "5"), ("DV_HI_LIM", "5"), ("DV_HI_PRI", "5")]),
    ("PID", "series, external reset", &[("FORM", "series"), ("EXTERNAL_RESET", "on")]),
    ("PID", "with linked tuning", &[("REL_GAIN_IN", "1")]),
    ("PID", "in Man", &[("MODE_BLK", "Man")]),
];

struct Case {
    label: String,
    blocks: Vec<Block>,
    wiring: Wiring,
    snapshot: Vec<AtomicU64>,
    fastest: Duration,
}

impl Case {
    fn new(block_type: &BlockType, label: String, special: Settings) -> Result<Self, Box<dyn Error>> {
        let mut block = block_type.instantiate();
        let start = [("OUT", "50")].into_iter().filter(|_| block_type.name == "PID");
        for (name, value) in SETTINGS.iter().chain(special).copied().chain(start) {
            if let Some(parameter) = block_type.named(name) {
                block.configure(&Selector::from(parameter).parse(value, None)?)?;
            }
        }
        let mut wiring = Wiring::default();
        (wiring.drive, wiring.outputs) = (DRIVES, OUTPUTS);
        (0..block_type.channels()).for_each(|lane| wiring.set_reading(lane, ANALOG));
        for input in block_type.inputs().filter(|input| input.class == Class::Input && !input.occasional) {
            if !input.is_discrete() {
                wiring.link(block_type, input.index, ANALOG);
            } else if input.name.starts_with("IN_D") {
                wiring.link(block_type, input.index, DISCRETE);
            }
        }
        let snapshot = (0..Part::Dynamic.words(block_type)).map(|_| AtomicU64::new(0)).collect();
        Ok(Self { label, blocks: vec![block; BLOCKS], wiring, snapshot, fastest: Duration::MAX })
    }

    fn time_round(&mut self, wires: &mut [Signal]) {
        let (cycle, began) = (Cycle::new(Duration::from_millis(100)), Instant::now());
        for count in 0..CYCLES {
            wires[ANALOG.index()].value = if count % 2 == 0 { 0.999 } else { 1.001 };
            for block in &mut self.blocks {
                block.step(black_box(&cycle), black_box(&self.wiring), wires, &self.snapshot);
            }
        }
        self.fastest = self.fastest.min(began.elapsed());
    }

    fn nanoseconds(&self) -> f64 {
        self.fastest.as_secs_f64() * 1e9 / f64::from(CYCLES) / BLOCKS as f64
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut cases = Vec::new();
    for block_type in BlockType::ALL {
        cases.push(Case::new(block_type, block_type.name.to_owned(), &[])?);
        for (name, label, settings) in VARIANTS.iter().filter(|(name, ..)| *name == block_type.name) {
            cases.push(Case::new(block_type, format!("{name}, {label}"), settings)?);
        }
    }
    let mut wires = [Signal::good(1.0); 64];
    for _ in 0..ROUNDS {
        cases.iter_mut().for_each(|case| case.time_round(&mut wires));
    }
    let pid = cases.iter().find(|case| case.label == "PID").ok_or("there is no PID")?.nanoseconds();
    println!("| Block | ns | PID = 1 |\n|---|---|---|");
    for case in &cases {
        if let Some(block) =
            case.blocks.iter().find(|block| block.actual_mode() != block.target_mode() || block.alarms().count() > 0)
        {
            return Err(format!(
                "{} is in {:?} or in alarm, so its time means nothing",
                case.label,
                block.actual_mode()
            )
            .into());
        }
        println!("| {} | {:.1} | {:.2} |", case.label, case.nanoseconds(), case.nanoseconds() / pid);
    }
    Ok(())
}
