//! The `[io.NAME]` tables, and the links that name a block in another controller.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use fieldloop_blocks::BlockType;
use fieldloop_blocks::text::{Problem, excerpt, print_duration};
use fieldloop_h1::hse::FMS_PORT;
use fieldloop_h1::hse::convention::Shape;

use super::interface::serial_port;
use super::modbus::Defaults;
use super::names::{self, Names};
use super::table::{Item, Table};
use super::{Bank, Reader};
use crate::diagnostic::At;
use crate::io::{HartVariable, Location, Namespace, Peer, Point, PointId, Protocol, Scaling};
use crate::plant::Site;
use crate::settings::Interface;

const MOST_PEERS: usize = 256;
const MOST_POINTS: usize = 10_000;
const TIMES: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_mins(1);
const USUAL_PERIOD: Duration = Duration::from_millis(100);
const USUAL_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Driver {
    Memory,
    ModbusTcp,
    ModbusRtu,
    Hart,
    OpcUa,
    Hse,
}

const DRIVERS: [(&str, Driver); 6] = [
    ("memory", Driver::Memory),
    ("modbus_tcp", Driver::ModbusTcp),
    ("modbus_rtu", Driver::ModbusRtu),
    ("hart", Driver::Hart),
    ("opcua", Driver::OpcUa),
    ("hse", Driver::Hse),
];

const HART_VARIABLES: [(&str, HartVariable); 5] = [
    ("pv", HartVariable::Pv),
    ("sv", HartVariable::Sv),
    ("tv", HartVariable::Tv),
    ("qv", HartVariable::Qv),
    ("current", HartVariable::Current),
];

/// What is known of a peer until the blocks have said which of its points they use.
pub(super) struct Draft<'a> {
    pub(super) names: Names<'a, usize>,
    /// By point of its table.
    pub(super) lines: Vec<At>,
    /// The points that links name, by their names in upper case.
    imports: HashMap<String, usize>,
    period: Option<(Duration, At)>,
    stale: Option<(Duration, At)>,
}

/// `HOST:PORT`, with the `usual` port where the text has none.
pub(super) fn host_and_port(text: &str, usual: u16) -> Result<String, Problem> {
    if let Ok(address) = text.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, usual)).or(text.parse()) {
        return Ok(address.to_string());
    }
    let (host, port) = text.split_once(':').map_or((text, Ok(usual)), |(host, port)| (host, port.parse()));
    let is_name = host.contains(|it: char| it.is_ascii_alphabetic())
        && host.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it));
    port.ok().filter(|_| is_name && host.len() <= 253).map(|port| format!("{host}:{port}")).ok_or_else(|| {
        Problem::new(
            format!("`{}` is not an address", excerpt(text)),
            format!("write one such as \"10.0.0.5:{usual}\""),
        )
    })
}

fn endpoint_url(item: Item<'_>) -> Result<String, Problem> {
    let text = item.string("opc.tcp://10.0.0.5:4840")?;
    let rest = text.strip_prefix("opc.tcp://").unwrap_or(text);
    let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let wrong = || Problem::new(format!("`{}` is not an endpoint", excerpt(text)), "write \"opc.tcp://HOST:PORT\"");
    let host = host_and_port(host, 4840).ok().filter(|_| !path.contains(char::is_control)).ok_or_else(wrong)?;
    Ok(format!("opc.tcp://{host}{path}"))
}

fn node(item: Item<'_>) -> Result<Location, Problem> {
    let text = item.string("ns=2;s=Level")?;
    let (namespace, identifier) = match text.split_once(';') {
        Some((head, rest)) if let Some(uri) = head.strip_prefix("nsu=") => (Some(Namespace::Uri(uri.to_owned())), rest),
        Some((head, rest)) if let Some(index) = head.strip_prefix("ns=") => {
            (index.parse().ok().map(Namespace::Index), rest)
        }
        _ => (Some(Namespace::Index(0)), text),
    };
    let is_identifier = match identifier.split_once('=') {
        Some(("i", number)) => number.parse::<u32>().is_ok(),
        Some(("s" | "g" | "b", rest)) => !rest.is_empty(),
        _ => false,
    };
    let node = |namespace| Location::OpcUa { namespace, identifier: identifier.to_owned() };
    namespace.filter(|_| is_identifier).map(node).ok_or_else(|| {
        let remedy = "write one such as \"ns=2;s=Level\", \"ns=3;i=7\" or \"nsu=urn:plant;s=Level\"";
        Problem::new(format!("`{}` is not a node id", excerpt(text)), remedy)
    })
}

