//! The running controller's segments, and finding a device on them.

use std::time::Duration;

use fieldloop_blocks::text::{Problem, excerpt};
use fieldloop_gateway::view::Station;
use fieldloop_h1::host::{PeerReport, Stage};
use fieldloop_h1::{DeviceId, Node, Tag};
use fieldloop_rt::Clock;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::{LinkEntry, LinkState};

/// How often a tool looks at a link's state while it waits.
pub(super) const GLANCE: Duration = Duration::from_millis(50);
/// For how long after the controller's start a tool waits for it to find out who is there.
const FIRST_SURVEY: Duration = Duration::from_secs(10);

/// One segment as it stands.
pub(super) struct Segment<'a> {
    pub(super) unit: usize,
    pub(super) name: &'a str,
    pub(super) entry: &'a LinkEntry,
    pub(super) state: LinkState,
}

/// One address of one segment.
#[derive(Clone, Copy)]
pub(super) struct Found<'a> {
    pub(super) segment: &'a Segment<'a>,
    pub(super) peer: &'a PeerReport,
}

impl Found<'_> {
    pub(super) fn station(self) -> Station {
        Station::of(self.segment.name, self.segment.entry, &self.segment.state, self.peer)
    }
}

pub(super) struct Segments {
    pub(super) connection: Connection,
    pub(super) units: Vec<usize>,
}

/// The positions of those of `names` that `--segment` leaves.
pub(super) fn choose<'a>(names: &[(usize, &'a str)], wanted: Option<&str>) -> Result<Vec<(usize, &'a str)>, Problem> {
    let chosen = names.iter().filter(|(_, name)| wanted.is_none_or(|wanted| wanted.eq_ignore_ascii_case(name)));
    match (chosen.copied().collect::<Vec<_>>(), wanted) {
        _ if names.is_empty() => Err(Problem::new("the plant has no H1 segment", "add a [segment.NAME] table")),
        (none, Some(wanted)) if none.is_empty() => {
            Err(Problem::unknown("segment", wanted, names.iter().map(|it| it.1)))
        }
        (chosen, _) => Ok(chosen),
    }
}

impl Segments {
    pub(super) fn open(home: &Home, wanted: Option<&str>) -> Result<Self, Problem> {
        let connection = Connection::open(home)?;
        let units = connection.image().units().iter().enumerate().filter(|(_, unit)| unit.link.is_some());
        let names: Vec<_> = units.map(|(position, unit)| (position, unit.name.as_str())).collect();
        let units = choose(&names, wanted)?.into_iter().map(|(unit, _)| unit).collect();
        Ok(Self { connection, units })
    }

    /// How they stand now.
    pub(super) fn read(&self) -> Result<Vec<Segment<'_>>, Problem> {
        let image = self.connection.image();
        let segment = |&unit: &usize| {
            let (name, health) = (&image.units()[unit].name, image.health(unit, image.clock().now()));
            let read = image.units()[unit].link.as_ref().zip(image.link_state(unit)).filter(|_| health.is_advancing());
            let failed = || Problem::new(format!("{name} is {}", health.name()), "see `fieldloop status`");
            read.map(|(entry, state)| Segment { unit, name, entry, state }).ok_or_else(failed)
        };
        self.units.iter().map(segment).collect()
    }

    /// The same, once a controller that has just started has found out who is there.
    pub(super) fn survey(&self) -> Result<Vec<Segment<'_>>, Problem> {
        loop {
            let segments = self.read()?;
            let unsure = addresses(&segments).any(|it| matches!(it.peer.stage, Stage::Identifying | Stage::Checking));
            if !unsure || self.connection.image().clock().now() > FIRST_SURVEY {
                return Ok(segments);
            }
            self.connection.wait(GLANCE)?;
        }
    }
}

/// Every address that is planned or answers, in order.
pub(super) fn addresses<'a>(segments: &'a [Segment<'a>]) -> impl Iterator<Item = Found<'a>> {
    segments.iter().flat_map(|segment| {
        let mut peers: Vec<_> = segment.state.nodes.iter().map(|(peer, _)| Found { segment, peer }).collect();
        peers.sort_by_key(|found| found.peer.node);
        peers
    })
}

/// An address such as `0x14`, or `20`.
pub(super) fn parse_node(text: &str) -> Option<Node> {
    let lower = text.trim().to_ascii_lowercase();
    lower.strip_prefix("0x").map_or(lower.parse(), |digits| u8::from_str_radix(digits, 16)).ok().map(Node)
}

/// The device with this planned tag, or else with this id, tag or address.
pub(super) fn find<'a>(segments: &'a [Segment<'a>], name: &str) -> Result<Found<'a>, Problem> {
    let (tag, id, node) = (Tag::new(name.trim()), DeviceId::new(name), parse_node(name));
    let is_tag = |other: Tag| other != Tag::BLANK && tag.is_some_and(|tag| tag.matches(&other));
    let is_id = |other: DeviceId| id.is_some_and(|id| id.0.eq_ignore_ascii_case(&other.0));
    let tests: [&dyn Fn(&PeerReport) -> bool; 2] = [&|peer| peer.planned.is_some_and(is_tag), &|peer| {
        Some(peer.node) == node || peer.occupant().is_some_and(|it| is_id(it.id) || is_tag(it.tag))
    }];
    for test in tests {
        match addresses(segments).filter(|found| test(found.peer)).collect::<Vec<_>>()[..] {
            [] => {}
            [found] => return Ok(found),
            _ => {
                return Err(Problem::new(
                    format!("several devices are `{}`", excerpt(name)),
                    "give its id, or --segment",
                ));
            }
        }
    }
    Err(Problem::new(format!("no device on the bus or in the plant is `{}`", excerpt(name)), "see `fieldloop h1 list`"))
}
