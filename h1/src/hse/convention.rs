//! What two fieldloop controllers agree on, beyond the layout of the messages. All of it is our own.

use serde::{Deserialize, Serialize};

/// Writing a non-zero octet here makes a connection send its device's alarms as events, beginning with those that stand.
pub const EVENTS: u32 = 1;
/// The index of a connection's first list. Writing four octets to a list has it reported every so many milliseconds.
pub const FIRST_LIST: u32 = 0x10;
/// The most variables in a list. Only signals can be in one, since nothing else can say that it is Bad.
pub const MOST_LISTED: usize = 200;

/// What a variable holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names of the types")]
#[non_exhaustive]
pub enum Shape {
    /// A status, and then a float or a state.
    Signal,
    F32,
    U8,
    U16,
    U32,
}

impl Shape {
    /// Every shape, with its name.
    pub const NAMES: [(&'static str, Self); 5] =
        [("signal", Self::Signal), ("f32", Self::F32), ("u8", Self::U8), ("u16", Self::U16), ("u32", Self::U32)];

    /// Its name in plant files.
    fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    /// The value in these octets, and its status if it has one. `None` if they have another shape.
    pub fn decode(self, octets: &[u8]) -> Option<(f64, Option<u8>)> {
        Some(match (self, octets) {
            (Self::Signal, [status, value @ ..]) => {
                let shape = if value.len() == 1 { Self::U8 } else { Self::F32 };
                (shape.decode(value)?.0, Some(*status))
            }
            (Self::F32, _) => (f32::from_be_bytes(octets.try_into().ok()?).into(), None),
            (Self::U8, [state]) => ((*state).into(), None),
            (Self::U16, _) => (u16::from_be_bytes(octets.try_into().ok()?).into(), None),
            (Self::U32, _) => (u32::from_be_bytes(octets.try_into().ok()?).into(), None),
            _ => return None,
        })
    }

    /// The nearest to `value` that a variable of this shape and length holds. A signal gets `status`.
    pub fn encode(self, value: f64, status: u8, length: usize) -> Vec<u8> {
        match self {
            Self::Signal => {
                let shape = if length == 2 { Self::U8 } else { Self::F32 };
                [vec![status], shape.encode(value, status, length)].concat()
            }
            Self::F32 => (value as f32).to_be_bytes().into(),
            Self::U8 => vec![value.round() as u8],
            Self::U16 => (value.round() as u16).to_be_bytes().into(),
            Self::U32 => (value.round() as u32).to_be_bytes().into(),
        }
    }

    /// The element id by which a parameter of this shape, or its member, is found. It covers the shape, so that a
    /// client which expects another finds nothing, and so misreads nothing.
    pub fn element_id(self, parameter: &str, subindex: Option<u32>) -> u32 {
        let text = format!("{}.{}.{}", parameter.to_ascii_uppercase(), subindex.unwrap_or(0), self.name());
        const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
        CRC.checksum(text.as_bytes())
    }
}
