//! The watchdogs that restart a controller, or its machine, when the workers stop advancing.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use fieldloop_blocks::text::Problem;
use sd_notify::NotifyState;

/// systemd's watchdog, if the controller runs under it, and a watchdog device, if one was named.
#[derive(Debug, Default)]
pub struct Watchdogs {
    device: Option<File>,
}

impl Watchdogs {
    /// Opening a device such as `/dev/watchdog` arms it: from then on it resets the machine unless it is fed.
    pub fn arm(device: Option<&Path>) -> Result<Self, Problem> {
        let open = |path: &Path| {
            File::options().write(true).open(path).map_err(|error| {
                let remedy = "load its driver, and see that this user may write it and that nothing else has it open";
                Problem::new(format!("cannot open the watchdog {}: {error}", path.display()), remedy)
            })
        };
        Ok(Self { device: device.map(open).transpose()? })
    }

    pub(super) fn announce_ready(&self) {
        notify(NotifyState::Ready);
    }

    pub(super) fn feed(&mut self) {
        notify(NotifyState::Watchdog);
        self.write(b".");
    }

    pub(super) fn announce_stopping(&self) {
        notify(NotifyState::Stopping);
    }

    /// Tells the device that the silence to come is intended. After a crash or a hang it is not told.
    pub(super) fn disarm(mut self) {
        self.write(b"V");
    }

    /// A failed write is a missed meal, which is what the watchdog is there to notice.
    fn write(&mut self, octets: &[u8]) {
        if let Some(device) = &mut self.device {
            _ = device.write_all(octets);
        }
    }
}

fn notify(state: NotifyState<'_>) {
    _ = sd_notify::notify(false, &[state]);
}
