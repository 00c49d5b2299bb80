//! A tool's end of the control socket.

use std::fs::File;
use std::io::{self, ErrorKind, IoSliceMut, Write};
use std::os::fd::{AsFd, AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::Source;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};

use super::{Envelope, Home, Reply, Request, VERSION, line};
use crate::image::{Image, Probe};
use crate::swap::Verdict;
use crate::{Event, LinkRequest, Shelved};

const ATTACH_TIMEOUT: Duration = Duration::from_secs(10);
/// Far longer than the controller itself waits for a device.
const WRITE_TIMEOUT: Duration = Duration::from_secs(600);
/// Scheduling and downloading a large plant take minutes.
const APPLY_TIMEOUT: Duration = Duration::from_hours(2);

/// A connection to a running controller, with its image mapped read-only.
#[derive(Debug)]
pub struct Connection {
    stream: UnixStream,
    image: Image,
    on_behalf_of: Option<String>,
}

/// A write that has been taken.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Acknowledgement {
    /// Why it is not on the disk, if it is not.
    pub not_stored: Option<Problem>,
}

fn silent() -> Problem {
    Problem::new("the controller does not answer", "see whether its process is stopped")
}

fn attach(stream: &UnixStream, silent: Problem) -> Result<Image, Problem> {
    let envelope = Envelope { version: VERSION, on_behalf_of: None, request: Request::Attach };
    Image::open(exchange(stream, (&envelope, &[]), ATTACH_TIMEOUT, &silent)?.1.ok_or(silent)?)
}

impl Connection {
    /// Connects and maps the image.
    pub fn open(home: &Home) -> Result<Self, Problem> {
        let name = home.name();
        let attempts = home
            .search_path()
            .into_iter()
            .map(|directory| home.with_socket(&directory, |socket| UnixStream::connect(socket)));
        let mut problem = Problem::new(
            format!("no controller named `{name}` is running"),
            "start one with `fieldloop run PLANT`, or check --name and FIELDLOOP_RUNTIME_DIR",
        );
        for attempt in attempts {
            match attempt.map_err(|error| error.kind()) {
                Ok(stream) => {
                    let silent = Problem::new(
                        format!("the controller `{name}` does not answer"),
                        "see whether its process is stopped",
                    );
                    return Ok(Self { image: attach(&stream, silent)?, stream, on_behalf_of: None });
                }
                Err(ErrorKind::ConnectionRefused) => {
                    let cause = format!("no controller is running: `{name}` is dead, and did not stop cleanly");
                    problem = Problem::new(cause, "start it again; there is nothing to clean up");
                }
                Err(ErrorKind::PermissionDenied) => {
                    problem = Problem::new(
                        format!("this user may not reach the controller `{name}`"),
                        "join its group, or become its user",
                    );
                }
                Err(_) => {}
            }
        }
        Err(problem)
    }

    /// The controller's image.
    pub fn image(&self) -> &Image {
        &self.image
    }

    /// Maps the newest image if a hot swap has left this one behind, and tells whether it had. Names that were resolved
    /// before then mean nothing any more.
    pub fn follow(&mut self) -> Result<bool, Problem> {
        let is_superseded = self.image.superseded_at().is_some();
        if is_superseded {
            self.image = attach(&self.stream, silent())?;
        }
        Ok(is_superseded)
    }

    /// Makes the journal name this person, beside the user that this process is, for all that is asked from now on.
    pub fn act_for(&mut self, person: &str) {
        self.on_behalf_of = Some(person.to_owned());
    }

    /// The oldest events after the one with this number, or else the latest; a thousand at most.
    pub fn events(&self, after: Option<u64>) -> Result<Vec<Event>, Problem> {
        if let Reply::Events { events } = self.ask_briefly(Request::Events { after })? {
            Ok(events)
        } else {
            Err(silent())
        }
    }

    /// The generation that runs, and its plant file.
    pub fn plant(&self) -> Result<(u64, Source), Problem> {
        if let Reply::Plant { generation, source } = self.ask_briefly(Request::Plant)? {
            Ok((generation, source))
        } else {
            Err(silent())
        }
    }

