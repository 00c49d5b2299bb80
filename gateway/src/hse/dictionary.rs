//! Where each block and parameter of an image is, by FDA address and index.
//!
//! The host's blocks are at address 0. A segment is the link 0x1001 and so on, and each of its devices has its own
//! dictionary, numbered as on the bus.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::{Class, Parameter, Selector, Status, Type};
use fieldloop_h1::hse::convention::Shape;
use fieldloop_h1::hse::{Fault, Query, Variable};
use fieldloop_h1::unconfirmed::Object;
use fieldloop_rt::image::{BlockId, Health, Image, Name, Observation};

use crate::view::doubt_of;

const FIRST_LINK: u32 = 0x1001;

#[derive(Default)]
pub(super) struct Dictionary {
    /// By the address of its device, and its own index there.
    blocks: HashMap<(u32, u32), BlockId>,
    places: HashMap<BlockId, (u32, u32)>,
    /// The tag of the H1 device at each address.
    devices: HashMap<u32, String>,
}

/// The address of the segment at this position among the segments, or of a node on it.
pub(super) fn address_of(segment: usize, node: u8) -> u32 {
    (FIRST_LINK + segment as u32) << 16 | u32::from(node) << 8
}

fn shape(seen: &Observation, parameter: &Parameter, member: Option<usize>) -> Option<Shape> {
    let only = member.or((parameter.members.len() == 1).then_some(0));
    match (only.map(|it| parameter.members[it].kind), seen.block.encode_parameter(parameter.index, member)?.len()) {
        (None, _) => parameter.is_signal().then_some(Shape::Signal),
        (Some(Type::Number), _) => Some(Shape::F32),
        (_, 1) => Some(Shape::U8),
        (_, 2) => Some(Shape::U16),
        (_, 4) => Some(Shape::U32),
        _ => None,
    }
}

impl Dictionary {
    pub(super) fn of(image: &Image) -> Self {
        let (mut dictionary, mut counts) = (Self::default(), HashMap::new());
        for (segment, link) in image.units().iter().filter_map(|unit| unit.link.as_ref()).enumerate() {
            dictionary
                .devices
                .extend(link.devices.iter().map(|(tag, node)| (address_of(segment, node.0), tag.clone())));
        }
        let addresses: HashMap<_, _> =
            dictionary.devices.iter().map(|(&address, tag)| (tag.clone(), address)).collect();
        for (block, entry) in image.blocks() {
            let address = entry.device.as_ref().and_then(|device| addresses.get(device)).copied().unwrap_or(0);
            let is_own = entry.block_type.is_part_of_device();
            let last = counts.entry((address, is_own)).or_insert(if is_own { u32::from(Object::RESOURCE) } else { 0 });
            *last += 1;
            dictionary.blocks.insert((address, *last << 8), block);
            dictionary.places.insert(block, (address, *last << 8));
        }
        dictionary
    }

    /// The tag of the H1 device at this address.
    pub(super) fn device(&self, address: u32) -> Option<&str> {
        self.devices.get(&address).map(String::as_str)
    }

    /// The address and the index of a parameter, or with a relative index of 0 those of its block.
    pub(super) fn place(&self, block: BlockId, relative_index: u8) -> Option<(u32, u32)> {
        self.places.get(&block).map(|&(address, index)| (address, index | u32::from(relative_index)))
    }

    pub(super) fn find(&self, image: &Image, query: Query, tag: &str) -> Option<(u32, u32)> {
        let element = match query {
            Query::Device => {
                return self.devices.iter().find(|(_, it)| it.eq_ignore_ascii_case(tag)).map(|(&it, _)| (it, 0));
            }
            Query::Block => return self.place(image.block_with_tag(tag)?, 0),
            Query::Element(element) => element,
        };
        let block = image.block_with_tag(tag)?;
        let seen = image.observe(block).ok()?;
        let has_id = |parameter: &&Parameter| {
            [None].into_iter().chain((0..parameter.members.len()).map(Some)).any(|member| {
                let subindex = member.map(|member| member as u32 + 1);
                shape(&seen, parameter, member)
                    .is_some_and(|shape| shape.element_id(parameter.name, subindex) == element)
            })
        };
        self.place(block, seen.block.block_type().parameters.iter().find(has_id)?.index)
    }

    pub(super) fn name(
        &self,
        image: &Image,
        address: u32,
        Variable { index, subindex }: Variable,
    ) -> Result<Name, Fault> {
        let name = || {
            let entry = image.entry(*self.blocks.get(&(address, index & !0xFF))?)?;
            let parameter = entry.block_type.parameter(index as u8)?;
            let member = subindex.map(|it| (it as usize).wrapping_sub(1));
            member.is_none_or(|member| member < parameter.members.len()).then_some(())?;
            let selector = Selector { parameter, member: member.filter(|_| parameter.members.len() > 1) };
            image.resolve(&format!("{}.{selector}", entry.tag)).ok()
        };
        name().ok_or(Fault::NO_SUCH_OBJECT)
    }
}

/// These values as they cross the bus, one after another. A signal that is not the present one says so in its status,
/// as do the outputs of a task that has tripped, which is how a link within the controller has them.
pub(super) fn read(image: &Image, names: &[Name], now: Duration) -> Result<Vec<u8>, Fault> {
    let observations =
        image.observe_all(&Vec::from_iter(names.iter().map(|name| name.block))).map_err(|_| Fault::BUSY)?;
    let mut data = Vec::new();
    for (name @ Name { selector: Selector { parameter, member }, .. }, seen) in names.iter().zip(observations) {
        let mut octets = seen.block.encode_parameter(parameter.index, *member).ok_or(Fault::TYPE_CONFLICT)?;
        let is_untrusted = parameter.class == Class::Output && image.health(name.block.unit, now) != Health::Running;
        if is_untrusted || doubt_of(image, name, seen.origin, now).is_some() {
            let status = octets.first_mut().filter(|_| parameter.is_signal() && member.is_none());
            *status.ok_or(Fault::UNREACHABLE)? = Status::NO_COMM_LAST_VALUE.0;
        }
        data.extend(octets);
    }
    // The values in an image that a hot swap has left behind stand still, and its tasks look as if they had stopped.
    if image.superseded_at().is_none() { Ok(data) } else { Err(Fault::BUSY) }
}
