//! Stands before the library's listener, which has no limit on connections, on their rates, or on the
//! length that a chunk may claim.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fieldloop_gateway::Allowance;
use opcua::types::StatusCode;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::LONGEST_MESSAGE;

const MOST_CONNECTIONS: usize = 32;
/// Each may cost an exchange of keys, and leave a certificate in `rejected/`.
const CONNECTIONS_PER_SECOND: u32 = 10;
/// From one client. One that sends more is made to wait.
const KIB_PER_SECOND: u32 = 1024;
/// A client with a session sends far more often.
const IDLE: Duration = Duration::from_mins(2);
/// How long one that is to be refused has to speak.
const HELLO: Duration = Duration::from_secs(1);
/// A chunk begins with its type, whether it is its message's last, and its length.
const HEADER: usize = 8;
const LONGEST_CHUNK: usize = 64 << 10;

pub(super) struct Gate {
    listener: TcpListener,
    room: Arc<Semaphore>,
}

impl Gate {
    /// Clients that come while there is no gate wait in the backlog of the `listener`.
    pub(super) fn new(listener: &std::net::TcpListener) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let room = Arc::new(Semaphore::new(MOST_CONNECTIONS));
        Ok(Self { listener: TcpListener::from_std(listener.try_clone()?)?, room })
    }

    pub(super) fn has_no_clients(&self) -> bool {
        self.room.available_permits() == MOST_CONNECTIONS
    }

    /// Passes clients on to the server at `behind`.
    pub(super) async fn keep(&self, behind: SocketAddr) -> Infallible {
        let (porch, mut arrivals) =
            (Arc::new(Semaphore::new(MOST_CONNECTIONS)), Allowance::new(CONNECTIONS_PER_SECOND, Instant::now()));
        loop {
            let Ok((client, _)) = self.listener.accept().await else {
                // Out of descriptors, most likely, which passes.
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            match Arc::clone(&self.room).try_acquire_owned().ok().filter(|_| arrivals.take(1, Instant::now()).is_ok()) {
                Some(place) => _ = tokio::spawn(async move { drop((relay(client, behind).await, place)) }),
                None => _ = tokio::spawn(turn_away(client, Arc::clone(&porch))),
            }
        }
    }
}

/// Some clients overlook an answer that comes before their Hello, so that is awaited if the `porch` has room.
async fn turn_away(mut client: TcpStream, porch: Arc<Semaphore>) -> io::Result<()> {
    if let Ok(_place) = porch.try_acquire() {
        _ = timeout(HELLO, client.read(&mut [0; 1024])).await;
    }
    client.write_all(&refusal(StatusCode::BadTcpServerTooBusy)).await
}

/// An error message: its type, its length, the code, and no reason.
fn refusal(code: StatusCode) -> Vec<u8> {
    [*b"ERRF", 16u32.to_le_bytes(), code.bits().to_le_bytes(), (-1i32).to_le_bytes()].concat()
}

/// Passes whole chunks on, until the client goes or claims a length that is beyond the limits.
async fn admit(mut client: impl AsyncRead + Unpin, mut server: impl AsyncWrite + Unpin) -> io::Result<()> {
    let (mut chunk, mut allowance) = (vec![0; LONGEST_CHUNK], Allowance::new(KIB_PER_SECOND, Instant::now()));
    let mut so_far = 0;
    loop {
        timeout(IDLE, client.read_exact(&mut chunk[..HEADER])).await??;
        let length = u32::from_le_bytes([chunk[4], chunk[5], chunk[6], chunk[7]]) as usize;
        if !(HEADER..=LONGEST_CHUNK.min(LONGEST_MESSAGE - so_far)).contains(&length) {
            return Ok(());
        }
        so_far = if chunk[3] == b'C' { so_far + length } else { 0 };
        timeout(IDLE, client.read_exact(&mut chunk[HEADER..length])).await??;
        while let Err(wait) = allowance.take(length.div_ceil(1024) as u32, Instant::now()) {
            sleep(wait).await;
        }
        timeout(IDLE, server.write_all(&chunk[..length])).await??;
    }
}

async fn relay(mut client: TcpStream, behind: SocketAddr) -> io::Result<()> {
    let mut server = TcpStream::connect(behind).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((requests, mut to_client), (mut responses, to_server)) = (client.split(), server.split());
    tokio::select! {
        ended = admit(requests, to_server) => ended?,
        ended = tokio::io::copy(&mut responses, &mut to_client) => return ended.map(drop),
    }
    to_client.try_write(&refusal(StatusCode::BadTcpMessageTooLarge)).map(drop)
}
