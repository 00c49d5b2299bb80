"""The Modbus client, with pymodbus as the remote I/O on loopback and on a pseudo-terminal."""

import contextlib
import itertools
import json
import math
import signal

import pytest
from pymodbus.client import ModbusTcpClient

from conftest import BINARY, eventually
from modbus_device import ModbusDevice, number, words
from serial_line import SerialLine

ORDERS = ["abcd", "cdab", "badc", "dcba"]
# The octets of each differ, and a float holds each exactly.
SAMPLES = {"u16": 0xC1A2, "i16": -0x1234, "u32": 0xC1A2B300, "i32": -0x12345600, "f32": -1234.5625}
WIDE = 'PV_SCALE = [-5e9, 5e9, "%"]\nXD_SCALE = [-5e9, 5e9, "%"]\n'
TO_FAULT_VALUE = 'IO_OPTS = ["fault_state_to_value"]\n'
LOST, FAILED = "bad:no_comm_last_value", "bad:device_failure"

on_both = pytest.mark.parametrize("rio", ["tcp", "rtu"], indirect=True)


@pytest.fixture
def rio(request, tmp_path):
    with contextlib.ExitStack() as stack:
        line = getattr(request, "param", "tcp") == "rtu" and stack.enter_context(SerialLine(tmp_path))
        rio = stack.enter_context(ModbusDevice(serial=line and line.far, units=[1, 2, 3]))
        rio.keys = (
            f'driver = "modbus_rtu"\nport = "{line.near}"\nbaud = 230400'
            if line
            else f'driver = "modbus_tcp"\naddress = "{rio.address}"'
        )
        rio.line = line
        yield rio


def plant(rio, points, keys="", timeout="2s"):
    """Each point is `tag: (type of its block, its keys, the block's keys)`. A task may be held up without tripping."""
    text = 'format = 1\n[task.control]\nperiod = "20ms"\nwatchdog = "10s"\n'
    text += f'[io.rio]\n{rio.keys}\nperiod = "20ms"\ntimeout = "{timeout}"\n{keys}\n[io.rio.points]\n'
    text += "".join(f"{tag} = {{ {place} }}\n" for tag, (_, place, *_) in points.items())
    for tag, (kind, _, *more) in points.items():
        text += f'[block.{tag}]\ntype = "{kind}"\non = "control"\nCHANNEL = "rio.{tag}"\n{"".join(more)}\n'
    return text


def output(address, value, keys=""):
    return "AO", f"holding_register = {address}, {keys}".rstrip(", "), f'MODE_BLK = "Auto"\nSP = {value}\n'


def await_status(controller, tag, status):
    controller.await_value(f"{tag}.SIMULATE.TRANSDUCER_STATUS", status)


def await_numbers(controller, expected):
    def read():
        return dict(zip(expected, map(float, controller.ask("get", *expected).split()), strict=True))

    with contextlib.suppress(AssertionError):
        eventually("the values arrive", lambda: read() == pytest.approx(expected, rel=1e-7))
    assert read() == pytest.approx(expected, rel=1e-7)


def await_register(rio, address, value, table="holding_register", unit=1):
    eventually(f"{table} {address} is {value}", lambda: rio.get(table, address, unit=unit) == [value])


def await_trouble(controller, text):
    return eventually(text, lambda: text in controller.ask("status"))


def next_requests(rio, count, counts=lambda request: True):
    """All that the device hears from now on, until so many of them count."""
    rio.requests()
    heard = []
    eventually("requests", lambda: heard.extend(rio.requests()) or sum(map(counts, heard)) >= count)
    return heard


@contextlib.contextmanager
def watching(controller, *names):
    """Gives a set, which afterwards has every combination of these values that was seen meanwhile."""
    watch, seen = controller.sandbox.spawn(BINARY, "watch", *names, "--every", "10ms", "--for", "5m"), set()

    def rows():
        lines = [line.split() for line in watch.output.read_text().split("\n")[:-1]]
        return [tuple(line[line.index(name) + 1] for name in names) for line in lines]

    eventually("watch begins", rows)
    yield seen
    before = len(rows())
    eventually("watch goes on", lambda: len(rows()) > before)
    watch.kill()
    seen.update(rows())


