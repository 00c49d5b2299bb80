//! Two valves, two measurements and a disturbance under one MPC. Everything rests at 50 % on the channels.

use std::time::Duration;

use fieldloop_rt::swap::Proposal;
use fieldloop_schedules::Source;
use fieldloop_sim::Simulation;
use fieldloop_sim::scenario::Scenario;

/// The engineering values of 0 % and 100 % on a channel, and how many times wider than that the scales are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Range(pub(crate) f64, pub(crate) f64, pub(crate) f64);

pub(crate) const PERCENT: Range = Range(0.0, 100.0, 1.0);

impl Range {
    pub(crate) fn at(self, percent: f64) -> f64 {
        self.0 + percent * self.unit()
    }

    fn unit(self) -> f64 {
        (self.1 - self.0) / 100.0
    }

    fn scale(self) -> String {
        format!("[{}, {}]", self.0, self.at(100.0 * self.2))
    }
}

/// The ranges are those of the first valve, the first measurement and the disturbance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Design {
    pub(crate) mv: Range,
    pub(crate) cv: Range,
    pub(crate) dv: Range,
    /// `SP_1`, in percent on the channel. The first valve must go to twice as far from 50 %, and the second as far back.
    pub(crate) setpoint: f64,
    pub(crate) noise: f64,
    /// More keys for the MPC and for the first valve, and more tables.
    pub(crate) mpc: &'static str,
    pub(crate) valve: &'static str,
    pub(crate) more: &'static str,
}

pub(crate) const USUAL: Design =
    Design { mv: PERCENT, cv: PERCENT, dv: PERCENT, setpoint: 55.0, noise: 0.0, mpc: "", valve: "", more: "" };

impl Design {
    pub(crate) fn text(&self) -> String {
        let Self { mv, cv, dv, setpoint, noise, mpc, valve, more } = *self;
        let input = |channel: u8, range: Range| {
            let (raw, scale) = (100.0 * range.2, range.scale());
            format!(
                "type = 'AI', on = 'T', CHANNEL = 'mem.{channel}', L_TYPE = 'indirect', XD_SCALE = [0, {raw}], OUT_SCALE = {scale}"
            )
        };
        let response = |gain: f64| format!("{{ gain = {gain}, lag = '40s', dead_time = '10s' }}");
        let term = |channel: u8, gain: f64| {
            format!("{{ input = 'mem.{channel}', around = 50, gain = {gain}, lag = '40s', dead_time = '10s' }}")
        };
        format!(
            "format = 1\ntask.T.period = '100ms'\nio.mem.driver = 'memory'
            block.Y1 = {{ {} }}\nblock.Y2 = {{ {} }}\nblock.D = {{ {} }}
            block.FEED = {{ type = 'AO', on = 'T', CHANNEL = 'mem.13', SP = 50 }}
            block.V2 = {{ type = 'AO', on = 'T', CHANNEL = 'mem.12', CAS_IN = 'M.OUT_2', SP = 50 }}
            process.y1 = {{ measured_by = 'mem.1', offset = 50, noise = {noise}, terms = [{}, {}, {}] }}
            process.y2 = {{ measured_by = 'mem.2', offset = 50, terms = [{}, {}] }}
            process.d = {{ measured_by = 'mem.3', terms = [{{ input = 'mem.13' }}] }}
            [block.V1]\ntype = 'AO'\non = 'T'\nCHANNEL = 'mem.11'\nCAS_IN = 'M.OUT_1'
            SP = {}\nPV_SCALE = {mv_scale}\nXD_SCALE = [0, {}]\n{valve}
            [block.M]\ntype = 'MPC'\non = 'T'\nSAMPLE_TIME = '5s'\n{mpc}
            IN_1 = 'Y1.OUT'\nIN_2 = 'Y2.OUT'\nDV_1 = 'D.OUT'\nBKCAL_IN_1 = 'V1.BKCAL_OUT'\nBKCAL_IN_2 = 'V2.BKCAL_OUT'
            SP_1 = {}\nSP_2 = 50\nPV_SCALE_1 = {}\nOUT_SCALE_1 = {mv_scale}\nCV_1.weight = {}\nMV_1.move_weight = {}
            model.IN_1 = {{ OUT_1 = {}, OUT_2 = {}, DV_1 = {} }}\nmodel.IN_2 = {{ OUT_1 = {}, OUT_2 = {} }}\n{more}\n",
            input(1, cv),
            input(2, PERCENT),
            input(3, dv),
            term(11, 0.75),
            term(12, 0.5),
            term(13, 0.5),
            term(11, 0.5),
            term(12, 1.0),
            mv.at(50.0),
            100.0 * mv.2,
            cv.at(setpoint),
            cv.scale(),
            cv.2 * cv.2,
            10.0 * mv.2 * mv.2,
            response(0.75 * cv.unit() / mv.unit()),
            response(0.5 * cv.unit()),
            response(0.5 * cv.unit() / dv.unit()),
            response(0.5 / mv.unit()),
            response(1.0),
            mv_scale = mv.scale(),
        )
    }

