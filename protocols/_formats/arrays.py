"""Arrays, with or without names, as tables. Names, units and times mean what they do in a text table."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from . import dates, header, stamps
from .binary import after_array, native, npy_header
from .columns import Column, Options, refuse_two_units, settle_times
from .containers.lazy import Lazy
from .layout import Warn
from .table import Table

PART_ROWS, PART_VALUES = 1 << 16, 1 << 20
_SHORTEST_AXIS, _AXIS_ROWS = 32, 4096
_SAMPLE_ROWS = 200


def mapped(path: Path, warn: Warn = lambda _: None) -> Lazy | None:
    """None for anything but a sound `.npy` file; the general reader explains what is wrong with others."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        try:
            shape, by_column, dtype = npy_header(file)
        except InputError:
            return None
        start = file.tell()
    more = path.stat().st_size - start - math.prod(shape) * dtype.itemsize
    if dtype.hasobject or more < 0:
        return None
    if more and len(shape) > 1:
        warn(after_array(more))
    return Lazy.mapped(path, start, shape, dtype, by_column)


def is_axis(values: np.ndarray) -> bool:
    """Whether the first values of a column only rise or only fall, as times and positions do."""
    if values.dtype.kind not in "iuf" or len(values) < _SHORTEST_AXIS:
        return False
    steps = np.diff(values.astype(float))
    return bool(((steps >= 0).all() or (steps <= 0).all()) and np.count_nonzero(steps) > len(steps) / 8)


def with_signal(tables: Iterable[Table]) -> Iterator[Table]:
    """Where a table has no header, its one column of numbers that is no axis answers to `signal`."""
    aliases = None
    for table in tables:
        if aliases is None:
            aliases = ()
            if not table.names and 1 < len(table.columns) <= _SHORTEST_AXIS <= len(table):
                numeric = [at for at, each in enumerate(table.columns) if each.dtype.kind != "U"]
                free = [at for at in numeric if not is_axis(table.columns[at][:_AXIS_ROWS])]
                free = [at for at in free if not np.isnan(table.columns[at]).all()]
                aliases = (("signal", free[0]),) if len(free) == 1 else ()
        yield replace(table, aliases=table.aliases + aliases) if aliases else table


def unnamed_tables(array: Any) -> Iterator[Table]:
    """One column, a row vector, or a row for each sample. The array may be one that is read in slices."""
    if len(array.shape) not in (1, 2) or array.dtype.kind not in "biuf":
        raise InputError(
            f"The array holds {array.dtype} in the shape {array.shape}. "
            "Give real numbers, with a row for each sample."
        )
    if array.shape[:-1] == (1,):
        array = array.at(0, 0) if isinstance(array, Lazy) else array[0:1].reshape(-1)
    width = math.prod(array.shape[1:])
    step = max(min(PART_ROWS, PART_VALUES // max(width, 1)), 1)
    pieces = (array[start : start + step] for start in range(0, array.shape[0], step))
    return with_signal(
        Table([native(c) for c in rows.reshape(len(rows), width).T], [], []) for rows in pieces
    )


def named_tables(arrays: Mapping[str, np.ndarray], time_unit: str | None = None) -> Iterator[Table]:
    """Columns of one length. A unit may stand in brackets in a name."""
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The columns differ in length: {shapes}. Give each a value for each row.")
    values = [_typed(name, array) for name, array in arrays.items()]
    starts = range(0, len(values[0]) if values else 0, PART_ROWS)
    pieces = ([array[start : start + PART_ROWS] for array in values] for start in starts)
    return streamed_tables(list(arrays), [""] * len(values), pieces, time_unit)


def streamed_tables(
    names: list[str], units: list[str], pieces: Iterable[list[np.ndarray]], time_unit: str | None
) -> Iterator[Table]:
    """Each piece has the next rows of every column. The first settles what the columns are."""
    columns: list[Column] = []
    aliases: tuple[tuple[str, int], ...] = ()
    for piece in pieces:
        if not columns:
            first = [_typed(name, array) for name, array in zip(names, piece, strict=True)]
            sorts = [{"U": "text", "M": "moment"}.get(array.dtype.kind, "number") for array in first]
            stated = ["s" if a.dtype.kind == "m" else unit for a, unit in zip(piece, units, strict=True)]
            columns = [
                Column(sort, name, unit or header.inside(name), ".")
                for sort, name, unit in zip(sorts, names, stated, strict=True)
            ]
            samples = [list(enumerate(map(str, array[:_SAMPLE_ROWS]), 1)) for array in first]
            for column in columns:
                refuse_two_units(column)
            aliases = tuple(settle_times(columns, samples, Options(date_order="ymd", time_unit=time_unit)))
        values = [
            _in_seconds(column, native(array if column.sort == "text" else _typed(column.name, array)))
            for column, array in zip(columns, piece, strict=True)
        ]
        yield Table(values, [each.name for each in columns], [each.unit for each in columns], aliases=aliases)


def _in_seconds(column: Column, values: np.ndarray) -> np.ndarray:
    if column.sort == "moment" and values.dtype.kind == "U":
        return np.array([dates.seconds(cell, column.date_order) for cell in values.tolist()], float)
    if column.time_unit and values.dtype.kind != "U":
        return stamps.to_seconds(values.astype(float) if values.itemsize < 8 else values, column.time_unit)
    return values


def _typed(name: str, array: np.ndarray) -> np.ndarray:
    """Numbers, dates or text, also where the array holds Python's objects."""
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind in "biufM":
        return array
    if array.dtype.kind not in "OUST":
        raise InputError(f"Column {name!r} holds values of type {array.dtype}. Give real numbers.")
    cells = [None if _is_missing(cell) else cell for cell in array.astype(object).tolist()]
    if any(hasattr(cell, "timestamp") for cell in cells[:_SAMPLE_ROWS]):
        return np.array([_moment(cell) for cell in cells], "M8[us]")
    try:
        return np.array(cells, float)
    except (TypeError, ValueError):
        return np.array(["" if cell is None else cell for cell in cells], str)


def _is_missing(cell: Any) -> bool:
    return cell is None or str(cell) in ("", "nan", "NaT", "<NA>")


def _moment(cell: Any) -> Any:
    """In UTC, which a time with no zone is taken to be."""
    return cell if cell is None or cell.tzinfo is None else (cell - cell.utcoffset()).replace(tzinfo=None)
