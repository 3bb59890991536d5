"""A sample rate, among the settings or attributes that a file states."""

import math
import re
from collections.abc import Mapping
from typing import Any

from . import stamps
from .table import canonical

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_RATE = re.compile(
    r"(fs|rate|(?:sampl(?:e|ing)|data|output_data)_?(?:rate|freq(?:uency)?)|srate|odr)(?:_(\w+))?"
)
_INTERVAL = re.compile(
    r"(dt|delta_?t|tinterval|x_?inc(?:rement)?|wf_increment|sampl(?:e|ing)_?(?:interval|period|time))(?:_(\w+))?"
)


def rate_hz(attributes: Mapping[str, Any]) -> float | None:
    """The sample rate, from the first attribute that gives it or its inverse."""
    for key, value in attributes.items():
        # In capitals, FS is a sensor's full scale.
        if not isinstance(value, int | float) or not 0 < value < math.inf or key == "FS":
            continue
        name = canonical(key)
        if (found := _RATE.fullmatch(name)) and (found[2] or "hz") in _HERTZ:
            return value * _HERTZ[found[2] or "hz"]
        if (found := _INTERVAL.fullmatch(name)) and (unit := stamps.declared_unit(found[2] or "s")):
            return float(f"{1 / (value * SECONDS[unit]):.12g}")
    return None
