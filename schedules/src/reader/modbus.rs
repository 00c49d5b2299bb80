//! The keys of Modbus: a client's line, and the place and coding of a value.

use fieldloop_blocks::text::{Problem, excerpt};

use super::Reader;
use super::interface::serial_port;
use super::peers::host_and_port;
use super::table::{Item, Table};
use crate::io::modbus::{self, Client, Format, Line, Order, Register};
use crate::io::{Framing, Location, Parity};

/// What a table says for all its points.
#[derive(Clone, Copy, Default)]
pub(super) struct Defaults {
    unit: u8,
    is_serial: bool,
    order: Order,
}

/// A table's digit and then a number from 1, in five or six digits. A coil's leading zeros may be left out.
fn reference(item: Item<'_>) -> Result<(modbus::Table, u16), Problem> {
    let text = item.text()?;
    let (digits, first) = (text.trim(), if text.trim().len() == 6 { 100_000 } else { 10_000 });
    let place = digits.parse::<u32>().ok().filter(|_| digits.len() <= 6).and_then(|reference| {
        let (table, ..) = modbus::Table::ALL.into_iter().find(|&(.., digit)| digit == reference / first)?;
        Some((table, (reference % first).checked_sub(1)?.try_into().ok()?))
    });
    place.ok_or_else(|| {
        let remedy = "the first coil is 1, discrete input 10001, input register 30001 and holding register 40001";
        Problem::new(format!("`{}` is not a reference", excerpt(&text)), remedy)
    })
}

fn baud(item: Item<'_>) -> Result<u32, Problem> {
    item.integer(1..=u32::MAX.into()).ok().filter(|rate| Framing::RATES.contains(rate)).ok_or_else(|| {
        let rates = Framing::RATES.map(|rate| rate.to_string()).join(", ");
        Problem::new("a serial port cannot be set to this rate", format!("use one of {rates}"))
    })
}

/// On a serial line 0 is the broadcast, which nobody answers.
fn unit(item: Item<'_>, is_serial: bool) -> Result<u8, Problem> {
    item.integer(if is_serial { 1..=247 } else { 0..=255 })
}

impl<'a> Reader<'a, '_, '_> {
    pub(super) fn modbus_client(&mut self, table: &mut Table<'a>, is_serial: bool) -> Option<Client> {
        let line = if is_serial {
            let parities = [("even", Parity::Even), ("odd", Parity::Odd), ("none", Parity::None)];
            let framing = Framing {
                baud: table.optional("baud", self.report, baud).unwrap_or(19_200),
                parity: table.optional("parity", self.report, |item| item.choice(&parities)).unwrap_or(Parity::Even),
                stop_bits: table.optional("stop_bits", self.report, |item| item.integer(1..=2)).unwrap_or(1),
            };
            table
                .required("port", "\"/dev/ttyUSB0\"", self.report, serial_port)
                .map(|(port, _)| Line::Rtu(port, framing))
        } else {
            let address = |item: Item<'_>| host_and_port(item.string("10.0.0.5:502")?, 502);
            table.required("address", "\"10.0.0.5:502\"", self.report, address).map(|(address, _)| Line::Tcp(address))
        };
        let gap = table.optional("gap", self.report, |item| item.integer(0..=2000)).unwrap_or(0);
        let single_writes = table.optional("single_writes", self.report, |item| item.flag()).unwrap_or(true);
        Some(Client { line: line?, single_writes, gap })
    }

    pub(super) fn modbus_defaults(&mut self, table: &mut Table<'a>, is_serial: bool) -> Defaults {
        let unit = table.optional("unit", self.report, |item| unit(item, is_serial)).unwrap_or(1);
        Defaults { unit, is_serial, order: self.order(table).unwrap_or_default() }
    }

    pub(super) fn order(&mut self, table: &mut Table<'a>) -> Option<Order> {
        table.optional("order", self.report, |item| item.choice(&Order::NAMES))
    }

    pub(super) fn modbus_location(&mut self, table: &mut Table<'a>, defaults: Defaults) -> Option<Location> {
        let unit = table.optional("unit", self.report, |item| unit(item, defaults.is_serial)).unwrap_or(defaults.unit);
        let (register, bit) = (self.register(table, defaults.order), table.take("bit"));
        let register = register?;
        let bit = bit.and_then(|item| {
            let of_a_bit = Problem::new("only a register has bits", "remove `bit`");
            let highest = 16 * u64::from(register.width()) - 1;
            self.report
                .check(item.at, if register.table.holds_bits() { Err(of_a_bit) } else { item.integer(0..=highest) })
        });
        Some(Location::Modbus { unit, register: Register { bit, ..register } })
    }

    pub(super) fn register(&mut self, table: &mut Table<'a>, order: Order) -> Option<Register> {
        let mut places = Vec::new();
        for (kind, key, digit) in modbus::Table::ALL {
            let Some(item) = table.take(key) else { continue };
            let address = self.report.check(item.at, item.integer::<u16>(0..=u16::MAX.into()));
            if let Some(address) =
                address.filter(|&it| digit > 0 && u32::from(it) / 1000 == 10 * digit && it % 1000 > 0)
            {
                let cause = format!("`{key}` counts from 0, and {address} looks like a reference");
                self.report.warn(item.at, Problem::new(cause, format!("if it is one, write reference = {address}")));
            }
            places.push(address.map(|address| (kind, address)));
        }
        places.extend(table.take("reference").map(|item| self.report.check(item.at, reference(item))));
        let format = table.optional("type", self.report, |item| item.choice(&Format::NAMES));
        let order = self.order(table).unwrap_or(order);
        let register = match places[..] {
            [None] => return None,
            [Some((kind, _))] if kind.holds_bits() && format.is_some() => {
                Err(Problem::new(format!("a {kind} is one bit"), "remove `type`"))
            }
            [Some((table, address))] if table.holds_bits() => {
                Ok(Register { table, address, format: Format::Bit, order: Order::Abcd, bit: None })
            }
            [Some((table, address))] => {
                Ok(Register { table, address, format: format.unwrap_or(Format::U16), order, bit: None })
            }
            _ => Err(Problem::new(
                format!("{} needs one place, and has {}", excerpt(table.name), places.len()),
                "give coil, discrete_input, input_register or holding_register from 0, or a reference such as 40001",
            )),
        };
        let fits = |register: Register| match register.end() {
            ..=0x1_0000 => Ok(register),
            _ => Err(Problem::new("its second word would be past the last address", "check the address and the type")),
        };
        self.report.check(table.at, register.and_then(fits))
    }

    /// Two outputs in one register would fight over it.
    pub(super) fn check_overlaps(&mut self, peer: usize) {
        let (lines, peer) = (&self.drafts[peer].lines, &self.plant.peers[peer]);
        let driven = peer.points.iter().enumerate().filter_map(|(position, point)| match point.location {
            Location::Modbus { unit, register } if point.driven => Some(((unit, register.table), register, position)),
            _ => None,
        });
        let mut driven: Vec<_> = driven.collect();
        driven.sort_by_key(|&(table, register, _)| (table, register.address));
        for [(table, first, one), (next_table, second, other)] in driven.array_windows() {
            if table == next_table && first.end() > second.address.into() {
                let cause =
                    format!("{} and {} are both outputs, and overlap", peer.name_of(*one), peer.name_of(*other));
                self.report.error(lines[*other], Problem::new(cause, "a 32-bit value takes two addresses"));
            }
        }
    }
}
