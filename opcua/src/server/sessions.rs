//! The sessions that there are, which the library lists to nobody.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use opcua::server::node_manager::RequestContext;
use opcua::server::{Subscription, SubscriptionCache};
use opcua::sync::Mutex;

/// By number, each with something that lives as long as it or its subscriptions do.
#[derive(Clone, Default)]
pub(super) struct Sessions(Arc<Mutex<HashMap<u32, Weak<dyn Send + Sync>>>>);

impl Sessions {
    pub(super) fn meet(&self, context: &RequestContext) {
        let session: Arc<dyn Send + Sync> = context.session.clone();
        self.0.lock().insert(context.session_id, Arc::downgrade(&session));
    }

    fn numbers(&self) -> Vec<u32> {
        let mut sessions = self.0.lock();
        sessions.retain(|_, session| session.strong_count() > 0);
        sessions.keys().copied().collect()
    }

    pub(super) fn for_each_subscription(&self, cache: &SubscriptionCache, mut visit: impl FnMut(&mut Subscription)) {
        for subscriptions in self.numbers().into_iter().filter_map(|it| cache.get_session_subscriptions(it)) {
            let mut subscriptions = subscriptions.lock();
            for id in subscriptions.subscription_ids() {
                subscriptions.get_mut(id).into_iter().for_each(&mut visit);
            }
        }
    }
}
