//! What the gateway's clients cost the workers.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use fieldloop_h1::hse::{Body, Message, Request};
use nix::sys::signal::Signal;
use opcua::client::{ClientBuilder, DataChangeCallback, IdentityToken};
use opcua::types::{MessageSecurityMode, MonitoredItemCreateRequest, NodeId, TimestampsToReturn};

use crate::Finding;
use crate::controller::{Bench, Unit};
use crate::experiments::{median, rounds, time};
use crate::plants::{self, NEVER_TRIPS};
use crate::process::Background;

const VALUES: usize = 10_000;
const LOOPS: usize = 1000;
const ROUND: Duration = Duration::from_secs(6);
const TEN_HERTZ: Duration = Duration::from_millis(100);
/// Each of these keeps moving.
const MOVING: [&str; 10] =
    ["AI#PV", "AI#OUT", "LL#IN", "LL#OUT", "PID#PV", "PID#OUT", "AO#SP", "AO#OUT", "AO#PV", "AO#READBACK"];

/// The task that is timed, and beside it a slower one whose loops take hours to settle.
pub(crate) fn plant() -> String {
    let timed = plants::task("A", &format!("period = \"1ms\", {NEVER_TRIPS}"), 100);
    let watched =
        plants::task("B", &format!("period = \"50ms\", {NEVER_TRIPS}"), LOOPS).replace("RESET = 2", "RESET = 2000");
    timed + &watched + "serve.modbus.map = [{ name = \"PID_A1.OUT\", holding_register = 0, type = \"f32\" }]\n"
}

pub(crate) struct Addresses {
    pub(crate) web: String,
    pub(crate) opcua: String,
    modbus: String,
    hse: String,
}

pub(crate) fn serve(bench: &Bench) -> Result<(Background, Addresses)> {
    let free = [(); 4].map(|()| TcpListener::bind("127.0.0.1:0"));
    let [web, opcua, modbus, hse] = free.map(|listener| Ok::<_, io::Error>(listener?.local_addr()?.to_string()));
    let (web, opcua, modbus, hse) = (web?, opcua?, modbus?, hse?);
    let arguments = ["serve", "--web", &web, "--opcua", &opcua, "--modbus", &modbus, "--hse", &hse];
    let mut gateway = Background::start(&mut bench.fieldloop(&arguments))?;
    while TcpStream::connect(&modbus).is_err() {
        gateway.ensure_running()?;
        std::thread::sleep(TEN_HERTZ);
    }
    Ok((gateway, Addresses { web, opcua, modbus, hse }))
}

/// Subscribes, and returns how many changes have come in a second.
pub(crate) fn subscribe(bench: &Bench, address: &str) -> Result<u64> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(count_changes(bench, address))
}

async fn count_changes(bench: &Bench, address: &str) -> Result<u64> {
    let builder =
        ClientBuilder::new().application_name("bench").application_uri("urn:bench").pki_dir(bench.path("pki"));
    let mut client = builder
        .max_array_length(2 * VALUES)
        .max_chunk_count(0)
        .max_message_size(0)
        .client()
        .map_err(|it| anyhow!("{it:?}"))?;
    let url = format!("opc.tcp://{address}");
    let endpoint = (url.as_str(), "None", MessageSecurityMode::None);
    let (session, events) = client.connect_to_matching_endpoint(endpoint, IdentityToken::Anonymous).await?;
    drop(events.spawn());
    session.wait_for_connection().await;
    let (namespace, changes) = (session.get_namespace_index("urn:fieldloop").await?, Arc::new(AtomicU64::new(0)));
    let counter = Arc::clone(&changes);
    let count = DataChangeCallback::new(move |value, _| {
        _ = counter.fetch_add(value.status().is_good().into(), Ordering::Relaxed)
    });
    let subscription = session.create_subscription(TEN_HERTZ, 100, 10, 0, 0, true, count).await?;
    let names = (1..=LOOPS).flat_map(|number| MOVING.map(|name| name.replace('#', &format!("_B{number}."))));
    let mut items: Vec<MonitoredItemCreateRequest> = names.map(|name| NodeId::new(namespace, name).into()).collect();
    items.iter_mut().for_each(|item| item.requested_parameters.sampling_interval = TEN_HERTZ.as_millis() as f64);
    let created = session.create_monitored_items(subscription, TimestampsToReturn::Both, items).await?;
    ensure!(
        created.iter().filter(|item| item.result.status_code.is_good()).count() == VALUES,
        "not all items were made"
    );
    tokio::time::sleep(Duration::from_secs(1)).await;
    let before = changes.load(Ordering::Relaxed);
    tokio::time::sleep(ROUND).await;
    let rate = (changes.load(Ordering::Relaxed) - before) / ROUND.as_secs();
    session.disconnect().await?;
    Ok(rate)
}