    pub(crate) fn start(&self) -> Plant {
        Plant::new(&self.text())
    }
}

#[track_caller]
pub(crate) fn edit(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "no `{old}`");
    text.replace(old, new)
}

pub(crate) struct Plant(Simulation);

impl Plant {
    pub(crate) fn new(text: &str) -> Self {
        let loaded = fieldloop_schedules::load(&Source::new("plant.toml", text));
        Self(Simulation::new(&loaded.unwrap_or_else(|errors| panic!("{errors}")).0).unwrap())
    }

    /// Plays a scenario, whose times count from the plant's start.
    #[track_caller]
    pub(crate) fn play(&mut self, scenario: &str) -> &mut Self {
        let played = Scenario::parse(Source::new("scenario", scenario), &self.0).and_then(|mut scenario| {
            scenario.play_through(&mut self.0, scenario.end());
            scenario.finish(&mut self.0)
        });
        played.unwrap_or_else(|failures| panic!("{failures}"));
        self
    }

    pub(crate) fn until(&mut self, seconds: f64) -> &mut Self {
        self.0.run_through(Duration::from_millis((seconds * 1000.0).round() as u64));
        self
    }

    /// Starts to apply a plant. [`Plant::has_applied`] tells later whether that worked.
    pub(crate) fn apply(&mut self, text: &str) -> &mut Self {
        self.0.apply(Proposal::new(Source::new("next.toml", text))).unwrap();
        self
    }

    pub(crate) fn has_applied(&self) -> bool {
        self.0.image().generation() > 1
    }

    pub(crate) fn number(&self, name: &str) -> f64 {
        let name = self.0.image().resolve(name).unwrap();
        name.selector.print(&self.0.observe(&name).unwrap()).parse().unwrap()
    }

    /// These values at each cycle between two times.
    pub(crate) fn trace(&mut self, names: &[&str], from: u32, to: u32) -> Vec<Vec<f64>> {
        let mut columns = vec![Vec::new(); names.len()];
        for cycle in 10 * from..10 * to {
            self.until(f64::from(cycle) / 10.0);
            for (column, name) in columns.iter_mut().zip(names) {
                column.push(self.number(name));
            }
        }
        columns
    }

    /// Both valves, in percent on their channels.
    pub(crate) fn valves(&mut self, from: u32, to: u32) -> Vec<f64> {
        self.trace(&["V1.OUT", "V2.OUT"], from, to).concat()
    }
}

pub(crate) fn largest_difference(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(one, other)| (one - other).abs()).fold(0.0, f64::max)
}

/// The sum of all moves, up and down.
pub(crate) fn travel(values: &[f64]) -> f64 {
    values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum()
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
