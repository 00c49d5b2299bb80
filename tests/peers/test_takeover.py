"""Output blocks that take over what another system has left in pymodbus, in asyncua and in an HSE peer."""

import re
import signal

import pytest

from conftest import EXAMPLES, Controller, eventually
from modbus_device import ModbusDevice, words
from opcua_device import NAMESPACE, Device

WRITE_FUNCTIONS = (5, 6, 15, 16)
# The example's process is at its setpoint: 50 degC, with the air at 30 degC. The valve is at 63.27 %.
RUNNING = [("input_register", 0, words(50.0) + words(30.0)), ("holding_register", 0, [6327])]
TASK = 'format = 1\ntask.control = { period = "20ms", watchdog = "10s" }\n'
# A master with no error, so that its output stays where it initialises.
LOOP = """[block]
PID1 = { type = "PID", on = "control", IN = 50, SP = 50, BKCAL_IN = "AO1.BKCAL_OUT" }
AO1 = { type = "AO", on = "control", CHANNEL = "peer.valve", CAS_IN = "PID1.OUT" }
DO1 = { type = "DO", on = "control", CHANNEL = "peer.pump" }
"""


@pytest.fixture
def rio():
    with ModbusDevice() as rio:
        yield rio


def modbus(rio, points, keys='timeout = "2s"'):
    return f'[io.peer]\ndriver = "modbus_tcp"\naddress = "{rio.address}"\n{keys}\n[io.peer.points]\n{points}\n'


def feedforward_on(rio):
    """The blocks of examples/feedforward.toml as they are, on the host and with the remote I/O's channels."""
    example = (EXAMPLES / "feedforward.toml").read_text()
    blocks = example[example.index("[block.AI1]") : example.index("# The rest stands in")]
    blocks = re.sub(r'on = "\w+"', 'on = "control"', blocks)
    for point in ("temperature", "air", "valve"):
        blocks = blocks.replace("CHANNEL = 1", f'CHANNEL = "peer.{point}"', 1)
    points = """temperature = { input_register = 0, type = "f32" }
air = { input_register = 2, type = "f32" }
valve = { holding_register = 0, scale = 0.01 }"""
    return TASK + modbus(rio, points) + blocks


def written(rio, count):
    """Waits for so many writes, and returns each `(function, address, values)` that has come since the last call."""
    writes = []

    def enough():
        writes.extend((it[1], it[2], tuple(it[3])) for it in rio.requests() if it[1] in WRITE_FUNCTIONS)
        return len(writes) >= count

    eventually("writes arrive", enough)
    return set(writes)


def await_control(controller, valve="AO1"):
    controller.await_value(f"{valve}.MODE_BLK", "Cas")
    controller.await_value("PID1.MODE_BLK", "Auto")


def await_overdue(controller):
    controller.await_value("AO1.READBACK.STATUS", "bad:no_comm_no_value")


def test_the_feedforward_loop_takes_over_a_running_valve_without_moving_it(controller, rio):
    for entry in RUNNING:
        rio.set(*entry)
    await_control(controller.start(feedforward_on(rio)))
    assert written(rio, 30) == {(6, 0, (6327,))}
    assert controller.number("PID1.OUT") == pytest.approx(63.27)

    controller.apply(feedforward_on(rio).replace("AO1", "AO2"))
    await_control(controller, "AO2")
    assert written(rio, 30) == {(6, 0, (6327,))}

    # The loop is in control: a colder process gets more heat.
    rio.set("input_register", 0, words(49.0))
    eventually("the valve opens", lambda: rio.get("holding_register", 0)[0] > 6327)


def test_a_device_that_comes_late_is_taken_over_after_a_restart_from_a_state_that_never_knew_it(controller, rio):
    rio.kill()
    points = "valve = { holding_register = 0, scale = 0.01 }\npump = { coil = 0 }"
    await_overdue(controller.start(TASK + modbus(rio, points, 'timeout = "200ms"') + LOOP))
    assert "AO1 writes nothing until it has read its channel" in controller.attempt("why", "PID1").stdout
    for how, arguments in ((signal.SIGTERM, ()), (signal.SIGKILL, ("--warm-within", "1ms"))):
        # A write is on disk when `set` returns, with the rest of its block.
        controller.set("AO1.STRATEGY", int(how))
        controller.stop(how)
        await_overdue(controller.start(None, *arguments))
        assert controller.number("AO1.STRATEGY") == int(how)
    rio.start(("holding_register", 0, [6327]), ("coil", 0, [1]))
    await_control(controller)
    assert written(rio, 20) == {(6, 0, (6327,)), (5, 0, (1,))}


