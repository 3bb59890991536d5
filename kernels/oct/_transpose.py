"""Moves A-scans between rows, where samples follow one another, and lanes, where scans do."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from .._lanes import WIDTH, outer

SIDE = 8
# Three rounds of pairwise shuffles, each of them one instruction with AVX: of singles, pairs and halves.
_ROUNDS = (
    ((0, 1), (2, 3), (4, 5), (6, 7), [0, 8, 1, 9, 4, 12, 5, 13]),
    ((0, 2), (1, 3), (4, 6), (5, 7), [0, 1, 8, 9, 4, 5, 12, 13]),
    ((0, 4), (1, 5), (2, 6), (3, 7), [0, 1, 2, 3, 8, 9, 10, 11]),
)
_FINAL_ROWS = 0, 4, 1, 5, 2, 6, 3, 7


@intrinsic
def _square(context: Any, source: Any, start: Any, stride: Any, target: Any, to: Any, spacing: Any) -> Any:
    """Transpose eight rows of eight floats, each array with its own first index and step between rows."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def address(argument: int, row: int) -> Any:
            array, first, step = values[argument : argument + 3]
            data = context.make_array(signature.args[argument])(context, builder, array).data
            place = builder.gep(data, [builder.add(first, builder.mul(step, step.type(row)))])
            return builder.bitcast(place, ir.VectorType(ir.FloatType(), SIDE).as_pointer())

        rows = [builder.load(address(0, row), align=4) for row in range(SIDE)]
        for (*pairs, order), shift in zip(_ROUNDS, (2, 2, 4), strict=True):
            masks = [ir.VectorType(ir.IntType(32), SIDE)([k + up for k in order]) for up in (0, shift)]
            rows = [builder.shuffle_vector(rows[a], rows[b], mask) for a, b in pairs for mask in masks]
        for row, vector in zip(_FINAL_ROWS, rows, strict=True):
            builder.store(vector, address(3, row), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), lower


square: Any = _square


@outer
def to_lanes(rows: np.ndarray, size: int, lanes: np.ndarray) -> None:
    """The first `size` columns of sixteen rows. Like `to_rows`, it rounds `size` up to whole squares."""
    for k in range(0, size, SIDE):
        for row in range(0, WIDTH, SIDE):
            square(rows, row * rows.shape[1] + k, rows.shape[1], lanes, k * WIDTH + row, WIDTH)


@outer
def to_rows(lanes: np.ndarray, size: int, rows: np.ndarray) -> None:
    for row in range(0, WIDTH, SIDE):
        for k in range(0, size, SIDE):
            square(lanes, k * WIDTH + row, WIDTH, rows, row * rows.shape[1] + k, rows.shape[1])
