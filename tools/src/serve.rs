//! `fieldloop serve`, and the same as a child of the demo.

use std::io::{self, BufRead, BufReader};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;

use anyhow::Context;
use fieldloop_blocks::text::{Problem, excerpt};
use fieldloop_gateway::web::{self, Access};
use fieldloop_gateway::{Lookout, Operators, hse, modbus};
use fieldloop_h1::hse::{FMS_PORT, SM_PORT};
use fieldloop_rt::control::Home;
use fieldloop_schedules::Source;

use crate::output::{note, say};
use crate::places::state_directories;

const USUAL_PORT: &str = "8330";

#[derive(clap::Args)]
#[command(after_help = "ADDR is IP:PORT, or a port on loopback. With no server named, it serves the web page.")]
pub(crate) struct Arguments {
    /// Serve the web page, its API and /metrics [usual port: 8330]
    #[arg(long, value_name = "ADDR", value_parser = address, num_args = 0..=1, default_missing_value = USUAL_PORT)]
    web: Option<SocketAddr>,
    /// Serve OPC UA [usual port: 4840]
    #[arg(long, value_name = "ADDR", value_parser = address, num_args = 0..=1, default_missing_value = "4840")]
    opcua: Option<SocketAddr>,
    /// Serve the plant file's register map over Modbus TCP [usual port: 502]
    #[arg(long, value_name = "ADDR", value_parser = address, num_args = 0..=1, default_missing_value = "502")]
    modbus: Option<SocketAddr>,
    /// Serve HSE [usual port: 1090, and with that 1091]
    #[arg(long, value_name = "ADDR", value_parser = address, num_args = 0..=1, default_missing_value = "1090")]
    hse: Option<SocketAddr>,
    /// Send HSE annunciations there, usually to port 1089
    #[arg(long, value_name = "ADDR", value_parser = address, requires = "hse")]
    announce: Option<SocketAddr>,
    /// Who may write on the page and over OPC UA, in lines of NAME TOKEN [default: a new token, for the page alone]
    #[arg(long, value_name = "FILE")]
    tokens: Option<PathBuf>,
    /// Let nobody write, whatever the plant file allows
    #[arg(long, conflicts_with = "tokens")]
    read_only: bool,
    /// The folder of the OPC UA server's certificates [default: NAME.serve, beside the controller's state]
    #[arg(long, value_name = "DIR", requires = "opcua")]
    pki: Option<PathBuf>,
    /// A name by which clients reach this machine; addresses and localhost need none
    #[arg(long = "host", value_name = "NAME", value_parser = host_name)]
    hosts: Vec<String>,
    /// End when standard input does
    #[arg(long, hide = true)]
    tethered: bool,
}

