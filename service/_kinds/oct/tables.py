"""Makes input blocks from tables and arrays, and finds the signal in them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....protocols import InputError
from ....protocols._formats.table import Table, canonical
from ...kinds._adapter import Array
from ...kinds._contract import Block
from .fields import SHORTEST_SCAN
from .settings import LONGEST_SCAN, OctSettings

_WIDE = 32
_SURELY_SCANS = 256
"""With so many columns, a table has an A-scan in each row."""
_ENOUGH = 64
"""Values that tell an axis from a slow fringe."""
_AXIS = re.compile(
    r"(time|timestamp|date|seconds?|wave|wavelength|wavenumber|position|depth|delay|index|unnamed|scan)(_.*)?"
    r"|[tnkixz](_[a-zµμ]{1,2})?|"
)


def from_table(table: Table, settings: OctSettings) -> Block:
    block: dict[str, Any]
    if settings.column is not None or table.find("samples", "signal") is not None:
        named = ("samples", "signal") if settings.column is None else (settings.column,)
        block = {"samples": table.numbers(*named)}
    elif len(table.columns) >= _WIDE or len(table.columns) == settings.scan_samples:
        block = _from_rows(table, settings.scan_samples)
    else:
        block = _from_columns(table)
    if rate_hz := settings.rate_hz or table.rate_hz or _rate(table):
        block["rate_hz"] = rate_hz
    if settings.scan_samples:
        block["scan_samples"] = settings.scan_samples
    elif table.find("scan") is not None:
        block["scan"] = table.numbers("scan")
    return block


def _is_axis(values: np.ndarray) -> bool:
    """Whether they only rise or only fall. A coarse clock may repeat a value, but less often than not."""
    if len(values) < _ENOUGH or (values[0] < values[-1]) != (values[0] <= values[_ENOUGH - 1]):
        return False
    earlier, later = (values[:-1], values[1:]) if values[0] < values[-1] else (values[1:], values[:-1])
    return bool((earlier <= later).all() and (earlier < later).mean() > 0.5)


def _from_rows(table: Table, scan_samples: int | None) -> dict[str, Any]:
    width = len(table.columns)
    rows = np.column_stack(
        [table.numbers(k) if each.dtype.kind == "U" else each for k, each in enumerate(table.columns)]
    )
    if width != scan_samples and (signal := _beside_axis(rows)) is not None:
        return {"samples": signal}
    if scan_samples != width and (scan_samples or width < _SURELY_SCANS):
        raise InputError(
            f"The table has {width} columns. If each row is an A-scan, add --set scan_samples={width}; "
            "if the signal runs down a column, choose it with --set column=N."
        )
    return {"samples": rows.reshape(-1), "scan_samples": width}


def _beside_axis(rows: Array) -> np.ndarray | None:
    """Of two long rows, the one that is not an axis, if the other is."""
    signals = [row for row in rows[:2] if not _is_axis(row)] if rows.shape[0] == 2 else []
    return signals[0] if len(signals) == 1 else None


def _from_columns(table: Table) -> dict[str, Any]:
    columns, names = table.columns, [canonical(name) for name in table.names]
    usable = [k for k, column in enumerate(columns) if column.dtype.kind != "U"]
    if names:
        axes = [bool(_AXIS.fullmatch(name)) for name in names]
        if any(name.partition("_")[0] == "q" for name in names):  # Beside Q, I is in phase and no index.
            axes = [axis and name.partition("_")[0] != "i" for axis, name in zip(axes, names, strict=True)]
        usable = [k for k in usable if not axes[k]] or usable
        usable.sort(key=lambda k: names[k] == "sample")
    elif columns[0].dtype.kind == "U":
        # An oscilloscope's settings, beside the data: names, then a few values.
        usable = [k for k in usable if np.isfinite(columns[k]).mean() > 0.5] or usable
    signals = [k for k in usable or [0] if len(columns) == 1 or not _is_axis(table.numbers(k))]
    if not signals:
        raise InputError(
            f"Column {usable[0]} only rises or falls, so it looks like an axis and not like fringes. "
            f"Choose the signal with --set column=N, from 0 to {len(columns) - 1}."
        )
    block: dict[str, Any] = {"samples": table.numbers(signals[0])}
    if len(usable) > 1:
        block["signal_columns"] = [table.names[k] or str(k) if names else str(k) for k in signals]
    return block


def _rate(table: Table) -> float | None:
    position = table.find("time_s")
    if position is None or len(table) < 2 or table.columns[position].dtype.kind == "U":
        return None
    times = table.columns[position]
    interval = (float(times[-1]) - float(times[0])) / (len(times) - 1)
    return float(f"{1 / interval:.6g}") if 1e-12 <= interval < np.inf else None


def from_array(array: Array, settings: OctSettings) -> Iterator[Block] | None:
    """An A-scan in each row. An array of a few columns, or any when `column` is set, is a table."""
    if len(array.shape) != 2 or array.shape[1] < SHORTEST_SCAN or array.dtype.kind not in "iuf":
        return None
    if settings.column is not None:
        if array.shape[0] > array.shape[1]:
            return None
        raise InputError(
            f"The array holds {array.shape[0]} A-scans of {array.shape[1]} samples. Leave `column` unset."
        )
    if (signal := _beside_axis(array)) is not None:
        about = {"rate_hz": settings.rate_hz} if settings.rate_hz else {}
        return iter([{"samples": signal, **about}])
    return _scan_blocks(array, settings)


def _scan_blocks(array: Array, settings: OctSettings) -> Iterator[Block]:
    count, size = array.shape
    about: dict[str, Any] = {"rate_hz": settings.rate_hz} if settings.rate_hz else {}
    if count > 1 or size <= LONGEST_SCAN:
        about["scan_samples"] = size
    together = max((1 << 18) // size, 2 if size <= 1 << 18 else 1)
    for start in range(0, count, together):
        samples = array[start : start + together].reshape(-1)
        for part in range(0, len(samples), 1 << 19):
            yield {"samples": samples[part : part + (1 << 19)], **about}
