"""Input blocks: checking those that arrive, and making them from files."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....protocols import InputError
from ....protocols._formats.table import Table, canonical
from ...kinds import Field
from ...kinds._adapter import Array
from ...kinds._contract import Block
from .settings import LONGEST_SCAN, OctSettings

SHORTEST_SCAN = 16
FIELDS = (
    Field("samples", "samples", required=True, ndim=2),
    Field("rate_hz", "scalar", limits=(1e-300, 1e12)),
    Field("scan_samples", "scalar"),
    Field("scan"),
)
_WIDE = 32
_AXIS = re.compile(
    r"(time|timestamp|date|seconds?|wave|wavelength|wavenumber|position|depth|delay|index|unnamed|scan)(_.*)?"
    r"|[tnkixz](_[a-zµμ]{1,2})?|"
)


class Input(NamedTuple):
    samples: np.ndarray
    rate_hz: float | None
    scan_samples: int | None
    labels: np.ndarray | None
    """The `scan` of each sample."""
    whole: bool
    """The block is whole A-scans."""


def parse(block: Block) -> Input:
    samples, length = block["samples"], block.get("scan_samples")
    whole = samples.ndim == 2 and min(samples.shape) > 0 and samples.shape[1] > 1
    if whole:
        length = samples.shape[1]
    if length is not None and not (SHORTEST_SCAN <= length <= LONGEST_SCAN and length % 1 == 0):
        raise InputError(
            f"An A-scan of {length:.10g} samples is not possible: 'scan_samples', or a row of 2-D "
            f"'samples', must be a whole number from {SHORTEST_SCAN} to {LONGEST_SCAN}."
        )
    labels = None
    if length is None and block.get("scan") is not None:
        labels = block["scan"].astype(np.float64)
        if labels.shape not in ((), (samples.size,)) or not np.isfinite(labels).all():
            raise InputError("'scan' must be one number, or a number for each sample.")
        labels = np.broadcast_to(labels, samples.size)
    return Input(samples.reshape(-1), block.get("rate_hz"), length and int(length), labels, whole)


def from_table(table: Table, settings: OctSettings) -> Block:
    samples = (
        _signal(table, settings.scan_samples) if settings.column is None else table.numbers(settings.column)
    )
    block: dict[str, Any] = {"samples": samples}
    if rate_hz := settings.rate_hz or getattr(table, "rate_hz", None) or _rate(table):
        block["rate_hz"] = rate_hz
    if settings.scan_samples:
        block["scan_samples"] = settings.scan_samples
    elif table.find("scan") is not None:
        block["scan"] = table.numbers("scan")
    return block


def _signal(table: Table, scan_samples: int | None) -> np.ndarray:
    if table.find("samples", "signal") is not None:
        return table.numbers("samples", "signal")
    width = len(table.columns)
    if width == scan_samples:
        return np.column_stack([table.numbers(k) for k in range(width)]).reshape(-1)
    if width >= _WIDE:
        raise InputError(
            f"The table has {width} columns. If each row is an A-scan, add --set scan_samples={width}; "
            "if the signal runs down a column, choose it with --set column=N."
        )
    names = [canonical(name) for name in table.names]
    usable = [k for k, column in enumerate(table.columns) if column.dtype.kind != "U"]
    if names:
        usable = [k for k in usable if not _AXIS.fullmatch(names[k])] or usable
        usable.sort(key=lambda k: names[k] == "sample")
    position = usable[0] if usable else 0
    samples = table.numbers(position)
    if len(table.columns) > 1 and len(samples) >= 64 and (samples[1:] > samples[:-1]).all():
        raise InputError(
            f"Column {position} only rises, so it looks like an axis and not like fringes. "
            f"Choose the signal with --set column=N, from 0 to {len(table.columns) - 1}."
        )
    return samples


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
