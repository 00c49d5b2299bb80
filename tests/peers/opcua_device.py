"""Another system's OPC UA server, made of asyncua, in a process of its own so that it can be killed."""

import asyncio
import json
import socket
import sys

from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

from conftest import eventually, free_port

NAMESPACE = "urn:device"


def make_identity(directory, uri):
    """Makes a certificate and its key for the application with this URI, and returns their paths."""
    certificate, key = directory / "cert.der", directory / "key.pem"
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    asyncio.run(setup_self_signed_certificate(key, certificate, uri, "localhost", uses, {}))
    return certificate, key


def trust_rejected(pki):
    """Does what fieldloop's messages ask for."""
    [certificate] = (pki / "rejected").iterdir()
    certificate.rename(pki / "trusted" / certificate.name)


class Device:
    """Serves `nodes`, which maps a name to its type and first value, such as {"Level": ("Float", 1.5)}.

    A node's id is `nsu=urn:device;s=NAME`. Clients may write all but those in `read_only`. With `users`, a map of names
    to passwords, the only endpoint is encrypted, and `identity` is the paths of its certificate and its key.
    """

    def __init__(self, sandbox, nodes, read_only=(), users=None, identity=()):
        self.sandbox, self.control, self.process = sandbox, free_port(), None
        self.url = f"opc.tcp://127.0.0.1:{free_port()}"
        self.terms = {"nodes": nodes, "read_only": [*read_only], "users": users, "identity": [*map(str, identity)]}

    def start(self, namespaces_before=0):
        """Every node has its first value again. The index of its namespace is 2 + `namespaces_before`."""
        terms = self.terms | {"url": self.url, "control": self.control, "namespaces_before": namespaces_before}
        self.process = self.sandbox.spawn(sys.executable, __file__, json.dumps(terms))

        def listens():
            assert self.process.poll() is None, self.process.log.read_text()
            return self.process.output.read_text()

        eventually("the OPC UA device listens", listens)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, name):
        return self._ask("get", name)

    def set(self, name, value, status="Good"):
        """`status` is the name of a StatusCode, or its bits."""
        self._ask("set", name, value, status)

    def add(self, name, kind, value):
        self._ask("add", name, kind, value)

    def allow_writes(self, name, allowed):
        self._ask("allow_writes", name, allowed)

    def await_value(self, name, wanted):
        """`wanted` is a value, or a function of one."""
        holds = wanted if callable(wanted) else lambda value: value == wanted
        try:
            eventually(f"the device's {name} is {wanted}", lambda: holds(self.get(name)))
        except AssertionError as failure:
            raise AssertionError(f"{failure}; it is {self.get(name)}") from None

    def _ask(self, *request):
        with socket.create_connection(("127.0.0.1", self.control)) as connection, connection.makefile() as answer:
            connection.sendall(json.dumps(request).encode() + b"\n")
            return json.loads(answer.readline() or f"failed: {self.process.log.read_text()}")


class _Users:
    def __init__(self, passwords):
        self.passwords = passwords

    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) in self.passwords.items() else None


class _Nodes:
    """The far end of a Device's methods."""

    def __init__(self, server, namespace):
        self.server, self.namespace, self.nodes = server, namespace, {}

    async def add(self, name, kind, value):
        node_id, variant = ua.NodeId(name, self.namespace), ua.Variant(value, ua.VariantType[kind])
        node = await self.server.nodes.objects.add_variable(node_id, ua.QualifiedName(name, self.namespace), variant)
        await node.set_writable()
        self.nodes[name] = node, variant.VariantType

    async def allow_writes(self, name, allowed):
        await self.nodes[name][0].set_writable(allowed)

    async def get(self, name):
        return (await self.nodes[name][0].read_data_value(raise_on_bad_status=False)).Value.Value

    async def set(self, name, value, status):
        node, kind = self.nodes[name]
        code = ua.StatusCode(getattr(ua.StatusCodes, status) if isinstance(status, str) else status)
        await self.server.write_attribute_value(node.nodeid, ua.DataValue(ua.Variant(value, kind), code))

    async def answer(self, reader, writer):
        try:
            method, *arguments = json.loads(await reader.readline())
            writer.write(json.dumps(await getattr(self, method)(*arguments)).encode() + b"\n")
        finally:
            writer.close()


async def _serve(url, control, nodes, read_only, users, identity, namespaces_before):
    server = Server(user_manager=users and _Users(users))
    await server.init()
    server.set_endpoint(url)
    policy = ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt if users else ua.SecurityPolicyType.NoSecurity
    server.set_security_policy([policy])
    if identity:
        await server.load_certificate(identity[0])
        await server.load_private_key(identity[1])
    for number in range(namespaces_before):
        await server.register_namespace(f"urn:other:{number}")
    space = _Nodes(server, await server.register_namespace(NAMESPACE))
    for name, (kind, value) in nodes.items():
        await space.add(name, kind, value)
        await space.allow_writes(name, name not in read_only)
    async with server, await asyncio.start_server(space.answer, "127.0.0.1", control):
        print(url, flush=True)
        # It ends by itself if the test is killed.
        await asyncio.sleep(300)


if __name__ == "__main__":
    asyncio.run(_serve(**json.loads(sys.argv[1])))
