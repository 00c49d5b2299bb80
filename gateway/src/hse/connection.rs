//! One client's connection to the function blocks of one device: FMS requests, reports and events.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use fieldloop_blocks::Class;
use fieldloop_h1::hse::convention::{EVENTS, FIRST_LIST, MOST_LISTED};
use fieldloop_h1::hse::{Answer, Fault, Notice, Request, Variable};
use fieldloop_rt::image::Name;

use super::{Plant, dictionary};
use crate::view::{AlarmRow, Alarms};
use crate::{AlarmFeed, Entry};

const SHORTEST_PERIOD: Duration = Duration::from_millis(10);
/// How many events are sent at a time. In a flood the rest follow, as they stand by then.
const EVENTS_AT_A_TIME: usize = 32;

struct List {
    names: Vec<Name>,
    /// Its period and its next report, once it is reported.
    pace: Option<(Duration, Instant)>,
}

pub(super) struct Connection {
    /// The address of its device.
    device: u32,
    lists: Vec<List>,
    events: Option<AlarmFeed>,
    event_number: u32,
}

/// What a request comes to.
pub(super) enum Outcome {
    Answer(Answer),
    /// It is answered once the controller has taken this write.
    Write(String, Entry),
}

impl Connection {
    pub(super) fn new(device: u32) -> Self {
        Self { device, lists: Vec::new(), events: None, event_number: 0 }
    }

    pub(super) fn lists(&self) -> usize {
        self.lists.len()
    }

    fn list(&mut self, variable: Variable) -> Option<&mut List> {
        self.lists.get_mut(variable.index.checked_sub(FIRST_LIST).filter(|_| variable.subindex.is_none())? as usize)
    }

    pub(super) fn take(
        &mut self,
        request: Request,
        peer: IpAddr,
        plant: &Plant,
        now: Instant,
    ) -> Result<Outcome, Fault> {
        let device = self.device;
        let name = |variable| plant.dictionary.name(plant.image(), device, variable);
        let read = |names: &[Name]| dictionary::read(plant.image(), names, plant.now()).map(Answer::Data);
        Ok(Outcome::Answer(match request {
            Request::IdentifyModel if device == 0 => {
                Answer::Model(["fieldloop", "controller", env!("CARGO_PKG_VERSION")].map(str::to_owned))
            }
            Request::Read(variable) => match self.list(variable) {
                Some(list) => read(&list.names)?,
                None => read(&[name(variable)?])?,
            },
            Request::DefineList(indexes) if (1..=MOST_LISTED).contains(&indexes.len()) => {
                let names: Vec<_> = indexes
                    .into_iter()
                    .map(|index| name(Variable { index, subindex: None }))
                    .collect::<Result<_, _>>()?;
                names
                    .iter()
                    .all(|name| name.selector.parameter.is_signal())
                    .then_some(())
                    .ok_or(Fault::TYPE_CONFLICT)?;
                self.lists.push(List { names, pace: None });
                Answer::List(FIRST_LIST + self.lists.len() as u32 - 1)
            }
            Request::DefineList(_) => return Err(Fault::NO_ROOM),
            Request::Write(Variable { index: EVENTS, subindex: None }, data) => {
                let [wanted] = data[..] else { return Err(Fault::TYPE_CONFLICT) };
                self.events = (wanted != 0).then(AlarmFeed::default);
                Answer::Done
            }
            Request::Write(variable, data) if let Some(list) = self.list(variable) => {
                let period = u32::from_be_bytes(data[..].try_into().map_err(|_| Fault::TYPE_CONFLICT)?);
                list.pace = (period != 0).then(|| (Duration::from_millis(period.into()).max(SHORTEST_PERIOD), now));
                Answer::Done
            }
            Request::Write(variable, data) => {
                let Name { block, selector, text, .. } = name(variable)?;
                permit(&text, peer, plant)?;
                let entry = plant.image().entry(block).ok_or(Fault::NO_SUCH_OBJECT)?;
                entry
                    .block_type
                    .decode_write(selector.parameter.index, selector.member, &data)
                    .map_err(|_| Fault::TYPE_CONFLICT)?;
                return Ok(Outcome::Write(text, Entry::Octets(data)));
            }
            Request::Acknowledge { index, .. } => {
                let record = name(Variable { index, subindex: None })?;
                let alarm =
                    record.text.strip_suffix("_ALM").filter(|_| record.selector.parameter.class == Class::Alert);
                let (name, value) = AlarmRow::acknowledgement(alarm.ok_or(Fault::TYPE_CONFLICT)?);
                permit(&name, peer, plant)?;
                return Ok(Outcome::Write(name, Entry::Text(value.to_owned(), None)));
            }
            _ => return Err(Fault::UNSUPPORTED),
        }))
    }

    pub(super) fn next_report(&self) -> Option<Instant> {
        self.lists.iter().filter_map(|list| Some(list.pace?.1)).min()
    }

    /// Those that are due.
    pub(super) fn reports(&mut self, plant: &Plant, now: Instant) -> Vec<Notice> {
        let reports = (FIRST_LIST..).zip(&mut self.lists).filter_map(|(index, list)| {
            let (period, due) = list.pace.as_mut().filter(|(_, due)| *due <= now)?;
            *due = (*due + *period).max(now + *period / 2);
            Some(Notice::Report { index, data: dictionary::read(plant.image(), &list.names, plant.now()).ok()? })
        });
        reports.collect()
    }

    pub(super) fn events(&mut self, plant: &Plant, alarms: &Alarms) -> Vec<Notice> {
        let changes = self.events.as_mut().map(|feed| feed.changes(alarms, EVENTS_AT_A_TIME)).unwrap_or_default();
        let events = changes.into_iter().filter_map(|alarm| {
            let record = plant.image().resolve(&format!("{}_ALM", alarm.name)).ok()?;
            let (device, index) = plant.dictionary.place(record.block, record.selector.parameter.index)?;
            let seen = plant.image().observe(record.block).ok().filter(|_| device == self.device)?;
            let data = seen.block.encode_parameter(record.selector.parameter.index, None)?.to_vec();
            self.event_number = self.event_number.wrapping_add(1);
            Some(Notice::Event { index, number: self.event_number, data })
        });
        events.collect()
    }
}

/// The list may name a member, or the whole parameter.
fn permit(name: &str, peer: IpAddr, plant: &Plant) -> Result<(), Fault> {
    let access = &plant.image().served().hse;
    let covers =
        |listed: &String| name.strip_prefix(listed).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
    if access.writers.include(peer) && access.writable.iter().any(covers) { Ok(()) } else { Err(Fault::DENIED) }
}
