//! The HSE client: finds each point by its tag, subscribes to it if the peer allows that, and polls it if not.

mod session;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Signal, Status};
use fieldloop_h1::hse::convention::{MOST_LISTED, Shape};
use fieldloop_h1::hse::{Answer, Body, Fault, Found, Message, Notice, Query, Request, Variable};
use fieldloop_schedules::io::{Location, Peer, Point};
use session::Session;

use super::{Driver, Points};

/// How often the tags that nobody has owned up to are asked for again.
const SEARCH: Duration = Duration::from_secs(1);
/// How many are asked for at a time: few enough for any socket's buffer.
const WINDOW: usize = 64;
/// How long a refused value is not offered again. The peer journals each refusal, and limits the rate of all writes.
const RESPITE: Duration = Duration::from_secs(5);

/// A point that has been found, and read once.
#[derive(Clone, Copy)]
struct Place {
    connection: u32,
    variable: Variable,
    shape: Shape,
    length: usize,
    is_reported: bool,
}

/// A list that the peer reports.
struct List {
    points: Vec<usize>,
    last_number: Option<u32>,
}

pub(super) struct Client {
    session: Session,
    /// By point: where it is, or why that is not known.
    places: Vec<Result<Place, Problem>>,
    /// By connection and index.
    lists: HashMap<(u32, u32), List>,
    /// The answers to the queries that are out, by invoke id.
    found: HashMap<u32, Found>,
    next_search: Instant,
    /// By point: the value that its last write had, why that was refused, and when.
    refusals: HashMap<usize, (f64, Fault, Instant)>,
}

fn unknown() -> Problem {
    Problem::new("the peer has no such parameter, or not of this type", "check the name and the `type`")
}

fn refusal(verb: &str, fault: Fault) -> Problem {
    let remedy = match fault {
        Fault::DENIED => "add it to `writable`, and this machine to `writers`, in the peer's [serve.hse]",
        Fault::REFUSED => "see the block's mode and limits, and the peer's journal",
        _ => "see how the peer is doing",
    };
    Problem::new(format!("it cannot be {verb}: {}", fault.text()), remedy)
}

fn signal(shape: Shape, octets: &[u8]) -> Option<Signal> {
    shape.decode(octets).map(|(value, status)| Signal::new(value, status.map_or(Status::GOOD, Status)))
}

impl Client {
    pub(super) fn open(address: SocketAddr, peer: &Peer) -> Result<Self, Problem> {
        let (session, (lists, found, refusals)) =
            (Session::open(address, peer.period, peer.timeout)?, Default::default());
        Ok(Self {
            session,
            places: vec![Err(unknown()); peer.points.len()],
            lists,
            found,
            next_search: Instant::now(),
            refusals,
        })
    }

    fn take_notices(&mut self, points: &mut Points) {
        while let Some((came, Message { address, invoke, number, body })) = self.session.notices.pop_front() {
            match body {
                Body::Notice(Notice::Found(found)) if self.found.len() < WINDOW => {
                    self.found.extend(invoke.zip(Some(found)))
                }
                // One that has waited behind a slow request would pass for fresh.
                Body::Notice(Notice::Report { index, data }) if came.elapsed() <= points.peer().period => {
                    self.take_report((address, index), number, &data, points);
                }
                _ => {}
            }
        }
    }

    fn take_report(&mut self, list: (u32, u32), number: Option<u32>, mut data: &[u8], points: &mut Points) {
        let Some(List { points: listed, last_number }) = self.lists.get_mut(&list) else { return };
        let places = || listed.iter().filter_map(|&position| Some((position, self.places[position].as_ref().ok()?)));
        let is_old = number.zip(*last_number).is_some_and(|(this, last)| this.wrapping_sub(last).cast_signed() <= 0);
        if is_old || data.len() != places().map(|(_, place)| place.length).sum::<usize>() {
            return;
        }
        *last_number = number;
        for (position, place) in places() {
            let reading = data.split_off(..place.length).and_then(|octets| signal(place.shape, octets));
            reading.into_iter().for_each(|reading| points.deliver(position, reading));
        }
    }

