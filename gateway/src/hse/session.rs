//! One client's session, and the connections in it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use fieldloop_h1::hse::{Answer, Body, Fault, Message, Notice, Request};

use super::Plant;
use super::connection::{Connection, Outcome};
use crate::Allowance;
use crate::view::Alarms;

const MOST_CONNECTIONS: usize = 256;
const MOST_LISTS: usize = 128;
const REQUESTS_PER_SECOND: u32 = 5000;
/// How long a silent session with no connection keeps its place when another needs it.
const GRACE: Duration = Duration::from_millis(500);

pub(super) struct Session {
    inactivity: Duration,
    heard: Instant,
    requests: Allowance,
    /// By their addresses, which cannot be guessed by somebody who forges the client's and so hears no answer.
    connections: BTreeMap<u32, Connection>,
    notices: u32,
}

impl Session {
    pub(super) fn new(inactivity: Duration, now: Instant) -> Self {
        Self {
            inactivity,
            heard: now,
            requests: Allowance::new(REQUESTS_PER_SECOND, now),
            connections: BTreeMap::new(),
            notices: 0,
        }
    }

    pub(super) fn has_lapsed(&self, now: Instant) -> bool {
        now - self.heard > self.inactivity
    }

    /// A client that hears no answers leaves one of these behind with every attempt, and would lock itself out.
    pub(super) fn is_unused(&self, now: Instant) -> bool {
        self.connections.is_empty() && now - self.heard > GRACE
    }

    /// Ends a connection, and tells whether it was the last.
    pub(super) fn abort(&mut self, address: u32) -> bool {
        self.connections.remove(&address).is_some() && self.connections.is_empty()
    }

    /// What tells the client that all its connections are over.
    pub(super) fn farewells(&self, reason: &str) -> impl Iterator<Item = Message> {
        self.connections.keys().map(|&address| Message::new(address, Body::Notice(Notice::Abort(reason.to_owned()))))
    }

    /// An answer to Initiate changes `address` to that of the connection.
    pub(super) fn take(
        &mut self,
        address: &mut u32,
        request: Request,
        peer: IpAddr,
        plant: &Plant,
        now: Instant,
    ) -> Result<Outcome, Fault> {
        self.heard = now;
        self.requests.take(1, now).map_err(|_| Fault::BUSY)?;
        match request {
            Request::Idle => Ok(Outcome::Answer(Answer::Done)),
            Request::Initiate if *address != 0 && plant.dictionary.device(*address).is_none() => {
                Err(Fault::NO_SUCH_OBJECT)
            }
            Request::Initiate if self.connections.len() < MOST_CONNECTIONS => {
                let drawn = std::iter::from_fn(|| Some(*address & !0xFFFF | getrandom::u32().ok()? & 0xFFFF));
                let own = drawn
                    .take(8)
                    .find(|own| own & 0xFFFF != 0 && !self.connections.contains_key(own))
                    .ok_or(Fault::NO_ROOM)?;
                self.connections.insert(own, Connection::new(std::mem::replace(address, own)));
                Ok(Outcome::Answer(Answer::Initiated(plant.image().generation() as u16)))
            }
            Request::Initiate => Err(Fault::NO_ROOM),
            Request::DefineList(_) if self.connections.values().map(Connection::lists).sum::<usize>() >= MOST_LISTS => {
                Err(Fault::NO_ROOM)
            }
            _ => self.connections.get_mut(address).ok_or(Fault::NO_CONNECTION)?.take(request, peer, plant, now),
        }
    }

    pub(super) fn next_report(&self) -> Option<Instant> {
        self.connections.values().filter_map(Connection::next_report).min()
    }

    /// The reports that are due, and with `alarms` the events too.
    pub(super) fn notices(&mut self, plant: &Plant, alarms: Option<&Alarms>, now: Instant) -> Vec<Message> {
        let mut messages = Vec::new();
        for (&address, connection) in &mut self.connections {
            let events = alarms.map(|alarms| connection.events(plant, alarms)).unwrap_or_default();
            for notice in connection.reports(plant, now).into_iter().chain(events) {
                self.notices = self.notices.wrapping_add(1);
                messages.push(Message { number: Some(self.notices), ..Message::new(address, Body::Notice(notice)) });
            }
        }
        messages
    }
}
