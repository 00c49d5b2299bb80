//! A DAC8740H behind a UART at 57600 baud, or behind a USB adapter.

use std::collections::VecDeque;
use std::time::Duration;

use fieldloop_h1::OCTET;
use fieldloop_rt::Port;
use fieldloop_schedules::Plan;

use super::encoder::{Encoder, EncoderCounters, Fifo, Patient};
use crate::Field;

/// A start bit, eight bits and a stop bit.
const CHARACTER: Duration = Duration::from_nanos(10 * 1_000_000_000 / 57_600);
/// The data in one packet of an FTDI adapter, which is sent as soon as it is full.
const USB_PACKET: usize = 62;

/// How a modem is attached.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ModemOptions {
    /// The latency timer of a USB adapter: what is received is passed on only this often. Zero for a plain UART.
    pub batch: Duration,
    /// Wait for a host that is late with the rest of a frame, as no real modem does.
    pub patient: bool,
}

/// A modem on one segment of a simulated field.
pub struct ModemBench {
    field: Field,
    wire: Box<dyn Port>,
    batch: Duration,
    encoder: Box<dyn Encoder>,
    /// Octets on their way, each with when the UART will have passed it.
    from_host: VecDeque<(Duration, u8)>,
    to_host: VecDeque<(Duration, u8)>,
    carrier_until: Duration,
    now: Duration,
    /// What it has made of the host's octets.
    pub counters: EncoderCounters,
}

impl ModemBench {
    /// The modem of the segment at this position of the plan, if there is one.
    pub fn new(plan: &Plan, segment: usize, ModemOptions { batch, patient }: ModemOptions) -> Option<Self> {
        let (field, wires) = Field::without_controller(plan);
        let settings = plan.segments.get(segment)?.settings;
        Some(Self {
            field,
            wire: wires.into_iter().nth(segment)?,
            batch,
            encoder: if patient { Box::new(Patient::new(settings)) } else { Box::new(Fifo::default()) },
            from_host: VecDeque::new(),
            to_host: VecDeque::new(),
            carrier_until: Duration::ZERO,
            now: Duration::ZERO,
            counters: EncoderCounters::default(),
        })
    }

    /// Takes octets that the host writes at the time that has been reached.
    pub fn write(&mut self, octets: &[u8]) {
        let free = self.from_host.back().map_or(self.now, |&(time, _)| time.max(self.now));
        self.from_host.extend((1..).map(|count| free + CHARACTER * count).zip(octets.iter().copied()));
    }

    /// Gives up to `most` of the octets that the host can read at the time that has been reached.
    pub fn read(&mut self, most: usize) -> Vec<u8> {
        let since_timer = self.now.as_nanos().checked_rem(self.batch.as_nanos()).unwrap_or(0);
        let received_by = |time| self.to_host.partition_point(|&(received, _)| received <= time);
        let (timed_out, all) =
            (received_by(self.now - Duration::from_nanos(since_timer as u64)), received_by(self.now));
        let count = timed_out + (all - timed_out) / USB_PACKET * USB_PACKET;
        self.to_host.drain(..count.min(most)).map(|(_, octet)| octet).collect()
    }

    /// Does all that is due up to `now`.
    pub fn advance(&mut self, now: Duration) {
        self.now = now;
        while let Some((time, octet)) = self.from_host.pop_front_if(|(time, _)| *time <= now) {
            self.run_until(time);
            self.encoder.accept(octet, time, self.carrier_until);
        }
        self.run_until(now);
    }

    fn run_until(&mut self, time: Duration) {
        self.encoder.advance(time, self.wire.as_mut(), &mut self.counters);
        self.field.advance(self.encoder.sending_since().map_or(time, |start| start.min(time)));
        // The wire knows a frame from its start, and the decoder passes each octet on as it ends.
        while let Some(frame) = self.wire.arriving().and_then(|end| self.wire.receive(end)) {
            if frame.start >= self.carrier_until {
                let first = frame.end - OCTET * frame.packet.len() as u32 + CHARACTER;
                self.to_host.extend((0..).map(|position| first + OCTET * position).zip(frame.packet));
            }
            self.carrier_until = self.carrier_until.max(frame.end);
        }
    }
}
