"""HSE on the wire: a client that packs its own requests, a relay, and Wireshark's reading of what they have heard."""

import select
import socket
import struct
import subprocess
import threading
from typing import NamedTuple
from xml.etree import ElementTree

FDA, SM, FMS = 1, 2, 3
RESPONSE, ERROR = 1, 2
NUMBER, INVOKE = 0x80, 0x40
CONFIRMED = 0x80

OPEN_SESSION, IDLE = (FDA, CONFIRMED | 1), (FDA, CONFIRMED | 3)
FIND_TAG, IDENTIFY = (SM, 1), (SM, CONFIRMED | 3)
REPORT, EVENT, ABORT = (FMS, 0), (FMS, 2), (FMS, 112)
STATUS, MODEL, READ, WRITE, DEFINE_LIST, ACKNOWLEDGE, READ_MEMBER, WRITE_MEMBER, INITIATE = (
    (FMS, CONFIRMED | number) for number in (0, 1, 2, 3, 7, 25, 82, 83, 96)
)
DEVICE_TAG, BLOCK_TAG, ELEMENT = 0, 2, 3


def words(*numbers):
    return struct.pack(f">{len(numbers)}I", *numbers)


def padded(text):
    return text.encode().ljust(32)


class Datagram(NamedTuple):
    """Just enough of a message to hold a conversation. What it says is for tshark to tell."""

    octets: bytes

    @property
    def service(self):
        return self.octets[2] >> 2, self.octets[3]

    @property
    def kind(self):
        return self.octets[2] & 3

    @property
    def address(self):
        return int.from_bytes(self.octets[4:8], "big")

    @property
    def body(self):
        return self.octets[12 : len(self.octets) - 4 * (self.octets[1] & (NUMBER | INVOKE)).bit_count()]

    @property
    def invoke(self):
        return int.from_bytes(self.octets[-4:], "big") if self.octets[1] & INVOKE else None

    def word(self, offset=0):
        return int.from_bytes(self.body[offset : offset + 4], "big")


def listener(host="127.0.0.1"):
    """The time limit only keeps a test from hanging."""
    end = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    end.bind((host, 0))
    end.settimeout(60)
    return end


class Client:
    def __init__(self, port, host="127.0.0.1"):
        self.socket, self.server = listener(host), ("127.0.0.1", port)
        self.invoked, self.heard, self.unread = 0, [], []

    def send(self, service, body=b"", address=0):
        self.invoked += 1
        header = bytes([1, INVOKE, service[0] << 2, service[1]]) + words(address, 12 + len(body) + 4)
        self.socket.sendto(header + body + words(self.invoked), self.server)
        return self.invoked

    def await_message(self, wanted):
        while not (found := next(filter(wanted, self.unread), None)):
            self.heard.append(Datagram(self.socket.recv(2048)))
            self.unread.append(self.heard[-1])
        self.unread.remove(found)
        return found

    def notice(self, service):
        return self.await_message(lambda message: message.service == service)

    def ask(self, service, body=b"", address=0):
        invoke = self.send(service, body, address)
        return self.await_message(lambda message: message.invoke == invoke)

    def open(self, inactivity=120):
        return self.ask(OPEN_SESSION, words(0, 1472, 1472) + struct.pack(">HHI", 0, inactivity, 0) + padded(""))

    def initiate(self, device=0):
        return self.ask(INITIATE, bytes([3]) + bytes(7) + padded(""), device)

    def connect(self, device=0):
        """Opens a session, and returns the address of a connection in it."""
        assert self.open().kind == RESPONSE
        answer = self.initiate(device)
        assert answer.kind == RESPONSE
        return answer.address

    def find(self, tag, query=BLOCK_TAG, element=0):
        """An unknown tag gets no reply, so a request that always gets one ends the wait."""
        invoke = self.send(FIND_TAG, bytes([query, 0, 0, 0]) + words(element) + padded(tag) + padded(""))
        self.ask(IDENTIFY)
        return next((message for message in self.unread if message.invoke == invoke), None)

    def index(self, tag, relative_index):
        return self.find(tag).word(8) + relative_index


