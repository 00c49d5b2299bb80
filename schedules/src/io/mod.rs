//! The other systems that a plant reads and writes, and what it serves to them.

pub mod modbus;
mod served;

use std::fmt;
use std::time::Duration;

use fieldloop_h1::hse::convention::Shape;
use serde::{Deserialize, Serialize};
pub use served::{HseAccess, Mapping, RegisterMap, Served, Writers};

/// One HART exchange at 1200 baud: 54 characters of 11 bits, and the 28 that a device may take to start its answer.
const HART_EXCHANGE: Duration = Duration::from_millis(750);

/// An `[io.NAME]` table other than memory: a device, a serial line of them, or a server.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Peer {
    /// Its name.
    pub name: String,
    /// How it is reached.
    pub protocol: Protocol,
    /// How often its outputs are written and all its points are read.
    pub period: Duration,
    /// How long an answer may take.
    pub timeout: Duration,
    /// A point that has not been read for this long is Bad.
    pub stale: Duration,
    /// Whether an output is written in every round, and not only when it has changed.
    pub always_writes: bool,
    /// Those of the table, and then those that links name.
    pub points: Vec<Point>,
}

/// How a peer is reached. Texts are as the file has them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// Modbus TCP or RTU.
    Modbus(modbus::Client),
    /// HART.
    Hart {
        /// The modem's serial port.
        port: String,
        /// Whether to be the primary master, and not the secondary.
        primary: bool,
    },
    /// OPC UA.
    OpcUa {
        /// The server's endpoint.
        url: String,
        /// Whether messages are signed and encrypted.
        encrypted: bool,
        /// Whom to log in as.
        user: Option<String>,
    },
    /// High Speed Ethernet, at this host and port.
    Hse(String),
}

impl Protocol {
    /// The name of its driver in plant files.
    pub fn driver(&self) -> &'static str {
        match self {
            Self::Modbus(modbus::Client { line: modbus::Line::Tcp(_), .. }) => "modbus_tcp",
            Self::Modbus(_) => "modbus_rtu",
            Self::Hart { .. } => "hart",
            Self::OpcUa { .. } => "opcua",
            Self::Hse(_) => "hse",
        }
    }

    /// Its network address or serial port.
    pub fn endpoint(&self) -> &str {
        match self {
            Self::Modbus(modbus::Client { line: modbus::Line::Tcp(place) | modbus::Line::Rtu(place, _), .. })
            | Self::Hart { port: place, .. }
            | Self::OpcUa { url: place, .. }
            | Self::Hse(place) => place,
        }
    }

    pub(crate) fn is_serial(&self) -> bool {
        matches!(self, Self::Modbus(modbus::Client { line: modbus::Line::Rtu(..), .. }) | Self::Hart { .. })
    }
}

/// One value in a peer.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// Its name in its table, or the `TAG.PARAMETER` that a link names.
    pub name: String,
    /// Where it is.
    pub location: Location,
    /// How it becomes a block's value.
    pub scaling: Scaling,
    /// Whether an output block drives it.
    pub driven: bool,
    /// Whether it is read. An output that is not reads as what the peer last confirmed.
    pub is_read: bool,
    /// Whether a link names it.
    pub is_link: bool,
}

impl Point {
    /// Whether it tells what it holds before it has been written. A remote input is Bad until then.
    pub(crate) fn can_be_read_back(&self) -> bool {
        let is_remote_input =
            |name: &str| ["RCAS_IN", "RCAS_IN_D", "ROUT_IN"].iter().any(|it| it.eq_ignore_ascii_case(name));
        self.is_read && !matches!(&self.location, Location::Hse { parameter, .. } if is_remote_input(parameter))
    }
}

/// Where a point is in its peer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants' comments cover their fields")]
pub enum Location {
    /// In a register or a bit of the unit with this id.
    Modbus { unit: u8, register: modbus::Register },
    /// In the device at this polling address. It is Bad unless it comes with the unit code, if one is given.
    Hart { device: u8, variable: HartVariable, unit_code: Option<u8> },
    /// In the node with this identifier, such as `s=Level` or `i=7`.
    OpcUa { namespace: Namespace, identifier: String },
    /// In the block with this tag: the parameter with this name or relative index, or a member of it.
    Hse { tag: String, parameter: String, subindex: Option<u32>, shape: Shape },
}

impl Location {
    pub(crate) fn is_writable(&self) -> bool {
        match self {
            Self::Modbus { register, .. } => register.table.is_writable() && register.bit.is_none(),
            Self::Hart { .. } => false,
            Self::OpcUa { .. } | Self::Hse { .. } => true,
        }
    }
}

/// The loop current, in mA, and the dynamic variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "HART's names")]
#[non_exhaustive]
pub enum HartVariable {
    Current,
    Pv,
    Sv,
    Tv,
    Qv,
}

/// An OPC UA namespace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Namespace {
    /// By its position in the server's table.
    Index(u16),
    /// By its name, which outlasts a change of that table.
    Uri(String),
}

/// `value = raw × scale + offset`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scaling {
    pub(crate) scale: f64,
    pub(crate) offset: f64,
}

impl Scaling {
    pub(crate) const NONE: Self = Self { scale: 1.0, offset: 0.0 };

    /// The value that `raw` stands for. Dividing by ten is exact where multiplying by a tenth is not.
    pub fn value(self, raw: f64) -> f64 {
        let divisor = self.scale.recip();
        self.offset + if divisor.fract() == 0.0 { raw / divisor } else { raw * self.scale }
    }

    /// What stands for `value`.
    pub fn raw(self, value: f64) -> f64 {
        (value - self.offset) / self.scale
    }
}

/// A point's place in a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PointId {
    /// The position of its peer.
    pub peer: usize,
    /// Its position in that.
    pub point: usize,
}

/// The parity of a serial line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the usual names")]
pub enum Parity {
    None,
    Even,
    Odd,
}

/// How a serial line frames characters of eight bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framing {
    /// Bits a second.
    pub baud: u32,
    /// The parity.
    pub parity: Parity,
    /// One or two.
    pub stop_bits: u8,
}

impl Framing {
    /// The rates that a port can be set to.
    pub const RATES: [u32; 9] = [1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200, 230_400];

    /// How long so many characters take.
    pub fn time(self, characters: usize) -> Duration {
        let bits = 9 + u32::from(self.parity != Parity::None) + u32::from(self.stop_bits);
        Duration::from_secs(1) * bits * characters as u32 / self.baud.max(1)
    }
}

impl Peer {
    /// About how long a round takes on its serial line; zero on a network.
    pub(crate) fn line_time(&self) -> Duration {
        match &self.protocol {
            Protocol::Modbus(client) => client.line_time(&self.points),
            Protocol::Hart { .. } => {
                let device = |it: &Point| if let Location::Hart { device, .. } = it.location { device } else { 0 };
                HART_EXCHANGE * self.points.iter().map(device).collect::<std::collections::HashSet<_>>().len() as u32
            }
            Protocol::OpcUa { .. } | Protocol::Hse(_) => Duration::ZERO,
        }
    }

    /// The point at this position as a plant file names it: `rio.level`, or `other:PID1.OUT`.
    pub(crate) fn name_of(&self, point: usize) -> String {
        let name = |it: &Point| format!("{}{}{}", self.name, if it.is_link { ':' } else { '.' }, it.name);
        self.points.get(point).map(name).unwrap_or_default()
    }
}

/// Such as `modbus_tcp at 10.0.0.5:502`.
impl fmt::Display for Protocol {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} at {}", self.driver(), self.endpoint())
    }
}
