"""How many streams one core carries, from the processor time of real nodes."""

import psutil

from samplewise.protocols import Publisher, Subscriber
from samplewise.service import _kinds
from samplewise.service._running import simulation
from tests.benchmarks.measure import table
from tests.service.streams import events_until, has_ended, start_node
from tests.support import Processes

# What it is, its kind, the node's settings, the simulator's settings.
STREAMS = [
    (
        "OCT, `particle`, 1 million samples/s",
        "oct",
        {},
        {"scene": "reference", "rate_hz": 1e6, "duration_s": 4},
    ),
    (
        "OCT, `kalman`, 1 million samples/s",
        "oct",
        {"method": "kalman"},
        {"scene": "reference", "rate_hz": 1e6, "duration_s": 4},
    ),
    ("Fourier-domain OCT, default simulator", "fdoct", {}, {"duration_s": 20}),
    (
        "Full-field OCT, 640 × 480 at 50 frames/s",
        "ffoct",
        {},
        {"frame_rows": 480, "frame_columns": 640, "duration_s": 4},
    ),
    ("Radar, default simulator", "radar", {}, {"duration_s": 900}),
    ("RASS, a sounding in 10 s", "rass", {}, {"duration_s": 6000}),
    ("Sodar, a sounding in 10 s", "sodar", {}, {"duration_s": 3000}),
    ("Gyro, three axes at 100 Hz", "gyro", {}, {"duration_s": 600}),
]


def figure_streams():
    rows = []
    for label, name, settings, scene in STREAMS:
        kind = _kinds.load(name)
        blocks = [block for _, block, _ in simulation.run(kind, kind.scene(**scene), scene["duration_s"])]
        with Processes() as processes:
            node, source, output = start_node(processes, name, overload="backlog", queue_mb=1024, **settings)
            process = psutil.Process(node.pid)
            with (
                Publisher(source, history_mb=512) as publisher,
                Subscriber(output, topics=f"{name}/a/status") as subscriber,
            ):
                publisher.wait_for_subscriber()
                before_s, memory = sum(process.cpu_times()[:2]), process.memory_info().rss
                for block in blocks:
                    publisher.send(f"{name}/a/samples", block, kind.count(block), end=block is blocks[-1])
                assert events_until(subscriber, has_ended)[-1].body["gaps"] == 0
                used_s = sum(process.cpu_times()[:2]) - before_s
        streams = float(f"{scene['duration_s'] / used_s:.2g}")
        rows.append(
            [label, f"{len(blocks) / scene['duration_s']:.3g}", f"{streams:,g}", f"{memory / 2**20:.0f}"]
        )
    return table(["Stream", "Messages/s", "Streams for each core", "Idle node, MiB"], rows)
