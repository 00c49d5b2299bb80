"""The HSE server and client, as Wireshark's dissector reads them. It knows the layout, and not what the data mean."""

import signal
import struct
import zlib

import pytest

import hse_wire as hse
from conftest import Controller, eventually
from hse_wire import Client, Datagram, Relay, decode, words

PLANT = """
format = 1
task.control.period = "50ms"
io.mem.driver = "memory"
segment.H1 = { interface = "sim", macrocycle = "250ms" }
device.PRESSURE = { segment = "H1", address = 0x14, id = "00ACE10042-4711", execution = { AI = "20ms" } }
process.level = { measured_by = "mem.1", offset = 42.5 }
process.pressure = { measured_by = "PRESSURE.1", offset = 12.25 }

[block]
LT1 = { type = "AI", on = "control", CHANNEL = "mem.1", HI_LIM = 80, HI_PRI = 5, STRATEGY = 513 }
LIC1 = { type = "PID", on = "control", IN = "LT1.OUT", SP = 50, GAIN = 1.5 }
XV1 = { type = "DO", on = "control", CHANNEL = "mem.2", SP_D = 1 }
PT1 = { type = "AI", on = "PRESSURE", CHANNEL = 1, HI_LIM = 80, HI_PRI = 5 }

[serve.hse]
tag = "UNIT_7"
writers = ["127.0.0.1"]
writable = ["LIC1.SP", "LIC1.MODE_BLK.TARGET", "XV1.SP_D", "LT1.HI_ALM.UNACKNOWLEDGED", "PT1.HI_LIM", "PT1.HI_ALM"]
"""
LINK, PRESSURE = 0x1001_0000, 0x1001_1400
# Relative indexes, as in docs/block-reference.md, and codes on the bus.
STRATEGY, MODE_BLK, AI_OUT, HI_LIM, HI_ALM, PID_SP, GAIN = 3, 5, 8, 28, 34, 8, 23
GOOD, MAN = 0x80, 0x08
EVENTS = 1


def real(value):
    return struct.pack(">f", value)


def good(value):
    return bytes([GOOD]) + real(value)


def serve(controller, *arguments):
    return int(controller.serve("--hse", 0, *arguments)["hse"].rsplit(":", 1)[1])


@pytest.fixture
def unit(controller):
    controller.start(PLANT)
    controller.await_value("PT1.OUT", 12.25)
    controller.await_value("PT1.HI_LIM", 80)
    controller.await_value("LT1.OUT", 42.5)
    return controller


def writes(controller):
    return [event for event in controller.events("write") if "HSE client" in str(event) and "refused" not in str(event)]


def test_it_announces_and_identifies_itself_and_finds_tags(unit):
    audience = hse.listener()
    client = Client(serve(unit, "--announce", audience.getsockname()[1]))
    annunciation = Datagram(audience.recv(2048))
    own, link, device, absent, nowhere = (
        client.ask(hse.IDENTIFY, address=address) for address in (0, LINK, PRESSURE, LINK | 0x1500, 0x1002_0000)
    )
    tags = [("unit_7", hse.DEVICE_TAG), ("PRESSURE", hse.DEVICE_TAG), ("LT1", hse.BLOCK_TAG), ("pt1", hse.BLOCK_TAG)]
    found = [client.find(*tag) for tag in tags] + [client.find("PT1", hse.ELEMENT, zlib.crc32(b"OUT.0.signal"))]
    assert client.find("LT2") is None
    assert client.find("PT1", hse.ELEMENT, zlib.crc32(b"OUT.0.f32")) is None
    read = decode([annunciation, *client.heard])

    assert (read[annunciation].name, read[own].name) == ("sm.dev_annunc.req", "sm.id.rsp")
    for it in (read[annunciation], read[own]):
        assert it["dev_id", "operational_ip_addr"] == ("fieldloop-default", "::ffff:127.0.0.1")
        assert it["pd_tag", "hse_repeat_time", "hse_dev_ver_num", "h1_link_id"] == ("UNIT_7", "15000", "1", "4097")
        assert it["dev_type.link", "dev_type.hse", "dev_type.h1"] == ("1", "1", "0")
        assert it.meaning("smk_state_name") == "OPERATIONAL"
    assert read[link].all("h1_node_addr") == [str(0x14), "0"]
    assert read[device]["dev_id", "pd_tag", "dev_type.h1"] == ("00ACE10042-4711", "PRESSURE", "1")
    assert (read[absent].error, read[nowhere].error) == ("access: hardware fault", "access: object non existent")

    assert {read[it].name for it in found} == {"sm.find_tag_reply.req"}
    host, field = ("0", "0", "UNIT_7", "fieldloop-default"), ("4097", str(0x14), "PRESSURE", "00ACE10042-4711")
    places = [read[it]["fda_addr_link_id", "h1_node_addr", "pd_tag", "dev_id"] for it in found]
    assert places == [host, field, host, field, field]
    assert [read[it].meaning("query_type").split()[0] for it in found] == ["PD"] * 2 + ["Function-Block"] * 2 + [
        "Element"
    ]
    assert int(read[found[4]]["od_idx"]) == int(read[found[3]]["od_idx"]) + AI_OUT


