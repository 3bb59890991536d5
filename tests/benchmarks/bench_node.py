"""A node beside a bare pyzmq relay: latency, throughput, overload, large input and faults."""

import contextlib
import functools
import multiprocessing
import signal
import tempfile
import threading
import time
from pathlib import Path

import msgpack
import numpy as np
import psutil
import zmq

from samplewise.protocols import Message, Publisher, Subscriber
from samplewise.service import estimator
from tests import chaos
from tests.benchmarks.measure import best_of, table
from tests.service.streams import events_until, has_ended, start_node
from tests.support import Processes, free_endpoint

TOPIC = "oct/bench/samples"
ESTIMATES = "oct/bench/estimates"
RATE_HZ = 3e6


def fringe(samples):
    rng = np.random.default_rng(0)
    return (128 + 80 * np.cos(2 * np.pi * np.arange(samples) / 8) + rng.normal(0, 5, samples)).astype(
        np.float32
    )


def relay(source, output):
    with zmq.Context() as context, context.socket(zmq.SUB) as sub, context.socket(zmq.PUB) as pub:
        sub.connect(source)
        sub.subscribe(b"")
        pub.bind(output)
        while True:
            pub.send_multipart(sub.recv_multipart())


def bare_node(source, output):
    """The least that any node must do: no checks, numbers, history, status or other outputs."""
    running = estimator("oct")
    packer = msgpack.Packer(default=lambda v: {"dtype": v.dtype.str, "shape": v.shape, "data": v.data})
    with zmq.Context() as context, context.socket(zmq.SUB) as sub, context.socket(zmq.PUB) as pub:
        sub.connect(source)
        sub.subscribe(b"")
        pub.bind(output)
        while True:
            data = msgpack.unpackb(sub.recv_multipart()[1])["samples"]["data"]
            for what, fields in running.feed({"samples": np.frombuffer(data, "<f4")}):
                if what == "estimates":
                    pub.send_multipart([ESTIMATES.encode(), packer.pack(fields)])


@contextlib.contextmanager
def hop(loop):
    ends = free_endpoint(), free_endpoint()
    process = multiprocessing.get_context("spawn").Process(target=loop, args=ends, daemon=True)
    process.start()
    try:
        yield ends
    finally:
        process.kill()


class Probe:
    """A plain instrument and a plain reader around one hop."""

    def __init__(self, context, source, output, answers, block):
        self.pub, self.sub = context.socket(zmq.PUB), context.socket(zmq.SUB)
        self.pub.bind(source)
        self.sub.connect(output)
        self.sub.subscribe(answers)
        self.seq = 0
        self.samples = {"dtype": "<f4", "shape": [len(block)], "data": block.tobytes()}
        for _ in range(40):
            while not self.send() or not self.sub.poll(50):
                pass
            while self.sub.poll(5):
                self.sub.recv_multipart()

    def send(self):
        body = msgpack.packb({"v": 1, "seq": self.seq, "timestamp": time.time(), "samples": self.samples})
        self.pub.send_multipart([TOPIC.encode(), body])
        self.seq += 1
        return True

    def __call__(self):
        self.send()
        assert self.sub.poll(10_000)
        self.sub.recv_multipart()


def on_schedule(action, count, period_s):
    """Latencies counted from when each call was due, so that a stall also shows in the calls behind it."""
    start, latencies = time.perf_counter() + period_s, []
    for due in start + period_s * np.arange(count):
        time.sleep(max(0.0, due - time.perf_counter() - 2e-4))
        while time.perf_counter() < due:
            pass
        action()
        latencies.append(time.perf_counter() - due)
    return latencies


