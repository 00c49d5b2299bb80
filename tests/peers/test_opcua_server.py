"""`serve --opcua`, against asyncua as the client."""

import contextlib
import signal
import socket
import struct
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest
from asyncua import sync, ua
from asyncua.crypto.security_policies import SecurityPolicyAes256Sha256RsaPss, SecurityPolicyBasic256Sha256

from conftest import EXAMPLES, eventually
from opcua_device import make_identity, trust_rejected

TOKEN = "0123456789abcdef"
HEAD = 'format = 1\n[task.control]\nperiod = "50ms"\n[io.mem]\ndriver = "memory"\n'


def block(tag, kind, *keys):
    return f'[block.{tag}]\ntype = "{kind}"\non = "control"\n' + "".join(f"{key}\n" for key in keys)


PLANT = (
    HEAD
    + block("TT1", "AI", 'CHANNEL = "mem.1"', 'OUT_SCALE = [40, 60, "degC"]', 'TAG_DESC = "Outlet"')
    + block("PID1", "PID", 'IN = "TT1.OUT"', 'PV_SCALE = [40, 60, "degC"]', "SP = 50", "FF_VAL = 5")
)


class Client:
    """A session, in which the plant's nodes go by their names."""

    def __init__(self, session):
        self.session, self.namespace = session, session.get_namespace_index("urn:fieldloop")

    def __getitem__(self, name):
        return self.session.get_node(ua.NodeId(name, self.namespace))

    def read(self, name):
        return self[name].read_data_value(raise_on_bad_status=False)

    def write(self, name, value, status=ua.StatusCodes.Good):
        """Returns the name of the result."""
        try:
            self[name].write_value(ua.DataValue(ua.Variant(value), ua.StatusCode(status)))
        except ua.UaStatusCodeError as error:
            return type(error).__name__
        return "Good"

    def tags(self):
        folder = self.session.nodes.objects.get_child(f"{self.namespace}:Blocks")
        return [child.BrowseName.Name for child in folder.get_children_descriptions()]

    def subscribe(self):
        inbox = Inbox()
        return inbox, self.session.create_subscription(100, inbox)


def kind_of(code):
    return ua.StatusCode(code.value & 0xFFFF0000).name


class Inbox:
    def __init__(self):
        self.values, self.events = {}, []

    def datachange_notification(self, node, value, data):
        self.values[node.nodeid.Identifier] = value, kind_of(data.monitored_item.Value.StatusCode)

    def event_notification(self, event):
        self.events.append(event)

    def await_value(self, name, value, status="Good"):
        try:
            eventually(f"{name} is {value}, {status}", lambda: self.values.get(name) == (value, status))
        except AssertionError as failure:
            raise AssertionError(f"{failure}; it is {self.values.get(name)}") from None

    def await_events(self, count):
        """The next so many."""
        eventually(f"{count} events", lambda: len(self.events) >= count)
        return [self.events.pop(0) for _ in range(count)]


@pytest.fixture
def connect(sandbox):
    with contextlib.ExitStack() as stack:
        loop = stack.enter_context(sync.ThreadLoop())

        def connect(url, identity=None, user=None, password=TOKEN, policy=SecurityPolicyBasic256Sha256):
            session = sync.Client(url, timeout=60, tloop=loop, watchdog_intervall=60)
            if identity:
                session.set_security(policy, *identity)
            if user:
                session.set_user(user)
                session.set_password(password)
            return Client(stack.enter_context(session))

        yield connect


def serve(controller, *arguments):
    return controller.serve("--opcua", "0", *arguments)["opc.tcp"]


