//! System management: who the controller is, what is behind it, and where a tag is.

use std::net::Ipv6Addr;
use std::time::Duration;

use fieldloop_h1::hse::{Device, Fault, Found, Query};

use super::Plant;
use super::dictionary::address_of;
use crate::view::{Segment, Station};

pub(super) const ANNUNCIATION: Duration = Duration::from_secs(15);

/// What holds from plan to plan.
pub(super) struct Identity {
    /// The controller's name.
    pub(super) name: String,
    pub(super) ip: Ipv6Addr,
}

fn live(segment: &Segment) -> impl Iterator<Item = &Station> {
    segment.devices.iter().filter(|station| station.id.is_some())
}

impl Identity {
    fn id(&self) -> String {
        format!("fieldloop-{}", self.name)
    }

    pub(super) fn tag<'a>(&'a self, plant: &'a Plant) -> &'a str {
        plant.image().served().hse.tag.as_deref().unwrap_or(&self.name)
    }

    /// The controller with its links, a link with its live list, or a device on it.
    pub(super) fn device(&self, plant: &Plant, address: u32) -> Result<Device, Fault> {
        let segments = Segment::all(plant.image());
        let own = |entries| Device {
            kind: Device::FIELD | if segments.is_empty() { 0 } else { Device::LINKING },
            ip: self.ip,
            id: self.id(),
            tag: self.tag(plant).to_owned(),
            repeat: ANNUNCIATION.as_millis() as u32,
            version: plant.image().generation() as u32,
            entries,
        };
        if address == 0 {
            let links = segments.iter().enumerate().map(|(position, segment)| {
                let version =
                    live(segment).fold(0u8, |sum, station| sum.wrapping_mul(31).wrapping_add(station.address));
                (address_of(position, 0) | u32::from(version)).to_be_bytes()
            });
            return Ok(own(links.collect()));
        }
        let [.., node, _] = address.to_be_bytes();
        let (_, segment) = (0..)
            .zip(&segments)
            .find(|(position, _)| address_of(*position, node) == address)
            .ok_or(Fault::NO_SUCH_OBJECT)?;
        if node == 0 {
            let nodes: Vec<u8> = live(segment).map(|station| station.address).collect();
            return Ok(own(nodes.chunks(2).map(|pair| [pair[0], 0, pair.get(1).copied().unwrap_or(0), 0]).collect()));
        }
        let Station { id, tag, .. } =
            live(segment).find(|station| station.address == node).ok_or(Fault::UNREACHABLE)?.clone();
        Ok(Device { kind: Device::H1, id: id.unwrap_or_default(), tag: tag.unwrap_or_default(), ..own(Vec::new()) })
    }

    pub(super) fn find(&self, plant: &Plant, query: Query, tag: &str) -> Option<Found> {
        let is_own = query == Query::Device && tag.eq_ignore_ascii_case(self.tag(plant));
        let (address, index) = if is_own { (0, 0) } else { plant.dictionary.find(plant.image(), query, tag)? };
        let device_tag = plant.dictionary.device(address).unwrap_or(self.tag(plant)).to_owned();
        let device_id =
            if address == 0 { self.id() } else { self.device(plant, address).map(|it| it.id).unwrap_or_default() };
        Some(Found {
            query,
            address,
            index,
            version: plant.image().generation() as u32,
            ip: self.ip,
            device_id,
            device_tag,
        })
    }
}
