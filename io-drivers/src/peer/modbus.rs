//! The Modbus client, over TCP or on a serial line.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use fieldloop_blocks::text::{Problem, print_duration};
use fieldloop_blocks::{Signal, Status};
use fieldloop_schedules::io::modbus::{self, Line, Span, Table};
use fieldloop_schedules::io::{Framing, Location};
use tokio::net::TcpStream;
use tokio::net::unix::pipe;
use tokio::runtime::Runtime;
use tokio::time::timeout;
use tokio_modbus::client::{Client as _, Context, rtu, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Error, ExceptionCode, Request, Response, Slave};

use super::roll::{Failure, Roll};
use super::{Driver, Points, port_failure, resolve, runtime};
use crate::tty::{Tty, stable_name};

enum Wire {
    Tcp(String),
    Rtu(Tty, Framing),
}

/// For how many time-outs at most a unit's next late answer is waited for.
const LONGEST_DRAIN: u32 = 10;
const SHORTEST_FRAME: usize = 5;

/// RTU has no transaction ids, so a unit that has left requests unanswered may yet give those answers to later ones.
struct Arrears {
    since: Instant,
    unanswered: u32,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    /// Its next answer may be a late one.
    Owing,
    /// It seems to have lost just one frame. An answer straight after the last shows that it is not merely slow.
    OnTrial,
    /// It answers again, and until then the answers may still be late ones.
    Draining(Instant),
}

pub(super) struct Client {
    settings: modbus::Client,
    wire: Wire,
    /// Dropped after any request that has gone wrong, and on TCP with it the connection that a late answer would
    /// arrive on.
    context: Option<Context>,
    roll: Roll,
    /// By unit, on a serial line.
    arrears: HashMap<u8, Arrears>,
    runtime: Runtime,
}

/// The words that were read, or the unit's refusal.
type Answer = Result<Vec<u16>, ExceptionCode>;

fn refusal(span: &Span, code: ExceptionCode) -> Problem {
    let remedy = match code {
        ExceptionCode::IllegalDataAddress => "check the addresses, which count from 0, and the `gap`",
        ExceptionCode::IllegalFunction => "check the table; for a write, try `single_writes`",
        _ => "see the device's manual",
    };
    Problem::new(format!("{span} is refused: {}", code.to_string().to_lowercase()), remedy)
}

/// The words in a response, if it is the one that `request` calls for.
fn words_of(request: &Request<'_>, response: Response) -> Option<Vec<u16>> {
    let is_echo = match (request, response) {
        (Request::ReadCoils(_, count), Response::ReadCoils(bits))
        | (Request::ReadDiscreteInputs(_, count), Response::ReadDiscreteInputs(bits)) => {
            let is_whole = bits.len() == usize::from(*count).next_multiple_of(8);
            return is_whole.then(|| bits.into_iter().map(u16::from).collect());
        }
        (Request::ReadHoldingRegisters(_, count), Response::ReadHoldingRegisters(words))
        | (Request::ReadInputRegisters(_, count), Response::ReadInputRegisters(words)) => {
            return (words.len() == usize::from(*count)).then_some(words);
        }
        (Request::WriteSingleCoil(address, bit), Response::WriteSingleCoil(at, it)) => (*address, *bit) == (at, it),
        (Request::WriteSingleRegister(address, word), Response::WriteSingleRegister(at, it)) => {
            (*address, *word) == (at, it)
        }
        (Request::WriteMultipleCoils(address, bits), Response::WriteMultipleCoils(at, count)) => {
            (*address, bits.len()) == (at, count.into())
        }
        (Request::WriteMultipleRegisters(address, words), Response::WriteMultipleRegisters(at, count)) => {
            (*address, words.len()) == (at, count.into())
        }
        _ => false,
    };
    is_echo.then(Vec::new)
}

/// A serial port that never blocks can be waited on just as a pipe can.
fn attach_serial(tty: &Tty) -> std::io::Result<Context> {
    let (input, output) = (tty.file().try_clone()?, tty.file().try_clone()?);
    Ok(rtu::attach(tokio::io::join(
        pipe::Receiver::from_file_unchecked(input)?,
        pipe::Sender::from_file_unchecked(output)?,
    )))
}

impl Client {
    pub(super) fn open(settings: &modbus::Client) -> Result<Self, Problem> {
        let wire = match &settings.line {
            Line::Tcp(address) => Wire::Tcp(address.clone()),
            Line::Rtu(port, framing) => Wire::Rtu(Tty::open(&stable_name(port.as_ref()), *framing)?, *framing),
            _ => return Err(crate::no_driver("this kind of line")),
        };
        Ok(Self {
            settings: settings.clone(),
            wire,
            context: None,
            roll: Roll::default(),
            arrears: HashMap::new(),
            runtime: runtime()?,
        })
    }

