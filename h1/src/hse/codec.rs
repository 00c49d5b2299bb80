//! Octets to messages and back. All numbers are big-endian, and texts are padded with spaces.

use super::{Answer, Body, Device, Fault, Found, Message, Notice, Query, Request, Service, Session, Variable};

const VERSION: u8 = 1;
const HEADER: usize = 12;

/// The options, which announce the trailer's fields.
const NUMBER: u8 = 0x80;
const INVOKE: u8 = 0x40;
const TIME_STAMP: u8 = 0x20;
const EXTENDED_CONTROL: u8 = 0x08;
const PAD_LENGTH: u8 = 0x07;

/// The protocols. Their two low bits take the type of a message.
const FDA: u8 = 0x04;
const SM: u8 = 0x08;
const FMS: u8 = 0x0C;
const RESPONSE: u8 = 1;
const ERROR: u8 = 2;
const CONFIRMED: u8 = 0x80;

const OPEN_SESSION: Service = Service(FDA, CONFIRMED | 1);
const IDLE: Service = Service(FDA, CONFIRMED | 3);
const FIND_TAG: Service = Service(SM, 1);
const FOUND: Service = Service(SM, 2);
const ANNUNCIATION: Service = Service(SM, 16);
const IDENTIFY: Service = Service(SM, CONFIRMED | 3);
const REPORT: Service = Service(FMS, 0);
const EVENT: Service = Service(FMS, 2);
const ABORT: Service = Service(FMS, 112);
const IDENTIFY_MODEL: Service = Service(FMS, CONFIRMED | 1);
const READ: Service = Service(FMS, CONFIRMED | 2);
const WRITE: Service = Service(FMS, CONFIRMED | 3);
const DEFINE_LIST: Service = Service(FMS, CONFIRMED | 7);
const ACKNOWLEDGE: Service = Service(FMS, CONFIRMED | 25);
const READ_MEMBER: Service = Service(FMS, CONFIRMED | 82);
const WRITE_MEMBER: Service = Service(FMS, CONFIRMED | 83);
const INITIATE: Service = Service(FMS, CONFIRMED | 96);

/// The state of system management, above the bit that says whether its time is synchronised.
const OPERATIONAL: u8 = 2 << 1;
/// The connect option that asks for a device's function blocks.
const FUNCTION_BLOCK_ACCESS: u8 = 3;
const TAG: usize = 32;
const DETAIL: usize = 16;

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn skip(&mut self, octets: usize) -> Option<&mut Self> {
        self.0.split_off(..octets).map(|_| self)
    }

    fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    fn text(&mut self, octets: usize) -> Option<String> {
        let text = self.0.split_off(..octets)?.iter().take_while(|&&octet| octet != 0);
        Some(text.map(|&octet| char::from(visible(octet))).collect::<String>().trim_end().to_owned())
    }

    fn rest(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0).to_vec()
    }

    fn variable(&mut self, has_subindex: bool) -> Option<Variable> {
        Some(Variable { index: self.u32()?, subindex: if has_subindex { Some(self.u32()?) } else { None } })
    }

    fn session(&mut self) -> Option<Session> {
        let (index, longest, inactivity) = (self.u32()?, self.skip(4)?.u32()?, self.skip(2)?.u16()?);
        Some(Session { index, longest, inactivity, tag: self.skip(4)?.text(TAG)? })
    }

    fn device(&mut self) -> Option<Device> {
        let (kind, ip) = (self.skip(1)?.u8()?, self.skip(6)?.array::<16>()?.into());
        let (id, tag, repeat, version) = (self.text(TAG)?, self.text(TAG)?, self.u32()?, self.skip(8)?.u32()?);
        let entries = (0..self.u32()?).map(|_| self.array()).collect::<Option<_>>()?;
        Some(Device { kind, ip, id, tag, repeat, version, entries })
    }

    fn found(&mut self) -> Option<Found> {
        let (query, node, link) = (query(self.u8()?, 0)?, self.u8()?, self.u16()?);
        let (index, ip, version) = (self.skip(4)?.u32()?, self.array::<16>()?.into(), self.u32()?);
        let (device_id, device_tag) = (self.text(TAG)?, self.text(TAG)?);
        let selector = if self.skip(2)?.u16()? > 0 { self.u16()? } else { 0 };
        let address = u32::from(link) << 16 | u32::from(node) << 8 | u32::from(selector);
        Some(Found { query, address, index, version, ip, device_id, device_tag })
    }

    fn request(&mut self, service: Service) -> Option<Request> {
        Some(match service {
            OPEN_SESSION => Request::OpenSession(self.session()?),
            IDLE => Request::Idle,
            IDENTIFY => Request::Identify,
            INITIATE => self.skip(8 + TAG).map(|_| Request::Initiate)?,
            IDENTIFY_MODEL => Request::IdentifyModel,
            READ | READ_MEMBER => Request::Read(self.variable(service == READ_MEMBER)?),
            WRITE | WRITE_MEMBER => Request::Write(self.variable(service == WRITE_MEMBER)?, self.rest()),
            DEFINE_LIST => Request::DefineList((0..self.u32()?).map(|_| self.u32()).collect::<Option<_>>()?),
            ACKNOWLEDGE => Request::Acknowledge { index: self.u32()?, number: self.u32()? },
            other => Request::Other(other),
        })
    }

    fn answer(&mut self, service: Service) -> Option<Answer> {
        Some(match service {
            OPEN_SESSION => Answer::Session(self.session()?),
            IDENTIFY => Answer::Device(self.device()?),
            INITIATE => Answer::Initiated(self.u16()?),
            IDENTIFY_MODEL => Answer::Model([self.text(TAG)?, self.text(TAG)?, self.text(TAG)?]),
            READ | READ_MEMBER => Answer::Data(self.rest()),
            DEFINE_LIST => Answer::List(self.u32()?),
            _ => Answer::Done,
        })
    }

    fn notice(&mut self, service: Service) -> Option<Notice> {
        Some(match service {
            FIND_TAG => Notice::FindTag { query: query(self.u8()?, self.skip(3)?.u32()?)?, tag: self.text(TAG)? },
            FOUND => Notice::Found(self.found()?),
            ANNUNCIATION => Notice::Annunciation(self.device()?),
            REPORT => Notice::Report { index: self.u32()?, data: self.rest() },
            EVENT => Notice::Event { index: self.u32()?, number: self.u32()?, data: self.rest() },
            ABORT => Notice::Abort(self.text(DETAIL)?),
            _ => return None,
        })
    }
}