def test_every_parameter_is_browsed_and_reads_as_get_prints_it(controller, connect):
    client = connect(serve(controller.start(PLANT)))
    assert client.tags() == ["TT1", "PID1"]
    for tag, kind in [("TT1", "AI"), ("PID1", "PID")]:
        names = [child.nodeid.Identifier for child in client[tag].get_children()]
        listed = {line.split()[0] for line in controller.ask("blocks", kind).splitlines() if line.strip()}
        assert {name.removeprefix(f"{tag}.") for name in names} >= {word for word in listed if word.isupper()} - {kind}
        names += [part.nodeid.Identifier for name in names for part in client[name].get_variables()]
        names = [name for name in names if "#" not in name]
        assert {f"{tag}.OUT.STATUS", f"{tag}.MODE_BLK.TARGET"} < {*names}
        nodes = [client[name] for name in names]
        values, types = (client.session.read_attributes(nodes, ua.AttributeIds[it]) for it in ("Value", "DataType"))
        printed = controller.attempt("get", *names).stdout.splitlines()
        for name, value, declared, text in zip(names, values, types, printed, strict=True):
            if not value.StatusCode.is_bad():
                assert value.Value.VariantType.value == declared.Value.Value.Identifier, name
                assert value.Value.Value == type(value.Value.Value)(text), name

    path = [f"{client.namespace}:{step}" for step in ("Blocks", "PID1", "MODE_BLK", "TARGET")]
    target = client.session.nodes.objects.get_child(path)
    assert (target.nodeid.Identifier, target.read_value()) == ("PID1.MODE_BLK.TARGET", "Auto")
    assert target.get_parent().get_parent() == client["PID1"]
    assert client["TT1"].read_description().Text == "AI Outlet"
    span, unit = (client["TT1.OUT"].get_child(name).read_value() for name in ("0:EURange", "0:EngineeringUnits"))
    assert (span.Low, span.High, unit.DisplayName.Text) == (40, 60, "degC")
    assert unit.UnitId == int.from_bytes(b"CEL")
    assert client["pid1.sp"].read_value() == 50
    for name in ["PID2", "PID1.NOTHING", "PID1.", "", "PID1.MODE_BLK#EURange"]:
        assert client.read(name).StatusCode.name == "BadNodeIdUnknown", name

    asked = datetime.now(UTC)
    eventually("a later cycle is shown", lambda: asked < client.read("TT1.OUT").SourceTimestamp <= datetime.now(UTC))
    for status, code in [
        ("bad:sensor_failure", ua.StatusCodes.BadSensorFailure),
        ("bad:out_of_service", ua.StatusCodes.BadOutOfService),
        ("uncertain:last_usable_value", ua.StatusCodes.UncertainLastUsableValue),
        ("good:low_limited", 0x500),
        ("uncertain:high_limited", ua.StatusCodes.Uncertain | 0x600),
        ("good_cascade", ua.StatusCodes.Good),
    ]:
        controller.ask("set", "PID1.FF_VAL", "7", status)
        value = client.read("PID1.FF_VAL")
        assert (value.StatusCode.value, value.Value.Value) == (code, None if status.startswith("bad") else 7)
        assert client["PID1.FF_VAL.STATUS"].read_value() == status


def test_more_blocks_than_one_answer_holds(controller, connect):
    tags = [f"B{number}" for number in range(1100)]
    client = connect(serve(controller.start(HEAD.replace("50ms", "1s") + "".join(block(tag, "LL") for tag in tags))))
    assert sorted(client.tags()) == sorted(tags)
    sought = [tags[0], tags[999], "ABSENT", tags[-1]]
    paths = [[f"{client.namespace}:{step}" for step in ("Blocks", tag, "GAIN")] for tag in sought]
    found = client.session.nodes.objects.get_children_by_path(paths, raise_on_partial_error=False)
    assert found == [[client[f"{tag}.GAIN"]] if tag in tags else None for tag in sought]


def test_blocks_in_devices_are_served(controller, connect):
    client = connect(serve(controller.start((EXAMPLES / "feedforward.toml").read_text())))
    assert {"AI1", "LL1", "PID1", "AO1"} <= {*client.tags()}
    inbox, subscription = client.subscribe()
    subscription.subscribe_data_change([client["PID1.SP"], client["PID1.GAIN"]])
    inbox.await_value("PID1.GAIN", 2)
    before = datetime.now(UTC)
    controller.set("PID1.SP", 51.3)
    inbox.await_value("PID1.SP", 51.3)
    assert before <= client.read("PID1.SP").SourceTimestamp <= datetime.now(UTC)