    fn attach(&self, patience: Duration) -> Result<Context, Problem> {
        let _entered = self.runtime.enter();
        let address = match &self.wire {
            Wire::Rtu(tty, _) => return attach_serial(tty).map_err(port_failure),
            Wire::Tcp(address) => address,
        };
        let stream = self.runtime.block_on(timeout(patience, TcpStream::connect(resolve(address)?)));
        let stream = stream.map_err(Into::into).flatten().and_then(|stream| stream.set_nodelay(true).map(|()| stream));
        stream.map(tcp::attach).map_err(|error| {
            Problem::new(format!("cannot connect to {address}: {}", error.kind()), "check the device and the network")
        })
    }

    fn ask_once(&mut self, span: &Span, request: &Request<'_>, patience: Duration) -> Result<Answer, Failure> {
        let mut context = self.context.take().map_or_else(|| self.attach(patience), Ok).map_err(Failure::Lost)?;
        let mut allowed = patience;
        if let Wire::Rtu(tty, framing) = &self.wire {
            // Frames are 3.5 characters apart, and at least 1.75 ms.
            std::thread::sleep(framing.time(4).max(Duration::from_millis(2)));
            tty.discard_input().map_err(|error| Failure::Lost(port_failure(error)))?;
            allowed += framing.time(span.characters());
        }
        context.set_slave(Slave(span.unit));
        let silent =
            |what: &str| Failure::Silent(Problem::new(format!("unit {} {what}", span.unit), self.remedy_for_silence()));
        let answer = match self.runtime.block_on(async { timeout(allowed, context.call(request.clone())).await }) {
            Err(_) => return Err(silent(&format!("does not answer within {}", print_duration(patience)))),
            Ok(Err(Error::Transport(error))) if error.kind() != std::io::ErrorKind::InvalidData => {
                return Err(Failure::Lost(Problem::new("the connection is lost", "check the device and its cable")));
            }
            Ok(Err(_)) => None,
            Ok(Ok(Ok(response))) => words_of(request, response).map(Ok),
            Ok(Ok(Err(code))) => Some(Err(code)),
        };
        let answer = answer.ok_or_else(|| silent("gives an answer that is not the one to the request"))?;
        use ExceptionCode::*;
        let outcome = match answer {
            Err(GatewayPathUnavailable | GatewayTargetDevice) => Err(silent("does not answer its gateway")),
            Err(Acknowledge | ServerDeviceBusy) => Err(silent("is busy")),
            _ => Ok(answer),
        };
        self.context = Some(context);
        outcome
    }

