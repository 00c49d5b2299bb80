//! Samples the nodes that clients have subscribed to. The library does the filtering, and the queues.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use fieldloop_gateway::{Attachment, Lookout};
use opcua::server::SubscriptionCache;
use opcua::sync::Mutex;
use opcua::types::{AttributeId, DataValue, NodeId, StatusCode, Variant};
use tokio::time::MissedTickBehavior;

use super::attributes::{self, Moment, failed};
use super::node::{Node, Space};
use crate::status::kind;

pub(super) const PACE: Duration = Duration::from_millis(100);
/// A node is let go once nobody has wanted it for so many samples, however its subscription has ended.
const PATIENCE: u8 = 20;

#[derive(Default)]
struct Watch {
    /// What its id stands for in the present image, once that has been looked up.
    node: Option<Option<Node>>,
    last: DataValue,
    unwanted: u8,
}

#[derive(Clone, Default)]
pub(super) struct Sampler(Arc<Mutex<HashMap<NodeId, Watch>>>);

/// Without a filter the library passes on a change of value, and drops a change of status alone. So that is led by an
/// empty value under the worse of the two statuses, which the real one replaces in a queue of one.
fn herald(last: &DataValue, next: &DataValue) -> Option<DataValue> {
    let is_hidden = last.value == next.value && kind(last.status()) != kind(next.status());
    let worse = if next.status().is_good() { last.status() } else { next.status() };
    (is_hidden && !worse.is_good()).then(|| DataValue { value: Some(Variant::Empty), ..failed(worse) })
}

impl Sampler {
    /// `told` is what its newest subscriber has been given.
    pub(super) fn watch(&self, id: &NodeId, told: Option<&DataValue>) {
        let fresh = || Watch { last: told.cloned().unwrap_or_default(), ..Watch::default() };
        self.0.lock().entry(id.clone()).or_insert_with(fresh).unwanted = 0;
    }

    pub(super) async fn run(self, lookout: Lookout, namespace: u16, subscriptions: Arc<SubscriptionCache>) {
        let (mut ticks, mut known) = (tokio::time::interval(PACE), None::<Arc<Attachment>>);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            ticks.tick().await;
            let attachment = lookout.attachment().ok();
            if attachment.as_ref().map(Arc::as_ptr) != known.as_ref().map(Arc::as_ptr) {
                self.0.lock().values_mut().for_each(|watch| watch.node = None);
            }
            known = attachment;
            self.sample(known.as_ref().map(|it| Space { image: it.image(), namespace }), &subscriptions);
        }
    }

    /// Every value is passed on, changed or not: the library may hold one back that has since been undone.
    fn sample(&self, space: Option<Space<'_>>, subscriptions: &SubscriptionCache) {
        let mut watches = self.0.lock();
        for (id, watch) in watches.iter_mut() {
            watch.node.get_or_insert_with(|| space?.find(id));
        }
        let nodes = watches.values().filter_map(|watch| watch.node.as_ref()?.as_ref());
        let sight = space.map(|Space { image, .. }| (image, attributes::observe(image, nodes), Moment::of(image)));
        let mut notifier = subscriptions.data_notifier();
        watches.retain(|id, watch| {
            let value = match (&sight, &watch.node) {
                (Some((image, blocks, moment)), Some(Some(node))) => {
                    attributes::value(image, node, node.block().and_then(|it| blocks.get(&it)), *moment)
                }
                (Some(_), _) => failed(StatusCode::BadNodeIdUnknown),
                (None, _) => failed(StatusCode::BadNoCommunication),
            };
            let items = notifier.notify_for(id, AttributeId::Value).filter(|items| items.entries().next().is_some());
            watch.unwanted = if items.is_some() { 0 } else { watch.unwanted + 1 };
            if let Some(mut items) = items {
                herald(&watch.last, &value)
                    .into_iter()
                    .chain([value.clone()])
                    .for_each(|value| items.data_value(value));
            }
            watch.last = value;
            watch.unwanted < PATIENCE
        });
    }
}
