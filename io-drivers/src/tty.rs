//! A serial port that is the controller's alone, raw, and never blocks.

#![expect(unsafe_code, reason = "nix has no call for exclusive mode, the low-latency flag or RTS")]

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_schedules::io::{Framing, Parity};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::termios::{self, BaudRate, ControlFlags, FlushArg, InputFlags, SetArg};

/// How to get the right to open a serial port.
pub(crate) const PERMISSION: &str = "add this user to the group dialout";
const ASYNC_LOW_LATENCY: libc::c_int = 1 << 13;
const RATES: [BaudRate; Framing::RATES.len()] = {
    use BaudRate::*;
    [B1200, B2400, B4800, B9600, B19200, B38400, B57600, B115200, B230400]
};

/// The name in `/dev/serial/by-id` of a serial port, on the machine whose files are under `root`.
pub(crate) fn name_by_id(root: &Path, port: &Path) -> Option<PathBuf> {
    let (port, links) = (port.canonicalize().ok()?, fs::read_dir(root.join("dev/serial/by-id")).ok()?);
    let link = links.flatten().find(|link| link.path().canonicalize().is_ok_and(|target| target == port))?;
    Some(Path::new("/dev/serial/by-id").join(link.file_name()))
}

/// The name under which to look for a port from now on. After an unplugging, `ttyUSB0` may be another segment's.
pub(crate) fn stable_name(port: &Path) -> PathBuf {
    name_by_id(Path::new("/"), port).filter(|_| !port.is_symlink()).unwrap_or_else(|| port.to_owned())
}

pub(crate) struct Tty(File);

impl Tty {
    pub(crate) fn open(path: &Path, framing: Framing) -> Result<Self, Problem> {
        // A pseudo-terminal, such as one to a serial server, has no parity, and the C library objects to that.
        let is_virtual = path.canonicalize().is_ok_and(|path| path.starts_with("/dev/pts"));
        let framing = Framing { parity: if is_virtual { Parity::None } else { framing.parity }, ..framing };
        Self::claim(path).and_then(|tty| tty.configure(framing)).map_err(|error| {
            let (cause, remedy) = match error.kind() {
                ErrorKind::NotFound => ("is not there", "plug it in, or find it with `fieldloop h1 interfaces`"),
                ErrorKind::PermissionDenied => ("may not be opened", PERMISSION),
                ErrorKind::ResourceBusy => ("is in use", "stop the program that has it, and give each segment its own"),
                _ => (&*format!("is not a working serial port: {error}"), "see `fieldloop h1 interfaces`"),
            };
            Problem::new(format!("{} {cause}", path.display()), remedy)
        })
    }

    /// The lock keeps out another controller, even one run by root. Exclusive mode keeps out programs that take none.
    fn claim(path: &Path) -> io::Result<Self> {
        let file = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
        termios::tcgetattr(&file)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => ErrorKind::ResourceBusy.into(),
            TryLockError::Error(error) => error,
        })?;
        // SAFETY: The request takes no argument.
        nix::Error::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TIOCEXCL) })?;
        Ok(Self(file))
    }

    /// With no flow control and no regard for the carrier. A character with the wrong parity reads as zero.
    fn configure(self, Framing { baud, parity, stop_bits }: Framing) -> io::Result<Self> {
        let mut mode = termios::tcgetattr(&self.0)?;
        termios::cfmakeraw(&mut mode);
        mode.input_flags = InputFlags::IGNBRK;
        mode.control_flags = ControlFlags::CS8 | ControlFlags::CREAD | ControlFlags::CLOCAL;
        mode.input_flags.set(InputFlags::INPCK, parity != Parity::None);
        mode.control_flags.set(ControlFlags::PARENB, parity != Parity::None);
        mode.control_flags.set(ControlFlags::PARODD, parity == Parity::Odd);
        mode.control_flags.set(ControlFlags::CSTOPB, stop_bits == 2);
        let (_, rate) =
            Framing::RATES.into_iter().zip(RATES).find(|&(it, _)| it == baud).ok_or(ErrorKind::InvalidInput)?;
        termios::cfsetspeed(&mut mode, rate)?;
        termios::tcsetattr(&self.0, SetArg::TCSANOW, &mode)?;
        self.ask_for_low_latency();
        termios::tcflush(&self.0, FlushArg::TCIOFLUSH)?;
        Ok(self)
    }

    /// Drops what has come in and has not been read. This fails once the port has been unplugged.
    pub(crate) fn discard_input(&self) -> io::Result<()> {
        Ok(termios::tcflush(&self.0, FlushArg::TCIFLUSH)?)
    }

    /// Sends with RTS raised, which is what keys a HART modem, and returns once all has gone.
    pub(crate) fn send_keyed(&self, octets: &[u8]) -> io::Result<()> {
        self.set_rts(true);
        let sent = (&self.0).write_all(octets).and_then(|()| Ok(termios::tcdrain(&self.0)?));
        self.set_rts(false);
        sent
    }

    /// A port that has no such line keys its modem by itself.
    pub(crate) fn set_rts(&self, raised: bool) {
        let (request, line) = (if raised { libc::TIOCMBIS } else { libc::TIOCMBIC }, libc::TIOCM_RTS);
        // SAFETY: Either request reads one integer through the pointer, which is valid for the call.
        unsafe { libc::ioctl(self.0.as_raw_fd(), request, &raw const line) };
    }

    /// Waits up to `patience` for something to read, and returns how much there was.
    pub(crate) fn read_within(&self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        if ppoll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], Some(patience.into()), None)? == 0 {
            return Ok(0);
        }
        Some(self.file().read(buffer)?).filter(|&length| length > 0).ok_or(ErrorKind::UnexpectedEof.into())
    }

    pub(crate) fn file(&self) -> &File {
        &self.0
    }

    /// On an FTDI adapter this sets the latency timer to 1 ms, and needs no privilege. Many ports have no such flag;
    /// whether it was needed shows in the turnaround.
    fn ask_for_low_latency(&self) {
        /// The kernel's `serial_struct`, of at most 72 octets. Its fifth integer holds the flags.
        #[repr(C, align(8))]
        struct Serial([libc::c_int; 32]);
        let mut serial = Serial([0; 32]);
        // SAFETY: The first request writes a `serial_struct` and the second reads one, and there is room for it.
        unsafe {
            if libc::ioctl(self.0.as_raw_fd(), libc::TIOCGSERIAL, &raw mut serial) == 0 {
                serial.0[4] |= ASYNC_LOW_LATENCY;
                libc::ioctl(self.0.as_raw_fd(), libc::TIOCSSERIAL, &raw const serial);
            }
        }
    }
}

impl Drop for Tty {
    fn drop(&mut self) {
        // Closing would otherwise wait up to 30 s for a stuck adapter to send what it holds.
        _ = termios::tcflush(&self.0, FlushArg::TCOFLUSH);
        // SAFETY: The request takes no argument.
        unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TIOCNXCL) };
    }
}

impl Read for Tty {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Tty {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.0.write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
