//! Hands the alarms' events to each subscriber as fast as its queue takes them.
//!
//! The library drops an event that finds a queue full, says nothing, and gives a client that asks for the default a
//! queue of one. So the events wait here instead.

use std::collections::{BTreeMap, HashMap};

use fieldloop_gateway::{AlarmFeed, Lookout};
use opcua::nodes::TypeTree;
use opcua::server::node_manager::ServerContext;
use opcua::server::{MonitoredItem, Subscription};
use opcua::types::{AttributeId, DateTime, ObjectId};

use super::PACE;
use super::alarms::AlarmEvent;
use super::sessions::Sessions;

/// How many events are kept, beside the latest of each alarm that is still listed.
const KEPT: usize = 10_000;

#[derive(Default)]
struct Log {
    /// By number.
    events: BTreeMap<u64, AlarmEvent>,
    /// By alarm that is active or unacknowledged, the number of its latest event.
    standing: HashMap<String, u64>,
    next: u64,
}

/// How far a subscriber has got. Of the events before it `joined`, it is given those that still stand.
#[derive(Clone, Copy)]
struct Cursor {
    joined: u64,
    next: u64,
}

type Cursors = HashMap<u32, Cursor>;

impl Log {
    fn extend(&mut self, events: impl Iterator<Item = AlarmEvent>) {
        for event in events {
            self.standing.remove(event.name());
            self.standing.extend(event.is_retained().then(|| (event.name().to_owned(), self.next)));
            self.events.insert(self.next, event);
            self.next += 1;
        }
        let excess = self.events.len().saturating_sub(KEPT + self.standing.len());
        let is_past = |number: &u64, event: &mut AlarmEvent| self.standing.get(event.name()) != Some(number);
        self.events.extract_if(.., is_past).take(excess).for_each(drop);
    }

    /// Fills the queue of an item, if that is empty. Its filter may leave it so.
    fn deliver(&self, subscription: &mut Subscription, item: u32, cursor: &mut Cursor, types: &dyn TypeTree) {
        let (joined, mut room) = (cursor.joined, 0);
        for (number, event) in self.events.range(cursor.next..).take(super::LONGEST_QUEUE) {
            if room == 0 {
                let Some(item) = subscription.get(&item).filter(|item| !item.has_notifications()) else { return };
                room = item.queue_size();
            }
            if *number >= joined || self.standing.get(event.name()) == Some(number) {
                subscription.notify_event(&item, event, types);
                room -= 1;
            }
            cursor.next = number + 1;
        }
    }
}

fn is_for_events(item: &&MonitoredItem) -> bool {
    item.item_to_monitor().attribute_id == AttributeId::EventNotifier
        && item.item_to_monitor().node_id == ObjectId::Server
}

pub(super) async fn run(lookout: Lookout, namespace: u16, sessions: Sessions, server: ServerContext) {
    let (mut feed, mut log, mut cursors) = (AlarmFeed::default(), Log::default(), HashMap::new());
    let started = DateTime::now().ticks();
    loop {
        tokio::time::sleep(PACE).await;
        cursors = deliver(&log, &cursors, &sessions, &server);
        let Ok(sight) = lookout.sight() else { continue };
        let changes = feed.changes(&sight.survey.alarms, usize::MAX).into_iter().zip(log.next..);
        log.extend(changes.map(|(alarm, number)| AlarmEvent::new(alarm, &sight, [started, number as i64], namespace)));
    }
}

/// Takes the cursors by item, and returns those of the items that there are now.
fn deliver(log: &Log, former: &Cursors, sessions: &Sessions, server: &ServerContext) -> Cursors {
    let (mut cursors, types) = (Cursors::new(), server.type_tree.read());
    let fresh = || Cursor { joined: log.next, next: log.standing.values().copied().min().unwrap_or(log.next) };
    sessions.for_each_subscription(&server.subscriptions, |subscription| {
        for item in Vec::from_iter(subscription.items().filter(is_for_events).map(MonitoredItem::id)) {
            let cursor = cursors.entry(item).or_insert(former.get(&item).copied().unwrap_or_else(fresh));
            log.deliver(subscription, item, cursor, &*types);
        }
    });
    cursors
}