def test_the_expected_words_are_those_that_pymodbus_makes():
    types = ModbusTcpClient.DATATYPE
    for kind, code in zip(SAMPLES, [types.UINT16, types.INT16, types.UINT32, types.INT32, types.FLOAT32], strict=True):
        for order, name in [("abcd", "big"), ("cdab", "little")]:
            assert words(SAMPLES[kind], kind, order) == ModbusTcpClient.convert_to_registers(SAMPLES[kind], code, name)
    assert [words(0x0A0B0C0D, "u32", order) for order in ORDERS[2:]] == [[0x0B0A, 0x0D0C], [0x0D0C, 0x0B0A]]


@on_both
def test_every_type_in_every_order_is_read_and_written(controller, rio):
    points, expected, cases = {}, {}, list(itertools.product(SAMPLES, ORDERS))
    for position, (kind, order) in enumerate(cases):
        # One order is the table's, and the points override it with the others.
        coding = f'type = "{kind}"' + ("" if order == "badc" else f', order = "{order}"')
        rio.set("input_register", 2 * position, words(SAMPLES[kind], kind, order))
        points[f"I{position}"] = "AI", f"input_register = {2 * position}, {coding}"
        points[f"O{position}"] = *output(2 * position, SAMPLES[kind], coding), WIDE
        expected |= dict.fromkeys([f"I{position}.OUT", f"O{position}.READBACK"], SAMPLES[kind])
    await_numbers(controller.start(plant(rio, points, 'order = "badc"\ngap = 1')), expected)
    for position, (kind, order) in enumerate(cases):
        wanted = words(SAMPLES[kind], kind, order)
        assert rio.get("holding_register", 2 * position, len(wanted)) == wanted, (kind, order)


@on_both
def test_places_bits_and_scaling(controller, rio):
    rio.set("coil", 3, [1, 0])
    rio.set("discrete_input", 8, [0, 1, 0, 0, 0, 0, 0, 0, 0, 1])
    rio.set("input_register", 0, [250, 0x8004, 0x0002, 0x0000])
    rio.set("holding_register", 0, [11, 12])
    rio.set("holding_register", 65535, [13])
    rio.set("holding_register", 0, [14], unit=2)
    inputs = [
        ("DI", "coil = 3", 1),
        ("DI", "coil = 4", 0),
        ("DI", "reference = 4", 1),
        ("DI", "reference = 10009", 0),
        ("DI", "reference = 10010", 1),
        ("DI", "discrete_input = 17", 1),
        ("AI", "reference = 30001", 250),
        ("AI", "reference = 40001", 11),
        ("AI", "reference = 400002", 12),
        ("AI", "reference = 465536", 13),
        ("AI", "holding_register = 0, unit = 2", 14),
        ("AI", "input_register = 0, scale = 0.1, offset = -5", 20),
        ("AI", "input_register = 0, scale = -0.3, offset = 100", 25),
        ("DI", "input_register = 1, bit = 2", 1),
        ("DI", "input_register = 1, bit = 3", 0),
        ("DI", "input_register = 1, bit = 15", 1),
        ("DI", 'input_register = 2, type = "u32", bit = 17', 1),
    ]
    points = {f"I{position}": case[:2] for position, case in enumerate(inputs)}
    points |= {"SCALED": output(20, 12.36, "scale = 0.1, offset = -5"), "FULL": output(21, 90, "scale = 0.001")}
    points |= {f"C{at}": ("DO", f"coil = {at}", f'MODE_BLK = "Auto"\nSP_D = {at % 2}') for at in (10, 11, 13)}
    rio.set("coil", 10, [1, 0, 1, 0])
    names = [f"I{position}.{'OUT' if kind == 'AI' else 'OUT_D'}" for position, (kind, *_) in enumerate(inputs)]
    expected = {name: value for name, (*_, value) in zip(names, inputs, strict=True)}
    expected |= {"SCALED.READBACK": 12.4, "FULL.READBACK": 65.535, "C11.READBACK_D": 1, "C13.READBACK_D": 1}
    await_numbers(controller.start(plant(rio, points, "gap = 8")), expected)
    assert set(controller.ask("get", *(f"{name}.STATUS" for name in names)).split()) == {"good"}
    assert rio.get("holding_register", 20, 2) == [174, 65535]
    assert rio.get("coil", 10, 4) == [0, 1, 1, 1]
    controller.set("C13.SP_D", 0)
    await_register(rio, 13, 0, "coil")