def test_a_subscription_follows_values_statuses_swaps_and_restarts(controller, connect):
    client = connect(serve(controller.start(PLANT + block("OLD", "LL", "GAIN = 3"))))
    inbox, subscription = client.subscribe()
    subscription.subscribe_data_change([client[name] for name in ("PID1.SP", "PID1.FF_VAL", "OLD.GAIN")])
    inbox.await_value("PID1.SP", 50)
    controller.set("PID1.SP", 55)
    inbox.await_value("PID1.SP", 55)
    for status, value, code in [
        ("uncertain", 5, "Uncertain"),
        ("good", 5, "Good"),
        ("bad:sensor_failure", None, "BadSensorFailure"),
        ("bad:device_failure", None, "BadDeviceFailure"),
        ("good", 5, "Good"),
    ]:
        controller.ask("set", "PID1.FF_VAL", "5", status)
        inbox.await_value("PID1.FF_VAL", value, code)

    with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
        subscription.subscribe_data_change(client["NEW.GAIN"])
    controller.apply(HEAD + block("NEW", "LL", "GAIN = 4") + PLANT.removeprefix(HEAD))
    inbox.await_value("OLD.GAIN", None, "BadNodeIdUnknown")
    assert sorted(client.tags()) == ["NEW", "PID1", "TT1"]
    subscription.subscribe_data_change(client["NEW.GAIN"])
    inbox.await_value("NEW.GAIN", 4)
    controller.set("PID1.SP", 56)
    inbox.await_value("PID1.SP", 56)
    controller.ask("rollback")
    inbox.await_value("OLD.GAIN", 3)

    controller.process.send_signal(signal.SIGSTOP)
    inbox.await_value("PID1.SP", None, "BadNoCommunication")
    controller.process.send_signal(signal.SIGCONT)
    inbox.await_value("PID1.SP", 56)
    controller.stop(signal.SIGKILL)
    inbox.await_value("PID1.SP", None, "BadNoCommunication")
    assert client.read("PID1.SP").StatusCode.name == "BadNoCommunication"
    late, subscription = client.subscribe()
    subscription.subscribe_data_change(client["PID1.GAIN"])
    late.await_value("PID1.GAIN", None, "BadNoCommunication")
    controller.start(PLANT.replace("SP = 50", "SP = 44\nGAIN = 6"), "--fresh")
    inbox.await_value("PID1.SP", 44)
    late.await_value("PID1.GAIN", 6)


def test_a_slow_or_paused_item_misses_no_change_of_status(controller, connect):
    client = connect(serve(controller.start(PLANT)))
    (quick, first), (slow, second), (paused, third) = (client.subscribe() for _ in range(3))
    for subscription, interval in [(first, 100), (second, 3_600_000), (third, 100)]:
        subscription.subscribe_data_change(client["PID1.FF_VAL"], sampling_interval=interval)
    paused.await_value("PID1.FF_VAL", 5)
    third.tloop.post(third.aio_obj.set_monitoring_mode(ua.MonitoringMode.Disabled))
    for value, status in [(6, "Good"), (5, "Uncertain")]:
        controller.ask("set", "PID1.FF_VAL", value, status.lower())
        quick.await_value("PID1.FF_VAL", value, status)
    slow.await_value("PID1.FF_VAL", 5, "Uncertain")
    third.tloop.post(third.aio_obj.set_monitoring_mode(ua.MonitoringMode.Reporting))
    paused.await_value("PID1.FF_VAL", 5, "Uncertain")


