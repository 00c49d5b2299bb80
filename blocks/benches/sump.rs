//! What one execution of the sump example's program costs, beside a TMR block in the same run.
//!
//! `cargo bench -p fieldloop-blocks --bench sump`. An execution takes the inputs from wires, runs, puts the outputs on
//! wires and packs the snapshot. The level rises and falls all the time, so every branch is taken. The time is that of
//! the fastest of many rounds, which is the one that the machine disturbed least.

use std::error::Error;
use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use fieldloop_blocks::flexible::{Definition, Language};
use fieldloop_blocks::snapshot::Part;
use fieldloop_blocks::{Block, BlockType, Cycle, Signal, Wire, Wiring};

const ROUNDS: u32 = 200;
/// How many switches are under water, in turn, for `DWELL` executions each.
const TIDE: [usize; 10] = [0, 1, 2, 1, 0, 1, 2, 3, 2, 1];
const DWELL: usize = 200;
const SWITCHES: usize = 3;

/// The time for one execution, and how many executions had an output on.
fn round(block: &mut Block) -> (f64, usize) {
    let (block_type, mut wiring, mut wires) = (block.block_type(), Wiring::default(), [Signal::good(0.0); 8]);
    (0..SWITCHES as u32).zip(block_type.inputs()).for_each(|(wire, it)| wiring.link(block_type, it.index, Wire(wire)));
    wiring.outputs = Wire(SWITCHES as u32);
    let snapshot: Vec<_> = (0..Part::Dynamic.words(block_type)).map(|_| AtomicU64::new(0)).collect();
    let (cycle, mut pumping, began) = (Cycle::new(Duration::from_millis(100)), 0, Instant::now());
    for level in TIDE {
        (0..SWITCHES).for_each(|switch| wires[switch].value = f64::from(u8::from(switch < level)));
        for _ in 0..DWELL {
            block.step(black_box(&cycle), black_box(&wiring), &mut wires, &snapshot);
            pumping += usize::from(wires[SWITCHES].value + wires[SWITCHES + 1].value > 0.0);
        }
    }
    (began.elapsed().as_secs_f64() * 1e9 / (TIDE.len() * DWELL) as f64, pumping)
}

fn main() -> Result<(), Box<dyn Error>> {
    let definition =
        Definition::new(Language::StructuredText, include_str!("../../examples/sump/pumps.st"), Vec::new());
    let (mut sump, _) = Block::flexible(&definition).map_err(|findings| format!("{findings:?}"))?;
    let (mut timer, mut fastest) = (BlockType::find("TMR")?.instantiate(), [f64::INFINITY; 2]);
    for _ in 0..ROUNDS {
        let (time, pumping) = round(&mut sump);
        // From the high switch until the sump is dry: twice in a tide, for two turns and for four.
        if pumping != 6 * DWELL {
            return Err("the pumps did not run as they should, so the time means nothing".into());
        }
        fastest = [fastest[0].min(time), fastest[1].min(round(&mut timer).0)];
    }
    println!("| Block | ns | TMR = 1 |\n|---|---|---|");
    println!("| FFB, sump | {:.1} | {:.2} |\n| TMR | {:.1} | 1.00 |", fastest[0], fastest[0] / fastest[1], fastest[1]);
    Ok(())
}
