"""A message's fields, checked and brought to the estimator's units."""

from typing import Any, NamedTuple

import numpy as np

from ....protocols import InputError
from ....protocols._formats.table import canonical
from ....protocols._wire import ENVELOPE
from ...kinds._contract import Block
from . import columns, units
from .columns import Column
from .settings import FASTEST_HZ, MOST_AXES, SLOWEST_HZ, GyroSettings

UNDECIDED = "column_0"
"""The first column of a table without a header: timestamps if it behaves so."""
CLOCKS = ("time_s", "time", UNDECIDED, "received_s")
_NO_AXES = ENVELOPE | {"axes", "rate_hz", "time_s", "time", "received_s", "timestamp"}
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


class Reader:
    """Reads blocks. The fields are worked out anew only when their names or the metadata change."""

    def __init__(self, settings: GyroSettings) -> None:
        self._settings = settings
        self._seen: tuple[tuple[Any, ...], Layout] | None = None

    def layout(self, block: Block) -> Layout:
        said = [block.get(key) for key in ("axes", "unit", "accelerometer_unit", "rate_hz", "cumulative")]
        width = len(block["samples"][0]) if _is_grid(block) and len(block["samples"]) else None
        signature = (*block, *map(type, block.values()), repr(said), width)
        if self._seen is None or self._seen[0] != signature:
            self._seen = signature, _layout(block, self._settings)
        return self._seen[1]


def read(block: Block, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The values as (channels, rows) and the stamps as (clocks, rows)."""
    block = _spread(block)
    first = numbers(block, layout.keys[0])
    values = np.empty((len(layout.keys), len(first)))
    times = np.empty((len(layout.clocks), len(first)))
    with np.errstate(all="ignore"):
        for row, key, scale in zip(values, layout.keys, layout.scales, strict=True):
            np.multiply(first if key == layout.keys[0] else numbers(block, key, len(first)), scale, out=row)
    for row, key in zip(times, layout.clocks, strict=True):
        row[:] = np.nan if block.get(key) is None else numbers(block, key, len(first))
    return values, times


def numbers(block: Block, key: str, rows: int | None = None) -> np.ndarray:
    value = block[key]
    try:
        if isinstance(value, str | bytes) or (
            isinstance(value, np.ndarray) and value.dtype.kind not in "fiu"
        ):
            raise TypeError
        array = np.array(value, float, ndmin=1, copy=None)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The field {key!r} must be an array of numbers.") from None
    if array.ndim != 1 or rows not in (None, len(array)):
        wanted = "one dimension" if rows is None else f"{rows} values, one for each sample"
        raise InputError(f"The field {key!r} has the shape {array.shape}, but it must have {wanted}.")
    return array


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
    return arrays or [key for key in keys if isinstance(block[key], int | float | np.number)]


def _is_grid(block: Block) -> bool:
    value = block.get("samples")
    if isinstance(value, list) and value and isinstance(value[0], list):
        if any(not isinstance(row, list) or len(row) != len(value[0]) for row in value):
            raise InputError("The rows of the field 'samples' must all have one value for each axis.")
        return True
    return isinstance(value, np.ndarray) and value.ndim == 2


def _spread(block: Block) -> Block:
    """`samples` with a column for each axis, as a field for each."""
    if not _is_grid(block):
        return block
    grid = block["samples"]
    width = len(grid[0]) if isinstance(grid, list) else grid.shape[1]
    if not 0 < width <= MOST_AXES:
        raise InputError(f"The field 'samples' has {width} columns. It needs a row for each sample.")
    axes = map(list, zip(*grid, strict=True)) if isinstance(grid, list) else grid.T
    others = {key: value for key, value in block.items() if key != "samples"}
    return others | {f"samples_{at}": axis for at, axis in enumerate(axes)}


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
    declared = settings.accelerometer_unit or block.get("accelerometer_unit")
    others = [column for column in others if declared or column.unit][:MOST_AXES]
    found = [unit_of(column, settings.unit or block.get("unit"), True) for column in gyros]
    found += [unit_of(column, declared, False) for column in others]
    cumulative = settings.cumulative or block.get("cumulative") is True
    if cumulative and not all(unit.increment for unit in found if unit.gyro):
        raise InputError("With cumulative=true the unit must be an angle, such as deg, rad or arcsec.")

    clocks = [key for key in CLOCKS if block.get(key) is not None and settings.time_column != "none"]
    if [column.label for column in gyros] == [UNDECIDED] and UNDECIDED in clocks:
        clocks.remove(UNDECIDED)
    rate = _rate(settings.rate_hz or block.get("rate_hz"))
    if not clocks and rate is None:
        raise InputError(NO_RATE)
    topic = block.get("ros_topic") or settings.ros_topic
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


def _rate(value: Any) -> float | None:
    if value is None:
        return None
    if not (isinstance(value, int | float | np.integer | np.floating) and SLOWEST_HZ <= value <= FASTEST_HZ):
        raise InputError(f"rate_hz must be a number from {SLOWEST_HZ:g} to {FASTEST_HZ:g}, not {value!r}.")
    return float(value)
