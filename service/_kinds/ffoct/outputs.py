"""What the estimator publishes, its parts on the wire, and the tables that are made of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kinds import Notice
from ...kinds._contract import Columns, Output

MAPS = ("height_frames", "height_std_frames", "height_um", "height_std_um", "amplitude", "phase_refined")
_COUNTS = ("scan", "frames", "lost_frames", "found_pixels", "saturated_pixels")
_LEARNT = ("fringe_frames", "envelope_frames", "step_std_frames", "noise_std")
_PART = {"first_pixel": int, "frame_rows": int, "frame_columns": int}
_SUMMARY = {**dict.fromkeys(_COUNTS, int), **dict.fromkeys(_LEARNT, float), "complete": bool}
OUTPUTS = {
    "estimates": {**_SUMMARY, **{name: [[float]] for name in MAPS}, "phase_refined": [[bool]], **_PART},
    "envelope": {"scan": int, "frame": int, "envelope": [[float]], **_PART},
    "view": {**_SUMMARY, "stride": int, "step_um": float, "sketch_frames": [[float]], "image": [[float]]},
}
NOTICES = {subject: Notice() for subject in ("empty", "saturated", "lost", "broken", "long", "cut")}
_MESSAGE_BYTES, _PART_PIXELS = 15 << 20, 1 << 19


def messages(output: Output) -> list[Output]:
    """Maps that no message can hold go as runs of pixels, each an array of one row."""
    maps = {name: value for name, value in output.fields.items() if getattr(value, "ndim", 0) == 2}
    if sum(array.nbytes for array in maps.values()) <= _MESSAGE_BYTES:
        return [output]
    rows, columns = next(iter(maps.values())).shape
    return [
        Output(
            output.what,
            output.fields
            | {name: array.reshape(1, -1)[:, first : first + _PART_PIXELS] for name, array in maps.items()}
            | {"first_pixel": first, "frame_rows": rows, "frame_columns": columns},
        )
        for first in range(0, rows * columns, _PART_PIXELS)
    ]


def scan_rows(estimates: Mapping[str, Any]) -> Columns:
    """A row for a complete scan, with a map in each of the last cells."""
    if not estimates.get("complete"):
        return {"scan": np.zeros(0, int)}
    return {
        name: np.asarray(estimates[name])[None] for name in (*_COUNTS, *_LEARNT, *MAPS) if name in estimates
    }


def pixel_rows(estimates: Mapping[str, Any]) -> Columns:
    """A row for each pixel that has a height."""
    if not estimates.get("complete"):
        return {"scan": np.zeros(0, int)}
    at = np.nonzero(np.isfinite(estimates["height_frames"]))
    places = {"scan": np.full(len(at[0]), estimates["scan"]), "row": at[0], "column": at[1]}
    return places | {name: estimates[name][at] for name in MAPS if name in estimates}


def envelope_rows(fields: Mapping[str, Any]) -> Columns:
    return {name: np.asarray(fields[name])[None] for name in ("scan", "frame", "envelope")}
