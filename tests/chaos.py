"""A source, a node and a subscriber as real processes, through seeded random faults."""

import collections
import contextlib
import json
import random
import signal
import struct
import threading
import time
from dataclasses import dataclass

import numpy as np

from tests.protocols.relay import Relay
from tests.sources_support import send_datagrams
from tests.support import PATIENCE_S, Processes, free_endpoint, free_port, samplewise

PARTS = ("source", "node", "subscriber")
FAULTS = [
    *((sort, part) for sort in ("kill", "stop", "stall") for part in PARTS),
    ("cut", "samples"),
    ("cut", "estimates"),
    ("silence", "instrument"),
]
# With a look-ahead, a silence would rightly release estimates that `process` makes with later samples.
TUNING = ("--set=method=kalman", "--set=lag=0")
_BLOCK, _PERIOD_S, _FIRST_BLOCKS = 100, 0.05, 100


@dataclass
class Tally:
    faults: collections.Counter
    sent: int
    status: dict
    """The node's last."""
    amplitude: np.ndarray
    """All that the subscriber got, each message once."""
    expected: np.ndarray | None
    """For a file, what `process` makes of it."""

    @property
    def counted(self):
        return self.status["lost_samples"] + self.status["shed_samples"]


class Instrument(threading.Thread):
    """A fringe at a steady pace, into a file or as numbered datagrams."""

    def __init__(self, feed, folder, seed):
        super().__init__(daemon=True)
        self.sent, self.silent, self.done = 0, False, threading.Event()
        self.path, self._port = folder / "scope.bin", free_port() if feed == "live" else None
        self._rng = np.random.default_rng(seed)
        counter = ("--set=header_bytes=4", "--set=counter_bytes=4")
        self.arguments = (
            (f"udp://127.0.0.1:{self._port}", *counter)
            if self._port
            else (f"file://{self.path}", f"--set=bookmark={folder / 'bookmark.json'}")
        )

    def send(self):
        k = self.sent + np.arange(_BLOCK)
        data = (1000 * np.cos(0.6 * k) + self._rng.normal(0, 30, _BLOCK)).astype("<i2").tobytes()
        if self._port:
            send_datagrams(self._port, struct.pack("<I", self.sent // _BLOCK) + data)
        else:
            with self.path.open("ab") as file:
                file.write(data)
        self.sent += _BLOCK

    def run(self):
        while not self.done.wait(_PERIOD_S):
            if not self.silent:
                self.send()


class Rig:
    def __init__(self, feed, folder, seed, exits):
        self.instrument = Instrument(feed, folder, seed)
        self.running, self.status = {}, {"processed_samples": 0, "lost_samples": 0, "shed_samples": 0}
        self.estimates = {}
        self._folder, self._unread = folder, {}
        samples, estimates = free_endpoint(), free_endpoint()
        self._links = {"samples": Relay(samples), "estimates": Relay(estimates)}
        for link in self._links.values():
            exits.enter_context(link)
        self._processes = exits.enter_context(Processes())
        exits.callback(self.instrument.done.set)
        node = ("--state", folder / "state", "--set=checkpoint_s=0.5", *TUNING)
        self._commands = {
            "source": (
                "source",
                "oct",
                *self.instrument.arguments,
                "--publish",
                samples,
                "--set=dtype=int16",
            ),
            "node": (
                "node",
                "oct",
                "--input",
                self._links["samples"].endpoint,
                "--publish",
                estimates,
                *node,
            ),
            "subscriber": ("watch", self._links["estimates"].endpoint),
        }

    def start(self, part):
        path = self._folder / f"{time.monotonic_ns()}.jsonl"
        with path.open("w") as output:
            self.running[part] = self._processes.start(*self._commands[part], stdout=output)
        if part == "subscriber":
            self._unread[path] = 0
        self.running[part].expect("ready")

    def begin(self, sort, target):
        if sort == "kill":
            self.running[target].stop(signal.SIGKILL)
        elif sort == "stop":
            assert self.running[target].stop() == 0, self.running[target].log
        elif sort == "stall":
            self.running[target].send_signal(signal.SIGSTOP)
        elif sort == "cut":
            self._links[target].cut()
        else:
            self.instrument.silent = True

    def mend(self, sort, target):
        if sort in ("kill", "stop"):
            self.start(target)
        elif sort == "stall":
            self.running[target].send_signal(signal.SIGCONT)
        elif sort == "cut":
            self._links[target].mend()
        else:
            self.instrument.silent = False

    def await_account_of(self, samples):
        deadline = time.monotonic() + PATIENCE_S
        while sum(self.status[f"{key}_samples"] for key in ("processed", "lost", "shed")) < samples:
            assert time.monotonic() < deadline, f"{samples} were sent, but the status is {self.status}"
            assert all(each.poll() is None for each in self.running.values())
            time.sleep(0.05)
            self._read()

    def _read(self):
        for path, position in self._unread.items():
            with path.open("rb") as file:
                file.seek(position)
                lines = [line for line in file if line.endswith(b"\n")]
            self._unread[path] += sum(map(len, lines))
            for body in map(json.loads, lines):
                if body["topic"].endswith("/status"):
                    self.status = max(self.status, body, key=lambda status: status.get("timestamp", 0))
                elif body["topic"].endswith("/estimates"):
                    rows = body["amplitude"]
                    assert self.estimates.setdefault((body["run"], body["seq"]), rows) == rows


def run(feed, faults, seed, folder, longest_s=3.0):
    """`feed` is "file" or "live". Faults are dealt from shuffled packs of all sorts, one or two at a time."""
    rng, dealt, pack = random.Random(seed), collections.Counter(), []
    with contextlib.ExitStack() as exits:
        rig = Rig(feed, folder, seed, exits)
        instrument = rig.instrument
        for part in PARTS:
            rig.start(part)
        for _ in range(_FIRST_BLOCKS):
            instrument.send()
        rig.await_account_of(instrument.sent)
        instrument.start()
        while dealt.total() < faults:
            pack = pack or rng.sample(FAULTS, len(FAULTS))
            together = [pack.pop()]
            if pack and pack[-1][1] != together[0][1] and dealt.total() + 1 < faults and rng.random() < 0.5:
                together.append(pack.pop())
            for step in (rig.begin, rig.mend):
                for fault in together:
                    step(*fault)
                    time.sleep(longest_s * rng.random() ** 3)
            dealt.update(sort for sort, _ in together)
            if rng.random() < 0.5:
                rig.await_account_of(instrument.sent + _BLOCK)
        rig.await_account_of(instrument.sent + _BLOCK)
        instrument.done.set()
        instrument.join()
        rig.await_account_of(instrument.sent)
    amplitude = np.array([value for rows in rig.estimates.values() for value in rows], np.float32)
    return Tally(dealt, instrument.sent, rig.status, amplitude, _processed(instrument.path))


def _processed(path):
    if not path.exists():
        return None
    output = path.with_suffix(".npz")
    done = samplewise("process", "oct", path, "-o", output, "--set=dtype=int16", *TUNING)
    assert done.returncode == 0, done.stderr
    with np.load(output) as columns:
        return columns["amplitude"].astype(np.float32)