def test_sessions_are_limited_and_lapse(unit):
    port = serve(unit)
    first, *others, latecomer = (Client(port) for _ in range(17))
    stranger, opened, idle = latecomer.ask(hse.IDLE), first.open(inactivity=1000), first.ask(hse.IDLE)
    unconnected, no_device, initiated = first.ask(hse.READ, words(264)), first.initiate(LINK | 0x1500), first.initiate()
    connections = [client.connect() for client in others]
    refused = latecomer.open()
    assert Client(port, "127.0.0.2").open().kind == hse.RESPONSE

    # The end of its last connection frees a session's place, and so does silence.
    others[0].send(hse.ABORT, bytes(20), connections[0])
    assert others[0].ask(hse.IDLE).kind == hse.ERROR
    assert latecomer.open(inactivity=1).kind == hse.RESPONSE
    latecomer.initiate()
    eventually("the silent session lapses", lambda: others[0].open().kind == hse.RESPONSE)
    lapsed = latecomer.ask(hse.IDLE)

    # One that is not used gives way long before its time.
    eventually("the unused session gives way", lambda: latecomer.open().kind == hse.RESPONSE)
    assert [client.ask(hse.IDLE).kind for client in others] == [hse.ERROR] + [hse.RESPONSE] * 14

    read = decode(first.heard + latecomer.heard)
    assert read[opened]["sess_idx", "max_msg_len", "inactivity_close_time", "pd_tag"] == ("1", "1472", "300", "UNIT_7")
    assert (read[idle].name, read[initiated].name) == ("fda.idle.rsp", "fms.init.rsp")
    assert read[initiated]["ver_od_called"] == "1"
    assert (read[refused].name, read[refused].error) == ("fda.open_sess.err", "resource: max sessions exceeded")
    assert (read[no_device].name, read[no_device].error) == ("fms.init.err", "access: object non existent")
    assert {read[it].error for it in (stranger, unconnected, lapsed)} == {"access: unrecognized FDA Address"}