fn parameter_of_block(name: &str, subindex: Option<u32>, shape: Shape) -> Result<Location, Problem> {
    let is_tag = |tag: &str| (1..=32).contains(&tag.len()) && tag.bytes().all(|it| (b' '..=b'~').contains(&it));
    match name.trim().split_once('.') {
        Some((tag, parameter)) if is_tag(tag) && names::check(parameter).is_ok() => {
            Ok(Location::Hse { tag: tag.to_owned(), parameter: parameter.to_ascii_uppercase(), subindex, shape })
        }
        _ => Err(Problem::new(
            format!("`{}` is not a parameter of a block", excerpt(name)),
            "write TAG.PARAMETER, or TAG.INDEX with its relative index",
        )),
    }
}

impl<'a> Reader<'a, '_, '_> {
    pub(super) fn io(&mut self, mut table: Table<'a>) {
        let (name, at) = (table.name, table.at);
        let driver = table.required("driver", "\"memory\"", self.report, |item| item.choice(&DRIVERS));
        let bank = driver.and_then(|(driver, _)| {
            let bank = match driver {
                Driver::Memory => {
                    self.plant.memories.push(name.to_owned());
                    Some(Bank::Memory(self.plant.memories.len() - 1))
                }
                _ => self.peer(&mut table, driver).map(Bank::Peer),
            };
            table.finish(self.report);
            bank
        });
        self.banks.define(name, at, bank, self.report);
    }

    fn peer(&mut self, table: &mut Table<'a>, driver: Driver) -> Option<usize> {
        let protocol = self.protocol(table, driver);
        let is_modbus = matches!(driver, Driver::ModbusTcp | Driver::ModbusRtu);
        let defaults =
            if is_modbus { self.modbus_defaults(table, driver == Driver::ModbusRtu) } else { Defaults::default() };
        let mut time = |key, times| table.optional(key, self.report, |item| Ok((item.duration(times)?, item.at)));
        let (period, timeout) = (time("period", TIMES), time("timeout", TIMES));
        let stale = time("stale", *TIMES.start()..=Duration::from_hours(1));
        let writing = |item: Item<'_>| item.choice(&[("always", true), ("on_change", false)]);
        let always_writes = table.optional("write", self.report, writing).unwrap_or(is_modbus);

        let mut draft = Draft { names: Names::new("point"), lines: Vec::new(), imports: HashMap::new(), period, stale };
        let mut points = Vec::new();
        for item in table.take("points").and_then(|item| item.table(self.report)).map(Table::rest).unwrap_or_default() {
            self.report.check(item.at, names::check(item.key));
            let point = item.table(self.report).and_then(|point| self.point_of_peer(point, driver, defaults));
            draft.names.define(item.key, item.at, point.as_ref().map(|_| points.len()), self.report);
            draft.lines.extend(point.as_ref().map(|_| item.at));
            points.extend(point);
        }
        let peer = Peer {
            name: table.name.to_owned(),
            protocol: protocol?,
            period: period.map_or(USUAL_PERIOD, |(period, _)| period),
            timeout: timeout.map_or(USUAL_TIMEOUT, |(timeout, _)| timeout),
            stale: Duration::ZERO,
            always_writes,
            points,
        };
        self.report.check(table.at, self.has_room_for(&peer))?;
        self.plant.peers.push(peer);
        self.drafts.push(draft);
        Some(self.drafts.len() - 1)
    }

    fn has_room_for(&self, peer: &Peer) -> Result<(), Problem> {
        let port = peer.protocol.endpoint();
        let peers = self.plant.peers.iter().filter(|other| other.protocol.endpoint() == port).map(|other| &other.name);
        let segments =
            self.plant.segments.iter().filter(|it| matches!(&it.interface, Interface::Modem(path) if path == port));
        match peers.chain(segments.map(|segment| &segment.name)).next() {
            Some(other) if peer.protocol.is_serial() => Err(Problem::new(
                format!("{other} has the port {port} too"),
                "put all the devices of one line in one table, and give each point its `unit` or `device`",
            )),
            _ if self.plant.peers.len() == MOST_PEERS => {
                Err(Problem::new(format!("there are more than {MOST_PEERS} peers"), "spread them over controllers"))
            }
            _ if peer.points.len() > MOST_POINTS => Err(too_many_points(peer)),
            _ => Ok(()),
        }
    }

