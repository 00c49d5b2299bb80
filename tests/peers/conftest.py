"""Runs the binary that FIELDLOOP names, in a directory of its own, and ends all that a test has started."""

import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

BINARY = os.environ["FIELDLOOP"]
EXAMPLES = Path(__file__).parents[2] / "examples"


def eventually(what, condition):
    """Waits until the condition gives something true, and returns that. The limit only keeps a test from hanging."""
    until = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < until, f"never happened: {what}"
        time.sleep(0.05)
    return result


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Sandbox:
    def __init__(self, directory):
        self.directory = directory
        self.environment = os.environ | {
            "FIELDLOOP_RUNTIME_DIR": str(directory / "run"),
            "FIELDLOOP_STATE_DIR": str(directory / "state"),
        }
        self.processes = []

    def spawn(self, *command):
        """Starts any program. What it prints is in the files `process.output` and `process.log`."""
        output, log = (self.directory / f"{len(self.processes)}.{suffix}" for suffix in ("out", "log"))
        with output.open("w") as stdout, log.open("w") as stderr:
            process = subprocess.Popen(
                command,
                cwd=self.directory,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        process.output, process.log = output, log
        self.processes.append(process)
        return process

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        for process in self.processes:
            assert "panicked" not in process.log.read_text(), process.log.read_text()


class Controller:
    """The controller with this name, whether or not it is running."""

    def __init__(self, sandbox, name="default"):
        self.sandbox, self.name = sandbox, name
        self.file = sandbox.directory / f"{name}.toml"
        self.state = sandbox.directory / "state" / name
        self.process = self.gateway = None

    def attempt(self, *arguments):
        command = [BINARY, "--name", self.name, *map(str, arguments)]
        return subprocess.run(
            command, cwd=self.sandbox.directory, env=self.sandbox.environment, capture_output=True, text=True
        )

    def ask(self, *arguments):
        outcome = self.attempt(*arguments)
        assert outcome.returncode == 0, outcome.stderr
        return outcome.stdout.strip()

    def start(self, plant=None, *arguments):
        """With no plant it starts again from the last. It ends by itself if the test is killed."""
        if plant is not None:
            self.file.write_text(plant)
        self.process = self.sandbox.spawn(BINARY, "--name", self.name, "run", self.file, "--for", "5m", *arguments)

        def answers():
            assert self.process.poll() is None, self.process.log.read_text()
            return self.attempt("status").returncode == 0

        eventually("the controller answers", answers)
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait()
        return self.process.log.read_text()

    def serve(self, *arguments):
        """Starts the gateway, and returns the address of each server by its scheme."""
        self.gateway = self.sandbox.spawn(BINARY, "--name", self.name, "serve", *map(str, arguments))
        servers = sum(argument in ("--web", "--opcua", "--modbus", "--hse") for argument in arguments)

        def addresses():
            assert self.gateway.poll() is None, self.gateway.log.read_text()
            text = self.gateway.output.read_text()
            return text.count("\n") == servers and {line.split(":")[0]: line for line in text.splitlines()}

        return eventually("the gateway listens", addresses)

    def apply(self, plant, *arguments):
        self.file.write_text(plant)
        return self.ask("apply", self.file, *arguments)

    def get(self, name):
        return self.ask("get", name)

    def number(self, name):
        return float(self.get(name))

    def set(self, name, value):
        self.ask("set", name, value)

    def await_value(self, name, wanted):
        """`wanted` is what `get` prints, or a function of that."""
        holds = wanted if callable(wanted) else lambda text: text == str(wanted)
        try:
            eventually(f"{name} is {wanted}", lambda: holds(self.attempt("get", name).stdout.strip()))
        except AssertionError as failure:
            raise AssertionError(f"{failure}; it is {self.attempt('get', name)}\n{self.ask('status')}") from None

    def status(self):
        return json.loads(self.ask("status", "--json"))

    def events(self, kind):
        return [json.loads(line) for line in self.ask("events", "--kind", kind, "--json").splitlines()]


@pytest.fixture
def sandbox(tmp_path):
    sandbox = Sandbox(tmp_path)
    yield sandbox
    sandbox.close()


@pytest.fixture
def controller(sandbox):
    return Controller(sandbox)