def test_reads_lists_and_reports(unit):
    client = Client(serve(unit))
    host, field = client.connect(), client.initiate(PRESSURE).address
    level, setpoint, pressure = client.index("LT1", AI_OUT), client.index("LIC1", PID_SP), client.index("PT1", AI_OUT)
    values = {
        client.ask(hse.READ, words(level), host): ("fms.read.rsp", good(42.5)),
        client.ask(hse.READ, words(client.index("LT1", STRATEGY)), host): ("fms.read.rsp", b"\2\1"),
        client.ask(hse.READ_MEMBER, words(level, 1), host): ("fms.read_with_subidx.rsp", bytes([GOOD])),
        client.ask(hse.READ, words(pressure), field): ("fms.read.rsp", good(12.25)),
        client.ask(hse.READ_MEMBER, words(pressure, 2), field): ("fms.read_with_subidx.rsp", real(12.25)),
    }
    errors = {
        client.ask(hse.READ, words(client.index("LT1", 200)), host): "access: object non existent",
        client.ask(hse.READ_MEMBER, words(level, 0), host): "access: object non existent",
        client.ask(hse.READ_MEMBER, words(level, 3), host): "access: object non existent",
        client.ask(hse.READ, words(setpoint), field): "access: object non existent",
        client.ask(hse.DEFINE_LIST, words(1, client.index("LIC1", GAIN)), host): "access: type conflict",
        client.ask(hse.DEFINE_LIST, words(201, *[level] * 201), host): "resource: memory unavailable",
        client.ask(hse.STATUS, address=host): "service: unsupported service",
    }
    for rubbish in (b"", b"\1", bytes(12), b"\1\x40\x0c\x82" + words(host, 99, level, 1), b"\xff" * 2000):
        client.socket.sendto(rubbish, client.server)
    model = client.ask(hse.MODEL, address=host)

    lists, reports = [], []
    for connection, indexes in ((host, (level, level)), (field, (pressure,))):
        lists.append(client.ask(hse.DEFINE_LIST, words(len(indexes), *indexes), connection))
        client.ask(hse.WRITE, words(lists[-1].word(), 50), connection)
        reports.append(client.await_message(lambda it, to=connection: (it.service, it.address) == (hse.REPORT, to)))
    values[client.ask(hse.READ, words(lists[0].word()), host)] = ("fms.read.rsp", good(42.5) * 2)
    unit.set("LT1.MODE_BLK", "Man")
    unit.set("LT1.OUT", 7)
    client.await_message(lambda it: it.service == hse.REPORT and it.body.endswith(real(7)))

    read = decode(client.heard)
    assert [(read[it].name, read[it].octets()) for it in values] == list(values.values())
    assert [read[it].error for it in errors] == list(errors.values())
    assert read[model]["vendor_name", "model_name"] == ("fieldloop", "controller")
    assert [read[it].name for it in lists + reports] == ["fms.def_variable_list.rsp"] * 2 + ["fms.info_report.req"] * 2
    assert [read[it]["idx"] for it in reports] == [read[it]["idx"] for it in lists]
    assert [read[it].octets() for it in reports] == [good(42.5) * 2, good(12.25)]
    numbers = [int(read[it]["msg_num"]) for it in client.heard if it.service == hse.REPORT]
    assert numbers == sorted(set(numbers))


def test_only_listed_writers_write_listed_parameters(unit):
    port = serve(unit)
    client, outsider = Client(port), Client(port, "127.0.0.2")
    host, field = client.connect(), client.initiate(PRESSURE).address
    setpoint, mode = client.index("LIC1", PID_SP), client.index("LIC1", MODE_BLK)
    denied = "access: object access denied"
    errors = {
        outsider.ask(hse.WRITE, words(setpoint) + good(1), outsider.connect()): denied,
        client.ask(hse.WRITE, words(client.index("LIC1", GAIN)) + real(2), host): denied,
        client.ask(hse.WRITE, words(mode) + bytes([MAN] * 4), host): denied,
        client.ask(hse.WRITE_MEMBER, words(mode, 3) + bytes([MAN]), host): denied,
        client.ask(hse.WRITE, words(client.index("PT1", STRATEGY)) + b"\0\1", field): denied,
        client.ask(hse.WRITE, words(setpoint) + real(1), host): "access: type conflict",
        client.ask(hse.WRITE, words(setpoint) + good(500), host): "service: object constraint conflict",
        client.ask(hse.WRITE, words(setpoint) + good(float("nan")), host): "service: object constraint conflict",
    }
    assert unit.ask("get", "LIC1.SP", "LIC1.GAIN", "LIC1.MODE_BLK").split() == ["50", "1.5", "Auto"]
    assert writes(unit) == []
    assert "LIC1.SP 50 → 500 by HSE client 127.0.0.1" in unit.ask("events")

    done = []
    for service, body, connection, name, value in (
        (hse.WRITE, words(setpoint) + good(61), host, "LIC1.SP", "61"),
        (hse.WRITE_MEMBER, words(setpoint, 2) + real(62.5), host, "LIC1.SP", "62.5"),
        (hse.WRITE_MEMBER, words(mode, 1) + bytes([MAN]), host, "LIC1.MODE_BLK.TARGET", "Man"),
        (hse.WRITE, words(client.index("PT1", HI_LIM)) + real(70), field, "PT1.HI_LIM", "70"),
    ):
        done.append(client.ask(service, body, connection))
        assert unit.get(name) == value
        entry = writes(unit)[-1]
        assert entry["subject"].startswith(name) and entry["new"] == value and "127.0.0.1" in str(entry), entry
    assert len(writes(unit)) == 4

    barred = Client(serve(unit, "--read-only"))
    errors[barred.ask(hse.WRITE, words(setpoint) + good(1), barred.connect())] = denied
    assert unit.get("LIC1.SP") == "62.5"

    read = decode(client.heard + outsider.heard + barred.heard)
    assert [read[it].error for it in errors] == list(errors.values())
    whole, member = "fms.write.rsp", "fms.write_with_subidx.rsp"
    assert [read[it].name for it in done] == [whole, member, member, whole]


