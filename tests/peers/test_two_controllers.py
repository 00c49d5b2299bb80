"""The cascade of examples/two-controllers: two controllers, each with its gateway."""

import csv

import pytest

from conftest import EXAMPLES, Controller, eventually

LOOPS = {"heater": ("TIC1", "Auto"), "boiler": ("FIC1", "Cas")}


class Cascade:
    def __init__(self, sandbox, patience=""):
        """`patience` has keys for both links."""
        self.heater, self.boiler = Controller(sandbox, "heater"), Controller(sandbox, "boiler")
        self.ports, plants = {}, {}
        for controller in self.both:
            # A gateway may start first. It picks its own port, which nobody else can then have taken.
            self.ports[controller.name] = controller.serve("--hse", 0)["hse"].rsplit(":", 1)[1]
            plants[controller] = (EXAMPLES / "two-controllers" / controller.file.name).read_text()
        for controller, plant in plants.items():
            plant = plant.replace(':11090"', f':{self.ports["heater"]}"').replace(
                ':12090"', f':{self.ports["boiler"]}"'
            )
            controller.start(plant.replace('driver = "hse"', f'driver = "hse"\n{patience}'))
        self.await_closed()

    @property
    def both(self):
        return self.heater, self.boiler

    def await_closed(self):
        self.boiler.await_value("FIC1.MODE_BLK", "Cas")
        self.heater.await_value("TIC1.MODE_BLK", "Auto")

    def ramp(self):
        """A lasting error of 1 % keeps the master moving, by 3.3 kg/h in a second, so that a bump would show."""
        self.heater.set("TT1.SIMULATE.ENABLE", "on")
        self.heater.set("TT1.SIMULATE.SIMULATE_VALUE", 59)
        self.await_rise()

    def await_rise(self):
        setpoint = self.boiler.number("FIC1.SP")
        eventually("the flow's setpoint rises", lambda: self.boiler.number("FIC1.SP") > setpoint + 1)


def changes_of_mode(controller):
    return [event for event in controller.events("mode") if event["subject"] == LOOPS[controller.name][0]]


def test_the_cascade_controls_and_stays_closed_through_hot_swaps(sandbox):
    cascade = Cascade(sandbox, 'timeout = "2s"')
    heater, boiler = cascade.both
    before = [changes_of_mode(controller) for controller in cascade.both]
    for controller, other in ((heater, "boiler:FV1"), (boiler, "heater:TT1")) * 2:
        # The new block moves the indexes of the others, and gives the client another point.
        number = controller.status()["generation"]
        block = f'[block.SPY{number}]\ntype = "LL"\non = "control"\nIN = "{other}.{"OUT" if number == 1 else "PV"}"\n'
        controller.apply(controller.file.read_text().replace("[block.", block + "[block.", 1))
        controller.await_value(f"SPY{number}.IN.STATUS", lambda status: status.startswith("good"))

    # 60 degC is 40 above the feed, at 0.1 degC for each kg/h.
    heater.await_value("TT1.OUT", lambda text: abs(float(text) - 60) < 1)
    boiler.await_value("FT1.OUT", lambda text: abs(float(text) - 400) < 10)
    assert [changes_of_mode(controller) for controller in cascade.both] == before


def test_the_slave_sheds_without_its_master_and_goes_on_from_where_it_stood(sandbox):
    cascade = Cascade(sandbox)
    heater, boiler = cascade.both
    cascade.ramp()
    for victim, cause, revive in (
        ("gateway", "heater: nothing answers", lambda: heater.serve("--hse", cascade.ports["heater"])),
        ("process", "no controller runs", heater.start),
    ):
        getattr(heater, victim).kill()
        boiler.await_value("FIC1.MODE_BLK", "Auto")
        held = boiler.number("FIC1.SP")
        eventually("why names the cause", lambda cause=cause: cause in boiler.ask("why", "FIC1"))
        assert "gets no value from heater:TIC1.OUT" in boiler.ask("why", "FIC1")
        if victim == "gateway":
            heater.await_value("TIC1.MODE_BLK", "IMan")
            assert "boiler:FIC1.BKCAL_OUT" in heater.ask("why", "TIC1")
        revive()
        cascade.await_closed()
        cascade.await_rise()
        assert setpoints_on_closing(boiler)[-1] == pytest.approx(held, abs=0.01)


def test_the_master_waits_without_its_slave_and_takes_up_its_setpoint(sandbox):
    cascade = Cascade(sandbox)
    heater, boiler = cascade.both
    cascade.ramp()
    for victim, cause, revive in (
        ("gateway", "boiler: nothing answers", lambda: boiler.serve("--hse", cascade.ports["boiler"])),
        ("process", "no controller runs", boiler.start),
    ):
        getattr(boiler, victim).kill()
        heater.await_value("TIC1.MODE_BLK", "IMan")
        held = heater.number("TIC1.OUT")
        eventually("why names the cause", lambda cause=cause: cause in heater.ask("why", "TIC1"))
        assert heater.number("TIC1.OUT") == held
        revive()
        cascade.await_closed()
        cascade.await_rise()

    # The master has gone on until its link was stale. The slave must not jump to where that has taken it.
    assert setpoints_on_closing(boiler), "the slave has started in Cas, with no handshake"
    assert setpoints_on_closing(boiler)[0] == pytest.approx(float(history(boiler)[0]["FIC1.SP"]), abs=0.01)
    assert setpoints_on_closing(boiler)[0] < held - 1


def history(boiler):
    """The slave's mode and setpoint in every cycle since it started, from its flight recorder."""
    recording = boiler.ask("flight").split()[-1]
    return list(csv.DictReader(boiler.ask("replay", recording, "--trace", "FIC1.MODE_BLK,FIC1.SP").splitlines()))


def setpoints_on_closing(boiler):
    rows = history(boiler)
    pairs = zip(rows, rows[1:], strict=False)
    return [float(now["FIC1.SP"]) for last, now in pairs if last["FIC1.MODE_BLK"] != "Cas" == now["FIC1.MODE_BLK"]]
