"""examples/two-tanks in real time. The drives and the HART transmitter are peers; H1 and the water are simulated."""

import shutil
import threading
from contextlib import contextmanager

from conftest import EXAMPLES, eventually
from hart_loop import HartDevice, HartLoop
from modbus_device import ModbusDevice
from opcua_device import Device
from serial_line import SerialLine

UNIT = 7
NODES = {
    "Pump1.Setpoint": ("Float", 0.0),
    "Pump1.Speed": ("Float", 0.0),
    "Watchdog.Call": ("Boolean", False),
    "Watchdog.Echo": ("Boolean", False),
}


@contextmanager
def repeating(work):
    done = threading.Event()

    def run():
        while not done.wait(0.1):
            work()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def plant_with(directory, replacements):
    for program in (EXAMPLES / "two-tanks").glob("*.st"):
        shutil.copy(program, directory)
    plant = (EXAMPLES / "two-tanks" / "plant.toml").read_text()
    for old, new in replacements.items():
        assert plant.count(old) == 1, old
        plant = plant.replace(old, new)
    return plant


def above(limit):
    return lambda text: float(text or "nan") > limit


def test_the_two_tanks_run_on_real_peers_and_the_watchdog_guards_the_opc_link(sandbox, controller):
    server, calls = Device(sandbox, NODES).start(), [False]

    def profibus():
        call = server.get("Watchdog.Call")
        calls.extend({call} - {calls[-1]})
        server.set("Watchdog.Echo", call)
        server.set("Pump1.Speed", server.get("Pump1.Setpoint"))

    with (
        SerialLine(sandbox.directory) as line,
        ModbusDevice(serial=line.far, units=[UNIT]) as drive,
        HartLoop(sandbox.directory, {0: HartDevice(pv=50)}) as loop,
        repeating(lambda: drive.set("input_register", 1, drive.get("holding_register", 1, unit=UNIT), UNIT)),
    ):
        # The watchdog is patient except where it is to trip, so that a slow machine cannot trip it.
        places = {"opc.tcp://127.0.0.1:4840": server.url, "/dev/ttyUSB0": line.near, "/dev/ttyUSB1": loop.port}
        controller.start(plant_with(sandbox.directory, places | {'Timeout = "5s"': 'Timeout = "1m"'}))
        with repeating(profibus):
            # The valve opens, so tank 1 falls and tank 2 rises, and each loop starts its pump.
            controller.await_value("LT3.OUT", 50)
            for name in ("LV3.OUT", "ST1.OUT", "ST2.OUT"):
                controller.await_value(name, above(0.2))
            eventually("the watchdog's value toggles", lambda: len(calls) > 4)
            for tag, speed in (("LIC1", 37.5), ("LIC2", 12.5)):
                controller.set(f"{tag}.MODE_BLK", "Man")
                controller.set(f"{tag}.OUT", speed)
            server.await_value("Pump1.Setpoint", 37.5)
            eventually("the drive has 12.5 %", lambda: drive.get("holding_register", 1, unit=UNIT) == [1250])
            controller.await_value("ST1.OUT", 37.5)
            controller.await_value("ST2.OUT", 12.5)

            loop.devices[0].set(pv=95)
            controller.await_value("LV3.OUT", 0)
            loop.devices[0].set(pv=50)
            controller.await_value("LV3.OUT", above(0.2))
            assert controller.get("WATCHDOG.Tripped") == "0"

        # The server goes on answering, with an echo that stands still.
        controller.set("WATCHDOG.Timeout", "1s")
        server.await_value("Pump1.Setpoint", 0)
        controller.await_value("LV3.OUT", 0)
        assert controller.get("ECHO.OUT_D.STATUS").startswith("good")
        assert "Link Lost" in controller.ask("alarms")

        controller.set("WATCHDOG.Timeout", "1m")
        with repeating(profibus):
            toggles = len(calls)
            eventually("it toggles again", lambda: len(calls) > toggles + 1)
            assert controller.get("LIC3.MODE_BLK") == "LO"
            controller.set("WATCHDOG.Reset", "on")
            controller.await_value("LV3.OUT", above(0.2))

        server.kill()
        controller.set("WATCHDOG.Timeout", "1s")
        controller.await_value("LV3.OUT", 0)
        controller.await_value("ECHO.OUT_D.STATUS", lambda status: status.startswith("bad"))

        # The drive that is still in reach gets its fault value when the controller stops.
        assert drive.get("holding_register", 1, unit=UNIT) == [1250]
        controller.stop()
        assert drive.get("holding_register", 1, unit=UNIT) == [0]
