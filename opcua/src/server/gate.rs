//! Stands before the library's listener, which has no limit on connections or on their rates.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fieldloop_gateway::Allowance;
use opcua::types::StatusCode;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

const MOST_CONNECTIONS: usize = 32;
/// Each may cost an exchange of keys, and leave a certificate in `rejected/`.
const CONNECTIONS_PER_SECOND: u32 = 10;
/// From one client. One that sends more is made to wait.
const KIB_PER_SECOND: u32 = 1024;
/// A client with a session sends far more often.
const IDLE: Duration = Duration::from_mins(2);

/// Passes clients on to the server at `behind`, for ever.
pub(super) async fn keep(listener: std::net::TcpListener, behind: SocketAddr) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let (listener, room) = (TcpListener::from_std(listener)?, Arc::new(Semaphore::new(MOST_CONNECTIONS)));
    let mut arrivals = Allowance::new(CONNECTIONS_PER_SECOND, Instant::now());
    loop {
        let Ok((client, _)) = listener.accept().await else {
            // Out of descriptors, most likely, which passes.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        match Arc::clone(&room).try_acquire_owned().ok().filter(|_| arrivals.take(1, Instant::now()).is_ok()) {
            Some(place) => _ = tokio::spawn(async move { drop((relay(client, behind).await, place)) }),
            None => _ = client.into_std().and_then(|mut client| io::Write::write_all(&mut client, &too_busy())),
        }
    }
}

/// An error message: its type, its length, the code, and no reason.
fn too_busy() -> Vec<u8> {
    [*b"ERRF", 16u32.to_le_bytes(), StatusCode::BadTcpServerTooBusy.bits().to_le_bytes(), (-1i32).to_le_bytes()]
        .concat()
}

async fn relay(mut client: TcpStream, behind: SocketAddr) -> io::Result<()> {
    let mut server = TcpStream::connect(behind).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((mut requests, mut to_client), (mut responses, mut to_server)) = (client.split(), server.split());
    let inward = async {
        let (mut buffer, mut allowance) = (vec![0; 64 << 10], Allowance::new(KIB_PER_SECOND, Instant::now()));
        while let length @ 1.. = timeout(IDLE, requests.read(&mut buffer)).await?? {
            while let Err(wait) = allowance.take(length.div_ceil(1024) as u32, Instant::now()) {
                sleep(wait).await;
            }
            to_server.write_all(&buffer[..length]).await?;
        }
        Ok(())
    };
    tokio::select! {
        ended = inward => ended,
        ended = tokio::io::copy(&mut responses, &mut to_client) => ended.map(drop),
    }
}
