//! A session with an HSE device: requests and their answers, and the notices that arrive in between.

use std::collections::{HashMap, VecDeque};
use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use fieldloop_blocks::text::Problem;
use fieldloop_h1::hse::{self, Answer, Body, FMS_PORT, Fault, LONGEST_MESSAGE, Message, Notice, Request, SM_PORT};

/// More than can arrive during one request, unless the peer is flooding.
const MOST_NOTICES: usize = 1024;
/// How often a request that changes nothing is sent within the time-out, so that a lost datagram costs no session.
const TRIES: u32 = 3;

pub(super) struct Session {
    socket: UdpSocket,
    /// Where the session's messages go, and those of system management.
    peer: SocketAddr,
    management: SocketAddr,
    patience: Duration,
    invoked: u32,
    /// By the address of a device, that of the connection to it.
    connections: HashMap<u32, u32>,
    /// Those that have not been dealt with, each with when it came.
    pub(super) notices: VecDeque<(Instant, Message)>,
}

fn failure(error: std::io::Error) -> Problem {
    Problem::new(format!("its socket has failed: {}", error.kind()), "check the network")
}

impl Session {
    pub(super) fn open(peer: SocketAddr, period: Duration, patience: Duration) -> Result<Self, Problem> {
        let any = match peer {
            _ if peer.ip().is_loopback() => peer.ip(),
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let management = SocketAddr::new(peer.ip(), if peer.port() == FMS_PORT { SM_PORT } else { peer.port() });
        let (socket, (connections, notices)) = (UdpSocket::bind((any, 0)).map_err(failure)?, Default::default());
        let mut session = Self { socket, peer, management, patience, invoked: 0, connections, notices };
        let inactivity = 10 + 3 * period.as_secs() as u16;
        let terms = hse::Session { index: 0, longest: LONGEST_MESSAGE as u32, inactivity, tag: String::new() };
        session.require(0, Request::OpenSession(terms))?;
        Ok(session)
    }

    /// Returns the invoke id.
    pub(super) fn send(&mut self, address: u32, body: Body) -> Result<u32, Problem> {
        let is_management = matches!(body, Body::Request(Request::Identify) | Body::Notice(Notice::FindTag { .. }));
        self.invoked = self.invoked.wrapping_add(1);
        let message = Message { invoke: Some(self.invoked), ..Message::new(address, body) };
        self.socket
            .send_to(&message.emit(), if is_management { self.management } else { self.peer })
            .map_err(failure)?;
        Ok(self.invoked)
    }

    /// The next message that comes from the peer's host before `until`, and its port.
    fn receive(&self, until: Instant) -> Result<Option<(Message, u16)>, Problem> {
        let mut buffer = [0; LONGEST_MESSAGE];
        while let Some(left) = until.checked_duration_since(Instant::now()).filter(|left| !left.is_zero()) {
            match self.socket.set_read_timeout(Some(left)).and_then(|()| self.socket.recv_from(&mut buffer)) {
                Ok((length, from))
                    if let Some(message) = Message::parse(&buffer[..length])
                        && from.ip() == self.peer.ip() =>
                {
                    return Ok(Some((message, from.port())));
                }
                Err(error) if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    return Err(failure(error));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    fn keep(&mut self, message: Message) -> Result<(), Problem> {
        if let Body::Notice(Notice::Abort(reason)) = &message.body {
            return Err(Problem::new(format!("it has ended the session: {reason}"), "see how it is doing"));
        }
        if self.notices.len() == MOST_NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back((Instant::now(), message));
        Ok(())
    }

    /// Waits for one notice, but not past `until`.
    pub(super) fn listen(&mut self, until: Instant) -> Result<(), Problem> {
        self.receive(until)?.map_or(Ok(()), |(message, _)| self.keep(message))
    }

    /// The answer, with the address that it has come from.
    fn exchange(&mut self, address: u32, request: Request) -> Result<(u32, Result<Answer, Fault>), Problem> {
        let tries = if matches!(request, Request::Idle | Request::Identify | Request::Read(_)) { TRIES } else { 1 };
        let first = self.invoked.wrapping_add(1);
        for earlier_tries in 0..tries {
            self.send(address, Body::Request(request.clone()))?;
            let until = Instant::now() + self.patience / tries;
            while let Some((message, port)) = self.receive(until)? {
                let is_awaited = message.invoke.is_some_and(|invoke| invoke.wrapping_sub(first) <= earlier_tries);
                match message.body {
                    Body::Reply(_, Err(Fault::NO_CONNECTION)) if is_awaited => {
                        return Err(Problem::new("it has forgotten the session", "see whether it has restarted"));
                    }
                    Body::Reply(_, answer) if is_awaited => {
                        // A device may serve each session from a port of its own.
                        if matches!(request, Request::OpenSession(_)) {
                            self.peer.set_port(port);
                        }
                        return Ok((message.address, answer));
                    }
                    _ => self.keep(message)?,
                }
            }
        }
        Err(match request {
            Request::Write(..) => Problem::new(
                format!("{} has not answered a write", self.peer),
                "check the network; a write to an H1 device may need a longer `timeout`",
            ),
            _ => Problem::new(
                format!("nothing answers at {}", self.peer),
                "check the network, and that `fieldloop serve --hse` runs there",
            ),
        })
    }

    pub(super) fn ask(&mut self, address: u32, request: Request) -> Result<Result<Answer, Fault>, Problem> {
        Ok(self.exchange(address, request)?.1)
    }

    /// For a request without which the session is of no use. Returns the address of the answer.
    pub(super) fn require(&mut self, address: u32, request: Request) -> Result<u32, Problem> {
        let (address, answer) = self.exchange(address, request)?;
        answer.map(|_| address).map_err(|fault| match fault {
            Fault::UNREACHABLE => {
                Problem::new("its gateway answers, but no controller runs behind it", "start the controller there")
            }
            _ => Problem::new(format!("it refuses a session: {}", fault.text()), "see how it is doing"),
        })
    }

    /// The address of the connection to the device at this one, which is made if need be.
    pub(super) fn connection(&mut self, device: u32) -> Result<u32, Problem> {
        let connection =
            self.connections.get(&device).copied().map_or_else(|| self.require(device, Request::Initiate), Ok)?;
        self.connections.insert(device, connection);
        Ok(connection)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        for connection in std::mem::take(&mut self.connections).into_values() {
            _ = self.send(connection, Body::Notice(Notice::Abort("finished".to_owned())));
        }
    }
}
