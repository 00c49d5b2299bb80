//! The web page, its JSON API and the metrics, over HTTP.

mod access;
mod metrics;
mod page;
mod read;
mod refusal;
mod write;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

pub use access::Access;
use axum::extract::DefaultBodyLimit;
use axum::routing::{get, post};
use axum::{Router, middleware};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::sync::Semaphore;

use crate::Lookout;

/// A browser opens up to six. Further clients wait in the kernel's queue.
const MOST_CONNECTIONS: usize = 256;
const LONGEST_BODY: usize = 256 << 10;
/// A connection on which no request's head arrives for this long is closed.
const IDLE: Duration = Duration::from_secs(15);

/// Serves on `listener` for ever, on the calling thread.
pub fn serve(listener: TcpListener, lookout: Lookout, access: Access) -> io::Result<()> {
    let service = TowerToHyperService::new(router(lookout, Arc::new(access)));
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(16).build()?;
    runtime.block_on(async {
        let (listener, room) =
            (tokio::net::TcpListener::from_std(listener)?, Arc::new(Semaphore::new(MOST_CONNECTIONS)));
        while let Ok(place) = Arc::clone(&room).acquire_owned().await {
            let Ok((stream, _)) = listener.accept().await else {
                // Out of descriptors, most likely, which passes.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            _ = stream.set_nodelay(true);
            let mut http = http1::Builder::new();
            let connection = http.timer(TokioTimer::new()).header_read_timeout(IDLE);
            let connection = connection.serve_connection(TokioIo::new(stream), service.clone());
            tokio::spawn(async move { drop((connection.await, place)) });
        }
        Ok(())
    })
}

fn router(lookout: Lookout, access: Arc<Access>) -> Router {
    let writes = Router::new()
        .route("/operator", get(write::operator))
        .route("/set", post(write::set))
        .route("/acknowledge", post(write::acknowledge))
        .route("/shelve", post(write::shelve))
        .route_layer(middleware::from_fn_with_state(Arc::clone(&access), access::identify));
    let reads = Router::new()
        .route("/status", get(read::status))
        .route("/blocks", get(read::blocks))
        .route("/blocks/{*tag}", get(read::block))
        .route("/diagram/{*tag}", get(read::diagram))
        .route("/values", get(read::values))
        .route("/trend", get(read::trend))
        .route("/alarms", get(read::alarms))
        .route("/sequences", get(read::sequences))
        .route("/events", get(read::events))
        .route("/timing", get(read::timing))
        .route("/segments", get(read::segments))
        .route("/schedule", get(read::schedule));
    Router::new()
        .nest("/api/v1", reads.merge(writes))
        .route("/metrics", get(metrics::metrics))
        .fallback(page::file)
        .method_not_allowed_fallback(refusal::wrong_method)
        .layer(DefaultBodyLimit::max(LONGEST_BODY))
        .layer(middleware::from_fn_with_state(access, access::admit))
        .with_state(lookout)
}
