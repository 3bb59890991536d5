"""The demo's start, and its memory and gaps over half an hour."""

import os
import tempfile
import time
from collections import Counter

import psutil

from samplewise.protocols import Message, Subscriber
from tests.benchmarks.measure import table
from tests.service.streams import events_until
from tests.support import Processes, free_port


def figure_start():
    rows = []
    with tempfile.TemporaryDirectory() as cache, Processes() as processes:
        for name in ("First start, compiling", "Later starts"):
            start = time.monotonic()
            demo = processes.start(
                "demo", "--port", free_port(), env={**os.environ, "SAMPLEWISE_CACHE": cache}
            )
            nodes, marks = demo.expect("page open")["nodes"], [time.monotonic()]
            topics = [f"{kind}/demo/estimates" for kind in nodes]
            with Subscriber(nodes.values(), topics=topics, latest=True) as subscriber:
                events_until(subscriber, lambda message: True)
            marks.append(time.monotonic())
            demo.expect("ready")
            marks.append(time.monotonic())
            rows.append([name, *(f"{mark - start:.0f} s" for mark in marks)])
            demo.stop()
    return table(["", "The page opens", "The first stream is live", "Every node is ready"], rows)


def soak_memory(minutes=30):
    messages, surprises, status, memory, next_sample = Counter(), Counter(), {}, [], 0
    with Processes() as processes:
        demo = processes.start("demo", "--port", free_port())
        nodes = demo.expect("ready")["nodes"]
        parts = {"simulators": psutil.Process(demo.pid)}
        for child in parts["simulators"].children():
            parts["display" if "display" in child.cmdline() else child.cmdline()[-1]] = child
        start, marks = time.monotonic(), [minutes * share for share in (1 / 6, 1 / 2, 1)]
        with Subscriber(nodes.values(), latest=False) as subscriber:
            begun = set()
            while len(memory) < len(marks):
                event = subscriber.receive(1.0)
                kind = event.topic.partition("/")[0] if event else None
                if isinstance(event, Message):
                    messages[kind] += 1
                    if event.topic.endswith("/status"):
                        status[kind] = event.body
                    elif event.topic == "oct/demo/estimates":
                        surprises[kind] += event.topic in begun and event.body["first_sample"] != next_sample
                        next_sample = event.body["first_sample"] + len(event.body["amplitude"])
                    begun.add(event.topic)
                elif event and event.topic in begun:
                    surprises[kind] += 1
                if time.monotonic() - start > 60 * marks[len(memory)]:
                    memory.append({name: part.memory_info().rss / 2**20 for name, part in parts.items()})
        demo.stop()
    rows = []
    for name in parts:
        counts = (
            [status[name]["processed_samples"], status[name]["gaps"], messages[name], surprises[name]]
            if name in status
            else []
        )
        rows.append(
            [
                name,
                " / ".join(f"{each[name]:.0f}" for each in memory),
                *([f"{n:,}" for n in counts] or [""] * 4),
            ]
        )
    header = [
        "Process",
        f"Memory at {' / '.join(f'{mark:.0f}' for mark in marks)} min, MiB",
        "Samples processed",
    ]
    return table([*header, "Gaps in input", "Messages received", "Breaks in output"], rows)
