"""Which columns of a table, or fields of a message, are gyro axes, accelerometer axes and times."""

import functools
import re
from typing import NamedTuple

from ....protocols._formats.table import canonical
from ...kinds._units import Conversion, conversion
from . import units

_GYRO = re.compile(
    r"(?:^|_)(?:angular_?(?:velocity|rate|speed|vel)|ang_?(?:vel|rate)|gyro(?:scope|s)?|gyr|omega"
    r"|rot(?:ation)?_?rate|(?:d|delta)_?(?:theta|angle|ang))_?[xyz]?(?:_|\d|$)"
    r"|^(?:[gw]_?[xyz]|[xyz]gyro|(?:[xyz]_|roll_|pitch_|yaw_)?rate(?:_?[xyz])?)$"
)
_ACCELEROMETER = re.compile(
    r"(?:^|_)(?:acceleration|accelerometer|accel|accl|acc|(?:d|delta)_?v(?:el(?:ocity)?)?)_?[xyz]?(?:_|\d|$)"
    r"|^(?:a_?[xyz]|[xyz]acc)$"
)
_OTHER = re.compile(
    r"covariance|bias|drift|offset|temp|status|flag|valid|(?:^|_)(?:std|var|true|truth|dt|time|timestamp|hz"
    r"|clipping|calibration|angular_acceleration)(?:_|\d|$)"
)
_BOOKKEEPING = re.compile(
    r"^(?:|i|n|id|no|index|idx|row|sample|seq|sequence|count|counter|date|unnamed_0)$|mag"
)
_TEMPERATURE = re.compile(r"(?:^|_)temp(?:erature)?\d?(?:_|$)")
_ROS = re.compile(r"(?:angular_velocity|linear_acceleration)[./]_?[xyz]$", re.IGNORECASE)
_LETTER = re.compile(r"(?:^|_|gyro|gyr|accel|acc|omega|theta|rate|^[agw])([xyz])(?:_|$|gyro|acc)")


class Column(NamedTuple):
    label: str
    """As it is spelt."""
    stem: str
    """The canonical name without a unit."""
    unit: str
    """As declared, or ""."""


@functools.lru_cache(maxsize=4096)
def describe(label: str, declared: str = "") -> Column:
    bare = re.sub(r"\s*[(\[{][^(\[{]*[)\]}]\s*$", "", label) if declared else label
    name = canonical(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", bare.replace("°", " deg")))
    stem, unit = (name, declared) if declared else units.split_name(name)
    if not unit and _ROS.search(label):  # fixed by the definition of sensor_msgs/Imu
        unit = "rad/s" if "angular_velocity" in label.lower() else "m/s2"
    return Column(label, stem, unit)


@functools.lru_cache(maxsize=64)
def find_gyros(columns: tuple[Column, ...], anything: bool) -> tuple[int, ...]:
    """The best evidence wins: names, then units of rate, then plain names, then `anything` that is left."""
    taken = find_accelerometers(columns)
    left = {
        at: (column.stem, units.parse(column.unit))
        for at, column in enumerate(columns)
        if at not in taken and not _OTHER.search(column.stem)
    }
    left = {at: (stem, unit) for at, (stem, unit) in left.items() if not unit or unit.gyro}
    choices = (
        [at for at, (stem, _) in left.items() if _GYRO.search(stem)],
        [at for at, (_, unit) in left.items() if unit and not unit.increment],
        [at for at, (stem, _) in left.items() if re.fullmatch(r"[xyz]|samples(?:_\d+)?", stem)],
        [
            at
            for at, (stem, unit) in left.items()
            if unit and not re.search("roll|pitch|yaw|head|l[ao][tn]", stem)
        ],
        [at for at, (stem, _) in left.items() if anything and not _BOOKKEEPING.search(stem)],
    )
    return _in_axis_order(columns, next((choice for choice in choices if choice), []))


@functools.lru_cache(maxsize=64)
def find_accelerometers(columns: tuple[Column, ...]) -> tuple[int, ...]:
    left = {at: (c.stem, units.parse(c.unit)) for at, c in enumerate(columns) if not _OTHER.search(c.stem)}
    left = {at: (stem, unit) for at, (stem, unit) in left.items() if not unit or not unit.gyro}
    named = [at for at, (stem, _) in left.items() if _ACCELEROMETER.search(stem)]
    return _in_axis_order(
        columns, named or [at for at, (_, unit) in left.items() if unit and not unit.increment]
    )


def _in_axis_order(columns: tuple[Column, ...], found: list[int]) -> tuple[int, ...]:
    """x, y, z whatever the order of the columns, where the names say which is which."""
    names = axis_names(tuple(columns[at] for at in found))
    return (
        tuple(at for _, at in sorted(zip(names, found, strict=True)))
        if set(names) <= set("xyz")
        else tuple(found)
    )


@functools.lru_cache(maxsize=64)
def axis_names(columns: tuple[Column, ...]) -> tuple[str, ...]:
    """x, y and z where the names hold those letters once each; otherwise the names themselves."""
    letters = [found[-1] for column in columns if (found := _LETTER.findall(column.stem))]
    if len(set(letters)) == len(columns):
        return tuple(letters)
    stems = [re.sub(r"^(?:gyro|accel)_", "", column.stem) or "rate" for column in columns]
    return tuple(stem if stems.count(stem) == 1 else f"{stem}_{at}" for at, stem in enumerate(stems))


def find_temperature(columns: tuple[Column, ...]) -> int | None:
    """The gyro's own thermometer if the names tell it, or else the first."""
    found = [at for at, column in enumerate(columns) if _TEMPERATURE.search(column.stem)]
    return min(found, key=lambda at: not re.search("gyr|imu", columns[at].stem), default=None)


def to_celsius(column: Column) -> Conversion | None:
    """None if the column is in a unit that is no temperature's. With no unit it is in °C."""
    ending = column.unit or _TEMPERATURE.split(column.stem)[-1]
    return conversion(ending, "c") or (None if column.unit or ending in ("raw", "lsb") else Conversion(1, 0))


def listed(setting: str) -> list[str]:
    """The names or positions in a setting such as `column`."""
    return (
        [] if setting.strip().lower() == "none" else list(dict.fromkeys(map(str.strip, setting.split(","))))
    )