class Relay:
    """Passes datagrams between clients and a server, and keeps them. It loses those that `loses` is true of."""

    def __init__(self, server_port):
        self.front, self.server = listener(), ("127.0.0.1", server_port)
        self.port = self.front.getsockname()[1]
        self.heard, self.loses, self.is_open = [], lambda message: False, True
        self.thread = threading.Thread(target=self.run)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.is_open = False
        self.thread.join()

    def run(self):
        backs, clients = {}, {}
        while self.is_open:
            for end in select.select([self.front, *clients], [], [], 0.05)[0]:
                octets, sender = end.recvfrom(2048)
                self.heard.append(Datagram(octets))
                if self.loses(self.heard[-1]):
                    continue
                if end is not self.front:
                    self.front.sendto(octets, clients[end])
                    continue
                if sender not in backs:
                    backs[sender] = listener()
                    clients[backs[sender]] = sender
                backs[sender].sendto(octets, self.server)
        for end in [self.front, *clients]:
            end.close()


def capture(datagrams):
    """A pcap file of raw IPv4, with each datagram to the port of FMS."""
    file = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 228)
    for (octets,) in datagrams:
        ip = struct.pack(">BBHIBBH", 0x45, 0, 28 + len(octets), 0, 64, 17, 0) + socket.inet_aton("127.0.0.1") * 2
        packet = ip + struct.pack(">HHHH", 50000, 1090, 8 + len(octets), 0) + octets
        file += struct.pack("<IIII", 0, 0, len(packet), len(packet)) + packet
    return file


class Decoded:
    """Wireshark's reading of one message, which must be clean and must account for every octet."""

    def __init__(self, datagram, packet):
        protocols = [proto.get("name") for proto in packet.findall("proto")]
        assert protocols[protocols.index("udp") + 1 :] == ["ff"], (protocols, datagram)
        self.fields = list(packet.find("proto[@name='ff']").iter("field"))
        assert not [it for it in self.fields if it.get("name").startswith(("_ws.", "ff.unknown"))], datagram
        spans = [(int(it.get("pos")) - 28, int(it.get("size"))) for it in self.fields if it.get("name")]
        covered = {start + step for start, size in spans for step in range(size)}
        assert covered == set(range(len(datagram.octets))), datagram
        assert self["len"] == str(len(datagram.octets))
        markers = [it.get("name") for it in self.fields if it.get("size") == "0"]
        self.name = max(markers, key=lambda name: name.count(".")).removeprefix("ff.")

    def named(self, name):
        """A flag that says that a trailer's field or a duplicate is there has the same last name, and is left out."""
        fields = (it for it in self.fields if ".opts." not in it.get("name") and ".dup_" not in it.get("name"))
        return [it for it in fields if it.get("name").endswith(f".{name}")]

    def all(self, name):
        return [it.get("show").strip() for it in self.named(name)]

    def __getitem__(self, name):
        """The value of the one field whose name ends so. For several names, a tuple."""
        if isinstance(name, tuple):
            return tuple(self[it] for it in name)
        [value] = self.all(name)
        return value

    def octets(self, name="data"):
        return bytes.fromhex(self[name].replace(":", ""))

    def meaning(self, name):
        """Wireshark's words for a code."""
        [field] = self.named(name)
        return field.get("showname").split(": ")[-1].rsplit(" (", 1)[0]

    @property
    def error(self):
        return f"{self.meaning('err_class')}: {self.meaning('err_code')}"


def decode(datagrams):
    """Maps each datagram to its reading."""
    datagrams = list(datagrams)
    tshark = subprocess.run(["tshark", "-n", "-r", "-", "-T", "pdml"], input=capture(datagrams), capture_output=True)
    assert tshark.returncode == 0, tshark.stderr
    packets = ElementTree.fromstring(tshark.stdout).findall("packet")
    return {datagram: Decoded(datagram, packet) for datagram, packet in zip(datagrams, packets, strict=True)}
