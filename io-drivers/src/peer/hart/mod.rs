//! The HART master: identifies each device at its polling address, and then reads its dynamic variables.

mod frame;
mod variables;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use fieldloop_blocks::Status;
use fieldloop_blocks::text::Problem;
use fieldloop_schedules::io::{Framing, HartVariable, Location, Parity};
pub use frame::Response;
use frame::{Address, request};
pub use variables::{Identity, reading};

use super::roll::{Failure, Roll};
use super::{Driver, Points, port_failure};
use crate::tty::{Tty, stable_name};

const FRAMING: Framing = Framing { baud: 1200, parity: Parity::Odd, stop_bits: 1 };
const READ_IDENTITY: u8 = 0;
const READ_VARIABLES: u8 = 3;
/// A response code, and the flag of those that say what was wrong with the request's frame.
const BUSY: u8 = 32;
const COMMUNICATION_ERROR: u8 = 0x80;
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
}

impl Master {
    pub(super) fn open(port: &str, primary: bool) -> Result<Self, Problem> {
        let tty = Tty::open(&stable_name(port.as_ref()), FRAMING)?;
        tty.set_rts(false);
        Ok(Self { tty, primary, roll: Roll::default(), devices: HashMap::new() })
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
        let identity = Identity::parse(&with_data(device, response)?.data).ok_or_else(|| {
            let cause = format!("device {device} does not give a long address");
            Failure::Silent(Problem::new(cause, "use a device of HART 5 or later"))
        })?;
        if self.devices.insert(device, (identity, true)).is_none_or(|(before, _)| before != identity) {
            points.note(format!("device {device} is {identity}"));
        }
        Ok(identity)
    }

    fn poll(&mut self, device: u8, points: &mut Points) -> Result<(), Failure> {
        let (identity, port) = (self.identify(device, points)?, points.port());
        let mut response = None;
        for _ in 0..ATTEMPTS {
            if response.as_ref().is_none_or(|it: &Response| it.data.is_empty()) {
                let (address, patience) = (identity.address(), port.plan().timeout);
                response = self.ask(address, READ_VARIABLES, identity.preambles, patience)?.or(response);
            }
        }
        self.devices.insert(device, (identity, response.is_some()));
        let response = with_data(device, response)?;
        if response.status & variables::MALFUNCTION != 0 {
            points.complain(Problem::new(format!("device {device} reports a malfunction"), "see its own diagnostics"));
        }
        for (position, point) in port.plan().points.iter().enumerate() {
            if let Location::Hart { device: own, variable, unit_code } = point.location
                && own == device
            {
                deliver(&response, (device, variable, unit_code), position, points);
            }
        }
        Ok(())
    }
}

/// A handheld can change a device's unit, which makes its numbers mean something else.
fn deliver(response: &Response, place: (u8, HartVariable, Option<u8>), position: usize, points: &mut Points) {
    let (device, variable, stated) = place;
    let key = (device, variable as usize);
    let problem = match (reading(response, variable), stated.or(points.unit_codes.get(&key).copied())) {
        (None, _) => Problem::new(format!("device {device} does not have that variable"), "check `variable`"),
        // A device that has no value may have no unit either.
        (Some((signal, _)), _) if signal.status.is_bad() => return points.deliver(position, signal),
        (Some((_, unit)), Some(expected)) if unit != expected => Problem::new(
            format!("it comes with unit code {unit}, and not {expected}"),
            format!("change the device back, or rescale the point and give it unit_code = {unit}"),
        ),
        (Some((signal, unit)), _) => {
            points.unit_codes.insert(key, unit);
            return points.deliver(position, signal);
        }
    };
    points.fail(position, Status::BAD, problem);
}

/// A response without data reports an error.
fn with_data(device: u8, response: Option<Response>) -> Result<Response, Failure> {
    let (what, remedy) = match response {
        Some(response) if !response.data.is_empty() => return Ok(response),
        None => {
            ("does not answer".into(), "check its polling address, its loop, and the resistor that the modem is across")
        }
        Some(Response { code: BUSY, .. }) => ("is busy".into(), "wait until it has finished"),
        Some(Response { code, .. }) if code & COMMUNICATION_ERROR != 0 => {
            ("gets damaged requests".into(), "check the loop for noise, and the resistor that the modem is across")
        }
        Some(Response { code, command, .. }) => {
            (format!("refuses command {command} with response code {code}"), "see the device's manual")
        }
    };
    Err(Failure::Silent(Problem::new(format!("device {device} {what}"), remedy)))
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
