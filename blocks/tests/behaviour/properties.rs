//! What holds for every block, whatever is done to it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fieldloop_blocks::snapshot::Part;
use fieldloop_blocks::state::{Extent, Layouts};
use fieldloop_blocks::{
    Block, BlockType, Class, Cycle, Mode, Resource, Selector, Signal, Status, Type, Value, Wire, Wiring, Write,
};
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

#[derive(Clone, Debug)]
enum Event {
    /// The parameter, its member and the value are picked by these numbers. With `offline` it is written in OOS.
    Write {
        parameter: usize,
        member: usize,
        number: f64,
        code: u16,
        offline: bool,
    },
    Mode(usize),
    Input(usize, Signal),
    /// A new number with the same status.
    Drift(usize, f64),
    Execute(Duration, bool),
    PowerCycle,
}

fn number() -> impl Strategy<Value = f64> {
    let extremes = [0.0, 1e-300, 2e-38, -2e-38, 3.4e38, -3.4e38, 1e308, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
    prop_oneof![6 => -20.0..120.0, 3 => -0.5..2.0, 2 => prop::sample::select(extremes.to_vec()), 1 => any::<f64>()]
}

fn event() -> impl Strategy<Value = Event> {
    let status = prop_oneof![3 => Just(0x80), 1 => Just(0xC0), 1 => Just(0xC4), 2 => any::<u8>()].prop_map(Status);
    let elapsed = prop::sample::select(vec![0, 1, 50_000, 100_000_000, 100_000_000, 1_000_000_000, u64::MAX]);
    prop_oneof![
        8 => (0..1000usize, 0..20usize, number(), any::<u16>(), any::<bool>())
            .prop_map(|(parameter, member, number, code, offline)| Event::Write { parameter, member, number, code, offline }),
        2 => (0..1000usize).prop_map(Event::Mode),
        8 => (0..1000usize, number(), status).prop_map(|(wire, value, status)| Event::Input(wire, Signal::new(value, status))),
        12 => (elapsed, prop::bool::weighted(0.05)).prop_map(|(nanos, fault)| Event::Execute(Duration::from_nanos(nanos), fault)),
        1 => Just(Event::PowerCycle),
    ]
}

/// Mostly numbers that move, so that blocks have time to settle.
fn calm_event() -> impl Strategy<Value = Event> {
    let status = prop::sample::select(vec![0x80, 0xC0, 0xC4]).prop_map(Status);
    prop_oneof![
        6 => event(),
        1 => (0..1000usize, status).prop_map(|(wire, status)| Event::Input(wire, Signal::new(50.0, status))),
        5 => (0..1000usize, number()).prop_map(|(wire, value)| Event::Drift(wire, value)),
        5 => Just(Event::Execute(Duration::from_millis(100), false)),
    ]
}

fn read(block: &Block, name: &str) -> Option<f64> {
    block.block_type().named(name.split('.').next()?)?;
    Selector::find(block.block_type(), name).ok()?.read(block)?.number()
}

fn set_mode(block: &mut Block, mode: Mode) {
    _ = block.write(&Write::to(5).with(0, Value::Code(mode as u32)));
}

fn check_finite(block: &Block, outputs: &[Signal]) -> Result<(), TestCaseError> {
    for parameter in block.block_type().parameters.iter().filter(|parameter| parameter.class != Class::Static) {
        for value in (0..parameter.members.len()).filter_map(|member| block.get(parameter.index, member)?.number()) {
            prop_assert!((value as f32).is_finite(), "{} is {value}", parameter.name);
        }
    }
    prop_assert!(outputs.iter().all(|wire| (wire.value as f32).is_finite()));
    Ok(())
}

fn check_limits(block: &Block) -> Result<(), TestCaseError> {
    let (mode, Some(out)) = (block.actual_mode(), read(block, "OUT")) else { return Ok(()) };
    let overrange = |scale: &str| {
        let (start, end) =
            (read(block, &format!("{scale}.EU_0")).unwrap(), read(block, &format!("{scale}.EU_100")).unwrap());
        let margin = 0.100_000_1 * (end - start).abs();
        start.min(end) - margin..=start.max(end) + margin
    };
    let options =
        Selector::find(block.block_type(), "CONTROL_OPTS").map(|options| options.print(block)).unwrap_or_default();
    let freed = (mode == Mode::Man && options.contains("no_out_limits_in_man"))
        || (mode == Mode::Lo && options.contains("no_out_limits_in_tracking"));
    if let (Some(low), Some(high), false) = (read(block, "OUT_LO_LIM"), read(block, "OUT_HI_LIM"), mode == Mode::Oos) {
        let scale = if freed { overrange("OUT_SCALE") } else { low..=high };
        prop_assert!((low.min(*scale.start())..=high.max(*scale.end())).contains(&out), "{out} in {mode:?}");
    }
    prop_assert!(!block.block_type().drives_channel() || overrange("XD_SCALE").contains(&out), "{out} in {mode:?}");
    Ok(())
}

/// A block on its wires: first the inputs, then the channels' readings, and from `RESULTS` on the drives and the outputs.
struct Subject {
    block: Block,
    wiring: Wiring,
    wires: [Signal; 64],
    /// How many wires it reads.
    sources: usize,
    /// The latest snapshot comes first.
    snapshots: [Vec<AtomicU64>; 2],
}

impl Subject {
    const RESULTS: u32 = 32;

    /// A block with `occasional` inputs linked does not cruise.
    fn new(block_type: &BlockType, occasional: bool) -> Self {
        let mut wiring = Wiring::default();
        (0..)
            .zip(block_type.inputs().filter(|input| occasional || !input.occasional))
            .for_each(|(wire, input)| wiring.link(block_type, input.index, Wire(wire)));
        let inputs = block_type.inputs().count();
        (0..block_type.channels()).for_each(|lane| wiring.set_reading(lane, Wire((inputs + lane) as u32)));
        (wiring.drive, wiring.outputs) = (Wire(Self::RESULTS), Wire(Self::RESULTS + 16));
        let snapshots = [(); 2].map(|()| (0..Part::Dynamic.words(block_type)).map(|_| AtomicU64::new(0)).collect());
        Self {
            block: block_type.instantiate(),
            wiring,
            wires: [Signal::good(50.0); 64],
            sources: (inputs + block_type.channels()).max(1),
            snapshots,
        }
    }

    fn undergo(&mut self, event: &Event) {
        let (block_type, block) = (self.block.block_type(), &mut self.block);
        match *event {
            Event::Write { parameter, member, number, code, offline } => {
                let (parameter, target) =
                    (&block_type.parameters[parameter % block_type.parameters.len()], block.target_mode());
                let member = member % parameter.members.len();
                let value = match parameter.members[member].kind {
                    Type::Number => Value::Number(number),
                    Type::Options { names, .. } => {
                        let accepts = |bit: &u32| {
                            parameter.check(&Write::to(parameter.index).with(member, Value::Code(*bit))).is_ok()
                        };
                        Value::Code(names.iter().map(|named| u32::from(named.code & code)).filter(accepts).sum())
                    }
                    Type::Choice(_) => Value::Code((code % 10).into()),
                    _ if parameter.name.ends_with("_PRI") => Value::Code((code % 17).into()),
                    Type::Integer { .. } if code % 4 > 0 => Value::Code((code % 3).into()),
                    _ => Value::Code((code % 256).into()),
                };
                offline.then(|| set_mode(block, Mode::Oos));
                _ = block.write(&Write::to(parameter.index).with(member, value));
                offline.then(|| set_mode(block, target));
            }
            Event::Mode(pick) => set_mode(block, block_type.modes[pick % block_type.modes.len()]),
            Event::Input(wire, signal) => self.wires[wire % self.sources] = signal,
            Event::Drift(wire, value) => self.wires[wire % self.sources].value = value,
            Event::PowerCycle => *block = block.power_cycled(),
            Event::Execute(elapsed, fault_state) => {
                let mut resource = Resource::default();
                resource.fault_state = fault_state;
                let cycle = Cycle::new(elapsed).in_resource(resource);
                self.snapshots.reverse();
                block.step(&cycle, &self.wiring, &mut self.wires, &self.snapshots[0]);
            }
        }
    }

    /// Whether `event` would make it cruise. Every full execution packs the modes and a cruise only the numbers, so
    /// a copy of the block is given a buffer that shows OOS, in which no block cruises.
    fn would_cruise(&self, event: &Event) -> bool {
        let block_type = self.block.block_type();
        let mut copy = Self::new(block_type, false);
        set_mode(&mut copy.block, Mode::Oos);
        copy.undergo(&Event::Execute(Duration::ZERO, false));
        copy.snapshots.reverse();
        copy = Self { block: self.block.clone(), wiring: self.wiring, wires: self.wires, ..copy };
        copy.undergo(event);
        copy.shown().actual_mode() != copy.block.actual_mode()
    }

    /// The block as its latest snapshot shows it.
    fn shown(&self) -> Block {
        let mut shown = self.block.block_type().instantiate();
        let words: Vec<_> = self.snapshots[0].iter().map(|word| word.load(Ordering::Relaxed)).collect();
        shown.unpack(Part::Dynamic, &words).unwrap();
        shown
    }

    /// All that others can see of it, but for the count of writes.
    fn appearance(&self) -> (Vec<(u64, Status)>, Vec<u64>) {
        let (block_type, shown) = (self.block.block_type(), self.shown());
        let parameters = block_type
            .parameters
            .iter()
            .filter(|it| it.class != Class::Static && !["ST_REV", "UPDATE_EVT"].contains(&it.name));
        let members = parameters.flat_map(|it| (0..it.members.len()).map(|member| (it.index, member)));
        let bits = members.map(|(index, member)| match shown.get(index, member).unwrap() {
            Value::Number(number) => number.to_bits(),
            Value::Code(code) => code.into(),
            Value::Text(_) => 0,
        });
        (self.wires.iter().map(|wire| (wire.value.to_bits(), wire.status)).collect(), bits.collect())
    }
}

fn torment(block_type: &BlockType, events: &[Event]) -> Result<(), TestCaseError> {
    let mut subject = Subject::new(block_type, events.len().is_multiple_of(2));
    for event in events {
        let allocations = allocation_counter::measure(|| subject.undergo(event)).count_total;
        // A power cycle makes a new block, which shows that the counter counts.
        prop_assert_eq!(allocations > 0, matches!(event, Event::PowerCycle), "{:?}", event);
        if matches!(event, Event::Execute(..)) {
            prop_assert!(block_type.modes.contains(&subject.block.actual_mode()));
            check_finite(&subject.block, &subject.wires[Subject::RESULTS as usize..])?;
            check_limits(&subject.block)?;
        }
    }
    Ok(())
}

const ALARMS: [(&str, &str); 9] = [
    ("ALARM_HYS", "10"),
    ("HI_LIM", "70"),
    ("HI_PRI", "9"),
    ("HI_DELAY_ON", "0.3"),
    ("LO_LIM", "20"),
    ("LO_PRI", "4"),
    ("LO_DELAY_OFF", "0.2"),
    ("DV_HI_LIM", "40"),
    ("DV_HI_PRI", "5"),
];

fn twins(block_type: &BlockType, alarmed: bool, occasional: bool) -> (Subject, Subject) {
    let (mut subject, mut twin) = (Subject::new(block_type, occasional), Subject::new(block_type, occasional));
    for (name, value) in ALARMS.into_iter().filter(|(name, _)| alarmed && block_type.named(name).is_some()) {
        let write = Selector::find(block_type, name).unwrap().parse(value, None).unwrap();
        [&mut subject, &mut twin].into_iter().for_each(|it| it.block.configure(&write).unwrap());
    }
    (subject, twin)
}

/// Any write makes the next execution a full one, so a twin whose `STRATEGY` is written every time never cruises.
/// Returns how often the subject has.
fn compare_with_full_execution(block_type: &BlockType, events: &[Event], alarmed: bool) -> Result<u32, TestCaseError> {
    let (mut subject, mut twin) = twins(block_type, alarmed, events.len().is_multiple_of(4));
    let strategy = Write::to(block_type.named("STRATEGY").unwrap().index).with(0, Value::Code(0));
    let mut cruises = 0;
    for event in events {
        let executes = matches!(event, Event::Execute(..));
        twin.block.write(&strategy).unwrap();
        if executes && subject.would_cruise(event) {
            prop_assert!(!twin.would_cruise(event));
            cruises += 1;
        }
        subject.undergo(event);
        twin.undergo(event);
        if executes {
            prop_assert_eq!(subject.appearance(), twin.appearance());
        }
    }
    Ok(cruises)
}

fn config() -> ProptestConfig {
    ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

#[test]
fn cruising_changes_no_bit_of_any_output_or_snapshot() {
    let cruises = RefCell::new(BTreeMap::<&str, u32>::new());
    let outcome = TestRunner::new(config()).run(
        &(prop::collection::vec(calm_event(), 0..400), any::<bool>()),
        |(events, alarmed)| {
            for block_type in BlockType::ALL {
                let count = compare_with_full_execution(block_type, &events, alarmed)
                    .map_err(|failure| TestCaseError::fail(format!("{}: {failure}", block_type.name)))?;
                *cruises.borrow_mut().entry(block_type.name).or_default() += count;
            }
            Ok(())
        },
    );
    outcome.unwrap();
    // Twins that both execute in full would agree, and show nothing.
    let mut cruises = cruises.into_inner();
    cruises.retain(|_, count| *count > 0);
    println!("{cruises:?}");
    assert!(cruises.keys().eq(&["AI", "AO", "FLC", "LL", "PID"]), "other types have cruised: {cruises:?}");
    assert!(cruises.values().all(|&count| count >= config().cases), "a type has hardly cruised: {cruises:?}");
}

/// The subject turns to new buffers again and again. As in a hot swap it runs on between the note, the copy and the turn.
fn compare_with_copied_buffers(block_type: &BlockType, events: &[Event], alarmed: bool) -> Result<(), TestCaseError> {
    let (mut subject, mut twin) = twins(block_type, alarmed, events.len().is_multiple_of(4));
    let copy = |buffer: &[AtomicU64]| buffer.iter().map(|word| AtomicU64::new(word.load(Ordering::Relaxed))).collect();
    let mut copies = Default::default();
    for (stretch, phase) in events.chunks(1 + events.len() % 5).zip((0..3).cycle()) {
        match phase {
            0 => subject.block.note_buffers_copied(),
            1 => copies = [(); 2].map(|()| copy(&subject.snapshots[1])),
            _ => {
                subject.snapshots = std::mem::take(&mut copies);
                subject.block.turn_to_copied_buffers();
            }
        }
        for event in stretch {
            subject.undergo(event);
            twin.undergo(event);
            if matches!(event, Event::Execute(..)) {
                prop_assert_eq!(subject.appearance(), twin.appearance());
            }
        }
    }
    Ok(())
}

fn words(block: &mut Block) -> Vec<u64> {
    let mut words = Vec::new();
    block.save(Extent::Whole, |word| words.push(word));
    words
}

/// Now and then the twin is replaced by a new block that has only been given its words.
fn compare_with_reloaded(block_type: &BlockType, events: &[Event], alarmed: bool) -> Result<(), TestCaseError> {
    let (mut subject, mut twin) = twins(block_type, alarmed, events.len().is_multiple_of(4));
    let mut layouts = Layouts::default();
    for stretch in events.chunks(9) {
        let saved = layouts.save(&twin.block);
        twin.block = block_type.instantiate();
        saved.load_into(&mut twin.block, &mut layouts);
        for event in stretch {
            subject.undergo(event);
            twin.undergo(event);
        }
        let bits = |it: &Subject| it.wires.map(|wire| (wire.value.to_bits(), wire.status));
        prop_assert_eq!(bits(&subject), bits(&twin));
        prop_assert_eq!(words(&mut subject.block), words(&mut twin.block));
    }
    Ok(())
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn no_block_panics_allocates_passes_its_limits_or_emits_what_is_not_finite(events in prop::collection::vec(event(), 0..400)) {
        for block_type in BlockType::ALL {
            torment(block_type, &events).map_err(|failure| TestCaseError::fail(format!("{}: {failure}", block_type.name)))?;
        }
    }

    #[test]
    fn copied_buffers_show_all_that_changed_after_the_copy(events in prop::collection::vec(calm_event(), 0..300), alarmed: bool) {
        for block_type in BlockType::ALL {
            compare_with_copied_buffers(block_type, &events, alarmed).map_err(|failure| TestCaseError::fail(format!("{}: {failure}", block_type.name)))?;
        }
    }

    #[test]
    fn a_block_that_is_saved_and_loaded_carries_on_bit_for_bit(events in prop::collection::vec(calm_event(), 0..300), alarmed: bool) {
        for block_type in BlockType::ALL {
            compare_with_reloaded(block_type, &events, alarmed).map_err(|failure| TestCaseError::fail(format!("{}: {failure}", block_type.name)))?;
        }
    }

    #[test]
    fn no_stored_words_make_a_block_panic_and_walking_them_allocates_nothing(
        damage in prop::collection::vec(prop::option::weighted(0.2, prop_oneof![0..300u64, number().prop_map(f64::to_bits), any::<u64>()]), 1..500),
        events in prop::collection::vec(event(), 0..40),
    ) {
        for block_type in BlockType::ALL {
            let (mut subject, mut damage) = (Subject::new(block_type, events.len().is_multiple_of(2)), damage.iter().copied().cycle());
            let walking = allocation_counter::measure(|| {
                subject.block.load_words(|| damage.next().flatten());
                subject.block.save(Extent::Whole, drop);
            });
            prop_assert_eq!(walking.count_total, 0);
            events.iter().for_each(|event| subject.undergo(event));
        }
    }

    #[test]
    fn no_text_or_octets_make_a_parser_panic(text in "\\PC{0,12}|[\\[\\]0-9a-z,.:\" -]{0,16}", octets: Vec<u8>, index in 0..70u8) {
        for block_type in BlockType::ALL {
            prop_assert!(Selector::find(block_type, &text).map_or_else(|problem| !problem.remedy.is_empty(), |_| true));
            for parameter in block_type.parameters {
                _ = Selector::from(parameter).parse(&text, None);
            }
            _ = block_type.decode_write(index, octets.first().map(|&member| member.into()), &octets);
            _ = block_type.instantiate().load_view(index % 4, &octets);
        }
    }
}