    /// Changes the plant, and returns once that is done or refused. The files that `source` names go along.
    pub fn apply(&self, source: &Source, dry_run: bool, force: bool) -> Result<Verdict, Problem> {
        loop {
            let body = postcard::to_allocvec(source).unwrap_or_default();
            let verdict = self.ask_for_verdict(Request::Apply { octets: body.len(), dry_run, force }, &body)?;
            // Only the reading of a plant tells which files it names, and the controller does that.
            let known = source.included().len();
            verdict.missing.iter().try_for_each(|path| source.include(path).map(drop))?;
            if source.included().len() == known {
                return Ok(verdict);
            }
        }
    }

    /// The same for the plant that ran before.
    pub fn rollback(&self, dry_run: bool, force: bool) -> Result<Verdict, Problem> {
        self.ask_for_verdict(Request::Rollback { dry_run, force }, &[])
    }

    fn ask_for_verdict(&self, request: Request, body: &[u8]) -> Result<Verdict, Problem> {
        let silent = Problem::new(
            "the controller did not answer, so the plant may or may not have changed",
            "see `fieldloop events`",
        );
        if let Reply::Verdict { verdict } = self.ask(request, body, APPLY_TIMEOUT, &silent)? {
            Ok(*verdict)
        } else {
            Err(silent)
        }
    }

    /// Where the controller keeps its state and its journal.
    pub fn state_directory(&self) -> Result<PathBuf, Problem> {
        if let Reply::Path { path } = self.ask_briefly(Request::StateDirectory)? { Ok(path) } else { Err(silent()) }
    }

    /// Makes the flight recorder save the last minutes, and returns where they are.
    pub fn save_flight(&self) -> Result<PathBuf, Problem> {
        if let Reply::Path { path } = self.ask(Request::SaveFlight, &[], WRITE_TIMEOUT, &silent())? {
            Ok(path)
        } else {
            Err(silent())
        }
    }

    /// Writes a parameter, and returns once the block has refused it, or has taken it and it is on the disk.
    pub fn set(&self, name: &str, value: &str, status: Option<&str>) -> Result<Acknowledgement, Problem> {
        self.write(Request::Set { name: name.to_owned(), value: value.to_owned(), status: status.map(str::to_owned) })
    }

    /// The same with the value of a parameter, or of a member, as it crosses the bus.
    pub fn put(&self, name: &str, octets: &[u8]) -> Result<Acknowledgement, Problem> {
        self.write(Request::Put { name: name.to_owned(), octets: octets.to_vec() })
    }

    fn write(&self, request: Request) -> Result<Acknowledgement, Problem> {
        let silent = Problem::new(
            "the controller did not answer, so the write may or may not have been taken",
            "read the value",
        );
        Ok(match self.ask(request, &[], WRITE_TIMEOUT, &silent)? {
            Reply::NotStored { cause, remedy } => Acknowledgement { not_stored: Some(Problem { cause, remedy }) },
            _ => Acknowledgement::default(),
        })
    }

    /// Keeps an alarm off the list for `duration` from now. Zero brings it back.
    pub fn shelve(&self, alarm: &str, duration: Duration) -> Result<(), Problem> {
        self.ask_briefly(Request::Shelve { alarm: alarm.to_owned(), duration }).map(drop)
    }

    /// The alarms that are shelved.
    pub fn shelved(&self) -> Result<Shelved, Problem> {
        let mut shelved = Shelved::new();
        loop {
            let after = shelved.keys().next_back().cloned().unwrap_or_default();
            match self.ask_briefly(Request::Shelves { after })? {
                Reply::Shelves { until } if !until.is_empty() => shelved.extend(until),
                _ => return Ok(shelved),
            }
        }
    }

