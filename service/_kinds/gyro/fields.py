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
COUNTER = "packet_counter"
CLOCKS = ("time_s", "time", UNDECIDED, "received_s", COUNTER)
_SAID = ("axes", "unit", "accelerometer_unit", "cumulative", "ros_topic", "note", "unnamed", "instance")
FIELDS = (
    Field("samples", "samples", ndim=2),
    Field("time_s"),
    Field("received_s"),
    Field("rate_hz", "scalar", limits=(SLOWEST_HZ, FASTEST_HZ)),
    *(Field(name, "other") for name in _SAID),
)
"""Beside these, an axis may have a field of its own, under any name that `columns` knows."""
_NO_AXES = ENVELOPE | {*_SAID, "rate_hz", "time_s", "time", "received_s", "timestamp", COUNTER, SILENCE}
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
    temperature: str | None = None
    """Its field. It is the channel after those of `keys`."""
    unnamed: bool = False
    """Whether the gyros are all the columns of a table without a header, among which the true ones lie."""

    @property
    def width(self) -> int:
        return len(self.keys) + bool(self.temperature)

    def scale(self, channel: int, rate_hz: float) -> float:
        """From a channel's values to °/h or m/s²."""
        return rate_hz if self.increments[channel] else 1.0

    def only(self, gyros: list[int]) -> tuple["Layout", list[int]]:
        """With just these of the gyros; and the channels that then remain."""
        kept = [*gyros, *range(self.gyros, self.width)]
        lists = {
            name: [each for at, each in enumerate(getattr(self, name)) if at in kept]
            for name in ("keys", "names", "scales", "increments")
        }
        return self._replace(gyros=len(gyros), **lists), kept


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
    times = np.empty((len(layout.clocks), len(first)))
    for row, key in zip(times, layout.clocks, strict=True):
        row[:] = np.nan if block.get(key) is None else _column(block, key, len(first))
    if layout.width == 1 and layout.scales == [1] and first.dtype == float and first.flags.writeable:
        return first[None], times
    values = np.empty((layout.width, len(first)))
    with np.errstate(all="ignore"):
        for row, key, scale in zip(values, layout.keys, layout.scales, strict=False):
            given = first if key == layout.keys[0] else _column(block, key, len(first))
            np.multiply(given, scale, out=row, dtype=float)
    if layout.temperature:
        values[-1] = _temperature(block, layout.temperature, len(first))
    return values, times


def _temperature(block: Block, key: str, rows: int) -> np.ndarray | float:
    """No block is refused over its temperature: one that cannot be read is unknown."""
    change = columns.to_celsius(columns.describe(key))
    try:
        given = np.broadcast_to(numbers(block.get(key), key), rows).astype(float)
    except (InputError, ValueError):
        return np.nan
    with np.errstate(all="ignore"):
        return given * change.factor + change.offset if change else np.nan


def instances(block: Block, rows: int) -> tuple[list[str], np.ndarray] | None:
    """The sensors that a block names, in the order of their first rows, and each row's place among them."""
    if block.get("instance") is None:
        return None
    try:
        given = np.asarray(block["instance"])
        labels = np.broadcast_to(given if given.dtype.kind in "fiu" else given.astype(str), rows)
    except ValueError:
        raise InputError("`instance` must name one sensor for each row, or one for all.") from None
    found, firsts, places = np.unique(labels, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    names = [each if isinstance(each, str) else f"{each:.15g}" for each in found[order].tolist()]
    return names, np.argsort(order)[places]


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
    if COUNTER in clocks and (rate is None or len(clocks) > 1):
        clocks.remove(COUNTER)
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
        temperature=_temperature_field(block, gyros + others, settings, listed=isinstance(listed, list)),
        unnamed=block.get("unnamed") is True,
    )


def _temperature_field(block: Block, axes: list[Column], settings: GyroSettings, listed: bool) -> str | None:
    keys = [key for key in block if isinstance(key, str) and block[key] is not None]
    known = tuple(column for column in map(columns.describe, keys) if column not in axes)
    if settings.temperature_column == "none":
        return None
    if settings.temperature_column is not None and not listed:
        return _pick(known, [settings.temperature_column])[0].label
    at = columns.find_temperature(known)
    return None if at is None else known[at].label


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
