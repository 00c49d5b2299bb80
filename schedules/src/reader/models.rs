//! The keys that give a block its model: an MPC's `model`, and the `weights` of an NN.

use std::time::Duration;

use fieldloop_blocks::mpc::{CVS, DVS, MVS};
use fieldloop_blocks::text::{Problem, excerpt, print_duration, same_name};
use fieldloop_blocks::{BlockType, Digest, Network, Selector, Value, Write};

use super::Reader;
use super::process::time;
use super::table::{Item, Table};
use crate::mpc::{MOST_SAMPLES, MpcModel, Path, Response, Steps};
use crate::plant::PlantBlock;

/// The most points in a step response.
const MOST_STEPS: usize = 1000;
/// An answer is applied at the block's next execution, which the model takes for no delay at all.
const FEWEST_PERIODS: u32 = 4;

fn controlled_names() -> Vec<String> {
    (1..=CVS).map(|number| format!("IN_{number}")).collect()
}

fn cause_names() -> Vec<String> {
    (1..=MVS).map(|number| format!("OUT_{number}")).chain((1..=DVS).map(|number| format!("DV_{number}"))).collect()
}

fn position(thing: &str, name: &str, names: &[String]) -> Result<usize, Problem> {
    let found = names.iter().position(|known| same_name(known, name));
    found.ok_or_else(|| {
        Problem::new(format!("`{}` is not {thing}", excerpt(name)), format!("use one of {}", names.join(", ")))
    })
}

fn points(item: Item<'_>) -> Result<Vec<f64>, Problem> {
    let points: Vec<f64> = item.list().map(|point| point.number()).collect::<Result<_, _>>()?;
    if (1..=MOST_STEPS).contains(&points.len()) {
        return Ok(points);
    }
    Err(Problem::new(format!("`steps` has {} points", points.len()), format!("give 1 to {MOST_STEPS}")))
}

fn shown(block: &PlantBlock, name: &str) -> String {
    Selector::find(block.block.block_type(), name).map(|it| it.print(&block.block)).unwrap_or_default()
}

