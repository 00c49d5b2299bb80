//! Signals as they are published, and subscriptions as blocks see them.

use fieldloop_blocks::{Signal, Status};
use fieldloop_h1::{Reading, Sample};

/// A signal as it goes on the bus.
pub fn signal_to_sample(signal: Signal, discrete: bool) -> Sample {
    let status = signal.status.0;
    if discrete {
        Sample::Discrete { status, value: signal.value as u8 }
    } else {
        Sample::Analog { status, value: signal.value as f32 }
    }
}

/// A subscription as the input that it feeds.
pub fn reading_to_signal(reading: Reading) -> Signal {
    let unpack = |sample| match sample {
        Sample::Analog { status, value } => Signal::new(value.into(), Status(status)),
        Sample::Discrete { status, value } => Signal::new(value.into(), Status(status)),
    };
    match reading {
        Reading::Awaited => Signal::new(0.0, Status::AWAITED),
        Reading::NeverHeard => Signal::new(0.0, Status::NO_COMM_NO_VALUE),
        Reading::Current(sample) => unpack(sample),
        Reading::Stale(sample) => Signal { status: Status::NO_COMM_LAST_VALUE, ..unpack(sample) },
    }
}
