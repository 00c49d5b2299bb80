//! `fieldloop serve`, and the same as a child of the demo.

use std::io::{self, BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::Context;
use fieldloop_blocks::text::{Problem, excerpt};
use fieldloop_gateway::Lookout;
use fieldloop_gateway::web::{self, Access, Operators};
use fieldloop_rt::control::Home;
use fieldloop_schedules::Source;

use crate::output::{note, say};

const USUAL_PORT: &str = "8330";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Where to serve the web page, its API and /metrics: IP:PORT, or a port on loopback
    #[arg(long, value_name = "ADDR", value_parser = address, num_args = 0..=1)]
    #[arg(default_value = USUAL_PORT, default_missing_value = USUAL_PORT)]
    web: SocketAddr,
    /// Who may write, in lines of NAME TOKEN [default: a new token, printed in the address]
    #[arg(long, value_name = "FILE")]
    tokens: Option<PathBuf>,
    /// Let nobody write
    #[arg(long, conflicts_with = "tokens")]
    read_only: bool,
    /// A name by which browsers reach this machine; addresses and localhost need none
    #[arg(long = "host", value_name = "NAME", value_parser = host_name)]
    hosts: Vec<String>,
    /// End when standard input does
    #[arg(long, hide = true)]
    tethered: bool,
}

/// An address with no host, or with `localhost`, is on loopback.
pub(crate) fn address(text: &str) -> Result<SocketAddr, Problem> {
    let port = text.strip_prefix("localhost:").or(text.strip_prefix(':')).unwrap_or(text);
    port.parse().map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port))).or(text.parse()).map_err(|_| {
        let remedy =
            format!("write a port such as {USUAL_PORT}, or an IP address and a port such as 0.0.0.0:{USUAL_PORT}");
        Problem::new(format!("`{}` is not an address", excerpt(text)), remedy)
    })
}

fn host_name(text: &str) -> Result<String, Problem> {
    let is_name = !text.is_empty() && text.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it));
    is_name
        .then(|| text.to_owned())
        .ok_or_else(|| Problem::new("it is not a host name", "write it without scheme or port"))
}

fn read_tokens(path: &Path) -> Result<Operators, Problem> {
    let source = Source::read(path)?;
    if path.metadata().is_ok_and(|file| file.mode() & 0o007 != 0) {
        return Err(Problem::new(format!("{} is open to every user", path.display()), "run `chmod o= FILE` on it"));
    }
    Operators::parse(source.text()).map_err(|problem| problem.of(path.display()))
}

pub(crate) fn execute(arguments: Arguments, home: &Home) -> anyhow::Result<()> {
    let (operators, fragment) = match &arguments.tokens {
        Some(path) => (read_tokens(path)?, String::new()),
        None if arguments.read_only => (Operators::default(), String::new()),
        None => Operators::draw("operator").map(|(operators, token)| (operators, format!("#token={token}")))?,
    };
    let listener = TcpListener::bind(arguments.web).map_err(|error| {
        Problem::new(
            format!("cannot listen on {}: {error}", arguments.web),
            "choose another address or port with --web",
        )
    })?;
    let (mut address, lookout) = (listener.local_addr()?, Lookout::start(home)?);
    if !address.ip().is_loopback() {
        note("warning: whoever reaches this address can read every value, and tokens cross the network unencrypted");
    }
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    if arguments.tethered {
        std::thread::Builder::new().spawn(|| {
            _ = io::copy(&mut io::stdin(), &mut io::sink());
            std::process::exit(0)
        })?;
    } else if let Err(problem) = lookout.sight() {
        note(format_args!("warning: {}; the page says so until one answers", problem.cause));
    }
    say(format_args!("http://{address}/{fragment}"))?;
    web::serve(listener, lookout, Access { operators, hosts: arguments.hosts }).context("cannot serve the web page")
}

/// A server in a process of its own, so that it shares no memory and no lock with the workers. It ends when this is
/// dropped, or when this process dies.
pub(crate) struct Companion(Child);

impl Companion {
    /// Starts one, and returns it with the address of its page. Call it before the controller's socket exists, which
    /// the server would wait on.
    pub(crate) fn start(web: SocketAddr, home: &Home) -> anyhow::Result<(Self, String)> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["serve", "--tethered", &format!("--name={}", home.name()), &format!("--web={web}")]);
        // In a group of its own it outlives Ctrl-C, and shows the outputs going to their fault state.
        let mut child = Self(command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
        let page = child.0.stdout.take().and_then(|output| BufReader::new(output).lines().next()?.ok());
        Ok((child, page.context("the web server did not start")?))
    }
}

impl Drop for Companion {
    fn drop(&mut self) {
        // Waiting closes its standard input first.
        _ = self.0.wait();
    }
}