/// An address with no host, or with `localhost`, is on loopback.
pub(crate) fn address(text: &str) -> Result<SocketAddr, Problem> {
    let text = text.strip_prefix("opc.tcp://").map_or(text, |rest| rest.trim_end_matches('/'));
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

/// A server that has its sockets: where it is found, and what runs it for ever.
type Ready = (String, Box<dyn FnOnce() -> anyhow::Result<()> + Send>);

fn bind<T>(flag: &str, address: SocketAddr, bind: fn(SocketAddr) -> io::Result<T>) -> Result<T, Problem> {
    bind(address).map_err(|error| {
        let rights = if error.kind() == io::ErrorKind::PermissionDenied {
            "; one below 1024 needs CAP_NET_BIND_SERVICE"
        } else {
            ""
        };
        Problem::new(
            format!("cannot listen on {address}: {error}"),
            format!("choose another address or port with {flag}{rights}"),
        )
    })
}

impl Arguments {
    fn web(&self, address: SocketAddr, named: Option<Operators>, lookout: Lookout) -> anyhow::Result<Ready> {
        let (operators, fragment) = match named {
            Some(operators) => (operators, String::new()),
            None if self.read_only => (Operators::default(), String::new()),
            None => Operators::draw("operator").map(|(operators, token)| (operators, format!("#token={token}")))?,
        };
        let (listener, mut access) = (bind("--web", address, TcpListener::bind)?, Access::default());
        (access.operators, access.hosts) = (operators, self.hosts.clone());
        let ip = Some(address.ip()).filter(|ip| !ip.is_unspecified()).unwrap_or(IpAddr::V4(Ipv4Addr::LOCALHOST));
        let page = format!("http://{}/{fragment}", SocketAddr::new(ip, listener.local_addr()?.port()));
        Ok((page, Box::new(move || web::serve(listener, lookout, access).context("cannot serve the web page"))))
    }

    fn opcua(&self, address: SocketAddr, named: Option<Operators>, lookout: Lookout) -> anyhow::Result<Ready> {
        let usual = || {
            let mut folders = state_directories(&format!("{}.serve", lookout.home().name())).into_iter();
            folders.find(|folder| std::fs::create_dir_all(folder).is_ok())
        };
        let mut settings = fieldloop_opcua::server::Settings::default();
        let nowhere = || Problem::new("there is no place for the OPC UA server's certificates", "give --pki DIR");
        settings.pki = self.pki.clone().or_else(usual).ok_or_else(nowhere)?;
        (settings.operators, settings.hosts) = (named.unwrap_or_default(), self.hosts.clone());
        if !settings.operators.is_empty() {
            note(format_args!(
                "to let an OPC UA client write, move its certificate from rejected/ to trusted/ in {}",
                settings.pki.display()
            ));
        }
        let server =
            fieldloop_opcua::server::Server::new(bind("--opcua", address, TcpListener::bind)?, lookout, settings)?;
        Ok((server.url(), Box::new(move || Ok(server.serve(|problem| note(format_args!("warning: {problem}")))?))))
    }

    fn modbus(&self, address: SocketAddr, lookout: Lookout) -> anyhow::Result<Ready> {
        if lookout.attachment().is_ok_and(|it| it.image().served().modbus.mappings.is_empty()) {
            note("warning: the plant has no [serve.modbus] map, so every address is refused until one is applied");
        }
        let (listener, read_only) = (bind("--modbus", address, TcpListener::bind)?, self.read_only);
        let place = format!("modbus://{}", listener.local_addr()?);
        Ok((place, Box::new(move || modbus::serve(&listener, lookout, read_only).context("cannot serve Modbus"))))
    }

    fn hse(&self, address: SocketAddr, lookout: Lookout) -> anyhow::Result<Ready> {
        let ports = [address.port()].into_iter().chain((address.port() == FMS_PORT).then_some(SM_PORT));
        let sockets: Vec<_> = ports
            .map(|port| bind("--hse", SocketAddr::new(address.ip(), port), UdpSocket::bind))
            .collect::<Result<_, _>>()?;
        let (place, audience, read_only) =
            (format!("hse://{}", sockets[0].local_addr()?), self.announce, self.read_only);
        Ok((place, Box::new(move || hse::serve(sockets, audience, lookout, read_only).context("cannot serve HSE"))))
    }
}

pub(crate) fn execute(mut arguments: Arguments, home: &Home) -> anyhow::Result<()> {
    let addresses = [arguments.web, arguments.opcua, arguments.modbus, arguments.hse];
    if addresses == [None; 4] {
        arguments.web = Some(address(USUAL_PORT)?);
    }
    let (named, lookout) = (arguments.tokens.as_deref().map(read_tokens).transpose()?, Lookout::start(home)?);
    let servers = [
        arguments.web.map(|address| arguments.web(address, named.clone(), lookout.clone())),
        arguments.opcua.map(|address| arguments.opcua(address, named, lookout.clone())),
        arguments.modbus.map(|address| arguments.modbus(address, lookout.clone())),
        arguments.hse.map(|address| arguments.hse(address, lookout.clone())),
    ];
    let servers: Vec<Ready> = servers.into_iter().flatten().collect::<Result<_, _>>()?;
    if addresses.into_iter().flatten().any(|address| !address.ip().is_loopback()) {
        note(
            "warning: whoever reaches this address can read every value, and all but OPC UA's writes cross the network unencrypted",
        );
    }
    let (ending, ended) = mpsc::channel();
    if arguments.tethered {
        let ending = ending.clone();
        std::thread::Builder::new().spawn(move || {
            _ = io::copy(&mut io::stdin(), &mut io::sink());
            ending.send(Ok(()))
        })?;
    } else if let Err(problem) = lookout.sight() {
        note(format_args!("warning: {}; clients are told so until one answers", problem.cause));
    }
    for (place, serve) in servers {
        say(place)?;
        // A server that has panicked must not leave the others to look as if all were well.
        let (ending, failed) =
            (ending.clone(), |_| Err(Problem::new("a server has failed", "start it again, and report this").into()));
        std::thread::Builder::new().spawn(move || {
            ending.send(std::panic::catch_unwind(std::panic::AssertUnwindSafe(serve)).unwrap_or_else(failed))
        })?;
    }
    ended.recv()?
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
