"""The OPC UA driver, against asyncua as the other system's server."""

import signal
import struct
from types import SimpleNamespace

from conftest import Controller, eventually
from opcua_device import NAMESPACE, Device, make_identity, trust_rejected

LOW_LIMITED = 0x500


def plant(device, blocks, keys=""):
    """`blocks` maps a tag to its type, and perhaps more keys of its point. Its node has the tag's name."""
    text = f"""format = 1
[task.control]
period = "20ms"
[io.plc]
driver = "opcua"
address = "{device.url}"
period = "50ms"
timeout = "2s"
{keys}
"""
    for tag, (kind, *point) in blocks.items():
        if not any(key.startswith("node") for key in point):
            point.append(f'node = "nsu={NAMESPACE};s={tag}"')
        text += f"[io.plc.points.{tag}]\n" + "\n".join(point)
        text += f'\n[block.{tag}]\ntype = "{kind}"\non = "control"\nCHANNEL = "plc.{tag}"\n'
        text += {
            "AI": 'L_TYPE = "direct"\nXD_SCALE = [-1e10, 1e10]\nOUT_SCALE = [-1e10, 1e10]\n'
            'STATUS_OPTS = ["propagate_fault_forward"]\n',
            "AO": "PV_SCALE = [-1000, 1000]\nXD_SCALE = [-1000, 1000]\n",
        }.get(kind, "")
    return text


def await_trouble(controller, *words):
    eventually(f"status says {words}", lambda: all(word in controller.ask("status") for word in words))


def await_status(controller, name, wanted):
    """A good status may also tell of the alarm that an earlier fault has raised."""
    controller.await_value(f"{name}.STATUS", lambda status: status.replace(":unacknowledged_block_alarm", "") == wanted)


def await_bad(controller, name):
    controller.await_value(name, lambda status: status.startswith("bad"))


def test_every_type_is_read_and_written_with_its_scaling(sandbox, controller):
    single = struct.unpack("f", struct.pack("f", 0.1))[0]
    inputs = {"SByte": -128, "Byte": 255, "Int16": -32768, "UInt16": 65535, "Int32": -(2**31), "UInt32": 2**32 - 1}
    inputs |= {"Int64": -(2**33), "UInt64": 2**33, "Float": single, "Double": 0.1}
    # What -200.6 becomes: the nearest that the type holds.
    outputs = {"SByte": -128, "Byte": 0, "Int16": -201, "UInt16": 0, "Int32": -201, "UInt32": 0, "Int64": -201}
    outputs |= {"UInt64": 0, "Float": struct.unpack("f", struct.pack("f", -200.6))[0], "Double": -200.6}
    nodes = {f"In{kind}": (kind, value) for kind, value in inputs.items()}
    nodes |= {f"Out{kind}": (kind, 7) for kind in outputs}
    blocks = {name: ["AI" if name.startswith("In") else "AO"] for name in nodes}
    nodes |= {"Switch": ("Boolean", True), "Pump": ("Boolean", False), "Raw": ("Int16", 250), "Speed": ("UInt16", 0)}
    blocks |= {"Switch": ["DI"], "Pump": ["DO"], "Speed": ["AO", "scale = 0.25", "offset = -10"]}
    blocks |= {"Scaled": ["AI", 'node = "ns=2;s=Raw"', "scale = 0.5", "offset = -25"]}
    device = Device(sandbox, nodes).start()
    controller.start(plant(device, blocks))

    for kind, value in inputs.items():
        controller.await_value(f"In{kind}.OUT", lambda text, value=value: abs(float(text) / value - 1) < 1e-12)
    assert controller.number("Scaled.OUT") == 250 * 0.5 - 25
    assert [controller.get("Switch.OUT_D"), controller.get("Switch.OUT_D.STATUS")] == ["1", "good"]
    device.set("Switch", False)
    controller.await_value("Switch.OUT_D", 0)

    for kind in outputs:
        controller.set(f"Out{kind}.SP", -200.6)
    controller.set("Speed.SP", 40)
    controller.set("Pump.SP_D", 1)
    for kind, wanted in outputs.items():
        device.await_value(f"Out{kind}", lambda value, wanted=wanted: abs(value - wanted) < 1e-9)
    device.await_value("Speed", (40 + 10) / 0.25)
    device.await_value("Pump", lambda value: value is True)
    controller.await_value("OutByte.READBACK", 0)
    controller.await_value("Speed.READBACK", 40)