def figure_latency():
    rows = []
    for samples, period_s, rounds in ((512, 0.002, 15), (4096, 0.005, 5)):
        block, alone = fringe(samples), estimator("oct")
        alone.feed({"samples": fringe(32768)})
        with Processes() as processes, hop(relay) as relay_ends, hop(bare_node) as bare_ends:
            context = zmq.Context()
            actions = {
                "Relay": Probe(context, *relay_ends, TOPIC, block),
                "Estimator alone": lambda alone=alone, block=block: alone.feed({"samples": block}),
                "Bare loop": Probe(context, *bare_ends, ESTIMATES, block),
                "Node": Probe(context, *start_node(processes, "oct")[1:], ESTIMATES, block),
            }
            times = {name: [] for name in actions}
            for _ in range(rounds):
                for name, action in actions.items():
                    times[name] += on_schedule(action, 100, period_s)
            context.destroy(linger=0)
        us = {name: 1e6 * np.percentile(values, [50, 99]) for name, values in times.items()}
        for name, own in us.items():
            ratios = own / us["Relay"], (own - us["Estimator alone"]) / us["Relay"]
            cells = [
                "{:.2f} / {:.2f}".format(*each) if name in ("Bare loop", "Node") else "" for each in ratios
            ]
            rows.append([f"{samples:,}", name, "{:,.0f} / {:,.0f}".format(*own), *cells])
    return table(["Samples a block", "Path", "p50 / p99, µs", "÷ relay", "(it − estimator) ÷ relay"], rows)


