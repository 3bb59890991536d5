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
        "gates": old["gates"],
        "beams": old["beams"].tolist(),
        "profilers": {},
        "assembly.open": flags in (1, 3),
        "assembly.time": time,
        "assembly.beam": beam,
        "assembly.beams_share_time": flags in (2, 3),
        "assembly.gates": old["assembly"][1:],
        "assembly.silent_s": 0.0,
        "assembly.lull_s": 0.0,
        "assembly.usual_beams": 3 if sodar else 1,
    }
    for beam in new["beams"]:
        new |= {f"profilers.{beam}.{name}": value for name, value in _profiler(old, f"beam{beam}_").items()}
    return new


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
