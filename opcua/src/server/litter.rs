//! Bounds a leak of async-opcua 0.19, which keeps about 100 octets for each item that has ended with its subscription.
//! Only dropping the library's server frees them, so it is started afresh once there are many.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use opcua::server::node_manager::{MonitoredItemRef, RequestContext};
use opcua::server::{Subscription, SubscriptionState};

use super::PACE;

/// So many are cleared away as soon as no client would notice.
const UNTIDY: usize = 20_000;
/// So many are cleared away although the clients have to connect again.
const UNBEARABLE: usize = 5_000_000;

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

/// How many items the library has not let go of.
#[derive(Clone, Default)]
pub(super) struct Litter(Arc<AtomicUsize>);

impl Litter {
    /// Takes items that have just ended. Those that their client has deleted one by one leave nothing behind.
    pub(super) fn note(&self, context: &RequestContext, ended: &[&MonitoredItemRef]) {
        let subscriptions = context.subscriptions.get_session_subscriptions(context.session_id);
        let subscriptions = subscriptions.as_ref().map(|it| it.lock());
        let is_left = |item: &&&MonitoredItemRef| {
            let subscription = subscriptions.as_ref().and_then(|it| it.get(item.handle().subscription_id));
            subscription.map(Subscription::state).is_none_or(|state| state == SubscriptionState::Closed)
        };
        self.0.fetch_add(ended.iter().filter(is_left).count(), Ordering::Relaxed);
    }

    /// Waits until it is time to start afresh.
    pub(super) async fn await_clearance(&self, is_deserted: impl Fn() -> bool) -> Clearance {
        loop {
            tokio::time::sleep(PACE).await;
            if let Some(clearance) = Clearance::of(self.0.load(Ordering::Relaxed), is_deserted()) {
                return clearance;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clients_are_dropped_only_for_half_a_gigabyte() {
        let counts = [19_999, 20_000, 4_999_999, 5_000_000];
        let (unnoticed, forced) = (Some(Clearance::Unnoticed), Some(Clearance::Forced));
        assert_eq!(counts.map(|litter| Clearance::of(litter, true)), [None, unnoticed, unnoticed, unnoticed]);
        assert_eq!(counts.map(|litter| Clearance::of(litter, false)), [None, None, None, forced]);
    }
}
