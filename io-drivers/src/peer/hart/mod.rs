//! The HART master: identifies each device at its polling address, and then reads its dynamic variables.

mod frame;
mod variables;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use fieldloop_blocks::Status;
use fieldloop_blocks::text::Problem;
use fieldloop_schedules::io::{Framing, HartVariable, Location, Parity};
pub use frame::{Address, Response, request};
pub use variables::{Identity, reading};

use super::roll::{Failure, Roll};
use super::{Driver, Points, port_failure};
use crate::tty::{Tty, stable_name};

const FRAMING: Framing = Framing { baud: 1200, parity: Parity::Odd, stop_bits: 1 };
const READ_IDENTITY: u8 = 0;
const READ_VARIABLES: u8 = 3;
/// What any device can make do with.
const MOST_PREAMBLES: u8 = 20;
/// The silence that a master leaves after an exchange, in which the other master may begin.
const LINK_GRANT: usize = 8;
/// More than an echo, a burst and the longest response together.
const MOST_HEARD: usize = 640;
/// A frame is lost now and then on any loop.
const ATTEMPTS: usize = 2;

pub(super) struct Master {
    tty: Tty,
    primary: bool,
    roll: Roll,
    /// By polling address: who was last found there, and whether that still answers.
    devices: HashMap<u8, (Identity, bool)>,
    /// The unit code in which each variable first came.
    units: HashMap<(u8, usize), u8>,
}

impl Master {
    pub(super) fn open(port: &str, primary: bool) -> Result<Self, Problem> {
        let tty = Tty::open(&stable_name(port.as_ref()), FRAMING)?;
        tty.set_rts(false);
        Ok(Self { tty, primary, roll: Roll::default(), devices: HashMap::new(), units: HashMap::new() })
    }

    /// Listens until it has heard what is `wanted`, or the line has been silent for `patience`.
    fn listen(&self, patience: Duration, wanted: impl Fn(&Response) -> bool) -> std::io::Result<Option<Response>> {
        let (mut heard, mut buffer, until) =
            (Vec::new(), [0; 64], Instant::now() + patience + FRAMING.time(MOST_HEARD));
        while heard.len() < MOST_HEARD && Instant::now() < until {
            let length = self.tty.read_within(&mut buffer, patience)?;
            heard.extend(&buffer[..length]);
            let response = Response::all_in(&heard).find(&wanted);
            if length == 0 || response.is_some() {
                return Ok(response);
            }
        }
        Ok(None)
    }

    fn ask(
        &self,
        address: Address,
        command: u8,
        preambles: u8,
        patience: Duration,
    ) -> Result<Option<Response>, Failure> {
        let is_answer = |it: &Response| (it.address, it.primary, it.command) == (address, self.primary, command);
        let exchange = || {
            self.listen(FRAMING.time(LINK_GRANT), |_| false)?;
            self.tty.send_keyed(&request(address, self.primary, command, preambles))?;
            self.listen(patience, is_answer)
        };
        exchange().map_err(|error| Failure::Lost(port_failure(error)))
    }

    fn identify(&mut self, device: u8, points: &mut Points) -> Result<Identity, Failure> {
        if let Some(&(identity, true)) = self.devices.get(&device) {
            return Ok(identity);
        }
        let response = self.ask(Address::Short(device), READ_IDENTITY, MOST_PREAMBLES, points.peer().timeout)?;
        let identity = response.and_then(|response| Identity::parse(&response.data)).ok_or_else(|| silence(device))?;
        if self.devices.insert(device, (identity, true)).is_none_or(|(before, _)| before != identity) {
            points.note(format!("device {device} is {identity}"));
        }
        Ok(identity)
    }

    fn poll(&mut self, device: u8, points: &mut Points) -> Result<(), Failure> {
        let (identity, port) = (self.identify(device, points)?, points.port());
        let attempts = (0..ATTEMPTS)
            .map(|_| self.ask(identity.address(), READ_VARIABLES, identity.preambles, port.plan().timeout));
        // A response without data says that the request was damaged, or that the device is busy.
        let Some(response) =
            attempts.filter_map(Result::transpose).find(|it| !matches!(it, Ok(it) if it.data.is_empty()))
        else {
            self.devices.insert(device, (identity, false));
            return Err(silence(device));
        };
        let response = response?;
        if response.status & variables::MALFUNCTION != 0 {
            points.complain(Problem::new(format!("device {device} reports a malfunction"), "see its own diagnostics"));
        }
        for (position, point) in port.plan().points.iter().enumerate() {
            if let Location::Hart { device: own, variable, unit_code } = point.location
                && own == device
            {
                self.deliver(&response, (device, variable, unit_code), position, points);
            }
        }
        Ok(())
    }

    /// A handheld can change a device's unit, which makes its numbers mean something else.
    fn deliver(
        &mut self,
        response: &Response,
        place: (u8, HartVariable, Option<u8>),
        position: usize,
        points: &mut Points,
    ) {
        let (device, variable, stated) = place;
        let problem = match reading(response, variable) {
            None => Problem::new(format!("device {device} does not have that variable"), "check `variable`"),
            Some((signal, unit)) => {
                match stated.unwrap_or(*self.units.entry((device, variable as usize)).or_insert(unit)) {
                    expected if expected == unit => return points.deliver(position, signal),
                    expected => Problem::new(
                        format!("it comes with unit code {unit}, and not {expected}"),
                        format!("change the device back, or rescale the point and give it unit_code = {unit}"),
                    ),
                }
            }
        };
        points.fail(position, Status::BAD, problem);
    }
}

fn silence(device: u8) -> Failure {
    let remedy = "check its polling address, its loop, and the resistor that the modem is across";
    Failure::Silent(Problem::new(format!("device {device} does not answer"), remedy))
}

impl Driver for Master {
    fn exchange(&mut self, points: &mut Points) -> Result<(), Problem> {
        let devices = points.peer().points.iter().filter_map(|point| match point.location {
            Location::Hart { device, .. } => Some(device),
            _ => None,
        });
        for device in self.roll.call(devices) {
            let outcome = Failure::sort(self.poll(device, points))?;
            self.roll.mark(device, outcome);
        }
        self.roll.report(points);
        Ok(())
    }
}
