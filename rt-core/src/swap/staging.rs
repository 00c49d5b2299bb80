//! The devices' part in a hot swap.
//!
//! Each is sent the domains that differ and asked whether it could run them, while it goes on with what it has. Only if
//! all can is each told the link time at which to start. Connecting to a device anew calls that off; and one that
//! starts all the same, having been out of reach, is given the old configuration again when it is back.

use std::collections::HashMap;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, Class};
use fieldloop_h1::Node;
use fieldloop_h1::fms::{Data, Verb};
use fieldloop_h1::host::{Command, Stage, Transfer};
use fieldloop_h1::unconfirmed::domain::{Domain, Download, Handover, TimedStart};
use fieldloop_h1::unconfirmed::{Object, Record};
use fieldloop_schedules::change::Outline;

use super::obstacles::{Kept, unread};
use super::{Candidate, rehearsal};
use crate::diagnosis::explain;
use crate::image::{BlockId, Image};
use crate::{Desk, LinkRequest, Ticket};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Download(Transfer),
    Try,
    Tried,
    Arm(Duration),
    Armed,
}

struct Participant {
    tag: String,
    node: Node,
    /// The position of its segment among the units, and its own in the segment: in the old plan, then in the new.
    places: [(usize, usize); 2],
    download: Download,
    version: u32,
    step: Step,
    /// How often it had come on the bus when the swap began.
    arrivals: Option<[u64; 2]>,
}

/// A running block that moves into a device.
struct Traveller {
    tag: String,
    /// Where it is in the old plan.
    id: BlockId,
    /// The block as it was when its values were taken for the device.
    sent: Block,
}

#[derive(Default)]
pub(super) struct Staging {
    participants: Vec<Participant>,
    travellers: Vec<Traveller>,
    /// By segment: the request that is on the bus, its participant, and when it was made.
    asked: HashMap<usize, (Ticket, usize, Duration)>,
    /// How long the slowest request has taken.
    slowest: Duration,
}

/// The parameters in which a running block differs from its file's.
fn departures(running: &Block, file: &Block) -> Vec<(u8, Vec<u8>)> {
    let parameters = running.block_type().parameters.iter().filter(|parameter| parameter.class != Class::Alert);
    let departures = parameters.filter_map(|parameter| {
        let value = running.encode_parameter(parameter.index, None)?;
        (file.encode_parameter(parameter.index, None)? != value).then(|| (parameter.index, value.to_vec()))
    });
    departures.collect()
}

fn handover(candidate: &Candidate, (unit, device): (usize, usize), image: &Image) -> Handover {
    let (mut handover, mut layouts) = (Handover::default(), candidate.outline.layouts.clone());
    let is_here = |id| candidate.outline.block(id).is_some_and(|block| block.device == Some(device));
    for ((id, step), block) in candidate.plan.steps().filter(|&(id, _)| id.unit == unit && is_here(id)).zip(0..) {
        let fate = &candidate.change.units[unit].fates[id.position];
        handover
            .relinked
            .extend(fate.relinked.iter().map(|input| Object::Parameter { block, index: input.index }.index()));
        for reranged in &fate.reranged {
            handover.add_reranged(Object::Parameter { block, index: reranged.input.index }.index(), reranged.delay);
        }
        if let Some(running) = fate.moved.then(|| rehearsal::stand_in(step, fate, image, &mut layouts)).flatten() {
            handover.arrivals.push((block, departures(&running, &step.block)));
        }
    }
    handover
}

impl Participant {
    /// `None` unless it is running.
    fn count_arrivals(image: &Image, (unit, device): (usize, usize)) -> Option<[u64; 2]> {
        let (peer, _) = *image.link_state(unit)?.nodes.get(device)?;
        (peer.stage == Stage::Running).then_some([peer.counters.activations.count, peer.restarts.count])
    }

    fn request(&self) -> Option<LinkRequest> {
        let start = |at| {
            Some((Verb::Write, Object::Version, TimedStart { version: self.version, at }.emit().collect::<Data>()))
        };
        let (verb, object, data) = match self.step {
            Step::Download(transfer) => transfer.request(&self.download),
            Step::Try => start(None),
            Step::Arm(at) => start(Some(at)),
            Step::Tried | Step::Armed => None,
        }?;
        Some(LinkRequest::Ask(self.node, verb, object.index(), data))
    }

    fn take(&mut self, answer: &[u8]) -> Result<(), Problem> {
        self.step = match self.step {
            Step::Download(transfer) => {
                let next = transfer.after(answer, &self.download).map_err(explain)?;
                next.request(&self.download).map_or(Step::Try, |_| Step::Download(next))
            }
            Step::Try | Step::Tried => Step::Tried,
            Step::Arm(_) | Step::Armed => Step::Armed,
        };
        Ok(())
    }
}

