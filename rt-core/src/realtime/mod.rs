//! Running workers on threads of their own, against the monotonic clock.

mod inspector;
mod kernel;
pub mod latency;
mod machine;
mod news;
mod office;
mod placement;
mod running;
mod supervisor;
mod thread;
mod waiter;
mod watchdog;

use kernel::ProcessRights;
pub use kernel::{Granted, Signals, become_ordinary, become_real_time, policy_name};
pub use machine::Machine;
pub use placement::{Cpus, TOP_PRIORITY, parse_cpu_list};
pub use running::{Running, Threads};
pub use supervisor::{Ending, Supervisor};
use waiter::Waiter;
pub use watchdog::Watchdogs;
