//! A tool's view of a running controller, and its requests.

use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::Source;
use nix::poll::{PollFd, PollFlags, ppoll};

use super::line::{BRIEF_TIMEOUT, Line};
use super::{Home, Reply, Request};
use crate::image::{Image, Probe};
use crate::{Event, LinkRequest, Shelved};

/// Far longer than the controller itself waits for a device.
const WRITE_TIMEOUT: Duration = Duration::from_secs(600);

/// A connection to a running controller, with its image mapped read-only.
#[derive(Debug)]
pub struct Connection {
    line: Line,
    image: Image,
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

impl Connection {
    /// Connects and maps the image.
    pub fn open(home: &Home) -> Result<Self, Problem> {
        let (line, image) = Line::open_with_image(home)?;
        Ok(Self { line, image: Image::open(image)? })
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
            self.image = Image::open(self.line.attach(silent())?)?;
        }
        Ok(is_superseded)
    }

    /// Makes the journal name this person, beside the user that this process is, for all that is asked from now on.
    pub fn act_for(&mut self, person: &str) {
        self.line.on_behalf_of = Some(person.to_owned());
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

    /// Where the controller keeps its state and its journal.
    pub fn state_directory(&self) -> Result<PathBuf, Problem> {
        if let Reply::Path { path } = self.ask_briefly(Request::StateDirectory)? { Ok(path) } else { Err(silent()) }
    }

    /// Makes the flight recorder save the last minutes, and returns where they are.
    pub fn save_flight(&self) -> Result<PathBuf, Problem> {
        if let Reply::Path { path } = self.line.ask(Request::SaveFlight, &[], WRITE_TIMEOUT, &silent())? {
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
        Ok(match self.line.ask(request, &[], WRITE_TIMEOUT, &silent)? {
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
        match self.line.ask(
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
        self.line.ask(request, &[], BRIEF_TIMEOUT, &silent())
    }

    /// Waits for `duration`, and fails at once if the controller ends meanwhile. It also fails if a hot swap has not
    /// been [followed](Connection::follow).
    pub fn wait(&self, duration: Duration) -> Result<(), Problem> {
        self.image.check_current()?;
        match ppoll(&mut [PollFd::new(self.line.stream.as_fd(), PollFlags::POLLIN)], Some(duration.into()), None) {
            Ok(1..) => {
                Err(Problem::new("the controller has stopped or is dead", "start it again with `fieldloop run PLANT`"))
            }
            _ => Ok(()),
        }
    }
}
