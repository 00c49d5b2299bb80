"""A remote I/O in a process of its own. pymodbus does all the framing and decoding; the tables behind it are ours.

with ModbusDevice() as rio:                       # TCP, at rio.address
    rio.set("input_register", 0, words(12.5))
    number(rio.get("holding_register", 0, 2))
ModbusDevice(serial=line.far, units=[1, 2])       # RTU, on a SerialLine
"""

import asyncio
import json
import logging
import struct
import subprocess
import sys
import threading
from collections import defaultdict

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

TABLES = {
    **dict.fromkeys([1, 5, 15], "coil"),
    2: "discrete_input",
    4: "input_register",
    **dict.fromkeys([3, 6, 16], "holding_register"),
}
FORMATS = {"u16": ">H", "i16": ">h", "u32": ">I", "i32": ">i", "f32": ">f"}


def _letters(order, size):
    """The names of a value's octets as they cross the wire; A is the most significant."""
    return [letter for letter in order if letter in "abcd"[:size]]


def words(value, kind="f32", order="abcd"):
    octets = struct.pack(FORMATS[kind], value)
    wire = bytes(octets["abcd".index(letter)] for letter in _letters(order, len(octets)))
    return list(struct.unpack(f">{len(wire) // 2}H", wire))


def number(registers, kind="f32", order="abcd"):
    wire = struct.pack(f">{len(registers)}H", *registers)
    octets = bytes(octet for _, octet in sorted(zip(_letters(order, len(wire)), wire, strict=True)))
    return struct.unpack(FORMATS[kind], octets)[0]


class ModbusDevice:
    """Every address of every unit exists and starts at zero. The process ends with the one that has started it."""

    def __init__(self, serial=None, units=(1,)):
        self.serial, self.units, self.port = serial, list(units), 0
        self._turn = threading.Lock()
        self.start()

    def start(self, *values):
        """Also starts it again, in the same place. It holds these `(table, address, values)` before it answers."""
        command = [sys.executable, __file__, json.dumps([self.serial, self.port, self.units, values])]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.port = json.loads(self.process.stdout.readline())
        self.address = f"127.0.0.1:{self.port}"

    def kill(self):
        with self._turn:
            if self.process.returncode is None:
                self.process.kill()
                self.process.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def _call(self, *call):
        with self._turn:
            print(json.dumps(call), file=self.process.stdin, flush=True)
            return json.loads(self.process.stdout.readline())

    def get(self, table, address, count=1, unit=1):
        return self._call("get", table, address, count, unit)

    def set(self, table, address, values, unit=1):
        self._call("set", table, address, values, unit)

    def requests(self):
        """Those since the last call, as `(unit, function, address, count or the values written)`."""
        return [tuple(request) for request in self._call("take_requests")]

    def silence(self, *units):
        """From now on just these do not answer."""
        self._call("silence", units)

    def refuse(self, function, address, code):
        """Gives this exception code to such requests, or with `None` no longer."""
        self._call("refuse", function, address, code)

    def delay(self, seconds, address=None, times=None):
        """Takes so long over requests that start at the address, or over all. A unit does one thing at a time."""
        self._call("delay", seconds, address, times)


class Tables:
    """The process's side: what pymodbus reads and writes, and what the calls above do."""

    def __init__(self, units):
        self.units, self.silent, self.refusals, self.requests = units, [], {}, []
        self.cells, self.busy = defaultdict(int), defaultdict(asyncio.Lock)
        self.delay(0, None, None)

    def get(self, table, address, count, unit):
        return [self.cells[unit, table, address + offset] for offset in range(count)]

    def set(self, table, address, values, unit=1):
        self.cells.update({(unit, table, address + offset): int(value) for offset, value in enumerate(values)})

    def take_requests(self):
        requests, self.requests = self.requests, []
        return requests

    def silence(self, units):
        self.silent = units

    def refuse(self, function, address, code):
        self.refusals[function, address] = code

    def delay(self, seconds, address, times):
        self.seconds, self.slow_address, self.times = seconds, address, float("inf") if times is None else times

    async def _receive(self, unit, function, address, detail):
        self.requests.append((unit, function, address, detail))
        if unit not in self.units or unit in self.silent:
            raise NoSuchIdException(str(unit))
        async with self.busy[unit]:
            if self.seconds and self.times and self.slow_address in (None, address):
                self.times -= 1
                await asyncio.sleep(self.seconds)
        code = self.refusals.get((function, address))
        return code and ExcCodes(code)

    async def async_getValues(self, unit, function, address, count=1):
        # pymodbus also reads to make the echo of a write.
        refusal = function <= 4 and await self._receive(unit, function, address, count)
        values = self.get(TABLES[function], address, count, unit)
        return refusal or ([bool(value) for value in values] if function in (1, 2, 5) else values)

    async def async_setValues(self, unit, function, address, values):
        refusal = await self._receive(unit, function, address, [int(value) for value in values])
        return refusal or self.set(TABLES[function], address, values, unit)


async def serve(serial, port, units, values):
    tables, placeholder = Tables(units), SimDevice(1, SimData(0))
    for entry in values:
        tables.set(*entry)
    if serial:
        server = ModbusSerialServer(placeholder, port=serial, ignore_missing_devices=True)
    else:
        server = ModbusTcpServer(placeholder, address=("127.0.0.1", port), ignore_missing_devices=True)
    server.context = tables
    await server.serve_forever(background=True)
    print(0 if serial else server.transport.sockets[0].getsockname()[1], flush=True)
    while line := await asyncio.to_thread(sys.stdin.readline):
        name, *arguments = json.loads(line)
        print(json.dumps(getattr(tables, name)(*arguments)), flush=True)


if __name__ == "__main__":
    # pymodbus logs a dump of frames for each answer that nobody waits for any more.
    logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)
    asyncio.run(serve(*json.loads(sys.argv[1])))