def test_neighbours_share_a_request_and_a_write_covers_only_outputs(controller, rio):
    points = {f"F{at}": ("AI", f'input_register = {2 * at}, type = "f32"') for at in range(63)}
    points |= {"FAR": ("AI", "input_register = 129"), "V0": output(0, 1), "V1": output(1, 2), "V3": output(3, 4)}
    points |= {"C": ("DO", "coil = 0")}
    shared = {(1, 1, 0, 1), (1, 4, 0, 124), (1, 16, 0, (1, 2))}
    cases = {
        "": {(1, 4, 124, 2), (1, 4, 129, 1), (1, 3, 0, 2), (1, 3, 3, 1), (1, 6, 3, (4,)), (1, 5, 0, (0,))},
        "gap = 3\nsingle_writes = false": {(1, 4, 124, 6), (1, 3, 0, 4), (1, 16, 3, (4,)), (1, 15, 0, (0,))},
    }
    for keys, own in cases.items():
        controller.start(plant(rio, points, keys)).await_value("V3.READBACK", 4)
        heard = [(*head, tuple(last) if isinstance(last, list) else last) for *head, last in next_requests(rio, 30)]
        assert sorted(heard[-len(shared | own) :], key=str) == sorted(shared | own, key=str)
        controller.stop()


@on_both
def test_a_device_is_killed_and_comes_back_with_no_bump(controller, rio):
    rio.set("input_register", 0, [40])
    points = {"LT": ("AI", "input_register = 0"), "LV": ("AO", "holding_register = 0", 'CAS_IN = "LIC.OUT"')}
    loop = '[block.LIC]\ntype = "PID"\non = "control"\nIN = "LT.OUT"\nBKCAL_IN = "LV.BKCAL_OUT"\nSP = 40\nGAIN = 2\n'
    controller.start(plant(rio, points, 'write = "on_change"', timeout="200ms") + loop + 'RESET = "1h"')
    controller.await_value("LV.MODE_BLK", "Cas")
    controller.set("LIC.MODE_BLK", "Man")
    controller.set("LIC.OUT", 37)
    await_register(rio, 0, 37)
    controller.set("LIC.MODE_BLK", "Auto")

    rio.kill()
    await_status(controller, "LT", LOST)
    controller.await_value("LV.MODE_BLK", "IMan")
    controller.await_value("LIC.MODE_BLK", "IMan")
    assert controller.get("LT.OUT.STATUS").startswith("bad") and controller.number("LT.OUT") == 40
    cause = "unit 1 does not answer" if rio.serial else f"cannot connect to {rio.address}"
    await_trouble(controller, cause)
    eventually("the journal", lambda: any(cause in it["text"] for it in controller.events("device")))
    assert cause in controller.attempt("why", "LIC").stdout

    # The level has moved meanwhile, and the device has forgotten its output.
    rio.start(("input_register", 0, [45]))
    controller.await_value("LIC.MODE_BLK", "Auto")
    controller.await_value("LV.MODE_BLK", "Cas")
    assert controller.number("LT.OUT") == 45
    assert {tuple(values) for _, function, _, values in rio.requests() if function == 6} == {(37,)}
    eventually("the journal", lambda: controller.events("device")[-1]["text"] == "answers again")


def test_a_device_that_was_never_there_is_bad_until_it_comes(controller, rio):
    rio.kill()
    controller.start(plant(rio, {"A": ("AI", "input_register = 0"), "V": output(0, 5)}, timeout="100ms"))
    await_status(controller, "A", "bad:no_comm_no_value")
    controller.await_value("V.MODE_BLK", "IMan")
    rio.start(("input_register", 0, [7]))
    await_numbers(controller, {"A.OUT": 7, "V.READBACK": 5})


