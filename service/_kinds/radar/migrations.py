"""Brings states that earlier releases saved up to date. The old layouts are frozen here."""

import math
from typing import Any

import numpy as np

from .settings import RadarSettings

_IDENTITY = "address mode_3a flight_level callsign"
_PLOT = f"time x y index amplitude scan sensor {_IDENTITY}"
_REPORT = (
    f"time number status plot existence approximate last fresh {_IDENTITY} state:4 covariance:4,4 chance:5"
)
_SEED = f"{_REPORT} favourite clutter"
_TRACK = f"{_REPORT} look misses shared trail:2,3 means:5,4 covariances:5,4,4"
_TUNING = (
    "method kappa gate gate_probability range_only use_identity max_speed models sojourn max_turn agility "
    "turn:5 along:5 across:5 blur:5 usual:5 loyalty:5 wild survival confirm end faint max_misses max_shared "
    "births clutter learn_detection learn_noise:3 start stop period snapshot blind residuals exposure gain "
    "leftovers noise:3 speeds:8 detection:2 looks:2 tracks seeds numbers refused"
)
_COUNTS = "unusable duplicate late stray refused other_sensor"
_INTAKE = (
    "clock day sensor foreign scan lateness replayed repeat page filled queued suspects incoming "
    f"{_COUNTS} done deadline enough period reach"
)
_MEMORY = "mode period told done heard opened ended skipped rate blind_until wanted turning instant"
_MODES = ("learning", "timed", "snapshots", "framed")


def from_version_1(old: dict[str, Any], settings: RadarSettings) -> dict[str, Any]:
    plots, dimensions, _, polar, warned, *told = map(int, old["stream"])
    counts = dict(zip([*_COUNTS.split(), "refused_tracks"], told, strict=True))
    return {
        "plots": plots,
        "dimensions": dimensions,
        "polar": bool(polar),
        "site": old["site"].tolist() or None,
        "recent": old["recent"],
        "coasted": 0,
        "shown_until": None,
        "@notices.told": {name: n for name, n in (counts | {"no_amplitude": warned}).items() if n},
        **_under("scans", _scans(old)),
        **_under("scans.clock", _clock(old, settings)),
        **_under("tracker", _tracker(old)),
    }


def _scans(old: dict[str, Any]) -> dict[str, Any]:
    memory = dict(zip(_MEMORY.split(), old["memory"].tolist(), strict=True))
    review = dict(zip(("wait", "reviews", "size", "scans", "doubt"), old["review"].tolist(), strict=True))
    known = {name: value if math.isfinite(value) else None for name, value in memory.items()}
    return {
        **known,
        "mode": _MODES[int(memory["mode"])],
        "wanted": _MODES[int(memory["wanted"])] if known["wanted"] else None,
        "opened": known["opened"] or 0.0,
        "turning": max(int(memory["turning"]), 0),
        "lost": memory["blind_until"] == math.inf,
        "gaps": old["gaps"].tolist(),
        **_under("review", review | {"doubt": review["doubt"] if review["doubt"] > 0 else None}),
        "review.sample": old["sample"],
    }


def _clock(old: dict[str, Any], settings: RadarSettings) -> dict[str, Any]:
    intake = _named(old["intake"], _INTAKE)
    flags = {"started": "clock", "numbered": "scan", "armed": "deadline", "tracked": "done"}
    intake |= {flag: np.isfinite(intake[name]) for flag, name in flags.items()}
    intake |= {"repeating": intake["repeat"] < 1e11, "pinned": intake["foreign"] < 0}
    intake["enough"] = np.minimum(intake["enough"], settings.max_plots + 1)
    for name in ("foreign", *flags.values()):
        intake[name] = np.nan_to_num(intake[name], posinf=0, neginf=0)
    for name in f"foreign page filled queued suspects enough {_COUNTS}".split():
        intake[name] = intake[name].astype(np.int64)
    return {
        **_under("intakes", intake),
        **_under("waiting", _named(old["queue"], _PLOT)),
        **_under("doubted", _named(old["suspects"], _PLOT)),
        "seen": old["seen"],
    }


def _tracker(old: dict[str, Any]) -> dict[str, Any]:
    return {
        **_under("tunings", _named(old["tuning"], _TUNING)),
        **_under("live_tracks", _named(old["tracks"], _TRACK)),
        **_under("live_seeds", _named(old["seeds"], _SEED)),
        "cells": old["clutter"],
    }


def _named(rows: np.ndarray, layout: str) -> dict[str, np.ndarray]:
    """The columns of a table of floats. In the `layout`, a name may have a shape after a colon."""
    parts = [word.partition(":") for word in layout.split()]
    dtype = np.dtype(
        [(name, "f8", tuple(map(int, size.split(","))) if size else ()) for name, _, size in parts]
    )
    if rows.shape[1:] != (dtype.itemsize // 8,):
        raise ValueError("a table has another shape")
    records = np.array(rows, float).reshape(-1).view(dtype)
    return {name: records[name] for name, _, _ in parts}


def _under(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": value for name, value in values.items()}
