"""The HART master, against simulated devices whose frames the hart-protocol package parses."""

import io
import math

import pytest
from hart_protocol import Unpacker, universal

from conftest import eventually
from hart_loop import CELSIUS, FAHRENHEIT, HartDevice, HartLoop

VARIABLES = ["current", "pv", "sv", "tv", "qv"]
LOST = "bad:no_comm_last_value"


def plant(loop, points, keys='stale = "30s"'):
    text = f'format = 1\n[task.control]\nperiod = "20ms"\n[io.hart]\ndriver = "hart"\nport = "{loop.port}"\n{keys}\n'
    text += "[io.hart.points]\n" + "".join(f"{tag} = {{ {place} }}\n" for tag, place in points.items())
    return text + "".join(f'[block.{tag}]\ntype = "AI"\non = "control"\nCHANNEL = "hart.{tag}"\n' for tag in points)


def await_statuses(controller, expected):
    def read():
        names = [f"{tag}.SIMULATE.TRANSDUCER_STATUS" for tag in expected]
        return dict(zip(expected, controller.ask("get", *names).split(), strict=True))

    try:
        eventually("the statuses arrive", lambda: read() == expected)
    except AssertionError:
        assert read() == expected


def await_trouble(controller, text):
    eventually(text, lambda: text in controller.ask("status"))


def await_requests(loop, count):
    wanted = len(loop.requests) + count
    eventually("requests", lambda: len(loop.requests) >= wanted)


def unpack(response):
    stream = io.BytesIO(b"\xff\xff" + response)
    stream.in_waiting = 1
    return next(Unpacker(stream, on_error="raise"))


@pytest.fixture
def device():
    return HartDevice(current=12.5, pv=21.25, sv=-3.5, tv=64.0, qv=0.125)


@pytest.fixture
def loop(tmp_path, device):
    with HartLoop(tmp_path, {0: device}) as loop:
        yield loop


@pytest.mark.parametrize("master, echoes", [("primary", False), ("secondary", True)])
def test_a_device_is_identified_and_read(controller, loop, device, master, echoes):
    loop.echoes, device.preambles = echoes, 9
    controller.start(plant(loop, {name: f'variable = "{name}"' for name in VARIABLES}, f'master = "{master}"'))
    await_statuses(controller, dict.fromkeys(VARIABLES, "good"))
    values = [controller.number(f"{name}.OUT") for name in VARIABLES]
    assert values == [getattr(device, name) for name in VARIABLES]

    # The package reads the same in the same responses.
    identity, reading = unpack(loop.responses[0]), unpack(loop.responses[-1])
    assert values[:3] == [reading.analog_signal, reading.primary_variable, reading.secondary_variable]
    line = f"device 0 is type 0x{identity.manufacturer_id:X}{identity.manufacturer_device_type:X}"
    line += f", id {identity.device_id}, HART {identity.universal_command_revision_level}"
    eventually(line, lambda: line in [event["text"] for event in controller.events("device")])

    first, last, flag = loop.requests[0], loop.requests[-1], int(master == "primary")
    assert all(request["is_sound"] for request in loop.requests)
    assert (first["command"], first["address"]) == (0, flag << 7)
    assert (last["command"], last["preambles"]) == (3, 9)
    assert last["address"] == flag << 39 | int.from_bytes(device.long_address, "big")
    # The package itself is always the primary master.
    theirs = universal.read_dynamic_variables_and_loop_current(device.long_address).lstrip(b"\xff")
    assert (last["frame"] == theirs) == (master == "primary")


