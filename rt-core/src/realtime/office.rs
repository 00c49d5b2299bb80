//! Carries out what clients ask for: each request is checked, passed on, journaled and stored before it is answered.

use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::text::{Problem, as_on_bus, excerpt, print_duration};
use fieldloop_blocks::{Selector, Value};

use super::Running;
use crate::control::{Call, Caller, Reply, Request, Server};
use crate::image::{Image, Name};
use crate::store::{Archive, Receipt};
use crate::swap::{Progress, Proposal, Surroundings, Swap, Verdict};
use crate::{Desk, Event, EventKind, Services, Ticket};

/// How long an answer waits for the disk.
const DISK_PATIENCE: Duration = Duration::from_secs(5);
/// How many events go in one reply.
const PAGE: usize = 1000;

/// A write that its block has not answered.
struct Write {
    ticket: Ticket,
    caller: Caller,
    name: Name,
    /// It has the old value, and the new one as it was typed.
    event: Event,
}

/// A reply that waits until what it confirms is stored.
struct Confirmation {
    receipt: Receipt,
    caller: Caller,
    until: Duration,
    /// For a hot swap.
    verdict: Option<Box<Verdict>>,
}

/// A hot swap that a client has asked for.
struct Application {
    swap: Swap,
    caller: Caller,
    /// It has the user, and the file.
    event: Event,
    dry_run: bool,
    rollback: bool,
    /// Once the new plan runs: its receipt, and whether that has come.
    stored: Option<(Receipt, Option<Result<(), Problem>>)>,
}

pub(super) struct Office {
    pub(super) server: Server,
    pub(super) archive: Archive,
    pub(super) services: Services,
    surroundings: Arc<dyn Surroundings>,
    writes: Vec<Write>,
    link_requests: Vec<(Ticket, Caller)>,
    /// Who has a scope on which unit of which generation.
    scopes: Vec<(Caller, usize, u64)>,
    confirmations: Vec<Confirmation>,
    flights: Vec<(PathBuf, Caller)>,
    application: Option<Application>,
    /// Whether the controller is stopping.
    closing: bool,
}

fn value(name: &Name, image: &Image) -> Option<String> {
    let seen = image.observe(image.resolve(&name.text).ok()?.block).ok()?;
    let status =
        name.selector.status(&seen.block).filter(|status| name.selector.parameter.takes_status() && status.is_bad());
    // What a write replaces: of MODE_BLK, the target.
    let written = Selector { member: name.selector.member.or(name.selector.parameter.primary()), ..name.selector };
    Some(seen.print(written) + &status.map(|status| format!(" {status}")).unwrap_or_default())
}

/// The write that these octets encode, and its members as text.
fn decode(name: &Name, octets: &[u8], image: &Image) -> Result<(fieldloop_blocks::Write, String), Problem> {
    let (parameter, block_type) = (name.selector.parameter, image.entry(name.block).map(|entry| entry.block_type));
    let write = block_type.and_then(|it| it.decode_write(parameter.index, name.selector.member, octets).ok());
    let write =
        write.ok_or_else(|| Problem::new("the octets are not such a value", "check its type").of(&name.text))?;
    let members = write.members().map(|(member, value)| {
        parameter.members[member].kind.print(if let Value::Number(it) = value {
            Value::Number(as_on_bus(it))
        } else {
            value
        })
    });
    Ok((write, members.collect::<Vec<_>>().join(" ")))
}

impl Office {
    pub(super) fn new(
        server: Server,
        archive: Archive,
        services: Services,
        surroundings: Arc<dyn Surroundings>,
    ) -> Self {
        let (writes, link_requests, confirmations, flights) = Default::default();
        Self {
            server,
            archive,
            services,
            surroundings,
            writes,
            link_requests,
            scopes: Vec::new(),
            confirmations,
            flights,
            application: None,
            closing: false,
        }
    }

    /// Whether any request has yet to be answered.
    pub(super) fn is_busy(&self) -> bool {
        self.application.is_some()
            || !(self.writes.is_empty()
                && self.link_requests.is_empty()
                && self.confirmations.is_empty()
                && self.flights.is_empty())
    }

