//! The schema of other systems' I/O, and of what is served to them.

use fieldloop_schedules::io::Framing;
use serde_json::{Value, json};

use super::kinds::{Key, any_of, choice, duration, flag, named, number, one_or_list, table, text, whole};

fn order() -> Key {
    ("order", choice("The order of the octets of a 32-bit value.", &["abcd", "cdab", "badc", "dcba"]))
}

fn scaling() -> [Key; 2] {
    [("scale", number("The value is raw × scale + offset.")), ("offset", number("The value of a raw zero."))]
}

fn register() -> impl Iterator<Item = Key> {
    let addresses = ["coil", "discrete_input", "input_register", "holding_register"]
        .map(|key| (key, whole("Its address on the wire, from 0.", 0..=65535)));
    addresses.into_iter().chain([
        ("reference", json!({ "description": "Its reference, such as 40001.", "type": ["integer", "string"] })),
        ("type", choice("What the register holds.", &["u16", "i16", "u32", "i32", "f32"])),
        order(),
    ])
}

/// The table of a driver, which has its `own` keys, of which the first is required, and its points' keys.
fn peer(driver: &str, own: impl IntoIterator<Item = Key>, point: impl IntoIterator<Item = Key>) -> Value {
    let own = Vec::from_iter(own);
    let required = ["driver", own.first().map_or("driver", |(key, _)| key)];
    let readback = ("readback", flag("false for an output that cannot be read."));
    let point = table("A value of the peer.", point.into_iter().chain(scaling()).chain([readback]), &[]);
    let shared = [
        ("driver", json!({ "const": driver })),
        ("period", duration("How often it makes a round.")),
        ("timeout", duration("How long an answer may take.")),
        ("stale", duration("A point that has not been read for this long is Bad.")),
        ("write", choice("When outputs are written.", &["always", "on_change"])),
        ("points", named(point)),
    ];
    table("A peer, whose points are channels.", own.into_iter().chain(shared), &required)
}

fn modbus(driver: &str, line: impl IntoIterator<Item = Key>, units: [u64; 2]) -> Value {
    let unit = ("unit", whole("The unit identifier.", units[0]..=units[1]));
    let keys = [
        ("gap", whole("How many unused addresses a read may pass over.", 0..=2000)),
        ("single_writes", flag("false writes a lone value with function 15 or 16.")),
        unit.clone(),
        order(),
    ];
    let bit = ("bit", json!({ "description": "One bit of the register, from 0.", "type": "integer" }));
    peer(driver, line.into_iter().chain(keys), register().chain([unit, bit]))
}

pub(super) fn io() -> Value {
    let (address, port) = (("address", text("HOST or HOST:PORT.")), ("port", text("The serial port.")));
    let serial = [
        port.clone(),
        ("baud", json!({ "description": "The rate of the line.", "enum": Framing::RATES })),
        ("parity", choice("The parity.", &["even", "odd", "none"])),
        ("stop_bits", whole("The stop bits.", 1..=2)),
    ];
    let hart = [port, ("master", choice("Which of a loop's two masters this is.", &["primary", "secondary"]))];
    let hart_point = [
        ("device", whole("The polling address.", 0..=63)),
        ("variable", choice("What is read.", &["pv", "sv", "tv", "qv", "current"])),
        ("unit_code", whole("The unit that the device must report.", 0..=255)),
    ];
    let opcua = [
        ("address", text("opc.tcp://HOST:PORT.")),
        ("user", text("Whom to log in as.")),
        ("encrypted", flag("Whether the channel is signed and encrypted.")),
    ];
    let hse_point = [
        ("name", text("TAG.PARAMETER, or TAG.INDEX.")),
        ("subindex", whole("One member of the parameter.", 1..=255)),
        ("type", choice("How it is coded.", &["signal", "f32", "u8", "u16", "u32"])),
    ];
    let drivers = [
        table("Channels that keep what was last written.", [("driver", json!({ "const": "memory" }))], &["driver"]),
        modbus("modbus_tcp", [address.clone()], [0, 255]),
        modbus("modbus_rtu", serial, [1, 247]),
        peer("hart", hart, hart_point),
        peer("opcua", opcua, [("node", text("The node id, such as ns=2;s=Level."))]),
        peer("hse", [address], hse_point),
    ];
    any_of("Channels for the blocks on the host.", drivers)
}

pub(super) fn serve() -> Value {
    let writers = ("writers", one_or_list(text("The addresses and networks that may write.")));
    let entry = [
        ("name", text("The value, such as PID1.SP.")),
        ("writable", flag("Whether clients may write it.")),
        ("when_bad", number("What is served while it is Bad.")),
    ];
    let entry = table("A value that is served.", entry.into_iter().chain(register()).chain(scaling()), &["name"]);
    let hse = [
        ("tag", text("The controller's own tag.")),
        ("writable", one_or_list(text("The values that clients may write."))),
        writers.clone(),
    ];
    let servers = [
        ("modbus", table("What the Modbus server has.", [order(), ("map", one_or_list(entry)), writers], &[])),
        ("hse", table("What the HSE server allows.", hse, &[])),
    ];
    table("What is served to other systems.", servers, &[])
}
