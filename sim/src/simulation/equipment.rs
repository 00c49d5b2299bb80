//! The devices, wires and peers of a simulated plant, as a test finds them, looks at them and makes them fail.

use fieldloop_blocks::text::Problem;
use fieldloop_h1::{Identity, Node};

use super::Simulation;
use crate::device::Device;
use crate::faults::Faults;
use crate::{Newcomer, Noise, Transmission};

/// Stands for one device of a simulation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceHandle {
    pub(super) bus: usize,
    pub(super) position: usize,
}

impl Simulation {
    /// The device that the plant file has under this tag.
    pub fn find_device(&self, tag: &str) -> Result<DeviceHandle, Problem> {
        let planned = self.field.buses.iter().enumerate().flat_map(|(bus, it)| {
            let devices = it.plan.devices.iter();
            devices.filter_map(move |device| {
                Some((device.tag.as_str(), DeviceHandle { bus, position: it.planned(&device.tag)? }))
            })
        });
        let found = planned.clone().find(|(known, _)| known.eq_ignore_ascii_case(tag));
        found.map(|(_, id)| id).ok_or_else(|| Problem::unknown("device", tag, planned.map(|(known, _)| known)))
    }

    fn device(&self, id: DeviceHandle) -> &Device {
        &self.field.buses[id.bus].devices()[id.position]
    }

    /// The address and the identity that a device has now.
    pub fn whereabouts(&self, device: DeviceHandle) -> (Node, Identity) {
        (self.device(device).node(), self.device(device).identity())
    }

    /// Whether a device acts as the LAS.
    pub fn is_las(&self, device: DeviceHandle) -> bool {
        self.device(device).is_las()
    }

    /// Mounts another device with the hardware of this one, on the same segment and the same part of the process.
    pub fn plug_in(&mut self, beside: DeviceHandle, newcomer: Newcomer) -> DeviceHandle {
        let (place, bus) = (self.device(beside).place.clone(), &mut self.field.buses[beside.bus]);
        let place = bus.plan.devices.iter().position(|device| device.tag == place).unwrap_or_default();
        DeviceHandle { position: bus.plug_in(place, newcomer, self.now), ..beside }
    }

    /// Cuts a device off the bus while it keeps running, or puts it back.
    pub fn set_connected(&mut self, device: DeviceHandle, connected: bool) {
        self.field.buses[device.bus].change(device.position, |device| device.connected = connected);
    }

    /// Cuts the peer with this name off, or puts it back.
    pub fn set_peer_connected(&mut self, name: &str, connected: bool) {
        self.field.peers.iter_mut().for_each(|peers| peers.set_connected(name, connected));
    }

    /// Power-cycles a device.
    pub fn restart(&mut self, device: DeviceHandle) {
        self.field.buses[device.bus].change(device.position, |device| device.power_cycle(self.now));
    }

    /// Makes a device send rubbish whenever it likes, or stop that.
    pub fn set_babbling(&mut self, device: DeviceHandle, babbling: bool) {
        self.field.buses[device.bus].set_babbling(device.position, babbling.then_some(self.now));
    }

    /// Makes the wire of the segment at this position as bad as this, with faults that are drawn from `seed`.
    pub fn set_noise(&mut self, segment: usize, noise: Noise, seed: u64) {
        self.field.buses.get_mut(segment).into_iter().for_each(|bus| bus.faults = Faults::new(noise, seed));
    }

    /// The position of the segment with this name.
    pub(crate) fn find_segment(&self, name: &str) -> Result<usize, Problem> {
        let names = || self.plan.segments.iter().map(|segment| segment.name.as_str());
        names()
            .position(|known| known.eq_ignore_ascii_case(name))
            .ok_or_else(|| Problem::unknown("segment", name, names()))
    }

    /// The frames that have ended on the segment at this position since the last call. The first call starts the capture.
    pub fn capture(&mut self, segment: usize) -> Vec<Transmission> {
        self.field.buses.get_mut(segment).and_then(|bus| bus.capture.replace(Vec::new())).unwrap_or_default()
    }
}
