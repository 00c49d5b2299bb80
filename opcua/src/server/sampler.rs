//! Samples the nodes that clients have subscribed to. The library does the filtering, and the queues.
//!
//! It goes by the subscriptions themselves, since the library's index of items keeps those that have ended.

use std::collections::HashMap;
use std::sync::Arc;

use fieldloop_gateway::{Attachment, Lookout};
use opcua::server::{MonitoredItem, Subscription, SubscriptionCache};
use opcua::sync::Mutex;
use opcua::types::{AttributeId, DataValue, DateTime, StatusCode, Variant};
use tokio::time::MissedTickBehavior;

use super::PACE;
use super::attributes::{self, Moment, failed};
use super::node::{Node, Space};
use super::sessions::Sessions;
use crate::status::kind;

struct Watch {
    /// What the item's node is in the present image, once that has been looked up.
    node: Option<Option<Node>>,
    /// The status that the item was last given.
    told: StatusCode,
    /// Whether the item has been seen since the last round of samples.
    is_wanted: bool,
}

impl Watch {
    fn new(told: StatusCode) -> Self {
        Self { node: None, told, is_wanted: true }
    }
}

/// By the id of the item, which is unique in the server.
type Watches = HashMap<u32, Watch>;

#[derive(Clone, Default)]
pub(super) struct Sampler(Arc<Mutex<Watches>>);

/// Without a filter the library passes on only a value that differs from the last it has passed on, which need not be
/// the last sample. So a change of status is led by an empty value under the worse of the two statuses, which the real
/// one replaces in a queue of one.
fn herald(last: StatusCode, next: StatusCode) -> Option<DataValue> {
    let worse = if next.is_good() { last } else { next };
    (kind(last) != kind(next) && !worse.is_good()).then(|| DataValue { value: Some(Variant::Empty), ..failed(worse) })
}

impl Sampler {
    /// `told` is the status that the item has.
    pub(super) fn watch(&self, item: u32, told: StatusCode) {
        self.0.lock().insert(item, Watch::new(told));
    }

    pub(super) async fn run(self, lookout: Lookout, namespace: u16, sessions: Sessions, cache: Arc<SubscriptionCache>) {
        let (mut ticks, mut known) = (tokio::time::interval(PACE), None::<Arc<Attachment>>);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            ticks.tick().await;
            let (attachment, mut watches) = (lookout.attachment().ok(), self.0.lock());
            if attachment.as_ref().map(Arc::as_ptr) != known.as_ref().map(Arc::as_ptr) {
                watches.values_mut().for_each(|watch| watch.node = None);
            }
            known = attachment;
            let space = known.as_ref().map(|it| Space { image: it.image(), namespace });
            sessions.for_each_subscription(&cache, |it| sample(it, (namespace, space), &mut watches));
            watches.retain(|_, watch| std::mem::take(&mut watch.is_wanted));
        }
    }
}

/// Every value is passed on, changed or not: the library may hold one back that has since been undone.
fn sample(subscription: &mut Subscription, (namespace, space): (u16, Option<Space<'_>>), watches: &mut Watches) {
    let is_sampled = |item: &&MonitoredItem| {
        let asked = item.item_to_monitor();
        item.is_sampling() && asked.attribute_id == AttributeId::Value && asked.node_id.namespace == namespace
    };
    let mut items = Vec::new();
    for item in subscription.items().filter(is_sampled) {
        let watch = watches.entry(item.id()).or_insert_with(|| Watch::new(StatusCode::BadWaitingForInitialData));
        watch.node.get_or_insert_with(|| space?.find(&item.item_to_monitor().node_id));
        watch.is_wanted = true;
        items.push(item.id());
    }
    let nodes = items.iter().filter_map(|item| watches.get(item)?.node.as_ref()?.as_ref());
    let sight = space.map(|Space { image, .. }| (image, attributes::observe(image, nodes), Moment::of(image)));
    let now = DateTime::now();
    for item in items {
        let Some(watch) = watches.get_mut(&item) else { continue };
        let value = match (&sight, &watch.node) {
            (Some((image, blocks, moment)), Some(Some(node))) => {
                attributes::value(image, node, node.block().and_then(|it| blocks.get(&it)), *moment)
            }
            (Some(_), _) => failed(StatusCode::BadNodeIdUnknown),
            (None, _) => failed(StatusCode::BadNoCommunication),
        };
        let herald = herald(std::mem::replace(&mut watch.told, value.status()), value.status());
        herald.into_iter().chain([value]).for_each(|value| subscription.notify_data_value(&item, value, &now));
    }
}