    fn protocol(&mut self, table: &mut Table<'a>, driver: Driver) -> Option<Protocol> {
        match driver {
            Driver::Memory => None,
            Driver::ModbusTcp | Driver::ModbusRtu => {
                self.modbus_client(table, driver == Driver::ModbusRtu).map(Protocol::Modbus)
            }
            Driver::Hart => {
                let port = table.required("port", "\"/dev/ttyUSB0\"", self.report, serial_port);
                let master = |item: Item<'_>| item.choice(&[("primary", true), ("secondary", false)]);
                let primary = table.optional("master", self.report, master).unwrap_or(true);
                Some(Protocol::Hart { port: port?.0, primary })
            }
            Driver::OpcUa => {
                let url = table.required("address", "\"opc.tcp://10.0.0.5:4840\"", self.report, endpoint_url);
                let user = table.optional("user", self.report, |item| item.string("operator").map(str::to_owned));
                let encrypted = table.optional("encrypted", self.report, |item| match item.flag()? {
                    false if user.is_some() => {
                        Err(Problem::new("a user needs an encrypted channel", "remove one of the two keys"))
                    }
                    flag => Ok(flag),
                });
                Some(Protocol::OpcUa { url: url?.0, encrypted: encrypted.unwrap_or(user.is_some()), user })
            }
            Driver::Hse => {
                let address = |item: Item<'_>| host_and_port(item.string("10.0.0.5")?, FMS_PORT);
                Some(Protocol::Hse(table.required("address", "\"10.0.0.5\"", self.report, address)?.0))
            }
        }
    }

    fn point_of_peer(&mut self, mut table: Table<'a>, driver: Driver, defaults: Defaults) -> Option<Point> {
        let location = match driver {
            Driver::Memory => None,
            Driver::ModbusTcp | Driver::ModbusRtu => self.modbus_location(&mut table, defaults),
            Driver::Hart => Some(Location::Hart {
                device: table.optional("device", self.report, |item| item.integer(0..=63)).unwrap_or(0),
                variable: table
                    .optional("variable", self.report, |item| item.choice(&HART_VARIABLES))
                    .unwrap_or(HartVariable::Pv),
                unit_code: table.optional("unit_code", self.report, |item| item.integer(0..=255)),
            }),
            Driver::OpcUa => table.required("node", "\"ns=2;s=Level\"", self.report, node).map(|(node, _)| node),
            Driver::Hse => {
                let subindex = table.optional("subindex", self.report, |item| item.integer(1..=255));
                let shape =
                    table.optional("type", self.report, |item| item.choice(&Shape::NAMES)).unwrap_or(Shape::Signal);
                let parameter = |item: Item<'_>| parameter_of_block(item.string("AI1.OUT")?, subindex, shape);
                table.required("name", "\"AI1.OUT\"", self.report, parameter).map(|(location, _)| location)
            }
        };
        let (name, scaling) = (table.name.to_owned(), self.scaling(&mut table));
        let is_read = table.optional("readback", self.report, |item| item.flag()).unwrap_or(true);
        table.finish(self.report);
        Some(Point { name, location: location?, scaling, driven: false, is_read, is_link: false })
    }

    pub(super) fn scaling(&mut self, table: &mut Table<'a>) -> Scaling {
        let scale = table.optional("scale", self.report, |item| match item.number()? {
            scale if scale.abs() >= f32::MIN_POSITIVE.into() => Ok(scale),
            _ => Err(Problem::new("`scale` cannot be zero", "write what one count stands for, such as 0.1")),
        });
        let offset = table.optional("offset", self.report, |item| item.number());
        Scaling { scale: scale.unwrap_or(1.0), offset: offset.unwrap_or(0.0) }
    }

    /// Gives a block of this type its points: `first`, and those that follow it in its table.
    pub(super) fn claim_points(&mut self, first: PointId, block_type: &BlockType, at: At) -> Option<()> {
        let (peer, declared) = (&mut self.plant.peers[first.peer], self.drafts[first.peer].lines.len());
        let (wanted, name) = (first.point..first.point + block_type.channels(), peer.name_of(first.point));
        let too_few = || {
            let cause = format!("{} takes {} points, and its table ends before that", block_type.name, wanted.len());
            Problem::new(cause, format!("add points after {name}, or use single blocks"))
        };
        self.report.check(at, if wanted.end <= declared { Ok(()) } else { Err(too_few()) })?;
        for position in wanted.filter(|_| block_type.drives_channel()) {
            let remedy = "drive a coil, a whole holding register, a node or a parameter";
            let read_only = Problem::new(format!("{} can only be read", peer.name_of(position)), remedy);
            self.report.check(at, peer.points[position].location.is_writable().then_some(()).ok_or(read_only))?;
            peer.points[position].driven = true;
        }
        Some(())
    }

