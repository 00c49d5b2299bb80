//! A node's buffers: what it publishes, what it subscribes to, and the messages that wait for the token.

use std::collections::VecDeque;
use std::time::Duration;

use crate::unconfirmed::connection::{self, Connect};
use crate::unconfirmed::{length, publication};
use crate::{Address, Container, Frame, Node, Packet, Priority, Sample, fms};

/// A publisher's first value may take this many more periods, because it must first learn the link time.
const START_UP: u32 = 2;

/// The state of a subscription.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    /// The first value has not come, and is not overdue.
    Awaited,
    /// The first value is overdue.
    NeverHeard,
    /// The latest value.
    Current(Sample),
    /// The last value before the link stopped.
    Stale(Sample),
}

/// An unscheduled message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    destination: Address,
    source: Address,
    /// Whether it is an establish-connection frame and not a data frame.
    connects: bool,
    payload: fms::Octets,
}

impl Message {
    /// A data frame.
    pub fn data(destination: Address, source: Address, payload: fms::Octets) -> Self {
        Self { destination, source, connects: false, payload }
    }

    pub(crate) fn connect(connect: Connect) -> Self {
        let destination = connect.called.node.at(connection::SELECTOR);
        Self { destination, source: connect.calling, connects: true, payload: connect.emit() }
    }

    /// The length of its frame. One that connects has a third address.
    fn length(&self) -> usize {
        length::MESSAGE_HEADER + 2 * usize::from(self.connects) + self.payload.len()
    }

    fn emit(&self, last: bool) -> Option<Packet> {
        let Self { destination, source, connects, ref payload } = *self;
        let frame = if connects {
            let addresses = [destination, source, source.node.at(connection::SELECTOR)];
            Frame::EstablishConnection { last, addresses, parameters: payload }
        } else {
            Frame::Data { priority: Priority::TimeAvailable, last, destination, source: Some(source), payload }
        };
        frame.emit().ok()
    }
}

#[derive(Clone, Debug)]
struct Buffer {
    container: Container,
    samples: Box<[Option<Sample>]>,
    /// Changes whenever the publisher's blocks have executed.
    sequence: Option<u8>,
    /// For a publication: whether it holds a value that has not been sent.
    fresh: bool,
    /// For a subscription: when a new value last came.
    refreshed: Duration,
}

impl Buffer {
    fn new(container: &Container) -> Self {
        let samples = vec![None; container.members.len()].into();
        Self { container: container.clone(), samples, sequence: None, fresh: false, refreshed: Duration::ZERO }
    }
}

/// One node's end of all its relationships.
#[derive(Clone, Debug)]
pub struct Station {
    node: Node,
    publications: Vec<Buffer>,
    subscriptions: Vec<Buffer>,
    outbox: VecDeque<Message>,
    /// How many at the front of the outbox are urgent.
    urgent: usize,
}

impl Station {
    /// A station with no publications or subscriptions, and room for `queue` messages.
    pub fn new(node: Node, queue: usize) -> Self {
        let outbox = VecDeque::with_capacity(queue);
        Self { node, publications: Vec::new(), subscriptions: Vec::new(), outbox, urgent: 0 }
    }