    /// Takes no more changes, and tells whether the workers may be stopped.
    pub(super) fn close(&mut self) -> bool {
        self.closing = true;
        self.application.iter_mut().for_each(|application| application.swap.abandon());
        self.application.as_ref().is_none_or(|application| application.swap.allows_stop())
    }

    pub(super) fn take(&mut self, call: Call, running: &mut Running, now: Duration) {
        let (caller, is_attach) = (call.caller, matches!(call.request, Request::Attach));
        if let Some(reply) = self.handle(call, running, now).unwrap_or_else(|problem| Some(problem.into())) {
            self.server.reply(caller, &reply, is_attach.then(|| running.desk.image().as_fd()));
        }
    }

    /// The reply, unless that comes later.
    fn handle(
        &mut self,
        Call { caller, user, request, body }: Call,
        running: &mut Running,
        now: Duration,
    ) -> Result<Option<Reply>, Problem> {
        let desk = &mut running.desk;
        match request {
            Request::Attach => return Ok(Some(Reply::Done)),
            Request::Shelves { after } => {
                return Ok(Some(Reply::Shelves { until: self.archive.shelves.page(&after, now) }));
            }
            Request::Plant => {
                return Ok(Some(Reply::Plant {
                    generation: desk.image().generation(),
                    source: desk.generation.outline.source.clone(),
                }));
            }
            Request::Events { after } => {
                let after = after.unwrap_or(desk.journal.count.saturating_sub(PAGE as u64));
                return Ok(Some(Reply::Events { events: desk.journal.after(after).take(PAGE).cloned().collect() }));
            }
            Request::StateDirectory => return Ok(Some(Reply::Path { path: self.archive.directory.clone() })),
            Request::SaveFlight => {
                self.flights.push((self.archive.recorder.save_flight(format!("{user} has asked")), caller))
            }
            Request::Shelve { alarm, duration } => {
                let alarms = desk.image().find_alarms(&alarm)?;
                let text = if duration.is_zero() {
                    "unshelved".to_owned()
                } else {
                    format!("shelved for {}", print_duration(duration))
                };
                let event = Event::new(EventKind::Alarm, alarms.join(", "), text).by(&user);
                self.archive.shelves.shelve(alarms, duration, now)?;
                desk.journal.note(now, event);
                let receipt = self.archive.store_shelves(desk);
                self.confirm(receipt, caller, now, None);
            }
            Request::Link { generation, .. } | Request::Scope { generation, .. }
                if generation != desk.image().generation() =>
            {
                return Err(Problem::new("the plant has been changed meanwhile", "try again"));
            }
            Request::Link { unit, .. } if !desk.image().health(unit, now).is_advancing() => {
                return Err(Problem::new("the segment has failed or is stopping", "see `fieldloop status`"));
            }
            Request::Link { unit, ask, .. } => {
                let event = ask
                    .describe()
                    .zip(desk.image().units().get(unit))
                    .map(|(text, it)| Event::new(EventKind::Device, &it.name, text));
                self.link_requests.push((desk.ask_link(unit, ask)?, caller));
                event.into_iter().for_each(|event| desk.journal.note(now, event.by(&user)));
            }
            Request::Scope { generation, unit, places } => {
                self.release_scopes(desk.image());
                desk.image().attach_scope(unit, &places)?;
                self.scopes.push((caller, unit, generation));
                return Ok(Some(Reply::Done));
            }
            Request::Set { name, value, status } => {
                let (name, status) = (desk.image().resolve(&name)?, status.as_deref());
                let write = name.selector.parse(&value, status).map_err(|problem| problem.of(&name.text))?;
                let typed = excerpt([&value, status.unwrap_or_default()].join(" ").trim());
                self.set((caller, &user), name, (write, typed), desk, now)?
            }
            Request::Put { name, octets } => {
                let name = desk.image().resolve(&name)?;
                let decoded = decode(&name, &octets, desk.image())?;
                self.set((caller, &user), name, decoded, desk, now)?
            }
            Request::Apply { dry_run, force, .. } => {
                let damaged = |_| {
                    Problem::new(
                        "the plant did not arrive whole",
                        "use the fieldloop binary that the controller runs from",
                    )
                };
                let proposal =
                    Proposal { dry_run, force, ..Proposal::new(postcard::from_bytes(&body).map_err(damaged)?) };
                let event = Event::new(EventKind::Apply, proposal.source.name(), "").by(&user);
                self.apply(proposal, (caller, event), false, running)?;
            }
            Request::Rollback { dry_run, force } => {
                let (generation, previous) = self.archive.previous()?;
                let proposal = Proposal { dry_run, force, timetable: previous.timetable(), source: previous.source };
                let event =
                    Event::new(EventKind::Apply, format!("rollback (to the plant of generation {generation})"), "")
                        .by(&user);
                self.apply(proposal, (caller, event), true, running)?;
            }
        }
        Ok(None)
    }

