//! Plays a case, and records what an engineer could trace: parameters of its blocks at the end of every cycle.

use std::path::Path;
use std::time::Duration;

use fieldloop_blocks::{Block, Mode, Selector, Signal, Status};
use fieldloop_rt::image::Name;
use fieldloop_schedules::Source;
use fieldloop_sim::Simulation;
use fieldloop_sim::scenario::Scenario;

use crate::case::Case;
use crate::design::{Design, Strategy};
use crate::text;

/// A block's part in its plant. A splitter has two, one for each output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Valve,
    ShutValve,
    Transmitter,
    LoadTransmitter,
    LeadLag,
    Controller,
    SecondController,
    /// The ratio, bias, selector or splitter, as it feeds the valve.
    Helper,
    /// The splitter, as it feeds the shut valve.
    ShutLeg,
    /// The rig's view of a motor's contactor.
    Running,
    Total,
}

/// A block at the end of one cycle. Each value is in percent of its scale, counted from the lower number.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row {
    pub(crate) mode: Mode,
    pub(crate) out: Signal,
    pub(crate) back: Signal,
    pub(crate) input: Signal,
    pub(crate) pv: Signal,
    pub(crate) setpoint: Signal,
    pub(crate) feedforward: Signal,
    /// The lower and the higher end of the scale of `out`.
    pub(crate) out_scale: [f64; 2],
    pub(crate) pv_scale: [f64; 2],
}

/// The parameters behind a [`Row`], in the order of its fields, each with its scale. An empty name is none.
type Columns = [(&'static str, &'static str); 6];

fn columns(role: Role, design: &Design) -> Columns {
    const NONE: (&str, &str) = ("", "");
    let with_back = |out, back, scale| [(out, scale), (back, scale), NONE, NONE, NONE, NONE];
    let with_input = |out_scale, input| [("OUT", out_scale), NONE, input, NONE, NONE, NONE];
    match role {
        Role::Valve | Role::ShutValve => with_input("", ("CAS_IN", "PV_SCALE")),
        Role::Transmitter | Role::LoadTransmitter => with_input("OUT_SCALE", ("FIELD_VAL", "")),
        Role::LeadLag => with_input("OUT_SCALE", ("IN", "OUT_SCALE")),
        Role::Controller if design.strategy == Strategy::Predictive => with_back("OUT_1", "BKCAL_IN_1", "OUT_SCALE_1"),
        Role::Controller | Role::SecondController => [
            ("OUT", "OUT_SCALE"),
            ("BKCAL_IN", "OUT_SCALE"),
            ("IN", "PV_SCALE"),
            ("PV", "PV_SCALE"),
            ("SP_WRK", "PV_SCALE"),
            ("FF_VAL", "FF_SCALE"),
        ],
        Role::Helper if design.strategy == Strategy::SplitRange => with_back("OUT_2", "BKCAL_IN_2", "OUT_2_RANGE"),
        Role::Helper => with_back("OUT", "BKCAL_IN", "OUT_SCALE"),
        Role::ShutLeg => with_back("OUT_1", "BKCAL_IN_1", "OUT_1_RANGE"),
        Role::Running => with_back("OUT_D", "", ""),
        Role::Total => with_back("OUT", "", ""),
    }
}

impl Role {
    /// The roles that a strategy has.
    pub(crate) fn all(design: &Design) -> Vec<Self> {
        if design.strategy == Strategy::Motor {
            return vec![Self::Running, Self::Total];
        }
        let is_split = design.strategy == Strategy::SplitRange;
        let roles = [
            (Self::Valve, true),
            (Self::ShutValve, is_split),
            (Self::Transmitter, true),
            (Self::LoadTransmitter, design.measures_load()),
            (Self::LeadLag, design.has_feedforward()),
            (Self::Controller, true),
            (Self::SecondController, design.has_second_controller()),
            (Self::Helper, is_split || matches!(design.strategy, Strategy::Ratio | Strategy::Override)),
            (Self::ShutLeg, is_split),
        ];
        roles.into_iter().filter(|(_, is_there)| *is_there).map(|(role, _)| role).collect()
    }

    /// Those that move the process.
    pub(crate) fn actuators(design: &Design) -> Vec<Self> {
        let mut roles = Self::all(design);
        roles.retain(|role| matches!(role, Self::Valve | Self::ShutValve | Self::Running));
        roles
    }

    /// The tags that the block can have.
    fn tags(self) -> &'static [&'static str] {
        match self {
            Self::Valve => &["V", "V1", "V2", "V3"],
            Self::ShutValve => &["W"],
            Self::Transmitter => &["Q"],
            Self::LoadTransmitter => &["D"],
            Self::LeadLag => &["L"],
            Self::Controller => &["C"],
            Self::SecondController => &["S"],
            Self::Helper | Self::ShutLeg => &["R"],
            Self::Running => &["RUNNING"],
            Self::Total => &["TOTAL"],
        }
    }
}

/// Reads one parameter in percent of its scale, or as it is if it has none.
struct Column {
    value: Selector,
    scale: Option<[Selector; 2]>,
}

impl Column {
    fn scale(&self, block: &Block) -> [f64; 2] {
        let [one, other] = self.scale.map_or([0.0, 100.0], |ends| ends.map(|end| number(end, block)));
        [one.min(other), one.max(other)]
    }