def visit(url, items=0, is_tidy=False):
    """Makes and deletes subscriptions to so many items, and returns when the server started."""
    # The server needs a moment with no client, and takes only so many connections a second.
    time.sleep(0.3)
    with sync.Client(url, timeout=60, watchdog_intervall=60) as session:
        for _ in range(items // 5000):
            subscription = session.create_subscription(60_000, Inbox())
            handles = subscription.subscribe_data_change([Client(session)["PID1.SP"]] * 5000)
            if is_tidy:
                subscription.unsubscribe(handles)
            subscription.delete()
        time.sleep(0.3)
        return session.get_node(ua.ObjectIds.Server_ServerStatus_StartTime).read_value()


def test_what_deleted_subscriptions_leave_behind_is_cleared_away_once_no_client_is_there(controller, connect):
    url = serve(controller.start(PLANT))
    first = visit(url, 20_000, is_tidy=True)
    assert visit(url, 20_000) == first
    eventually("the server has started afresh", lambda: visit(url) != first)
    client = connect(url)
    inbox, subscription = client.subscribe()
    subscription.subscribe_data_change(client["PID1.SP"])
    controller.set("PID1.SP", 55)
    inbox.await_value("PID1.SP", 55)


def abandon_subscription(url, lifetime):
    """Its lifetime is in tenths of a second."""
    with sync.ThreadLoop() as loop:
        session = sync.Client(url, timeout=60, tloop=loop, watchdog_intervall=60)
        session.connect()
        session.create_subscription(ua.CreateSubscriptionParameters(100, lifetime, 1), Inbox())
        loop.post(session.aio_obj.uaclient.close_session(False))
        session.disconnect()


def test_an_expired_subscription_is_cleared_away_but_not_at_the_cost_of_one_that_may_be_resumed(controller):
    url = serve(controller.start(PLANT))
    first = visit(url)
    abandon_subscription(url, 3)
    eventually("the server has started afresh", lambda: visit(url) != first)
    abandon_subscription(url, 6000)
    assert visit(url, 20_000) == visit(url)


def test_only_an_operator_on_an_encrypted_channel_writes_and_only_what_set_would(sandbox, controller, connect):
    tokens, pki = sandbox.directory / "tokens", sandbox.directory / "pki"
    tokens.write_text(f"day {TOKEN}\nnight {TOKEN[::-1]}\n")
    tokens.chmod(0o600)
    url = serve(controller.start(PLANT), "--tokens", tokens, "--pki", pki)
    identity = make_identity(sandbox.directory, "urn:example.org:FreeOpcUa:opcua-asyncio")
    assert f"from rejected/ to trusted/ in {pki}" in controller.gateway.log.read_text()
    with pytest.raises(ua.UaStatusCodeError, match="BadSecurityChecksFailed|BadCertificateUntrusted"):
        connect(url, identity, "day")
    trust_rejected(pki)

    for password in ("wrong", TOKEN[::-1]):
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            connect(url, identity, "day", password)
    with pytest.raises(ua.UaStatusCodeError, match="BadIdentityToken"):
        connect(url, None, "day")
    for nobody in (connect(url), connect(url, identity)):
        assert nobody.write("PID1.SP", 41.0) == "BadUserAccessDenied"
        assert nobody["PID1.SP"].get_user_access_level() == {ua.AccessLevel.CurrentRead}

    client = connect(url, identity, "day")
    assert ua.AccessLevel.CurrentWrite in client["PID1.SP"].get_user_access_level()
    for name, value, result in [
        ("PID1.SP", 1000.0, "BadOutOfRange"),
        ("PID1.SP", float("nan"), "BadOutOfRange"),
        ("PID1.SP", "warm", "BadTypeMismatch"),
        ("PID1.SP", None, "BadTypeMismatch"),
        ("PID1.OUT", 30.0, "BadInvalidState"),
        ("PID1.PV", 45.0, "BadNotWritable"),
        ("PID1.IN", 45.0, "BadNotWritable"),
        ("PID1.MODE_BLK.ACTUAL", "Man", "BadNotWritable"),
        ("PID2.SP", 45.0, "BadNodeIdUnknown"),
    ]:
        assert (name, value, client.write(name, value)) == (name, value, result)
    assert controller.number("PID1.SP") == 50

    for name, value in [("PID1.SP", 52.5), ("PID1.MODE_BLK.TARGET", "Man"), ("PID1.OUT", 30), ("PID1.RESET", 12.5)]:
        assert (name, client.write(name, value), client[name].read_value()) == (name, "Good", value)
    assert controller.number("PID1.SP") == 52.5
    assert client.write("PID1.FF_VAL", 9.0, ua.StatusCodes.Uncertain) == "Good"
    assert controller.ask("get", "PID1.FF_VAL", "PID1.FF_VAL.STATUS").split() == ["9", "uncertain"]
    night = connect(url, identity, "night", TOKEN[::-1], SecurityPolicyAes256Sha256RsaPss)
    assert night.write("PID1.GAIN", 2.25) == "Good"
    journal = controller.ask("events").splitlines()
    for value, user in [("52.5", "day"), ("2.25", "night")]:
        assert any(value in line and f"OPC UA user {user}" in line for line in journal), journal

    controller.stop()
    assert client.write("PID1.SP", 53.0) == "BadNoCommunication"


def test_without_tokens_nobody_writes(controller, connect):
    client = connect(serve(controller.start(PLANT)))
    endpoints = client.session.tloop.post(client.session.aio_obj.get_endpoints())
    assert [[it.TokenType.name for it in end.UserIdentityTokens] for end in endpoints] == [["Anonymous"]]
    assert client.write("PID1.SP", 41.0) == "BadUserAccessDenied"


def alarmed(tag, source):
    return block(tag, "PID", f'IN = "{source}"', "HI_LIM = 80", "HI_PRI = 12", 'TAG_DESC = "Drum"')


def listen(client, queue=0):
    inbox, subscription = client.subscribe()
    server, types = client.session.nodes.server.nodeid, ua.ObjectIds.AlarmConditionType
    subscription.tloop.post(subscription.aio_obj.subscribe_alarms_and_conditions(server, types, queuesize=queue))
    return inbox


def state_of(event):
    return event.SourceName, getattr(event, "ActiveState/Id"), getattr(event, "AckedState/Id"), event.Retain


SOURCE = block("LT1", "AI", 'CHANNEL = "mem.1"', 'MODE_BLK = "Man"')


def test_an_alarm_is_an_event_when_it_is_raised_acknowledged_and_cleared(controller, connect):
    client = connect(serve(controller.start(HEAD + SOURCE + alarmed("LIC1", "LT1.OUT"))))
    inbox, before = listen(client), datetime.now(UTC)
    controller.set("LT1.OUT", 90)
    [raised] = inbox.await_events(1)
    assert state_of(raised) == ("LIC1", True, False, True)
    assert (raised.ConditionName, raised.Severity, raised.SourceNode) == ("HI", 800, client["LIC1"].nodeid)
    assert raised.Message.Text == "LIC1.HI is active, unacknowledged: 90 Drum"
    assert raised.NodeId == client["LIC1.HI_ALM"].nodeid
    assert before - timedelta(milliseconds=51) <= raised.Time <= raised.ReceiveTime
    controller.ask("alarms", "ack", "LIC1.HI")
    assert state_of(*inbox.await_events(1)) == ("LIC1", True, True, True)

    late = listen(client)
    assert state_of(*late.await_events(1)) == ("LIC1", True, True, True)
    controller.set("LT1.OUT", 10)
    for receiver in (inbox, late):
        assert state_of(*receiver.await_events(1)) == ("LIC1", False, True, False)


def test_a_filter_of_events_is_obeyed_or_refused(controller, connect):
    plant = HEAD + SOURCE + alarmed("LIC1", "LT1.OUT") + alarmed("LIC2", "LT1.OUT").replace("PRI = 12", "PRI = 3")
    client = connect(serve(controller.start(plant)))

    def field(name):
        path, base = [ua.QualifiedName(name)], ua.NodeId(ua.ObjectIds.BaseEventType)
        return ua.SimpleAttributeOperand(base, path, ua.AttributeIds.Value)

    def listen_for(name, operator, value):
        inbox, subscription = client.subscribe()
        unknown = ua.SimpleAttributeOperand(ua.NodeId(ua.ObjectIds.ConditionType), [ua.QualifiedName("Colour")], 13)
        condition = ua.ContentFilterElement(ua.FilterOperator[operator], [field(name), ua.LiteralOperand(value)])
        subscription.subscribe_events(
            evfilter=ua.EventFilter([unknown, field("SourceName")], ua.ContentFilter([condition]))
        )
        return inbox

    with pytest.raises(ua.UaStatusCodeError, match="Filter"):
        listen_for("SourceName", "Equals", ua.Variant("LIC1"))
    expected = [
        (listen_for("EventType", "Equals", ua.Variant(ua.NodeId(ua.ObjectIds.AuditEventType))), []),
        (listen_for("Severity", "GreaterThan", ua.Variant(500)), ["LIC1"]),
        (listen_for("SourceName", "Like", ua.Variant("LIC2")), ["LIC2"]),
        (listen_for("EventType", "Equals", ua.Variant(ua.NodeId(ua.ObjectIds.AlarmConditionType))), ["LIC1", "LIC2"]),
    ]
    controller.set("LT1.OUT", 90)
    for inbox, tags in expected:
        assert sorted(event.SourceName for event in inbox.await_events(len(tags))) == tags
    assert not any(inbox.events for inbox, _ in expected)


@pytest.mark.parametrize(("queue", "count"), [(0, 8), (1000, 250)])
def test_alarms_that_come_at_once_all_arrive_whatever_the_queue(controller, connect, queue, count):
    tags = sorted(f"LIC{number}" for number in range(count))
    plant = HEAD.replace("50ms", "200ms") + SOURCE + "".join(alarmed(tag, "LT1.OUT") for tag in tags)
    inbox = listen(connect(serve(controller.start(plant))), queue)
    for value, is_active in [(90, True), (10, False)]:
        controller.set("LT1.OUT", value)
        events = inbox.await_events(count)
        assert sorted(map(state_of, events)) == [(tag, is_active, False, True) for tag in tags]
        assert len({event.EventId for event in events}) == count


def answer_to(connection, kind, body, length=None):
    """The type of the answer to a chunk, and the number after its length."""
    connection.sendall(kind + struct.pack("<I", length or 8 + len(body)) + body)
    return struct.unpack_from("<4s4xI", connection.recv(1024))


def test_connections_sessions_and_messages_beyond_the_limits_are_refused(controller, connect):
    url = serve(controller.start(PLANT))
    client = connect(url)
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        client.session.read_values([client["PID1.SP"]] * 10_001)

    with socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60) as connection:
        hello = struct.pack("<5Ii", 0, 65535, 65535, 0, 0, len(url)) + url.encode()
        assert answer_to(connection, b"HELF", hello) == (b"ACKF", 0)
        assert answer_to(connection, b"MSGF", b"", 1 << 30) == (b"ERRF", ua.StatusCodes.BadTcpMessageTooLarge)

    with contextlib.ExitStack() as stack:

        def opens_channel():
            channel = sync.Client(url, timeout=60, tloop=client.session.tloop)
            with contextlib.suppress(ua.uaerrors.BadTcpServerTooBusy):
                channel.connect_sessionless()
                return stack.callback(channel.disconnect_sessionless)

        for _ in range(31):
            eventually("the rate allows another", opens_channel)
        # More slowly than the limit on the rate, so that only the number can be the cause.
        for _ in range(3):
            time.sleep(0.2)
            assert not opens_channel()
        assert client["PID1.SP"].read_value() == 50

    def is_admitted():
        with contextlib.suppress(ua.uaerrors.BadTcpServerTooBusy):
            return connect(url)

    for _ in range(15):
        eventually("there is room again", is_admitted)
    with pytest.raises(ua.uaerrors.BadTooManySessions):
        eventually("the seventeenth session", is_admitted)