    /// A tag that the peer does not have gets no reply, so a request that always gets one ends the wait.
    fn search(&mut self, missing: &[usize], points: &mut Points) -> Result<(), Problem> {
        let (port, mut asked) = (points.port(), Vec::new());
        for &position in missing {
            let Point { location: Location::Hse { tag, parameter, subindex, shape }, .. } =
                &port.plan().points[position]
            else {
                continue;
            };
            // A larger one would reach into the next block.
            let relative_index = parameter.parse::<u8>().ok().map(u32::from);
            let query = relative_index.map_or(Query::Element(shape.element_id(parameter, *subindex)), |_| Query::Block);
            let invoke = self.session.send(0, Body::Notice(Notice::FindTag { query, tag: tag.clone() }))?;
            asked.push((
                invoke,
                position,
                Variable { index: relative_index.unwrap_or(0), subindex: *subindex },
                *shape,
            ));
        }
        self.session.ask(0, Request::Identify).map(drop)?;
        self.take_notices(points);
        let found = std::mem::take(&mut self.found);
        for (invoke, position, relative, shape) in asked {
            let Some(found) = found.get(&invoke) else { continue };
            let variable = Variable { index: found.index.saturating_add(relative.index), ..relative };
            let place = Place {
                connection: self.session.connection(found.address)?,
                variable,
                shape,
                length: 0,
                is_reported: false,
            };
            self.places[position] = self.read(position, place, points)?.map(|length| Place { length, ..place });
        }
        Ok(())
    }

    /// Returns the length of the value.
    fn read(&mut self, position: usize, place: Place, points: &mut Points) -> Result<Result<usize, Problem>, Problem> {
        let answer = self.session.ask(place.connection, Request::Read(place.variable))?;
        self.take_notices(points);
        Ok(match answer {
            Ok(Answer::Data(octets)) if let Some(reading) = signal(place.shape, &octets) => {
                points.deliver(position, reading);
                Ok(octets.len())
            }
            Ok(_) => Err(unknown()),
            Err(fault) => Err(refusal("read", fault)),
        })
    }

    fn subscribe(&mut self, newcomers: &[usize], period: Duration) -> Result<(), Problem> {
        let mut signals = BTreeMap::<u32, Vec<(usize, u32)>>::new();
        for &position in newcomers {
            if let Ok(Place {
                connection, variable: Variable { index, subindex: None }, shape: Shape::Signal, ..
            }) = self.places[position]
            {
                signals.entry(connection).or_default().push((position, index));
            }
        }
        for (&connection, listed) in
            signals.iter().flat_map(|(it, all)| all.chunks(MOST_LISTED).map(move |part| (it, part)))
        {
            let (points, indexes): (Vec<_>, _) = listed.iter().copied().unzip();
            let Ok(Answer::List(index)) = self.session.ask(connection, Request::DefineList(indexes))? else { continue };
            let start =
                Request::Write(Variable { index, subindex: None }, (period.as_millis() as u32).to_be_bytes().into());
            if self.session.ask(connection, start)?.is_ok() {
                points.iter().for_each(|&it| self.places[it].iter_mut().for_each(|place| place.is_reported = true));
                self.lists.insert((connection, index), List { points, last_number: None });
            }
        }
        Ok(())
    }

    fn write(&mut self, position: usize, raw: f64, points: &mut Points) -> Result<(), Problem> {
        let Ok(Place { connection, variable, shape, length, .. }) = self.places[position] else { return Ok(()) };
        if let Some(&(_, fault, _)) =
            self.refusals.get(&position).filter(|(value, _, at)| *value == raw && at.elapsed() < RESPITE)
        {
            points.refuse(position, refusal("written", fault));
            return Ok(());
        }
        self.refusals.remove(&position);
        match self.session.ask(connection, Request::Write(variable, shape.encode(raw, Status::GOOD.0, length)))? {
            Ok(_) => points.confirm(position, raw),
            Err(Fault::BUSY) => points.complain_of(position, refusal("written", Fault::BUSY)),
            Err(fault) => {
                self.refusals.insert(position, (raw, fault, Instant::now()));
                points.refuse(position, refusal("written", fault));
            }
        }
        self.take_notices(points);
        Ok(())
    }
}

impl Driver for Client {
    fn exchange(&mut self, points: &mut Points) -> Result<(), Problem> {
        let missing: Vec<_> = (0..self.places.len()).filter(|&position| self.places[position].is_err()).collect();
        if Instant::now() >= self.next_search {
            missing.chunks(WINDOW).try_for_each(|missing| self.search(missing, points))?;
            self.subscribe(&missing, points.peer().period)?;
            self.next_search = Instant::now() + SEARCH;
        }
        points.due().into_iter().try_for_each(|(position, raw)| self.write(position, raw, points))?;
        for position in 0..self.places.len() {
            let outcome = match self.places[position].clone() {
                Ok(place) if !place.is_reported && points.peer().points[position].is_read => {
                    self.read(position, place, points)?.map(drop)
                }
                place => place.map(drop),
            };
            outcome.err().into_iter().for_each(|problem| points.complain_of(position, problem));
        }
        self.session.require(0, Request::Idle)?;
        self.take_notices(points);
        Ok(())
    }

    fn rest(&mut self, points: &mut Points, time: Duration) -> Result<(), Problem> {
        self.session.listen(Instant::now() + time).map(|()| self.take_notices(points))
    }

    fn adopt(&mut self) -> bool {
        false
    }
}