impl Staging {
    pub(super) fn new(old: &Outline, candidate: &Candidate, image: &Image) -> Self {
        let participants = Kept::all(old, candidate).flat_map(|segment| {
            segment.changed_devices().map(move |(positions, device)| {
                let places = [0, 1].map(|plan| (segment.units[plan], positions[plan]));
                let mut download = device.setup.download.clone();
                download.0.push((Domain::Handover, handover(candidate, places[1], image).emit()));
                Participant {
                    tag: device.tag.clone(),
                    node: device.node,
                    places,
                    download,
                    version: device.setup.download.version(),
                    step: Step::Download(Transfer::START),
                    arrivals: Participant::count_arrivals(image, places[0]),
                }
            })
        });
        let is_in_device = |id| candidate.outline.block(id).filter(|block| block.device.is_some());
        let travellers = candidate.change.fates().filter(|(_, fate)| fate.moved).filter_map(|(id, fate)| {
            let (tag, id) = (is_in_device(id)?.tag.to_string(), fate.before?);
            Some(Traveller { tag, id, sent: image.observe(id).ok()?.block })
        });
        // The travellers come first, so that no trip can fall between the two readings unnoticed.
        Self { travellers: travellers.collect(), participants: participants.collect(), ..Self::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.participants.is_empty()
    }

    /// Makes the next requests, one at a time on each segment, and tells whether there are none left.
    pub(super) fn advance(&mut self, desk: &mut Desk, now: Duration) -> Result<bool, Problem> {
        for (position, participant) in self.participants.iter_mut().enumerate() {
            let unit = participant.places[0].0;
            if let Some(&(ticket, _, since)) = self.asked.get(&unit).filter(|asked| asked.1 == position)
                && let Some(answer) = desk.take_answer_for_swap(ticket)
            {
                self.asked.remove(&unit);
                self.slowest = self.slowest.max(now - since);
                answer.and_then(|answer| participant.take(&answer)).map_err(|problem| problem.of(&participant.tag))?;
            }
            if let Some(request) = participant.request().filter(|_| !self.asked.contains_key(&unit)) {
                self.asked.insert(unit, (desk.ask_link_for_swap(unit, request)?, position, now));
            }
        }
        Ok(self.asked.is_empty())
    }

    /// How long it should take to tell every device the instant, with as much again to spare.
    pub(super) fn arming_time(&self) -> Duration {
        let on_segment =
            |it: &Participant| self.participants.iter().filter(|other| other.places[0].0 == it.places[0].0).count();
        self.slowest * (1 + self.participants.iter().map(on_segment).max().unwrap_or(0) as u32)
    }

    /// How long before the instant it must be called off, for that to reach the devices.
    pub(super) fn notice(&self) -> Duration {
        3 * self.slowest
    }

    pub(super) fn arm(&mut self, at: Duration) {
        self.participants.iter_mut().for_each(|participant| participant.step = Step::Arm(at));
    }

    /// Fails if a device has been off the bus since the swap began, or if a block has tripped and its copy would not know.
    pub(super) fn check(&self, image: &Image) -> Result<(), Problem> {
        let has_tripped = |it: &&Traveller| image.observe(it.id).is_ok_and(|now| now.block.has_tripped_since(&it.sent));
        if let Some(traveller) = self.travellers.iter().find(has_tripped) {
            return Err(Problem::new(format!("{} has tripped during the download", traveller.tag), "apply it again"));
        }
        let has_strayed = |it: &&Participant| {
            it.arrivals.is_none() || Participant::count_arrivals(image, it.places[0]) != it.arrivals
        };
        self.participants.iter().find(has_strayed).map_or(Ok(()), |participant| {
            Err(Problem::new(
                format!("{} has left the bus during the download", participant.tag),
                "check its power and wiring",
            ))
        })
    }

    /// Calls off the start in each device that may have been told of it. Returns the requests that are still out.
    pub(super) fn call_off(&mut self, desk: &mut Desk) -> Vec<Ticket> {
        let armed = self.participants.iter().filter(|it| matches!(it.step, Step::Arm(_) | Step::Armed));
        let rechecks = armed.filter_map(|it| {
            desk.ask_link_for_swap(it.places[0].0, LinkRequest::Command(Command::Recheck(it.node))).ok()
        });
        rechecks.chain(self.asked.drain().map(|(_, (ticket, ..))| ticket)).collect()
    }

    /// Once the new plan runs: what is wrong with the first device that has not shown that it runs its part.
    pub(super) fn unconfirmed(&self, image: &Image) -> Option<Problem> {
        self.participants.iter().find_map(|participant| unread(image, participant.places[1].0, participant.places[1].1))
    }
}
