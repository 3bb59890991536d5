"""Parquet, read a page at a time. A column of lists is a matrix."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..._errors import InputError
from ..cells import number
from ..opening import Opening
from . import grouping
from .lazy import Lazy
from .parts import Part, one_step
from .variables import Variable

_BATCH_VALUES = 1 << 16
_BUFFER_BYTES = 1 << 16


def read(path: Path, opening: Opening) -> list[Part]:
    file = opening.stack.enter_context(pq.ParquetFile(path, pre_buffer=False, buffer_size=_BUFFER_BYTES))
    schema, rows = file.schema_arrow, file.metadata.num_rows
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    opening.check_unpacked(sum(group.total_byte_size for group in groups), path.stat().st_size)
    stated = _stated(schema.metadata)
    # pandas keeps a frame's `attrs` as JSON, and an index with no name as a column.
    stated |= {k: v for k, v in json.loads(str(stated.pop("PANDAS_ATTRS", "{}"))).items() if np.isscalar(v)}
    stated.pop("pandas", None)
    found = []
    for field in schema if rows else ():
        unnamed = field.name.startswith("__index_level_")
        if not unnamed or pa.types.is_temporal(field.type):
            name = "time" if unnamed else one_step(field.name)
            found += _variables(file, field, name, [field.name], rows)
    return grouping.parts(found, {"": stated}, opening)


def _stated(metadata: dict[bytes, bytes] | None) -> dict[str, Any]:
    texts = {k.decode(errors="replace"): v.decode(errors="replace") for k, v in (metadata or {}).items()}
    return {k: v if (value := number(v)) is None or math.isnan(value) else value for k, v in texts.items()}


def _variables(file: Any, field: Any, name: str, route: list[str], rows: int) -> list[Variable]:
    if pa.types.is_struct(field.type):
        inner = ((each, f"{name}_{each.name}", [*route, each.name]) for each in field.type)
        return [variable for each in inner for variable in _variables(file, *each, rows)]

    def chunks(step: int) -> Iterator[np.ndarray]:
        for batch in file.iter_batches(step, columns=route[:1], use_threads=False):
            column = batch.column(route[0])
            for key in route[1:]:
                column = column.flatten()[column.type.get_field_index(key)]
            yield _values(column, name)

    try:
        first = next(chunks(2))
    except InputError as error:
        return [Variable.unreadable(name, str(error))]
    step = max(_BATCH_VALUES // max(math.prod(first.shape[1:]), 1), 1)
    array = Lazy.streamed((rows, *first.shape[1:]), first.dtype, lambda: chunks(step), "Parquet")
    return [Variable(name, array, _stated(field.metadata), placed=True)]


def _values(column: Any, name: str) -> np.ndarray:
    sort, types = column.type, pa.types
    if isinstance(sort, pa.FixedShapeTensorType):
        return column.to_numpy_ndarray()
    if types.is_dictionary(sort):
        return _values(column.dictionary_decode(), name)
    if types.is_list(sort) or types.is_large_list(sort) or types.is_fixed_size_list(sort):
        fixed = types.is_fixed_size_list(sort)
        if column.null_count or not (fixed or len(set(np.diff(column.offsets.to_numpy()))) == 1):
            raise InputError(f"The lists in column {name!r} differ in length. Save lists of one length")
        values = _values(column.flatten(), name)
        return (
            values.reshape(len(column), -1, *values.shape[1:]) if len(values) else np.empty((len(column), 0))
        )
    if types.is_nested(sort):
        raise InputError(f"Column {name!r} holds {sort}. Save plain columns")
    if types.is_time(sort):
        ticks = column.view(pa.int32() if types.is_time32(sort) else pa.int64()).cast(pa.int64())
        column = ticks.view(pa.duration(sort.unit))
    elif types.is_decimal(sort):
        column = column.cast(pa.string()).cast(pa.float64())
    elif types.is_null(sort) or types.is_boolean(sort):
        column = column.cast(pa.float64())
    return _numpy(column)


def _numpy(column: Any) -> np.ndarray:
    """`to_numpy` would import pandas, which takes longer than most files do."""
    sort, types = column.type, pa.types
    if types.is_timestamp(sort) or types.is_duration(sort):
        dtype = np.dtype(f"{'M' if types.is_timestamp(sort) else 'm'}8[{sort.unit}]")
    elif types.is_integer(sort) or types.is_floating(sort):
        letter = "f" if types.is_floating(sort) else "i" if types.is_signed_integer(sort) else "u"
        dtype = np.dtype(f"{letter}{sort.bit_width // 8}")
    else:
        return np.array(column.to_pylist(), "M8[s]" if types.is_date(sort) else object)
    valid, data = column.buffers()
    rows = slice(column.offset, column.offset + len(column))
    values = np.frombuffer(data, dtype, rows.stop)[rows]
    if not column.null_count:
        return values
    present = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows]
    return np.where(present, values, np.array("NaT", dtype) if dtype.kind in "Mm" else np.nan)
