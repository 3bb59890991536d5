"""Units as people spell them, and the conversions between them. Nothing here guesses."""

import functools
import math
import re
import unicodedata
from typing import NamedTuple

STANDARD_GRAVITY_M_S2 = 9.80665
_RADIAN_ARCSEC = 3600 * 180 / math.pi
_ARCSECONDS = {
    **{"deg": 3600.0, "mdeg": 3.6, "arcmin": 60.0, "arcsec": 1.0},
    **{"rad": _RADIAN_ARCSEC, "mrad": _RADIAN_ARCSEC / 1e3, "urad": _RADIAN_ARCSEC / 1e6},
}
_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
_NAUTICAL_MILE_M = 1852.0

# The size of each unit, in any one measure for its family. A field's unit takes the first family that has it.
FAMILIES: dict[str, dict[str, float]] = {
    "time": {**_SECONDS, "utc": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    # Beside metres `nm` is a nautical mile, and beside micrometres a nanometre.
    "optical length": {"um": 1.0, "nm": 1e-3},
    "length": {
        **{"m": 1.0, "m_agl": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "ft": 0.3048},
        **{"nm": _NAUTICAL_MILE_M, "nmi": _NAUTICAL_MILE_M},
    },
    "speed": {
        **{"m_s": 1.0, "ms": 1.0, "mps": 1.0, "cm_s": 1e-2, "mm_s": 1e-3, "km_h": 1 / 3.6, "mph": 0.44704},
        **dict.fromkeys(("kt", "kts", "kn", "knots"), _NAUTICAL_MILE_M / 3600),
    },
    "acceleration": {
        "m_s2": 1.0,
        **{f"{prefix}g": STANDARD_GRAVITY_M_S2 / n for prefix, n in (("", 1), ("m", 1e3), ("u", 1e6))},
    },
    "angle": _ARCSECONDS,
    "rotation": {
        **{f"{a}_{t}": size / span for a, size in _ARCSECONDS.items() for t, span in _SECONDS.items()},
        "rpm": 6 * 3600.0,
    },
    "frequency": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    "temperature": {"c": 1.0, "k": 1.0, "f": 5 / 9},
    "pressure": {"hpa": 1.0, "mbar": 1.0, "mb": 1.0, "pa": 1e-2, "kpa": 10.0},
    "level": {"db": 1.0},
    "share": {"pct": 1.0},
}
_ZERO_C = {"k": -273.15, "f": -160 / 9}
_SPELLINGS = {
    r"(?:°|deg(?:rees?)?)[ _]?([cfk])$": r"\1",
    r"celsius": "c",
    r"kelvin": "k",
    r"%|percent": "pct",
    r"met(?:er|re)s?": "m",
    r"°|degrees?": "deg",
    r"radians?": "rad",
    r"arc[ _-]?sec(?:ond)?s?|′′|\"": "arcsec",
    r"μ": "u",
    r"(?<![a-z])(m?)dps": r"\1deg/s",
    r"(?<![a-z])dph": "deg/h",
    r"(?<![a-z])(deg|rad)ps": r"\1/s",
    r"(?<![a-z])(?:mps2|mss)": "m/s2",
    r"(?<![a-z])sec(?:ond)?s?": "s",
    r"(?<![a-z])(?:hours?|hrs?)": "h",
    r"(?<=[a-z])\^?[-−_]1$|\^[-−]|(?<=s)[-−](?=2)|\^|\*\*": "",
    r"[\W_]+(?:per[\W_]+)?": "_",
    r"m_s_s$": "m_s2",
}
_FACTOR = re.compile(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*\*?\s*(.+)", re.I)


class Conversion(NamedTuple):
    """A value times `factor`, plus `offset`, is in the wanted unit."""

    factor: float
    offset: float


@functools.lru_cache(maxsize=1024)
def spelling(text: str) -> tuple[float, str]:
    """The number before a unit, as in `0.1 arcsec`, and the unit as `FAMILIES` would spell it."""
    factor = 1.0
    if found := _FACTOR.fullmatch(text):
        factor, text = float(found[1]), found[2]
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().strip()
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, plain, text)
    return factor, text.strip("_")


def family_of(unit: str) -> dict[str, float]:
    """The units that `unit` converts to and from; none if it is not known."""
    return next((family for family in FAMILIES.values() if unit in family), {})


def conversion(text: str, unit: str) -> Conversion | None:
    """From the unit that `text` spells to `unit`. None if they do not measure the same thing."""
    (factor, spelt), family = spelling(text), family_of(unit)
    if spelt not in family or not 0 < factor < math.inf:
        return None
    offset = (_ZERO_C.get(spelt, 0.0) - _ZERO_C.get(unit, 0.0)) / family[unit]
    return Conversion(factor * family[spelt] / family[unit], offset)


def split(name: str) -> tuple[str, str]:
    """A field's name without the unit that ends it, and that unit or ""."""
    words = name.split("_")
    ending = next((at for at in range(1, len(words)) if family_of("_".join(words[at:]))), len(words))
    return "_".join(words[:ending]), "_".join(words[ending:])
