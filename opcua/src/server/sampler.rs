//! Samples the nodes that clients have subscribed to. The library does the filtering, and the queues.

use std::collections::HashMap;
use std::sync::Arc;

use fieldloop_gateway::{Attachment, Lookout};
use opcua::server::{MonitoredItemHandle, SubscriptionCache};
use opcua::sync::Mutex;
use opcua::types::{AttributeId, DataValue, NodeId, StatusCode, Variant};
use tokio::time::MissedTickBehavior;

use super::PACE;
use super::attributes::{self, Moment, failed};
use super::node::{Node, Space};
use crate::status::kind;

/// A node is let go once nobody has wanted it for so many samples, however its subscription has ended.
const PATIENCE: u8 = 20;

#[derive(Default)]
struct Watch {
    /// What its id stands for in the present image, once that has been looked up.
    node: Option<Option<Node>>,
    /// The status of the last sample.
    last: StatusCode,
    /// The items that have not had that sample, and the status that they have instead.
    newcomers: HashMap<MonitoredItemHandle, StatusCode>,
    unwanted: u8,
}

#[derive(Clone, Default)]
pub(super) struct Sampler(Arc<Mutex<HashMap<NodeId, Watch>>>);

/// Without a filter the library passes on only a value that differs from the last it has passed on, which need not be
/// the last sample. So a change of status is led by an empty value under the worse of the two statuses, which the real
/// one replaces in a queue of one.
fn herald(last: StatusCode, next: StatusCode) -> Option<DataValue> {
    let worse = if next.is_good() { last } else { next };
    (kind(last) != kind(next) && !worse.is_good()).then(|| DataValue { value: Some(Variant::Empty), ..failed(worse) })
}

impl Sampler {
    /// `told` is the status that the item has.
    pub(super) fn watch(&self, id: &NodeId, item: MonitoredItemHandle, told: StatusCode) {
        let mut watches = self.0.lock();
        let watch = watches.entry(id.clone()).or_insert_with(|| Watch { last: told, ..Watch::default() });
        watch.unwanted = 0;
        watch.newcomers.insert(item, told);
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
            let (last, newcomers) =
                (std::mem::replace(&mut watch.last, value.status()), std::mem::take(&mut watch.newcomers));
            if let Some(mut items) = items {
                for (item, _) in items.entries() {
                    let herald = herald(*newcomers.get(item).unwrap_or(&last), value.status());
                    herald.into_iter().chain([value.clone()]).for_each(|value| items.data_value_to_item(value, item));
                }
            }
            watch.unwanted < PATIENCE
        });
    }
}