@pytest.mark.parametrize(("tag", "device", "value"), [("LT1", 0, 42.5), ("PT1", PRESSURE, 12.25)])
def test_alarms_come_as_events_and_are_acknowledged(unit, tag, device, value):
    port = serve(unit)
    client, outsider = Client(port), Client(port, "127.0.0.2")
    connection, record = client.connect(device), client.index(tag, HI_ALM)
    client.ask(hse.WRITE, words(EVENTS) + b"\1", connection)
    unit.set("LT1.HI_LIM", 10)
    unit.set("PT1.HI_LIM", 10)
    raised = client.notice(hse.EVENT)
    denied = outsider.ask(hse.ACKNOWLEDGE, raised.body[:8], outsider.connect(device))
    assert unit.get(f"{tag}.HI_ALM.UNACKNOWLEDGED") == "unacknowledged"
    taken = client.ask(hse.ACKNOWLEDGE, raised.body[:8], connection)
    assert unit.get(f"{tag}.HI_ALM.UNACKNOWLEDGED") == "acknowledged"
    acknowledged = client.notice(hse.EVENT)
    unit.set(f"{tag}.HI_LIM", 80)
    cleared = client.notice(hse.EVENT)

    read = decode([denied, *client.heard])
    events = [read[it] for it in (raised, acknowledged, cleared)]
    assert [(it.name, *it["idx", "ev_num"]) for it in events] == [
        ("fms.ev_notification.req", str(record), number) for number in "123"
    ]
    # A record starts with 2 if it is unacknowledged or else 1, and then with 3 or 4 if it is active or else 1 or 2.
    assert [(it.octets()[0], it.octets()[1] >= 3) for it in events] == [(2, True), (1, True), (1, False)]
    assert events[0].octets().endswith(real(value))
    assert (read[taken].name, read[denied].error) == ("fms.ack_ev_notification.rsp", "access: object access denied")


def test_a_hot_swap_and_the_controllers_end_abort_every_connection(unit):
    client = Client(serve(unit))
    connections, before = {client.connect(), client.initiate(PRESSURE).address}, client.index("LT1", AI_OUT)
    unit.apply(PLANT.replace("[block]", '[block]\nAT1 = { type = "AI", on = "control", CHANNEL = "mem.9" }'))
    swapped = [client.notice(hse.ABORT) for _ in connections]
    forgotten = client.ask(hse.READ, words(before), min(connections))
    connection, found = client.connect(), client.find("LT1")
    level = client.ask(hse.READ, words(found.word(8) + AI_OUT), connection)
    unit.stop(signal.SIGKILL)
    ended, refused = client.notice(hse.ABORT), client.open()

    read = decode(client.heard)
    assert {int(read[it]["fda_addr"], 16) for it in swapped} == connections
    reasons = [(read[it].name, read[it].octets("detail").strip()) for it in (*swapped, ended)]
    assert reasons == [("fms.abort.req", it) for it in (b"plant changed", b"plant changed", b"controller ended")]
    assert (read[found]["od_ver"], read[level].octets()) == ("2", good(42.5))
    assert (read[forgotten].error, read[refused].error) == (
        "access: unrecognized FDA Address",
        "access: hardware fault",
    )


