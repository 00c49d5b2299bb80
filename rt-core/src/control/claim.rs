//! A controller's hold on its name: the socket, and the lock that makes it the only one.

use std::fs::{self, File, Permissions, TryLockError};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use fieldloop_blocks::text::Problem;

use super::Home;
use super::home::unusable;

pub(super) struct Claim {
    pub(super) listener: UnixListener,
    home: Home,
    /// The permissions of the socket.
    mode: u32,
    directory: PathBuf,
    /// The kernel releases it however the process ends, so a crash leaves nothing to clean up.
    lock: File,
}

impl Claim {
    pub(super) fn new(home: &Home, mode: u32) -> Result<Self, Problem> {
        let directory = home.prepare()?;
        let lock = lock(home, &directory)?;
        Ok(Self { listener: listen(home, &directory, mode)?, home: home.clone(), mode, directory, lock })
    }

    /// Puts back what a cleaner has deleted, and tells whether there was anything.
    pub(super) fn restore(&mut self) -> Result<bool, Problem> {
        if !self.holds_lock() {
            self.directory = self.home.prepare()?;
            self.lock = lock(&self.home, &self.directory)?;
        } else if self.home.socket(&self.directory).exists() {
            return Ok(false);
        }
        self.listener = listen(&self.home, &self.directory, self.mode)?;
        Ok(true)
    }

    fn holds_lock(&self) -> bool {
        let identity = |file: fs::Metadata| (file.dev(), file.ino());
        let named = fs::metadata(self.home.lock(&self.directory)).map(identity).ok();
        named.is_some() && named == self.lock.metadata().map(identity).ok()
    }
}

impl Drop for Claim {
    /// A socket that is left behind tells clients that the controller died.
    fn drop(&mut self) {
        if self.holds_lock() {
            _ = fs::remove_file(self.home.socket(&self.directory));
        }
    }
}

fn lock(home: &Home, directory: &Path) -> Result<File, Problem> {
    let failed = |error| unusable(directory, &error);
    let lock = File::options().create(true).append(true).open(home.lock(directory)).map_err(failed)?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::Error(error) => failed(error),
        TryLockError::WouldBlock => Problem::new(
            format!("a controller named `{}` is already running", home.name()),
            "stop it, or give this one another --name",
        ),
    })?;
    Ok(lock)
}

fn listen(home: &Home, directory: &Path, mode: u32) -> Result<UnixListener, Problem> {
    let path = home.socket(directory);
    _ = fs::remove_file(&path);
    let listener = home.with_socket(directory, |socket| UnixListener::bind(socket)).and_then(|listener| {
        fs::set_permissions(&path, Permissions::from_mode(mode))?;
        listener.set_nonblocking(true).map(|()| listener)
    });
    listener.map_err(|error| unusable(directory, &error))
}