    /// Makes an engineer's request of the segment at this position among the units, and returns the answer.
    pub fn ask_link(&self, unit: usize, request: LinkRequest) -> Result<Vec<u8>, Problem> {
        let silent = Problem::new("the controller did not answer", "see `fieldloop h1 list`");
        match self.ask(
            Request::Link { generation: self.image.generation(), unit, ask: request },
            &[],
            WRITE_TIMEOUT,
            &silent,
        )? {
            Reply::Answer { octets } => Ok(octets),
            _ => Err(silent),
        }
    }

    /// Has the probe's unit record its values at every cycle, until this connection ends or a hot swap comes.
    pub fn attach(&self, probe: &Probe) -> Result<(), Problem> {
        let (generation, places) = (self.image.generation(), probe.places.clone());
        self.ask_briefly(Request::Scope { generation, unit: probe.unit, places }).map(drop)
    }

    fn ask_briefly(&self, request: Request) -> Result<Reply, Problem> {
        self.ask(request, &[], ATTACH_TIMEOUT, &silent())
    }

    fn ask(&self, request: Request, body: &[u8], timeout: Duration, silent: &Problem) -> Result<Reply, Problem> {
        let envelope = Envelope { version: VERSION, on_behalf_of: self.on_behalf_of.clone(), request };
        exchange(&self.stream, (&envelope, body), timeout, silent).map(|(reply, _)| reply)
    }

    /// Waits for `duration`, and fails at once if the controller ends meanwhile. It also fails if a hot swap has not
    /// been [followed](Connection::follow).
    pub fn wait(&self, duration: Duration) -> Result<(), Problem> {
        self.image.check_current()?;
        match ppoll(&mut [PollFd::new(self.stream.as_fd(), PollFlags::POLLIN)], Some(duration.into()), None) {
            Ok(1..) => {
                Err(Problem::new("the controller has stopped or is dead", "start it again with `fieldloop run PLANT`"))
            }
            _ => Ok(()),
        }
    }
}

/// Sends a request and returns its reply with the descriptor that came along. `silent` is for when none comes.
fn exchange(
    mut stream: &UnixStream,
    (envelope, body): (&Envelope, &[u8]),
    timeout: Duration,
    silent: &Problem,
) -> Result<(Reply, Option<File>), Problem> {
    // A controller that turns a client away says why and closes at once, so a failed send may still have a reply.
    _ = stream.set_write_timeout(Some(timeout)).and_then(|()| stream.write_all(&[&line(envelope), body].concat()));
    let (mut text, mut file) = (Vec::new(), None);
    while !text.ends_with(b"\n") {
        let part = stream.set_read_timeout(Some(timeout)).and_then(|()| receive(stream)).ok();
        let (part, descriptor) = part.filter(|(part, _)| !part.is_empty()).ok_or_else(|| silent.clone())?;
        text.extend(part);
        file = file.or(descriptor);
    }
    match serde_json::from_slice(&text).map_err(|_| silent.clone())? {
        Reply::Refused { cause, remedy } => Err(Problem { cause, remedy }),
        reply => Ok((reply, file)),
    }
}

/// The next part of a reply.
#[expect(unsafe_code, reason = "a received descriptor is given an owner")]
fn receive(stream: &UnixStream) -> io::Result<(Vec<u8>, Option<File>)> {
    let (mut text, mut control) = (vec![0; 64 << 10], nix::cmsg_space!(std::os::fd::RawFd));
    let (length, rights) = loop {
        let mut buffers = [IoSliceMut::new(&mut text)];
        match recvmsg::<()>(stream.as_raw_fd(), &mut buffers, Some(&mut control), MsgFlags::MSG_CMSG_CLOEXEC) {
            Err(nix::Error::EINTR) => {}
            message => {
                let message = message?;
                break (message.bytes, message.cmsgs()?.next());
            }
        }
    };
    text.truncate(length);
    let Some(ControlMessageOwned::ScmRights(descriptors)) = rights else { return Ok((text, None)) };
    // SAFETY: The kernel has just opened these descriptors for this process, and nothing else knows of them.
    let files: Vec<_> = descriptors.into_iter().map(|descriptor| unsafe { File::from_raw_fd(descriptor) }).collect();
    Ok((text, files.into_iter().next()))
}