/// The timed task after `load` has run, and after as long a time without it.
fn with_and_without(
    bench: &Bench,
    load: impl FnOnce(Background, Addresses) -> Result<u64>,
) -> Result<([Unit; 2], u64)> {
    let (controller, began) = (bench.start(&plant())?, Instant::now());
    let isolation = controller.isolate()?;
    let (gateway, addresses) = serve(bench)?;
    let (count, length) = (load(gateway, addresses)?, began.elapsed());
    let with = controller.task_after(Duration::ZERO)?;
    drop((isolation, controller));
    let controller = bench.start(&plant())?;
    let _isolation = controller.isolate()?;
    Ok(([with, controller.task_after(length)?], count))
}

pub(crate) fn subscriptions(bench: &Bench) -> Result<Vec<Finding>> {
    let [p50, quiet_p50, p99, quiet_p99, changes] = rounds(|| {
        let (units, changes) = with_and_without(bench, |_gateway, addresses| subscribe(bench, &addresses.opcua))?;
        let [with, without] = units.map(|unit| unit.latency_ns);
        Ok([with.p50, without.p50, with.p99, without.p99, changes])
    })?
    .map(median);
    let measured = format!(
        "p50 {}, p99 {}; without them {} and {}; {changes} changes a second arrived",
        time(p50),
        time(p99),
        time(quiet_p50),
        time(quiet_p99)
    );
    let met = p50 <= quiet_p50 + 30 && p99 <= quiet_p99 + 30 && changes >= 9 * VALUES as u64;
    Ok(vec![
        Finding::new("Latency with 10,000 OPC UA values subscribed at 10 Hz", measured).against("within 30 ns", met),
    ])
}

/// Sends each server all that one thread can, and returns how often.
pub(crate) fn flood(Addresses { opcua, modbus, hse, .. }: &Addresses) -> Result<u64> {
    let (until, socket) = (Instant::now() + ROUND, UdpSocket::bind("127.0.0.1:0")?);
    let identify = Message::new(0, Body::Request(Request::Identify)).emit();
    let mut reader = TcpStream::connect(modbus)?;
    reader.set_nonblocking(true)?;
    let mut count = 0;
    while Instant::now() < until {
        count += 1;
        socket.send_to(&identify, hse)?;
        _ = (reader.write(&[0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, 2]), reader.read(&mut [0; 4096]));
        // Each leaves a port behind for a minute, and there are not so many.
        for address in [opcua, modbus].into_iter().filter(|_| count % 200 == 0) {
            _ = TcpStream::connect(address).and_then(|mut stream| stream.write(&[0xFF; 512]));
        }
    }
    Ok(count)
}

pub(crate) fn abuse(bench: &Bench) -> Result<Vec<Finding>> {
    let [with, without, requests] = rounds(|| {
        let ([with, without], requests) = with_and_without(bench, |mut gateway, addresses| {
            let requests = flood(&addresses)?;
            gateway.ensure_running()?;
            gateway.signal(Signal::SIGKILL).map(|()| requests)
        })?;
        Ok([with.overruns, without.overruns, requests / ROUND.as_secs()])
    })?
    .map(median);
    let measured =
        format!("{with}; {without} in as long without it; {requests} requests a second to each of HSE and Modbus");
    Ok(vec![
        Finding::new("Overruns at 1 kHz while the gateway is flooded and then killed", measured)
            .against("no more", with <= without),
    ])
}
