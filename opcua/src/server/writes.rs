//! Turns a write into what `set` takes, and a refusal into a StatusCode.

use fieldloop_blocks::{Refusal, Write};
use fieldloop_gateway::{Declined, Entry};
use fieldloop_rt::image::{Image, Name};
use opcua::server::node_manager::ParsedWriteValue;
use opcua::types::{AttributeId, NumericRange, StatusCode, Variant};

use super::attributes::is_writable;
use super::node::{Node, Space};
use crate::numbers::number;
use crate::status::status_of;

/// A write that has passed the checks that need no controller.
pub(super) struct Checked {
    pub(super) name: Name,
    pub(super) entry: Entry,
    write: Write,
}

fn text(value: &Variant) -> Option<String> {
    Some(match value {
        Variant::String(text) => text.as_ref().to_owned(),
        Variant::Float(number) => number.to_string(),
        Variant::Array(array) => format!("[{}]", array.values.iter().map(text).collect::<Option<Vec<_>>>()?.join(", ")),
        other => number(other)?.to_string(),
    })
}

fn code_of(refusal: Refusal) -> StatusCode {
    use Refusal::*;
    match refusal {
        ReadOnly | Linked => StatusCode::BadNotWritable,
        WrongType => StatusCode::BadTypeMismatch,
        NotFinite
        | OutOfRange
        | NotWhole
        | CrossedLimits
        | OutsideScale
        | OutsideSetpointLimits
        | OutsideOutputLimits
        | OutsideMvLimits
        | UnsupportedOption
        | UnsupportedMode
        | NoSuchState => StatusCode::BadOutOfRange,
        _ => StatusCode::BadInvalidState,
    }
}

impl Checked {
    pub(super) fn new(space: Space<'_>, asked: &ParsedWriteValue) -> Result<Self, StatusCode> {
        let name = match space.find(&asked.node_id).ok_or(StatusCode::BadNodeIdUnknown)? {
            Node::Value(name) if asked.attribute_id == AttributeId::Value && is_writable(space.image, &name) => name,
            _ => return Err(StatusCode::BadNotWritable),
        };
        let status = asked.value.status.filter(|code| !code.is_good()).map(|code| status_of(code).to_string());
        if asked.index_range != NumericRange::None || (status.is_some() && !name.selector.parameter.takes_status()) {
            return Err(StatusCode::BadWriteNotSupported);
        }
        let text = asked
            .value
            .value
            .as_ref()
            .and_then(text)
            .filter(|text| text.len() <= 1024)
            .ok_or(StatusCode::BadTypeMismatch)?;
        let write = name.selector.parse(&text, status.as_deref()).map_err(|_| StatusCode::BadTypeMismatch)?;
        Ok(Self { name, entry: Entry::Text(text, status), write })
    }

    /// The controller gives its reasons in words, so a copy of the block is asked what sort they are.
    pub(super) fn code_of(&self, declined: &Declined, image: &Image) -> StatusCode {
        match declined {
            Declined::Busy => StatusCode::BadTooManyOperations,
            Declined::Unreachable => StatusCode::BadNoCommunication,
            Declined::Refused(_) => {
                let refusal =
                    image.observe(self.name.block).ok().and_then(|mut seen| seen.block.write(&self.write).err());
                refusal.map_or(StatusCode::BadInvalidState, code_of)
            }
            _ => StatusCode::Bad,
        }
    }
}