    fn remedy_for_silence(&self) -> &'static str {
        match self.wire {
            Wire::Tcp(_) => "check the device and `unit`, or raise `timeout`",
            Wire::Rtu(..) => "check its wiring, `unit`, `baud` and `parity`, or raise `timeout`",
        }
    }

    fn ask(&mut self, span: &Span, request: &Request<'_>, patience: Duration) -> Result<Answer, Failure> {
        let began = Instant::now();
        let outcome = self.ask_and_settle(span, request, patience);
        if self.context.is_none() && matches!(self.wire, Wire::Rtu(..)) {
            let (since, unanswered) = match self.arrears.get(&span.unit) {
                Some(earlier) => (earlier.since, earlier.unanswered.saturating_add(1)),
                None => (began, 1),
            };
            self.arrears.insert(span.unit, Arrears { since, unanswered, stage: Stage::Owing });
        }
        outcome
    }

    fn ask_and_settle(&mut self, span: &Span, request: &Request<'_>, patience: Duration) -> Result<Answer, Failure> {
        let answer = self.ask_once(span, request, patience)?;
        let Some(arrears) = self.arrears.get_mut(&span.unit) else { return Ok(answer) };
        match arrears.stage {
            // The answer is dropped, with whatever follows it.
            Stage::Owing if arrears.unanswered == 1 => {
                arrears.stage = Stage::OnTrial;
                std::thread::sleep(patience);
                return self.ask_once(span, request, patience);
            }
            // If this answer is to the first request, each of the others takes as long, one after another.
            Stage::Owing => {
                let backlog = arrears.since.elapsed().saturating_mul(arrears.unanswered.saturating_add(1));
                arrears.stage = Stage::Draining(Instant::now() + backlog.min(LONGEST_DRAIN * patience));
            }
            Stage::OnTrial => _ = self.arrears.remove(&span.unit),
            Stage::Draining(_) => {}
        }
        Ok(answer)
    }

    /// A unit that is heard unasked has not finished with its late answers.
    fn overhear(&mut self, patience: Duration) -> std::io::Result<()> {
        let (Wire::Rtu(tty, _), mut heard) = (&self.wire, [0; SHORTEST_FRAME]) else { return Ok(()) };
        if tty.read_within(&mut heard, Duration::ZERO)? == heard.len()
            && let Some(Arrears { stage: Stage::Draining(until), .. }) = self.arrears.get_mut(&heard[0])
        {
            *until = Instant::now() + LONGEST_DRAIN * patience;
        }
        tty.discard_input()
    }

    /// Such a unit is written, since the answer to a write names its address, but it is not read.
    fn is_draining(&mut self, unit: u8) -> bool {
        let Some(Arrears { stage: Stage::Draining(until), .. }) = self.arrears.get(&unit) else { return false };
        let is_over = Instant::now() >= *until;
        if is_over {
            self.arrears.remove(&unit);
        }
        !is_over
    }

    fn write(&mut self, span: &Span, due: &HashMap<usize, f64>, points: &mut Points) -> Result<(), Failure> {
        let words: Vec<u16> =
            span.points.iter().flat_map(|(position, register)| register.encode(due[position])).collect();
        let request = match (span.table, &words[..]) {
            (Table::Coil, &[word]) if self.settings.single_writes => Request::WriteSingleCoil(span.address, word != 0),
            (Table::Coil, _) => {
                Request::WriteMultipleCoils(span.address, words.iter().map(|&word| word != 0).collect())
            }
            (_, &[word]) if self.settings.single_writes => Request::WriteSingleRegister(span.address, word),
            _ => Request::WriteMultipleRegisters(span.address, words.into()),
        };
        let answer = self.ask(span, &request, points.peer().timeout)?;
        for &(position, _) in &span.points {
            match answer {
                Ok(_) => points.confirm(position, due[&position]),
                Err(code) => points.refuse(position, refusal(span, code)),
            }
        }
        Ok(())
    }

    fn read(&mut self, span: &Span, points: &mut Points) -> Result<(), Failure> {
        let request = match span.table {
            Table::Coil => Request::ReadCoils,
            Table::DiscreteInput => Request::ReadDiscreteInputs,
            Table::InputRegister => Request::ReadInputRegisters,
            Table::HoldingRegister => Request::ReadHoldingRegisters,
        };
        let request = request(span.address, span.count);
        let answer = (!self.is_draining(span.unit)).then(|| self.ask(span, &request, points.peer().timeout));
        let Some(answer) = answer.transpose()?.filter(|_| !self.is_draining(span.unit)) else {
            let cause = format!("unit {} is not read until any late answers have passed", span.unit);
            points.complain(Problem::new(cause, "wait; if this recurs, raise `timeout`"));
            return Ok(());
        };
        for &(position, register) in &span.points {
            match &answer {
                Ok(words) => {
                    points.deliver(position, Signal::good(register.decode(span.address, words).unwrap_or(f64::NAN)))
                }
                Err(code) => points.fail(position, Status::DEVICE_FAILURE, refusal(span, *code)),
            }
        }
        Ok(())
    }

    fn exchange_with(&mut self, unit: u8, reads: &[Span], points: &mut Points) -> Result<(), Failure> {
        let due: HashMap<usize, f64> = points.due().into_iter().collect();
        let writes = self.settings.writes(&points.peer().points, due.keys().copied());
        writes.iter().filter(|span| span.unit == unit).try_for_each(|span| self.write(span, &due, points))?;
        reads.iter().filter(|span| span.unit == unit).try_for_each(|span| self.read(span, points))
    }
}

impl Driver for Client {
    fn exchange(&mut self, points: &mut Points) -> Result<(), Problem> {
        let port = points.port();
        self.overhear(port.plan().timeout).map_err(port_failure)?;
        let unit_of = |position: usize| match port.plan().points[position].location {
            Location::Modbus { unit, .. } => Some(unit),
            _ => None,
        };
        let (all, reads) = (0..port.plan().points.len(), self.settings.reads(&port.plan().points));
        for unit in self.roll.call(all.clone().filter_map(unit_of)) {
            let outcome = Failure::sort(self.exchange_with(unit, &reads, points))?;
            if outcome.is_err() {
                points.forget_writes(all.clone().filter(|&position| unit_of(position) == Some(unit)));
            }
            self.roll.mark(unit, outcome);
        }
        self.roll.report(points);
        Ok(())
    }
}
