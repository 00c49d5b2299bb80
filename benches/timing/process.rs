//! Running other programs.

use std::fs;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// The standard output of a command that must succeed.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// What a process holds.
pub(crate) struct Usage {
    pub(crate) resident_kib: u64,
    /// The most that it has held.
    pub(crate) peak_kib: u64,
    pub(crate) descriptors: u64,
}

/// A silent process that is ended when this is dropped.
pub(crate) struct Background(Child);

impl Background {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Ok(Self(child.with_context(|| format!("cannot run {command:?}"))?))
    }

    pub(crate) fn id(&self) -> u32 {
        self.0.id()
    }

    pub(crate) fn ensure_running(&mut self) -> Result<()> {
        ensure!(self.0.try_wait()?.is_none(), "a process that should be running has ended");
        Ok(())
    }

    pub(crate) fn usage(&self) -> Result<Usage> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id()))?;
        let field = |name: &str| status.split_once(name)?.1.split_whitespace().next()?.parse().ok();
        Ok(Usage {
            resident_kib: field("VmRSS:").context("no VmRSS")?,
            peak_kib: field("VmHWM:").context("no VmHWM")?,
            descriptors: fs::read_dir(format!("/proc/{}/fd", self.id()))?.count() as u64,
        })
    }

    pub(crate) fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.id().cast_signed()), signal)?)
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if self.ensure_running().is_ok() {
            _ = self.signal(Signal::SIGTERM).and(self.signal(Signal::SIGCONT));
            _ = self.0.wait();
        }
    }
}
