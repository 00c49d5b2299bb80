//! What a node's attributes hold.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::{Selector, Type, Value};
use fieldloop_gateway::view::{Reading, doubt_of};
use fieldloop_rt::Clock;
use fieldloop_rt::image::{BlockId, Image, Name, Observation, Origin, UnitKind};
use opcua::server::address_space::AccessLevel;
use opcua::types::{
    AttributeId, DataTypeId, DataValue, DateTime, EUInformation, ExtensionObject, LocalizedText, NodeId, Range,
    StatusCode, Variant,
};

use super::node::{Node, Property, Space};
use crate::status::code_of;

/// How many blocks are copied from one snapshot. Few enough that even the fastest task does not overtake the reader.
const BLOCKS_AT_A_TIME: usize = 16;

/// The codes of UN/CEFACT's recommendation 20, by which OPC UA names units.
#[rustfmt::skip]
const UNIT_CODES: [(&str, &str); 26] = [
    ("%", "P1"), ("K", "KEL"), ("degC", "CEL"), ("degF", "FAH"), ("m", "MTR"), ("cm", "CMT"), ("mm", "MMT"),
    ("m3", "MTQ"), ("L", "LTR"), ("s", "SEC"), ("min", "MIN"), ("h", "HUR"), ("m/s", "MTS"), ("Hz", "HTZ"),
    ("kg", "KGM"), ("Pa", "PAL"), ("kPa", "KPA"), ("bar", "BAR"), ("mbar", "MBR"), ("W", "WTT"), ("kW", "KWT"),
    ("A", "AMP"), ("mA", "4K"), ("V", "VLT"), ("kg/s", "KGS"), ("m3/h", "MQH"),
];

/// The controller's time and the calendar's, at one moment.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub(super) now: Duration,
    calendar: DateTime,
}

impl Moment {
    pub(super) fn of(image: &Image) -> Self {
        Self { now: image.clock().now(), calendar: DateTime::now() }
    }

    pub(super) fn calendar(self, at: Duration) -> DateTime {
        DateTime::from(self.calendar.ticks() - (self.now.saturating_sub(at).as_nanos() / 100) as i64)
    }
}

/// Copies of the blocks of these nodes. One that cannot be copied is left out.
pub(super) fn observe<'a>(image: &Image, nodes: impl Iterator<Item = &'a Node>) -> HashMap<BlockId, Observation> {
    let mut blocks: Vec<_> = nodes.filter_map(Node::block).collect();
    blocks.sort_unstable_by_key(|block| (block.unit, block.position));
    blocks.dedup();
    let parts = blocks.chunks(BLOCKS_AT_A_TIME);
    parts.flat_map(|part| part.iter().copied().zip(image.observe_all(part).unwrap_or_default())).collect()
}

pub(super) fn failed(code: StatusCode) -> DataValue {
    DataValue { status: Some(code), server_timestamp: Some(DateTime::now()), ..DataValue::null() }
}

fn is_list(selector: Selector) -> bool {
    selector.member.is_none() && selector.parameter.is_array()
}

/// What is not a number is the text that `get` prints and `set` takes.
fn data_type(selector: Selector) -> DataTypeId {
    match selector.scalar() {
        Some((Type::Number | Type::Time, _)) => DataTypeId::Double,
        Some((Type::Integer { .. }, _)) => DataTypeId::UInt32,
        None if is_list(selector) => DataTypeId::Double,
        _ => DataTypeId::String,
    }
}

fn variant(selector: Selector, seen: &Observation) -> Variant {
    let number = |value: Value| value.number().map(|number| seen.origin.as_measured(number));
    match (data_type(selector), selector.read(&seen.block)) {
        (DataTypeId::Double, Some(value)) => number(value).into(),
        (DataTypeId::UInt32, Some(Value::Code(code))) => code.into(),
        (DataTypeId::Double, None) => {
            let members = 0..selector.parameter.members.len();
            Vec::from_iter(members.filter_map(|member| number(seen.block.get(selector.parameter.index, member)?)))
                .into()
        }
        _ => seen.print(selector).into(),
    }
}

fn unit(name: &str) -> EUInformation {
    let code = UNIT_CODES.into_iter().find(|(known, _)| *known == name);
    EUInformation {
        namespace_uri: "http://www.opcfoundation.org/UA/units/un/cefact".into(),
        unit_id: code.map_or(-1, |(_, code)| code.bytes().fold(0, |id, octet| id << 8 | i32::from(octet))),
        display_name: name.into(),
        description: name.into(),
    }
}

