//! The controller's end of the control socket. One thread serves every client, and never waits for any.

use std::io::{ErrorKind, IoSlice, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, excerpt};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::claim::Claim;
use super::rights::{Peer, Right};
use super::{Envelope, Groups, Home, LARGEST_SOURCE, LONGEST_LINE, Reply, Request, VERSION, line};

/// Well under the usual limit of 1024 open files.
const MOST_CLIENTS: usize = 256;
/// How many of those may only watch, so that an operator always gets in.
const MOST_WATCHERS: usize = 224;
/// How much is read from one client at a time, of a source that follows a request.
const GULP: usize = 4 << 20;

/// Tells one client from all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Caller(u64);

/// A request that its client may make. That client's next one waits until this has had its reply.
pub(crate) struct Call {
    pub(crate) caller: Caller,
    pub(crate) user: String,
    pub(crate) request: Request,
    /// What followed its line.
    pub(crate) body: Vec<u8>,
}

struct Client {
    caller: Caller,
    stream: UnixStream,
    peer: Peer,
    received: Vec<u8>,
    /// A request whose body has not all come, with the length of that.
    incomplete: Option<(Call, usize)>,
    awaits_reply: bool,
    /// A reply, and how much of it has been sent.
    outgoing: (Vec<u8>, usize),
    /// It will send no more.
    ended: bool,
    closed: bool,
}

/// Serves the socket of one controller.
pub struct Server {
    claim: Claim,
    groups: Groups,
    clients: Vec<Client>,
    accepted: u64,
}

impl Server {
    /// Claims the name. Clients that connect are answered once the controller is supervised.
    pub fn claim(home: &Home, groups: Groups) -> Result<Self, Problem> {
        Ok(Self { claim: Claim::new(home, groups.mode())?, groups, clients: Vec::new(), accepted: 0 })
    }

    /// Makes the socket again if it has been deleted, and tells whether it had been.
    pub(crate) fn restore(&mut self) -> Result<bool, Problem> {
        self.claim.restore()
    }

    /// Waits up to `timeout` for a client or for `interrupt`, and returns the requests that have come.
    pub(crate) fn listen(&mut self, interrupt: BorrowedFd<'_>, timeout: Duration) -> Vec<Call> {
        self.clients.retain(|client| !client.closed);
        let timeout = if self.clients.iter().any(Client::has_request) { Duration::ZERO } else { timeout };
        let others = [self.claim.listener.as_fd(), interrupt].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let clients = self.clients.iter().map(|client| PollFd::new(client.stream.as_fd(), client.interest()));
        let mut watched: Vec<_> = clients.chain(others).collect();
        _ = ppoll(&mut watched, Some(timeout.into()), None);
        let events: Vec<_> = watched.iter().map(|fd| fd.revents().unwrap_or(PollFlags::empty())).collect();

        let calls = self.clients.iter_mut().zip(events).filter_map(|(client, events)| client.attend(events));
        let calls = calls.collect();
        for _ in 0..MOST_CLIENTS {
            let Ok((stream, _)) = self.claim.listener.accept() else { break };
            self.admit(stream);
        }
        calls
    }

    fn admit(&mut self, stream: UnixStream) {
        let Some(peer) = stream.set_nonblocking(true).ok().and_then(|()| self.groups.peer(&stream)) else { return };
        let room = if peer.right == Right::Operate { MOST_CLIENTS } else { MOST_WATCHERS };
        let refusal = match peer.right {
            Right::Nothing => {
                Some(Problem::new(format!("{} may not watch this controller", peer.user), "join its watch group"))
            }
            _ if self.clients.len() >= room => {
                Some(Problem::new(format!("the controller has {room} clients already"), "close some"))
            }
            _ => None,
        };
        self.accepted += 1;
        let (caller, received, outgoing) = (Caller(self.accepted), Vec::new(), (Vec::new(), 0));
        let mut client = Client {
            caller,
            stream,
            peer,
            received,
            incomplete: None,
            awaits_reply: false,
            outgoing,
            ended: false,
            closed: false,
        };
        match refusal {
            Some(problem) => client.send(&problem.into(), None),
            None => self.clients.push(client),
        }
    }

    /// Whether this client still waits for its reply.
    pub(crate) fn is_waiting(&self, caller: Caller) -> bool {
        self.clients.iter().any(|client| client.caller == caller && !client.closed)
    }

    pub(crate) fn reply(&mut self, caller: Caller, reply: &Reply, descriptor: Option<BorrowedFd<'_>>) {
        if let Some(client) = self.clients.iter_mut().find(|client| client.caller == caller) {
            client.send(reply, descriptor);
        }
    }
}

impl Client {
    fn is_free(&self) -> bool {
        !self.awaits_reply && self.outgoing.0.is_empty() && !self.closed
    }

