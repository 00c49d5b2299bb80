//! The server. Its address space is worked out from the controller's image as it is asked for, so it follows a hot swap.

mod access;
mod alarms;
mod attributes;
mod crier;
mod filters;
mod gate;
mod litter;
mod manager;
mod node;
mod sampler;
mod sessions;
mod writes;

use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_gateway::{Clerk, Lookout, Operators};
use gate::Gate;
use litter::{Clearance, Litter};
use manager::Manager;
use opcua::server::node_manager::ServerContext;
use opcua::server::{ServerBuilder, ServerEndpoint};
use opcua::types::BuildInfo;
use sessions::Sessions;

use crate::pki;

/// The namespace of the plant's nodes.
const NAMESPACE: &str = "urn:fieldloop";
const MOST_SESSIONS: usize = 16;
const SUBSCRIPTIONS_PER_SESSION: usize = 10;
const ITEMS_PER_SUBSCRIPTION: usize = 20_000;
const NODES_PER_REQUEST: usize = 10_000;
const LONGEST_QUEUE: usize = 100;
const LONGEST_MESSAGE: usize = 4 << 20;
/// How often values are sampled and events are handed out.
const PACE: Duration = Duration::from_millis(100);

/// The rules of a server.
#[derive(Default)]
#[non_exhaustive]
pub struct Settings {
    /// Who may write, with their tokens as passwords. With nobody there is no encrypted endpoint and no certificate.
    pub operators: Operators,
    /// The folder of its certificates.
    pub pki: PathBuf,
    /// The names by which it is reached. The first goes into its endpoints.
    pub hosts: Vec<String>,
}

/// A server that has its certificate, and has yet to answer.
pub struct Server {
    listener: TcpListener,
    port: u16,
    lookout: Lookout,
    settings: Settings,
}

fn failure(cause: impl std::fmt::Display) -> Problem {
    Problem::new(format!("the OPC UA server has failed: {cause}"), "check the limits on open files and threads")
}

impl Server {
    /// One that will serve on `listener` what `lookout` sees.
    pub fn new(listener: TcpListener, lookout: Lookout, mut settings: Settings) -> Result<Self, Problem> {
        let address = listener.local_addr().map_err(failure)?;
        settings.hosts.push(if address.ip().is_unspecified() { pki::host_name() } else { address.ip().to_string() });
        if settings.operators.is_empty() {
            _ = pki::prepare(&settings.pki);
        } else {
            pki::ensure_identity(&settings.pki, &pki::application_uri(lookout.home().name()), &settings.hosts)?;
        }
        Ok(Self { listener, port: address.port(), lookout, settings })
    }

    fn host(&self) -> String {
        let host = &self.settings.hosts[0];
        if host.contains(':') { format!("[{host}]") } else { host.clone() }
    }

    /// Where clients find it.
    pub fn url(&self) -> String {
        format!("opc.tcp://{}:{}", self.host(), self.port)
    }

    fn builder(&self, clerk: Clerk, sessions: Sessions, litter: Litter) -> ServerBuilder {
        let (Settings { operators, pki, .. }, lookout, name) =
            (&self.settings, self.lookout.clone(), self.lookout.home().name());
        let mut builder = ServerBuilder::new().add_endpoint("open", ServerEndpoint::new_none("/", &[]));
        if !operators.is_empty() {
            builder = builder
                .add_endpoint("basic256sha256", ServerEndpoint::new_basic256sha256_sign_encrypt("/", &[]))
                .add_endpoint("aes256", ServerEndpoint::new_aes256_sha256_rsapss_sign_encrypt("/", &[]));
        }
        let (product_name, software_version) = ("fieldloop".into(), env!("CARGO_PKG_VERSION").into());
        limited(builder)
            .application_name(format!("fieldloop {name}"))
            .application_uri(pki::application_uri(name))
            .product_uri(NAMESPACE)
            .build_info(BuildInfo { product_name, software_version, ..BuildInfo::default() })
            .host(self.host())
            .discovery_urls(vec![self.url()])
            .default_endpoint("open")
            .pki_dir(pki)
            .with_authenticator(Arc::new(access::Doorkeeper(operators.clone())))
            .with_node_manager(move |context: ServerContext| Manager::new(&context, lookout, clerk, sessions, litter))
    }

    /// Serves for ever, on the calling thread. It tells `warn` whenever it has had to drop its clients.
    pub fn serve(self, mut warn: impl FnMut(Problem)) -> Result<(), Problem> {
        let clerk = Clerk::start(self.lookout.home()).map_err(failure)?;
        loop {
            // The library's tasks, and all that they hold, end with the runtime.
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failure)?;
            if runtime.block_on(self.serve_until_littered(clerk.clone()))? == Clearance::Forced {
                warn(Problem::new(
                    "the OPC UA server starts afresh, to free the memory of ended subscriptions",
                    "its clients have to connect again; one that deletes its items before their subscription avoids this",
                ));
            }
        }
    }

    async fn serve_until_littered(&self, clerk: Clerk) -> Result<Clearance, Problem> {
        let (sessions, litter) = (Sessions::default(), Litter::default());
        let (server, handle) = self.builder(clerk, sessions.clone(), litter.clone()).build().map_err(failure)?;
        filters::install(handle.info());
        let inner = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(failure)?;
        let (behind, gate) = (inner.local_addr().map_err(failure)?, Gate::new(&self.listener).map_err(failure)?);
        let keeping = async {
            // The library names its own listener's port in the endpoints, once it has started.
            let named = &handle.info().port;
            while named.compare_exchange(behind.port(), self.port, Ordering::Relaxed, Ordering::Relaxed).is_err() {
                tokio::task::yield_now().await;
            }
            gate.keep(behind).await
        };
        tokio::select! {
            ended = server.run_with(inner) => Err(failure(ended.err().unwrap_or_else(|| "it has stopped".to_owned()))),
            never = keeping => match never {},
            clearance = litter.await_clearance(&gate, &sessions, handle.subscriptions()) => Ok(clearance),
        }
    }
}

fn limited(mut builder: ServerBuilder) -> ServerBuilder {
    let limits = builder.limits_mut();
    (limits.max_sessions, limits.max_message_size, limits.max_chunk_count) =
        (MOST_SESSIONS, LONGEST_MESSAGE, LONGEST_MESSAGE / 8192);
    (limits.max_array_length, limits.max_browse_continuation_points) = (ITEMS_PER_SUBSCRIPTION, 16);
    limits.subscriptions.max_subscriptions_per_session = SUBSCRIPTIONS_PER_SESSION;
    limits.subscriptions.max_monitored_items_per_sub = ITEMS_PER_SUBSCRIPTION;
    limits.subscriptions.max_monitored_item_queue_size = LONGEST_QUEUE;
    limits.subscriptions.max_notifications_per_publish = NODES_PER_REQUEST as u64;
    limits.subscriptions.min_sampling_interval_ms = PACE.as_millis() as f64;
    limits.operational.max_monitored_items_per_call = NODES_PER_REQUEST;
    limits.operational.max_nodes_per_read = NODES_PER_REQUEST;
    limits.operational.max_nodes_per_write = 100;
    limits.operational.max_nodes_per_browse = 100;
    // Each publishing interval comes out up to this much too long.
    builder.subscription_poll_interval_ms(5)
}
