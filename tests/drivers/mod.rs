//! The H1 drivers against their emulators: in virtual time, and through a pty and a shared file.

mod card;
mod listing;
mod modem;
mod running;

use std::time::Duration;

use fieldloop_rt::image::LinkState;
use fieldloop_rt::{Controller, Port};
use fieldloop_schedules::Plan;

use crate::support::{FEEDFORWARD, edit, shown};

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

const fn us(count: u64) -> Duration {
    Duration::from_micros(count)
}

/// The example, with a lamp that acts within seconds and a controller tuned to match.
fn quick_example() -> String {
    let text = edit(FEEDFORWARD, "lag = \"40s\", dead_time = \"2s\"", "lag = \"2s\"");
    edit(&text, "GAIN = 2\nRESET = \"40s\"", "GAIN = 0.5\nRESET = \"2s\"")
}

/// The same, with a key added to its valve's device.
fn with_valve_key(key: &str) -> String {
    edit(&quick_example(), "address = 0x16", &format!("address = 0x16\n{key}"))
}

/// A controller in virtual time. `hardware` takes whatever is behind its ports to a time of the controller's.
struct Host<'a> {
    controller: Controller,
    hardware: Box<dyn FnMut(Duration) + 'a>,
    now: Duration,
}

impl<'a> Host<'a> {
    fn new(plan: &Plan, ports: Vec<Box<dyn Port>>, hardware: impl FnMut(Duration) + 'a) -> Self {
        Self { controller: Controller::new(plan, ports).unwrap(), hardware: Box::new(hardware), now: Duration::ZERO }
    }

    /// Workers are stepped only when they ask to be, or after 20 ms as under `run`.
    fn run(&mut self, span: Duration) {
        let (until, mut look_in) = (self.now + span, self.now);
        while self.now < until {
            self.now += us(50);
            (self.hardware)(self.now);
            let due = self.controller.workers.iter_mut().filter(|it| it.next_wake().min(look_in) <= self.now);
            due.for_each(|worker| worker.step(&self.now));
            look_in += if look_in <= self.now { ms(20) } else { ms(0) };
        }
    }

    /// What the host has read over the bus.
    fn get(&self, name: &str) -> String {
        shown(self.controller.desk.image(), name)
    }

    fn link(&self, unit: usize) -> LinkState {
        self.controller.desk.image().link_state(unit).unwrap()
    }

    /// Raises the example's setpoint, and checks that the temperature follows with not one frame lost.
    fn closes_the_loop(&mut self) {
        self.run(ms(20_000));
        assert_eq!([self.get("PID1.MODE_BLK"), self.get("AO1.MODE_BLK")], ["Auto", "Cas"]);
        let (setpoint, before) = (self.controller.desk.image().resolve("PID1.SP").unwrap(), self.link(1));
        self.controller.desk.set(&setpoint, "52", None).unwrap();
        self.run(ms(30_000));
        assert_eq!(self.controller.desk.take_answer().unwrap().1, Ok(()));
        let temperature: f64 = self.get("PID1.PV").parse().unwrap();
        assert!((temperature - 52.0).abs() < 0.1, "{temperature}");
        assert_eq!(self.get("PID1.FF_VAL.STATUS"), "good");
        let after = self.link(1);
        let lost = |link: &LinkState| (link.counters.unanswered_compels, link.counters.unanswered_tokens);
        assert_eq!((lost(&after), after.frames.damaged.count), (lost(&before), 0));
        assert_eq!(after.interface.unwrap().errors, Default::default());
    }
}
