//! A simulated device's FMS server.

use std::collections::BTreeMap;

use fieldloop_blocks::{DeviceResource, Refusal};
use fieldloop_h1::fms::{MAX_DATA, Pdu, Service, Variable, Verb, reason};
use fieldloop_h1::host::Lane;
use fieldloop_h1::unconfirmed::connection::{self, Connect};
use fieldloop_h1::unconfirmed::domain::{Domain, TimedStart};
use fieldloop_h1::unconfirmed::{Description, Object, Record, Status, server};
use fieldloop_h1::{Address, Class, Message};

use super::Device;

/// An answer's data, or the reason for a refusal.
type Served = Result<Vec<u8>, u8>;

/// The one client/server connection that a device has.
#[derive(Clone, Debug)]
pub(super) struct Connection {
    client: Address,
    /// The last request in each lane, and how it went. One that is repeated is not carried out again.
    last: [Option<(Vec<u8>, Served)>; Lane::COUNT],
    lists: BTreeMap<u8, Vec<u16>>,
}

fn refused(refusal: Refusal) -> u8 {
    refusal as u8
}

impl Device {
    pub(super) fn accept(&mut self, connect: Connect) {
        self.connection =
            Some(Connection { client: connect.calling, last: Default::default(), lists: BTreeMap::new() });
        self.timed_start = None;
        self.reckon_due();
        self.answer(connect.calling, connection::INVOKE_ID, &Ok(Vec::new()));
    }

    pub(super) fn serve(&mut self, client: Address, payload: &[u8]) {
        let Some(Pdu { invoke_id, service }) = Pdu::parse(payload) else { return };
        let (verb, variable, data) = match service {
            Service::Request(verb, variable, data) => (verb, variable, data),
            Service::EventConfirmed(index) => {
                self.reports.confirm(index, invoke_id, &mut self.application);
                return;
            }
            _ => return,
        };
        let lane = Lane::of(invoke_id) as usize;
        let served = match self.connection.as_ref().filter(|it| it.client == client).map(|it| &it.last[lane]) {
            None => return self.answer(client, invoke_id, &Err(reason::NOT_CONNECTED)),
            Some(Some((request, served))) if request == payload => served.clone(),
            Some(_) => self.carry_out(verb, variable, data),
        };
        self.answer(client, invoke_id, &served);
        if let Some(connection) = &mut self.connection {
            connection.last[lane] = Some((payload.to_vec(), served));
        }
    }

    fn answer(&mut self, client: Address, invoke_id: u8, served: &Served) {
        let service = match served {
            Ok(data) if data.len() > MAX_DATA => Service::Refused(reason::NO_ROOM),
            Ok(data) => Service::Answer(data),
            Err(reason) => Service::Refused(*reason),
        };
        if let Some(payload) = (Pdu { invoke_id, service }).emit() {
            // With its queue full a device drops the answer, and the client times out.
            _ = self.station.send(Message::data(client, server(self.station.node()), payload), true);
        }
    }

    fn carry_out(&mut self, verb: Verb, variable: Variable, data: &[u8]) -> Served {
        // Subindexes count from 1, and 0 is the whole.
        let member = variable.subindex.and_then(|subindex| usize::from(subindex).checked_sub(1));
        let locked = self.application.resource.is_locked();
        match (verb, Object::at(variable.index)) {
            (Verb::GetOd, _) => Ok(self.describe(variable.index).map(|it| it.emit()).unwrap_or_default()),
            (Verb::DefineList, _) => self.define_list(data),
            (Verb::DeleteList, Some(Object::List(list))) => {
                let deleted = self.connection.as_mut().and_then(|connection| connection.lists.remove(&list));
                deleted.map(|_| Vec::new()).ok_or(reason::NO_SUCH_OBJECT)
            }
            (Verb::Write, Some(Object::Parameter { block, index })) => self.write(block, index, member, data),
            // No lock keeps the outputs from safety.
            (Verb::Write, Some(Object::HostStopped)) => {
                self.application.host_stopped = data != [0];
                Ok(Vec::new())
            }
            (Verb::Write | Verb::InitiateDownload, _) if locked => Err(reason::LOCKED),
            (Verb::Write, Some(Object::Version)) => match data.try_into() {
                Ok(version) => self.start_application(u32::from_be_bytes(version)).map(|()| Vec::new()),
                Err(_) if data.is_empty() => {
                    self.erase();
                    Ok(Vec::new())
                }
                Err(_) => {
                    self.plan_start(TimedStart::parse(data).ok_or(refused(Refusal::WrongType))?).map(|()| Vec::new())
                }
            },
            (Verb::InitiateDownload, Some(Object::Domain(Domain::Schedule)))
                if self.hardware.class == Class::Basic && self.domains.get(Domain::Schedule).is_empty() =>
            {
                Err(reason::NOT_A_LINK_MASTER)
            }
            (_, Some(Object::Domain(domain))) => self.domains.serve(verb, domain, data).map(|data| data.to_vec()),
            (Verb::Read, Some(object)) => self.read(object, member).ok_or(reason::NO_SUCH_OBJECT),
            _ => Err(reason::NO_SUCH_OBJECT),
        }
    }