    fn read(&self, block: &Block) -> Signal {
        let [low, high] = self.scale(block);
        let status = block.signal(self.value.parameter.index).map_or(Status::GOOD, |signal| signal.status);
        Signal::new(100.0 * (number(self.value, block) - low) / (high - low), status)
    }
}

fn number(selector: Selector, block: &Block) -> f64 {
    selector.read(block).and_then(|value| value.number()).unwrap()
}

/// A role in one generation of the plant.
struct Probe {
    out: Name,
    columns: [Option<Column>; 6],
}

impl Probe {
    fn new(role: Role, design: &Design, plant: &Simulation) -> Self {
        let tag = role.tags().iter().find(|tag| plant.image().block_with_tag(tag).is_some()).unwrap();
        let resolve = |name: &str| plant.image().resolve(&format!("{tag}.{name}")).unwrap();
        let column = |(name, scale): (&str, &str)| {
            let ends = || ["EU_0", "EU_100"].map(|end| resolve(&format!("{scale}.{end}")).selector);
            (!name.is_empty()).then(|| Column { value: resolve(name).selector, scale: (!scale.is_empty()).then(ends) })
        };
        let columns = columns(role, design);
        Self { out: resolve(columns[0].0), columns: columns.map(column) }
    }

    fn read(&self, plant: &Simulation) -> Row {
        let block = plant.observe(&self.out).unwrap();
        let read =
            |column: &Option<Column>| column.as_ref().map_or(Signal::new(0.0, Status::BAD), |it| it.read(&block));
        let [out, back, input, pv, setpoint, feedforward] = self.columns.each_ref().map(read);
        let out_scale = self.columns[0].as_ref().unwrap().scale(&block);
        let pv_scale = self.columns[3].as_ref().map_or(out_scale, |pv| pv.scale(&block));
        Row { mode: block.actual_mode(), out, back, input, pv, setpoint, feedforward, out_scale, pv_scale }
    }
}

/// One role through a run.
pub(crate) struct Track {
    pub(crate) role: Role,
    /// By cycle.
    pub(crate) rows: Vec<Row>,
    /// The name of `out`, each with the first cycle in which it has that name.
    names: Vec<(u32, String)>,
}

impl Track {
    pub(crate) fn name_at(&self, cycle: u32) -> &str {
        self.names.iter().rfind(|(first, _)| *first <= cycle).map(|(_, name)| name).unwrap()
    }

    /// The track of a controller's filter, whose output is the PV.
    pub(crate) fn of_pv(&self) -> Self {
        let rows = self.rows.iter().map(|row| Row { out: row.pv, out_scale: row.pv_scale, ..*row }).collect();
        let names = self.names.iter().map(|(first, name)| (*first, name.replace(".OUT", ".PV"))).collect();
        Self { role: self.role, rows, names }
    }

    /// Where an actuator stands in each cycle. An output block that is out of service or initialising moves nothing.
    pub(crate) fn positions(&self) -> Vec<f64> {
        let mut position = self.rows[0].out.value;
        let follow = |row: &Row| {
            if !matches!(row.mode, Mode::Oos | Mode::IMan) && !row.out.status.is_bad() {
                position = row.out.value;
            }
            position
        };
        self.rows.iter().map(follow).collect()
    }
}

pub(crate) struct Trace(Vec<Track>);

impl Trace {
    pub(crate) fn get(&self, role: Role) -> Option<&Track> {
        self.0.iter().find(|track| track.role == role)
    }

    pub(crate) fn track(&self, role: Role) -> &Track {
        self.get(role).unwrap()
    }
}

/// When the row of a cycle is taken.
pub(crate) fn row_time(design: &Design, cycle: u32) -> Duration {
    text::time_of(design, cycle + 1) - Duration::from_millis(1)
}

/// Runs for `length` cycles. The applied plants are written to `folder`. An error is a file or a step that was refused.
pub(crate) fn record(case: &Case, roles: &[Role], length: u32, folder: &Path) -> Result<Trace, String> {
    let files = text::files(case, "playing");
    for (name, text) in &files.applied {
        std::fs::write(folder.join(name), text).unwrap();
    }
    let (plan, _) = fieldloop_schedules::load(&Source::new("plant.toml", &files.plant)).map_err(|it| it.to_string())?;
    let mut plant = Simulation::new(&plan).map_err(|it| it.to_string())?;
    let source = Source::new(folder.join("playing.scenario").to_str().unwrap(), &files.scenario);
    let mut scenario = Scenario::parse(source, &plant).map_err(|it| it.to_string())?;

    let mut tracks: Vec<_> = roles.iter().map(|&role| Track { role, rows: Vec::new(), names: Vec::new() }).collect();
    let mut probes = Vec::new();
    let mut generation = None;
    for cycle in 0..length {
        scenario.play_through(&mut plant, row_time(&case.design, cycle));
        if generation.replace(plant.image().generation()) != generation {
            probes = roles.iter().map(|&role| Probe::new(role, &case.design, &plant)).collect();
            for (track, probe) in tracks.iter_mut().zip(&probes) {
                track.names.push((cycle, probe.out.text.clone()));
            }
        }
        for (track, probe) in tracks.iter_mut().zip(&probes) {
            track.rows.push(probe.read(&plant));
        }
    }
    scenario.finish(&mut plant).map_err(|it| it.to_string())?;
    Ok(Trace(tracks))
}
