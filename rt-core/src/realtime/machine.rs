//! What a timing result was measured on.

use std::fmt;

use serde::Serialize;

/// The kernel and the processor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Machine {
    /// The kernel's release.
    kernel: String,
    /// Whether it was built with PREEMPT_RT.
    pub preempt_rt: bool,
    /// The processor's model.
    processor: String,
    /// Whether the processor says that it is virtual.
    hypervisor: bool,
}

fn field<'a>(cpuinfo: &'a str, name: &str) -> Option<&'a str> {
    cpuinfo.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == name).map(|it| it.1.trim())
}

impl Machine {
    /// This one.
    pub fn detect() -> Self {
        let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
        let (release, version) = (read("/proc/sys/kernel/osrelease"), read("/proc/sys/kernel/version"));
        Self::described_by(&release, &version, &read("/proc/cpuinfo"))
    }

    /// Whether this text of `/proc/sys/kernel/version` is a real-time kernel's. Before 5.4 the name had a space.
    pub fn has_preempt_rt(version: &str) -> bool {
        version.contains("PREEMPT_RT") || version.contains("PREEMPT RT")
    }

    /// Whether this text of `/proc/cpuinfo` is a virtual processor's; `None` for one that has no flags to tell by.
    pub fn has_hypervisor(cpuinfo: &str) -> Option<bool> {
        field(cpuinfo, "flags").map(|flags| flags.split_whitespace().any(|flag| flag == "hypervisor"))
    }

    fn described_by(release: &str, version: &str, cpuinfo: &str) -> Self {
        Self {
            kernel: release.trim().to_owned(),
            preempt_rt: Self::has_preempt_rt(version),
            processor: field(cpuinfo, "model name")
                .or(field(cpuinfo, "Model"))
                .unwrap_or(std::env::consts::ARCH)
                .to_owned(),
            hypervisor: Self::has_hypervisor(cpuinfo).unwrap_or(false),
        }
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let with = if self.preempt_rt { "with" } else { "without" };
        let guest = if self.hypervisor { ", in a virtual machine" } else { "" };
        write!(out, "Linux {} {with} PREEMPT_RT on {}{guest}", self.kernel, self.processor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_real_time_kernel_is_called_one() {
        let describe = |version, cpuinfo| Machine::described_by("6.1.0\n", version, cpuinfo).to_string();
        assert_eq!(
            describe("#1 SMP PREEMPT_RT Debian", "model\t: 1\nmodel name\t: Atom\nflags\t: fpu sse\n"),
            "Linux 6.1.0 with PREEMPT_RT on Atom"
        );
        assert_eq!(
            describe("#1 SMP PREEMPT_DYNAMIC", "model name\t: EPYC\nflags\t: fpu hypervisor\n"),
            "Linux 6.1.0 without PREEMPT_RT on EPYC, in a virtual machine"
        );
    }
}