@pytest.mark.parametrize(
    "rio, delay, latency",
    [
        ("tcp", (0.15, 10, 2), 0),
        ("rtu", (0.15, 10, 1), 0),
        ("rtu", (0.15, None, 8), 0),
        ("rtu", (0.36, None, 5), 0),
        ("rtu", None, 0.26),
    ],
    indirect=["rio"],
)
def test_a_late_answer_is_never_taken_for_that_to_a_later_request(controller, rio, delay, latency):
    """The three answers differ in nothing but their data. The device is slow once or for a while, or the line is."""
    for at in (0, 10, 20):
        rio.set("input_register", at, [at + 1])
    points = {f"A{at}": ("AI", f"input_register = {at}") for at in (0, 10, 20)}
    await_numbers(controller.start(plant(rio, points, timeout="100ms")), {"A0.OUT": 1, "A10.OUT": 11, "A20.OUT": 21})
    with watching(controller, "A0.OUT", "A10.OUT", "A20.OUT") as seen:
        if delay:
            rio.delay(*delay)
        else:
            rio.line.latency = latency
            next_requests(rio, 7)
            rio.line.latency = 0
        next_requests(rio, 5, lambda request: request[2] == 20)
    assert {tuple(map(float, row)) for row in seen} == {(1, 11, 21)}
    assert controller.status()["io"][0]["failed_rounds"] > 0
    await_status(controller, "A20", "good")


@pytest.mark.parametrize("rio", ["rtu"], indirect=True)
def test_a_late_answer_is_never_taken_for_that_of_another_unit(controller, rio):
    for unit in (1, 2):
        rio.set("input_register", 10 * unit, [unit], unit)
    points = {f"U{unit}": ("AI", f"input_register = {10 * unit}, unit = {unit}") for unit in (1, 2)}
    await_numbers(controller.start(plant(rio, points, timeout="100ms")), {"U1.OUT": 1, "U2.OUT": 2})
    with watching(controller, "U1.OUT", "U2.OUT") as seen:
        # Unit 2 leaves the line to the late answer of unit 1.
        rio.silence(2)
        rio.delay(0.15, 10, 2)
        next_requests(rio, 3, lambda request: request[0] == 1)
    assert {tuple(map(float, row)) for row in seen} == {(1, 2)}


def test_both_words_of_an_output_are_from_one_cycle(controller, rio):
    """Each step changes both words, so a mixture of two values is neither."""
    values = [0x0001FFFF, 0x00020000]
    controller.start(plant(rio, {"V": (*output(0, values[0], 'type = "u32"'), WIDE)}))
    for value in values * 5:
        controller.set("V.SP", value)
        controller.await_value("V.READBACK", value)
    writes = [request for request in rio.requests() if request[1] != 3]
    assert {(function, number(sent, "u32")) for _, function, _, sent in writes} == {(16, it) for it in values}


@on_both
def test_silent_units_leave_the_others_good(controller, rio):
    points = {f"U{unit}": ("AI", f"input_register = 0, unit = {unit}") for unit in (1, 2, 3)}
    controller.start(plant(rio, points, 'stale = "1500ms"', timeout="200ms"))
    await_status(controller, "U3", "good")
    with watching(controller, "U3.OUT.STATUS") as seen:
        rio.silence(1, 2)
        await_status(controller, "U1", LOST)
        await_status(controller, "U2", LOST)
        await_trouble(controller, "unit 1 does not answer")
        assert "unit 2 does not answer" in controller.attempt("why", "U2").stdout
        rio.silence()
        await_status(controller, "U1", "good")
        await_status(controller, "U2", "good")
    assert seen == {("good",)}


@on_both
def test_an_exception_spoils_only_the_points_of_its_request(controller, rio):
    rio.set("input_register", 20, words(math.nan))
    points = {"A": ("AI", "input_register = 0"), "B": ("AI", "input_register = 10"), "V": output(0, 5)}
    controller.start(plant(rio, points | {"NAN": ("AI", 'input_register = 20, type = "f32"')}, 'stale = "500ms"'))
    await_status(controller, "NAN", "bad")
    cases = [
        (4, 2, "A", FAILED, "input_register 0 of unit 1 is refused: illegal data address"),
        (6, 3, "V", FAILED, "holding_register 0 of unit 1 is refused: illegal data value"),
        (4, 6, "A", LOST, "unit 1 is busy"),
        (4, 11, "A", LOST, "unit 1 does not answer its gateway"),
    ]
    for function, code, tag, status, cause in cases:
        rio.refuse(function, 0, code)
        await_status(controller, tag, status)
        await_trouble(controller, cause)
        if status == FAILED:
            await_status(controller, "B", "good")
        if tag == "V":
            controller.await_value("V.MODE_BLK", "IMan")
        rio.refuse(function, 0, None)
        await_status(controller, tag, "good")
    controller.await_value("V.MODE_BLK", "Auto")


