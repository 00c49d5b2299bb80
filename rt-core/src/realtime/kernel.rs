//! What the kernel must be asked for. Everything is tried and then read back; no right is inferred from the user id.

#![expect(unsafe_code, reason = "nix has no call for the scheduling policy, a signal's disposition or the heap")]

use std::fs::File;
use std::io::Write;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::mman::{MlockAllFlags, mlockall, munlockall};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::{Pid, gettid};

const THIS_THREAD: Pid = Pid::from_raw(0);

/// The kernel's name for the real-time policy, or for the ordinary one.
pub fn policy_name(real_time: bool) -> &'static str {
    if real_time { "SCHED_FIFO" } else { "SCHED_OTHER" }
}

/// What a thread has, as the kernel reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Granted {
    /// The one CPU that it may run on, if that is the one it asked for.
    pub cpu: Option<usize>,
    /// Its SCHED_FIFO priority, if it has that policy.
    pub priority: Option<u8>,
    pub(super) thread: Pid,
}

impl Granted {
    /// The kernel's number for the thread.
    pub fn thread_id(&self) -> i32 {
        self.thread.as_raw()
    }
}

/// Sets a thread's policy: SCHED_FIFO with a priority, SCHED_OTHER without.
pub(super) fn set_policy(thread: Pid, priority: Option<u8>) {
    let policy = if priority.is_some() { libc::SCHED_FIFO } else { libc::SCHED_OTHER };
    // The kernel's structure is this one integer; some C libraries pad theirs, and refuse the call.
    let parameters: libc::c_int = priority.unwrap_or(0).into();
    // SAFETY: The kernel reads one integer through the pointer, which is valid for the call.
    unsafe { libc::syscall(libc::SYS_sched_setscheduler, thread.as_raw(), policy, &raw const parameters) };
}

fn priority_of(thread: Pid) -> Option<u8> {
    let mut priority: libc::c_int = 0;
    // SAFETY: The first call takes no pointer. The second writes one integer through a pointer that is valid for it.
    let policy = unsafe {
        libc::syscall(libc::SYS_sched_getparam, thread.as_raw(), &raw mut priority);
        libc::syscall(libc::SYS_sched_getscheduler, thread.as_raw())
    };
    u8::try_from(priority).ok().filter(|_| policy == libc::c_long::from(libc::SCHED_FIFO))
}

/// The CPUs that this thread may run on.
pub(super) fn allowed_cpus() -> Vec<usize> {
    cpus_of(THIS_THREAD)
}

fn cpus_of(thread: Pid) -> Vec<usize> {
    let mask = sched_getaffinity(thread).unwrap_or_default();
    (0..CpuSet::count()).filter(|&cpu| mask.is_set(cpu) == Ok(true)).collect()
}

/// Pins this thread, gives it a real-time priority, and takes the page faults of its stack. Threads inherit both the
/// mask and the policy, so a thread that has called this must start none.
pub fn become_real_time(cpu: Option<usize>, priority: Option<u8>) -> Granted {
    std::hint::black_box(&mut [1u8; 64 << 10]);
    // Matters only if the policy is refused: ordinary threads otherwise wake up to 50 µs late on purpose.
    _ = nix::sys::prctl::set_timerslack(1);
    seat(gettid(), cpu, priority)
}

/// Pins any thread of this process, and gives it a real-time priority.
pub(super) fn seat(thread: Pid, cpu: Option<usize>, priority: Option<u8>) -> Granted {
    let mut mask = CpuSet::new();
    if cpu.is_some_and(|cpu| mask.set(cpu).is_ok()) {
        _ = sched_setaffinity(thread, &mask);
    }
    set_policy(thread, priority);
    Granted { cpu: cpu.filter(|&cpu| cpus_of(thread) == [cpu]), priority: priority_of(thread), thread }
}

/// Drops a real-time policy that this thread has inherited, so that the helpers it starts do not.
pub fn become_ordinary() {
    set_policy(THIS_THREAD, None);
}

/// Locks all that is in use, but not the holes that loading a plant leaves in the heap, which can be the larger part.
/// The first lock brings every page in; the holes are then given back, and the second lock keeps what is left.
fn lock_memory() -> nix::Result<()> {
    mlockall(MlockAllFlags::MCL_CURRENT)?;
    munlockall()?;
    #[cfg(target_env = "gnu")]
    // SAFETY: The call takes no pointer, and the allocator's own locks make it safe beside other threads.
    unsafe {
        libc::malloc_trim(0)
    };
    mlockall(MlockAllFlags::MCL_CURRENT | MlockAllFlags::from_bits_retain(libc::MCL_ONFAULT))
}

