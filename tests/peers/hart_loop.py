"""HART devices behind a modem. Frames are taken apart, and their checksums made, by the hart-protocol package.

with HartLoop(directory, {0: HartDevice(pv=12.5)}) as loop:     # the controller's port is loop.port
    loop.devices[0].set(pv=13)
"""

import itertools
import struct
from dataclasses import dataclass, field

from hart_protocol._parsing import parse
from hart_protocol.tools import calculate_checksum, calculate_long_address

from serial_line import Wiring

CELSIUS, FAHRENHEIT = 32, 33
_ids = itertools.count(0x0A0B01)


@dataclass
class HartDevice:
    """It has the dynamic variables up to the first that is `None`."""

    pv: float = 0.0
    sv: float | None = 0.0
    tv: float | None = None
    qv: float | None = None
    current: float = 4.0
    unit_codes: tuple = (CELSIUS,) * 4
    status: int = 0
    response_code: int = 0
    # An error comes without data, and a warning with them.
    has_data: bool = True
    silent: bool = False
    # Given a response without its preamble, returns what is sent.
    distort: object = bytes
    manufacturer: int = 0xE6
    device_type: int = 0x4D
    id: int = field(default_factory=lambda: next(_ids))
    preambles: int = 5

    def set(self, **values):
        """No response has only some of them."""
        assert values.keys() <= vars(self).keys(), values
        self.__dict__ = vars(self) | values

    @property
    def long_address(self):
        return calculate_long_address(self.manufacturer & 0x3F, self.device_type, self.id.to_bytes(3, "big"))

    def respond(self, delimiter, address, command):
        if command == 0:
            code = 0
            data = bytes([254, self.manufacturer, self.device_type, self.preambles, 5, 1, 1, 8, 0])
            data += self.id.to_bytes(3, "big")
        elif command == 3:
            values = itertools.takewhile(lambda value: value is not None, [self.pv, self.sv, self.tv, self.qv])
            variables = b"".join(struct.pack(">Bf", *pair) for pair in zip(self.unit_codes, values, strict=False))
            code, data = self.response_code, struct.pack(">f", self.current) + variables if self.has_data else b""
        else:
            code, data = 64, b""
        frame = bytes([delimiter | 0x04, *address, command, 2 + len(data), code, self.status]) + data
        return frame + calculate_checksum(frame)


class HartLoop(Wiring):
    """`devices` are by polling address. `requests` has each one heard, parsed, and `responses` each one sent."""

    def __init__(self, directory, devices, name="modem", echoes=False):
        self.port, self.devices, self.echoes = str(directory / name), devices, echoes
        self.requests, self.responses, self._heard = [], [], b""
        super().__init__(self.port)

    def hear(self, port, octets):
        if self.echoes:
            port.send(octets)
        self._heard += octets
        while frame := self._heard.lstrip(b"\xff"):
            header = 8 if frame[0] & 0x80 else 4
            if len(frame) < header or len(frame) <= header + frame[header - 1]:
                return
            preambles, length = len(self._heard) - len(frame), header + frame[header - 1] + 1
            self._heard = frame[length:]
            self._answer(port, frame[:length], header, preambles)

    def _answer(self, port, frame, header, preambles):
        # The package parses only responses, which have two octets of status after a request's header.
        parsed = parse(frame[: header - 1] + bytes([2, 0, 0]))
        is_sound = calculate_checksum(frame[:-1]) == frame[-1:]
        self.requests.append(
            {"frame": frame, "preambles": preambles, "is_sound": is_sound}
            | {key: parsed[key] for key in ("address", "command")}
        )
        for polling_address, device in list(self.devices.items()):
            device = HartDevice(**vars(device))
            if frame[0] == 0x82:
                is_meant = parsed["address"] & ~(1 << 39) == int.from_bytes(device.long_address, "big")
            else:
                is_meant = (frame[0], parsed["address"] & 0x7F, parsed["command"]) == (0x02, polling_address, 0)
            if is_meant and is_sound and preambles >= device.preambles and not device.silent:
                response = device.respond(frame[0], frame[1 : header - 2], parsed["command"])
                self.responses.append(response)
                port.send(b"\xff" * 5 + device.distort(response))
