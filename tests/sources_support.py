"""A running source with a subscriber, and instruments for it to talk to."""

import os
import socket
import struct
import tty
from contextlib import contextmanager

import numpy as np

from samplewise.protocols import Gap, Message, Subscriber
from samplewise.service._running import pipeline
from tests.support import PATIENCE_S, ROOT, free_endpoint


class Listener:
    """What a source publishes, as one list: a value for each sample, and `("gap", samples)`."""

    def __init__(self, endpoint, field, topic):
        self.subscriber = Subscriber(endpoint, topics=topic)
        self.field = field
        self.bodies = []
        self._items = []

    def take(self, count):
        while len(self._items) < count:
            event = self.subscriber.receive(PATIENCE_S)
            assert event is not None, f"only {self._items} arrived"
            if isinstance(event, Gap):
                self._items.append(("gap", event.samples))
            elif isinstance(event, Message):
                self.bodies.append(event.body)
                self._items += np.asarray(event.body.get(self.field, [])).tolist()
                self._items += ["end"] * event.body.get("end", False)
        taken, self._items = self._items[:count], self._items[count:]
        return taken

    def expect(self, *items):
        taken = self.take(len(items))
        assert taken == list(items), f"{taken} arrived in place of {list(items)}"


class Sources:
    """Starts sources in one folder, each with a `Listener`."""

    def __init__(self, processes, folder):
        self.processes, self._folder = processes, folder
        self.listeners = []

    def start(self, kind, url, field="samples", **settings):
        endpoint = free_endpoint()
        return self._start(["source", kind, url, "--publish", endpoint], endpoint, field, settings)

    def configuration(self, example, port=0):
        """A copy of an example with free ports, and the endpoints of its source and of its node."""
        text = (ROOT / "deploy" / "examples" / f"{example}.toml").read_text()
        samples, results = free_endpoint(), free_endpoint()
        swaps = {
            "tcp://127.0.0.1:5600": samples,
            "tcp://127.0.0.1:5610": results,
            ":5000": f":{port}",
            "/dev/": "",
        }
        for old, new in swaps.items():
            text = text.replace(old, new)
        (path := self._folder / f"{example}.toml").write_text(text)
        return path, samples, results

    def example(self, example, port=0, field="samples", **settings):
        """Check a whole example, and start its source as `run` would."""
        path, samples, _ = self.configuration(example, port)
        [source] = [plan for plan in pipeline.load(path) if plan.role == "source"]
        return self._start(source.command(), samples, field, settings)

    def listen(self, endpoint, field, topic=""):
        self.listeners.append(Listener(endpoint, field, topic))
        return self.listeners[-1]

    def _start(self, command, endpoint, field, settings):
        overrides = [f"--set={key}={value}" for key, value in settings.items()]
        environment = os.environ | {"XDG_STATE_HOME": str(self._folder / "state")}
        process = self.processes.start(
            command[0], *overrides, *command[1:], cwd=self._folder, env=environment
        )
        process.expect("ready")
        return process, self.listen(endpoint, field)


@contextmanager
def running_sources(processes, folder):
    made = Sources(processes, folder)
    try:
        yield made
    finally:
        for listener in made.listeners:
            listener.subscriber.close()


def send_datagrams(port, *datagrams, host="127.0.0.1"):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        # Multicast stays on this machine.
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        for datagram in datagrams:
            sender.sendto(datagram, (host, port))


def serve(port):
    server = socket.create_server(("127.0.0.1", port))
    server.settimeout(PATIENCE_S)
    return server


def plug_in(link):
    """A pseudo-terminal that `link` points to, as udev's names do. Returns the instrument's end."""
    instrument, port = os.openpty()
    tty.setraw(port)
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(port))
    os.close(port)
    return open(instrument, "wb", buffering=0)


def tagged(offset, samples, *tags):
    """A frame of a GNU Radio sink that passes tags."""
    header = struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags))
    return (
        header
        + b"".join(struct.pack("<Q", offset) + tag for tag in tags)
        + np.asarray(samples, "<f4").tobytes()
    )
