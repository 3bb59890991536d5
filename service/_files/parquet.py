"""Columns that were gathered on disk, as a Parquet file."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

VERSION = 1
_GROUP_VALUES = 1 << 20


def write(
    path: Path, rows: int, columns: Mapping[str, tuple[np.dtype, tuple[int, ...], Iterator[np.ndarray]]]
) -> None:
    """Each column is its type, the shape of one cell, and its rows in parts."""
    schema = pa.schema(
        [(name, _type(dtype, cell)) for name, (dtype, cell, _) in columns.items()],
        {"samplewise_format": str(VERSION)},
    )
    step = max(_GROUP_VALUES // max(sum(math.prod(cell) for _, cell, _ in columns.values()), 1), 1)
    groups = [_groups(parts, dtype, cell, step) for dtype, cell, parts in columns.values()]
    words = [name for name, (dtype, _, _) in columns.items() if dtype.kind == "U"]
    with pq.ParquetWriter(path, schema, compression="zstd", use_dictionary=words) as writer:  # pyright: ignore[reportArgumentType]
        for arrays in zip(*groups, strict=True) if rows else ():
            writer.write_table(pa.Table.from_arrays(list(arrays), schema=schema))


def _type(dtype: np.dtype, cell: tuple[int, ...]) -> pa.DataType:
    return pa.list_(_type(dtype, cell[1:]), cell[0]) if cell else pa.from_numpy_dtype(dtype)


def _groups(
    parts: Iterator[np.ndarray], dtype: np.dtype, cell: tuple[int, ...], step: int
) -> Iterator[pa.ChunkedArray]:
    """A column in runs of `step` rows, however it came."""
    held, rows = [], 0
    for part in parts:
        held.append(_array(part, dtype, cell))
        rows += len(part)
        while rows >= step:
            joined = pa.chunked_array(held)
            yield joined[:step]
            held, rows = list(joined[step:].chunks), rows - step
    if rows:
        yield pa.chunked_array(held)


def _array(part: np.ndarray, dtype: np.dtype, cell: tuple[int, ...]) -> pa.Array:
    """NaN, masked cells and empty text are null. Within an array, NaN stays."""
    values, missing = (
        np.asarray(part).astype(dtype, copy=False).reshape(-1),
        np.ma.getmaskarray(part).reshape(-1),
    )
    if not cell and dtype.kind in "fU":
        missing = missing | (np.isnan(values) if dtype.kind == "f" else values == "")
    array = pa.array(values, pa.from_numpy_dtype(dtype), missing if missing.any() else None)
    for size in cell[::-1]:
        array = pa.FixedSizeListArray.from_arrays(array, size)
    return array