def test_what_is_wrong_with_one_node_makes_that_point_bad_and_no_other(sandbox, controller):
    nodes = {"Level": ("Double", 5.0), "Valve": ("Float", 0.0), "Text": ("String", "12")}
    device = Device(sandbox, nodes, read_only=["Valve"]).start()
    controller.start(plant(device, {"Level": ["AI"], "Valve": ["AO"]}))
    await_trouble(controller, "Valve", "the write is refused: BadUserAccessDenied")
    await_bad(controller, "Valve.READBACK.STATUS")
    device.allow_writes("Valve", True)
    controller.await_value("Valve.READBACK.STATUS", "good")

    for value, code, status in [
        (6.0, "UncertainSensorNotAccurate", "uncertain:conversion_not_accurate"),
        (7.0, "BadSensorFailure", "bad:sensor_failure"),
        (8.0, LOW_LIMITED, "good:low_limited"),
        (9.0, "BadInternalError", "bad"),
        (10.0, "Good", "good"),
        (float("nan"), "Good", "bad"),
        (11.0, "Uncertain", "uncertain"),
    ]:
        last = controller.number("Level.OUT")
        device.set("Level", value, code)
        await_status(controller, "Level.OUT", status)
        assert controller.number("Level.OUT") == (last if status.startswith("bad") else value)

    device.set("Level", 12.0)
    controller.apply(plant(device, {"Level": ["AI"], "Text": ["AI"]}))
    await_trouble(controller, "Text", "it is not a number")
    await_bad(controller, "Text.OUT.STATUS")

    controller.apply(plant(device, {"Level": ["AI"], "Late": ["AI"]}))
    await_trouble(controller, "Late", "BadNodeIdUnknown", "check the node id")
    await_bad(controller, "Late.OUT.STATUS")
    await_status(controller, "Level.OUT", "good")
    assert controller.number("Level.OUT") == 12
    device.add("Late", "Int16", 3)
    controller.await_value("Late.OUT", 3)

    controller.apply(plant(device, {"Blind": ["AO", "readback = false"]}))
    await_trouble(controller, "Blind", "the write is refused")
    device.add("Blind", "Int16", 3)
    controller.await_value("Blind.READBACK.STATUS", "good")
    controller.set("Blind.SP", 20)
    device.await_value("Blind", 20)


def test_a_server_that_comes_late_hangs_dies_and_restarts_gets_its_outputs_again(sandbox, controller):
    device = Device(sandbox, {"Level": ("Double", 5.0), "Valve": ("Float", 1.0)})
    safe = 'FSTATE_VAL = 15\nIO_OPTS = ["fault_state_to_value"]\n'
    controller.start(plant(device, {"Level": ["AI"], "Valve": ["AO"]}, 'stale = "1s"') + safe)
    await_trouble(controller, "no session", "check the server and the network")
    device.start()
    await_status(controller, "Level.OUT", "good")
    controller.set("Valve.SP", 60)
    device.await_value("Valve", 60)

    device.process.send_signal(signal.SIGSTOP)
    controller.await_value("Level.OUT.STATUS", lambda status: status.startswith("bad:no_comm"))
    device.process.send_signal(signal.SIGCONT)
    device.set("Level", 6.0)
    controller.await_value("Level.OUT", 6)

    device.kill()
    controller.await_value("Level.OUT.STATUS", lambda status: status.startswith("bad:no_comm"))
    assert controller.number("Level.OUT") == 6
    device.start(namespaces_before=3)
    controller.await_value("Level.OUT", 5)
    device.await_value("Valve", 60)

    controller.stop()
    assert device.get("Valve") == 15


def test_each_message_on_the_way_to_an_encrypted_session_names_the_next_step(sandbox, controller):
    identity = make_identity(sandbox.directory, "urn:freeopcua:python:server")
    nodes, blocks = {"Level": ("Double", 5.0), "Valve": ("Float", 1.0)}, {"Level": ["AI"], "Valve": ["AO"]}
    device = Device(sandbox, nodes, users={"control": "a secret"}, identity=identity).start()
    pki = controller.state / "pki"
    password = pki / "private" / "plc.password"

    controller.start(plant(device, blocks))
    await_trouble(controller, "as `encrypted` asks")
    controller.apply(plant(device, blocks, "encrypted = true"))
    await_trouble(controller, "from rejected/ to trusted/", str(pki))
    trust_rejected(pki)
    await_trouble(controller, "check `user` and its password")
    controller.apply(plant(device, blocks, 'user = "control"'))
    await_trouble(controller, str(password), "put the password of control there")
    password.write_text("wrong\n")
    await_trouble(controller, "check `user` and its password")
    await_bad(controller, "Level.OUT.STATUS")
    password.write_text("a secret\n")

    controller.await_value("Level.OUT", 5)
    controller.set("Valve.SP", 60)
    device.await_value("Valve", 60)
    assert password.parent.stat().st_mode & 0o077 == 0
    assert "a secret" not in controller.ask("events") + controller.stop()


def test_a_wrong_password_does_not_use_up_the_sessions_of_a_server(sandbox, controller):
    """Here the server is another controller's, which has 16 sessions and asks for our certificate too."""
    tokens, pki, token = sandbox.directory / "tokens", sandbox.directory / "pki", "0123456789abcdef"
    tokens.write_text(f"control {token}\n")
    tokens.chmod(0o600)
    other = Controller(sandbox, "other")
    other.start('format = 1\n[task.t]\nperiod = "50ms"\n[block.PID1]\ntype = "PID"\non = "t"\nIN = 1\n')
    server = SimpleNamespace(url=other.serve("--opcua", "0", "--tokens", tokens, "--pki", pki)["opc.tcp"])
    password = controller.state / "pki" / "private" / "plc.password"
    controller.start(plant(server, {"Far": ["AO", 'node = "nsu=urn:fieldloop;s=PID1.SP"']}, 'user = "control"'))
    await_trouble(controller, str(password))
    password.write_text("wrong")
    for folder in (pki, controller.state / "pki"):
        eventually("a certificate is rejected", lambda folder=folder: any(folder.glob("rejected/*")))
        await_trouble(controller, "from rejected/ to trusted/", "make the server trust")
        trust_rejected(folder)
    await_trouble(controller, "check `user` and its password")

    def rounds():
        assert "check `user` and its password" in controller.ask("status")
        return controller.status()["io"][0]["rounds"]

    first = rounds()
    eventually("it has tried 20 times", lambda: rounds() > first + 20)
    password.write_text(token)
    controller.set("Far.SP", 42)
    other.await_value("PID1.SP", 42)
