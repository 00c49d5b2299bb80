//! The plant that is soaked: a loop on a segment, one under an MPC, and witnesses that no upset may touch.

use fieldloop_blocks::Block;
use fieldloop_blocks::state::Layouts;
use fieldloop_schedules::{Plan, Source};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;

/// Where the 16-bit counters start.
pub(crate) const WORN: u16 = u16::MAX - 3;
pub(crate) const WORN_COUNTERS: [&str; 2] = ["DELAYED.ST_REV", "MPC1.N_SAMPLES"];
/// The dead time's clock counts nanoseconds in 64 bits, and starts five minutes before their end.
const WORN_CLOCK: u64 = u64::MAX - 300_000_000_000;

const FIXED: &str = r#"format = 1
task.T.period = "1s"
io.mem.driver = "memory"
segment.H1 = { interface = "sim", macrocycle = "1s" }
device.TX = { segment = "H1", address = 0x14, class = "link_master", execution = { AI = "30ms", PID = "40ms" } }
device.VALVE = { segment = "H1", address = 0x15, execution = { AO = "40ms", PID = "40ms" } }
block.AI1 = { type = "AI", on = "TX", CHANNEL = 1, HI_LIM = 50, HI_PRI = 8 }
block.AO1 = { type = "AO", on = "VALVE", CHANNEL = 1, CAS_IN = "PID1.OUT" }
process.field = { measured_by = "TX.1", terms = [{ input = "VALVE.1", lag = "10s" }] }

block.AI2 = { type = "AI", on = "T", CHANNEL = "mem.1" }
block.AO2 = { type = "AO", on = "T", CHANNEL = "mem.2", CAS_IN = "MPC1.OUT_1" }
process.host = { measured_by = "mem.1", terms = [{ input = "mem.2", lag = "30s" }] }

block.CLOCK = { type = "INT", on = "T", IN_1 = 1 }
block.DELAYED = { type = "DT", on = "T", IN = "CLOCK.OUT", DEAD_TIME = 10 }

[block.MPC1]
type = "MPC"
on = "T"
IN_1 = "AI2.OUT"
BKCAL_IN_1 = "AO2.BKCAL_OUT"
SP_1 = 50
SAMPLE_TIME = "20s"
HORIZON = 10
model = { IN_1.OUT_1 = { gain = 1, lag = "30s" } }

[block.SEQUENCE]
type = "FFB"
on = "T"
language = "execution"
variables = { seen = 0 }
source = """
Name = Read
Set = TRUE
ON = seen = readvalue(CLOCK.OUT)
"""
"#;

#[derive(Clone, Copy)]
pub(crate) struct Variant {
    site: &'static str,
    gain: f64,
    spares: u32,
}

impl Variant {
    pub(crate) const FIRST: Self = Self { site: "VALVE", gain: 0.5, spares: 0 };

    pub(crate) fn random(random: &mut Pcg64Mcg) -> Self {
        let site = ["VALVE", "TX", "H1", "T"].choose(random).unwrap();
        Self { site, gain: random.random_range(0.4..0.8), spares: random.random_range(0..4) }
    }

    pub(crate) fn text(self) -> String {
        let Self { site, gain, spares } = self;
        let spares = (0..spares).map(|number| format!("[block.SPARE{number}]\ntype = 'TMR'\non = 'T'\n"));
        format!(
            "{FIXED}{}[block.PID1]\ntype = 'PID'\non = '{site}'\nIN = 'AI1.OUT'\nBKCAL_IN = 'AO1.BKCAL_OUT'
            SP = 50\nGAIN = {gain}\nRESET = 10",
            spares.collect::<String>()
        )
    }

    /// Its plan, with the counters of the host's blocks just before their wrap.
    pub(crate) fn worn_plan(self) -> Plan {
        let mut plan = fieldloop_schedules::load(&Source::new("plant.toml", &self.text())).unwrap().0;
        let worn: usize = plan.tasks[0].program.steps.iter_mut().map(|step| wear(&mut step.block)).sum();
        assert_eq!(worn, plan.tasks[0].program.steps.len() + 3, "a counter has another name now");
        plan
    }
}

/// Finds the counters by their names in the stored format, and returns how many there were.
fn wear(block: &mut Block) -> usize {
    let layout = serde_json::to_value(&*Layouts::default().of(block)).unwrap();
    let fields: Vec<(String, usize)> = serde_json::from_value(layout["fields"].clone()).unwrap();
    let words = fields.iter().flat_map(|(name, words)| {
        let worn = match name.as_str() {
            "ST_REV" | "N_SAMPLES" | "N_RESET" => Some(WORN.into()),
            "history.now" => Some(WORN_CLOCK),
            _ => None,
        };
        std::iter::repeat_n(worn, *words)
    });
    let mut next = words.clone();
    block.load_words(|| next.next().flatten());
    words.flatten().count()
}
