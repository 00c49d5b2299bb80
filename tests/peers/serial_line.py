"""Serial ports without hardware. A pseudo-terminal carries octets at once, and has no baud rate or parity."""

import contextlib
import os
import select
import threading
import time
import tty

GLANCE = 0.05


class Port:
    """A pseudo-terminal: a program opens `path`, and what it sends comes out of `master`."""

    def __init__(self, path):
        self.path = path
        # Holding the other end open keeps the master readable while no program has the port.
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self.master, False)
        os.symlink(os.ttyname(self._slave), path)

    def send(self, octets):
        """What nobody reads is lost, as on a wire."""
        with contextlib.suppress(BlockingIOError):
            os.write(self.master, octets)

    def close(self):
        os.unlink(self.path)
        os.close(self.master)
        os.close(self._slave)


class Wiring:
    """Hands what arrives on these ports to `hear`, on a thread of its own, until it is closed."""

    def __init__(self, *paths):
        self.ports = [Port(path) for path in paths]
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def hear(self, port, octets):
        raise NotImplementedError

    def pass_time(self):
        """Does what is due, and says how soon to call it again."""
        return GLANCE

    def _run(self):
        ports = {port.master: port for port in self.ports}
        while not self._closed.is_set():
            for master in select.select(list(ports), [], [], self.pass_time())[0]:
                with contextlib.suppress(BlockingIOError):
                    self.hear(ports[master], os.read(master, 4096))

    def close(self):
        """To a program that has a port, this is the adapter being unplugged."""
        if not self._closed.is_set():
            self._closed.set()
            self._thread.join()
            for port in self.ports:
                port.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class SerialLine(Wiring):
    """Two joined ports in this directory: `near` for the controller and `far` for the device.

    What the device sends takes `latency` seconds, as over a radio link.
    """

    def __init__(self, directory, name="line"):
        self.near, self.far = (str(directory / f"{name}-{end}") for end in ("near", "far"))
        self.latency, self._under_way = 0, []
        super().__init__(self.near, self.far)

    def hear(self, port, octets):
        near, far = self.ports
        if port is near:
            far.send(octets)
        else:
            self._under_way.append((time.monotonic() + self.latency, octets))

    def pass_time(self):
        while self._under_way and self._under_way[0][0] <= time.monotonic():
            self.ports[0].send(self._under_way.pop(0)[1])
        return 0.002 if self._under_way else GLANCE
