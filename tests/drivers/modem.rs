//! The modem's driver and emulator in virtual time.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_drivers::{Modem, Role};
use fieldloop_h1::{Frame, MAX_PACKET, Node, Packet};
use fieldloop_rt::{InterfaceFault, Port};
use fieldloop_schedules::Plan;
use fieldloop_sim::emulator::{EncoderCounters, ModemBench, ModemOptions};

use super::{Host, ms, quick_example, us, with_valve_key};
use crate::support::{FEEDFORWARD, edit, plan};

/// The datasheet's opening: two octets of preamble, and no jabber timeout.
const OPENING: [u8; 4] = [0xEA, 0x81, 0x00, 0xAE];

struct Desk {
    bench: ModemBench,
    now: Duration,
    /// The error number with which reads fail.
    broken: Option<i32>,
}

#[derive(Clone)]
struct Line(Arc<Mutex<Desk>>);

impl Read for Line {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut desk = self.0.lock().unwrap();
        desk.broken.map_or(Ok(()), |number| Err(io::Error::from_raw_os_error(number)))?;
        let octets = desk.bench.read(buffer.len());
        if octets.is_empty() { Err(ErrorKind::WouldBlock.into()) } else { octets.as_slice().read(buffer) }
    }
}

impl Write for Line {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().bench.write(octets);
        Ok(octets.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Line {
    fn new(plan: &Plan, batch: Duration) -> Self {
        let mut options = ModemOptions::default();
        options.batch = batch;
        let bench = ModemBench::new(plan, 0, options).unwrap();
        Self(Arc::new(Mutex::new(Desk { bench, now: Duration::ZERO, broken: None })))
    }

    fn pass(&self, span: Duration) -> Duration {
        let desk = &mut *self.0.lock().unwrap();
        desk.now += span;
        desk.bench.advance(desk.now);
        desk.now
    }

    fn counters(&self) -> EncoderCounters {
        self.0.lock().unwrap().bench.counters
    }

    fn start(&self, plan: &Plan, role: Role) -> Result<Modem<Self>, Problem> {
        let devices: Vec<_> = plan.segments[0].devices.iter().map(|device| device.node).collect();
        Modem::start(self.clone(), plan.segments[0].settings, &devices, role, &mut || self.pass(us(100)))
    }

    fn host(&self, plan: &Plan) -> Host<'_> {
        let (modem, epoch) = (self.start(plan, Role::Host).unwrap(), self.pass(ms(0)));
        Host::new(plan, vec![Box::new(modem)], move |now| _ = self.pass(epoch + now - self.pass(ms(0))))
    }
}

/// An intact frame that no device answers.
fn frame_of(length: usize) -> Packet {
    Frame::Other { control: 0x12, body: &vec![0x55; length - 3] }.emit().unwrap()
}

#[test]
fn the_emulator_needs_the_opening_and_really_overflows_underruns_and_cuts_a_jabber_off() {
    let outcome = |writes: &[&[u8]]| {
        let mut line = Line::new(&plan(FEEDFORWARD), ms(0));
        for octets in writes {
            line.write_all(octets).unwrap();
            line.pass(ms(50));
        }
        let EncoderCounters { frames, broken, overflows, .. } = line.counters();
        (frames, broken, overflows > 0)
    };
    let opened = |opening: [u8; 4], length| [&opening[..], &frame_of(length)].concat();
    assert_eq!(outcome(&[&frame_of(10)]), (0, 0, false));
    assert_eq!(outcome(&[&opened([0xEA, 0xA0, 0, 0xAE], 10)]), (0, 0, false));
    // n octets are in after 173.6 n µs, and one leaves every 256 µs from 942 µs on: 16 are waiting at n = 41.
    assert_eq!(outcome(&[&opened(OPENING, 40)]), (1, 0, false));
    assert_eq!(outcome(&[&opened(OPENING, 45)]), (1, 1, true));
    assert_eq!(outcome(&[&opened(OPENING, 20)[..12], &opened(OPENING, 20)[12..]]), (1, 1, false));
    assert_eq!(outcome(&[&opened([0xEA, 0x81, 2, 0xAE], 20)]), (1, 1, false));
}

#[test]
fn the_emulator_passes_an_octet_every_256_us_or_batches_them() {
    let arrivals = |batch| {
        let plan = plan(FEEDFORWARD);
        let mut line = Line::new(&plan, batch);
        let probe = Frame::ProbeNode { node: Node(0x14), probe: plan.segments[0].settings.probe() };
        line.write_all(&[&OPENING[..], &probe.emit().unwrap()].concat()).unwrap();
        let reads = (0..20_000).filter_map(|_| Some((line.pass(us(1)), line.read(&mut [0; 64]).ok()?)));
        reads.collect::<Vec<_>>()
    };
    let direct = arrivals(ms(0));
    assert!(direct.len() == 11 && direct.windows(2).all(|pair| pair[1].0 - pair[0].0 == us(256)), "{direct:?}");
    assert_eq!(arrivals(ms(16)), [(ms(16), 11)]);
}

#[test]
fn frames_of_every_length_are_paced_even_by_a_worker_that_is_2_ms_late() {
    for (overhead, lateness) in [(3, 0), (4, 0), (10, 0), (3, 2000), (4, 700), (10, 2000)] {
        let plan = plan(&edit(FEEDFORWARD, "[segment.H1]", &format!("[segment.H1]\nphysical_overhead = {overhead}")));
        let line = Line::new(&plan, ms(0));
        let mut modem = line.start(&plan, Role::Listener).unwrap();
        for length in 3..=MAX_PACKET {
            // As soon as the driver will take it, which is before the one before has ended.
            modem.transmit(line.pass(ms(0)), &frame_of(length));
            while modem.service_due() < Duration::MAX {
                modem.service(&line.pass(modem.service_due().saturating_sub(line.pass(ms(0))) + us(lateness)));
            }
        }
        line.pass(ms(20));
        let counters = line.counters();
        assert_eq!((counters.frames, counters.broken, counters.overflows), (270, 0, 0), "{overhead}, {lateness}");
        assert_eq!(modem.state().unwrap().errors, Default::default());
    }
}

#[test]
fn an_underrun_is_counted_and_costs_only_its_own_frame() {
    let plan = plan(FEEDFORWARD);
    let line = Line::new(&plan, ms(0));
    let mut modem = line.start(&plan, Role::Listener).unwrap();
    for pause in [ms(12), ms(1)] {
        modem.transmit(line.pass(ms(0)), &frame_of(100));
        (0..50).for_each(|_| modem.service(&line.pass(pause)));
    }
    assert_eq!((line.counters().frames, line.counters().broken, modem.state().unwrap().errors.underruns), (2, 1, 1));
}

#[test]
fn the_loop_closes_through_a_uart_and_through_adapters_after_a_download() {
    let plan = plan(&with_valve_key("id = \"0000000001VALVE\"\nsimulate = { factory_new = true }"));
    for batch in [ms(0), ms(1), ms(4)] {
        let line = Line::new(&plan, batch);
        let mut host = line.host(&plan);
        host.run(ms(20_000));
        host.closes_the_loop();
        assert_eq!(host.link(1).nodes[2].0.downloads.count, 1);
        assert_eq!((line.counters().broken, line.counters().overflows), (0, 0));
        // Five characters to the modem take 0.87 ms, and the adapter holds the answer for up to its timer.
        let turnaround = host.link(1).interface.unwrap().turnaround.unwrap();
        assert!((us(868)..us(1400) + batch).contains(&turnaround), "{turnaround:?} for {batch:?}");
    }
}

#[test]
fn a_slow_adapter_is_refused_and_works_with_the_settings_that_the_refusal_names() {
    let quick = plan(FEEDFORWARD);
    let refusal = Line::new(&quick, ms(16)).start(&quick, Role::Host).err().unwrap();
    assert!(refusal.cause.contains("turnaround") && refusal.cause.ends_with("not 15.4"), "{refusal}");
    let settings = refusal.remedy.split_once("give the segment ").unwrap().1.replace(", ", "\n");
    let slow = plan(&edit(&quick_example(), "publication = \"30ms\"", &settings));
    Line::new(&slow, ms(16)).host(&slow).closes_the_loop();
}

#[test]
fn settings_that_the_part_cannot_follow_are_refused() {
    for (key, remedy) in [("physical_overhead = 11", "3 to 10"), ("min_inter_pdu_delay = 3", "delay = 4")] {
        let plan = plan(&edit(FEEDFORWARD, "publication = \"30ms\"", key));
        assert!(Line::new(&plan, ms(0)).start(&plan, Role::Host).err().unwrap().remedy.ends_with(remedy));
    }
}

#[test]
fn under_a_backup_it_measures_without_sending_and_is_then_given_the_link() {
    let plan = plan(&with_valve_key("class = \"link_master\""));
    let busy = |batch| {
        let line = Line::new(&plan, batch);
        line.pass(ms(3000));
        line
    };
    let (slow, quick) = (busy(ms(16)), busy(ms(1)));
    // The adapter's 16 ms, 1 ms for the way out, and five characters.
    let refusal = slow.start(&plan, Role::Host).err().unwrap();
    assert!(refusal.cause.contains("turnaround of 17.9 ms"), "{refusal}");
    let mut host = quick.host(&plan);
    assert_eq!((slow.counters().frames, quick.counters().frames), (0, 0));
    host.run(ms(10_000));
    assert_eq!((host.link(1).scheduler, host.link(1).counters.rival_frames.count), (Some(Node::HOST), 0));
}

#[test]
fn with_nobody_on_the_bus_it_starts_unmeasured() {
    let (plan, empty) = (plan(FEEDFORWARD), plan("format = 1\nsegment.H1 = { interface = 'sim', macrocycle = '1s' }"));
    assert_eq!(Line::new(&empty, ms(0)).start(&plan, Role::Host).unwrap().state().unwrap().turnaround, None);
}

#[test]
fn a_read_error_takes_the_port_out_of_use() {
    let plan = plan(FEEDFORWARD);
    for (number, fault) in [(libc::EIO, InterfaceFault::Unplugged), (libc::EPROTO, InterfaceFault::Io(libc::EPROTO))] {
        let line = Line::new(&plan, ms(0));
        let mut host = line.host(&plan);
        host.run(ms(5000));
        assert_eq!(host.get("LL1.IN.STATUS"), "good");
        line.0.lock().unwrap().broken = Some(number);
        host.run(ms(2500));
        assert_eq!(host.link(1).interface.map(|it| (it.down, it.fault)), Some((true, Some(fault))));
        assert_eq!(host.get("LL1.IN.STATUS"), "bad:no_comm_last_value");
    }
}