def test_on_change_and_no_readback(controller, rio):
    points = {"V": output(0, 5), "BLIND": output(10, 6, "readback = false")}
    controller.start(plant(rio, points, 'write = "on_change"'))
    await_numbers(controller, {"V.READBACK": 5, "BLIND.READBACK": 6})
    assert {request[1:3] for request in next_requests(rio, 10)} == {(3, 0), (6, 10)}
    controller.set("V.SP", 7)
    controller.await_value("V.READBACK", 7)
    assert [request for request in rio.requests() if request[1:3] == (6, 0)] == [(1, 6, 0, [7])]
    rio.refuse(6, 10, 4)
    await_status(controller, "BLIND", FAILED)


@on_both
def test_a_stop_writes_the_fault_values(controller, rio):
    points = {
        "SHUT": (*output(0, 50, "scale = 0.1"), TO_FAULT_VALUE, "FSTATE_VAL = 12.5"),
        "HOLD": output(1, 60),
        "PUMP": ("DO", "coil = 0, unit = 2", TO_FAULT_VALUE, 'MODE_BLK = "Auto"\nSP_D = 1\nFSTATE_VAL_D = 0'),
    }
    await_numbers(controller.start(plant(rio, points)), {"SHUT.READBACK": 50, "PUMP.READBACK_D": 1})
    controller.stop(signal.SIGTERM)
    assert (rio.get("holding_register", 0, 2), rio.get("coil", 0, unit=2)) == ([125, 60], [0])
    assert not any("has not confirmed" in event["text"] for event in controller.events("device"))


def test_a_stop_says_when_the_fault_values_have_not_arrived(controller, rio):
    controller.start(plant(rio, {"V": (*output(0, 50), TO_FAULT_VALUE)})).await_value("V.READBACK", 50)
    rio.kill()
    controller.stop()
    assert "has not confirmed its outputs' fault values" in json.dumps(controller.events("device"))


def test_an_output_that_is_out_of_service_does_not_move(controller, rio):
    rio.set("holding_register", 0, [77])
    points = {"IDLE": ("AO", "holding_register = 0", 'MODE_BLK = "OOS"'), "V": (*output(10, 50), TO_FAULT_VALUE)}
    text = plant(rio, points).replace('watchdog = "10s"', 'watchdog = "1s"')
    controller.start(text).await_value("V.READBACK", 50)
    controller.set("V.MODE_BLK", "OOS")
    controller.await_value("V.MODE_BLK", "OOS")
    # So many rounds outlast the watchdog.
    heard = next_requests(rio, 75, lambda request: request[1:3] == (3, 0))
    assert not any(request[1:3] == (6, 0) for request in heard)
    assert rio.get("holding_register", 0) + rio.get("holding_register", 10) == [77, 50]
    controller.stop()
    assert rio.get("holding_register", 0) == [77]


@on_both
def test_a_hot_swap_that_adds_a_point_disturbs_no_other(controller, rio):
    rio.set("input_register", 0, [8, 9])
    points = {"A": ("AI", "input_register = 1"), "V": (*output(0, 50), TO_FAULT_VALUE)}
    await_numbers(controller.start(plant(rio, points)), {"A.OUT": 9, "V.READBACK": 50})
    with watching(controller, "A.OUT", "A.OUT.STATUS", "V.MODE_BLK") as seen:
        controller.apply(plant(rio, {"NEW": ("AI", "input_register = 0")} | points))
        await_numbers(controller, {"NEW.OUT": 8})
    assert {(float(value), *rest) for value, *rest in seen} == {(9, "good", "Auto")}
    assert {tuple(values) for _, function, _, values in rio.requests() if function == 6} == {(50,)}


@pytest.mark.parametrize("rio", ["rtu"], indirect=True)
def test_an_adapter_is_unplugged_and_plugged_in_again(controller, rio, tmp_path):
    await_status(controller.start(plant(rio, {"A": ("AI", "input_register = 0")}, timeout="200ms")), "A", "good")
    rio.kill()
    rio.line.close()
    await_status(controller, "A", LOST)
    await_trouble(controller, "is not there")
    with SerialLine(tmp_path):
        rio.start(("input_register", 0, [3]))
        await_numbers(controller, {"A.OUT": 3})
