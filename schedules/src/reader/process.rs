//! The `[process.NAME]` tables: models of what the simulated sensors measure.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use fieldloop_blocks::text::{Problem, parse_number};

use super::Reader;
use super::names::Names;
use super::table::{Item, Table};
use crate::diagnostic::At;
use crate::plant::{Cause, PlantBlock, Point, Process};
use crate::process::{Model, Term};

const UNBOUNDED: (f64, f64) = (f32::MIN as f64, f32::MAX as f64);

/// What a process can refer to.
struct Surroundings<'a> {
    processes: Names<'a, usize>,
    /// The output block on each channel that has one.
    drivers: HashMap<Point, Cause>,
    /// The process on each channel that measures one.
    sensors: HashMap<Point, &'a str>,
    /// The channels that blocks have.
    used: HashSet<Point>,
}

impl<'a> Reader<'a, '_, '_> {
    pub(super) fn processes(&mut self, tables: Vec<Table<'a>>) {
        let outputs =
            self.plant.blocks.iter().enumerate().filter(|(_, block)| block.block.block_type().drives_channel());
        let drivers = outputs
            .flat_map(|(position, block)| block.channels().zip((0..).map(move |lane| Cause::Block(position, lane))))
            .collect();
        let used = self.plant.blocks.iter().filter(|_| !tables.is_empty()).flat_map(PlantBlock::channels).collect();
        let mut around = Surroundings { processes: Names::new("process"), drivers, sensors: HashMap::new(), used };
        for (position, table) in tables.iter().enumerate() {
            around.processes.define(table.name, table.at, Some(position), self.report);
        }
        for (position, mut table) in tables.into_iter().enumerate() {
            let sensors = table.take("measured_by").into_iter().flat_map(|item| item.list());
            let measured_by = sensors.filter_map(|item| self.sensor(item, table.name, &mut around)).collect();
            let terms = table.take("terms").into_iter().flat_map(|item| item.list());
            let switch = table.take("sensor_fails_on");
            let model = Model {
                sensor_fails_on: switch.and_then(|item| {
                    let name = self.report.check(item.at, item.string("mem.1"))?;
                    self.cause(name, item.at, &around)
                }),
                terms: terms.filter_map(|item| self.term(item, &around)).collect(),
                offset: table.optional("offset", self.report, |item| item.number()).unwrap_or(0.0),
                limits: table.optional("limits", self.report, bounds).unwrap_or(UNBOUNDED),
                sensor_limits: table.optional("sensor_limits", self.report, bounds).unwrap_or(UNBOUNDED),
                noise: table.optional("noise", self.report, |item| item.number()).unwrap_or(0.0),
                seed: table.optional("seed", self.report, |item| item.integer(0..=u64::MAX)).unwrap_or(position as u64),
            };
            self.plant.processes.push(Process { name: table.name.to_owned(), at: table.at, measured_by, model });
            table.finish(self.report);
        }
    }

    fn sensor(&mut self, item: Item<'a>, process: &'a str, around: &mut Surroundings<'a>) -> Option<Point> {
        let name = self.report.check(item.at, item.string("DEVICE.1"))?;
        let point = self.point(name, item.at)?;
        if let Some(other) = around.sensors.insert(point, process) {
            self.report.error(
                item.at,
                Problem::new(format!("{name} already measures {other}"), "give each process its own channel"),
            );
        } else if !self.report.has_errors() && !around.used.contains(&point) {
            self.report
                .warn(item.at, Problem::new(format!("no block reads {name}"), "make it the CHANNEL of an input block"));
        }
        Some(point)
    }

    fn term(&mut self, item: Item<'a>, around: &Surroundings<'a>) -> Option<Term<Cause>> {
        let mut table = item.table(self.report)?;
        table.name = "the term";
        let input = table
            .required("input", "\"DEVICE.1\", or the name of a process", self.report, |item| item.string("DEVICE.1"));
        let input = input.and_then(|(name, at)| self.cause(name, at, around));
        let divisor = table.take("divided_by").and_then(|item| {
            let name = self.report.check(item.at, item.string("flow"))?;
            self.cause(name, item.at, around)
        });
        let mut term = Term {
            input: input.unwrap_or(Cause::Process(0)),
            around: table.optional("around", self.report, |item| item.number()).unwrap_or(0.0),
            gain: table.optional("gain", self.report, |item| item.number()).unwrap_or(1.0),
            dead_time: table.optional("dead_time", self.report, time).unwrap_or_default(),
            lags: table.optional("lag", self.report, |item| item.list().map(time).collect()).unwrap_or_default(),
            steps: None,
            divisor,
            integrator: table.optional("integrator", self.report, |item| item.flag()).unwrap_or(false),
        };
        if let Some(response) = table.take("model").and_then(|item| self.modelled_response(item)) {
            (term.gain, term.dead_time) = (term.gain * response.gain, term.dead_time + response.dead_time);
            term.lags.extend(response.lags);
            term.steps = response.steps;
        }
        table.finish(self.report);
        input.map(|_| term)
    }

    fn cause(&mut self, name: &str, at: At, around: &Surroundings<'a>) -> Option<Cause> {
        if !name.contains('.') {
            return around.processes.find(name, at, self.report).map(Cause::Process);
        }
        let driver = around.drivers.get(&self.point(name, at)?);
        // A block with an error of its own is missing from the plant, and may be the one that is meant.
        if driver.is_none() && !self.report.has_errors() {
            self.report.error(
                at,
                Problem::new(format!("no output block drives {name}"), "make it the CHANNEL of an AO or DO"),
            );
        }
        driver.copied()
    }
}

pub(super) fn time(item: Item<'_>) -> Result<Duration, Problem> {
    item.duration(Duration::ZERO..=Duration::from_hours(24 * 30))
}

fn bounds(item: Item<'_>) -> Result<(f64, f64), Problem> {
    let numbers: Vec<f64> = item.list().map(|bound| parse_number(&bound.text()?)).collect::<Result<_, _>>()?;
    match numbers[..] {
        [low, high] if low.max(UNBOUNDED.0) < high.min(UNBOUNDED.1) && low < high => {
            Ok((low.max(UNBOUNDED.0), high.min(UNBOUNDED.1)))
        }
        _ => Err(Problem::new(format!("`{}` is not a range", item.key), "write [lowest, highest]")),
    }
}
