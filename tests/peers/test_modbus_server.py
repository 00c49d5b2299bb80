"""The Modbus TCP server, with mbpoll as its client. Frames that no client would make are sent on a plain socket."""

import contextlib
import math
import random
import re
import signal
import socket
import struct
import subprocess

import pytest

from conftest import eventually

BLOCKS = """
format = 1
[task.control]
period = "20ms"
[io.mem]
driver = "memory"
[block.V]
type = "AO"
on = "control"
CHANNEL = "mem.1"
MODE_BLK = "Auto"
SP = 42.5
[block.T]
type = "AI"
on = "control"
CHANNEL = "mem.1"
[block.P]
type = "DO"
on = "control"
CHANNEL = "mem.2"
MODE_BLK = "Auto"
SP_D = 1
[block.S]
type = "DI"
on = "control"
CHANNEL = "mem.2"
"""
MAP = """
{ name = "P.SP_D", coil = 0, writable = true },
{ name = "P.OUT_D", coil = 9 },
{ name = "S.OUT_D", reference = 10001 },
{ name = "S.OUT_D", discrete_input = 1, when_bad = 0 },
{ name = "T.OUT", input_register = 0, type = "f32" },
{ name = "T.OUT", input_register = 2, type = "f32", order = "cdab" },
{ name = "T.OUT", input_register = 4, scale = 0.1 },
{ name = "T.OUT", input_register = 5, type = "i16", scale = 0.1, offset = 50 },
{ name = "T.OUT", input_register = 6, scale = 0.1, when_bad = 9999 },
{ name = "T.OUT.STATUS", input_register = 8 },
{ name = "T.OUT", input_register = 10, type = "i32", scale = -0.0001 },
{ name = "V.SP", reference = 40001, type = "f32", writable = true },
{ name = "V.SP", holding_register = 2, scale = 0.1, writable = true },
{ name = "V.OUT", holding_register = 3, writable = true },
{ name = "V.FSTATE_VAL", holding_register = 4 },
{ name = "V.MODE_BLK.TARGET", holding_register = 6, writable = true },
"""
READ = bytes([4, 0, 4, 0, 1])
ANSWER = bytes([4, 2]) + (425).to_bytes(2, "big")
FAILURE, FUNCTION, ADDRESS, VALUE = "server failure", "Illegal function", "Illegal data address", "Illegal data value"


def plant(entries=MAP, writer="127.0.0.1"):
    return f'{BLOCKS}[serve.modbus]\nwriters = ["{writer}"]\nmap = [{entries}]\n'


class Client:
    def __init__(self, controller, *arguments):
        self.port = int(controller.serve("--modbus", "127.0.0.1:0", *arguments)["modbus"].rsplit(":")[-1])

    def poll(self, table, address, count=1, *flags, write=()):
        """The numbers that mbpoll has read, or its complaint."""
        command = ["mbpoll", "-1", "-0", "-o", "10", "-p", self.port, "-t", table, "-r", address, *flags]
        command += ["127.0.0.1", "--", *write] if write else ["-c", count, "127.0.0.1"]
        outcome = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if outcome.returncode or outcome.stderr:
            return outcome.stderr
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", outcome.stdout, re.MULTILINE)]

    def write(self, table, address, *values):
        return self.poll(table, address, 0, *["-B"] * (":" in str(table)), write=values)

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=60)


def exchange(connection, request, transaction=1):
    """The answer, or nothing if the connection is closed."""
    with contextlib.suppress(ConnectionError):
        connection.sendall(struct.pack(">HHHB", transaction, 0, len(request) + 1, 7) + request)
        if header := connection.recv(7, socket.MSG_WAITALL):
            echo, protocol, length, unit = struct.unpack(">HHHB", header)
            assert (echo, protocol, unit) == (transaction, 0, 7)
            return connection.recv(length - 1)
    return b""


@pytest.fixture
def client(controller):
    controller.start(plant()).await_value("T.OUT", 42.5)
    controller.await_value("S.OUT_D", 1)
    return Client(controller)


def test_all_four_tables_are_read_and_nothing_is_written(controller, client):
    assert client.poll(0, 0, 10) == [1, 0, 0, 0, 0, 0, 0, 0, 0, 1]
    assert client.poll(1, 0, 2) == [1, 1]
    assert client.poll("3:float", 0, 1, "-B") == client.poll("3:float", 2) == [42.5]
    assert client.poll(3, 4, 5) == [425, 65536 - 75, 425, 0, 0x80]
    assert client.poll("3:int", 10, 1, "-B", "-a", 200) == [-425000]
    assert client.poll("4:float", 0, 1, "-B") == [42.5]
    for table, address, count in [(3, 1, 1), (3, 0, 1), (3, 1, 2), (3, 7, 1), (3, 8, 2), (4, 65535, 1), (1, 2, 1)]:
        assert ADDRESS in client.poll(table, address, count), (table, address, count)
    controller.gateway.terminate()
    controller.gateway.wait()
    assert controller.events("write") == []


def test_a_bad_value_never_reads_as_a_number_of_the_process(controller, client):
    for tag in "TS":
        controller.set(f"{tag}.MODE_BLK", "OOS")
        controller.await_value(f"{tag}.MODE_BLK", "OOS")
    assert math.isnan(*client.poll("3:float", 0, 1, "-B"))
    assert client.poll(3, 4, 5) == [0xFFFF, 0x8000, 9999, 0, 0x1C]
    assert FAILURE in client.poll(1, 0)
    assert client.poll(1, 1) == [0]


