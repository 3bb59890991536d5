"""Whether a unit is a gyro's or an accelerometer's, and that of a rate or of an increment."""

import functools
import math
from typing import NamedTuple

from ...kinds._units import FAMILIES, spelling


class Unit(NamedTuple):
    scale: float
    """To °/h or arcseconds for a gyro, and to m/s² or m/s for an accelerometer."""
    increment: bool
    gyro: bool


_KNOWN = {
    **{name: Unit(size, True, True) for name, size in FAMILIES["angle"].items()},
    **{name: Unit(size, False, True) for name, size in FAMILIES["rotation"].items()},
    **{name: Unit(size, False, False) for name, size in FAMILIES["acceleration"].items()},
    "m_s": Unit(1.0, True, False),
}
GYRO_UNITS = "deg/s, rad/s or deg/h for rates, or deg, rad or arcsec for angle increments"
ACCELEROMETER_UNITS = "m/s2, g or mg, or m/s for velocity increments"


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Unit | None:
    """A unit, which may have a factor before it, as in `0.1 arcsec`. None if it is not known."""
    factor, spelt = spelling(text)
    unit = _KNOWN.get(spelt)
    return unit._replace(scale=unit.scale * factor) if unit and 0 < factor < math.inf else None


def split_name(name: str) -> tuple[str, str]:
    """A canonical column name without the unit that ends it, and that unit or ""."""
    words = name.split("_")
    for start in range(len(words)):
        ending = "_".join(words[start:])
        if not ending[:1].isdigit() and ending != "g" * (not start) and parse(ending):
            return "_".join(words[:start]), ending
    return name, ""
