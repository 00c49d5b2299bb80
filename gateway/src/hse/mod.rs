//! The HSE server: the host's blocks, and as a linking device those of the H1 devices behind it.
//!
//! A session holds for one plan. A hot swap or a restart may give every index another meaning, so it ends all
//! sessions, and the clients find their tags again.

mod connection;
mod dictionary;
mod management;
mod session;

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};

use connection::Outcome;
use dictionary::Dictionary;
use fieldloop_h1::hse::{self, Answer, Body, Fault, LONGEST_MESSAGE, Message, Notice, Request};
use fieldloop_rt::Clock;
use fieldloop_rt::image::Image;
use management::{ANNUNCIATION, Identity};
use session::Session;

use crate::{Allowance, Attachment, Clerk, Declined, Lookout};

const MOST_SESSIONS: usize = 64;
const MOST_SESSIONS_OF_A_HOST: usize = 16;
/// In seconds.
const LONGEST_INACTIVITY: u16 = 300;
/// For all that needs no session. What is over the limit is dropped, since an answer could go to a forged address.
const QUERIES_PER_SECOND: u32 = 5000;
/// How many messages may wait to be dealt with.
const BACKLOG: usize = 256;
/// How often it looks at the controller and its alarms.
const LOOK: Duration = Duration::from_millis(50);

/// The plan that the sessions are about.
struct Plant {
    attachment: Arc<Attachment>,
    dictionary: Dictionary,
}

impl Plant {
    fn image(&self) -> &Image {
        self.attachment.image()
    }

    fn now(&self) -> Duration {
        self.image().clock().now()
    }
}

/// Where a message has come from, and the socket to answer on.
#[derive(Clone)]
struct Sender(Arc<UdpSocket>, SocketAddr);

impl Sender {
    fn send(&self, message: &Message) {
        _ = self.0.send_to(&message.emit(), self.1);
    }
}

struct Server {
    lookout: Lookout,
    clerk: Clerk,
    read_only: bool,
    identity: Identity,
    plant: Option<Plant>,
    sessions: HashMap<SocketAddr, (Sender, Session)>,
    opened: u32,
    queries: Allowance,
    /// Whom it announces itself to, and when next.
    audience: Option<Sender>,
    annunciation: Instant,
}

/// Serves on these sockets for ever, and announces itself from the first to `audience`.
pub fn serve(
    sockets: Vec<UdpSocket>,
    audience: Option<SocketAddr>,
    lookout: Lookout,
    read_only: bool,
) -> io::Result<()> {
    let (sockets, now): (Vec<_>, _) = (sockets.into_iter().map(Arc::new).collect(), Instant::now());
    let first = sockets.first().ok_or(io::ErrorKind::InvalidInput)?;
    let ip = match first.local_addr()?.ip() {
        IpAddr::V4(ip) => ip.to_ipv6_mapped(),
        IpAddr::V6(ip) => ip,
    };
    let mut server = Server {
        clerk: Clerk::start(lookout.home())?,
        identity: Identity { name: lookout.home().name().to_owned(), ip },
        lookout,
        read_only,
        plant: None,
        sessions: HashMap::new(),
        opened: 0,
        queries: Allowance::new(QUERIES_PER_SECOND, now),
        audience: audience.map(|audience| Sender(Arc::clone(first), audience)),
        annunciation: now,
    };
    let ((post, inbox), mut look) = (mpsc::sync_channel(BACKLOG), now);
    for (socket, post) in sockets.into_iter().zip(std::iter::repeat(post)) {
        std::thread::Builder::new().name("hse".to_owned()).spawn(move || listen(&socket, &post))?;
    }
    loop {
        let due = server.sessions.values().filter_map(|(_, session)| session.next_report()).fold(look, Instant::min);
        let (heard, now) = (inbox.recv_timeout(due.saturating_duration_since(Instant::now())), Instant::now());
        server.follow(now);
        heard.into_iter().for_each(|(sender, message)| server.hear(&sender, message, now));
        if now >= due {
            server.speak(now >= look, now);
            look = if now >= look { now + LOOK } else { look };
        }
    }
}

/// While the server is behind, the kernel drops what there is no room for.
fn listen(socket: &Arc<UdpSocket>, post: &SyncSender<(Sender, Message)>) {
    let mut buffer = [0; LONGEST_MESSAGE];
    loop {
        if let Ok((length, from)) = socket.recv_from(&mut buffer)
            && let Some(message) = Message::parse(&buffer[..length])
            && post.send((Sender(Arc::clone(socket), from), message)).is_err()
        {
            return;
        }
    }
}

impl Server {
    fn follow(&mut self, now: Instant) {
        let attachment = self.lookout.attachment().ok();
        if attachment.as_ref().map(Arc::as_ptr) == self.plant.as_ref().map(|plant| Arc::as_ptr(&plant.attachment)) {
            return;
        }
        let reason = if attachment.is_some() { "plant changed" } else { "controller ended" };
        for (_, (client, session)) in self.sessions.drain() {
            session.farewells(reason).for_each(|farewell| client.send(&farewell));
        }
        self.plant = attachment.map(|attachment| Plant { dictionary: Dictionary::of(attachment.image()), attachment });
        self.annunciation = now;
    }