fn visible(octet: u8) -> u8 {
    if octet == b' ' || octet.is_ascii_graphic() { octet } else { b'?' }
}

fn query(code: u8, element: u32) -> Option<Query> {
    [Query::Device, Query::Block, Query::Element(element)].into_iter().find(|query| query.code() == code)
}

impl Query {
    fn code(self) -> u8 {
        match self {
            Self::Device => 0,
            Self::Block => 2,
            Self::Element(_) => 3,
        }
    }
}

#[derive(Default)]
struct Writer(Vec<u8>);

impl Writer {
    fn put(&mut self, octets: &[u8]) -> &mut Self {
        self.0.extend_from_slice(octets);
        self
    }

    fn u16(&mut self, number: u16) -> &mut Self {
        self.put(&number.to_be_bytes())
    }

    fn u32(&mut self, number: u32) -> &mut Self {
        self.put(&number.to_be_bytes())
    }

    fn optional(&mut self, number: Option<u32>) -> &mut Self {
        self.0.extend(number.into_iter().flat_map(u32::to_be_bytes));
        self
    }

    fn text(&mut self, text: &str, octets: usize) -> &mut Self {
        self.0.extend(text.bytes().map(visible).chain(std::iter::repeat(b' ')).take(octets));
        self
    }

    fn session(&mut self, Session { index, longest, inactivity, tag }: &Session) -> &mut Self {
        self.u32(*index).u32(*longest).u32(*longest).put(&[0; 2]).u16(*inactivity).u32(0).text(tag, TAG)
    }

    fn device(&mut self, Device { kind, ip, id, tag, repeat, version, entries }: &Device) -> &mut Self {
        self.put(&[OPERATIONAL, *kind, 0, 0]).u16(0).u16(0).put(&ip.octets()).text(id, TAG).text(tag, TAG);
        self.u32(*repeat).u16(0).u16(0).u32(*version).u32(*version);
        self.u32(entries.len() as u32).put(entries.as_flattened())
    }

    fn found(&mut self, found: &Found) -> &mut Self {
        let [link_high, link_low, node, selector] = found.address.to_be_bytes();
        self.put(&[found.query.code(), node, link_high, link_low]).u32(0).u32(found.index).put(&found.ip.octets());
        self.u32(found.version).text(&found.device_id, TAG).text(&found.device_tag, TAG);
        self.put(&[0; 2]).u16(1).put(&[node, selector])
    }

    fn request(&mut self, request: &Request) -> &mut Self {
        match request {
            Request::OpenSession(session) => self.session(session),
            Request::Initiate => self.put(&[FUNCTION_BLOCK_ACCESS]).put(&[0; 7]).text("", TAG),
            Request::Read(variable) => self.u32(variable.index).optional(variable.subindex),
            Request::Write(variable, data) => self.u32(variable.index).optional(variable.subindex).put(data),
            Request::DefineList(all) => all.iter().fold(self.u32(all.len() as u32), |out, &index| out.u32(index)),
            Request::Acknowledge { index, number } => self.u32(*index).u32(*number),
            Request::Idle | Request::Identify | Request::IdentifyModel | Request::Other(_) => self,
        }
    }