pub(super) fn is_writable(image: &Image, Name { block, selector, .. }: &Name) -> bool {
    let mut links = image.entry(*block).into_iter().flat_map(|entry| &entry.links);
    !selector.is_read_only() && !links.any(|(input, _)| input == selector.parameter.name)
}

/// A variable's value. It is stamped with the start of its task's cycle, or with when its device was read.
pub(super) fn value(image: &Image, node: &Node, seen: Option<&Observation>, moment: Moment) -> DataValue {
    let (Node::Value(name) | Node::Property(name, _)) = node else { return failed(StatusCode::BadAttributeIdInvalid) };
    let Some(seen) = seen.filter(|seen| doubt_of(image, name, seen.origin, moment.now).is_none()) else {
        return failed(StatusCode::BadNoCommunication);
    };
    let (value, status) = match node {
        Node::Property(_, Property::Unit) => {
            (ExtensionObject::from_message(unit(&name.selector.unit(&seen.block))).into(), None)
        }
        Node::Property(_, Property::Range) => {
            let [start, end] = Reading::of(name.selector, seen).range.unwrap_or_default();
            (ExtensionObject::from_message(Range { low: start.min(end), high: start.max(end) }).into(), None)
        }
        _ => (variant(name.selector, seen), name.selector.status(&seen.block)),
    };
    let at = match (seen.origin, &image.units()[name.block.unit]) {
        (Origin::Device { read_at: Some(at), .. }, _) => at,
        (_, unit) if unit.kind == UnitKind::Task => {
            moment.now - Duration::from_nanos((moment.now.as_nanos() % unit.period.as_nanos()) as u64)
        }
        _ => moment.now,
    };
    let code = status.map_or(StatusCode::Good, code_of);
    DataValue {
        value: Some(value).filter(|_| !code.is_bad()),
        status: Some(code),
        source_timestamp: Some(moment.calendar(at)),
        server_timestamp: Some(moment.calendar),
        ..DataValue::null()
    }
}

/// Any attribute but the value. `None` if the node has no such.
pub(super) fn other(
    space: Space<'_>,
    node: &Node,
    attribute: AttributeId,
    seen: Option<&Observation>,
    may_write: bool,
) -> Option<Variant> {
    let metadata = space.metadata(node);
    let (data_type, is_list, is_writable) = match node {
        Node::Folder | Node::Block(_) => (None, false, false),
        Node::Value(name) => (Some(data_type(name.selector)), is_list(name.selector), is_writable(space.image, name)),
        Node::Property(_, Property::Range) => (Some(DataTypeId::Range), false, false),
        Node::Property(_, Property::Unit) => (Some(DataTypeId::EUInformation), false, false),
    };
    let access = |writes: bool| {
        (AccessLevel::CURRENT_READ | if writes { AccessLevel::CURRENT_WRITE } else { AccessLevel::empty() }).bits()
    };
    Some(match (attribute, data_type) {
        (AttributeId::NodeId, _) => metadata.node_id.node_id.into(),
        (AttributeId::NodeClass, _) => (metadata.node_class as i32).into(),
        (AttributeId::BrowseName, _) => metadata.browse_name.into(),
        (AttributeId::DisplayName, _) => metadata.display_name.into(),
        (AttributeId::Description, _) => LocalizedText::from(match (node, seen) {
            (Node::Value(name), _) => name.selector.parameter.help.to_owned(),
            (Node::Block(_), Some(seen)) => {
                format!("{} {}", seen.block.block_type().name, seen.block.description()).trim_end().to_owned()
            }
            _ => String::new(),
        })
        .into(),
        (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0u32.into(),
        (AttributeId::EventNotifier, None) => 0u8.into(),
        (AttributeId::DataType, Some(data_type)) => NodeId::from(data_type).into(),
        (AttributeId::ValueRank, Some(_)) => if is_list { 1 } else { -1 }.into(),
        (AttributeId::ArrayDimensions, Some(_)) => is_list.then(|| vec![0u32]).into(),
        (AttributeId::AccessLevel, Some(_)) => access(is_writable).into(),
        (AttributeId::UserAccessLevel, Some(_)) => access(is_writable && may_write).into(),
        (AttributeId::MinimumSamplingInterval, Some(_)) => (super::PACE.as_millis() as f64).into(),
        (AttributeId::Historizing, Some(_)) => false.into(),
        _ => return None,
    })
}
