"""Brings the states of earlier releases up to date. Their layouts are frozen here."""

from typing import Any

import numpy as np

from .settings import OctSettings

_COUNTERS = "position searched quiet due seeded found steady fresh busy settling streak held random"
_VALUES = (
    "offset scale carrier cosine sine settled_step power calm amplitude_step background_step strain tuned "
    "floor best_amplitude best_background best_carrier best_amplitude_step best_background_step"
)
_LAGGING = (
    "background amplitude background_std amplitude_std frequency phase_rad frequency_std phase_std_rad "
    "locked missing notes scales"
)


def name_the_arrays(old: dict[str, Any], settings: OctSettings) -> dict[str, Any]:
    """Version 1 kept its values in arrays, by position. It knew no flank, and learnt nothing across scans."""
    next_, shown, begun, origin, width, size, position, scan, length = old["places"].tolist()
    _refuse_other_settings(old["method"], length, settings)
    rate_hz, label = old["readings"].tolist()
    told_at, carrier, amplitude, warned = old["announced"].tolist()
    *counters, waiting = old["counters"]
    tracker = dict(zip(f"{_COUNTERS} {_VALUES}".split(), [*counters, *old["values"]], strict=True))
    tracker |= dict.fromkeys(
        ("echo_i", "echo_q", "tilt", "chirp", "evidence", "sway", "rest", "along", "across"), 0.0
    )
    tracker |= (
        {"flank": 1.0, "near": 1.0, "age": 10.0}
        if tracker["scale"]
        else {"flank": 0.0, "near": 0.0, "age": 0.0}
    )
    tracker |= {"begun": 0, "suspected": 0, "settled_drift": tracker["background_step"]}
    lagging = dict(
        zip(
            _LAGGING.split(),
            [*old["wide"], *old["narrow"], *old["flags"], old["memo"], old["scales"]],
            strict=True,
        )
    )
    return {
        **{"rate_hz": settings.rate_hz or rate_hz or None, "next": next_, "shown": shown},
        **{"begun": bool(begun), "framed": length >= 0},
        **{f"stream.trackers.{name}": np.array([1, 0]) * value for name, value in tracker.items()},
        **{f"stream.lagging.{name}": rows for name, rows in lagging.items()},
        # The trace has two more rows, before the particles' density.
        "stream.memory": np.insert(old["memory"], -8, np.full(96, 1e3)),
        **{"stream.samples": old["samples"], "stream.waiting": int(waiting)},
        **{"scanner.tuning": {}, "scanner.count": 0, "scanner.every": 16, "framer.released": 0},
        **{"silence.silent_s": 0.0, "silence.usual_s": 0.0, "announcer.column": None, "announcer.shapes": []},
        **{"framer.position": position, "framer.scan": scan, "framer.length": max(length, 0)},
        **{"framer.label": label, "framer.pending": old["scan"]},
        **{"picture.origin": origin, "picture.width": width, "picture.size": size},
        "picture.bins": old["bins"],
        **{"announcer.carrier": carrier, "announcer.amplitude": amplitude},
        "@notices.told": {"calibrated": told_at} | ({"no fringe": 1} if warned else {}),
    }


def _refuse_other_settings(method: np.ndarray, length: int, settings: OctSettings) -> None:
    rules = "kalman", "nearest", "threshold", "weights"
    now = [
        rules.index("kalman" if settings.method == "kalman" else settings.selection),
        settings.particles,
        min(max(round(settings.keep_share * settings.particles), 2), settings.particles - 1),
        settings.likelihood_threshold,
        settings.seed,
        settings.lag,
        1 / (settings.samples_per_fringe or np.nan),
        settings.noise_std,
        settings.amplitude_step,
        settings.background_step,
    ]
    same = np.array_equal(method, np.array(now, float), equal_nan=True)
    if not same or settings.fields or settings.scan_samples not in (None, length):
        raise ValueError("it was saved with other settings")