def test_the_outputs_of_a_bank_that_nothing_feeds_keep_what_they_hold(controller, rio):
    held, coils = [11, 12, 13, 14, 15, 16, 17, 18], [0, 1, 1, 0, 1, 0, 0, 1]
    rio.set("holding_register", 0, held)
    rio.set("coil", 0, coils)
    points = [f"r{at} = {{ holding_register = {at} }}" for at in range(8)]
    points += [f"c{at} = {{ coil = {at} }}" for at in range(8)]
    blocks = """[block]
A = { type = "MAO", on = "control", CHANNEL = "peer.r0", IN_1 = 99 }
D = { type = "MDO", on = "control", CHANNEL = "peer.c0", IN_D1 = 1 }
"""
    controller.start(TASK + modbus(rio, "\n".join(points)) + blocks)
    writes = written(rio, 20)
    assert {(16, 0, (99, *held[1:])), (15, 0, (1, *coils[1:]))} <= writes
    for function, address, values in writes:
        wanted = [99, *held[1:]] if function in (6, 16) else [1, *coils[1:]]
        assert list(values) == wanted[address : address + len(values)]


def test_a_master_still_moves_a_valve_whose_register_can_no_longer_be_read(controller, rio):
    rio.set("holding_register", 0, [40])
    await_control(controller.start(TASK + modbus(rio, "valve = { holding_register = 0 }\npump = { coil = 0 }") + LOOP))
    written(rio, 4)
    rio.refuse(3, 0, 4)
    controller.await_value("AO1.READBACK.STATUS", "bad:sensor_failure")
    # So many rounds outlast the second after which a failed device would open the cascade.
    written(rio, 40)
    controller.set("PID1.MODE_BLK", "Man")
    controller.set("PID1.OUT", 5)
    eventually("the valve moves", lambda: rio.get("holding_register", 0) == [5])


def test_nodes_of_opc_ua_are_taken_over_once_they_are_good(sandbox, controller):
    device = Device(sandbox, {"Valve": ("Double", 0.0), "Pump": ("Boolean", True)}).start()
    device.set("Valve", 12.0, "UncertainInitialValue")
    peer = f"""[io.peer]
driver = "opcua"
address = "{device.url}"
timeout = "2s"
write = "always"
points.valve.node = "nsu={NAMESPACE};s=Valve"
points.pump.node = "nsu={NAMESPACE};s=Pump"
"""
    controller.start(TASK + peer + LOOP).await_value("DO1.MODE_BLK", "Auto")

    def let_rounds_pass():
        first = controller.status()["io"][0]["rounds"]
        eventually("rounds pass", lambda: controller.status()["io"][0]["rounds"] > first + 10)

    # Any write would have made the node Good.
    let_rounds_pass()
    assert controller.get("AO1.READBACK.STATUS").startswith("uncertain")
    assert (controller.get("AO1.MODE_BLK"), device.get("Valve")) == ("IMan", 12)
    device.set("Valve", 63.25)
    await_control(controller)
    let_rounds_pass()
    assert (controller.number("PID1.OUT"), device.get("Valve"), device.get("Pump")) == (63.25, 63.25, True)


def test_setpoints_in_an_hse_peer_are_taken_over(sandbox, controller):
    unit = Controller(sandbox, "unit").start(
        TASK
        + """io.mem.driver = "memory"
block.FV = { type = "AO", on = "control", CHANNEL = "mem.1", SP = 63.25 }
block.XV = { type = "DO", on = "control", CHANNEL = "mem.2", SP_D = 1 }
serve.hse = { writers = ["127.0.0.1"], writable = ["FV.SP", "XV.SP_D"] }
"""
    )
    port = unit.serve("--hse", 0)["hse"].rsplit(":", 1)[1]
    peer = f"""[io.peer]
driver = "hse"
address = "127.0.0.1:{port}"
timeout = "5s"
points = {{ valve.name = "FV.SP", pump.name = "XV.SP_D" }}
"""
    await_control(controller.start(TASK + peer + LOOP))
    assert controller.number("PID1.OUT") == 63.25

    def writes():
        return {(event["subject"], float(event["new"].split()[0])) for event in unit.events("write")}

    eventually("both are written", lambda: len(writes()) >= 2)
    assert writes() == {("FV.SP", 63.25), ("XV.SP_D", 1)}


def test_a_master_in_another_controller_starts_from_a_valve_that_comes_late(sandbox, controller, rio):
    rio.kill()
    master = Controller(sandbox, "master")
    ports = [it.serve("--hse", 0)["hse"].rsplit(":", 1)[1] for it in (controller, master)]
    links = [f'[io.other]\ndriver = "hse"\naddress = "127.0.0.1:{port}"\ntimeout = "2s"\n' for port in ports]
    pid = 'PID1 = { type = "PID", on = "control", IN = 50, SP = 50, BKCAL_IN = "other:AO1.BKCAL_OUT" }'
    valve = 'AO1 = { type = "AO", on = "control", CHANNEL = "peer.valve", CAS_IN = "other:PID1.OUT" }'
    master.start(f"{TASK}{links[0]}[block]\n{pid}")
    peer = modbus(rio, "valve = { holding_register = 0 }", 'timeout = "200ms"')
    await_overdue(controller.start(f"{TASK}{links[1]}{peer}[block]\n{valve}"))
    master.await_value("PID1.BKCAL_IN.STATUS", "bad")
    rio.start(("holding_register", 0, [63]))
    controller.await_value("AO1.MODE_BLK", "Cas")
    master.await_value("PID1.MODE_BLK", "Auto")
    assert written(rio, 20) == {(6, 0, (63,))}
