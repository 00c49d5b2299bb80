//! Bounds a leak of async-opcua 0.19, which keeps about 100 octets for each item that has ended with its subscription,
//! and the whole of a subscription whose client has vanished. Only dropping the library's server frees them, so it is
//! started afresh once there are many.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use opcua::server::node_manager::{MonitoredItemRef, RequestContext};
use opcua::server::{Subscription, SubscriptionCache, SubscriptionState};

use super::PACE;
use super::gate::Gate;
use super::sessions::Sessions;

/// So many items are cleared away as soon as no client would notice.
const UNTIDY: usize = 20_000;
/// So many are cleared away although the clients have to connect again.
const UNBEARABLE: usize = 5_000_000;
/// How many items an expired subscription counts as. It still holds the messages that its client did not acknowledge.
const EXPIRED_SUBSCRIPTION: usize = 20_000;

/// How the litter is to be cleared away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Clearance {
    Unnoticed,
    Forced,
}

impl Clearance {
    fn of(litter: usize, is_deserted: bool) -> Option<Self> {
        match litter {
            UNTIDY.. if is_deserted => Some(Self::Unnoticed),
            UNBEARABLE.. => Some(Self::Forced),
            _ => None,
        }
    }
}

/// How many items the library has in its index, whether they have ended or not.
#[derive(Clone, Default)]
pub(super) struct Litter(Arc<AtomicUsize>);

fn has_expired(subscription: &Subscription) -> bool {
    subscription.state() == SubscriptionState::Closed
}

impl Litter {
    pub(super) fn note_created(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    /// Of these, only those that their client has deleted one by one have left the index.
    pub(super) fn note_ended(&self, context: &RequestContext, items: &[&MonitoredItemRef]) {
        let Some(subscriptions) = context.subscriptions.get_session_subscriptions(context.session_id) else { return };
        let subscriptions = subscriptions.lock();
        let owners = items.iter().filter_map(|item| subscriptions.get(item.handle().subscription_id));
        self.0.fetch_sub(owners.filter(|it| !has_expired(it)).count(), Ordering::Relaxed);
    }

    /// Waits until it is time to start afresh.
    pub(super) async fn await_clearance(
        &self,
        gate: &Gate,
        sessions: &Sessions,
        cache: &SubscriptionCache,
    ) -> Clearance {
        loop {
            tokio::time::sleep(PACE).await;
            let (mut items, mut expired, mut is_deserted) = (0, 0, gate.has_no_clients());
            sessions.for_each_subscription(cache, |subscription| {
                items += subscription.len();
                expired += usize::from(has_expired(subscription));
                // A client that has lost its connection may come back for it.
                is_deserted &= has_expired(subscription);
            });
            let litter = self.0.load(Ordering::Relaxed).saturating_sub(items) + expired * EXPIRED_SUBSCRIPTION;
            if let Some(clearance) = Clearance::of(litter, is_deserted) {
                return clearance;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clients_are_dropped_only_for_five_million_items() {
        let counts = [19_999, 20_000, 4_999_999, 5_000_000];
        let (unnoticed, forced) = (Some(Clearance::Unnoticed), Some(Clearance::Forced));
        assert_eq!(counts.map(|litter| Clearance::of(litter, true)), [None, unnoticed, unnoticed, unnoticed]);
        assert_eq!(counts.map(|litter| Clearance::of(litter, false)), [None, None, None, forced]);
    }
}
