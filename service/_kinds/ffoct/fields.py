"""Input blocks: checking those that arrive, and making them from files.

A block has whole `frames`, or a flat run of `pixels`, which is how raw frames come and how a frame that is
too large for one message is sent. A gap is counted in whichever of the two the stream has.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....protocols import InputError
from ....protocols._formats.table import Table
from ...kinds import Field, _fields
from ...kinds._adapter import Array
from ...kinds._contract import Block
from .settings import MOST_PIXELS, FfoctSettings

_SIDES = tuple(Field(name, "scalar", limits=(1, MOST_PIXELS)) for name in ("frame_rows", "frame_columns"))
_SCAN = Field("scan")
FIELDS = (
    Field("frames", "samples", ndim=3),
    Field("pixels", "samples"),
    *_SIDES,
    Field("first_pixel", "scalar", limits=(0, MOST_PIXELS)),
    _SCAN,
    Field("scan_complete", "scalar", limits=(0, 1)),
    Field("step_um", "scalar", limits=(-1e6, 1e6)),
    Field("rate_hz", "scalar", limits=(1e-6, 1e9)),
)
_BLOCK_BYTES = 8 << 20
_NEEDS_SHAPE = (
    "Flat pixels need the frame's shape: --set frame_shape=ROWS,COLUMNS, or `frame_rows` and `frame_columns`."
)


class Input(NamedTuple):
    values: np.ndarray
    """Frames, a row each; or flat pixels."""
    shape: tuple[int, int] | None
    labels: np.ndarray | None
    """The `scan` of each row of `values`."""


def parse(block: Block, known: tuple[int, int] | None) -> Input:
    """`known` is the shape of the stream's frames, if it has been set or seen."""
    values = block.get("frames", block.get("pixels"))
    if values is None and "scan_complete" not in block:
        raise InputError(f"The block has no `frames`. Its fields: {', '.join(map(str, block)):.200}.")
    if values is None or not values.size:
        return Input(np.zeros((0, 0)), known, None)
    if values.ndim > 1:
        shape = checked(values.shape[-2:])
        values = values.reshape(-1, shape[0] * shape[1])
    elif all(field.name in block for field in _SIDES):
        shape = checked((block["frame_rows"], block["frame_columns"]))
    elif not (shape := known):
        raise InputError(_NEEDS_SHAPE)
    if known and shape != known:
        raise InputError(
            f"A frame has {shape[0]} rows and {shape[1]} columns, and this stream's have {known[0]} and "
            f"{known[1]}. Send frames of another size as another stream."
        )
    if block.get("first_pixel", 0) >= shape[0] * shape[1]:
        raise InputError("`first_pixel` must lie within the frame.")
    labels = block.get("scan")
    if labels is not None and (labels.size not in (1, len(values)) or not np.isfinite(labels).all()):
        raise InputError("`scan` must be one number, or a number for each frame.")
    return Input(values, shape, None if labels is None else np.broadcast_to(labels, len(values)))


def checked(shape: tuple[float, ...]) -> tuple[int, int]:
    rows, columns = shape
    if rows % 1 or columns % 1 or not 0 < rows * columns <= MOST_PIXELS:
        raise InputError(
            f"Frames of {rows:.10g} by {columns:.10g} pixels are not possible: the most is {MOST_PIXELS:,}. "
            "Crop or bin them."
        )
    return int(rows), int(columns)


def _about(settings: FfoctSettings) -> dict[str, Any]:
    about = {"rate_hz": settings.rate_hz, "step_um": settings.step_um}
    return {name: value for name, value in about.items() if value}


def from_table(table: Table, settings: FfoctSettings) -> Block:
    """A column of pixels; or, with no such column, rows of pixels."""
    block = _fields.columns(table, (*_SIDES, _SCAN)) | _about(settings)
    if settings.frame_shape:
        block["frame_rows"], block["frame_columns"] = settings.frame_shape
    if not all(field.name in block for field in _SIDES):
        raise InputError(f"This is no stack of frames. {_NEEDS_SHAPE}")
    if (at := table.find("pixels")) is not None:
        return {**block, "pixels": table.numbers(at)}
    if not settings.frame_shape or len(table.columns) not in (1, *np.cumprod(settings.frame_shape[::-1])):
        raise InputError(
            f"The table has {len(table.columns)} columns. Give one named `pixels`, or a row of an image or a "
            "whole frame in each row."
        )
    return {
        **block,
        "pixels": np.column_stack([table.numbers(at) for at in range(len(table.columns))]).ravel(),
    }


def from_array(array: Array, settings: FfoctSettings) -> Iterator[Block] | None:
    """Three axes are frame, row and column. With four, the first counts scans, or the last has colours."""
    shape = array.shape
    if array.dtype.kind not in "iuf" or (len(shape) == 2 and settings.frame_shape):
        return None
    if len(shape) not in (3, 4):
        raise InputError(f"The array has the shape {shape}. A scan has three axes: frame, row and column.")
    if len(shape) == 4 and shape[-1] not in (1, 3, 4):
        checked(shape[2:])
        scans = (array[at : at + 1][0] for at in range(shape[0]))
        return (
            {**block, "scan": number}
            for number, scan in enumerate(scans)
            for block in _blocks(scan, settings)
        )
    checked(shape[1:3])
    return _blocks(array, settings)


def _blocks(array: Array, settings: FfoctSettings) -> Iterator[Block]:
    rows, columns = array.shape[1:3]
    pixels = _BLOCK_BYTES // array.dtype.itemsize
    together, about = max(pixels // (rows * columns), 1), _about(settings)
    for start in range(0, array.shape[0], together):
        frames = array[start : start + together]
        if frames.ndim == 4:  # Each colour has its own fringe period, and green has the most pixels.
            frames = frames[..., min(1, frames.shape[-1] - 1)]
        if frames.size <= pixels:
            yield {"frames": frames, **about}
            continue
        flat, sides = frames.ravel(), {"frame_rows": rows, "frame_columns": columns}
        for first in range(0, len(flat), pixels):
            yield {"pixels": flat[first : first + pixels], "first_pixel": first, **sides, **about}
