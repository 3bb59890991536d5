"""Input blocks: checking those that arrive, and making them from files.

A block has whole `spectra`, a row each, or a flat run of `samples` that is still to be cut. Its rows are what
is counted, so a gap is in spectra for the one and in samples for the other.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....protocols import InputError
from ....protocols._formats.table import Table, canonical
from ...kinds import Field
from ...kinds._adapter import Array
from ...kinds._contract import Block
from .settings import LONGEST, LONGEST_FRAME, SHORTEST, FdoctSettings

FIELDS = (
    Field("spectra", "samples", ndim=3),
    Field("samples", "samples", ndim=2),
    Field("scan"),
    Field("scan_samples", "scalar"),
    Field("frame_scans", "scalar", limits=(1, LONGEST_FRAME)),
    Field("rate_hz", "scalar", limits=(1e-6, 1e12)),
)
_BLOCK_SAMPLES = 1 << 20
_NOT_SAMPLES = re.compile(r"(time|timestamp|date|index|unnamed|scan|frame)(_.*)?|")


class Input(NamedTuple):
    values: np.ndarray
    """Spectra, or flat samples."""
    length: int | None
    labels: np.ndarray | None
    """The `scan` of each flat sample."""
    frame_scans: int | None


def parse(block: Block) -> Input:
    frame = int(block["frame_scans"]) if "frame_scans" in block else None
    values = block.get("spectra", block.get("samples"))
    if values is None:
        raise InputError(
            f"The block has no `spectra` or `samples`. Its fields: {', '.join(map(str, block)):.200}."
        )
    if not values.size:
        return Input(values, None, None, frame)
    if "spectra" in block or (values.ndim > 1 and values.shape[1] > 1):
        frame = min(values.shape[1], LONGEST_FRAME) if values.ndim == 3 else frame
        return Input(values.reshape(-1, values.shape[-1]), checked_length(values.shape[-1]), None, frame)
    if "scan_samples" in block:
        return Input(values.reshape(-1), checked_length(block["scan_samples"]), None, frame)
    labels = np.broadcast_to(block["scan"].astype(float), values.size) if "scan" in block else None
    if labels is not None and not np.isfinite(labels).all():
        raise InputError("`scan` must be one number, or a number for each sample.")
    return Input(values.reshape(-1), None, labels, frame)


def checked_length(length: float) -> int:
    if not (SHORTEST <= length <= LONGEST and length % 1 == 0):
        raise InputError(
            f"A spectrum of {length:.10g} samples is not possible: it needs from {SHORTEST} to {LONGEST}. "
            "Give one spectrum a row, or flat samples with `scan_samples`."
        )
    return int(length)


def _about(settings: FdoctSettings, rate_hz: float | None = None) -> dict[str, Any]:
    about = {"rate_hz": settings.rate_hz or rate_hz, "frame_scans": settings.frame_scans}
    return {name: value for name, value in about.items() if value}


def from_table(table: Table, settings: FdoctSettings) -> Block:
    if len(table.columns) >= SHORTEST and settings.column is None:
        return {"spectra": _rows(table), **_about(settings)}
    block = {"samples": table.numbers(_signal(table, settings)), **_about(settings, table.rate_hz)}
    if settings.scan_samples:
        block["scan_samples"] = settings.scan_samples
    elif table.find("scan") is not None:
        block["scan"] = table.numbers("scan")
    return block


def _rows(table: Table) -> np.ndarray:
    """A spectrum a row, after any leading columns of times, numbering or text."""
    first = 0
    for name, column in zip(table.names[:8], table.columns, strict=False):
        if column.dtype.kind != "U" and not _NOT_SAMPLES.fullmatch(canonical(name)):
            break
        first += 1
    columns = table.columns[first:]
    for at in (at for at, column in enumerate(columns, first) if column.dtype.kind == "U"):
        table.numbers(at)  # It names the cell that is wrong.
    return np.ascontiguousarray(np.array(columns).T)


def _signal(table: Table, settings: FdoctSettings) -> str | int:
    if settings.column is not None:
        return settings.column
    if len(table.columns) == 1:
        return 0
    if (named := table.find("samples", "signal", "spectrum", "intensity", "counts")) is not None:
        return named
    others = [
        at
        for at, column in enumerate(table.columns)
        if column.dtype.kind != "U"
        and not (table.names and _NOT_SAMPLES.fullmatch(canonical(table.names[at])))
        and not (len(column) > 16 and is_monotonic(column))
    ]
    if len(others) != 1:
        raise InputError(
            f"The table has {len(table.columns)} columns, too few for a spectrum a row. If the samples run "
            "down a column, choose it with --set column=N; if each column is a spectrum, transpose the "
            "table, or add --set row_axis=1 for an array."
        )
    return others[0]


def is_monotonic(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def from_array(array: Array, settings: FdoctSettings) -> Iterator[Block] | None:
    """A spectrum along the last axis. With three axes, the first counts B-scans."""
    shape = array.shape
    if array.dtype.kind not in "iuf" or (
        len(shape) == 2 and (shape[1] < SHORTEST or settings.column is not None)
    ):
        return None
    if (
        settings.scan_samples
        and shape[-1] != settings.scan_samples
        and shape[-1] % settings.scan_samples == 0
    ):
        shape = (shape[0], int(np.prod(shape[1:])) // settings.scan_samples, settings.scan_samples)
    if shape[:-1] == (1,) and shape[-1] > LONGEST:
        return None
    checked_length(shape[-1])
    if len(shape) == 2 and SHORTEST <= shape[0] <= LONGEST and _runs_down(array):
        raise InputError(
            f"The spectra seem to run down the columns of this {shape[0]} × {shape[1]} array. Add --set "
            "row_axis=1, or transpose it."
        )
    framed = len(array.shape) > 2 and 1 < shape[-2] <= LONGEST_FRAME
    return _blocks(array, shape, ({"frame_scans": shape[-2]} if framed else {}) | _about(settings))


def _runs_down(array: Array) -> bool:
    """Whether the source's shape lies along the first axis, so that each row is flat beside it."""
    rows = np.concatenate([array[at : at + 1] for at in range(0, array.shape[0], array.shape[0] // 16)])
    with np.errstate(all="ignore"):
        down, across = (rows.mean(axis=axis, dtype=float).var() for axis in (1, 0))
        return bool(down > 100 * across and down > 4 * rows.var(axis=1, dtype=float).mean())


def _blocks(array: Array, shape: tuple[int, ...], about: dict[str, Any]) -> Iterator[Block]:
    together, rows = max(_BLOCK_SAMPLES // max(int(np.prod(shape[1:])), 1), 1), _BLOCK_SAMPLES // shape[-1]
    for start in range(0, shape[0], together):
        spectra = array[start : start + together].reshape(-1, shape[-1])
        for part in range(0, len(spectra), rows):
            yield {"spectra": spectra[part : part + rows], **about}