    fn read(&self, object: Object, member: Option<usize>) -> Option<Vec<u8>> {
        Some(match object {
            Object::Parameter { block, index } => {
                self.application.block(block)?.encode_parameter(index, member)?.to_vec()
            }
            Object::View { block, view } => self.application.block(block)?.encode_numbered_view(view)?.to_vec(),
            Object::List(list) => {
                let indexes = self.connection.as_ref()?.lists.get(&list)?;
                indexes.iter().map(|&index| self.read(Object::at(index)?, None)).collect::<Option<Vec<_>>>()?.concat()
            }
            Object::HostStopped => vec![self.application.host_stopped.into()],
            Object::Status => Status {
                class: self.hardware.class,
                starts: self.starts,
                version: self.domains.version,
                host_stopped: self.application.host_stopped,
                locked: self.application.resource.is_locked(),
            }
            .emit(),
            _ => return None,
        })
    }

    fn write(&mut self, block: u8, index: u8, member: Option<usize>, data: &[u8]) -> Served {
        let block_type = self.application.block(block).ok_or(reason::NO_SUCH_OBJECT)?.block_type();
        let write = block_type.decode_write(index, member, data).map_err(refused)?;
        if self.application.resource.is_locked() && !(block == Object::RESOURCE && DeviceResource::passes_lock(&write))
        {
            return Err(reason::LOCKED);
        }
        self.application.write(block, &write).map_err(refused)?;
        self.restart = self.application.resource.take_restart().or(self.restart);
        Ok(Vec::new())
    }

    /// A list holds parameters only, and no more than one answer can carry.
    fn define_list(&mut self, data: &[u8]) -> Served {
        let (indexes, []) = data.as_chunks() else { return Err(refused(Refusal::WrongType)) };
        let indexes: Vec<u16> = indexes.iter().copied().map(u16::from_be_bytes).collect();
        let length = |&index: &u16| {
            let parameter = Object::at(index).filter(|object| matches!(object, Object::Parameter { .. }));
            parameter.and_then(|parameter| self.read(parameter, None)).map(|value| value.len())
        };
        let octets: usize = indexes.iter().map(length).sum::<Option<_>>().ok_or(reason::NO_SUCH_OBJECT)?;
        let lists = &mut self.connection.as_mut().ok_or(reason::NOT_CONNECTED)?.lists;
        let free = (0..Object::MOST_LISTS).find(|list| !lists.contains_key(list));
        let list = free.filter(|_| octets <= MAX_DATA).ok_or(reason::NO_ROOM)?;
        lists.insert(list, indexes);
        Ok(Object::List(list).index().to_be_bytes().to_vec())
    }

    /// The first block or parameter at or after this index.
    fn describe(&self, from: u16) -> Option<Description> {
        (0..u8::MAX).filter_map(|number| Some((number, self.application.block(number)?))).find_map(|(number, block)| {
            let index = |index| Object::Parameter { block: number, index }.index();
            if index(0) >= from {
                let (name, block_type) = (self.application.tag(number)?, block.block_type().name.to_owned());
                return Some(Description { index: index(0), name, block_type, octets: 0 });
            }
            let parameter = block.block_type().parameters.iter().find(|parameter| index(parameter.index) >= from)?;
            let octets = block.encode_parameter(parameter.index, None)?.len() as u8;
            Some(Description {
                index: index(parameter.index),
                name: parameter.name.to_owned(),
                block_type: String::new(),
                octets,
            })
        })
    }
}
