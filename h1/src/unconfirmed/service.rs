//! The FMS services. The outer tags are unconfirmed, the service tags are those attested for HSE, and what is inside
//! them is our own.

use serde::{Deserialize, Serialize};

use crate::fms::Element::{Constructed, Primitive};
use crate::fms::{Element, Octets, elements};

const REQUEST: u8 = 1;
const RESPONSE: u8 = 2;
const ERROR: u8 = 3;
const UNCONFIRMED: u8 = 4;

const INFORMATION_REPORT: u8 = 0;
const EVENT: u8 = 2;
const ACKNOWLEDGE_EVENT: u8 = 25;

const INVOKE_ID: u8 = 0;
const INDEX: u8 = 0;
const SUBINDEX: u8 = 1;
const DATA: u8 = 2;
const REASON: u8 = 1;

/// Why a server refuses a request. The codes below these are a function block's own.
pub mod reason {
    /// The client has not connected since the device started.
    pub const NOT_CONNECTED: u8 = 0x80;
    /// There is no such object, or it does not have the service.
    pub const NO_SUCH_OBJECT: u8 = 0x81;
    /// A download is out of order, or does not have its checksum.
    pub(crate) const BROKEN_DOWNLOAD: u8 = 0x82;
    /// The device cannot run what has been downloaded.
    pub const BAD_CONFIGURATION: u8 = 0x83;
    /// A basic device was sent a link schedule.
    pub const NOT_A_LINK_MASTER: u8 = 0x84;
    /// The device has no room for it.
    pub const NO_ROOM: u8 = 0x85;
    /// The resource block's `WRITE_LOCK` is set.
    pub const LOCKED: u8 = 0x86;
    /// A system-management request is for another device, or for one in another state.
    pub(crate) const WRONG_STATE: u8 = 0x87;
}

/// An object in a device's dictionary, or one member of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variable {
    /// The object's index.
    pub index: u16,
    /// The member, counted from 1.
    pub subindex: Option<u8>,
}

/// What a request asks of its object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Verb {
    /// Its value.
    Read = 2,
    /// That it take the data as its value.
    Write = 3,
    /// The [`Description`](super::Description) of the first object at or after its index.
    GetOd = 4,
    /// A variable list of the objects whose 16-bit indexes are the data. The answer is the list's index.
    DefineList = 7,
    /// That this variable list be deleted.
    DeleteList = 8,
    /// That a download to this domain begin.
    InitiateDownload = 31,
    /// That the download take a segment: a 16-bit offset, then octets.
    DownloadSegment = 32,
    /// That the download end, if it has the 32-bit checksum in the data.
    TerminateDownload = 33,
    /// The segment of this domain at the 16-bit offset in the data. This service has a tag of our own.
    Upload = 34,
}

impl Verb {
    /// Whether it leaves the device as it is.
    pub fn only_reads(self) -> bool {
        matches!(self, Self::Read | Self::GetOd | Self::Upload)
    }

    /// Every verb.
    pub const ALL: [Self; 9] = [
        Self::Read,
        Self::Write,
        Self::GetOd,
        Self::DefineList,
        Self::DeleteList,
        Self::InitiateDownload,
        Self::DownloadSegment,
        Self::TerminateDownload,
        Self::Upload,
    ];
}

