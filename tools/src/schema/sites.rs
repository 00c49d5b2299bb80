//! The schema of tasks, segments and devices.

use fieldloop_blocks::BlockType;
use serde_json::Value;

use super::kinds::{Key, any_of, choice, duration, flag, one_or_list, table, text, whole};

fn threading() -> [Key; 3] {
    [
        ("cpu", whole("The kernel's number for the worker's CPU.", 0..=1023)),
        ("priority", whole("The worker's SCHED_FIFO priority.", 1..=98)),
        ("wake", choice("How the worker waits.", &["hybrid", "sleep", "poll"])),
    ]
}

fn shedding() -> [Key; 2] {
    [
        ("shed_rcas", duration("How long its blocks wait for a write to RCAS_IN before they shed.")),
        ("shed_rout", duration("How long its blocks wait for a write to ROUT_IN before they shed.")),
    ]
}

pub(super) fn task() -> Value {
    let keys = [
        ("period", duration("How often all its blocks execute, from 50us to 24h.")),
        ("overrun_limit", whole("This many overruns in a row trip the task.", 1..=u32::MAX.into())),
        ("watchdog", duration("A task that is this long overdue is hung.")),
    ];
    table("A task on the host.", keys.into_iter().chain(threading()).chain(shedding()), &["period"])
}

pub(super) fn segment() -> Value {
    let modem = [("modem", text("The serial port, such as /dev/ttyUSB0."))];
    let card = [("pcie", text("The card's address, such as 0000:03:00.0.")), ("port", whole("Its port.", 1..=4))];
    let interfaces = [
        choice("A simulated segment.", &["sim"]),
        table("An H1 modem.", modem, &["modem"]),
        table("An H1 card.", card, &["pcie"]),
    ];
    let keys = [
        ("interface", any_of("How the host reaches the segment.", interfaces)),
        ("macrocycle", duration("The period of its schedule, from 10ms.")),
        ("publication", duration("The bus time for one publication.")),
        ("module_execution", duration("The slot for one block in the interface module.")),
        ("stale_count", whole("A link turns Bad at this many missed publications in a row.", 1..=255)),
        ("slot_time", whole("The slot time, in octet times.", 1..=4095)),
        ("physical_overhead", whole("The octet times that each frame takes beside its own.", 2..=63)),
        ("max_response_delay", whole("How long a node may take to answer, in slot times.", 1..=11)),
        ("min_inter_pdu_delay", whole("The silence between frames, in octet times.", 0..=120)),
        ("first_unpolled_node", whole("The first address that is not probed.", 21..=247)),
        ("unpolled_nodes", whole("How many addresses are not probed.", 0..=228)),
        ("min_token_delegation", whole("The shortest time for which the token is passed, in octet times.", 32..=32767)),
        ("token_hold", whole("How long a node may hold the token, in octet times.", 276..=65000)),
        ("time_distribution", duration("How often the link time is sent.")),
    ];
    table("An H1 segment.", keys.into_iter().chain(threading()).chain(shedding()), &["interface", "macrocycle"])
}

pub(super) fn device() -> Value {
    let by_type = |each: Value| BlockType::nameable().map(move |block_type| (block_type.name, each.clone()));
    let most = whole("How many it has room for.", 0..=65535);
    let limits = ["blocks", "links", "vcrs"].map(|key| (key, most.clone())).into_iter().chain(by_type(most));
    let class = choice("Whether it can stand in for the link scheduler.", &["basic", "link_master"]);
    let report = [
        ("every", whole("Once in so many macrocycles.", 1..=65535)),
        ("values", one_or_list(text("The values, such as AI1.OUT."))),
    ];
    let simulate = [
        ("factory_new", flag("Whether it starts with no tag and no configuration.")),
        ("id", text("The device id that it really has.")),
        ("class", class.clone()),
        ("spare", text("The id of a factory-new device that is mounted beside it.")),
        ("response_window", whole("How long it needs to answer, in octet times.", 0..=45045)),
        ("min_inter_pdu_delay", whole("The silence that it needs between frames, in octet times.", 0..=120)),
    ];
    let keys = [
        ("segment", text("The name of its segment.")),
        ("address", whole("Its node address, such as 0x14.", 20..=247)),
        ("execution", table("Its time for each block type.", by_type(duration("From its manual.")), &[])),
        ("mvc", flag("Whether it handles Multi-Variable Containers.")),
        ("id", text("Its device id, by which a factory-new device is recognised.")),
        ("class", class),
        ("limits", table("Its room.", limits, &[])),
        ("trends", one_or_list(text("The values that it trends, such as AI1.OUT."))),
        ("report", table("What it sends by itself.", report, &["values"])),
        ("simulate", table("How its simulation differs from the plan.", simulate, &[])),
    ];
    table("A field device.", keys.into_iter().chain(shedding()), &["segment", "address"])
}