def test_a_permitted_write_is_made_and_journaled(controller, client):
    cases = [
        ("4:float", 0, [12.3], "V.SP", "12.3"),
        (4, 2, [557], "V.SP", "55.7"),
        (0, 0, [0], "P.SP_D", "0"),
        # Man is bit 3 of a mode.
        (4, 6, [0x08], "V.MODE_BLK.TARGET", "Man"),
        (4, 2, [100, 20], "V.OUT", "20"),
    ]
    for table, address, values, name, value in cases:
        assert client.write(table, address, *values) == []
        assert controller.get(name) == value
        event = controller.events("write")[-1]
        assert event["subject"] == name and event["new"] in (value, str(values[0]))
        assert "Modbus client 127.0.0.1" in event["user"]


def test_a_refused_write_changes_nothing(controller, client):
    cases = [
        ("not writable", ADDRESS, 4, 4, 1),
        ("a coil that is not", ADDRESS, 0, 9, 0),
        ("not mapped", ADDRESS, 4, 5, 1),
        ("partly writable", ADDRESS, 4, 2, 1, 1, 1),
        ("the first half of a value", ADDRESS, 4, 0, 1),
        ("the second", ADDRESS, 4, 1, 1, 1),
        ("not in this mode", VALUE, 4, 3, 10),
        ("out of range", VALUE, "4:float", 0, 1e6),
        ("not a number", VALUE, 4, 0, 0x7FC0, 0),
        ("infinite", VALUE, 4, 0, 0x7F80, 0),
        ("not a mode", VALUE, 4, 6, 0),
    ]
    for what, refusal, *write in cases:
        assert refusal in client.write(*write), what
    assert FUNCTION in Client(controller, "--read-only").write(4, 2, 10)
    controller.apply(plant(writer="127.0.0.2"))
    eventually("the client is no writer", lambda: FUNCTION in client.write(4, 4, 1))
    assert FUNCTION in client.write(4, 2, 10)
    assert controller.ask("get", "V.SP", "V.OUT", "V.FSTATE_VAL", "P.OUT_D").split() == ["42.5", "42.5", "0", "1"]
    # Those that reached a block are in the journal, as refused.
    events = [(event["subject"], "refused" in event["text"]) for event in controller.events("write")]
    assert events == [("V.OUT", True), ("V.SP", True)]


def test_a_controller_that_is_frozen_or_dead_gives_no_values(controller, client):
    controller.process.send_signal(signal.SIGSTOP)
    eventually("no value", lambda: (read := client.poll(3, 4)) == [0xFFFF] or FAILURE in read)
    controller.stop(signal.SIGKILL)
    eventually("a failure", lambda: FAILURE in client.poll(3, 4))
    assert FAILURE in client.write(4, 2, 10)
    controller.start()
    eventually("the value", lambda: client.poll(3, 4) == [425])
    assert client.write(4, 2, 10) == []
    assert [event["new"] for event in controller.events("write")] == ["1"]


def test_the_map_follows_a_hot_swap_on_an_open_connection(controller, client):
    with client.connect() as connection:
        assert exchange(connection, READ) == ANSWER
        controller.apply(plant('{ name = "T.OUT", input_register = 4, scale = 0.5 }'))
        answers = set()
        eventually("the new map", lambda: answers.add(exchange(connection, READ)) or bytes([4, 2, 0, 85]) in answers)
        assert answers <= {ANSWER, bytes([4, 2, 0, 85])}
    assert ADDRESS in client.poll(0, 0)


def test_connections_and_requests_are_limited(client):
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(client.connect()) for _ in range(33)]
        assert [exchange(connection, READ) for connection in connections] == [ANSWER] * 32 + [b""]
        connections[0].close()
        eventually("there is room", lambda: client.poll(3, 4) == [425])
        # They are sent ahead of their answers, and the gateway needs no image to refuse a function.
        stream, answers = connections[1].makefile("rb"), set()
        for _ in range(200):
            connections[1].sendall(struct.pack(">HHHBB", 1, 0, 2, 1, 0x11) * 100)
            answers |= {stream.read(9)[7:] for _ in range(100)}
            if len(answers) > 1:
                break
        assert answers == {b"\x91\x01", b"\x91\x06"}


def test_malformed_frames_are_refused(controller, client):
    cases = {
        "11": 1,
        "08 0000 1234": 1,
        "83 02": 1,
        "03": 3,
        "03 0000": 3,
        "03 0002 0000": 3,
        "03 0002 007e": 3,
        "01 0000 07d1": 3,
        "03 0002 0001 00": 3,
        "03 ffff 0002": 2,
        "05 0000 1234": 3,
        "0f 0000 0001": 3,
        "0f 0000 0001 01": 3,
        "0f 0000 0010 02 00": 3,
        "0f 0000 0010 01 00": 3,
        "0f 0000 0000 00": 3,
        "10 0002 0001 02": 3,
        "10 0002 0001 02 00": 3,
        "10 0002 0001 02 0001 00": 3,
        "10 0002 0002 02 0001": 3,
    }
    with client.connect() as connection:
        for transaction, (text, code) in enumerate(cases.items()):
            request = bytes.fromhex(text)
            assert exchange(connection, request, transaction) == bytes([request[0] | 0x80, code]), text
        chance = random.Random(1)
        for _ in range(500):
            function = chance.choice([1, 2, 3, 4, 5, 6, 15, 16])
            rest = chance.choices([0, 0, 0, 1, 2, 8, 255], k=chance.randrange(8))
            assert exchange(connection, bytes([function, 1, *rest]))[:1] == bytes([function | 0x80])
    for header in ["0001 0001 0006 01", "0001 0000 0000 01", "0001 0000 0001 01", "0001 0000 00ff 01"]:
        with client.connect() as connection:
            connection.sendall(bytes.fromhex(header))
            assert connection.recv(1) == b"", header
    assert client.poll(3, 4) == [425]
    assert controller.events("write") == []
