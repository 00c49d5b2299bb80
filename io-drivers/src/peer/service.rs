//! Gives each peer of the running plan its thread, and tells the image and the journal how they are doing.

use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_rt::{Desk, Event, EventKind, Service};
use fieldloop_schedules::Plan;
use fieldloop_schedules::io::Peer;

use super::Driver;
use super::post::{Connect, Order, Post};

const LOOK: Duration = Duration::from_millis(100);
/// The least time between two troubles of one peer in the journal, so that one that comes and goes cannot flood it.
const QUIET: Duration = Duration::from_secs(5);
/// How long a stop waits for the fault values to be written.
const LONGEST_FINISH: Duration = Duration::from_secs(5);

struct Watched {
    name: String,
    post: Post,
    /// The trouble that the journal has last been told of, and when it may be told of another.
    told: Option<Problem>,
    quiet_until: Duration,
}

/// The service behind all peers of a controller that runs in real time.
pub struct Drivers {
    connect: Connect,
    /// In the order of the plan, unless that has just changed.
    peers: Vec<Watched>,
    is_outdated: bool,
    finish_by: Option<Duration>,
}

impl Drivers {
    /// `connect` is called on a peer's own thread, whenever that has no connection.
    pub fn new(connect: impl Fn(&Peer) -> Result<Box<dyn Driver>, Problem> + Send + Sync + 'static) -> Self {
        Self { connect: Arc::new(connect), peers: Vec::new(), is_outdated: true, finish_by: None }
    }

    fn follow(&mut self, desk: &Desk) {
        let mut former = std::mem::take(&mut self.peers);
        for port in desk.peers() {
            let name = &port.plan().name;
            let kept = former.extract_if(.., |it| it.name.eq_ignore_ascii_case(name)).next();
            let watched = kept.unwrap_or_else(|| {
                let post = Post::start(port, Arc::clone(&self.connect), desk.image().clock());
                Watched { name: name.clone(), post, told: None, quiet_until: Duration::ZERO }
            });
            self.peers.push_mut(watched).post.board().port = Arc::clone(port);
        }
    }
}

impl Service for Drivers {
    fn adopt(&mut self, _plan: &Plan) {
        self.is_outdated = true;
    }

    fn serve(&mut self, desk: &mut Desk, now: Duration) -> Duration {
        if std::mem::take(&mut self.is_outdated) {
            self.follow(desk);
        }
        for (position, Watched { name, post, told, quiet_until }) in self.peers.iter_mut().enumerate() {
            let mut board = post.board();
            let (state, mut lines) = (board.state.clone(), std::mem::take(&mut board.notes));
            drop(board);
            if state.trouble != *told && (now >= *quiet_until || state.trouble.is_none()) {
                lines.push(state.trouble.as_ref().map_or("answers again".to_owned(), Problem::to_string));
                *quiet_until = state.trouble.as_ref().map_or(*quiet_until, |_| now + QUIET);
                told.clone_from(&state.trouble);
            }
            lines.into_iter().for_each(|line| desk.journal.note(now, Event::new(EventKind::Device, &*name, line)));
            desk.post_peer(position, &state);
        }
        if self.peers.is_empty() { Duration::MAX } else { now + LOOK }
    }

    fn finish(&mut self, desk: &mut Desk, now: Duration) -> bool {
        let until = *self.finish_by.get_or_insert(now + LONGEST_FINISH);
        let driving =
            self.peers.iter().filter(|it| it.post.board().port.plan().points.iter().any(|point| point.driven));
        driving.clone().for_each(|it| it.post.board().order = Order::Finish);
        if now < until && !driving.clone().all(|it| it.post.has_ended()) {
            return false;
        }
        for Watched { name, .. } in driving.filter(|it| !it.post.board().is_safe) {
            desk.journal.note(now, Event::new(EventKind::Device, name, "has not confirmed its outputs' fault values"));
        }
        true
    }
}