def peak_mib(process):
    with open(f"/proc/{process.pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def figure_large_block():
    large, small = np.resize(fringe(1 << 16) - 128, (16 << 20) - 1000).astype("i1"), {"samples": fringe(512)}
    with Processes() as processes:
        node, source, output = start_node(processes, "oct", budget_ms=500)
        topics, delays_s, last = [ESTIMATES, "oct/large/status"], [], None
        with Publisher(source) as publisher, Subscriber(output, topics=topics) as subscriber:
            publisher.send(TOPIC, {"samples": fringe(8192)})
            subscriber.receive()
            publisher.send("oct/large/samples", {"samples": large}, end=True)
            while last is None:
                sent_s = time.monotonic()
                publisher.send(TOPIC, small)
                events = events_until(subscriber, lambda message: message.topic == ESTIMATES)
                delays_s.append(time.monotonic() - sent_s)
                last = next((event.body for event in events if has_ended(event)), None)
                time.sleep(0.02)
        assert last["processed_samples"] == len(large)
        row = [f"{1e3 * np.median(delays_s):.0f} / {1e3 * max(delays_s):.0f}", f"{peak_mib(node):.0f}"]
    return table(["The small stream's delay: median / worst, ms", "The node's peak memory, MiB"], [row])


def figure_stopped_subscriber():
    block, peaks = {"samples": fringe(16384)}, []
    with Processes() as processes:
        node, source, output = start_node(processes, "oct", method="kalman")
        with Publisher(source) as publisher, Subscriber(output, topics=ESTIMATES) as reader:
            for stopped in (False, True):
                if stopped:
                    late = processes.start("watch", output, "--latest")
                    late.expect("input connected")
                    late.send_signal(signal.SIGSTOP)
                for _ in range(1000):
                    publisher.send(TOPIC, block)
                    assert isinstance(reader.receive(), Message)
                peaks.append(peak_mib(node))
    header = ["Peak memory with one reader, MiB", "Added by a second that has stopped"]
    return table(header, [[f"{peaks[0]:.0f}", f"{peaks[1] - peaks[0]:.0f}"]])


def soak_chaos(faults=100):
    rows = []
    for seed, feed in enumerate(("file", "live"), 100):
        with tempfile.TemporaryDirectory() as folder:
            tally = chaos.run(feed, faults, seed, Path(folder))
        processed = tally.status["processed_samples"]
        assert processed + tally.counted == tally.sent, tally
        if tally.expected is not None:
            np.testing.assert_array_equal(tally.amplitude, tally.expected)
        dealt = " / ".join(str(tally.faults[sort]) for sort in ("kill", "stop", "stall", "cut", "silence"))
        account = f"{processed:,} + {tally.counted:,} = {processed + tally.counted:,}"
        rows.append([feed, dealt, f"{tally.sent:,}", account, "" if tally.expected is None else "to the bit"])
    header = ["Feed", "Kills / stops / stalls / cuts / silences", "Samples sent", "Processed + counted"]
    return table([*header, "Equals `process`"], rows)


def through_node(publisher, subscriber, stream, block, blocks):
    for n in range(blocks):
        publisher.send(f"oct/{stream}/samples", {"samples": block, "rate_hz": RATE_HZ}, end=n == blocks - 1)
    last = next(event for event in subscriber if not isinstance(event, Message) or has_ended(event))
    assert last.body["processed_samples"] == blocks * len(block)


def figure_throughput():
    block, blocks, streams = fringe(4096), 400, iter(range(99))

    def alone():
        running = estimator("oct")
        for _ in range(blocks):
            running.feed({"samples": block, "rate_hz": RATE_HZ})

    with Processes() as processes:
        _, source, output = start_node(processes, "oct", overload="backlog")
        with Publisher(source) as publisher, Subscriber(output) as subscriber:
            publisher.wait_for_subscriber()
            kernel_s, node_s = best_of(
                alone, lambda: through_node(publisher, subscriber, next(streams), block, blocks), rounds=15
            )
    rates = [f"{blocks * 4096 / seconds / 1e6:.2f}" for seconds in (kernel_s, node_s)]
    return table(
        ["Estimator alone, million samples/s", "Through a node", "Share"],
        [[*rates, f"{kernel_s / node_s:.0%}"]],
    )


def figure_channels():
    block, blocks, rounds = fringe(32768), 60, iter(range(99))

    def through(publisher, subscriber):
        names = [f"{next(rounds)}" for _ in range(2)]
        for n in range(blocks):
            for name in names:
                publisher.send(
                    f"oct/{name}/samples", {"samples": block, "rate_hz": RATE_HZ}, end=n == blocks - 1
                )
        for _ in names:
            events_until(subscriber, has_ended)

    with Processes() as processes, contextlib.ExitStack() as sockets:
        runs = []
        for threads in (1, 2):
            _, source, output = start_node(processes, "oct", overload="backlog", threads=threads)
            statuses = [f"oct/{n}/status" for n in range(99)]
            ends = (
                sockets.enter_context(Publisher(source)),
                sockets.enter_context(Subscriber(output, topics=statuses)),
            )
            ends[0].wait_for_subscriber()
            runs.append(functools.partial(through, *ends))
        one_s, two_s = best_of(*runs, rounds=4)
    rates = [f"{2 * blocks * len(block) / seconds / 1e6:.2f}" for seconds in (one_s, two_s)]
    return table(
        ["One thread, million samples/s", "Two threads", "Ratio"], [[*rates, f"{one_s / two_s:.2f}"]]
    )


def figure_overload():
    block, budget_ms, seconds = fringe(4096), 250, 60
    sent_s, ages_s, memory = [], [], []
    with Processes() as processes:
        node, source, output = start_node(processes, "oct", budget_ms=budget_ms)
        with Publisher(source) as publisher, Subscriber(output) as subscriber:
            publisher.wait_for_subscriber()
            running = estimator("oct")
            (sustainable_s,) = best_of(
                lambda: [running.feed({"samples": block, "rate_hz": RATE_HZ}) for _ in range(100)]
            )
            period_s = sustainable_s / 100 / 2
            blocks = int(seconds / period_s)

            def send():
                start = time.monotonic()
                for n in range(blocks):
                    time.sleep(max(0.0, start + n * period_s - time.monotonic()))
                    sent_s.append(time.monotonic())
                    publisher.send(TOPIC, {"samples": block, "rate_hz": RATE_HZ}, end=n == blocks - 1)

            threading.Thread(target=send).start()
            for event in subscriber:
                assert isinstance(event, Message), event
                body = event.body
                if event.topic.endswith("/estimates") and len(body["amplitude"]):
                    newest = (body["first_sample"] + len(body["amplitude"]) - 1) // len(block)
                    ages_s.append(time.monotonic() - sent_s[newest])
                elif event.topic.endswith("/status"):
                    memory.append(psutil.Process(node.pid).memory_info().rss / 2**20)
                    if has_ended(event):
                        break
    processed, shed = body["processed_samples"], body["shed_samples"]
    row = [
        f"{blocks * len(block):,}",
        f"{processed:,} + {shed:,} = {processed + shed:,}",
        f"{1e3 * np.median(ages_s):.0f} / {1e3 * max(ages_s):.0f} of {budget_ms}",
        f"{memory[len(memory) // 4]:.0f} / {memory[-2]:.0f}",
    ]
    return table(
        [
            "Samples sent",
            "Processed + shed",
            "Age of estimates: median / worst, ms",
            "Memory at 15 s / 60 s, MiB",
        ],
        [row],
    )