    fn hear(&mut self, sender: &Sender, Message { mut address, invoke, body, .. }: Message, now: Instant) {
        let has_session = self.sessions.contains_key(&sender.1);
        let is_query = !has_session
            || matches!(
                body,
                Body::Request(Request::OpenSession(_) | Request::Identify) | Body::Notice(Notice::FindTag { .. })
            );
        if is_query && self.queries.take(1, now).is_err() {
            return;
        }
        match body {
            Body::Notice(Notice::FindTag { query, tag }) => {
                let found = self.plant.as_ref().and_then(|plant| self.identity.find(plant, query, &tag));
                found.into_iter().for_each(|it| {
                    sender.send(&Message { invoke, ..Message::new(address, Body::Notice(Notice::Found(it))) })
                });
            }
            Body::Notice(Notice::Abort(_)) => {
                self.sessions.retain(|client, (_, session)| *client != sender.1 || !session.abort(address))
            }
            Body::Request(request) => {
                let (service, outcome, client) =
                    (request.service(), self.take(sender, &mut address, request, now), sender.clone());
                let reply = move |answer| {
                    client.send(&Message { invoke, ..Message::new(address, Body::Reply(service, answer)) })
                };
                match outcome {
                    Ok(Outcome::Write(..)) if self.read_only => reply(Err(Fault::DENIED)),
                    Ok(Outcome::Write(name, entry)) => {
                        let person = format!("HSE client {}", sender.1.ip().to_canonical());
                        self.clerk.submit(person, vec![(name, entry)], move |it| {
                            reply(it.map(|()| Answer::Done).map_err(fault_of))
                        });
                    }
                    Ok(Outcome::Answer(answer)) => reply(Ok(answer)),
                    Err(fault) => reply(Err(fault)),
                }
            }
            _ => {}
        }
    }

    fn take(&mut self, sender: &Sender, address: &mut u32, request: Request, now: Instant) -> Result<Outcome, Fault> {
        let plant = self.plant.as_ref().ok_or(Fault::UNREACHABLE)?;
        match request {
            Request::Identify => {
                self.identity.device(plant, *address).map(|device| Outcome::Answer(Answer::Device(device)))
            }
            Request::OpenSession(terms) => {
                self.sessions.remove(&sender.1);
                if !self.has_room_for(sender.1.ip()) {
                    self.sessions.retain(|_, (_, session)| !session.is_unused(now));
                }
                self.has_room_for(sender.1.ip()).then_some(()).ok_or(Fault::TOO_MANY_SESSIONS)?;
                let (inactivity, tag) =
                    (terms.inactivity.clamp(1, LONGEST_INACTIVITY), self.identity.tag(plant).to_owned());
                self.sessions
                    .insert(sender.1, (sender.clone(), Session::new(Duration::from_secs(inactivity.into()), now)));
                self.opened = self.opened.wrapping_add(1);
                Ok(Outcome::Answer(Answer::Session(hse::Session {
                    index: self.opened,
                    longest: LONGEST_MESSAGE as u32,
                    inactivity,
                    tag,
                })))
            }
            _ => self.sessions.get_mut(&sender.1).ok_or(Fault::NO_CONNECTION)?.1.take(
                address,
                request,
                sender.1.ip(),
                plant,
                now,
            ),
        }
    }

    fn has_room_for(&self, host: IpAddr) -> bool {
        let of_host = self.sessions.keys().filter(|client| client.ip() == host).count();
        self.sessions.len() < MOST_SESSIONS && of_host < MOST_SESSIONS_OF_A_HOST
    }

    /// Sends what is due.
    fn speak(&mut self, with_events: bool, now: Instant) {
        let Some(plant) = &self.plant else { return };
        self.sessions.retain(|_, (_, session)| !session.has_lapsed(now));
        let sight = self.lookout.sight().ok().filter(|_| with_events);
        for (client, session) in self.sessions.values_mut() {
            let notices = session.notices(plant, sight.as_ref().map(|sight| &sight.survey.alarms), now);
            notices.iter().for_each(|notice| client.send(notice));
        }
        if let Some(audience) = self.audience.as_ref().filter(|_| now >= self.annunciation) {
            self.annunciation = now + ANNUNCIATION;
            let device = self.identity.device(plant, 0).into_iter();
            device.for_each(|device| audience.send(&Message::new(0, Body::Notice(Notice::Annunciation(device)))));
        }
    }
}

fn fault_of(declined: Declined) -> Fault {
    match declined {
        Declined::Busy => Fault::BUSY,
        Declined::Unreachable => Fault::UNREACHABLE,
        Declined::Refused(_) => Fault::REFUSED,
    }
}
