//! TI's DAC8740H or DAC8742H behind a serial port. The part codes and decodes octets; all timing is the host's.

mod deframer;
mod pacer;
mod turnaround;

use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use deframer::Deframer;
use fieldloop_blocks::text::Problem;
use fieldloop_h1::{LinkSettings, MAX_PACKET, Node, OCTET, Packet};
use fieldloop_rt::{Clock, InterfaceFault, InterfaceState, Port, Reception};
use fieldloop_schedules::io::{Framing, Parity};
use pacer::Pacer;

use crate::{Pause, Role};

pub(crate) const FRAMING: Framing = Framing { baud: 57_600, parity: Parity::None, stop_bits: 1 };
/// How often the line is read while a frame is coming in.
const POLL: Duration = Duration::from_millis(1);
/// A line that takes nothing for this long has failed, and may come back if it is opened again.
const LONGEST_REFUSAL: Duration = Duration::from_secs(5);

/// A modem on a line that never blocks.
pub struct Modem<L> {
    line: L,
    settings: LinkSettings,
    pacer: Pacer,
    deframer: Deframer,
    state: InterfaceState,
    /// Since when the line has taken nothing of what it was offered.
    refusing_since: Option<Duration>,
}

impl<L: Read + Write + Send> Modem<L> {
    /// Measures the turnaround against `devices`, unless the role is to listen, and refuses settings that it is too
    /// slow for.
    pub fn start(
        line: L,
        settings: LinkSettings,
        devices: &[Node],
        role: Role,
        pause: Pause<'_>,
    ) -> Result<Self, Problem> {
        let mut modem = Self::new(line, settings, None);
        if role == Role::Listener {
            return Ok(modem);
        }
        pacer::check(&settings)?;
        let turnaround = turnaround::measure(&mut modem, devices, pause);
        if let Some(fault) = modem.state.fault {
            return Err(Problem::new(fault.to_string(), "check the adapter and its cable"));
        }
        turnaround.map_or(Ok(()), |turnaround| turnaround::check(turnaround, &settings))?;
        // A new one, because the times that this one has seen were on another clock.
        Ok(Self::new(modem.line, settings, turnaround))
    }

    fn new(line: L, settings: LinkSettings, turnaround: Option<Duration>) -> Self {
        let mut state = InterfaceState::default();
        state.turnaround = turnaround;
        // A slower adapter than was measured costs time on the bus, but up to this it loses no device.
        let patience = turnaround.map_or(settings.response_window(), |it| (2 * it).max(settings.response_window() / 2));
        let deframer = Deframer::new(&settings, turnaround.unwrap_or(patience), patience);
        Self { line, settings, pacer: Pacer::new(&settings), deframer, state, refusing_since: None }
    }

    /// How many octets a read or write has moved.
    fn moved(&mut self, outcome: io::Result<usize>) -> usize {
        match outcome.map_err(|error| (error.kind(), error.raw_os_error())) {
            Ok(0) | Err((_, Some(libc::EIO | libc::ENODEV | libc::ENXIO))) => {
                self.state.fail(InterfaceFault::Unplugged)
            }
            Ok(count) => return count,
            Err((ErrorKind::WouldBlock | ErrorKind::Interrupted, _)) => {}
            Err((_, number)) => self.state.fail(InterfaceFault::Io(number.unwrap_or(libc::EIO))),
        }
        0
    }

    fn write(&mut self, now: Duration) {
        let due = self.pacer.due(now);
        if !due.is_empty() {
            let outcome = self.line.write(due);
            let count = self.moved(outcome);
            self.pacer.wrote(count, now, &mut self.state.errors);
            self.refusing_since = (count == 0).then(|| self.refusing_since.unwrap_or(now));
            if self.refusing_since.is_some_and(|since| now > since + LONGEST_REFUSAL) {
                self.state.fail(InterfaceFault::Io(libc::ETIMEDOUT));
            }
        }
    }

    /// Returns how many octets have come.
    fn read(&mut self, clock: &dyn Clock) -> usize {
        let mut buffer = [0; MAX_PACKET];
        let (room, before) = (self.deframer.room().min(buffer.len()), clock.now());
        if room == 0 {
            return 0;
        }
        let outcome = self.line.read(&mut buffer[..room]);
        let count = self.moved(outcome);
        self.deframer.push(&buffer[..count], clock.now());
        if count < room {
            self.deframer.drained(before);
        }
        count
    }
}

impl<L: Read + Write + Send> Port for Modem<L> {
    fn service(&mut self, clock: &dyn Clock) {
        self.write(clock.now());
        self.read(clock);
    }

    fn service_due(&self) -> Duration {
        self.pacer.next_due().min(self.deframer.waiting_since().map_or(Duration::MAX, |since| since + POLL))
    }

    fn transmit(&mut self, now: Duration, packet: &Packet) {
        self.state.errors.unsent += u64::from(!self.pacer.load(packet));
        self.write(now);
    }

    fn receive(&mut self, now: Duration) -> Option<Reception> {
        let (packet, last_octet) = self.deframer.take()?;
        let end = (last_octet + OCTET).min(now);
        Some(Reception { start: end.saturating_sub(self.settings.frame_time(packet.len())), end, packet })
    }

    fn heard_until(&self, now: Duration) -> Duration {
        self.deframer.horizon().saturating_sub(self.settings.frame_time(1)).min(now)
    }

    fn arriving(&self) -> Option<Duration> {
        None
    }

    fn state(&self) -> Option<InterfaceState> {
        Some(self.state)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It takes octets only while it is open.
    struct Gate(bool);

    impl Read for Gate {
        fn read(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
            Err(ErrorKind::WouldBlock.into())
        }
    }

    impl Write for Gate {
        fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
            if self.0 { Ok(octets.len()) } else { Err(ErrorKind::WouldBlock.into()) }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_line_that_takes_nothing_for_five_seconds_on_end_has_failed() {
        let mut modem = Modem::new(Gate(false), LinkSettings::default(), None);
        let failed_at = (0..20).find(|&second| {
            modem.line.0 = second == 4;
            modem.transmit(Duration::from_secs(second), &[0; 4].into_iter().collect());
            modem.state.fault.is_some()
        });
        assert_eq!((failed_at, modem.state.fault), (Some(11), Some(InterfaceFault::Io(libc::ETIMEDOUT))));
    }
}
