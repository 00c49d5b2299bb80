//! Drivers for other systems: each peer has an ordinary thread, which may wait as long as it likes.
//!
//! ```text
//! worker ⇄ PeerPort ⇄ Points ⇄ Driver ⇄ Modbus, HART, HSE, …
//! ```
//!
//! A [`Driver`] speaks one protocol and does nothing else. Pace, reconnection, scaling, staleness, fault values and
//! the journal are the same for all. `docs/extending.md` has an example.

pub mod hart;
mod hse;
mod modbus;
mod points;
mod post;
mod roll;
mod service;

use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::io::{Peer, Protocol};
pub use points::Points;
pub use service::Drivers;
use tokio::runtime::{Builder, Runtime};

/// A connection to one peer. After an error it is dropped, and another is made.
pub trait Driver {
    /// One round: writes what is [due](Points::due), and then reads. Trouble with only some points is no error.
    fn exchange(&mut self, points: &mut Points) -> Result<(), Problem>;

    /// Lets up to this much time pass between rounds.
    fn rest(&mut self, _points: &mut Points, time: Duration) -> Result<(), Problem> {
        std::thread::sleep(time);
        Ok(())
    }

    /// Called when a hot swap has changed the points. Tells whether the connection can go on with the new ones.
    fn adopt(&mut self) -> bool {
        true
    }
}

/// Connects to a peer of Modbus, HART or HSE.
pub fn connect(peer: &Peer) -> Result<Box<dyn Driver>, Problem> {
    match &peer.protocol {
        Protocol::Modbus(settings) => Ok(Box::new(modbus::Client::open(settings)?)),
        Protocol::Hart { port, primary } => Ok(Box::new(hart::Master::open(port, *primary)?)),
        Protocol::Hse(address) => Ok(Box::new(hse::Client::open(resolve(address)?, peer)?)),
        other => Err(crate::no_driver(other)),
    }
}

/// A runtime on the peer's own thread, for a driver whose protocol's library is asynchronous.
pub fn runtime() -> Result<Runtime, Problem> {
    let built = Builder::new_current_thread().enable_all().build();
    built.map_err(|error| Problem::new(format!("its driver cannot start: {error}"), "raise the limit on open files"))
}

/// A host with addresses of both kinds is reached by IPv4, on which devices listen far more often.
fn resolve(address: &str) -> Result<SocketAddr, Problem> {
    let found = address.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| Problem::new(format!("{address} cannot be resolved"), "check the name, or give an IP address"))
}

fn port_failure(error: std::io::Error) -> Problem {
    Problem::new(format!("the serial port has failed: {error}"), "check that its adapter is plugged in")
}