def client_plant(port, readings, outputs=None, timeout="5s"):
    """Gives each point a block with the same name. An output is its point, its block's type, and its setpoint."""
    points = readings | {name: point for name, (point, *_) in (outputs or {}).items()}
    lines = ["format = 1", 'task.control.period = "50ms"', "[io.unit]", 'driver = "hse"']
    lines += [f'address = "127.0.0.1:{port}"', f'timeout = "{timeout}"', 'stale = "3s"']
    lines += [f"points.{name} = {{ {point} }}" for name, point in points.items()] + ["[block]"]
    blocks = dict.fromkeys(readings, 'type = "AI", L_TYPE = "direct"')
    blocks |= {name: f'type = "{kind}", {setpoint}' for name, (_, kind, setpoint) in (outputs or {}).items()}
    return "\n".join(
        lines + [f'{name} = {{ {keys}, on = "control", CHANNEL = "unit.{name}" }}' for name, keys in blocks.items()]
    )


def test_the_client_reads_writes_and_subscribes(sandbox, unit):
    readings = {
        "level": ('name = "LT1.OUT"', 42.5),
        "pressure": ('name = "PT1.OUT", scale = 2, offset = 1', 25.5),
        "by_index": (f'name = "LT1.{AI_OUT}"', 42.5),
        "gain": ('name = "LIC1.GAIN", type = "f32"', 1.5),
        "strategy": ('name = "LT1.STRATEGY", type = "u16"', 513),
        "mode": ('name = "LIC1.MODE_BLK", subindex = 2, type = "u8"', MAN),
    }
    outputs = {
        "setpoint": ('name = "LIC1.SP"', "AO", "SP = 33"),
        "valve": ('name = "XV1.SP_D"', "DO", "SP_D = 0"),
        "target": ('name = "LIC1.MODE_BLK", subindex = 1, type = "u8"', "AO", f"SP = {MAN}"),
        "limit": ('name = "PT1.HI_LIM", type = "f32"', "AO", "SP = 70"),
    }
    with Relay(serve(unit)) as relay:
        plant = client_plant(relay.port, {name: point for name, (point, _) in readings.items()}, outputs)
        remote = Controller(sandbox, "remote").start(plant)
        for name, (_, value) in readings.items():
            remote.await_value(f"{name}.OUT", value)
        for name, value, theirs in (("setpoint", 61, "LIC1.SP"), ("limit", 75, "PT1.HI_LIM")):
            remote.await_value(f"{name}.MODE_BLK", "Auto")
            remote.set(f"{name}.SP", value)
            unit.await_value(theirs, value)
            remote.await_value(f"{name}.READBACK", value)
        unit.await_value("XV1.SP_D", 0)
        unit.set("LT1.MODE_BLK", "OOS")
        remote.await_value("level.OUT.STATUS", lambda status: status.startswith("bad"))
        # With other points it ends its connections, and starts again.
        remote.apply(client_plant(relay.port, {"gain": readings["gain"][0]}))
        eventually("it says farewell", lambda: any(it.service == hse.ABORT for it in relay.heard))

    sent = {}
    for it in decode(relay.heard).values():
        sent.setdefault(it.name, []).append(it)
    assert sent["fda.open_sess.req"][0]["max_msg_len", "inactivity_close_time"] == ("1472", "10")
    assert {"fda.idle.req", "sm.id.req", "fms.read.req", "fms.info_report.req"} <= sent.keys()
    queries = {it["tag", "query_type", "idx"] for it in sent["sm.find_tag_query.req"]}
    assert {("LT1", "2", "0"), ("PT1", "3", str(zlib.crc32(b"OUT.0.signal")))} <= queries
    assert {int(it["fda_addr"], 16) for it in sent["fms.init.req"]} == {0, PRESSURE}
    assert {it.meaning("conn_opt") for it in sent["fms.init.req"]} == {"FBAP Access"}
    assert [it["num_of_idxes"] for it in sent["fms.def_variable_list.req"]] == ["4", "1"]
    assert {(int(it["idx"]) & 255, it["subidx"]) for it in sent["fms.read_with_subidx.req"]} == {
        (MODE_BLK, "1"),
        (MODE_BLK, "2"),
    }
    written = {(int(it["idx"]) & 255, it.octets()) for it in sent["fms.write.req"]}
    assert {(PID_SP, good(61)), (HI_LIM, real(75)), (0x10, words(100))} <= written
    assert {(it["subidx"], it.octets()) for it in sent["fms.write_with_subidx.req"]} == {("1", bytes([MAN]))}
    assert sent["fms.abort.req"][0].octets("detail").strip() == b"finished"


