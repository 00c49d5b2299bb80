//! The Fieldbus Message Specification: reading and writing objects in a device.
//!
//! A PDU is a tree of elements. Each starts with one octet: bit 7 says that it is constructed, bits 6-4 are its tag,
//! and bits 3-0 its length, in elements if constructed and else in octets. A tag of 7 and a length of 15 each mean
//! that the real one follows in an octet of its own.

use arrayvec::ArrayVec;

pub use crate::unconfirmed::service::{Pdu, Service, Variable, Verb, reason};

/// The most octets in a PDU.
pub const MAX_PDU: usize = 112;

/// The most octets of data that one request, answer or report carries.
pub const MAX_DATA: usize = 100;

/// Data that is sure to fit in a PDU.
pub type Data = ArrayVec<u8, MAX_DATA>;

/// An encoded PDU.
pub type Octets = ArrayVec<u8, MAX_PDU>;

const CONSTRUCTED: u8 = 0x80;
const EXTENDED_TAG: u8 = 7;
const EXTENDED_LENGTH: u8 = 15;

/// One element of a PDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Element<'a> {
    /// A tag and its octets.
    Primitive(u8, &'a [u8]),
    /// A tag and the number of elements that follow inside it.
    Constructed(u8, u8),
}

impl<'a> Element<'a> {
    /// Takes one element off the front of `octets`.
    pub fn parse(octets: &mut &'a [u8]) -> Option<Self> {
        let head = *octets.split_off_first()?;
        let mut extend =
            |short: u8, escape: u8| if short == escape { octets.split_off_first().copied() } else { Some(short) };
        let tag = extend(head >> 4 & 0x07, EXTENDED_TAG)?;
        let length = extend(head & 0x0F, EXTENDED_LENGTH)?;
        if head & CONSTRUCTED != 0 {
            return Some(Self::Constructed(tag, length));
        }
        Some(Self::Primitive(tag, octets.split_off(..usize::from(length))?))
    }

    /// Appends the element; `None` if it does not fit.
    pub fn emit(self, out: &mut Octets) -> Option<()> {
        let (form, tag, length, contents) = match self {
            Self::Primitive(tag, contents) => (0, tag, u8::try_from(contents.len()).ok()?, contents),
            Self::Constructed(tag, count) => (CONSTRUCTED, tag, count, &[][..]),
        };
        out.try_push(form | tag.min(EXTENDED_TAG) << 4 | length.min(EXTENDED_LENGTH)).ok()?;
        for (value, escape) in [(tag, EXTENDED_TAG), (length, EXTENDED_LENGTH)] {
            if value >= escape {
                out.try_push(value).ok()?;
            }
        }
        out.try_extend_from_slice(contents).ok()
    }
}

/// The elements of a PDU in order; `None` if one is cut short, or if there are more than any service has.
pub(crate) fn elements(mut octets: &[u8]) -> Option<ArrayVec<Element<'_>, 6>> {
    let mut elements = ArrayVec::new();
    while !octets.is_empty() {
        elements.try_push(Element::parse(&mut octets)?).ok()?;
    }
    Some(elements)
}
