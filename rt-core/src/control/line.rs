//! A tool's end of the control socket.

use std::fs::File;
use std::io::{self, ErrorKind, IoSliceMut, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::Source;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};

use super::{Envelope, Home, Reply, Request, VERSION, line};
use crate::swap::Verdict;

/// For what the controller answers at once.
pub(super) const BRIEF_TIMEOUT: Duration = Duration::from_secs(10);
/// Scheduling and downloading a large plant take minutes.
const APPLY_TIMEOUT: Duration = Duration::from_hours(2);

/// A line to a running controller, over which its plant can be changed. Unlike a [`Connection`](super::Connection) it
/// does not read the image, which in a large plant takes a while.
#[derive(Debug)]
pub struct Line {
    pub(super) stream: UnixStream,
    pub(super) on_behalf_of: Option<String>,
}

impl Line {
    /// Connects, and sees that the controller answers.
    pub fn open(home: &Home) -> Result<Self, Problem> {
        Self::open_with_image(home).map(|(line, _)| line)
    }

    pub(super) fn open_with_image(home: &Home) -> Result<(Self, File), Problem> {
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
                    let line = Self { stream, on_behalf_of: None };
                    return line.attach(silent).map(|image| (line, image));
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

    /// The file of the present image.
    pub(super) fn attach(&self, silent: Problem) -> Result<File, Problem> {
        let envelope = Envelope { version: VERSION, on_behalf_of: None, request: Request::Attach };
        exchange(&self.stream, (&envelope, &[]), BRIEF_TIMEOUT, &silent)?.1.ok_or(silent)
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

    pub(super) fn ask(
        &self,
        request: Request,
        body: &[u8],
        timeout: Duration,
        silent: &Problem,
    ) -> Result<Reply, Problem> {
        let envelope = Envelope { version: VERSION, on_behalf_of: self.on_behalf_of.clone(), request };
        exchange(&self.stream, (&envelope, body), timeout, silent).map(|(reply, _)| reply)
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
