//! Makes a channel of a simulated plant measure something else.

use std::collections::BTreeMap;

use fieldloop_blocks::Signal;
use fieldloop_blocks::text::Problem;
use fieldloop_rt::image::BlockId;
use fieldloop_rt::swap::ReadingOverride;
use fieldloop_schedules::Plan;
use fieldloop_schedules::plan::Step;

use super::{DeviceHandle, Simulation};
use crate::Field;

/// What reads a channel.
#[derive(Clone, Debug, PartialEq)]
enum Reader {
    /// A block, and the channel's position among its own.
    Host(BlockId, usize),
    /// Whichever device is mounted in the place of this planned one, and the channel's number.
    Device(DeviceHandle, u16),
}

/// The blocks that measure one channel.
#[derive(Clone, Debug)]
pub struct Sensor {
    /// In upper case.
    channel: String,
    readers: Vec<Reader>,
    readback: bool,
}

/// What the host's blocks are made to read, by the channel's name in upper case and by whether it is the readback.
/// Each new plan and each new host is given these. A device's are kept by its hardware.
#[derive(Default)]
pub(super) struct HostOverrides(BTreeMap<(String, bool), Signal>);

impl HostOverrides {
    pub(super) fn in_plan(&self, plan: &Plan) -> Vec<ReadingOverride> {
        let mut overrides = Vec::new();
        for (unit, program) in plan.programs().enumerate() {
            for (position, step) in program.steps.iter().enumerate() {
                for (lane, channel) in step.channels.iter().enumerate() {
                    let key = (channel.to_ascii_uppercase(), step.block.block_type().drives_channel());
                    if let Some(&reading) = self.0.get(&key) {
                        overrides.push(ReadingOverride { block: BlockId { unit, position }, lane, reading });
                    }
                }
            }
        }
        overrides
    }
}

/// A block's use of a channel.
pub(super) struct ChannelUser {
    name: String,
    reader: Reader,
    drives: bool,
}

pub(super) fn channel_users(plan: &Plan, field: &Field) -> Vec<ChannelUser> {
    let mut users = Vec::new();
    let mut add = |step: &Step, reader: &dyn Fn(usize, &str) -> Option<Reader>| {
        let drives = step.block.block_type().drives_channel();
        let user = |(lane, name): (usize, &String)| {
            Some(ChannelUser { name: name.clone(), reader: reader(lane, name)?, drives })
        };
        users.extend(step.channels.iter().enumerate().filter_map(user));
    };
    let modules = plan.segments.iter().map(|segment| &segment.module.program);
    for (unit, program) in plan.tasks.iter().map(|task| &task.program).chain(modules).enumerate() {
        for (position, step) in program.steps.iter().enumerate() {
            add(step, &|lane, _| Some(Reader::Host(BlockId { unit, position }, lane)));
        }
    }
    for (bus, segment) in plan.segments.iter().enumerate() {
        for device in &segment.devices {
            let Some(position) = field.buses.get(bus).and_then(|bus| bus.planned(&device.tag)) else { continue };
            for step in &device.program.steps {
                add(step, &|_, name| {
                    Some(Reader::Device(DeviceHandle { bus, position }, name.rsplit_once('.')?.1.parse().ok()?))
                });
            }
        }
    }
    users
}

impl Simulation {
    /// The channel with this name, such as `TIT_301.1` or `mem.1`. Its input blocks measure it; if it has none, it is
    /// the readback of its output block.
    pub fn find_sensor(&self, name: &str) -> Result<Sensor, Problem> {
        let sensor = |readback: bool| {
            let users = self.channels.iter().filter(|it| it.name.eq_ignore_ascii_case(name) && it.drives == readback);
            let readers = users.map(|user| user.reader.clone()).collect();
            Sensor { channel: name.to_ascii_uppercase(), readers, readback }
        };
        let found = [false, true].into_iter().map(sensor).find(|sensor| !sensor.readers.is_empty());
        found.ok_or_else(|| Problem::unknown("channel", name, self.channels.iter().map(|user| user.name.as_str())))
    }

    /// Makes a channel measure `reading`; `None` ends that. It lasts through hot swaps and restarts.
    pub fn override_sensor(&mut self, sensor: &Sensor, reading: Option<Signal>) -> Result<(), Problem> {
        let key = (sensor.channel.clone(), sensor.readback);
        match reading {
            Some(reading) => self.overrides.0.insert(key, reading),
            None => self.overrides.0.remove(&key),
        };
        for reader in &sensor.readers {
            match *reader {
                Reader::Device(DeviceHandle { bus, position }, channel) => {
                    let bus = &mut self.field.buses[bus];
                    for mounted in 0..bus.devices().len() {
                        if bus.devices()[mounted].place == bus.devices()[position].place {
                            bus.change(mounted, |device| device.override_reading(channel, sensor.readback, reading));
                        }
                    }
                }
                Reader::Host(..) if self.workers.is_empty() => {}
                Reader::Host(block, lane) => {
                    self.desk.override_reading(block, lane, reading)?;
                    self.deliver_orders();
                }
            }
        }
        Ok(())
    }

    /// Gives the overrides to a host that has not executed yet.
    pub(super) fn restore_overrides(&mut self) -> Result<(), Problem> {
        for ReadingOverride { block, lane, reading } in self.overrides.in_plan(&self.plan) {
            self.desk.override_reading(block, lane, Some(reading))?;
            self.deliver_orders();
        }
        Ok(())
    }
}
