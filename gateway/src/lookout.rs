//! A thread that keeps looking at a controller, so that nobody who shows it has to wait for it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use fieldloop_blocks::text::Problem;
use fieldloop_rt::control::{Connection, Home};
use fieldloop_rt::image::Image;
use fieldloop_rt::{Clock, Event};

use crate::History;
use crate::view::{Neighbours, Survey};

/// The time from one survey to the next, unless the plant is so large that this would take too much of a core.
const PACE: Duration = Duration::from_millis(500);
/// It rests so many times as long as a survey took.
const REST: u32 = 4;
/// How overdue a survey may be before the last one counts as frozen.
const PATIENCE: Duration = Duration::from_secs(3);

/// How often, between surveys, it looks whether the controller has ended or has been swapped.
const GLANCE: Duration = Duration::from_millis(20);
/// As many as the controller sends at a time.
const KEPT_EVENTS: usize = 1000;

/// One image of a controller. After a hot swap or a restart there is another, and what was resolved in this is void.
#[derive(Debug)]
pub struct Attachment {
    connection: Connection,
    neighbours: Neighbours,
}

impl Attachment {
    /// The image.
    pub fn image(&self) -> &Image {
        self.connection.image()
    }

    /// Only the thread that makes requests may ask this, since a reply on its way would look like the end.
    fn is_current(&self) -> bool {
        self.connection.image().superseded_at().is_none() && self.connection.wait(Duration::ZERO).is_ok()
    }
}

/// The latest that a lookout has seen.
#[derive(Debug)]
pub struct Sight {
    attachment: Arc<Attachment>,
    /// The whole controller, a moment ago.
    pub survey: Survey,
    /// The latest of the journal, newest first.
    pub events: Arc<[Event]>,
    /// When the next is due.
    renewal: Instant,
}

impl Sight {
    /// The image that it is of.
    pub fn image(&self) -> &Image {
        self.attachment.image()
    }

    /// The links in that image.
    pub(crate) fn neighbours(&self) -> &Neighbours {
        &self.attachment.neighbours
    }

    /// The present time on the controller's clock.
    pub fn now(&self) -> Duration {
        self.image().clock().now()
    }
}

#[derive(Debug)]
struct Post {
    home: Home,
    latest: Mutex<Result<Arc<Sight>, Problem>>,
    /// It is renewed before the survey is, which in a large plant takes a while.
    attachment: Mutex<Result<Arc<Attachment>, Problem>>,
    history: Mutex<History>,
    /// One moment on the monotonic clock, and in seconds since 1970.
    began: (Instant, f64),
}

/// Watches the controller of one name, across hot swaps and restarts, until the last clone is dropped.
#[derive(Clone, Debug)]
pub struct Lookout(Arc<Post>);

/// What these mutexes guard is whole after every statement, so a panic elsewhere leaves it usable.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn silent() -> Problem {
    Problem::new("the controller does not answer", "see whether its process is stopped")
}

impl Lookout {
    /// Takes a first look, and goes on looking whether or not a controller was there.
    pub fn start(home: &Home) -> Result<Self, Problem> {
        let calendar = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        let (latest, attachment, history) = (Mutex::new(Err(silent())), Mutex::new(Err(silent())), Mutex::default());
        let lookout =
            Self(Arc::new(Post { home: home.clone(), latest, attachment, history, began: (Instant::now(), calendar) }));
        // A page that has outlived an earlier server must draw no line from that one's history to this.
        lookout.history().record_gap(lookout.time());
        let (mut next, post) = (lookout.renew(), Arc::downgrade(&lookout.0));
        let keep_looking = move || {
            while let Some(lookout) = post.upgrade().map(Self) {
                thread::sleep(next.saturating_duration_since(Instant::now()).min(GLANCE));
                let is_outdated = lock(&lookout.0.latest).as_ref().is_ok_and(|sight| !sight.attachment.is_current());
                if is_outdated || Instant::now() >= next {
                    next = lookout.renew();
                }
            }
        };
        let started = thread::Builder::new().name("lookout".to_owned()).spawn(keep_looking);
        started
            .map_err(|error| Problem::new(format!("cannot start a thread: {error}"), "raise the limit on threads"))?;
        Ok(lookout)
    }

    /// Where the controller is.
    pub fn home(&self) -> &Home {
        &self.0.home
    }

    /// What it has last seen, or why that is not how things stand.
    pub fn sight(&self) -> Result<Arc<Sight>, Problem> {
        let sight = lock(&self.0.latest).clone()?;
        if sight.renewal.elapsed() > PATIENCE { Err(silent()) } else { Ok(sight) }
    }

    /// The image of the controller, unless that has ended. Whether its workers advance is for the image to say.
    pub fn attachment(&self) -> Result<Arc<Attachment>, Problem> {
        lock(&self.0.attachment).clone()
    }

    /// What it has recorded. Recording waits while this is held.
    pub fn history(&self) -> MutexGuard<'_, History> {
        lock(&self.0.history)
    }

    /// The present in the history's time: seconds since 1970, which do not jump when the system's clock is set.
    pub fn time(&self) -> f64 {
        self.0.began.1 + self.0.began.0.elapsed().as_secs_f64()
    }

    /// Looks once, and says when to look again.
    fn renew(&self) -> Instant {
        let earlier = lock(&self.0.latest).clone().ok();
        let sight = self.look(earlier.as_deref());
        if let Err(problem) = &sight {
            *lock(&self.0.attachment) = Err(problem.clone());
            self.history().record_gap(self.time());
        }
        let next = sight.as_ref().map_or(Instant::now() + PACE, |sight| sight.renewal);
        *lock(&self.0.latest) = sight.map(Arc::new);
        next
    }

    fn look(&self, earlier: Option<&Sight>) -> Result<Sight, Problem> {
        let attachment = match earlier.filter(|sight| sight.image().superseded_at().is_none()) {
            Some(sight) => Arc::clone(&sight.attachment),
            None => {
                let connection = Connection::open(self.home())?;
                Arc::new(Attachment { neighbours: Neighbours::of(connection.image()), connection })
            }
        };
        let (connection, image) = (&attachment.connection, attachment.connection.image());
        connection.wait(Duration::ZERO)?;
        *lock(&self.0.attachment) = Ok(Arc::clone(&attachment));
        let (shelved, events) = (connection.shelved()?, latest_events(connection, earlier.map(|sight| &sight.events))?);
        let began = Instant::now();
        let survey = Survey::take(image, &shelved, image.clock().now(), earlier.map(|sight| &sight.survey))?;
        // An outage that has held this thread up has not been recorded yet.
        if let Some(held_up) = earlier.map(|sight| sight.renewal.elapsed()).filter(|held_up| *held_up > PATIENCE) {
            self.history().record_gap(self.time() - held_up.as_secs_f64());
        }
        self.history().record(self.time(), image, &survey);
        Ok(Sight { survey, events, renewal: began + PACE.max(began.elapsed() * (1 + REST)), attachment })
    }
}

fn latest_events(connection: &Connection, known: Option<&Arc<[Event]>>) -> Result<Arc<[Event]>, Problem> {
    let known = known.cloned().unwrap_or_default();
    let fresh = match connection.events(known.first().map(|newest| newest.number))? {
        none if none.is_empty() => return Ok(known),
        // In a flood these are the oldest of more.
        page if page.len() >= KEPT_EVENTS => connection.events(None)?,
        fresh => fresh,
    };
    Ok(fresh.into_iter().rev().chain(known.iter().cloned()).take(KEPT_EVENTS).collect())
}
