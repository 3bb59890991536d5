"""Brings states that earlier releases saved up to date. The old layouts are frozen here."""

import json
from typing import Any

import numpy as np

from .settings import GyroSettings

State = dict[str, Any]
_SUBJECTS = {
    "gaps": "gaps",
    "samples missing in gaps": "missing_samples",
    "rows put back in order": "reordered",
    "duplicates dropped": "duplicates",
    "rows dropped as too late": "late",
    "wild timestamps ignored": "bad_stamps",
    "breaks of unknown length": "breaks",
    "blank or absurd values": "blank",
}


def from_version_1(old: State, settings: GyroSettings) -> State:
    layout, timing, faults, told, depth = json.loads(old["facts"].tobytes())
    if depth != settings.depth:
        raise ValueError(f"it was made with depth={depth}")
    new: State = {
        "@notices.told": {_SUBJECTS.get(words, words): count for words, count in told.items()},
        **{"layout": layout, "timeline": None, "running": timing is not None, "chain": None},
        **{"rate_hz": 0.0, "reported": 0},
    }
    if layout is None:
        return new
    count, due = old["analysis.marks"].tolist() if timing else (0, 0)
    channels = len(old["analysis.screen.tally"]) if timing else 0
    timeline = {
        "opening": np.vstack([old["held_values"], old["held_times"]]),
        "previous": old.get("previous", np.zeros((channels, 0))),
        **{"settled": timing, "clock": None, "faults": faults, "count": count, "due": due},
    }
    if "clock.tally" in old:
        timeline["clock.state"] = old["clock.tally"]
        timeline["clock.waiting"] = np.vstack([old["clock.times"], old["clock.values"]])
    new |= _under("timeline.", timeline)
    if timing:
        new |= _under("chain.", _chain(old, count)) | {"rate_hz": float(old["analysis.rate_hz"])}
    return new


def _chain(old: State, count: int) -> State:
    origin, oldest, emitted = old["analysis.split.marks"].tolist()
    depths = old["analysis.split.depths"].tolist()
    split = {"depths": depths, "origin": origin, "oldest": oldest, "emitted": emitted}
    split["kept"] = old["analysis.split.held"]
    for axis in range(len(depths)):
        split |= _under(f"allans.{axis}.", _allan(old, f"analysis.split.{axis}."))
    return {
        "count": count,
        "screen.state": old["analysis.screen.tally"],
        "bias.state": old["analysis.bias.filter"],
        **_under("allan.", _allan(old, "analysis.allan.")),
        **_under("split.", split),
    }


def _allan(old: State, prefix: str) -> State:
    levels, complete = old[f"{prefix}marks"].tolist()
    new = {"plan": [levels, *old[f"{prefix}wanted"].tolist()], "complete": bool(complete)}
    for index in range(levels):
        phases, losses, sums, marks = (
            old[f"{prefix}{index}.{name}"] for name in ("phase", "lost", "sums", "marks")
        )
        done, passed, holes = marks.tolist()
        level = {"phases": phases, "losses": losses, "sums": sums, "done": done, "passed": passed}
        new |= _under(f"levels.{index}.", level | {"holes": bool(holes)})
    return new


def _under(prefix: str, state: State) -> State:
    return {prefix + key: value for key, value in state.items()}