def test_points_that_the_peer_lacks_or_refuses_are_bad_and_spoil_no_others(sandbox, unit):
    wrong = {
        "no_tag": 'name = "LT2.OUT"',
        "no_parameter": 'name = "LT1.LEVEL"',
        "wrong_type": 'name = "LIC1.GAIN", type = "u32"',
        "wrong_length": f'name = "LT1.{AI_OUT}", type = "u16"',
        "next_block": f'name = "LT1.{256 + PID_SP}"',
    }
    outputs = {
        "unlisted": ('name = "LIC1.GAIN", type = "f32"', "AO", "SP = 2"),
        "too_high": ('name = "LIC1.SP", scale = 0.1', "AO", "SP = 60"),
    }
    port = serve(unit)
    remote = Controller(sandbox, "remote").start(client_plant(port, wrong | {"level": 'name = "LT1.OUT"'}, outputs))
    remote.await_value("level.OUT", 42.5)
    for name in outputs:
        remote.await_value(f"{name}.READBACK.STATUS", "bad:device_failure")
    assert [name for name in wrong if not remote.get(f"{name}.OUT.STATUS").startswith("bad")] == []
    assert remote.get("level.OUT.STATUS").startswith("good")
    assert unit.ask("get", "LIC1.GAIN", "LIC1.SP").split() == ["1.5", "50"]
    eventually("it names the remedy", lambda: "add it to `writable`" in remote.ask("status"))

    # A refusal is not provoked again in every round, which would flood the peer's journal.
    eventually("ten rounds pass", lambda: remote.status()["io"][0]["rounds"] > 10)
    assert 0 < 2 * len(unit.events("write")) < remote.status()["io"][0]["rounds"]

    unit.apply(PLANT.replace("[block]", '[block]\nLT2 = { type = "AI", on = "control", CHANNEL = "mem.1" }'))
    remote.await_value("no_tag.OUT", 42.5)
    remote.apply(client_plant(port, {"wrong_type": wrong["wrong_type"]}))
    eventually("it names the point", lambda: "wrong_type: the peer has no such parameter" in remote.ask("status"))


def test_the_client_rides_out_a_lost_datagram_and_goes_stale_in_silence(sandbox, unit):
    with Relay(serve(unit)) as relay:
        plant = client_plant(relay.port, {"level": 'name = "LT1.OUT"'}, timeout="3s")
        remote = Controller(sandbox, "remote").start(plant)
        remote.await_value("level.OUT", 42.5)
        lost, start = [], len(relay.heard)

        def loses_one(message):
            if not lost and message.service == hse.IDLE:
                lost.append(message)
                return True
            return False

        def since(service):
            return sum(it.service == service for it in relay.heard[start:])

        relay.loses = loses_one
        eventually("its rounds go on", lambda: since(hse.IDLE) > 6)
        assert since(hse.OPEN_SESSION) == 0

        relay.loses = lambda message: True
        remote.await_value("level.OUT.STATUS", lambda status: status.startswith("bad"))
        assert remote.get("level.OUT") == "42.5"
        relay.loses = lambda message: False
        remote.await_value("level.OUT.STATUS", lambda status: status.startswith("good"))
