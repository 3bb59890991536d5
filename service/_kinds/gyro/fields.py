"""A message's fields, checked and brought to the estimator's units."""

from typing import Any, NamedTuple

import numpy as np

from ....protocols import InputError
from ....protocols._formats.cells import number
from ....protocols._formats.table import canonical
from ....protocols._wire import ENVELOPE
from ...kinds import Field
from ...kinds._contract import Block
from ...kinds._fields import SILENCE, numbers
from . import columns, units
from .columns import Column
from .settings import FASTEST_HZ, MOST_AXES, SLOWEST_HZ, GyroSettings

UNDECIDED = "column_0"
"""The first column of a table without a header: timestamps if it behaves so."""
CLOCKS = ("time_s", "time", UNDECIDED, "received_s")
_SAID = ("axes", "unit", "accelerometer_unit", "cumulative", "ros_topic", "note")
FIELDS = (
    Field("samples", "samples", ndim=2),
    Field("time_s"),
    Field("received_s"),
    Field("rate_hz", "scalar", limits=(SLOWEST_HZ, FASTEST_HZ)),
    *(Field(name, "other") for name in _SAID),
)
"""Beside these, an axis may have a field of its own, under any name that `columns` knows."""
_NO_AXES = ENVELOPE | {*_SAID, "rate_hz", "time_s", "time", "received_s", "timestamp", SILENCE}
NO_RATE = "There are no usable timestamps, so the sample rate is not known. Add --set rate_hz=RATE."


class Layout(NamedTuple):
    """What a stream's first block says, and all later ones must repeat."""

    keys: list[str]
    """The gyro's fields, then the accelerometer's."""
    names: list[str]
    scales: list[float]
    increments: list[bool]
    gyros: int
    clocks: list[str]
    rate_hz: float | None
    cumulative: bool
    ros_topic: str | None

    def scale(self, channel: int, rate_hz: float) -> float:
        """From a channel's values to °/h or m/s²."""
        return rate_hz if self.increments[channel] else 1.0

    def without_first(self) -> "Layout":
        return Layout(
            self.keys[1:], self.names[1:], self.scales[1:], self.increments[1:], self.gyros - 1, *self[5:]
        )


class Layouts:
    """Works out a block's layout, anew only when its fields' names or its metadata change."""

    def __init__(self, settings: GyroSettings) -> None:
        self._settings = settings
        self._seen: tuple[tuple[Any, ...], Layout] | None = None

    def of(self, block: Block) -> Layout:
        said = [_said(block, key) for key in ("axes", "unit", "accelerometer_unit", "rate_hz", "cumulative")]
        width = block["samples"].shape[1:] if "samples" in block else None
        signature = (*block, *map(type, block.values()), repr(said), width)
        if self._seen is None or self._seen[0] != signature:
            self._seen = signature, _layout(block, self._settings)
        return self._seen[1]


def refuse_change(old: Layout, new: Layout) -> None:
    if sorted(zip(old.keys, old.scales, old.increments, strict=True)) != sorted(
        zip(new.keys, new.scales, new.increments, strict=True)
    ):
        raise InputError(
            f"The stream began with the axes {', '.join(old.keys)}, and this block has other axes or units. "
            "Publish it as a stream of its own."
        )
    if not old.clocks and new.rate_hz != old.rate_hz:
        raise InputError(
            f"The stream began with rate_hz={old.rate_hz:g}, and this block has another rate. "
            "Publish it as a stream of its own."
        )


