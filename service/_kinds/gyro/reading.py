"""Tables, PSINS logs and ROS bags as blocks."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import structlog

from ....protocols import InputError
from ....protocols._formats import psins, rosbag
from ....protocols._formats.table import Table, canonical
from ...kinds import Field, _fields
from ...kinds._contract import Block
from . import columns, fields, stated, units
from .columns import Column
from .settings import GyroSettings

_SECONDS = re.compile(r"(.*stamp)_secs?")
_INCREMENT = re.compile(r"delta|incr|(?:^|_)d_?(?:theta|ang)")
_RECEIVED = ("%time", "__time", "Time", "rosbagTimestamp")


def read(path: Path, settings: GyroSettings) -> Iterator[Block] | None:
    warn = structlog.get_logger().warning
    if rosbag.is_bag(path):
        tables, topic = rosbag.read_imu(path, settings.ros_topic, warn)
        return ({**from_table(table, settings), "ros_topic": topic} for table in tables)
    if psins.is_psins(path):
        return (from_table(table, settings) for table in psins.read(path, warn))
    return None


def from_table(table: Table, settings: GyroSettings) -> Block:
    table = stated.applied(rosbag.named_echo(table), settings)
    labels = table.names or [f"column_{at}" for at in range(len(table.columns))]
    known = tuple(map(columns.describe, labels, table.units or [""] * len(labels)))
    block, taken = _clocks(table, settings)
    tags, tagged = stated.labels(table)
    if block or settings.time_column is not None:
        tags.pop(fields.COUNTER, None)
    heat, heated = _temperature(table, known, settings)
    block, taken = block | tags | heat, taken + tagged + heated
    others = _accelerometers(table, known, settings)
    if settings.column is not None:
        gyros = _positions(table, settings.column)
    elif table.names:
        gyros = _found(table, known, [*taken, *others])
    else:
        free = [at for at in range(len(known)) if at not in taken and at not in others]
        gyros = [at for at in free if table.columns[at].dtype.kind != "U"]
    if not gyros:
        raise InputError(f"No gyro column was found among: {', '.join(labels)}. Add --set column=NAME,NAME.")
    if len(gyros) > 1 and settings.column is None and not table.names and gyros[0] == 0:
        block[fields.UNDECIDED] = table.numbers(0) if settings.time_column is None else None
    elif 0 in gyros:
        block.pop(fields.UNDECIDED, None)
    others = [at for at in others if at not in gyros]

    notes = []
    unasked = settings.accelerometer_column is None and not settings.accelerometer_unit
    if unasked and not all(units.parse(known[at].unit) for at in others):
        others = []
        notes.append("The accelerometer is left out, as its unit is not given: set accelerometer_unit.")
    notes += _doubts(known[gyros[0]], settings, from_text=table.lines is not None)
    block["axes"], block["unit"] = _add(block, "gyro", table, known, gyros, settings.unit)
    if others:
        block["accelerometer_unit"] = _add(block, "accel", table, known, others, settings.accelerometer_unit)[
            1
        ]
    block |= {
        "rate_hz": settings.rate_hz or table.rate_hz,
        "cumulative": settings.cumulative or None,
        "ros_topic": settings.ros_topic,
        "unnamed": (not table.names and settings.column is None) or None,
        "note": " ".join(notes) or None,
    }
    return {key: value for key, value in block.items() if value is not None}


def _doubts(column: Column, settings: GyroSettings, from_text: bool) -> list[str]:
    """Warnings on how a column's unit is taken."""
    said = units.parse(column.unit)
    if said and settings.unit and said != units.parse(settings.unit):
        return [f"The input says {column.unit}, but it is read as {settings.unit}, as set."]
    explicit = settings.unit or settings.cumulative or _INCREMENT.search(column.stem)
    if said and said.increment and from_text and not explicit:
        return [
            f"{column.label!r} is read as the angle turned in each sample. "
            "If it is the accumulated angle, set cumulative=true; if it is a rate, set unit."
        ]
    return []


def _add(
    block: dict[str, Any],
    sensor: str,
    table: Table,
    known: tuple[Column, ...],
    places: list[int],
    unit: str | None,
) -> tuple[list[str], str]:
    """Put some columns in the block, all in the first one's unit. Returns their fields and that unit."""
    found = [fields.unit_of(known[at], unit, sensor == "gyro") for at in places]
    if len({each.increment for each in found}) > 1:
        raise InputError("The columns mix rates and increments. Choose one sort with --set column=NAME,NAME.")
    keys = []
    names = columns.axis_names(tuple(known[at] for at in places))
    for at, name, each in zip(places, names, found, strict=True):
        undecided = at == 0 and block.get(fields.UNDECIDED) is not None
        keys.append(fields.UNDECIDED if undecided else f"{sensor}_{name}")
        values = (
            table.numbers(at) if table.columns[at].dtype.kind != "U" else table.numbers(known[at].label, at)
        )
        block[keys[-1]] = values if each == found[0] else values * (each.scale / found[0].scale)
    return keys, unit or known[places[0]].unit