impl<'a> Reader<'a, '_, '_> {
    /// Takes the key that holds the model, if blocks of this type have one.
    pub(super) fn model_key(&mut self, table: &mut Table<'a>, block_type: &BlockType) -> Option<Item<'a>> {
        match block_type.name {
            "MPC" => table.require("model", "{ IN_1.OUT_1 = { gain = 2, lag = \"5m\" } }", self.report),
            "NN" => table.require("weights", "\"sensor.json\"", self.report),
            _ => None,
        }
    }

    /// Gives a block, whose parameters have been read, the model in that key.
    pub(super) fn model(&mut self, block: &mut PlantBlock, item: Item<'a>) {
        if block.block.block_type().name == "NN" {
            self.network(block, item);
        } else if let Some(model) = self.mpc_model(block, item) {
            self.check_variables(block, &model);
            self.check_times(block, &model);
            self.plant.mpc_models.push((block.tag.clone(), model));
        }
    }

    fn network(&mut self, block: &mut PlantBlock, item: Item<'a>) -> Option<()> {
        let path = self.report.check(item.at, item.string("sensor.json"))?;
        let file = self.report.include(item.at, path)?;
        let network = Network::parse(file.text()).map_err(|problem| problem.of(file.name()));
        let network = self.report.check(item.at, network)?;
        for (number, name) in (1..).map(|number| (number, format!("IN_{number}"))) {
            if block.block.block_type().named(&name).is_none() {
                break;
            }
            self.check_use(block, &name, number <= network.inputs(), "network");
        }
        block.block.set_network(network);
        Some(())
    }

    /// Reports an input that the model needs and does not get, or gets and does not have.
    fn check_use(&mut self, block: &PlantBlock, name: &str, needed: bool, model: &str) {
        let (at, problem) = match block.given(name) {
            None if needed => (block.at, Problem::new(format!("the {model} needs {name}"), "link it")),
            Some(at) if !needed => {
                (at, Problem::new(format!("the {model} has no {name}"), format!("add it to the {model}, or remove it")))
            }
            _ => return,
        };
        self.report.error(at, problem.of(&block.tag));
    }

    fn mpc_model(&mut self, block: &PlantBlock, item: Item<'a>) -> Option<MpcModel> {
        let (mut paths, mut sound) = (Vec::<Path>::new(), true);
        for row in item.table(self.report)?.rest() {
            let cv = self.report.check(row.at, position("a controlled variable", row.key, &controlled_names()));
            let entries = row.table(self.report).map(Table::rest);
            sound &= entries.is_some();
            for entry in entries.into_iter().flatten() {
                let cause = position("an output or a disturbance", entry.key, &cause_names());
                let (cause, response) = (self.report.check(entry.at, cause), self.response(entry));
                let path = cv.zip(cause).zip(response).map(|((cv, cause), response)| Path { cv, cause, response });
                if paths.iter().any(|other| (Some(other.cv), Some(other.cause)) == (cv, cause)) {
                    self.report.error(entry.at, Problem::new("this pair already has a response", "remove one"));
                }
                sound &= path.is_some();
                paths.extend(path);
            }
        }
        paths.sort_by_key(|path| (path.cv, path.cause));
        sound.then_some(MpcModel { sample_time: block.block.mpc_times()?.0, paths })
    }

    fn response(&mut self, item: Item<'a>) -> Option<Response> {
        let mut table = item.table(self.report)?;
        let (values, every) = (table.take("steps"), table.take("every"));
        let gain = match values {
            Some(_) => table.optional("gain", self.report, |item| item.number()).or(Some(1.0)),
            None => table.required("gain", "2.5", self.report, |item| item.number()).map(|(gain, _)| gain),
        };
        let dead_time = table.optional("dead_time", self.report, time).unwrap_or_default();
        let lags: Vec<_> =
            table.optional("lag", self.report, |item| item.list().map(time).collect()).unwrap_or_default();
        let integrator = table.take("integrator");
        table.finish(self.report);
        let steps = match (values, every) {
            _ if integrator.is_some() => {
                Err(Problem::new("an MPC takes only responses that settle", "keep a level under a PID of its own"))
            }
            (None, None) if lags.len() <= 2 => Ok(None),
            (None, None) => Err(Problem::new("a response has at most two lags", "add the least to `dead_time`")),
            (Some(values), Some(every)) if lags.is_empty() => every
                .duration(Duration::from_millis(10)..=Duration::from_hours(24))
                .and_then(|every| Ok(Some(Steps { every, values: points(values)? }))),
            _ => Err(Problem::new("the response is incomplete or mixed", "give either `lag`, or `steps` and `every`")),
        };
        Some(Response { steps: self.report.check(item.at, steps)?, gain: gain?, dead_time, lags })
    }

    /// Checks that the block's variables are those of its model, and tells it so.
    fn check_variables(&mut self, block: &mut PlantBlock, model: &MpcModel) {
        let cvs: Vec<bool> = (0..CVS).map(|cv| model.paths.iter().any(|path| path.cv == cv)).collect();
        let causes: Vec<bool> = (0..MVS + DVS).map(|it| model.paths.iter().any(|path| path.cause == it)).collect();
        let kinds = [("N_CV", "IN", &cvs[..]), ("N_MV", "OUT", &causes[..MVS]), ("N_DV", "DV", &causes[MVS..])];
        for (counter, stem, used) in kinds {
            let count = used.iter().take_while(|used| **used).count();
            if used[count..].contains(&true) || (count == 0 && stem != "DV") {
                let cause = format!("{}: the model has no response for {stem}_{}", block.tag, count + 1);
                self.report.error(block.at, Problem::new(cause, "number its variables from 1, without a gap"));
                continue;
            }
            for (number, &used) in (1..).zip(used) {
                match stem {
                    "OUT" if used => {}
                    "OUT" => self.check_use(block, &format!("BKCAL_IN_{number}"), false, "model"),
                    _ => self.check_use(block, &format!("{stem}_{number}"), used, "model"),
                }
            }
            self.derive(block, counter, Value::Code(count as u32));
        }
        for number in (1..).zip(cvs).filter_map(|(number, used)| used.then_some(number)) {
            if shown(block, &format!("CV_{number}.MODE")) == "setpoint"
                && block.given(&format!("SP_{number}")).is_none()
            {
                let remedy = format!("set SP_{number}, or give CV_{number} mode = \"range\" and its limits");
                self.report
                    .error(block.at, Problem::new(format!("{}: IN_{number} has no setpoint", block.tag), remedy));
            }
        }
        let numbers = model
            .paths
            .iter()
            .flat_map(|path| [path.cv as f64, path.cause as f64].into_iter().chain(path.response.numbers()));
        self.derive(block, "MODEL_ID", Value::Text(Digest::of(numbers).text()));
    }

    /// Sets a parameter that follows from the model.
    fn derive(&mut self, block: &mut PlantBlock, name: &str, value: Value) {
        if let Some(at) = block.given(name) {
            self.report.error(at, Problem::new(format!("{name} follows from the model"), "leave it out"));
        } else if let Some(parameter) = block.block.block_type().named(name) {
            _ = block.block.configure(&Write::to(parameter.index).with(0, value));
        }
    }

    fn check_times(&mut self, block: &PlantBlock, model: &MpcModel) {
        let (sample_time, period) = (model.sample_time, self.plant.period_of(block));
        let at = block.given("SAMPLE_TIME").unwrap_or(block.at);
        if sample_time < FEWEST_PERIODS * period {
            let cause = format!("SAMPLE_TIME is less than {FEWEST_PERIODS} periods of {}", print_duration(period));
            self.report.error(at, Problem::new(cause, "lengthen it, or run the block faster").of(&block.tag));
        }
        let name =
            |path: &Path| format!("{}: {}.{}", block.tag, controlled_names()[path.cv], cause_names()[path.cause]);
        if let Some(slow) = model.paths.iter().find(|path| path.response.samples(sample_time) > MOST_SAMPLES) {
            let cause = format!("{} takes more than {MOST_SAMPLES} samples to settle", name(slow));
            return self.report.error(at, Problem::new(cause, "lengthen SAMPLE_TIME"));
        }
        let horizon = sample_time * shown(block, "HORIZON").parse().unwrap_or(0);
        let is_unseen =
            |path: &&Path| path.cause < MVS && path.response.at(horizon) / path.response.at(Duration::MAX) < 0.5;
        if let Some(slow) = model.paths.iter().find(is_unseen) {
            let cause =
                format!("{} is less than half done within the horizon of {}", name(slow), print_duration(horizon));
            self.report.warn(at, Problem::new(cause, "lengthen SAMPLE_TIME or HORIZON, or control may be unstable"));
        }
    }

    /// The response that a process term names, as in `MPC1.IN_1.OUT_2`.
    pub(super) fn modelled_response(&mut self, item: Item<'a>) -> Option<Response> {
        let name = self.report.check(item.at, item.string("MPC1.IN_1.OUT_1"))?;
        let (controlled, causes) = (controlled_names(), cause_names());
        let known = self.plant.mpc_models.iter().flat_map(|(tag, model)| {
            model
                .paths
                .iter()
                .map(|path| (format!("{tag}.{}.{}", controlled[path.cv], causes[path.cause]), path))
                .collect::<Vec<_>>()
        });
        let known: Vec<_> = known.collect();
        let found = known.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        // A model with an error of its own is missing from the plant, and may be the one that is meant.
        if found.is_none() && !self.report.has_errors() {
            self.report.error(item.at, Problem::unknown("response", name, known.iter().map(|(name, _)| name.as_str())));
        }
        found.map(|(_, path)| path.response.clone())
    }
}