def read(block: Block, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The values as (channels, rows) and the stamps as (clocks, rows)."""
    block = _spread(block)
    first = _column(block, layout.keys[0])
    values = np.empty((len(layout.keys), len(first)))
    times = np.empty((len(layout.clocks), len(first)))
    with np.errstate(all="ignore"):
        for row, key, scale in zip(values, layout.keys, layout.scales, strict=True):
            given = first if key == layout.keys[0] else _column(block, key, len(first))
            np.multiply(given, scale, out=row, dtype=float)
    for row, key in zip(times, layout.clocks, strict=True):
        row[:] = np.nan if block.get(key) is None else _column(block, key, len(first))
    return values, times


def _column(block: Block, key: str, rows: int | None = None) -> np.ndarray:
    array = np.atleast_1d(numbers(block[key], key))
    if array.ndim != 1 or rows not in (None, len(array)):
        wanted = "one dimension" if rows is None else f"{rows} values, one for each sample"
        raise InputError(f"The field {key!r} has the shape {array.shape}, but it must have {wanted}.")
    return array


def _said(block: Block, key: str) -> Any:
    """What holds for the whole block. A DataFrame repeats it in each row."""
    value = block.get(key)
    return next(iter(value.ravel()[:1].tolist()), None) if isinstance(value, np.ndarray) else value


def count(block: Block) -> int:
    """The rows of a block, without checking it."""
    fields = _fields(block)
    axes = columns.find_gyros(tuple(map(columns.describe, fields)), True)
    value = block[fields[axes[0]]] if axes else []
    return len(value) if _is_column(value) else 1


def _is_column(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _fields(block: Block) -> list[str]:
    """Those that may be axes: the arrays or, in a block of one sample that has none, the numbers."""
    keys = [key for key in block if isinstance(key, str) and key not in _NO_AXES]
    arrays = [key for key in keys if _is_column(block[key])]
    return arrays or [key for key in keys if _is_number(block[key])]


def _is_number(value: Any) -> bool:
    return number(value) is not None if isinstance(value, str) else isinstance(value, int | float | np.number)


def _spread(block: Block) -> Block:
    """`samples` with a column for each axis, as a field for each."""
    grid = block.get("samples")
    if grid is None or grid.ndim < 2:
        return block
    if not 0 < grid.shape[1] <= MOST_AXES:
        raise InputError(f"The field 'samples' has {grid.shape[1]} columns. It needs a row for each sample.")
    others = {key: value for key, value in block.items() if key != "samples"}
    return others | {f"samples_{at}": axis for at, axis in enumerate(grid.T)}


def _layout(block: Block, settings: GyroSettings) -> Layout:
    block = _spread(block)
    fields = _fields(block)
    known = tuple(columns.describe(key) for key in fields)
    # A block that lists its axes comes from a reader, which has applied the settings on columns.
    listed = block.get("axes")
    if isinstance(listed, list):
        gyros = _pick(known, list(map(str, listed)))
    elif settings.column is not None:
        gyros = _pick(known, columns.listed(settings.column))
    else:
        gyros = [known[at] for at in columns.find_gyros(known, False)]
    if not 0 < len(gyros) <= MOST_AXES:
        raise InputError(
            f"A block needs 1 to {MOST_AXES} gyro axes, in fields such as gyro_x, x_deg_s or samples. "
            f"It has {len(gyros)}, among the fields: {', '.join(fields[:20]) or 'none'}."
        )
    if settings.accelerometer_column is not None and not isinstance(listed, list):
        others = _pick(known, columns.listed(settings.accelerometer_column))
    else:
        others = [known[at] for at in columns.find_accelerometers(known) if known[at] not in gyros]
    declared = settings.accelerometer_unit or _said(block, "accelerometer_unit")
    others = [column for column in others if declared or column.unit][:MOST_AXES]
    found = [unit_of(column, settings.unit or _said(block, "unit"), True) for column in gyros]
    found += [unit_of(column, declared, False) for column in others]
    cumulative = settings.cumulative or _said(block, "cumulative") is True
    if cumulative and not all(unit.increment for unit in found if unit.gyro):
        raise InputError("With cumulative=true the unit must be an angle, such as deg, rad or arcsec.")

    clocks = [key for key in CLOCKS if block.get(key) is not None and settings.time_column != "none"]
    if [column.label for column in gyros] == [UNDECIDED] and UNDECIDED in clocks:
        clocks.remove(UNDECIDED)
    rate = settings.rate_hz or block.get("rate_hz")
    if not clocks and rate is None:
        raise InputError(NO_RATE)
    topic = _said(block, "ros_topic") or settings.ros_topic
    return Layout(
        keys=[column.label for column in gyros + others],
        names=[*columns.axis_names(tuple(gyros)), *columns.axis_names(tuple(others))],
        scales=[unit.scale for unit in found],
        increments=[unit.increment for unit in found],
        gyros=len(gyros),
        clocks=clocks,
        rate_hz=rate,
        cumulative=cumulative,
        ros_topic=topic if isinstance(topic, str) else None,
    )


def unit_of(column: Column, declared: Any, gyro: bool) -> units.Unit:
    text = declared or column.unit
    unit = units.parse(text) if isinstance(text, str) and len(text) < 100 else None
    if unit is None or unit.gyro != gyro:
        setting, choices = (
            ("unit", units.GYRO_UNITS) if gyro else ("accelerometer_unit", units.ACCELEROMETER_UNITS)
        )
        problem = f"is {text!r}, which is not known here" if text else "is not given, and it is never guessed"
        raise InputError(f"The unit of {column.label!r} {problem}. Add --set {setting}=UNIT: {choices}.")
    return unit


def _pick(known: tuple[Column, ...], wanted: list[str]) -> list[Column]:
    names = [canonical(column.label) for column in known]
    places = [
        int(key) if key.isdecimal() else [*names, canonical(key)].index(canonical(key)) for key in wanted
    ]
    for key, place in zip(wanted, places, strict=True):
        if place >= len(known):
            raise InputError(f"There is no field {key!r}. The fields are: {', '.join(names[:20])}.")
    return [known[place] for place in dict.fromkeys(places)]
