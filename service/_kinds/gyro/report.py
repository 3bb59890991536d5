"""The outputs: the report on the whole recording, and the cleaned samples."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ....kernels.gyro._entry import EXACT, Chain, Parts
from .axis import Axis
from .fields import Layout
from .notices import FAULTS, recording_message
from .timeline import Timeline

VERSION = 1
SHORTEST_S, FEWEST_SAMPLES = 5.0, 64
"""Of a recording whose terms are fitted."""


def whole(timeline: Timeline, chain: Chain, final: bool) -> dict[str, Any]:
    rate_hz, count, layout = timeline.rate_hz, timeline.count, timeline.channels
    short = count < max(SHORTEST_S * rate_hz, FEWEST_SAMPLES)
    entries = [
        Axis(layout.names[at], at < layout.gyros, rate_hz, layout.scale(at, rate_hz), measured).entry(short)
        for at, measured in enumerate(chain.measure(rate_hz, fitted=not short))
    ]
    report = empty(timeline, _too_short(count, rate_hz) if short else "") | {
        "final": final,
        "samples": count,
        "duration_s": count / rate_hz,
        "rate_hz": rate_hz,
        "exact_tau_s": EXACT / rate_hz,
        "axes": entries[: layout.gyros],
        "accelerometers": entries[layout.gyros :],
    }
    return report | {"message": recording_message(report)}


def empty(timeline: Timeline | None, message: str) -> dict[str, Any]:
    """The last report of a stream that never started."""
    untimed = {"source": "rate_hz", "jitter_s": None, **dict.fromkeys(FAULTS, 0)}
    return {
        "version": VERSION,
        "final": True,
        "ros_topic": timeline.layout.ros_topic if timeline else None,
        "timing": timeline.findings() if timeline else untimed,
        "samples": timeline.waiting if timeline else 0,
        **dict.fromkeys(("duration_s", "rate_hz", "exact_tau_s")),
        "message": message,
        "axes": [],
        "accelerometers": [],
    }


def _too_short(samples: int, rate_hz: float) -> str:
    return (
        f"The recording is too short to fit the noise terms: {samples / rate_hz:.3g} s ({samples} samples), "
        f"where {max(SHORTEST_S, FEWEST_SAMPLES / rate_hz):.3g} s is the least. Record the gyro at rest for "
        "minutes to see the angle random walk, and for hours to see the bias instability."
    )


def cleaned(parts: Parts, chain: Chain, layout: Layout, rate_hz: float) -> Iterator[dict[str, Any]]:
    offsets = chain.offsets[:, None]
    scales = [layout.scale(at, rate_hz) for at in range(layout.gyros)] if any(layout.increments) else None

    def table(combine: Callable[..., Any], first: np.ndarray, second: np.ndarray) -> np.ndarray:
        rows = np.empty(first.shape[::-1])
        combine(first, second, out=rows.T)
        return rows if scales is None else rows * scales

    for start in range(0, parts.raw.shape[1], chain.most_rows):
        raw, smooth, bias = (part[:, start : start + chain.most_rows] for part in parts[1:])
        yield {
            "first_sample": parts.first + start,
            "rate_hz": rate_hz,
            "names": layout.names[: layout.gyros],
            "depths": list(chain.split.depths),
            "delay_s": chain.split.delay / rate_hz,
            "raw_deg_h": table(np.add, raw, offsets),
            "cleaned_deg_h": table(np.add, smooth, offsets),
            "quantization_deg_h": table(np.subtract, raw, smooth),
            "bias_deg_h": table(np.add, bias, offsets),
        }