    /// Gives it these publications and subscriptions. Those that it has already keep their values. This allocates.
    pub fn configure<'a>(
        &mut self,
        publications: impl IntoIterator<Item = &'a Container>,
        subscriptions: impl IntoIterator<Item = &'a Container>,
    ) {
        let buffer = |old: &[Buffer], container: &Container| {
            old.iter().find(|buffer| buffer.container == *container).cloned().unwrap_or_else(|| Buffer::new(container))
        };
        self.publications = publications.into_iter().map(|it| buffer(&self.publications, it)).collect();
        self.subscriptions = subscriptions.into_iter().map(|it| buffer(&self.subscriptions, it)).collect();
    }

    /// Takes over the queued messages of a station that was configured otherwise, and the buffers that both have.
    pub fn succeed(&mut self, old: &mut Self) {
        let sides =
            [(&mut self.publications, &mut old.publications), (&mut self.subscriptions, &mut old.subscriptions)];
        for (buffers, before) in sides {
            for buffer in buffers {
                before
                    .iter_mut()
                    .find(|it| it.container == buffer.container)
                    .into_iter()
                    .for_each(|it| std::mem::swap(buffer, it));
            }
        }
        let room = self.outbox.capacity().min(old.outbox.len());
        self.outbox.extend(old.outbox.drain(..room));
        self.urgent = old.urgent.min(room);
    }

    /// Drops the messages that wait for the token.
    pub fn drop_messages(&mut self) {
        self.outbox.clear();
        self.urgent = 0;
    }

    /// What was queued had the old address as its source.
    pub(crate) fn move_to(&mut self, node: Node) {
        self.drop_messages();
        self.node = node;
    }

    /// The station's address.
    pub fn node(&self) -> Node {
        self.node
    }

    /// Puts a new value for one member in the buffer of the publication at this position.
    pub fn publish(&mut self, position: usize, member: usize, sample: Sample) {
        if let Some(buffer) = self.publications.get_mut(position)
            && let Some(held) = buffer.samples.get_mut(member)
        {
            (*held, buffer.fresh) = (Some(sample), true);
        }
    }

    /// The same, unless that member has a value.
    pub fn prime(&mut self, position: usize, member: usize, sample: Sample) {
        if self.publications.get(position).is_some_and(|buffer| buffer.samples.get(member) == Some(&None)) {
            self.publish(position, member, sample);
        }
    }

    /// Starts the wait for the first value of every subscription that has had none, from this time on.
    pub fn start_listening(&mut self, from: Duration) {
        self.subscriptions
            .iter_mut()
            .filter(|buffer| buffer.sequence.is_none())
            .for_each(|buffer| buffer.refreshed = from);
    }

    /// One member of the subscription at this position as it stands at `now`, if nothing more arrives by then. The
    /// link is stale once `stale_count` of its own periods in a row have brought no new value.
    pub fn reading(&self, position: usize, member: usize, now: Duration, stale_count: u8) -> Reading {
        let Some(buffer) = self.subscriptions.get(position) else { return Reading::NeverHeard };
        let overdue = |periods: u32| now.saturating_sub(buffer.refreshed) >= buffer.container.period * periods;
        match buffer.samples.get(member).copied().flatten() {
            None if overdue(u32::from(stale_count) + START_UP) => Reading::NeverHeard,
            None => Reading::Awaited,
            Some(sample) if overdue(stale_count.into()) => Reading::Stale(sample),
            Some(sample) => Reading::Current(sample),
        }
    }

    /// Takes a publication that ended at `now`. Returns the position of its subscription if it brought a new value.
    /// A repeat does not count: a publisher whose block has stopped goes stale like one that is silent.
    pub fn hear_publication(&mut self, source: Address, payload: &[u8], now: Duration) -> Option<usize> {
        let position = self.subscriptions.iter().position(|buffer| buffer.container.address == source)?;
        let buffer = &mut self.subscriptions[position];
        let (sequence, samples) = publication::parse(payload, &buffer.container)?;
        if buffer.sequence.replace(sequence) == Some(sequence) {
            return None;
        }
        buffer.samples.iter_mut().zip(samples).for_each(|(held, sample)| *held = sample);
        buffer.refreshed = now;
        Some(position)
    }

    /// Queues a message, urgent ones first. `false` if the queue is full.
    #[must_use]
    pub fn send(&mut self, message: Message, urgent: bool) -> bool {
        let fits = self.outbox.len() < self.outbox.capacity();
        match (fits, urgent) {
            (false, _) => {}
            (true, true) => {
                self.outbox.insert(self.urgent, message);
                self.urgent += 1;
            }
            (true, false) => self.outbox.push_back(message),
        }
        fits
    }

    /// How many messages are queued.
    pub fn queued(&self) -> usize {
        self.outbox.len()
    }

    pub(crate) fn holds(&self, message: &Message) -> bool {
        self.outbox.contains(message)
    }

    /// Takes a message back, and tells whether it was still queued.
    pub(crate) fn withdraw(&mut self, message: &Message) -> bool {
        self.outbox.iter().position(|queued| queued == message).and_then(|position| self.take(position)).is_some()
    }

    fn take(&mut self, position: usize) -> Option<Message> {
        self.urgent -= usize::from(position < self.urgent);
        self.outbox.remove(position)
    }

    /// The frame for this publication, if it is ours and has all its values.
    pub(crate) fn publication(&mut self, source: Address) -> Option<Packet> {
        let buffer = self.publications.iter_mut().find(|buffer| buffer.container.address == source)?;
        let step = u8::from(std::mem::take(&mut buffer.fresh));
        let sequence = *buffer.sequence.insert(buffer.sequence.map_or(0, |last| last.wrapping_add(step)));
        let payload = publication::emit(sequence, buffer.container.revision, &buffer.samples)?;
        Frame::Publication { priority: Priority::Urgent, last: true, source, payload: &payload }.emit().ok()
    }

    /// The length of the frame for the queued message at this position.
    pub(crate) fn queued_length(&self, position: usize) -> Option<usize> {
        self.outbox.get(position).map(Message::length)
    }

    /// The same for the first message, if it is urgent.
    pub(crate) fn urgent_length(&self) -> Option<usize> {
        self.queued_length(0).filter(|_| self.urgent > 0)
    }

    pub(crate) fn next_message(&mut self, last: bool) -> Option<Packet> {
        self.take(0)?.emit(last)
    }
}