    /// The point behind the link `PEER:NAME` of a block at `site`.
    pub(super) fn import(&mut self, site: Site, peer: &str, name: &str, at: At) -> Option<PointId> {
        let position = match (self.banks.find(peer, at, self.report)?, site) {
            (_, Site::Device(_)) => Err(Problem::new(
                "a block in a field device cannot be linked to another controller",
                "put it on the segment, or pass the value through a block that is",
            )),
            (Bank::Peer(position), _) if matches!(self.plant.peers[position].protocol, Protocol::Hse(_)) => {
                Ok(position)
            }
            _ => Err(Problem::new(
                format!("{} is not another controller", excerpt(peer)),
                "name an I/O table whose driver is \"hse\", or read the point with an input block",
            )),
        };
        let position = self.report.check(at, position)?;
        let location = self.report.check(at, parameter_of_block(name, None, Shape::Signal))?;
        let (peer, name) = (&mut self.plant.peers[position], name.trim().to_owned());
        let point = *self.drafts[position].imports.entry(name.to_ascii_uppercase()).or_insert_with(|| {
            peer.points.push(Point {
                name,
                location,
                scaling: Scaling::NONE,
                driven: false,
                is_read: true,
                is_link: true,
            });
            peer.points.len() - 1
        });
        let has_room = if point < MOST_POINTS { Ok(()) } else { Err(too_many_points(peer)) };
        self.report.check(at, has_room).map(|()| PointId { peer: position, point })
    }

    /// Two outputs in one node or parameter would fight over it.
    fn check_shared_outputs(&mut self, peer: usize) {
        let (lines, peer, mut driven) = (&self.drafts[peer].lines, &self.plant.peers[peer], HashMap::new());
        for (position, point) in peer.points.iter().enumerate().filter(|(_, point)| point.driven) {
            let place = match &point.location {
                Location::OpcUa { namespace, identifier } => format!("{namespace:?} {identifier}"),
                Location::Hse { tag, parameter, subindex, .. } => {
                    format!("{}.{parameter} {subindex:?}", tag.to_uppercase())
                }
                Location::Modbus { .. } | Location::Hart { .. } => continue,
            };
            if let Some(other) = driven.insert(place, position) {
                let cause =
                    format!("{} and {} are both outputs, in one place", peer.name_of(other), peer.name_of(position));
                self.report.error(lines[position], Problem::new(cause, "drive it from one block"));
            }
        }
    }

    /// Settles what depends on the use of the points.
    pub(super) fn complete_peers(&mut self) {
        for position in 0..self.plant.peers.len() {
            self.check_overlaps(position);
            self.check_shared_outputs(position);
            let (peer, draft) = (&mut self.plant.peers[position], &self.drafts[position]);
            peer.points.iter_mut().for_each(|point| point.is_read |= !point.driven);
            let line_time = Duration::from_millis(peer.line_time().as_micros().div_ceil(1000) as u64);
            if let Some((_, at)) = draft.period.filter(|&(period, _)| period < line_time) {
                let cause = format!("a round on this line takes about {}", print_duration(line_time));
                self.report.warn(at, Problem::new(cause, "lengthen `period`, or use fewer requests or a faster line"));
            }
            let round = peer.period.max(line_time);
            peer.stale = draft.stale.map_or(3 * (round + peer.timeout), |(stale, _)| stale);
            if let Some((_, at)) = draft.stale.filter(|&(stale, _)| stale < 2 * round) {
                let remedy = format!("allow at least two rounds, which is {}", print_duration(2 * round));
                self.report.error(at, Problem::new("values would turn Bad between two reads", remedy));
            }
        }
        for block in &mut self.plant.blocks {
            for (lane, _) in block.blind_starts(&self.plant.peers) {
                block.block.start_from_own_output(lane);
            }
        }
    }
}

fn too_many_points(peer: &Peer) -> Problem {
    Problem::new(format!("{} has more than {MOST_POINTS} points", peer.name), "spread them over several tables")
}