    fn has_request(&self) -> bool {
        self.is_free() && self.incomplete.is_none() && self.received.contains(&b'\n')
    }

    fn interest(&self) -> PollFlags {
        match () {
            () if !self.outgoing.0.is_empty() => PollFlags::POLLOUT,
            () if self.is_free() && !self.ended => PollFlags::POLLIN,
            () => PollFlags::empty(),
        }
    }

    fn attend(&mut self, events: PollFlags) -> Option<Call> {
        if events.contains(PollFlags::POLLOUT) {
            self.flush(None);
        }
        if events.contains(PollFlags::POLLIN) && !self.has_request() {
            let wanted = self.incomplete.as_ref().map_or(LONGEST_LINE, |_| GULP) as u64;
            match (&self.stream).take(wanted).read_to_end(&mut self.received) {
                Ok(length) => self.ended = (length as u64) < wanted,
                Err(error) => self.closed |= error.kind() != ErrorKind::WouldBlock,
            }
        }
        let call = self.is_free().then(|| self.next_call()).flatten();
        self.awaits_reply |= call.is_some();
        let has_hung_up =
            events.intersects(PollFlags::POLLHUP | PollFlags::POLLERR) && !events.contains(PollFlags::POLLIN);
        self.closed |= has_hung_up || (self.ended && self.is_free() && !self.has_request());
        call
    }

    fn next_call(&mut self) -> Option<Call> {
        if self.incomplete.is_none() {
            let Some(end) = self.received.iter().take(LONGEST_LINE).position(|&octet| octet == b'\n') else {
                if self.received.len() >= LONGEST_LINE {
                    self.dismiss(Problem::new("the request is too long", "keep it under 16 KiB"));
                }
                return None;
            };
            let request: Vec<u8> = self.received.drain(..=end).collect();
            self.incomplete = self.parse(&request);
        }
        let (call, length) = self.incomplete.take_if(|(_, length)| self.received.len() >= *length)?;
        let rest = self.received.split_off(length);
        Some(Call { body: std::mem::replace(&mut self.received, rest), ..call })
    }

    /// The request and the length of its body, or else `None` after a refusal.
    fn parse(&mut self, text: &[u8]) -> Option<(Call, usize)> {
        let other_version =
            |cause: String| Problem::new(cause, "use the fieldloop binary that the controller runs from");
        let Ok(Envelope { version, on_behalf_of, request }) = serde_json::from_slice(text) else {
            self.send(&other_version("the request makes no sense".to_owned()).into(), None);
            return None;
        };
        let length = if let Request::Apply { octets, .. } = request { octets } else { 0 };
        let problem = match () {
            () if version != VERSION => {
                other_version(format!("the controller speaks version {VERSION}, not {version}"))
            }
            () if request.operates() && self.peer.right < Right::Operate => Problem::new(
                format!("{} may watch this controller, and not operate it", self.peer.user),
                "join its operate group",
            ),
            () if length > LARGEST_SOURCE => {
                Problem::new("the plant and its files are larger than 256 MiB", "check that they are the right ones")
            }
            () => {
                let user = on_behalf_of.map_or_else(
                    || self.peer.user.clone(),
                    |it| format!("{} through {}", excerpt(&it), self.peer.user),
                );
                return Some((Call { caller: self.caller, user, request, body: Vec::new() }, length));
            }
        };
        // A body would be taken for further requests.
        if length > 0 {
            self.dismiss(problem)
        } else {
            self.send(&problem.into(), None)
        }
        None
    }

    fn dismiss(&mut self, problem: Problem) {
        self.send(&problem.into(), None);
        self.closed = true;
    }

    fn send(&mut self, reply: &Reply, descriptor: Option<BorrowedFd<'_>>) {
        (self.outgoing, self.awaits_reply) = ((line(reply), 0), false);
        self.flush(descriptor);
    }

    /// A client that has no room for a descriptor has stopped reading its replies, and is dropped.
    fn flush(&mut self, descriptor: Option<BorrowedFd<'_>>) {
        let descriptors = descriptor.map(|descriptor| [descriptor.as_raw_fd()]);
        let rights = descriptors.as_ref().map(|descriptors| ControlMessage::ScmRights(descriptors));
        let (text, sent) = &mut self.outgoing;
        match sendmsg::<()>(
            self.stream.as_raw_fd(),
            &[IoSlice::new(&text[*sent..])],
            rights.as_slice(),
            MsgFlags::MSG_NOSIGNAL,
            None,
        ) {
            Ok(length) if *sent + length == text.len() => self.outgoing = (Vec::new(), 0),
            Ok(length) => *sent += length,
            Err(error) => self.closed |= error != nix::Error::EAGAIN || descriptor.is_some(),
        }
    }
}
