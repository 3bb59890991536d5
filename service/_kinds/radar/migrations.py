"""Brings states that earlier releases saved up to date. The old layouts are frozen here."""

import math
from typing import Any

import numpy as np

from ...kinds._state import collect
from .scale import Surveyor
from .settings import RadarSettings
from .tuning import build_tracker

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
_MAP_SIDE_M = float(1 << 18)
_MAP_CORNER_M = -1e9 - 0.37 * _MAP_SIDE_M


def from_version_1(old: dict[str, Any], settings: RadarSettings) -> dict[str, Any]:
    plots, dimensions, _, polar, warned, *told = map(int, old["stream"])
    counts = dict(zip([*_COUNTS.split(), "refused_tracks"], told, strict=True))
    return {
        "plots": plots,
        "dimensions": dimensions,
        "polar": bool(polar),
        "site": old["site"].tolist() or None,
        "recent": old["recent"],
        "height": None,
        "coasted": 0,
        "shown_until": None,
        "@notices.told": {name: n for name, n in (counts | {"no_amplitude": warned}).items() if n},
        **_under("scans", _scans(old)),
        **_under("scans.clock", _clock(old, settings)),
        **_tracking(old, settings),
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
        "marked": False,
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
    intake |= dict.fromkeys(("no_detection", "test_target"), np.zeros(1, np.int64))
    for name in f"foreign page filled queued suspects enough {_COUNTS}".split():
        intake[name] = intake[name].astype(np.int64)
    return {
        **_under("intakes", intake),
        **_under("waiting", _plots(old["queue"])),
        **_under("doubted", _plots(old["suspects"])),
        "seen": old["seen"],
    }


def _plots(rows: np.ndarray) -> dict[str, np.ndarray]:
    added = dict(doppler=math.nan, left_out=0.0, sensor_x=0.0, sensor_y=0.0, count=1.0, chain=0.0)
    return _named(rows, _PLOT) | _filled(len(rows), **added)


def _tracks(rows: np.ndarray) -> dict[str, np.ndarray]:
    tracks, count = _named(rows, _TRACK), len(rows)
    known = np.isfinite(tracks["trail"][:, :, 0])
    trail = np.zeros((count, 3, 4))
    trail[:, :2, :3], trail[:, :, 3] = np.where(known[:, :, None], tracks["trail"], 0), math.nan
    upper = tracks["covariances"][:, :, *np.triu_indices(4)]
    return {
        **tracks,
        **_filled(
            count, size=0.0, twin=0.0, clutter=0.0, agility=0.0, many=0.0, blur=1.0, plots=1.0, gathered=1.0
        ),
        "hits": known.sum(axis=1).astype(float),
        "extent": np.zeros((count, 3)),
        "surprise": np.zeros((count, 2)),
        "trail": trail,
        "bank": np.concatenate((tracks["means"], upper), axis=2),
    }


def _seeds(rows: np.ndarray) -> dict[str, np.ndarray]:
    seeds = _named(rows, _SEED)
    return {
        **seeds,
        **_filled(len(rows), doppler=math.nan, count=1.0, chain=0.0),
        "x": seeds["state"][:, 0],
        "y": seeds["state"][:, 1],
        "existence": seeds["existence"] * (seeds["last"] == 0),
    }


def _tracking(old: dict[str, Any], settings: RadarSettings) -> dict[str, Any]:
    """Version 1 took its scale from the settings. Learning goes on from there."""
    was, tracks = _named(old["tuning"], _TUNING), _tracks(old["tracks"])
    tracker = build_tracker(settings)
    surveyor, tuning, sensor = Surveyor(settings, tracker), tracker.tuning, tracker.sensor
    for name in ["method", "models", "gate", "range_only", "tracks", "seeds", "numbers", "refused"]:
        tuning[name] = was[name][0]
    for name in ["residuals", "exposure", "gain", "leftovers", "noise", "detection", "looks"]:
        sensor[name] = was[name][0]
    sensor["side"], sensor["west"], sensor["south"] = _MAP_SIDE_M, _MAP_CORNER_M, _MAP_CORNER_M
    firm = (tracks["status"] > 0) & (tracks["last"] == 0)
    speeds, fastest = np.hypot(*tracks["state"][firm, 2:].T), was["max_speed"][0]
    if started := bool(sensor["noise"][0]):
        tuning["firm"], tuning["slowest"] = firm.sum(), fastest / 256
        tuning["speeds"][:8] = was["speeds"][0, ::-1] + 0.1
        tuning["speed"] = max(speeds.mean() if firm.any() else fastest / 6, fastest / 256)
        if settings.acceleration_m_s2 is None:
            # The density of the last model was 6 s times a², and that of the only one 3 s times a².
            density = was["along"][0, 4] / 6 or was["along"][0, 0] / 3
            tuning["acceleration"] = math.sqrt(density) * math.hypot(1, tuning["speed"] / 100)
    return {
        **collect(tracker, "tracker."),
        **collect(surveyor, "surveyor."),
        **_under("surveyor", {"holding": not started, "residuals": int(sensor["residuals"])}),
        **_under("tracker.live_tracks", tracks),
        **_under("tracker.live_seeds", _seeds(old["seeds"])),
        "tracker.cells": old["clutter"],
    }


def _filled(count: int, /, **values: float) -> dict[str, np.ndarray]:
    return {name: np.full(count, value) for name, value in values.items()}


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