    fn set(
        &mut self,
        (caller, user): (Caller, &str),
        name: Name,
        (write, typed): (fieldloop_blocks::Write, String),
        desk: &mut Desk,
        now: Duration,
    ) -> Result<(), Problem> {
        let image = desk.image();
        // A write left waiting at a hung worker would take effect at some moment that nobody chose.
        let health = image.health(name.block.unit, now);
        if !health.is_advancing() {
            let cause = format!("{} was not written: its task or segment is {}", name.text, health.name());
            return Err(Problem::new(cause, "see `fieldloop status`"));
        }
        let event = Event::new(EventKind::Write, &name.text, "").by(user).changing(value(&name, image), typed);
        self.writes.push(Write { ticket: desk.submit(&name, write)?, caller, name, event });
        Ok(())
    }

    fn apply(
        &mut self,
        proposal: Proposal,
        (caller, event): (Caller, Event),
        rollback: bool,
        running: &mut Running,
    ) -> Result<(), Problem> {
        if self.closing {
            return Err(Problem::new("the controller is stopping", "start it with the plant file that you want"));
        }
        if let Some(other) = &self.application {
            let cause = format!(
                "{} is applying {} at this moment",
                other.event.user.as_deref().unwrap_or("somebody"),
                other.event.subject
            );
            return Err(Problem::new(cause, "wait for that to end, and see whether your file still holds"));
        }
        let dry_run = proposal.dry_run;
        let swap = Swap::begin(proposal, Arc::clone(&self.surroundings), &running.desk, &running.threads);
        self.application = Some(Application { swap, caller, event, dry_run, rollback, stored: None });
        Ok(())
    }

    fn confirm(&mut self, receipt: Receipt, caller: Caller, now: Duration, verdict: Option<Box<Verdict>>) {
        self.confirmations.push(Confirmation { receipt, caller, until: now + DISK_PATIENCE, verdict });
    }

    /// Does what has become possible, and answers whoever that satisfies.
    pub(super) fn attend(&mut self, running: &mut Running, now: Duration) {
        self.take_answers(&mut running.desk, now);
        self.advance_swap(running, now);
        self.take_receipts(now);
        self.release_scopes(running.desk.image());
        while let Some((path, outcome)) = self.archive.recorder.take_landed() {
            for (path, caller) in self.flights.extract_if(.., |(wanted, _)| *wanted == path) {
                self.server.reply(caller, &outcome.clone().map_or_else(Reply::from, |()| Reply::Path { path }), None);
            }
        }
    }

    /// A scope ends with its client, or with its image.
    fn release_scopes(&mut self, image: &Image) {
        self.scopes.retain(|&(.., generation)| generation == image.generation());
        for (_, unit, _) in self.scopes.extract_if(.., |(caller, ..)| !self.server.is_waiting(*caller)) {
            image.detach_scope(unit);
        }
    }

