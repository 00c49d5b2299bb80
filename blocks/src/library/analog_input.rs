//! Analog input.

use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, IoOpts, StatusOpts};
use crate::parameter::{Initial, choice};
use crate::parts::input::{self, Simulate};
use crate::parts::{Filter, Header, InputChange, header};
use crate::scale::Scale;
use crate::signal::{LARGEST, bounded};
use crate::state::inner_state;
use crate::{Access, Channel, Cycle, Dimension, Mode, Parameter, Refusal, Signal, Status, Write};

choice! {
    /// `L_TYPE`: how a reading becomes the process value.
    Linearization {
        Indirect = 2 "indirect",
        Direct = 1 "direct",
        SquareRoot = 3 "indirect_square_root",
        Uninitialized = 0 "uninitialized",
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct AnalogInput {
    header: Header,
    pv: Signal,
    out: Signal,
    field_value: Signal,
    simulate: Simulate<f64>,
    transducer_scale: Scale,
    out_scale: Scale,
    io_options: IoOpts,
    status_options: StatusOpts,
    channel: u16,
    linearization: Linearization,
    low_cut: f64,
    filter: Filter,
    /// From a change of the plant file until the next execution.
    former_range: Option<FormerRange>,
}

inner_state!(AnalogInput { filter, former_range });

/// What the block had under its old scales.
#[derive(Clone, Copy, Debug, Default)]
struct FormerRange {
    /// The last reading, and the unfiltered process value of that.
    reading: f64,
    value: f64,
    /// The reading that the filter's output stood for.
    filtered_reading: f64,
}

inner_state!(FormerRange { reading, value, filtered_reading });

const STATUS_OPTIONS: StatusOpts = StatusOpts::PROPAGATE_FAULT_FORWARD
    .union(StatusOpts::UNCERTAIN_IF_LIMITED)
    .union(StatusOpts::BAD_IF_LIMITED)
    .union(StatusOpts::UNCERTAIN_IF_MAN);

declare_block! {
    AnalogInput, "AI", "Analog input: scales, linearises and filters a measurement.", [Oos, Man, Auto];
    PV = 7, pv: Parameter::dynamic("The process value, in every mode.").on("OUT_SCALE");
    OUT = 8, out: Parameter::main_output("PV in Auto; the operator's value in Man.")
        .on("OUT_SCALE").initially_at(Initial::ScaleBottom);
    SIMULATE = 9, simulate: input::SIMULATE.on("XD_SCALE");
    XD_SCALE = 10, transducer_scale: Parameter::scale("The range of the channel's reading.");
    OUT_SCALE = 11, out_scale: Parameter::scale("The range of PV and OUT.");
    GRANT_DENY = 12, header.grant_deny: header::GRANT_DENY;
    IO_OPTS = 13, io_options: Parameter::options("Input options.", IoOpts::LOW_CUTOFF.bits());
    STATUS_OPTS = 14, status_options: Parameter::options("What status OUT gets.", STATUS_OPTIONS.bits());
    CHANNEL = 15, channel: input::CHANNEL;
    L_TYPE = 16, linearization: Parameter::setting("How the reading becomes PV.").writable(Access::Manual);
    LOW_CUT = 17, low_cut: Parameter::setting("With the option low_cutoff, a PV below this is zero.").on("OUT_SCALE");
    PV_FTIME = 18, filter.time_constant: Parameter::time("The time constant of the filter on PV.");
    FIELD_VAL = 19, field_value: Parameter::dynamic("The reading in percent of XD_SCALE, unfiltered.")
        .measured_in(Dimension::Percent);
    @alarms analog at 20 on "OUT_SCALE";
}

impl AnalogInput {
    /// The reading in percent and as a process value, unless either is too large to be a measurement.
    #[inline(always)]
    fn convert(&self, reading: f64) -> Option<(f64, f64)> {
        let fraction = self.transducer_scale.fraction(reading);
        let value = match self.linearization {
            Linearization::Direct | Linearization::Uninitialized => reading,
            Linearization::Indirect => self.transducer_scale.convert(reading, &self.out_scale),
            Linearization::SquareRoot => self.out_scale.at(fraction.max(0.0).sqrt()),
        };
        let cut = self.io_options.contains(IoOpts::LOW_CUTOFF) && value < self.low_cut;
        let percent = 100.0 * fraction;
        (percent.abs() <= LARGEST && value.abs() <= LARGEST).then_some((percent, if cut { 0.0 } else { value }))
    }

    /// The reading that gives this process value.
    fn reading_of(&self, value: f64) -> f64 {
        match self.linearization {
            Linearization::Direct | Linearization::Uninitialized => value,
            Linearization::Indirect => self.out_scale.convert(value, &self.transducer_scale),
            Linearization::SquareRoot => self.transducer_scale.at(self.out_scale.fraction(value).powi(2)),
        }
    }

    /// Whether it makes other values of the same readings than `old` did.
    pub(super) fn converts_unlike(&self, old: &Self) -> bool {
        // Three points tell lines and square roots apart.
        [0.0, 0.5, 1.0].into_iter().map(|fraction| old.transducer_scale.at(fraction)).any(|reading| {
            let [before, after] = [old, self].map(|block| block.convert(reading).map(|(_, value)| value as f32));
            before != after
        })
    }

    /// Negative if the process value falls as the reading rises.
    fn sense_of_conversion(&self) -> f64 {
        match self.linearization {
            Linearization::Direct | Linearization::Uninitialized => 1.0,
            Linearization::Indirect | Linearization::SquareRoot => self.out_scale.span() * self.transducer_scale.span(),
        }
    }

    /// Carries the filter over to the scales of a new plant file. If the transmitter has been re-ranged too, the
    /// `reading` has changed and the process value has not, and then the filter is right as it is.
    fn convert_filter(&mut self, reading: Signal) {
        let Some(former) = self.former_range.take() else { return };
        let distance = |from: f64| (reading.value - from).abs();
        if !reading.status.is_bad() && distance(self.reading_of(former.value)) < distance(former.reading) {
            return;
        }
        match self.convert(former.filtered_reading) {
            Some((_, value)) if self.filter.value().is_some() => {
                self.filter.restart_at(value);
                self.pv.value = value;
            }
            _ => self.filter.interrupt(),
        }
    }

    #[inline(always)]
    fn measure(&mut self, (percent, value): (f64, f64), cycle: &Cycle) {
        self.field_value.value = percent;
        self.pv.value = self.filter.follow(value, cycle);
    }
}

impl Algorithm for AnalogInput {
    const CRUISES: bool = true;

    #[inline]
    fn execute(&mut self, cycle: &Cycle, channel: &mut Channel) {
        let mut reading = self.simulate.read(channel);
        self.convert_filter(reading);
        if self.header.goes_out_of_service(self.simulate.is_misconfigured() || self.conflict(L_TYPE).is_some()) {
            for signal in [&mut self.pv, &mut self.out, &mut self.field_value] {
                signal.status = Status::OUT_OF_SERVICE;
            }
            return self.filter.interrupt();
        }
        match self.convert(reading.value) {
            Some(converted) if !reading.status.is_bad() => self.measure(converted, cycle),
            _ => {
                self.filter.hold(cycle);
                if !reading.status.is_bad() {
                    reading.status = Status::BAD;
                }
            }
        }
        self.field_value.status = reading.status.through_gain(self.transducer_scale.span());
        let status = reading.status.through_gain(self.sense_of_conversion());
        self.pv.status = input::measured_status(status, self.status_options);

        self.header.mode.actual = self.header.mode.target;
        input::publish(&mut self.out, self.pv, self.header.mode.actual, self.status_options);
        self.header.errors = self.simulate.errors() | input::input_errors(self.pv.status);
        self.header.cruising = self.header.mode.actual == Mode::Auto && !reading.status.is_bad();
    }

    #[inline(always)]
    fn cruise(&mut self, cycle: &Cycle, channel: &mut Channel) -> bool {
        let Some(converted) = self.simulate.glide(channel).and_then(|reading| self.convert(reading)) else {
            return false;
        };
        self.measure(converted, cycle);
        self.out.value = self.pv.value;
        true
    }

    #[inline(always)]
    fn watched(&self) -> Watched {
        Watched::analog(self.out, &self.out_scale)
    }

    fn handed_on(&self) -> BlockErr {
        input::propagated(self.out.status, self.status_options)
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        (index == L_TYPE && self.linearization == Linearization::Uninitialized).then_some(Refusal::Uninitialized)
    }

    fn overrides(&self, write: &Write) -> Option<Refusal> {
        self.simulate.overrides(write).filter(|_| write.index == SIMULATE)
    }

    fn prepare_to_rerange(&mut self) {
        let reading = bounded(self.transducer_scale.at(0.01 * self.field_value.value));
        if let (None, Some((_, value)), Some(filtered)) =
            (self.former_range, self.convert(reading), self.filter.value())
        {
            self.former_range =
                Some(FormerRange { reading, value, filtered_reading: bounded(self.reading_of(filtered)) });
        }
    }

    /// Another channel is no step in the process, so the filter must not smear it.
    fn input_changed(&mut self, _index: u8, _change: InputChange) {
        self.filter.interrupt();
    }

    fn written(&mut self, index: u8) {
        if matches!(index, XD_SCALE | OUT_SCALE | L_TYPE) && self.former_range.is_none() {
            self.filter.interrupt();
        }
    }
}
