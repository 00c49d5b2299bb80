//! The control socket of a running controller. Whatever one client sends, every reply is JSON and the next is served.
//!
//! The controller has no drivers and opens no interface, and gets no real-time priority.

#![no_main]

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_rt::control::{Connection, Groups, Home, Server};
use fieldloop_rt::realtime::{Cpus, Running, Signals, Supervisor, Watchdogs};
use fieldloop_rt::store::{Archive, Retention, Store};
use fieldloop_rt::{Controller, Services};
use fieldloop_schedules::Source;
use fieldloop_sim::Field;

fn control(directory: PathBuf, ready: &mpsc::Sender<Home>) -> Result<(), Problem> {
    caps::drop(None, caps::CapSet::Effective, caps::Capability::CAP_SYS_NICE).unwrap();
    caps::drop(None, caps::CapSet::Effective, caps::Capability::CAP_IPC_LOCK).unwrap();
    let source = Source::new("plant.toml", include_str!("../../examples/starter.toml"));
    let (mut plan, retention) = (fieldloop_schedules::load(&source).unwrap().0, Retention::default());
    let (home, mut store) =
        (Home::new("fuzz", Some(directory.clone()))?, Store::open(&[directory.join("state")], true));
    let (signals, server) = (Signals::take_over()?, Server::claim(&home, Groups::new(None, None)?)?);
    let mut resumed = store.resume(&mut plan, &retention);
    let (mut field, ports) = Field::beside(&plan, Vec::new());
    let mut archive = Archive::new(store, &mut resumed, &retention)?;
    let mut controller = Controller::resume(&plan, resumed.outline, resumed.generation, ports)?;
    field.connect(&mut controller);
    archive.before_start(&mut controller.desk, &mut controller.workers);
    let (surroundings, field) = (Arc::new(field.handle(|_| Ok(None))), field.spawn()?);
    let mut running = Running::start(controller.workers, controller.desk, &Cpus::detect())?;
    field.start(running.clock());
    let (services, watchdogs) = (Services::default(), Watchdogs::arm(None)?);
    ready.send(home).unwrap();
    Supervisor { server, signals, watchdogs, services, archive, surroundings, log: &mut |_| {} }
        .supervise(&mut running, None);
    Ok(())
}

static CONTROLLER: LazyLock<(Home, PathBuf)> = LazyLock::new(|| {
    let (directory, (ready, home)) = (tempfile::tempdir().unwrap().keep(), mpsc::channel());
    let socket = directory.join("fuzz.sock");
    std::thread::spawn(move || control(directory, &ready).unwrap());
    (home.recv().unwrap(), socket)
});

libfuzzer_sys::fuzz_target!(|requests: &[u8]| {
    let ((home, socket), mut replies) = (&*CONTROLLER, Vec::new());
    let mut stream = UnixStream::connect(socket).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    // The controller may hang up on it at any point.
    _ = stream.write_all(requests).and_then(|()| stream.shutdown(Shutdown::Write));
    let end = stream.read_to_end(&mut replies).map_err(|error| error.kind());
    assert!(matches!(end, Ok(_) | Err(std::io::ErrorKind::ConnectionReset)), "{end:?}");
    for reply in replies.split_inclusive(|&octet| octet == b'\n') {
        assert!(serde_json::from_slice::<serde_json::Value>(reply).unwrap()["reply"].is_string());
    }
    Connection::open(home).unwrap();
});