    fn take_answers(&mut self, desk: &mut Desk, now: Duration) {
        while let Some((ticket, outcome)) = desk.take_answer() {
            let Some(Write { caller, name, event, .. }) = self.writes.extract_if(.., |it| it.ticket == ticket).next()
            else {
                continue;
            };
            match outcome {
                Ok(()) => {
                    desk.journal.note(now, event);
                    let receipt = self.archive.store_write(&name, desk, now);
                    self.confirm(receipt, caller, now, None);
                }
                Err(problem) => {
                    desk.journal.note(now, Event { text: format!("refused: {}", problem.cause), ..event });
                    self.server.reply(caller, &problem.into(), None);
                }
            }
        }
        while let Some((ticket, answer)) = desk.take_link_answer() {
            if let Some((_, caller)) = self.link_requests.extract_if(.., |(asked, _)| *asked == ticket).next() {
                self.server.reply(caller, &answer.map_or_else(Reply::from, |octets| Reply::Answer { octets }), None);
            }
        }
    }

    fn advance_swap(&mut self, running: &mut Running, now: Duration) {
        let Some(mut application) = self.application.take() else { return };
        if !self.server.is_waiting(application.caller) {
            application.swap.abandon();
        }
        loop {
            match application.swap.advance(&mut running.desk, &mut running.threads, now) {
                Progress::Pending => return self.application = Some(application),
                Progress::Live(mut switched) => {
                    let (desk, generation) = (&mut running.desk, switched.old.image.generation());
                    let event = Event { text: switched.summary.clone(), ..application.event.clone() };
                    desk.journal.note(
                        switched.at,
                        event.changing(Some(format!("generation {generation}")), (generation + 1).to_string()),
                    );
                    application.stored =
                        Some((self.archive.store_switch(&mut switched, application.rollback, desk, now), None));
                    self.services.adopt(&switched.plan);
                }
                Progress::Ended(verdict) => return self.conclude(application, verdict, &mut running.desk, now),
            }
        }
    }

    fn conclude(&mut self, application: Application, mut verdict: Box<Verdict>, desk: &mut Desk, now: Duration) {
        let is_attempt = !application.dry_run && verdict.missing.is_empty();
        let refusal =
            verdict.refusal.iter().filter(|_| is_attempt).map(|problem| format!("refused: {}", problem.cause));
        for text in refusal.chain(verdict.warnings.iter().map(Problem::to_string)) {
            desk.journal.note(now, Event { text, ..application.event.clone() });
        }
        match application.stored {
            Some((receipt, None)) => return self.confirm(receipt, application.caller, now, Some(verdict)),
            Some((_, Some(outcome))) => verdict.warnings.extend(outcome.err().map(not_stored)),
            None => {}
        }
        self.server.reply(application.caller, &Reply::Verdict { verdict }, None);
    }

    fn take_receipts(&mut self, now: Duration) {
        while let Some((receipt, outcome)) = self.archive.take_receipt() {
            match self.application.as_mut().and_then(|it| it.stored.as_mut()).filter(|(awaited, _)| *awaited == receipt)
            {
                Some((_, stored)) => *stored = Some(outcome),
                None => self.answer(|confirmation| confirmation.receipt == receipt, &outcome),
            }
        }
        let silent = Problem::new("the disk does not answer", "repair it; control goes on");
        self.answer(|confirmation| now > confirmation.until, &Err(silent));
    }

    fn answer(&mut self, is_due: impl Fn(&Confirmation) -> bool, stored: &Result<(), Problem>) {
        for Confirmation { caller, verdict, .. } in self.confirmations.extract_if(.., |it| is_due(it)) {
            let reply = match (verdict, stored.clone().map_err(not_stored)) {
                (Some(mut verdict), stored) => {
                    verdict.warnings.extend(stored.err());
                    Reply::Verdict { verdict }
                }
                (None, Ok(())) => Reply::Done,
                (None, Err(Problem { cause, remedy })) => Reply::NotStored { cause, remedy },
            };
            self.server.reply(caller, &reply, None);
        }
    }
}

fn not_stored(problem: Problem) -> Problem {
    problem.of("it is in effect, but not stored, and a restart would lose it")
}
