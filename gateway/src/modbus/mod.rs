//! The Modbus TCP server. It serves the register map of the running plant, to any unit id.

pub mod frame;
mod map;

use std::io::{self, Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use fieldloop_rt::Clock;
use frame::{HEADER, Query};
use tokio_modbus::ExceptionCode;

use crate::{Allowance, Clerk, Declined, Lookout};

const MOST_CONNECTIONS: usize = 32;
const CONNECTIONS_PER_SECOND: u32 = 100;
const REQUESTS_PER_SECOND: u32 = 500;
/// A connection on which no whole request arrives for this long is closed.
const IDLE: Duration = Duration::from_mins(1);

struct Server {
    lookout: Lookout,
    clerk: Clerk,
    read_only: bool,
}

/// Serves on `listener` for ever. A connection that there is no room for is closed at once.
pub fn serve(listener: &TcpListener, lookout: Lookout, read_only: bool) -> io::Result<()> {
    let server = Arc::new(Server { clerk: Clerk::start(lookout.home())?, lookout, read_only });
    let mut arrivals = Allowance::new(CONNECTIONS_PER_SECOND, Instant::now());
    loop {
        let Ok((stream, peer)) = listener.accept() else {
            // Out of descriptors, most likely, which passes.
            thread::sleep(Duration::from_millis(100));
            continue;
        };
        // Each connection holds the server once.
        if Arc::strong_count(&server) <= MOST_CONNECTIONS && arrivals.take(1, Instant::now()).is_ok() {
            let server = Arc::clone(&server);
            _ = thread::Builder::new().name("modbus".to_owned()).spawn(move || server.converse(&stream, peer.ip()));
        }
    }
}

/// Unlike a socket's own time-out, the deadline is not put off by a client that sends an octet now and then.
fn read_by(mut stream: &TcpStream, mut buffer: &mut [u8], deadline: Instant) -> io::Result<()> {
    while !buffer.is_empty() {
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match stream.read(buffer)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            length => buffer = &mut buffer[length..],
        }
    }
    Ok(())
}

impl Server {
    fn converse(&self, mut stream: &TcpStream, peer: IpAddr) -> io::Result<()> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(IDLE))?;
        let mut requests = Allowance::new(REQUESTS_PER_SECOND, Instant::now());
        loop {
            let (mut header, deadline) = ([0; HEADER], Instant::now() + IDLE);
            read_by(stream, &mut header, deadline)?;
            let mut request = vec![0; frame::length(header).ok_or(io::ErrorKind::InvalidData)?];
            read_by(stream, &mut request, deadline)?;
            let allowed = requests.take(1, Instant::now()).map_err(|_| ExceptionCode::ServerDeviceBusy);
            let outcome = allowed.and_then(|()| self.answer(&Query::parse(&request)?, peer));
            stream.write_all(&frame::response(header, &request, outcome))?;
            // The refusals are paced too, or a client that ignores them would have a whole core.
            allowed.err().into_iter().for_each(|_| thread::sleep(Duration::from_secs(1) / REQUESTS_PER_SECOND));
        }
    }

    /// The words that have been read; none for a write.
    fn answer(&self, query: &Query, peer: IpAddr) -> Result<Vec<u16>, ExceptionCode> {
        let attachment = self.lookout.attachment().map_err(|_| ExceptionCode::ServerDeviceFailure)?;
        let image = attachment.image();
        let Some(words) = &query.words else { return map::read(image, query, image.clock().now()) };
        if self.read_only || !image.served().modbus.writers.include(peer) {
            return Err(ExceptionCode::IllegalFunction);
        }
        let (writes, (done, outcome)) = (map::writes(image, query, words)?, mpsc::channel());
        self.clerk.submit(format!("Modbus client {}", peer.to_canonical()), writes, move |it| _ = done.send(it));
        match outcome.recv().unwrap_or(Err(Declined::Unreachable)) {
            Ok(()) => Ok(Vec::new()),
            Err(Declined::Busy) => Err(ExceptionCode::ServerDeviceBusy),
            Err(Declined::Unreachable) => Err(ExceptionCode::ServerDeviceFailure),
            Err(Declined::Refused(_)) => Err(ExceptionCode::IllegalDataValue),
        }
    }
}
