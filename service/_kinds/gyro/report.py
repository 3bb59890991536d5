"""The outputs: the report on the whole recording, and the cleaned samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....kernels.gyro._entry import EXACT, Chain, Curve, Parts
from .axis import Axis
from .fields import Layout
from .notices import FAULTS, recording_message
from .timeline import Timeline

VERSION = 1
SHORTEST_S, FEWEST_SAMPLES = 5.0, 64
"""Of a recording whose terms are fitted."""
_MOTION_DEG_H, _MOTION_S, _MOTION_RISE = 1000.0, (0.2, 10.0), 10.0
"""An Allan deviation that no gyro at rest reaches at these τ: the noisiest MEMS parts stay under 700 °/h.
Its variance must also be so many times what white noise would leave of the first point's."""
_ENOUGH_REST_S = 60.0
"""Of a recording that is mostly disturbed."""
_UNTIMED = {"source": "rate_hz", "jitter_s": None, **dict.fromkeys(FAULTS, 0)}


def whole(timeline: Timeline, chain: Chain, start_s: float, final: bool) -> dict[str, Any]:
    rate_hz, count, layout, screen = timeline.rate_hz, timeline.count, timeline.channels, chain.screen
    kept = screen.taken - screen.left_out
    short = kept < max(SHORTEST_S * rate_hz, FEWEST_SAMPLES)
    axes = [
        Axis(layout.names[at], at < layout.gyros, rate_hz, layout.scale(at, rate_hz), measured)
        for at, measured in enumerate(chain.measure(rate_hz, fitted=not short))
    ]
    motion = next(filter(None, (_motion(axis.measured.points, axis) for axis in axes[: layout.gyros])), "")
    if screen.left_out > kept and kept < _ENOUGH_REST_S * rate_hz:
        motion = f"only {kept / rate_hz:.1f} s of {screen.taken / rate_hz:.1f} s are quiet"
    entries = [axis.moving() if motion else axis.entry(short, start_s) for axis in axes]
    message = _not_at_rest(motion) if motion else _too_short(kept, rate_hz) if short else ""
    report = empty(timeline, message) | {
        "final": final,
        "samples": count,
        "duration_s": count / rate_hz,
        "rate_hz": rate_hz,
        "exact_tau_s": EXACT / rate_hz,
        "at_rest": False if motion else None if short else True,
        "left_out_samples": screen.left_out,
        "disturbances": [
            {"start_s": start_s + start / rate_hz, "stop_s": start_s + stop / rate_hz}
            for start, stop in screen.listed()
        ],
        "axes": entries[: layout.gyros],
        "accelerometers": entries[layout.gyros :],
    }
    report["message"] = recording_message(report)
    return report


def _motion(points: Curve, axis: Axis) -> str:
    """What shows that an axis turns, or ""."""
    if max(points.variance.tolist(), default=0) * axis.scale**2 < _MOTION_DEG_H**2:
        return ""
    tau_s, deviations = points.factors / axis.rate_hz, np.sqrt(points.variance) * axis.scale
    deviations *= (tau_s >= _MOTION_S[0]) & (tau_s <= _MOTION_S[1])
    deviations *= points.variance * points.factors > _MOTION_RISE * points.variance[0]
    at = deviations.argmax()
    words = (
        f"{axis.name} varies by {deviations[at] / 3600:.3g} °/s over {tau_s[at]:.2g} s, if the unit is right"
    )
    return words if deviations[at] > _MOTION_DEG_H else ""


def _not_at_rest(evidence: str) -> str:
    return (
        f"The sensor is not at rest: {evidence}. No noise terms are given. Record it lying still, or pick a "
        "quiet range with start_s and stop_s."
    )


def empty(timeline: Timeline | None, message: str) -> dict[str, Any]:
    """The last report of a stream that never started."""
    return {
        "version": VERSION,
        "final": True,
        "ros_topic": timeline.layout.ros_topic if timeline else None,
        "timing": timeline.findings() if timeline else dict(_UNTIMED),
        "samples": timeline.waiting if timeline else 0,
        **dict.fromkeys(("duration_s", "rate_hz", "exact_tau_s", "at_rest", "instance")),
        "left_out_samples": 0,
        "disturbances": [],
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
    for start in range(0, parts.tables.shape[1], chain.most_rows):
        tables = parts.tables[:, start : start + chain.most_rows]
        yield {
            "first_sample": parts.first + start,
            "rate_hz": rate_hz,
            "names": layout.names[: layout.gyros],
            "depths": list(chain.split.depths),
            "delay_s": chain.split.delay / rate_hz,
            "raw_deg_h": tables[0],
            "cleaned_deg_h": tables[1],
            "quantization_deg_h": tables[2],
            "bias_deg_h": tables[3],
        }
