"""A square grid over one scan's plots, about one plot a cell, so that a gate looks at few of them."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .._eights import lesser, load, not_negative, pick
from .._jit import step
from ._records import FAST, GRID, INLINE, LANES, Record, Records

MAX_TRIED = 2000
"""The most plots that one track looks at. It bounds the time of a scan whose plots are all in one place."""
_SHORT = 4 * LANES
"""Up to so many plots are looked at in one run, though some of them lie in other columns."""
_lowest_bit: Any = trailing_zeros

Index = Any
"""The one `GRID`, `starts`, `order` and `places`. Cells run row by row, and `order[starts[c]:starts[c + 1]]`
are the plots of cell `c`. The two rows of `places` hold their x and y, in the same order."""


@step(**FAST)
def sort_into_cells(plots: Records, index: Index) -> None:
    grids, starts, order, places = index
    grid, count = grids[0], len(plots)
    west, south = east, north = (plots[0].x, plots[0].y) if count else (0.0, 0.0)
    for j in range(count):
        x, y = plots[j].x, plots[j].y
        west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
    width, height = east - west, north - south
    size = max(math.sqrt(width * height / (count + 1)), (width + height) / (count + 1)) + 1e-30
    grid.x, grid.y, grid.scale = west, south, 1.0 / size
    grid.columns, grid.rows = int(width / size) + 1, int(height / size) + 1
    cells = grid.columns * grid.rows
    for cell in range(cells + 2):
        starts[cell] = 0
    for j in range(count):
        column, row = _cell_of(grid, plots[j].x, plots[j].y)
        starts[np.uint32(row * grid.columns + column + 2)] += 1
    for cell in range(cells):
        starts[cell + 2] += starts[cell + 1]
    for j in range(count):
        column, row = _cell_of(grid, plots[j].x, plots[j].y)
        k = starts[np.uint32(row * grid.columns + column + 1)]
        starts[np.uint32(row * grid.columns + column + 1)] = k + 1
        order[k], places[0, k], places[1, k] = j, plots[j].x, plots[j].y


@step(**INLINE)
def _cell_of(grid: Record, x: float, y: float) -> tuple[int, int]:
    """The column and row of the nearest cell. NaN gives the first."""
    column, row = (x - grid.x) * grid.scale, (y - grid.y) * grid.scale
    column, row = pick(column > 0.0, column, 0.0), pick(row > 0.0, row, 0.0)
    return int(min(column, grid.columns - 1.0)), int(min(row, grid.rows - 1.0))


@step(**INLINE)
def in_box(index: Index, x: float, y: float, dx: float, dy: float, found: np.ndarray) -> tuple[int, bool]:
    """List in `found` the plots within dx and dy of a place. Returns their number, and if that is all."""
    grids, starts, order, places = index
    grid, count, left_over = grids[0], 0, MAX_TRIED
    (left, bottom), (right, top) = _cell_of(grid, x - dx, y - dy), _cell_of(grid, x + dx, y + dy)
    cell, last = bottom * grid.columns + left, top * grid.columns + right + 1
    short = np.int64(starts[np.uint32(last)]) - np.int64(starts[np.uint32(cell)]) <= _SHORT
    width = pick(short, last - cell, right + 1 - left)
    while cell + width <= last:
        first = np.int64(starts[np.uint32(cell)])
        stop = min(np.int64(starts[np.uint32(cell + width)]), first + left_over)
        left_over -= stop - first
        for start in range(first, stop, _SHORT):
            hits = 0
            for k in range(0, _SHORT, LANES):
                across, up = load(places[0], start + k) - x, load(places[1], start + k) - y
                hits |= not_negative(lesser(dx * dx - across * across, dy * dy - up * up)) << k
            hits &= (1 << min(stop - start, _SHORT)) - 1
            while hits:
                found[np.uint32(count)] = order[np.uint32(start + _lowest_bit(hits))]
                count, hits = count + 1, hits & (hits - 1)
        cell += grid.columns
    return count, bool(left_over > 0)


def index_for(max_plots: int) -> Index:
    starts, order = np.zeros(2 * max_plots + 8, np.uint32), np.zeros(max_plots, np.uint32)
    return np.zeros(1, GRID), starts, order, np.zeros((2, max_plots + _SHORT))