def _found(table: Table, known: tuple[Column, ...], taken: list[int]) -> list[int]:
    free = [at for at in range(len(known)) if at not in taken]
    named = columns.find_gyros(tuple(known[at] for at in free), False)
    if not named:
        free = [at for at in free if table.columns[at].dtype.kind != "U"]
    return [free[at] for at in named or columns.find_gyros(tuple(known[at] for at in free), True)]


def _accelerometers(table: Table, known: tuple[Column, ...], settings: GyroSettings) -> list[int]:
    if settings.accelerometer_column is not None:
        return _positions(table, settings.accelerometer_column)
    return [at for at in columns.find_accelerometers(known) if table.columns[at].dtype.kind != "U"]


def _temperature(
    table: Table, known: tuple[Column, ...], settings: GyroSettings
) -> tuple[dict[str, Any], list[int]]:
    """The field of the temperature, and the column that it comes from."""
    if settings.temperature_column is not None:
        places = _positions(table, settings.temperature_column)[:1]
    else:
        at = columns.find_temperature(known)
        places = [] if at is None or table.columns[at].dtype.kind == "U" else [at]
    change = columns.to_celsius(known[places[0]]) if places else None
    if change is None and places and settings.temperature_column is not None:
        raise InputError(
            f"The column {known[places[0]].label!r} must be in °C, K or °F to serve as the temperature."
        )
    return {
        "temperature_c": table.numbers(places[0]) * change.factor + change.offset
    } if change else {}, places


def _positions(table: Table, setting: str) -> list[int]:
    keys = [setting] if table.names and table.find(setting) is not None else columns.listed(setting)
    return list(dict.fromkeys(_position(table, key) for key in keys))


def _position(table: Table, key: str) -> int:
    """A column also answers to its name without the unit, and a gyro's to the letter of its axis."""
    if (place := table.find(key)) is not None:
        return place
    known = tuple(map(columns.describe, table.names, table.units))
    gyros = columns.find_gyros(known, False)
    others = dict(zip(columns.axis_names(tuple(known[at] for at in gyros)), gyros, strict=True))
    others |= {column.stem: at for at, column in enumerate(known)}
    if (stem := columns.describe(key).stem) not in others:
        table.numbers(key)  # refuses, and lists the columns
    return others[stem]


def _clocks(table: Table, settings: GyroSettings) -> tuple[dict[str, Any], list[int]]:
    """The fields of timestamps, and the columns that they come from."""
    names = [canonical(name) for name in table.names]
    timed = [at for alias, at in table.aliases if alias == "time_s"]
    if settings.time_column is not None:
        places = _positions(table, settings.time_column)[:1]
        return {_clock_name(table, at): table.numbers(at) for at in places}, places or timed
    if not names:
        text = table.columns[0].dtype.kind == "U"
        return {} if text or len(table.columns) < 2 else {fields.UNDECIDED: table.columns[0]}, []

    # ROS gives the driver's stamp and the recorder's. The estimator takes the steadier.
    found: dict[str, Any] = {}
    for at, name in enumerate(names):
        if table.columns[at].dtype.kind == "U" or "time_s" in found:
            continue
        if whole := _SECONDS.fullmatch(name):
            part = table.find(f"{whole[1]}_nsecs", f"{whole[1]}_nanosec", f"{whole[1]}_nsec")
            found["time_s"] = table.columns[at] + (0 if part is None else table.numbers(part) / 1e9)
        elif re.search(r"header_stamp(?:_s)?$", name):
            found["time_s"] = table.columns[at]
    if found:
        received = table.find("received_s", *_RECEIVED, "time_s")
        if received is not None and table.columns[received].dtype.kind != "U":
            found["received_s"] = table.columns[received]
        return found, timed
    place = table.find("time_s", "time", "timestamp", "t", "seconds_elapsed", "rosbagTimestamp")
    if place is not None:
        return {_clock_name(table, place): table.numbers(place)}, [place, *timed]
    return _fields.columns(table, [Field("time_s")]), timed


def _clock_name(table: Table, place: int) -> str:
    """`time_s` if the header says seconds, and `time` if the unit is still to be settled."""
    if not table.names:
        return "time"
    seconds = re.search(
        r"(?:^|_)(?:s|secs?|seconds)(?:_|$)", canonical(f"{table.names[place]} {table.units[place]}")
    )
    return "time_s" if seconds else "time"
