"""What a table states about itself beside the rows: a rate, scales, a packet counter, a sensor instance."""

import re
from dataclasses import replace
from typing import Any

from ....protocols._formats.cells import number
from ....protocols._formats.table import Table, canonical
from ...kinds._units import spelling
from .fields import COUNTER
from .settings import FASTEST_HZ, SLOWEST_HZ, GyroSettings

_RATE = re.compile(
    r"(?<![a-z])(?:(?:sampl(?:e|ing)|update|data|output)[ _-]?(?:rate|freq(?:uency)?)|odr)"
    r"(?:[ _(\[]*(k?hz)[)\]]?)?"
    r"[\s:=,;\"]*(\d+(?:\.\d+)?)(?![\d.])\s*([a-z]*)",
    re.IGNORECASE,
)
_HERTZ = {"": 1.0, "hz": 1.0, "sps": 1.0, "khz": 1e3}
_COUNTERS = re.compile(
    r"(?:packet|sample|frame|msg)_?(?:counter|count|cnt|number|num|no)|counter|seq(?:uence)?"
)
_INSTANCES = re.compile(r"instance|(?:imu|sensor|gyro|device)_?(?:id|index|instance)")
_GYROFLOW = {
    "tscale": (("t",), "s"),
    "gscale": (("gx", "gy", "gz"), "rad/s"),
    "ascale": (("ax", "ay", "az"), "g"),
}
"""The lines above a Gyroflow log that give the size of one count: their columns, and their unit."""


def applied(table: Table, settings: GyroSettings) -> Table:
    """The table with the rate and the scales that stand above it."""
    if not table.preamble:
        return table
    columns, units = list(table.columns), list(table.units)
    chosen = {"gscale": settings.unit, "ascale": settings.accelerometer_unit}
    for line in table.preamble:
        key, _, value = (part.strip() for part in line.partition(","))
        # A unit that is set with a factor gives the size of a count itself.
        if key in _GYROFLOW and (scale := number(value)) and spelling(chosen.get(key) or "")[0] == 1:
            names, unit = _GYROFLOW[key]
            for at in (at for name in names if name in table.names and (at := table.find(name)) is not None):
                columns[at], units[at] = table.numbers(at) * scale, unit
    return replace(table, columns=columns, units=units, rate_hz=table.rate_hz or _rate_hz(table.preamble))


def _rate_hz(lines: tuple[str, ...]) -> float | None:
    """None unless the lines agree, or those about the gyro do."""
    found = [
        ("gyr" in line.lower(), float(match[2]) * _HERTZ[unit])
        for line in lines
        for match in _RATE.finditer(line)
        if (unit := (match[1] or match[3]).lower()) in _HERTZ
        and not re.search("acc|mag|baro|gps", line, re.I)
    ]
    rates = {rate for gyro, rate in found if gyro} or {rate for _, rate in found}
    return rate if len(rates) == 1 and SLOWEST_HZ <= (rate := rates.pop()) <= FASTEST_HZ else None


def labels(table: Table) -> tuple[dict[str, Any], list[int]]:
    """The fields that tell packets and sensors apart, and the columns that they come from."""
    names, found, places = [canonical(name) for name in table.names], {}, []
    for at, name in enumerate(names):
        # ArduPilot calls the instance I. Anywhere else that is a row's number.
        if "instance" not in found and (_INSTANCES.fullmatch(name) or (name == "i" and "gyrx" in names)):
            found["instance"] = table.columns[at]
        elif COUNTER not in found and _COUNTERS.fullmatch(name) and table.columns[at].dtype.kind != "U":
            found[COUNTER] = table.columns[at]
        else:
            continue
        places.append(at)
    return found, places
