//! Twenty minutes under load, with hot swaps, writes and all of the gateway's servers in use.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::controller::Bench;
use crate::gateway::{self, Addresses};
use crate::plants::{self, NEVER_TRIPS};
use crate::process::{Usage, output};
use crate::{Finding, peers};

const LENGTH: Duration = Duration::from_mins(20);
/// The flight recorder has filled by then.
const SETTLED: Duration = Duration::from_mins(7);
const SWAPS_A_ROUND: usize = 8;

/// Each variant retunes a loop of the one before, and adds or removes one.
fn plant(variant: usize) -> String {
    let extra = plants::task("C", &format!("period = \"10ms\", {NEVER_TRIPS}"), 1 + variant % 2);
    gateway::plant() + &plants::segment("H1") + &extra.replacen("GAIN = 0.5", &format!("GAIN = 0.5{}", variant % 10), 1)
}

fn browse(address: &str, route: &str) -> Result<()> {
    let (mut stream, mut answer) = (TcpStream::connect(address)?, String::new());
    write!(stream, "GET {route} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n")?;
    stream.read_to_string(&mut answer)?;
    ensure!(answer.starts_with("HTTP/1.1 200"), "{route} is answered with {answer}");
    Ok(())
}

fn round(bench: &Bench, addresses: &Addresses, swaps: &mut usize) -> Result<()> {
    gateway::subscribe(bench, &addresses.opcua)?;
    gateway::flood(addresses)?;
    for _ in 0..SWAPS_A_ROUND {
        *swaps += 1;
        fs::write(bench.path("next.toml"), format!("format = 1\n{}", plant(*swaps)))?;
        output(&mut bench.fieldloop(&["apply", "next.toml"]))?;
        output(&mut bench.fieldloop(&["set", "PID_A2.SP", &(40 + *swaps % 20).to_string()]))?;
        for route in ["/api/v1/status", "/api/v1/blocks/PID_A2", "/api/v1/trend?names=PID_A2.PV", "/metrics"] {
            browse(&addresses.web, route)?;
        }
    }
    Ok(())
}

pub(crate) fn soak(bench: &Bench) -> Result<Vec<Finding>> {
    let controller = bench.start_for(&plant(0), "25m")?;
    let (mut gateway, addresses) = gateway::serve(bench)?;
    let _load = peers::stress(bench, "--cpu 1 --vm 1 --vm-bytes 256M --io 1 --timeout 25m")?;
    let (began, mut swaps, mut samples) = (Instant::now(), 0, Vec::new());
    while began.elapsed() < LENGTH {
        round(bench, &addresses, &mut swaps)?;
        // It checks that all is in control, once the clients have gone.
        controller.task_after(Duration::from_secs(3))?;
        gateway.ensure_running()?;
        samples.extend((began.elapsed() > SETTLED).then_some([controller.usage()?, gateway.usage()?]));
    }
    let (early, late) = (&samples[..samples.len() / 3], &samples[samples.len() * 2 / 3..]);
    let findings = ["controller", "gateway"].into_iter().enumerate().map(|(process, name)| {
        let most = |samples: &[[Usage; 2]], figure: fn(&Usage) -> u64| {
            samples.iter().map(|sample| figure(&sample[process])).max().unwrap_or(0)
        };
        let [memory, descriptors] = [|it: &Usage| it.resident_kib, |it: &Usage| it.descriptors]
            .map(|figure| [most(early, figure), most(late, figure)]);
        let measured = format!(
            "{} KiB and {} descriptors at the end; {} KiB and {} from minute 7; {swaps} swaps",
            memory[1], descriptors[1], memory[0], descriptors[0]
        );
        Finding::new(format!("The {name} after 20 minutes"), measured)
            .against("within 5 %, and no more", memory[1] * 20 <= memory[0] * 21 && descriptors[1] <= descriptors[0])
    });
    Ok(findings.collect())
}