/// What a PDU asks, answers or announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Service<'a> {
    /// A request, with its data.
    Request(Verb, Variable, &'a [u8]),
    /// The request was carried out, with this result.
    Answer(&'a [u8]),
    /// The request was refused, for the [`reason`] with this code.
    Refused(u8),
    /// A trend or a scheduled report of the object with this index.
    Report(u16, &'a [u8]),
    /// An alert from the object with this index. The invoke id numbers it.
    Event(u16, &'a [u8]),
    /// The alert with this invoke id, from the object with this index, has arrived.
    EventConfirmed(u16),
}

/// One FMS message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pdu<'a> {
    /// Pairs an answer with its request.
    pub invoke_id: u8,
    /// The contents.
    pub service: Service<'a>,
}

impl<'a> Pdu<'a> {
    /// `None` if the octets are not one of the services above.
    pub fn parse(octets: &'a [u8]) -> Option<Self> {
        let elements = elements(octets)?;
        let &[Constructed(kind, 2), Primitive(INVOKE_ID, &[invoke_id]), head, ref inner @ ..] = &elements[..] else {
            return None;
        };
        let service = match (kind, head, inner) {
            (RESPONSE, Primitive(DATA, data), []) => Service::Answer(data),
            (ERROR, Primitive(REASON, &[reason]), []) => Service::Refused(reason),
            (_, Constructed(tag, count), _) if usize::from(count) == inner.len() => {
                match (kind, tag, parse_arguments(inner)?) {
                    (REQUEST, _, (variable, data)) => {
                        Service::Request(Verb::ALL.into_iter().find(|&verb| verb as u8 == tag)?, variable, data)
                    }
                    (_, _, (Variable { subindex: Some(_), .. }, _)) => return None,
                    (UNCONFIRMED, INFORMATION_REPORT, (variable, data)) => Service::Report(variable.index, data),
                    (UNCONFIRMED, EVENT, (variable, data)) => Service::Event(variable.index, data),
                    (UNCONFIRMED, ACKNOWLEDGE_EVENT, (variable, [])) => Service::EventConfirmed(variable.index),
                    _ => return None,
                }
            }
            _ => return None,
        };
        Some(Self { invoke_id, service })
    }

    /// `None` if the PDU would be longer than [`MAX_PDU`](crate::fms::MAX_PDU).
    pub fn emit(&self) -> Option<Octets> {
        let mut out = Octets::new();
        let kind = match self.service {
            Service::Request(..) => REQUEST,
            Service::Answer(_) => RESPONSE,
            Service::Refused(_) => ERROR,
            Service::Report(..) | Service::Event(..) | Service::EventConfirmed(_) => UNCONFIRMED,
        };
        Constructed(kind, 2).emit(&mut out)?;
        Primitive(INVOKE_ID, &[self.invoke_id]).emit(&mut out)?;
        let whole = |index| Variable { index, subindex: None };
        match self.service {
            Service::Request(verb, variable, data) => emit_arguments(verb as u8, variable, data, &mut out),
            Service::Answer(data) => Primitive(DATA, data).emit(&mut out),
            Service::Refused(reason) => Primitive(REASON, &[reason]).emit(&mut out),
            Service::Report(index, data) => emit_arguments(INFORMATION_REPORT, whole(index), data, &mut out),
            Service::Event(index, data) => emit_arguments(EVENT, whole(index), data, &mut out),
            Service::EventConfirmed(index) => emit_arguments(ACKNOWLEDGE_EVENT, whole(index), &[], &mut out),
        }?;
        Some(out)
    }
}

fn parse_arguments<'a>(elements: &[Element<'a>]) -> Option<(Variable, &'a [u8])> {
    let &[Primitive(INDEX, &[high, low]), ref rest @ ..] = elements else { return None };
    let (subindex, rest) = match rest {
        &[Primitive(SUBINDEX, &[subindex]), ref rest @ ..] => (Some(subindex), rest),
        _ => (None, rest),
    };
    let variable = Variable { index: u16::from_be_bytes([high, low]), subindex };
    match *rest {
        [] => Some((variable, &[])),
        [Primitive(DATA, data)] => Some((variable, data)),
        _ => None,
    }
}

fn emit_arguments(tag: u8, variable: Variable, data: &[u8], out: &mut Octets) -> Option<()> {
    Constructed(tag, 1 + u8::from(variable.subindex.is_some()) + u8::from(!data.is_empty())).emit(out)?;
    Primitive(INDEX, &variable.index.to_be_bytes()).emit(out)?;
    if let Some(subindex) = variable.subindex {
        Primitive(SUBINDEX, &[subindex]).emit(out)?;
    }
    if data.is_empty() { Some(()) } else { Primitive(DATA, data).emit(out) }
}
