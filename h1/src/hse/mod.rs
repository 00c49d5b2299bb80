//! The messages of High Speed Ethernet, laid out as Wireshark's `ff` dissector decodes them.
//!
//! [`Message::parse`] accepts any octets without panicking, and [`Message::emit`] is its inverse. What no public source
//! attests, such as how a parameter is found by name, is in [`convention`].

mod codec;
pub mod convention;

use std::net::Ipv6Addr;

/// The port of FMS and of sessions.
pub const FMS_PORT: u16 = 1090;
/// The port of system management.
pub const SM_PORT: u16 = 1091;
/// The longest message: what fits one Ethernet frame.
pub const LONGEST_MESSAGE: usize = 1472;

/// One datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// The FDA address: an H1 link's id or zero, and then a selector.
    pub address: u32,
    /// Pairs an answer with its request.
    pub invoke: Option<u32>,
    /// Counts a sender's reports.
    pub number: Option<u32>,
    /// What it says.
    pub body: Body,
}

impl Message {
    /// A message with no trailer.
    pub fn new(address: u32, body: Body) -> Self {
        Self { address, invoke: None, number: None, body }
    }
}

/// What a message says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Body {
    /// Something that is to be answered.
    Request(Request),
    /// The answer to a request for this service.
    Reply(Service, Result<Answer, Fault>),
    /// Something that is not answered.
    Notice(Notice),
}

/// A confirmed service: its protocol, and its number in that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Service(u8, u8);

/// A parameter, or one member of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variable {
    /// Its index in the object dictionary.
    pub index: u32,
    /// The member, counted from 1.
    pub subindex: Option<u32>,
}

/// A confirmed request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Opens a session.
    OpenSession(Session),
    /// Keeps it open.
    Idle,
    /// Asks system management who is at the address.
    Identify,
    /// Opens a connection, within a session, to the function blocks of the device at the address.
    Initiate,
    /// Asks for vendor, model and revision.
    IdentifyModel,
    /// Reads a variable.
    Read(Variable),
    /// Writes one.
    Write(Variable, Vec<u8>),
    /// Makes a list of these indexes.
    DefineList(Vec<u32>),
    /// Acknowledges an event.
    #[expect(missing_docs, reason = "as in the event")]
    Acknowledge { index: u32, number: u32 },
    /// Any other.
    Other(Service),
}

/// What a request that has succeeded gives.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Answer {
    /// Nothing.
    Done,
    /// The session, as it has been opened.
    Session(Session),
    /// A device.
    Device(Device),
    /// The version of the dictionary that a connection reaches. The message's address is the connection's.
    Initiated(u16),
    /// Vendor, model and revision.
    Model([String; 3]),
    /// A variable's value.
    Data(Vec<u8>),
    /// A list's index.
    List(u32),
}

/// A message that is not answered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants' comments cover their fields")]
pub enum Notice {
    /// Asks whoever has this tag to say where.
    FindTag { query: Query, tag: String },
    /// Says so, with the asker's invoke id.
    Found(Found),
    /// Says that a device is there.
    Annunciation(Device),
    /// The value of a variable or a list.
    Report { index: u32, data: Vec<u8> },
    /// An alarm has changed. The index is that of its record, and the data are the record.
    Event { index: u32, number: u32, data: Vec<u8> },
    /// The connection is over, for this reason of up to 16 characters.
    Abort(String),
}

/// What a tag is that of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    /// A device.
    Device,
    /// A function block.
    Block,
    /// A function block, of which the parameter with this element id is wanted.
    Element(u32),
}

/// Where something is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Found {
    /// What sort of thing. An element's id is not repeated, and reads as zero.
    pub query: Query,
    /// The FDA address at which to initiate a connection.
    pub address: u32,
    /// Its index in the object dictionary.
    pub index: u32,
    /// The version of that.
    pub version: u32,
    /// The address of the HSE device. One of IPv4 is mapped.
    pub ip: Ipv6Addr,
    /// The id of the device that has it.
    pub device_id: String,
    /// The tag of that device.
    pub device_tag: String,
}

/// The terms of a session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session {
    /// The server's number for it.
    pub index: u32,
    /// The longest message.
    pub longest: u32,
    /// After so many seconds of silence it is closed.
    pub inactivity: u16,
    /// The tag of the server's device, if it is known.
    pub tag: String,
}

/// An HSE device, or an H1 device behind one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Device {
    /// Bits such as [`Device::LINKING`].
    pub kind: u8,
    /// Its address, or that of its linking device.
    pub ip: Ipv6Addr,
    /// Its id.
    pub id: String,
    /// Its tag.
    pub tag: String,
    /// The time between its annunciations, in milliseconds.
    pub repeat: u32,
    /// Changes with its configuration.
    pub version: u32,
    /// For each H1 link: its id, a zero, and the version of its live list. At a link's address: two nodes, each with
    /// a version.
    pub entries: Vec<[u8; 4]>,
}

impl Device {
    /// It has H1 links.
    pub const LINKING: u8 = 0x80;
    /// It has function blocks of its own.
    pub const FIELD: u8 = 0x20;
    /// It is on an H1 link.
    pub const H1: u8 = 0x10;
}

/// Why a request has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    /// The class of the error.
    class: u8,
    /// Its code in that class.
    code: u8,
}

macro_rules! faults {
    ($($name:ident $class:literal $code:literal $text:literal,)*) => {
        impl Fault {
            $(#[doc = $text] pub const $name: Self = Self { class: $class, code: $code };)*

            /// What it means, in up to 16 characters.
            pub fn text(self) -> &'static str {
                match (self.class, self.code) {
                    $(($class, $code) => $text,)*
                    _ => "unknown error",
                }
            }
        }
    };
}

faults! {
    NO_ROOM 4 1 "no room",
    BUSY 4 2 "busy",
    TOO_MANY_SESSIONS 4 3 "no free session",
    REFUSED 5 3 "block refuses",
    UNSUPPORTED 5 6 "not supported",
    UNREACHABLE 6 2 "not reachable",
    DENIED 6 3 "access denied",
    NO_SUCH_OBJECT 6 7 "no such object",
    TYPE_CONFLICT 6 8 "type conflict",
    NO_CONNECTION 6 13 "no connection",
}