    fn answer(&mut self, answer: &Answer) -> &mut Self {
        match answer {
            Answer::Done => self,
            Answer::Session(session) => self.session(session),
            Answer::Device(device) => self.device(device),
            Answer::Initiated(version) => self.u16(*version).u16(0),
            Answer::Model(texts) => texts.iter().fold(self, |out, text| out.text(text, TAG)),
            Answer::Data(data) => self.put(data),
            Answer::List(index) => self.u32(*index),
        }
    }

    fn notice(&mut self, notice: &Notice) -> Service {
        let (service, _) = match notice {
            Notice::FindTag { query, tag } => {
                let element = if let Query::Element(element) = query { *element } else { 0 };
                (FIND_TAG, self.put(&[query.code(), 0, 0, 0]).u32(element).text(tag, TAG).text("", TAG))
            }
            Notice::Found(found) => (FOUND, self.found(found)),
            Notice::Annunciation(device) => (ANNUNCIATION, self.device(device)),
            Notice::Report { index, data } => (REPORT, self.u32(*index).put(data)),
            Notice::Event { index, number, data } => (EVENT, self.u32(*index).u32(*number).put(data)),
            Notice::Abort(reason) => (ABORT, self.text(reason, DETAIL).put(&[0; 4])),
        };
        service
    }
}

impl Request {
    /// The service that it asks for.
    pub fn service(&self) -> Service {
        match self {
            Self::OpenSession(_) => OPEN_SESSION,
            Self::Idle => IDLE,
            Self::Identify => IDENTIFY,
            Self::Initiate => INITIATE,
            Self::IdentifyModel => IDENTIFY_MODEL,
            Self::Read(variable) => variable.subindex.map_or(READ, |_| READ_MEMBER),
            Self::Write(variable, _) => variable.subindex.map_or(WRITE, |_| WRITE_MEMBER),
            Self::DefineList(_) => DEFINE_LIST,
            Self::Acknowledge { .. } => ACKNOWLEDGE,
            Self::Other(service) => *service,
        }
    }
}

impl Message {
    /// `None` if the datagram is not one whole message, or is a notice of an unknown kind.
    pub fn parse(octets: &[u8]) -> Option<Self> {
        let mut reader = Reader(octets);
        let ([version, options, protocol, code], address, length) = (reader.array()?, reader.u32()?, reader.u32()?);
        (version == VERSION && length as usize == octets.len()).then_some(())?;
        let fields = [(NUMBER, 4), (INVOKE, 4), (TIME_STAMP, 8), (EXTENDED_CONTROL, 4)];
        let trailer: usize = fields.into_iter().filter(|(option, _)| options & option != 0).map(|(_, it)| it).sum();
        let (padded, trailer) = reader.0.split_at(reader.0.len().checked_sub(trailer)?);
        let mut reader = Reader(&padded[..padded.len().checked_sub((options & PAD_LENGTH).into())?]);
        let mut trailer = Reader(trailer);
        let [number, invoke] = [NUMBER, INVOKE].map(|option| (options & option != 0).then(|| trailer.u32()).flatten());
        let service = Service(protocol & !0b11, code);
        let body = match (code & CONFIRMED != 0, protocol & 0b11) {
            (false, 0) => Body::Notice(reader.notice(service)?),
            (true, 0) => Body::Request(reader.request(service)?),
            (true, RESPONSE) => Body::Reply(service, Ok(reader.answer(service)?)),
            (true, ERROR) => Body::Reply(service, Err(Fault { class: reader.u8()?, code: reader.u8()? })),
            _ => return None,
        };
        Some(Self { address, invoke, number, body })
    }

    /// Its datagram.
    pub fn emit(&self) -> Vec<u8> {
        let mut body = Writer::default();
        let (Service(protocol, code), kind, _) = match &self.body {
            Body::Request(request) => (request.service(), 0, body.request(request)),
            Body::Reply(service, Ok(answer)) => (*service, RESPONSE, body.answer(answer)),
            Body::Reply(service, Err(fault)) => {
                (*service, ERROR, body.put(&[fault.class, fault.code, 0, 0]).text(fault.text(), DETAIL))
            }
            Body::Notice(notice) => (body.notice(notice), 0, &mut body),
        };
        body.optional(self.number).optional(self.invoke);
        let options = self.number.map_or(0, |_| NUMBER) | self.invoke.map_or(0, |_| INVOKE);
        let mut out = Writer::default();
        out.put(&[VERSION, options, protocol | kind, code]).u32(self.address).u32((HEADER + body.0.len()) as u32);
        out.put(&body.0);
        out.0
    }
}