/// What the process holds for as long as its workers run.
#[derive(Debug)]
pub(super) struct ProcessRights {
    /// Whether its memory is locked.
    memory_locked: bool,
    /// While this is open the CPUs stay out of their deep idle states.
    idle_limit: Option<File>,
}

impl ProcessRights {
    /// Locks what is mapped now. Call it once the workers' threads exist: until a hot swap they use nothing that is
    /// mapped later, and locking the future would let a low limit fail an allocation.
    pub(super) fn acquire() -> Self {
        let idle_limit = File::options().write(true).open("/dev/cpu_dma_latency").ok();
        Self {
            memory_locked: lock_memory().is_ok(),
            idle_limit: idle_limit.and_then(|mut file| file.write_all(&0i32.to_ne_bytes()).ok().map(|()| file)),
        }
    }

    /// Brings in and locks what has been mapped since.
    pub(super) fn lock_new_memory(&self) {
        _ = self.memory_locked.then(|| mlockall(MlockAllFlags::MCL_CURRENT));
    }

    /// One line on what the process and these threads lack, and how to get it; `None` if they lack nothing.
    pub(super) fn shortfall(&self, threads: &[Granted]) -> Option<String> {
        let idle_states = self.idle_limit.is_none() && std::path::Path::new("/dev/cpu_dma_latency").exists();
        let lacks = [
            (threads.iter().any(|thread| thread.priority.is_none()), "real-time priority", "`ulimit -r 98`"),
            (!self.memory_locked, "locked memory", "`ulimit -l unlimited`"),
            (idle_states, "a limit on idle states", "write access to /dev/cpu_dma_latency"),
            (threads.iter().any(|thread| thread.cpu.is_none()), "pinned CPUs", "a cpuset that has them"),
        ];
        let (what, how): (Vec<_>, Vec<_>) =
            lacks.into_iter().filter(|lack| lack.0).map(|lack| (lack.1, lack.2)).unzip();
        (!what.is_empty()).then(|| {
            format!(
                "running without {}, so timing is not assured; run as root, or with {} (see `fieldloop doctor`)",
                what.join(", "),
                how.join(", ")
            )
        })
    }
}

/// The signals that ask the process to stop, as something to poll.
#[derive(Debug)]
pub struct Signals(SignalFd);

impl Signals {
    /// Takes over SIGINT and SIGTERM, and SIGHUP unless it is ignored, as under `nohup`. Call this before any thread
    /// is started, so that all of them inherit the mask.
    pub fn take_over() -> Result<Self, Problem> {
        let mut action = MaybeUninit::<libc::sigaction>::zeroed();
        // SAFETY: With no new action the call only writes the old one, through a pointer that is valid for it. All
        // zeros, which is what remains if it fails, are a valid `sigaction` too.
        let hang_up_ignored = unsafe {
            libc::sigaction(libc::SIGHUP, std::ptr::null(), action.as_mut_ptr());
            action.assume_init().sa_sigaction == libc::SIG_IGN
        };
        let set: SigSet =
            [Signal::SIGINT, Signal::SIGTERM].into_iter().chain((!hang_up_ignored).then_some(Signal::SIGHUP)).collect();
        // A file that outgrows its limit is then an error like a full disk, and does not end the process.
        (set | Signal::SIGXFSZ)
            .thread_block()
            .and_then(|()| SignalFd::with_flags(&set, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC))
            .map(Self)
            .map_err(|error| {
                Problem::new(format!("cannot take over signals: {error}"), "raise the limit on open files")
            })
    }

    /// Waits until a signal is there to take, but no longer than this.
    pub fn come_within(&self, limit: Duration) -> bool {
        let limit = PollTimeout::try_from(limit).unwrap_or(PollTimeout::MAX);
        poll(&mut [PollFd::new(self.as_fd(), PollFlags::POLLIN)], limit).is_ok_and(|ready| ready > 0)
    }

    /// The name of a signal that has come since the last call.
    pub fn take(&self) -> Option<&'static str> {
        let number = self.0.read_signal().ok()??.ssi_signo;
        Signal::try_from(number.cast_signed()).ok().map(Signal::as_str)
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
