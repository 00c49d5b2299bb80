//! The two ends of the host's attachment to a simulated wire. They may be on different threads.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fieldloop_h1::{Frame, Packet};
use fieldloop_rt::{Port, Reception};
use ringbuf::traits::{Consumer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

/// Frames in each direction: about half a second of a busy link.
const BACKLOG: usize = 64;

/// What the wire tells the host beside its frames, in nanoseconds of the host's time.
struct Shared {
    settled: AtomicU64,
    /// When two frames last ran into each other.
    collision: AtomicU64,
}

struct HostEnd {
    outgoing: HeapProd<(Duration, Packet)>,
    /// Frames are put here as they start, and held back until they have ended.
    incoming: HeapCons<Reception>,
    shared: Arc<Shared>,
}

/// Its times are the simulation's.
pub(crate) struct WireEnd {
    from_host: HeapCons<(Duration, Packet)>,
    to_host: HeapProd<Reception>,
    shared: Arc<Shared>,
    /// When the host's clock read zero.
    epoch: Duration,
}

/// A port for a host that starts at `epoch`.
pub(crate) fn pair(epoch: Duration) -> (Box<dyn Port>, WireEnd) {
    let ((outgoing, from_host), (to_host, incoming)) = (HeapRb::new(BACKLOG).split(), HeapRb::new(BACKLOG).split());
    let shared = Arc::new(Shared { settled: AtomicU64::new(0), collision: AtomicU64::new(u64::MAX) });
    (
        Box::new(HostEnd { outgoing, incoming, shared: Arc::clone(&shared) }),
        WireEnd { from_host, to_host, shared, epoch },
    )
}

impl Port for HostEnd {
    fn transmit(&mut self, now: Duration, packet: &Packet) {
        _ = self.outgoing.try_push((now, packet.clone()));
    }

    fn receive(&mut self, now: Duration) -> Option<Reception> {
        let mut frame = self.arriving().filter(|&end| end <= now).and_then(|_| self.incoming.try_pop())?;
        // A frame that was intact when it started may have been run into since.
        let collision = Duration::from_nanos(self.shared.collision.load(Ordering::Relaxed));
        if (frame.start..frame.end).contains(&collision) && Frame::parse(&frame.packet).is_ok() {
            frame.packet[0] ^= 0xFF;
        }
        Some(frame)
    }

    fn heard_until(&self, now: Duration) -> Duration {
        // Pairs with the release in `settle`: every frame that started by then is in the ring.
        let settled = Duration::from_nanos(self.shared.settled.load(Ordering::Acquire)).min(now);
        self.incoming.iter().find(|frame| frame.end > now).map_or(settled, |frame| frame.start.min(settled))
    }

    fn arriving(&self) -> Option<Duration> {
        self.incoming.try_peek().map(|frame| frame.end)
    }
}

impl WireEnd {
    /// Whether the host has let go of its end.
    pub(crate) fn is_abandoned(&self) -> bool {
        Arc::strong_count(&self.shared) == 1
    }

    /// When the host's next frame was sent.
    pub(crate) fn next_from_host(&self) -> Option<Duration> {
        self.from_host.try_peek().map(|(sent, _)| self.epoch + *sent)
    }

    pub(crate) fn take_from_host(&mut self, now: Duration) -> Option<Packet> {
        self.next_from_host()
            .filter(|&sent| sent <= now)
            .and_then(|_| self.from_host.try_pop())
            .map(|(_, packet)| packet)
    }

    /// A host that has stopped listening loses frames, as a real interface's buffer would.
    pub(crate) fn pass_to_host(&mut self, Reception { start, end, packet }: Reception) {
        _ = self.to_host.try_push(Reception { start: self.on_host(start), end: self.on_host(end), packet });
    }

    fn on_host(&self, time: Duration) -> Duration {
        time.saturating_sub(self.epoch)
    }

    pub(crate) fn report_collision(&self, time: Duration) {
        self.shared.collision.store(self.on_host(time).as_nanos() as u64, Ordering::Relaxed);
    }

    /// Tells the host that the wire has been simulated up to `time`.
    pub(crate) fn settle(&self, time: Duration) {
        self.shared.settled.store(self.on_host(time).as_nanos() as u64, Ordering::Release);
    }
}