def test_the_device_status_becomes_the_status_of_each_variable(controller, loop, device):
    controller.start(plant(loop, {name: f'variable = "{name}"' for name in VARIABLES}))
    beyond, sound = "uncertain:range_violation", {"status": 0, "current": 12.5, "pv": 1, "response_code": 0}
    cases = [
        ({"status": 0x80}, dict.fromkeys(VARIABLES, "bad:device_failure")),
        # Configuration changed, cold start and more status available say nothing against a value.
        ({"status": 0x40 | 0x20 | 0x10}, {}),
        ({"status": 0x08}, {"current": "uncertain:constant"}),
        ({"status": 0x04, "current": 20.5}, {"current": f"{beyond}:high_limited"}),
        ({"status": 0x04, "current": 3.8}, {"current": f"{beyond}:low_limited"}),
        ({"status": 0x02}, dict.fromkeys(["sv", "tv", "qv"], beyond)),
        ({"status": 0x01}, dict.fromkeys(["current", "pv"], beyond)),
        ({"pv": math.nan}, {"pv": "bad:sensor_failure"}),
        ({"response_code": 8}, dict.fromkeys(VARIABLES, "uncertain:last_usable_value")),
        ({"tv": None}, {"tv": "bad", "qv": "bad"}),
    ]
    for change, statuses in cases:
        device.set(**sound | change)
        await_statuses(controller, dict.fromkeys(VARIABLES, "good") | statuses)
        if change.get("status") == 0x80:
            await_trouble(controller, "device 0 reports a malfunction")
    await_trouble(controller, "device 0 does not have that variable")


def test_a_silent_device_on_a_multidrop_line_leaves_the_other_good(controller, tmp_path):
    with HartLoop(tmp_path, {1: HartDevice(pv=1), 63: HartDevice(pv=63)}) as loop:
        controller.start(plant(loop, {"A": "device = 1", "B": "device = 63"}, 'timeout = "200ms"\nstale = "3s"'))
        await_statuses(controller, {"A": "good", "B": "good"})
        loop.devices[1].set(silent=True)
        await_statuses(controller, {"A": LOST, "B": "good"})
        await_trouble(controller, "device 1 does not answer")
        assert [controller.number("A.OUT"), controller.number("B.OUT")] == [1, 63]

        # A spare takes its place, with another id.
        spare = loop.devices[1] = HartDevice(pv=2)
        controller.await_value("A.OUT", 2)
        eventually("the journal", lambda: any(f"id {spare.id}," in it["text"] for it in controller.events("device")))


def test_a_changed_unit_is_bad_until_the_plant_file_states_it(controller, loop, device, tmp_path):
    points, complaint = {"T": "", "S": 'variable = "sv"'}, f"unit code {FAHRENHEIT}, and not {CELSIUS}"
    # A unit that comes with no value is not the one to go by.
    device.set(pv=math.nan, unit_codes=(0, CELSIUS))
    await_statuses(controller.start(plant(loop, points)), {"T": "bad:sensor_failure", "S": "good"})
    device.set(pv=21.25, unit_codes=(CELSIUS, CELSIUS))
    await_statuses(controller, {"T": "good"})
    device.set(pv=70.25, unit_codes=(FAHRENHEIT, CELSIUS))
    await_statuses(controller, {"T": "bad", "S": "good"})
    await_trouble(controller, complaint)

    # Neither an unplugged modem nor a hot swap makes it forget.
    loop.close()
    await_trouble(controller, "is not there")
    with HartLoop(tmp_path, loop.devices) as loop:
        for keys in ['stale = "30s"', 'stale = "30s"\ntimeout = "600ms"']:
            controller.apply(plant(loop, points, keys))
            await_requests(loop, 4)
            assert controller.get("T.OUT.STATUS").startswith("bad") and controller.number("T.OUT") == 21.25
        controller.apply(plant(loop, points | {"T": f"unit_code = {FAHRENHEIT}"}), "--force")
        controller.await_value("T.OUT", 70.25)


def test_a_damaged_response_is_never_used(controller, loop, device):
    controller.start(plant(loop, {"T": ""}, 'timeout = "50ms"\nstale = "1500ms"')).await_value("T.OUT", 21.25)

    def of_variables(distort):
        return lambda frame: distort(frame) if frame[0] & 0x80 else frame

    for distort in [lambda frame: frame[:16] + bytes([frame[16] ^ 0x10]) + frame[17:], lambda frame: frame[:-1]]:
        device.set(pv=99, distort=of_variables(distort))
        await_requests(loop, 4)
    await_statuses(controller, {"T": LOST})
    assert controller.number("T.OUT") == 21.25
    device.set(distort=lambda frame: b"\x06\x00\xff\x86\xff\xff" + frame + b"\x00")
    controller.await_value("T.OUT", 99)


def test_an_error_response_is_named(controller, loop, device):
    controller.start(plant(loop, {"T": ""}))
    for code, cause in [(32, "device 0 is busy"), (0x88, "damaged"), (64, "response code 64")]:
        device.set(response_code=code, has_data=False)
        await_trouble(controller, cause)
