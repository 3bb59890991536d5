"""Brings states that earlier releases saved up to date. The old layouts are frozen here."""

import math
from typing import Any

import numpy as np

from .settings import SodarSettings, SoundingSettings

_SUBJECTS = "unplaced duplicate clock implausible ground stale wind geometry defaults frequency"


def from_version_1(old: dict[str, Any], settings: SoundingSettings) -> dict[str, Any]:
    soundings, last_time, degree = old["counters"].tolist()
    if degree != settings.degree:
        raise ValueError(f"it was made with degree={degree:g}")
    # Each subject had the count of soundings at which it was next due.
    due = dict(zip(_SUBJECTS.split(), old["told"].tolist(), strict=True))
    if due["wind"] == math.inf:
        due["wind_unused"] = due.pop("wind")
    (time, beam, flags), sodar = old["assembly"][0].tolist(), isinstance(settings, SodarSettings)
    new = {
        "@notices.told": {name: min(at - 100, soundings) for name, at in due.items() if at > 0},
        "soundings": int(soundings),
        "last_time": last_time,
        "live": old["live"],
        "gates": _gates(old["gates"], sodar),
        "tally.counts": {},
        "tracks": [str(beam) for beam in old["beams"].tolist()],
        "profilers": {},
        "assembly.open": flags in (1, 3),
        "assembly.time": time,
        "assembly.beam": beam,
        "assembly.mode": 0.0,
        "assembly.share_time": [len(old["assembly"]) > 2, flags in (2, 3)],
        "assembly.waits_s": [[], []],
        "assembly.gates": old["assembly"][1:],
        "assembly.silent_s": 0.0,
        "assembly.lull_s": 0.0,
        "assembly.usual_beams": 3 if sodar else 1,
    }
    if sodar:
        new |= {
            "directions.known": np.empty((0, 3)),
            "turbulent": [],
            "turbulence": {},
            "filled": [],
            "gaps": {},
        }
        new["latest.table"] = np.empty((0, 11))
    for beam in new["tracks"]:
        new |= {f"profilers.{beam}.{name}": value for name, value in _profiler(old, f"beam{beam}_").items()}
    return new


def _gates(old: np.ndarray, sodar: bool) -> np.ndarray:
    """The open sounding gains rows: the mode, the doubt, and some at the end."""
    count = old.shape[1]
    if len(old) != (25 if sodar else 20):
        raise ValueError("its gates are of another kind")
    zero, blank = np.zeros((1, count)), np.full((1, count), np.nan)
    start = [old[:3], zero, old[3:4], zero]
    if not sodar:
        return np.concatenate([*start, old[4:], blank])
    # After the gate's own two angles stood the block's lists, of five each.
    angles = []
    for first in (0, 1):
        for own, listed in ((old[13], old[15:20]), (old[14], old[20:25])):
            place = np.clip(old[2].astype(int) - first, -1, 5)
            entry = np.concatenate([listed, blank])[place, np.arange(count)]
            angles.append(np.where(np.abs(own) <= 360, own, np.where(np.abs(entry) <= 360, entry, np.nan)))
    return np.concatenate([*start, old[4:13], angles, *[blank] * 16])


def _profiler(old: dict[str, np.ndarray], prefix: str) -> dict[str, Any]:
    source, soundings, time, rung, spacing, excess = old[f"{prefix}numbers"].tolist()
    return {
        "source": int(source),
        "soundings": int(soundings),
        "time": time,
        "rung": int(rung),
        "spacing": spacing,
        "ground_excess": excess,
        **{name: old[prefix + name] for name in ("forward", "height", "memory", "record", "book")},
        **{f"errors.{name}": old[prefix + name] for name in ("evidence", "shared_score")},
    }
