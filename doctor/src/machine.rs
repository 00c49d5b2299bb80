//! The facts about a machine that several checks need.

use fieldloop_blocks::text::Problem;
use fieldloop_rt::realtime::Cpus;

use crate::finding::Unknown;
use crate::tree::Tree;
use crate::trial::Trial;
use crate::{CpuSet, Subject};

pub(crate) const CPU: &str = "/sys/devices/system/cpu";
const RELEASE: &str = "/proc/sys/kernel/osrelease";

pub(crate) struct Machine {
    pub(crate) tree: Tree,
    pub(crate) polling: bool,
    /// A copy has none.
    pub(crate) trial: Option<Trial>,
    chosen: Option<CpuSet>,
}

/// The options that a kernel was built with.
pub(crate) struct KernelConfig(String);

impl KernelConfig {
    pub(crate) fn has(&self, option: &str) -> bool {
        let line = format!("CONFIG_{option}=y");
        self.0.lines().any(|it| it == line)
    }
}

impl Machine {
    pub(crate) fn open(subject: &Subject) -> Result<Self, Problem> {
        if let Some(root) =
            subject.root.as_ref().filter(|root| !["proc", "sys"].iter().any(|it| root.join(it).is_dir()))
        {
            let cause = format!("there is neither `proc` nor `sys` in {}", root.display());
            return Err(Problem::new(cause, "name the directory that holds a machine's copies of them"));
        }
        let machine = Self {
            tree: Tree { root: subject.root.clone().unwrap_or_else(|| "/".into()) },
            polling: subject.polling,
            trial: subject.root.is_none().then(Trial::run).flatten(),
            chosen: subject.cpus.clone(),
        };
        if let (Some(chosen), Ok(online)) = (&machine.chosen, machine.online())
            && !(chosen - &online).is_empty()
        {
            let cause = format!("the machine does not have {} online", (chosen - &online).named());
            return Err(Problem::new(cause, format!("choose among {online}")));
        }
        Ok(machine)
    }

    pub(crate) fn online(&self) -> Result<CpuSet, Unknown> {
        self.tree.parsed(&format!("{CPU}/online"), |list| list.parse().ok())
    }

    pub(crate) fn isolated(&self) -> Result<CpuSet, Unknown> {
        self.tree.cpu_list(&format!("{CPU}/isolated"))
    }

    /// The CPUs that were named, or else those that the controller would choose.
    pub(crate) fn workers(&self) -> Result<CpuSet, Unknown> {
        if let Some(chosen) = &self.chosen {
            return Ok(chosen.clone());
        }
        let allowed: CpuSet = self.tree.field("/proc/self/status", "Cpus_allowed_list:", |list| list.parse().ok())?;
        let online = self.online()?;
        let running = |cpus: &CpuSet| (cpus & &online).iter().collect();
        let cpus = Cpus { online: running(&online), isolated: running(&self.isolated()?), allowed: running(&allowed) };
        Some(cpus.for_workers().into_iter().collect::<CpuSet>())
            .filter(|workers| !workers.is_empty())
            .ok_or_else(|| Unknown::new("no CPU that this process may use is online", "name the workers' with --cpus"))
    }

    /// The workers' CPUs for which `test` holds.
    pub(crate) fn workers_where(
        &self,
        mut test: impl FnMut(usize) -> Result<bool, Unknown>,
    ) -> Result<CpuSet, Unknown> {
        self.workers()?.iter().filter_map(|cpu| test(cpu).map(|holds| holds.then_some(cpu)).transpose()).collect()
    }

    /// The CPUs that are left for everything else.
    pub(crate) fn housekeeping(&self) -> Result<CpuSet, Unknown> {
        Some(&(&self.online()? - &self.workers()?) - &self.isolated()?)
            .filter(|cpus| !cpus.is_empty())
            .ok_or_else(|| Unknown::new("no CPU is left to move the kernel's work to", "see to `isolation` first"))
    }

    /// The CPUs whose tick stops while they run one thread.
    pub(crate) fn tickless(&self) -> Result<CpuSet, Unknown> {
        let path = format!("{CPU}/nohz_full");
        if self.tree.lacks(&path) && !self.config()?.has("NO_HZ_FULL") {
            return Ok(CpuSet::default());
        }
        self.tree.parsed(&path, |list| CpuSet::from_list(if list == "(null)" { "" } else { list }))
    }

    pub(crate) fn release(&self) -> Result<String, Unknown> {
        self.tree.word(RELEASE)
    }

    /// The kernel's major and minor version.
    pub(crate) fn version(&self) -> Result<(u32, u32), Unknown> {
        self.tree.parsed(RELEASE, |release| {
            let mut numbers = release.split(|character: char| !character.is_ascii_digit());
            Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
        })
    }

    pub(crate) fn config(&self) -> Result<KernelConfig, Unknown> {
        let parse = |text: &str| text.contains("CONFIG_").then(|| KernelConfig(text.to_owned()));
        self.tree.parsed("/proc/config.gz", parse).or_else(|_| {
            let path = format!("/boot/config-{}", self.release()?);
            self.tree.parsed(&path, parse).map_err(|unknown| {
                unknown.remedied_by(format!("run `modprobe configs`, or put the kernel's configuration in {path}"))
            })
        })
    }

    /// The last value of a boot parameter. As for the kernel, `-` is `_`, and what follows `--` is for init.
    pub(crate) fn boot_parameter(&self, name: &str) -> Result<Option<String>, Unknown> {
        let line = self.tree.text("/proc/cmdline")?;
        let parameters = line.split_whitespace().take_while(|&word| word != "--").filter_map(|it| it.split_once('='));
        Ok(parameters.filter(|(key, _)| key.replace('-', "_") == name).last().map(|(_, value)| value.to_owned()))
    }

    /// The command that makes the settings which need no reboot.
    pub(crate) fn tune(&self) -> Result<String, Unknown> {
        Ok(format!(
            "run `fieldloop-isolate apply --cpus {}{}`",
            self.workers()?,
            if self.polling { " --poll" } else { "" }
        ))
    }
}
